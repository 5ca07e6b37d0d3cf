"""The mean, the standard deviation and the quantiles of a sample of probabilities, with their intervals.

A quantile's interval lies between two of the sorted values, and holds for any distribution. Those of the mean and the
variance correct for skew (Hall, "On the removal of skewness by transformation", 1992), but can't know of a tail that
the sample has missed. So each also says whether the sample is large enough for its skew.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from scipy.stats import quantile_test

from stochastic.core.results.result import Interval

_VALUES_A_SQUARED_SKEW = 25  # Cochran's rule for the size of a sample whose mean is nearly normal
_FEWEST_VALUES = 100


class Figure(NamedTuple):
    value: float
    interval: Interval
    is_trusted: bool = True


def mean(values: np.ndarray, confidence: float) -> Figure:
    if values.min() == values.max():
        return Figure(float(values[0]), (float(values[0]), float(values[0])))
    unit = float(values.max())  # so that powers of tiny probabilities don't underflow
    value, (low, high), is_trusted = _scaled_mean(values / unit, confidence)
    return Figure(unit * value, (unit * max(low, 0.0), min(unit * high, 1.0)), is_trusted)


def standard_deviation(values: np.ndarray, confidence: float) -> Figure:
    if values.min() == values.max():
        return Figure(0.0, (0.0, 0.0))
    unit, count = float(values.max()), len(values)
    squares = (values / unit - np.mean(values / unit)) ** 2 * count / (count - 1)
    variance, (low, high), is_trusted = _scaled_mean(squares, confidence)
    # Dividing by the count less one leaves the variance a little uncertain even if all the squares are equal.
    low, high = low * max(1 - 6 / count, 0.0), high * (1 + 6 / count)
    return Figure(unit * math.sqrt(variance), (unit * math.sqrt(max(low, 0.0)), unit * math.sqrt(high)), is_trusted)


def quantile(ordered: np.ndarray, share: float, confidence: float) -> Figure:
    """Where an end of the interval lies past the sample's, it is 0 or 1."""
    low, high = quantile_test(ordered, p=share).confidence_interval(confidence)
    return Figure(float(np.quantile(ordered, share)), (float(np.fmax(low, 0.0)), float(np.fmin(high, 1.0))))


def _scaled_mean(values: np.ndarray, confidence: float) -> Figure:
    count, centre, sd = len(values), float(values.mean()), float(values.std(ddof=1))
    skew = float(np.mean(((values - centre) / sd) ** 3)) if sd else 0.0
    score = float(stdtrit(count - 1, (1 + confidence) / 2)) / math.sqrt(count)
    low, high = (centre - sd * _unskewed(end, skew, count) for end in (score, -score))
    return Figure(centre, (low, high), count >= max(_FEWEST_VALUES, _VALUES_A_SQUARED_SKEW * skew**2))


def _unskewed(score: float, skew: float, count: int) -> float:
    """The inverse of Hall's cubic, which makes the studentised mean nearly normal."""
    shifted = score - skew / (6 * count)
    root = math.cbrt(1 + skew * shifted)
    return 3 * shifted / (root**2 + root + 1)  # this is 3 (root - 1) / skew, in a form that allows a skew of 0
