"""A Boolean graph with shared nodes and complemented edges.

A literal is twice a node's index, plus 1 for its complement, so `literal ^ 1` negates it.
Node 0 is the constant false. Every node comes after the nodes that feed it.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from stochastic.core.progress import check_time

FALSE, TRUE = 0, 1
_INPUTS_A_CHECK = 10_000  # between two looks at the clock, which is a few milliseconds of work


class Kind(IntEnum):
    CONSTANT = 0
    PLANE = 1  # data (source, j): the source's outcome is at most j
    AND = 2
    XOR = 3
    MUX = 4  # inputs (select, if false, if true)
    AT_LEAST = 5  # data (k, *weights): the weights of the true inputs add up to at least k


class Node(NamedTuple):
    kind: Kind
    inputs: tuple[int, ...] = ()
    data: tuple[int, ...] = ()


class Logic:
    """Builds nodes, folding constants and merging equal ones."""

    def __init__(self) -> None:
        self.nodes: list[Node] = [Node(Kind.CONSTANT)]
        # For the exact solver's recurrence: the (line, k, circular) of each literal for "k neighbours are true".
        self.runs: dict[int, tuple[tuple[int, ...], int, bool]] = {}
        self._literals: dict[Node, int] = {}
        self._unchecked = 0

    def _add(self, node: Node) -> int:
        self._unchecked += len(node.inputs) or 1
        if self._unchecked > _INPUTS_A_CHECK:
            self._unchecked = 0
            check_time()
        literal = self._literals.setdefault(node, 2 * len(self.nodes))
        if literal == 2 * len(self.nodes):
            self.nodes.append(node)
        return literal

    def plane(self, source: int, j: int) -> int:
        return self._add(Node(Kind.PLANE, (), (source, j)))

    def all_of(self, literals: Iterable[int]) -> int:
        distinct = dict.fromkeys(literals)
        distinct.pop(TRUE, None)
        if FALSE in distinct or any(literal ^ 1 in distinct for literal in distinct):
            return FALSE
        if len(distinct) <= 1:
            return next(iter(distinct), TRUE)
        return self._add(Node(Kind.AND, tuple(distinct)))

    def any_of(self, literals: Iterable[int]) -> int:
        return self.all_of([literal ^ 1 for literal in literals]) ^ 1

    def parity(self, literals: Iterable[int]) -> int:
        flip = 0
        odd: dict[int, bool] = {}
        for literal in literals:
            flip ^= literal & 1
            odd[literal & ~1] = not odd.get(literal & ~1, False)
        inputs = tuple(literal for literal, is_odd in odd.items() if is_odd and literal != FALSE)
        if len(inputs) <= 1:
            return (inputs[0] if inputs else FALSE) ^ flip
        return self._add(Node(Kind.XOR, inputs)) ^ flip

    def both(self, a: int, b: int) -> int:
        return self.all_of((a, b))

    def differ(self, a: int, b: int) -> int:
        return self.parity((a, b))

    def mux(self, select: int, if_false: int, if_true: int) -> int:
        if if_false == if_true:
            return if_true
        if len({0, select >> 1, if_false >> 1, if_true >> 1}) < 4:  # a constant or a repeated node
            return self.any_of([self.all_of([select ^ 1, if_false]), self.all_of([select, if_true])])
        return self._add(Node(Kind.MUX, (select, if_false, if_true)))

    def at_least(self, k: int, literals: Iterable[int], weights: Iterable[int] | None = None) -> int:
        terms: dict[int, int] = {}
        pairs = ((x, 1) for x in literals) if weights is None else zip(literals, weights, strict=True)
        for literal, weight in pairs:
            if literal == TRUE:
                k -= weight
            elif literal != FALSE and weight:
                terms[literal] = terms.get(literal, 0) + weight
        total = sum(terms.values())
        if k <= 0 or k > total:
            return TRUE if k <= 0 else FALSE
        lightest = min(terms.values())
        if k <= lightest:
            return self.any_of(terms)
        if k > total - lightest:
            return self.all_of(terms)
        return self._add(Node(Kind.AT_LEAST, tuple(terms), (k, *terms.values())))

    def rebuild(self, node: Node, inputs: list[int]) -> int:
        """A node like `node`, over other inputs. A constant or a plane has none, and is copied."""
        if not node.inputs:
            return self.plane(*node.data) if node.kind == Kind.PLANE else FALSE
        if node.kind == Kind.AND:
            return self.all_of(inputs)
        if node.kind == Kind.XOR:
            return self.parity(inputs)
        if node.kind == Kind.MUX:
            return self.mux(*inputs)
        return self.at_least(node.data[0], inputs, node.data[1:])

    def cone(self, literals: Iterable[int]) -> list[int]:
        """The indices of all the nodes that the literals depend on, in ascending order."""
        seen = {literal >> 1 for literal in literals}
        stack = list(seen)
        while stack:
            for literal in self.nodes[stack.pop()].inputs:
                if literal >> 1 not in seen:
                    seen.add(literal >> 1)
                    stack.append(literal >> 1)
        return sorted(seen)
