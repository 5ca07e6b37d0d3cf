"""Gives the numbers of hardware generators, for `Stream.from_numbers`. Each result is a plain array with time last.

A shift register is never clocked one step at a time. One clock is a linear map over GF(2), so any number of clocks is
such a map too. A map is kept as *byte tables*, which give what it makes of each value of each byte of a state.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import xor
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.stored.storage import ALWAYS_FITS
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import InputError, MemoryLimitError, warn
from stochastic.core.program.draws.lfsr import is_primitive
from stochastic.core.program.draws.sobol import MAX_DIMENSIONS, generator_rows
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.program.streams import DIGITS
from stochastic.core.values.options import items_of, one_of, whole_number

_LONG = 2**13  # From this many values on, a register's recurrence is quicker than its byte tables.
_FEW_TAPS = 8  # That holds only for a register with at most this many taps.


class ShiftRegister(NamedTuple):
    """A user's linear feedback shift register, in the "fibonacci" or the "galois" form."""

    width: int
    mask: int  # It has a 1 for each tapped bit.
    form: str

    def advanced(self, states: np.ndarray, clocks: int) -> np.ndarray:
        for power in range(clocks.bit_length()):
            if clocks >> power & 1:
                states = mapped(_jump(self, 1 << power), states)
        return states

    def values(self, first: np.ndarray, count: int, every: int = 1) -> np.ndarray:
        """Gives the values from `first` on, along a new last axis. They are `every` clocks apart, a power of two."""
        values = np.empty((*first.shape, count), np.uint64)
        values[..., 0] = first
        taps, known = [tap for tap in range(1, self.width + 1) if self.mask >> (tap - 1) & 1], 1
        while known < count:
            if known < _LONG or len(taps) > _FEW_TAPS:
                made = mapped(_jump(self, known * every), values[..., : min(known, count - known)])
            else:
                # A value is the XOR of those that lie each `tap` before it. Squaring the polynomial over GF(2) shows
                # that the same holds at 2^k times those distances, so 2^k values can be made at once.
                step = min(_LONG, 1 << (known // self.width).bit_length() - 1)
                made = reduce(xor, (values[..., known - tap * step :][..., : min(step, count - known)] for tap in taps))
            values[..., known : known + made.shape[-1]] = made
            known += made.shape[-1]
        return values


@lru_cache(maxsize=512)
def _jump(register: ShiftRegister, clocks: int) -> np.ndarray:
    """Gives the byte tables of so many clocks. Their number must be a power of two."""
    width, mask, form = register
    if clocks > 1:
        half = _jump(register, clocks // 2)
        return mapped(half, half)
    if form == "fibonacci":
        return byte_tables(np.array([(2 << bit) % 2**width | (mask >> bit & 1) for bit in range(width)], np.uint64))
    return byte_tables(np.array([mask, *(1 << bit for bit in range(width - 1))], np.uint64))


def byte_tables(images: np.ndarray) -> np.ndarray:
    """Gives the byte tables of the linear map over GF(2) that takes bit i to images[i]."""
    tables = np.zeros((-(-len(images) // 8), 256, *images.shape[1:]), np.uint64)
    for place, image in enumerate(images):
        table, size = tables[place // 8], 1 << place % 8
        table[size : 2 * size] = table[:size] ^ image
    return tables


def mapped(tables: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Applies the linear map with these byte tables to uint64 values."""
    bytes_ = values[..., None].view(np.uint8)
    return reduce(xor, (table.take(bytes_[..., i], axis=0) for i, table in enumerate(tables)))


def checked_register(taps: Sequence[int], state: Any, form: str, most_bits: int) -> tuple[ShiftRegister, np.ndarray]:
    """Checks a user's taps and state, and gives the register with its first values."""
    bits = [whole_number("a tap", tap, 1, most_bits) for tap in items_of(taps)]
    if not bits or len(set(bits)) < len(bits):
        raise InputError(f"taps must list each tapped bit once, as in (8, 6, 5, 4), not {taps}")
    width, mask = max(bits), sum(1 << (tap - 1) for tap in bits)
    if (np.array(state, object) == 0).any():
        raise InputError(f"a register whose state is all zeros stays 0 for ever; start it at 1 to {2**width - 1}")
    first = _wholes(f"the state of a {width}-bit register", state, 1, 2**width - 1)
    register = ShiftRegister(width, mask, one_of("form", form, ("fibonacci", "galois")))
    if not is_primitive(width, (mask << 1 | 1) % 2**width):
        warn(
            f"a register with the taps {tuple(bits)} is not maximal: it repeats before it has taken all "
            f"{2**width - 1:,} values, so its streams are biased. Use maximal taps, such as (8, 6, 5, 4)"
        )
    return register, first


def checked_counter(bits: int, hold: int, start: int) -> tuple[int, int, int]:
    bits = whole_number("bits", bits, 1, DIGITS)
    return bits, whole_number("hold", hold, 1, MAX_LENGTH), whole_number("start", start, 0, 2**bits - 1)


def sobol_masks(dimension: Any, bits: int) -> np.ndarray:
    """Gives a mask for each binary digit of a user's Sobol numbers, lowest first, along a new last axis.

    A digit is the parity of those bits of the position that its mask picks.
    """
    dimensions = _wholes("a dimension", dimension, 1, MAX_DIMENSIONS)
    rows = np.array([generator_rows(number - 1, bits)[::-1] for number in dimensions.ravel().tolist()], np.uint64)
    # A row picks bits of the position's Gray code, whose bit i is the XOR of the position's bits i and i + 1.
    masks = (rows ^ rows << 1) % 2**bits
    return masks.reshape(*dimensions.shape, bits)


def lfsr(taps: Sequence[int], state: Any = 1, length: int | None = None, *, form: str = "fibonacci") -> np.ndarray:
    """The values of a linear feedback shift register that is clocked once for each position.

    Args:
        taps: The tapped bits, counting from 1. The largest is the width W, at most 64. (8, 6, 5, 4) stands for the
            polynomial x^8 + x^6 + x^5 + x^4 + 1.
        state: The first value, from 1 to 2^W - 1. An array gives a register for each.
        length: How many values. Default: 2^W - 1, the period of a maximal register.
        form: "fibonacci" shifts left, and the parity of the tapped bits comes in at the bottom. "galois" shifts
            right, and flips the tapped bits if a 1 fell out.

    Returns:
        An int64 array (uint64 for W = 64) of the state's shape + (length,).

    Examples:
        >>> lfsr(taps=(3, 2)).tolist()
        [1, 2, 5, 3, 7, 6, 4]
    """
    register, first = checked_register(taps, state, form, 64)
    values = register.values(first, _checked_length(2**register.width - 1 if length is None else length, first.size))
    return values if register.width == 64 else values.view(np.int64)


def counter(bits: int, length: int | None = None, *, start: int = 0, hold: int = 1) -> np.ndarray:
    """The values of a binary counter, which wraps round. Compared with a value, it gives a unary stream.

    Args:
        bits: The counter's width, from 1 to 62.
        length: How many values. Default: one period, hold * 2^bits.
        start: The first value.
        hold: The positions for which each value stays. A counter that holds for another's period is clock division.

    Returns:
        An int64 array of that length.

    Examples:
        >>> counter(2, hold=2).tolist()
        [0, 0, 1, 1, 2, 2, 3, 3]
    """
    bits, hold, start = checked_counter(bits, hold, start)
    return (np.arange(_checked_length(hold << bits if length is None else length, 1)) // hold + start) % 2**bits


def sobol(dimension: Any, length: int) -> np.ndarray:
    """Plain Sobol numbers: unscrambled, from 0 on, in the order of SciPy and of most hardware (Gray code).

    Args:
        dimension: From 1 to 21,201. Streams of different dimensions multiply well. An array gives a row for each.
        length: How many numbers; a power of two is best.

    Returns:
        Floats from 0 up to 1, in an array of the dimension's shape + (length,).

    Examples:
        >>> sobol([1, 2], 4).tolist()
        [[0.0, 0.5, 0.75, 0.25], [0.0, 0.5, 0.25, 0.75]]
    """
    dimensions = _wholes("a dimension", dimension, 1, MAX_DIMENSIONS)
    length = _checked_length(length, dimensions.size)
    bits = max(1, (length - 1).bit_length())
    rows = np.array([generator_rows(number - 1, bits) for number in dimensions.ravel().tolist()], np.uint64)
    rows = rows.reshape(dimensions.size, bits)
    places = np.arange(bits - 1, -1, -1, dtype=np.uint64)
    points = np.zeros((dimensions.size, 1), np.uint64)
    for bit in range(bits):  # In Gray code, the next points are those so far in reverse, XOR one more direction.
        direction = ((rows >> bit & 1) << places).sum(axis=1, keepdims=True)
        points = np.hstack([points, points[:, ::-1][:, : length - points.shape[1]] ^ direction])
    return (points * 2.0**-bits).reshape(*dimensions.shape, length)


def halton(base: Any, length: int) -> np.ndarray:
    """Plain Halton numbers: the digits of 0, 1, 2, ... in a base, mirrored at the point.

    Args:
        base: From 2. Different primes make streams that multiply well. An array gives a row for each.
        length: How many numbers.

    Returns:
        Floats from 0 up to 1, in an array of the base's shape + (length,).

    Examples:
        >>> halton(2, 4).tolist()
        [0.0, 0.5, 0.25, 0.75]
    """
    bases = _wholes("a base", base, 2, 2**20)
    length = _checked_length(length, bases.size)
    numbers = np.empty((bases.size, length))
    for row, radix in zip(numbers, bases.ravel().tolist(), strict=True):
        # Whole numerators and one division, so that 1/3 is the same double as the value 1/3.
        rest, mirrored, scale = np.arange(length), np.zeros(length, np.int64), 1
        while scale < length:
            rest, digit = np.divmod(rest, radix)
            mirrored, scale = mirrored * radix + digit, scale * radix
        row[:] = mirrored / scale
    return numbers.reshape(*bases.shape, length)


def _wholes(name: str, values: Any, low: int, high: int) -> np.ndarray:
    items = np.array(values, object)
    return np.array([whole_number(name, item, low, high) for item in items.flat], np.uint64).reshape(items.shape)


def _checked_length(length: Any, rows: int) -> int:
    """Checks a length, and that so many numbers fit in memory together with the arrays that make them."""
    length = whole_number("length", length, 1, MAX_LENGTH)
    needed = 3 * 8 * rows * length
    if needed > ALWAYS_FITS and needed > (free := open_backend(REFERENCE).free_bytes()):
        raise MemoryLimitError(
            f"{rows * length:,} numbers need {needed / 2**30:,.1f} GiB, and {free / 2**30:,.1f} GiB of memory is free; "
            "give a shorter length"
        )
    return length
