"""How heavy the tail of a system's life is. A survival that ends as t^-index has the moments below its index.

An index of 0 means that the life may never end, and an infinite one that the tail is lighter than any power.
"""

import math
from collections.abc import Sequence

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.gates.signals import Signals
from stochastic.core.logic import FALSE
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.solver.solve import Solver
from stochastic.reliability.analysis.lifetime.exact import smallest_trusted
from stochastic.reliability.analysis.lifetime.structure import Structure, parts_that_matter
from stochastic.reliability.analysis.over_time import tails_at
from stochastic.reliability.laws import moments
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Exponential, Gamma, Normal, Uniform
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.laws.stages import Stages, stays
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_LIGHT = 1 / 5  # a heaviness below this changes none of the four moments that are asked about
_LEAST_INDEX = 1e-9  # stands for 0, so that a heaviness stays finite
_SECONDS = 60  # for the solver, where only it can tell whether there is a mean or a variance
_SECONDS_TO_REFINE = 3  # where both are known to be finite


def _heaviness(law: Law, trusted: float) -> np.ndarray:
    """1 / index of the time at which the state falls to each j. A sum has the tail of its heaviest stay."""
    if isinstance(law, Fixed):
        return np.array([math.inf if any(law.states[j + 1 :]) else 0.0 for j in range(law.top)])
    own = np.zeros(law.top)
    for i, stay in enumerate(stays(law) if isinstance(law, Life | Stages) else ()):
        if not isinstance(stay, Exponential | Gamma | Normal | Uniform):
            own[i] = 1 / max(moments.tail_of(stay.tails(moments.GRID)[1], trusted).index, _LEAST_INDEX)
    return np.maximum.accumulate(own)[::-1]


def heaviest_index(model: Model) -> float:
    """The least index among the lives that can affect the system."""
    laws = {part.law for part in parts_that_matter(model) if not isinstance(part.law, Fixed)}
    laws = {Life(law.life) if isinstance(law, Repaired | Tested) else law for law in laws}
    trusted = smallest_trusted(model)
    heaviest = max((float(_heaviness(law, trusted).max()) for law in laws), default=0.0)
    return 1 / heaviest if heaviest else math.inf


def tail_indices(model: Model, levels: Sequence[int]) -> list[float]:
    """The index at each level of a static system, which may be too hard to solve as a whole.

    An index above 4 may be only a bound, and so may one above 2 where the system is hard.
    """
    trusted, structure = smallest_trusted(model), Structure(model, levels)
    heaviness = {law: _heaviness(law, trusted) for law in set(structure.laws)}
    # Several components outlast a time no more often than the frailest of them does.
    with np.errstate(divide="ignore"):
        bounds = (1 / structure.lifetimes([heaviness[law][:, None] for law in structure.laws])[:, 0]).tolist()
    least = min((bound for bound in bounds if bound > 0), default=math.inf)
    if moments.has_moment(least, 4):
        return bounds
    wiring, is_enough = Wiring(model), moments.has_moment(least, 2)

    def leaf(copy: str, level: int) -> int:
        return FALSE if heaviness[model.laws[copy]][level - 1] < _LIGHT else wiring.at_least(copy, level)

    signals = Signals(wiring.logic, model.gates, model.tops, leaf)
    deadline = Deadline(_SECONDS_TO_REFINE if is_enough else _SECONDS)
    try:
        solver = Solver(wiring.logic, [signals.at_least(model.system, level) for level in levels], deadline)
        survival = tails_at(solver, wiring, moments.GRID, deadline)[1]
    except Unsolved as error:
        if is_enough:
            return bounds
        raise LimitError(
            f"the components' tails are so heavy that the lifetime may have no mean or variance, which no "
            f"sample can tell, and there is {error}; use `run` for the reliability at given times"
        ) from None
    solved = [moments.tail_of(values, trusted).index for values in survival.T]
    return [index if bound > 0 else 0.0 for index, bound in zip(solved, bounds, strict=True)]
