"""Event trees: every path from an initiating event to a sequence, with what it collects on the way.

A path's event is the AND of its collected formulas, and its factor is the product of its collected expressions.
Each formula that a path collects adds one AND gate, which all the paths that go on from there share.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.gates.boolean import Constant
from stochastic.core.gates.order import Parallel
from stochastic.core.values.document import name
from stochastic.reliability.formats.openpsa.definitions import Definition
from stochastic.reliability.formats.openpsa.elements import Element
from stochastic.reliability.formats.openpsa.event_trees.parts import Parts
from stochastic.reliability.formats.openpsa.operations import Value
from stochastic.reliability.formats.openpsa.phases import read_house_setting
from stochastic.reliability.formats.openpsa.reader import FaultTrees
from stochastic.reliability.formats.openpsa.terms import evaluate
from stochastic.reliability.model.system import Model

_STEPS = ("collect-formula", "collect-expression", "set-house-event", "if", "block", "rule", "event-tree")
_ENDS = ("fork", "branch", "sequence")
_EVENTS = ("gate", "basic-event", "house-event", "event")
_REFUSED = ("set-gate", "set-basic-event", "set-parameter")


@dataclass(frozen=True, eq=False)
class Path:
    initiating_event: str
    sequence: str = ""
    event: str = ""  # the gate that is in state 0 where all the collected formulas hold
    formulas: tuple[str, ...] = ()  # the signal of each
    factor: float = 1.0
    house_events: Mapping[str, bool] = field(default_factory=dict)  # those that the path has set
    states: Mapping[str, str] = field(default_factory=dict)  # of the functional events that it has passed
    # The signal of the initiating event's own gate or basic event, where that bears on the paths. `event` includes it.
    given: str = ""
    frequency: float | None = None  # the initiating event's


@dataclass(frozen=True)
class _Walk:
    """A path under way. `waiting` has the elements still to do, each with the event tree that it belongs to."""

    path: Path
    waiting: tuple[tuple[Element, Element], ...]

    def then(self, tree: Element, elements: list[Element], **changes: object) -> "_Walk":
        path = replace(self.path, **changes) if changes else self.path  # type: ignore[arg-type]
        return _Walk(path, (*((element, tree) for element in elements), *self.waiting))


def read_paths(trees: FaultTrees, time: float) -> tuple[Model, list[Path]]:
    """All the paths, and a model that has the gate of each."""
    walker = _Walker(trees, time)
    starts = walker.parts.starts(trees.file)
    paths = [path for initiating_event, tree in starts for path in walker.initiated(initiating_event, tree)]
    title = starts[0][1].need("name", name) if len(starts) == 1 else "event trees"
    signals = list(dict.fromkeys(chain.from_iterable((path.event, *path.formulas) for path in paths)))
    return trees.model(title, walker.formulas.gates, signals, walker.expressions, warnings=True), paths


class _Walker:
    def __init__(self, trees: FaultTrees, time: float) -> None:
        self.definitions, self.time = trees.definitions, time
        self.parts = Parts(trees.definitions)
        structure = trees.structure()
        self.formulas, self.constraints = structure.formulas.copy(), structure.constraints
        self.expressions = trees.expressions()
        self._collected: dict[Element, str] = {}

    def initiated(self, initiating_event: str, tree: Element) -> list[Path]:
        """A tree's paths, with what the initiating event holds: a formula for when it occurs, or its frequency."""
        paths = list(self._paths(initiating_event, tree))
        holder = self.parts.initiating_events.get(initiating_event)
        for element in holder.children if holder else ():
            if element.tag in _EVENTS:
                paths = self._given(element, paths)
                continue
            try:
                frequency = self._frequency(element, paths[0])
            except InputError as error:
                warn(f"{error}. So the sequences of '{initiating_event}' get no `frequency`")
            else:
                paths = [replace(path, frequency=frequency) for path in paths]
        return paths

    def _given(self, reference: Element, paths: list[Path]) -> list[Path]:
        """The paths given an event. One that shares nothing with them changes nothing, and needs no probability."""
        owner = self.formulas.owner(reference, paths[0].initiating_event)
        given = self.formulas.add_formula(reference, owner)
        if self._causes([given]).isdisjoint(self._causes(path.event for path in paths)):
            return paths
        if paths[0].given:
            raise reference.error("is a second event in one initiating event; join the two in a gate")
        return [replace(x, event=self.formulas.add(owner, Parallel, x.event, given), given=given) for x in paths]

    def _causes(self, signals: Iterable[str]) -> set[Definition]:
        """The basic events below these signals. A common-cause group stands for its members."""
        gates, events = self.formulas.gates, self.definitions.events.by_name
        below = ordering.reach({called: gate.inputs for called, gate in gates.items()}, signals)
        return {events[called].group or events[called] for called in below if called not in gates}

    def _frequency(self, holder: Element, path: Path) -> float:
        """In the unit in which the file gives it."""
        expression = with_unit = holder.only_child("expression") if holder.tag == "frequency" else holder
        if expression.tag == "parameter" and "unit" not in expression.attributes:
            with_unit = self.definitions.parameters.find(expression, "", None).element
        frequency = self._number(expression, holder, path, with_unit)
        if not 0 <= frequency < math.inf:
            raise holder.error(f"gives the frequency {frequency:g}; it must be finite, and 0 or more")
        return frequency

    def _paths(self, initiating_event: str, tree: Element) -> Iterator[Path]:
        owner = self.formulas.owner(tree, initiating_event)
        always = self.formulas.add(owner, Constant)
        start = Path(initiating_event, event=self.formulas.add(owner, Parallel, always, *self.constraints))
        walks = [_Walk(start, ()).then(tree, self.parts.initial_state(tree))]
        while walks:
            walk = walks.pop()
            if walk.waiting:
                element, tree = walk.waiting[0]
                walks += reversed(self._step(_Walk(walk.path, walk.waiting[1:]), element, tree))
            else:
                yield walk.path

    def _step(self, walk: _Walk, element: Element, tree: Element) -> list[_Walk]:
        """The walks that go on after one element: one for each path of a fork, and else just one."""
        path = walk.path
        match element.tag:
            case "fork":
                event = element.need("functional-event", name)
                return [
                    walk.then(tree, branch.children, states={**path.states, event: branch.need("state", name)})
                    for branch in element.children
                ]
            case "branch" | "rule":
                return [walk.then(tree, self.parts.target(element, tree).children)]
            case "block":
                return [walk.then(tree, element.children)]
            case "sequence":
                return [walk.then(tree, self.parts.target(element, tree).children, sequence=element.need("name", name))]
            case "event-tree":
                linked = self.parts.target(element, tree)
                return [walk.then(linked, self.parts.initial_state(linked))]
            case "if":
                if len(element.children) not in (2, 3):
                    raise element.error("must hold a condition and one or two instructions")
                holds = self._number(element.children[0], element, path)
                return [walk.then(tree, element.children[1:2] if holds else element.children[2:])]
            case "collect-expression":
                factor = self._number(element.only_child("expression"), element, path)
                if factor < 0:
                    raise element.error(f"gives {factor:g}; it must be 0 or more")
                return [walk.then(tree, [], factor=path.factor * factor)]
            case "collect-formula":
                return [self._collect(walk, element, tree)]
            case "set-house-event":
                event, value = read_house_setting(self.definitions, element)
                return [walk.then(tree, [], house_events={**path.house_events, event: value})]
        if element.tag in _REFUSED:
            raise element.error("is not supported; use a house event and <set-house-event> to switch between two forms")
        raise element.out_of_place("a part of an event tree", (*_STEPS, *_ENDS))

    def _collect(self, walk: _Walk, element: Element, tree: Element) -> _Walk:
        owner = self.formulas.owner(element, tree.need("name", name))
        if element not in self._collected:
            self._collected[element] = self.formulas.add_formula(element.only_child("formula"), owner)
        formula = self.formulas.with_house_events(self._collected[element], walk.path.house_events)
        event = self.formulas.add(owner, Parallel, walk.path.event, formula)
        return walk.then(tree, [], event=event, formulas=(*walk.path.formulas, formula))

    def _number(self, expression: Element, holder: Element, path: Path, with_unit: Element | None = None) -> float:
        """An expression's value, in the unit of time that `with_unit` has."""
        self.expressions.prepare(Definition("instruction", holder.tag, expression, ""))
        owner = Definition("instruction", holder.tag, with_unit or expression, "")
        self.expressions.path = path.initiating_event, path.states
        found = self.expressions.read(expression, owner)
        self.expressions.path = None
        value = float(
            np.ravel((found if isinstance(found, Value) else evaluate(found, np.array([self.time]))).value)[0]
        )
        if math.isnan(value):
            raise InputError(f"{holder.where}: <{holder.tag}> has no value; look for a division by 0 or the like")
        return value
