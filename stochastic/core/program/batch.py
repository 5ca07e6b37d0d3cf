"""Many streams in one call of a kernel.

A *row* is what a single call takes: a key, the draws' data and a range of positions. A `Batch` lists rows as
arrays, so that replicates and points cost the host array operations and no Python call each. `Curves` gives
each row many sets of thresholds, so that a kernel can draw a source's digits once and compare them with all.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from stochastic.core.program.ops import BLOCK, Inputs, Op, Program

COMPARISONS = (Op.UNIFORM, Op.SOBOL, Op.LFSR)
NO_LIST = -1
# A row of this many blocks fills a GPU by itself. It goes to the kernel for single streams, which is tuned further.
LONG_ROW = 4096


@dataclass(frozen=True, eq=False)
class Batch:
    """Row i is `Inputs(keys[i], data[offsets[i]:])` at the positions from `starts[i]` to `stops[i] - 1`."""

    keys: np.ndarray  # uint64
    offsets: np.ndarray  # int64; rows may share their data
    starts: np.ndarray  # int64
    stops: np.ndarray  # int64; a row that stops where it starts is empty
    data: np.ndarray  # uint64, contiguous
    check: Callable[[], None] = lambda: None  # as for `Inputs`

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def blocks(self) -> int:
        """The most blocks that one row touches."""
        return int(((self.stops + BLOCK - 1) // BLOCK - self.starts // BLOCK).max())

    def row(self, index: int) -> tuple[Inputs, int, int]:
        """One row's inputs, start and stop."""
        inputs = Inputs(int(self.keys[index]), self.data[self.offsets[index] :], self.check)
        return inputs, int(self.starts[index]), int(self.stops[index])

    def take(self, rows: slice | np.ndarray) -> "Batch":
        """The batch of some rows."""
        return replace(
            self, keys=self.keys[rows], offsets=self.offsets[rows], starts=self.starts[rows], stops=self.stops[rows]
        )

    def within(self, start: int, stop: int) -> "Batch":
        """The same rows, cut to the positions from `start` to `stop - 1`."""
        starts = np.maximum(self.starts, start)
        return replace(self, starts=starts, stops=np.maximum(starts, np.minimum(self.stops, stop)))

    def split(self, most_blocks: int) -> Iterator[tuple[slice, "Batch"]]:
        """Cuts the batch into parts of at most this many blocks in all. Each comes with the rows that it has."""
        if self.blocks <= most_blocks:
            step = most_blocks // max(1, self.blocks)
            for first in range(0, len(self), step):
                self.check()
                yield slice(first, first + step), self.take(slice(first, first + step))
            return
        for index in range(len(self)):
            row, step = self.take(slice(index, index + 1)), most_blocks * BLOCK
            for start in range(int(row.starts[0]) // BLOCK * BLOCK, int(row.stops[0]), step):
                self.check()
                yield slice(index, index + 1), row.within(start, start + step)


@dataclass(frozen=True, eq=False)
class Curves:
    """The thresholds of a batch's comparing draws at several points.

    At point t, the first two words of the record of draw d in row i are `limits[lists[i, d], t]`: the threshold,
    and whether every value is below it. Draws with equal probabilities share a list.
    """

    limits: np.ndarray  # uint64, contiguous: lists by points by 2
    lists: np.ndarray  # int64: rows by draws; NO_LIST for a draw that compares nothing
    monotone: bool = False  # whether no output can turn 0 when a threshold rises

    @property
    def points(self) -> int:
        return self.limits.shape[1]

    def even_parts(self, most: int) -> list[slice]:
        """Cuts the points into the fewest parts of at most this many, all of about the same size."""
        size = math.ceil(self.points / math.ceil(self.points / most))
        return [slice(first, first + size) for first in range(0, self.points, size)]

    def rising_order(self) -> np.ndarray | None:
        """An order of the points along which each output of each position can only turn to 1, if one is known."""
        if not self.monotone:
            return None
        thresholds, certain = self.limits[..., 0], self.limits[..., 1]
        order = np.lexsort(np.concatenate([thresholds, certain]))
        thresholds, certain = thresholds[:, order], certain[:, order]
        rises = (certain[:, 1:] == 1) | ((certain[:, :-1] == 0) & (thresholds[:, 1:] >= thresholds[:, :-1]))
        return order if rises.all() else None

    def compact(self) -> "Curves":
        """The same thresholds, without the lists that no row uses."""
        used, lists = np.unique(np.maximum(self.lists, 0), return_inverse=True)
        lists = np.where(self.lists == NO_LIST, NO_LIST, lists.reshape(self.lists.shape))
        return replace(self, limits=self.limits[used], lists=lists)

    def take(self, rows: slice) -> "Curves":
        """The thresholds for `batch.take(rows)`."""
        return replace(self, lists=self.lists[rows])

    def inputs_at(self, batch: Batch, row: int, point: int) -> Inputs:
        """The ordinary inputs that one row has at one point."""
        inputs = batch.row(row)[0]
        data = inputs.data.copy()
        draws = np.flatnonzero(self.lists[row] != NO_LIST)
        records = data[2 * draws + 1].astype(np.int64)
        data[records], data[records + 1] = self.limits[self.lists[row, draws], point].T
        return replace(inputs, data=data)


@lru_cache(maxsize=8)
def without_comparisons(program: Program) -> tuple[Program, Op, np.ndarray]:
    """The program that loads its comparisons from memory; their kind; and each one's draw and mask's draw, or -1."""
    rows: list[list[int]] = []
    comparisons: list[tuple[int, int]] = []
    drawn_into: dict[int, int] = {}  # the Bernoulli draw that each slot took last; here all of them are masks
    for code, target, a, b, c in program.ops.tolist():
        if code == Op.BERNOULLI:
            drawn_into[target] = b
        elif code in COMPARISONS:
            method = Op(code)
            rows.append([Op.LOAD, target, 0, len(comparisons), 0])
            comparisons.append((b, drawn_into[a] if code == Op.UNIFORM else -1))
        else:
            rows.append([code, target, a, b, c])
    return replace(program, ops=np.array(rows, np.int32), memory=len(comparisons)), method, np.array(comparisons)
