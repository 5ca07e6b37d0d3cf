"""Spells the part of a graph that has feedback as one step of a loop."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stochastic.circuits.schedule.copies import Copies, Placement, axes_of_copies
from stochastic.circuits.schedule.tape import Tape, digits_of
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.tracing.graph import Node, at_line
from stochastic.core.program.circuits import Code, GateTable, Loop, WordLoop

_MOST_WORDS = 1000  # elements of a loop that may run in machine integers; more would take long to compile


class Register(NamedTuple):
    start: np.ndarray  # broadcast to its whole shape
    placement: Placement
    elements: np.ndarray  # of one copy of the circuit, by the loop's element and its own copies
    digits: int


class Looped(NamedTuple):
    loop: Loop
    registers: list[Register]  # in the order of their flip-flops, which go by element and digit


def read_by(members: Sequence[Node]) -> list[Node]:
    """The nodes outside a loop that it reads."""
    inside = set(members)
    return list(dict.fromkeys(x for node in members for x in node.operands if x not in inside))


class LoopSpelling:
    """`members` are the loop's nodes, and `read` those of them that are used outside it."""

    def __init__(
        self, members: Sequence[Node], read: Sequence[Node], readers: Mapping[Node, list[Node]], outer: Copies
    ) -> None:
        self._read, self._readers, self._outer = read, readers, outer
        self._registers = [node for node in members if node.name == "register"]
        self._logic, self._given = [node for node in members if node.name != "register"], read_by(members)
        lead = max(self._registers, key=lambda node: node.bits)
        axes = (axis for axis in axes_of_copies(members, lead, self._given) if outer.shape(lead)[axis[lead]] > 1)
        self._copies = Copies(tuple(axes), outer)
        self._lanes = np.arange(math.prod(self._copies.sizes))

    def spell(self, tape: Tape, streams: dict[Node, StreamData]) -> tuple[int, Looped]:
        """The loop's stage, and the loop. It takes its inputs from `streams`, and puts its outputs there."""
        distinct, literals = self._inputs(streams)
        inputs, stage = tape.stored(distinct)
        outputs = []
        for x in self._read:
            shape = self._outer.shape(x)
            rows = tape.new_rows(math.prod(shape), len(x.span.weights))
            outputs.append(self._by_lane(x, rows))
            streams[x] = tape.stream(tape.read(rows, stage).reshape(*shape, rows.shape[1]), x.span.weights, x.span)
        registers = [
            Register(
                np.broadcast_to(x.setting, x.shape), self._outer.placement(x), self._elements(x), len(x.span.weights)
            )
            for x in self._registers
        ]
        flip_flops = sum(len(x.elements) * x.digits for x in registers)
        loop = Loop(
            self._table(literals, len(inputs)), inputs, np.concatenate(outputs), flip_flops, self._words(literals)
        )
        return stage, Looped(loop, registers)

    def _elements(self, node: Node) -> np.ndarray:
        return self._copies.placement(node).elements(self._lanes)

    def _by_lane(self, node: Node, digits: np.ndarray) -> np.ndarray:
        """From a row for each element to one for each digit of the loop's elements, with a column for each lane."""
        return digits[self._elements(node)].transpose(0, 2, 1).reshape(-1, len(self._lanes))

    def _inputs(self, streams: Mapping[Node, StreamData]) -> tuple[np.ndarray, dict[Node, np.ndarray]]:
        """What the loop reads, by input and lane, and each given digit as a literal in which input i is wire i + 1.

        A wire and its inverse are one input, and constants are none.
        """
        parts = [self._by_lane(x, digits_of(streams[x], x.span)) for x in self._given]
        read = np.concatenate([np.empty((0, len(self._lanes)), np.int64), *parts])
        inverted = read[:, :1] >> 63
        read ^= inverted
        varies, numbers = read.any(axis=1), np.zeros(len(read), np.int64)
        keys = read[varies].view(f"V{8 * read.shape[1]}") if read.shape[1] > 1 else read[varies]
        _, first, which = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        numbers[varies] = 1 + np.argsort(np.argsort(first))[which]  # in the order in which they first occur
        literals = np.split(numbers ^ inverted[:, 0], np.cumsum([len(part) for part in parts], dtype=int))
        shaped = (
            own.reshape(*self._copies.shape(x), len(x.span.weights))
            for x, own in zip(self._given, literals, strict=False)
        )
        return read[varies][np.sort(first)], dict(zip(self._given, shaped, strict=True))

    def _table(self, literals: dict[Node, np.ndarray], inputs: int) -> GateTable:
        tape, shape, count = Tape(rows=0), self._copies.shape, 0
        tape.read(tape.new_rows(inputs))
        flip_flops = {}
        for x in self._registers:
            size = math.prod(shape(x)) * len(x.span.weights)
            flip_flops[x], count = np.arange(count, count + size).reshape(*shape(x), -1), count + size
        recalled = {x: tape.read(own, code=Code.RECALL) for x, own in flip_flops.items()}
        streams = {x: tape.stream(own, x.span.weights, x.span) for x, own in (literals | recalled).items()}
        for node in self._logic:
            with at_line(node.place):
                streams[node] = tape.spell(node, streams, self._copies, self._readers[node])
        for x in self._read:
            digits = digits_of(streams[x], x.span)
            tape.write(digits, tape.new_rows(*digits.shape))
        for x, own in flip_flops.items():
            digits = digits_of(streams[x.operands[0]], x.span).reshape(*shape(x.operands[0]), -1)
            tape.write(np.broadcast_to(digits, own.shape).reshape(-1, own.shape[-1]), own, Code.KEEP)
        ((_, table),) = tape.tables()
        return table

    def _words(self, literals: dict[Node, np.ndarray]) -> WordLoop | None:
        shape, words = self._copies.shape, Words()
        if sum(math.prod(shape(x)) for x in (*self._given, *self._registers, *self._logic)) > _MOST_WORDS:
            return None
        spelled, memory = {}, list[tuple[int, ...]]()
        for x, own in literals.items():
            numbers = [words.number(digits, x.span) for digits in own.reshape(-1, own.shape[-1]).tolist()]
            spelled[x] = np.reshape(numbers, shape(x))
        for x in self._registers:
            taken = range(len(memory), len(memory) + math.prod(shape(x)))
            spelled[x] = np.reshape([words.add("register", (), x.span, number) for number in taken], shape(x))
            memory += [x.span.weights] * len(taken)
        for node in self._logic:
            spelled[node] = words.spell(node, spelled, self._copies)
        outputs = tuple((word, len(x.span.weights)) for x in self._read for word in spelled[x].ravel().tolist())
        following = (word for x in self._registers for word in np.broadcast_to(spelled[x.operands[0]], shape(x)).flat)
        step = WordLoop(tuple(words.numbers), outputs, tuple(zip(map(int, following), memory, strict=True)))
        return step if len(step.words) <= 2 * _MOST_WORDS else None
