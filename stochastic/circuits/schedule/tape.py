"""Spells a graph out in single gates.

A tape stands in for a back end's kernels. Its streams have one word, which is the number of a wire, or that number's
complement for the wire's inverse; wire 0 is false. So the operations of stored streams write their own logic here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.circuits.operations.arithmetic import digits_plan
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.stored.computed import computed
from stochastic.circuits.stored.data import StreamData, constant, weighted
from stochastic.circuits.stored.storage import Storage
from stochastic.circuits.tracing.graph import Node
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_TRACED_GATES
from stochastic.core.program.circuits import FIXED_ROWS, ONES, TWO_INPUT_FORMS, ZEROS, Code, GateTable, value_operands
from stochastic.core.program.ops import FORMS, OR, Op
from stochastic.core.program.plan import COLUMNS, FORM_OF, PLANE
from stochastic.core.program.streams import Gated

_FEW_GATES = 64  # so few are not worth a search for equal ones
_LINEAR = ("add", "subtract", "scale")


def _by_truth() -> np.ndarray:
    """For each truth table: its form, or -1 if it needs no gate; the operands that it takes, where 3 is false; and 1
    if the result is inverted."""
    found = np.zeros((256, 5), np.int8)
    for truth, (code, order, inverted) in FORM_OF.items():
        found[truth] = code - OR, *order[:2], 3 if code - OR < TWO_INPUT_FORMS else order[2], inverted
    for operand, truth in enumerate((*COLUMNS, 0)):
        found[truth], found[truth ^ 0xFF] = (-1, *[operand] * 3, 0), (-1, *[operand] * 3, 1)
    return found


_BY_TRUTH = _by_truth()


def wires_of(literals: np.ndarray) -> np.ndarray:
    return literals ^ (literals >> 63)


@dataclass(frozen=True, eq=False)
class TracedStorage(Storage):
    """The storage of streams that hold no bits."""

    def check_memory(self, elements: int, length: int, bits: int, more_words: int = 0) -> None:
        pass


class Tape:
    """Wires, each made by an operation of a `GateTable` on earlier ones.

    A wire's stage counts the delays and loops before it. Each stage becomes one table.
    """

    def __init__(self, rows: int = len(FIXED_ROWS)) -> None:
        self.storage = TracedStorage(open_backend(REFERENCE), self, False)  # type: ignore[arg-type]
        self.rows = rows  # so far
        self._wires = np.zeros((64, 6), np.int32)  # code, a, b, c, level and stage
        self._wires[0, 0] = Code.ZERO
        self._batches = [range(1)]
        self._writes: list[tuple[np.ndarray, np.ndarray]] = []  # operations on literals, and their urgency

    @property
    def wires(self) -> np.ndarray:
        return self._wires[: self._batches[-1].stop]

    def _add(self, code: Any, a: Any, b: Any = 0, c: Any = 0, level: Any = 0, stage: Any = 0) -> np.ndarray:
        new = range(self._batches[-1].stop, self._batches[-1].stop + np.size(a))
        check_gates(new.stop)
        if new.stop > len(self._wires):
            self._wires = np.concatenate([self._wires, np.empty((new.stop, 6), np.int32)])
        for column, values in enumerate((code, np.ravel(a), b, c, level, stage)):
            self._wires[new.start : new.stop, column] = values
        self._batches.append(new)
        return np.arange(new.start, new.stop).reshape(np.shape(a))

    def new_rows(self, *shape: int) -> np.ndarray:
        first, self.rows = self.rows, self.rows + int(np.prod(shape))
        check_gates(self.rows)
        return np.arange(first, self.rows).reshape(shape)

    def read(self, places: np.ndarray, stage: int = 0, code: Code = Code.LOAD) -> np.ndarray:
        """Wires for these rows, or flip-flops."""
        return self._add(code, places, stage=stage)

    def write(self, literals: np.ndarray, places: np.ndarray, code: Code = Code.STORE) -> None:
        """The first axis is that of an array's elements."""
        urgency = np.repeat(np.arange(len(literals)) / max(1, len(literals)), literals.size // max(1, len(literals)))
        ops = np.column_stack([np.full(literals.size, code), literals.ravel(), places.ravel()])
        self._writes.append((ops, urgency))

    def stored(self, literals: np.ndarray) -> tuple[np.ndarray, int]:
        """A row that holds each of these literals, and the stage from which on they all can be read."""
        wires = self._wires[wires_of(literals)]
        rows = np.where(literals == 0, ZEROS, np.where(literals == -1, ONES, wires[..., 1]))
        is_new = (wires_of(literals) > 0) & ((literals < 0) | (wires[..., 0] != Code.LOAD))
        distinct, first, which = np.unique(literals[is_new], return_index=True, return_inverse=True)
        order = np.argsort(first)
        new_rows = np.empty(len(distinct), np.int64)
        new_rows[order] = self.new_rows(len(distinct))
        self.write(distinct[order], new_rows[order])
        rows[is_new] = new_rows[which]
        return rows, int(wires[..., 5].max(initial=0)) + 1

    def shifted(self, now: np.ndarray, before: np.ndarray, positions: int) -> np.ndarray:
        return self._add(Code.SHIFT, now, before.ravel(), positions, 1, self._wires[before.ravel(), 5])

    def form(self, form: int, *operands: np.ndarray) -> np.ndarray:
        """FORMS[form] of three arrays of literals. Constants, inverses and repeated wires fold into its truth table."""
        shape = np.broadcast_shapes(*(x.shape for x in operands))
        check_gates(int(np.prod(shape)))
        literals = np.zeros((4, *shape), np.int64)
        literals[0], literals[1], literals[2] = operands
        literals = literals.reshape(4, -1)
        wires = wires_of(literals)
        columns: list[np.ndarray] = []
        for own, wire in enumerate(wires[:3]):
            column = np.where(wire, np.uint8(COLUMNS[own]), np.uint8(0))
            for earlier, other in enumerate(columns):
                column = np.where(wire == wires[earlier], other, column)
            columns.append(column)
        truths = (x ^ (y >> 63).astype(np.uint8) for x, y in zip(columns, literals, strict=False))
        found = _BY_TRUTH[FORMS[form](*truths)]
        chosen = np.take_along_axis(wires, found[:, 1:4].T, axis=0)
        result, is_gate = chosen[0].copy(), found[:, 0] >= 0
        result[is_gate] = self._gates(found[is_gate, 0], chosen[:, is_gate])
        return (result ^ -found[:, 4]).reshape(shape)

    def _gates(self, forms: np.ndarray, operands: np.ndarray) -> np.ndarray:
        """Where few wires feed many gates, as under sliding windows, equal gates are made once."""
        which: Any = slice(None)
        if len(forms) > _FEW_GATES and (spans := np.ptp(operands, axis=1) + 1).max() < min(len(forms) // 2, 2**19):
            keys = np.ravel_multi_index((forms, *operands - operands.min(axis=1)[:, None]), (len(FORMS), *spans))
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            forms, operands = forms[first], operands[:, first]
        level, stage = (self._wires[operands, column].max(axis=0) for column in (4, 5))
        return self._add(forms + Code.GATE, operands[0], operands[1], operands[2], level + 1, stage)[which]

    # The next three are what `StreamData` asks of a back end's kernels.

    def defers(self, gated: Gated) -> bool:
        return False

    def gate(self, gated: Gated) -> list[np.ndarray]:
        values: list[Any] = []
        outputs: list[Any] = [None] * gated.plan.outputs
        for code, a, b, c in gated.plan.steps:
            if code >= OR:
                third = c if code - OR >= TWO_INPUT_FORMS else a
                values.append(self.form(code - OR, values[a], values[b], values[third]))
            else:
                values.append(gated.planes[a, b].view(np.int64) if code == PLANE else np.zeros(1, np.int64))
            if code == Op.OUTPUT:
                outputs[c] = (values[a] ^ -b).view(np.uint64)
        return outputs

    def add(self, plane: np.ndarray) -> np.ndarray:
        """Adders take the bits of one weight three at a time, and carry to the next."""
        digits, column = [], plane
        for _ in range(plane.shape[1].bit_length()):
            carries = [column[:, :0]]
            while (size := column.shape[1]) > 1:
                each = min(size, 3)
                *parts, rest = np.split(column, size // each * np.arange(1, each + 1), axis=1)
                planes = {(0, j): part for j, part in enumerate(parts)}
                total, carry = self.gate(Gated(digits_plan((1,) * each, Span(0, each)), planes, parts[0].shape))
                carries.append(carry)
                column = np.concatenate([total, rest], axis=1)
            digits.append(column[:, 0])
            column = np.concatenate(carries, axis=1)
        return np.stack(digits)

    def stream(self, literals: np.ndarray, weights: Sequence[int] | None, span: Span) -> StreamData:
        """The stream whose planes are along the last axis. Without weights, plane j is "state > j"."""
        planes = tuple(literals[..., j, None].view(np.uint64) for j in range(literals.shape[-1]))
        levels = StreamData(64, self.storage, planes, len(planes))
        return weighted(levels, planes, weights, Span(span.bottom, span.top)) if weights else levels

    def spell(self, node: Node, streams: dict[Node, StreamData], copies: Copies, readers: Sequence[Node]) -> StreamData:
        """One copy of a node that has no memory and is no source. `streams` has its inputs."""
        inputs = [streams[x] for x in node.inputs]
        check_gates(int(np.prod(copies.shape(node))))
        if node.name == "constant":
            return constant(node.setting, node.span._replace(each=None), StreamData(64, self.storage, (), 1))
        if node.name == "wiring":
            indices = copies.wiring(node)
            return inputs[0].rearranged(lambda plane: plane.reshape(-1, 1).take(indices, axis=0))
        result = computed(node.name, node.setting, inputs, node.span)
        goes_on = len(readers) == 1 and readers[0].name in _LINEAR  # then one row of adders takes all the terms
        return result if result.weights is None or goes_on else result.in_digits()

    def tables(self) -> Iterator[tuple[int, GateTable]]:
        """Each stage's table, without what nothing reads."""
        urgency = self._urgency()
        wires = self._wires[: len(urgency)]
        needed = np.flatnonzero((urgency < np.inf) & (wires[:, 0] >= Code.SHIFT))
        operands = wires[needed, 1:4]
        is_passed_on = value_operands(wires[needed, 0])
        is_passed_on[is_passed_on] = (wires[operands[is_passed_on], 0] >= Code.SHIFT) & (
            wires[operands[is_passed_on], 5] < wires[needed[np.nonzero(is_passed_on)[0]], 5]
        )
        passed_on = np.unique(operands[is_passed_on]).astype(np.int64)
        row_of = wires[:, 1].copy()
        row_of[passed_on] = self.stored(passed_on)[0]
        writes, write_urgency = (np.concatenate(part) for part in zip(*self._writes, strict=True))
        write_stages = wires[wires_of(writes[:, 1]), 5]
        for stage in np.unique(write_stages).tolist():
            gates, own = needed[wires[needed, 5] == stage], write_stages == stage
            gates = gates[np.argsort(wires[gates, 4].astype(np.int64) << 8 | wires[gates, 0], kind="stable")]
            last = np.column_stack([writes[own, 0], wires_of(writes[own, 1]), writes[own, 2], writes[own, 1] < 0])
            by_code = np.argsort(last[:, 0], kind="stable")
            ops = np.concatenate([wires[gates, :4], last[by_code]], dtype=np.int32)
            is_value = value_operands(ops[:, 0])
            is_read = np.zeros(len(wires), bool)
            is_read[ops[:, 1:][is_value]] = True
            is_read[gates] = False
            given = np.flatnonzero(is_read)
            first = np.zeros((len(given), 4), np.int32)
            first[:, 0], first[:, 1] = np.where(wires[given, 0] < Code.SHIFT, wires[given, 0], Code.LOAD), row_of[given]
            number = np.empty(len(wires), np.int32)
            number[np.concatenate([given, gates])] = np.arange(len(given) + len(gates))
            ops[:, 1:][is_value] = number[ops[:, 1:][is_value]]
            levels = np.concatenate([np.zeros(len(given)), wires[gates, 4], np.full(len(last), -1)])
            ends = np.flatnonzero(np.diff(levels, append=-2)).astype(np.int32) + 1
            own_urgency = np.concatenate([urgency[given], urgency[gates], urgency[last[by_code, 1]]])
            own_urgency[len(given) + len(gates) :] = np.maximum(own_urgency[-len(last) :], write_urgency[own][by_code])
            yield stage, GateTable(np.concatenate([first, ops]), ends, own_urgency.astype(np.float32))

    def _urgency(self) -> np.ndarray:
        """For each wire, that of its first reader; infinite if it has none."""
        urgency = np.full(self._batches[-1].stop, np.inf)
        for writes, own in self._writes:
            np.minimum.at(urgency, wires_of(writes[:, 1]), own)
        for batch in reversed(self._batches):
            ops, own = self._wires[batch.start : batch.stop], urgency[batch.start : batch.stop].copy()
            if batch and ops[0, 0] >= Code.SHIFT:
                for column in range(1, 3 if ops[0, 0] == Code.SHIFT else 4):
                    np.minimum.at(urgency, ops[:, column], own)
        return urgency


def digits_of(data: StreamData, span: Span) -> np.ndarray:
    """The literals of a spelled stream's binary digits, as many as `span` has, by flat element and digit."""
    wider = weighted(data, data.planes, data.plane_weights, Span(span.bottom, span.top))
    return np.concatenate(wider.digits(), axis=-1).view(np.int64).reshape(-1, len(span.weights))


def check_gates(count: int) -> None:
    if count > MAX_TRACED_GATES:
        raise LimitError(
            f"one copy of this circuit has more than the limit of {MAX_TRACED_GATES:,} gates and wires; run a part at "
            "a time, or give independent cases an axis of their own, along which nothing is indexed or added"
        )
