"""The variable orders that are worth trying on a formula.

A diagram's size depends on its order by factors of thousands, and no rule finds a good order for every formula. So
there are several heuristics, each far ahead of the others on some real model, and diagrams.py lets them race.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import reduce
from operator import or_

from stochastic.core.logic import Kind
from stochastic.core.solver.elimination import least_degree_first, least_fill_first
from stochastic.core.solver.formula import Formula, Order

FEW_VARIABLES = 16  # any order will do, so the quickest to find goes first
LONG_CHAIN = 100  # gates
MAX_ELIMINATED_LINKS = 200_000  # elimination takes about a second then
QUADRATIC_LIMIT = 10**6  # nodes times groups, up to which the slower heuristics are tried


def orders(formula: Formula) -> Iterator[Order]:
    """Distinct orders, the most promising first. Each is worked out only when it is asked for."""
    heuristics = [_as_written, _latest_first, _deepest_first]
    links = sum(len(node.inputs) for node in formula.nodes)
    if sum(formula.sizes) > FEW_VARIABLES and links <= MAX_ELIMINATED_LINKS:
        heuristics = [least_fill_first, *heuristics, least_degree_first]
    if _depths(formula)[-1] > LONG_CHAIN:
        heuristics.insert(0, _deepest_last)
    if len(formula.nodes) * len(formula.sizes) <= QUADRATIC_LIMIT:
        heuristics += [_heaviest_first, _fewest_new_first]
    seen = set()
    for heuristic in heuristics:
        if (order := heuristic(formula)) not in seen:
            seen.add(order)
            yield order


def _latest_first(formula: Formula) -> Order:
    """The groups that the last gates bring in are at the top, which suits the sweep through a network."""
    inputs = (formula.nodes[x >> 1] for node in formula.nodes for x in node.inputs)
    return tuple(dict.fromkeys(node.data[0] for node in inputs if node.kind == Kind.PLANE))[::-1]


def _depth_first(formula: Formula, key: Callable[[int], tuple[int, ...]]) -> Order:
    """Groups as a walk meets them. It takes the inputs of a node by falling weight, then rising key."""
    groups: dict[int, None] = {}
    seen = set()
    stack = [len(formula.nodes) - 1]
    while stack:
        index = stack.pop()
        if index in seen:
            continue
        seen.add(index)
        node = formula.nodes[index]
        if node.kind == Kind.PLANE:
            groups[node.data[0]] = None
        weights = node.data[1:] if node.kind == Kind.AT_LEAST else [1] * len(node.inputs)
        ranked = sorted(zip(node.inputs, weights, strict=True), key=lambda x: (-x[1], key(x[0] >> 1)))
        stack += [literal >> 1 for literal, _ in reversed(ranked)]
    return tuple(groups)


def _as_written(formula: Formula) -> Order:
    return _depth_first(formula, lambda _: ())


def _depths(formula: Formula) -> list[int]:
    depths: list[int] = []
    for node in formula.nodes:
        depths.append(1 + max((depths[x >> 1] for x in node.inputs), default=0))
    return depths


def _deepest_last(formula: Formula) -> Order:
    """Each link of a chain then adds to the top of the diagram so far, and needn't rebuild it."""
    return _deepest_first(formula)[::-1]


def _deepest_first(formula: Formula) -> Order:
    depths = _depths(formula)
    uses = Counter(x >> 1 for node in formula.nodes for x in node.inputs)
    return _depth_first(formula, lambda index: (-depths[index], -uses[index]))


def _supports(formula: Formula) -> list[int]:
    """For each node, a bit for each group that it depends on."""
    supports: list[int] = []
    for node in formula.nodes:
        own = 1 << node.data[0] if node.kind == Kind.PLANE else 0
        supports.append(reduce(or_, (supports[x >> 1] for x in node.inputs), own))
    return supports


def _heaviest_first(formula: Formula) -> Order:
    """Minato's dynamic weights: share a unit weight down the graph, place the heaviest group, repeat."""
    nodes, supports = formula.nodes, _supports(formula)
    order, unplaced = [], supports[-1]
    while unplaced:
        weights = {len(nodes) - 1: 1.0}
        loads: dict[int, float] = {}
        for index in reversed(range(len(nodes))):
            if index not in weights:
                continue
            node = nodes[index]
            if node.kind == Kind.PLANE:
                loads[node.data[0]] = loads.get(node.data[0], 0.0) + weights[index]
            live = [x >> 1 for x in node.inputs if supports[x >> 1] & unplaced]
            for child in live:
                weights[child] = weights.get(child, 0.0) + weights[index] / len(live)
        order.append(max(loads, key=loads.__getitem__))
        unplaced ^= 1 << order[-1]
    return tuple(order)


def _fewest_new_first(formula: Formula) -> Order:
    """A walk that always enters the input with the fewest groups still to be placed."""
    supports = _supports(formula)
    order, unplaced = [], supports[-1]
    stack = [len(formula.nodes) - 1]
    while unplaced:
        node = formula.nodes[stack[-1]]
        if node.kind == Kind.PLANE:
            order.append(node.data[0])
            unplaced ^= supports[stack.pop()]
        elif live := [x >> 1 for x in node.inputs if supports[x >> 1] & unplaced]:
            stack.append(min(live, key=lambda index: (supports[index] & unplaced).bit_count()))
        else:
            stack.pop()
    return tuple(order)
