"""One module as a formula of its own, and the variable orders that are worth trying on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from stochastic.compiler.logic import Kind, Node

Order = tuple[int, ...]  # groups, from the top of a diagram down


@dataclass(frozen=True, slots=True)
class Formula:
    """Nodes over groups of independent variables; the last node is the output.

    A group stands for a source or a smaller module. The plane (group, j) is the OR of the group's
    variables 0 ... j, which stay together in every order.
    """

    nodes: tuple[Node, ...]
    sizes: tuple[int, ...]  # the number of variables in each group


def orders(formula: Formula) -> Iterator[Order]:
    """Distinct orders, the most promising first."""
    nodes = formula.nodes
    leaves = [1.0] * len(nodes)  # of the node, were it written out as a tree
    uses = [0] * len(nodes)
    for index, node in enumerate(nodes):
        leaves[index] = sum(leaves[x >> 1] for x in node.inputs) or 1.0
        for x in node.inputs:
            uses[x >> 1] += 1
    keys: list[Callable[[int], float]] = [lambda i: 0, lambda i: -leaves[i], lambda i: leaves[i]]
    seen = set()
    for key in keys:
        order = _depth_first(formula, key)
        if order not in seen:
            seen.add(order)
            yield order


def _depth_first(formula: Formula, key: Callable[[int], float]) -> Order:
    """Groups as a walk meets them, taking the inputs of a node by ascending key."""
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
        stack += reversed(sorted((x >> 1 for x in node.inputs), key=key))
    return tuple(groups)
