"""Expressions and parameters, worked out as far as they can be without the mission time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from operator import mul

from stochastic.core import ordering
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_NESTING, too_deep
from stochastic.core.values import numbers
from stochastic.core.values.document import name as read_name
from stochastic.reliability.formats.openpsa.definitions import Definition, Definitions
from stochastic.reliability.formats.openpsa.elements import Element, xml_word
from stochastic.reliability.formats.openpsa.formulas import TRUTH_TAGS
from stochastic.reliability.formats.openpsa.operations import (
    OPERATIONS,
    Value,
    apply,
    check_argument,
    is_deviate,
    operation_for,
)
from stochastic.reliability.formats.openpsa.terms import MISSION_TIME, Expression, Term
from stochastic.reliability.formats.openpsa.units import (
    HOURS,
    HOURS_A_YEAR,
    KNOWN_UNITS,
    Unit,
    is_conversion_factor,
    unit_of,
)

_TIME_TAGS = ("system-mission-time", "mission-time")  # the second is XFTA's
_TESTS = ("test-initiating-event", "test-functional-event")
_TAGS = (*OPERATIONS, "float", "int", "bool", "constant", *TRUTH_TAGS, "parameter", *_TIME_TAGS, "switch")
_TIME_LEFT_OUT = {"exponential": 1, "glm": 3}  # with this many arguments, the last one is the mission time


def constant(written: object) -> Value:
    value = numbers.number(written)
    return Value(*numbers.probability(written)) if 0.5 < value < 1 else Value(value, 1 - value)


class Expressions:
    """Only what the top event depends on is worked out, so the rest of a file may hold anything.

    Years are converted to hours only if `converts_years`, which holds for the default mission time. A random deviate
    becomes its mean, unless `keeps_deviates`: then each stays a term of its own, to be drawn later.
    """

    def __init__(
        self, definitions: Definitions, settings: Mapping[str, Value], converts_years: bool, keeps_deviates: bool
    ) -> None:
        self._keeps_deviates = keeps_deviates
        self.parameters = parameters = definitions.parameters
        self.converts_years = converts_years
        self.is_in_hours = False  # whether a conversion has made hours the unit of time
        # On a path of an event tree: the initiating event, and the state of each functional event so far.
        self.path: tuple[str, Mapping[str, str]] | None = None
        self.notes: dict[str, str] = {}
        self._known: dict[str, Expression] = dict(settings)
        self._terms: dict[tuple[str, tuple[Expression, ...]], Term] = {}
        self._uses = {name: list(self._used(entry)) for name, entry in parameters.by_name.items()}
        order = ordering.in_order(self._uses, lambda name: parameters.by_name[name].element.where, "parameters")
        self._rank = {name: i for i, name in enumerate(order)}

    def _used(self, definition: Definition) -> Iterator[str]:
        waiting = [(definition.element, 0)]
        while waiting:
            element, depth = waiting.pop()
            if depth > MAX_NESTING + 1:
                raise too_deep(element.where)
            if element.tag == "parameter":
                yield self.parameters.find(element, definition.scope, None).name
            waiting += ((child, depth + 1) for child in element.children)

    def prepare(self, definition: Definition) -> None:
        """Work out the parameters that a definition uses, those that use no other first."""
        needed: set[str] = set()
        waiting = list(self._used(definition))
        while waiting:
            name = waiting.pop()
            if name not in self._known and name not in needed:
                needed.add(name)
                waiting += self._uses[name]
        for name in sorted(needed, key=self._rank.__getitem__):
            parameter = self.parameters.by_name[name]
            self._note_unit(parameter.element)
            self._known[name] = self.read(parameter.element.only_child("expression"), parameter)

    def read(self, element: Element, owner: Definition) -> Expression:
        """An expression inside the definition `owner`, whose parameters are prepared."""
        tag = element.tag
        if tag in _TESTS and self.path:
            return constant(int(_test(element, *self.path)))
        if tag in (*_TESTS, "extern-function"):
            called = f" ('{element.attributes['name']}')" if "name" in element.attributes else ""
            what = "works only in an event tree's own instructions" if tag in _TESTS else "calls an external function"
            raise element.error(f"{what}{called}, so it is not supported here; put its value in its place")
        if tag in OPERATIONS:
            arguments = self.arguments(element, owner)
            found = self.combine(tag, arguments, element.where)
            self._note_deviate(element, arguments)
            if self._keeps_deviates and is_deviate(tag):
                return Term(tag, tuple(arguments), element.where)  # never merged: equal deviates are independent
            return found
        if tag == "switch":
            default, *cases = (self.read(child, owner) for child in _flattened(element, "case"))
            for test, value in zip(cases[-2::-2], cases[::-2], strict=True):
                default = self.combine("ite", [test, value, default], element.where)
            return default
        if tag not in _TAGS:
            raise element.out_of_place("an expression", _TAGS)
        if element.children:
            raise element.error("must be empty")
        self._note_unit(element)
        if tag in _TIME_TAGS:
            return self._mission_time(element, owner)
        if tag == "parameter":
            parameter = self.parameters.find(element, owner.scope, None)
            unit = unit_of(parameter.element) or unit_of(element)
            return self._converted(self._known[parameter.name], unit, parameter.element, owner)
        return self._converted(_literal(element), unit_of(element), element, owner)

    def arguments(self, element: Element, owner: Definition) -> list[Expression]:
        children = _flattened(element, "bin") if element.tag == "histogram" else element.children
        arguments = [self.read(child, owner) for child in children]
        if len(arguments) == _TIME_LEFT_OUT.get(element.tag) and MISSION_TIME not in arguments:
            arguments.append(MISSION_TIME)
        elif element.tag == "weibull" and arguments[2:] == [MISSION_TIME]:
            arguments.insert(2, constant(0))  # no time shift
        return arguments

    def _mission_time(self, element: Element, owner: Definition) -> Expression:
        """It is in hours. A file that labels nothing else with years may still ask for it in years."""
        asked = unit_of(element)
        units = (unit_of(parameter.element) for parameter in self.parameters.by_name.values())
        if asked and asked.is_yearly and not any(unit and unit.is_yearly for unit in units):
            return self._scaled(MISSION_TIME, HOURS, asked, element, owner)
        return self._converted(MISSION_TIME, HOURS, element, owner)

    def _converted(self, value: Expression, unit: Unit | None, source: Element, owner: Definition) -> Expression:
        """A value that has a unit, in the time unit of the definition that uses it."""
        return self._scaled(value, unit, unit_of(owner.element) or HOURS, source, owner) if unit else value

    def _scaled(self, value: Expression, unit: Unit, wanted: Unit, source: Element, owner: Definition) -> Expression:
        if unit.hours == wanted.hours or self._converts_itself(owner, unit.hours / wanted.hours):
            return value
        if not self.converts_years and (unit.is_yearly or wanted.is_yearly):
            self.notes.setdefault("years", f"{source.where}: {_years_note(value, unit)}")
            unit, wanted = (each._replace(hours=1) if each.is_yearly else each for each in (unit, wanted))
            if unit.hours == wanted.hours:
                return value
        self.is_in_hours = "years" not in self.notes
        factor = constant((unit.hours / wanted.hours) ** unit.power)
        return self.combine("mul", [value, factor], source.where)

    def _converts_itself(self, owner: Definition, ratio: float) -> bool:
        """Whether a definition multiplies or divides by the ratio of two units, as a number or a parameter."""
        waiting = [owner.element]
        while waiting:
            element = waiting.pop()
            waiting += element.children
            for factor in element.children if element.tag in ("mul", "div") else ():
                if factor.tag == "parameter":
                    definition = self.parameters.find(factor, owner.scope, None).element
                    factor = definition.children[0] if definition.children and not unit_of(definition) else factor
                if factor.tag in ("float", "int") and is_conversion_factor(_literal(factor).value, ratio):
                    note = f"this number converts a unit, so the units in '{owner.name}' are not converted again"
                    self.notes.setdefault("factor", f"{factor.where}: {note}")
                    return True
        return False

    def _note_deviate(self, element: Element, arguments: list[Expression]) -> None:
        if is_deviate(element.tag) and not self._keeps_deviates:
            note = f"<{element.tag}> and any other random deviates take their mean; `uncertainty` gives the spread"
            self.notes.setdefault("deviate", f"{element.where}: {note}")
        values = [argument.value for argument in arguments if isinstance(argument, Value)]
        if element.tag == "histogram" and len(values) == len(arguments):
            self.notes.setdefault("histogram", f"{element.where}: {_histogram_note(values)}")

    def combine(self, tag: str, arguments: list[Expression], where: str) -> Expression:
        try:
            constants = {i: inner for i, inner in enumerate(arguments) if isinstance(inner, Value)}
            if len(constants) == len(arguments):
                return Value(*map(float, apply(tag, list(constants.values()))))
            key = tag, tuple(arguments)
            if key not in self._terms:
                operation = operation_for(tag, len(arguments))
                for index, inner in constants.items():
                    check_argument(operation, index, inner.value)
                self._terms[key] = Term(*key, where)
            return self._terms[key]
        except InputError as error:
            raise InputError(f"{where}: <{tag}> {error}") from None

    def _note_unit(self, element: Element) -> None:
        unit = element.get("unit", xml_word, "float")
        if unit not in KNOWN_UNITS:
            note = f"the unit '{unit}' is unknown, and not converted; check that rates and the mission time agree"
            self.notes.setdefault("unit", f"{element.where}: {note}")


def _literal(element: Element) -> Value:
    if element.tag in TRUTH_TAGS:
        return constant(int(TRUTH_TAGS[element.tag]))
    if element.tag == "constant":  # the standard's is true or false, but some tools put a number there
        with suppress(InputError):
            return element.need("value", constant)
    if element.tag in ("bool", "constant"):
        return constant(int(element.need("value", numbers.truth)))
    return element.need("value", constant)


def _test(element: Element, initiating_event: str, states: Mapping[str, str]) -> bool:
    if element.tag == "test-initiating-event":
        return element.need("name", read_name) == initiating_event
    return states.get(element.need("name", read_name)) == element.need("state", read_name)


def _years_note(value: Expression, unit: Unit) -> str:
    in_years = in_hours = ""
    if isinstance(value, Value) and unit.is_yearly:
        year, hour = ("years", "hours") if unit.power > 0 else ("a year", "an hour")
        in_years, in_hours = f" ({value.value:g} {year})", f" ({value.value * HOURS_A_YEAR**unit.power:g} {hour})"
    return (
        f"this unit is in years, and the time that you gave has no unit. So nothing is converted{in_years}, "
        f"and that time counts as years. If you meant it in hours{in_hours}, divide it by {HOURS_A_YEAR:g}"
    )


def _histogram_note(values: list[float]) -> str:
    bounds, weights = [values[0], *values[1::2]], values[2::2]
    middles = [(low + high) / 2 for low, high in pairwise(bounds)]
    mean = sum(map(mul, middles, weights)) / sum(weights) if sum(weights) else math.nan
    return (
        "<histogram> is read as the standard has it, with each bin's second number as its value. SCRAM reads that "
        f"number as the bin's weight, which gives a mean of {mean:.6g}; if that is meant, put this mean in its place"
    )


def _flattened(element: Element, pair_tag: str) -> list[Element]:
    """The one expression that is in no pair, then both halves of each pair."""
    lone = [child for child in element.children if child.tag != pair_tag]
    pairs = [child for child in element.children if child.tag == pair_tag]
    if len(lone) != 1 or any(len(pair.children) != 2 for pair in pairs):
        raise element.error(f"must hold one expression of its own, and two in each <{pair_tag}>")
    return [*lone, *(half for pair in pairs for half in pair.children)]
