"""Finds independent modules: nodes whose sources reach the output through them alone.

A module can be solved by itself, and then counts as one variable of the logic above it. The test is that of Dutuit and
Rauzy, "A linear-time algorithm to find modules of fault trees" (1996). Merging and regrouping ANDs makes more of them.
"""

from collections import Counter
from collections.abc import Iterator

from stochastic.core.logic import TRUE, Kind, Logic
from stochastic.core.ordering import reach
from stochastic.core.solver.deadline import NEVER, Deadline


def _children(logic: Logic, index: int) -> list[int]:
    """The planes of one source depend on each other, so they share a child, numbered ~source."""
    if index < 0:
        return []
    node = logic.nodes[index]
    return [~node.data[0]] if node.kind == Kind.PLANE else [x >> 1 for x in node.inputs if x > TRUE]


class Visits:
    """The dates at which one depth-first walk enters each node, leaves it, and last meets it.

    A node is a module if everything below it is visited only between its own entry and exit.
    """

    def __init__(self, logic: Logic, literal: int, deadline: Deadline = NEVER) -> None:
        self._enter: dict[int, int] = {}
        self._leave: dict[int, int] = {}
        self._last: dict[int, int] = {}
        self._below: dict[int, tuple[int, int]] = {}

        date = 0
        stack: list[tuple[int, Iterator[int]]] = [(0, iter([literal >> 1]))]
        while True:
            date += 1
            child = next(stack[-1][1], None)
            if child is None:
                if len(stack) == 1:
                    break
                deadline.check()
                index = stack.pop()[0]
                self._leave[index] = self._last[index] = date
            elif child in self._enter:
                self._last[child] = date
            else:
                self._enter[child] = date
                stack.append((child, iter(_children(logic, child))))
        for index in self._leave:  # in order of exit, so children come first
            if spans := [self._span(child) for child in _children(logic, index)]:
                self._below[index] = (min(spans)[0], max(last for _, last in spans))

    def _span(self, index: int) -> tuple[int, int]:
        """The first and the last date of any visit to the node or to anything below it."""
        first, last = self._below.get(index, (self._enter[index], 0))
        return min(first, self._enter[index]), max(last, self._last[index])

    def is_module(self, index: int) -> bool:
        first, last = self._below.get(index, (0, 0))
        return self._enter[index] < first and last < self._leave[index]

    def is_private(self, index: int) -> bool:
        """Whether the node is a module that is used once."""
        return self.is_module(index) and self._last[index] == self._leave[index]


def find_modules(logic: Logic, literal: int, deadline: Deadline = NEVER) -> list[int]:
    """The nodes under `literal` that are modules, in ascending order. The last is the literal's own."""
    visits = Visits(logic, literal, deadline)
    return [index for index in logic.cone([literal]) if visits.is_module(index)]


def expose_modules(logic: Logic, literal: int, into: Logic, deadline: Deadline = NEVER) -> int:
    """Build the same function in `into`, with the inputs of its ANDs regrouped to make more modules."""
    flat = type(into)()
    return _regroup(flat, flatten(logic, literal, flat, deadline), into, deadline)


def copy_node(logic: Logic, index: int, into: Logic, copies: dict[int, int]) -> int:
    """Builds a node again in `into`. `copies` has the literal there of each node that feeds it."""
    node = logic.nodes[index]
    return into.rebuild(node, [copies[x >> 1] ^ (x & 1) for x in node.inputs])


def flatten(logic: Logic, literal: int, into: Logic, deadline: Deadline = NEVER) -> int:
    """Merge each AND that is used once, by another AND, into that one."""
    nodes, cone = logic.nodes, logic.cone([literal])
    uses = Counter(x >> 1 for index in cone for x in nodes[index].inputs)
    merged = {
        x >> 1
        for index in cone
        if nodes[index].kind == Kind.AND
        for x in nodes[index].inputs
        if not x & 1 and nodes[x >> 1].kind == Kind.AND and uses[x >> 1] == 1
    }
    copies: dict[int, int] = {}
    for index in cone:
        deadline.check()
        if nodes[index].kind != Kind.AND:
            copies[index] = copy_node(logic, index, into, copies)
        elif index not in merged:
            inputs, stack = [], list(reversed(nodes[index].inputs))
            while stack:
                x = stack.pop()
                if x >> 1 in merged:
                    stack += reversed(nodes[x >> 1].inputs)
                else:
                    inputs.append(copies[x >> 1] ^ (x & 1))
            copies[index] = into.all_of(inputs)
    return copies[literal >> 1] ^ (literal & 1)


def _regroup(logic: Logic, literal: int, into: Logic, deadline: Deadline) -> int:
    """Give an AND of their own to inputs that form a module together."""
    visits = Visits(logic, literal, deadline)
    copies: dict[int, int] = {}
    for index in logic.cone([literal]):
        deadline.check()
        node = logic.nodes[index]
        if node.kind != Kind.AND:
            copies[index] = copy_node(logic, index, into, copies)
            continue
        if visits.is_module(index):
            groups = _independent_groups(logic, node.inputs, visits)
        else:
            private = [x for x in node.inputs if visits.is_private(x >> 1)]
            groups = [*([x] for x in node.inputs if not visits.is_private(x >> 1)), private]
        copies[index] = into.all_of([into.all_of([copies[x >> 1] ^ (x & 1) for x in group]) for group in groups])
    return copies[literal >> 1] ^ (literal & 1)


def _independent_groups(logic: Logic, inputs: tuple[int, ...], visits: Visits) -> list[list[int]]:
    """Split a module's inputs into groups that share no source."""
    links: dict[int, list[int]] = {i: [] for i in range(len(inputs))}
    owners: dict[int, int] = {}
    for i, literal in enumerate(inputs):
        stack = [literal >> 1]
        while stack:
            index = stack.pop()
            if index in owners:
                links[i].append(owners[index])
                links[owners[index]].append(i)
                continue
            owners[index] = i
            if not visits.is_module(index):
                stack += _children(logic, index)
    # Not SciPy's `DisjointSet`: importing that takes about as long as reading and solving a small model.
    groups, placed = [], set[int]()
    for first in links:
        if first not in placed:
            placed |= (group := reach(links, [first]))
            groups.append([inputs[i] for i in sorted(group)])
    return groups
