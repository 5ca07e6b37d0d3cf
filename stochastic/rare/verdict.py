"""From weighted sums to an estimate, with a word on how far it can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from stochastic.engine.intervals import binomial_interval
from stochastic.rare.audit import Audit
from stochastic.rare.sums import Sums

MIN_EFFECTIVE_SIZE = 100
MAX_TAIL_SHARE = 0.35
MAX_MISSED_SHARE = 0.05
DOUBT = 10  # the factor by which an interval from unsound weights is widened, each way
REMEDY = "Allow a greater length or more time, or try `exact`."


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
    interrupted: bool = False

    def is_within(self, rel_error: float | None) -> bool:
        low, high = self.interval
        return rel_error is not None and self.trusted and (high - low) / 2 <= rel_error * self.unreliability


@dataclass(frozen=True)
class Evidence:
    """What the tuning knows apart from the final samples."""

    audit: Audit
    log_known: float  # of the probability of listed failed states, a sure lower bound
    relative_variance: float  # of one sample, in the later rounds
    searched: bool  # whether there was time for a fair search


def judge_plain(failures: int, length: int, confidence: float) -> RareEstimate:
    """From samples that were not tilted, and so all have weight 1."""
    interval = binomial_interval(failures, length, confidence)
    return RareEstimate(failures / length, interval, "clopper-pearson", length, failures, float(failures), True)


def _doubts(sums: Sums, missed_share: float, upper_ratio: float, searched: bool) -> list[str]:
    doubts = []
    if sums.effective_size < MIN_EFFECTIVE_SIZE:
        doubts.append(f"the effective sample size is only {sums.effective_size:.0f}")
    elif sums.tail_share > MAX_TAIL_SHARE:
        doubts.append(f"{len(sums.largest)} samples carry {sums.tail_share:.0%} of the estimate")
    elif upper_ratio > 2:
        doubts.append("a few weights are far greater than the rest")
    if missed_share > MAX_MISSED_SHARE:
        doubts.append("the samples don't reach some likely ways to fail")
    if not searched:
        doubts.append("the time ran out before the search for ways to fail was done")
    return doubts


def judge(sums: Sums, evidence: Evidence, confidence: float) -> RareEstimate:
    if not sums.failures:
        note = f"No tilted sample failed, so the weights can't be trusted. {REMEDY}"
        known = math.exp(evidence.log_known)
        return RareEstimate(known, (known, 1.0), "none", sums.length, 0, 0.0, False, (note,))
    with np.errstate(divide="ignore"):
        logs = np.log([sums.mean, *sums.interval(confidence, evidence.relative_variance)]) + sums.log_unit
    value, low, high = logs.tolist()
    missed = evidence.audit.log_missed(sums.length)
    doubts = _doubts(sums, math.exp(min(missed - value, 0)), math.exp(high - value), evidence.searched)
    high = float(np.logaddexp(high, missed))
    notes = []
    if doubts:
        value = max(value, evidence.log_known)
        low, high = max(low - math.log(DOUBT), evidence.log_known), max(high, value) + math.log(DOUBT)
        if not evidence.searched or sums.effective_size < MIN_EFFECTIVE_SIZE:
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
