"""The exact survival function of a static system, and the means and percentiles that follow from it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stochastic.analysis.lifetime.structure import CELLS
from stochastic.compiler.wiring import Wiring
from stochastic.errors import InputError
from stochastic.model import moments
from stochastic.model.distributions import Tails
from stochastic.model.system import Model
from stochastic.solver.deadline import Deadline, Unsolved
from stochastic.solver.solve import Solver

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
        return solve(self.solver, self.wiring.probabilities, times, self.model, self.deadline)

    def means_and_variance(self, column: int) -> tuple[list[float], float]:
        """The mean life at every level, and the variance at one."""
        means, variance = moments.means_and_variance(self.tails, column, smallest_trusted(self.model))
        return [_settled(mean) for mean in means], variance

    def residual_mean(self, column: int, at: float) -> float:
        return mean_given(lambda x: self.tails(at + x)[1][:, [column]], self.model, at, "works")

    def never_fails(self, column: int) -> float:
        """The probability that the system keeps a level for ever: its survival, if that has stopped falling."""
        before, last = self.tails(moments.GRID[-2:])[1][:, column]
        return float(last) if last > (1 - 1e-9) * before else 0.0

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
    """Convolved probabilities lose digits far out in their tails, the others only as they underflow."""
    return 1e-100 if any(entry.law.top > 1 for entry in model.components) else moments.SMALLEST


def solve(
    solver: Solver,
    probabilities: Callable[[np.ndarray], list[np.ndarray]],
    times: np.ndarray,
    model: Model,
    deadline: Deadline,
) -> Tails:
    """P(false) and P(true) of the solver's literals, as [time, literal]. Many times are solved in parts."""
    width = sum(entry.law.top + 1 for entry in model.components)
    parts = np.array_split(times, min(math.ceil(len(times) * width / CELLS), len(times)))
    solved = [solver.probabilities(probabilities(part), deadline) for part in parts]
    return np.concatenate([false for _, false in solved]), np.concatenate([true for true, _ in solved])


def require_likely(chance: float, model: Model, at: float, condition: str) -> None:
    if not chance > max(smallest_trusted(model), 1e-200):
        size = f"only {chance:.0e}, too small to condition on" if chance else "0, or too small for a double"
        raise InputError(
            f"{model.where}: the probability that the system {condition} at time {at:g} is {size}; give an earlier --at"
        )


def mean_given(survival: moments.Curves, model: Model, at: float, condition: str) -> float:
    """The mean residual life, from the probability that the condition holds and the system lasts x longer."""
    chance = survival(np.zeros(1))[0, 0]
    require_likely(chance, model, at, condition)
    smallest = max(smallest_trusted(model), 1e-305 / chance)
    return _settled(moments.mean(lambda x: survival(x) / chance, smallest))


def _settled(mean: float) -> float:
    if math.isnan(mean):
        raise Unsolved("the lifetime's tail is too heavy to integrate in double precision")
    return mean
