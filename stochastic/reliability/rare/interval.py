"""From the weights to an estimate with its interval, and the checks on whether to trust it.

A sample's own variance says nothing of great weights that it didn't meet. So the upper end also allows for the tail of
the weights, and for failed states that the tuning knows of and the samples are unlikely to reach.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from stochastic.reliability.rare.mixture import log_sum

REMEDY = "Allow a greater --length or --max-seconds, or try `exact`."
_LARGEST_KEPT = 32  # So many weights are kept to judge their tail by. Stored checkpoints hold this many.
_MAX_TAIL_INDEX = 0.9  # At 1 a Pareto tail has no mean, and the allowance for unseen weights would be infinite.
_UNEVEN = 0.01  # With fewer effective samples for each failure, the proposal hardly reaches some failures.
_MIN_HITS = 3  # States that are expected less often go unseen in over 5% of runs.
_MIN_EFFECTIVE_SIZE = 100  # With less, the variance itself is too uncertain.
_MAX_TAIL_SHARE = 0.35  # The largest weights may hold this share of the estimate; 100 equal ones would put 0.32 there.
_MAX_MISSED_SHARE = 0.05  # Known failures that the samples are unlikely to reach may hold this share.
_DOUBT = 10  # An interval from untrusted weights is widened by this factor each way.


@dataclass(frozen=True)
class RareEstimate:
    unreliability: float
    interval: tuple[float, float]
    interval_method: str
    length: int
    failures: int
    effective_sample_size: float
    trusted: bool
    notes: tuple[str, ...] = ()

    def is_within(self, rel_error: float) -> bool:
        low, high = self.interval
        return self.trusted and (high - low) / 2 <= rel_error * self.unreliability


@dataclass(frozen=True)
class Evidence:
    """What the tuning knows apart from the final samples."""

    groups: np.ndarray  # two rows of logs, for groups of failed states: their true probability, and the proposal's
    log_known: float  # of the probability of listed failed states, a sure lower bound
    relative_variance: float  # of one sample, in the later rounds
    searched: bool  # whether there was time for a fair search


@dataclass(frozen=True)
class Sums:
    """Of the weights of the first `length` samples, as checkpoints store them. The unit is exp(log_unit)."""

    log_unit: float = -1e300
    length: int = 0
    failures: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: tuple[float, ...] = ()  # in descending order

    def plus(self, length: int, log_weights: np.ndarray) -> "Sums":
        """With `length` more samples, of which the failed ones have these weights."""
        log_unit = float(log_weights.max(initial=self.log_unit))
        weights, shrink = np.exp(log_weights - log_unit), math.exp(self.log_unit - log_unit)
        largest = np.sort(np.append(np.multiply(self.largest, shrink), weights))[::-1]
        return Sums(
            log_unit,
            self.length + length,
            self.failures + len(weights),
            self.total * shrink + float(weights.sum()),
            self.squares * shrink**2 + float(np.square(weights).sum()),
            tuple(largest[:_LARGEST_KEPT].tolist()),
        )

    @property
    def mean(self) -> float:
        return self.total / self.length

    @property
    def effective_size(self) -> float:
        """Kish's: how many failures of equal weight would be as informative."""
        return self.total**2 / self.squares if self.squares else 0.0

    def unseen_tail(self) -> float:
        """The weight to expect beyond the largest seen: that one again, or more if the tail is heavy.

        For a Pareto tail of index k (Hill's estimate) it is the largest times k / (1 - k). Very uneven
        weights are a sign of failures that the mixture hardly reaches, and then the whole tail counts.
        """
        logs = np.log(np.maximum(self.largest, 1e-300))
        index = min(float(np.mean(logs - logs[-1])), _MAX_TAIL_INDEX)
        unseen = self.largest[0] * max(1.0, index / (1 - index))
        return max(unseen, sum(self.largest)) if self.effective_size < _UNEVEN * self.failures else unseen

    def interval(self, confidence: float, relative_variance: float = 0.0) -> tuple[float, float]:
        """Fay and Feuer's gamma interval for a sum of weights. Its upper end allows for unseen ones.

        A run may be lucky and meet no great weight, so that end also heeds a variance known from elsewhere.
        """
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        variance = max(self.squares - self.total * self.mean, self.squares / self.failures)
        unseen = self.unseen_tail()
        low = _gamma_quantile(self.total, variance, -z)
        upper_variance = max(variance + unseen**2, relative_variance * self.total * self.mean)
        high = _gamma_quantile(self.total + unseen, upper_variance, z)
        return low / self.length, high / self.length


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """Wilson and Hilferty's form, at the normal quantile z."""
    ninth = variance / mean**2 / 9
    return mean * max(0.0, 1 - ninth + z * math.sqrt(ninth)) ** 3


def log_missed(groups: np.ndarray, length: int) -> float:
    """The log probability of the groups of greatest weight that so many samples may all miss."""
    log_masses, log_densities = groups[:, np.argsort(groups[1] - groups[0], kind="stable")]
    return log_sum(log_masses[: np.searchsorted(np.cumsum(np.exp(log_densities)), _MIN_HITS / length)])


def _doubts(sums: Sums, missed_share: float, upper_ratio: float, searched: bool) -> list[str]:
    doubts = []
    if sums.effective_size < _MIN_EFFECTIVE_SIZE:
        doubts.append(f"the effective sample size is only {sums.effective_size:.0f}")
    elif (tail_share := sum(sums.largest) / sums.total) > _MAX_TAIL_SHARE:
        doubts.append(f"{len(sums.largest)} samples carry {tail_share:.0%} of the estimate")
    elif upper_ratio > 2:
        doubts.append("a few weights are far greater than the rest")
    if missed_share > _MAX_MISSED_SHARE:
        doubts.append("the samples don't reach some likely ways to fail")
    if not searched:
        doubts.append("the time ran out before the search for ways to fail was done")
    return doubts


def judge(sums: Sums, evidence: Evidence, confidence: float) -> RareEstimate:
    """The estimate and its interval. They are worked out as logs, since they may lie below the smallest double."""
    if not sums.failures:
        note = f"No tilted sample failed, so the weights can't be trusted. {REMEDY}"
        known = math.exp(evidence.log_known)
        return RareEstimate(known, (known, 1.0), "none", sums.length, 0, 0.0, False, (note,))
    with np.errstate(divide="ignore"):
        logs = np.log([sums.mean, *sums.interval(confidence, evidence.relative_variance)]) + sums.log_unit
    value, low, high = logs.tolist()
    missed = log_missed(evidence.groups, sums.length)
    doubts = _doubts(sums, math.exp(min(missed - value, 0)), math.exp(high - value), evidence.searched)
    high = float(np.logaddexp(high, missed))
    notes = []
    if doubts:
        value = max(value, evidence.log_known)
        widening = math.log(_DOUBT)
        low, high = max(low - widening, evidence.log_known), max(high, value) + widening
        if not evidence.searched or sums.effective_size < _MIN_EFFECTIVE_SIZE:
            high = 0.0  # such weights can be wrong by any factor
        notes.append(
            f"The weights can't be trusted: {' and '.join(doubts)}. The estimate is probably too low, and the "
            f"interval is widened. {REMEDY}"
        )
    elif value < math.log(np.finfo(float).tiny):
        notes.append(f"The unreliability is about 1e{value / math.log(10):.0f}, too small for a double.")
    value, low, high = (math.exp(min(x, 0)) for x in (value, low, high))
    interval = low, max(high, math.ulp(0))
    return RareEstimate(
        value, interval, "weighted-gamma", sums.length, sums.failures, sums.effective_size, not doubts, tuple(notes)
    )
