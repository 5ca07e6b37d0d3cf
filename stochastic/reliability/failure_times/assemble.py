"""Turns formulas into a program and its data: orders the nodes, gives them slots, and packs numbers and tables."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_TABLE_BYTES
from stochastic.core.program.time_tables import tabulate
from stochastic.core.program.times import DOUBLE, SINGLE, Precision, TimeOp, TimeProgram, histogram_bins
from stochastic.core.progress import in_time
from stochastic.reliability.failure_times.formulas import MARK, Graph
from stochastic.reliability.failure_times.hoisting import hoisted


class Tabulable(Protocol):
    """The data of a TABLE node. It is hashable, so that equal functions share a table."""

    def __call__(self, arguments: np.ndarray, /) -> np.ndarray: ...

    def __hash__(self) -> int: ...

    def tolerances(self) -> np.ndarray:
        """For each octave, the relative error that its argument may have."""


class Count(NamedTuple):
    """One output: the positions where a time is at most `limit`."""

    node: int
    limit: float


class Record(NamedTuple):
    """A histogram of (time - origin) * scale, whose bins drop `shift` bits."""

    node: int
    shift: int
    origin: float = 0.0
    scale: float = 1.0


class Keep(NamedTuple):
    """One row of values."""

    node: int


@dataclass(frozen=True, eq=False)
class Assembled:
    program: TimeProgram
    data: np.ndarray  # uint64


def precision_of(graph: Graph) -> Precision:
    return DOUBLE if graph.needs_double else SINGLE


def assemble(graph: Graph, outputs: Sequence[Count | Record] | Sequence[Keep]) -> Assembled:
    """The graph must have no variables. An error names no file."""
    graph, nodes = hoisted(graph, [output.node for output in outputs])
    steps = _schedule(graph, [output._replace(node=node) for output, node in zip(outputs, nodes, strict=True)])
    reads = [graph.nodes[step].inputs if isinstance(step, int) else (step.node,) for step in steps]
    last_read = {index: number for number, indices in enumerate(reads) for index in indices}
    writer = _Writer(precision_of(graph))
    slot_of: dict[int, int] = {}
    free: list[int] = []
    slots = 0
    for number, (step, indices) in in_time(enumerate(zip(steps, reads, strict=True))):
        operands = [slot_of[index] for index in indices]
        # The target may take the slot of an operand that is read for the last time.
        free += [slot_of.pop(index) for index in dict.fromkeys(indices) if last_read[index] == number]
        if isinstance(step, int):
            slot_of[step] = free.pop() if free else slots
            slots = max(slots, slot_of[step] + 1)
            code, _, data = graph.nodes[step]
            writer.operation(code, slot_of[step], operands, data)
        else:
            writer.output(step, operands[0])
    rows = np.array([[*row, 0, 0, 0, 0][:6] for row in writer.rows], np.int32)
    program = TimeProgram(rows, slots, writer.outputs, writer.precision, np.array(writer.quorums, np.uint64))
    return Assembled(program, np.frombuffer(bytes(writer.data), np.uint64))


def _schedule(graph: Graph, outputs: Sequence[Count | Record | Keep]) -> list[int | Count | Record | Keep]:
    """Depth first, with the deepest input first, so that few times wait in slots."""
    depth: dict[int, int] = {}
    for index in graph.cone(output.node for output in outputs):
        depth[index] = 1 + max((depth[x] for x in graph.nodes[index].inputs), default=0)
    steps: list[int | Count | Record | Keep] = []
    done: set[int] = set()
    for output in outputs:
        stack = [output.node]
        while stack:
            if missing := [x for x in graph.nodes[stack[-1]].inputs if x not in done]:
                missing.sort(key=depth.__getitem__, reverse=True)  # a tie keeps the inputs' order
                stack += reversed(missing)
            elif (index := stack.pop()) not in done:
                done.add(index)
                steps.append(index)
        steps.append(output)
    return steps


@lru_cache(maxsize=256)  # a sweep asks for the same tables again and again
def _table(function: Tabulable, precision: Precision) -> bytes:
    return tabulate(function, function.tolerances(), precision).tobytes()


class _Writer:
    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        self.rows: list[list[int]] = []
        self.data = bytearray()
        self.quorums = [0]  # never empty, so that it has an address
        self.outputs = 0
        self._tables: dict[Tabulable, int] = {}

    def operation(self, code: int, target: int, operands: list[int], data: Any) -> None:
        if code == TimeOp.DRAW:
            operands = [self._store(struct.pack("Q", data[0])), self._numbers(data[1])]
        elif code == TimeOp.RANK:
            operands = [self._store(struct.pack("Q", data))]
        elif code == TimeOp.CONSTANT:
            operands = [0, self._numbers(self._in_range(data))]
        elif code in (TimeOp.SCALE, TimeOp.HAZARD):
            operands.append(self._numbers(data))
        elif code == TimeOp.AFTER:
            operands.append(data)
        elif code == TimeOp.TABLE:
            operands.append(self._table(data))
        elif code == TimeOp.QUORUM:
            needed, weights = data
            record = [len(weights), needed, *(x for vote in zip(operands, weights, strict=True) for x in vote)]
            operands = [len(self.quorums)]
            self.quorums += record
        elif code == MARK:
            code, operands = TimeOp.MIN, operands * 2
        self.rows.append([code, target, *operands])

    def output(self, output: Count | Record | Keep, slot: int) -> None:
        size = 1
        if isinstance(output, Count):
            limit = self._in_range(output.limit or self.precision.instant)
            self.rows.append([TimeOp.COUNT, self.outputs, slot, self._numbers(limit)])
        elif isinstance(output, Record):
            numbers = self._numbers(output.origin, output.scale)
            self.rows.append([TimeOp.RECORD, self.outputs, slot, numbers, output.shift])
            size = 2 * histogram_bins(output.shift)
        else:
            self.rows.append([TimeOp.KEEP, self.outputs, slot])
        self.outputs += size

    def _in_range(self, value: float) -> float:
        """A finite number stays finite, and one above 0 comes after the steps that follow time 0."""
        if value in (0, np.inf):
            return value
        return min(max(value, 2 * self.precision.instant), float(np.finfo(self.precision.real).max))

    def _store(self, words: bytes) -> int:
        self.data += words
        return (len(self.data) - len(words)) // 8

    def _numbers(self, *numbers: float) -> int:
        return self._store(b"".join(self.precision.real(x).tobytes().ljust(8, b"\0") for x in numbers))

    def _table(self, function: Tabulable) -> int:
        if function not in self._tables:
            self._tables[function] = self._store(_table(function, self.precision))
            if len(self.data) > MAX_TABLE_BYTES:
                raise LimitError(
                    f"the tables of its {len(self._tables):,} or more different distributions pass the limit of "
                    f"{MAX_TABLE_BYTES >> 20} MiB; round their shapes, so that more components share one"
                )
        return self._tables[function]
