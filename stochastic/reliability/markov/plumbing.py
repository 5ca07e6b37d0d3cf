"""The gates that only static forms have, and the rewriting of dependencies that no dynamic gate can see."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace

from stochastic.core import ordering
from stochastic.core.gates.base import Context, Gate, Rule
from stochastic.core.gates.dynamic import Standby
from stochastic.core.gates.order import Parallel
from stochastic.core.gates.sums import Valued
from stochastic.reliability.laws.basic import Fixed
from stochastic.reliability.model.system import CommonCause, Component, Model


@dataclass(frozen=True, slots=True)
class Struck(Gate):
    """The first input's state while all the others work, and else 0."""

    type = "struck"

    def top(self, tops: Sequence[int]) -> int:
        return tops[0]

    def at_least(self, context: Context, level: int) -> Rule:
        own, *causes = self.inputs
        return context.logic.all_of((yield [(own, level), *((cause, 1) for cause in causes)]))


@dataclass(frozen=True, slots=True)
class Digit(Gate):
    """One binary digit of its input's state. It reads one output of a module that has several."""

    place: int = 0

    type = "digit"
    monotone = False

    def top(self, tops: Sequence[int]) -> int:
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        # Counting up, the digit flips at every multiple of its value.
        state, value = self.inputs[0], 2**self.place
        return context.logic.parity((yield [(state, j) for j in range(value, context.tops[state] + 1, value)]))


@dataclass(frozen=True, slots=True)
class Lookup(Valued):
    """The entry of `row` at its one input's state, in any order. It reads one part of a plant."""

    type = "lookup"
    monotone = False

    def at_least(self, context: Context, level: int) -> Rule:
        reaches = [False, *(entry >= level for entry in self.row), False]
        changes = [j for j in range(len(self.row) + 1) if reaches[j] != reaches[j + 1]]
        edges = yield [(self.inputs[0], j) for j in changes]
        runs = zip(edges[::2], edges[1::2], strict=True)
        return context.logic.any_of([context.logic.all_of((first, beyond ^ 1)) for first, beyond in runs])


@dataclass(frozen=True, slots=True)
class CountedStandby(Standby):
    """A standby gate that is left for a plant's chain. Until then it passes for a gate that no net can hold."""

    dynamic = False
    monotone = False


class Rewriter:
    """A model whose parts can be added and replaced one by one. Groups are spread out into single components."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.components = {part.name: part for part in model.single_copies}
        self.gates = {gate.name: gate for gate in model.gates}
        self.tops = dict(model.tops)
        self.own_names: dict[str, str] = {}  # of the parts that a `Struck` gate has taken the name of
        self._causes = {cause.name for cause in model.common_causes}

    def new_name(self, wanted: str) -> str:
        while wanted in self.tops or wanted in self._causes:
            wanted += "'"
        return wanted

    def add(self, part: Component | Gate, top: int = 1) -> str:
        if isinstance(part, Component):
            self.components[part.name] = part
        else:
            self.gates[part.name] = part
        self.tops[part.name] = top
        return part.name

    def strike(self, member: str, cause: str) -> None:
        """Makes the failure of `cause` fail `member`, which becomes a gate over its old self."""
        if member not in self.own_names:
            part = self.components.pop(member, None) or self.gates[member]
            own = self.add(replace(part, name=self.new_name(f"{member} by itself")), self.tops[member])
            self.own_names[member] = own
            self.gates[member] = Struck(member, (own,), where=part.where)
        self.gates[member] = replace(self.gates[member], inputs=(*self.gates[member].inputs, cause))

    def make_dependencies_static(self, members: Container[str]) -> None:
        """Where no order matters, a member has failed if it did so by itself, or its trigger has and the coin fell."""
        for number, dependency in enumerate(self.model.dependencies, 1):
            struck = [member for member in dependency.members if member in members]
            cause, chance, where = dependency.trigger, dependency.probability, dependency.where
            if struck and chance < 1:
                coin = self.add(
                    Component(self.new_name(f"dependency {number}"), Fixed((chance, 1 - chance)), where=where)
                )
                cause = self.add(Parallel(self.new_name(f"{coin} fires"), (cause, coin), where=where))
            for member in struck:
                self.strike(member, cause)

    def ordered_gates(self) -> list[Gate]:
        feeds = {name: gate.inputs for name, gate in self.gates.items()}
        return [self.gates[name] for name in ordering.in_order(feeds, lambda name: self.gates[name].where)]

    def renamed(self, names: Iterable[str]) -> tuple[str, ...]:
        return tuple(self.own_names.get(name, name) for name in names)

    def assembled(self, gates: Sequence[Gate], causes: Iterable[CommonCause]) -> Model:
        """The model with all these components, and only these gates and causes."""
        model = self.model
        return replace(
            model,
            components=tuple(self.components.values()),
            gates=tuple(gates),
            tops={name: self.tops[name] for name in (*self.components, *(gate.name for gate in gates))},
            copulas=tuple(
                replace(copula, pairs=tuple((first, second) for first, second in map(self.renamed, copula.pairs)))
                for copula in model.copulas
            ),
            common_causes=tuple(replace(cause, members=self.renamed(cause.members)) for cause in causes),
            crews=tuple(replace(crew, members=self.renamed(crew.members)) for crew in model.crews),
            dependencies=(),
            restrictions=(),
            origin=None,
        )
