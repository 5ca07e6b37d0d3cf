"""Launches the kernel that render.py writes: the counts or the words of one stream of a program."""

from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.program.backend import block_range
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Inputs, Program

from .batch.kernel import CudaBatchKernel
from .device import CudaDevice
from .launch import DeviceFunction
from .recipes import are_plain, lfsr_sums, recipes
from .render import KERNEL, STRIPES, arranged, render, runs_from_table

_BLOCKS_ALIKE = 2**26  # so many blocks in a row share the high half of their cells' numbers, and so their recipes
# A thread takes up to this many blocks in turn, as long as each multiprocessor still gets twice the 16 that it holds.
_MOST_TURNS = 8
_BLOCKS_PER_MULTIPROCESSOR = 32


class _Uploaded(NamedTuple):
    """Inputs on the device. The host's array is kept, so that no other array can take its address."""

    host: np.ndarray
    identity: tuple[int, ...]
    arguments: dict[str, Any]


class CudaKernel(CudaBatchKernel):
    def __init__(self, backend: CudaDevice, program: Program) -> None:
        super().__init__(backend, program)
        self._backend, self._cupy = backend, backend.arrays
        self._table = self._cupy.asarray(program.table)
        self._uploaded = _Uploaded(program.table, (), {})

    @cached_property
    def _function(self) -> DeviceFunction:
        return self._backend.function(render(self.program), KERNEL)

    @cached_property
    def _arranged(self) -> Program:
        return arranged(self.program)

    @cached_property
    def _ops(self) -> Any:
        return self._cupy.asarray(self._arranged.ops)

    @cached_property
    def _lfsr_sums(self) -> Any:
        return self._cupy.asarray(lfsr_sums(self.program))

    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        blocks = block_range(start, stop)
        rows = len(blocks) if by_block else STRIPES
        whole = range(0) if by_block else range(-(-start // BLOCK) - blocks.start, stop // BLOCK - blocks.start)
        wanted = {"start": start, "stop": stop, "rows": rows, "first_whole": whole.start, "whole_items": len(whole)}
        borders = range(-blocks.start % _BLOCKS_ALIKE, len(blocks), _BLOCKS_ALIKE)
        with self._backend.active():
            out = self._cupy.zeros((rows, self.program.outputs), np.uint64)
            for first, end in pairwise([0, *borders, len(blocks)]):
                self._launch(inputs, blocks, range(first, end), out=out, blocks=self._table, **wanted)
            return self._cupy.asnumpy(out).view(np.int64)

    def words(self, inputs: Inputs, blocks: np.ndarray) -> Any:
        wanted = dict.fromkeys(["start", "stop", "rows", "first_whole", "whole_items"], 0)
        borders = np.flatnonzero(np.diff(blocks // _BLOCKS_ALIKE)) + 1
        with self._backend.active():
            out = self._cupy.empty((self.program.outputs, len(blocks) * BLOCK_WORDS), np.uint64)
            listed = self._cupy.asarray(blocks.astype(np.uint64))
            for first, end in pairwise([0, *borders.tolist(), len(blocks)]):
                self._launch(inputs, blocks, range(first, end), out=out, blocks=listed, **wanted)
            return out

    def _launch(self, inputs: Inputs, numbers: range | np.ndarray, items: range, **wanted: Any) -> None:
        """Runs some of the blocks with these numbers: those whose places in the list are `items`."""
        if not items:
            return
        program = self.program
        turns = max(1, min(_MOST_TURNS, len(items) // (_BLOCKS_PER_MULTIPROCESSOR * self._backend.multiprocessors)))
        items_at_once = -(-len(items) // turns)
        slots = program.slots if runs_from_table(program) else 0
        self._function(
            items_at_once * 64,
            **self._on_device(inputs, int(numbers[items.start]) // _BLOCKS_ALIKE),
            **wanted,
            table=self._table,
            sums=self._lfsr_sums,
            ops=self._ops,
            op_count=len(program.ops),
            scratch=self._cupy.empty(max(1, slots * items_at_once * BLOCK_WORDS), np.uint64),
            all_items=len(numbers),
            first_item=items.start,
            end_item=items.stop,
            items=items_at_once,
            outputs=program.outputs,
        )

    def _on_device(self, inputs: Inputs, cell_high: int) -> dict[str, Any]:
        """The kernel's arguments that follow from the inputs. A long run uploads them once."""
        uploaded, identity = self._uploaded, (inputs.data.ctypes.data, len(inputs.data), inputs.key, cell_high)
        if uploaded.identity != identity:
            is_same_data = uploaded.identity[:2] == identity[:2]
            arguments = {
                "data": uploaded.arguments["data"] if is_same_data else self._cupy.asarray(inputs.data),
                "recipe_words": self._cupy.asarray(recipes(self._arranged, inputs, cell_high)),
                "key": inputs.key,
                "are_plain": int(are_plain(self.program, inputs)),
            }
            uploaded = self._uploaded = _Uploaded(inputs.data, identity, arguments)
        return uploaded.arguments
