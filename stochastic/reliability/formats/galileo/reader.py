"""From a Galileo file to a Model of its top event and whatever can affect it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import TypeVar

from stochastic.core import ordering
from stochastic.core.errors import InputError, prefixed, warn
from stochastic.core.gates.dynamic import Standby
from stochastic.core.gates.keys import from_1
from stochastic.core.values import numbers
from stochastic.core.values.document import unknown_name
from stochastic.core.values.words import listed
from stochastic.reliability.formats.galileo import gates as kinds
from stochastic.reliability.formats.galileo.events import read_event
from stochastic.reliability.formats.galileo.settings import apply_settings
from stochastic.reliability.formats.galileo.statements import Element, Statements, read_statements
from stochastic.reliability.formats.origin import Origin
from stochastic.reliability.laws.basic import Fixed, Life
from stochastic.reliability.laws.repair import Repaired
from stochastic.reliability.model.dynamics import influences, may_wait, wakers
from stochastic.reliability.model.system import Model

T = TypeVar("T")

_NO_OUTPUT = (*kinds.DEPENDENCIES, *kinds.RESTRICTIONS)


def read_galileo(text: str, file: str) -> "GalileoTree":
    return GalileoTree(read_statements(text, file))


@dataclass(frozen=True)
class GalileoTree(Origin):
    """What a Model keeps of its file, to make variants from."""

    statements: Statements
    top: str | None = None
    values: Mapping[str, object] = field(default_factory=dict)  # set for parameters, `time` and `level`

    def changed(self, settings: Mapping[str, object], top: str | None) -> "GalileoTree":
        statements, values = apply_settings(self.statements, settings)
        return GalileoTree(statements, self.top if top is None else top, {**self.values, **values})

    def build(self, warnings: bool) -> Model:
        file, elements = self.statements.file, self.statements.elements
        parameters = {name: self._value(name, numbers.decimal, None) for name in self.statements.parameters}
        for element in elements.values():
            if element.kind:
                kinds.check_kind(element)
        inputs = {name: self._inputs(element) for name, element in elements.items() if element.kind}
        feeds = {name: names for name, names in inputs.items() if elements[name].kind not in _NO_OUTPUT}
        order = ordering.in_order(feeds, lambda name: elements[name].where)
        model = Model(
            name=PurePath(file).stem,
            components=tuple(read_event(event, parameters) for event in self._of_kind("")),
            gates=tuple(kinds.read_gate(elements[name], feeds[name], parameters) for name in order),
            system=self._system(),
            tops={name: 1 for name, element in elements.items() if element.kind not in _NO_OUTPUT},
            time=self._value("time", numbers.non_negative, None),
            level=self._value("level", from_1, 1),
            where=file,
            origin=self,
            dependencies=tuple(
                kinds.read_dependency(element, inputs[element.name], parameters)
                for element in self._of_kind(*kinds.DEPENDENCIES)
            ),
            restrictions=tuple(
                kinds.read_restriction(element, inputs[element.name]) for element in self._of_kind(*kinds.RESTRICTIONS)
            ),
            is_fault_tree=True,
        )
        model.check_level(model.level, file)
        model = _without_idle_dormancies(model)
        used = influences(model)
        if warnings:
            for note in self._notes(model, used):
                warn(note)
        return _trimmed(model, used)

    def _of_kind(self, *wanted: str) -> list[Element]:
        return [element for element in self.statements.elements.values() if element.kind in wanted]

    def _value(self, path: str, convert: Callable[[object], T], default: T) -> T:
        with prefixed(f"{self.statements.file}: the value of {path}"):
            return convert(self.values[path]) if path in self.values else default

    def _inputs(self, element: Element) -> tuple[str, ...]:
        """Files often hang dependencies and restrictions under a gate. They have no output, so they are dropped."""
        elements, children = self.statements.elements, element.children
        for child in children:
            if child.text not in elements:
                problem = unknown_name(child.text, elements)
                if any(other.line > children[0].line and not other.quoted for other in children):
                    problem += "; or is a `;` missing at the end of a line?"
                raise InputError(f"{self.statements.file}:{child.line}: gate '{element.name}' uses {problem}")
            if element.kind in _NO_OUTPUT and elements[child.text].kind in _NO_OUTPUT:
                raise element.error(f"uses '{child.text}', which has no output; name an event or a gate")
        return tuple(child.text for child in children if elements[child.text].kind not in _NO_OUTPUT)

    def _system(self) -> str:
        file, elements, toplevel = self.statements.file, self.statements.elements, self.statements.toplevel
        if self.top is not None:
            name, subject = self.top, f"{file}: --top"
        elif toplevel:
            name, subject = toplevel.text, f"{file}:{toplevel.line}: `toplevel`"
        else:
            raise InputError(f'{file}:1: there is no `toplevel`; name the top event, as in toplevel "System";')
        if name not in elements:
            raise InputError(f"{subject} names {unknown_name(name, elements)}")
        if elements[name].kind in _NO_OUTPUT:
            raise InputError(f"{subject} names '{name}', which has no output; name an event or a gate")
        return name

    def _notes(self, model: Model, used: set[str]) -> Iterator[str]:
        elements = self.statements.elements
        if self.top is None and (idle := [name for name in model.laws if name not in used]):
            subject = f"event {listed(idle)} has" if len(idle) == 1 else f"events {listed(idle)} have"
            yield f"{elements[idle[0]].where}: {subject} no effect on the top event '{model.system}'"
        cold = {child.text for gate in self._of_kind("csp") for child in gate.children[1:]}
        hot = [
            name
            for name, units in wakers(model).items()
            if isinstance(model.laws.get(name), Life | Repaired)
            and "dorm" not in elements[name].attributes
            and not cold.isdisjoint(units)
        ]
        if hot:
            yield (
                f"{elements[hot[0]].where}: without `dorm`, {listed(hot)} under a `csp` gate will age at the full "
                "rate while waiting, as in Storm; write dorm=0 for a cold spare, which is what DFTCalc assumes"
            )


def _without_idle_dormancies(model: Model) -> Model:
    """A `dorm` above 1 means nothing on an event that never waits, and is refused on one that does."""
    if all(entry.dormancy <= 1 for entry in model.components):
        return model
    waiting = may_wait(model)
    for entry in model.components:
        if entry.dormancy > 1 and entry.name in waiting and not isinstance(entry.law, Fixed):
            raise InputError(
                f"{entry.where}: `dorm` of '{entry.name}' is {entry.dormancy:g}, but a spare can't age faster while it "
                "waits than at work; give a number from 0 to 1"
            )
    entries = [replace(entry, dormancy=min(entry.dormancy, 1.0)) for entry in model.components]
    return replace(model, components=tuple(entries))


def _trimmed(model: Model, used: set[str]) -> Model:
    """Without what can't affect the top event. With spares all is kept, since any gate may join their modules."""
    if any(isinstance(gate, Standby) and gate.name in used for gate in model.gates):
        return model
    dependencies = [
        replace(dependency, members=tuple(filter(used.__contains__, dependency.members)))
        for dependency in model.dependencies
        if not used.isdisjoint(dependency.members)
    ]
    return replace(
        model,
        components=tuple(entry for entry in model.components if entry.name in used),
        gates=tuple(gate for gate in model.gates if gate.name in used),
        tops={name: 1 for name in model.tops if name in used},
        dependencies=tuple(dependencies),
        restrictions=tuple(each for each in model.restrictions if each.members[0] in used),
    )
