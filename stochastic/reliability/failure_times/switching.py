"""Boolean logic as failure times: the time until which each literal is true.

In monotone logic every literal switches once. An AND of literals that fall lasts as long as the first of them, an OR
as long as the last, and a vote until too few are left. So static gates need no rule of their own for failure times.

Other logic has a meaning only at a given time. There a literal that rises is turned round into one that is false from
the start or true for ever, whichever it is at that time.
"""

from collections.abc import Callable

from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node
from stochastic.reliability.failure_times.formulas import NEVER, ZERO, Graph


class Switching:
    """`leaf` gives the time at which a plane turns true. Only logic that isn't monotone needs the time `at`."""

    def __init__(self, logic: Logic, graph: Graph, leaf: Callable[[int, int], int], at: float | None = None) -> None:
        self._logic, self._graph, self._leaf, self._at = logic, graph, leaf, at
        self._falls = {TRUE: NEVER, FALSE: ZERO}  # each node has itself or its complement here
        self.used_time = False

    def until(self, literal: int) -> int:
        stack = [literal]
        while stack:
            if self._is_known(stack[-1]):
                stack.pop()
            elif missing := [x for x in self._logic.nodes[stack[-1] >> 1].inputs if not self._is_known(x)]:
                stack += reversed(missing)
            else:
                self._add(stack.pop() & ~1)
        return self._time(literal)

    def _is_known(self, literal: int) -> bool:
        return literal in self._falls or literal ^ 1 in self._falls

    def _time(self, literal: int) -> int:
        if literal in self._falls:
            return self._falls[literal]
        assert self._at is not None, "logic that isn't monotone has no failure time"
        self.used_time = True
        return self._graph.if_no_later(self._falls[literal ^ 1], self._graph.limit(self._at), NEVER, ZERO)

    def _add(self, literal: int) -> None:
        node = self._logic.nodes[literal >> 1]
        if node.kind == Kind.PLANE:
            self._falls[literal ^ 1] = self._leaf(*node.data)
        elif node.kind in (Kind.AND, Kind.AT_LEAST) and all(x ^ 1 in self._falls for x in node.inputs):
            self._falls[literal ^ 1] = self._of_complement(node)
        else:
            self._falls[literal] = self._of_node(node)

    def _of_complement(self, node: Node) -> int:
        times = [self._falls[x ^ 1] for x in node.inputs]
        if node.kind == Kind.AND:
            return self._graph.latest(*times)
        needed, *weights = node.data
        return self._graph.vote(sum(weights) - needed + 1, times, weights)

    def _of_node(self, node: Node) -> int:
        graph, times = self._graph, [self._time(x) for x in node.inputs]
        if node.kind == Kind.AND:
            return graph.earliest(*times)
        if node.kind == Kind.AT_LEAST:
            return graph.vote(node.data[0], times, node.data[1:])
        assert self._at is not None, "logic that isn't monotone has no failure time"
        self.used_time, now = True, graph.limit(self._at)
        if node.kind == Kind.MUX:
            return graph.if_no_later(times[0], now, times[1], times[2])
        parity = ZERO
        for time in times:
            parity = graph.if_no_later(time, now, parity, graph.if_no_later(parity, now, NEVER, ZERO))
        return parity
