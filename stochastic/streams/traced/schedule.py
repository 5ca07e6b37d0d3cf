"""Cuts a graph into what runs on each window of time: draws, tables of gates, delays and loops."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stochastic.program.circuits import Code, GateTable, Loop, WordLoop
from stochastic.streams.data import StreamData
from stochastic.streams.draws import Draw
from stochastic.streams.fixed import Constants
from stochastic.streams.graph import Feedback, Node, nodes_behind
from stochastic.streams.spans import Span
from stochastic.streams.traced.copies import Copies, Placement, axes_of_copies
from stochastic.streams.traced.tape import Tape, digits_of, wires_of
from stochastic.streams.traced.words import Words

_LARGE_COPY = 2**18  # elements; a larger copy is split, even if its sources must then be drawn again and again
_MOST_WORDS = 1000  # elements of a loop that may run in machine integers; more would take long to compile


class Source(NamedTuple):
    draw: Draw
    placement: Placement
    first_row: int  # its rows go by plane and element


class Delay(NamedTuple):
    """Copies rows, whole words later. It keeps the last words of each window."""

    placement: Placement
    given: np.ndarray  # rows, by element and digit
    first_rows: dict[int, int]  # for each number of words, where the copy's rows begin


class Register(NamedTuple):
    start: np.ndarray  # broadcast to its whole shape
    placement: Placement
    elements: np.ndarray  # of one copy of the circuit, by the loop's element and its own copies
    digits: int


class Looped(NamedTuple):
    loop: Loop
    registers: list[Register]  # in the order of their flip-flops, which go by element and digit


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
    return _Scheduler(outputs, length).schedule


def _copies(nodes: Sequence[Node]) -> Copies:
    """An axis is split off where that repeats few draws, or where one copy would else be large."""
    registers, copies = [node for node in nodes if node.name == "register"], Copies()
    lead = max(registers or nodes, key=lambda node: node.size * len(node.span.weights))
    for axis in axes_of_copies(nodes, lead):
        split = Copies((*copies.axes, axis))
        drawn = [
            sum(math.prod(x.shape(node)) * node.setting.planes for node in nodes if node.name == "source")
            for x in (copies, split)
        ]
        if drawn[1] * split.sizes[-1] <= 2 * drawn[0] or max(math.prod(copies.shape(x)) for x in nodes) > _LARGE_COPY:
            copies = split
    return copies


class _Scheduler:
    def __init__(self, outputs: Sequence[Node], length: int) -> None:
        nodes = nodes_behind(outputs)
        self._length, self._copies, self._tape = length, _copies(nodes), Tape()
        self.schedule = Schedule(math.prod(self._copies.sizes))
        self._outputs = set(outputs)
        self._readers: dict[Node, list[Node]] = defaultdict(list)
        self._loops: dict[Feedback | None, list[Node]] = defaultdict(list)
        for node in nodes:
            self._loops[node.feedback].append(node)
            for x in (*node.inputs, *filter(None, [node.following])):
                self._readers[x].append(node)
        self._streams: dict[Node, StreamData] = {}
        self._delayed: dict[Node, dict[int, np.ndarray]] = {}
        self._staged: list[tuple[int, Delay | Looped]] = []
        for node in self._loops[None]:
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
            self._spell_loop(self._loops[node.feedback])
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

    def _spell_loop(self, members: list[Node]) -> None:
        inside, registers = set(members), [node for node in members if node.name == "register"]
        given = list(
            dict.fromkeys(x for node in members for x in (*node.inputs, node.following) if x and x not in inside)
        )
        read = [x for x in members if x in self._outputs or not inside.issuperset(self._readers[x])]
        lead = max(registers, key=lambda node: node.size * len(node.span.weights))
        axes = (x for x in axes_of_copies(members, lead, given) if self._copies.shape(lead)[x[lead]] > 1)
        copies = Copies(tuple(axes), self._copies)
        lanes = np.arange(math.prod(copies.sizes))
        elements = {node: copies.placement(node).elements(lanes) for node in (*given, *registers, *read)}

        # Each literal that the loop reads, by element, digit and lane. Equal ones are read once, and constants never.
        literals = [digits_of(self._stream(x), x.span)[elements[x]].transpose(0, 2, 1) for x in given]
        flat = np.concatenate([np.empty((0, len(lanes)), np.int64), *(x.reshape(-1, len(lanes)) for x in literals)])
        is_constant = (wires_of(flat[:, 0]) == 0) & (flat == flat[:, :1]).all(axis=1)
        distinct, numbers = _distinct_rows(flat[~is_constant])
        inputs, stage = self._tape.stored(distinct)
        places = np.where(flat[:, 0], -2, -1)  # -1 for false, and -2 for true
        places[~is_constant] = numbers
        bounds = np.cumsum([x.shape[0] * x.shape[1] for x in literals], dtype=int)
        bits = {x: part.reshape(len(elements[x]), -1) for x, part in zip(given, np.split(places, bounds), strict=False)}
        flip_flops = 0
        for x in registers:
            bits[x] = flip_flops + np.arange(len(elements[x]) * len(x.span.weights)).reshape(len(elements[x]), -1)
            flip_flops += bits[x].size

        table = self._loop_table(members, bits, read, copies, len(inputs))
        outputs = []
        for x in read:
            rows = self._tape.new_rows(math.prod(self._copies.shape(x)), len(x.span.weights))
            outputs.append(rows[elements[x]].transpose(0, 2, 1).reshape(-1, len(lanes)))
            wires = self._tape.read(rows, stage).reshape(*self._copies.shape(x), rows.shape[1])
            self._streams[x] = self._tape.stream(wires, x.span.weights, x.span)
        is_small = sum(math.prod(copies.shape(x)) for x in (*given, *members)) <= _MOST_WORDS
        words = _loop_words(members, bits, read, copies) if is_small else None
        kept = [
            Register(np.broadcast_to(x.setting, x.shape), self._copies.placement(x), elements[x], len(x.span.weights))
            for x in registers
        ]
        self._staged.append((stage, Looped(Loop(table, inputs, np.concatenate(outputs), flip_flops, words), kept)))

    def _loop_table(
        self, members: list[Node], bits: dict[Node, np.ndarray], read: list[Node], copies: Copies, inputs: int
    ) -> GateTable:
        """`bits` numbers the digits of each input and register."""
        tape, streams = Tape(rows=0), {}
        wires = np.concatenate([tape.read(tape.new_rows(inputs)), [-1, 0]])
        for x, places in bits.items():
            literals = tape.read(places, code=Code.RECALL) if x in members and x.name == "register" else wires[places]
            streams[x] = tape.stream(literals.reshape(*copies.shape(x), places.shape[1]), x.span.weights, x.span)
        for node in members:
            if node.name != "register":
                streams[node] = tape.spell(node, streams, copies, self._readers[node])
        for x in read:
            literals = digits_of(streams[x], x.span)
            tape.write(literals, tape.new_rows(*literals.shape))
        for x in members:
            if x.following:
                literals = digits_of(streams[x.following], x.span).reshape(*copies.shape(x.following), -1)
                literals = np.broadcast_to(literals, (*copies.shape(x), literals.shape[-1]))
                tape.write(literals.reshape(bits[x].shape), bits[x], Code.KEEP)
        ((_, table),) = tape.tables()
        return table


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In the order in which they first occur, and each row's number among them."""
    keys = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[1]}") if rows.shape[1] > 1 else rows
    _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    return rows[np.sort(first)], np.argsort(np.argsort(first))[which]


def _loop_words(members: list[Node], bits: dict[Node, np.ndarray], read: list[Node], copies: Copies) -> WordLoop | None:
    words, spelled = Words(), {}
    for x, places in bits.items():
        name = "memory" if x in members and x.name == "register" else "input"
        spelled[x] = np.reshape([words.number(name, row, x.span) for row in places.tolist()], copies.shape(x))
    for node in members:
        if node.name != "register":
            spelled[node] = words.spell(node, spelled, copies)

    def fields(node: Node, like: Node) -> list[tuple[int, int]]:
        numbers = np.broadcast_to(spelled[node], copies.shape(like)).ravel().tolist()
        return [(number, len(like.span.weights)) for number in numbers]

    outputs = tuple(own for x in read for own in fields(x, x))
    memory = tuple(own for x in members if x.following for own in fields(x.following, x))
    return WordLoop(tuple(words.numbers), outputs, memory) if len(words.numbers) <= 2 * _MOST_WORDS else None
