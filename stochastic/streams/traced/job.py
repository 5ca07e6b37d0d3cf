"""A scheduled circuit as a job for the engine, and the runner that takes its copies through windows of time."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stochastic.engine.circuit_job import CircuitJob
from stochastic.engine.runner import Part
from stochastic.engine.tally import Tally
from stochastic.errors import LimitError
from stochastic.limits import MAX_KEPT_BITS
from stochastic.program.backend import Backend, low_bits
from stochastic.program.circuits import ONES, STRIDE, WINDOW_WORDS, ZEROS, GateTable
from stochastic.program.encodings import Encoding
from stochastic.program.ops import BLOCK
from stochastic.program.streams import Plane
from stochastic.streams.planes import words_for
from stochastic.streams.storage import storage_on
from stochastic.streams.traced import memory
from stochastic.streams.traced.schedule import Delay, Looped, Schedule

_LONGEST_WARM_UP = 2**10  # words; with delays up to this and no loop, a range of time can start from nothing
_LEAST_LANES, _BEST_LANES = 512, 2048  # of a loop: one vector, and enough to hide the cost of reading a table
_MOST_GROUP_WORDS = 2**22  # of the shortest window
_GOOD_WINDOW = 64  # words; in shorter windows, starting each row's draw begins to show
_WORDS_PER_BLOCK = 2**15  # of a window, for each block that the workers want in a range
_TRIAL_COPIES = 65


@dataclass(eq=False)
class TracedJob(CircuitJob):
    """Its counts are the ones in each output's rows, by row and copy. `during` has the positions that each counts."""

    schedule: Schedule
    length: int
    during: Sequence[range]
    encoding: Encoding
    repeats: range = range(1)

    def __post_init__(self) -> None:
        kept = sum(memory.bits_of(step) for step in self.schedule.memories) * self.copies
        if kept > MAX_KEPT_BITS:
            raise LimitError(
                f"the registers and delays of all copies and repeats hold {kept:,} bits, past the limit of "
                f"{MAX_KEPT_BITS:,}; use fewer repeats, or shorter delays"
            )

    @property
    def copies(self) -> int:
        return self.schedule.copies * len(self.repeats)

    @cached_property
    def steps(self) -> int:
        tables = (step.loop.table if isinstance(step, Looped) else step for step in self.schedule.steps)
        return sum(len(table.ops) for table in tables if isinstance(table, GateTable))

    @cached_property
    def warm_up(self) -> int | None:
        """The positions before a range that its delays reach back to, or None if it needs the memory."""
        if any(isinstance(step, Looped) for step in self.schedule.memories):
            return None
        words = sum(max(step.first_rows) for step in self.schedule.memories if isinstance(step, Delay))
        return 64 * words if words <= _LONGEST_WARM_UP else None

    @property
    def stands_alone(self) -> bool:
        return self.warm_up is not None

    def work(self) -> float:
        """A row costs about as much as ten gates, and a loop as much as if it had a vector's worth of lanes."""
        loops = (step.loop for step in self.schedule.memories if isinstance(step, Looped))
        looped = sum(len(x.table.ops) * max(x.outputs.shape[1] * self.copies, _LEAST_LANES) for x in loops)
        return (looped + (self.steps + 10 * self.schedule.rows) * self.copies) * self.length / BLOCK

    def groups(self, workers: int, least_blocks: int) -> list[range]:
        words, rows = _WORDS_PER_BLOCK * least_blocks, self.schedule.rows
        size = max(1, words // (rows * min(_GOOD_WINDOW, words_for(self.length))))
        shared_out = -(-self.copies // workers)
        if lanes := [step.loop.outputs.shape[1] for step in self.schedule.memories if isinstance(step, Looped)]:
            least = min(-(-_LEAST_LANES // min(lanes)), max(1, _MOST_GROUP_WORDS // (rows * WINDOW_WORDS)))
            size = max(least, min(-(-_BEST_LANES // min(lanes)), 4 * size), size) // least * least
            shared_out = -(-shared_out // least) * least if self.copies > least // 32 else shared_out
        size = min(size, shared_out)
        return [range(first, min(self.copies, first + size)) for first in range(0, self.copies, size)]

    def runner(self, backend: Backend) -> "TracedRunner":
        return TracedRunner(self, backend)

    def trial(self, backend: Backend) -> np.ndarray:
        return (
            self.runner(backend).count(0, min(self.length, STRIDE), range(min(self.copies, _TRIAL_COPIES)), None).counts
        )

    def nothing(self) -> Tally:
        return Tally(np.zeros((sum(x.rows.size for x in self.schedule.outputs), self.copies), np.int64), 0)

    def ones(self, counts: np.ndarray) -> list[np.ndarray]:
        """The ones of each output, by digit, repeat and flat element."""
        found = []
        for output, part in zip(self.schedule.outputs, self._by_output(counts), strict=True):
            whole = np.empty((len(output.span.weights), len(self.repeats) * output.placement.size), np.int64)
            whole[:, output.placement.elements(np.arange(self.copies))] = part
            found.append(whole.reshape(len(whole), len(self.repeats), output.placement.size))
        return found

    def _by_output(self, counts: np.ndarray) -> list[np.ndarray]:
        """Views by digit, element and copy."""
        outputs = self.schedule.outputs
        parts = np.split(counts, np.cumsum([x.rows.size for x in outputs])[:-1])
        return [part.reshape(*x.rows.shape, self.copies).swapaxes(0, 1) for x, part in zip(outputs, parts, strict=True)]

    def saved(self, tally: Tally) -> list[np.ndarray]:
        kept = [] if self.stands_alone else memory.gathered(self.schedule, tally.memory, len(self.repeats))
        return [*self.ones(tally.counts), *kept]

    def restored(self, arrays: list[np.ndarray], length: int) -> Tally:
        counts = self.nothing().counts
        for output, part, whole in zip(self.schedule.outputs, self._by_output(counts), arrays, strict=False):
            part[:] = whole.reshape(len(part), -1)[:, output.placement.elements(np.arange(self.copies))]
        return Tally(counts, length, None if self.stands_alone else arrays[len(self.schedule.outputs) :])

    def memory_of(self, tally: Tally, copies: range) -> list[np.ndarray] | None:
        if isinstance(tally.memory, list):
            return memory.scattered(self.schedule, tally.memory, copies)
        return tally.memory and tally.memory[copies]


class TracedRunner:
    """Several threads may count at once."""

    def __init__(self, job: TracedJob, backend: Backend) -> None:
        self.job, self.backend, self.least_blocks = job, backend, backend.least_blocks
        self._kernels, self._ones = backend.circuit_kernels(), storage_on(backend).kernels.ones
        self._spare: list[Plane] = []
        self._cancelled = False
        # Exact counts take several passes over the whole length to find, so those are never dropped.
        self._fillers = lru_cache(None if job.encoding.has_exact_counts else 4)(self._new_fillers)
        self._steps = lru_cache(4)(self._new_steps)

    def cancel(self) -> None:
        """Makes the calls under way end soon, with `CancelledError`."""
        self._cancelled = True

    def _check(self) -> None:
        if self._cancelled:
            raise CancelledError

    def _new_fillers(self, copies: range) -> list[Callable[[int, Plane], None]]:
        fillers = []
        for draw, placement, _ in self.job.schedule.sources:
            repeats, own = np.divmod(np.arange(copies.start, copies.stop), self.job.schedule.copies)
            elements = placement.elements(own)
            repeats = np.broadcast_to(repeats + self.job.repeats.start, elements.shape)
            fillers.append(draw.rows(self.backend, repeats.ravel(), elements.ravel(), self._check))
        return fillers

    def _new_steps(self, copies: int) -> list[Callable[[Plane, Plane, int], None]]:
        """Each takes the rows, its memory and the number of positions."""

        def prepared(step: GateTable | Delay | Looped) -> Callable[[Plane, Plane, int], None]:
            if isinstance(step, Looped):
                return self._kernels.loop(step.loop, copies, self.job.length)
            if isinstance(step, Delay):
                return memory.delayer(step, self.backend.arrays)
            run = self._kernels.gates(step)
            return lambda rows, memory, positions: run(rows)

        return list(map(prepared, self.job.schedule.steps))

    def windows(self, copies: range, start: int, stop: int, kept: list[Plane]) -> Iterator[tuple[int, Plane]]:
        """Each window's first word and rows, from `start`, a multiple of STRIDE. `kept` changes as they pass."""
        schedule, arrays = self.job.schedule, self.backend.arrays
        fillers, steps, size = self._fillers(copies), self._steps(len(copies)), schedule.rows * len(copies)
        own = {id(step): array for step, array in zip(schedule.memories, kept, strict=True)}
        end = -(-stop // STRIDE) * WINDOW_WORDS
        # An odd number of quads keeps the rows out of one another's cache sets.
        most = min(end - start // 64, (self._kernels.window_words // size // WINDOW_WORDS | 1) * WINDOW_WORDS)
        try:
            buffer = self._spare.pop()
        except IndexError:
            buffer = None
        if buffer is None or len(buffer) < size * most:
            buffer = arrays.empty(size * most, np.uint64)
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

    def first_memory(self, copies: range) -> list[Plane]:
        return list(map(self.backend.arrays.asarray, memory.scattered(self.job.schedule, None, copies)))

    def count(self, start: int, stop: int, copies: range, before: list[np.ndarray] | None) -> Part:
        """The ones from `start` to `stop`, and the memory. That is as it is at the multiple of STRIDE before each."""
        job, backend = self.job, self.backend
        spans = [
            (int(x.rows.min(initial=job.schedule.rows)), int(x.rows.max(initial=0)) + 1) for x in job.schedule.outputs
        ]
        counts: list[Any] = [np.zeros((max(0, high - low), len(copies)), np.int64) for low, high in spans]
        first, last = max(0, start - (job.warm_up or 0)) // STRIDE * STRIDE, stop // STRIDE * STRIDE
        with backend.active():
            self._fillers(copies), self._steps(len(copies))
            began, after = time.perf_counter(), None
            kept = self.first_memory(copies) if before is None else [backend.arrays.asarray(x.copy()) for x in before]
            for ends in [(first, stop)] if job.stands_alone else [(first, last), (last, stop)]:
                if not job.stands_alone and ends[0] == last and ends[1] == stop:
                    after = [backend.to_host(x).copy() for x in kept]
                for word, rows in self.windows(copies, *ends, kept):
                    for (low, high), own, total in zip(spans, job.during, counts, strict=True):
                        self._add_ones(
                            total, rows[low:high], max(start, own.start) - 64 * word, min(stop, own.stop) - 64 * word
                        )
        found = [
            total[x.rows.ravel() - low] for x, total, (low, _) in zip(job.schedule.outputs, counts, spans, strict=True)
        ]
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
