"""The `gpu` back end: a device with the kernels of programs, and the size of their launches."""

import numpy as np

from stochastic.core.program.backend import ClockedKernel, Kernel
from stochastic.core.program.circuits import CircuitKernels
from stochastic.core.program.ops import BLOCK_WORDS, Op, Program
from stochastic.core.program.streams import StreamKernels
from stochastic.core.program.times import TimeKernel, TimeProgram

from .cycles import CudaClockedKernel
from .device import CudaDevice
from .render import render, runs_from_table
from .single import CudaKernel

# A multiprocessor's 64 lanes execute about 2^31 instructions in 20 ms, and a block of positions takes 64 threads.
# That is this many blocks of an operation that takes a thread 256 instructions, which is the unit of `batch`.
_BATCH_PER_MULTIPROCESSOR = 2**17
_INSTRUCTIONS_IN_UNIT = 256
# A thread waits about this many clock cycles for each result, so a multiprocessor needs as many blocks to stay busy.
_BLOCKS_TO_FILL = 8
# About how many instructions a thread executes for one operation in the slowest kernel, from the emulator's counts.
_GATE_INSTRUCTIONS, _TABLE_INSTRUCTIONS = 4, 40
_INSTRUCTIONS = {Op.OUTPUT: 60, Op.BERNOULLI: 600, Op.UNIFORM: 1300, Op.SOBOL: 600, Op.LFSR: 8000, Op.PATCH: 300}
_INSTRUCTIONS |= dict.fromkeys([Op.LOAD, Op.STORE], _TABLE_INSTRUCTIONS)  # these wait for memory, as a table does


class CudaBackend(CudaDevice):
    least_blocks = 1024

    def __init__(self, device: int | None = None) -> None:
        super().__init__(device)
        self.batch = _BATCH_PER_MULTIPROCESSOR * self.multiprocessors
        self.parallel_blocks = _BLOCKS_TO_FILL * self.multiprocessors

    @classmethod
    def source(cls, program: Program) -> str:
        return render(program)

    def compile(self, program: Program) -> Kernel:
        with self.active():
            return CudaKernel(self, program)

    def compile_clocked(self, program: Program) -> ClockedKernel:
        return CudaClockedKernel(self, program)

    def compile_times(self, program: TimeProgram) -> TimeKernel:
        from .times.runner import Kernel

        return Kernel(self, program)

    def circuit_kernels(self) -> CircuitKernels:
        from .circuits.kernels import CudaCircuits

        return CudaCircuits(self)

    def stream_kernels(self) -> StreamKernels:
        from .streams.kernels import CudaKernels

        return CudaKernels(self)

    def blocks_per_call(self, program: Program) -> int:
        """So many that a launch takes about 20 ms, whatever the encoding, and its values fit in memory."""
        codes = program.ops[:, 0]
        instructions = len(codes) * (_TABLE_INSTRUCTIONS if runs_from_table(program) else _GATE_INSTRUCTIONS)
        instructions += sum(cost * int(np.count_nonzero(codes == op)) for op, cost in _INSTRUCTIONS.items())
        blocks = self.batch * _INSTRUCTIONS_IN_UNIT // instructions
        if runs_from_table(program):
            blocks = min(blocks, self.room // (8 * BLOCK_WORDS * program.slots))
        return max(1, blocks)
