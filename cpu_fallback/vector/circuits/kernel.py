"""Picks the quickest way to run a table of gates or a loop, and calls its code."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import SPARE, STRIDE, CircuitKernels, GateTable, Loop, LoopKernel, WordLoop
from stochastic.core.program.layout import Layout, in_routines, in_single_operations
from stochastic.core.program.products import ProductKernel, Products
from stochastic.core.program.streams import QUAD

from ..ir import LINE_WORDS
from ..jit import Code, WorkArea, compiled
from . import integers, products, tables, turning

# These were measured with benchmarks/architectures.py, by halving and doubling each.
_MOST_WIDTH = 32  # A value has at most this many words. With more, looking an operation up no longer shows.
_CACHED_WORDS = 2**16  # Slots should take no more than this, which is half of a second-level cache.
_MOST_TRANSPOSED_WORDS = 2**23  # A loop whose inputs and outputs would take more turns half as many steps at once.
_GATES_PER_WORD = 2.5  # So many operations run in machine integers in the time of one gate on a single word.
_GATES_FOR_COMPILE = 10**7  # So many gates run on a single word in the time that compiling for integers takes.
_WORDS_FOR_LAYOUT = 2**9  # Routines are looked for only if each operation will run on more words than this.
_WORDS_FOR_CODE = 2**17  # Routines are compiled only if each of their items will stand for so many words of work.
_SMALL_TABLE = 256  # A table of about this many operations or fewer counts as small.
_FEWEST_ITEMS = 32  # Shorter routines take no less time to compile.
_MOST_ITEMS = 1024  # Longer routines count as so many items, since a run with that much work is likely to be repeated.
_RUNS_FOR_CODE = 16  # Runs that are too short for routines get them after so many at the earliest.
_PANEL_WORDS = 2**15  # A panel of a sum of products has this many words, a quarter of a second-level cache.
_MOST_SIDE_BY_SIDE = 2  # This many right lines are counted together. The counts of more don't fit the registers.
_work = WorkArea(is_recycled=True)


class VectorCircuits(CircuitKernels):
    """The circuit kernels of the `cpu` back end. The other files of this folder write the code that these call."""

    window_words = 2**19

    def __init__(self, backend: Backend, vector_bits: int) -> None:
        super().__init__(backend)
        self._bits, self._lanes = vector_bits, vector_bits // 64

    def _layout(self, table: GateTable, words: float, flip_flops: int = 0) -> tuple[Layout, int]:
        """Lays out a table that will run on so many words of each value, and says how many it should take at once.

        Earlier runs count a little too, so that many short runs get routines in the end.
        """
        earlier_words = table.memo.get("words", 0)
        table.memo["words"] = earlier_words + words
        words = max(words, earlier_words / _RUNS_FOR_CODE)
        work = words * len(table.ops)
        if words > _WORDS_FOR_LAYOUT and work > _WORDS_FOR_CODE * _FEWEST_ITEMS:
            layout = table.memo.made("routines", partial(in_routines, table))
            if layout and work > _WORDS_FOR_CODE * min(_MOST_ITEMS, sum(map(len, layout.routines))):
                # Two vectors share the reading of a call's arguments, and hide the waits in a small loop's one chain.
                is_double = len(layout.calls) > len(table.ops) // 2 or len(table.ops) < _SMALL_TABLE
                return layout, 2 * self._lanes if is_double else self._lanes
        layout = table.memo.made("single operations", partial(in_single_operations, table))
        width = _MOST_WIDTH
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

    def products(self, step: Products) -> ProductKernel:
        batches, left_lines, right_lines = step.outputs.shape
        in_vector = max(1, self._lanes // QUAD)
        side_by_side = min(right_lines, _MOST_SIDE_BY_SIDE)
        planes = len(step.left), len(step.right)
        shape = products.Shape(tuple(step.term.steps), step.terms, *planes, in_vector, side_by_side)
        code = compiled(self._bits, products.products, products.ARGUMENTS, shape)
        panel_lines = in_vector * max(1, _PANEL_WORDS // max(1, shape.left_words * in_vector))
        given = (step.left, step.right, step.outputs, batches, left_lines, right_lines, panel_lines)

        def run(rows: np.ndarray, right_rows: np.ndarray, columns: np.ndarray) -> None:
            runs = np.searchsorted(columns, np.arange(right_rows.shape[1] + 1))
            work = _work.address(panel_lines * shape.left_words + right_lines * shape.right_words)
            code(rows, rows.shape[1], right_rows, *right_rows.shape[1:], runs, work, *given)

        return run

    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        """A long run with few lanes takes them one by one in machine integers. Any other runs in gates on all lanes."""
        step, gates, elements = loop.in_words, len(loop.table.ops), loop.outputs.shape[1]
        is_long = gates * length > _GATES_FOR_COMPILE
        if step and is_long and elements * copies * len(step.words) < _GATES_PER_WORD * gates:
            return partial(self._in_integers, step, loop)
        words = length * -(-elements * copies // 64)
        return partial(self._in_lanes, loop, *self._layout(loop.table, words, loop.flip_flops))

    def _in_lanes(self, loop: Loop, layout: Layout, widest: int, copies: int) -> LoopKernel:
        width = min(widest, _fitting_width(loop.lanes * copies))
        steps_code = compiled(self._bits, tables.steps, tables.STEPS_ARGUMENTS, layout.routines, width)
        code = compiled(self._bits, turning.loop, turning.ARGUMENTS, self._lanes)
        listed = partial(_listed_rows, loop, copies, width, self._lanes)
        parts, input_words = loop.memo.made(("listed rows", copies, width, self._lanes), listed)
        step_words = parts.shape[1] // 64
        at_once = STRIDE if STRIDE * step_words <= _MOST_TRANSPOSED_WORDS else turning.SIDE
        slot_words = (layout.slots + 2 * loop.flip_flops) * max(width, LINE_WORDS)
        sizes = input_words, step_words - input_words, len(loop.inputs), loop.flip_flops

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            slots = _work.address(slot_words + turning.scratch_words(step_words, at_once))
            scratch = slots + 8 * slot_words
            given = (steps_code.address, layout.calls, slots, scratch, width, at_once, rows, rows.shape[-1], parts)
            code(*given, *sizes, memory, memory.shape[1], steps)

        return run

    def _in_integers(self, step: WordLoop, loop: Loop, copies: int) -> LoopKernel:
        code = compiled(self._bits, integers.loop, integers.ARGUMENTS, step, len(loop.inputs))
        by_lane = np.ascontiguousarray(loop.lane_rows(copies).T, np.int64)
        sizes, weights = [len(own) for _, own in step.memory], np.concatenate([own for _, own in step.memory])
        firsts = np.cumsum(sizes) - sizes

        def run(rows: np.ndarray, memory: np.ndarray, steps: int) -> None:
            squares = _work.address((by_lane.shape[1] // 64 + 2) * integers.SQUARE_WORDS)
            # The memory has a bit for each flip-flop and lane, but the code wants each register as a whole number.
            bits = np.unpackbits(memory.view(np.uint8), axis=1, count=len(by_lane), bitorder="little")
            states = np.ascontiguousarray(np.add.reduceat(bits.T * weights, firsts, axis=1))
            for own_rows, state in zip(by_lane, states, strict=True):
                code(squares, rows, rows.shape[-1], own_rows, state, steps)
            is_set = (states.T.repeat(sizes, axis=0) & abs(weights)[:, None]) != 0
            made = np.packbits(is_set, axis=1, bitorder="little")
            memory.view(np.uint8)[:, : made.shape[1]] = made

        return run


def _listed_rows(loop: Loop, copies: int, width: int, vector_words: int) -> tuple[np.ndarray, int]:
    """Lists, for each part, the rows of its lanes' inputs and outputs. It also gives the words that the inputs fill."""
    both = np.split(loop.lane_rows(copies), [len(loop.inputs)])
    inputs, outputs = (turning.in_reading_order(own, width, vector_words, SPARE * copies) for own in both)
    return np.ascontiguousarray(np.hstack([inputs, outputs])), inputs.shape[1] // 64


def _fitting_width(lanes: int) -> int:
    """Gives the most words of lanes, a power of two, that a call can take without working on many empty ones."""
    words = -(-lanes // 64)
    if words <= LINE_WORDS:
        return 1 << (words - 1).bit_length()
    lines = -(-words // LINE_WORDS)
    return LINE_WORDS * (lines & -lines)  # This is the greatest power of two that divides the lines.
