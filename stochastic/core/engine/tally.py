"""Adds up ranges in order. Stops, checkpoints, threads, GPUs and clusters are all this one loop."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochastic.core.engine.runner import Part
from stochastic.core.engine.workers import Workers
from stochastic.core.program.ops import BLOCK
from stochastic.core.progress import Progress

FIRST_LOOK = 2**12
POLL_SECONDS = 0.1
_MOST_GROWTH = 16  # of the ranges' size, at one step
_QUEUED_PER_WORKER = 2
_HELD_PER_WORKER = 32  # ranges that may wait, finished, for a slower one before them


@dataclass(frozen=True)
class Tally:
    """The ones in each output over the first `length` samples."""

    counts: np.ndarray  # points by replicates by outputs
    length: int
    memory: Any = None  # what the registers of a user's circuit then hold

    @property
    def lengths(self) -> np.ndarray:
        """The length of each replicate."""
        each, rest = divmod(self.length, self.counts.shape[1])
        lengths = np.full(self.counts.shape[1], each, np.int64)
        lengths[:rest] += 1
        return lengths


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during sampling. `result` is what there was so far, if the analysis can give it."""

    def __init__(self, result: object) -> None:
        super().__init__()
        self.result = result


@contextmanager
def on_interrupt(so_far: Callable[..., object] = lambda: None, of: type | None = None) -> Iterator[None]:
    """Turns Ctrl-C inside into `Interrupted`, whose result is what `so_far` gives, marked as interrupted.

    With `of`, it builds on the result that a context further in has given: `so_far` takes that, and is not asked
    unless there is one of this type; `object` lets None through too. A sampler gives its `Tally`, once it has
    counted anything.
    """
    try:
        yield
    except KeyboardInterrupt as stop:
        inner = getattr(stop, "result", None)
        result: Any = so_far() if of is None else so_far(inner) if isinstance(inner, of) else None
        raise Interrupted(replace(result, interrupted=True) if hasattr(result, "interrupted") else result) from None


def next_look(samples: int) -> int:
    """The next length at which a stopping rule is asked: 4, 5, 6 or 7 times a power of two."""
    if samples < FIRST_LOOK:
        return FIRST_LOOK
    unit = 1 << (samples.bit_length() - 3)
    return (samples // unit + 1) * unit


def add_ranges(
    end: int, replicates: int, workers: Workers, tally: Tally, looks: bool, backends: set[str]
) -> Iterator[Tally]:
    """`AnyJob.tallies` for a job whose ranges stand alone, up to the length `end`."""
    row = BLOCK * replicates  # ranges end where every replicate ends a block
    size = least = row * workers.least_blocks
    window: deque[tuple[range, Future[Part]]] = deque()  # the ranges not yet added, in order, finished or not
    running: dict[Future[Part], range] = {}
    start = tally.length

    def submit(span: range) -> tuple[range, Future[Part]]:
        future = workers.submit(span.start, span.stop)
        running[future] = span
        return span, future

    while tally.length < end:
        capacity = workers.capacity()
        while (
            start < end and len(running) < _QUEUED_PER_WORKER * capacity and len(window) < _HELD_PER_WORKER * capacity
        ):
            # Ranges shrink towards the end, so that the workers finish together.
            wanted = min(size, max(least, (end - start) // (2 * capacity)))
            stop = workers.extend(start, (start + wanted) // row * row)
            stop = min(stop, end, next_look(start) if looks else end)
            window.append(submit(range(start, stop)))
            start = stop

        for future in wait(running, POLL_SECONDS, FIRST_COMPLETED).done:
            span = running.pop(future)
            if workers.was_lost(future):
                window[window.index((span, future))] = submit(span)
                continue
            part = future.result()
            backends.add(part.backend)
            size = max(least, next_size(size, len(span), part.seconds / workers.task_seconds))
        yield tally
        while window and window[0][1] not in running:
            span, future = window.popleft()
            tally = Tally(tally.counts + future.result().counts, span.stop)
            yield tally


def next_size(size: int, counted: int, share_of_task: float) -> int:
    """The size of later ranges, after `counted` samples took this share of the time that a task should take.

    It moves halfway to the size that would fit, on a log scale, so that one odd timing does little harm.
    """
    fitting = counted / max(share_of_task, 1e-5)
    return min(_MOST_GROWTH * size, int(math.sqrt(size * fitting)))


class Stopwatch:
    """Turns tallies into progress reports."""

    def __init__(self, resumed_at: int, max_seconds: float | None) -> None:
        self._began = self._reported = time.perf_counter()
        self._resumed_at, self._max_seconds = resumed_at, max_seconds

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def is_up(self) -> bool:
        return self._max_seconds is not None and self.seconds >= self._max_seconds

    def is_report_due(self) -> bool:
        due = time.perf_counter() - self._reported >= POLL_SECONDS
        if due:
            self._reported = time.perf_counter()
        return due

    def progress(self, length: int, goal: int | None, estimate: str) -> Progress:
        """The progress towards whichever comes first: the length `goal`, or the time limit."""
        rate = (length - self._resumed_at) / self.seconds
        ends = []  # for each way to end: the share done, and the seconds left
        if goal and rate:
            ends.append((length / goal, max(0, goal - length) / rate))
        if self._max_seconds is not None:
            ends.append((self.seconds / self._max_seconds, max(0, self._max_seconds - self.seconds)))
        done, left = min(ends, key=lambda end: end[1]) if ends else (0.0, None)
        return Progress(min(done, 1.0), rate, left, estimate)
