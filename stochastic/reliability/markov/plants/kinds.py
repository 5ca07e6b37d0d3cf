"""A module with repair, and which of its copies are so alike that only their number matters."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.core.gates.dynamic import Standby
from stochastic.reliability.markov.nets.net import NoChain
from stochastic.reliability.markov.parts import obstacle, own_chain
from stochastic.reliability.model.system import CommonCause, Component, Crew


@dataclass(frozen=True)
class Plant:
    """Parts that are tied by crews, standby gates, common causes or the question of their first failure."""

    components: tuple[Component, ...]  # single copies, and the causes that hold their members down
    standbys: tuple[Standby, ...]  # each after those below it
    crews: tuple[Crew, ...]
    causes: tuple[CommonCause, ...]  # with their members in this plant
    wakers: Mapping[str, tuple[str, ...]]

    @property
    def where(self) -> str:
        return (self.crews or self.standbys or self.components)[0].where

    @property
    def label(self) -> str:
        """What a message calls it."""
        if self.crews:
            return f"the module of crew '{self.crews[0].name}'"
        return f"the module around '{self.standbys[-1].name if self.standbys else self.components[0].name}'"


@dataclass(frozen=True)
class CopyKind:
    names: tuple[str, ...]
    chain: Chain  # of one copy
    dormancy: float


def kinds_of(plant: Plant, uses: Mapping[str, Hashable]) -> list[CopyKind]:
    """`uses` says how the static gates use each copy. Raises NoChain for a law that no chain can follow."""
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
    """Causes, units that wake others, and copies of which it matters how far each has come when its turn comes."""
    unique = {cause.name for cause in plant.causes}
    unique |= {unit for name, units in plant.wakers.items() for unit in units if unit != name}
    unique |= {name for crew in plant.crews for name in crew.members if np.sum(chains[name].outcomes == 0) > 1}
    for gate in plant.standbys:
        for unit in filter(chains.__contains__, gate.inputs):
            if chains[unit].size > 2 or (gate.switch_failure and chains[unit].start.all()):
                unique.add(unit)
    return unique


def _neighbours(looks: Mapping[str, Hashable], lists: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
    """Groups the names that look alike, and stand side by side in each list that has any of them."""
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
