"""Runs a program of failure times on the `cpu` back end.

The code is that of render.py. It is compiled once, takes the program as a table, and runs without the GIL.
"""

import numpy as np

from stochastic.core.program.ops import Inputs
from stochastic.core.program.times import TimeKernel, TimeOp, TimeProgram, histogram_bins

from ..jit import WorkArea, compiled
from .render import ARGUMENTS, SPAN, count_shift, work_words, write

_INSTRUCTIONS_PER_CALL = 2**31  # One call takes about 20 ms.


class VectorTimes(TimeKernel):
    def __init__(self, program: TimeProgram, vector_bits: int) -> None:
        super().__init__(program)
        self._code = compiled(vector_bits, write, ARGUMENTS, vector_bits, program.precision)
        records = program.ops[program.ops[:, 0] == TimeOp.RECORD].tolist()
        self._histograms = [(first, histogram_bins(shift), count_shift(shift)) for _, first, _, _, shift, _ in records]
        most = _INSTRUCTIONS_PER_CALL // program.instructions
        most = min([most, *(2 ** (63 - split) for _, _, split in self._histograms)])  # No bin's word may overflow.
        self.step = SPAN * max(most // SPAN, 1)
        self._work = WorkArea()

    def count(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        """Counts, and then splits each bin of a histogram into its count and its sum, which share one word."""
        out = self._run(inputs, start, stop, np.zeros(self.program.outputs, np.uint64))
        for first, bins, split in self._histograms:
            used = first + np.flatnonzero(out[first : first + bins] != 0)
            out[used + bins], out[used] = out[used] % 2**split, out[used] >> split
        return out.view(np.int64)

    def values(self, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        out = np.empty((self.program.outputs, stop - start), self.program.precision.real)
        return self._run(inputs, start, stop, out)

    def _run(self, inputs: Inputs, start: int, stop: int, out: np.ndarray) -> np.ndarray:
        program = self.program
        tables = (program.ops, len(program.ops), program.quorums, inputs.data)
        self._code(*tables, inputs.key, start, stop, out, stop - start, self._work.address(work_words(program)))
        return out
