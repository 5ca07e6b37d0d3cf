"""The mean of a total that each history has, such as its time down, with an interval that suits rare outages.

Most histories have a total of 0 and a few have a large one, so Student's interval would miss too often on its upper
side. As in Gaffke's interval, each end is found as if there had been one more history: an empty one for the lower end,
and one with a large total for the upper. A gamma distribution with the same two moments then stands for the mean's, as
in Fay and Feuer's interval for weighted Poisson counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochastic.core.engine.intervals import Interval

# With an outage in fewer histories than this, a sample can't show how the totals are spread.
_FEWEST_WITH_OUTAGE = 30
# Cochran's rule: the mean of a sample is nearly normal if the count is over so many times the squared skewness.
_COUNT_PER_SQUARED_SKEWNESS = 25


def power_sums(totals: np.ndarray) -> np.ndarray:
    """Over the last axis: how many totals are above 0, and the sums of the totals, their squares and their cubes."""
    squares = totals * totals
    return np.stack([each.sum(axis=-1) for each in (totals > 0, totals, squares, squares * totals)], axis=-1)


@dataclass(frozen=True)
class Totals:
    """The number of histories, and their `power_sums`."""

    count: int
    above_zero: float
    total: float
    squares: float
    cubes: float

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def is_doubtful(self) -> bool:
        """Whether the mean rests on so few outages, or on so few long ones, that its interval may not hold."""
        second, third = self.squares / self.count, self.cubes / self.count
        variance = second - self.mean**2
        skew = third - 3 * self.mean * second + 2 * self.mean**3
        is_skewed = variance > self.mean**2 and _COUNT_PER_SQUARED_SKEWNESS * skew**2 > self.count * variance**3
        return self.above_zero < _FEWEST_WITH_OUTAGE or is_skewed

    def interval(self, confidence: float, plausible: float) -> Interval:
        """The added history has a total like the large ones seen, or the `plausible` one if that is larger."""
        large = self.cubes / self.squares if self.squares else 0.0
        tail = (1 - confidence) / 2
        low, high = self._quantile(0.0, tail), self._quantile(max(large, plausible), 1 - tail)
        return min(low, self.mean), max(high, self.mean)

    def _quantile(self, added: float, share: float) -> float:
        from scipy.special import gammaincinv

        count = self.count + 1
        mean = (self.total + added) / count
        variance = ((self.squares + added**2) / count - mean**2) / count
        if not mean or variance <= 0:
            return mean
        return float(gammaincinv(mean**2 / variance, share)) * variance / mean


def quotient_interval(above: Totals, below: Totals, products: float, confidence: float) -> Interval:
    """The interval of a quotient of two means, by the delta method. `products` is the sum of the totals' products."""
    from scipy.special import stdtrit

    quotient = above.total / below.total
    if below.above_zero < _FEWEST_WITH_OUTAGE:
        return 0.0, math.inf
    residuals = max(above.squares - 2 * quotient * products + quotient**2 * below.squares, 0)
    reach = float(stdtrit(below.above_zero - 1, (1 + confidence) / 2)) * math.sqrt(residuals) / (above.total or 1)
    return quotient * math.exp(-reach), quotient * math.exp(reach)
