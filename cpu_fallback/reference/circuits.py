"""The plain NumPy definition of tables of gates and of loops."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from stochastic.core.program.circuits import CircuitKernels, Code, GateTable, Loop, LoopKernel
from stochastic.core.program.ops import FORMS

_MOST_VALUE_WORDS = 2**22  # of all a table's values at one time

Run = tuple[int, slice, np.ndarray]  # operations of one code and level, with their a, b and c


class NumpyCircuits(CircuitKernels):
    window_words = 2**20

    def gates(self, table: GateTable, all_words: float) -> Callable[[np.ndarray], None]:
        runs, words = _runs(table), max(1, _MOST_VALUE_WORDS // len(table.ops))

        def run(rows: np.ndarray) -> None:
            rows = rows.reshape(len(rows), -1)
            for first in range(0, rows.shape[1], words):
                _evaluate(runs, rows[:, first : first + words], rows[:0])

        return run

    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        runs = _runs(loop.table)
        return lambda group: partial(_loop, runs, loop.lane_rows(group), len(loop.inputs))


def _runs(table: GateTable) -> list[Run]:
    ops = table.ops.astype(np.intp)
    cuts = np.unique(np.concatenate([[0], table.ends, np.flatnonzero(np.diff(ops[:, 0])) + 1])).tolist()
    return [(int(ops[start, 0]), slice(start, stop), ops[start:stop, 1:].T) for start, stop in pairwise(cuts)]


def _evaluate(runs: list[Run], rows: np.ndarray, memory: np.ndarray) -> None:
    values = np.zeros((runs[-1][1].stop, rows.shape[1]), np.uint64)
    for code, own, (a, b, c) in runs:
        if code >= Code.GATE:
            values[own] = FORMS[code - Code.GATE](values[a], values[b], values[c])
        elif code in (Code.LOAD, Code.RECALL):
            values[own] = (rows if code == Code.LOAD else memory)[a]
        elif code in (Code.STORE, Code.KEEP):
            (rows if code == Code.STORE else memory)[b] = values[a] ^ -c.astype(np.uint64)[:, None]
        elif code == Code.SHIFT:
            places = c.astype(np.uint64)[:, None]
            values[own] = values[a] << places | values[b] >> (64 - places)


def transposed_bits(words: np.ndarray, count: int) -> np.ndarray:
    """Turns the last two axes, rows of bits, into the first `count` columns of bits."""
    bits = np.unpackbits(np.ascontiguousarray(words).view(np.uint8), axis=-1, count=count, bitorder="little")
    turned = np.zeros((*bits.shape[:-2], count, -(-bits.shape[-2] // 64) * 64), np.uint8)
    turned[..., : bits.shape[-2]] = bits.swapaxes(-1, -2)
    return np.packbits(turned, axis=-1, bitorder="little").view(np.uint64)


def _loop(
    runs: list[Run], lane_rows: np.ndarray, first_output: int, rows: np.ndarray, memory: np.ndarray, steps: int
) -> None:
    rows, (inputs, outputs) = rows.reshape(-1, rows.shape[-1]), np.split(lane_rows, [first_output])
    for word in range(-(-steps // 64)):
        by_step = np.zeros((len(inputs) + len(outputs), 64, memory.shape[1]), np.uint64)
        by_step[: len(inputs)] = transposed_bits(rows[inputs, word, None], 64)
        for step in range(min(64, steps - 64 * word)):
            _evaluate(runs, by_step[:, step], memory)
        rows[outputs, word] = transposed_bits(by_step[len(inputs) :], outputs.shape[1])[..., 0]
