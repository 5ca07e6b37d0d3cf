"""Cuts a graph into what runs on each window of time: draws, tables of gates, delays, loops and sums of products.

In go a graph's output nodes. Out comes a `Schedule` of one copy of the circuit. It depends on the graph's structure
and on its constants, which fold into the gates, but not on any probability, seed or start of a register.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.copies import Copies, axes_of_copies
from stochastic.circuits.schedule.loops import Looped, LoopSpelling, read_by
from stochastic.circuits.schedule.products import SumOfProducts, sums_of_products
from stochastic.circuits.schedule.steps import Delay, Output, Schedule, Source, Step
from stochastic.circuits.schedule.tables import tables_of
from stochastic.circuits.schedule.tape import Tape, as_read, digits_of
from stochastic.circuits.schedule.wires import FALSE
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.tracing.graph import Feedback, Node, at_line, nodes_behind
from stochastic.core.limits import MAX_TRACED_GATES

_LARGE_COPY = 2**18  # A copy with more elements is split, even if its sources must then be drawn again and again.
_MOST_REPEATED = 16  # Such a split may multiply the work by this much. More means that it misses the large nodes.
_SPARE_COUNTS = 2**23  # So many counts may be made more than once, by several copies. They take 64 MB.
_MOST_COMMON_BITS = MAX_TRACED_GATES // 2  # The common factors may have this many. Their gates need the rest.


class _Graph:
    """The nodes behind some outputs, and what the scheduler needs to know of them."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        self.outputs = outputs
        self.nodes = nodes_behind(outputs)
        self.readers: dict[Node, list[Node]] = defaultdict(list)
        self._with_memory: set[Node] = set()  # those that depend on earlier positions
        for node in self.nodes:
            for x in node.operands:
                self.readers[x].append(node)
            if node.name in ("register", "delay") or not self._with_memory.isdisjoint(node.inputs):
                self._with_memory.add(node)
        self.sums = sums_of_products(self.nodes, self.readers, set(outputs))

    def common_factors(self, copies: Copies) -> list[Node]:
        """Lists the factors that are the same in all copies, and can be worked out for any window on its own."""
        factors = dict.fromkeys(x for own in self.sums.values() for x in own.factors) if copies.axes else ()
        return [x for x in factors if x not in self._with_memory and copies.shape(x) == x.shape]

    def spelled(self, copies: Copies) -> list[Node]:
        """Lists the nodes that each copy works out for itself, oldest first."""
        common = set(self.common_factors(copies))
        needed: set[Node] = set()
        waiting = list(self.outputs)
        while waiting:
            node = waiting.pop()
            if node not in needed:
                needed.add(node)
                waiting += set(self.sums[node].factors) - common if node in self.sums else node.operands
        return [node for node in self.nodes if node in needed]

    def chosen_copies(self) -> Copies:
        """Splits off each axis of copies that is worth it.

        The axes that are tried are those of the largest register, or of the largest node if there is no register.
        """
        copies = Copies()
        nodes = self.spelled(copies)
        registers = [node for node in nodes if node.name == "register"]
        for axis in axes_of_copies(self.nodes, max(registers or nodes, key=lambda node: node.bits)):
            split = Copies((*copies.axes, axis))
            if self._is_worth_splitting(copies, split):
                copies = split
        return copies

    def _is_worth_splitting(self, whole: Copies, split: Copies) -> bool:
        """An axis is split off where that repeats few draws, or where one copy would else be large.

        Every copy also works out and counts what lacks the axis, so that must be small.
        """
        counts = sum(split.size(x) * len(x.span.weights) for x in self.outputs) * math.prod(split.sizes)
        if counts > 2 * sum(x.bits for x in self.outputs) + _SPARE_COUNTS:
            return False
        if sum(x.bits for x in self.common_factors(split)) > _MOST_COMMON_BITS:
            return False
        parts = split.sizes[-1]
        sizes_before, drawn_before = self._work(whole)
        sizes_after, drawn_after = self._work(split)
        if drawn_after * parts <= 2 * drawn_before:
            return True
        return max(sizes_before) > _LARGE_COPY and sum(sizes_after) * parts <= _MOST_REPEATED * sum(sizes_before)

    def _work(self, copies: Copies) -> tuple[list[int], int]:
        """Gives the size of each node in one copy, and the number of rows that one copy draws."""
        nodes = self.spelled(copies)
        drawn = sum(copies.size(node) * node.setting.planes for node in nodes if node.name == "source")
        return [copies.size(node) for node in nodes], drawn


class Scheduler:
    """Builds a `schedule`, and lists the constants that it has `folded` into gates.

    `numbers` numbers the nodes of the whole graph. Without `splits`, the whole circuit is one copy.
    """

    def __init__(self, outputs: Sequence[Node], length: int, numbers: Mapping[Node, int], splits: bool = True) -> None:
        self._graph = _Graph(outputs)
        self._copies = self._graph.chosen_copies() if splits else Copies()
        self._length = length
        self._numbers = numbers
        self._tape = Tape()
        self._streams: dict[Node, StreamData] = {}
        self._delayed: dict[Node, dict[int, np.ndarray]] = {}
        self._staged: list[tuple[int, Step]] = []  # the steps that are no tables, each with its stage
        self.schedule = Schedule(math.prod(self._copies.sizes))
        self.folded: list[Node] = []
        self._common_rows = self._spell_common_factors()

        # This lists the nodes of each loop. Those outside all loops have the key None.
        self._loops: dict[Feedback | None, list[Node]] = defaultdict(list)
        for node in self._graph.spelled(self._copies):
            self._loops[node.feedback].append(node)
        for node in self._loops[None]:
            with at_line(node.place):
                self._streams[node] = self._spelled(node)
        distinct = {node: self._output(node) for node in dict.fromkeys(outputs)}
        self.schedule.outputs = [distinct[node] for node in outputs]

        self.schedule.memories = [step for _, step in self._staged if isinstance(step, Delay | Looped)]
        # The sort keeps the order of equal stages, so a stage's table comes after the steps that it reads.
        by_stage = sorted([*self._staged, *tables_of(self._tape)], key=lambda staged: staged[0])
        self.schedule.steps = [step for _, step in by_stage]
        self.schedule.rows = self._tape.rows

    def _spell_common_factors(self) -> dict[Node, np.ndarray]:
        """Gives the common factors a schedule of their own. It returns their rows in that schedule's window."""
        factors = self._graph.common_factors(self._copies)
        if not factors:
            return {}
        common = Scheduler(factors, self._length, self._numbers, splits=False)
        self.schedule.common = common.schedule
        self.folded += common.folded
        return {factor: output.rows for factor, output in zip(factors, common.schedule.outputs, strict=True)}

    def _output(self, node: Node) -> Output:
        rows, _ = self._stored(node)
        return Output(rows, self._copies.placement(node), node.shape, Span(node.span.bottom, node.span.top))

    def _stored(self, node: Node) -> tuple[np.ndarray, int]:
        """Gives rows that hold a node, by element and digit, and the first stage in which they can be read."""
        return self._tape.stored(digits_of(self._stream(node), node.span))

    def _stream(self, node: Node) -> StreamData:
        """Gives a node's stream. A loop is spelled only when the first of its nodes is read.

        All that the loop reads is older than that reader, and so is known by then.
        """
        if node not in self._streams:
            members, readers = self._loops[node.feedback], self._graph.readers
            for x in read_by(members):
                self._stream(x)
            outputs = [
                x for x in members if x in self._graph.outputs or any(y.feedback != x.feedback for y in readers[x])
            ]
            spelling = LoopSpelling(members, outputs, readers, self._copies)
            self._staged.append(spelling.spell(self._tape, self._streams, self._numbers))
        return self._streams[node]

    def _spelled(self, node: Node) -> StreamData:
        if node in self._graph.sums:
            return self._sum_of_products(self._graph.sums[node])
        if node.name == "source":
            return self._source(node, node.setting.planes, node.setting.weights)
        if node.name == "constant" and self._copies.shape(node) != node.shape:  # It differs from copy to copy.
            return self._source(node, len(node.span.weights), node.span.weights)
        if node.name == "constant":
            self.folded.append(node)
        inputs = {x: self._stream(x) for x in node.inputs}
        if node.name == "delay":
            return self._delay(node)
        return self._tape.spell(node, inputs, self._copies, self._graph.readers[node])

    def _source(self, node: Node, planes: int, weights: tuple[int, ...] | None) -> StreamData:
        tape = self._tape
        first_row = tape.rows
        rows = tape.new_rows(planes, *self._copies.shape(node))
        source = Source(self._numbers[node], self._copies.placement(node), slice(first_row, tape.rows))
        self.schedule.sources.append(source)
        return tape.stream(np.moveaxis(tape.read(rows), 0, -1), weights, node.span)

    def _sum_of_products(self, found: SumOfProducts) -> StreamData:
        """Adds a sum's steps. Its right side is the common factors, or if it has none, those that it chooses."""
        common = {x: self._common_rows[x] for x in found.factors if x in self._common_rows}
        stored = {x: self._stored(x) for x in found.factors if x not in common}
        stage = max((stage for _, stage in stored.values()), default=0)
        left = {x: rows for x, (rows, _) in stored.items()}
        right = common or {x: left.pop(x) for x in found.right_side(self._copies)}
        steps, stream = found.spell(self._tape, self._copies, (left, right), bool(common), stage)
        self._staged += [(stage, step) for step in steps]
        return as_read(stream, self._graph.readers[found.node])

    def _delay(self, node: Node) -> StreamData:
        """Spells a delay. A `Delay` step moves the stream by whole words, and a shift by the positions left over."""
        (given,) = node.inputs
        weights = given.span.weights
        shape = (*self._copies.shape(node), len(weights))
        if node.setting >= self._length:
            return self._tape.stream(np.full(shape, FALSE, np.int64), weights, node.span)
        words, bits = divmod(node.setting, 64)
        earlier = self._earlier(given)
        literals = self._tape.shifted(earlier[words], earlier[words + 1], bits) if bits else earlier[words]
        return self._tape.stream(literals.reshape(shape), weights, node.span)

    def _earlier(self, node: Node) -> dict[int, np.ndarray]:
        """Gives the wires of a node's digits, by how many whole words they are delayed, for all its delays."""
        if node not in self._delayed:
            tape = self._tape
            delays = [x.setting for x in self._graph.readers[node] if x.name == "delay" and x.setting < self._length]
            needed = {words for positions in delays for words in (positions // 64, -(-positions // 64))} - {0}
            given, stage = self._stored(node)
            delayed = {words: tape.new_rows(*given.shape) for words in sorted(needed)}
            first_rows = {words: int(rows.min(initial=tape.rows)) for words, rows in delayed.items()}
            self._staged.append((stage, Delay(self._copies.placement(node), given, first_rows)))
            self._delayed[node] = {words: tape.read(rows, stage) for words, rows in ({0: given} | delayed).items()}
        return self._delayed[node]
