"""Launches the kernels for tables of gates. One source serves all circuits."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from stochastic.core.program.circuits import CircuitKernels, Code, GateTable, Loop, LoopKernel
from stochastic.core.program.ops import FORMS
from stochastic.core.program.streams import Plane

from ..device import CudaDevice
from ..library import library
from ..render import Expression

_BLOCK_BITS = 7  # a block has 2^7 threads
_WAITS_PER_LAUNCH = 20_000  # for memory, one after the other; at an estimated microsecond each, they take 20 ms


@cache
def source() -> str:
    cases = (
        f"if (code == {code}) result = {form(*map(Expression, 'abc'))};" for code, form in enumerate(FORMS, Code.GATE)
    )
    defines = "".join(f"#define CODE_{code.name} {code.value}\n" for code in Code)
    return defines + library("circuits/circuits.cuh").replace("FORM_CASES", "\n".join(cases))


class CudaCircuits(CircuitKernels):
    backend: CudaDevice

    @property
    def window_words(self) -> int:  # type: ignore[override]  # it follows the device's room
        return self.backend.most_words // 2

    def gates(self, table: GateTable, all_words: float) -> Callable[[Plane], None]:
        run = self._table(table)
        return lambda rows: run(rows, rows, rows.size // len(rows), 1, 1)

    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        return partial(self._loop, loop, self._table(loop.table))

    def _loop(self, loop: Loop, run: Callable[..., None], copies: int) -> LoopKernel:
        lane_rows = self.backend.upload(loop.lane_rows(copies))
        (wires, lanes), inputs = lane_rows.shape, len(loop.inputs)
        to_steps, to_rows = (self.backend.function(source(), name) for name in ("to_steps", "to_rows"))

        def run_loop(rows: Plane, memory: Plane, steps: int) -> None:
            words, lane_words = rows.shape[-1], memory.shape[1]
            by_step = self.backend.arrays.empty((wires, 64 * words, lane_words), np.uint64)
            bits = {"lane_word_bits": (lane_words - 1).bit_length(), "word_bits": (words - 1).bit_length()}
            sizes = {"by_step": by_step, "rows": rows, "lane_rows": lane_rows, "lanes": lanes, "words": words, **bits}
            to_steps(64 * inputs << sum(bits.values()), wires=inputs, **sizes)
            run(by_step, memory, lane_words, 64 * words, steps)
            to_rows(64 * (wires - inputs) << sum(bits.values()), first_wire=inputs, wires=wires, **sizes)

        return run_loop

    def _table(self, table: GateTable) -> Callable[[Plane, Plane, int, int, int], None]:
        arrays, count, levels = self.backend.arrays, len(table.ops), len(table.ends)
        kernel = self.backend.function(source(), "run_table")
        program = {"ops": self.backend.upload(table.ops), "ends": self.backend.upload(table.ends), "levels": levels}

        def run(rows: Plane, memory: Plane, words: int, all_steps: int, steps: int) -> None:
            # A block's threads go to the operations of a level first, and those that are left over to more words.
            across_bits = min((words - 1).bit_length(), max(0, _BLOCK_BITS - (count // levels).bit_length() + 1))
            blocks = max(1, min(-(-words >> across_bits), self.window_words // (count << across_bits)))
            values = arrays.empty(blocks * count << across_bits, np.uint64)
            span = max(1, _WAITS_PER_LAUNCH // (levels + (count << across_bits >> _BLOCK_BITS)))
            given = {"rows": rows, "memory": memory, "values": values, "words": words, "across_bits": across_bits}
            for word in range(0, words, blocks << across_bits):
                for step in range(0, steps, span):
                    times = {"all_steps": all_steps, "first_step": step, "last_step": min(steps, step + span)}
                    kernel(blocks << _BLOCK_BITS, first_word=word, **times, **given, **program)

        return run
