"""A model's unreliability with some of its parts changed.

Where a recurring common cause ties components together, no single source stands for one of them. So `importance`,
`cuts` and `availability` solve a changed model in its place.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.laws.basic import Fixed, Law
from stochastic.reliability.laws.distributions import Exponential
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import Mended, Repaired, Tested
from stochastic.reliability.laws.strikes import states_given
from stochastic.reliability.markov import static_form
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_NEVER = Exponential(1e-100)  # a life that doesn't end
_SYMMETRIC = ("series", "parallel", "k_out_of_n", "sum")  # the order of equally weighted inputs makes no difference


def unreliability(model: Model, time: float, level: int, deadline: Deadline) -> float:
    """An infinite time stands for the long run, in which every law must have a limit."""
    wiring = Wiring(static_form(model, deadline))
    solver = Solver(wiring.logic, [wiring.below(level)], deadline)
    states = {law: states_given(law, np.array([time]), np.array([math.inf])) for law in wiring.laws}
    return solver.probabilities(wiring.joined(states), deadline)[0].item()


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


def interchangeable(model: Model, names: Iterable[str]) -> list[list[str]]:
    """The names in groups. Copies of one entry that can change places share a group."""
    places: dict[str, list[str]] = defaultdict(list)
    for gate in model.gates:
        for name in gate.inputs:
            places[name].append(gate.name if gate.type in _SYMMETRIC and not gate.order_matters() else name)
    for cause in model.common_causes:
        for name in cause.members:
            places[name].append(cause.name)
    is_plain = not replace(model, crews=()).is_dynamic and not model.copulas
    entries = {copy: entry.name for entry in model.components for copy in entry.copies if is_plain}
    # In a crew's list only neighbours can change places. A copy that a cause strikes joins the queue even if it is
    # sound, so its own place in the list matters.
    for crew in model.crews:
        for _, neighbours in groupby(crew.members, entries.get):
            names_in_a_row = list(neighbours)
            for name in names_in_a_row:
                places[name].append(name if name in model.struck_by else names_in_a_row[0])
    groups = defaultdict(list)
    for name in names:
        groups[entries.get(name, name), name == model.system, *places[name]].append(name)
    return list(groups.values())
