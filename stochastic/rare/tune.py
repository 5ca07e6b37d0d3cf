"""Finds the mixture to sample from, in rounds.

Each round samples the present mixture, which shows where the weight of many cut sets lies, and searches
for single heavy cut sets, which such samples would miss. The next mixture is fitted to both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.bits import LANES, Evaluator, select
from stochastic.rare.cuts import Pool, minimise
from stochastic.rare.fit import best_amounts, find_explorers, fit_families, refit_tilt
from stochastic.rare.mixture import Mixture, blend, effective_size, even, log_probability, log_weights
from stochastic.rare.tree import Tree, directions, roles
from stochastic.solver.deadline import Deadline

MIN_ROUNDS, MAX_ROUNDS = 4, 16
MIN_HITS = 3  # a state expected less often than this may go unseen, and then shows in no variance
PLANNED_LENGTH = 2**18  # the tuning aims to put every cut set that matters within reach of this many samples
NEGLIGIBLE = 1e-4  # a share of the unreliability
# The share of the samples that each part keeps whatever the fit says: the explorers, the single tilt,
# the coarse families, the fine ones, and those for cut sets that all the others miss.
KEPT_SHARES = np.array([0.08, 0.04, 0.08, 0.12, 0.08])


@dataclass(frozen=True, eq=False)
class Audit:
    """Known failed states, to ask how much probability a run of some length would have passed over."""

    log_masses: np.ndarray
    log_densities: np.ndarray
    searched: bool = True  # whether there was time for a fair search

    @staticmethod
    def of(tree: Tree, mixture: Mixture, states: csr_array) -> "Audit":
        return Audit(log_probability(tree, states), mixture.log_density(states))

    def missed(self, length: int) -> np.ndarray:
        return self.log_densities < np.log(MIN_HITS / length)

    def missed_mass(self, length: int, log_unit: float) -> float:
        """The probability of the states out of reach, less what the samples are likely to make up for."""
        missed = self.missed(length)
        unseen = -length * np.exp(self.log_densities[missed])
        return float(np.exp(np.minimum(self.log_masses[missed] + unseen - log_unit, 300)).sum())


def _temper(log_weights: np.ndarray, wanted: float) -> np.ndarray:
    """Weights raised to the highest power, up to 1, that leaves enough of them to learn from."""
    for power in 0.8 ** np.arange(60):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_size(weights) >= min(wanted, len(weights) / 2):
            break
    return weights


def _thin(masses: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` places, and masses for them that stand for all and sum to 1 (priority sampling)."""
    if len(masses) <= count:
        return np.arange(len(masses)), masses / masses.sum()
    priorities = masses / (1 - rng.random(len(masses)))
    order = np.argsort(-priorities, kind="stable")
    kept = np.maximum(masses[order[:count]], priorities[order[count]])
    return order[:count], kept / kept.sum()


class Tuner:
    """`found` is False if no failed state turned up, and then there is nothing to tune."""

    def __init__(self, tree: Tree, rng: np.random.Generator) -> None:
        self.tree = tree
        self._rng = rng
        self._fails = Evaluator(tree)
        self._ways = directions(tree)
        self._roles = roles(tree)
        self._pool = Pool(tree, rng)
        self._batch = 4 * LANES * int(np.clip(2**16 // tree.size, 1, 64))
        self._families = 32
        explorers = find_explorers(tree, self._fails, self._ways, rng)
        self.found = bool(explorers)
        self._plain_share = (
            np.bitwise_count(self._fails(even(tree.log_odds).draw(self._batch, rng))).sum() / self._batch
        )
        self._parts = [even(*explorers, tree.log_odds), even([*explorers, tree.log_odds][0])]
        self.mixture = blend(self._parts, np.array([3.0, 1.0]))
        self.rounds = 0
        self.efficiency = 0.0  # effective samples for each sample, in the last round
        self.log_estimate = 0.0
        # The cut sets that were new in the last round, against the mixture that had not yet seen them.
        # As many again are likely to be still unknown.
        self._surprises = Audit(np.zeros(0), np.zeros(0))
        self._calm = 0

    def beats_plain(self, worth: int) -> bool:
        """Whether a weighted sample promises more than `worth` plain ones."""
        return self._plain_share * worth < 1

    def improve_until(self, rounds: int | None, worth: int, deadline: Deadline) -> None:
        """Goes on until there have been so many rounds, or two in a row have brought nothing new."""
        while self.found and self.beats_plain(worth) and self.rounds < (rounds or MAX_ROUNDS):
            if self.rounds >= MIN_ROUNDS and self._calm >= 2:
                break
            self._improve(deadline)

    def audit(self) -> Audit:
        known = Audit.of(self.tree, self.mixture, self._pool.cuts)
        return Audit(
            np.append(known.log_masses, self._surprises.log_masses),
            np.append(known.log_densities, self._surprises.log_densities),
            self.rounds >= 2,
        )

    def _improve(self, deadline: Deadline) -> None:
        """One round. If the deadline raises LimitError, the mixture stays as it was."""
        tree, rng = self.tree, self._rng
        deadline.check()
        failed = self._failed(self.mixture.draw(self._batch, rng))
        if not failed.shape[0]:
            self.rounds += 1
            return
        logs = log_weights(tree, self.mixture, failed)
        weights = np.exp(logs - logs.max())
        efficiency = effective_size(weights) / self._batch
        self.log_estimate = float(logs.max() + np.log(weights.sum() / self._batch))
        weights = _temper(logs, 200)

        chosen, masses = _thin(weights, self._batch // 8, rng)
        starts = vstack([failed[chosen], self._search_starts()], format="csr")
        cuts = minimise(tree, self._fails, starts, rng, deadline)
        fresh = self._pool.add(cuts)
        self._surprises = Audit.of(tree, self.mixture, self._pool.cuts[fresh])
        surprised = self._surprises.missed_mass(PLANNED_LENGTH, self.log_estimate) > NEGLIGIBLE
        improving = efficiency < 0.01 or efficiency > 1.5 * self.efficiency
        self._calm = 0 if surprised or improving else self._calm + 1
        self.efficiency = efficiency

        amounts = np.full(len(KEPT_SHARES), 1 / len(KEPT_SHARES))
        if len(self._parts) == len(amounts):
            amounts = best_amounts(
                np.array([part.log_density(failed[chosen]) for part in self._parts]), masses
            )
            self._resize_families(amounts[2:].sum())
        seen = failed.T @ (weights / weights.sum())
        single = refit_tilt(self._parts[1].log_odds[0], self._roles, seen, effective_size(weights))
        self._refit(
            single, cuts[: len(chosen)], masses, KEPT_SHARES + (1 - KEPT_SHARES.sum()) * amounts, deadline
        )
        self.rounds += 1

    def _failed(self, words: np.ndarray) -> csr_array:
        return select(words, self._fails(words))

    def _search_starts(self) -> csr_array:
        count = self._batch // 4
        words = [self._parts[0].draw(count, self._rng)]
        if len(self._pool.log_masses):
            words += [
                self._pool.mutate(law.draw(count, self._rng), self._rng)
                for law in (self._parts[0], self.mixture)
            ]
        return self._failed(np.hstack(words))

    def _resize_families(self, usefulness: float) -> None:
        """Each family slows every sample, so there are many only where they pay."""
        most = 128 if self.efficiency > 0.05 else 1024
        if usefulness < 0.3:
            self._families = max(self._families // 2, 8)
        elif self._families < most:
            self._families *= 2

    def _refit(
        self,
        single: np.ndarray,
        sampled: csr_array,
        masses: np.ndarray,
        amounts: np.ndarray,
        deadline: Deadline,
    ) -> None:
        tree, rng, pool = self.tree, self._rng, self._pool
        single = np.where(self._ways * (single - tree.log_odds) < 0, tree.log_odds, single)
        least = np.minimum(tree.log_odds, single)
        count = min(self._families, max(2**20 // tree.size, 4))

        heavy = np.exp(pool.log_masses - pool.log_masses[0])
        light = heavy**0.6
        chosen, pooled = _thin(heavy / heavy.sum() + light / light.sum(), self._batch // 4, rng)
        cuts = vstack([sampled, pool.cuts[chosen]], format="csr")
        parts = [self._parts[0], even(single)]
        for families in (min(6, count), count):
            deadline.check()
            parts.append(fit_families(least, cuts, np.append(masses, 2 * pooled), families, rng))

        deadline.check()
        density = blend(parts, amounts[:-1]).log_density(pool.cuts)
        # Each cut set counts by its share of the variance, up to the weight at which it goes unseen.
        harm = pool.log_masses + np.minimum(pool.log_masses - density - self.log_estimate, np.log(1e3))
        chosen, pooled = _thin(np.exp(0.7 * (harm - harm.max())), self._batch // 8, rng)
        deadline.check()
        parts.append(fit_families(least, pool.cuts[chosen], pooled, count // 2, rng))
        self._parts, self.mixture = parts, blend(parts, amounts)
