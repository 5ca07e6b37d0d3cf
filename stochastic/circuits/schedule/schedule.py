"""Cuts a graph into what runs on each window of time: draws, tables of gates, delays and loops."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.draws.fixed import Constants
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.copies import Copies, Placement, axes_of_copies
from stochastic.circuits.schedule.loops import Looped, LoopSpelling, read_by
from stochastic.circuits.schedule.tape import Tape, digits_of
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.tracing.graph import Feedback, Node, at_line, nodes_behind
from stochastic.core.program.circuits import GateTable

_LARGE_COPY = 2**18  # elements; a larger copy is split, even if its sources must then be drawn again and again
_MOST_REPEATED = 16  # times the work that such a split may bring; past it, what is large lacks the axis
_SPARE_COUNTS = 2**23  # that copies may count more than once; they take 64 MB


class Source(NamedTuple):
    draw: Draw
    placement: Placement
    first_row: int  # its rows go by plane and element


class Delay(NamedTuple):
    """Copies rows, whole words later. It keeps the last words of each window."""

    placement: Placement
    given: np.ndarray  # rows, by element and digit
    first_rows: dict[int, int]  # for each number of words, where the copy's rows begin


class Output(NamedTuple):
    rows: np.ndarray  # by element and digit
    placement: Placement
    shape: tuple[int, ...]
    span: Span


@dataclass
class Schedule:
    """One copy of a circuit. A repeat has `copies` of them."""

    copies: int
    rows: int = 0
    sources: list[Source] = field(default_factory=list)
    steps: list[GateTable | Delay | Looped] = field(default_factory=list)
    memories: list[Delay | Looped] = field(default_factory=list)  # the steps that keep something, in the graph's order
    outputs: list[Output] = field(default_factory=list)


def scheduled(outputs: Sequence[Node], length: int) -> Schedule:
    with at_line():
        return _Scheduler(outputs, length).schedule


def _copies(nodes: Sequence[Node], outputs: Sequence[Node]) -> Copies:
    """An axis is split off where that repeats few draws, or where one copy would else be large.

    Every copy also works out and counts what lacks the axis, so that must be small.
    """
    registers, copies = [node for node in nodes if node.name == "register"], Copies()
    lead = max(registers or nodes, key=lambda node: node.bits)
    for axis in axes_of_copies(nodes, lead):
        split = Copies((*copies.axes, axis))
        counts = sum(math.prod(split.shape(x)) * len(x.span.weights) for x in outputs) * math.prod(split.sizes)
        if counts > 2 * sum(x.bits for x in outputs) + _SPARE_COUNTS:
            continue
        drawn = [
            sum(math.prod(x.shape(node)) * node.setting.planes for node in nodes if node.name == "source")
            for x in (copies, split)
        ]
        before, after = ([math.prod(x.shape(node)) for node in nodes] for x in (copies, split))
        helps = max(before) > _LARGE_COPY and sum(after) * split.sizes[-1] <= _MOST_REPEATED * sum(before)
        if helps or drawn[1] * split.sizes[-1] <= 2 * drawn[0]:
            copies = split
    return copies


class _Scheduler:
    def __init__(self, outputs: Sequence[Node], length: int) -> None:
        nodes = nodes_behind(outputs)
        self._length, self._copies, self._tape = length, _copies(nodes, outputs), Tape()
        self.schedule = Schedule(math.prod(self._copies.sizes))
        self._outputs = set(outputs)
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        self._loops: dict[Feedback | None, list[Node]] = defaultdict(list)
        for node in nodes:
            self._loops[node.feedback].append(node)
            for x in node.operands:
                self._readers[x].append(node)
        self._streams: dict[Node, StreamData] = {}
        self._delayed: dict[Node, dict[int, np.ndarray]] = {}
        self._staged: list[tuple[int, Delay | Looped]] = []
        for node in self._loops[None]:
            with at_line(node.place):
                self._streams[node] = self._spelled(node)
        for node in outputs:
            rows, _ = self._tape.stored(digits_of(self._stream(node), node.span))
            self.schedule.outputs.append(Output(rows, self._copies.placement(node), node.shape, Span(*node.span[:2])))
        self.schedule.memories = [step for _, step in self._staged]
        self.schedule.steps = [step for _, step in sorted([*self._staged, *self._tape.tables()], key=lambda x: x[0])]
        self.schedule.rows = self._tape.rows

    def _stream(self, node: Node) -> StreamData:
        """A loop is spelled when the first of its nodes is read. All that it reads itself is older than that reader."""
        if node not in self._streams:
            members = self._loops[node.feedback]
            for x in read_by(members):
                self._stream(x)
            read = [x for x in members if x in self._outputs or any(y.feedback != x.feedback for y in self._readers[x])]
            self._staged.append(
                LoopSpelling(members, read, self._readers, self._copies).spell(self._tape, self._streams)
            )
        return self._streams[node]

    def _spelled(self, node: Node) -> StreamData:
        tape, shape = self._tape, self._copies.shape(node)
        if node.name == "source" or (node.name == "constant" and shape != node.shape):
            draw = node.setting if node.name == "source" else Constants(self._length, node.setting, node.span.weights)
            rows = tape.new_rows(draw.planes, *shape)
            self.schedule.sources.append(Source(draw, self._copies.placement(node), tape.rows - rows.size))
            return tape.stream(np.moveaxis(tape.read(rows), 0, -1), draw.weights, node.span)
        inputs = {x: self._stream(x) for x in node.inputs}
        if node.name != "delay":
            return tape.spell(node, inputs, self._copies, self._readers[node])
        (given,), (words, bits) = node.inputs, divmod(node.setting, 64)
        weights = given.span.weights
        if node.setting >= self._length:
            return tape.stream(np.zeros((*shape, len(weights)), np.int64), weights, node.span)
        earlier = self._earlier(given)
        literals = tape.shifted(earlier[words], earlier[words + 1], bits) if bits else earlier[words]
        return tape.stream(literals.reshape(*shape, len(weights)), weights, node.span)

    def _earlier(self, node: Node) -> dict[int, np.ndarray]:
        """The wires of a node's digits, so many words earlier as any of its delays needs."""
        if node not in self._delayed:
            tape, delays = self._tape, [x.setting for x in self._readers[node] if x.name == "delay"]
            given, stage = tape.stored(digits_of(self._streams[node], node.span))
            needed = {words for n in delays if n < self._length for words in (n // 64, -(-n // 64))} - {0}
            copies = {words: tape.new_rows(*given.shape) for words in sorted(needed)}
            firsts = {words: int(rows.min(initial=tape.rows)) for words, rows in copies.items()}
            self._staged.append((stage, Delay(self._copies.placement(node), given, firsts)))
            self._delayed[node] = {words: tape.read(rows, stage) for words, rows in ({0: given} | copies).items()}
        return self._delayed[node]
