"""Counts a curve, which is one program at many *points*, each with its own thresholds for the same random numbers.

The gates run at every point, but each source's numbers are drawn only once. The code works on one *tile* of 512
positions at a time (digits.py), and a slot holds that tile at every point.

A draw makes the first 16 binary digits of its numbers. For each group of four digits and each v, it tabulates the
positions where that group is less than v. Comparing with a threshold then takes one operation for each group. The few
positions that equal the threshold in all 16 digits are settled by drawing more.

A slot that is the same at every point holds only one value. So a source that doesn't age costs as much as at a single
point. So does a rare one that doesn't fail within the tile, and any gate that only such sources feed.
"""

from enum import IntEnum
from typing import Any

import numpy as np

from stochastic.core.program.batch import COMPARISONS, NO_LIST
from stochastic.core.program.ops import FORMS, Op, Program

from ..ir import Function, Operand, Value
from ..jit import addresses
from ..rows import Arguments, Launch
from .digits import (
    FIRST_DIGITS,
    TIED,
    TILE_BYTES,
    TILE_WORDS,
    TILES_END,
    Digits,
    Tile,
    any_of,
    digit,
    each_tile,
    mask_of,
)

# `draws` has a `_Field` row for each draw. The counts of point t are added to the row `out + t * outputs`.
ARGUMENTS = "ops op_count outputs slots table data key start stop draws points out work"
_MOST_POINTS = 128  # This many points go at a time. On a curve of 512 on Zen 5, 32 is 9% slower and 512 is no quicker.
_MOST_SLOT_TILES = 2**16  # The slots times the points stay below this, which takes 4 MiB.
_GROUP_DIGITS = 4
_GROUPS = FIRST_DIGITS // _GROUP_DIGITS
_TABLE_TILES = 2**_GROUP_DIGITS + 2  # "Less than 16" and "less than 17" serve a threshold that is above every value.
_ENTRY_WORDS = 3
# The work area holds the part of digits.py, the tables, each output's sums, the slots and the slots' strides.
_TABLES = TILES_END
_SUMS = _TABLES + _GROUPS * _TABLE_TILES * TILE_WORDS


class _Field(IntEnum):
    ADDRESS = 0  # This points to a comparing draw's `_entries`, or to a Bernoulli draw's words.
    POINTS = 1  # This many entries are read. It is 1 if they are all equal.
    MEMO = 2  # The draw keeps two words here from tile to tile.
    SIZE = 4


def most_points(program: Program) -> int:
    return min(_MOST_POINTS, max(4, _MOST_SLOT_TILES // (program.slots + program.outputs)))


def count(launch: Launch, program: Program, limits: np.ndarray, lists: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Counts the ones by row, point and output. `limits` and `lists` are those of `Curves`."""
    points, entries = limits.shape[1], _entries(limits)
    is_constant = (limits == limits[:, :1]).all(axis=(1, 2))
    draws = np.zeros((*lists.shape, _Field.SIZE), np.int64)
    draws[..., _Field.ADDRESS] = np.where(lists == NO_LIST, masks, addresses(entries)[lists])
    draws[..., _Field.POINTS] = np.where(is_constant, 1, points)[lists]
    counts = np.zeros((len(lists), points, program.outputs), np.int64)
    method = next(op for op in COMPARISONS if op in program.ops[:, 0])
    work_words = _SUMS + (program.outputs + program.slots) * (points + 1) * TILE_WORDS + program.slots
    own: Arguments = {"draws": addresses(draws), "points": points, "out": addresses(counts)}
    launch(write, ARGUMENTS, method, program, work_words, own)
    return counts


def _entries(limits: np.ndarray) -> np.ndarray:
    """Gives each threshold's entry: the places of its four groups in the tables, in 32 bits each, and then itself."""
    thresholds, certain = limits[..., :1], limits[..., 1]
    groups = np.arange(_GROUPS, dtype=np.uint64)
    values = (thresholds >> (64 - _GROUP_DIGITS * (groups + 1))) % 2**_GROUP_DIGITS
    values[..., 0] += certain * 2**_GROUP_DIGITS  # A threshold above every value is stored as 0.
    places = ((groups * _TABLE_TILES + values) * TILE_BYTES).astype(np.uint32, order="C")
    return np.ascontiguousarray(np.concatenate([places.view(np.uint64), thresholds], axis=-1))


def write(f: Function, method: Op) -> None:
    _Interpreter(f, method, _compare(f.module, Digits(f.module, method)))


def _compare(module: Any, digits: Digits) -> Function:
    """Adds the function that draws a tile's numbers, and compares them with the thresholds of `count` entries.

    For each entry, it stores at `out` the positions of `mask` whose number is below the threshold.
    """
    f = Function(module, "compare", f"{digits.place} out mask entries count")
    *place, out, mask, first_entry, count = f.arguments
    work = place[0]
    digits.draw_first(f, place)
    tables = work.at(_TABLES)
    for group in range(_GROUPS):
        own = [digit(work, group * _GROUP_DIGITS + r) for r in range(_GROUP_DIGITS)]
        # The first group's table carries the mask, and every result is inside one of its planes.
        everywhere = f.value(-1, TILE_WORDS) if group else mask.load(0, TILE_WORDS)
        planes = _less_than_each(own)
        for v in range(_TABLE_TILES):
            plane = planes[v] & everywhere if v < len(planes) else everywhere
            tables.store((group * _TABLE_TILES + v) * TILE_WORDS, plane)

    drawn, target = f.variable(FIRST_DIGITS), f.variable(out)
    with f.loop(first_entry, first_entry.at(count * _ENTRY_WORDS), 8 * _ENTRY_WORDS) as entry:
        # The groups are taken from the last one up. A number is less if this group is, or if this group is at most
        # equal and the rest is less.
        planes = [tables + entry.load_half(group) for group in reversed(range(_GROUPS))]
        less, at_most = planes[0].load(0, TILE_WORDS), planes[0].load(TILE_WORDS, TILE_WORDS)
        for plane in planes[1:]:
            here_less, here_at_most = plane.load(0, TILE_WORDS), plane.load(TILE_WORDS, TILE_WORDS)
            less, at_most = here_less | (here_at_most & less), here_less | (here_at_most & at_most)
        target.get().store(0, less)
        with f.when(less.differs(at_most).bits().differs(0), likely=False):
            work.store(TIED, less ^ at_most)
            drawn.set(f.call(digits.settle, *place, target.get(), entry.load(2), drawn.get()))
        target.set(target.get() + TILE_BYTES)
    return f.finish()


def _less_than_each(digits: list[Value]) -> list[Value]:
    """Gives, for each v, the positions where the number with these digits, the highest first, is less than v."""
    planes = [digits[0].function.value(0, TILE_WORDS)]
    for own in reversed(digits):
        planes = [~own & rest for rest in planes] + [~own | rest for rest in planes]
    return planes


class _Interpreter:
    """Writes the body of the function.

    A slot's *stride* is the bytes from its value at one point to that at the next. It is 0 if all are equal.
    """

    def __init__(self, f: Function, method: Op, compare: Function) -> None:
        self.f, self._method, self._compare = f, method, compare
        ops, op_count, outputs, slots, self._table, self._data, key, start, stop = f.arguments[:9]
        self._draws, self._points, out, self._work = f.arguments[9:]
        # An output has a sum for each point, and a last one for the values that are the same at all points.
        self._row_words = (self._points + 1) * TILE_WORDS
        self._sums = self._work.at(_SUMS)
        self._slots = self._sums.at(outputs * self._row_words)
        self._strides = self._slots.at(slots * self._row_words)
        with f.loop(self._sums, self._slots, TILE_BYTES) as address:
            address.store(0, 0, TILE_WORDS)
        with each_tile(f, self._work, key, start, stop) as tile, f.each_row(ops, op_count, 5) as row:
            self._operation(row, tile)
        with f.loop(0, outputs) as output, f.loop(0, self._points) as point:
            sums = self._sums.at(output * self._row_words)
            ones = sums.load(point * TILE_WORDS, TILE_WORDS) + sums.load(self._points * TILE_WORDS, TILE_WORDS)
            index = point * outputs + output
            out.store(index, out.load(index) + ones.intrinsic("vector.reduce.add"))

    def _slot(self, number: Value) -> Value:
        return self._slots.at(number * self._row_words)

    def _set_constant(self, target: Value, words: Operand) -> None:
        self._slot(target).store(0, words, TILE_WORDS)
        self._strides.store(target, 0)

    def _operation(self, row: list[Value], tile: Tile) -> None:
        f = self.f
        code, target, a, b, c = row
        with f.switch(code) as case:
            for number in range(Op.GATE, Op.GATE + len(FORMS)):
                with case(number):
                    self._gate(number, target, (a, b, c))
            with case(Op.ZERO):
                self._set_constant(target, 0)
            with case(Op.BERNOULLI):
                self._set_constant(target, mask_of(self._draws.load(b * _Field.SIZE + _Field.ADDRESS), tile))
            with case(self._method):
                self._draw(target, a, b, tile)
            with case(Op.OUTPUT):
                self._output(target, a, b, tile.counted)

    def _gate(self, code: int, target: Value, operands: tuple[Value, ...]) -> None:
        f, strides = self.f, [self._strides.load(operand) for operand in operands]
        stride = strides[0] | strides[1] | strides[2]
        last = (stride.equals(0)).choose(0, self._points - 1)
        # The points run downwards, since the target may be the slot of a constant operand, whose value is at point 0.
        first = self._slot(target)
        out = f.variable(first + last * TILE_BYTES)
        inputs = [
            f.variable(self._slot(operand) + last * step) for operand, step in zip(operands, strides, strict=True)
        ]
        with f.as_long_as(lambda: out.get() > first - 1):
            out.get().store(0, FORMS[code - Op.GATE](*(address.get().load(0, TILE_WORDS) for address in inputs)))
            out.set(out.get() - TILE_BYTES)
            for address, step in zip(inputs, strides, strict=True):
                address.set(address.get() - step)
        self._strides.store(target, stride)

    def _draw(self, target: Value, operand: Value, number: Value, tile: Tile) -> None:
        f, draw, out = self.f, self._draws.at(number * _Field.SIZE), self._slot(target)
        mask = self._slot(operand).load(0, TILE_WORDS) if self._method == Op.UNIFORM else f.value(-1, TILE_WORDS)
        self._set_constant(target, mask)
        with f.when(any_of(mask)):
            head, memo = self._data.at(number * 2), draw.at(_Field.MEMO)
            place = self._work, self._table, self._data, head, memo, tile.block, tile.cell
            count = draw.load(_Field.POINTS)
            f.call(self._compare, *place, out, out, draw.load(_Field.ADDRESS), count)
            self._strides.store(target, (count > 1).choose(TILE_BYTES, 0))

    def _output(self, number: Value, operand: Value, inverted: Value, counted: Value) -> None:
        is_constant = self._strides.load(operand).equals(0)
        sums = self._sums.at(number * self._row_words + is_constant.choose(self._points * TILE_WORDS, 0))
        slot = self._slot(operand)
        with self.f.loop(0, is_constant.choose(1, self._points) * TILE_WORDS, TILE_WORDS) as i:
            ones = ((slot.load(i, TILE_WORDS) ^ -inverted) & counted).intrinsic("ctpop")
            sums.store(i, sums.load(i, TILE_WORDS) + ones)
