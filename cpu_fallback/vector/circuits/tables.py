"""LLVM source that runs a table of gates, on `width` words of every value at a time. One code serves all tables.

Without feedback those words are time. In a loop they are lanes: 64 copies of the circuit in each word, at one step.
A stream has time along its words, so a loop transposes squares of 64 by 64 bits on the way in and out.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from stochastic.program.circuits import Code
from stochastic.program.ops import FORMS

from ..ir import Function, Value
from ..streams.lanes import SQUARE, transposed, transposer

ENTRY_HALVES = 5  # an entry is a code, a target, a, b and c, of 32 bits each; a slot is named by its first byte
GATES_ARGUMENTS = "entries count slots rows words"
LOOP_ARGUMENTS = "entries count slots squares rows words lane_rows inputs outputs memory flip_flops stride used steps"


def _table(f: Function, entries: Value, count: Value, slots: Value, rows: Value, stride: Value, width: int) -> None:
    """Runs each entry once. Row i is `stride` words after row i - 1."""
    with f.loop(entries, entries + count * (4 * ENTRY_HALVES), 4 * ENTRY_HALVES) as entry:

        def operand(column: int) -> Value:
            return (slots + entry.load_half(column)).load(0, width)

        def put(value: Value) -> None:
            (slots + entry.load_half(1)).store(0, value)

        with f.switch(entry.load_half(0)) as case:
            with case(Code.LOAD):
                put(rows.load(entry.load_half(2) * stride, width))
            with case(Code.STORE):
                rows.store(entry.load_half(3) * stride, operand(2) ^ -entry.load_half(4))
            with case(Code.KEEP):
                put(operand(2) ^ -entry.load_half(4))
            with case(Code.ZERO):
                put(f.value(0, width))
            with case(Code.SHIFT):
                put(operand(2) << entry.load_half(4) | operand(3) >> (f.value(64) - entry.load_half(4)))
            for code, form in enumerate(FORMS, Code.GATE):
                with case(code):
                    put(form(operand(2), operand(3), operand(4)))


def gates(f: Function, width: int) -> None:
    entries, count, slots, rows, words = f.arguments
    with f.loop(0, words, width) as start:
        first = (start + width > words).choose(words - width, start)  # the last part overlaps the one before
        _table(f, entries, count, slots, rows.at(first), words, width)


def loop(f: Function, width: int, lanes: int, together: int) -> None:
    """Takes 64 * width lanes through a window, `together` words of time at once.

    The first slots are the flip-flops, and as many after them their next values. In `memory`, each has `used` words,
    and the next one's come `stride` words later.
    """
    entries, count, slots, squares, rows, words, lane_rows, inputs, outputs, *more = f.arguments
    memory, flip_flops, stride, used, steps = more
    transpose, size, memory_words = transposer(f, lanes, width), SQUARE * width, flip_flops * width

    def square(wire: Value, word: int | Value) -> Value:
        """Its row i has that word of the lanes i, 64 + i, ...; once transposed, it has step i of all lanes."""
        return squares.at((wire * together + word) * size)

    @contextmanager
    def columns(first: int | Value, stop: Value) -> Iterator[tuple[Value, Value]]:
        with f.loop(first, stop) as wire, f.loop(0, width, lanes) as column:
            yield wire, column

    def addresses(wire: Value, column: Value, i: Value, step: Value) -> list[Value]:
        listed = lane_rows + ((wire * 64 + i) * width + column) * 4
        return [rows.at(listed.load_half(lane) * words + (step >> 6)) for lane in range(lanes)]

    with f.loop(0, flip_flops) as i, f.loop(0, used) as word:
        slots.store(i * width + word, memory.load(i * stride + word))
    with f.loop(0, steps, 64 * together) as first:
        with columns(0, inputs) as (wire, column):
            with f.loop(0, 64) as i:
                given = [address.load(0, together) for address in addresses(wire, column, i, first)]
                for word, vector in enumerate(transposed(given)):
                    square(wire, word).store(i * width + column, vector)
            for word in range(together):
                f.call(transpose, square(wire, word).at(column))

        with f.loop(0, (steps - first < 64 * together).choose(steps - first, 64 * together)) as step:
            now = square(f.value(0), step >> 6).at((step & 63) * width)
            _table(f, entries, count, slots, now, f.value(together * size), width)
            with f.loop(0, memory_words, width) as place:
                slots.store(place, slots.load(memory_words + place, width))

        with columns(inputs, inputs + outputs) as (wire, column):
            for word in range(together):
                f.call(transpose, square(wire, word).at(column))
            with f.loop(0, 64) as i:
                made = [square(wire, word).load(i * width + column, lanes) for word in range(together)]
                for address, vector in zip(addresses(wire, column, i, first), transposed(made), strict=True):
                    address.store(0, vector)
    with f.loop(0, flip_flops) as i, f.loop(0, used) as word:
        memory.store(i * stride + word, slots.load(i * width + word))
