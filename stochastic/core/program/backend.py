"""What a back end provides: a `Backend` that turns a program into a `Kernel`.

A kernel must count and give the words of one stream. The methods for a batch of streams are defined here in
terms of those two. The `numpy` back end keeps these definitions, and the others replace them with one call.
"""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from stochastic.core.errors import MemoryLimitError
from stochastic.core.program.batch import Batch, Curves
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Inputs, Program

if TYPE_CHECKING:
    from stochastic.core.program.circuits import CircuitKernels
    from stochastic.core.program.streams import StreamKernels
    from stochastic.core.program.times import TimeKernel, TimeProgram

_Result = TypeVar("_Result")


class Kernel(ABC):
    """A compiled program. Several threads may call it at once."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        """The ones of each output (columns) at positions start to stop - 1, as a host int64 array.

        By block, there is a row for each block that the range touches. Otherwise the rows add up to
        the total, and the back end chooses how many there are.
        """

    @abstractmethod
    def words(self, inputs: Inputs, blocks: np.ndarray) -> Any:
        """The bits of each output (rows) in the listed blocks, as uint64 in the back end's own arrays."""

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        """The ones of each output at positions start to stop - 1."""
        return self.tally(inputs, start, stop, by_block=False).sum(axis=0)

    def tally_batch(self, batch: Batch, by_block: bool) -> np.ndarray:
        """The ones in each row of the batch, as a host int64 array: rows by parts by outputs.

        By block, part j of a row is its j-th block, and there are `batch.blocks` parts. Otherwise there is one.
        """
        counts = np.zeros((len(batch), batch.blocks if by_block else 1, self.program.outputs), np.int64)
        for row in np.flatnonzero(batch.stops > batch.starts).tolist():
            found = self.tally(*batch.row(row), by_block)
            if by_block:
                counts[row, : len(found)] = found
            else:
                counts[row, 0] = found.sum(axis=0)
        return counts

    def count_curves(self, batch: Batch, curves: Curves) -> np.ndarray:
        """The ones in each row at each point, as a host int64 array: rows by points by outputs."""
        counts = np.zeros((len(batch), curves.points, self.program.outputs), np.int64)
        for row in np.flatnonzero(batch.stops > batch.starts).tolist():
            _, start, stop = batch.row(row)
            for point in range(curves.points):
                counts[row, point] = self.count(curves.inputs_at(batch, row, point), start, stop)
        return counts

    def find_ones(self, batch: Batch, rows: np.ndarray, outputs: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """For each i, where output `outputs[i]` has the one that has `ranks[i]` others before it, in row `rows[i]`.

        Every row of the batch is one whole block, and the answers are positions within the block.
        A back end whose arrays aren't NumPy's must replace this method.
        """
        words = np.empty((self.program.outputs, len(batch), BLOCK_WORDS), np.uint64)
        # Neighbouring rows of one stream go into one call.
        changes = np.flatnonzero((np.diff(batch.keys) != 0) | (np.diff(batch.offsets) != 0)) + 1
        for alike in np.split(np.arange(len(batch)), changes):
            found = self.words(batch.row(alike[0])[0], (batch.starts[alike] // BLOCK).astype(np.uint64))
            words[:, alike] = found.reshape(len(words), -1, BLOCK_WORDS)
        chosen = words[outputs, rows]
        word, ranks = _place_of_rank(np.bitwise_count(chosen), ranks)
        bytes_ = chosen[np.arange(len(rows)), word].astype("<u8").view(np.uint8).reshape(-1, 8)
        bit, _ = _place_of_rank(np.unpackbits(bytes_, axis=1, bitorder="little"), ranks)
        return 64 * word + bit


def _place_of_rank(ones: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of counts: the column that holds the one of that rank, and its rank within the column."""
    passed = np.cumsum(ones, axis=1, dtype=np.int16) <= ranks[:, None]
    return passed.sum(axis=1), ranks - (ones * passed).sum(axis=1, dtype=np.int64)


class ClockedKernel(ABC):
    """A compiled program that runs once for each clock cycle, on a memory. Several threads may call it at once."""

    @abstractmethod
    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: Any) -> np.ndarray:
        """The ones at positions start to stop - 1, as a host int64 array: cycles by outputs.

        The key grows by `CYCLE_KEY_STEP` after each cycle. `memory` is what LOAD and STORE use, a uint64 array of the
        back end's own: the blocks that the range touches, by `program.memory`, by the words of a block.
        """


class _OnHost(AbstractContextManager[None]):
    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError) and not isinstance(error, MemoryLimitError):
            raise MemoryLimitError(
                "the process has run out of memory; use a shorter length or fewer streams at a time, or raise the "
                "limit that `ulimit -v` shows"
            ) from None


_ON_HOST = _OnHost()


def _linux_bytes(file: str, label: str) -> int:
    return 1024 * int(Path("/proc", file).read_text().split(label)[1].split()[0])


def _room_within_limits() -> Iterator[float]:
    """What `ulimit -v` and `ulimit -d` leave to this process."""
    import resource  # Windows has none

    for kind, label in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
        limit = resource.getrlimit(kind)[0]
        yield math.inf if limit == resource.RLIM_INFINITY else max(0, limit - _linux_bytes("self/status", label))


class Backend(ABC):
    """Hands out the kernels for each kind of work, and their sizes.

    Its constructor raises `BackendError`, with the remedy, where it can't work. Few runs need failure times or
    arrays of streams, so it imports their kernels only when it is asked for them.
    """

    name: str
    description: str
    # A device has memory of its own and takes one range at a time. Its kernels are tried before they are trusted.
    is_device = False
    is_reference = False  # whether it is the definition that the others are held to
    devices = 1
    usable_devices: tuple[int, ...] = (0,)
    arrays: ModuleType = np  # NumPy, or its counterpart on the device
    # Operations times blocks that one call may take on: about 20 ms, so that Ctrl-C is prompt.
    batch: int
    brief_work = 0  # A job of less work than this ends within about a tenth of a second.
    least_blocks: int  # the fewest blocks for which a call is worth its overhead
    most_words = 2**19  # that one call should store; on a CPU, they are then still in a cache when read
    memory_words = 2**17  # that the memory of one clocked call should have; on a CPU, it then stays in the cache
    parallel_blocks = 1  # a call on fewer blocks takes as long as one on this many

    @classmethod
    def on(cls, device: int | None) -> Self:
        """The back end on this one of its `devices`, or on its usual one."""
        return cls()

    def usual_device(self) -> int | None:
        """The one of its `devices` to take now, if the user names none."""
        return None

    @classmethod
    def source(cls, program: Program) -> str:
        """The code that it generates, where the registry names a language for it. This needs no hardware."""
        raise NotImplementedError

    @abstractmethod
    def compile(self, program: Program) -> Kernel: ...

    @abstractmethod
    def compile_clocked(self, program: Program) -> ClockedKernel: ...

    @abstractmethod
    def compile_times(self, program: "TimeProgram") -> "TimeKernel": ...

    @abstractmethod
    def stream_kernels(self) -> "StreamKernels": ...

    @abstractmethod
    def circuit_kernels(self) -> "CircuitKernels": ...

    def active(self) -> AbstractContextManager[None]:
        """The context in which to work on its arrays."""
        return _ON_HOST

    def fitted(self, work: Callable[[], _Result]) -> _Result:
        """Does work that can be begun again, and that reads the sizes anew each time: a device may lower them."""
        return work()

    def to_host(self, array: Any) -> np.ndarray:
        return array

    def count_ones(self, words: Any) -> int:
        with self.active():
            return int(self.arrays.bitwise_count(words).sum(dtype=np.uint64))

    def free_bytes(self) -> float:
        """How much memory its arrays can still take, as far as the system tells."""
        with suppress(OSError, IndexError):
            return min(_linux_bytes("meminfo", "MemAvailable:"), *_room_within_limits())
        with suppress(AttributeError, OSError, ValueError):
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return 2.0**40

    def least_blocks_for(self, cycles: int) -> int:
        """The fewest blocks in a range, where each runs for this many clock cycles."""
        return self.least_blocks

    def blocks_per_call(self, program: Program) -> int:
        return max(1, self.batch // len(program.ops))


def block_range(start: int, stop: int) -> range:
    """The blocks that hold positions start to stop - 1."""
    return range(start // BLOCK, -(-stop // BLOCK))


def low_bits(count: np.ndarray) -> np.ndarray:
    """Words whose lowest `count` bits are set. A count may be negative, or above 64."""
    # NumPy defines a shift by 64 as 0, so this gives all ones there.
    return (np.uint64(1) << np.clip(count, 0, 64).astype(np.uint64)) - np.uint64(1)


def trimmed(words: Any, length: int) -> Any:
    """Clears the bits of each row's last word that lie past the length, and returns the same array."""
    words[..., -1:] &= np.uint64(2 ** ((length - 1) % 64 + 1) - 1)
    return words
