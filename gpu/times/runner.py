"""The `gpu` back end for failure times: launches render.py's kernel."""

from typing import Any

import numpy as np

from stochastic.core.program.ops import Inputs
from stochastic.core.program.times import STRIP, TimeKernel, TimeProgram, whole_strips

from ..device import CudaDevice, LastUpload
from .render import KERNEL, render, runs_from_table

_INSTRUCTIONS_PER_MULTIPROCESSOR = 2**31  # in one launch: about 20 ms, by calculation
_MOST_POSITIONS = 2**31
_MOST_COPIES = 64
_COPIED_OUTPUTS = 2**18  # all copies together, so that a histogram has few


class Kernel(TimeKernel):
    def __init__(self, backend: CudaDevice, program: TimeProgram) -> None:
        super().__init__(program)
        self._backend, self._cupy = backend, backend.arrays
        self._function = backend.function(render(program), KERNEL)
        self._copies = min(max(_COPIED_OUTPUTS // program.outputs, 1), _MOST_COPIES)
        slots = program.slots if runs_from_table(program) else 0
        self._scratch_bytes = slots * np.dtype(program.precision.real).itemsize  # for each position
        with backend.active():
            self._ops, self._quorums = backend.upload(program.ops), backend.upload(program.quorums)
        self._uploaded = LastUpload(backend)

    @property
    def step(self) -> int:  # type: ignore[override]  # it follows the device's room
        in_time = self._backend.multiprocessors * _INSTRUCTIONS_PER_MULTIPROCESSOR // self.program.instructions
        in_memory = self._backend.room // self._scratch_bytes if self._scratch_bytes else _MOST_POSITIONS
        return STRIP * max(min(in_time, in_memory, _MOST_POSITIONS) // STRIP, 1)

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        with self._backend.active():
            counts = self._cupy.zeros((self._copies, self.program.outputs), np.uint64)
            self._launch(inputs, start, stop, counts, self._cupy.empty(1, self.program.precision.real))
        return self._backend.to_host(counts).sum(axis=0).astype(np.int64)

    def values(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        with self._backend.active():
            kept = self._cupy.empty((self.program.outputs, stop - start), self.program.precision.real)
            self._launch(inputs, start, stop, self._cupy.empty(1, np.uint64), kept)
        return self._backend.to_host(kept)

    def _launch(self, inputs: Inputs, start: int, stop: int, counts: Any, kept: Any) -> None:
        positions = len(whole_strips(start, stop))
        self._function(
            positions // 4,
            data=self._uploaded(inputs.data),
            ops=self._ops,
            quorums=self._quorums,
            scratch=self._cupy.empty(max(positions * self._scratch_bytes // 8, 1), np.uint64),
            counts=counts,
            kept=kept,
            key=inputs.key,
            start=start,
            stop=stop,
            cells=positions // 4,
            copies=self._copies,
            outputs=self.program.outputs,
            op_count=len(self.program.ops),
        )
