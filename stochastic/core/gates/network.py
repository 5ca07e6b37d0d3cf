"""The `network` gate: does the first terminal reach all the others over the edges and nodes that work?

Its logic comes from eliminating the nodes one by one, as in Gaussian elimination with OR and AND in place of + and x
(Tarjan, "Fast algorithms for solving path problems", 1981). Removing a node joins each pair of its neighbours by
"was joined already, or both are joined to this node". The terminals go last, and the first one stays. It reaches all
the others exactly if each of them, when it is removed, is joined from one that is left.

Taking the node with the fewest neighbours first keeps the logic small. Sweeping from one end of the network to the
other makes it larger, but far easier to solve exactly, so a sweep is taken where it costs little more.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from stochastic.core.errors import LimitError
from stochastic.core.gates.base import Context, FieldValues, Gate, Names, Rule, repeated
from stochastic.core.gates.keys import FLAG, Key, list_of, shape
from stochastic.core.limits import MAX_NETWORK_STEPS
from stochastic.core.logic import TRUE, Logic
from stochastic.core.values.document import Fields, name, unknown_name

Edge = tuple[int, int]
_EDGE = {"description": "[node, node, input]", **list_of(shape("name"), least=3), "maxItems": 3}
_SWEEP_FACTOR = 4  # a sweep of a square grid takes two to three times the fewest steps
_MAX_SWEEP_STEPS = 20_000  # a grid of 14 by 14 nodes, which no order lets the solver finish


@dataclass(frozen=True, slots=True)
class Network(Gate):
    """The highest level at which the first terminal reaches all the others.

    Nodes are numbered from 0. The inputs are those of the edges, and then those of the nodes that can fail.
    """

    edges: tuple[Edge, ...] = ()
    terminals: tuple[int, ...] = ()
    failing_nodes: tuple[int, ...] = ()
    directed: bool = False

    type = "network"
    keys = {
        "edges": Key(list_of(_EDGE), required=True),
        "terminals": Key(list_of(shape("name"), least=2), required=True),
        "directed": FLAG,
        "nodes": Key({"type": "object", "additionalProperties": shape("name")}),
    }

    @classmethod
    def read_inputs(cls, entry: Fields, names: Names) -> tuple[str, ...]:
        return (*(signal for _, _, signal in _edges(entry, names)), *_failing_nodes(entry, names).values())

    @classmethod
    def read_keys(cls, entry: Fields, inputs: tuple[str, ...], names: Names) -> FieldValues:
        ends = [(start, end) for start, end, _ in _edges(entry, names)]
        numbers = {node: i for i, node in enumerate(dict.fromkeys(node for edge in ends for node in edge))}

        def numbered(key: str, what: str, nodes: Iterable[str]) -> tuple[int, ...]:
            for node in nodes:
                if node not in numbers:
                    problem = unknown_name(node, numbers, "is no node of its edges")
                    raise entry.error(f"has the {what} {problem}", key)
            return tuple(numbers[node] for node in nodes)

        terminals = numbered("terminals", "terminal", dict.fromkeys(entry.each("terminals", name)))
        if len(terminals) < 2:
            raise entry.error("needs two or more different nodes under `terminals`, as in [s, t]", "terminals")
        return {
            "edges": tuple((numbers[start], numbers[end]) for start, end in ends),
            "terminals": terminals,
            "failing_nodes": numbered("nodes", "node", _failing_nodes(entry, names)),
        }

    def top(self, tops: Sequence[int]) -> int:
        for level in sorted({*tops, 0}, reverse=True):
            if self._connects([top >= level for top in tops]):
                return level
        direction = "check the edges' directions" if self.directed else "add the missing edge"
        raise self.impossible(f"has no path from its first terminal to all the others; {direction}")

    def at_least(self, context: Context, level: int) -> Rule:
        literals = yield self.inputs_at(level)
        works = dict(zip(self.failing_nodes, literals[len(self.edges) :], strict=True))
        graph = _Graph(context.logic, self.directed, works)
        for (start, end), literal in zip(self.edges, literals, strict=False):
            graph.join(start, end, literal)
        return graph.reaches_all(self._removal_order(), self.terminals)

    def picks(self) -> bool:
        return True

    def caption(self) -> str:
        return f"network, {len(self.terminals)} terminals"

    def repeated_inputs(self) -> list[str]:
        # One cable may fairly serve both directions between two nodes.
        uses = {(frozenset(edge), signal): signal for edge, signal in zip(self.edges, self.inputs, strict=False)}
        return repeated([*uses.values(), *self.inputs[len(self.edges) :]])

    def _connects(self, works: Sequence[bool]) -> bool:
        """Whether the terminals are connected when these inputs work."""
        down = {node for node, up in zip(self.failing_nodes, works[len(self.edges) :], strict=True) if not up}
        onward = defaultdict(list)
        for (start, end), up in zip(self.edges, works, strict=False):
            if up:
                onward[start].append(end)
                if not self.directed:
                    onward[end].append(start)
        reached: set[int] = set()
        waiting = [self.terminals[0]]
        while waiting:
            node = waiting.pop()
            if node not in reached and node not in down:
                reached.add(node)
                waiting += onward[node]
        return reached.issuperset(self.terminals)

    def _removal_order(self) -> list[int]:
        """Every node but the first terminal. The other terminals come last."""
        order, steps = self._order_by(None, MAX_NETWORK_STEPS)
        if steps > MAX_NETWORK_STEPS:
            raise LimitError(
                f"{self.where}: gate '{self.name}' needs more than the limit of {MAX_NETWORK_STEPS:,} steps of "
                "logic; split the network where it is narrow, or merge nodes"
            )
        allowed = min(_SWEEP_FACTOR * steps, _MAX_SWEEP_STEPS)
        swept, sweep_steps = self._order_by(_sweep(self._neighbours(), self.terminals[0]), allowed)
        return swept if sweep_steps <= allowed else order

    def _neighbours(self) -> dict[int, set[int]]:
        neighbours: dict[int, set[int]] = defaultdict(set)
        for start, end in self.edges:
            neighbours[start] |= {end} - {start}
            neighbours[end] |= {start} - {end}
        return neighbours

    def _order_by(self, places: dict[int, int] | None, most_steps: int) -> tuple[list[int], int]:
        """An order and its steps of logic, cut short past `most_steps`.

        Nodes go by their `places`, or else by the fewest neighbours at the time. Either way those with one or two
        neighbours go first, since removing them adds no edge.
        """
        neighbours, terminals = self._neighbours(), set(self.terminals)

        def rank(node: int) -> tuple[bool, int, int, int]:
            count = len(neighbours[node])
            place = places.get(node, 0) if places and count > 2 else -1
            return node in terminals, place, count, node

        queue = sorted(map(rank, neighbours))
        order, steps = [], 0
        while queue and steps <= most_steps:
            *_, count, node = heapq.heappop(queue)
            if node == self.terminals[0] or node not in neighbours or count != len(neighbours[node]):
                continue  # the node stays, is gone, or was queued again with its new count
            order.append(node)
            steps += count * count if self.directed else count * count // 2
            others = neighbours.pop(node)
            for other in others:
                neighbours[other] |= others
                neighbours[other] -= {node, other}
                heapq.heappush(queue, rank(other))
        return order, steps


def _sweep(neighbours: dict[int, set[int]], start: int) -> dict[int, int]:
    """Each node's place in a breadth-first walk from the node that is farthest from `start`."""
    for _ in range(2):
        walk, places = [start], {start: 0}
        for node in walk:
            for other in sorted(neighbours[node].difference(places), key=lambda other: len(neighbours[other])):
                places[other] = len(walk)
                walk.append(other)
        start = walk[-1]
    return places


class _Graph:
    """Nodes that are joined under conditions. `works` has the literal of each node that can fail."""

    def __init__(self, logic: Logic, directed: bool, works: dict[int, int]) -> None:
        self._logic, self._directed, self._works = logic, directed, works
        # For each pair of nodes, the literals of which any one joins them. Both tables share these lists.
        self._out_of: dict[int, dict[int, list[int]]] = defaultdict(dict)
        self._into = defaultdict(dict) if directed else self._out_of

    def join(self, start: int, end: int, literal: int) -> None:
        if start != end:
            self._into[end][start] = ways = self._out_of[start].setdefault(end, [])
            ways.append(literal)

    def reaches_all(self, order: Sequence[int], terminals: Sequence[int]) -> int:
        entries = {node: self._remove(node) for node in order}
        joined = [self._logic.any_of(entries[node].values()) for node in terminals[1:]]
        return self._logic.all_of([self._works.get(terminals[0], TRUE), *joined])

    def _remove(self, node: int) -> dict[int, int]:
        """Joins the node's neighbours through it. Returns the condition for reaching it from each of them."""
        logic, works = self._logic, self._works.get(node, TRUE)
        into = self._into.pop(node, {})
        out_of = self._out_of.pop(node, {}) if self._directed else into
        entries = {start: logic.all_of((logic.any_of(ways), works)) for start, ways in into.items()}
        exits = {end: logic.any_of(ways) for end, ways in out_of.items()}
        for start in entries:
            self._out_of[start].pop(node)
        for end in exits:
            self._into[end].pop(node, None)
        for start, entry in entries.items():
            for end, exit in exits.items():
                if self._directed or start < end:
                    self.join(start, end, logic.all_of((entry, exit)))
        return entries


def _edges(entry: Fields, names: Names) -> list[tuple[str, str, str]]:
    """Each edge's two nodes and its input. A group gives an edge for each copy, side by side."""
    rows = entry.values.get("edges")
    if not isinstance(rows, list) or not rows:
        raise entry.error("needs a list under `edges`, as in [[s, t, cable]]", "edges")
    edges = []
    for i, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != 3:
            raise entry.error(f"needs [node, node, input] in `edges[{i}]`, as in [[s, t, cable]]", "edges", i)
        start, end, written = entry.convert_each(row, name, "edges", i)
        edges += [(start, end, signal) for signal in names.spread(entry, written, "edges", i)]
    return edges


def _failing_nodes(entry: Fields, names: Names) -> dict[str, str]:
    written = entry.values["nodes"] if entry.has("nodes") else {}
    if not isinstance(written, dict):
        raise entry.error("needs a mapping from nodes to inputs under `nodes`, as in {a: router}", "nodes")
    nodes = {}
    for node, value in written.items():
        signals = names.spread(entry, entry.convert(value, name, "nodes"), "nodes")
        if len(signals) > 1:
            problem = f"has the group '{value}' for node '{node}'; name one copy, or join the copies with a gate"
            raise entry.error(problem, "nodes")
        nodes[entry.convert(node, name, "nodes")] = signals[0]
    return nodes
