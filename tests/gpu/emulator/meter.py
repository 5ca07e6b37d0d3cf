"""Counts what the model of gpu/timing.py needs, by running some blocks of a launch as machine code.

Each warp has a clock. An instruction advances it, a barrier brings a block's clocks together, and an instruction that
names a register must wait until a load from device memory has arrived there.
"""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from stochastic.backends.gpu.timing import BARRIER_SECONDS, INSTRUCTION_SECONDS, WAIT_SECONDS

from tests.gpu.emulator import memory
from tests.gpu.emulator.machine import Execution
from tests.gpu.emulator.threads import Threads, following

SECTOR_BYTES = 32  # Device memory is read and written in these.
_READS = {"LD", "LDG", "ATOM", "ATOMG", "RED"}
_WRITES = {"ST", "STG", "ATOM", "ATOMG", "RED"}


class Metered(NamedTuple):
    instructions: float  # of a block on average; a warp counts as 32 threads
    busiest_instructions: float
    thread_seconds: float  # of the longest thread
    bytes: np.ndarray  # the sectors that a block touches on average: reading and writing, by array


def meter(kernel, chosen, blocks, block_threads, arguments):
    """Runs the `chosen` ones of a launch's blocks. The other arguments are those of `EmulatedKernel.run`."""
    banks = kernel.code.banks | {0: kernel.launch_constants(blocks, block_threads, arguments)}
    arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
    threads = Threads(kernel.code, banks, chosen, block_threads)
    execution = _MeteredExecution(threads, memory.Memory(threads, arrays), kernel.executed)
    with np.errstate(all="ignore"):
        execution.run()
    by_block = 32 * execution.slots.reshape(len(chosen), -1).sum(axis=1)
    moved = np.array([_bytes_by_array(execution.touched[is_write], arrays) for is_write in (False, True)])
    return Metered(by_block.mean(), by_block.max(), execution.clock.max(), moved / len(chosen))


def _bytes_by_array(touched, arrays):
    """`touched` lists arrays of (block, address). A block pays once for each sector."""
    blocks, addresses = np.concatenate([np.empty((2, 0), np.uint64), *touched], axis=1)
    found = []
    for array in arrays:
        offsets = addresses - np.uint64(array.ctypes.data)
        inside = offsets < array.nbytes
        found.append(SECTOR_BYTES * len(np.unique(blocks[inside] << 40 | offsets[inside] // SECTOR_BYTES)))
        blocks, addresses = blocks[~inside], addresses[~inside]
    return found


class _MeteredExecution(Execution):
    def __init__(self, threads, *rest):
        super().__init__(threads, *rest)
        self.slots = np.zeros(threads.count // 32)
        self.clock = np.zeros(threads.count // 32)
        self.touched = defaultdict(list)
        self._arrivals = {}  # For each register that was loaded, this has the time at which each warp gets it.
        self._registers = [re.findall(r"\bR\d+", " ".join(x.operands)) for x in self.code.instructions]

    def _execute(self, instruction):
        threads, name = self.threads, instruction.name
        if name in _READS | _WRITES:
            operand = next(x for x in instruction.operands if x.endswith("]"))
            addresses = memory.address_of(threads, operand, wide=True)
            accesses = np.stack([threads.index.astype(np.uint64) // threads.block_threads, addresses])[:, threads.mask]
            for is_write, names in enumerate((_READS, _WRITES)):
                self.touched[bool(is_write)] += [accesses] * (name in names)
        super()._execute(instruction)

    def _note_run(self, start, stop, warps):
        super()._note_run(start, stop, warps)
        for place in range(start, stop):
            instruction = self.code.instructions[place]
            for register in self._registers[place]:
                if register in self._arrivals:
                    np.maximum(self.clock, self._arrivals[register], out=self.clock, where=warps)
            self.slots += instruction.slots * warps
            self.clock += instruction.slots * INSTRUCTION_SECONDS * warps
            if instruction.name in ("LD", "LDG"):
                for item in range(4 if instruction.has("128") else 2 if instruction.has("64") else 1):
                    register = following(instruction.operands[0], item)
                    self._arrivals[register] = np.where(
                        warps, self.clock + WAIT_SECONDS, self._arrivals.get(register, 0)
                    )
        if self.code.instructions[stop - 1].name == "BAR":
            self._pass_barrier(stop - 1, warps)

    def _pass_barrier(self, place, warps):
        """Brings together the clocks of each block for which these warps were the last to arrive."""
        blocks = self.threads.count // self.threads.block_threads
        waiting = self.waiting.get(place, np.zeros(self.threads.count, bool))
        opened = warps.reshape(blocks, -1).any(axis=1) & ~waiting.reshape(blocks, -1).any(axis=1)
        clocks = self.clock.reshape(blocks, -1)
        clocks[opened] = clocks[opened].max(axis=1, keepdims=True) + BARRIER_SECONDS
