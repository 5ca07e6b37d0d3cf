"""Intervals for the mean of each element of an output. `low` and `high` are the least and the most that it can be."""

import math

import numpy as np

from stochastic.core.engine.intervals import binomial_interval, student_quantile

_FEW_COUNTS = 256  # distinct ones; so many are quick enough one at a time
_MOST_FOR_SCIPY = 10**9  # trials; its inverse of the beta distribution loses digits past this


def from_positions(
    totals: np.ndarray,
    squares: np.ndarray | None,
    trials: int,
    bottom: int,
    low: np.ndarray,
    high: np.ndarray,
    level: float,
) -> tuple[np.ndarray, str]:
    """For independent positions: an interval that holds at any length, and its name. `squares` count from `bottom`."""
    if (high - low <= 1).all() and (abs(low) * trials < 2**53).all():
        return low[:, None] + (high - low)[:, None] * _binomial(totals - low * trials, trials, level), "clopper-pearson"
    means, size = totals / trials, high - low
    # Hoeffding's bound serves short runs better, so each of the two may miss half as often.
    half = size * math.sqrt(math.log((2 if squares is None else 4) / (1 - level)) / (2 * trials))
    if squares is not None and trials > 1:  # Maurer and Pontil, "Empirical Bernstein bounds", 2009, theorem 11
        variance = np.maximum(squares / trials - (means - bottom) ** 2, 0) * trials / (trials - 1)
        log = math.log(8 / (1 - level))
        half = np.minimum(half, np.sqrt(2 * variance * log / trials) + 7 * size * log / (3 * (trials - 1)))
    ends = np.stack([np.maximum(low, means - half), np.minimum(high, means + half)], axis=-1)
    return ends, "hoeffding" if squares is None else "empirical bernstein"


def _binomial(ones: np.ndarray, trials: int, level: float) -> np.ndarray:
    counts, which = np.unique(ones, return_inverse=True)
    if len(counts) <= _FEW_COUNTS or trials > _MOST_FOR_SCIPY:
        return np.reshape([binomial_interval(count, trials, level) for count in counts.tolist()], (-1, 2))[which]
    from scipy.special import betainccinv, betaincinv

    low = np.where(counts > 0, betaincinv(counts, trials - counts + 1, (1 - level) / 2), 0)
    high = np.where(counts < trials, betainccinv(counts + 1, trials - counts, (1 - level) / 2), 1)
    return np.stack([low, high], axis=-1)[which]


def from_repeats(
    means: np.ndarray, positions: int, has_feedback: bool, low: np.ndarray, high: np.ndarray, level: float
) -> np.ndarray:
    """From the spread of the repeats' means, which are the rows.

    Near an end of the range errors are skewed, as a decoder's rare failures are. So this is Wilson's interval with a
    correction for continuity, for as many trials as would have this spread (Korn and Graubard, 1998), and with
    Student's quantile. Away from the ends that is Student's interval.
    """
    repeats, size = len(means), np.maximum(high - low, 1)
    share, t = (means.mean(axis=0) - low) / size, student_quantile(repeats - 1, level)
    # Counts that nearly tie understate their spread, so two more repeats are taken to be off by one.
    variance = (means.var(axis=0, ddof=1) + 2 / (repeats * positions**2)) / (repeats * size**2)
    trials = np.where((share > 0) & (share < 1), share * (1 - share) / variance, repeats * positions * size)

    def end(side: int) -> np.ndarray:
        moved = np.clip(share + side / (2 * trials), 0, 1)
        root = np.sqrt(moved * (1 - moved) / trials + (t / (2 * trials)) ** 2)
        found = (moved + t**2 / (2 * trials) + side * t * root) / (1 + t**2 / trials)
        if has_feedback:  # repeats that all agree don't rule out a rare one that sticks at an end
            unseen = 1 - ((1 - level) / 2) ** (1 / repeats)
            found = np.where(np.ptp(means, axis=0) == 0, share + unseen * ((side > 0) - share), found)
        return np.clip(low + size * (np.minimum if side < 0 else np.maximum)(found, share), low, high)

    return np.stack([end(-1), end(1)], axis=-1)
