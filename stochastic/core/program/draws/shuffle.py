"""Evenly spaced numbers in a random order, which can be read at any position without storing the others.

A position is cut into a high and a low part. A Feistel network changes each by a hash of the other, in turn, which is
a permutation whatever the hash. Its range passes the length by less than one high step, and a result past the length
goes through it again (Black and Rogaway, "Ciphers with arbitrary finite domains", 2002).
"""

from enum import IntEnum
from typing import Any

import numpy as np

from stochastic.core.program.draws.random import LOW, MULTIPLIERS

ROUNDS = 8  # a record has a key for each, and then the offset that all its numbers share


class Field(IntEnum):
    """The words of the table."""

    LENGTH = 0
    LOW_BITS = 1
    HIGHS = 2  # how many values the high part takes
    HIGH_STEP = 3  # what one more in that part adds to the number
    LOW_STEP = 4


def table(length: int, digits: int) -> np.ndarray:
    low_bits = (length - 1).bit_length() // 2
    steps = (2 ** (digits + low_bits) // length, 2**digits // length)
    return np.array([length, low_bits, -(-length >> low_bits), *steps], np.uint64)


def permuted(rank: Any, keys: Any, low_bits: Any, highs: Any) -> Any:
    """One pass through the network, on uint64 arrays or generated code."""
    high = rank >> low_bits
    low = rank ^ (high << low_bits)
    for i in range(0, ROUNDS, 2):
        excess = high + ((_hash(low, keys[i]) & LOW) * (highs & LOW) >> 32) - highs
        high = excess + (-(excess >> 63) & highs)  # the sum, modulo `highs`
        low = low ^ ((_hash(high, keys[i + 1]) & LOW) << low_bits >> 32)
    return (high << low_bits) | low


def _hash(part: Any, key: Any) -> Any:
    """Its low 32 bits count."""
    first = ((part ^ key) & LOW) * MULTIPLIERS[0]
    second = (((first ^ key) >> 32 ^ first) & LOW) * MULTIPLIERS[1]
    return second >> 32 ^ second
