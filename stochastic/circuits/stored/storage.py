"""Chooses where streams are stored, and checks that they fit there.

A `Storage` is a back end with its kernels for arrays of streams. A GPU is taken only after a small trial, in which it
must give the same bits as the CPU.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from stochastic.core.engine.backends import AUTO, BACKENDS, CPU, GPU, first_usable, may_be_gpu, open_backend
from stochastic.core.engine.guard import trusted
from stochastic.core.errors import LimitError, MemoryLimitError
from stochastic.core.limits import MAX_STREAM_ELEMENTS
from stochastic.core.program.backend import Backend
from stochastic.core.program.draws import lfsr, shuffle
from stochastic.core.program.streams import ALWAYS, DIGITS, Kind, Numbers, Plane, StreamKernels
from stochastic.core.values.options import one_of

ALWAYS_FITS = 2**26  # Up to this many bytes, asking for the free memory would take longer than the work.


@dataclass(frozen=True, eq=False)
class Storage:
    """A place for planes. `may_change` says that the user chose "auto", so the CPU may stand in for a failing GPU."""

    backend: Backend
    kernels: StreamKernels
    may_change: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self.backend.name, self.may_change)

    def own(self, array: Any) -> Any:
        """Moves a NumPy or CuPy array to this back end, unless it is there already."""
        if not self.backend.is_device:
            return on_host(array)
        with self.backend.active():
            return self.backend.arrays.asarray(array)

    def flat(self, plane: Plane) -> Plane:
        """Gives a plane as contiguous rows, one for each element. It is copied only if it has to be."""
        with self.backend.active():
            return self.backend.arrays.ascontiguousarray(plane).reshape(-1, plane.shape[-1])

    def spread(self, planes: Sequence[Plane], shape: tuple[int, ...]) -> tuple[Plane, ...]:
        """Broadcasts planes to a shape that ends in their number of words, without copying them."""
        with self.backend.active():
            return tuple(x if x.shape == shape else self.backend.arrays.broadcast_to(x, shape) for x in planes)

    def check_memory(self, elements: int, length: int, bits: int, more_words: int = 0) -> None:
        """Refuses to make `bits` planes of so many streams, with `more_words` beside each, if they can't fit."""
        needed = elements * (-(-length // 64) + more_words) * 8 * bits
        if needed <= ALWAYS_FITS:
            return
        if elements > MAX_STREAM_ELEMENTS:
            raise LimitError(
                f"an array of {elements:,} streams is past the limit of {MAX_STREAM_ELEMENTS:,}, and of memory; "
                "work on a part of it at a time"
            )
        free = self.backend.free_bytes()
        if needed <= free:
            return
        sizes = f"need {needed / 2**30:,.1f} GiB here, and {free / 2**30:,.1f} GiB of memory is free"
        if elements > 1:
            raise MemoryLimitError(
                f"{elements:,} streams of length {length:,} {sizes}; use a shorter length, or a part of them at a time"
            )
        raise MemoryLimitError(
            f"streams of length {length:,} {sizes}; use a shorter length, or describe the system as a model: "
            "`run` stores no stream"
        )


@lru_cache(maxsize=16)
def storage_on(backend: Backend, may_change: bool = False) -> Storage:
    return Storage(backend, backend.stream_kernels(), may_change)


def choose_storage(name: str) -> Storage:
    """Gives the storage for the option `backend`. "auto" takes the GPU if there is one that works."""
    name = one_of("backend", name, BACKENDS)
    may_change = name == AUTO
    backend = first_usable(GPU, CPU) if may_change else open_backend(name)
    return storage_on(trusted(backend, "stream arrays", trial, may_change), may_change)


def _reopened(name: str, may_change: bool) -> Storage:
    """Finds the storage of an unpickled stream. One that was on a GPU opens on the CPU of a machine without one."""
    return choose_storage(AUTO) if may_be_gpu(name) else storage_on(first_usable(name), may_change)


def is_on_device(array: object) -> bool:
    return hasattr(array, "__cuda_array_interface__")


def on_host(array: Any) -> Any:
    """Copies an array on a GPU into a NumPy array. Anything else stays as it is."""
    if not is_on_device(array):
        return array
    gpu = open_backend(GPU)
    with gpu.active():
        return gpu.to_host(gpu.arrays.asarray(array))


def host_array(values: Any) -> np.ndarray:
    """Does what `np.asarray` does, and also takes an array on a GPU, or lists of them."""
    try:
        return np.asarray(on_host(values))
    except TypeError:  # CuPy refuses to be read by NumPy.
        if not isinstance(values, list | tuple):
            raise
        return np.asarray([host_array(item) for item in values])


def trial(backend: Backend) -> np.ndarray:
    """Draws a few streams from each kind of numbers and counts them, for comparing one back end with another."""
    kernels = storage_on(backend).kernels
    rows, words = 5, 3
    records = np.arange(1, 1 + rows * 9, dtype=np.uint64).reshape(rows, 9) * np.uint64(0x9E3779B97F4A7C15)
    thresholds = np.arange(1, rows + 1, dtype=np.int64)[:, None] * 51 * (ALWAYS >> 8)
    kinds = [
        Numbers(Kind.RANDOM, records[:, :1] >> 32, records, key=1, identity=2**63),
        Numbers(Kind.SOBOL, records * (np.arange(9) > 0), records.ravel()),
        Numbers(Kind.LFSR, records[:, :1] >> 56 << 56, lfsr.table(8), digits=8),
        Numbers(Kind.SHUFFLED, records[:1] >> 12, shuffle.table(700, DIGITS)),
    ]
    with backend.active():
        drawn = backend.arrays.zeros((2 * len(kinds), rows, words), np.uint64)
        for i, numbers in enumerate(kinds):
            kernels.digits(numbers, drawn[2 * i : 2 * i + 1, : len(numbers.records)], first_word=8)
            if numbers.kind != Kind.SHUFFLED:
                kernels.below(numbers, thresholds, drawn[2 * i + 1], first_word=2**10)
        return np.concatenate([backend.to_host(drawn), backend.to_host(kernels.add(drawn))], axis=None)
