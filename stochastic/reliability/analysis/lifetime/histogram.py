"""What follows from a histogram of sampled times: moments, percentiles and the survival, with their intervals.

A bin is a range of floats with the same leading bits, and the engine adds up the other bits too. So the mean of each
bin, and with it the sample's mean, is exact. Only the spread within a bin is estimated.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochastic.core.engine.intervals import Interval, binomial_interval
from stochastic.core.program.times import histogram_bins
from stochastic.reliability.failure_times.assemble import Record

_ROUNDING = 4e-7  # the relative error that single precision and the tables may leave in a figure
_SIGN = 2**31  # as the bits of a float
_INFINITY = 0x7F800000
_FIRST_RANK = 1e-9  # any rank above 0 and far below 1 lies at the start of the first bin
_LARGEST_LOG = 700  # the exponential of a little more overflows
# Cochran's rule: Student's interval holds for a skewed sample if the count is over 25 times the squared skewness.
# A sample understates the skewness of a heavy tail, so this asks for twice as much.
_COUNT_PER_SQUARED_SKEWNESS = 50


def _value_of(bits: np.ndarray) -> np.ndarray:
    return np.minimum(bits, _INFINITY - 1).astype(np.uint32).view(np.float32).astype(float)


@dataclass(frozen=True, eq=False)
class Histogram:
    """The bins that hold finite values, in ascending order. A value x stands for the time origin + x / scale."""

    counts: np.ndarray
    lows: np.ndarray
    highs: np.ndarray
    means: np.ndarray
    infinite: int  # how many values are in no bin
    origin: float
    scale: float

    @staticmethod
    def read(outputs: np.ndarray, record: Record) -> "Histogram":
        """From the outputs of a RECORD operation."""
        bins, width = histogram_bins(record.shift), 1 << record.shift
        used = np.flatnonzero(outputs[:bins])
        used = used[used * width % _SIGN < _INFINITY]
        counts, first_bits = outputs[used], used * width % _SIGN
        near, far = _value_of(first_bits), _value_of(first_bits + width)
        means = near + (far - near) * (outputs[bins + used] / counts / width)
        sign = np.where(used * width < _SIGN, 1, -1)
        lows, highs = np.minimum(sign * near, sign * far), np.maximum(sign * near, sign * far)
        order, infinite = np.argsort(lows), int(outputs[_INFINITY // width])
        return Histogram(
            counts[order], lows[order], highs[order], (sign * means)[order], infinite, record.origin, record.scale
        )

    def without_zeros(self, zeros: int) -> "Histogram":
        """The same, less so many values of 0."""
        if not zeros:
            return self
        counts = np.concatenate([self.counts[:1] - zeros, self.counts[1:]])
        kept = {name: getattr(self, name)[counts > 0] for name in ("lows", "highs", "means")}
        return replace(self, counts=counts[counts > 0], **kept)

    @cached_property
    def count(self) -> int:
        return int(self.counts.sum()) + self.infinite

    # The moments are those of the finite values.

    @cached_property
    def _centre(self) -> float:
        return float(np.average(self.means, weights=self.counts))

    def _moment(self, power: int) -> float:
        """About the mean. Within a bin, a uniform spread has a third of the largest variance that its mean allows."""
        within = (self.means - self.lows) * (self.highs - self.means) / 3 * (1 - 1 / self.counts)
        gaps = self.means - self._centre
        terms = gaps**power + math.comb(power, 2) * gaps ** (power - 2) * within
        return float(np.average(terms, weights=self.counts))

    @property
    def mean(self) -> float:
        return self._time(self._centre)

    @property
    def variance(self) -> float:
        return self._moment(2) * self.count / (self.count - 1) / self.scale / self.scale

    @property
    def longest(self) -> float:
        """A bound on the largest finite time."""
        return self._time(float(self.highs[-1]))

    def mean_interval(self, confidence: float) -> Interval:
        """Student's interval."""
        half = self._student(confidence) * math.sqrt(self._moment(2) / (self.count - 1)) + _ROUNDING * abs(self._centre)
        return self._time(self._centre - half), self._time(self._centre + half)

    def variance_interval(self, confidence: float) -> Interval:
        """On the log scale, with the sample's own kurtosis: lifetimes are far from normal."""
        n, second = self.count, self._moment(2)
        kurtosis = max(self._moment(4) / second**2, 1.0) if second else 1.0
        half = min(self._student(confidence) * math.sqrt((kurtosis - (n - 3) / (n - 1)) / n), _LARGEST_LOG)
        half += 2 * _ROUNDING
        return self.variance * math.exp(-half), self.variance * math.exp(half)

    def _student(self, confidence: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(self.count - 1, (1 + confidence) / 2))

    def is_too_skewed(self, power: int) -> bool:
        """Whether the mean (power 1) or the variance (2) rests on too few long lives for its interval to hold."""
        terms = (self.means - self._centre) ** power
        terms = terms - np.average(terms, weights=self.counts)
        terms /= np.abs(terms).max() or 1.0
        second, third = (float(np.average(terms**k, weights=self.counts)) for k in (2, 3))
        return _COUNT_PER_SQUARED_SKEWNESS * third**2 > self.count * second**3

    def _time(self, value: float) -> float:
        return max(self.origin + value / self.scale, 0.0)

    def quantile(self, share: float) -> float:
        return self._ranked(max(share * self.count, _FIRST_RANK), 0)

    def quantile_interval(self, share: float, confidence: float) -> Interval:
        """Between two order statistics, which holds for any distribution."""
        ranks = range(self.count + 1)
        # The counts of times below the quantile that a binomial test at this confidence would accept.
        fewest = bisect_left(ranks, True, key=lambda x: binomial_interval(x, self.count, confidence)[1] >= share)
        too_many = bisect_left(ranks, True, key=lambda x: binomial_interval(x, self.count, confidence)[0] > share)
        return self._ranked(fewest - 0.5, -1) if fewest else 0.0, self._ranked(too_many - 0.5, 1)

    def _ranked(self, rank: float, side: int) -> float:
        """The time with so many below it: an estimate (side 0), or a bound from below (-1) or above (1)."""
        passed = np.cumsum(self.counts)
        if not len(passed) or rank > passed[-1]:
            return math.inf
        place = int(np.searchsorted(passed, rank))
        low, high, mean = self.lows[place], self.highs[place], self.means[place]
        if mean == low == 0:  # the bin holds nothing but 0
            return self._time(0.0)
        # A straight line across the bin is as good as the density is the same in the bins beside it.
        inside, roughness = 1 - (passed[place] - rank) / self.counts[place], self._roughness(place)
        if side == 0 and roughness == 1:
            return self._time(float(mean))
        value = float(low + (high - low) * np.clip(inside + side * roughness, 0, 1))
        return self._time(value + side * _ROUNDING * abs(value))

    def _roughness(self, place: int) -> float:
        near = slice(max(place - 1, 0), place + 2)
        if len(self.counts[near]) < 3 or (self.lows[near][1:] != self.highs[near][:-1]).any():
            return 1.0
        densities = self.counts[near] / (self.highs[near] - self.lows[near])
        return min(float(np.abs(densities / densities[1] - 1).max()), 1.0)

    def beyond(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time, how many of the sample last longer, and the sum of what is left of their lives."""
        values = (times - self.origin) * self.scale
        # The values of a bin are taken as spread evenly over the widest range that is centred on their mean.
        reach = np.minimum(self.means - self.lows, self.highs - self.means)
        lows, highs = self.means - reach, self.means + reach
        counts, sums = np.zeros((2, len(values)))
        for i, value in enumerate(values):
            cut = np.clip(value, lows, highs)
            later = np.where(value < lows, 1.0, (highs - cut) / np.where(reach > 0, 2 * reach, 1)) * self.counts
            counts[i], sums[i] = later.sum(), later @ ((cut + highs) / 2 - value)
        return counts + self.infinite, sums / self.scale
