"""The basic events that a top event depends on, as components and common causes."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from stochastic.core.limits import MAX_COMPONENTS, MAX_LINKS, too_many
from stochastic.reliability.formats.openpsa.definitions import Definition, Definitions
from stochastic.reliability.formats.openpsa.expressions import Expressions, constant
from stochastic.reliability.formats.openpsa.formulas import fresh_name
from stochastic.reliability.formats.openpsa.groups import Group
from stochastic.reliability.formats.openpsa.settings import Target
from stochastic.reliability.formats.openpsa.terms import Expression, as_law
from stochastic.reliability.model.system import CommonCause, Component


class BasicEvents:
    """`without_value` lists the events that have no probability. They stand in the model as never occurring."""

    def __init__(
        self, definitions: Definitions, settings: Mapping[Target, Any], expressions: Expressions, used: set[str]
    ) -> None:
        self._settings, self._expressions, self._used = settings, expressions, used
        self.without_value: list[Definition] = []
        basic = [event for event in definitions.events.by_name.values() if event.kind == "basic-event"]
        self._members: dict[Definition, list[str]] = {}
        for event in basic:
            if event.group:
                self._members.setdefault(event.group, []).append(event.name)
        # For each group, the probability that exactly one given set of k members fails, by k.
        self._by_size = {
            group: Group(group, len(names), expressions).probabilities(
                self._setting(group, "q"), self._setting(group, "beta")
            )
            for group, names in self._members.items()
            if not used.isdisjoint(names)
        }
        self.components = tuple(self._component(event) for event in basic if event.name in used)
        self.causes = tuple(self._causes())

    def _setting(self, definition: Definition, key: str) -> Any:
        return self._settings.get((definition.kind, definition.name, key))

    def _component(self, event: Definition) -> Component:
        own = self._by_size[event.group][1] if event.group else self._probability(event)
        law = as_law(own, f"{event.element.where}: basic event '{event.name}'")
        return Component(event.name, law, where=event.element.where, description=event.element.label)

    def _probability(self, event: Definition) -> Expression:
        if (q := self._setting(event, "q")) is not None:
            return q
        if not event.element.children:
            self.without_value.append(event)
            return constant(0)
        self._expressions.prepare(event)
        element = event.element.only_child("expression")
        if (rate := self._setting(event, "rate")) is not None:
            time = self._expressions.arguments(element, event)[1]
            return self._expressions.combine("exponential", [rate, time], element.where)
        return self._expressions.read(element, event)

    def _causes(self) -> Iterator[CommonCause]:
        members, used = self._members, self._used
        sets = [(group, k) for group, sizes in self._by_size.items() for k in sizes if k > 1]
        count = links = 0
        for group, k in sets:
            count += math.comb(len(members[group]), k)
            links += k * math.comb(len(members[group]), k)
            if count > MAX_COMPONENTS:
                raise too_many(group.element.where, "common-cause events", MAX_COMPONENTS)
            if links > MAX_LINKS:
                raise too_many(group.element.where, "members of common-cause events", MAX_LINKS)
        taken: set[str] = set()
        for group, k in sets:
            law = as_law(self._by_size[group][k], f"{group.element.where}: common-cause group '{group.name}'")
            for hit in combinations(members[group], k):
                if not used.isdisjoint(hit):
                    wanted = group.name if k == len(members[group]) else f"{group.name}[{' '.join(hit)}]"
                    name = fresh_name(wanted, used, taken)
                    taken.add(name)
                    yield CommonCause(name, law, tuple(filter(used.__contains__, hit)), group.element.where)
