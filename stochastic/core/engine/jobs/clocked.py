"""Counts a clocked job: the same program runs once for each cycle, with a memory from one cycle to the next.

Positions are independent copies of the circuit. A few blocks of them go through all the cycles before the next few
start, so the memory in use depends on neither the length nor the number of cycles.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from stochastic.core.engine.jobs.job import Job
from stochastic.core.program.backend import Backend, ClockedKernel, block_range
from stochastic.core.program.draws.random import ONES, replicate_keys
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, CYCLE_KEY_STEP, Inputs, Program
from stochastic.core.program.packing import Packer

_MOST_COUNTS, _MOST_CYCLES = 2**18, 2**12  # in one call


@lru_cache(maxsize=4)
def _compiled(backend: Backend, program: Program) -> ClockedKernel:
    return backend.compile_clocked(program)


class CycleCounter:
    """Several threads may count at once. `check` raises once the work is no longer wanted."""

    def __init__(self, job: Job, backend: Backend, check: Callable[[], None]) -> None:
        assert job.encoding.is_independent, "the data of other encodings change with the key"
        self._job, self._backend, self._check = job, backend, check
        self._program, draws = job.assembled()
        self._kernel = _compiled(backend, self._program)
        self._keys = replicate_keys(job.seed, range(job.replicates))
        self._data = Packer(draws, job.names, job.probabilities, length=job.end).pack(range(1), self._keys[:1]).data

    def add(self, start: int, stop: int, counts: np.ndarray) -> None:
        """Adds the counts of these samples to `counts`, which has a row for each replicate."""
        job, call_blocks = self._job, self._backend.blocks_per_call(self._program)
        fitting = self._backend.memory_words // (BLOCK_WORDS * max(1, self._program.memory))
        step = BLOCK * max(1, min(call_blocks, fitting))
        for replicate, key in enumerate(self._keys.tolist()):
            low, high = job.positions(start, replicate), job.positions(stop, replicate)
            while low < high:
                end = min(high, low - low % BLOCK + step)
                self._add_blocks(key, low, end, counts[replicate], call_blocks)
                low = end

    def _add_blocks(self, key: int, start: int, stop: int, counts: np.ndarray, call_blocks: int) -> None:
        program, cycles, blocks = self._program, self._job.cycles, len(block_range(start, stop))
        with self._backend.active():
            memory = self._backend.arrays.zeros((blocks, program.memory, BLOCK_WORDS), np.uint64)
        last_cycle, curve = counts[: program.outputs - 1], counts[program.outputs - 1 :]
        # Cycles follow one another, so a GPU that a few blocks leave idle can't take more of them in the same time.
        in_time = call_blocks // max(blocks, self._backend.parallel_blocks)
        step = max(1, min(in_time, _MOST_COUNTS // program.outputs, _MOST_CYCLES))
        for first in range(0, cycles, step):
            self._check()
            inputs = Inputs((key + first * CYCLE_KEY_STEP) & ONES, self._data, self._check)
            found = self._kernel.count(inputs, start, stop, min(step, cycles - first), memory)
            curve[first : first + step] += found[:, -1]
        last_cycle += found[-1, :-1]
