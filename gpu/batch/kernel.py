"""The batch methods of the `gpu` kernel. Each uploads a table of its rows, and launches once for all of them."""

from functools import cached_property
from typing import Any

import numpy as np

from stochastic.core.program.backend import Kernel
from stochastic.core.program.batch import LONG_ROW, Batch, Curves, without_comparisons
from stochastic.core.program.ops import BLOCK_WORDS, Op, Program

from ..device import CudaDevice, LastUpload
from ..render import runs_from_table
from .render import KERNEL, batch_library, render_rows, storing

_STRIPES = 64  # counts are spread over about this many addresses, so that warps seldom wait for one another
_FEWEST_ITEMS = 256  # in a launch, to keep a device busy
_FEWEST_POINTS, _MOST_POINTS = 8, 64  # in a launch; with fewer, storing them costs more than drawing again


class CudaBatchKernel(Kernel):
    """Each of its device functions is compiled on first use."""

    def __init__(self, backend: CudaDevice, program: Program) -> None:
        super().__init__(program)
        self._counting = _RowsFunction(backend, program)
        self._device = backend

    def tally_batch(self, batch: Batch, by_block: bool) -> np.ndarray:
        if batch.blocks >= LONG_ROW and not by_block:
            return super().tally_batch(batch, by_block)
        if by_block:
            return self._counting.count(batch, batch.blocks)[:, :, 0]
        return self._counting.count(batch, _parts(batch)).sum(axis=1)

    def count_curves(self, batch: Batch, curves: Curves) -> np.ndarray:
        function, draws = self._comparing
        room = self._device.memory_words // BLOCK_WORDS  # blocks, for the comparisons
        most_points = min(_MOST_POINTS, room // (_FEWEST_ITEMS * len(draws)))
        if most_points < _FEWEST_POINTS:
            return super().count_curves(batch, curves)
        curves = curves.compact()
        comparisons = np.empty((len(batch), len(draws), 3), np.int32)
        comparisons[..., :2], comparisons[..., 2] = draws, curves.lists[:, draws[:, 0]]
        counts = np.zeros((len(batch), curves.points, self.program.outputs), np.int64)
        for points in curves.even_parts(most_points):
            limits = curves.limits[:, points]
            for rows, part in batch.split(room // (limits.shape[1] * len(draws))):
                counts[rows, points] += function.count(part, _parts(part), limits, comparisons[rows]).sum(axis=1)
        return counts

    def find_ones(self, batch: Batch, rows: np.ndarray, outputs: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        device, blocks = self._device, (rows * self.program.outputs + outputs).astype(np.uint32)
        with device.active():
            found = device.upload(ranks.astype(np.uint32))
            find = device.function(batch_library(), "find_ones")
            find(len(blocks), words=self._storing.words(batch), blocks=blocks, ranks=found, count=len(blocks))
        return device.to_host(found).astype(np.int64)

    @cached_property
    def _storing(self) -> "_RowsFunction":
        return _RowsFunction(self._device, storing(self.program))

    @cached_property
    def _comparing(self) -> tuple["_RowsFunction", np.ndarray]:
        program, method, draws = without_comparisons(self.program)
        return _RowsFunction(self._device, program, method), draws


def _parts(batch: Batch) -> int:
    return max(1, min(batch.blocks, _STRIPES // len(batch)))


class _RowsFunction:
    """The kernel `run_rows` for one program."""

    def __init__(self, backend: CudaDevice, program: Program, method: Op | None = None) -> None:
        self._backend, self._program, self._method = backend, program, method
        self._uploaded = LastUpload(backend)

    def count(
        self, batch: Batch, parts: int, limits: np.ndarray | None = None, comparisons: np.ndarray | None = None
    ) -> np.ndarray:
        """The ones as a host array: rows by parts by points by outputs."""
        return self._backend.to_host(self._launch(batch, parts, limits, comparisons)[0]).view(np.int64)

    def words(self, batch: Batch) -> Any:
        """What the program stores, on the device: items by outputs by words."""
        return self._launch(batch, 1, None, None)[1]

    @cached_property
    def _source(self) -> str:
        return render_rows(self._program, self._method)

    @cached_property
    def _constants(self) -> dict[str, Any]:
        upload = self._backend.upload
        return {"ops": upload(self._program.ops), "table": upload(self._program.table)}

    def _launch(
        self, batch: Batch, parts: int, limits: np.ndarray | None, comparisons: np.ndarray | None
    ) -> tuple[Any, Any]:
        """The counts and the memory, on the device."""
        program, cupy, items = self._program, self._backend.arrays, len(batch) * batch.blocks
        points = 1 if limits is None else limits.shape[1]
        slots = program.slots if runs_from_table(program) else 0
        columns = (batch.keys, batch.offsets, batch.starts, batch.stops)
        with self._backend.active():
            data = self._uploaded(batch.data)
            out = cupy.zeros((len(batch), parts, points, program.outputs), np.uint64)
            memory = cupy.empty(max(1, items * points * program.memory * BLOCK_WORDS), np.uint64)
            self._backend.function(self._source, KERNEL)(
                items * 64,
                **self._constants,
                all_data=data,
                rows=np.stack(columns, axis=1, dtype=np.uint64, casting="unsafe"),
                # A kernel without curves reads neither of these two, so any array of the right type will do.
                limits=data if limits is None else limits,
                comparisons=self._constants["ops"] if comparisons is None else comparisons,
                scratch=cupy.empty(max(1, slots * items * BLOCK_WORDS), np.uint64),
                memory=memory,
                out=out,
                items=items,
                row_blocks=batch.blocks,
                parts=parts,
                points=points,
                memory_blocks=program.memory,
                outputs=program.outputs,
                op_count=len(program.ops),
            )
        return out, memory
