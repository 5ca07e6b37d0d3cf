"""Boolean formulas as gates. An event that occurs is a signal in state 0, so OR is `series`."""

from collections.abc import Callable, Container, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

from stochastic.core import ordering
from stochastic.core.gates.base import Gate, ImpossibleGate
from stochastic.core.gates.boolean import Constant, Not, Xor
from stochastic.core.gates.order import KOutOfN, Parallel, Series
from stochastic.core.limits import MAX_NESTING, too_deep
from stochastic.core.values import numbers
from stochastic.reliability.formats.openpsa.definitions import EVENTS, Definition, Names
from stochastic.reliability.formats.openpsa.elements import Element, xml_word

_CONNECTIVES = ("and", "or", "not", "xor", "iff", "nand", "nor", "imply", "atleast", "cardinality", "null")
_REFERENCES = ("event", *EVENTS)
TRUTH_TAGS = {"true": True, "false": False}  # XFTA's way to write a constant
_ARITY = {"not": 1, "null": 1, "imply": 2}
# IFF is associative, which makes it the parity of the inputs that have not occurred.
_DIRECT = {"or": Series, "and": Parallel, "not": Not, "iff": Xor, "null": Series}


def fresh_name(wanted: str, *taken: Container[str]) -> str:
    while any(wanted in names for names in taken):
        wanted += "'"
    return wanted


def _truth(element: Element) -> bool:
    return TRUTH_TAGS[element.tag] if element.tag in TRUTH_TAGS else element.need("value", numbers.truth)


def house_value(holder: Element) -> bool:
    """The constant in the definition of a house event, or in an instruction that sets one."""
    constant = holder.only_child("<constant>")
    if constant.tag not in ("constant", "bool", *TRUTH_TAGS):
        raise constant.out_of_place("the value of a house event", ["constant"])
    return _truth(constant)


class Formulas:
    """Collects a gate for each named gate and house event, and one for each nested formula."""

    def __init__(self, events: Names) -> None:
        self.events = events
        self.gates: dict[str, Gate] = {}
        self._nested = 0
        self._owner: Definition  # the named gate that is being read
        self._under: dict[tuple[str, tuple[tuple[str, bool], ...]], str] = {}  # a signal under some house events
        self._twins: dict[tuple[str, tuple[str, ...] | bool], str] = {}  # a gate with other inputs, or another value

    def copy(self) -> "Formulas":
        """The same gates, to which more can be added."""
        other = copy(self)
        other.gates, other._under, other._twins = dict(self.gates), {}, {}
        return other

    def owner(self, element: Element, name: str) -> Definition:
        """Stands in for a named gate, where a formula belongs to an event tree or a substitution."""
        return Definition("gate", name, element, "")

    def add(self, owner: Definition, make: Callable[..., Gate], *inputs: str, name: str = "") -> str:
        """Adds a gate that no formula spells out, and returns its name."""
        self._owner = owner
        return self._gate(fresh_name(name, self.events.by_name) if name else None, make, *inputs)

    def add_formula(self, formula: Element, owner: Definition) -> str:
        """Returns the signal of a formula that has no name."""
        self._owner = owner
        return self._reference(formula) if formula.tag in _REFERENCES else self._formula(formula, None, 1)

    def with_house_events(self, signal: str, values: Mapping[str, bool]) -> str:
        """The signal under other values of some house events. Each gate that depends on them gets a twin."""
        changed = {event: value for event, value in values.items() if self.gates[event].settings().get("k", 0) == value}
        key = signal, tuple(sorted(changed.items()))
        if changed and key not in self._under:
            twins = {event: self._twin(event, value, k=int(not value)) for event, value in changed.items()}
            for name in ordering.in_order(self._feeds_of(signal), str):
                inputs = tuple(twins.get(inner, inner) for inner in self.gates[name].inputs)
                if inputs != self.gates[name].inputs:
                    twins[name] = self._twin(name, inputs, inputs=inputs)
            self._under[key] = twins.get(signal, signal)
        return self._under.get(key, signal)

    def _feeds_of(self, signal: str) -> ordering.Feeds:
        feeds: dict[str, tuple[str, ...]] = {}
        waiting = [signal]
        while waiting:
            if (name := waiting.pop()) in self.gates and name not in feeds:
                feeds[name] = self.gates[name].inputs
                waiting += feeds[name]
        return feeds

    def _twin(self, original: str, difference: tuple[str, ...] | bool, **changes: Any) -> str:
        if (original, difference) not in self._twins:
            name = fresh_name(f"{original[:100]}@{len(self._twins)}", self.events.by_name)
            self.gates[name] = replace(self.gates[original], name=name, **changes)
            self._twins[original, difference] = name
        return self._twins[original, difference]

    def add_house_event(self, event: Definition, value: bool | None) -> None:
        if value is None and event.element.children:
            value = house_value(event.element)
        self._owner = event
        self._gate(event.name, Constant, k=int(not value))

    def add_gate(self, gate: Definition, least: int | None) -> None:
        """`least` takes the place of the formula's own `min`."""
        formula = gate.element.only_child("formula")
        self._owner = gate
        if formula.tag in _REFERENCES:
            self._gate(gate.name, Series, self._reference(formula))
        else:
            self._formula(formula, gate.name, 1, least)

    def _gate(self, name: str | None, make: Callable[..., Gate], *inputs: str, **fields: object) -> str:
        if name is None:
            self._nested += 1
            name = fresh_name(f"{self._owner.name[:100]}#{self._nested}", self.events.by_name)
        element = self._owner.element
        label = element.label if name == self._owner.name else ""
        self.gates[name] = make(name, inputs, where=element.where, description=label, **fields)
        return name

    def _reference(self, element: Element) -> str:
        if element.children:
            raise element.error("refers to an event by name, and must be empty")
        kind = element.get("type", xml_word, None) if element.tag == "event" else element.tag
        return self.events.find(element, self._owner.scope, kind).name

    def _formula(self, element: Element, name: str | None, depth: int, least: int | None = None) -> str:
        tag = element.tag
        if tag == "constant" or tag in TRUTH_TAGS:
            return self._gate(name, Constant, k=int(not _truth(element)))
        if tag not in _CONNECTIVES:
            raise element.out_of_place("a formula", (*_CONNECTIVES, *_REFERENCES, "constant"))
        if depth > MAX_NESTING:
            raise too_deep(element.where)
        inputs = [
            self._reference(child) if child.tag in _REFERENCES else self._formula(child, None, depth + 1)
            for child in element.children
        ]
        if not inputs or len(inputs) != _ARITY.get(tag, len(inputs)):
            takes = _ARITY.get(tag, "1 or more")
            raise element.error(f"of gate '{self._owner.name}' has {len(inputs)} inputs, but takes {takes}")
        if tag in _DIRECT:
            return self._gate(name, _DIRECT[tag], *inputs)
        if tag in ("nand", "nor"):
            return self._gate(name, Not, self._gate(None, _DIRECT[tag[1:]], *inputs))
        if tag == "imply":
            return self._gate(name, Series, self._gate(None, Not, inputs[0]), inputs[1])
        if tag == "xor":  # inverting every input and the output changes a parity of even length
            if len(inputs) % 2:
                return self._gate(name, Xor, *inputs)
            return self._gate(name, Not, self._gate(None, Xor, *inputs))
        return self._count(element, name, inputs, element.need("min", numbers.whole) if least is None else least)

    def _count(self, element: Element, name: str | None, inputs: list[str], least: int) -> str:
        if least > len(inputs):
            raise ImpossibleGate(
                f"{element.where}: gate '{self._owner.name}' needs {least} of {len(inputs)} inputs; "
                "lower min or add inputs"
            )
        if element.tag == "atleast" and "max" in element.attributes:
            raise element.error("takes no `max`; use <cardinality>")
        most = element.need("max", numbers.whole) if element.tag == "cardinality" else len(inputs)
        if most < least:
            raise element.error(f"has min {least} above max {most}; swap them")
        if most >= len(inputs):
            return self._at_least(name, least, inputs)
        not_more = self._gate(None, Not, self._at_least(None, most + 1, inputs))
        return self._gate(name, Parallel, self._at_least(None, least, inputs), not_more)

    def _at_least(self, name: str | None, k: int, inputs: list[str]) -> str:
        if k:
            return self._gate(name, KOutOfN, *inputs, k=k, kind="F")
        # Always true, but the inputs stay part of the tree.
        return self._gate(name, Series, self._gate(None, Constant), *inputs)
