"""Spells the part of a graph that has feedback as one step of a loop.

In go the nodes of one `scan`. Out comes a `Loop`, which a back end runs once for each position, and the rows of the
window that it reads and writes. A loop is spelled on a tape of its own, since it runs at one position after another,
while the gates outside it run on many positions at once.

A loop often has further axes of copies than the whole circuit: the counters of a neural layer read the same pixels,
but never one another. Only one element along those is spelled. The others are the loop's *lanes*.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stochastic.circuits.schedule.copies import Copies, Placement, axes_of_copies
from stochastic.circuits.schedule.tables import tables_of
from stochastic.circuits.schedule.tape import Tape, digits_of, distinct_in_order
from stochastic.circuits.schedule.wires import FALSE
from stochastic.circuits.schedule.words import Words
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.tracing.graph import Node, at_line
from stochastic.core.program.circuits import Code, GateTable, Loop, WordLoop

# A loop with more elements or more operations than these would take long to compile for machine integers.
_MOST_ELEMENTS_IN_WORDS = 1000
_MOST_WORDS = 2000


class Register(NamedTuple):
    """Says which of a register's elements a loop's flip-flops hold, so that they can be started and saved."""

    number: int  # that of its node in the graph, by which a run finds its start
    placement: Placement
    elements: np.ndarray  # those of one copy of the circuit, by the loop's element and lane
    digits: int


class Looped(NamedTuple):
    """The step that runs a loop."""

    loop: Loop
    registers: list[Register]  # in the order of their flip-flops, which go by element and digit


def read_by(members: Sequence[Node]) -> list[Node]:
    """Lists the nodes outside a loop that its members read."""
    inside = set(members)
    return list(dict.fromkeys(x for node in members for x in node.operands if x not in inside))


class LoopSpelling:
    """Spells one loop. `members` are its nodes, and `outputs` those of them that are used outside it."""

    def __init__(
        self, members: Sequence[Node], outputs: Sequence[Node], readers: Mapping[Node, list[Node]], outer: Copies
    ) -> None:
        self._outputs = outputs
        self._readers = readers
        self._outer = outer
        self._given = read_by(members)
        self._registers = [node for node in members if node.name == "register"]
        self._logic = [node for node in members if node.name != "register"]
        lead = max(self._registers, key=lambda node: node.bits)
        axes = axes_of_copies(members, lead, self._given)
        further_axes = tuple(axis for axis in axes if outer.shape(lead)[axis[lead]] > 1)
        self._copies = Copies(further_axes, outer)
        self._lanes = np.arange(math.prod(self._copies.sizes))

    def spell(self, tape: Tape, streams: dict[Node, StreamData], numbers: Mapping[Node, int]) -> tuple[int, Looped]:
        """Gives the loop's stage, and the loop. It takes its inputs from `streams`, and puts its outputs there."""
        inputs, literals = self._inputs(streams)
        input_rows, stage = tape.stored(inputs)
        output_rows = []
        for node in self._outputs:
            rows = tape.new_rows(self._outer.size(node), len(node.span.weights))
            output_rows.append(self._by_lane(node, rows))
            wires = tape.read(rows, stage).reshape(*self._outer.shape(node), len(node.span.weights))
            streams[node] = tape.stream(wires, node.span.weights, node.span)
        registers = [
            Register(numbers[node], self._outer.placement(node), self._elements(node), len(node.span.weights))
            for node in self._registers
        ]
        flip_flops = sum(len(register.elements) * register.digits for register in registers)
        table = self._table(literals, len(input_rows))
        loop = Loop(table, input_rows, np.concatenate(output_rows), flip_flops, self._words(literals))
        return stage, Looped(loop, registers)

    def _elements(self, node: Node) -> np.ndarray:
        """Gives the flat elements of one copy of the circuit, by the loop's element and lane."""
        return self._copies.placement(node).elements(self._lanes)

    def _by_lane(self, node: Node, digits: np.ndarray) -> np.ndarray:
        """Rearranges a node's table by element and digit. Each digit of the loop's elements gets a row of lanes."""
        return digits[self._elements(node)].transpose(0, 2, 1).reshape(-1, len(self._lanes))

    def _inputs(self, streams: Mapping[Node, StreamData]) -> tuple[np.ndarray, dict[Node, np.ndarray]]:
        """Finds the loop's inputs. A wire and its inverse are one input, and a constant is none.

        It gives their literals on the outer tape, by input and lane. It also gives each given node's digits as
        literals on the loop's own tape, where input i is wire i + 1.
        """
        parts = [self._by_lane(node, digits_of(streams[node], node.span)) for node in self._given]
        read = np.concatenate([np.empty((0, len(self._lanes)), np.int64), *parts])
        inversions = read[:, 0] >> 63  # -1 for a digit whose first lane is inverted, and else 0
        read ^= inversions[:, None]
        is_input = (read != FALSE).any(axis=1)
        inputs, which = _distinct_rows(read[is_input])
        own = np.full(len(read), FALSE, np.int64)
        own[is_input] = 1 + which
        own ^= inversions
        literals = {}
        for node, part in zip(self._given, parts, strict=True):
            literals[node] = own[: len(part)].reshape(*self._copies.shape(node), len(node.span.weights))
            own = own[len(part) :]
        return inputs, literals

    def _table(self, literals: dict[Node, np.ndarray], inputs: int) -> GateTable:
        """Spells one step in gates. Its rows are the loop's inputs, and then its outputs."""
        tape = Tape(rows=0)
        tape.read(tape.new_rows(inputs))
        flip_flops = self._flip_flops()
        recalled = {node: tape.read(own, code=Code.RECALL) for node, own in flip_flops.items()}
        streams = {node: tape.stream(own, node.span.weights, node.span) for node, own in (literals | recalled).items()}
        for node in self._logic:
            with at_line(node.place):
                streams[node] = tape.spell(node, streams, self._copies, self._readers[node])
        for node in self._outputs:
            digits = digits_of(streams[node], node.span)
            tape.write(digits, tape.new_rows(*digits.shape))
        for register, own in flip_flops.items():
            (following,) = register.operands
            digits = digits_of(streams[following], register.span).reshape(*self._copies.shape(following), -1)
            tape.write(np.broadcast_to(digits, own.shape).reshape(-1, own.shape[-1]), own, Code.KEEP)
        ((_, table),) = tables_of(tape)
        return table

    def _flip_flops(self) -> dict[Node, np.ndarray]:
        """Numbers the flip-flops. Each register gets an array in its shape, with a last axis for the digits."""
        flip_flops = {}
        count = 0
        for register in self._registers:
            size = self._copies.size(register) * len(register.span.weights)
            flip_flops[register] = np.arange(count, count + size).reshape(*self._copies.shape(register), -1)
            count += size
        return flip_flops

    def _words(self, literals: dict[Node, np.ndarray]) -> WordLoop | None:
        """Spells the same step in machine integers, unless that would be long."""
        copies = self._copies
        if sum(map(copies.size, (*self._given, *self._registers, *self._logic))) > _MOST_ELEMENTS_IN_WORDS:
            return None
        words = Words()
        spelled = {}
        for node, own in literals.items():
            numbers = [words.number(digits, node.span) for digits in own.reshape(-1, own.shape[-1]).tolist()]
            spelled[node] = np.reshape(numbers, copies.shape(node))
        weights: list[tuple[int, ...]] = []  # of the flip-flops, for each element of each register
        for node in self._registers:
            taken = range(len(weights), len(weights) + copies.size(node))
            numbers = [words.add("register", (), node.span, number) for number in taken]
            spelled[node] = np.reshape(numbers, copies.shape(node))
            weights += [node.span.weights] * len(taken)
        for node in self._logic:
            spelled[node] = words.spell(node, spelled, copies)
        if len(words.numbers) > _MOST_WORDS:
            return None
        outputs = [(word, len(node.span.weights)) for node in self._outputs for word in spelled[node].ravel().tolist()]
        following: list[int] = []
        for node in self._registers:
            following += np.broadcast_to(spelled[node.operands[0]], copies.shape(node)).ravel().tolist()
        return WordLoop(tuple(words.numbers), tuple(outputs), tuple(zip(following, weights, strict=True)))


def _distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Does what `distinct_in_order` does, for the rows of a table. Each row is compared as one string of bytes."""
    lanes = rows.shape[1]
    keys = rows.view(f"V{rows.itemsize * lanes}") if lanes > 1 else rows
    distinct, which = distinct_in_order(keys.ravel())
    return distinct.view(rows.dtype).reshape(-1, lanes), which
