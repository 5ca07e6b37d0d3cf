"""A job: everything that decides the counts, and nothing about where they are computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochastic.core.program.backend import Backend, Kernel
from stochastic.core.program.batch import COMPARISONS, LONG_ROW
from stochastic.core.program.encodings import BERNOULLI, Encoding
from stochastic.core.program.ops import BLOCK, MAX_LENGTH, Op, Program
from stochastic.core.program.plan import Draw, Plan, assemble

SEGMENT = 2**32  # positions whose counts the non-bernoulli encoding makes exact together
_FIRST_OPEN_SEGMENT = 2**16
_FEWEST_SHARING_POINTS = 4
_CALL_BLOCKS, _MOST_CALL_WORK = 8, 10_000  # a NumPy call costs about as much as 8 blocks


class Pairs(NamedTuple):
    """Signals to compare position by position. Each is a point and an output."""

    first: tuple[int, int]
    others: Sequence[tuple[int, int]]


@dataclass(frozen=True, eq=False)
class Job:
    """Sample g of a job is position g // replicates of replicate g % replicates, at every point.

    A point is one set of probabilities, such as one time of a curve. A replicate has a key of its own.
    """

    plan: Plan
    names: Sequence[str]
    probabilities: Sequence[np.ndarray]  # for each source: points by outcomes
    seed: int
    length: int | None  # over all replicates; None while it is open-ended
    encoding: Encoding = BERNOULLI
    replicates: int = 1
    coupled: bool = False  # whether bernoulli planes must grow with their probabilities
    first_dimension: int = 0  # the Sobol dimension of source 0
    dimensions: Sequence[int] | None = None  # those of all sources, where they don't count up from the first
    curve_points: int | None = None  # the points are several curves of this many each; None for one curve
    monotone: bool = False  # whether no output can turn 0 when a plane that differs between points turns 1
    # Short bernoulli replicates may share the first one's stream, and so its blocks: they take its words in turn.
    interleaved: bool = False
    pairs: Pairs | None = None  # if given, the job counts where each of the others differs from the first
    # With more than one, the plan runs once for each clock cycle. Its last output is then counted in every cycle,
    # and the others in the last. Such a job has one point, and the bernoulli encoding.
    cycles: int = 1

    @property
    def points(self) -> int:
        return len(self.probabilities[0]) if len(self.probabilities) else 1

    @property
    def end(self) -> int:
        return self.length or MAX_LENGTH

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of its counts: points by replicates by outputs."""
        if self.pairs:
            return 1, self.replicates, len(self.pairs.others)
        return self.points, self.replicates, self.plan.outputs + self.cycles - 1

    @property
    def steps(self) -> int:
        return len(self.plan.steps)

    @property
    def is_one_stream(self) -> bool:
        return self.points * self.replicates == 1

    @property
    def shares_digits(self) -> bool:
        """Whether its points compare the same random numbers, and are enough to gain by drawing those once."""
        return self.encoding.draw(self.coupled) in COMPARISONS and self.points >= _FEWEST_SHARING_POINTS

    def assembled(self) -> tuple[Program, list[Draw]]:
        return assembled(self.plan, self.encoding.draw(self.coupled), self.encoding)

    def trials(self, length: int) -> list["Job"]:
        """Small jobs of this length that run the same kernels as this one, on its last few points."""
        points = min(self.points, _FEWEST_SHARING_POINTS)
        batch = replace(
            self,
            probabilities=[array[-points:] for array in self.probabilities],
            length=length,
            replicates=min(self.replicates, 2),
            curve_points=1 if self.curve_points == 1 else None,
            pairs=None,
            cycles=min(self.cycles, 3),
        )
        single = replace(batch, probabilities=[array[-1:] for array in self.probabilities], replicates=1)
        if self.is_one_stream or self.pairs:
            return [single]
        has_long_rows = self.positions(self.end, 0) > (LONG_ROW - 2) * BLOCK and not self.shares_digits
        return [batch, single] if has_long_rows else [batch]

    def positions(self, samples: int, replicate: int) -> int:
        """How many of the first samples fall to a replicate."""
        return (samples - replicate + self.replicates - 1) // self.replicates

    def all_positions(self, samples: int, replicates: range) -> np.ndarray:
        """`positions` for each of these replicates."""
        whole, rest = divmod(samples, self.replicates)
        positions = np.full(len(replicates), whole, np.int64)
        positions[: max(0, rest - replicates.start)] += 1
        return positions

    def work(self) -> float:
        """Operations times blocks: a measure of the CPU's time in kernels.

        The `numpy` back end also pays for each row. That is a reason to compile vector code, but none to start a GPU,
        so it counts only up to a bound.
        """
        blocks = self.end / BLOCK if self.interleaved else max(self.end / BLOCK, self.replicates)
        passes = curve_passes(self.points) if self.shares_digits else self.points
        operations = len(self.assembled()[0].ops) * self.cycles
        calls = min(operations * self.points * self.replicates * _CALL_BLOCKS, _MOST_CALL_WORK)
        return operations * passes * blocks + calls

    def segment(self, position: int, replicate: int) -> range:
        """The positions of a replicate that share their patches with this one.

        An open-ended job starts with short segments, so that it can stop early at little cost.
        """
        start, size = position - position % SEGMENT, SEGMENT
        if self.length is None and position < SEGMENT:
            start = 0 if position < _FIRST_OPEN_SEGMENT else 1 << (position.bit_length() - 1)
            size = start or _FIRST_OPEN_SEGMENT
        return range(start, min(start + size, self.positions(self.end, replicate)))


def curve_passes(points: int) -> float:
    """About how many single points cost as much as these points on shared digits. Measured on the voter."""
    return 2 + points / 8


@lru_cache(maxsize=8)
def assembled(plan: Plan, method: Op, encoding: Encoding = BERNOULLI) -> tuple[Program, list[Draw]]:
    program, draws = assemble(plan, method)
    return encoding.completed(program), draws


@lru_cache(maxsize=16)
def compiled(backend: Backend, program: Program) -> Kernel:
    """Jobs that differ only in probabilities, seed or length share a kernel."""
    return backend.compile(program)
