"""What a back end does for a user's own circuit: run a table of gates on rows of bits, with or without feedback.

`rows` is a contiguous uint64 array of the back end, with a window of time for each stored wire and each copy of the
circuit: wires by copies by words. cpu_fallback/reference/circuits.py is the definition.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochastic.core.program.backend import Backend, low_bits
from stochastic.core.program.memo import Memo
from stochastic.core.program.ops import Form, Op
from stochastic.core.program.plan import PLANE, Plan
from stochastic.core.program.products import ProductKernel, Products, plain_products
from stochastic.core.program.streams import QUAD, Gated, Kind, Plane, StreamKernels

ZEROS, ONES, SPARE = FIXED_ROWS = range(3)  # every window has these rows; anything may be written to the spare one
WINDOW_WORDS = QUAD  # a window's first word and its number of words are multiples of this
STRIDE = 64 * WINDOW_WORDS  # This is WINDOW_WORDS in positions.
TWO_INPUT_FORMS = 4  # This many of FORMS, the first ones, have only two inputs. In a table their c is 0.
# This plan is the AND of two planes.
_BOTH = Plan([(PLANE, 0, 0, 0), (PLANE, 1, 0, 0), (Op.GATE + Form.AND, 0, 1, 0), (Op.OUTPUT, 2, 0, 0)], outputs=1)


class Code(IntEnum):
    """An operation is a row (code, a, b, c) of a table. Its value goes by the number of that row."""

    LOAD = 0  # the wire in row a
    STORE = 1  # row b becomes value a, inverted if c
    RECALL = 2  # flip-flop a
    KEEP = 3  # flip-flop b becomes value a, inverted if c, at the end of the step
    ZERO = 4
    SHIFT = 5  # value a, c positions later; value b is the word before each of its words
    GATE = 6  # code GATE + i applies FORMS[i] to the values a, b and c


@dataclass(frozen=True, eq=False)
class GateTable:
    """Operations in levels. One reads only values of earlier levels, and all that write are in the last level."""

    ops: np.ndarray  # int32
    ends: np.ndarray  # int32: where each level ends
    # For each operation, this says where the first output element that needs it lies in its array, from 0 to 1.
    # Running the operations in this order uses values soon after they are made.
    urgency: np.ndarray
    memo: Memo = field(default_factory=Memo)


def value_operands(codes: np.ndarray) -> np.ndarray:
    """Says, for each of these codes, which of a, b and c are the values of earlier operations."""
    # The counts are in the order of `Code`. The last one serves all gates of three inputs.
    counts = np.array([0, 1, 0, 1, 0, 2, *[2] * TWO_INPUT_FORMS, 3])
    return (np.arange(3) < counts[:, None]).take(codes, axis=0, mode="clip")


class Word(NamedTuple):
    """An operation on single whole numbers, whose result lies from `low` to `high`.

    `name` is that of a record in circuits/operations/, which defines the operation and its `setting`. A word that
    reads no other words has one of these names:

    - "constant": the number `low`.
    - "input": `setting` is (first, count), for that many bits of a loop's inputs. They don't cross a multiple of 64.
    - "register": the one whose number is `setting`.
    """

    name: str
    operands: tuple[int, ...]  # earlier words
    low: int
    high: int
    setting: object = None


class WordLoop(NamedTuple):
    """One step of a loop in machine integers."""

    words: tuple[Word, ...]
    outputs: tuple[tuple[int, int], ...]  # each one's word and its number of bits
    memory: tuple[tuple[int, tuple[int, ...]], ...]  # each register's next word, and the weights of its flip-flops


@dataclass(frozen=True, eq=False)
class Loop:
    """A circuit with feedback. Its table is one step, and reads and writes rows of its own: the inputs, then outputs.

    Where its elements are alike and don't read each other, the table has one of them. `inputs` and `outputs` have a
    column for each, with the window's rows that it reads and writes.
    """

    table: GateTable
    inputs: np.ndarray
    outputs: np.ndarray
    flip_flops: int
    in_words: WordLoop | None  # the same step, unless that would be long
    memo: Memo = field(default_factory=Memo)

    @property
    def lanes(self) -> int:
        """The number of alike elements in one copy."""
        return self.outputs.shape[1]

    def lane_rows(self, copies: int) -> np.ndarray:
        """For each input and output, the row of each lane, where `rows` has a row for each wire and copy.

        A lane is one element in one copy. Copies count fastest.
        """
        wires = np.concatenate([self.inputs, self.outputs]).astype(np.int32)
        return (wires[:, :, None] * copies + np.arange(copies, dtype=np.int32)).reshape(len(wires), -1)


# Takes rows, memory and a number of steps. The memory has a row for each flip-flop, with a bit for each lane.
# It is of use afterwards only if the steps were a multiple of STRIDE.
LoopKernel = Callable[[Plane, Plane, int], None]


class CircuitWork(NamedTuple):
    """What a device needs to know to calculate a run's time. The rows are those of one copy."""

    steps: Sequence[GateTable | Loop | Products]
    kind: Kind  # of the sources' numbers
    rows: int  # in a window
    compared_rows: int  # that comparators fill
    digit_rows: int  # that are filled with the digits of numbers
    moved_rows: int  # the reads and writes of whole rows for counts and delays
    copies: int
    length: int


class CircuitKernels(ABC):
    """Call them inside `backend.active()`. Several threads may run what they return at once.

    The size of the whole job says how much preparation is worth its time. Later runs come back with the same tables,
    loops and products, so what takes long to make belongs in their `memo`.
    """

    window_words: int  # that all rows of a window should have together
    most_group_words = 2**25  # in the shortest window of the copies that run together

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    @abstractmethod
    def gates(self, table: GateTable, all_words: float) -> Callable[[Plane], None]:
        """Gives the function that runs a table without flip-flops on a window. The job has `all_words` per wire."""

    @abstractmethod
    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        """Prepares a loop for a job of so many copies. The result takes a group's size, and gives its kernel."""

    def products(self, step: Products) -> ProductKernel:
        """Gives the function that runs a sum of products on a window's rows."""
        return plain_products(step, self.backend)

    def with_ones(self, total: Plane | None, rows: Plane, positions: range) -> Plane:
        """Adds each row's ones at some of a window's positions to an int64 total of the back end, or starts one."""
        if len(positions) < 64 * rows.shape[-1]:
            words = np.arange(positions.start // 64, -(-positions.stop // 64))
            mask = low_bits(positions.stop - 64 * words) & ~low_bits(positions.start - 64 * words)
            rows = rows[..., words[0] : words[-1] + 1]
            masked = Gated(_BOTH, {(0, 0): rows, (1, 0): mask}, rows.shape)
            rows = masked if self._stream_kernels.defers(masked) else rows & mask
        ones = self._stream_kernels.ones(rows)
        return ones if total is None else np.add(total, ones, out=total)

    @cached_property
    def _stream_kernels(self) -> StreamKernels:
        return self.backend.stream_kernels()

    def calculated_seconds(self, work: CircuitWork) -> float:
        """How long a device should take for this work. Only a device has to know."""
        raise NotImplementedError
