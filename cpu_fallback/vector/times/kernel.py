"""The `cpu` back end for failure times: compiles render.py's code once, and calls it without the GIL."""

import ctypes
import threading
from functools import cache
from typing import Any

import numpy as np

from stochastic.program.ops import Inputs
from stochastic.program.times import Precision, TimeKernel, TimeOp, TimeProgram, histogram_bins

from ..backend import VectorBackend, _compiling, machine_code
from .render import ARGUMENTS, SPAN, count_shift, render, work_bytes

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * len(ARGUMENTS.split()))
_INSTRUCTIONS_PER_CALL = 2**31  # about 20 ms


@cache
def _code(vector_bits: int, precision: Precision) -> Any:
    return machine_code(render(vector_bits, precision), vector_bits)


class Kernel(TimeKernel):
    def __init__(self, backend: VectorBackend, program: TimeProgram) -> None:
        super().__init__(program)
        with _compiling:
            self._function = _SIGNATURE(_code(backend.vector_bits, program.precision).get_function_address("run"))
        records = program.ops[program.ops[:, 0] == TimeOp.RECORD].tolist()
        self._histograms = [(first, histogram_bins(shift), count_shift(shift)) for _, first, _, _, shift, _ in records]
        most = _INSTRUCTIONS_PER_CALL // program.instructions
        most = min([most, *(2 ** (63 - split) for _, _, split in self._histograms)])  # no bin's word may overflow
        self.step = SPAN * max(most // SPAN, 1)
        self._thread = threading.local()

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        out = self._run(inputs, start, stop, np.zeros(self.program.outputs, np.uint64))
        for first, bins, split in self._histograms:
            used = first + np.flatnonzero(out[first : first + bins] != 0)
            out[used + bins], out[used] = out[used] % 2**split, out[used] >> split
        return out.view(np.int64)

    def values(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        out = np.empty((self.program.outputs, stop - start), self.program.precision.real)
        return self._run(inputs, start, stop, out)

    def _run(self, inputs: Inputs, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        program, own = self.program, self._thread
        if not hasattr(own, "address"):
            own.work = np.zeros(work_bytes(program) + 64, np.uint8)
            own.address = -(-own.work.ctypes.data // 64) * 64  # a cache line's start
        tables = (program.ops.ctypes.data, len(program.ops), program.quorums.ctypes.data, inputs.data.ctypes.data)
        self._function(*tables, inputs.key, start, stop, out.ctypes.data, stop - start, own.address)
        return out
