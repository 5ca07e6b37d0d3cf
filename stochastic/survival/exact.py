"""The exact survival function of a system, and the means that follow from it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stochastic.compiler.circuit import Circuit
from stochastic.compiler.gates import Signals
from stochastic.compiler.logic import FALSE
from stochastic.errors import InputError
from stochastic.model.distributions import Tails
from stochastic.model.laws import Law, Life
from stochastic.model.stages import Stages
from stochastic.model.system import Model
from stochastic.solver.deadline import Deadline
from stochastic.solver.solve import Solver
from stochastic.survival import moments
from stochastic.survival.structure import CELLS, stays


class Survival:
    """Raises LimitError, with no place or remedy, once past the deadline or the solver's memory."""

    def __init__(self, model: Model, levels: Sequence[int], deadline: Deadline) -> None:
        self.model, self.deadline = model, deadline
        self.circuit = Circuit(model)
        literals = [self.circuit.at_least(model.system, level) for level in levels]
        self.solver = Solver(self.circuit.logic, literals, deadline)

    def tails(self, times: np.ndarray) -> Tails:
        """P(below the level) and P(at or above it), as [time, level]."""
        return solve(self.solver, self.circuit.probabilities, times, self.model, self.deadline)

    def means(self) -> np.ndarray:
        return moments.means(lambda times: self.tails(times)[1], smallest_trusted(self.model))

    def variance(self, column: int, mean: float) -> float:
        def tails(times: np.ndarray) -> Tails:
            below, above = self.tails(times)
            return below[:, [column]], above[:, [column]]

        return moments.variance(tails, mean, smallest_trusted(self.model))

    def residual_mean(self, column: int, at: float) -> float:
        return mean_given(lambda x: self.tails(at + x)[1][:, [column]], self.model, at, "works")


def smallest_trusted(model: Model) -> float:
    """Convolved probabilities lose digits far out in their tails, the others only as they underflow."""
    return 1e-100 if any(entry.law.top > 1 for entry in model.components) else 1e-280


def solve(
    solver: Solver,
    probabilities: Callable[[np.ndarray], list[np.ndarray]],
    times: np.ndarray,
    model: Model,
    deadline: Deadline,
) -> Tails:
    width = sum(entry.law.top + 1 for entry in model.components)
    parts = np.array_split(times, min(math.ceil(len(times) * width / CELLS), len(times)))
    solved = [solver.probabilities(probabilities(part), deadline) for part in parts]
    return np.concatenate([false for _, false in solved]), np.concatenate([true for true, _ in solved])


def require_likely(chance: float, model: Model, at: float, condition: str) -> None:
    if not chance > max(smallest_trusted(model), 1e-200):
        size = "0" if chance == 0 else f"only {chance:.0e}, too small to condition on"
        raise InputError(
            f"{model.where}: the probability that the system {condition} at time {at:g} is {size}; "
            "give an earlier --at"
        )


def mean_given(survival: moments.Curves, model: Model, at: float, condition: str) -> float:
    chance = survival(np.zeros(1))[0, 0]
    require_likely(chance, model, at, condition)
    smallest = max(smallest_trusted(model), 1e-305 / chance)
    return float(moments.means(lambda x: survival(x) / chance, smallest)[0])


def far_tails(model: Model, levels: Sequence[int], deadline: Deadline) -> list[moments.Tail]:
    """How the survival at each level ends, for a system that may be too hard to solve as a whole.

    A state whose own tail falls faster than t^-4 is taken as left at once: that changes no slower tail.
    """
    circuit, trusted = Circuit(model), smallest_trusted(model)
    heavy: dict[Law, int] = {}  # the highest state with a heavy tail; a sum has that of its heaviest stay
    for law in {law for law in model.laws.values() if isinstance(law, Life | Stages)}:
        ends = [moments.Tail(stay.tails(moments.GRID)[1], trusted) for stay in stays(law)]
        heavy[law] = next((law.top - i for i, end in enumerate(ends) if not end.has_moment(4)), 0)

    def leaf(copy: str, level: int) -> int:
        return circuit.at_least(copy, level) if level <= heavy[model.laws[copy]] else FALSE

    signals = Signals(circuit.logic, model.gates, model.tops, leaf)
    literals = [signals.at_least(model.system, level) for level in levels]
    if not any(literals):
        return [moments.Tail(np.zeros_like(moments.GRID), trusted)] * len(levels)
    solver = Solver(circuit.logic, literals, deadline)
    survival = solve(solver, circuit.probabilities, moments.GRID, model, deadline)[1]
    return [moments.Tail(values, trusted) for values in survival.T]
