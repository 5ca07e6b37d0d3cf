"""Picks the quickest way to run a table of gates or a loop, and calls its code."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from stochastic.core.program.circuits import SPARE, WINDOW_WORDS, CircuitKernels, GateTable, Loop, LoopKernel, WordLoop
from stochastic.core.program.layout import Layout, in_routines, in_single_operations

from ..backend import VectorBackend
from ..ir import LINE_WORDS
from ..jit import Code, WorkArea, compiled
from . import integers, tables

# These were measured with benchmarks/architectures.py, by halving and doubling each.
_MOST_WIDTH = 32  # words of a value; beyond this, looking an operation up no longer shows
_CACHED_WORDS = 2**16  # of slots: half of a second-level cache
_MOST_TRANSPOSED_WORDS = 2**21  # of a loop's inputs and outputs; past this, it reads two words of a row, not four
_GATES_PER_WORD = 2.5  # in the time of one gate on a single word, so many operations run in machine integers
_GATES_FOR_COMPILE = 10**7  # gates on a single word, in the time that compiling a loop takes
_WORDS_FOR_CODE = 2**27  # operations times words, in the time that finding and compiling routines takes
_WORDS_FOR_LAYOUT = 2**11  # of each operation, likewise
_work = WorkArea()


class VectorCircuits(CircuitKernels):
    window_words = 2**19

    def __init__(self, backend: VectorBackend) -> None:
        super().__init__(backend)
        self._bits, self._lanes = backend.vector_bits, backend.vector_bits // 64

    def _layout(self, table: GateTable, words: float, flip_flops: int = 0) -> tuple[Layout, int]:
        """For a table that will run on so many words of each value; and the most words that it should take at once."""
        is_long = words > _WORDS_FOR_LAYOUT and words * len(table.ops) > _WORDS_FOR_CODE
        if is_long and (layout := in_routines(table)):
            return layout, LINE_WORDS if len(layout.calls) > len(table.ops) else self._lanes
        layout, width = in_single_operations(table), _MOST_WIDTH
        while width > LINE_WORDS and (layout.slots + 2 * flip_flops) * width > _CACHED_WORDS:
            width //= 2
        return layout, width

    def gates(self, table: GateTable, all_words: float) -> Callable[[np.ndarray], None]:
        layout, widest = self._layout(table, all_words)

        @cache
        def code(width: int) -> Code:
            return compiled(self._bits, tables.gates, tables.GATES_ARGUMENTS, layout.routines, width)

        def run(rows: np.ndarray) -> None:
            width = min(widest, 1 << (rows[0].size.bit_length() - 1))
            code(width)(layout.calls, _work.address(layout.slots * width), rows, rows[0].size)

        return run

    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        step, gates, elements = loop.in_words, len(loop.table.ops), loop.outputs.shape[1]
        is_long = gates * length > _GATES_FOR_COMPILE
        if step and is_long and elements * copies * len(step.words) < _GATES_PER_WORD * gates:
            return partial(self._in_integers, step, loop)
        words = length * -(-elements * copies // 64)
        return partial(self._in_lanes, loop, *self._layout(loop.table, words, loop.flip_flops))

    def _in_lanes(self, loop: Loop, layout: Layout, widest: int, copies: int) -> LoopKernel:
        lane_rows = loop.lane_rows(copies)
        (wires, lanes), flip_flops = lane_rows.shape, loop.flip_flops
        vectors = -(-lanes // (64 * LINE_WORDS))  # the width divides their words, so that none is wasted
        needed = LINE_WORDS * (vectors & -vectors) if vectors > 1 else 1 << ((lanes - 1) // 64).bit_length()
        width = min(widest, needed)
        together = WINDOW_WORDS if tables.loop_words(wires, width, WINDOW_WORDS) <= _MOST_TRANSPOSED_WORDS else 2
        column = min(width, self._lanes)
        code = compiled(self._bits, tables.loop, tables.LOOP_ARGUMENTS, layout.routines, width, column, together)
        lane_rows = np.pad(lane_rows, [(0, 0), (0, -lanes % (64 * width))], constant_values=SPARE * copies)
        parts = np.ascontiguousarray(lane_rows.reshape(wires, -1, width // column, column, 64).transpose(1, 0, 2, 4, 3))
        counts = len(loop.inputs), len(loop.outputs)
        slot_words = (layout.slots + 2 * flip_flops) * max(width, LINE_WORDS)

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            work, stride = _work.address(slot_words + tables.loop_words(wires, width, together)), memory.shape[1]
            given = (layout.calls, work, work + 8 * slot_words, rows, rows.shape[-1])
            for first, part in zip(range(0, stride, width), parts, strict=True):
                code(*given, part, *counts, memory[:, first:], flip_flops, stride, min(width, stride - first), steps)

        return run

    def _in_integers(self, step: WordLoop, loop: Loop, copies: int) -> LoopKernel:
        code = compiled(self._bits, integers.loop, integers.ARGUMENTS, step, len(loop.inputs))
        by_lane = np.ascontiguousarray(loop.lane_rows(copies).T, np.int64)
        sizes, weights = [len(own) for _, own in step.memory], np.concatenate([own for _, own in step.memory])
        firsts = np.cumsum(sizes) - sizes

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            squares = _work.address((by_lane.shape[1] // 64 + 2) * integers.SQUARE_WORDS)
            bits = np.unpackbits(memory.view(np.uint8), axis=1, count=len(by_lane), bitorder="little")
            states = np.ascontiguousarray(np.add.reduceat(bits.T * weights, firsts, axis=1))
            for own_rows, state in zip(by_lane, states, strict=True):
                code(squares, rows, rows.shape[-1], own_rows, state, steps)
            made = np.packbits(states.T.repeat(sizes, axis=0) & abs(weights)[:, None] != 0, axis=1, bitorder="little")
            memory.view(np.uint8)[:, : made.shape[1]] = made

        return run
