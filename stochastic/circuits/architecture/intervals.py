"""Intervals for the mean of each element of an output.

Every mean here counts from its element's least value, so it lies between 0 and the element's `size`. An interval has a
last axis for its two ends.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.engine.intervals import binomial_interval, expanded_beta_quantile, student_quantile

_FEW_COUNTS = 256  # Up to so many distinct counts, it is quick enough to work out their intervals one at a time.
_LARGE_COUNT = 30_000  # From here on, an expansion has about ten digits right, and is far quicker than SciPy.
_MOST_FOR_SCIPY = 10**9  # With more trials than this, SciPy's inverse of the beta distribution loses digits.
_UNSEEN_REPEATS = 2  # Repeats that nearly tie understate their spread, so this many more are taken to be one step off.


def from_positions(
    totals: np.ndarray, variance: np.ndarray | None, trials: int, size: np.ndarray, level: float
) -> tuple[np.ndarray, str]:
    """Gives an interval for independent positions, which holds at any length, and the name of its method.

    `variance` is the sample variance of each element's states, where that was counted.
    """
    if (size <= 1).all():
        return size[:, None] * _binomial(totals, trials, level), "clopper-pearson"
    miss = 1 - level
    if variance is None:
        half, method = _hoeffding(size, trials, miss), "hoeffding"
    else:
        # Hoeffding's bound is the narrower one in short runs. So both are tried, and each may miss half as often.
        half = np.minimum(_hoeffding(size, trials, miss / 2), _bernstein(size, variance, trials, miss / 2))
        method = "empirical bernstein"
    means = totals / trials
    return np.stack([np.maximum(0, means - half), np.minimum(size, means + half)], axis=-1), method


def _hoeffding(size: np.ndarray, trials: int, miss: float) -> np.ndarray:
    return size * math.sqrt(math.log(2 / miss) / (2 * trials))


def _bernstein(size: np.ndarray, variance: np.ndarray, trials: int, miss: float) -> np.ndarray:
    """This is theorem 11 of Maurer and Pontil, "Empirical Bernstein bounds and sample variance penalization", 2009."""
    if trials == 1:
        return size
    log = math.log(4 / miss)
    return np.sqrt(2 * variance * log / trials) + 7 * size * log / (3 * (trials - 1))


def _binomial(ones: np.ndarray, trials: int, level: float) -> np.ndarray:
    """Gives the Clopper-Pearson interval of each count."""
    counts, which = np.unique(ones, return_inverse=True)
    if len(counts) <= _FEW_COUNTS or trials > _MOST_FOR_SCIPY:
        return np.reshape([binomial_interval(count, trials, level) for count in counts.tolist()], (-1, 2))[which]
    from scipy.special import betainccinv, betaincinv

    tail = (1 - level) / 2
    ends = np.empty((len(counts), 2))
    is_large = np.minimum(counts, trials - counts) >= _LARGE_COUNT
    large, small = counts[is_large], counts[~is_large]
    ends[is_large, 0] = expanded_beta_quantile(large, trials - large + 1, tail, upper=False)
    ends[is_large, 1] = expanded_beta_quantile(large + 1, trials - large, tail, upper=True)
    ends[~is_large, 0] = np.where(small > 0, betaincinv(small, trials - small + 1, tail), 0)
    ends[~is_large, 1] = np.where(small < trials, betainccinv(small + 1, trials - small, tail), 1)
    return ends[which]


@dataclass
class Spread:
    """The mean and the variance of each element over the repeats, which may come in batches.

    The sums are of the distances from the first repeat. So they keep their digits, and are 0 if all repeats agree.
    """

    repeats: int = 0
    first: np.ndarray | float = 0.0
    total: np.ndarray | float = 0.0
    squares: np.ndarray | float = 0.0

    def add(self, means: np.ndarray) -> None:
        """Takes in some repeats, which are the rows."""
        if not self.repeats:
            self.first = means[0].copy()
        distances = means - self.first
        self.repeats += len(means)
        self.total += distances.sum(axis=0)
        self.squares += (distances**2).sum(axis=0)

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.first + self.total / self.repeats)

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.squares - self.total**2 / self.repeats, 0) / (self.repeats - 1)


def largest_step(output: Node) -> float:
    """Estimates the most by which one bit of a source changes an output.

    Under "sobol" or "non-bernoulli" a source's count of ones has only two values, so a few repeats often agree on it.
    They then all miss the truth by a part of that source's weight.
    """
    steps: dict[Node, float] = {}
    for node in nodes_behind([output]):
        given, size = [steps[x] for x in node.inputs], node.span.top - node.span.bottom
        factors = node.operation.factors(node.setting)
        if node.name == "multiply":
            factors = tuple(max(other.span.top, -other.span.bottom) for other in reversed(node.inputs))
        if not given:
            step = float(node.name != "constant")
        elif factors:
            step = max(abs(factor) * own for factor, own in zip(factors, given, strict=True))
        elif node.operation.is_linear or node.operation.never_amplifies:
            step = max(given)
        else:
            step = size if any(given) else 0
        steps[node] = min(step, size)
    return steps[output]


def from_repeats(spread: Spread, positions: int, output: Node, size: np.ndarray, level: float) -> np.ndarray:
    """Gives an interval from the spread of the repeats' means, each of which is over so many positions.

    Near an end of the range errors are skewed, as a decoder's rare failures are. So this is Wilson's interval with a
    correction for continuity, for as many trials as would have this spread (Korn and Graubard, 1998), and with
    Student's quantile. Away from the ends that is Student's interval.
    """
    repeats, unit = spread.repeats, np.maximum(size, 1)
    share, t = spread.mean / unit, student_quantile(repeats - 1, level)
    step = np.clip(largest_step(output), 1, unit) / positions
    variance = (spread.variance + _UNSEEN_REPEATS * step**2 / repeats) / (repeats * unit**2)
    trials = np.where((share > 0) & (share < 1), share * (1 - share) / variance, repeats * unit / step)

    def wilson(side: int) -> np.ndarray:
        moved = np.clip(share + side / (2 * trials), 0, 1)
        root = np.sqrt(moved * (1 - moved) / trials + (t / (2 * trials)) ** 2)
        return (moved + t**2 / (2 * trials) + side * t * root) / (1 + t**2 / trials)

    low, high = np.minimum(wilson(-1), share), np.maximum(wilson(1), share)
    if any(node.name == "register" for node in nodes_behind([output])):
        # Repeats that all agree don't rule out a rare one that sticks at an end of the range.
        unseen = 1 - ((1 - level) / 2) ** (1 / repeats)
        all_agree = spread.squares == 0
        low = np.where(all_agree, share - unseen * share, low)
        high = np.where(all_agree, share + unseen * (1 - share), high)
    return np.clip(unit[:, None] * np.stack([low, high], axis=-1), 0, size[:, None])
