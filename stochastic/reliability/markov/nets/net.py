"""A dynamic module as numbered nodes, and the rows in which its states are stored.

A net holds no names, so equal modules are solved once. A set of states is a matrix of bytes with a column for each
state. Row i is the status of node i, and `Layout` numbers the rows after those.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from stochastic.core.solver.deadline import Unsolved

WORKING, FAILED, SAFE = 0, 1, 2  # a safe node can never fail any more


class NoChain(Unsolved):
    """A dynamic module can't be solved as a Markov chain. Its caller adds the place and the remedy."""


class TooLarge(NoChain):
    """It has a chain, but one past a limit."""


@dataclass(frozen=True)
class Event:
    """Fails after `phases` exponential stays. With no rate, it fails only at the start or through a dependency."""

    rate: float = 0.0
    phases: int = 1
    start: tuple[float, float] = (0.0, 1.0)  # the chances of being failed at time 0, and of not being so
    repair_rate: float = 0.0
    dormancy: float = 1.0
    wakers: tuple[int, ...] = ()  # it sleeps until one of these is in use by a standby gate that is awake
    strikes: tuple[int, ...] = ()  # a cause that recurs never fails, but fails these events each time
    inputs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Threshold:
    """Fails once its failed inputs weigh `limit`. All static logic is made of these."""

    inputs: tuple[int, ...]
    weights: tuple[int, ...]
    limit: int


@dataclass(frozen=True)
class Priority:
    inputs: tuple[int, ...]
    needs_all: bool  # a priority AND; else a priority OR
    exclusive: bool


@dataclass(frozen=True)
class Spare:
    """A standby gate. Its inputs are called units."""

    inputs: tuple[int, ...]
    k: int
    switch_failure: float
    wakers: tuple[int, ...]


@dataclass(frozen=True)
class Trigger:
    node: int
    members: tuple[int, ...]  # events
    probability: float


Node = Event | Threshold | Priority | Spare


@dataclass(frozen=True)
class Net:
    nodes: tuple[Node, ...]  # each after its inputs
    outputs: tuple[int, ...]
    triggers: tuple[Trigger, ...] = ()
    sequences: tuple[tuple[int, int], ...] = ()  # the second can't fail before the first
    exclusions: tuple[tuple[int, ...], ...] = ()  # at most one of each fails
    ends_at_failure: bool = True  # whether an output stays failed, even where what is below it is repaired

    @cached_property
    def events(self) -> dict[int, Event]:
        return {i: node for i, node in enumerate(self.nodes) if isinstance(node, Event)}

    @cached_property
    def spares(self) -> dict[int, Spare]:
        return {i: node for i, node in enumerate(self.nodes) if isinstance(node, Spare)}

    @cached_property
    def users(self) -> dict[int, list[int]]:
        """The standby gates that list each unit."""
        users: dict[int, list[int]] = {}
        for i, spare in self.spares.items():
            for unit in spare.inputs:
                users.setdefault(unit, []).append(i)
        return users

    @cached_property
    def wakers(self) -> dict[int, tuple[int, ...]]:
        """Those of the nodes that start asleep."""
        sleepers = (self.events | self.spares).items()
        return {i: node.wakers for i, node in sleepers if node.wakers}

    @cached_property
    def reversible(self) -> list[int]:
        """The repaired events and the gates above them, which may work again after they have failed."""
        found = {i for i, event in self.events.items() if event.repair_rate}
        for i, node in enumerate(self.nodes):
            if not found.isdisjoint(node.inputs):
                found.add(i)
        return sorted(found)

    @cached_property
    def may_recover(self) -> list[int]:
        return [i for i in self.reversible if i not in self.outputs or not self.ends_at_failure]

    @cached_property
    def restricted(self) -> set[int]:
        return {later for _, later in self.sequences}.union(*self.exclusions)

    @cached_property
    def restricted_gates(self) -> list[int]:
        return sorted(self.restricted - self.events.keys())

    @cached_property
    def may_be_held(self) -> list[int]:
        """The events that a restriction may hold back after a trigger, or the start, has doomed them."""
        doomed = {member for trigger in self.triggers for member in trigger.members}
        doomed |= {i for i, event in self.events.items() if event.start[0]}
        return sorted(doomed if self.restricted_gates else doomed & self.restricted)

    @cached_property
    def layout(self) -> "Layout":
        return Layout(self)


class Layout:
    """The rows of a state beyond the nodes' status. Each table maps a node to its row."""

    def __init__(self, net: Net) -> None:
        rows = count(len(net.nodes))
        self.phase = {i: next(rows) for i, event in net.events.items() if event.phases > 1}
        self.asleep = {i: next(rows) for i in net.wakers}
        self.held = {i: next(rows) for i in net.may_be_held}
        self.taken = {unit: next(rows) for unit in net.users}
        self.uses = {(i, unit): next(rows) for i, spare in net.spares.items() for unit in spare.inputs}
        self.height = next(rows)
        # For each standby gate, the rows of its units in their order.
        self.taken_rows = {i: np.array([self.taken[unit] for unit in spare.inputs]) for i, spare in net.spares.items()}
        self.uses_rows = {i: np.array([self.uses[i, unit] for unit in spare.inputs]) for i, spare in net.spares.items()}
        self.bits = np.ones(self.height, dtype=int)  # that each row needs
        self.bits[: len(net.nodes)] = 2
        for i, row in self.phase.items():
            self.bits[row] = (net.events[i].phases - 1).bit_length()

    def own_rows(self, node: int) -> list[int]:
        """A node's rows other than its status, but for those that say which gate uses which unit."""
        return [table[node] for table in (self.phase, self.asleep, self.held, self.taken) if node in table]
