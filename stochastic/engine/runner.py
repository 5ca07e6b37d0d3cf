"""A job on one back end: counts any range of its samples, in calls short enough to stop between."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.engine.exact_counts import Patcher
from stochastic.engine.job import Job, compiled
from stochastic.program.backend import Backend, block_range, trimmed
from stochastic.program.ops import BLOCK, BLOCK_WORDS, Inputs
from stochastic.program.packing import Packer, with_patches
from stochastic.program.random import replicate_key

_CACHE_BYTES = 2**27
_BATCH_WORDS = 2**19  # of data packed at once, over replicates
_LONG_SEGMENT = 2**24  # worth several threads


@dataclass(frozen=True)
class Part:
    """The counts of one range."""

    counts: np.ndarray
    seconds: float  # in kernels
    backend: str


class Runner:
    """Several threads may count at once. `threads` is how many it may start itself, to find patches."""

    def __init__(self, job: Job, backend: Backend, threads: int = 1) -> None:
        self.job, self.backend, self._threads = job, backend, threads
        program, self._draws = job.assembled()
        self._kernel = compiled(backend, program)
        self._step = backend.blocks_per_call(program) * BLOCK
        self._packer = Packer(
            self._draws,
            job.names,
            job.probabilities,
            length=job.positions(job.end, 0),
            lfsr_width=job.lfsr_width,
            first_dimension=job.first_dimension,
        )
        self._batch = max(1, _BATCH_WORDS // self._packer.row_words)
        self._cache: dict[object, np.ndarray] = {}
        self._cached_bytes = 0
        self._patchers: tuple[int, dict[int, Patcher]] = (-1, {})
        self._packing = threading.RLock()
        self._cancelled = False

    def cancel(self) -> None:
        """Makes the calls under way end soon, with `CancelledError`."""
        self._cancelled = True

    def count(self, start: int, stop: int) -> Part:
        job = self.job
        counts = np.zeros(job.shape, np.int64)
        seconds = 0.0
        for point, replicate in np.ndindex(job.points, job.replicates):
            span = range(job.positions(start, replicate), job.positions(stop, replicate))
            for inputs, piece in self._pieces(point, replicate, span):
                began = time.perf_counter()
                counts[point, replicate] += self._kernel.count(inputs, piece.start, piece.stop)
                seconds += time.perf_counter() - began
        return Part(counts, seconds, self.backend.name)

    def words(self, start: int, stop: int) -> Any:
        """The words that hold these positions of the first point and replicate, in the back end's arrays.

        Bits outside the range are 0.
        """
        first = start // 64
        with self.backend.active():
            out = self.backend.arrays.empty((self.job.plan.outputs, -(-stop // 64) - first), np.uint64)
            for inputs, piece in self._pieces(0, 0, range(start, stop)):
                blocks = block_range(piece.start, piece.stop)
                words = self._kernel.words(inputs, np.arange(blocks.start, blocks.stop, dtype=np.uint64))
                low, high, base = piece.start // 64, -(-piece.stop // 64), blocks.start * BLOCK_WORDS
                out[:, low - first : high - first] = words[:, low - base : high - base]
            out[:, :1] &= np.uint64(2**64 - 2 ** (start % 64))
            trimmed(out, stop)
        return out

    def _check(self) -> None:
        if self._cancelled:
            raise CancelledError

    def _pieces(self, point: int, replicate: int, span: range) -> Iterator[tuple[Inputs, range]]:
        key, start = replicate_key(self.job.seed, replicate), span.start
        while start < span.stop:
            self._check()
            stop = min(span.stop, start - start % BLOCK + self._step)
            if self.job.encoding == "non-bernoulli":
                segment = self.job.segment(start, replicate)
                stop = min(stop, segment.stop)
                data = self._remembered(self._patched, point, replicate, segment)
            else:
                data = self._data(point, replicate)
            yield Inputs(key, data, self._check), range(start, stop)
            start = stop

    def _remembered(self, make: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        found = self._cache.get(arguments)
        if found is not None:
            return found
        with self._packing:
            if arguments not in self._cache:
                made = make(*arguments)
                # Two entries always stay: neighbouring ranges may lie in two segments.
                while self._cached_bytes > _CACHE_BYTES and len(self._cache) > 2:
                    self._cached_bytes -= _own_bytes(self._cache.pop(next(iter(self._cache))))
                self._cache[arguments] = made
                self._cached_bytes += _own_bytes(made)
            return self._cache[arguments]

    def _data(self, point: int, replicate: int) -> np.ndarray:
        batch, row = divmod(replicate, self._batch)
        return self._remembered(self._packed, point, batch)[row]

    def _packed(self, point: int, batch: int) -> np.ndarray:
        replicates = range(self.job.replicates)[batch * self._batch : (batch + 1) * self._batch]
        return self._packer.pack(point, [replicate_key(self.job.seed, r) for r in replicates])

    def _patched(self, point: int, replicate: int, segment: range) -> np.ndarray:
        job, sources = self.job, self._packer.sources
        if self._patchers[0] != point:
            self._patchers = (point, {})
        patchers = self._patchers[1]

        def flips(source: int) -> list[np.ndarray]:
            if source not in patchers:
                masses = job.probabilities[source][point]
                patchers[source] = Patcher(self.backend, job.names[source], masses, self._check)
            key = replicate_key(job.seed, replicate)
            return patchers[source].flips(key, job.positions(job.end, replicate), segment)

        if self._threads > 1 and len(segment) >= _LONG_SEGMENT:
            with ThreadPoolExecutor(self._threads) as pool:
                found = list(pool.map(flips, sources))
        else:
            found = [flips(source) for source in sources]
        return with_patches(self._data(point, replicate), self._draws, dict(zip(sources, found, strict=True)))


def _own_bytes(array: np.ndarray) -> int:
    """Rows that are one row broadcast take its memory only."""
    return array[0].nbytes if array.strides[0] == 0 else array.nbytes
