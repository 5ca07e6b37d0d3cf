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


class Form(IntEnum):
    """The functions of three bits that all gates are lowered to. The first four ignore their third input."""

    OR = 0
    AND = 1
    AND_NOT = 2
    XOR = 3
    OR_OF_THREE = 4
    AND_OF_THREE = 5
    AND_AND_NOT = 6
    AND_NOR = 7
    PARITY = 8
    AND_OR = 9
    AND_OR_NOT = 10
    AND_NOT_OR = 11
    AND_NOT_OR_NOT = 12
    OR_AND = 13
    OR_AND_NOT = 14
    MAJORITY = 15
    MAJORITY_NOT = 16
    MUX = 17
    MUX_NOT = 18


# The formulas use only & | ^ ~, so one definition serves truth tables, arrays and generated code.
_FORMULAS: dict[Form, Callable[[Any, Any, Any], Any]] = {
    Form.OR: lambda a, b, c: a | b,
    Form.AND: lambda a, b, c: a & b,
    Form.AND_NOT: lambda a, b, c: a & ~b,
    Form.XOR: lambda a, b, c: a ^ b,
    Form.OR_OF_THREE: lambda a, b, c: a | b | c,
    Form.AND_OF_THREE: lambda a, b, c: a & b & c,
    Form.AND_AND_NOT: lambda a, b, c: a & b & ~c,
    Form.AND_NOR: lambda a, b, c: a & ~(b | c),
    Form.PARITY: lambda a, b, c: a ^ b ^ c,
    Form.AND_OR: lambda a, b, c: (a & b) | c,
    Form.AND_OR_NOT: lambda a, b, c: (a & b) | ~c,
    Form.AND_NOT_OR: lambda a, b, c: (a & ~b) | c,
    Form.AND_NOT_OR_NOT: lambda a, b, c: (a & ~b) | ~c,
    Form.OR_AND: lambda a, b, c: (a | b) & c,
    Form.OR_AND_NOT: lambda a, b, c: (a | b) & ~c,
    Form.MAJORITY: lambda a, b, c: (a & b) | (c & (a | b)),
    Form.MAJORITY_NOT: lambda a, b, c: (a & b) | (~c & (a | b)),
    Form.MUX: lambda a, b, c: (~a & b) | (a & c),
    Form.MUX_NOT: lambda a, b, c: (~a & b) | (a & ~c),
}
FORMS = tuple(_FORMULAS[form] for form in Form)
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
