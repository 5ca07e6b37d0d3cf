"""Writes the LFSR draw as vector code. It looks a register's digits up in tables, 512 positions at a time.

The draw fills a block with 1 where the register's value is below a threshold. It compares the two from the highest
binary digit down, and stops once no position is tied. As in core/program/draws/lfsr.py, a state is a polynomial that
lies in the top bits of a word, and one clock multiplies it by x.

The first digit of the values at 512 positions is linear in the register's state. So it is the XOR of one table row
for each byte of the state. Digit r is the first digit for the state that is r clocks on. The state 512 positions later
is looked up in the same way.

On Zen 5, looking up 7, 6 or 4 bits at a time in place of a byte is 8%, 15% or 35% slower.
"""

from functools import cache, reduce
from operator import xor
from typing import Any

import numpy as np

from stochastic.core.program.draws import lfsr
from stochastic.core.program.ops import BLOCK_WORDS

from ..ir import LINE_WORDS, Function, Value
from ..jit import aligned

# This many digits are compared before any test for a tie. In 15 cases of 16, they settle all 512 positions.
# On Zen 5, 11 digits are 6% slower.
_FIRST_DIGITS = 13
_ROWS = 256  # Each byte of the state has a table row for each of its values.
MEMO_WORDS = 3  # A memo has a register's first state, the block after the last one drawn, and its state there.


def bytes_of(width: int) -> int:
    return -(-width // 8)


@cache
def table(width: int) -> np.ndarray:
    """Gives the table for registers of this width.

    It begins with `lfsr.table`. From the next cache line on come the rows of digits, and then those of later states.
    """
    common, bits = lfsr.table(width), 8 * bytes_of(width)
    taps = int(common[lfsr.Field.TAPS])
    terms = np.uint64(1) << np.arange(64 - width, 64, dtype=np.uint64)  # These are the states 1, x, x^2 and so on.
    # Multiplying by x^leap moves a state on by one position. Nine squarings make that a step of 512 positions.
    step = int(terms[0])
    for _ in range(lfsr.leap(width)):
        step = lfsr.times_x(step, taps)
    for _ in range((64 * LINE_WORDS).bit_length() - 1):
        step = lfsr.multiply(step, step, width, taps)
    # Each bit of the state gets a row: the 512 first digits that it gives alone, and then its state one step later.
    by_term = np.zeros((bits, LINE_WORDS + 1), np.uint64)
    by_term[-width:, :-1] = common[lfsr.Field.PLANES :].reshape(-1, BLOCK_WORDS)[:width, :LINE_WORDS]
    by_term[-width:, -1] = lfsr.multiply(terms, step, width, taps)
    by_byte = by_term.reshape(-1, 8, LINE_WORDS + 1)[::-1]  # The highest byte comes first.
    # The row for a byte's value is the XOR of the rows of its bits. Each further bit doubles the number of rows.
    rows = np.zeros_like(by_byte[:, :1])
    for bit in range(8):
        rows = np.concatenate([rows, rows ^ by_byte[:, bit, None]], axis=1)
    padding = common[: -len(common) % LINE_WORDS]  # Any words would do to fill the cache line.
    words = np.concatenate([common, padding, rows[..., :-1], rows[..., -1]], axis=None)
    out = aligned(len(words))
    out[:] = words
    return out


def lfsr_state(module: Any) -> Function:
    """Adds the function that gives a register's state at a block, by one jump for each byte of its number."""
    f = Function(module, "lfsr_state", "first block table")
    first, block, table = f.arguments
    width, taps = table.load(lfsr.Field.WIDTH), table.load(lfsr.Field.TAPS)
    state, rest, jumps = f.variable(first), f.variable(block), f.variable(table.at(lfsr.Field.JUMPS))
    with f.as_long_as(lambda: rest.get().differs(0)):
        jump, product = jumps.get().load(rest.get() & 255), f.variable(0)
        with f.loop(0, width) as i:  # This multiplies the state by the jump, as `lfsr.multiply` does.
            product.set(_times_x(product.get(), taps) ^ (-((jump << i) >> 63) & state.get()))
        state.set(product.get())
        rest.set(rest.get() >> 8)
        jumps.set(jumps.get().at(256))
    return f.finish(state.get() >> (f.value(64) - width))


def _times_x(state: Value, taps: Value) -> Value:
    return (state << 1) ^ (-(state >> 63) & taps)


def lfsr_draw(module: Any, state_bytes: int) -> Function:
    """Adds the function that stores in `out` the positions whose value is below the record's threshold.

    `first` is the register's first state. The record has two words: the threshold, in the top bits, and a flag that is
    1 if every value is below it.
    """
    state_at, f = lfsr_state(module), Function(module, "lfsr", "out first block record table memo")
    out, first, block, record, table, memo = f.arguments
    taps, width = table.load(lfsr.Field.TAPS), table.load(lfsr.Field.WIDTH)
    # The rows of digits follow `lfsr.table`, which ends with 2 * width - 1 blocks, and the padding.
    digit_rows = table.at((width * 2 - 1) * BLOCK_WORDS + lfsr.Field.PLANES + -lfsr.Field.PLANES % LINE_WORDS)
    state_rows = digit_rows.at(state_bytes * _ROWS * LINE_WORDS)

    def looked_up(rows: Value, state: Value, words: int) -> Value:
        indices = (((state >> (56 - 8 * byte)) & 255) + byte * _ROWS for byte in range(state_bytes))
        return reduce(xor, (rows.load(index * words, words) for index in indices))

    state = f.variable(memo.load(2))  # It serves only if this register last drew the block just before this one.
    with f.when(memo.load(0).differs(first) | memo.load(1).differs(block)):
        state.set(f.call(state_at, first, block, table) << (f.value(64) - width))
    clocked, less, tied = f.variable(0), f.variable(0, LINE_WORDS), f.variable(0, LINE_WORDS)

    def compare(threshold_digit: Value) -> None:
        """Compares the values' next digit with the threshold's, which is given as all zeros or all ones."""
        digit = looked_up(digit_rows, clocked.get(), LINE_WORDS)
        less.set(less.get() | (tied.get() & ~digit & threshold_digit))
        tied.set(tied.get() & ~(digit ^ threshold_digit))
        clocked.set(_times_x(clocked.get(), taps))

    first_digits = [f.value(-((record.load(0) << r) >> 63), LINE_WORDS) for r in range(_FIRST_DIGITS)]
    with f.loop(0, BLOCK_WORDS, LINE_WORDS) as i:
        clocked.set(state.get())
        state.set(looked_up(state_rows, state.get(), 1))
        less.set(-record.load(1))  # This is all ones if every value is below the threshold.
        tied.set(-1)
        for threshold_digit in first_digits:
            compare(threshold_digit)
        # Go on while some position is tied and the threshold has a 1 left. Past its last 1, no tie can become less.
        rest = f.variable(record.load(0) << _FIRST_DIGITS)
        with f.as_long_as(lambda: rest.get().differs(0) & tied.get().differs(0).bits().differs(0)):
            compare(-(rest.get() >> 63))
            rest.set(rest.get() << 1)
        out.store(i, less.get())
    for place, word in enumerate((first, block + 1, state.get())):
        memo.store(place, word)
    return f.finish()
