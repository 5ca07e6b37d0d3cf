"""The `flow` gate: the greatest flow between two terminals, where each edge carries as much as its input.

Edges side by side are a `sum`, and edges in a row a `series`. What is left of the network is swept edge by edge. The
greatest flow is the least cut (Ford and Fulkerson, 1956), and a cut puts each node on the side of one terminal. A node
is open from its first edge to its last, so all that matters about the edges so far is their least cut for each way to
put the open nodes on sides.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.gates.base import Context, FieldValues, Gate, Names, Rule
from stochastic.core.gates.keys import FLAG, Key, list_of, shape
from stochastic.core.gates.network import Edge, Network
from stochastic.core.gates.order import Series
from stochastic.core.gates.sums import Sum, sums_of
from stochastic.core.limits import MAX_TOP_STATE
from stochastic.core.logic import FALSE, TRUE
from stochastic.core.progress import check_time
from stochastic.core.values.document import Fields

MAX_FLOW_CUTS = 2**21  # its edges times the ways to put its open nodes on sides: a grid of 11 by 11 nodes
MAX_FLOW_STEPS = 500_000  # of the logic for one level


class Step(NamedTuple):
    """One edge of a sweep. Each open node has a bit in a number called `sides`, set on the first terminal's side."""

    input: int
    crosses: np.ndarray  # for each value of `sides`, whether the cut takes this edge
    ends: tuple[tuple[int, tuple[int, ...]], ...]  # each end but a terminal: its bit, and its edges that come later
    was_open: int  # the bits of the nodes that were open before this edge


@dataclass(frozen=True, slots=True)
class Flow(Network):
    """The greatest flow from the first terminal to the second."""

    type = "flow"
    keys = {
        "edges": Network.keys["edges"],
        "terminals": Key({**list_of(shape("name"), least=2), "maxItems": 2}, required=True),
        "directed": FLAG,
    }

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        fields = Network.read_keys(entry, inputs, names)
        if len(entry.values["terminals"]) > 2:
            problem = "needs two nodes under `terminals`; for several sources or sinks, join them to one more node"
            raise entry.error(problem, "terminals")
        return fields

    def picks(self) -> bool:
        return False

    def on_performances(self, name: str, inputs: tuple[str, ...]) -> Gate:
        return replace(self, name=name, inputs=inputs)

    def caption(self) -> str:
        return "flow"

    def top(self, tops: Sequence[int]) -> int:
        Network.top(self, tops)  # refuses a network without a path
        if sum(tops) > MAX_TOP_STATE:
            raise self.error("can carry more than the limit of 2^62; use smaller weights")
        known = dict(zip(self.inputs, tops, strict=True))
        for part in self.parts(lambda _: f"\0{len(known)}"):
            known[part.name] = part.top([known[signal] for signal in part.inputs])
        return known[self.name]

    def parts(self, new_name: Callable[[str], str]) -> Iterator[Gate]:
        onward: dict[int, dict[int, list[str]]] = defaultdict(dict)  # both tables share the lists of inputs
        back = defaultdict(dict) if self.directed else onward
        first, last = self.terminals

        def join(start: int, end: int, signal: str) -> None:
            if start != end and not (self.directed and (start == last or end == first)):
                back[end][start] = side_by_side = onward[start].setdefault(end, [])
                side_by_side.append(signal)

        def added(side_by_side: list[str]) -> Iterator[Gate]:
            if len(side_by_side) > 1:
                name = new_name(f"part of {self.name}")
                yield Sum(name, tuple(side_by_side), sparse=True, where=self.where)
                side_by_side[:] = [name]

        for (start, end), signal in zip(self.edges, self.inputs, strict=True):
            join(start, end, signal)
        waiting = [*onward, *back]
        while waiting:
            node = waiting.pop()
            into, out_of = back[node], onward[node]
            if node in self.terminals or (into and out_of and len(into.keys() | out_of.keys()) > 2):
                continue
            # Flow that enters a node with two neighbours from one of them can leave only to the other.
            ways = [(a, b) for a in into for b in out_of if (a != b if self.directed else a < b)]
            for start, end in ways:
                yield from added(into[start])
                yield from added(out_of[end])
                name = new_name(f"part of {self.name}")
                yield Series(name, (into[start][0], out_of[end][0]), where=self.where)
                join(start, end, name)
            for other in [*into, *out_of]:
                onward[other].pop(node, None)
                back[other].pop(node, None)
                waiting.append(other)
            into.clear()
            out_of.clear()
        left = {(a, b): signals for a in onward for b, signals in onward[a].items() if self.directed or a < b}
        for signals in left.values():
            yield from added(signals)
        inputs, edges = tuple(signals[0] for signals in left.values()), tuple(left)
        if len(left) > 1:
            yield LeastCut(self.name, inputs, edges, (first, last), self.directed, where=self.where)
        else:  # with no edge left, the terminals are joined by nothing
            yield Sum(self.name, inputs, sparse=True, where=self.where)


@dataclass(frozen=True, slots=True)
class LeastCut(Gate):
    """What is left of a `flow` once no edges are side by side or in a row."""

    edges: tuple[Edge, ...] = ()
    terminals: Edge = (0, 1)
    directed: bool = False

    type = "least_cut"
    keys = {}

    def on_performances(self, name: str, inputs: tuple[str, ...]) -> Gate:
        return replace(self, name=name, inputs=inputs)

    def top(self, tops: Sequence[int]) -> int:
        return int(self._widest(tops)[-1][0])

    def states(self, inputs: Sequence[Sequence[int]], top: int) -> Sequence[int]:
        return sums_of(self, [(0, *states) for states in inputs], top)

    def sweep(self) -> tuple[Step, ...]:
        steps = _sweep(self.edges, self.terminals, self.directed)
        if not steps:
            raise LimitError(
                f"{self.where}: gate '{self.name}' is too wide: a sweep would follow more than the limit of "
                f"{MAX_FLOW_CUTS:,} partial cuts; split the network where it is narrow, or merge nodes"
            )
        return steps

    def _widest(self, tops: Sequence[int]) -> list[np.ndarray]:
        """The least cuts before each step and at the end, with every input at its top."""
        steps = self.sweep()
        sides = np.arange(len(steps[0].crosses))
        tables = [np.zeros_like(sides)]
        for step in steps:
            table = tables[-1] + tops[step.input] * step.crosses
            for bit, later in step.ends:
                table = table if later else np.minimum(table, table[sides ^ bit])
            tables.append(table)
        return tables

    def at_least(self, context: Context, level: int) -> Rule:
        """Goes back through the sweep to learn what is asked of each step, and then builds those literals forwards."""
        logic, steps = context.logic, self.sweep()
        states = list(map(context.states, self.inputs))
        widest = self._widest([each[-1] for each in states])
        # Before each step, the literal for "the least cut with these sides is at least this". All levels share them.
        known = context.shared.setdefault(self.name, [{} for _ in widest])
        asked, plans, size = {(0, level)}, [], 0
        for number, step in reversed(list(enumerate(steps))):
            check_time()
            plan = {key: _ways(step, *key, states[step.input]) for key in asked if key not in known[number + 1]}
            asked = set()
            for ways in plan.values():
                size += sum(map(len, ways))
                for _, earlier in (pair for way in ways for pair in way):
                    if 0 < earlier[1] <= widest[number][earlier[0]]:
                        asked.add(earlier)
                if size > MAX_FLOW_STEPS:
                    raise LimitError(
                        f"{self.where}: gate '{self.name}' needs more than the limit of {MAX_FLOW_STEPS:,} steps of "
                        "logic; round the values, or split the network where it is narrow"
                    )
            plans.append(plan)
        for number, (step, plan) in enumerate(zip(steps, reversed(plans), strict=True)):
            own, before = states[step.input], known[number]
            carries = dict(zip(own, (yield [(self.inputs[step.input], x) for x in own]), strict=True)) | {0: TRUE}
            for key, ways in plan.items():
                known[number + 1][key] = logic.all_of(
                    logic.any_of(
                        logic.all_of((carries[amount], TRUE if earlier[1] <= 0 else before.get(earlier, FALSE)))
                        for amount, earlier in way
                    )
                    for way in ways
                )
        return known[-1][0, level]


def _ways(step: Step, sides: int, need: int, states: Sequence[int]) -> list[list[tuple[int, tuple[int, int]]]]:
    """For each way to place the nodes that close: what the edge may add, and what the earlier edges then must."""
    placings = [sides]
    for bit, later in step.ends:
        placings += [] if later else [placing | bit for placing in placings]
    enough = next((i for i, amount in enumerate(states) if amount >= need), len(states))
    return [
        [(x, (placing & step.was_open, need - x)) for x in (states[: enough + 1] if step.crosses[placing] else (0,))]
        for placing in placings
    ]


@lru_cache(maxsize=16)
def _sweep(edges: tuple[Edge, ...], terminals: Edge, directed: bool) -> tuple[Step, ...]:
    """The steps in the narrowest of a few orders, or none if that is past the limit."""
    most_open = (MAX_FLOW_CUTS // len(edges)).bit_length() - 1
    orders = (_order(edges, terminals, start, newest, most_open) for start in terminals for newest in (False, True))
    found = [_placed(edges, terminals, order) for order in orders if order]
    if not found:
        return ()
    order, bits, open_before = min(found, key=lambda each: sum(2 ** mask.bit_count() for mask in each[2]))
    sides = np.arange(2 * max(bits.values()))
    if len(sides) * len(edges) > MAX_FLOW_CUTS:
        return ()
    later: dict[int, list[int]] = defaultdict(list)
    steps = []
    for edge, was_open in zip(reversed(order), reversed(open_before), strict=True):
        start, end = (sides & bits[x] > 0 if x in bits else np.full(len(sides), x == terminals[0]) for x in edges[edge])
        ends = tuple((bits[node], tuple(later[node])) for node in edges[edge] if node in bits)
        steps.append(Step(edge, start > end if directed else start != end, ends, was_open))
        for node in edges[edge]:
            later[node].append(edge)
    return tuple(reversed(steps))


def _placed(edges: Sequence[Edge], terminals: Edge, order: list[int]) -> tuple[list[int], dict[int, int], list[int]]:
    """The order, each node's bit, and the bits in use before each edge. A node that closes frees its bit."""
    last = {node: edge for edge in order for node in edges[edge]}
    bits: dict[int, int] = {}
    in_use, open_before = 0, []
    for edge in order:
        open_before.append(in_use)
        inner = [node for node in edges[edge] if node not in terminals]
        for node in inner:
            in_use |= bits.setdefault(node, ~in_use & (in_use + 1))  # the lowest bit that is free
        in_use -= sum(bits[node] for node in inner if last[node] == edge)
    return order, bits, open_before


def _order(edges: Sequence[Edge], terminals: Edge, start: int, newest: bool, most_open: int) -> list[int]:
    """The edges, by always taking the node that leaves the fewest open. Ties go to the `newest` met, or the oldest."""
    links: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for edge, (a, b) in enumerate(edges):
        links[a].append((b, edge))
        links[b].append((a, edge))
    unmet = {node: {other for other, _ in each} - {*terminals} for node, each in links.items()}
    order = [edge for other, edge in links[terminals[0]] if other == terminals[1]]
    taken, still_open = set(terminals), set[int]()
    # Nodes that only the terminals join to the rest wait until no node is open.
    fresh = [node for node in dict.fromkeys([*(other for other, _ in links[start]), *links]) if node not in taken][::-1]
    met: dict[int, None] = {}
    while len(order) < len(edges):
        while not met:
            met = {} if (node := fresh.pop()) in taken else {node: None}
        closes = [next(iter(unmet[other])) for other in still_open if len(unmet[other]) == 1]
        node = min(reversed(met) if newest else met, key=lambda x: bool(unmet[x]) - closes.count(x))
        del met[node]
        for other, _ in links[node]:
            unmet[other].discard(node)
            if other not in taken:
                met.setdefault(other)
        taken.add(node)
        # The edges that close a node come first, to free its bit.
        reached = [(other in terminals or bool(unmet[other]), edge) for other, edge in links[node] if other in taken]
        order += [edge for _, edge in sorted(reached)]
        still_open = {other for other in (*still_open, node) if unmet[other]}
        if len(still_open) > most_open:
            return []
    return order
