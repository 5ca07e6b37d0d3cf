"""What a back end provides: a `Backend` that turns a program into a `Kernel`."""

import os
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from stochastic.program.ops import BLOCK, Inputs, Program


class Kernel(ABC):
    """A compiled program. Several threads may call it at once."""

    def __init__(self, program: Program) -> None:
        self.program = program

    @abstractmethod
    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        """The ones of each output (columns) at positions start to stop - 1, as a host int64 array.

        By block, there is a row for each block that the range touches. Otherwise the rows add up to
        the total, and how many there are is the back end's affair.
        """

    @abstractmethod
    def words(self, inputs: Inputs, blocks: np.ndarray) -> Any:
        """The bits of each output (rows) in the listed blocks, as uint64 in the back end's own arrays."""

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        return self.tally(inputs, start, stop, by_block=False).sum(axis=0)


class Backend(ABC):
    """Its constructor raises `BackendError`, with the remedy, where it can't work."""

    name: str
    description: str
    devices = 1
    arrays: ModuleType = np  # NumPy, or its counterpart on the device
    # Operations times blocks that one call may take on: about 20 ms, so that Ctrl-C is prompt.
    batch: int
    least_blocks: int  # for which a call is worth its overhead

    @abstractmethod
    def compile(self, program: Program) -> Kernel: ...

    def active(self) -> AbstractContextManager[None]:
        """The context in which to work on its arrays."""
        return nullcontext()

    def to_host(self, array: Any) -> np.ndarray:
        return array

    def count_ones(self, words: Any) -> int:
        with self.active():
            return int(self.arrays.bitwise_count(words).sum(dtype=np.uint64))

    def free_bytes(self) -> float:
        """How much memory its arrays can still take, as far as the system tells."""
        with suppress(OSError, IndexError):
            return 1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        with suppress(AttributeError, OSError, ValueError):
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        return 2.0**40

    def blocks_per_call(self, program: Program) -> int:
        return max(1, self.batch // len(program.ops))


def block_range(start: int, stop: int) -> range:
    """The blocks that hold positions start to stop - 1."""
    return range(start // BLOCK, -(-stop // BLOCK))


def trimmed(words: Any, length: int) -> Any:
    """The same array, with the bits past the length cleared."""
    words[..., -1:] &= np.uint64(2 ** ((length - 1) % 64 + 1) - 1)
    return words
