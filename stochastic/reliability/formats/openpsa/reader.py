"""From Open-PSA files to a Model of one top event and whatever it depends on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import PurePath
from typing import Any, NamedTuple, Self

from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.gates.base import Gate
from stochastic.core.gates.order import Parallel
from stochastic.core.gates.signals import Signals
from stochastic.core.logic import Kind, Logic
from stochastic.core.values.document import unknown_name
from stochastic.core.values.words import listed
from stochastic.reliability.formats.openpsa import phases, substitutions
from stochastic.reliability.formats.openpsa.definitions import Definition, Definitions
from stochastic.reliability.formats.openpsa.events import BasicEvents
from stochastic.reliability.formats.openpsa.expressions import Expressions
from stochastic.reliability.formats.openpsa.formulas import Formulas
from stochastic.reliability.formats.openpsa.includes import read_with_includes
from stochastic.reliability.formats.openpsa.settings import Target, read_setting
from stochastic.reliability.formats.openpsa.units import HOURS_A_YEAR
from stochastic.reliability.formats.origin import Origin
from stochastic.reliability.model.system import Model

DEFAULT_TIME = HOURS_A_YEAR
_TIME: Target = ("model", "", "time")


def read_fault_trees(texts: Mapping[str, str]) -> "FaultTrees":
    """`texts` has the text of each file, by its name."""
    definitions = Definitions()
    for root in read_with_includes(texts):
        definitions.add_file(root)
    definitions.declare_missing_events()
    return FaultTrees(definitions, next(iter(texts)))


class Structure(NamedTuple):
    """The gates of all the files."""

    formulas: Formulas  # its gates are in order, each after those that feed it
    roots: list[Definition]  # the named gates that feed no other
    constraints: list[str]  # the gates of the substitutions


@dataclass(frozen=True)
class FaultTrees(Origin):
    definitions: Definitions
    file: str
    top: str | None = None
    settings: Mapping[Target, Any] = field(default_factory=dict)
    phase: Mapping[str, bool] | None = None  # the house events that the chosen phase sets
    has_given_time: bool = False
    keeps_deviates: bool = False
    # The latest structure, under the settings that shaped it. Variants share this, so a sweep reads the gates once.
    _latest: dict[str, Structure] = field(default_factory=dict)

    @property
    def time(self) -> float:
        return self.settings.get(_TIME, DEFAULT_TIME)

    def changed(self, settings: Mapping[str, object], top: str | None) -> "FaultTrees":
        new = dict(read_setting(self.definitions, path, value, self.file) for path, value in settings.items())
        outdated = {(kind, name, "q") for kind, name, key in new if key == "rate"}  # a q would hide the rate
        kept = {target: value for target, value in self.settings.items() if target not in outdated}
        return replace(self, top=self.top if top is None else top, settings=kept | new)

    def tops(self) -> list[str]:
        return [root.name for root in self.structure().roots] or [self._top_event(self.structure()).name]

    def in_phase(self, phase: str) -> Self:
        return replace(self, phase=phases.house_events_in(self.definitions, phase, self.file))

    def phase_shares(self) -> dict[str, float]:
        return phases.time_shares(self.definitions) if self.phase is None else {}

    def at_given_time(self) -> Self:
        return replace(self, has_given_time=True) if self.definitions.has_years and not self.has_given_time else self

    def with_deviates(self) -> Self:
        return replace(self, keeps_deviates=True)

    def build(self, warnings: bool) -> Model:
        structure = self.structure()
        top = self._top_event(structure)
        formulas, system = structure.formulas, top.name
        if structure.constraints:
            formulas = formulas.copy()
            system = formulas.add(
                top, Parallel, top.name, *structure.constraints, name=f"{top.name} with substitutions"
            )
        name = top.scope.partition(".")[0] or PurePath(self.file).stem
        model = self.model(name, formulas.gates, [system], self.expressions(), warnings)
        if warnings:
            for note in chain(self.definitions.event_tree_note(), self._idle()):
                warn(note)
        return model

    def structure(self) -> Structure:
        shaping = {target: value for target, value in self.settings.items() if target[0] in ("gate", "house-event")}
        key = repr((shaping, self.phase))
        if key not in self._latest:
            structure = self._read_gates(shaping)
            self._latest.clear()
            self._latest[key] = structure
        return self._latest[key]

    def _read_gates(self, settings: Mapping[Target, Any]) -> Structure:
        events = self.definitions.events.by_name
        formulas = Formulas(self.definitions.events)
        for event in events.values():
            if event.kind == "gate":
                formulas.add_gate(event, settings.get((event.kind, event.name, "k")))
            elif event.kind == "house-event":
                in_phase = (self.phase or {}).get(event.name)
                formulas.add_house_event(event, settings.get((event.kind, event.name, "value"), in_phase))
        gates = formulas.gates
        feeds = {name: gate.inputs for name, gate in gates.items()}
        formulas.gates = {name: gates[name] for name in ordering.in_order(feeds, lambda name: gates[name].where)}
        roots = [events[name] for name in ordering.roots(feeds) if events[name].kind == "gate"]
        return Structure(formulas, roots, substitutions.add_constraints(self.definitions, formulas))

    def expressions(self) -> Expressions:
        parameters = {name: value for (kind, name, _), value in self.settings.items() if kind == "parameter"}
        converts_years = not self.has_given_time and _TIME not in self.settings
        return Expressions(self.definitions, parameters, converts_years, self.keeps_deviates)

    def model(
        self, name: str, gates: Mapping[str, Gate], signals: Sequence[str], expressions: Expressions, warnings: bool
    ) -> Model:
        """The model of some signals and whatever they depend on. The first is its system."""
        used = ordering.reach({called: gate.inputs for called, gate in gates.items()}, signals)
        basic = BasicEvents(self.definitions, self.settings, expressions, used)
        model = Model(
            name=name,
            components=basic.components,
            gates=tuple(gate for called, gate in gates.items() if called in used),
            system=signals[0],
            tops={called: 1 for called in chain(self.definitions.events.by_name, gates) if called in used},
            time=self.time,
            level=self.settings.get(("model", "", "level"), 1),
            common_causes=basic.causes,
            where=self.file,
            origin=self,
            time_unit="h" if expressions.is_in_hours else "",
            is_fault_tree=True,
            ignored_substitution=substitutions.first_ignored(self.definitions),
        )
        model.check_level(model.level, self.file)
        if warnings:
            for note in self._notes(model, expressions):
                warn(note)
        needed = _depended_on(model, signals, basic.without_value)
        return replace(model, missing_value=self._no_probability(needed)) if needed else model

    def _notes(self, model: Model, expressions: Expressions) -> Iterator[str]:
        yield from self.definitions.notes.values()
        yield from expressions.notes.values()
        if model.ignored_substitution:
            yield f"{model.ignored_substitution}; results ignore this <define-substitution> and any like it"
        if self.phase is None:
            yield from phases.phase_note(self.definitions)

    def _no_probability(self, events: Sequence[Definition]) -> str:
        first = events[0]
        others = f". Nor has {listed([event.name for event in events[1:]], 5)}" if events[1:] else ""
        remedy = f"or give --set {first.name}.q=VALUE{others}"
        if first.element.tag == "define-basic-event":
            problem = 'has no probability; give it one, as in <float value="1e-3"/>'
            return f"{first.element.where}: basic event '{first.name}' {problem}, {remedy}"
        defined = [name for name, event in self.definitions.events.by_name.items() if event.element.children]
        problem = f"names {unknown_name(first.name, defined)}, so it has no probability"
        return str(first.element.error(f"{problem}; define it, give the file that does as well, {remedy}"))

    def _top_event(self, structure: Structure) -> Definition:
        roots = structure.roots
        if self.top is not None:
            events = self.definitions.events
            if named := next(filter(None, events.candidates(self.top, "")), None):
                return named
            if self.top not in self.definitions.trees:
                known = [*events.by_name, *self.definitions.trees]
                raise InputError(f"{self.file}: --top names {unknown_name(self.top, known)}")
            roots = [root for root in roots if root.scope.startswith(f"{self.top}.")] or self._own_roots(structure)
        if not roots:
            notes = chain(self.definitions.notes.values(), self.definitions.event_tree_note())
            ignored = "".join(f"; {note}" for note in notes)
            raise InputError(f"{self.file}:1: there is no top gate; give the file with the fault tree as well{ignored}")
        if len(roots) > 1:
            raise InputError(
                f"{roots[1].element.where}: there are {len(roots):,} top events "
                f"({listed([root.name for root in roots], 20)}); pick one with --top, or give --all-tops to `exact` "
                "or `run`" + "".join(f"; {note}" for note in self.definitions.event_tree_note())
            )
        return roots[0]

    def _own_roots(self, structure: Structure) -> list[Definition]:
        """The gates of the chosen fault tree that feed no other of its gates, though another tree uses them."""
        events, gates = self.definitions.events.by_name.values(), structure.formulas.gates
        own = [event for event in events if event.kind == "gate" and event.scope.startswith(f"{self.top}.")]
        inputs = chain.from_iterable(gates[event.name].inputs for event in own)
        below = ordering.reach({name: gate.inputs for name, gate in gates.items()}, inputs)
        return [event for event in own if event.name not in below]

    def _idle(self) -> Iterator[str]:
        events = self.definitions.events.by_name.values()
        fed = {self.top, *chain.from_iterable(gate.inputs for gate in self.structure().formulas.gates.values())}
        fed |= self.definitions.named_elsewhere()
        idle = [event for event in events if event.kind == "basic-event" and event.name not in fed]
        if idle:
            names = listed([event.name for event in idle])
            subject = f"basic event {names} feeds" if len(idle) == 1 else f"basic events {names} feed"
            yield f"{idle[0].element.where}: {subject} nothing"


def _depended_on(model: Model, signals: Sequence[str], events: Sequence[Definition]) -> list[Definition]:
    """Those of the events that the signals still depend on once the house events are folded away."""
    if not events:
        return []
    logic, numbers = Logic(), {name: number for number, name in enumerate(model.laws)}
    wiring = Signals(logic, model.gates, model.tops, lambda name, _: logic.plane(numbers[name], 0))
    nodes = (logic.nodes[index] for index in logic.cone([wiring.at_least(signal, 1) for signal in signals]))
    relevant = {node.data[0] for node in nodes if node.kind == Kind.PLANE}
    return [event for event in events if numbers[event.name] in relevant]
