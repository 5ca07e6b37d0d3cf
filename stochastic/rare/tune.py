"""Finds the mixture to sample from, in rounds.

A failure's probability may lie in a few heavy cut sets, which samples would miss, or in a vast number of
light ones, which no search could list. So each round both searches and samples, and fits to both.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.audit import Audit, Witnesses
from stochastic.rare.bits import LANES, Evaluator
from stochastic.rare.cuts import Pool, minimise
from stochastic.rare.fit import best_amounts, find_explorers, fit_families, temper, thin
from stochastic.rare.hunter import Hunter
from stochastic.rare.mixture import Forced, Mixture, Tilts, effective_size, log_sum, true_law
from stochastic.rare.tree import Tree
from stochastic.rare.verdict import Evidence
from stochastic.solver.deadline import Deadline

MIN_ROUNDS, USUAL_ROUNDS = 4, 10
PLANNED_LENGTH = 2**17  # the tuning aims to put every cut set that matters within reach of this many samples
POOR_EFFICIENCY, GOOD_EFFICIENCY = 0.02, 0.2
POOR_REACH = 0.01  # a share of the unreliability that is out of reach
# Uneven weights make the hunter's mass too low, so it counts while within e^20 of the estimate.
HUNT_MATTERS, HUNT_IS_LOST = 20, 40
MANY_EVENTS = 10  # in a state
SEARCH_EVENTS = 2**19  # in the states that one round's search minimises
FAMILY_EVENTS, FORCED_EVENTS = 2**15, 2**15  # each costs the engine's program about a gate
MAX_FORCED_ORDER = 64
# The share of the samples that each part keeps, whatever the fit says.
KEPT = {"explorers": 0.05, "hunter": 0.06, "tied": 0.08, "fine": 0.1, "forced": 0.08}


@dataclass(frozen=True)
class Aim:
    negligible: float  # the share of the unreliability that may stay out of the samples' reach
    plain_worth: int  # how many plain samples are as good to have as one weighted sample


class Tuner:
    """`found` is False if no failed state turned up, and then there is nothing to tune."""

    def __init__(self, tree: Tree, aim: Aim, rng: np.random.Generator) -> None:
        self.tree, self._aim, self._rng = tree, aim, rng
        self._law = true_law(tree)
        self._fails = Evaluator(tree)
        self._pool = Pool(tree, rng)
        self._batch = 8 * LANES * int(np.clip(2**13 // tree.size, 1 + (tree.size < 2**14), 32))
        self._families, self._forced = 32, 512

        failures = int(np.bitwise_count(self._fails(self._law.draw(self._batch, rng))).sum())
        self._plain_share = failures / self._batch if failures >= 8 else 0.0
        explorers = find_explorers(tree, self._fails, rng)
        self.found = bool(explorers or failures)
        self._explorers = Tilts.even(tree, *explorers, tree.log_odds)
        self._witnesses = Witnesses(tree)
        self._hunter = Hunter(tree, self._fails, self._witnesses, self._explorers.log_odds[0])
        self.mixture = Mixture.of({"explorers": self._explorers, "hunter": self._hunter.tilt}, KEPT)

        self.rounds = 0
        self._log_estimate = 0.0
        self._calm = 0  # rounds in a row that brought nothing new
        self._efficiencies = [0.0]  # effective samples for each sample, at the start and in every round
        # Unknown cut sets, by those new in the last round and the mixture that had not yet seen them.
        self._unknown = Audit(np.zeros(0), np.zeros(0))

    def evidence(self) -> Evidence:
        later = self._efficiencies[max(3, 1 + self.rounds // 2) :]
        variance = sum(1 / max(efficiency, 1 / self._batch) - 1 for efficiency in later) / max(len(later), 1)
        return Evidence(self._audit(), self._log_known, variance, searched=self.rounds >= 2)

    @property
    def _efficiency(self) -> float:
        return self._efficiencies[-1]

    @property
    def _log_known(self) -> float:
        return log_sum(self._pool.log_masses)

    @property
    def struggles(self) -> bool:
        """Whether the tilts are inefficient, or some failures seem to be beyond them."""
        if self._hunt_is_hard:
            return True
        return self._efficiency < POOR_EFFICIENCY or self._out_of_reach(self._audit()) > POOR_REACH

    @property
    def beats_plain(self) -> bool:
        worth, efficiency = self._aim.plain_worth, max(self._efficiency, 1 / self._batch)
        if self.rounds >= MIN_ROUNDS and self._log_estimate + math.log(worth) > math.log(efficiency):
            return False
        return self._plain_share * worth < 1

    @property
    def _hunt_matters(self) -> bool:
        return self._hunter.log_mass > self._log_estimate - HUNT_MATTERS

    @property
    def _hunt_is_hard(self) -> bool:
        return self._hunt_matters and self._hunter.efficiency < POOR_EFFICIENCY and self._hunter.order > MANY_EVENTS

    def improve(self, rounds: int, deadline: Deadline) -> None:
        """Goes on up to that round, or until nothing new comes. After a LimitError, all is still usable."""
        while self.found and self.beats_plain and self.rounds < rounds:
            if (self.rounds >= MIN_ROUNDS and self._calm >= 2) or (self.rounds >= USUAL_ROUNDS and not self.struggles):
                break
            self._round(deadline)
            self.rounds += 1

    def _audit(self) -> Audit:
        audit = Audit(self._pool.log_masses, self.mixture.log_density(self._pool.cuts)) | self._unknown
        audit |= self._witnesses.audit(self.mixture)
        if not self._hunt_is_hard:
            return audit
        # Weights that uneven fall short of their mean, until they are worth some hundreds of samples.
        reach = self._hunter.efficiency * self.mixture.amounts["hunter"] / 100
        return audit | Audit(np.array([self._hunter.log_mass + 1]), np.log([reach]))

    def _out_of_reach(self, audit: Audit) -> float:
        return math.exp(min(audit.log_missed(PLANNED_LENGTH) - self._log_estimate, 0))

    def _round(self, deadline: Deadline) -> None:
        rng, hunter, hunted_before = self._rng, self._hunter, self._hunter.log_mass
        rivals = [part for name, part in self.mixture.parts.items() if name not in ("explorers", "hunter")]
        steps = 10 if self.rounds and self._hunt_is_hard else 3
        hunted, hunted_masses = self._pick(*hunter.hunt(rivals, steps, self._batch // 4, rng, deadline), 1 / 32)
        deadline.check()
        failed = self._fails.among(self.mixture.draw(self._batch, rng))
        if not failed.shape[0]:
            return
        logs = self._law.log_density(failed) - self.mixture.log_density(failed)
        sampled, masses = self._pick(failed, temper(logs), 1 / 8)
        self._witnesses.add(failed, logs - math.log(self._batch))
        log_total = max(log_sum(logs) - math.log(self._batch), self._log_known)
        neglected, shares = self._witnesses.worst(self.mixture, log_total)
        starts = vstack([sampled, neglected, hunted, self._search_starts()], format="csr")
        cuts = minimise(self.tree, self._fails, starts, rng, deadline)
        fresh, kin = self._pool.add(cuts)
        self._unknown = Audit(*(law.log_density(fresh) + np.log(kin) for law in (self._law, self.mixture)))
        self._take_stock(logs, hunted_before)

        learned = cuts[: len(masses) + len(shares) + len(hunted_masses)]
        if len(hunted_masses) and hunter.log_mass < self._log_estimate - HUNT_IS_LOST:
            # Its states are full of events that don't matter, which cross-entropy is slow to shed.
            lean = fit_families(
                self.tree, self.tree.log_odds, learned[-len(hunted_masses) :], hunted_masses, 1, rng, tied=True
            )
            hunter.tilt = lean
        amounts = self._share_out(best_amounts(self.mixture, sampled, masses))
        self._refit(learned, np.concatenate([masses, shares, hunted_masses / 3]), amounts, deadline)

    def _pick(self, states: csr_array, weights: np.ndarray, share: float) -> tuple[csr_array, np.ndarray]:
        """A share of a batch, or fewer if the states are large, with masses that stand for them all."""
        affordable = SEARCH_EVENTS * (1 + len(weights)) / (1 + states.nnz)
        chosen, masses = thin(weights, 1 + int(share * min(self._batch, affordable)), self._rng)
        return states[chosen], masses

    def _search_starts(self) -> csr_array:
        count, rng = self._batch // 4, self._rng
        words = [self._explorers.draw(count, rng)]
        if len(self._pool.log_masses):
            words += [self._pool.mutate(law.draw(count, rng), rng) for law in (self._explorers, self.mixture)]
        starts = self._fails.among(np.hstack(words))
        starts = starts[:: 1 + starts.nnz // SEARCH_EVENTS]
        if 0 < self._pool.cuts.nnz < MANY_EVENTS * len(self._pool.log_masses):
            twins = self._pool.translate(LANES * int(np.clip(self.tree.size // 16, 4, 256)), rng)
            starts = vstack([starts, self._fails.among(twins)], format="csr")
        return starts

    def _take_stock(self, log_weights: np.ndarray, hunted_before: float) -> None:
        log_sampled = log_sum(log_weights) - math.log(self._batch)
        self._log_estimate = max(log_sampled, self._log_known)
        efficiency = effective_size(np.exp(log_weights - log_weights.max())) / self._batch
        efficiency *= math.exp(log_sampled - self._log_estimate)  # samples that miss what is known aren't efficient
        news = (
            self._out_of_reach(self._unknown | self._witnesses.audit(self.mixture)) > self._aim.negligible
            or efficiency < POOR_EFFICIENCY / 4
            or GOOD_EFFICIENCY > efficiency > 1.5 * self._efficiency
            or (self._hunt_is_hard and self._hunter.log_mass + 3 > self._log_estimate + math.log(self._aim.negligible))
            or (self._hunt_matters and self._hunter.log_mass > hunted_before + 3)
        )
        self._calm = 0 if news else self._calm + 1
        self._efficiencies.append(efficiency)

    def _share_out(self, earned: dict[str, float]) -> dict[str, float]:
        """The next amounts of the parts. Fine families slow every sample, so they multiply only if they earn."""
        if "fine" in earned:
            most = 64 if self._efficiency > GOOD_EFFICIENCY else 128 if self._efficiency > 0.05 else 512
            if earned["hunter"] + earned["tied"] > 0.7 and earned["fine"] < 0.2:
                self._families = max(self._families // 4, 4)
            elif self._families < most:
                self._families *= 2
        if self._hunt_is_hard:
            earned = earned | {"hunter": max(earned["hunter"], 0.3)}
        spare = 1 - sum(KEPT.values())
        return {name: kept + spare * earned.get(name, 0.5) for name, kept in KEPT.items()}

    def _refit(self, sampled: csr_array, masses: np.ndarray, amounts: dict[str, float], deadline: Deadline) -> None:
        tree, rng, pool = self.tree, self._rng, self._pool
        heavy = np.exp(pool.log_masses - pool.log_masses[0])
        light = heavy**0.6
        wanted = heavy / heavy.sum() + light / light.sum() + 0.5 * pool.interest()
        chosen, pooled = thin(wanted, 2 * len(masses), rng)
        cuts, masses = vstack([sampled, pool.cuts[chosen]], format="csr"), np.append(masses, 2 * pooled)

        reach = min(tree.size, 16 * (1 + cuts.nnz // cuts.shape[0]))  # events that a fine family may touch
        counts = {
            "tied": int(np.clip(FAMILY_EVENTS // 8 // tree.size, 3, 16)),
            "fine": max(1, min(self._families, FAMILY_EVENTS // reach, 2**18 // tree.size)),
        }
        least = np.minimum(tree.log_odds, self._hunter.tilt.log_odds[0])
        parts: dict[str, Tilts | Forced] = {"explorers": self._explorers, "hunter": self._hunter.tilt}
        for name, count in counts.items():
            deadline.check()
            parts[name] = fit_families(tree, least, cuts, masses, count, rng, tied=name == "tied")
        deadline.check()
        if forced := self._force(Mixture.of(dict(parts), amounts)):
            parts["forced"] = forced
        self.mixture = Mixture.of(parts, amounts)

    def _force(self, others: Mixture) -> Forced | None:
        """The known cut sets that add most to the variance under the other parts, or go unseen."""
        pool = self._pool
        log_shares = pool.log_masses - self._log_estimate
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
