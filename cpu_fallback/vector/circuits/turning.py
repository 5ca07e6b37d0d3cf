"""Writes the code that takes the lanes of a loop through a window. It is the same code for every loop.

A window's row has one lane's time along its bits, but a step works on all lanes at one time. To *turn* rows is
to transpose them from the one form to the other. This code turns each input, calls the loop's own code (`steps` in
tables.py), and turns the outputs back. A turn works on squares of 128 lanes by 128 steps, one in each pair of a
vector's words. It copies them to scratch memory, moves bytes, and then moves bits.

The words of one step lie end to end: those of each input, and then those of each output. So a vector may hold the
lanes of several wires, and a loop with few lanes is turned in whole vectors too.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from stochastic.core.program.circuits import STRIDE
from stochastic.core.program.streams import QUAD

from ..ir import LINE_WORDS, Function, Value
from ..streams.lanes import bytes_transposed, fields_transposed, joined

# `at_once` steps are turned together, and each has `input_words` and `output_words`, which are whole vectors. In
# `memory` each flip-flop has `stride` words. A *part* is `width` words of lanes, which go through time together.
ARGUMENTS = (
    "code calls slots scratch width at_once rows words lane_rows input_words output_words inputs "
    "flip_flops memory stride steps"
)
_PAIR = 2  # A square has this many words along each side.
SIDE = 64 * _PAIR
_BYTES = SIDE // 8
_AHEAD = LINE_WORDS  # A step's words are fetched so far before they are turned.
_UNROLLED = 2  # This many rows of the squares are copied together.
_SQUARES_WORDS = 2 * SIDE * LINE_WORDS  # Scratch memory starts with room for the squares of a whole quad of time.
_ENTRY = 4  # An entry of `lane_rows` has this many bytes.


def scratch_words(step_words: int, at_once: int) -> int:
    """Gives the size of the scratch memory, for a loop whose inputs and outputs take so many words in each step."""
    return _SQUARES_WORDS + at_once * (step_words + 2 * LINE_WORDS)


def in_reading_order(lane_rows: np.ndarray, width: int, vector_words: int, spare_row: int) -> np.ndarray:
    """Takes the rows of some wires, by wire and lane. It gives a list for each part, ordered as the code reads it."""

    def padded(table: np.ndarray, words: int) -> np.ndarray:
        return np.pad(table, [(0, 0), (0, -table.shape[1] % (64 * words))], constant_values=spare_row)

    whole = padded(lane_rows, width)
    parts = whole.shape[1] // (64 * width)
    by_part = whole.reshape(len(whole), parts, 64 * width).swapaxes(0, 1).reshape(parts, -1)
    by_square = padded(by_part, vector_words).reshape(parts, -1, vector_words // _PAIR, SIDE)
    return by_square.swapaxes(-1, -2).reshape(parts, -1)  # The squares of one vector are read side by side.


def loop(f: Function, vector_words: int) -> None:
    """Writes the function. For each part, it loads the flip-flops, runs all the steps, and stores them again."""
    code, calls, slots, scratch, width, at_once, rows, words, lane_rows, *more = f.arguments
    input_words, output_words, inputs, flip_flops, memory, stride, steps = more
    squares, row_bytes = vector_words // _PAIR, words * 8
    by_step = scratch.at(_SQUARES_WORDS)
    outputs_by_step = by_step.at(input_words - inputs * width)  # The outputs are numbered on from the inputs.
    # An odd number of cache lines for each step keeps the steps out of one another's cache sets.
    step_words = (input_words + output_words + LINE_WORDS - 1) & -LINE_WORDS | LINE_WORDS
    part_rows = f.variable(lane_rows)

    def square_row(number: Value) -> Value:
        return scratch.at(number * vector_words)

    @contextmanager
    def each_square_row(column: Value, step: Value) -> Iterator[tuple[Value, list[Value]]]:
        """Loops over the squares' rows, a few at a time. It gives their address, and each lane's in the window."""
        window, listed = rows.at(step >> 6), part_rows.get() + column * (64 * _ENTRY)
        with f.loop(0, SIDE, _UNROLLED) as first:
            own = listed + first * (squares * _ENTRY)
            yield square_row(first), [window + own.load_half(i) * row_bytes for i in range(_UNROLLED * squares)]

    def move_bytes(first_row: Value | int) -> None:
        """Transposes the bytes of every eighth row. Moving the bits of eight neighbouring rows does the rest."""
        with f.loop(0, 8) as bit:
            addresses = [square_row(bit + first_row + 8 * byte) for byte in range(_BYTES)]
            given = [address.load(0, vector_words) for address in addresses]
            for address, vector in zip(addresses, bytes_transposed(given), strict=True):
                address.store(0, vector)

    @contextmanager
    def each_byte(column: Value, step: Value) -> Iterator[tuple[Value, list[Value]]]:
        """Loops over the bytes of time, and gives the addresses of a byte's eight steps."""
        with f.loop(0, _BYTES) as byte:
            first = by_step.at((step + byte * 8) * step_words + column)
            addresses = [first.at(step_words * bit) for bit in range(8)]
            for address in addresses:  # A processor can't follow so many streams of addresses by itself.
                address.at(_AHEAD).prefetch()
            yield byte, addresses

    def turn_in(column: Value, first: Value, stop: Value) -> None:
        """Turns the inputs. A lane's quad is loaded at once, and its second half goes into a second set of squares."""
        with each_square_row(column, first & -STRIDE) as (row, addresses):
            quads = joined([address.load(0, QUAD) for address in addresses])
            for half in 0, 1:
                words_of_half = [word for word in range(quads.lanes) if word % QUAD // _PAIR == half]
                row.store(half * SIDE * vector_words, Value(f, f.shuffled(quads.raw, words_of_half)))
        with f.loop(first, stop, SIDE) as step:
            first_row = step & SIDE
            move_bytes(first_row)
            with each_byte(column, step - first) as (time, targets):
                given = [square_row(first_row + time * 8 + bit).load(0, vector_words) for bit in range(8)]
                for target, vector in zip(targets, fields_transposed(given, 1), strict=True):
                    target.store(0, vector)

    def turn_out(column: Value, first: Value, step: Value) -> None:
        """Turns 128 steps of the outputs back into the window's rows, by the moves of `turn_in` in reverse order."""
        with each_byte(column, step) as (time, sources):
            given = [source.load(0, vector_words) for source in sources]
            for place, vector in enumerate(fields_transposed(given, 1)):
                square_row(time * 8 + place).store(0, vector)
        move_bytes(0)
        with each_square_row(column, first + step) as (row, addresses):
            for i, address in enumerate(addresses):
                address.store(0, row.load(i * _PAIR, _PAIR))

    def take_through(first: Value, stop: Value) -> None:
        with f.loop(0, input_words, vector_words) as column:
            turn_in(column, first, stop)
        f.call_at(code, calls, slots, flip_flops * width, by_step, outputs_by_step, step_words, stop - first)
        output_columns = f.loop(input_words, input_words + output_words, vector_words)
        with output_columns as column, f.loop(0, stop - first, SIDE) as step:
            turn_out(column, first, step)

    with f.stretches(stride, width) as (first_word, stop_word):
        with f.loop(0, flip_flops) as i, f.loop(first_word, stop_word) as word:
            slots.store(i * width + word - first_word, memory.load(i * stride + word))
        with f.stretches(steps, at_once) as (first, stop):
            take_through(first, stop)
        with f.loop(0, flip_flops) as i, f.loop(first_word, stop_word) as word:
            memory.store(i * stride + word, slots.load(i * width + word - first_word))
        part_rows.set(part_rows.get() + (input_words + output_words) * (64 * _ENTRY))
