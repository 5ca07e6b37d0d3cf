"""Exact importance of recurring common causes, and of the components that they tie together."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stochastic.analysis.importance.dynamic import share
from stochastic.analysis.importance.result import Measures
from stochastic.analysis.method import quotient
from stochastic.analysis.what_if import unreliability, with_states
from stochastic.gates.base import Context, Gate, Rule
from stochastic.model.system import Model
from stochastic.progress import report_progress
from stochastic.solver.deadline import Deadline

DEFINITIONS = (
    "Under a recurring common cause, Q0 is the unreliability with a member never failing by itself, and its "
    "probability and diagnosis are of being down for any cause. The cause's own Q1 has all its members down. A strike "
    "takes no time, so the cause has no probability and no diagnosis."
)
_SYMMETRIC = ("series", "parallel", "k_out_of_n", "sum")  # the order of their inputs makes no difference


@dataclass(frozen=True, slots=True)
class _Either(Gate):
    """Works while the first input is at the level, or the second is above state 0."""

    level: int = 1

    type = "either"

    def top(self, tops: Sequence[int]) -> int:
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.any_of((yield [(self.inputs[0], self.level), (self.inputs[1], 1)]))


def by_solving_again(
    model: Model, names: Sequence[str], fails: float, time: float, level: int, deadline: Deadline
) -> Iterator[tuple[str, Measures]]:
    known: dict[object, Measures] = {}
    for number, (name, role) in enumerate(zip(names, _roles(model, names), strict=True)):
        report_progress(f"importance of '{name}'", number / len(names))
        if role not in known:
            failed, perfect = (unreliability(with_states(model, {name: x}), time, level, deadline) for x in (0, None))
            down = together = math.nan
            if name in model.laws:
                either = _Either(f"{model.system}\0{name}", (model.system, name), level)
                gates, tops = (*model.gates, either), {**model.tops, either.name: 1}
                down = unreliability(replace(model, system=name), time, 1, deadline)
                together = unreliability(replace(model, gates=gates, tops=tops, system=either.name), time, 1, deadline)
            known[role] = Measures(
                probability=down,
                birnbaum=failed - perfect,
                criticality=share(fails - perfect, fails),
                diagnosis=share(together, fails),
                raw=quotient(failed, fails),
                rrw=quotient(fails, perfect),
            )
        yield name, known[role]


def _roles(model: Model, names: Sequence[str]) -> list[object]:
    """Equal for the copies of one entry that can change places, and so have the same measures."""
    places: dict[str, list[str]] = defaultdict(list)
    for gate in model.gates:
        for name in gate.inputs:
            places[name].append(gate.name if gate.type in _SYMMETRIC else name)
    for cause in model.common_causes:
        for name in cause.members:
            places[name].append(cause.name)
    is_plain = not model.is_dynamic and not model.copulas
    entries = {copy: entry.name for entry in model.components for copy in entry.copies if is_plain}
    return [(entries.get(name, name), name == model.system, *places[name]) for name in names]
