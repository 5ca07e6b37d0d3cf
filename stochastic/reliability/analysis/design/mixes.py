"""The mixes of copies that each component with `choices` may have, and what they need of each resource.

A design is a row of *picks*: the number of one mix for each component. Needs are whole numbers of a small unit, so that
they add exactly.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_MIXES
from stochastic.reliability.analysis.design.goal import ROUNDING
from stochastic.reliability.model.system import Component, Model

_DIGITS = 14  # of a limit, that are told apart
_MOST_LISTED = 1_000_000  # designs within the limits
_CELLS_AT_ONCE = 2**21


class Mixes:
    """`largest` has the most copies of every choice. `budget` is for all its parts, and `limits` are by keyword."""

    def __init__(self, largest: Model, most: int, mixing: bool, budget: float, limits: Mapping[str, Fraction]) -> None:
        self.most, self._mixing = most, mixing
        # A choice inside a subsystem is there once for each copy of the subsystem.
        self.choices: dict[str, dict[str, list[Component]]] = {}
        for part in largest.components:
            if part.choice:
                self.choices.setdefault(part.choice.component, {}).setdefault(part.choice.name, []).append(part)
        self.names = list(self.choices)
        every = [parts for own in self.choices.values() for parts in own.values()]
        others = [part for part in largest.components if not part.choice]
        own_costs = [part.cost * len(part.copies) for part in others]
        self.fixed_cost = math.fsum([largest.subsystem_cost, largest.crew_cost, *own_costs])
        costs = [Fraction(repr(parts[0].cost)) * len(parts) for parts in every]
        columns = [self._in_units(costs, budget * (1 + ROUNDING) - self.fixed_cost)]
        for resource, limit in limits.items():
            each = [parts[0].use_of(resource) * len(parts) for parts in every]
            columns.append(self._in_units(each, limit - largest.use_of(resource) + most * sum(each)))
        each_copy, capacity, units = zip(*columns, strict=True)
        self.capacity, self.cost_unit = np.array(capacity), units[0]
        # For each component: what one copy of each choice needs, the counts in each mix, and what each mix needs.
        self._each = np.split(np.array(each_copy).T, np.cumsum([len(own) for own in self.choices.values()])[:-1])
        spare = self.capacity - sum(each.min(axis=0) for each in self._each)
        self.counts = [self._counts(i, spare + each.min(axis=0)) for i, each in enumerate(self._each)]
        self.needs = [counts @ each for counts, each in zip(self.counts, self._each, strict=True)]

    def _in_units(self, amounts: list[Fraction], room: float | Fraction) -> tuple[list[int], int, float]:
        """The amounts and the room for them, as whole numbers, and their unit."""
        room = min(room, self.most * sum(amounts))
        unit = Fraction(10) ** (math.floor(math.log10(room)) - _DIGITS if room > 0 else -300)
        capacity = max(math.floor(Fraction(room) * Fraction(1 + ROUNDING) / unit), -1)
        whole = [min(round(amount / unit), capacity + 1) for amount in amounts]
        common = math.gcd(*whole) or 1
        return [amount // common for amount in whole], capacity // common, float(unit * common)

    def _counts(self, component: int, room: np.ndarray) -> np.ndarray:
        each = self._each[component]
        counts = np.zeros((1, len(each)), np.int16)
        for choice in range(len(each)):
            parts = [counts]
            more = counts if self._mixing else counts[:1]  # the first row has no copy at all
            while len(more) and sum(map(len, parts)) <= MAX_MIXES + 1:
                more = more + np.eye(len(each), dtype=np.int16)[choice]
                more = more[(more.sum(axis=1) <= self.most) & (more @ each <= room).all(axis=1)]
                parts.append(more)
            if len(counts := np.concatenate(parts)) > MAX_MIXES + 1:
                name = self.names[component]
                raise LimitError(
                    f"{next(iter(self.choices[name].values()))[0].where}: component '{name}' has more than "
                    f"{MAX_MIXES:,} mixes of its choices, which is the limit; lower --max-count, or give --no-mixing"
                )
        return counts[1:]

    def allocation(self, components: Sequence[int], picks: Sequence[int]) -> dict[str, dict[str, int]]:
        return {
            self.names[i]: dict(zip(self.choices[self.names[i]], self.counts[i][pick].tolist(), strict=True))
            for i, pick in zip(components, picks, strict=True)
        }

    def affordable(self) -> dict[str, dict[str, int]]:
        """The most copies of each choice in any mix."""
        pairs = zip(self.choices.items(), self.counts, strict=True)
        return {name: dict(zip(own, counts.max(axis=0).tolist(), strict=True)) for (name, own), counts in pairs}

    def used(self, components: Sequence[int], picks: np.ndarray) -> np.ndarray:
        """What each design needs: designs by resources."""
        return sum((self.needs[i][own] for i, own in zip(components, picks.T, strict=True)), np.zeros((1, 1), int))

    def designs(self, options: Mapping[int, np.ndarray]) -> np.ndarray | None:
        """Every way within the limits to give these components one of these mixes each. None if there are too many."""
        least = [needs[options.get(i, slice(None))].min(axis=0) for i, needs in enumerate(self.needs)]
        spare, picks = (self.capacity - sum(least))[None], np.zeros((1, 0), np.int32)
        for i, own in options.items():
            more, pairs, step = self.needs[i][own] - least[i], [], max(1, _CELLS_AT_ONCE // len(own))
            for first in range(0, len(spare), step):
                fits = (spare[first : first + step, None] >= more).all(axis=2)
                pairs.append(np.argwhere(fits) + np.array([first, 0]))
                if sum(map(len, pairs)) > _MOST_LISTED:
                    return None
            before, option = np.concatenate(pairs).T if pairs else np.zeros((2, 0), int)
            spare, picks = spare[before] - more[option], np.column_stack([picks[before], own[option].astype(np.int32)])
        return picks

    def without_room(self, picks: np.ndarray, growing: Sequence[int]) -> np.ndarray:
        """Those of these whole designs in which none of the `growing` components can take a further copy."""
        spare = self.capacity - self.used(range(len(self.names)), picks)
        is_full = np.ones(len(picks), bool)
        for i in growing:
            may_add = (self.counts[i].sum(axis=1) < self.most)[:, None] & (self._mixing | (self.counts[i] > 0))
            for choice, needs in enumerate(self._each[i]):
                is_full &= ~(may_add[picks[:, i], choice] & (spare >= needs).all(axis=1))
        return picks[is_full]

    def near(self, component: int, pick: int) -> np.ndarray:
        """The mixes that differ from one by up to two copies, and those of a single choice with about as many."""
        counts = self.counts[component]
        change, is_unmixed = counts - counts[pick], np.count_nonzero(counts, axis=1) == 1
        return np.flatnonzero((abs(change).sum(axis=1) <= 2) | is_unmixed & (abs(change.sum(axis=1)) <= 1))
