"""The `numpy` back end: the plain definition of every operation. The others equal it bit for bit."""

import numpy as np

from stochastic.core.program.backend import Backend, ClockedKernel, Kernel
from stochastic.core.program.circuits import CircuitKernels
from stochastic.core.program.ops import Program
from stochastic.core.program.streams import StreamKernels
from stochastic.core.program.times import TimeKernel, TimeProgram

from .single import CyclesKernel, SingleKernel, blocks_per_call


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__} reference"
    is_reference = True
    least_blocks = 64

    def compile(self, program: Program) -> Kernel:
        return SingleKernel(program)

    def compile_clocked(self, program: Program) -> ClockedKernel:
        return CyclesKernel(program)

    def compile_times(self, program: TimeProgram) -> TimeKernel:
        from .times import ReferenceTimes

        return ReferenceTimes(self, program)

    def circuit_kernels(self) -> CircuitKernels:
        from .circuits import NumpyCircuits

        return NumpyCircuits(self)

    def stream_kernels(self) -> StreamKernels:
        from .streams import NumpyKernels

        return NumpyKernels(self)

    def blocks_per_call(self, program: Program) -> int:
        return blocks_per_call(program)
