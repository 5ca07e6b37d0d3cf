"""Finds the mixture to sample from, in rounds.

A failure's probability may lie in a few heavy cut sets, which samples would miss, or in a vast number of
light ones, which no search could list. So each round both searches and samples, and fits to both.
"""

import math

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.audit import Audit
from stochastic.rare.bits import LANES, Evaluator, visible
from stochastic.rare.cuts import Pool, minimise
from stochastic.rare.fit import best_amounts, find_explorers, fit_families, refit_tilt, temper, thin
from stochastic.rare.mixture import Forced, Mixture, Tilts, effective_size, true_law
from stochastic.rare.tree import Tree, directions, roles
from stochastic.solver.deadline import Deadline

MIN_ROUNDS, MAX_ROUNDS = 4, 12
PLANNED_LENGTH = 2**18  # the tuning aims to put every cut set that matters within reach of this many samples
NEGLIGIBLE = 2e-4  # a share of the unreliability
POOR_EFFICIENCY = 0.02
MANY_EVENTS = 10  # in a cut set
SEARCH_EVENTS = 2**19  # in all the states that one round minimises
FAMILY_EVENTS, FORCED_EVENTS = 2**15, 2**15  # each costs the engine's program about a gate
MAX_FORCED_ORDER = 64
# The share of the samples that each part keeps, whatever the fit says.
KEPT = {"explorers": 0.05, "hunter": 0.06, "tied": 0.08, "fine": 0.1, "forced": 0.08}


def _log_sum(logs: np.ndarray) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).sum())) if len(logs) else -math.inf


class Tuner:
    """`found` is False if no failed state turned up, and then there is nothing to tune."""

    def __init__(self, tree: Tree, rng: np.random.Generator) -> None:
        self.tree = tree
        self._rng = rng
        self._law = true_law(tree)
        self._fails = Evaluator(tree)
        self._ways = directions(tree)
        self._roles = roles(tree)
        self._pool = Pool(tree, rng)
        self._batch = 8 * LANES * int(np.clip(2**13 // tree.size, 2, 32))
        self._families, self._forced = 32, 512

        explorers = find_explorers(tree, self._fails, self._ways, rng)
        self.found = bool(explorers)
        self._explorers = Tilts.even(tree, *explorers, tree.log_odds)
        self._hunter = Tilts.even(tree, self._explorers.log_odds[0])
        self.mixture = Mixture.of({"explorers": self._explorers, "hunter": self._hunter}, KEPT)
        failures = int(np.bitwise_count(self._fails(self._law.draw(self._batch, rng))).sum())
        self._plain_share = failures / self._batch if failures >= 8 else 0.0

        self.rounds = 0
        self._calm = 0  # rounds in a row that brought nothing new
        self._efficiency = 0.0  # effective samples for each sample, in the last round
        self.log_estimate = 0.0
        self._log_hunted = -math.inf
        self._hunt_is_hard = False
        # Unknown cut sets, by those new in the last round and the mixture that had not yet seen them.
        self._unknown = Audit(np.zeros(0), np.zeros(0))

    @property
    def log_known(self) -> float:
        """The probability of the failed states that have been listed: a sure lower bound."""
        return _log_sum(self._pool.log_masses)

    @property
    def struggles(self) -> bool:
        """Whether the tilts are inefficient, or some failures seem to be beyond them."""
        if self._efficiency < POOR_EFFICIENCY or self._hunt_is_hard:
            return True
        return self.audit().missed(PLANNED_LENGTH, self.log_estimate) > 50 * NEGLIGIBLE

    def beats_plain(self, worth: int) -> bool:
        """Whether a weighted sample promises more than `worth` plain ones."""
        if self.rounds >= MIN_ROUNDS and self.log_estimate + math.log(worth) > math.log(self._efficiency or 1):
            return False
        return self._plain_share * worth < 1

    def improve(self, rounds: int, worth: int, deadline: Deadline) -> None:
        """Goes on up to that round, or until nothing new comes. After a LimitError, all is still usable."""
        while self.found and self.beats_plain(worth) and self.rounds < rounds:
            if self.rounds >= MIN_ROUNDS and self._calm >= 2:
                break
            self._round(deadline)
            self.rounds += 1

    def audit(self) -> Audit:
        return Audit(self._pool.log_masses, self.mixture.log_density(self._pool.cuts)) | self._unknown

    def _failed(self, words: np.ndarray) -> csr_array:
        return visible(self.tree, words, self._fails(words))

    def _round(self, deadline: Deadline) -> None:
        hunted_before = self._log_hunted
        hunted, hunted_masses = self._hunt(deadline)
        deadline.check()
        failed = self._failed(self.mixture.draw(self._batch, self._rng))
        if not failed.shape[0]:
            return
        logs = self._law.log_density(failed) - self.mixture.log_density(failed)
        log_sampled = _log_sum(logs) - math.log(self._batch)
        room = int(SEARCH_EVENTS / 6 / (1 + failed.nnz / failed.shape[0])) + 1
        chosen, masses = thin(temper(logs), min(self._batch // 8, room), self._rng)
        amounts = best_amounts(self.mixture, failed[chosen], masses)

        masses = np.append(masses, hunted_masses / 3)
        starts = vstack([failed[chosen], hunted, self._search_starts()], format="csr")
        cuts = minimise(self.tree, self._fails, starts, self._rng, deadline)
        fresh, kin = self._pool.add(cuts)
        self._unknown = Audit(self._law.log_density(fresh) + np.log(kin), self.mixture.log_density(fresh) + np.log(kin))
        self.log_estimate = max(log_sampled, self.log_known)

        efficiency = effective_size(np.exp(logs - logs.max())) / self._batch * math.exp(log_sampled - self.log_estimate)
        news = (
            self._unknown.missed(PLANNED_LENGTH, self.log_estimate) > NEGLIGIBLE
            or not POOR_EFFICIENCY / 4 < efficiency < 1.5 * self._efficiency
            or self._log_hunted > hunted_before + 2
        )
        self._calm, self._efficiency = 0 if news else self._calm + 1, efficiency
        if "fine" in amounts:
            # Each family slows every sample, so there are many only where they pay.
            useful = amounts["hunter"] + amounts["tied"] < 0.7 or amounts["fine"] > 0.2
            most = 64 if efficiency > 0.2 else 128 if efficiency > 0.05 else 512
            self._families = (
                min(2 * self._families, max(most, self._families)) if useful else max(self._families // 4, 4)
            )
        spare = 1 - sum(KEPT.values())
        amounts = {name: kept + spare * amounts.get(name, 0.5) for name, kept in KEPT.items()}
        self._refit(cuts[: len(masses)], masses, amounts, deadline)

    def _hunt(self, deadline: Deadline) -> tuple[csr_array, np.ndarray]:
        """Moves one tilt towards the failures that the fitted parts don't serve, however light they seem.

        Beside an easy way to fail, a hard one would otherwise never get the weight to be learned from.
        """
        rivals = {name: part for name, part in self.mixture.parts.items() if name not in ("explorers", "hunter")}
        count = self._batch // 4
        for _ in range(3):
            deadline.check()
            failed = self._failed(self._hunter.draw(count, self._rng))
            own = self._hunter.log_density(failed)
            if rivals:
                unserved = np.flatnonzero(own > Mixture.of(rivals, KEPT).log_densities(failed).max(axis=0))
                failed, own = failed[unserved], own[unserved]
            if len(own) < 16:
                self._hunt_is_hard = False
                return failed[:0], np.zeros(0)
            logs = self._law.log_density(failed) - own
            weights = temper(logs)
            seen = failed.T @ (weights / weights.sum())
            tilt = refit_tilt(self.tree, self._hunter.log_odds[0], self._roles, seen, effective_size(weights))
            self._hunter = Tilts.even(
                self.tree, np.where(self._ways * (tilt - self.tree.log_odds) < 0, self.tree.log_odds, tilt)
            )
        self._log_hunted = max(self._log_hunted, _log_sum(logs) - math.log(count))
        self._hunt_is_hard = (
            seen.sum() > MANY_EVENTS and effective_size(np.exp(logs - logs.max())) < POOR_EFFICIENCY * count
        )
        chosen, masses = thin(weights, min(count // 8, int(SEARCH_EVENTS / 12 / (1 + seen.sum())) + 1), self._rng)
        return failed[chosen], masses

    def _search_starts(self) -> csr_array:
        count, rng = self._batch // 4, self._rng
        words = [self._explorers.draw(count, rng)]
        if len(self._pool.log_masses):
            words += [self._pool.mutate(law.draw(count, rng), rng) for law in (self._explorers, self.mixture)]
        starts = self._failed(np.hstack(words))
        return starts[:: 1 + starts.nnz // SEARCH_EVENTS]

    def _refit(self, sampled: csr_array, masses: np.ndarray, amounts: dict[str, float], deadline: Deadline) -> None:
        tree, rng, pool = self.tree, self._rng, self._pool
        heavy = np.exp(pool.log_masses - pool.log_masses[0])
        light = heavy**0.6
        chosen, pooled = thin(heavy / heavy.sum() + light / light.sum() + 0.5 * pool.interest(), 2 * len(masses), rng)
        cuts, masses = vstack([sampled, pool.cuts[chosen]], format="csr"), np.append(masses, 2 * pooled)
        reach = min(tree.size, 16 * (1 + cuts.nnz // cuts.shape[0]))  # events that a family may touch
        count = max(1, min(self._families, FAMILY_EVENTS // reach, 2**18 // tree.size))
        least = np.minimum(tree.log_odds, self._hunter.log_odds[0])
        parts: dict[str, Tilts | Forced] = {"explorers": self._explorers, "hunter": self._hunter}
        deadline.check()
        parts["tied"] = fit_families(
            tree, least, cuts, masses, max(3, min(16, FAMILY_EVENTS // 8 // tree.size)), rng, self._roles
        )
        deadline.check()
        parts["fine"] = fit_families(tree, least, cuts, masses, count, rng)
        deadline.check()
        if forced := self._force(Mixture.of(dict(parts), amounts)):
            parts["forced"] = forced
        self.mixture = Mixture.of(parts, amounts)

    def _force(self, others: Mixture) -> Forced | None:
        """The known cut sets that add most to the variance under the other parts, or go unseen."""
        pool = self._pool
        log_shares = pool.log_masses - self.log_estimate
        log_weights = log_shares - others.log_density(pool.cuts)
        harm = np.exp(log_shares + np.minimum(log_weights, math.log(PLANNED_LENGTH / 100)))
        orders = np.diff(pool.cuts.indptr)
        ranked = np.argsort(-harm, kind="stable")
        ranked = ranked[(orders[ranked] <= MAX_FORCED_ORDER) & (harm[ranked] > 1e-5)]
        ranked = ranked[np.cumsum(orders[ranked] + 3) <= FORCED_EVENTS]
        if harm[ranked].sum() < 0.05:
            return None
        while harm[ranked[self._forced :]].sum() > 2:  # a relative variance
            self._forced *= 2
        chosen = ranked[: self._forced]
        masses = np.exp(log_shares[chosen] - log_shares[chosen].max())
        shares = 0.7 * masses / masses.sum() + 0.3 / len(chosen)
        return Forced(Tilts.even(self.tree, self.tree.log_odds), shares, pool.cuts[chosen])
