"""Compares the lives of equal components before they are worked out.

For a function f that only rises, min(f(a), f(b)) = f(min(a, b)), and so for max. A vote among n equal components can
therefore be taken on their raw random numbers, and needs one logarithm and one table look-up instead of n.
"""

from collections.abc import Hashable, Sequence

from stochastic.core.program.times import TimeOp, instructions_of
from stochastic.reliability.failure_times.formulas import Graph
from stochastic.reliability.failure_times.lives import Quantiles


def hoisted(source: Graph, roots: Sequence[int]) -> tuple[Graph, list[int]]:
    """The same formulas in that form, unless the lives are needed elsewhere too and it would be slower."""
    graph = Graph()
    graph.needs_double = source.needs_double
    copies: dict[int, int] = {}
    cone = source.cone(roots)
    for index in cone:
        code, inputs, data = source.nodes[index]
        inputs = tuple(copies[x] for x in inputs)
        if code in (TimeOp.MIN, TimeOp.MAX, TimeOp.QUORUM):
            copies[index] = _compared_first(graph, code, inputs, data)
        else:
            copies[index] = graph.node(code, inputs, data)
    new_roots = [copies[root] for root in roots]
    if _cost(graph, graph.cone(new_roots)) < _cost(source, cone):
        return graph, new_roots
    return source, list(roots)


def _cost(graph: Graph, cone: list[int]) -> int:
    return sum(instructions_of(graph.nodes[index].code) for index in cone)


def _compared_first(graph: Graph, code: int, inputs: tuple[int, ...], data: Hashable) -> int:
    functions = []
    while True:
        parts = [_as_rising_function(graph, index) for index in inputs]
        function = parts[0][0]
        if function is None or any(other != function for other, _ in parts):
            break
        functions.append(function)
        inputs = tuple(argument for _, argument in parts)
    result = graph.node(code, inputs, data)
    for function_code, function_data in reversed(functions):
        result = graph.node(function_code, (result,), function_data)
    return result


def _as_rising_function(graph: Graph, index: int) -> tuple[tuple[int, Hashable] | None, int]:
    """A node's operation and data, if it is a function that only rises, and its argument."""
    code, inputs, data = graph.nodes[index]
    if code == TimeOp.DRAW and isinstance(data, tuple):
        return (TimeOp.HAZARD, data[1]), graph.node(TimeOp.RANK, data=data[0])
    if code in (TimeOp.SCALE, TimeOp.HAZARD) or isinstance(data, Quantiles):
        return (code, data), inputs[0]
    return None, index
