"""The intermediate form: a list of operations on slots, each slot one block of a stream."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

STREAM_VERSION = 1
BLOCK_WORDS = 128
BLOCK = 64 * BLOCK_WORDS  # positions
MAX_LENGTH = 2**62
# What a key grows by from one clock cycle to the next: as much as over 2^32 replicates, so that no two keys meet.
CYCLE_KEY_STEP = 0x7F4A7C15 << 32


class Op(IntEnum):
    """An operation is a row (code, target, a, b, c). For a draw, `b` is its number in the data."""

    OUTPUT = 0  # output number `target` is slot a, inverted if b
    ZERO = 1
    BERNOULLI = 2  # draw
    UNIFORM = 3  # draw: slot a, and a Philox uniform is below the threshold
    SOBOL = 4  # draw: a Sobol point is below the threshold
    LFSR = 5  # draw: a register is below the threshold
    PATCH = 6  # draw: slot a, with the listed positions flipped
    LOAD = 7  # block b of the memory, which a clocked program keeps from one cycle to the next
    STORE = 8  # block number `target` of the memory becomes slot a, inverted if b
    GATE = 9  # code GATE + i applies FORMS[i] to the slots a, b and c


# Every function that gates are lowered to. They use only & | ^ ~, so one definition serves
# truth tables, arrays and generated code. A two-input form ignores c.
FORMS: tuple[Callable[[Any, Any, Any], Any], ...] = (
    lambda a, b, c: a | b,
    lambda a, b, c: a & b,
    lambda a, b, c: a & ~b,
    lambda a, b, c: a ^ b,
    lambda a, b, c: a | b | c,
    lambda a, b, c: a & b & c,
    lambda a, b, c: a & b & ~c,
    lambda a, b, c: a & ~(b | c),
    lambda a, b, c: a ^ b ^ c,
    lambda a, b, c: (a & b) | c,
    lambda a, b, c: (a & b) | ~c,
    lambda a, b, c: (a & ~b) | c,
    lambda a, b, c: (a & ~b) | ~c,
    lambda a, b, c: (a | b) & c,
    lambda a, b, c: (a | b) & ~c,
    lambda a, b, c: (a & b) | (c & (a | b)),
    lambda a, b, c: (a & b) | (~c & (a | b)),
    lambda a, b, c: (~a & b) | (a & c),
    lambda a, b, c: (~a & b) | (a & ~c),
)
OR = int(Op.GATE)


@dataclass(frozen=True, eq=False)
class Program:
    """What a back end compiles. Probabilities and seeds are not in it: they come as `Inputs`."""

    ops: np.ndarray  # int32, one row for each operation
    slots: int
    outputs: int
    table: np.ndarray = field(default_factory=lambda: np.zeros(1, np.uint64))  # constants of the LFSR
    memory: int = 0  # blocks that LOAD and STORE use, for each block of positions


@dataclass(frozen=True, eq=False)
class Inputs:
    """The Philox key and the draws' data.

    For draw i, data[2i] is its identity (or its register's first state), and data[2i + 1] is where
    its record starts in `data`. The module that packs a record describes it.
    """

    key: int
    data: np.ndarray  # uint64, contiguous
    check: Callable[[], None] = lambda: None  # raises once the result is no longer wanted; for slow back ends
    end: int = 0  # the stream's planned length, if known; it only tells a back end how much preparation pays
