"""A job of failure times, and its runner. The loop of tally.py adds it up as it does a job of bits."""

import hashlib
import time
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from stochastic.core.engine.guard import trusted
from stochastic.core.engine.jobs.any_job import ProgramJob
from stochastic.core.engine.runner import AnyRunner, Part
from stochastic.core.engine.tally import Tally
from stochastic.core.program.backend import Backend
from stochastic.core.program.draws.random import replicate_key
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.program.ops import BLOCK, Inputs
from stochastic.core.program.times import MAX_POSITIONS, STRIP, TimeKernel, TimeOp, TimeProgram

_TRIAL_LENGTH = 16 * STRIP + 1
_INSTRUCTIONS_PER_OPERATION = 2  # for one position: these take as long as an operation on bits takes for one block


@dataclass(frozen=True, eq=False)
class TimeJob(ProgramJob):
    """Sample g of a job is position g // replicates of replicate g % replicates.

    The program's outputs are those of the first point, then those of the second, and so on.
    """

    program: TimeProgram
    data: np.ndarray
    seed: int
    length: int | None  # over all replicates; None while it is open-ended
    replicates: int = 1
    points: int = 1

    encoding = BERNOULLI  # every position is drawn by itself

    @property
    def end(self) -> int:
        return self.length or MAX_POSITIONS

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.points, self.replicates, self.program.outputs // self.points

    @property
    def steps(self) -> int:
        return len(self.program.ops)

    def work(self) -> float:
        return self.program.instructions / _INSTRUCTIONS_PER_OPERATION * self.end / BLOCK

    def runner(self, backend: Backend, threads: int = 1) -> "TimeRunner":
        return TimeRunner(self, backend)

    def tried(self, backend: Backend, may_change: bool) -> Backend:
        return trusted(backend, self.program, partial(_first_results, self), may_change)

    def as_record(self, tally: Tally) -> dict[str, Any]:
        """Most bins of a histogram are empty, so only the others are saved, with their places."""
        places = np.flatnonzero(tally.counts)
        return {"places": places.tolist(), "counts": tally.counts.ravel()[places].tolist()}

    def from_record(self, record: dict[str, Any], length: int) -> Tally:
        if "places" not in record:
            return super().from_record(record, length)
        tally = Tally(np.zeros(self.shape, np.int64), length)
        tally.counts.reshape(-1)[record["places"]] = np.array(record["counts"], np.int64)
        return tally

    def digest(self) -> str:
        """Identifies all that decides the counts of a range."""
        facts = f"{self.seed} {self.shape} {self.program.precision.instant}".encode()
        arrays = (self.program.ops, self.program.quorums, self.data)
        return hashlib.sha256(b"".join([facts, *(array.tobytes() for array in arrays)])).hexdigest()


@lru_cache(maxsize=16)
def _compiled(backend: Backend, program: TimeProgram) -> TimeKernel:
    return backend.compile_times(program)


class TimeRunner(AnyRunner):
    def __init__(self, job: TimeJob, backend: Backend) -> None:
        super().__init__(backend)
        self.job, self._kernel = job, _compiled(backend, job.program)

    def _count(self, start: int, stop: int) -> Part:
        job, began = self.job, time.perf_counter()
        counts = np.zeros(job.shape, np.int64)
        for replicate in range(job.replicates):
            inputs = Inputs(replicate_key(job.seed, replicate), job.data, self._check)
            first, last = (-((replicate - samples) // job.replicates) for samples in (start, stop))
            for piece in self._pieces(first, last):
                self._check()
                counts[:, replicate] += self._kernel.count(inputs, *piece).reshape(job.points, -1)
        return Part(counts, time.perf_counter() - began, self.backend.name)

    def values(self, start: int, stop: int) -> np.ndarray:
        """The kept times (rows) at these positions (columns) of the first replicate."""
        inputs = Inputs(self.job.seed, self.job.data, self._check)
        read = partial(self._kernel.values, inputs)
        return self.backend.fitted(lambda: np.hstack([read(*piece) for piece in self._pieces(start, stop)]))

    def _pieces(self, start: int, stop: int) -> list[tuple[int, int]]:
        step = self._kernel.step
        firsts = range(start - start % STRIP, stop, step) if start < stop else ()
        return [(max(first, start), min(first + step, stop)) for first in firsts]


def _first_results(job: TimeJob, backend: Backend) -> np.ndarray:
    runner = TimeRunner(replace(job, replicates=1), backend)
    if TimeOp.KEEP in job.program.ops[:, 0]:
        return runner.values(0, _TRIAL_LENGTH)
    return runner.count(0, _TRIAL_LENGTH).counts
