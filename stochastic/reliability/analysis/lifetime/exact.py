"""The exact survival function of a static system, and the means and percentiles that follow from it."""

import math
from collections.abc import Sequence

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.over_time import tails_at
from stochastic.reliability.laws import moments, quadrature
from stochastic.reliability.laws.distributions import Tails
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_STOPPED = 1e-9  # a survival that loses a smaller share over the last ten decades of time has stopped falling
_SMALLEST_CONVOLVED = 1e-100  # further out in its tail, a convolved probability has lost its digits
_RAREST_CONDITION = 1e-200  # it leaves 100 digits in which to follow the survival after it
_UNDERFLOW = 1e-305
_AREA_TOLERANCE = 1e-9  # of the quadrature's own error estimate, between two ages
_PERCENTILE_STEPS = 64  # doubles between which a percentile is left: 14 digits


class Survival:
    """Raises Unsolved once past the deadline or the solver's memory."""

    def __init__(self, model: Model, levels: Sequence[int], deadline: Deadline) -> None:
        self.model, self.deadline = model, deadline
        self.wiring = Wiring(model)
        literals = [self.wiring.at_least(model.system, level) for level in levels]
        self.solver = Solver(self.wiring.logic, literals, deadline)

    def tails(self, times: np.ndarray) -> Tails:
        """P(below the level) and P(at or above it), as [time, level]."""
        return tails_at(self.solver, self.wiring, times, self.deadline)

    def means_and_variance(self, column: int) -> tuple[list[float], float]:
        """The mean life at every level, and the variance at one."""
        means, variance = moments.means_and_variance(self.tails, column, smallest_trusted(self.model))
        return [_settled(mean) for mean in means], variance

    def residual_means(self, column: int, ages: Sequence[float] | np.ndarray) -> np.ndarray:
        """The area under the survival beyond the last age, and those between the ages, are added up backwards."""
        if not len(ages):
            return np.zeros(0)
        first, last = min(ages), max(ages)
        edges = np.union1d(ages, moments.GRID[(first < moments.GRID) & (last > moments.GRID)])
        places = np.searchsorted(edges, ages)
        alive = self.tails(edges)[1][places, column]
        for chance, age in zip(alive.tolist(), ages, strict=True):
            require_likely(chance, self.model, age, "works")
        beyond = alive.min() * mean_given(lambda x: self.tails(last + x)[1][:, [column]], self.model, last, "works")

        def onward(areas: np.ndarray) -> np.ndarray:
            return np.cumsum([beyond, *areas[::-1]])[::-1]

        areas = quadrature.areas(lambda x: self.tails(x)[1][:, column], edges, lambda a: _AREA_TOLERANCE * onward(a))
        return onward(areas)[places] / alive

    def never_fails(self, column: int) -> float:
        """The probability that the system keeps a level for ever: its survival, if that has stopped falling."""
        before, last = self.tails(moments.GRID[-2:])[1][:, column]
        return float(last) if last > (1 - _STOPPED) * before else 0.0

    def times_when(self, column: int, failed: np.ndarray, working: np.ndarray) -> np.ndarray:
        """The first times by which given shares have failed. `working` has their complements, for the digits."""

        def has_passed(times: np.ndarray) -> np.ndarray:
            below, above = (tail[:, column] for tail in self.tails(times))
            return np.where(failed < 0.5, below >= failed, above <= working)

        # Positive doubles order as their bits do, so bisecting those suits every scale.
        low, high = (np.full(len(failed), end).view(np.int64) for end in moments.GRID[[0, -1]])
        at_start, ever = has_passed(np.zeros(len(failed))), has_passed(high.view(float))
        while (high - low).max() > _PERCENTILE_STEPS:
            middle = low + (high - low) // 2
            passed = has_passed(middle.view(float))
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return np.where(at_start, 0.0, np.where(ever, high.view(float), math.inf))


def smallest_trusted(model: Model) -> float:
    """The least probability of the model's that still has its digits."""
    return _SMALLEST_CONVOLVED if any(entry.law.top > 1 for entry in model.components) else moments.SMALLEST


def require_likely(chance: float, model: Model, at: float, condition: str) -> None:
    if not chance > max(smallest_trusted(model), _RAREST_CONDITION):
        size = f"only {chance:.0e}, too small to condition on" if chance else "0, or too small for a double"
        raise InputError(
            f"{model.where}: the probability that the system {condition} at time {at:g} is {size}; give an earlier --at"
        )


def mean_given(survival: moments.Curves, model: Model, at: float, condition: str) -> float:
    """The mean residual life, from the probability that the condition holds and the system lasts x longer."""
    chance = survival(np.zeros(1))[0, 0]
    require_likely(chance, model, at, condition)
    smallest = max(smallest_trusted(model), _UNDERFLOW / chance)
    return _settled(moments.mean(lambda x: survival(x) / chance, smallest))


def _settled(mean: float) -> float:
    if math.isnan(mean):
        raise Unsolved("the lifetime's tail is too heavy to integrate in double precision")
    return mean
