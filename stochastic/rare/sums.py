"""What weighted samples add up to, and the interval that follows."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

TAIL = 32  # how many of the largest weights are kept
MAX_TAIL_INDEX = 0.9
UNEVEN = 0.01  # effective samples for each failure


@dataclass(frozen=True)
class Sums:
    """Over the first `length` samples. Weights are in units of the largest, exp(log_unit)."""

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
        return Sums(
            log_unit,
            self.length + length,
            self.failures + len(weights),
            self.total * shrink + float(weights.sum()),
            self.squares * shrink**2 + float(np.square(weights).sum()),
            tuple(np.sort(np.append(np.multiply(self.largest, shrink), weights))[::-1][:TAIL].tolist()),
        )

    @property
    def mean(self) -> float:
        return self.total / self.length

    @property
    def effective_size(self) -> float:
        """Kish's: how many failures of equal weight would be as informative."""
        return self.total**2 / self.squares if self.squares else 0.0

    @property
    def tail_share(self) -> float:
        return sum(self.largest) / self.total

    def unseen_tail(self) -> float:
        """The weight to expect beyond the largest seen: that one again, or more if the tail is heavy.

        For a Pareto tail of index k (Hill's estimate) it is the largest times k / (1 - k). Very uneven
        weights are a sign of failures that the mixture hardly reaches, and then the whole tail counts.
        """
        logs = np.log(np.maximum(self.largest, 1e-300))
        index = min(float(np.mean(logs - logs[-1])), MAX_TAIL_INDEX)
        unseen = self.largest[0] * max(1.0, index / (1 - index))
        return max(unseen, sum(self.largest)) if self.effective_size < UNEVEN * self.failures else unseen

    def interval(self, confidence: float, relative_variance: float = 0.0) -> tuple[float, float]:
        """Fay and Feuer's gamma interval for a sum of weights. Its upper end allows for unseen ones.

        A run may be lucky and meet no great weight, so that end also heeds a variance known from elsewhere.
        """
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        variance = max(self.squares - self.total * self.mean, self.squares / self.failures)
        unseen = self.unseen_tail()
        low = _gamma_quantile(self.total, variance, -z)
        high = _gamma_quantile(
            self.total + unseen, max(variance + unseen**2, relative_variance * self.total * self.mean), z
        )
        return low / self.length, high / self.length


def _gamma_quantile(mean: float, variance: float, z: float) -> float:
    """Wilson and Hilferty's form, at the normal quantile z."""
    ninth = variance / mean**2 / 9
    return mean * max(0.0, 1 - ninth + z * math.sqrt(ninth)) ** 3
