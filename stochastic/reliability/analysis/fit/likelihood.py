"""Maximum likelihood for times that are censored and left-truncated, with likelihood-ratio intervals.

Every fit says that z = shape * (log time - location) follows a standard law. A Weibull and a lognormal life
have both parameters free. One rate for all transitions only scales time, so its shape is 1 and its location is
-log rate. A failure adds its log hazard, and each system takes away the cumulative hazard from its entry to its time.
A system that an inspection found failed counts as a survivor until it last worked, and adds the log of the chance
that it then failed before it was found.
"""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from stochastic.core.results.result import Interval
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.fit.standard_laws import StandardLaw
from stochastic.reliability.field_data.failures import Failures

_SHORTEST = 1e-30  # of the longest time; a time of 0 is taken as this, which is as good as the limit
_FARTHEST_LOG_SHAPE = 12.0  # a shape that is further from the start than e to this counts as 0 or infinite
_FARTHEST_Z = 1e7  # and so does a location that moves z by more
_LEAST_HAZARD = 1e-280  # between two inspections; a smaller one has lost its digits


class Likelihood:
    def __init__(self, law: StandardLaw, data: Failures, deadline: Deadline) -> None:
        assert data.times is not None
        self._law, self._deadline = law, deadline
        failed, working = data.split_counts()
        systems, entries = failed + working, np.zeros(len(failed)) if data.entries is None else data.entries
        last_working = data.times if data.last_working is None else data.last_working
        ends = np.where(data.found_failed, last_working, data.times)  # until when each row is known to have worked
        exact, found = failed * ~data.found_failed, failed * data.found_failed
        used, late = (exact > 0) | (systems * ends > 0), systems * entries > 0
        times, place = np.unique(np.concatenate([ends[used], entries[late]]), return_inverse=True)
        self._log_times = np.log(np.maximum(times, times[-1] * _SHORTEST))
        self._failed = np.bincount(place, np.concatenate([exact[used], 0 * exact[late]]))
        self._leaving = np.bincount(place, np.concatenate([systems[used], -systems[late]]))
        self._found = _FoundFailed(law, ends[found > 0], data.times[found > 0], found[found > 0])
        # If one time suits every row, the likelihood grows with the shape for ever.
        self._has_spread = data.times[failed > 0].min(initial=math.inf) < times[-1]

    def value(self, location: float, shape: float = 1.0) -> float:
        """The log likelihood."""
        hazards = self._law(shape * (self._log_times - location))
        log_rates = hazards.log_rate + math.log(shape) - self._log_times
        found, _, _ = self._found.terms(location, shape)
        return float(self._failed @ log_rates - self._leaving @ hazards.cumulative) + found

    def best_location(self, shape: float = 1.0) -> float:
        last = float(self._log_times[-1])
        return last - _root_of_falling(lambda z: self._slopes(last - z / shape, shape)[0], _FARTHEST_Z) / shape

    def best(self) -> tuple[float, float] | None:
        """The location and the shape, or None where the likelihood has no peak."""
        if not self._has_spread:
            return None
        shape = _best_shape(lambda shape: self._slopes(self.best_location(shape), shape)[1], 1.0)
        location = self.best_location(shape) if 0 < shape < math.inf else math.nan
        return (location, shape) if math.isfinite(location) else None

    def location_interval(self, location: float, shape: float, confidence: float, is_shape_free: bool) -> Interval:
        def profile(step: float) -> float:
            moved = location + step / shape
            best = _best_shape(lambda other: self._slopes(moved, other)[1], shape) if is_shape_free else shape
            return self.value(moved, min(max(best, shape * _SHORTEST), shape / _SHORTEST))

        low, high = _ends(profile, confidence, _FARTHEST_Z)
        return location + low / shape, location + high / shape

    def shape_interval(self, shape: float, confidence: float) -> Interval:
        def profile(step: float) -> float:
            moved = shape * math.exp(step)
            return self.value(self.best_location(moved), moved)

        low, high = _ends(profile, confidence, _FARTHEST_LOG_SHAPE)
        return shape * math.exp(low), shape * math.exp(high)

    def location_without_failures(self, confidence: float) -> float:
        """The least location under which seeing no failure is not unlikely."""
        last, least = float(self._log_times[-1]), math.log((1 - confidence) / 2)
        return last - _root_of_falling(lambda z: self.value(last - z) - least, _FARTHEST_Z)

    def _slopes(self, location: float, shape: float) -> tuple[float, float]:
        """The log likelihood's derivatives by a shift of z, and by the log of the shape."""
        self._deadline.check()
        z = shape * (self._log_times - location)
        hazards = self._law(z)
        by_z = self._failed * hazards.log_rate_slope - self._leaving * np.exp(hazards.log_rate)
        _, found_by_z, found_by_shape = self._found.terms(location, shape)
        return float(by_z.sum()) + found_by_z, float(by_z @ z + self._failed.sum()) + found_by_shape


class _FoundFailed:
    """Systems that worked at one time and had failed by another. Each adds log(1 - exp(-the hazard between them))."""

    def __init__(self, law: StandardLaw, worked: np.ndarray, found: np.ndarray, counts: np.ndarray) -> None:
        pairs, place = np.unique(np.stack([worked, found]), axis=1, return_inverse=True)
        self._law, self._counts = law, np.bincount(place.ravel(), counts)
        self._signs = np.where(pairs > 0, [[-1], [1]], 0)  # there is no hazard up to time 0
        self._log_times = np.log(np.where(pairs > 0, pairs, pairs[1]))

    def terms(self, location: float, shape: float) -> tuple[float, float, float]:
        """Their part of the log likelihood, and its derivatives by a shift of z and by the log of the shape."""
        if not len(self._counts):
            return 0.0, 0.0, 0.0
        z = shape * (self._log_times - location)
        hazards = self._law(z)
        between = np.maximum((self._signs * hazards.cumulative).sum(axis=0), _LEAST_HAZARD)
        chance = -np.expm1(-between)
        by_z = self._signs * np.exp(hazards.log_rate - between) / chance
        terms = np.stack([np.log(chance), by_z.sum(axis=0), (by_z * z).sum(axis=0)])
        # Far in a tail, the chance is about the density at the later time, which keeps its digits.
        far = np.stack([hazards.log_rate[1], hazards.log_rate_slope[1], hazards.log_rate_slope[1] * z[1]])
        value, slope_by_z, slope_by_shape = np.where(between > _LEAST_HAZARD, terms, far) @ self._counts
        return float(value), float(slope_by_z), float(slope_by_shape)


def _best_shape(slope: Callable[[float], float], start: float) -> float:
    return start * math.exp(_root_of_falling(lambda step: slope(start * math.exp(step)), _FARTHEST_LOG_SHAPE))


def _ends(profile: Callable[[float], float], confidence: float, farthest: float) -> Interval:
    """How far below and above its peak at 0 a profile of the log likelihood stays within the chi-square's bound."""
    cutoff = profile(0.0) - NormalDist().inv_cdf((1 - confidence) / 2) ** 2 / 2
    below = _root_of_falling(lambda step: profile(-abs(step)) - cutoff, farthest)
    return -below, _root_of_falling(lambda step: profile(abs(step)) - cutoff, farthest)


def _root_of_falling(function: Callable[[float], float], farthest: float) -> float:
    """Where a falling function crosses 0, or an infinity if it doesn't by `farthest`. Doubling steps bracket it."""
    from scipy.optimize import brentq

    with np.errstate(all="ignore"):  # far out, the function may be undefined, which counts as not crossing
        near, far = 0.0, 0.1 if function(0.0) > 0 else -0.1
        while not function(far) * far <= 0:
            near, far = far, 2 * far
            if abs(far) > 2 * farthest:
                return math.inf * far
        return float(brentq(function, near, far, xtol=1e-13)) if function(near) * far >= 0 else near
