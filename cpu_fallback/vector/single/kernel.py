"""Runs render.py's code on one stream, or on the cycles of a circuit."""

import numpy as np

from stochastic.program.backend import ClockedKernel, Kernel, block_range
from stochastic.program.ops import BLOCK_WORDS, CYCLE_KEY_STEP, Inputs, Program

from ..batch.rows import Arguments, run_rows
from ..jit import WorkArea, addresses, compiled
from .render import ARGUMENTS, compares, work_words, write
from .tailoring import Tailor


def program_arguments(program: Program, work: int) -> Arguments:
    """The arguments that every kernel takes to run a program from its table."""
    sizes = {"op_count": len(program.ops), "outputs": program.outputs, "slots": program.slots}
    return {"ops": program.ops.ctypes.data, "table": program.table.ctypes.data, "work": work, **sizes}


class SingleKernel(Kernel):
    def __init__(self, program: Program, vector_bits: int, by_matrices: bool) -> None:
        super().__init__(program)
        self.vector_bits, self.tailor, self._work = vector_bits, Tailor(program), WorkArea()
        self._code = compiled(vector_bits, write, ARGUMENTS, vector_bits // 64, compares(program), by_matrices)

    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        items = len(block_range(start, stop))
        out = np.zeros((items if by_block else 1, self.program.outputs), np.int64)
        self._run(inputs, 0, items, range(start, stop), len(out), out)
        return out

    def words(self, inputs: Inputs, blocks: np.ndarray) -> np.ndarray:
        out = np.empty((self.program.outputs, len(blocks) * BLOCK_WORDS), np.uint64)
        self._run(inputs, np.ascontiguousarray(blocks, np.uint64), len(blocks), range(0), 0, out)
        return out

    def _run(
        self, inputs: Inputs, blocks: int | np.ndarray, items: int, span: range, rows: int, out: np.ndarray
    ) -> None:
        program = self.tailor.program_for(inputs.data, items)
        job = (inputs.data, inputs.key, blocks, items, span.start, span.stop, rows, out)
        work = self._work.address(work_words(program))
        self._code(program.ops, len(program.ops), program.outputs, program.table, *job, work, 0, 0)

    def run_each(self, program: Program, arguments: Arguments, rows: int) -> None:
        """Runs a program once for each row of the arguments."""
        run_rows(self._code, {**program_arguments(program, self._work.address(work_words(program))), **arguments}, rows)


class CyclesKernel(ClockedKernel):
    def __init__(self, program: Program, vector_bits: int, by_matrices: bool) -> None:
        self._kernel = SingleKernel(program, vector_bits, by_matrices)

    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: np.ndarray) -> np.ndarray:
        items = len(block_range(start, stop))
        program = self._kernel.tailor.program_for(inputs.data, items * cycles)
        out = np.zeros((cycles, program.outputs), np.int64)
        arguments: Arguments = {
            "data": inputs.data.ctypes.data,
            "key": np.arange(cycles, dtype=np.uint64) * CYCLE_KEY_STEP + inputs.key,
            "items": items,
            "start": start,
            "stop": stop,
            "rows": 1,
            "out": addresses(out),
            "memory": memory.ctypes.data,
            "memory_blocks": program.memory,
        }
        self._kernel.run_each(program, arguments, cycles)
        return out
