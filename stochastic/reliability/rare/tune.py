"""Tunes the proposal, in rounds.

A failure's probability may lie in a few likely cut sets, which samples would miss, or in a vast number of unlikely
ones, which no search could list. So each round both searches and samples, and the mixture is fitted to both.

The mixture has five parts. A tilt keeps the events independent and changes their probabilities.

- The defensive part covers every failure thinly. It is the true distribution, with two tilts that raise all events.
- Symmetric tilts treat interchangeable events alike, for the vast numbers of similar cut sets in voters and sums.
- Clusters are tilts fitted by expectation-maximisation. They serve groups of cut sets that share events.
- Forced cut sets make one of up to some thousands of likely cut sets occur (Karp and Luby's method).
- One adaptive tilt finds what the others miss.
"""

import math

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.rare.bits import LANES, Evaluator
from stochastic.reliability.rare.cross_entropy import (
    FLATTENING,
    cross_entropy_step,
    fit_clusters,
    fit_shares,
    starting_tilts,
    temper,
    thin,
)
from stochastic.reliability.rare.cut_sets import SEARCH_EVENTS, CutSets, minimise
from stochastic.reliability.rare.events import Events
from stochastic.reliability.rare.interval import Evidence, log_missed
from stochastic.reliability.rare.mixture import Forced, Mixture, Tilts, effective_size, log_sum, true_law

# No constant of the tuning can bias the estimate. benchmarks/rare.py measures their effect.
# Each part of the proposal keeps a least share of the samples, because the fit sees only the failures found so far.
_LEAST_SHARES = {"defensive": 0.05, "adaptive": 0.06, "symmetric": 0.08, "clusters": 0.1, "cut sets": 0.08}
_PROGRAM_EVENTS = 2**15  # All cluster tilts, and all forced cut sets, have no more events. Each costs about a gate.
_SYMMETRIC_TILTS = 16  # There are at most so many, since weighing a sample takes time for every tilt.
_CLUSTER_TILTS = 64  # This limit has the same reason.
_IDLE_SHARE = 0.2  # Where clusters and cut sets each earn less, as in large voters, the other tilts do the work.
_CLUSTER_REACH = 16  # A cluster touches the events of about so many cut sets, which sizes the program.
_MAX_FORCED_ORDER = 64  # A larger cut set carries too little probability to be worth forcing.
_FORCED_SETS = 512  # So many cut sets are forced, at first.
_UNFORCED_VARIANCE = 2.0  # More are forced while the rest add this relative variance.
_FORCED_GAIN = 0.05  # Forcing must save this relative variance in all.
_LEAST_GAIN = 1e-5  # Each forced cut set must save this much.
_EVEN_SHARE = 0.3  # This share of the forced samples is spread evenly, as an unlikely cut set may overlap many others.

_BATCH_CELLS = 2**22  # A round's batch has so many states times events, and then takes a fraction of a second.
_ADAPTIVE_STEPS = 3  # A round usually takes so many steps of cross-entropy.
_HARD_STEPS = 10  # It takes so many while the weights stay uneven.
_FEWEST_STATES = 16  # A step needs so many failed states.
_MANY_EVENTS = 10  # Cut sets above this size are too numerous to list, so tilts must serve them.
_MIN_ROUNDS = 4
_USUAL_ROUNDS = 10
_MAX_ROUNDS = 64  # Rounds past the usual ones need a time limit, and go on only while the efficiency is poor.
_POOR_EFFICIENCY = 0.02  # Efficiency is the effective size for each sample. At this, 1% takes 2 million samples.
_GOOD_EFFICIENCY = 0.2  # At this it takes 200,000.
_LOG_RELEVANCE = 20  # Uneven weights understate the adaptive tilt's mass hugely, so it counts within e^20 of the total.
PLANNED_LENGTH = 2**17  # Every cut set that matters should be within reach of so many samples.
_NEGLIGIBLE = 5e-4  # This share of the unreliability may stay out of reach: a twentieth of the default error.


class Tuner:
    """Holds the `mixture` so far. `found` is False if no failed state turned up, and then there is nothing to tune."""

    def __init__(self, events: Events, plain_worth: int, rng: np.random.Generator) -> None:
        self.events, self._plain_worth, self._rng = events, plain_worth, rng
        self._law, self._fails, self._cuts = true_law(events), Evaluator(events), CutSets(events, rng)
        self._batch = 512 * int(np.clip(_BATCH_CELLS // 512 // events.size, 2, 32))
        self._plain_failures = int(np.bitwise_count(self._fails(self._law.draw(self._batch, rng))).sum())
        starts = starting_tilts(self._fails, rng)
        self.found = bool(starts or self._plain_failures)
        self._defensive = Tilts.even(events, *starts, events.log_odds)
        self._adaptive = Tilts.even(events, self._defensive.log_odds[0])
        self.mixture = Mixture({"defensive": self._defensive, "adaptive": self._adaptive}, _LEAST_SHARES)
        self._log_estimate, self._clusters = 0.0, _CLUSTER_TILTS // 2
        self._efficiencies: list[float] = []  # one for each round
        self._adaptive_log_mass = -math.inf  # the most that the adaptive tilt has found
        self._is_hard = False  # whether that mass matters, and its weights are still uneven
        self._unknown = np.zeros((2, 0))  # cut sets that are likely to exist unfound, in the form of `Evidence.groups`

    @property
    def beats_plain(self) -> bool:
        if len(self._efficiencies) >= _MIN_ROUNDS:
            efficiency = max(self._efficiencies[-1], 1 / self._batch)
            if math.exp(self._log_estimate) * self._plain_worth > efficiency:
                return False
        return self._plain_failures < max(8, self._batch / self._plain_worth)  # fewer than 8 could be luck

    def evidence(self) -> Evidence:
        later = self._efficiencies[max(2, len(self._efficiencies) // 2) :]
        variance = sum(1 / max(efficiency, 1 / self._batch) - 1 for efficiency in later) / max(len(later), 1)
        known = [self._cuts.log_masses, self.mixture.log_density(self._cuts.sets)]
        groups = np.hstack([known, self._unknown])
        return Evidence(groups, log_sum(self._cuts.log_masses), variance, searched=len(self._efficiencies) >= 2)

    def improve(self, deadline: Deadline) -> None:
        """Goes on until two rounds in a row bring nothing new. After a LimitError the mixture is still usable."""
        quiet = 0
        for done in range(_USUAL_ROUNDS if math.isinf(deadline.seconds) else _MAX_ROUNDS):
            if not (self.found and self.beats_plain) or (done >= _MIN_ROUNDS and quiet >= 2):
                return
            if done >= _USUAL_ROUNDS and min(self._efficiencies[-1:], default=0) > _POOR_EFFICIENCY:
                return
            report_progress(f"tuning the proposal, round {done + 1}")
            quiet = 0 if self._round(deadline) else quiet + 1

    def _round(self, deadline: Deadline) -> bool:
        """Samples, searches and fits once. Returns whether that brought anything new."""
        log_mass_before = self._adaptive_log_mass
        unserved, unserved_masses = self._pick(*self._adapt(deadline), share=1 / 32)
        failed = self._fails.among(self.mixture.draw(self._batch, self._rng))
        if not failed.shape[0]:
            return True
        log_weights = self._law.log_density(failed) - self.mixture.log_density(failed)
        sampled, masses = self._pick(failed, temper(log_weights), share=1 / 8)
        starts = vstack([sampled, unserved, self._search_starts()], format="csr")
        cuts = minimise(self._fails, starts, self._rng, deadline)
        fresh, multiples = self._cuts.add(cuts)
        self._unknown = np.array([law.log_density(fresh) + np.log(multiples) for law in (self._law, self.mixture)])
        is_news = self._take_stock(log_weights)
        shares = fit_shares(self.mixture, sampled, masses)
        masses = np.append(masses, unserved_masses / 3)  # a lesser part, since their true mass isn't known yet
        self._refit(cuts[: len(masses)], masses, shares, deadline)
        has_grown = self._adaptive_log_mass > max(log_mass_before + 3, self._log_estimate - _LOG_RELEVANCE)
        return is_news or has_grown or self._is_hard

    def _adapt(self, deadline: Deadline) -> tuple[csr_array, np.ndarray]:
        """Moves the adaptive tilt towards the failures that no fitted part serves, and returns its last ones.

        It follows them however unlikely they seem. Beside an easy way to fail, a hard one would otherwise never
        get the weight to be learned from.
        """
        fitted = [part for name, part in self.mixture.parts.items() if name not in ("defensive", "adaptive")]
        count, steps = self._batch // 4, _HARD_STEPS if self._is_hard else _ADAPTIVE_STEPS
        self._is_hard = False
        for _ in range(steps):
            deadline.check()
            states = self._fails.among(self._adaptive.draw(count, self._rng))
            own = self._adaptive.log_density(states)
            for part in fitted:
                unserved = np.flatnonzero(own > part.log_density(states))
                states, own = states[unserved], own[unserved]
            if len(own) < _FEWEST_STATES:
                return states[:0], np.zeros(0)
            log_weights = self._law.log_density(states) - own
            weights = temper(log_weights)
            moved = cross_entropy_step(self.events, self._adaptive.log_odds[0], states, weights)
            self._adaptive = Tilts.even(self.events, moved)
        self._adaptive_log_mass = max(self._adaptive_log_mass, log_sum(log_weights) - math.log(count))
        matters = self._adaptive_log_mass > self._log_estimate - _LOG_RELEVANCE
        uneven = effective_size(np.exp(log_weights - log_weights.max())) < _POOR_EFFICIENCY * count
        self._is_hard = matters and uneven and states.nnz > _MANY_EVENTS * len(own)
        return states, weights

    def _pick(self, states: csr_array, weights: np.ndarray, share: float) -> tuple[csr_array, np.ndarray]:
        """A share of a batch, or fewer if the states are large, with masses that stand for them all."""
        affordable = SEARCH_EVENTS * (1 + len(weights)) / (1 + states.nnz)
        chosen, masses = thin(weights, 1 + int(share * min(self._batch, affordable)), self._rng)
        return states[chosen], masses

    def _search_starts(self) -> csr_array:
        count, cuts = self._batch // 4, self._cuts
        words = [self._defensive.draw(count, self._rng)]
        if len(cuts.log_masses):
            words += [cuts.mutate(law.draw(count, self._rng)) for law in (self._defensive, self.mixture)]
        starts = self._fails.among(np.hstack(words))
        starts = starts[:: 1 + starts.nnz // SEARCH_EVENTS]
        if 0 < cuts.sets.nnz < _MANY_EVENTS * len(cuts.log_masses):
            shifted = cuts.shift(LANES * int(np.clip(self.events.size // 16, 4, 256)))  # four for each event
            starts = vstack([starts, self._fails.among(shifted)], format="csr")
        return starts

    def _take_stock(self, log_weights: np.ndarray) -> bool:
        """Updates the estimate. Returns whether cut sets are still missing, or the efficiency is poor or rising."""
        log_sampled = log_sum(log_weights) - math.log(self._batch)
        self._log_estimate = max(log_sampled, log_sum(self._cuts.log_masses))
        efficiency = effective_size(np.exp(log_weights - log_weights.max())) / self._batch
        efficiency *= math.exp(log_sampled - self._log_estimate)  # samples that miss what is known aren't efficient
        is_rising = _GOOD_EFFICIENCY > efficiency > 1.5 * max(self._efficiencies[-1:], default=0)
        self._efficiencies.append(efficiency)
        log_missed_share = log_missed(self._unknown, PLANNED_LENGTH) - self._log_estimate
        return is_rising or efficiency < _POOR_EFFICIENCY or log_missed_share > math.log(_NEGLIGIBLE)

    def _refit(self, sets: csr_array, masses: np.ndarray, earned: dict[str, float], deadline: Deadline) -> None:
        """Fits the next mixture to these cut sets and to twice as many known ones. `earned` are the fitted shares."""
        events, rng, known = self.events, self._rng, self._cuts
        likely = np.exp(known.log_masses - known.log_masses[0])
        flattened = likely**FLATTENING
        chosen, known_masses = thin(likely / likely.sum() + flattened / flattened.sum(), 2 * len(masses), rng)
        sets, masses = vstack([sets, known.sets[chosen]], format="csr"), np.append(masses, 2 * known_masses)
        if "clusters" in earned:  # every cluster slows every sample, so they are few unless they explain much
            idle = earned["clusters"] < _IDLE_SHARE and earned.get("cut sets", 0) < _IDLE_SHARE
            self._clusters = max(self._clusters // 4, 4) if idle else min(2 * self._clusters, _CLUSTER_TILTS)
        reach = min(events.size, _CLUSTER_REACH * (1 + sets.nnz // sets.shape[0]))
        affordable = _PROGRAM_EVENTS // events.size  # tilts that differ in every event
        counts = {
            "symmetric": int(np.clip(affordable // 8, 3, _SYMMETRIC_TILTS)),
            "clusters": max(1, min(self._clusters, _PROGRAM_EVENTS // reach, 8 * affordable)),
        }
        least = Tilts(events, np.ones(1), np.minimum(events.log_odds, self._adaptive.log_odds))
        parts: dict[str, Tilts | Forced] = {"defensive": self._defensive, "adaptive": self._adaptive}
        for name, count in counts.items():
            deadline.check()
            parts[name] = fit_clusters(least, sets, masses, count, rng, symmetric=name == "symmetric")
        spare = 1 - sum(_LEAST_SHARES.values())
        shares = {name: kept + spare * earned.get(name, 0.5) for name, kept in _LEAST_SHARES.items()}
        forced = self._worst_served(Mixture(parts, shares))
        self.mixture = Mixture(parts | {"cut sets": forced} if forced else parts, shares)

    def _worst_served(self, tilts: Mixture) -> Forced | None:
        """The known cut sets that add most to the variance under the tilts, as a part that forces them."""
        log_shares = self._cuts.log_masses - self._log_estimate
        log_weights = log_shares - tilts.log_density(self._cuts.sets)
        # Past this cap a cut set is too rarely drawn to add variance; it goes unseen instead.
        variances = np.exp(log_shares + np.minimum(log_weights, math.log(PLANNED_LENGTH / 100)))
        orders, ranked = np.diff(self._cuts.sets.indptr), np.argsort(-variances, kind="stable")
        ranked = ranked[(orders[ranked] <= _MAX_FORCED_ORDER) & (variances[ranked] > _LEAST_GAIN)]
        ranked = ranked[np.cumsum(orders[ranked] + 3) <= _PROGRAM_EVENTS]  # choosing one takes three gates
        if variances[ranked].sum() < _FORCED_GAIN:
            return None
        count = _FORCED_SETS
        while variances[ranked[count:]].sum() > _UNFORCED_VARIANCE:
            count *= 2
        masses = np.exp(log_shares[ranked[:count]] - log_shares[ranked[:count]].max())
        shares = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(masses)
        return Forced(Tilts.even(self.events, self.events.log_odds), shares, self._cuts.sets[ranked[:count]])
