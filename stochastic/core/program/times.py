"""The intermediate form for failure times: operations on slots that hold one time for each position.

A time is a float that is 0 or more, and infinite for "never". Programs work in single precision unless they are
marked `double`. Every operation is made of correctly rounded IEEE arithmetic, the logarithm too,
and results are added up as integers. So all back ends give the same counts, in whatever order they work.
docs/stream-definition.md has the definition in words, and cpu_fallback/reference/times.py has it as code.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from stochastic.core.program.ops import Inputs

STRIP = 256  # positions that share one block of random words, 32 bits each
MAX_POSITIONS = 2**57  # a cell has four, and its number has 55 bits
FIRST_ROUND, SECOND_ROUND = 128, 129  # of Philox; the draws of bits use lower ones
NEAR_END = 2**14  # a random word this close to 0 takes 31 more bits, so that both tails go on to 2^-63

# With z = x / (2 + x), -ln(1 + x) = -2 artanh z is about z (-2 + z^2 (CUBIC + z^2 QUINTIC)). These two give the least
# worst relative error, 1.5e-7, for 1 + x from 1 / sqrt(2) to sqrt(2).
CUBIC, QUINTIC = np.float32(-0.6665561), np.float32(-0.41202384)
MINUS_LN_2 = np.float32(-0.6931472)
HALF, ROOT_OF_HALF = 0x3F000000, 0x3F3504F3  # as the bits of floats

MANTISSA_BITS = 23
TABLE_OCTAVES = 80  # a table covers the arguments from 2^-72 to 2^8
TABLE_FIRST = (127 - 72) << MANTISSA_BITS  # its first argument, as the bits of a float
TABLE_LAST = TABLE_FIRST + (TABLE_OCTAVES << MANTISSA_BITS) - 1

LEAST_RECORDED = 2.0**-120  # a histogram takes anything closer to 0 as 0, because a GPU drops denormal numbers


class TimeOp(IntEnum):
    """An operation is a row (code, target, a, b, c, d). A "number" is a float at the start of a word of the data."""

    DRAW = 0  # a standard exponential variate for the identity data[a], times number b: HAZARD of RANK, in one step
    CONSTANT = 1  # number b
    MIN = 2  # of slots a and b
    MAX = 3
    ADD = 4  # slot a plus slot b; later than a whenever b is above 0, however small it is
    MINUS = 5  # slot a less slot b, or 0 if b is as large
    SCALE = 6  # slot a times number b
    AFTER = 7  # the b-th float after slot a: the same instant, but later
    SELECT = 8  # slot c where slot a <= slot b, else slot d
    TABLE = 9  # the piecewise linear function at data[b:], of slot a
    QUORUM = 10  # the time until which the inputs that still work have a given weight; see `TimeProgram.quorums`
    COUNT = 11  # adds to output `target` the positions where slot a <= number b
    RECORD = 12  # adds (slot a - number b) * number b + 1 to the histogram at output `target`; bins drop c bits
    KEEP = 13  # row `target` of the values is slot a
    RANK = 14  # a float that orders as the variate for the identity data[a] does
    HAZARD = 15  # the variate whose rank is slot a, times number b


_INSTRUCTIONS: dict[int, int] = {
    TimeOp.DRAW: 50,
    TimeOp.RANK: 27,
    TimeOp.HAZARD: 30,
    TimeOp.TABLE: 100,
    TimeOp.RECORD: 60,
}
_INSTRUCTIONS_PER_VOTE = 50  # for each of the two words that an input has in `quorums`


def instructions_of(code: int) -> int:
    """Roughly how many machine instructions an operation takes for one position."""
    return _INSTRUCTIONS.get(code, 3)


@dataclass(frozen=True)
class Precision:
    """A float type, and the range that times keep to so that no back end meets a denormal number."""

    real: type[np.floating]
    whole: type[np.signedinteger]  # of the same size. Times that are 0 or more order as their bits do
    instant: float  # AFTER counts its steps from here when a time is 0, and anything below twice this stands for 0
    longest: float  # of a table's values

    @property
    def shortest(self) -> float:
        """The least time that stands for more than 0."""
        return 4 * self.instant

    def bits(self, time: float) -> int:
        return int(np.array(time, self.real).view(self.whole))


SINGLE = Precision(np.float32, np.int32, 2.0**-100, 2.0**100)
DOUBLE = Precision(np.float64, np.int64, 2.0**-960, 2.0**1000)


def histogram_bins(shift: int) -> int:
    """A value's bin is its bits as a float, less the low `shift`.

    A histogram takes twice as many outputs: the count of each bin, then the sum of the low bits that each dropped.
    """
    return 1 << (32 - shift)


@dataclass(frozen=True, eq=False)
class TimeProgram:
    """What a back end compiles. Rates, tables and the seed are not in it: they come as `Inputs`.

    It either counts, with COUNT and RECORD, or gives values, with KEEP.
    """

    ops: np.ndarray  # int32, one row for each operation
    slots: int
    outputs: int
    precision: Precision
    quorums: np.ndarray  # uint64. From a QUORUM's a on: its inputs' number, the weight needed, each slot and weight

    @cached_property
    def instructions(self) -> int:
        """About how many machine instructions one position takes."""
        counts = np.bincount(self.ops[:, 0], minlength=len(TimeOp))
        of_ops = sum(int(counts[code]) * instructions_of(code) for code in TimeOp)
        return of_ops + _INSTRUCTIONS_PER_VOTE * (len(self.quorums) - 1)


class TimeKernel(ABC):
    """A compiled program. Several threads may call it at once, each for at most `step` positions."""

    step: int  # a whole number of strips that takes some tens of milliseconds at most, so that Ctrl-C is prompt

    def __init__(self, program: TimeProgram) -> None:
        self.program = program

    @abstractmethod
    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        """The outputs over the positions start to stop - 1, as a host int64 array."""

    @abstractmethod
    def values(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        """The kept times (rows) at those positions (columns), as a host array."""


def whole_strips(start: int, stop: int) -> range:
    """The positions of the strips that hold start to stop - 1."""
    return range(start - start % STRIP, stop + -stop % STRIP)
