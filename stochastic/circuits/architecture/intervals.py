"""Intervals for the mean of each element of an output.

Every mean here counts from its element's least value, so it lies between 0 and the element's `size`. An interval has a
last axis for its two ends.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochastic.core.engine.intervals import binomial_interval, student_quantile

_FEW_COUNTS = 256  # Up to so many distinct counts, it is quick enough to work out their intervals one at a time.
_MOST_FOR_SCIPY = 10**9  # With more trials than this, SciPy's inverse of the beta distribution loses digits.
_UNSEEN_REPEATS = 2  # Counts that nearly tie understate their spread, so this many more are taken to be off by one.


def from_positions(
    totals: np.ndarray, variance: np.ndarray | None, trials: int, size: np.ndarray, level: float
) -> tuple[np.ndarray, str]:
    """An interval for independent positions, which holds at any length, and the name of its method.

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
    """Theorem 11 of Maurer and Pontil, "Empirical Bernstein bounds and sample variance penalization", 2009."""
    if trials == 1:
        return size
    log = math.log(4 / miss)
    return np.sqrt(2 * variance * log / trials) + 7 * size * log / (3 * (trials - 1))


def _binomial(ones: np.ndarray, trials: int, level: float) -> np.ndarray:
    """The Clopper-Pearson interval of each count."""
    counts, which = np.unique(ones, return_inverse=True)
    if len(counts) <= _FEW_COUNTS or trials > _MOST_FOR_SCIPY:
        return np.reshape([binomial_interval(count, trials, level) for count in counts.tolist()], (-1, 2))[which]
    from scipy.special import betainccinv, betaincinv

    low = np.where(counts > 0, betaincinv(counts, trials - counts + 1, (1 - level) / 2), 0)
    high = np.where(counts < trials, betainccinv(counts + 1, trials - counts, (1 - level) / 2), 1)
    return np.stack([low, high], axis=-1)[which]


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


def from_repeats(spread: Spread, positions: int, has_feedback: bool, size: np.ndarray, level: float) -> np.ndarray:
    """An interval from the spread of the repeats' means, each of which is over so many positions.

    Near an end of the range errors are skewed, as a decoder's rare failures are. So this is Wilson's interval with a
    correction for continuity, for as many trials as would have this spread (Korn and Graubard, 1998), and with
    Student's quantile. Away from the ends that is Student's interval.
    """
    repeats, unit = spread.repeats, np.maximum(size, 1)
    share, t = spread.mean / unit, student_quantile(repeats - 1, level)
    variance = (spread.variance + _UNSEEN_REPEATS / (repeats * positions**2)) / (repeats * unit**2)
    trials = np.where((share > 0) & (share < 1), share * (1 - share) / variance, repeats * positions * unit)

    def wilson(side: int) -> np.ndarray:
        moved = np.clip(share + side / (2 * trials), 0, 1)
        root = np.sqrt(moved * (1 - moved) / trials + (t / (2 * trials)) ** 2)
        return (moved + t**2 / (2 * trials) + side * t * root) / (1 + t**2 / trials)

    low, high = np.minimum(wilson(-1), share), np.maximum(wilson(1), share)
    if has_feedback:
        # Repeats that all agree don't rule out a rare one that sticks at an end of the range.
        unseen = 1 - ((1 - level) / 2) ** (1 / repeats)
        all_agree = spread.squares == 0
        low = np.where(all_agree, share - unseen * share, low)
        high = np.where(all_agree, share + unseen * (1 - share), high)
    return np.clip(unit[:, None] * np.stack([low, high], axis=-1), 0, size[:, None])
