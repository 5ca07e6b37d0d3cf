"""Maximal-length linear feedback shift registers, a block of positions at a time.

A state is a polynomial over GF(2) modulo a primitive one, kept in the top bits of a word. The register
puts out the top coefficient of state * x^t at clock t, and holds its last `width` outputs. It is
clocked `leap` times for each position, so that neighbouring positions share no output bit.

Outputs are linear in the state. So digit r of a block is the XOR, over the terms x^i of the state at
the block's start, of plane i + r, where plane m holds the top coefficients of x^(m + leap * n).
"""

import math
from enum import IntEnum
from functools import cache, lru_cache
from typing import Any

import numpy as np

from stochastic.core.program.draws.random import ONES, Use, host_table
from stochastic.core.program.ops import BLOCK

MIN_WIDTH, MAX_WIDTH = 2, 64

# The terms below x^width, for widths 2 to 64: the first primitive polynomial from the leading bits of
# the golden ratio on. Dense taps mix one position's value well into the next.
_TAPS = (
    "3 5 9 17 27 53 a9 14f 279 4f7 9e7 13c7 27a3 4f1f 9e4f 13c9b 2790f 4f1e7 9e39b 13c6f1 278e03 4f1bbf "
    "9e3799 13c6f0d 278de0b 4f1bbcf 9e377bf 13c6ef65 278dde7b 4f1bbced 9e3779d3 13c6ef38b 278dde6ff "
    "4f1bbcde3 9e3779cb5 13c6ef375d 278dde6e6b 4f1bbcdcdf 9e3779b995 13c6ef37385 278dde6e61f 4f1bbcdcce9 "
    "9e3779b9823 13c6ef37301f 278dde6e602f 4f1bbcdcbfa9 9e3779b97f83 13c6ef372feab 278dde6e5fd3f "
    "4f1bbcdcbfa77 9e3779b97f519 13c6ef372fe951 278dde6e5fd2d5 4f1bbcdcbfa54d 9e3779b97f4abd "
    "13c6ef372fe9507 278dde6e5fd29fd 4f1bbcdcbfa53f3 9e3779b97f4a829 13c6ef372fe94fa9 278dde6e5fd29f3d "
    "4f1bbcdcbfa53e43 9e3779b97f4a7c23 "
)


class Field(IntEnum):
    """The words of the table."""

    WIDTH = 0
    TAPS = 1
    JUMPS = 2  # for byte k of a block's number and its value v: x^(leap * BLOCK * v * 256^k)
    PLANES = 2 + 7 * 256


def taps(width: int) -> int:
    return int(_TAPS.split()[width - MIN_WIDTH], 16)


def period(width: int) -> int:
    return 2**width - 1


def leap(width: int) -> int:
    """The fewest clocks that renew the whole register and keep the full period."""
    return next(n for n in range(width, 4 * width) if math.gcd(n, period(width)) == 1)


def times_x(state: Any, aligned_taps: Any) -> Any:
    """One clock: a shift, and the taps if the top coefficient falls out. It takes ints or uint64 arrays."""
    return ((state << 1) & ONES) ^ ((state >> 63) * aligned_taps)


def multiply(a: Any, b: Any, width: int, aligned_taps: int) -> Any:
    """The product of states, as ints or uint64 arrays."""
    product = a & 0
    for i in range(width):
        product = times_x(product, aligned_taps) ^ (a * (b >> (63 - i) & 1))
    return product


@lru_cache(maxsize=256)
def is_primitive(width: int, taps: int) -> bool:
    """Whether a register of x^width + taps(x) takes every value but 0: the order of x is then the whole period."""
    aligned_taps, one = taps << (64 - width), 1 << (64 - width)

    def power(exponent: int) -> int:
        found = one
        for digit in bin(exponent)[2:]:
            found = multiply(found, found, width, aligned_taps)
            found = times_x(found, aligned_taps) if digit == "1" else found
        return found

    return power(period(width)) == one and all(power(period(width) // p) != one for p in period_primes(width))


def period_primes(width: int) -> list[int]:
    """The primes that divide the period. One that first divides 2^d - 1 is 1 modulo d, and that d divides the width."""
    primes: list[int] = []
    for d in (d for d in range(2, width + 1) if width % d == 0):
        rest, candidate = period(d), 1
        while True:
            while (shared := math.gcd(rest, math.prod(primes))) > 1:
                rest //= shared
            if rest == 1:
                break
            if pow(3, rest, rest) == 3 % rest:  # no composite number that turns up passes; a test checks each width
                candidate = rest
            while candidate == 1 or rest % candidate:
                candidate += d
            primes.append(candidate)
    return primes


@cache
def table(width: int) -> np.ndarray:
    """The constants that the kernels read, laid out as `Field` says."""
    aligned_taps, one = taps(width) << (64 - width), 1 << (64 - width)

    def powers(base: int, count: int) -> tuple[np.ndarray, int]:
        """base^0 ... base^(count - 1), and base^count, for a count that is a power of two."""
        found = np.array([one], np.uint64)
        while len(found) < count:
            found = np.concatenate([found, multiply(found, base, width, aligned_taps)])
            base = multiply(base, base, width, aligned_taps)
        return found, base

    step = one
    for _ in range(leap(width)):
        step = times_x(step, aligned_taps)
    states, step = powers(step, BLOCK)
    parts = [np.array([width, aligned_taps], np.uint64)]
    for _ in range(7):
        jumps, step = powers(step, 256)
        parts.append(jumps)
    for _ in range(2 * width - 1):
        parts.append(np.packbits((states >> 63).astype(bool), bitorder="little").view("<u8"))
        states = times_x(states, aligned_taps)
    return np.concatenate(parts)


def starts(keys: list[int], identities: list[int], width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each key and source: its first state, and the uniform that rounds its thresholds."""
    random = host_table(keys, identities, Use.REGISTER, 2)
    states = random[..., 0] % period(width) + 1  # any but 0, which a register never leaves
    uniforms = (random[..., 1] >> 11) * 2.0**-53
    return states << (64 - width), uniforms


def thresholds(low: np.ndarray, high: np.ndarray, dither: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Thresholds for probabilities `low` with complements `high`, and whether all values are below.

    The register takes the values 1 to 2^width - 1. How many of them count is rounded up or down at
    random, so that a narrow register is coarse but not biased.
    """
    values = period(width)
    mean = np.minimum(low, high) * float(values)
    fraction = mean - np.floor(mean)
    small = low <= high
    rounds_up = np.where(small, dither < fraction, 1 - dither <= fraction)
    rounded = np.where(rounds_up, mean.astype(np.uint64) + 1, mean.astype(np.uint64))
    below = np.where(small, rounded, values - rounded)
    return (below + 1) << (64 - width), below == values
