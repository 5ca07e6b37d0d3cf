"""Logic for "would the output be true if this source were set?", for many sources at little cost.

Only the nodes between a source and its dominator (the first node that all its paths to the output
pass) are built again. From there a multiplexer picks one of the dominator's own two answers.
"""

import heapq
from collections.abc import Callable

from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node

Both = tuple[int, int]  # literals for a node or a source made false, and made true

_FAN_IN = 4


def transplant(
    logic: Logic, literals: list[int], plane: Callable[[int, int], int], gate: Callable[[Node, list[int]], int]
) -> list[int]:
    """The literals built again, with these functions to make each plane and each gate."""
    copies = {0: FALSE}
    for index in logic.cone(literals):
        node = logic.nodes[index]
        if node.kind == Kind.PLANE:
            copies[index] = plane(*node.data)
        elif node.inputs:
            copies[index] = gate(node, [copies[x >> 1] ^ (x & 1) for x in node.inputs])
    return [copies[x >> 1] ^ (x & 1) for x in literals]


class Cofactors:
    """`logic` starts as a copy of a literal's cone, with `output` for the literal, and grows."""

    def __init__(self, source: Logic, literal: int) -> None:
        self.logic = Logic()
        self.size = 0  # inputs of the nodes that were built again
        (self.output,) = transplant(source, [literal], self.logic.plane, self._narrow)
        self._users: dict[int, list[int]] = {}
        self._planes: dict[int, list[int]] = {}
        for index in self.logic.cone([self.output]):
            node = self.logic.nodes[index]
            if node.kind == Kind.PLANE:
                self._planes.setdefault(node.data[0], []).append(index)
            for x in node.inputs:
                self._users.setdefault(x >> 1, []).append(index)
        negated = self.output & 1
        self._answers: dict[int, Both] = {self.output >> 1: (FALSE ^ negated, TRUE ^ negated)}
        self._weights: dict[int, dict[int, int]] = {}
        self._shifts: dict[tuple[int, int], int] = {}

    def of_source(self, source: int) -> Both:
        """The output with the source at its last outcome (no plane true), and at its first."""
        if source not in self._planes:
            return self.output, self.output
        climb = [(-1, *self._to_dominator(self._planes[source]))]
        while climb[-1][1] not in self._answers:
            climb.append((climb[-1][1], *self._to_dominator([climb[-1][1]], leave=True)))
        for index, dominator, (if_false, if_true) in reversed(climb):
            beyond = self._answers[dominator]
            self._answers[index] = self.logic.mux(if_false, *beyond), self.logic.mux(if_true, *beyond)
        return self._answers.pop(-1)

    def _narrow(self, node: Node, inputs: list[int]) -> int:
        """A wide AND or XOR becomes a tree, so that a change to one input rebuilds little."""
        while node.kind in (Kind.AND, Kind.XOR) and len(inputs) > _FAN_IN:
            inputs = [self.logic.rebuild(node, inputs[i : i + _FAN_IN]) for i in range(0, len(inputs), _FAN_IN)]
        return self.logic.rebuild(node, inputs)

    def _to_dominator(self, start: list[int], leave: bool = False) -> tuple[int, Both]:
        """The dominator, and its literals with the start made false and true. `leave` looks past the start."""
        changed = dict.fromkeys(start, (FALSE, TRUE))
        causes: dict[int, list[int]] = {}  # the changed inputs of each node that waits
        waiting = sorted(start)
        while True:
            index = heapq.heappop(waiting)
            if index not in changed:
                inputs = causes.pop(index)
                changed[index] = self._rebuild(index, inputs, changed, 0), self._rebuild(index, inputs, changed, 1)
            if not waiting and not (leave and index == start[0]):
                return index, changed[index]
            for user in self._users[index]:
                if user not in causes:
                    heapq.heappush(waiting, user)
                causes.setdefault(user, []).append(index)

    def _rebuild(self, index: int, causes: list[int], changed: dict[int, Both], side: int) -> int:
        logic, node = self.logic, self.logic.nodes[index]
        if node.kind == Kind.AT_LEAST and len(causes) <= _FAN_IN < len(node.inputs):
            return self._shifted(index, [(2 * x, changed[x][side]) for x in dict.fromkeys(causes)])
        self.size += len(node.inputs)
        return logic.rebuild(node, [changed[x >> 1][side] ^ (x & 1) if x >> 1 in changed else x for x in node.inputs])

    def _shifted(self, index: int, swaps: list[tuple[int, int]], shift: int = 0) -> int:
        """A wide threshold with a few inputs swapped: the old sum, against a k that makes up for them."""
        logic, node = self.logic, self.logic.nodes[index]
        if not swaps:
            if (index, shift) not in self._shifts:
                self.size += len(node.inputs)
                self._shifts[index, shift] = logic.at_least(node.data[0] - shift, node.inputs, node.data[1:])
            return self._shifts[index, shift]
        if index not in self._weights:
            self._weights[index] = dict(zip(node.inputs, node.data[1:], strict=True))
        (old, new), rest = swaps[0], swaps[1:]
        gain = self._weights[index].get(old, 0) - self._weights[index].get(old ^ 1, 0)
        self.size += 1

        def choose(select: int, branch: Callable[[int], int]) -> int:
            return branch(select) if select <= TRUE else logic.mux(select, branch(0), branch(1))

        return choose(old, lambda was: choose(new, lambda now: self._shifted(index, rest, shift + gain * (now - was))))
