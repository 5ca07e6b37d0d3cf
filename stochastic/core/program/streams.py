"""What a back end does for streams that are kept in memory: draw arrays of them, count, add, and run state machines.

A *plane* is a uint64 array in the back end's own memory, whose last axis is time: position t is bit t % 64 of
word t // 64. All other arguments and results are NumPy arrays on the host. cpu_fallback/reference/streams.py
defines each operation, and the other back ends equal it bit for bit.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from stochastic.core.program.backend import Backend
from stochastic.core.program.plan import Plan, evaluate

Plane = Any  # a NumPy or a CuPy array
DIGITS = 62  # of the comparator's numbers
ALWAYS = 2**DIGITS  # the threshold that every number is below; it still fits in a signed word
OUTPUT_BITS = 32  # of an entry in a `StepTable`
QUAD = 4  # words of a stream that take their digits from one SFC64 generator


class Kind(IntEnum):
    """Where a comparator's numbers come from."""

    RANDOM = 0
    SOBOL = 1
    LFSR = 2
    SHUFFLED = 3


@dataclass(frozen=True, eq=False)
class Numbers:
    """The numbers of some sources, one for each position. docs/stream-definition.md defines their digits.

    `records` has a row of uint64 for each source, and `table` what they share.

    - RANDOM: the element's number.
    - SOBOL: where its dimension's `generator_rows` start in the table, the digital shift, and for each of those rows
      the scramble's random word.
    - LFSR: the register's first state, and `lfsr.table`.
    - SHUFFLED: as shuffle.py says.
    """

    kind: Kind
    records: np.ndarray
    table: np.ndarray
    key: int = 0  # for RANDOM
    identity: int = 0  # of the array, for RANDOM
    digits: int = DIGITS  # how many a number has; a threshold has no more


@dataclass(frozen=True, eq=False)
class StepTable:
    """A state machine that takes `span` positions in one look-up. `span` is 1, 2, 4 or 8.

    An index holds `span` bits of each input plane, the first plane's lowest, and above them the state. Its entry
    holds `span` bits of each output plane in the same way, and from bit OUTPUT_BITS on the next state's first index.

    `logic()` gives one position's step as gates, or None if that takes too many. The plan's source 0 is the state's
    binary digits and source 1 the input planes. Its outputs are the next state's digits, then the output planes.
    """

    entries: np.ndarray  # uint64
    states: int
    inputs: int  # planes
    outputs: int  # planes
    span: int
    logic: Callable[[], Plan | None]

    @property
    def state_shift(self) -> int:
        return self.inputs * self.span


class Tabled:
    """A plane of many streams that are all rows of a short table, as those of one source are.

    `starts` is uint16: the word of the table at which each stream's row begins. Its last axis has size 1.
    `in_range` says that no value was out of range. Without it, the values must be checked before the streams are read.
    """

    def __init__(self, table: np.ndarray, starts: np.ndarray, in_range: bool) -> None:
        self.table, self.starts, self.in_range = table, starts, in_range
        self.shape = (*starts.shape[:-1], table.shape[1])
        self.size = table.size + starts.size // 4  # the words that it takes


@dataclass(frozen=True, eq=False)
class Gated:
    """A gate that is still to be worked out: a plan, and its planes by (source, level), which broadcast to `shape`."""

    plan: Plan
    planes: Mapping[tuple[int, int], Plane]
    shape: tuple[int, ...]


class StreamKernels(ABC):
    """The operations on one back end. Call them inside `backend.active()`."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    @abstractmethod
    def below(
        self,
        numbers: Numbers,
        thresholds: np.ndarray,
        out: Plane,
        first_word: int = 0,
        places: np.ndarray | None = None,
    ) -> None:
        """Fills the contiguous rows of `out` with 1 where a source's number is below a threshold.

        `thresholds` is int64, with a row for each source. `places` has its shape, and gives each one's row of `out`;
        by default they go in order. The rows begin at `first_word`, a multiple of QUAD.
        """

    @abstractmethod
    def digits(self, numbers: Numbers, out: Plane, first_word: int = 0) -> None:
        """Fills the contiguous out[digit, source] with the numbers' first digits, the most significant last."""

    @abstractmethod
    def add(self, plane: Plane) -> Plane:
        """The binary digits of the count along axis 1 of a contiguous plane, in the shape (digit, axis 0, axis 2)."""

    @abstractmethod
    def step(
        self,
        table: StepTable,
        inputs: Sequence[Plane],
        outputs: Plane,
        firsts: np.ndarray,
        words: int,
        states: np.ndarray,
    ) -> np.ndarray:
        """Runs a machine over pieces of `words` words, and returns the state in which each piece ends.

        Piece i begins at word firsts[i], in states[i]; both are int64. Each input plane is contiguous and flat, as
        is each row of `outputs`.
        """

    @abstractmethod
    def parallelism(self, table: StepTable, words: int) -> tuple[int, int]:
        """For so many words in all: the pieces that `step` needs for full speed, and its gain over a single piece."""

    def empty(self, shape: tuple[int, ...]) -> Plane:
        """A plane that is still to be filled."""
        return self.backend.arrays.empty(shape, np.uint64)

    def thresholds(self, values: np.ndarray, offset: float, scale: float) -> np.ndarray:
        """(values + offset) * scale, in doubles, cut to int64. The values are flat, and on the host."""
        return (np.add(values, offset, dtype=float) * scale).astype(np.int64)

    def tabled(self, numbers: Numbers, length: int, values: np.ndarray, offset: float, scale: float) -> Tabled | None:
        """The streams of one source at these `thresholds`, if a table is the quicker form. `Gated` takes it."""
        return None

    def ones(self, plane: Plane, dtype: type = np.int64) -> np.ndarray:
        """The ones along the last axis, in a new array of int64 or float."""
        counts = self.backend.arrays.bitwise_count(plane).sum(axis=-1, dtype=np.int64)
        return np.asarray(self.backend.to_host(counts), dtype)

    def gate(self, gated: Gated) -> list[Plane]:
        """The plan's outputs. One may be among its planes, or have a smaller shape that broadcasts."""
        first = next(iter(gated.planes.values()))
        return evaluate(gated.plan, lambda source, level: gated.planes[source, level], lambda: first & np.uint64(0))

    def defers(self, gated: Gated) -> bool:
        """Whether it is quicker to count this gate's one output than to store it first.

        If so, `ones` takes the gate in place of a plane, and `add_deferred` takes it too.
        """
        return False

    def add_deferred(self, gated: Gated, axis: int) -> Plane:
        """The binary digits of the count along an axis of the gate's output, on a new first axis."""
        raise NotImplementedError


def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, list[Any]]:
    """One step of Doty-Humphrey's SFC64, on uint64 arrays or generated code: a random word, and the next state.

    A word costs a third of what Philox takes, and a comparator needs some 50 in a row, so Philox only seeds it.
    """
    word = a + counter + b
    return word, [b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1]


def tiles(rows: int, words: int, size: int) -> Iterator[tuple[slice, slice]]:
    """Cuts an array of rows by words into parts of at most `size` words, so that temporary arrays stay small."""
    rows_at_once = max(1, size // words)
    for row in range(0, rows, rows_at_once):
        for word in range(0, words, size):
            yield slice(row, min(rows, row + rows_at_once)), slice(word, min(words, word + size))
