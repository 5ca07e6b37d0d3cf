"""A model's unreliability with some of its parts changed.

Where a recurring common cause ties components together, no single source stands for one of them. So `importance` and
`cuts` solve a changed model in its place.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from stochastic.compiler.wiring import Wiring
from stochastic.markov import static_form
from stochastic.model.distributions import Exponential
from stochastic.model.laws import Fixed, Law
from stochastic.model.markov import Markov
from stochastic.model.repair import Mended, Repaired, Tested
from stochastic.model.system import Model
from stochastic.solver.deadline import Deadline
from stochastic.solver.solve import Solver

_NEVER = Exponential(1e-100)  # a life that doesn't end


def unreliability(model: Model, time: float, level: int, deadline: Deadline) -> float:
    wiring = Wiring(static_form(model, deadline))
    solver = Solver(wiring.logic, [wiring.below(level)], deadline)
    return solver.probabilities(wiring.probabilities([time]), deadline)[0].item()


def sound(law: Law) -> Law:
    """The law of a like component that never fails by itself."""
    if isinstance(law, Markov):
        return Markov(tuple(map(tuple, np.triu(law.rates).tolist())), _held(law, law.top).states)
    return replace(law, life=_NEVER) if isinstance(law, Repaired | Tested) else _held(law, law.top)


def _held(law: Law, state: int) -> Fixed:
    return Fixed(tuple(float(j == state) for j in range(law.top + 1)))


def with_states(model: Model, states: Mapping[str, int | None]) -> Model:
    """These copies and common causes are held in a state. With None they never fail by themselves, but a strike still
    fails them, and they are then mended as before."""

    def changed(name: str, law: Law) -> Law:
        return sound(law) if (state := states[name]) is None else _held(law, state)

    components = [
        replace(entry, name=copy, count=None, law=changed(copy, entry.law) if copy in states else entry.law)
        for entry in model.components
        for copy in entry.copies
    ]
    # What was mended and is now held in a state would never come back after a strike, so it is spared.
    spared = {x.name for x in components if isinstance(model.laws[x.name], Mended) and isinstance(x.law, Fixed)}
    causes = [
        replace(cause, law=changed(cause.name, cause.law), recurs=False)
        if cause.name in states
        else replace(cause, members=tuple(x for x in cause.members if not (cause.recurs and x in spared)))
        for cause in model.common_causes
    ]
    return replace(model, components=tuple(components), common_causes=tuple(x for x in causes if x.members))
