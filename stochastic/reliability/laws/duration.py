"""What every distribution of a duration can do. A negative duration counts as 0, so a duration may be exactly 0.

Probabilities come as both tails, P(T <= t) and P(T > t), so that neither is found by subtracting from 1.
"""

import math

import numpy as np

from stochastic.reliability.laws import moments

Tails = tuple[np.ndarray, np.ndarray]


class Distribution:
    """Subclasses are frozen dataclasses: hashable, and equal when their parameters are."""

    @property
    def support(self) -> tuple[float, float]:
        """The shortest and the longest possible duration."""
        return 0.0, math.inf

    @property
    def at_zero(self) -> float:
        """The probability of a duration of exactly 0."""
        return float(self.tails(np.zeros(1))[0][0])

    def typical(self) -> float:
        """A time scale: the median of the durations above 0, roughly, by bisection on its logarithm."""
        start, half = self.support[0], self.tails(np.zeros(1))[1][0] / 2
        low, high = -660.0, 660.0  # nearly the whole range of doubles
        for _ in range(12):
            middle = (low + high) / 2
            beyond = self.tails(np.array([start + math.exp(middle)]))[1][0] > half
            low, high = (middle, high) if beyond else (low, middle)
        return start + math.exp((low + high) / 2)

    def expectation(self) -> float:
        """The mean duration. It is infinite for too heavy a tail, and NaN for one that doubles can't follow."""
        start = self.support[0]
        return start + moments.mean(lambda elapsed: self.tails(start + elapsed)[1][:, None], moments.SMALLEST)

    def tails(self, times: np.ndarray) -> Tails:
        """P(T <= t) and P(T > t), each with relative accuracy."""
        with np.errstate(all="ignore"):
            return self._tails(np.maximum(np.asarray(times, dtype=float), 0.0))

    def quantile(self, p: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.maximum(self._quantile(p), 0.0)

    def _tails(self, times: np.ndarray) -> Tails:
        raise NotImplementedError

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        raise NotImplementedError
