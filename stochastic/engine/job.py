"""A job: everything that decides the counts, and nothing about where they are computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from stochastic.program import lfsr
from stochastic.program.backend import Backend, Kernel
from stochastic.program.ops import BLOCK, MAX_LENGTH, Op, Program
from stochastic.program.plan import Draw, Plan, assemble

SEGMENT = 2**32  # positions whose counts the non-bernoulli encoding makes exact together
_FIRST_OPEN_SEGMENT = 2**16

_METHODS = {"bernoulli": Op.BERNOULLI, "non-bernoulli": Op.PATCH, "sobol": Op.SOBOL, "lfsr": Op.LFSR}


@dataclass(frozen=True, eq=False)
class Job:
    """Sample g of a job is position g // replicates of replicate g % replicates, at every point."""

    plan: Plan
    names: Sequence[str]
    probabilities: Sequence[np.ndarray]  # for each source: points by outcomes
    seed: int
    length: int | None  # over all replicates; None while it is open-ended
    encoding: str = "bernoulli"
    replicates: int = 1
    lfsr_width: int = 32
    coupled: bool = False
    first_dimension: int = 0  # the Sobol dimension of source 0

    @property
    def points(self) -> int:
        return len(self.probabilities[0]) if len(self.probabilities) else 1

    @property
    def end(self) -> int:
        return self.length or MAX_LENGTH

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of its counts."""
        return self.points, self.replicates, self.plan.outputs

    def assembled(self) -> tuple[Program, list[Draw]]:
        coupled = self.coupled and self.encoding == "bernoulli"
        return assembled(self.plan, Op.UNIFORM if coupled else _METHODS[self.encoding], self.lfsr_width)

    def positions(self, samples: int, replicate: int) -> int:
        """How many of the first samples fall to a replicate."""
        return (samples - replicate + self.replicates - 1) // self.replicates

    def work(self) -> float:
        """Operations times blocks. A call costs about as much as a few more blocks."""
        blocks = self.end / BLOCK + 8 * self.replicates
        return len(self.assembled()[0].ops) * self.points * blocks

    def segment(self, position: int, replicate: int) -> range:
        """The positions of a replicate that share their patches with this one.

        An open-ended job starts with short segments, so that it can stop early at little cost.
        """
        start, size = position - position % SEGMENT, SEGMENT
        if self.length is None and position < SEGMENT:
            start = 0 if position < _FIRST_OPEN_SEGMENT else 1 << (position.bit_length() - 1)
            size = start or _FIRST_OPEN_SEGMENT
        return range(start, min(start + size, self.positions(self.end, replicate)))


@lru_cache(maxsize=8)
def assembled(plan: Plan, method: Op, lfsr_width: int = 32) -> tuple[Program, list[Draw]]:
    program, draws = assemble(plan, method)
    return (replace(program, table=lfsr.table(lfsr_width)) if method == Op.LFSR else program), draws


@lru_cache(maxsize=16)
def compiled(backend: Backend, program: Program) -> Kernel:
    """Jobs that differ only in probabilities, seed or length share a kernel."""
    return backend.compile(program)
