"""Describes a plant, which is a module with repair, and groups its copies into *kinds*.

The copies of one kind are so alike that only their number in each state matters. They have the same law, the same
causes and the same readers, and they stand side by side in every crew's list and in every standby gate.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.core.gates.dynamic import Standby
from stochastic.reliability.markov.parts import obstacle, own_chain
from stochastic.reliability.markov.refusals import NoChain
from stochastic.reliability.model.system import CommonCause, Component, Crew


@dataclass(frozen=True)
class Plant:
    """Parts that must be solved together.

    Crews, standby gates and common causes tie parts together, and so does the question of when they first fail.
    `wakers` gives, for each part that may sleep, the units of standby gates whose use wakes it.
    """

    components: tuple[Component, ...]  # These are single copies, and the causes that hold their members down.
    standbys: tuple[Standby, ...]  # Each gate comes after those below it.
    crews: tuple[Crew, ...]
    causes: tuple[CommonCause, ...]  # Each cause lists only those of its members that are in this plant.
    wakers: Mapping[str, tuple[str, ...]]

    @property
    def where(self) -> str:
        return (self.crews or self.standbys or self.components)[0].where

    @property
    def label(self) -> str:
        """Names the plant in a message."""
        if self.crews:
            return f"the module of crew '{self.crews[0].name}'"
        return f"the module around '{self.standbys[-1].name if self.standbys else self.components[0].name}'"


@dataclass(frozen=True)
class CopyKind:
    """Copies that are interchangeable."""

    names: tuple[str, ...]
    chain: Chain  # This is the chain of one copy by itself.
    dormancy: float


def kinds_of(plant: Plant, uses: Mapping[str, Hashable]) -> list[CopyKind]:
    """Groups the plant's copies. Raises `NoChain` for a law or a crew that no chain can follow.

    `uses` says how the static gates use each copy. Copies with different uses are of different kinds.
    """
    for crew in plant.crews:
        if crew.order == "arrival" and crew.size < len(crew.members):
            raise NoChain(f"{plant.label} has no Markov chain, since crew '{crew.name}' has `order: arrival`")
    chains = {}
    for part in plant.components:
        if (chain := own_chain(part.law)) is None:
            raise NoChain(f"{plant.label} has no Markov chain, since '{part.name}' ({part.where}) {obstacle(part.law)}")
        chains[part.name] = chain
    causes, unique = defaultdict(list), _unique_names(plant, chains)
    for cause in plant.causes:
        for member in cause.members:
            causes[member].append(cause.name)
    looks: dict[str, Hashable] = {}
    for part in plant.components:
        name = part.name
        wakers = tuple(None if unit == name else unit for unit in plant.wakers.get(name, ()))
        look = part.law, wakers and part.dormancy, wakers, tuple(causes[name]), uses.get(name)
        looks[name] = name if name in unique else look
    groups = _neighbours(looks, [*(crew.members for crew in plant.crews), *(gate.inputs for gate in plant.standbys)])
    dormancies = {part.name: part.dormancy for part in plant.components}
    return [CopyKind(names, chains[names[0]], dormancies[names[0]]) for names in groups]


def _unique_names(plant: Plant, chains: Mapping[str, Chain]) -> set[str]:
    """Gives the parts that can't be counted together with others.

    These are the causes, the units that wake other parts, and the copies of which a count would say too little. A count
    doesn't say in which state the copy is that a crew or a standby gate takes next.
    """
    unique = {cause.name for cause in plant.causes}
    unique |= {unit for name, units in plant.wakers.items() for unit in units if unit != name}
    unique |= {name for crew in plant.crews for name in crew.members if np.sum(chains[name].outcomes == 0) > 1}
    for gate in plant.standbys:
        for unit in filter(chains.__contains__, gate.inputs):
            if chains[unit].size > 2 or (gate.switch_failure and chains[unit].start.all()):
                unique.add(unit)
    return unique


def _neighbours(looks: Mapping[str, Hashable], lists: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """Groups the names that look alike, and that stand side by side in each list that has any of them.

    A group is split wherever a list has another name between its members, until no group splits any more.
    """
    group: dict[str, Hashable] = dict(looks)
    count = -1
    while True:
        members = defaultdict(list)
        for name, key in group.items():
            members[key].append(name)
        if len(members) == count:
            return list(map(tuple, members.values()))
        count, numbers = len(members), {name: number for number, names in enumerate(members.values()) for name in names}
        group = dict(numbers)
        for which, names in enumerate(lists):
            run = 0
            for previous, name in zip(("", *names), names, strict=False):
                run += numbers.get(name) != numbers.get(previous)
                if name in group:
                    group[name] = group[name], which, run
