"""A *net* is a dynamic module written as numbered nodes. This file also says how the net's states are stored.

A node is an event or a gate. A net holds no names, so equal modules have equal nets and are solved only once.

A set of states is a matrix of bytes with a column for each state. Row i holds the status of node i: working, failed or
safe. `StateLayout` numbers the rows that come after those.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

WORKING, FAILED, SAFE = 0, 1, 2  # A safe node works, and can never fail any more.


@dataclass(frozen=True)
class Event:
    """A basic event, which fails after `phases` exponential stays of the given rate.

    An event with the rate 0 fails only at the start, or through a dependency.
    """

    rate: float = 0.0
    phases: int = 1
    start: tuple[float, float] = (0.0, 1.0)  # These are the chances of being failed at time 0, and of working.
    repair_rate: float = 0.0
    dormancy: float = 1.0
    wakers: tuple[int, ...] = ()  # The event sleeps until a standby gate that is awake uses one of these nodes.
    strikes: tuple[int, ...] = ()  # A recurring cause never fails itself, but fails these events each time.
    inputs: tuple[int, ...] = ()


@dataclass(frozen=True)
class Threshold:
    """A gate that fails once the weights of its failed inputs reach `limit`. All static logic is made of these."""

    inputs: tuple[int, ...]
    weights: tuple[int, ...]
    limit: int


@dataclass(frozen=True)
class Priority:
    """A gate that fails only if its inputs fail in order. If it is exclusive, a tie is out of order."""

    inputs: tuple[int, ...]
    needs_all: bool  # This is true for a priority AND, and false for a priority OR.
    exclusive: bool


@dataclass(frozen=True)
class Spare:
    """A standby gate, which needs k of its inputs at work. Those inputs are called *units*."""

    inputs: tuple[int, ...]
    k: int
    switch_failure: float
    wakers: tuple[int, ...]


@dataclass(frozen=True)
class Trigger:
    """A dependency. When `node` fails, all the member events fail too, with this probability."""

    node: int
    members: tuple[int, ...]
    probability: float


Node = Event | Threshold | Priority | Spare


@dataclass(frozen=True)
class Net:
    nodes: tuple[Node, ...]  # Each node comes after its inputs.
    outputs: tuple[int, ...]
    triggers: tuple[Trigger, ...] = ()
    sequences: tuple[tuple[int, int], ...] = ()  # The second node of a pair can't fail before the first.
    exclusions: tuple[tuple[int, ...], ...] = ()  # At most one node of each group fails.
    ends_at_failure: bool = True  # If this is true, a failed output stays failed, whatever is repaired below it.

    @cached_property
    def events(self) -> dict[int, Event]:
        return {i: node for i, node in enumerate(self.nodes) if isinstance(node, Event)}

    @cached_property
    def spares(self) -> dict[int, Spare]:
        return {i: node for i, node in enumerate(self.nodes) if isinstance(node, Spare)}

    @cached_property
    def users(self) -> dict[int, list[int]]:
        """Gives, for each unit, the standby gates that have it as an input."""
        users: dict[int, list[int]] = {}
        for i, spare in self.spares.items():
            for unit in spare.inputs:
                users.setdefault(unit, []).append(i)
        return users

    @cached_property
    def wakers(self) -> dict[int, tuple[int, ...]]:
        """Gives, for each node that may sleep, the units whose use wakes it."""
        sleepers = (self.events | self.spares).items()
        return {i: node.wakers for i, node in sleepers if node.wakers}

    @cached_property
    def reversible(self) -> list[int]:
        """Lists the repaired events and the gates above them, which could work again after they have failed."""
        found = {i for i, event in self.events.items() if event.repair_rate}
        for i, node in enumerate(self.nodes):
            if not found.isdisjoint(node.inputs):
                found.add(i)
        return sorted(found)

    @cached_property
    def may_recover(self) -> list[int]:
        """Lists the reversible nodes, except for outputs that stay failed."""
        return [i for i in self.reversible if i not in self.outputs or not self.ends_at_failure]

    @cached_property
    def restricted(self) -> set[int]:
        """Gives the nodes whose failure a sequence or an exclusion may forbid."""
        return {later for _, later in self.sequences}.union(*self.exclusions)

    @cached_property
    def restricted_gates(self) -> list[int]:
        return sorted(self.restricted - self.events.keys())

    @cached_property
    def may_be_held(self) -> list[int]:
        """Lists the events that a restriction may hold back after a trigger, or the start, has doomed them."""
        doomed = {member for trigger in self.triggers for member in trigger.members}
        doomed |= {i for i, event in self.events.items() if event.start[0]}
        return sorted(doomed if self.restricted_gates else doomed & self.restricted)

    @cached_property
    def layout(self) -> "StateLayout":
        return StateLayout(self)


class StateLayout:
    """Numbers the rows of a state that come after the nodes' status. Each table maps a node to its row.

    - `phase` counts the stays that an event has behind it.
    - `asleep` is 1 while the node sleeps.
    - `held` is 1 while an event is doomed, and only a restriction keeps it from failing.
    - `taken` is 1 once some standby gate has claimed the unit.
    - `uses` goes by a gate and a unit, and is 1 while that gate has that unit at work.
    """

    def __init__(self, net: Net) -> None:
        rows = count(len(net.nodes))
        self.phase = {i: next(rows) for i, event in net.events.items() if event.phases > 1}
        self.asleep = {i: next(rows) for i in net.wakers}
        self.held = {i: next(rows) for i in net.may_be_held}
        self.taken = {unit: next(rows) for unit in net.users}
        self.uses = {(i, unit): next(rows) for i, spare in net.spares.items() for unit in spare.inputs}
        self.height = next(rows)
        # For each standby gate, these have the rows of its units in their order.
        self.taken_rows = {i: np.array([self.taken[unit] for unit in spare.inputs]) for i, spare in net.spares.items()}
        self.uses_rows = {i: np.array([self.uses[i, unit] for unit in spare.inputs]) for i, spare in net.spares.items()}
        self.bits = np.ones(self.height, dtype=int)  # This has the bits that each row needs.
        self.bits[: len(net.nodes)] = 2
        for i, row in self.phase.items():
            self.bits[row] = (net.events[i].phases - 1).bit_length()

    def own_rows(self, node: int) -> list[int]:
        """Lists the rows that say more about a node than its status, except for those in `uses`."""
        return [table[node] for table in (self.phase, self.asleep, self.held, self.taken) if node in table]
