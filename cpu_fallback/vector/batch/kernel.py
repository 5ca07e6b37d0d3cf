"""Counts many short streams, the *rows* of a batch, without a Python call for each.

Each method lays out the rows' arguments as a table, and rows.py runs the compiled code once for each row. A curve,
which is a row at many sets of thresholds, is counted by curves.py or by search.py, whichever is likely to be quicker.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from stochastic.core.program.batch import NO_LIST, Batch, Curves
from stochastic.core.program.draws import bernoulli
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Op, Program

from ..ir import Function
from ..jit import WorkArea, addresses, compiled
from ..rows import Arguments, find_ones, run_rows
from ..single.kernel import SingleKernel, draws_program, program_arguments

# A row of this many blocks gets a call of its own. On Zen 5 the voter takes 1 ms for them, and the call 0.02 ms.
_LONG_ROW = 1024
_MOST_MASK_BLOCKS = 2**12  # This many blocks of masks are stored at once, which takes 4 MiB.
_curves_work = WorkArea()


class BatchKernel(SingleKernel):
    def tally_batch(self, batch: Batch, by_block: bool) -> np.ndarray:
        if len(batch) == 1 or batch.blocks >= _LONG_ROW:
            return super().tally_batch(batch, by_block)
        parts = batch.blocks if by_block else 1
        counts = np.zeros((len(batch), parts, self.program.outputs), np.int64)
        items = (batch.stops + BLOCK - 1) // BLOCK - batch.starts // BLOCK
        self._run_rows(self.program, batch, items=items, rows=max(1, parts), out=counts)
        return counts

    def find_ones(self, batch: Batch, rows: np.ndarray, outputs: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        words = self._words(self.program, batch)
        blocks, positions = rows * self.program.outputs + outputs, ranks.astype(np.int64)
        compiled(self.vector_bits, find_ones, "words blocks ranks count")(words, blocks, positions, len(blocks))
        return positions

    def count_curves(self, batch: Batch, curves: Curves) -> np.ndarray:
        from . import curves as every_point  # These are imported only here, so that a single run starts sooner.
        from . import search

        program, curves = self.program, curves.compact()
        counts = np.zeros((len(batch), curves.points, program.outputs), np.int64)
        thinned, order = _thinned_draws(batch, curves), curves.rising_order()
        if order is not None and search.is_quicker(program, curves.limits, curves.lists, len(thinned)):
            count, most_points = search.count, search.MOST_POINTS
        else:
            count, most_points, order = every_point.count, every_point.most_points(program), np.arange(curves.points)
        most_blocks = _MOST_MASK_BLOCKS // len(thinned) if len(thinned) else len(batch) * batch.blocks
        for rows, part in batch.split(max(1, most_blocks)):
            lists = curves.lists[rows]
            masks = np.zeros(lists.shape, np.int64)  # This has the address of each thinned draw's words.
            if len(thinned):
                words = self._words(draws_program(thinned), part)
                masks[:, thinned] = addresses(words)[:, None] + words.strides[1] * np.arange(len(thinned))
            launch = partial(self._launch_curves, part)
            for points in curves.even_parts(most_points):
                counts[rows, order[points]] += count(launch, program, curves.limits[:, order[points]], lists, masks)
        return counts

    def _launch_curves(
        self,
        batch: Batch,
        write: Callable[[Function, Op], None],
        names: str,
        method: Op,
        program: Program,
        work_words: int,
        own: Arguments,
    ) -> None:
        arguments = {**program_arguments(program, _curves_work.address(work_words)), **_stream_arguments(batch), **own}
        run_rows(compiled(self.vector_bits, write, names, method), arguments, len(batch))

    def _words(self, program: Program, batch: Batch) -> np.ndarray:
        """Gives the words of `batch.blocks` blocks from each row's start on, by row, output and word."""
        words = np.empty((len(batch), program.outputs, batch.blocks * BLOCK_WORDS), np.uint64)
        self._run_rows(program, batch, items=batch.blocks, rows=0, out=words)
        return words

    def _run_rows(self, program: Program, batch: Batch, items: int | np.ndarray, rows: int, out: np.ndarray) -> None:
        own = {"items": items, "rows": rows, "out": addresses(out)}
        self.run_each(program, {**_stream_arguments(batch), **own}, len(batch))


def _stream_arguments(batch: Batch) -> dict[str, int | np.ndarray]:
    data = batch.data.ctypes.data + 8 * batch.offsets
    return {"data": data, "key": batch.keys, "start": batch.starts, "stop": batch.stops}


def _thinned_draws(batch: Batch, curves: Curves) -> np.ndarray:
    """Gives the numbers of the Bernoulli draws that aren't all ones. They are the same in all rows of a curve.

    Such a draw is the *mask* of a rare source, which is compared with its thresholds only where the mask is 1.
    """
    data, draws = batch.row(0)[0].data, np.flatnonzero(curves.lists[0] == NO_LIST)
    records = data[2 * draws + 1].astype(np.int64)
    return draws[data[records + bernoulli.Field.METHOD] != bernoulli.Method.NONE]
