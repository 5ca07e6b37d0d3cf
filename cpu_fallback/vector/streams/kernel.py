"""The operations on stored streams for the `cpu` back end. Each kernel is compiled when it is first needed."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from stochastic.core.program.backend import Backend
from stochastic.core.program.plan import Plan, planes_plan
from stochastic.core.program.streams import QUAD, Gated, Kind, Numbers, StepTable, StreamKernels, Tabled

from ..jit import WorkArea, address, aligned, compiled, recycled
from . import comparator, machine, planes, ranks, sliced

_ROWS_FOR_TABLE = 64  # From this many rows on, drawing all digits of a shared source once is cheaper.
_MANY_SOURCES = 128  # From here on, a last vector that is only partly new wastes little.
_ROWS_FOR_CODE = 2**12  # For fewer rows NumPy takes microseconds, and a compile would never pay.
_PAIRS_PER_ROW = 16  # Ranking a source's numbers compares all pairs. This many take as long as one stream.
_SHORT_ROW = 16  # A row of up to this many words is short. NumPy works on longer ones at memory's speed.
_MOST_GATE_PLANES = 32  # A compiled gate's planes and steps are limited only to bound the compile's time.
_MOST_GATE_STEPS = 100
_MOST_COUNTED_STEPS = 8  # A counted gate must be short, since the counter's code has 16 copies of it.
_WORDS_FOR_LOGIC = 2**15  # A table takes 0.2 ms for this many, so compiling a machine's gates can begin to pay.
_STEPS_PER_LANE = 32  # A machine with more gates than this for each lane is quicker by its table.
_WORDS_FOR_CODE = 2**13  # NumPy counts this many in the 10 microseconds that calling a kernel takes.
_ONES = np.ones(_WORDS_FOR_CODE)
_PASS_ON = planes_plan(1)
_work = WorkArea(is_recycled=True)


class VectorKernels(StreamKernels):
    def __init__(self, backend: Backend, vector_bits: int) -> None:
        super().__init__(backend)
        self._bits = vector_bits
        self._lanes = vector_bits // 64

    empty = staticmethod(recycled)

    def _lanes_within(self, words: int) -> int:
        """Gives the lanes of the widest vector that fits into a row of this many words."""
        return min(self._lanes, 1 << (words.bit_length() - 1))

    def below(
        self,
        numbers: Numbers,
        thresholds: np.ndarray,
        out: np.ndarray,
        first_word: int = 0,
        places: np.ndarray | None = None,
    ) -> None:
        (sources, each), words = thresholds.shape, out.shape[1]
        arguments = (*self._arguments(numbers, first_word), out, words, each, thresholds)
        if sources == 1 and each >= _ROWS_FOR_TABLE and places is None:
            settings = (numbers.kind, self._lanes, self._lanes_within(words))
            depth = min(comparator.MOST_DEPTH, each.bit_length(), numbers.digits)
            compiled(self._bits, comparator.by_table, comparator.TABLE_ARGUMENTS, *settings)(*arguments, depth)
            return
        if places is None and each > 1:
            places = np.arange(thresholds.size)
        lanes = self._quads(numbers) if places is None else self._lanes
        layout = (numbers.kind, lanes, words % QUAD > 0, _has_many_sources(numbers), places is not None)
        code = compiled(self._bits, comparator.by_quad, comparator.ARGUMENTS, *layout)
        code(*arguments, 0 if places is None else places)

    def digits(self, numbers: Numbers, out: np.ndarray, first_word: int = 0) -> None:
        count, _, words = out.shape
        settings = (numbers.kind, self._quads(numbers), words % QUAD > 0, _has_many_sources(numbers))
        code = compiled(self._bits, comparator.own_digits, comparator.DIGIT_ARGUMENTS, *settings)
        code(*self._arguments(numbers, first_word), out, words, count)

    def _quads(self, numbers: Numbers) -> int:
        """Tells how many quads to draw at once.

        A random generator waits for its own last word, so two vectors of them are 1.1 to 1.4 times as quick on Zen 5.
        """
        return 2 * self._lanes if numbers.kind == Kind.RANDOM else self._lanes

    @staticmethod
    def _arguments(numbers: Numbers, first_word: int, work_words: int = comparator.WORK_WORDS) -> tuple[Any, ...]:
        """Gives the arguments that `ARGUMENTS` in digits.py names."""
        records, work = numbers.records, _work.address(work_words)
        shared = (numbers.key, numbers.identity, numbers.table, numbers.digits)
        return records, *records.shape, *shared, first_word // QUAD, work

    def thresholds(self, values: np.ndarray, offset: float, scale: float) -> np.ndarray:
        if len(values) < _ROWS_FOR_CODE:
            return super().thresholds(values, offset, scale)
        out = recycled(values.shape, np.int64)
        code = compiled(self._bits, planes.thresholds, planes.THRESHOLD_ARGUMENTS, self._lanes, offset, scale)
        code(out, np.ascontiguousarray(values, float), len(values))
        return out

    def tabled(self, numbers: Numbers, length: int, values: np.ndarray, offset: float, scale: float) -> Tabled | None:
        if length > ranks.MOST_LENGTH or values.size < max(_ROWS_FOR_CODE, length**2 // _PAIRS_PER_ROW):
            return None
        words = -(-length // 64)
        table = aligned((length + 1) * words).reshape(-1, words)
        starts = recycled((values.size + 3,), np.uint16)  # The kernels read a whole word for each.
        settings = (numbers.kind, self._quads(numbers), self._lanes, words, offset, scale)
        code = compiled(self._bits, ranks.ranks, ranks.ARGUMENTS, *settings)
        source = self._arguments(numbers, 0, ranks.WORK_WORDS)
        in_range = code(*source, starts, table, np.ascontiguousarray(values, float), values.size, length)
        return Tabled(table, starts[: values.size].reshape(*values.shape, 1), bool(in_range))

    def ones(self, plane: np.ndarray | Gated, dtype: type = np.int64) -> np.ndarray:
        *shape, words = plane.shape
        if not isinstance(plane, Gated):
            if plane.size < _WORDS_FOR_CODE:  # NumPy multiplies short rows by ones far sooner than it sums them.
                return np.asarray(np.bitwise_count(plane).reshape(-1, words).dot(_ONES[:words]), dtype).reshape(shape)
            plane = _passed_on(np.ascontiguousarray(plane).reshape(-1, words))
        out = recycled(tuple(shape), dtype)
        fixed_words = words if words <= _SHORT_ROW // 2 else 0
        self._run(planes.ones, plane, _last_long_axis(plane), out, self._lanes, fixed_words, dtype is float)
        return out

    def add(self, plane: np.ndarray) -> np.ndarray:
        return self.add_deferred(_passed_on(plane), 1)

    def add_deferred(self, gated: Gated, axis: int) -> np.ndarray:
        shape = gated.shape
        out = recycled((shape[axis].bit_length(), *shape[:axis], *shape[axis + 1 :]))
        if out.size:
            self._run(planes.add, gated, axis, out, self._lanes_within(shape[-1]), len(out))
        return out

    def defers(self, gated: Gated) -> bool:
        return _is_worth_code(gated) and len(gated.plan.steps) <= _MOST_COUNTED_STEPS

    def gate(self, gated: Gated) -> list[np.ndarray]:
        if gated.shape[-1] > _SHORT_ROW or not _is_worth_code(gated):
            given = {name: _whole(plane) for name, plane in gated.planes.items()}
            return super().gate(Gated(gated.plan, given, gated.shape))
        out = recycled((gated.plan.outputs, *gated.shape))
        self._run(planes.gate, gated, _last_long_axis(gated), out, gated.shape[-1])
        return list(out)

    def _run(self, body: Callable[..., None], gated: Gated, inner: int, out: np.ndarray, *settings: Hashable) -> None:
        """Calls a kernel of planes.py, which says what its layout is."""
        addresses, tables, forms = [0], [0], []
        for name, plane in gated.planes.items():
            rows = _rows(plane)
            addresses.append(address(rows))
            tables.append(0 if rows is plane else address(plane.table))
            forms.append((name, rows is not plane, rows.shape, rows.strides))
        names, axes, sizes = _layout(gated.shape, inner, *forms)
        code = compiled(self._bits, body, planes.ARGUMENTS, gated.plan, names, *settings)
        code(out, np.array(addresses + tables + axes, np.int64), *sizes)

    def step(
        self,
        table: StepTable,
        inputs: Sequence[np.ndarray],
        outputs: np.ndarray,
        firsts: np.ndarray,
        words: int,
        states: np.ndarray,
    ) -> np.ndarray:
        sources, targets = (np.array([plane.ctypes.data for plane in group], np.uint64) for group in (inputs, outputs))
        firsts, states = np.ascontiguousarray(firsts), np.ascontiguousarray(states)
        logic = self._logic(table, len(firsts) * words) if len(firsts) >= 64 * self._lanes else None
        if logic:
            together = min(sliced.MOST_WORDS, 1 << (words.bit_length() - 1))
            code = compiled(
                self._bits, sliced.step, sliced.ARGUMENTS, logic, table.inputs, table.outputs, self._lanes, together
            )
            work = aligned(sliced.work_words(table.inputs + table.outputs, self._lanes))
            ends, whole = np.empty_like(states), words - words % together
            code(ends, sources, targets, firsts, whole, states, len(firsts), work)
            return ends if whole == words else self.step(table, inputs, outputs, firsts + whole, words - whole, ends)
        ends = np.empty_like(states)
        # With a narrow span, one byte is work enough, and its code is long.
        together = machine.TOGETHER if table.span > 2 else 2
        layout = (table.inputs, table.outputs, table.span, together if len(firsts) > 2 else 1)
        code = compiled(self._bits, machine.step, machine.ARGUMENTS, *layout)
        code(ends, sources, targets, firsts, words, states, len(firsts), table.entries)
        return ends

    def parallelism(self, table: StepTable, words: int) -> tuple[int, int]:
        return (64 * self._lanes, 2 * self._lanes) if self._logic(table, words) else (2 * machine.TOGETHER, 3)

    def _logic(self, table: StepTable, words: int) -> Plan | None:
        """Gives the machine's gates, if those are the quicker way to run so many words."""
        logic = table.logic() if words >= _WORDS_FOR_LOGIC else None
        return logic if logic and len(logic.steps) <= _STEPS_PER_LANE * self._lanes else None


def _has_many_sources(numbers: Numbers) -> bool:
    """Says whether a vector's lanes should be sources. A register is quicker along its row, which saves it jumps."""
    return len(numbers.records) >= _MANY_SOURCES and numbers.kind != Kind.LFSR


def _passed_on(plane: np.ndarray) -> Gated:
    return Gated(_PASS_ON, {(0, 0): plane}, plane.shape)


def _rows(plane: np.ndarray | Tabled) -> np.ndarray:
    return plane.starts if isinstance(plane, Tabled) else plane


def _whole(plane: np.ndarray | Tabled) -> np.ndarray:
    return plane.table[plane.starts[..., 0] // plane.shape[-1]] if isinstance(plane, Tabled) else plane


def _is_worth_code(gated: Gated) -> bool:
    is_small = len(gated.planes) <= _MOST_GATE_PLANES and len(gated.plan.steps) <= _MOST_GATE_STEPS
    has_many_rows = math.prod(gated.shape[:-1]) >= _ROWS_FOR_CODE
    if not (has_many_rows and is_small):
        return False
    return all(isinstance(x, Tabled) or x.shape[-1] == 1 or x.strides[-1] in (0, 8) for x in gated.planes.values())


def _last_long_axis(gated: Gated) -> int:
    return max((axis for axis, size in enumerate(gated.shape[:-1]) if size > 1), default=0)


@lru_cache(maxsize=256)
def _layout(whole: tuple[int, ...], inner: int, *forms: Any) -> tuple[planes.Names, list[int], tuple[int, ...]]:
    """Gives what a kernel of planes.py takes: its `Names`, the axes' rows of its layout, and its last arguments.

    Each plane's *form* has its name, whether it is `Tabled`, its shape and its strides.
    """

    def steps(axis: int) -> list[int]:
        """Gives each plane's step in bytes along an axis, once the plane is broadcast."""
        axis -= len(whole)
        return [strides[axis] if -axis <= len(sizes) and sizes[axis] > 1 else 0 for *_, sizes, strides in forms]

    *shape, words = whole
    fixed = (step if 0 <= step <= 8 * _SHORT_ROW else None for step in steps(inner))
    names = tuple((form[0], form[1], step) for form, step in zip(forms, fixed, strict=True))
    outer = [axis for axis in reversed(range(len(shape))) if axis != inner and shape[axis] > 1]
    axes = [number for axis in (inner, *outer) for number in (shape[axis], *steps(axis))]
    return names, axes, (len(outer), math.prod(shape) // shape[inner], shape[inner], words)
