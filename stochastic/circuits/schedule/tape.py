"""Spells a graph out in single gates.

In go a graph's nodes, which work on arrays of whole numbers. Out comes a table of wires (wires.py), each made by one
gate of two or three inputs. tables.py then cuts that table into the parts that back ends run.

Stored streams already know how to do every operation with gates on their planes, so the tape borrows that code. It
stands in for a back end's kernels, and gives each stream planes of a single word, which is a literal. Where a kernel
would work a gate out, the tape writes the gate down, and returns the literal of its output.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.circuits.operations.arithmetic import digits_plan
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.wires import (
    CODE,
    COLUMNS,
    FALSE,
    LEVEL,
    STAGE,
    TRUE,
    A,
    Writes,
    check_gates,
    wires_of,
)
from stochastic.circuits.stored.computed import computed
from stochastic.circuits.stored.data import StreamData, constant, weighted
from stochastic.circuits.stored.storage import Storage
from stochastic.circuits.tracing.graph import Node
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.program import plan
from stochastic.core.program.circuits import FIXED_ROWS, ONES, TWO_INPUT_FORMS, ZEROS, Code
from stochastic.core.program.ops import FORMS, OR, Op
from stochastic.core.program.streams import Gated

_FEW_GATES = 64  # So few gates are not worth a search for equal ones.
_MOST_SEARCHED_WIRES = 2**19  # Three wire numbers below this and a form fit into one 64-bit key.
_LENGTH = 64  # A tape's streams have one word, and so this many positions.

# The columns of `_BY_TRUTH`.
_FORM = 0  # the number of the form that has this truth table, or `_NO_GATE`
_TAKEN = slice(1, 4)  # which of the three operands it takes as its a, b and c
_IS_INVERTED = 4  # 1 if the truth table is that of the form's inverse
_NO_GATE = -1  # The result is the first operand that is taken.
_FALSE_OPERAND = 3  # stands for the constant false, as a fourth operand


def _by_truth() -> np.ndarray:
    """Makes a table that says, for each truth table of three operands, which gate computes it."""
    table = np.zeros((256, 5), np.int8)
    for truth, (code, (a, b, c), is_inverted) in plan.FORM_OF.items():
        form = code - OR
        table[truth] = form, a, b, _FALSE_OPERAND if form < TWO_INPUT_FORMS else c, is_inverted
    for operand, truth in enumerate((*plan.COLUMNS, 0)):
        table[truth] = _NO_GATE, operand, operand, operand, False
        table[truth ^ 0xFF] = _NO_GATE, operand, operand, operand, True
    return table


_BY_TRUTH = _by_truth()


def _truth_tables(literals: np.ndarray) -> list[np.ndarray]:
    """Gives the truth table of each of three operands, for many gates at once.

    An operand has the table of its own place, unless it is constant or is the same wire as an earlier operand.
    """
    wires = wires_of(literals)
    tables: list[np.ndarray] = []
    for place, wire in enumerate(wires):
        table = np.where(wire == FALSE, np.uint8(0), np.uint8(plan.COLUMNS[place]))
        for earlier, earlier_table in enumerate(tables):
            table = np.where(wire == wires[earlier], earlier_table, table)
        tables.append(table)
    inversions = (literals >> 63).astype(np.uint8)
    return [table ^ inversion for table, inversion in zip(tables, inversions, strict=True)]


@dataclass(frozen=True, eq=False)
class TracedStorage(Storage):
    """The storage of streams that hold no bits."""

    def check_memory(self, elements: int, length: int, bits: int, more_words: int = 0) -> None:
        pass


class Tape:
    """The wires of one copy of a circuit, and the rows of a window that they are read from and written to."""

    def __init__(self, rows: int = len(FIXED_ROWS)) -> None:
        self.storage = TracedStorage(open_backend(REFERENCE), self, False)  # type: ignore[arg-type]
        self.rows = rows  # how many are taken so far
        self.batches = [range(1)]  # The wires of one batch were added together, so none of them reads another.
        self.writes: list[Writes] = []
        self._wires = np.zeros((64, len(COLUMNS)), np.int32)
        self._wires[FALSE, CODE] = Code.ZERO

    @property
    def wires(self) -> np.ndarray:
        return self._wires[: self.batches[-1].stop]

    def _add(self, code: Any, a: Any, b: Any = 0, c: Any = 0, level: Any = 0, stage: Any = 0) -> np.ndarray:
        """Adds a wire for each element of `a`, and gives their numbers in its shape."""
        first = self.batches[-1].stop
        stop = first + np.size(a)
        check_gates(stop)
        if stop > len(self._wires):
            self._wires = np.concatenate([self._wires, np.empty((stop, len(COLUMNS)), np.int32)])
        for column, values in zip(COLUMNS, (code, np.ravel(a), b, c, level, stage), strict=True):
            self._wires[first:stop, column] = values
        self.batches.append(range(first, stop))
        return np.arange(first, stop).reshape(np.shape(a))

    def new_rows(self, *shape: int) -> np.ndarray:
        """Takes further rows of the window, and gives their numbers in this shape."""
        first = self.rows
        self.rows += math.prod(shape)
        check_gates(self.rows)
        return np.arange(first, self.rows).reshape(shape)

    def read(self, places: np.ndarray, stage: int = 0, code: Code = Code.LOAD) -> np.ndarray:
        """Gives a wire for each of these rows, or for each of these flip-flops if `code` is RECALL."""
        return self._add(code, places, stage=stage)

    def write(self, literals: np.ndarray, places: np.ndarray, code: Code = Code.STORE) -> None:
        """Puts literals into rows, or into flip-flops if `code` is KEEP. Their first axis is an array's elements."""
        elements = max(1, len(literals))
        urgency = np.repeat(np.arange(len(literals)) / elements, literals.size // elements)
        self.writes.append(Writes(np.full(literals.size, code), literals.ravel(), places.ravel(), urgency))

    def stored(self, literals: np.ndarray) -> tuple[np.ndarray, int]:
        """Gives a row that holds each of these literals, and the first stage in which all those rows can be read."""
        wires = wires_of(literals)
        rows = np.where(literals == FALSE, ZEROS, np.where(literals == TRUE, ONES, self._wires[wires, A]))
        has_row = (wires == FALSE) | ((literals >= 0) & (self._wires[wires, CODE] == Code.LOAD))
        distinct, which = distinct_in_order(literals[~has_row])
        new_rows = self.new_rows(len(distinct))
        self.write(distinct, new_rows)
        rows[~has_row] = new_rows[which]
        return rows, int(self._wires[wires, STAGE].max(initial=0)) + 1

    def shifted(self, now: np.ndarray, before: np.ndarray, positions: int) -> np.ndarray:
        """Delays the wires `now` by less than a word. `before` are those wires delayed by a whole word."""
        before = before.ravel()
        return self._add(Code.SHIFT, now, before, positions, level=1, stage=self._wires[before, STAGE])

    def form(self, form: int, *operands: np.ndarray) -> np.ndarray:
        """Gives the literals of FORMS[form] on three arrays of literals.

        The gate is worked out on its operands' truth tables first. So constants, inverses and repeated wires fold
        away, and what is left may be a smaller gate or none at all.
        """
        shape = np.broadcast_shapes(*(x.shape for x in operands))
        check_gates(math.prod(shape))
        literals = np.full((_FALSE_OPERAND + 1, *shape), FALSE, np.int64)
        literals[0], literals[1], literals[2] = operands
        literals = literals.reshape(len(literals), -1)
        found = _BY_TRUTH[FORMS[form](*_truth_tables(literals[:_FALSE_OPERAND]))]
        taken = np.take_along_axis(wires_of(literals), found[:, _TAKEN].T, axis=0)
        is_gate = found[:, _FORM] != _NO_GATE
        wires = taken[0].copy()
        wires[is_gate] = self._gates(found[is_gate, _FORM], taken[:, is_gate])
        return (wires ^ -found[:, _IS_INVERTED]).reshape(shape)

    def _gates(self, forms: np.ndarray, operands: np.ndarray) -> np.ndarray:
        """Adds gates, and gives their wires.

        Where few wires feed many gates, as under sliding windows, equal gates are made only once.
        """
        which: Any = slice(None)
        if len(forms) > _FEW_GATES:
            offsets = operands - operands.min(axis=1, keepdims=True)
            spreads = offsets.max(axis=1) + 1
            if spreads.max() < min(len(forms) // 2, _MOST_SEARCHED_WIRES):
                keys = np.ravel_multi_index((forms, *offsets), (len(FORMS), *spreads))
                _, first, which = np.unique(keys, return_index=True, return_inverse=True)
                forms = forms[first]
                operands = operands[:, first]
        level = self._wires[operands, LEVEL].max(axis=0) + 1
        stage = self._wires[operands, STAGE].max(axis=0)
        return self._add(forms + Code.GATE, operands[0], operands[1], operands[2], level, stage)[which]

    # The next three methods are what `StreamData` asks of a back end's kernels.

    def defers(self, gated: Gated) -> bool:
        return False

    def gate(self, gated: Gated) -> list[np.ndarray]:
        """Writes down the gates of a plan, and gives its outputs as planes of literals."""
        values: list[Any] = []
        outputs: list[Any] = [None] * gated.plan.outputs
        for code, a, b, c in gated.plan.steps:
            if code >= OR:
                third = c if code - OR >= TWO_INPUT_FORMS else a
                values.append(self.form(code - OR, values[a], values[b], values[third]))
            elif code == plan.PLANE:
                values.append(gated.planes[a, b].view(np.int64))
            else:
                values.append(np.full(1, FALSE, np.int64))
            if code == Op.OUTPUT:
                outputs[c] = (~values[a] if b else values[a]).view(np.uint64)
        return outputs

    def add(self, plane: np.ndarray) -> np.ndarray:
        """Counts along axis 1. Adders take the bits of one weight three at a time, and carry to the next weight."""
        digits = []
        bits = plane
        for _ in range(plane.shape[1].bit_length()):
            carries = [bits[:, :0]]
            while bits.shape[1] > 1:
                inputs = min(bits.shape[1], 3)
                adders = bits.shape[1] // inputs
                *parts, left_over = np.split(bits, adders * np.arange(1, inputs + 1), axis=1)
                planes = {(0, number): part for number, part in enumerate(parts)}
                total, carry = self.gate(Gated(digits_plan((1,) * inputs, Span(0, inputs)), planes, parts[0].shape))
                carries.append(carry)
                bits = np.concatenate([total, left_over], axis=1)
            digits.append(bits[:, 0])
            bits = np.concatenate(carries, axis=1)
        return np.stack(digits)

    def stream(self, literals: np.ndarray, weights: Sequence[int] | None, span: Span) -> StreamData:
        """Makes a stream of literals, whose last axis has the planes. Without weights, plane j is "state > j"."""
        planes = tuple(literals[..., j, None].view(np.uint64) for j in range(literals.shape[-1]))
        levels = StreamData(_LENGTH, self.storage, planes, len(planes))
        return weighted(levels, planes, weights, Span(span.bottom, span.top)) if weights else levels

    def spell(self, node: Node, streams: dict[Node, StreamData], copies: Copies, readers: Sequence[Node]) -> StreamData:
        """Spells one copy of a node that has no memory and is no source. `streams` has the node's inputs."""
        check_gates(copies.size(node))
        if node.name == "constant":
            return constant(node.setting, node.span._replace(each=None), StreamData(_LENGTH, self.storage, (), 1))
        if node.name == "wiring":
            indices = copies.wiring(node)
            return streams[node.inputs[0]].rearranged(lambda plane: plane.reshape(-1, 1).take(indices, axis=0))
        return as_read(worked_out(node, streams), readers)


def worked_out(node: Node, streams: Mapping[Node, StreamData]) -> StreamData:
    """Spells an operation on the streams of its inputs. The result may still be a weighted sum of planes."""
    return computed(node.name, node.setting, [streams[x] for x in node.inputs], node.span)


def as_read(data: StreamData, readers: Sequence[Node]) -> StreamData:
    """Adds a weighted sum of planes up into binary digits, unless its only reader goes on adding.

    One row of adders then takes all the terms together.
    """
    goes_on = len(readers) == 1 and readers[0].operation.factors(readers[0].setting)
    return data if data.weights is None or goes_on else data.in_digits()


def digits_of(data: StreamData, span: Span) -> np.ndarray:
    """Gives the literals of a spelled stream's binary digits, as many as `span` has, by flat element and digit."""
    wider = weighted(data, data.planes, data.plane_weights, Span(span.bottom, span.top))
    return np.concatenate(wider.digits(), axis=-1).view(np.int64).reshape(-1, len(span.weights))


def distinct_in_order(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gives the distinct values in the order in which they first occur, and each value's place among those."""
    _, firsts, which = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    return values[firsts[order]], places[which]
