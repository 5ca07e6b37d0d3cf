"""The proposal: a mixture of tilts and of forced cut sets, with the exact density of every part.

A tilt keeps the events independent and changes their probabilities. Dividing by the whole mixture's density
(the balance heuristic of multiple importance sampling) keeps a weight small if any one part serves its state.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from stochastic.reliability.rare.bits import FULL, LANES, pack_states, select
from stochastic.reliability.rare.events import Events

_CELLS = 2**16  # entries of a table that are worked on at once, so as to stay in the cache
GRID = 16  # Log odds are rounded to 1 / this, so that tilts can share the engine's sources.
_MAX_LOG_ODDS = 25.0  # This is far from the engine's resolution of 2^-64, so it draws what the weights assume.


def on_grid(log_odds: np.ndarray, steps: int = GRID) -> np.ndarray:
    return np.round(steps * np.clip(log_odds, -_MAX_LOG_ODDS, _MAX_LOG_ODDS)) / steps


def log_sum(logs: np.ndarray) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum())) if len(logs) else -np.inf


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


@dataclass(frozen=True, eq=False)
class Tilts:
    """A sample takes tilt k with probability shares[k]. A state's density sums over its hidden events."""

    events: Events
    shares: np.ndarray
    log_odds: np.ndarray  # a row for each tilt, a column for each event

    @staticmethod
    def even(events: Events, *log_odds: np.ndarray) -> "Tilts":
        return Tilts(events, np.full(len(log_odds), 1 / len(log_odds)), on_grid(np.array(log_odds)))

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """What each event adds to a state's log density under each tilt, and that of the empty state."""
        absent = np.logaddexp(0, self.log_odds.T)  # -log P(it doesn't occur)
        added = np.ascontiguousarray(self.log_odds.T + self.events.hides @ absent)
        return added, np.log(self.shares) - absent.sum(axis=0)

    def joint(self, states: csr_array) -> tuple[np.ndarray, np.ndarray]:
        """P(state and tilt), a row for each state, over the row's largest entry; and that entry's log."""
        added, empty = self._terms
        table = states @ added
        table += empty
        largest = table.max(axis=1)
        table -= largest[:, None]
        np.maximum(table, -200, out=table)  # denormal numbers are slow
        return np.exp(table, out=table), largest

    def log_density(self, states: csr_array) -> np.ndarray:
        if len(self.shares) == 1:
            return states @ self._terms[0][:, 0] + self._terms[1][0]
        step = max(256, _CELLS // len(self.shares))
        result = np.empty(states.shape[0])
        for start in range(0, len(result), step):
            table, largest = self.joint(states[start : start + step] if len(result) > step else states)
            result[start : start + step] = largest + np.log(table.sum(axis=1))
        return result

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` states, a multiple of 64, as packed words. They serve the tuning alone."""
        tilts = expit(self.log_odds.T).astype(np.float32)
        if len(self.shares) > 1:
            tilts = tilts.repeat(rng.multinomial(count, self.shares), axis=1)
        bits = rng.random((len(tilts), count), np.float32) < tilts
        return np.packbits(bits, axis=1, bitorder="little").view("<u8")


def true_law(events: Events) -> Tilts:
    return Tilts(events, np.ones(1), events.log_odds[None])


@dataclass(frozen=True, eq=False)
class Forced:
    """A sample has all of cut set k with probability shares[k], and the rest from `rest` (Karp and Luby's method)."""

    rest: Tilts
    shares: np.ndarray
    cuts: csr_array

    @cached_property
    def barred(self) -> csr_array:
        """For each cut set, the events that would hide one of its own, and so are kept from occurring."""
        return csr_array(self.cuts @ self.rest.events.hides.T)

    @cached_property
    def _log_gains(self) -> np.ndarray:
        log_odds = self.rest.log_odds[0]
        return np.log(self.shares) + self.cuts @ np.logaddexp(0, -log_odds) + self.barred @ np.logaddexp(0, log_odds)

    @cached_property
    def _members(self) -> np.ndarray:
        """The cut sets as columns, filled up with an event past the last."""
        sizes = np.diff(self.cuts.indptr)
        members = np.full((len(sizes), max(sizes.max(), 1)), self.cuts.shape[1])
        members[np.arange(members.shape[1]) < sizes[:, None]] = self.cuts.indices
        return members.T

    def log_density(self, states: csr_array) -> np.ndarray:
        """That under `rest`, times the sum of the gains of the cut sets that the state contains."""
        words = pack_states(states)
        words = np.vstack([words, np.full((1, words.shape[1]), FULL)])
        gains = np.full(words.shape[1] * LANES, -np.inf)
        step = max(1, _CELLS // len(self.shares))
        for start in range(0, words.shape[1], step):
            part = np.ascontiguousarray(words[:, start : start + step])
            within = part[self._members[0]]
            for events in self._members[1:]:
                within &= part[events]
            held = select(within, np.full(part.shape[1], FULL))
            some = np.flatnonzero(np.diff(held.indptr))
            if len(some):
                gains[start * LANES + some] = np.logaddexp.reduceat(self._log_gains[held.indices], held.indptr[some])
        return gains[: states.shape[0]] + self.rest.log_density(states)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = np.repeat(np.arange(len(self.shares)), rng.multinomial(count, self.shares))
        return self.rest.draw(count, rng) & ~pack_states(self.barred[chosen]) | pack_states(self.cuts[chosen])


class Mixture:
    """A sample comes from each part with a probability in proportion to its entry in `shares`."""

    def __init__(self, parts: Mapping[str, Tilts | Forced], shares: Mapping[str, float]) -> None:
        self.parts = parts
        self.shares = np.array([shares[name] for name in parts]) / sum(shares[name] for name in parts)

    def log_densities(self, states: csr_array) -> np.ndarray:
        """A row for each part."""
        return np.array([part.log_density(states) for part in self.parts.values()])

    def log_density(self, states: csr_array) -> np.ndarray:
        logs = self.log_densities(states) + np.log(self.shares)[:, None]
        largest = logs.max(axis=0)
        return largest + np.log(np.exp(np.maximum(logs - largest, -200)).sum(axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        words = rng.multinomial(count // LANES, self.shares)
        return np.hstack([part.draw(n * LANES, rng) for part, n in zip(self.parts.values(), words, strict=True) if n])
