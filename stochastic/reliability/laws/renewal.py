"""The unavailability of a component at any age since a failure, for any life and any repair time.

It solves a renewal equation. Each duration is rounded to a lattice in a way that keeps its mean, which makes the
equation a quotient of power series, taken by the FFT. Ages of each scale get a lattice of their own. The error falls
with the square of the lattice's step, and the first repair, which is most of the answer, is exact.
"""

import math
from functools import lru_cache

import numpy as np

from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.convolution import tabulate
from stochastic.reliability.laws.distributions import Distribution

_STEPS = 2048  # of a lattice; with the ages in its upper three quarters, the error is near 1e-7
_PADDING = 4  # the FFT is so many times longer than the lattice
_ALIASING = 1e-12  # the share of the later terms that wraps round into the earlier ones
_FINEST = 1 / 64  # of a typical repair time: younger ages share one lattice

_table = lru_cache(maxsize=256)(tabulate)  # SciPy's own tails can be slow


def down_since_failure(life: Distribution, repair: Distribution, ages: np.ndarray) -> np.ndarray:
    scales = np.ceil(np.log(np.maximum(ages, _FINEST * _table(repair).axis.scale)) / math.log(4))
    down = repair.tails(ages)[1]
    for scale in np.unique(scales).tolist():
        down[scales == scale] += np.interp(ages[scales == scale], *_down_again(life, repair, 4.0**scale))
    return np.clip(down, 0, 1)


@lru_cache(maxsize=1024)
def _down_again(life: Distribution, repair: Distribution, until: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages up to `until`, and the probability of being in any repair but the first."""
    edges = until / (_STEPS - 1) * np.arange(_STEPS + 1)
    size = _PADDING * _STEPS
    damping = _ALIASING ** (np.arange(_STEPS) / size)
    one_less_z = -np.expm1((math.log(_ALIASING) - 2j * np.pi * np.arange(size // 2 + 1)) / size)
    # The series of P(duration > k steps), and that of P(duration = k steps).
    alive, in_repair = (np.fft.rfft(_survival(_table(each), edges) * damping, size) for each in (life, repair))
    fails, is_mended = 1 - one_less_z * alive, 1 - one_less_z * in_repair
    again = in_repair * is_mended * fails / (one_less_z * (in_repair + is_mended * alive))
    return (edges[:-1] + edges[1:]) / 2, np.fft.irfft(again)[:_STEPS] / damping


def _survival(duration: Distribution, edges: np.ndarray) -> np.ndarray:
    """The mean of P(duration > t) over each step."""
    areas = quadrature.areas(lambda t: duration.tails(t)[1], edges, lambda a: np.full(len(a), _ALIASING * a.sum()))
    return areas / edges[1]
