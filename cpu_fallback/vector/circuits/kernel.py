"""Lays a table of gates out for the caches, and picks the quicker way to run a loop."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from stochastic.program.circuits import (
    SPARE,
    WINDOW_WORDS,
    CircuitKernels,
    Code,
    GateTable,
    Loop,
    LoopKernel,
    WordLoop,
    value_operands,
)

from ..backend import VectorBackend
from ..ir import LINE_WORDS
from ..jit import WorkArea, compiled
from . import integers, tables

# These were measured with benchmarks/architectures.py, by halving and doubling each.
_TILE = 128  # operations whose values share scratch slots; they then stay in the first-level cache
_MOST_WIDTH = 32  # words of a value; beyond this, looking an operation up no longer shows
_CACHED_WORDS = 2**16  # of slots: half of a second-level cache
_MOST_TRANSPOSED_WORDS = 2**20  # of a loop's inputs and outputs; below this, four words of each row are read at once
_GATES_PER_WORD = 2.5  # in the time of one gate on a single word, so many operations run in machine integers
_GATES_FOR_COMPILE = 10**7  # gates on a single word, in the time that compiling a loop takes
_MOST_COMPILED = 3000  # operations of a table that may get its own code; so many take a second
_WORDS_FOR_CODE = 2**20  # an operation's own code saves the time of its compiling on so many words
_CODE_BESIDE = 300  # operations that take as long to compile as the code around a table
_work = WorkArea()


class VectorCircuits(CircuitKernels):
    window_words = 2**19

    def __init__(self, backend: VectorBackend) -> None:
        super().__init__(backend)
        self._bits, self._lanes = backend.vector_bits, backend.vector_bits // 64

    def _is_worth_code(self, table: GateTable, words: float) -> bool:
        """Whether to compile a table's own code, if it will run on so many words of each value."""
        return len(table.ops) <= _MOST_COMPILED and words * len(table.ops) > _WORDS_FOR_CODE * (
            len(table.ops) + _CODE_BESIDE
        )

    def gates(self, table: GateTable, all_words: float) -> Callable[[np.ndarray], None]:
        laid_out, has_code = cache(partial(_laid_out, table, 0)), self._is_worth_code(table, all_words)

        def run(rows: np.ndarray) -> None:
            words = rows[0].size
            widest = min(self._lanes if has_code else _MOST_WIDTH, 1 << (words.bit_length() - 1))
            entries, slots, width = laid_out(widest)
            fixed = entries.tobytes() if has_code and width == self._lanes else None
            code = compiled(self._bits, tables.gates, tables.GATES_ARGUMENTS, width, fixed)
            code(entries, _work.address(slots * width), rows, words)

        return run

    def loop(self, loop: Loop, copies: int, all_words: float) -> LoopKernel:
        lane_rows, gates = loop.lane_rows(copies), len(loop.table.ops)
        lanes = lane_rows.shape[1]
        step = loop.in_words
        if (
            step
            and gates * 64 * all_words / copies > _GATES_FOR_COMPILE
            and lanes * len(step.words) < _GATES_PER_WORD * gates
        ):
            return self._in_integers(step, len(loop.inputs), lane_rows)
        has_code = self._is_worth_code(loop.table, all_words / copies * max(lanes, 64 * self._lanes))
        return self._in_lanes(loop, lane_rows, SPARE * copies, has_code)

    def _in_lanes(self, loop: Loop, lane_rows: np.ndarray, spare_row: int, has_code: bool) -> LoopKernel:
        (wires, lanes), flip_flops = lane_rows.shape, loop.flip_flops
        vectors = -(-lanes // (64 * LINE_WORDS))  # the width divides their words, so that none is wasted
        needed = LINE_WORDS * (vectors & -vectors) if vectors > 1 else 1 << ((lanes - 1) // 64).bit_length()
        entries, slots, width = _laid_out(loop.table, flip_flops, min(self._lanes if has_code else _MOST_WIDTH, needed))
        together = WINDOW_WORDS if tables.loop_words(wires, width, WINDOW_WORDS) <= _MOST_TRANSPOSED_WORDS else 1
        column = min(width, self._lanes)
        code = compiled(
            self._bits,
            tables.loop,
            tables.LOOP_ARGUMENTS,
            width,
            column,
            together,
            entries.tobytes() if has_code else None,
        )
        lane_rows = np.pad(lane_rows, [(0, 0), (0, -lanes % (64 * width))], constant_values=spare_row)
        parts = np.ascontiguousarray(lane_rows.reshape(wires, -1, width // column, column, 64).transpose(1, 0, 2, 4, 3))
        counts, slot_words = (len(loop.inputs), len(loop.outputs)), -(-slots * width // LINE_WORDS) * LINE_WORDS

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            work, stride = _work.address(slot_words + tables.loop_words(wires, width, together)), memory.shape[1]
            given = (entries, work, work + 8 * slot_words, rows, rows.shape[-1])
            for first, part in zip(range(0, stride, width), parts, strict=True):
                code(*given, part, *counts, memory[:, first:], flip_flops, stride, min(width, stride - first), steps)

        return run

    def _in_integers(self, step: WordLoop, inputs: int, lane_rows: np.ndarray) -> LoopKernel:
        code = compiled(self._bits, integers.loop, integers.ARGUMENTS, step, inputs)
        by_lane = np.ascontiguousarray(lane_rows.T, np.int64)
        sizes, weights = [len(own) for _, own in step.memory], np.concatenate([own for _, own in step.memory])
        firsts = np.cumsum(sizes) - sizes

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            squares = _work.address((len(lane_rows) // 64 + 2) * integers.SQUARE_WORDS)
            bits = np.unpackbits(memory.view(np.uint8), axis=1, count=len(by_lane), bitorder="little")
            states = np.ascontiguousarray(np.add.reduceat(bits.T * weights, firsts, axis=1))
            for own_rows, state in zip(by_lane, states, strict=True):
                code(squares, rows, rows.shape[-1], own_rows, state, steps)
            made = np.packbits(states.T.repeat(sizes, axis=0) & abs(weights)[:, None] != 0, axis=1, bitorder="little")
            memory.view(np.uint8)[:, : made.shape[1]] = made

        return run


def _laid_out(table: GateTable, flip_flops: int, most_width: int) -> tuple[np.ndarray, int, int]:
    """The entries of tables.py, their number of slots, and the words of each.

    Operations go in tiles, by urgency. A value that is read only in its own tile takes a slot that all tiles use.
    """
    ops = table.ops
    codes, is_value = ops[:, 0], value_operands(ops[:, 0])
    _, group, sizes = np.unique(table.urgency, return_inverse=True, return_counts=True)
    tile = ((np.cumsum(sizes) - sizes) // _TILE)[group]
    is_shared = np.zeros(len(ops), bool)
    readers, operands = np.nonzero(is_value)[0], ops[:, 1:][is_value]
    is_shared[operands[tile[operands] != tile[readers]]] = True
    needs_slot = ~np.isin(codes, (Code.STORE, Code.RECALL, Code.KEEP))
    order = np.argsort(tile, kind="stable")
    shared, local = order[(needs_slot & is_shared)[order]], order[(needs_slot & ~is_shared)[order]]

    slot = np.where(codes == Code.KEEP, flip_flops + ops[:, 2], np.where(codes == Code.RECALL, ops[:, 1], 0))
    slot[shared] = 2 * flip_flops + np.arange(len(shared))
    slot[local] = 2 * flip_flops + len(shared) + np.arange(len(local)) - np.searchsorted(tile[local], tile[local])
    slots, width = max(int(slot.max()) + 1, 2 * flip_flops), most_width
    while width > WINDOW_WORDS and slots * width > _CACHED_WORDS:
        width //= 2
    entries = np.column_stack([codes, slot * (8 * width), ops[:, 1:]]).astype(np.uint32)
    entries[:, 2:][is_value] = slot[operands] * (8 * width)
    last = np.full((1, tables.ENTRY_HALVES), tables.END, np.uint32)
    return np.concatenate([entries[order[codes[order] != Code.RECALL]], last]), slots, width
