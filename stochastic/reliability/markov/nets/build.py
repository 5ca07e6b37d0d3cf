"""Turns one dynamic module of a model into a `Net`.

Each component becomes an event, and each dynamic gate becomes one node. A static gate becomes one or more thresholds. A
module with a law that no Markov chain can follow is refused with `NoChain`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from stochastic.core.gates.base import Gate
from stochastic.core.gates.dynamic import PriorityAnd, PriorityOr, Standby
from stochastic.core.gates.signals import Signals
from stochastic.core.limits import MAX_CHAIN_NODES
from stochastic.core.logic import FALSE, Kind, Logic
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Exponential, erlang_phases
from stochastic.reliability.laws.repair import Repaired
from stochastic.reliability.markov.nets.net import Event, Net, Node, Priority, Spare, Threshold, Trigger
from stochastic.reliability.markov.partition import Module
from stochastic.reliability.markov.parts import MOST_PHASES, obstacle, own_chain
from stochastic.reliability.markov.refusals import NoChain


def as_event(law: Law) -> Event | None:
    """Gives the event that has this law, or None if a net can't follow the law."""
    if isinstance(law, Fixed) and law.top == 1:
        return Event(start=(law.states[0], law.states[1]))
    if isinstance(law, Life):
        phases, rate = erlang_phases(law.distribution)
        return Event(rate, phases) if 0 < phases <= MOST_PHASES else None
    if isinstance(law, Repaired) and isinstance(law.repair, Exponential) and (event := as_event(Life(law.life))):
        return replace(event, start=(law.failed_at_start, 1 - law.failed_at_start), repair_rate=law.repair.rate)
    return None


class NetBuilder:
    """Builds the `net` of a module.

    `signal` gives, for each name, the node that gates read. `own` gives the node of a component or a standby gate
    alone, before common causes and dependencies are added to it.
    """

    def __init__(
        self, module: Module, tops: Mapping[str, int], wakers: Mapping[str, Sequence[str]], ends_at_failure: bool
    ) -> None:
        self.module, self.tops = module, tops
        self.nodes: list[Node] = []
        self.own: dict[str, int] = {}
        self.signal: dict[str, int] = {}
        self._forced: dict[str, int] = {}  # This has the event through which a dependency fails each member.
        self._sums = {gate.name: gate for gate in module.gates if tops[gate.name] > 1}
        self._add_events()
        members = {member for dependency in module.dependencies for member in dependency.members}
        for gate in module.gates:
            if gate.name not in self._sums:
                self._add_gate(gate, gate.name in members)
        for name, index in self.own.items():
            if name in wakers:
                self._put_to_sleep(index, wakers[name])
        self.net = Net(
            nodes=tuple(self.nodes),
            outputs=self._nodes_of(module.outputs),
            triggers=tuple(
                Trigger(self.signal[each.trigger], tuple(map(self._forced.__getitem__, each.members)), each.probability)
                for each in module.dependencies
            ),
            sequences=tuple(pair for nodes in self._restrictions("seq") for pair in pairwise(nodes)),
            exclusions=tuple(self._restrictions("mutex")),
            ends_at_failure=ends_at_failure,
        )

    def _nodes_of(self, names: Sequence[str]) -> tuple[int, ...]:
        return tuple(self.signal[name] for name in names)

    def _restrictions(self, kind: str) -> list[tuple[int, ...]]:
        return [self._nodes_of(each.members) for each in self.module.restrictions if each.type == kind]

    def _add(self, node: Node) -> int:
        if len(self.nodes) >= MAX_CHAIN_NODES:
            raise NoChain(f"{self.module.label} has more than {MAX_CHAIN_NODES:,} parts, the limit for a Markov chain")
        self.nodes.append(node)
        return len(self.nodes) - 1

    def _add_any_of(self, inputs: Sequence[int]) -> int:
        return self._add(Threshold(tuple(inputs), (1,) * len(inputs), 1))

    def _add_events(self) -> None:
        for part in self.module.components:
            event = as_event(part.law)
            if event is None:
                cause = f"'{part.name}' ({part.where}) {_obstacle(part.law)}"
                raise NoChain(f"{self.module.label} has no Markov chain, since {cause}")
            self.own[part.name] = self._add(replace(event, dormancy=part.dormancy))
        self.signal |= self.own
        self._forced |= self.own
        # Where nothing is repaired, only a cause's first strike counts.
        is_mended = any(isinstance(part.law, Repaired) for part in self.module.components)
        recurring = self.module.recurring if is_mended else frozenset()
        for member, causes in self.module.struck_by.items():
            for index in (self.own[cause] for cause in causes if cause in recurring):
                striker = self.nodes[index]
                assert isinstance(striker, Event)
                self.nodes[index] = replace(striker, strikes=(*striker.strikes, self.own[member]))
            if lasting := [self.own[cause] for cause in causes if cause not in recurring]:
                self.signal[member] = self._add_any_of([self.own[member], *lasting])

    def _add_gate(self, gate: Gate, is_member: bool) -> None:
        """Adds a gate. A dependency can fail only events, so a gate that is its member gets an event beside it."""
        if isinstance(gate, Standby):
            node = self.own[gate.name] = self._add(Spare(self._nodes_of(gate.inputs), gate.k, gate.switch_failure, ()))
        elif isinstance(gate, PriorityAnd | PriorityOr):
            node = self._add(Priority(self._nodes_of(gate.inputs), isinstance(gate, PriorityAnd), gate.exclusive))
        else:
            node = self._add_static(gate)
        if is_member:
            self._forced[gate.name] = self._add(Event())
            node = self._add_any_of([node, self._forced[gate.name]])
        self.signal[gate.name] = node

    def _add_static(self, gate: Gate) -> int:
        """Adds a static gate's logic as thresholds, and gives the last of them.

        The logic is monotone. So as events fail, each of its nodes either *rises* to true once, or falls to false once.
        A threshold fails at the moment of that change.
        """
        logic = Logic()
        signals = Signals(logic, [gate, *self._sums.values()], self.tops, lambda name, _: self._works(logic, name))
        root, first_new = signals.at_least(gate.name, 1), len(self.nodes)
        if not root >> 1:
            return self._add(Threshold((), (), 0 if root == FALSE else 1))
        switches: dict[int, int] = {}  # For each node of the logic, this has the threshold that fails when it changes.
        rises: dict[int, bool] = {}
        for index in logic.cone([root]):
            kind, literals, data = logic.nodes[index]
            if kind == Kind.PLANE:
                switches[index], rises[index] = data[0], True
                continue
            rises[index] = rises[literals[0] >> 1] != bool(literals[0] & 1)
            k, *weights = (len(literals), *[1] * len(literals)) if kind == Kind.AND else data
            limit = k if rises[index] else sum(weights) - k + 1
            switches[index] = self._add(Threshold(tuple(switches[x >> 1] for x in literals), tuple(weights), limit))
        node = switches[root >> 1]
        # A gate needs a node of its own, since it and its input may be different units of a standby gate.
        return node if node >= first_new else self._add_any_of([node])

    def _works(self, logic: Logic, name: str) -> int:
        return logic.plane(self.signal[name], 0) ^ 1

    def _put_to_sleep(self, index: int, units: Sequence[str]) -> None:
        """Gives a node its wakers, unless sleep would make no difference to it."""
        node = self.nodes[index]
        if isinstance(node, Spare) or (isinstance(node, Event) and node.rate and node.dormancy < 1):
            self.nodes[index] = replace(node, wakers=self._nodes_of(units))


def _obstacle(law: Law) -> str:
    if law.top > 1:
        return "has more than two states"
    return "is repaired in another way than at one constant rate" if own_chain(law) else obstacle(law)
