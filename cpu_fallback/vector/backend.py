"""The `cpu` back end: compiles the vector code once for this processor, and calls it without the GIL."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from stochastic.program.backend import Backend, ClockedKernel, Kernel, block_range
from stochastic.program.ops import BLOCK_WORDS, CYCLE_KEY_STEP, Inputs, Program

from .batch.calls import Arguments
from .batch.kernel import BatchKernel
from .single import matrices
from .single.render import ARGUMENTS, compares, render, render_table, work_words
from .single.tailoring import Tailor

_compiling = threading.Lock()


def _host_features() -> dict[str, bool]:
    try:
        return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM can't list them on every system; the processor's name then decides
        return {}


def host_vector_bits() -> int:
    features = _host_features()
    return 512 if features.get("avx512f") else 256 if features.get("avx2") else 128


def optimised(source: str, machine: Any) -> Any:
    """The parsed module. The source is vector code already, so a few cheap passes are all it needs."""
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return module


@cache
def _compiled(vector_bits: int, render_source: Callable[..., str], *options: object) -> Any:
    return machine_code(render_source(vector_bits // 64, *options), vector_bits)


def machine_code(source: str, vector_bits: int) -> Any:
    """The compiled module. Its code lives as long as the result does."""
    machine = _target_machine(vector_bits)
    engine = llvm.create_mcjit_compiler(optimised(source, machine), machine)
    engine.finalize_object()
    return engine


def _target_machine(vector_bits: int) -> Any:
    """This processor. Below its own width, it uses no instruction of a wider extension."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = llvm.get_host_cpu_name()
    features = ",".join(f"{'+' if on else '-'}{feature}" for feature, on in _host_features().items())
    if vector_bits < host_vector_bits():
        name, features = "x86-64-v3" if vector_bits == 256 else "x86-64-v2", ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


class VectorBackend(Backend):
    """`vector_bits` holds it to 128 or 256 bits on a processor that has wider vectors."""

    name = "cpu"
    batch = 2**19
    least_blocks = 16

    def __init__(self, vector_bits: int | None = None) -> None:
        self.vector_bits = min(vector_bits or 512, host_vector_bits())
        self.by_matrices = self.vector_bits == 512 and all(map(_host_features().get, matrices.FEATURES))
        self.description = f"{self.vector_bits}-bit vector code for {llvm.get_host_cpu_name()}"

    def compile(self, program: Program) -> Kernel:
        return _VectorKernel(program, self)

    def compile_clocked(self, program: Program) -> ClockedKernel:
        return _ClockedVectorKernel(_VectorKernel(program, self))


def source(program: Program) -> str:
    """The LLVM source for this processor, followed by the program's table."""
    backend = VectorBackend()
    return f"{render(backend.vector_bits // 64, compares(program), backend.by_matrices)}\n{render_table(program)}"


_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * len(ARGUMENTS.split()))


class _VectorKernel(BatchKernel):
    def __init__(self, program: Program, backend: VectorBackend) -> None:
        super().__init__(program)
        self._vector_bits = backend.vector_bits
        self._address = self.address_of("run", render, compares(program), backend.by_matrices)
        self._function = _SIGNATURE(self._address)
        self._tailor = Tailor(program)
        self._thread = threading.local()

    def address_of(self, name: str, render: Callable[..., str], *options: object) -> int:
        with _compiling:
            return _compiled(self._vector_bits, render, *options).get_function_address(name)

    def entry_point(self, program: Program) -> tuple[int, Arguments]:
        fixed = {"ops": program.ops.ctypes.data, "op_count": len(program.ops), "outputs": program.outputs}
        fixed |= {"table": program.table.ctypes.data, "work": self._work_area(program)}
        return self._address, dict.fromkeys(ARGUMENTS.split(), 0) | fixed

    def _work_area(self, program: Program) -> int:
        """The address of this thread's work area, at the start of a cache line."""
        words = work_words(program) + 8
        if len(getattr(self._thread, "work", ())) < words:
            self._thread.work = np.zeros(words, np.uint64)
            self._thread.address = -(-self._thread.work.ctypes.data // 64) * 64
        return self._thread.address

    def _call(self, inputs: Inputs, blocks: int, items: int, span: range, rows: int, out: np.ndarray) -> None:
        program = self._tailor.program_for(inputs.data, items)
        fixed = (program.ops.ctypes.data, len(program.ops), program.outputs, program.table.ctypes.data)
        job = (inputs.data.ctypes.data, inputs.key, blocks, items, span.start, span.stop, rows)
        self._function(*fixed, *job, out.ctypes.data, self._work_area(program), 0, 0)

    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        items = len(block_range(start, stop))
        out = np.zeros((items if by_block else 1, self.program.outputs), np.int64)
        self._call(inputs, 0, items, range(start, stop), len(out), out)
        return out

    def words(self, inputs: Inputs, blocks: np.ndarray) -> np.ndarray:
        blocks = np.ascontiguousarray(blocks, np.uint64)
        out = np.empty((self.program.outputs, len(blocks) * BLOCK_WORDS), np.uint64)
        self._call(inputs, blocks.ctypes.data, len(blocks), range(0), 0, out)
        return out

    def run_cycles(self, inputs: Inputs, start: int, stop: int, memory: np.ndarray, out: np.ndarray) -> None:
        """Runs the program once for each row of `out`, in order, and adds that cycle's counts to the row."""
        items, cycles = len(block_range(start, stop)), np.arange(len(out), dtype=np.uint64)
        program = self._tailor.program_for(inputs.data, items * len(out))
        address, arguments = self.entry_point(program)
        own: Arguments = {
            "data": inputs.data.ctypes.data,
            "key": cycles * CYCLE_KEY_STEP + inputs.key,
            "items": items,
            "start": start,
            "stop": stop,
            "rows": 1,
            "out": cycles * out.strides[0] + out.ctypes.data,
            "memory": memory.ctypes.data,
            "memory_blocks": program.memory,
        }
        self._call_each(address, {**arguments, **own}, len(out))


class _ClockedVectorKernel(ClockedKernel):
    def __init__(self, kernel: _VectorKernel) -> None:
        self._kernel = kernel

    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: np.ndarray) -> np.ndarray:
        out = np.zeros((cycles, self._kernel.program.outputs), np.int64)
        self._kernel.run_cycles(inputs, start, stop, memory, out)
        return out
