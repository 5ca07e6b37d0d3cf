"""A clocked program on the GPU: each thread takes one cell of positions through all the cycles of a launch."""

from typing import Any

import numpy as np

from stochastic.core.program.backend import ClockedKernel, block_range
from stochastic.core.program.ops import BLOCK_WORDS, CYCLE_KEY_STEP, Inputs, Program

from .device import CudaDevice, LastUpload
from .library import library
from .render import runs_from_table, straight_line, table_loop

KERNEL = "run_cycles"

_OPENING = f"""
extern "C" __global__ void __launch_bounds__(128, 1)
{KERNEL}(const u64* data, const u64* table, const int* ops, u64* scratch, u64* memory, u64* out,
    u64 key, u64 start, u64 stop, u32 items, u32 cycles, u32 memory_blocks, u32 outputs, u32 op_count) {{
    Launch launch;
    const u32 item = launch.thread() / 64, word = launch.thread() % 64;
    if (item >= items) return;
    const u64 block = start / BLOCK + item, cell = block * 64 + word, first = block * BLOCK + word * 64;
    launch.memory = memory + (u64)item * memory_blocks * BLOCK_WORDS + word;
    launch.counted = {{bits_within(start, stop, first), bits_within(start, stop, first + BLOCK / 2)}};
#pragma unroll 1
    for (u32 cycle = 0; cycle < cycles; cycle++, key += {CYCLE_KEY_STEP}ull) {{
        launch.counts = out + (u64)cycle * outputs;"""


def render_clocked(program: Program) -> str:
    """The whole source. It holds no name, probability, seed or number of cycles."""
    body = table_loop(clocked=True) if runs_from_table(program) else straight_line(program)
    return "\n        ".join([library("draws.cuh", "cycles.cuh") + _OPENING, *body]) + "\n    }\n}\n"


class CudaClockedKernel(ClockedKernel):
    def __init__(self, backend: CudaDevice, program: Program) -> None:
        self._backend, self._program = backend, program
        self._kernel = backend.function(render_clocked(program), KERNEL)
        with backend.active():
            self._ops, self._table = backend.upload(program.ops), backend.upload(program.table)
        self._uploaded = LastUpload(backend)

    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: Any) -> np.ndarray:
        program, cupy, items = self._program, self._backend.arrays, len(block_range(start, stop))
        slots = program.slots if runs_from_table(program) else 0
        with self._backend.active():
            out = cupy.zeros((cycles, program.outputs), np.uint64)
            self._kernel(
                items * 64,
                data=self._uploaded(inputs.data),
                table=self._table,
                ops=self._ops,
                scratch=cupy.empty(max(1, slots * items * BLOCK_WORDS), np.uint64),
                memory=memory,
                out=out,
                key=inputs.key,
                start=start,
                stop=stop,
                items=items,
                cycles=cycles,
                memory_blocks=program.memory,
                outputs=program.outputs,
                op_count=len(program.ops),
            )
            return cupy.asnumpy(out).view(np.int64)
