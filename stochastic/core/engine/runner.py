"""A job on one back end: counts any range of its samples, in calls short enough to stop between.

Points and replicates are rows of one call. Points that compare the same random numbers with different thresholds
go in as curves, which draw those numbers once. Short interleaved replicates are cut from the words of one stream.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import Any

import numpy as np

from stochastic.core.engine.jobs.clocked import CycleCounter
from stochastic.core.engine.jobs.feed import Feed, Group, parts
from stochastic.core.engine.jobs.job import Job, Pairs, compiled, curve_passes
from stochastic.core.program.backend import Backend, block_range, low_bits, trimmed
from stochastic.core.program.batch import Batch
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, MAX_LENGTH


@dataclass(frozen=True)
class Part:
    """The counts of one range."""

    counts: np.ndarray
    seconds: float  # in kernels
    backend: str
    memory: Any = None  # as in `Tally`


class KernelClock:
    """Adds up the time that calls of a kernel take, which decides how long the next range is."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began


class AnyRunner:
    """A job of any kind on one back end. Several threads may count at once."""

    _count: Callable[..., Part]

    def __init__(self, backend: Backend, cycles: int = 1) -> None:
        self.backend, self.least_blocks, cancelled = backend, backend.least_blocks_for(cycles), Event()
        # After `cancel`, `_check` raises, so the calls under way end soon. Neither keeps the runner's memory alive.
        self.cancel, self._check = cancelled.set, partial(_raise_if, cancelled)

    def count(self, *task: Any) -> Part:
        """The counts of samples start to stop - 1. A kind of job may take further arguments after those two."""
        return self.backend.fitted(lambda: self._count(*task))


def _raise_if(cancelled: Event) -> None:
    if cancelled.is_set():
        raise CancelledError


class Runner(AnyRunner):
    """`threads` is how many it may start itself, to find patches."""

    def __init__(self, job: Job, backend: Backend, threads: int = 1) -> None:
        super().__init__(backend, job.cycles)
        self.job = job
        self._clocked = CycleCounter(job, backend, self._check) if job.cycles > 1 else None
        if self._clocked:
            return
        program, draws = job.assembled()
        self._kernel = compiled(backend, program)
        self._shares_digits = job.shares_digits and bool(draws)
        streams = replace(job, replicates=1, length=MAX_LENGTH) if job.interleaved else job
        self._feed = Feed(streams, backend, threads, self._check)

    @property
    def _call_blocks(self) -> int:
        return self.backend.blocks_per_call(self._kernel.program)

    @property
    def _stored_blocks(self) -> int:
        return max(1, min(self._call_blocks, self.backend.most_words // (BLOCK_WORDS * self._kernel.program.outputs)))

    def _count(self, start: int, stop: int) -> Part:
        counts, clock = np.zeros(self.job.shape, np.int64), KernelClock()
        if self._clocked:
            with clock.running():
                self._clocked.add(start, stop, counts[0])
        elif self.job.interleaved:
            with clock.running():
                self._count_interleaved(start, stop, counts[0].T)
        elif self.job.pairs:
            with clock.running():
                for replicate in range(self.job.replicates):
                    counts[0, replicate] = self._count_differences(self.job.pairs, replicate, start, stop)
        else:
            count_group = self._count_curves if self._shares_digits else self._count_rows
            for group in self._feed.groups:
                counts[group.slices] = count_group(group, start, stop, clock)
        return Part(counts, clock.seconds, self.backend.name)

    def words(self, start: int, stop: int, point: int = 0, replicate: int = 0) -> Any:
        """The words that hold these positions of one point and replicate, in the back end's arrays.

        There is a row for each output. Bits outside the range are 0.
        """
        return self.backend.fitted(lambda: self._words(start, stop, point, replicate))

    def _words(self, start: int, stop: int, point: int, replicate: int) -> Any:
        first = start // 64
        with self.backend.active():
            out = self.backend.arrays.empty((self.job.plan.outputs, -(-stop // 64) - first), np.uint64)
            for batch in self._stream(point, replicate, start, stop):
                for _, part in batch.split(self._stored_blocks):
                    words, place = self._row_words(part), int(part.starts[0]) // 64 - first
                    out[:, place : place + words.shape[1]] = words
            out[:, :1] &= np.uint64(2**64 - 2 ** (start % 64))
            trimmed(out, stop)
        return out

    def _row_words(self, batch: Batch) -> Any:
        """The whole words that hold the positions of a batch's one row, from a single call."""
        inputs, start, stop = batch.row(0)
        blocks = block_range(start, stop)
        words = self._kernel.words(inputs, np.arange(blocks.start, blocks.stop, dtype=np.uint64))
        before = blocks.start * BLOCK_WORDS
        with self.backend.active():
            return words[:, start // 64 - before : -(-stop // 64) - before]

    def _stream(self, point: int, replicate: int, start: int, stop: int) -> Iterator[Batch]:
        """Batches of one row, for these positions of one point and replicate."""
        replicates = 1 if self.job.interleaved else self.job.replicates
        group = Group(range(point, point + 1), range(replicate, replicate + 1))
        return self._feed.batches(group, start * replicates, stop * replicates)

    def _count_differences(self, pairs: Pairs, replicate: int, start: int, stop: int) -> np.ndarray:
        """The signals may lie at different points, so they are compared as words, by the back end's arrays."""
        counts, arrays = np.zeros(len(pairs.others), np.int64), self.backend.arrays
        points, outputs = np.array(pairs.others).T
        span = range(self.job.positions(start, replicate), self.job.positions(stop, replicate))
        for part in parts(span, self._stored_blocks * BLOCK):
            first_point, first_output = pairs.first
            first_words = self._words(part.start, part.stop, first_point, replicate)
            for point in np.unique(points).tolist():
                words = first_words if point == first_point else self._words(part.start, part.stop, point, replicate)
                with self.backend.active():
                    ones = arrays.bitwise_count(words ^ first_words[first_output]).sum(axis=1, dtype=np.uint32)
                counts[points == point] += self.backend.to_host(ones)[outputs[points == point]]
        return counts

    def _count_rows(self, group: Group, start: int, stop: int, clock: KernelClock) -> np.ndarray:
        counts = np.zeros((len(group.points) * len(group.replicates), self.job.plan.outputs), np.int64)
        for batch in self._feed.batches(group, start, stop):
            for rows, part in batch.split(self._call_blocks):
                with clock.running():
                    if self.job.is_one_stream:
                        inputs, *span = part.row(0)
                        counts += self._kernel.count(replace(inputs, end=self.job.length or 0), *span)
                    else:
                        counts[rows] += self._kernel.tally_batch(part, by_block=False)[:, 0]
        return counts.reshape(len(group.points), len(group.replicates), -1)

    def _count_curves(self, group: Group, start: int, stop: int, clock: KernelClock) -> np.ndarray:
        counts = np.zeros((len(group.replicates), len(group.points), self.job.plan.outputs), np.int64)
        curves = self._feed.curves(group)
        call_blocks = max(1, int(self._call_blocks / curve_passes(curves.points)))
        for batch in self._feed.batches(group._replace(points=group.points[:1]), start, stop):
            for rows, part in batch.split(call_blocks):
                with clock.running():
                    counts[rows] += self._kernel.count_curves(part, curves.take(rows))
        return counts.transpose(1, 0, 2)

    def _count_interleaved(self, start: int, stop: int, counts: np.ndarray) -> None:
        """Adds to `counts`, outputs by replicates. Word w of replicate r is the stream's word w * replicates + r."""
        job, arrays, replicates = self.job, self.backend.arrays, range(self.job.replicates)
        # Earlier replicates have reached at least as far as later ones.
        in_any = range(job.positions(start, replicates[-1]), job.positions(stop, 0))
        in_all = range(job.positions(start, 0), job.positions(stop, replicates[-1]))
        most_words = self._stored_blocks * BLOCK_WORDS
        # A part is some words of all replicates, or one word of some. Either way it is one range of the stream.
        for some_words in parts(
            range(in_any.start // 64, -(-in_any.stop // 64)), max(1, most_words // len(replicates))
        ):
            for some in parts(replicates, most_words):
                self._check()
                first = some_words[0] * len(replicates) + some.start
                (batch,) = self._stream(0, 0, 64 * first, 64 * (first + len(some_words) * len(some)))
                with self.backend.active():
                    words = self._row_words(batch).reshape(len(counts), len(some_words), len(some))
                    for index, word in enumerate(some_words):
                        if 64 * word < in_all.start or 64 * (word + 1) > in_all.stop:
                            before, until = (job.all_positions(end, some) - 64 * word for end in (start, stop))
                            words[:, index] &= arrays.asarray(low_bits(until) & ~low_bits(before))
                    ones = arrays.bitwise_count(words).sum(axis=1, dtype=np.uint32)
                counts[:, some.start : some.stop] += self.backend.to_host(ones)
