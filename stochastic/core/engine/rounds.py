"""Adds up a user's own circuit, whose registers tie each range of time to the one before.

Its copies stand alone, so they are counted in groups. A round takes every group through the same positions, and a
stop or a checkpoint therefore finds them all at one length.
"""

import base64
import io
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import pairwise
from typing import Any

import numpy as np

from stochastic.core.engine.jobs.circuit_job import CircuitJob
from stochastic.core.engine.runner import Part
from stochastic.core.engine.tally import POLL_SECONDS, Tally, next_size
from stochastic.core.engine.workers import Workers
from stochastic.core.program.circuits import STRIDE

_FIRST_WORK = 2e6  # of a group's first range: some tens of milliseconds
_LONGER_TASKS = 4  # than those of other jobs, since each sets up its group's draws and memory again
_ROUND_SECONDS = 2.0  # at most, since a stop loses the round under way


def as_text(arrays: list[np.ndarray]) -> str:
    file = io.BytesIO()
    np.savez_compressed(file, *arrays)
    return base64.b64encode(file.getvalue()).decode()


def from_text(text: str) -> list[np.ndarray]:
    with np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False) as archive:
        return [archive[f"arr_{i}"] for i in range(len(archive.files))]


def add_rounds(job: CircuitJob, workers: Workers, tally: Tally, backends: set[str]) -> Iterator[Tally]:
    """Yields the tally after each round, and also a few times a second during one."""
    groups = job.groups(workers.capacity(), workers.least_blocks)
    size = int(job.length * len(groups) * _FIRST_WORK / job.work())
    while tally.length < job.length:
        # Without memory, a group's positions are shared out too.
        pieces = -(-2 * workers.capacity() // len(groups)) if job.stands_alone else 1
        size = max(1, size // STRIDE) * STRIDE
        first = tally.length // STRIDE * STRIDE
        ends = sorted({tally.length, *(min(job.length, first + size * i) for i in range(1, pieces + 1))})
        tasks = [(*span, group, job.memory_of(tally, group)) for span in pairwise(ends) for group in groups]
        running: dict[Future[Part], Any] = {workers.submit(*task): task for task in tasks}
        counts, memory, seconds = tally.counts.copy(), {}, 0.0
        while running:
            for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
                task = _, _, group, _ = running.pop(future)
                if workers.was_lost(future):
                    running[workers.submit(*task)] = task
                    continue
                part = future.result()
                backends.add(part.backend)
                counts[:, group.start : group.stop] += part.counts
                memory[group], seconds = part.memory, seconds + part.seconds
            if running:
                yield tally
        share = max(
            seconds / len(tasks) / (_LONGER_TASKS * workers.task_seconds), seconds / workers.capacity() / _ROUND_SECONDS
        )
        size = next_size(size, size, share)
        tally = Tally(counts, ends[-1], None if job.stands_alone else memory)
        yield tally
