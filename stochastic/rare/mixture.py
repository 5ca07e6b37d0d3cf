"""A mixture of tilts: the law that samples are drawn from, in place of the true one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from stochastic.rare.tree import Tree

MAX_LOG_ODDS = 25.0  # far from the engine's resolution of 2^-64, so it draws what the weights assume
CELLS = 2**16  # entries of a states-by-tilts table that are worked on at once, so as to stay in cache


def logit(probability: np.ndarray) -> np.ndarray:
    return np.log(probability) - np.log1p(-probability)


def expit(log_odds: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -log_odds))


@dataclass(frozen=True, eq=False)
class Mixture:
    """A sample takes tilt k with probability shares[k], and then each event independently."""

    shares: np.ndarray
    log_odds: np.ndarray  # a row for each tilt, a column for each event

    @cached_property
    def _columns(self) -> np.ndarray:
        return np.ascontiguousarray(self.log_odds.T)

    @cached_property
    def _log_empty(self) -> np.ndarray:
        return np.log(self.shares) - np.logaddexp(0, self.log_odds).sum(axis=1)

    def joint(self, states: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """P(state and tilt), a row for each state, over the row's largest entry; and that entry's log."""
        table = states @ self._columns
        table += self._log_empty
        largest = table.max(axis=1)
        table -= largest[:, None]
        np.maximum(table, -200, out=table)  # denormal numbers are slow
        return np.exp(table, out=table), largest

    def log_density(self, states: csr_array) -> np.ndarray:
        step = max(256, CELLS // len(self.shares))
        result = np.empty(states.shape[0])
        for start in range(0, len(result), step):
            table, largest = self.joint(states[start : start + step])
            result[start : start + step] = largest + np.log(table.sum(axis=1))
        return result

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` states, a multiple of 64, as packed words. They serve the tuning alone."""
        tilts = expit(self._columns).astype(np.float32).repeat(rng.multinomial(count, self.shares), axis=1)
        return np.packbits(rng.random(tilts.shape, np.float32) < tilts, axis=1, bitorder="little").view("<u8")


def log_probability(tree: Tree, states: csr_array) -> np.ndarray:
    return states @ tree.log_odds + np.log(tree.chances[:, 1]).sum()


def log_weights(tree: Tree, mixture: Mixture, states: csr_array) -> np.ndarray:
    """The log of each state's true probability over its probability under the mixture."""
    return log_probability(tree, states) - mixture.log_density(states)


def even(*log_odds: np.ndarray) -> Mixture:
    return Mixture(np.full(len(log_odds), 1 / len(log_odds)), np.array(log_odds))


def blend(parts: Sequence[Mixture], amounts: np.ndarray) -> Mixture:
    shares = np.concatenate([amount * part.shares for amount, part in zip(amounts, parts, strict=True)])
    log_odds = np.vstack([part.log_odds for part in parts]).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)
    return Mixture(shares / shares.sum(), log_odds)


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())
