"""The `cpu` back end: vector code that is compiled once for this processor, and called without the GIL."""

from stochastic.core.program.backend import Backend, ClockedKernel, Kernel
from stochastic.core.program.circuits import CircuitKernels
from stochastic.core.program.ops import Program
from stochastic.core.program.streams import StreamKernels
from stochastic.core.program.times import TimeKernel, TimeProgram

from .batch.kernel import BatchKernel
from .ir import source_of
from .jit import host_features, host_name, host_vector_bits
from .single import matrices
from .single.kernel import CyclesKernel
from .single.render import ARGUMENTS, compares, render_table, write


class VectorBackend(Backend):
    """Makes the kernels of this back end. `vector_bits` limits it to 128 or 256 bits where wider vectors exist."""

    name = "cpu"
    batch = 2**19
    brief_work = 2**22
    least_blocks = 16

    def __init__(self, vector_bits: int | None = None) -> None:
        self.vector_bits = min(vector_bits or 512, host_vector_bits())
        self.by_matrices = self.vector_bits == 512 and all(map(host_features().get, matrices.FEATURES))
        self.description = f"{self.vector_bits}-bit vector code for {host_name()}"

    def compile(self, program: Program) -> Kernel:
        return BatchKernel(program, self.vector_bits, self.by_matrices)

    def compile_clocked(self, program: Program) -> ClockedKernel:
        return CyclesKernel(program, self.vector_bits, self.by_matrices)

    def compile_times(self, program: TimeProgram) -> TimeKernel:
        from .times.kernel import VectorTimes

        return VectorTimes(program, self.vector_bits)

    def circuit_kernels(self) -> CircuitKernels:
        from .circuits.kernel import VectorCircuits

        return VectorCircuits(self, self.vector_bits)

    def stream_kernels(self) -> StreamKernels:
        from .streams.kernel import VectorKernels

        return VectorKernels(self, self.vector_bits)

    def least_blocks_for(self, cycles: int) -> int:
        return -(-self.least_blocks // cycles)  # It takes blocks one at a time, so a few long ones are work enough.

    @classmethod
    def source(cls, program: Program) -> str:
        """Gives the LLVM source for this processor, followed by the program's table."""
        backend = cls()
        code = source_of(write, ARGUMENTS, backend.vector_bits // 64, compares(program), backend.by_matrices)
        return f"{code}\n{render_table(program)}"
