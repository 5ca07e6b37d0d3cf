"""Adds up a user's own circuit, whose registers tie each range of time to the one before.

Its copies stand alone, so they are counted in groups. A round takes every group through the same positions, and a
stop or a checkpoint therefore finds them all at one length.
"""

import base64
import io
from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import suppress
from itertools import pairwise
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.engine.guard import trusted
from stochastic.core.engine.jobs.any_job import AnyJob
from stochastic.core.engine.jobs.feed import parts
from stochastic.core.engine.runner import Part
from stochastic.core.engine.tally import POLL_SECONDS, Tally, next_size
from stochastic.core.engine.workers import Workers
from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import STRIDE

_FIRST_WORK = 2e6  # A group's first range has this much work, which takes some tens of milliseconds.
_FIRST_DEVICE_SECONDS = 0.1  # On a GPU, the first range is calculated to take this long.
_LONGER_TASKS = 4  # Tasks are so many times as long as other jobs', since each sets up its draws and memory again.
_ROUND_SECONDS = 2.0  # A round takes no longer than this, since a stop loses the round under way.


class _Task(NamedTuple):
    """The arguments of a runner's `count`."""

    start: int
    stop: int
    group: range
    memory: Any


class CircuitJob(AnyJob):
    """Its tally's counts have a column for each copy, and its length is that of each.

    Its runner's `count` takes a start, a stop, a group and the group's memory.
    """

    length: int
    replicates = 1

    @property
    def end(self) -> int:
        return self.length

    @property
    @abstractmethod
    def copies(self) -> int:
        """Their number over all repeats."""

    @abstractmethod
    def seconds_on(self, device: Backend) -> float:
        """The calculated time of the whole job on a GPU."""

    @property
    @abstractmethod
    def stands_alone(self) -> bool:
        """Whether a range of time needs no memory."""

    @abstractmethod
    def groups(self, workers: int, least_blocks: int) -> list[range]:
        """The copies, shared out for so many workers of this appetite."""

    @abstractmethod
    def trial(self, backend: Backend) -> np.ndarray:
        """A few counts, for comparing one back end with another."""

    @abstractmethod
    def memory_of(self, tally: Tally, copies: range) -> Any:
        """What the registers and delays of these copies hold at the tally's length."""

    @abstractmethod
    def saved(self, tally: Tally) -> list[np.ndarray]:
        """The counts and the memory, in a form that doesn't depend on how the circuit was compiled or shared out."""

    @abstractmethod
    def restored(self, arrays: list[np.ndarray], length: int) -> Tally:
        """The tally of this length that `saved` gave these arrays for."""

    def tried(self, backend: Backend, may_change: bool) -> Backend:
        return trusted(backend, self, self.trial, may_change)

    def as_record(self, tally: Tally) -> dict[str, Any]:
        file = io.BytesIO()
        np.savez_compressed(file, *self.saved(tally))
        return {"arrays": base64.b64encode(file.getvalue()).decode()}

    def from_record(self, record: dict[str, Any], length: int) -> Tally:
        with np.load(io.BytesIO(base64.b64decode(record["arrays"])), allow_pickle=False) as archive:
            return self.restored([archive[f"arr_{i}"] for i in range(len(archive.files))], length)

    def _first_round(self, workers: Workers) -> tuple[list[range], int]:
        """Gives the groups, and the length of their first range. A GPU gets its whole share of the copies at once."""
        if workers.device is None:
            groups = self.groups(workers.capacity(), workers.least_blocks)
            return groups, int(self.length * len(groups) * _FIRST_WORK / self.work())
        groups = list(parts(range(self.copies), -(-self.copies // workers.capacity())))
        return groups, int(self.length * _FIRST_DEVICE_SECONDS / self.seconds_on(workers.device))

    def tallies(self, workers: Workers, tally: Tally, looks: bool, backends: set[str]) -> Iterator[Tally]:
        groups, size = self._first_round(workers)
        while tally.length < self.length:
            # Without memory, a group's positions are shared out too.
            pieces = -(-2 * workers.capacity() // len(groups)) if self.stands_alone else 1
            size = max(1, size // STRIDE) * STRIDE
            first = tally.length // STRIDE * STRIDE
            ends = sorted({tally.length, *(min(self.length, first + size * i) for i in range(1, pieces + 1))})
            tasks = [_Task(*span, group, self.memory_of(tally, group)) for span in pairwise(ends) for group in groups]
            counts = tally.counts.copy(order="K") if tally.length else self.nothing().counts
            memory, seconds = {}, 0.0
            for group, part in _counted(workers, tasks):
                if part is None:
                    yield tally
                    continue
                backends.add(part.backend)
                # Copying to the order of the totals first is far quicker than adding across it.
                counts[:, group.start : group.stop] += part.counts.astype(counts.dtype, order="F")
                memory[group] = part.memory
                seconds += part.seconds
            share = max(
                seconds / len(tasks) / (_LONGER_TASKS * workers.task_seconds),
                seconds / workers.capacity() / _ROUND_SECONDS,
            )
            size = next_size(size, size, share)
            tally = Tally(counts, ends[-1], None if self.stands_alone else memory)
            yield tally


def _counted(workers: Workers, tasks: list[_Task]) -> Iterator[tuple[range, Part | None]]:
    """Gives each task's group and counts as they come in. In between it gives None, so that the caller can stop."""
    finished: SimpleQueue[Future[Part]] = SimpleQueue()
    running: dict[Future[Part], _Task] = {}

    def submit(task: _Task) -> None:
        future = workers.submit(*task)
        running[future] = task
        future.add_done_callback(finished.put)

    for task in tasks:
        submit(task)
    while running:
        with suppress(Empty):
            future = finished.get(timeout=POLL_SECONDS)
            task = running.pop(future)
            if workers.was_lost(future):
                submit(task)
            else:
                yield task.group, future.result()
        if running:
            yield range(0), None
