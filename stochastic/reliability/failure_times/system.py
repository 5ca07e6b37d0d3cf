"""A model as formulas for the failure time of each of its copies and gates.

Static gates come from their Boolean logic (switching.py). Spares, priority gates, dependencies and restrictions are
formulas without branches, so that many samples go through them side by side. docs/stream-definition.md lists them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from stochastic.core.errors import InputError, LimitError
from stochastic.core.gates.base import Gate
from stochastic.core.gates.dynamic import PriorityAnd, PriorityOr, Standby
from stochastic.core.gates.signals import Signals
from stochastic.core.limits import MAX_STATES
from stochastic.core.logic import Logic
from stochastic.reliability.failure_times import lives
from stochastic.reliability.failure_times.formulas import MARK, NEVER, ZERO, Graph
from stochastic.reliability.failure_times.same_instant import dependent_steps, releases
from stochastic.reliability.failure_times.standby import Standbys
from stochastic.reliability.failure_times.switching import Switching
from stochastic.reliability.failure_times.unrolling import without_variables
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.stages import Stages, drops, stays
from stochastic.reliability.model import causes
from stochastic.reliability.model.dynamics import USE_HISTORIES, require_independent_repair
from stochastic.reliability.model.system import Model, Restriction

_SINGLE_STEPS = 64  # more steps than this within one instant would shift single-precision times by over 1e-5
_UNTYING = 2.0**-44  # each source's times are longer by this share than the last one's: far below any table's error
_UNFAILED = "\0"  # before a gate's name: its own output, which a dependency hasn't failed. No user's name has it


class FailureTimes:
    """Builds a model's formulas as far as they are asked for, and `finished` makes them ready to assemble.

    Several models may share a `graph`; sources of one name then have the same random numbers.
    With `marked`, each source's own life is a node that `Variations` can replace.
    With `untied`, no two sources fail at one time by rounding, which single precision does about once in 1e7.
    With `kept`, a level and an age, every source outside a copula is drawn given that it is still at that level then.
    """

    def __init__(
        self,
        model: Model,
        graph: Graph | None = None,
        *,
        marked: bool = False,
        untied: bool = False,
        kept: tuple[int, float] | None = None,
    ) -> None:
        require_independent_repair(model, "a sample of failure times")
        self.model, self.graph = model, graph or Graph()
        self._marked, self._kept = marked, kept
        self._stretches: dict[str, float] | None = {} if untied else None
        self.graph.needs_double |= untied
        tested, recurring = causes.sorted_out(model)
        self._struck = {copy: (group, law) for group, law in causes.groups(model, recurring.values()) for copy in group}
        triggers = (each.trigger for each in model.dependencies)
        ordered = causes.under_dynamic_parts(model, triggers) if recurring else set()
        for copy, (_, joint) in self._struck.items():
            if joint.top >= MAX_STATES or copy in ordered:
                raise LimitError(
                    f"{model.where}: sampled failure times can't follow a recurring common cause over '{copy}', which "
                    f"is one of many members or is under a dynamic part; {USE_HISTORIES}"
                )
        self._laws = model.laws | {cause.name: cause.law for cause in model.common_causes} | tested
        self._dormancies = {copy: entry.dormancy for entry in model.components for copy in entry.copies}
        self._pairs = {copy: (pair, copula) for copula in model.copulas for pair in copula.pairs for copy in pair}
        self._causes: dict[str, list[str]] = {}
        for cause in model.common_causes:
            for member in () if cause.name in recurring else cause.members:
                self._causes.setdefault(member, []).append(cause.name)
        self._index_orders()

        self._gates = {gate.name: gate for gate in model.gates}
        static = [gate for gate in model.gates if not gate.dynamic]
        static = [replace(x, name=_UNFAILED + x.name) if x.name in self._triggers else x for x in static]
        tops = dict(model.tops) | {_UNFAILED + name: model.tops[name] for name in self._triggers}
        self._logic = Logic()
        self._signals = Signals(self._logic, static, tops, self._leaf_literal)
        self._leaves: list[tuple[str, int]] = []
        self._switching = Switching(self._logic, self.graph, partial(self._leaf_time, None))
        self._variables: dict[object, int] = {}
        self._undefined: list[tuple[int, Callable[[], int]]] = []
        self._lives: dict[str, list[int]] = {}
        self._standbys = Standbys(model, self.graph, self.time, self._later) if model.is_dynamic else None
        self._used_time = False

    def _index_orders(self) -> None:
        model = self.model
        self._triggers: dict[str, list[tuple[int, int]]] = {}  # of each member: the dependency's number, and the step
        self._releases: dict[str, list[tuple[str, int]]] = {}  # of each held event: the child before it, and the step
        released = releases(model) if model.restrictions else []
        ordered = [*released, *model.dependencies]
        all_steps = dependent_steps(model, ordered) if ordered else []
        self.graph.needs_double |= any(steps.stop > _SINGLE_STEPS for steps in all_steps)
        for release, steps in zip(released, all_steps, strict=False):
            self._releases.setdefault(release.members[0], []).append((release.trigger, steps[0]))
        for number, steps in enumerate(all_steps[len(released) :]):
            for member, step in zip(model.dependencies[number].members, steps, strict=True):
                self._triggers.setdefault(member, []).append((number, step))
        self._predecessors: dict[str, list[str]] = {}
        self._exclusions: dict[str, list[Restriction]] = {}
        for restriction in model.restrictions:
            held = restriction.members[1:] if restriction.type == "seq" else restriction.members
            if gate := next((name for name in held if name not in model.laws), None):
                raise InputError(
                    f"{restriction.where}: this `{restriction.type}` holds back the gate '{gate}', and failure times "
                    "can be sampled only where it holds back basic events; use the exact method, or restrict events"
                )
            if restriction.type == "seq":
                for earlier, member in pairwise(restriction.members):
                    self._predecessors.setdefault(member, []).append(earlier)
            else:
                for member in restriction.members:
                    self._exclusions.setdefault(member, []).append(restriction)

    def time(self, name: str, level: int = 1) -> int:
        """When a copy or gate falls below a level. What feeds it must be monotone, and never repaired."""
        return self._later((name, level), lambda: self._switching.until(self._signals.at_least(name, level)))

    def system_at(self, levels: Sequence[int], times: Sequence[float]) -> list[list[int]]:
        """For each time and level, a node that is at most that time where the system is then below the level."""
        literals = [self._signals.at_least(self.model.system, level) for level in levels]
        rows: list[list[int]] = []
        for at in times:
            self._used_time = False
            switching = Switching(self._logic, self.graph, partial(self._leaf_time, at), at)
            rows.append([switching.until(literal) for literal in literals])
            if not (self._used_time or switching.used_time):
                return rows * len(times)
        return rows

    def source_life(self, name: str, at: float | None = None) -> list[int]:
        """When a copy or common cause falls to state 0, 1, ... by itself, if it is active from the start.

        A law that is no lifetime, such as one with repair, needs `at`: it is then failed from the start or never.
        """
        law = self._struck[name][1] if name in self._struck else self._laws[name]
        if name not in self._lives or not has_lifetime(law):
            self._used_time |= not has_lifetime(law)
            times = self._drawn_life(name, law, at)
            if self._stretches is not None:
                source = self._pairs[name][0][0] if name in self._pairs else name
                stretch = self._stretches.setdefault(source, 1 + len(self._stretches) * _UNTYING)
                times = [self.graph.scale(time, stretch) for time in times]
            self._lives[name] = [self.graph.node(MARK, (x,), name) for x in times] if self._marked else times
        return self._lives[name]

    def own_time(self, name: str, level: int = 1, at: float | None = None) -> int:
        """When a copy or common cause falls below a level by itself, with its dormancy and its place in a `seq`."""
        graph, life = self.graph, self.source_life(name, at)[level - 1]
        if self._standbys is None or name not in self._dormancies:
            return life
        if isinstance(self._laws[name], Fixed) and name in self._releases:
            return graph.latest(life, self._released(name))
        start = self._start(name)
        waking, dormancy = graph.minus(self._standbys.waking(name), start), self._dormancies[name]
        if waking == ZERO or dormancy == 1 or not isinstance(self._laws[name], Life | Stages):
            return graph.add(start, life)
        if dormancy > 1e-300:  # it fails while dormant, or with the rest of its life after waking
            aged = graph.earliest(graph.scale(life, 1 / dormancy), graph.add(life, graph.scale(waking, 1 - dormancy)))
        else:
            aged = graph.add(waking, life)
            if self._marked or stays(self._laws[name])[0].at_zero > 0:
                aged = graph.if_no_later(life, ZERO, ZERO, aged)
        return graph.add(start, aged)

    def finished(self, roots: Sequence[int]) -> tuple[Graph, list[int]]:
        """A graph without variables that holds these nodes, and their indices there."""
        self.define_variables()
        return without_variables(self.graph, roots)

    def define_variables(self) -> None:
        while self._undefined:
            variable, define = self._undefined.pop()
            self.graph.definitions[variable] = define()

    def _later(self, key: object, define: Callable[[], int]) -> int:
        """A variable, whose definition waits its turn. So formulas may refer to one another, and nothing recurses."""
        if key not in self._variables:
            self._variables[key] = self.graph.variable()
            self._undefined.append((self._variables[key], define))
        return self._variables[key]

    def _leaf_literal(self, name: str, level: int) -> int:
        self._leaves.append((name, level))
        return self._logic.plane(len(self._leaves) - 1, 0) ^ 1

    def _leaf_time(self, at: float | None, leaf: int, _: int) -> int:
        name, level = self._leaves[leaf]
        if name in self._gates:
            return self.graph.earliest(self._own_gate_time(self._gates[name]), *self._triggered(name))
        time = self._unexcluded_time(name, level, at)
        for restriction in self._exclusions.get(name, ()):
            # Where exclusions overlap, a rival may be kept from failing by a third, so its real time counts.
            overlaps = any(len(self._exclusions[member]) > 1 for member in restriction.members)
            rivals = [self.time(x) if overlaps else self._unexcluded_time(x, 1, at) for x in restriction.members]
            place = restriction.members.index(name)
            time = self._if_first(time, rivals[:place], rivals[place + 1 :])
        return time

    def _unexcluded_time(self, name: str, level: int, at: float | None) -> int:
        struck = [self.source_life(cause, at)[0] for cause in self._causes.get(name, ())]
        return self.graph.earliest(self.own_time(name, level, at), *struck, *self._triggered(name))

    def _if_first(self, time: int, winning_ties: list[int], losing_ties: list[int]) -> int:
        """The time where it comes before all the others, and "never" elsewhere."""
        graph = self.graph
        time = graph.if_no_later(time, graph.earliest(*losing_ties), time, NEVER)
        return graph.if_no_later(graph.earliest(*winning_ties), time, NEVER, time) if winning_ties else time

    def _start(self, name: str) -> int:
        """When a `seq` lets a copy begin to age."""
        return self.graph.latest(*map(self.time, self._predecessors.get(name, ())))

    def _released(self, name: str) -> int:
        """When a `seq` lets a copy fail that was doomed before its turn."""
        held = self._releases.get(name, ())
        return self.graph.latest(*(self.graph.after(self.time(earlier), step) for earlier, step in held))

    def _triggered(self, name: str) -> list[int]:
        graph, times = self.graph, []
        for number, step in self._triggers.get(name, ()):
            dependency = self.model.dependencies[number]
            hazard = lives.draw(graph, f"dependency {number + 1} on {dependency.trigger}")
            odds = (dependency.probability, 1 - dependency.probability)
            fired = lives.chance(graph, hazard, *odds, self.time(dependency.trigger), NEVER)
            due = graph.after(fired, step)
            if name in self._releases:
                due = graph.if_no_later(due, self._start(name), self._released(name), due)
            times.append(due)
        return times

    def _own_gate_time(self, gate: Gate) -> int:
        if isinstance(gate, Standby) and self._standbys:
            return self._standbys.failure_of(gate)
        if not isinstance(gate, PriorityAnd | PriorityOr):
            return self.time(_UNFAILED + gate.name)
        time, *others = map(self.time, gate.inputs)
        if isinstance(gate, PriorityOr):
            return self._if_first(time, others, []) if gate.exclusive else self._if_first(time, [], others)
        for following in others:
            if gate.exclusive:
                time = self.graph.if_no_later(following, time, NEVER, following)
            else:
                time = self.graph.if_no_later(time, following, following, NEVER)
        return time

    def _drawn_life(self, name: str, law: Law, at: float | None) -> list[int]:
        if name in self._struck:
            group, joint = self._struck[name]
            outcomes = joint.states_at(np.array([at or 0.0]))[0].reshape([each.top + 1 for each in joint.laws])
            return lives.member_drops(self.graph, lives.draw(self.graph, group[0]), outcomes, group.index(name))
        graph, hazard = self.graph, lives.draw(self.graph, name)
        if name in self._pairs:
            pair, copula = self._pairs[name]
            hazard = lives.tied_hazards(graph, copula, pair[0])[pair.index(name)]
        kept = None if name in self._pairs else self._kept
        if not isinstance(law, Life | Stages):
            states = law.states_at(np.array([at or 0.0]))[0]
            if kept:
                states = np.where(np.arange(len(states)) < min(kept[0], law.top), 0, states)
                states = states / self._likely(states.sum(), name)
            return lives.state_drops(graph, hazard, states)
        if name in self._pairs:
            # One hazard for all the drops is no real path of `stages`. But it has the copula's law at each time, and
            # the life of a static system depends on nothing else.
            return [lives.life(graph, hazard, drop) for drop in drops(law)]
        times = self._kept_drops(name, law, *kept) if kept else []
        for number, stay in list(enumerate(stays(law)))[len(times) :]:
            duration = lives.life(graph, lives.draw(graph, name, number), stay)
            times.append(graph.add(times[-1], duration) if times else duration)
        return times[::-1]

    def _kept_drops(self, name: str, law: Life | Stages, level: int, age: float) -> list[int]:
        """The drops down to the one that loses the level, given that this one comes after the age."""
        earlier = drops(law)[min(level, law.top) - 1 :]
        below, above = (float(tail[0]) for tail in earlier[0].tails(np.array([age])))
        outlived, hazard = lives.hazard_of(below, self._likely(above, name)), lives.draw(self.graph, name)
        return [lives.life_beyond(self.graph, hazard, drop, age, outlived) for drop in reversed(earlier)]

    def _likely(self, chance: float, name: str) -> float:
        if chance < 1e-9:  # the tables end at 1e-16
            raise InputError(
                f"{self.model.where}: the probability that '{name}' is not lost by then is 0 or too small to sample; "
                "give an earlier --at, or use --method exact"
            )
        return chance


def has_lifetime(law: Law) -> bool:
    """Whether its state never rises. A fixed probability means failed from the start or never."""
    return isinstance(law, Life | Stages | Fixed)
