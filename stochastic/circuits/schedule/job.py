"""A scheduled circuit as a job for the engine, which counts the ones in its outputs.

The job says how much work it is and how its copies are shared out in groups. Its runner counts one group over one
range of positions. The counts have a row for each digit of one copy's outputs, and a column for each copy.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochastic.circuits.schedule import memory
from stochastic.circuits.schedule.devices import device_seconds, gpu_should_win
from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.runner import Windows
from stochastic.circuits.schedule.steps import Delay, Schedule
from stochastic.circuits.stored.planes import words_for
from stochastic.core.engine.jobs.circuit_job import CircuitJob
from stochastic.core.engine.runner import AnyRunner, Part
from stochastic.core.engine.tally import Tally
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_KEPT_BITS
from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import STRIDE, WINDOW_WORDS, CircuitKernels, GateTable, Loop
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import BLOCK
from stochastic.core.program.products import Products
from stochastic.core.program.streams import Plane

_LONGEST_WARM_UP = 2**10  # With no loop and delays of at most this many words, a range of time needs no memory.
_LEAST_LANES = 512  # So many lanes of a loop fill the widest vector.
_BEST_LANES = 4096  # So many hide the cost of reading the loop's table.
_WORDS_FOR_FULL_VECTOR = 2**21  # A group whose shortest window is larger is halved once, which costs little time.
_MOST_GROUP_WORDS = 2**23  # A group is halved until its shortest window is no larger than this.
_FEW_LANES_SHARE = 32  # Copies that fill no more than this part of a vector are shared out one by one.
_GOOD_WINDOW = 64  # In windows of fewer words than this, the time to start each row's draw begins to show.
_SEQUENCE_WINDOW = 16  # A loop's window should have this many words if the encoding's positions are not independent.
_WORDS_PER_BLOCK = 2**15  # A group's window gets this many words for each block that the workers want in a range.
_ROWS_PER_COMMON_ROW = 4  # A group has so many rows for each of the common window's, which every group draws again.
_GATES_PER_ROW = 10  # Drawing, transposing or counting a row takes as long as so many gates.
_GATES_PER_WORD = 150  # An operation in machine integers takes as long as so many gates take on one lane.
_WORK_PER_SECOND = 8e7  # on one core
_TRIAL_COPIES = 65
_TRIAL_LENGTH = STRIDE + 8  # The last positions show whether the memory passes from one window to the next.


@dataclass(eq=False)
class TracedJob(CircuitJob):
    """Some repeats of a schedule. `during` has, for each output, the positions at which its ones are counted."""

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
    def _loops(self) -> list[Loop]:
        return [step.loop for step in self.schedule.memories if isinstance(step, Looped)]

    def is_worth_gpu(self, work: float, threads: int) -> bool:
        """`work` may be that of many runs like this one, and those share the cost of starting a GPU."""
        runs = work / self.work()
        return gpu_should_win(self.schedule, self.copies, runs, self.cpu_seconds(threads), self.seconds_on)

    def seconds_on(self, device: Backend) -> float:
        return device_seconds(device, self.schedule, len(self.repeats), self.length, self.encoding)

    def cpu_seconds(self, threads: int) -> float:
        """Estimates the CPU's time. A loop of few lanes runs in machine integers, and can't keep many threads busy."""
        work = self.work()
        for loop in self._loops:
            lanes = loop.lanes * self.copies
            in_gates = len(loop.table.ops) * max(lanes, _LEAST_LANES)
            if loop.in_words:
                work -= max(0, in_gates - _GATES_PER_WORD * len(loop.in_words.words) * lanes) * self.length / BLOCK
            groups = lanes if lanes <= _LEAST_LANES // _FEW_LANES_SHARE else -(-lanes // _LEAST_LANES)
            threads = min(threads, self.copies, groups)
        return work / _WORK_PER_SECOND / threads

    @cached_property
    def warm_up(self) -> int | None:
        """The number of positions before a range that its delays reach back to, or None if it needs the memory."""
        if self._loops:
            return None
        words = sum(max(step.first_rows) for step in self.schedule.memories if isinstance(step, Delay))
        return 64 * words if words <= _LONGEST_WARM_UP else None

    @property
    def stands_alone(self) -> bool:
        return self.warm_up is not None

    def work(self) -> float:
        """Gives the work in gates times blocks. A loop with few lanes counts as if it had a whole vector of them."""
        gates = _gates_outside_loops(self.schedule) * self.copies
        gates += sum(len(x.table.ops) * max(x.lanes * self.copies, _LEAST_LANES) for x in self._loops)
        if self.schedule.common:
            gates += _gates_outside_loops(self.schedule.common) * len(self.repeats)
        return gates * self.length / BLOCK

    def groups(self, workers: int, least_blocks: int) -> list[range]:
        """Cuts the copies into groups that run together. `size` is the number of copies in a group.

        A group should have a window of a good size, repay drawing the common window, and fill whole vectors with its
        loops' lanes. But it is no larger than one worker's share, which is `shared_out`.
        """
        schedule = self.schedule
        common_rows = schedule.common.rows if schedule.common else 0
        rows = schedule.rows + common_rows // schedule.copies  # for each copy
        window_words = min(_GOOD_WINDOW, words_for(self.length))
        size = _WORDS_PER_BLOCK * least_blocks // (rows * window_words)
        size = max(1, size, min(_ROWS_PER_COMMON_ROW * common_rows, _MOST_GROUP_WORDS // WINDOW_WORDS) // rows)
        shared_out = -(-self.copies // workers)
        if self._loops:
            lanes = min(loop.lanes for loop in self._loops)  # of one copy
            least = _least_copies(lanes, rows)
            # A sequence takes long to start in each row, so it needs longer windows than a generator does.
            shortest = min(window_words, WINDOW_WORDS if self.encoding.is_independent else _SEQUENCE_WINDOW)
            best = min(-(-_BEST_LANES // lanes), size * window_words // shortest)
            size = max(least, best, size) // least * least
            if self.copies > least // _FEW_LANES_SHARE:
                shared_out = -(-shared_out // least) * least
        size = min(size, shared_out)
        return [range(first, min(self.copies, first + size)) for first in range(0, self.copies, size)]

    def most_copies(self, kernels: CircuitKernels) -> int:
        """Gives the number of copies whose shortest window fits in a back end's memory."""
        schedule = self.schedule
        rows = schedule.rows + (schedule.common.rows if schedule.common else 0) // schedule.copies
        return max(1, kernels.most_group_words // (rows * WINDOW_WORDS))

    def runner(self, backend: Backend, threads: int = 1) -> "TracedRunner":
        return TracedRunner(self, backend)

    def trial(self, backend: Backend) -> np.ndarray:
        copies = range(min(self.copies, _TRIAL_COPIES))
        return self.runner(backend).count(0, min(self.length, _TRIAL_LENGTH), copies, None).counts

    def nothing(self) -> Tally:
        """Gives a tally of zeros. Each copy's counts lie together, as they mostly do in the outputs' own arrays."""
        rows = sum(output.rows.size for output in self.schedule.outputs)
        kind = np.int32 if self.length < 2**31 else np.int64  # A large layer's counts are most of its memory.
        return Tally(np.zeros((rows, self.copies), kind, order="F"), 0)

    def ones(self, counts: np.ndarray) -> list[np.ndarray]:
        """Gives the ones of each output, by digit, repeat and flat element. They may be views of the counts."""
        parts = zip(self.schedule.outputs, self._by_output(counts), strict=True)
        return [output.placement.by_repeat(part).transpose(2, 0, 1) for output, part in parts]

    def _by_output(self, counts: np.ndarray) -> list[np.ndarray]:
        """Gives a view of each output's counts, by copy, element and digit."""
        parts = []
        for output in self.schedule.outputs:
            parts.append(counts[: output.rows.size].T.reshape(self.copies, *output.rows.shape))
            counts = counts[output.rows.size :]
        return parts

    def saved(self, tally: Tally) -> list[np.ndarray]:
        kept = [] if self.stands_alone else memory.gathered(self.schedule, tally.memory, len(self.repeats))
        return [*(np.ascontiguousarray(ones, np.int64) for ones in self.ones(tally.counts)), *kept]

    def restored(self, arrays: list[np.ndarray], length: int) -> Tally:
        counts, outputs = self.nothing().counts, self.schedule.outputs
        for output, part, ones in zip(outputs, self._by_output(counts), arrays, strict=False):
            by_digit = ones.reshape(part.shape[-1], -1)
            part[:] = by_digit[:, output.placement.elements(np.arange(self.copies))].T
        return Tally(counts, length, None if self.stands_alone else arrays[len(outputs) :])

    def memory_of(self, tally: Tally, copies: range) -> list[np.ndarray] | None:
        if isinstance(tally.memory, list):  # It comes from a checkpoint.
            return memory.scattered(self.schedule, tally.memory, copies)
        return tally.memory and tally.memory[copies]


def _gates_outside_loops(schedule: Schedule) -> int:
    """Gives the work of one copy on one word, in gates. A term of a sum of products takes about as long as a gate."""
    gates = sum(len(step.ops) for step in schedule.steps if isinstance(step, GateTable))
    terms = sum(step.outputs.size * step.terms for step in schedule.steps if isinstance(step, Products))
    return gates + terms + _GATES_PER_ROW * schedule.rows


def _least_copies(lanes: int, rows: int) -> int:
    """Gives as many copies as fill a vector with their lanes, or fewer if their window would be too large."""
    copies = -(-_LEAST_LANES // lanes)
    words = rows * WINDOW_WORDS
    if copies > 1 and copies * words > _WORDS_FOR_FULL_VECTOR:
        copies //= 2
    while copies > 1 and copies * words > _MOST_GROUP_WORDS:
        copies //= 2
    return copies


class TracedRunner(AnyRunner):
    """Counts the ones in a job's outputs on one back end."""

    def __init__(self, job: TracedJob, backend: Backend) -> None:
        super().__init__(backend)
        self.job = job
        self._kernels = backend.circuit_kernels()
        # Setting up a draw with an exact count takes passes over the whole length, so it is done only once.
        keeps_draws = job.encoding.has_exact_counts
        with backend.active():
            self._windows = Windows(job.schedule, backend, job.length, job.repeats, keeps_draws, self._check)

    def _count(self, start: int, stop: int, copies: range, before: list[np.ndarray] | None) -> Part:
        """Counts from `start` to `stop`. The memory, before and after, is that at the multiple of STRIDE below each."""
        job, backend, windows = self.job, self.backend, self._windows
        if len(copies) > job.most_copies(self._kernels):
            return self._count_halves(start, stop, copies, before)
        outputs = job.schedule.outputs
        # Each output is counted over all the rows between its first and its last.
        blocks = [slice(x.rows.min(), x.rows.max() + 1) if x.rows.size else slice(0, 0) for x in outputs]
        totals: list[Plane | None] = [None] * len(outputs)

        def add(first: int, last: int) -> None:
            """Runs the windows from position `first` to `last`, and adds the ones that count to `totals`."""
            for word, rows in windows.through(copies, fillers, first, last, kept):
                for number, (block, part) in enumerate(zip(blocks, job.during, strict=True)):
                    begins = max(start, part.start, 64 * word) - 64 * word
                    counted = range(begins, min(stop, part.stop, 64 * (word + rows.shape[-1])) - 64 * word)
                    if counted and block.stop:
                        totals[number] = self._kernels.with_ones(totals[number], rows[block], counted)

        with backend.active():
            fillers = windows.fillers(copies)  # before the clock starts, or a short range would seem slow
            began = time.perf_counter()
            kept = (
                windows.first_memory(copies) if before is None else [backend.arrays.asarray(x.copy()) for x in before]
            )
            first = max(0, start - (job.warm_up or 0)) // STRIDE * STRIDE
            after = None
            if not job.stands_alone:  # Pause at the last multiple of STRIDE, to copy the memory for the next range.
                last_stride = stop // STRIDE * STRIDE
                add(first, last_stride)
                after = [backend.to_host(x).copy() for x in kept]
                first = last_stride
            add(first, stop)
        found = [None if total is None else backend.to_host(total) for total in totals]
        counts = [_of_rows(*each, len(copies)) for each in zip(found, blocks, (x.rows for x in outputs), strict=True)]
        together = counts[0] if len(counts) == 1 else np.concatenate(counts)
        return Part(together, time.perf_counter() - began, backend.name, after)

    def _count_halves(self, start: int, stop: int, copies: range, before: list[np.ndarray] | None) -> Part:
        """Counts a group that is too large for the memory, which may have become short since the run began."""
        schedule, middle = self.job.schedule, len(copies) // 2
        halves = slice(0, middle), slice(middle, len(copies))
        kept = [before and memory.part_of(schedule, before, len(copies), half) for half in halves]
        first, second = (self._count(start, stop, copies[half], own) for half, own in zip(halves, kept, strict=True))
        after = first.memory and memory.joined(
            schedule, [(first.memory, middle), (second.memory, len(copies) - middle)]
        )
        return Part(np.hstack([first.counts, second.counts]), first.seconds + second.seconds, first.backend, after)


def _of_rows(total: np.ndarray | None, block: slice, rows: np.ndarray, copies: int) -> np.ndarray:
    """Picks the counts of an output's rows from those of a block of rows. A total of None stands for zeros."""
    if total is None:
        return np.zeros((rows.size, copies), np.int64)
    places = rows.ravel() - block.start
    return total if np.array_equal(places, np.arange(len(total))) else total.take(places, axis=0)
