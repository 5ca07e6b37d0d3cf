"""Standard laws of z, the logarithm of a life after it has been shifted and stretched."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stochastic.reliability.analysis.lifetime.exact import Survival

# A system's life is tabulated between these logs of time over its mean, as far as both of its tails stay above the
# smallest probability that is computed accurately.
_FIRST_LOG_TIME, _LAST_LOG_TIME = -20.0, 6.0
_SMALLEST = 1e-90
_POINTS = 600  # of the table; the rate then agrees with closed forms to about eight digits
_LARGEST_LOG_HAZARD = 300  # keeps sums finite while a root is bracketed


class Hazards(NamedTuple):
    cumulative: np.ndarray  # -log P(Z > z)
    log_rate: np.ndarray  # the log of its derivative
    log_rate_slope: np.ndarray  # the derivative of that


StandardLaw = Callable[[np.ndarray], Hazards]


def extreme_value(z: np.ndarray) -> Hazards:
    """The log of a Weibull life."""
    z = np.minimum(z, _LARGEST_LOG_HAZARD)
    return Hazards(np.exp(z), z, np.ones_like(z))


def normal(z: np.ndarray) -> Hazards:
    from scipy.special import erfcx, log_ndtr

    cumulative = -log_ndtr(-z)
    # In the upper tail the density and the survival both vanish, and erfcx is their quotient.
    upper = -np.log(erfcx(np.maximum(z, 0) / math.sqrt(2)) / 2)
    log_rate = np.where(z > 0, upper, cumulative - z**2 / 2) - math.log(2 * math.pi) / 2
    return Hazards(cumulative, log_rate, np.exp(log_rate) - z)


class SystemLaw:
    """The log of a system's life when all its rates are 1.

    The solver gives only the survival S. So g = log(-log S) is tabulated against z and differentiated as a spline.
    That curve is smooth, and straight at both ends, so outside the table it goes straight on.
    """

    def __init__(self, life: Survival, mean: float) -> None:
        from scipy.interpolate import PPoly, make_interp_spline

        coarse, _ = _log_hazards(life, math.log(mean) + _FIRST_LOG_TIME, math.log(mean) + _LAST_LOG_TIME)
        self._grid, log_hazards = _log_hazards(life, coarse[0], coarse[-1])
        self._spline = PPoly.from_spline(make_interp_spline(self._grid, log_hazards, k=5))  # quicker to evaluate

    def __call__(self, z: np.ndarray) -> Hazards:
        inside = np.clip(z, self._grid[0], self._grid[-1])
        slope = self._spline(inside, 1)
        bend = np.where(inside == z, self._spline(inside, 2), 0)
        g = np.minimum(self._spline(inside) + slope * (z - inside), _LARGEST_LOG_HAZARD)
        return Hazards(np.exp(g), g + np.log(slope), slope + bend / slope)


def _log_hazards(life: Survival, first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """Even logs of time between these two, as far as they can be trusted, and log(-log S) at each."""
    grid = np.linspace(first, last, _POINTS)
    failed, working = (tail[:, 0] for tail in life.tails(np.exp(grid)))
    trusted = np.minimum(failed, working) > _SMALLEST
    failed, working = failed[trusted], working[trusted]
    hazards = np.where(failed < 0.5, -np.log1p(-np.minimum(failed, 0.5)), -np.log(working))
    return grid[trusted], np.log(hazards)
