"""A graph of formulas over failure times, with shared nodes and folded constants.

A node is known by its index, and comes after its inputs. The exception is a variable, which may be defined later and
in terms of itself; unrolling.py replaces those.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

from stochastic.core.program.times import TimeOp
from stochastic.core.progress import STEPS_A_CHECK, check_time

ZERO, NEVER = 0, 1  # the two constants that every graph starts with
VARIABLE = -1
MARK = -2  # its input under a name of its own, so that `Variations` can put something else in its place

# Factors in this range keep every time of a single-precision program a normal, finite number.
SINGLE_FACTORS = (2.0**-25, 2.0**25)
# Written out in MIN and MAX, a vote may take this many nodes for each input. Past that, QUORUM is quicker.
_VOTE_NODES_PER_INPUT = 48


class Node(NamedTuple):
    code: int  # a TimeOp, VARIABLE or MARK
    inputs: tuple[int, ...] = ()
    data: Hashable = None


class Graph:
    """Builds nodes. `needs_double` is set once something is added that single precision can't carry."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.definitions: dict[int, int] = {}  # of the variables
        self.needs_double = False
        self._indices: dict[Node, int] = {}
        self.constant(0.0)
        self.constant(math.inf)

    def node(self, code: int, inputs: tuple[int, ...] = (), data: Hashable = None) -> int:
        """The node for any operation, unless its inputs decide it."""
        if (decided := _folded(code, inputs)) is not None:
            return decided
        node = Node(code, inputs, data)
        index = self._indices.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
            if len(self.nodes) % STEPS_A_CHECK == 0:
                check_time()
        return index

    def variable(self) -> int:
        return self.node(VARIABLE, data=len(self.nodes))

    def constant(self, value: float) -> int:
        return self.node(TimeOp.CONSTANT, data=value)

    def limit(self, time: float) -> int:
        """A constant to compare failure times with. At time 0 it takes in the steps that follow that instant."""
        return self.constant(max(time, math.ulp(0.0)))  # the assembler raises it to the least time above those steps

    def draw(self, identity: int) -> int:
        """A standard exponential variate."""
        return self.node(TimeOp.DRAW, data=(identity % 2**64, 1.0))

    def earliest(self, *times: int) -> int:
        return reduce(lambda a, b: self.node(TimeOp.MIN, (a, b)), times, NEVER)

    def latest(self, *times: int) -> int:
        return reduce(lambda a, b: self.node(TimeOp.MAX, (a, b)), times, ZERO)

    def add(self, start: int, duration: int) -> int:
        return self.node(TimeOp.ADD, (start, duration))

    def minus(self, a: int, b: int) -> int:
        """a - b, or 0 if that is less."""
        return self.node(TimeOp.MINUS, (a, b))

    def scale(self, time: int, factor: float) -> int:
        self.needs_double |= not SINGLE_FACTORS[0] <= factor <= SINGLE_FACTORS[1]
        code, _, data = self.nodes[time]
        if code == TimeOp.DRAW and isinstance(data, tuple) and data[1] == 1:
            return self.node(TimeOp.DRAW, data=(data[0], factor))
        return time if factor == 1 else self.node(TimeOp.SCALE, (time,), factor)

    def after(self, time: int, steps: int) -> int:
        return self.node(TimeOp.AFTER, (time,), steps)

    def if_no_later(self, a: int, b: int, then: int, otherwise: int) -> int:
        """`then` where a <= b, and `otherwise` elsewhere."""
        return self.node(TimeOp.SELECT, (a, b, then, otherwise))

    def vote(self, needed: int, times: Sequence[int], weights: Sequence[int]) -> int:
        """The time until which the inputs that have not failed weigh at least `needed`."""
        # Going back from the last input, list the weights that the inputs before it may be asked for.
        asked, rest, size = [{needed}], sum(weights), 0
        for weight in reversed(weights[1:]):
            rest -= weight
            asked.append({x for total in asked[-1] for x in (total, total - weight) if 0 < x <= rest})
            size += 2 * len(asked[-1])
            if size > _VOTE_NODES_PER_INPUT * len(times):
                return self.node(TimeOp.QUORUM, tuple(times), (needed, tuple(weights)))
        until: dict[int, int] = {}
        for time, weight, totals in zip(times, weights, reversed(asked), strict=True):
            with_it = {x: self.earliest(until.get(x - weight, ZERO), time) if x > weight else time for x in totals}
            until = {x: self.latest(until.get(x, ZERO), with_it[x]) for x in sorted(totals)}
        return until.get(needed, ZERO)

    def feeds(self, index: int) -> tuple[int, ...]:
        """A node's inputs, or a variable's definition."""
        return (self.definitions[index],) if index in self.definitions else self.nodes[index].inputs

    def cone(self, roots: Iterable[int]) -> list[int]:
        """The roots and all the nodes that they depend on, in ascending order."""
        seen = set(roots)
        waiting = list(seen)
        while waiting:
            for index in self.feeds(waiting.pop()):
                if index not in seen:
                    seen.add(index)
                    waiting.append(index)
        return sorted(seen)


def _folded(code: int, inputs: tuple[int, ...]) -> int | None:
    """The constant or the input that an operation equals at every position, if there is one."""
    match code, inputs:
        case ((TimeOp.MIN | TimeOp.MAX), (a, b)):
            idle, decisive = (NEVER, ZERO) if code == TimeOp.MIN else (ZERO, NEVER)
            if a == decisive or b in (idle, a):
                return a
            return b if b == decisive or a == idle else None
        case TimeOp.ADD, (a, b) if min(a, b) <= NEVER:
            return NEVER if NEVER in inputs else max(a, b)
        case TimeOp.MINUS, (a, b) if a == ZERO or b <= NEVER:
            return a if b == ZERO else ZERO
        case TimeOp.SCALE, (a,) if a <= NEVER:
            return a
        case TimeOp.AFTER, (a,) if a == NEVER:
            return a
        case TimeOp.SELECT, (a, b, then, otherwise):
            if a in (ZERO, b) or b == NEVER or then == otherwise:
                return then
            return otherwise if (a, b) == (NEVER, ZERO) else None
    return None


class Variations:
    """Copies of some formulas with some nodes replaced. A copy shares all that doesn't depend on those."""

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        self._graph, self._roots = graph, roots
        self._readers: dict[int, list[int]] = {}
        for index in graph.cone(roots):
            for source in graph.nodes[index].inputs:
                self._readers.setdefault(source, []).append(index)

    def roots_with(self, replaced: Sequence[int], replacement: int) -> list[int]:
        affected: set[int] = set()
        waiting = list(replaced)
        while waiting:
            fresh = set(self._readers.get(waiting.pop(), ())) - affected
            affected |= fresh
            waiting += fresh
        copies = dict.fromkeys(replaced, replacement)
        for index in sorted(affected):
            code, inputs, data = self._graph.nodes[index]
            copies[index] = self._graph.node(code, tuple(copies.get(x, x) for x in inputs), data)
        return [copies.get(root, root) for root in self._roots]
