"""Tools for rewriting a dynamic model as a static one.

`Rewriter` adds and replaces a model's parts. The gates here occur only in the models that it makes, and never in a
user's file.
"""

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
    """A gate that has its first input's state while all the other inputs work, and the state 0 otherwise."""

    type = "struck"

    def top(self, tops: Sequence[int]) -> int:
        return tops[0]

    def at_least(self, context: Context, level: int) -> Rule:
        own, *causes = self.inputs
        return context.logic.all_of((yield [(own, level), *((cause, 1) for cause in causes)]))


@dataclass(frozen=True, slots=True)
class Digit(Gate):
    """A gate that gives one binary digit of its input's state. It reads one output of a module that has several."""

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
    """A gate that gives the entry of `row` at its input's state. The row need not rise. It reads a part of a plant."""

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
    """A standby gate that is left for a plant to solve.

    It claims to be static and not monotone, so that it is put into no net while the nets are solved.
    """

    dynamic = False
    monotone = False


class Rewriter:
    """A model whose parts can be added and replaced one by one. Groups are spread out into single components."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.components = {part.name: part for part in model.single_copies}
        self.gates = {gate.name: gate for gate in model.gates}
        self.tops = dict(model.tops)
        self.own_names: dict[str, str] = {}  # This has the new name of each part whose name a `Struck` gate has taken.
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
        """Makes the failure of `cause` fail `member`.

        The member gets a new name, and a gate over it takes the old one.
        """
        if member not in self.own_names:
            part = self.components.pop(member, None) or self.gates[member]
            own = self.add(replace(part, name=self.new_name(f"{member} by itself")), self.tops[member])
            self.own_names[member] = own
            self.gates[member] = Struck(member, (own,), where=part.where)
        self.gates[member] = replace(self.gates[member], inputs=(*self.gates[member].inputs, cause))

    def make_dependencies_static(self, members: Container[str]) -> None:
        """Turns the dependencies of these members into gates, which is right where no order of failures matters.

        A member has then failed if it did so by itself, or if its trigger has failed and the dependency has fired.
        """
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
        """Gives the model with all the components, and with only these gates and causes."""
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
