"""Replaces a graph's variables by their definitions, and unrolls the definitions that form cycles.

Cycles come from dependencies that trigger one another, and from spares that gates ask for in different orders. Every
variable is the time of an event, and no event has an effect before it happens. So a cycle can be solved like a
simulation, with no branch. Cut it at a few variables, and take those as "never". Work out their definitions: the
earliest is right, since nothing that was left out comes before it. Settle that one and repeat, once for each cut.
Of those that tie, only the one nearest the inputs is settled, since a tie may keep the others from failing at all.
"""

from collections.abc import Iterator, Sequence

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_UNROLLED_STEPS
from stochastic.core.program.times import TimeOp
from stochastic.reliability.failure_times.formulas import NEVER, VARIABLE, Graph


def without_variables(source: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    """A new graph with the same formulas, and the roots in it. Its error names no file."""
    graph = Graph()
    graph.needs_double = source.needs_double
    copies: dict[int, int] = {}

    def copy(indices: Sequence[int]) -> None:
        for index in indices:
            code, _, data = source.nodes[index]
            inputs = tuple(copies[x] for x in source.feeds(index))
            copies[index] = inputs[0] if code == VARIABLE else graph.node(code, inputs, data)

    unrolled = 0
    for group in _strong_components(source, roots):
        if len(group) == 1:
            copy(group)
            continue
        cuts = _cuts(source, group)
        unrolled += len(cuts) * len(group)
        if unrolled > MAX_UNROLLED_STEPS:
            raise LimitError(
                f"its dependencies, restrictions or shared spares form cycles that take more than the limit of "
                f"{MAX_UNROLLED_STEPS:,} steps to sample; list shared spares in one order, or break the cycles"
            )
        body = _in_order(source, set(group) - set(cuts))
        copies.update(dict.fromkeys(cuts, NEVER))
        for _ in cuts:
            copy(body)
            proposed = [copies[source.definitions[cut]] for cut in cuts]
            copies.update(zip(cuts, _settle_earliest(graph, [copies[cut] for cut in cuts], proposed), strict=True))
        copy(body)
    return graph, [copies[root] for root in roots]


def _settle_earliest(graph: Graph, settled: list[int], proposed: list[int]) -> list[int]:
    open_ones = [graph.if_no_later(NEVER, old, new, NEVER) for old, new in zip(settled, proposed, strict=True)]
    first = graph.earliest(*open_ones)
    updated = []
    for old, time in zip(settled, open_ones, strict=True):
        updated.append(graph.earliest(old, graph.if_no_later(time, first, first, NEVER)))
        first = graph.if_no_later(time, first, NEVER, first)
    return updated


def _strong_components(graph: Graph, roots: Sequence[int]) -> Iterator[list[int]]:
    """The sets of nodes that all reach one another, each after those that feed it (Gabow's path-based algorithm)."""
    place: dict[int, int] = {}  # on the stack, or -1 once the node's set has been given out
    stack: list[int] = []
    starts: list[int] = []  # where on the stack each unfinished set begins
    path: list[tuple[int, Iterator[int]]] = [(-1, iter(roots))]
    while path:
        for index in path[-1][1]:
            if index not in place:
                place[index] = len(stack)
                starts.append(len(stack))
                stack.append(index)
                path.append((index, iter(graph.feeds(index))))
                break
            while 0 <= place[index] < starts[-1]:
                starts.pop()
        else:
            index = path.pop()[0]
            if path and starts[-1] == place[index]:
                group = stack[starts[-1] :]
                del stack[starts.pop() :]
                place.update(dict.fromkeys(group, -1))
                yield group


def _depth_first(feeds: dict[int, list[int]]) -> tuple[list[int], list[int]]:
    """The nodes, each after those that feed it as far as that can be, and the nodes at which a cycle closes."""
    finished: dict[int, bool] = {}  # False while a node is on the path
    order, closing = [], {}
    path: list[tuple[int, Iterator[int]]] = [(-1, iter(feeds))]
    while path:
        for index in path[-1][1]:
            if index not in finished:
                finished[index] = False
                path.append((index, iter(feeds[index])))
                break
            if not finished[index]:
                closing[index] = True
        else:
            order.append(path.pop()[0])
            finished[order[-1]] = True
    return order[:-1], list(closing)


def _in_order(graph: Graph, members: set[int]) -> list[int]:
    return _depth_first({index: [x for x in graph.feeds(index) if x in members] for index in sorted(members)})[0]


def _cuts(graph: Graph, group: list[int]) -> list[int]:
    """A few variables without which the group has no cycle, each after those that feed it within one step."""
    reads: dict[int, set[int]] = {}  # the group's variables that each node reads, not through another variable
    for index in sorted(group):
        inputs = graph.nodes[index].inputs
        reads[index] = {index} if index in graph.definitions else set().union(*(reads.get(x, ()) for x in inputs))
    cuts = _depth_first({x: sorted(reads[graph.definitions[x]]) for x in sorted(group) if x in graph.definitions})[1]
    in_one_step = _in_order(graph, {index for index in group if graph.nodes[index].code != TimeOp.AFTER})
    return list(filter(set(cuts).__contains__, in_one_step))
