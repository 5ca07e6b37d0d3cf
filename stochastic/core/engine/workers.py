"""Where ranges are counted: this machine's threads or GPUs. cluster.py has the same for Dask."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from time import monotonic
from typing import Any

from stochastic.core.engine import backends
from stochastic.core.engine.runner import AnyRunner, Part
from stochastic.core.errors import DeviceMemoryError
from stochastic.core.program.backend import Backend


class Workers(ABC):
    """The workers of one job."""

    task_seconds: float  # how long a range should take
    least_blocks: int  # in a range, however long that takes
    device: Backend | None = None  # the first of their GPUs, if they start on those of this machine

    @abstractmethod
    def capacity(self) -> int:
        """How many ranges can be counted at once. Raises `BackendError` if none ever will be again."""

    @abstractmethod
    def submit(self, start: int, stop: int, *more: Any) -> Future[Part]:
        """Starts a call of the job's runner's `count`."""

    def extend(self, start: int, stop: int) -> int:
        """Where a range should really end, if these workers prefer a later place than `stop`."""
        return stop

    def was_lost(self, future: Future[Part]) -> bool:
        """Whether a finished range failed through no fault of its own, and should be counted again."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Abandons the ranges under way."""


class LocalWorkers(Workers):
    """A thread for each entry of `runners`. A runner for the CPU is listed once for each core.

    A job that `is_brief` is counted by the thread that submits it, since handing it over would take longer.
    """

    task_seconds = 0.1

    def __init__(self, runners: list[AnyRunner], is_brief: bool = False) -> None:
        self._is_brief = is_brief
        self._runners, self.least_blocks = runners, runners[0].least_blocks
        self.is_on_device = runners[0].backend.is_device
        self.device = runners[0].backend if self.is_on_device else None
        self._pool = ThreadPoolExecutor(len(runners))
        self._idle: SimpleQueue[AnyRunner] = SimpleQueue()
        for runner in runners:
            self._idle.put(runner)

    def capacity(self) -> int:
        return len(self._runners)

    def submit(self, start: int, stop: int, *more: Any) -> Future[Part]:
        if not self._is_brief:
            return self._pool.submit(self._count, start, stop, *more)
        done: Future[Part] = Future()
        done.set_result(self._count(start, stop, *more))
        return done

    def _count(self, *task: Any) -> Part:
        runner = self._idle.get()
        try:
            return runner.count(*task)
        finally:
            self._idle.put(runner)

    def close(self) -> None:
        for runner in self._runners:
            runner.cancel()
        self._pool.shutdown(cancel_futures=True)


class MovingWorkers(Workers):
    """The workers of `auto`: a GPU's once a run has proved long, and the CPU's if a GPU runs out of memory.

    `on_gpu` is asked once, with the first sample that is still to be counted, and gives None to stay. The counts don't
    depend on who takes a range, so the ranges under way simply finish where they are.
    """

    def __init__(
        self,
        first: LocalWorkers,
        on_gpu: Callable[[int], LocalWorkers | None] | None,
        on_cpu: Callable[[BaseException], LocalWorkers],
    ) -> None:
        self.task_seconds, self.least_blocks = first.task_seconds, first.least_blocks
        self.device = first.device
        self._all, self._on_gpu, self._on_cpu = [first], on_gpu, on_cpu
        self._moves_at = monotonic() + backends.SECONDS_BEFORE_MOVING

    def capacity(self) -> int:
        return self._all[-1].capacity()

    def submit(self, start: int, stop: int, *more: Any) -> Future[Part]:
        if self._on_gpu and monotonic() >= self._moves_at:
            workers, self._on_gpu = self._on_gpu(start), None
            if workers:
                self._all.append(workers)
        return self._all[-1].submit(start, stop, *more)

    def was_lost(self, future: Future[Part]) -> bool:
        error = future.exception()
        if isinstance(error, DeviceMemoryError) and self._all[-1].is_on_device:
            self._all.append(self._on_cpu(error))
        return isinstance(error, DeviceMemoryError)

    def close(self) -> None:
        for workers in self._all:
            workers.close()
