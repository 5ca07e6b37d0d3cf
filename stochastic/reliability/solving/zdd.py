"""The minimal sets of one module, as a zero-suppressed decision diagram built with OxiDD.

For a monotone function, the minimal sets at a node are those that do without its variable, and the variable with each
minimal set of the other branch that is not among those (Rauzy, "New algorithms for fault trees analysis", 1993). Any
other function is first made monotone, by letting it hold on every superset of a set on which it holds.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.zbdd import ZBDDFunction, ZBDDManager

from stochastic.core.solver.bdd import MAX_NODES, new_manager
from stochastic.core.solver.steps import Graph

T = TypeVar("T")
F = TypeVar("F", BCDDFunction, ZBDDFunction)

FIRST_CAPACITY = 2**12  # nodes; a large manager takes longer to set up than a small module takes to solve
CAPACITY_A_NODE = 32
GROWTH = 16


class Nodes(NamedTuple):
    """A plain diagram. Each node is (variable, node with it, node without it), and variable 0 is at the top.

    Node 0 is false, or no set at all; node 1 is true, or the empty set. `rows[i]` is node i + 2, and comes after its
    children.
    """

    rows: list[tuple[int, int, int]]
    root: int


def minimal_sets(graph: Graph, at_rest: Sequence[bool], monotone: bool) -> Nodes:
    """The minimal sets of variables whose change changes the function. `at_rest` has each one's value, top first."""
    change = _change(graph, at_rest)
    if not monotone:
        change = _with_room(_upward, change, len(at_rest))
    return _with_room(_minimal, change, len(at_rest))


def completion_chances(sets: Nodes, chances: Sequence[tuple[float, float]]) -> list[float]:
    """For each variable, the probability that all the others in at least one of its sets have changed.

    `chances` has the probabilities that each variable has changed, and that it hasn't.
    """
    unions, roots = _with_room(_unions_by_variable, sets, len(chances))
    values = [0.0, 1.0]
    for variable, with_it, without in unions:
        values.append(chances[variable][0] * values[with_it] + chances[variable][1] * values[without])
    return [values[root] for root in roots]


def _with_room(work: Callable[[Nodes, int, int], T], nodes: Nodes, variables: int) -> T:
    """Repeats the work with room for more nodes, until it fits."""
    capacity = max(FIRST_CAPACITY, CAPACITY_A_NODE * (len(nodes.rows) + variables))
    while capacity < MAX_NODES:
        try:
            return work(nodes, variables, capacity)
        except MemoryError:
            capacity *= GROWTH
    return work(nodes, variables, MAX_NODES)


def _change(graph: Graph, at_rest: Sequence[bool]) -> Nodes:
    """The function "the value differs from that at rest", of which variables have changed."""
    starts = graph.starts.tolist()
    reached = np.zeros(2 * starts[-1], dtype=bool)
    reached[graph.root] = True
    layers = []
    for variable, rests_true in enumerate(at_rest):
        start, stop = starts[-variable - 2], starts[-variable - 1]
        edges = 2 * start + np.flatnonzero(reached[2 * start : 2 * stop])
        high, low = (branch[edges // 2 - 1] ^ (edges & 1) for branch in (graph.high, graph.low))
        changed, unchanged = (low, high) if rests_true else (high, low)
        reached[high] = reached[low] = True
        layers.append((np.full_like(edges, variable), edges, changed, unchanged))

    number = np.zeros(len(reached), dtype=int)
    number[1 if graph.value(at_rest[::-1]) else 0] = 1  # edge 0 leads to true, and edge 1 to false
    rows: list[tuple[int, int, int]] = []
    for variables, edges, changed, unchanged in reversed(layers):
        number[edges] = len(rows) + 2 + np.arange(len(edges))
        rows += zip(variables.tolist(), number[changed].tolist(), number[unchanged].tolist(), strict=True)
    return Nodes(rows, int(number[graph.root]))


def _minimal(function: Nodes, variables: int, capacity: int) -> Nodes:
    manager = new_manager(ZBDDManager, capacity, variables)
    singletons = [manager.singleton(variable) for variable in range(variables)]
    sets = [manager.empty(), manager.base()]
    for variable, with_it, without in function.rows:
        sets.append(singletons[variable].make_node(sets[with_it] - sets[without], sets[without]))
    rows, (root,) = _read([sets[function.root]], sets[0], sets[1])
    return Nodes(rows, root)


def _supersets(nodes: Nodes, variables: int, capacity: int) -> tuple[list[BCDDFunction], list[BCDDFunction]]:
    """The variables, and for each node the function "all of one of its sets have changed"."""
    manager = new_manager(BCDDManager, capacity, variables)
    tests = [manager.var(variable) for variable in range(variables)]
    functions = [manager.false(), manager.true()]
    for variable, with_it, without in nodes.rows:
        functions.append(tests[variable].ite(functions[with_it] | functions[without], functions[without]))
    return tests, functions


def _upward(function: Nodes, variables: int, capacity: int) -> Nodes:
    _, functions = _supersets(function, variables, capacity)
    rows, (root,) = _read([functions[function.root]], functions[0], functions[1])
    return Nodes(rows, root)


def _unions_by_variable(sets: Nodes, variables: int, capacity: int) -> tuple[list[tuple[int, int, int]], list[int]]:
    """For each variable, the function "all the others in one of its sets have changed"."""
    tests, whole = _supersets(sets, variables, capacity)
    false = whole[0]
    unions = []
    for wanted in range(variables):
        part: dict[int, BCDDFunction] = {}  # of the nodes that have a set with the wanted variable
        for node, (variable, with_it, without) in enumerate(sets.rows, 2):
            if variable == wanted:
                part[node] = whole[with_it]
            elif with_it in part or without in part:
                lacking = part.get(without, false)
                part[node] = tests[variable].ite(part.get(with_it, false) | lacking, lacking)
        unions.append(part.get(sets.root, false))
    return _read(unions, false, whole[1])


def _read(functions: list[F], zero: F, one: F) -> tuple[list[tuple[int, int, int]], list[int]]:
    """The rows of the library's diagrams, and the node of each."""
    number = {zero: 0, one: 1}
    rows: list[tuple[int, int, int]] = []
    stack = list(functions)
    while stack:
        function = stack.pop()
        if function in number:
            continue
        children: tuple[F, F] | None = function.cofactors()
        variable = function.node_var()
        assert children and variable is not None
        with_it, without = number.get(children[0]), number.get(children[1])
        if with_it is None or without is None:
            stack += (function, children[0], children[1])
        else:
            number[function] = len(rows) + 2
            rows.append((variable, with_it, without))
    return rows, [number[function] for function in functions]
