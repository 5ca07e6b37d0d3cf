"""LLVM source that takes the lanes of a loop through a window. It is the same code for every loop.

A window's row has one lane's time along its bits, but a step works on all lanes at one time. So this turns each
input, by transposing squares of 64 by 64 bits, calls the loop's own code (`steps` in tables.py), and turns the
outputs back. It does so for `together` words of time at once, and for `lanes` squares side by side in a vector.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..ir import LINE_WORDS, Function, Value
from ..streams.lanes import SQUARE, transposed, transposer

# In `memory` each flip-flop has `used` words, and the next one's come `stride` words later.
ARGUMENTS = "code calls slots squares width rows words lane_rows inputs outputs flip_flops memory stride used steps"
_ENTRY = 4  # bytes of an entry in `lane_rows`


def scratch_words(wires: int, width: int, together: int) -> int:
    """Gives the size of the scratch memory at `squares`, for a loop with so many inputs and outputs."""
    return together * (SQUARE * width + 64 * (wires * width + 2 * LINE_WORDS))


def in_reading_order(lane_rows: np.ndarray, width: int, lanes: int, spare_row: int) -> np.ndarray:
    """Cuts a table of rows by wire and lane into one part for each call, ordered as the code reads them."""
    padded = np.pad(lane_rows, [(0, 0), (0, -lane_rows.shape[1] % (64 * width))], constant_values=spare_row)
    by_square = padded.reshape(len(padded), -1, width // lanes, lanes, 64)
    return np.ascontiguousarray(by_square.transpose(1, 0, 2, 4, 3))


def loop(f: Function, lanes: int, together: int) -> None:
    code, calls, slots, squares, width, rows, words, lane_rows, inputs, outputs, *more = f.arguments
    flip_flops, memory, stride, used, steps = more
    transpose = transposer(f, lanes)
    by_step = squares.at(together * SQUARE * lanes)
    # An odd number of cache lines for each step keeps the steps out of one another's cache sets.
    step_words = ((inputs + outputs) * width + LINE_WORDS - 1) & -LINE_WORDS | LINE_WORDS

    def square(word: int | Value) -> Value:
        """Gives the squares for one word of time. Their row i has that word of the lanes i, 64 + i and so on."""
        return squares.at(word * (SQUARE * lanes))

    def first_step(column: Value, word: Value) -> Value:
        return by_step.at(word * 64 * step_words + column)

    @contextmanager
    def square_rows(column: Value, step: Value) -> Iterator[tuple[Value, list[Value]]]:
        """Loops over the rows of the squares, and gives each row's number and its lanes' addresses in the window."""
        with f.loop(0, 64) as i:
            listed = lane_rows + (column * 64 + i * lanes) * _ENTRY
            yield i, [rows.at(listed.load_half(lane) * words + (step >> 6)) for lane in range(lanes)]

    with f.loop(0, flip_flops) as i, f.loop(0, used) as place:
        slots.store(i * width + place, memory.load(i * stride + place))
    with f.stretches(steps, 64 * together) as (first, stop):
        with f.loop(0, inputs * width, lanes) as column:
            with square_rows(column, first) as (i, addresses):
                for word, vector in enumerate(transposed([address.load(0, together) for address in addresses])):
                    square(word).store(i * lanes, vector)
            with f.loop(0, together) as now:
                f.call(transpose, square(now), lanes, square(now), first_step(column, now), step_words)

        f.call_at(code, calls, slots, flip_flops * width, by_step, step_words, stop - first)

        with f.loop(inputs * width, (inputs + outputs) * width, lanes) as column:
            with f.loop(0, together) as now:
                f.call(transpose, first_step(column, now), step_words, square(now), square(now), lanes)
            with square_rows(column, first) as (i, addresses):
                made = [square(word).load(i * lanes, lanes) for word in range(together)]
                for address, vector in zip(addresses, transposed(made), strict=True):
                    address.store(0, vector)
    with f.loop(0, flip_flops) as i, f.loop(0, used) as place:
        memory.store(i * stride + place, slots.load(i * width + place))
