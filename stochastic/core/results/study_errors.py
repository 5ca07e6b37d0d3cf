"""The figures of one row of a study, each with an interval, from the failures that its repeats counted.

The variance and the RMSE are means of squares. Such a mean is taken as a scaled chi-square whose degrees of freedom
match the scatter of the squares (Satterthwaite, "An approximate distribution of estimates of variance components",
1946). Where a few repeats hold most of the error, there are few degrees of freedom, and the row is called doubtful.
Errors are worked out on the unreliability, where small ones keep their digits.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.core.engine.intervals import Interval, binomial_interval, estimate_share
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.tally import Tally
from stochastic.core.results.study import StudyRow

# With fewer degrees of freedom, the scatter of the squares is itself too uncertain for the interval to hold.
FEWEST_DEGREES = 20
# That scatter is too low more often than too high, so the chance of missing is multiplied by this first.
_TAIL_FACTOR = 0.4


@dataclass(frozen=True)
class Reference:
    """The true unreliability, or a long run's estimate of it with that run's interval."""

    fails: float
    works: float
    interval: Interval | None = None

    @property
    def ends(self) -> Interval:
        return self.interval or (self.fails, self.fails)


def study_row(case: Sampling, tally: Tally, reference: Reference, seconds: float) -> StudyRow:
    """Replicate r of the tally belongs to repeat r % repeats, which gives each repeat the case's whole length."""
    counts, lengths = tally.counts[0, :, 0], tally.lengths
    by_repeat = counts.reshape(case.replicates, -1).T
    repeats = len(by_repeat)
    length = tally.length // repeats
    totals, times_seen = _distinct(by_repeat.sum(axis=1) if case.replicates > 1 else counts)
    pooled = estimate_share(counts, lengths, case)
    deviations = (totals - totals @ times_seen / repeats) / length
    variance, variance_interval, variance_degrees = mean_square(deviations, times_seen, repeats - 1, case.confidence)
    square, square_interval, degrees = mean_square(
        totals / length - reference.fails, times_seen, repeats, case.confidence
    )
    if len(totals) == 1:  # repeats that all agree show no error, so all that is known is a bound like the binomial one
        bound = min(pooled.interval[1], pooled.complement_interval[1], 0.25) / length
        variance_interval, square_interval = (0.0, bound), (0.0, square + bound)
    # An error of the reference changes the RMSE by no more than its own size.
    slack = max(abs(end - reference.fails) for end in reference.ends)

    if case.encoding.is_sequence and case.replicates > 1:
        patterns, times_seen = np.unique(by_repeat, axis=0, return_counts=True)
        intervals = [estimate_share(pattern, lengths[::repeats], case).interval for pattern in patterns]
    else:  # the interval depends on the total alone
        intervals = [estimate_share(total, np.array([length]), case).interval for total in totals[:, None]]
    low, high = np.array(intervals).T
    covered = int(times_seen[(low <= reference.fails) & (reference.fails <= high)].sum())
    surely = times_seen[(low <= reference.ends[0]) & (reference.ends[1] <= high)].sum()
    possibly = times_seen[(low <= reference.ends[1]) & (reference.ends[0] <= high)].sum()
    return StudyRow(
        case.encoding.name,
        length,
        mean=pooled.complement,
        variance=variance,
        bias=reference.fails - pooled.value,
        rmse=math.sqrt(square),
        coverage=covered / repeats,
        seconds=seconds,
        mean_interval=pooled.complement_interval,
        variance_interval=variance_interval,
        bias_interval=(reference.ends[0] - pooled.interval[1], reference.ends[1] - pooled.interval[0]),
        rmse_interval=(max(0, math.sqrt(square_interval[0]) - slack), math.sqrt(square_interval[1]) + slack),
        coverage_interval=(
            binomial_interval(surely, repeats, case.confidence)[0],
            binomial_interval(possibly, repeats, case.confidence)[1],
        ),
        doubtful=min(degrees, variance_degrees) < FEWEST_DEGREES,
    )


def _distinct(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values in order, and how often each occurs. Counting is quicker than sorting where they are few."""
    least = totals.min()
    if totals.max() - least > len(totals):
        return np.unique(totals, return_counts=True)
    times_seen = np.bincount(totals - least)
    return np.flatnonzero(times_seen) + least, times_seen[times_seen > 0]


def mean_square(
    values: np.ndarray, times_seen: np.ndarray, divisor: int, confidence: float, each: float = 1
) -> tuple[float, Interval, float]:
    """The sum of the squares over `divisor`, an interval for its expectation, and its degrees of freedom.

    A square may be the mean of several, and then has up to `each` degrees.
    """
    squares = values**2
    total = float(squares @ times_seen)
    if total == 0 or len(values) == 1:
        return total / divisor, (total / divisor, total / divisor), 0.0
    shares = squares / total
    relative_variance = float((shares - 1 / times_seen.sum()) ** 2 @ times_seen)  # of the total
    degrees = 2 / max(relative_variance, 2 / (divisor * each))  # never more than normal errors would have
    mean = total / divisor
    lower, upper = chi_square_factors(degrees, confidence)
    return mean, (mean * lower, mean * upper), degrees


def chi_square_factors(degrees: Any, confidence: float) -> tuple[Any, Any]:
    """What a mean of squares is multiplied by to give the ends of its interval. `degrees` may be an array."""
    from scipy.special import chdtri

    tail = _TAIL_FACTOR * (1 - confidence) / 2
    return degrees / chdtri(degrees, tail), degrees / chdtri(degrees, 1 - tail)
