"""Takes copies of a scheduled circuit through windows of time."""

import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from stochastic.circuits.draws.comparator import Filler
from stochastic.circuits.schedule import memory
from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.schedule import Delay
from stochastic.circuits.stored.planes import words_for
from stochastic.circuits.stored.storage import storage_on
from stochastic.core.engine.runner import AnyRunner, Part
from stochastic.core.program.backend import Backend, low_bits
from stochastic.core.program.circuits import ONES, STRIDE, WINDOW_WORDS, ZEROS, CircuitKernels, GateTable, LoopKernel
from stochastic.core.program.streams import Plane

if TYPE_CHECKING:
    from stochastic.circuits.schedule.job import TracedJob

_MOST_KEPT_ROWS = 2**15  # of sources, over all copies; a Sobol row takes a kilobyte
_CALLS_PER_WINDOW = 16  # a window grows once its draws and steps take more calls than this, up to eight times


def _prepared(
    step: GateTable | Delay | Looped, job: "TracedJob", kernels: CircuitKernels
) -> Callable[[int], LoopKernel]:
    """What runs a step on a group of some number of copies."""
    if isinstance(step, Looped):
        return lru_cache(2)(kernels.loop(step.loop, job.copies, job.length))
    if isinstance(step, Delay):
        delayer = memory.delayer(step, kernels.backend.arrays)
        return lambda copies: delayer
    run = kernels.gates(step, job.length / 64 * job.copies)
    return lambda copies: lambda rows, memory, positions: run(rows)


class TracedRunner(AnyRunner):
    def __init__(self, job: "TracedJob", backend: Backend) -> None:
        super().__init__(backend)
        self.job, self._kernels, self._ones = job, backend.circuit_kernels(), storage_on(backend).kernels.ones
        calls = len(job.schedule.sources) + len(job.schedule.steps)
        self._growth = min(8, -(-calls // _CALLS_PER_WINDOW))
        self._spare: list[Plane] = []
        self._kept_fillers: dict[range, list[Filler]] = {}
        with backend.active():
            self._steps = [_prepared(step, job, self._kernels) for step in job.schedule.steps]

    def fillers(self, copies: range) -> list[Filler]:
        """They are kept while they are few, and always for exact counts, which take passes over the whole length."""
        if copies in self._kept_fillers:
            return self._kept_fillers[copies]
        job, fillers = self.job, []
        repeats, own = np.divmod(np.arange(copies.start, copies.stop), job.schedule.copies)
        for draw, placement, _ in job.schedule.sources:
            each = np.tile(repeats + job.repeats.start, len(placement.first))
            fillers.append(draw.rows(self.backend, each, placement.elements(own).ravel(), self._check))
        rows = sum(len(source.placement.first) for source in job.schedule.sources) * job.copies
        if job.encoding.has_exact_counts or rows <= _MOST_KEPT_ROWS:
            self._kept_fillers[copies] = fillers
        return fillers

    def first_memory(self, copies: range) -> list[Plane]:
        return list(map(self.backend.arrays.asarray, memory.scattered(self.job.schedule, None, copies)))

    def windows(
        self, copies: range, fillers: list[Filler], start: int, stop: int, kept: list[Plane]
    ) -> Iterator[tuple[int, Plane]]:
        """Each window's first word and rows, from `start`, a multiple of STRIDE. `kept` changes as they pass."""
        schedule, end = self.job.schedule, -(-stop // STRIDE) * WINDOW_WORDS
        steps, size = [step(len(copies)) for step in self._steps], schedule.rows * len(copies)
        own = {id(step): array for step, array in zip(schedule.memories, kept, strict=True)}
        # An odd number of quads keeps the rows out of one another's cache sets.
        room = self._kernels.window_words * self._growth
        most = min(end - start // 64, (room // size // WINDOW_WORDS | 1) * WINDOW_WORDS)
        buffer = self._buffer(size * most)
        for first in range(start // 64, end, most or 1):
            self._check()
            words = min(most, end - first)
            rows = buffer[: size * words].reshape(schedule.rows, len(copies), words)
            rows[ZEROS], rows[ONES] = 0, 2**64 - 1
            for (draw, placement, row), fill in zip(schedule.sources, fillers, strict=True):
                count = len(placement.first)
                fill(first, rows[row : row + draw.planes * count].reshape(draw.planes, count * len(copies), words))
            for step, run in zip(schedule.steps, steps, strict=True):
                run(rows, own.get(id(step)), min(64 * words, stop - 64 * first))
            yield first, rows
        self._spare.append(buffer)

    def _buffer(self, words: int) -> Plane:
        """One that an earlier range has used, since touching new pages takes longer than filling them."""
        try:
            buffer = self._spare.pop()
        except IndexError:
            buffer = ()
        return buffer if len(buffer) >= max(words, 1) else storage_on(self.backend).kernels.empty((words,))

    def _count(self, start: int, stop: int, copies: range, before: list[np.ndarray] | None) -> Part:
        """The ones from `start` to `stop`, and the memory. That is as it is at the multiple of STRIDE before each."""
        job, backend, outputs = self.job, self.backend, self.job.schedule.outputs
        # Each output is counted over all the rows between its first and its last.
        spans = [range(x.rows.min(), x.rows.max() + 1) if x.rows.size else range(0) for x in outputs]
        counts = [np.zeros((len(span), len(copies)), np.int64) for span in spans]

        def add(first: int, last: int) -> None:
            for word, rows in self.windows(copies, fillers, first, last, kept):
                for span, part, total in zip(spans, job.during, counts, strict=True):
                    ends = max(start, part.start) - 64 * word, min(stop, part.stop) - 64 * word
                    self._add_ones(total, rows[span.start : span.stop], *ends)

        with backend.active():
            fillers = self.fillers(copies)  # before the clock starts, or a short range would seem slow
            began, after = time.perf_counter(), None
            kept = self.first_memory(copies) if before is None else [backend.arrays.asarray(x.copy()) for x in before]
            first = max(0, start - (job.warm_up or 0)) // STRIDE * STRIDE
            if not job.stands_alone:
                add(first, first := stop // STRIDE * STRIDE)
                after = [backend.to_host(x).copy() for x in kept]
            add(first, stop)
        found = [total[x.rows.ravel() - span.start] for x, total, span in zip(outputs, counts, spans, strict=True)]
        return Part(np.concatenate(found), time.perf_counter() - began, backend.name, after)

    def _add_ones(self, total: np.ndarray, rows: Plane, start: int, stop: int) -> None:
        """`start` and `stop` count from the window's first position, and may lie outside it."""
        words = range(max(0, start // 64), min(rows.shape[-1], words_for(stop)))
        if not words or start >= stop or not total.size:
            return
        if start > 0 or stop < 64 * rows.shape[-1]:
            places = 64 * np.arange(words.start, words.stop)
            mask = self.backend.arrays.asarray(low_bits(stop - places) & ~low_bits(start - places))
            rows = rows[..., words.start : words.stop] & mask
        total += self._ones(rows)
