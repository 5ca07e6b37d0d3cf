"""Checks the content of a model file, and spreads its groups and subsystems out into one flat Model.

It goes over the model and every copy of a subsystem three times: to define all names, to look up the inputs of each
gate, and to read the gates in order. A copy of a subsystem becomes a `series` gate of one input, its own system.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from typing import Literal, NamedTuple

from stochastic.core import ordering
from stochastic.core.errors import InputError, warn
from stochastic.core.gates import GATE_TYPES
from stochastic.core.gates.base import Gate, ImpossibleGate
from stochastic.core.gates.order import Series
from stochastic.core.values import numbers
from stochastic.core.values.document import Document, Fields, KeyPath, is_null, name
from stochastic.core.values.words import keyword, listed
from stochastic.reliability.formats.advice import component_advice, gate_advice, gate_type_advice
from stochastic.reliability.formats.law_entries import read_law
from stochastic.reliability.formats.model_file import ties
from stochastic.reliability.formats.model_file.choices import choice_entries, copies_of, read_uses
from stochastic.reliability.formats.model_file.keys import COMPONENT_KEYS, GATE_KEYS, INSTANCE_KEYS
from stochastic.reliability.formats.model_file.names import NameTable, Scope
from stochastic.reliability.formats.model_file.parameters import Parameters
from stochastic.reliability.formats.model_file.sections import key_name, named_entries, subsystems, top_level
from stochastic.reliability.formats.model_file.sizes import check_sizes, component_entries, count_of
from stochastic.reliability.formats.slips import (
    unread_values,
    warn_of_blank_values,
    warn_of_choices_in_series,
    warn_of_idle_parts,
)
from stochastic.reliability.model.performance import in_states, with_demand
from stochastic.reliability.model.system import Choice, Component, Crew, Dependency, Model


def read_model(document: Document, top: str | None, warnings: bool, asked: Fraction | Literal["level"] | None) -> Model:
    """`top` names the system in place of the file's own. `warnings` asks for those about likely slips.

    `asked` is a demand in place of the file's own demand or level, or says that a level takes the place of its demand.
    """
    parameters = Parameters(top_level(document))
    root = top_level(parameters.document)
    bodies = subsystems(root)
    unused = check_sizes(root, bodies)
    reader = _Reader(root, bodies)
    model = reader.model(top)
    if root.has("demand") and root.has("level"):
        raise root.error("has both `demand` and `level`, but each says when the system works; keep one", "demand")
    demand = root.get("demand", numbers.fraction, None)
    model = replace(model, uncertain_parameters=parameters.uncertain(reader.owners, has_own_demand=asked is None))
    demand = demand if asked is None else None if asked == "level" else asked
    never_read, left_by_level = unread_values(model)
    ready, mixed = in_states(replace(model, cautions=left_by_level))
    if warnings:
        warn_of_blank_values(document)
        if unused:
            warn(f"{bodies[unused[0]].where()}: no component is a copy of the subsystem {listed(unused)}")
        else:
            parameters.warn_of_unused()
        for message in (*never_read, *mixed[:1]):
            warn(message)
        warn_of_choices_in_series(model)
        if top is None:
            warn_of_idle_parts(model)
    return ready if demand is None else with_demand(ready, demand)


def read_tops(document: Document) -> list[str]:
    """The gates that could be the system, because they feed no other."""
    root = top_level(Parameters(top_level(document)).document)
    bodies = subsystems(root)
    check_sizes(root, bodies)
    reader = _Reader(root, bodies)
    whole = Scope(reader.table, root)
    reader.define_names(whole)
    used = reader.look_up_inputs(whole)
    return reader.candidates(whole, used) or [reader.system(whole, used)]


class _Pending(NamedTuple):
    """A gate that is not read yet. The gate of a subsystem's copy has no `kind`."""

    entry: Fields
    scope: Scope
    kind: type[Gate] | None


class _Reader:
    def __init__(self, root: Fields, bodies: Mapping[str, Fields]) -> None:
        self.root, self.bodies = root, bodies
        self.table = NameTable(root.document)
        self.scopes: list[Scope] = []
        self.inner: dict[Scope, list[Scope]] = defaultdict(list)  # the copies of subsystems directly in a scope
        self.own_gates: dict[Scope, list[str]] = defaultdict(list)
        self.own_parts: dict[Scope, list[str]] = defaultdict(list)  # the copies of its components and subsystems
        self.components: list[Component] = []
        self.dependencies: list[Dependency] = []
        self.owners: dict[KeyPath, list[str]] = defaultdict(list)
        self.subsystem_costs: list[float] = []
        self.subsystem_uses: list[tuple[str, Fraction]] = []
        self.pending: dict[str, _Pending] = {}
        self.feeds: dict[str, tuple[str, ...]] = {}

    def model(self, top: str | None) -> Model:
        root, file = self.root, self.root.document.file
        whole = Scope(self.table, root)
        self.define_names(whole)
        if not self.components:
            raise root.error("has no components; list them under `components`", "components")
        used = self.look_up_inputs(whole)
        gates = tuple(map(self.gate, ordering.in_order(self.feeds, lambda gate: self.pending[gate].entry.where())))
        system = self.system(whole, used) if top is None else self.chosen_top(whole, top)
        tied: set[str] = set()
        copulas = tuple(copula for scope in self.scopes for copula in ties.copulas(scope, tied))
        causes = tuple(cause for scope in self.scopes for cause in ties.common_causes(scope))
        for cause in causes:
            self.owners[self.table.places[cause.name]].append(cause.name)
        crews = self.crews()
        model = Model(
            name=root.get("name", name, PurePath(file).stem if file else "model"),
            components=tuple(self.components),
            gates=gates,
            system=system,
            tops=self.table.tops,
            time=root.get("time", numbers.non_negative, None),
            level=root.get("level", partial(numbers.whole, least=1), 1),
            copulas=copulas,
            common_causes=causes,
            crews=tuple(crew for crew, _ in crews if crew.size < len(crew.members)),
            crew_cost=math.fsum(cost for _, cost in crews),
            where=file or "model",
            dependencies=tuple(self.dependencies),
            description=root.description(),
            time_unit=root.get("time_unit", name, ""),
            subsystem_cost=math.fsum(self.subsystem_costs),
            subsystem_uses=tuple(self.subsystem_uses),
        )
        if model.level > model.top:
            model.check_level(model.level, root.where("level"))
        return model

    def crews(self) -> tuple[tuple[Crew, float], ...]:
        scopes, served = [scope for scope in self.scopes if scope.body.has("crews")], dict[str, str]()
        laws = {copy: entry.law for entry in self.components for copy in entry.copies} if scopes else {}
        return tuple(crew for scope in scopes for crew in ties.crews(scope, laws, served))

    def define_names(self, scope: Scope) -> None:
        """Reads the components of a scope, and defines its names and those of all copies inside it."""
        self.scopes.append(scope)
        for called, entry in component_entries(scope.body, scope.prefix):
            if "choices" in entry.values:
                self.own_parts[scope] += self.add_choices(scope, called, entry)
                continue
            is_subsystem = entry.has("subsystem")
            entry.allow(INSTANCE_KEYS if is_subsystem else (*COMPONENT_KEYS, "subsystem", "choices"), component_advice)
            copies = self.table.define_copies(called, count_of(entry), entry.path)
            self.own_parts[scope] += copies
            if is_subsystem:
                self.add_subsystem_copies(scope, entry, copies, _dormancy(scope, entry))
            else:
                self.add_component(scope, called, entry, count_of(entry))
        body = scope.body
        for key, values in named_entries(body, "gates").items():
            path = (*body.path, "gates", key)
            called = self.table.define(scope.prefix + key_name(body, "gates", key), path)
            entry = Fields(body.document, path, f"gate '{called}'", values, "{type: series, inputs: [a, b]}")
            self.pending[called] = _Pending(entry, scope, _gate_type(entry))
            self.own_gates[scope].append(called)

    def add_choices(self, scope: Scope, called: str, entry: Fields) -> tuple[str, ...]:
        copies: tuple[str, ...] = ()
        for choice, own in choice_entries(entry):
            copies += self.table.define_copies(f"{called}.{choice.name}", copies_of(own), own.path)
            self.add_component(scope, f"{called}.{choice.name}", own, copies_of(own), choice)
        if not copies:
            raise ImpossibleGate(
                f"{entry.where()}: {entry.label} has no copies; give a choice a `count`, or use `design --allocate`"
            )
        self.table.groups[self.table.define(called, entry.path)] = copies
        return copies

    def add_component(
        self, scope: Scope, called: str, entry: Fields, count: int | None, choice: Choice | None = None
    ) -> None:
        """A choice without copies is only checked."""
        law = read_law(entry)
        cost, uses = entry.get("cost", numbers.non_negative, 0.0), read_uses(entry)
        values = _values(entry, law.top) if entry.has("values") else ()
        text, dormancy, owners = entry.description(), _dormancy(scope, entry), self.owners[entry.path]
        if count != 0:
            self.components.append(
                Component(called, law, count, cost, entry.where(), text, dormancy, values, uses, choice)
            )
            owners.append(called)
        copies = self.table.groups.get(called, (called,))
        self.table.tops.update(dict.fromkeys(copies, law.top))
        if values:
            self.table.values.update(dict.fromkeys(copies, values))

    def add_subsystem_copies(self, scope: Scope, entry: Fields, copies: tuple[str, ...], dormancy: float) -> None:
        body = self.bodies[entry.need("subsystem", name)]
        cost = entry.get("cost", numbers.non_negative, body.get("cost", numbers.non_negative, 0.0))
        self.subsystem_costs.append(cost * len(copies))
        self.subsystem_uses += [(resource, amount * len(copies)) for resource, amount in read_uses(entry)]
        self.table.subsystem_copies.update(copies)
        for copy in copies:
            inner = Scope(self.table, body, f"{copy}.", scope, dormancy)
            self.pending[copy] = _Pending(entry, inner, None)
            self.inner[scope].append(inner)
            self.define_names(inner)

    def look_up_inputs(self, scope: Scope) -> set[str]:
        """Fills `feeds` for a scope and the copies inside it. Returns the signals that their gates use."""
        used: set[str] = set()
        for inner in self.inner[scope]:
            used_inside = self.look_up_inputs(inner)
            copy = inner.prefix.removesuffix(".")
            self.feeds[copy] = (self.system(inner, used_inside),)
            used.update(used_inside, self.feeds[copy])
        for called in self.own_gates[scope]:
            entry, _, kind = self.pending[called]
            assert kind
            self.feeds[called] = kind.read_inputs(entry, scope)
            if not self.feeds[called]:
                raise ImpossibleGate(str(entry.error("has no inputs; list at least one", "inputs")))
            used.update(self.feeds[called])
        self.dependencies += ties.dependencies(scope)
        return used

    def gate(self, called: str) -> Gate:
        entry, scope, kind = self.pending.pop(called)
        inputs = self.feeds[called]
        if kind:
            gate = kind.read(entry, called, inputs, scope)
        else:
            description = entry.description() or scope.body.description()
            gate = Series(called, inputs, where=entry.where(), description=description)
        self.table.tops[called] = gate.top(list(map(scope.top, inputs)))
        return gate

    def system(self, scope: Scope, used: set[str]) -> str:
        """The system of the model or of a subsystem: the one that it names, or else the only one possible."""
        body = scope.body
        written = body.values.get("system")
        if not is_null(written) or (written and scope.find(written)):  # a gate may be called "null"
            called = body.need("system", name)
            if problem := _not_one_signal(scope, called):
                raise body.error(f"has the system {problem}", "system")
            return scope.find(called)[0]
        candidates = self.candidates(scope, used)
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            ordering.in_order(self.feeds, lambda gate: self.table.document.where(*self.table.places[gate]))
            raise body.error("has nothing that could be its system; name a gate or a component under `system`")
        found = "gates that feed no other" if self.own_gates[scope] else "components and no gate"
        names = listed([called.removeprefix(scope.prefix) for called in candidates])
        raise body.error(f"has {len(candidates):,} {found} ({names}); name one under `system`", "gates")

    def candidates(self, scope: Scope, used: set[str]) -> list[str]:
        unused = [called for called in self.own_gates[scope] or self.own_parts[scope] if called not in used]
        triggers = {dependency.trigger for dependency in self.dependencies} if len(unused) > 1 else set()
        return [called for called in unused if called not in triggers] or unused

    def chosen_top(self, whole: Scope, top: str) -> str:
        if problem := _not_one_signal(whole, top):
            raise InputError(f"{self.root.document.file or 'model'}: --top names {problem}")
        return whole.find(top)[0]


def _not_one_signal(scope: Scope, called: str) -> str:
    """Why a name can't be a system, or nothing if it can."""
    signals = scope.find(called)
    if len(signals) > 1:
        return f"'{called}', a group of {len(signals)} copies; join them with a gate"
    return "" if signals else scope.unknown(called)


def _gate_type(entry: Fields) -> type[Gate]:
    written = entry.values.get("type")
    if "type" not in entry.values:
        entry.allow(dict.fromkeys(key for keys in GATE_KEYS.values() for key in keys), gate_advice)
    elif type(written) is str and written not in GATE_TYPES and (advice := gate_type_advice(keyword(written))):
        raise entry.error(f"has the unknown type '{written}'{advice.text(entry.document)}", "type")
    kind = GATE_TYPES[entry.choice("type", GATE_KEYS)]
    entry.allow(GATE_KEYS[kind.type], gate_advice)
    return kind


def _dormancy(scope: Scope, entry: Fields) -> float:
    return entry.get("dormancy", numbers.probability, (scope.dormancy, 0.0))[0]


def _values(entry: Fields, top: int) -> tuple[Fraction, ...]:
    values = tuple(entry.each("values", numbers.fraction))
    if len(values) != top + 1:
        raise entry.error(f"has {top + 1} states but {len(values)} `values`; give one for each, from state 0", "values")
    if any(higher < lower for lower, higher in pairwise(values)):
        raise entry.error("has `values` that fall as the state rises; list them from state 0, the worst, up", "values")
    return values
