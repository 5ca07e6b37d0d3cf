"""What the sampler asks of a job. Each kind answers for itself: bits, failure times, and a user's own circuit."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from stochastic.core.engine.backends import is_worth_gpu
from stochastic.core.engine.runner import AnyRunner
from stochastic.core.engine.tally import Tally, add_ranges
from stochastic.core.engine.workers import Workers
from stochastic.core.program.backend import Backend
from stochastic.core.program.encodings import Encoding

# A short launch of a longer program has too few threads to fill a GPU.
_MOST_GPU_STEPS = 50_000


class AnyJob(ABC):
    """Everything that decides some counts, and how to get them from any back end."""

    length: int | None  # None while the job is open-ended
    encoding: Encoding
    replicates: int  # a result needs at least this many samples

    @property
    @abstractmethod
    def end(self) -> int:
        """The length at which the job stops, if nothing stops it earlier."""

    @abstractmethod
    def work(self) -> float:
        """A measure of the CPU's time in kernels, in operations times blocks."""

    @abstractmethod
    def is_worth_gpu(self, work: float, threads: int) -> bool:
        """Whether a GPU should finish so much work of this kind before so many threads of the CPU."""

    @abstractmethod
    def runner(self, backend: Backend, threads: int = 1) -> AnyRunner:
        """What counts the job's ranges on a back end. It may start so many threads of its own."""

    @abstractmethod
    def tried(self, backend: Backend, may_change: bool) -> Backend:
        """What `guard.trusted` makes of the back end, with the job's first positions as the trial."""

    @abstractmethod
    def nothing(self) -> Tally:
        """The tally before the first sample."""

    @abstractmethod
    def tallies(self, workers: Workers, tally: Tally, looks: bool, backends: set[str]) -> Iterator[Tally]:
        """Goes on from `tally`. It yields the tally whenever that grows, and a few times a second while it doesn't.

        With `looks`, it yields at every look. The names of the back ends that took part go into `backends`.
        """

    @abstractmethod
    def as_record(self, tally: Tally) -> dict[str, Any]:
        """A tally's counts as JSON, for a checkpoint."""

    @abstractmethod
    def from_record(self, record: dict[str, Any], length: int) -> Tally:
        """The tally of this length that `as_record` wrote."""

    def cheap_stop(self, stop: int) -> int:
        """The first place from `stop` on at which a range can pass to another machine with no work done twice."""
        return stop


class ProgramJob(AnyJob):
    """A job that runs one program on each range of samples. No range depends on another."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int, int]:
        """The shape of its counts: points by replicates by outputs."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """The operations that one GPU thread would run in turn."""

    def is_worth_gpu(self, work: float, threads: int) -> bool:
        return is_worth_gpu(work, threads) and self.steps <= _MOST_GPU_STEPS

    def nothing(self) -> Tally:
        return Tally(np.zeros(self.shape, np.int64), 0)

    def tallies(self, workers: Workers, tally: Tally, looks: bool, backends: set[str]) -> Iterator[Tally]:
        return add_ranges(self.end, self.replicates, workers, tally, looks, backends)

    def as_record(self, tally: Tally) -> dict[str, Any]:
        return {"counts": tally.counts.ravel().tolist()}

    def from_record(self, record: dict[str, Any], length: int) -> Tally:
        return Tally(np.array(record["counts"], np.int64).reshape(self.shape), length)
