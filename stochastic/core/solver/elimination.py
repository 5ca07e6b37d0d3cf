"""Variable orders that follow a formula's narrow places.

Take the formula as a graph, with a link from each gate to each of its inputs. Remove its vertices one by one, and link
the neighbours of each removed vertex to each other. The vertices that go last cut the graph into parts, and the
earlier ones cut those parts again: they form the elimination tree. A walk down that tree decides what the parts
share first, and then finishes one part before it starts on the next, so a diagram has little to remember at any level.
See Huang and Darwiche, "Using DPLL for efficient OBDD construction" (2004).
"""

import heapq
from itertools import combinations

from stochastic.core.logic import Kind
from stochastic.core.solver.formula import Formula, Order

MAX_NEIGHBOURS = 64  # a graph has no useful narrow place once every vertex has more
MAX_NEW_LINKS = 500_000  # about a second of work


def least_fill_first(formula: Formula) -> Order:
    """Removes the vertex that needs the fewest new links."""
    return _tree_order(formula, by_fill=True)


def least_degree_first(formula: Formula) -> Order:
    """Removes the vertex that has the fewest neighbours."""
    return _tree_order(formula, by_fill=False)


class _Graph:
    """The formula's groups, numbered first, and its gates. A vertex's fill counts its pairs of unlinked neighbours."""

    def __init__(self, formula: Formula) -> None:
        groups = len(formula.sizes)
        vertex_of = [node.data[0] if node.kind == Kind.PLANE else groups + i for i, node in enumerate(formula.nodes)]
        self.neighbours: dict[int, set[int]] = {vertex: set() for vertex in vertex_of}
        self.fill = dict.fromkeys(vertex_of, 0)
        self.changed = set(vertex_of)
        self.links = 0
        for vertex, node in zip(vertex_of, formula.nodes, strict=True):
            for x in node.inputs:
                self._link(vertex, vertex_of[x >> 1])
        self.links = 0

    def _link(self, a: int, b: int) -> None:
        of_a, of_b = self.neighbours[a], self.neighbours[b]
        if b in of_a:
            return
        common = of_a & of_b
        for vertex in common:
            self.fill[vertex] -= 1
        self.changed |= common
        self.fill[a] += len(of_a) - len(common)
        self.fill[b] += len(of_b) - len(common)
        of_a.add(b)
        of_b.add(a)
        self.links += 1

    def remove(self, vertex: int) -> set[int]:
        """Returns its neighbours, which are now all linked to each other."""
        others = self.neighbours[vertex]
        for a, b in combinations(others, 2):
            self._link(a, b)
        for other in others:
            self.fill[other] -= len(self.neighbours[other]) - len(others)
            self.neighbours[other].remove(vertex)
        del self.neighbours[vertex]
        self.changed |= others
        self.changed.discard(vertex)
        return others


def _eliminate(graph: _Graph, by_fill: bool) -> dict[int, set[int]]:
    """The vertices in the order of their removal, each with its neighbours at that time."""
    removed = {}
    queue: list[tuple[int, int, int]] = []
    latest = {}
    while graph.neighbours and graph.links < MAX_NEW_LINKS:
        for vertex in graph.changed:
            degree, fill = len(graph.neighbours[vertex]), graph.fill[vertex]
            latest[vertex] = (fill, degree, vertex) if by_fill else (degree, fill, vertex)
            heapq.heappush(queue, latest[vertex])
        graph.changed.clear()
        entry = heapq.heappop(queue)
        vertex = entry[-1]
        if vertex in removed or entry != latest[vertex]:
            continue
        if len(graph.neighbours[vertex]) > MAX_NEIGHBOURS:
            break
        removed[vertex] = graph.remove(vertex)
    # What is left becomes the tree's trunk.
    trunk = sorted(graph.neighbours, key=lambda vertex: len(graph.neighbours[vertex]))
    for i, vertex in enumerate(trunk):
        removed[vertex] = set(trunk[i + 1 : i + 2])
    return removed


def _tree_order(formula: Formula, by_fill: bool) -> Order:
    """The groups as a walk down the elimination tree meets them. It takes the smallest branch first."""
    removed = _eliminate(_Graph(formula), by_fill)
    turn = {vertex: i for i, vertex in enumerate(removed)}
    children: dict[int, list[int]] = {vertex: [] for vertex in removed}
    size = dict.fromkeys(removed, 1)
    stack = []
    for vertex, neighbours in removed.items():
        if neighbours:
            parent = min(neighbours, key=turn.__getitem__)
            children[parent].append(vertex)
            size[parent] += size[vertex]
        else:
            stack.append(vertex)
    order = []
    while stack:
        vertex = stack.pop()
        if vertex < len(formula.sizes):
            order.append(vertex)
        stack += sorted(children[vertex], key=size.__getitem__, reverse=True)
    return tuple(order)
