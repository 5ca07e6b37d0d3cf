"""LLVM source that runs a table of gates, on `width` words of every value at a time.

Without feedback those words are time. In a loop they are lanes: 64 copies of the circuit in each word, at one step.
A stream has time along its words, so a loop transposes squares of 64 by 64 bits on the way in and out.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from stochastic.program.circuits import Code
from stochastic.program.ops import FORMS

from ..ir import LINE_WORDS, Function, Value
from ..streams.lanes import SQUARE, transposed, transposer

ENTRY_HALVES = 5  # an entry is a code, a target, a, b and c, of 32 bits each; a slot is named by its first byte
END = Code.GATE + len(FORMS)  # the code of a last entry, which does nothing
GATES_ARGUMENTS = "entries slots rows words"
LOOP_ARGUMENTS = "entries slots squares rows words lane_rows inputs outputs memory flip_flops stride used steps"


def _result(
    code: int, a: Any, b: Any, c: Any, value: Callable[[Any], Value], row: Callable[[Any], Value], width: int
) -> Value:
    """An operation's value. `value` reads an operand, and `row` gives a row's address."""
    if code == Code.LOAD:
        return row(a).load(0, width)
    if code == Code.ZERO:
        return row(0).function.value(0, width)
    if code in (Code.STORE, Code.KEEP):
        return value(a) ^ -c
    if code == Code.SHIFT:
        return value(a) << c | value(b) >> (-c + 64)
    return FORMS[code - Code.GATE](value(a), value(b), value(c))


def _table(entries: Value, slots: Value, rows: Value, stride: Value, width: int, fixed: bytes | None) -> None:
    """Runs each entry once. Row i is `stride` words after row i - 1.

    `fixed` entries are compiled in, so that values stay in registers. Otherwise one code serves all tables.
    """
    f = slots.function

    def row(number: Any) -> Value:
        return rows.at(stride * number)

    def in_slot(place: Any) -> Value:
        return (slots + place).load(0, width)

    if fixed is not None:
        held: dict[int, Value] = {}
        for code, target, a, b, c in np.frombuffer(fixed, np.uint32).reshape(-1, ENTRY_HALVES)[:-1].tolist():
            result = _result(code, a, b, c, lambda place: held.get(place) or in_slot(place), row, width)
            if code in (Code.STORE, Code.KEEP):
                (row(b) if code == Code.STORE else slots + target).store(0, result)
            else:
                held[target] = result
        return
    entry = f.variable(entries)
    with f.as_long_as(lambda: entry.get().load_half(0).differs(END)), f.switch(entry.get().load_half(0)) as case:
        for code in (code for code in range(END) if code != Code.RECALL):
            # Entries of one code come in runs, and a loop over those is quicker than a jump for each.
            with case(code), f.as_long_as(lambda code=code: entry.get().load_half(0).equals(code)):  # type: ignore[misc]
                target, a, b, c = (entry.get().load_half(column) for column in range(1, ENTRY_HALVES))
                (row(b) if code == Code.STORE else slots + target).store(0, _result(code, a, b, c, in_slot, row, width))
                entry.set(entry.get() + 4 * ENTRY_HALVES)


def gates(f: Function, width: int, fixed: bytes | None) -> None:
    entries, slots, rows, words = f.arguments
    with f.loop(0, words, width) as start:
        first = (start + width > words).choose(words - width, start)  # the last part overlaps the one before
        _table(entries, slots, rows.at(first), words, width, fixed)


def loop_words(wires: int, width: int, together: int) -> int:
    """That the `squares` of `loop` take."""
    return together * (SQUARE * width + 64 * (wires * width + 2 * LINE_WORDS))


def loop(f: Function, width: int, lanes: int, together: int, fixed: bytes | None) -> None:
    """Takes 64 * width lanes through a window, `together` words of time at once.

    The first slots are the flip-flops, and as many after them their next values. In `memory`, each has `used` words,
    and the next one's come `stride` words later.
    """
    entries, slots, squares, rows, words, lane_rows, inputs, outputs, *more = f.arguments
    memory, flip_flops, stride, used, steps = more
    transpose, memory_words = transposer(f, lanes), flip_flops * width
    by_step, step_words = (
        squares.at(together * SQUARE * lanes),
        ((inputs + outputs) * width + LINE_WORDS - 1) & -LINE_WORDS | LINE_WORDS,
    )

    def square(word: int | Value) -> Value:
        """Its row i has one word of the lanes i, 64 + i, ..."""
        return squares.at(word * (SQUARE * lanes))

    def first_step(wire: Value, column: Value, word: Value) -> Value:
        return by_step.at(word * 64 * step_words + wire * width + column)

    @contextmanager
    def columns(first: int | Value, stop: Value) -> Iterator[tuple[Value, Value]]:
        with f.loop(first, stop) as wire, f.loop(0, width, lanes) as column:
            yield wire, column

    def addresses(wire: Value, column: Value, i: Value, step: Value) -> list[Value]:
        listed = lane_rows + ((wire * width + column) * 64 + i * lanes) * 4
        return [rows.at(listed.load_half(lane) * words + (step >> 6)) for lane in range(lanes)]

    with f.loop(0, flip_flops) as i, f.loop(0, used) as word:
        slots.store(i * width + word, memory.load(i * stride + word))
    with f.loop(0, steps, 64 * together) as first:
        with columns(0, inputs) as (wire, column):
            with f.loop(0, 64) as i:
                given = [address.load(0, together) for address in addresses(wire, column, i, first)]
                for word, vector in enumerate(transposed(given)):
                    square(word).store(i * lanes, vector)
            with f.loop(0, together) as now:
                f.call(transpose, square(now), lanes, square(now), first_step(wire, column, now), step_words)

        with f.loop(0, (steps - first < 64 * together).choose(steps - first, 64 * together)) as step:
            _table(entries, slots, by_step.at(step * step_words), f.value(width), width, fixed)
            with f.loop(0, memory_words, width) as place:
                slots.store(place, slots.load(memory_words + place, width))

        with columns(inputs, inputs + outputs) as (wire, column):
            with f.loop(0, together) as now:
                f.call(transpose, first_step(wire, column, now), step_words, square(now), square(now), lanes)
            with f.loop(0, 64) as i:
                made = [square(word).load(i * lanes, lanes) for word in range(together)]
                for address, vector in zip(addresses(wire, column, i, first), transposed(made), strict=True):
                    address.store(0, vector)
    with f.loop(0, flip_flops) as i, f.loop(0, used) as word:
        memory.store(i * stride + word, slots.load(i * width + word))
