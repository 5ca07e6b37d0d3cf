"""Adds up what an analysis reads from batches of histories, on several threads and in flat memory.

The sizes of the batches depend only on the system and on the first batch. Each draws from a generator that the seed
and the number of its first history decide, and their sums are added in order. So threads change no result.
"""

import math
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from threading import Event

import numpy as np

from stochastic.core.engine.options import Sampling, usable_cores
from stochastic.core.engine.sampler import Watch
from stochastic.core.engine.tally import POLL_SECONDS, Stopwatch, Tally, next_look, on_interrupt
from stochastic.core.progress import progress_listener
from stochastic.reliability.histories.batch import HistoryBatch, first_time_after
from stochastic.reliability.histories.system import NoHistories, System

# Without a length or a time limit from the user, sampling stops after so many seconds.
DEFAULT_SECONDS = 60.0
# By default there are as many histories as take about this many events, which is a few seconds of one core.
DEFAULT_EVENTS = 2**25
# Whatever their events, there are no more histories than this by default.
_MOST_BY_DEFAULT = 2**22
# The first batch has so many histories, unless they are very large. It shows how many events one takes.
_FIRST_BATCH = 256
# However short the time limit is, the first batch may take so many seconds.
_LEAST_SECONDS = 2.0
# It is given up early if at its pace it would take this many times the time limit.
_HOPELESS = 10
# Each batch is this many times larger than the one before, until it meets one of the limits below.
_GROWTH = 16
_LARGEST_BATCH = 2**14
# A later batch has no more cells than this, so that its arrays stay near the processor.
_MOST_CELLS = 2**20
# The first batch has no more cells than this, which bounds the memory.
_MOST_FIRST_CELLS = 2**22
# A gate's value is one bit, so this many take about as much memory as a cell.
_GATES_A_CELL = 128
# A batch takes no more events than this, so that a time limit wastes little work.
_MOST_EVENTS = 2**23
# A thread has this many batches waiting or under way.
_QUEUED_PER_THREAD = 2


@dataclass
class Histories:
    """Histories of a system. `read` makes an array of sums from each batch, and gets the first batch alone."""

    system: System
    read: Callable[[HistoryBatch], np.ndarray]
    width: int = 0  # how many numbers `read` keeps for each history
    stagger: float = 0.0  # above 0 for the long run, as `HistoryBatch` describes
    default_events: float = DEFAULT_EVENTS  # infinite where only the watch ends a count that has no length
    length: int | None = None  # how many there are to be. None is no limit, or a default that isn't known yet
    events: int = 0  # that those counted so far have taken, with one for the start of each part
    _latest: HistoryBatch | None = None

    def count(self, options: Sampling, watch: Watch) -> Tally:
        """Counts up to the options' length, or until the watch stops it.

        Ctrl-C raises `Interrupted`, with the tally so far.
        """
        has_own_end = options.length or self.default_events == math.inf
        clock = Stopwatch(0, watch.max_seconds or (None if has_own_end else DEFAULT_SECONDS))
        tally, look = Tally(np.zeros(0), 0), next_look(0)
        with on_interrupt(lambda: tally if tally.length else None), closing(self._tallies(options)) as tallies:
            for tally in tallies:
                if not tally.length:
                    self._check_first_batch(clock.seconds, watch.max_seconds or DEFAULT_SECONDS)
                if watch.enough and tally.length >= look:
                    look = next_look(tally.length)
                    if watch.enough(tally):
                        break
                if tally.length and clock.is_up():
                    break
                if clock.is_report_due() and (listener := progress_listener.get()):
                    estimate, goal = watch.describe(tally) if tally.length else ("the first histories", None)
                    goal = min(filter(None, (goal, self.length)), default=None)
                    listener(clock.progress(tally.length, goal, estimate))
        return tally

    def _check_first_batch(self, seconds: float, limit: float) -> None:
        """Its histories may go on almost for ever, as where a system hardly ever fails. So it always has a limit."""
        share = self._latest.share_done if self._latest else None
        is_hopeless = share is not None and seconds > _HOPELESS * limit * share
        if seconds > _LEAST_SECONDS and (seconds > limit or is_hopeless):
            raise NoHistories(
                f"{self.system.where}: each history has so many failures and repairs that the first ones don't end "
                "within the time limit; raise --max-seconds"
            )

    def _tallies(self, options: Sampling) -> Generator[Tally, None, None]:
        """Yields the tally each time that it grows, and also a few times a second while it doesn't."""
        threads, stop = options.threads or usable_cores(), Event()
        self.length = options.length
        size = largest = min(_FIRST_BATCH, _power_of_two(_MOST_FIRST_CELLS / self._cells), self.length or _FIRST_BATCH)
        tally, start = Tally(np.zeros((), np.int64), 0), size
        pool = ThreadPoolExecutor(threads)
        try:
            queue: deque[Future] = deque([pool.submit(self._batch, options.seed, 0, size, stop)])
            while queue:
                if wait([queue[0]], POLL_SECONDS).done:
                    sums, count, events = queue.popleft().result()
                    if not tally.length:
                        largest = self._size_up(count, events / count)
                    tally = Tally(tally.counts + sums, tally.length + count)
                    self.events += events
                while tally.length and len(queue) < _QUEUED_PER_THREAD * threads and start != self.length:
                    size = min(size * _GROWTH, largest, self.length - start if self.length else largest)
                    queue.append(pool.submit(self._batch, options.seed, start, size, stop))
                    start += size
                yield tally
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)

    @property
    def _cells(self) -> int:
        """Roughly the memory of one history."""
        system = self.system
        return len(system.row_of) + len(system.levels) + system.gates.size // _GATES_A_CELL + self.width

    def _size_up(self, first_size: int, events_each: float) -> int:
        """Settles a default length, and returns the size of the largest batch."""
        if self.length is None and self.default_events < math.inf:
            self.length = max(min(_power_of_two(self.default_events / events_each), _MOST_BY_DEFAULT), first_size)
        largest = min(_LARGEST_BATCH, _MOST_CELLS / self._cells, _MOST_EVENTS / events_each)
        return max(_power_of_two(largest), first_size)

    def _batch(self, seed: int | None, first: int, count: int, stop: Event) -> tuple[np.ndarray, int, int]:
        """The sums of the histories from number `first` on, their count, and their events."""
        numbers = np.random.SeedSequence(seed, spawn_key=(int(self.stagger > 0), first))
        batch = HistoryBatch(self.system, count, np.random.Generator(np.random.SFC64(numbers)), stop, self.stagger)
        self._latest = batch
        sums = self.read(batch)
        return sums, count, batch.events + count * len(self.system.parts)

    def notes(self, tally: Tally) -> list[str]:
        """Says so where the count ended early."""
        if self.length is None or tally.length == self.length:
            return []
        purpose = " for the long run" if self.stagger else ""
        return [f"Sampling{purpose} stopped after {tally.length:,} of {self.length:,} histories."]


def _power_of_two(most: float) -> int:
    return 2 ** (max(int(most), 1).bit_length() - 1)


def refuse_other_options(options: Sampling, where: str, **others: bool) -> None:
    """Refuses the options that only bit streams and failure times have. `others` names further ones, if given."""
    given = others | {
        "checkpoint": options.checkpoint is not None,
        "scheduler": options.scheduler is not None,
        "devices": bool(options.devices),
        "backend gpu": options.backend.startswith("gpu"),
        f"encoding {options.encoding.name}": not options.encoding.is_independent,
        "replicates": options.replicates > 1,
    }
    for option in filter(given.__getitem__, given):
        raise NoHistories(f"{where}: histories are sampled event by event on the CPU, and take no --{option}; drop it")


class Curve:
    """Counts the histories that are below each level at each of some rising times."""

    def __init__(self, times: np.ndarray, levels: int) -> None:
        self._times, self._steps = times, np.zeros((len(times) + 1, levels), np.int64)

    def add(self, level: np.ndarray, time: np.ndarray, is_fall: np.ndarray) -> None:
        cells = first_time_after(self._times, time) * self._steps.shape[1] + level
        np.add.at(self._steps.ravel(), cells, 2 * is_fall - 1)

    def counts(self) -> np.ndarray:
        """As [time, level]."""
        return self._steps[:-1].cumsum(axis=0)
