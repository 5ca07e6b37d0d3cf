"""Any continuous SciPy distribution, with the far upper tail mended where its formula gives out.

For many families SciPy finds P(T > t) as 1 - cdf, which is all rounding error below 1e-16. A mean life needs that
tail, so there it comes from integrating the density instead.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from time import process_time
from typing import Any

import numpy as np
from scipy import stats

from stochastic.core.errors import InputError
from stochastic.core.progress import check_time
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.duration import Distribution, Tails

_FEW_TIMES = 64
_SLOW_CALL = 0.02  # seconds for that many; a formula takes a hundredth of this
_LARGEST_LOG = 690.0  # of a time; exp(690) is close to the largest double
_TAIL_EDGES = np.array([0, 1e-3, 0.03, 1, 8, 64, 1500])  # in the log of a ratio of times


@contextmanager
def _quietly() -> Iterator[None]:
    """SciPy warns of overflow and slow convergence far out in tails, where we look on purpose."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


@dataclass(frozen=True)
class FromScipy(Distribution):
    name: str
    key: tuple[float, ...]  # equal for equal distributions
    frozen: Any = field(compare=False, repr=False)

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.frozen.support()
        return max(float(low), 0.0), max(float(high), 0.0)

    def _tails(self, times: np.ndarray) -> Tails:
        """Some laws take an integral at each time, and a call can't be stopped. Those get a few times a call."""
        if times.size <= _FEW_TIMES or not self._is_slow:
            return self._tails_at_once(times)
        parts = []
        for part in np.array_split(times.ravel(), times.size // _FEW_TIMES):
            check_time()
            parts.append(self._tails_at_once(part))
        below, above = np.hstack(parts).reshape(2, *times.shape)
        return below, above

    @cached_property
    def _is_slow(self) -> bool:
        with _quietly():
            times, began = np.full(_FEW_TIMES, self._landmarks[0]), process_time()
            self.frozen.cdf(times)
        return process_time() - began > _SLOW_CALL

    def _tails_at_once(self, times: np.ndarray) -> Tails:
        below, above = np.empty((2, *times.shape))
        with _quietly():
            median, late = self._landmarks
            early, far = times < median, times > late
            middle = ~early & ~far
            below[early] = self.frozen.cdf(times[early])
            above[middle] = self.frozen.sf(times[middle])
            if far.any():
                above[far] = self._far_tail(times[far])
            small = np.where(early, below, above)  # the smaller tail, so at most about 1/2
            broken = ~((small > -1e-9) & (small < 0.51))
            if broken.any():
                # Some formulas overflow at extreme times, where the answer is plain.
                first, last = self.frozen.ppf([1e-12, 1 - 1e-12])
                unknown = broken & ~((times < first) | (times > last))
                if unknown.any():
                    raise InputError(
                        f"SciPy gives no probability for '{self.name}' at time {times[unknown][0]:g}; "
                        "check its parameters"
                    )
        small = np.where(broken, 0.0, np.maximum(small, 0))
        return np.where(early, small, 1 - small), np.where(early, 1 - small, small)

    @cached_property
    def _landmarks(self) -> tuple[float, float]:
        """The median, and the time past which 1 - cdf would keep fewer than 12 digits."""
        median, late = self.frozen.ppf([0.5, 1 - 1e-4])
        return median, max(late, 0)

    def _far_tail(self, times: np.ndarray) -> np.ndarray:
        if self._sound_until is None:
            return self._integrated_density(times)
        # A cdf that SciPy finds by quadrature misses the whole mass once the time is large enough.
        above = self.frozen.sf(times)
        return np.where((times > self._sound_until) & ~(above < 1e-19), 0.0, above)

    @cached_property
    def _sound_until(self) -> float | None:
        """The time up to which SciPy's own `sf` can be trusted, or None if it can't be, as for `fisk`.

        The test is whether `sf` is still of the right size where the density puts the tail at about 1e-25.
        """
        if self.support[1] < math.inf or self._landmarks[1] == 0:
            return math.inf
        last = self._last_log_time(lambda z: self._log_mass(z) > math.log(1e-25))
        is_beyond_doubles = last > _LARGEST_LOG - 1
        return math.exp(last) if is_beyond_doubles or 1e-35 < self.frozen.sf(math.exp(last)) < 1e-20 else None

    def _log_mass(self, log_time: np.ndarray | float) -> np.ndarray:
        """The log of the density of log T."""
        return self.frozen.logpdf(np.exp(log_time)) + log_time

    def _last_log_time(self, holds: Callable[[float], object]) -> float:
        """The logarithm of the last time at which a condition holds, by bisection over the far tail."""
        low, high = math.log(self._landmarks[1]), _LARGEST_LOG
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if holds(middle) else (low, middle)
        return low

    @cached_property
    def _power_law(self) -> tuple[float, float, float]:
        """Continues the tail as t^-index from where the density is about to underflow.

        Gives the logarithm of that time, the probability beyond it, and the index.
        """
        last = self._last_log_time(lambda z: self._log_mass(z) - z > -600)
        here, beyond = self._log_mass(np.array([last, last + 0.5]))
        index = 2 * (here - beyond)
        return (last, math.exp(here) / index, index) if 0 < index < math.inf else (last, 0.0, 1.0)

    def _integrated_density(self, times: np.ndarray) -> np.ndarray:
        """P(T > t) as the integral of the density of log T, plus the power law's share beyond that."""

        def density(log_times: np.ndarray) -> np.ndarray:
            return np.nan_to_num(np.exp(self._log_mass(log_times)), posinf=0)

        last, rest, index = self._power_law
        edges = np.minimum(np.log(times)[:, None] + _TAIL_EDGES, last)
        near = quadrature.integrate(quadrature.plain_rule(density), edges, lambda total: 1e-10 * total + 1e-300)
        return near + rest * np.exp(-index * np.maximum(np.log(times) - last, 0))

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self.frozen.ppf(p)


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def wrap(frozen: Any) -> FromScipy:
    if isinstance(frozen, stats.rv_continuous) and not frozen.shapes:
        frozen = frozen()
    family: Any = getattr(frozen, "dist", None)
    if not isinstance(family, stats.rv_continuous):
        raise InputError(
            "expected a continuous SciPy distribution with its parameters, such as "
            f"scipy.stats.fisk(c=3, scale=10), not {type(frozen).__name__}"
        )
    name = f"scipy.{family.name}"
    keys = (*shape_names(family), "loc", "scale")
    values = {"loc": 0, "scale": 1} | dict(zip(keys, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(value) for value in values.values()):
        raise InputError(f"the parameters of '{name}' must be single numbers, not arrays")
    values = {key: float(values[key]) for key in keys}
    with _quietly():
        valid = not np.isnan(frozen.support()).any() and not np.isnan(list(values.values())).any()
    if not valid:
        given = ", ".join(f"{key}={value:g}" for key, value in values.items())
        raise InputError(f"'{name}' is not defined for {given}; see its page in SciPy's manual")
    if type(getattr(stats, family.name, None)) is type(family):
        return FromScipy(name, tuple(values.values()), frozen)
    # A histogram or a user's own class holds data that its parameters don't show.
    with _quietly():
        quantiles = frozen.ppf(np.linspace(0.001, 0.999, 199))
    return FromScipy(name, (*values.values(), *quantiles.tolist()), frozen)
