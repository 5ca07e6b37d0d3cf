"""Lays a table of gates out for the caches, and picks the quicker way to run a loop."""

from collections.abc import Callable
from functools import lru_cache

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
    transposed_bits,
    value_operands,
)

from ..backend import VectorBackend
from ..jit import WorkArea, compiled
from ..streams.lanes import SQUARE
from . import integers, tables

# These were measured with benchmarks/architectures.py, by halving and doubling each.
_TILE = 128  # operations whose values share scratch slots; they then stay in the first-level cache
_MOST_WIDTH = 32  # words of a value; beyond this, looking an operation up no longer shows
_CACHED_WORDS = 2**16  # of slots, or of a loop's squares: half of a second-level cache
_GATES_PER_WORD = 2.5  # in the time of one gate on a single word, so many operations run in machine integers
_GATES_FOR_COMPILE = 10**7  # gates on a single word, in the time that compiling a loop takes
_work = WorkArea()


class VectorCircuits(CircuitKernels):
    window_words = 2**19

    def __init__(self, backend: VectorBackend) -> None:
        super().__init__(backend)
        self._bits, self._lanes = backend.vector_bits, backend.vector_bits // 64

    def gates(self, table: GateTable) -> Callable[[np.ndarray], None]:
        def run(rows: np.ndarray) -> None:
            words = rows[0].size
            entries, slots, width = _laid_out(table, 0, min(_MOST_WIDTH, 1 << (words.bit_length() - 1)))
            code = compiled(self._bits, tables.gates, tables.GATES_ARGUMENTS, width)
            code(entries, len(entries), _work.address(slots * width), rows, words)

        return run

    def loop(self, loop: Loop, copies: int, length: int) -> LoopKernel:
        lane_rows, gates = loop.lane_rows(copies), len(loop.table.ops)
        lanes = lane_rows.shape[1]
        step = loop.in_words
        if step and gates * length > _GATES_FOR_COMPILE and lanes * len(step.words) < _GATES_PER_WORD * gates:
            return self._in_integers(step, len(loop.inputs), lane_rows)
        return self._in_lanes(loop, lane_rows, SPARE * copies)

    def _in_lanes(self, loop: Loop, lane_rows: np.ndarray, spare_row: int) -> LoopKernel:
        (wires, lanes), flip_flops = lane_rows.shape, loop.flip_flops
        needed = 1 << ((lanes - 1) // 64).bit_length()
        entries, slots, width = _laid_out(loop.table, flip_flops, min(_MOST_WIDTH, needed))
        together = 4 if 4 * wires * SQUARE * width <= 4 * _CACHED_WORDS else 1
        code = compiled(self._bits, tables.loop, tables.LOOP_ARGUMENTS, width, min(width, self._lanes), together)
        lane_rows = np.pad(lane_rows, [(0, 0), (0, -lanes % (64 * width))], constant_values=spare_row)
        parts = np.ascontiguousarray(lane_rows.reshape(wires, -1, width, 64).transpose(1, 0, 3, 2))
        counts = (len(loop.inputs), len(loop.outputs))

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            work, stride = _work.address((slots + wires * together * SQUARE) * width), memory.shape[1]
            given = (entries, len(entries), work, work + 8 * slots * width, rows, rows.shape[-1])
            for first, part in zip(range(0, stride, width), parts, strict=True):
                code(*given, part, *counts, memory[:, first:], flip_flops, stride, min(width, stride - first), steps)

        return run

    def _in_integers(self, step: WordLoop, inputs: int, lane_rows: np.ndarray) -> LoopKernel:
        code = compiled(self._bits, integers.loop, integers.ARGUMENTS, step, inputs, min(self._lanes, WINDOW_WORDS))
        by_lane = np.ascontiguousarray(lane_rows.T, np.int64)

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            squares = _work.address((len(lane_rows) // 64 + 2) * integers.SQUARE_WORDS)
            states = transposed_bits(memory, len(by_lane))
            for own_rows, state in zip(by_lane, states, strict=True):
                code(squares, rows, rows.shape[-1], own_rows, state, steps)
            memory[:] = transposed_bits(states, len(memory))

        return run


@lru_cache(maxsize=64)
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
    return entries[order[codes[order] != Code.RECALL]], slots, width
