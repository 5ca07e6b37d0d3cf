"""Picks the kernel that should be quickest for each step of a circuit, and calculates how long the steps will take."""

from collections.abc import Callable

import numpy as np

from stochastic.core.program.circuits import STRIDE, CircuitKernels, CircuitWork, GateTable, Loop, LoopKernel
from stochastic.core.program.products import ProductKernel, Products
from stochastic.core.program.streams import Plane

from ..device import CudaDevice
from ..library import library
from ..streams.kernels import COMPARED_DIGITS, quad_effort
from ..timing import LAUNCH_SECONDS, Effort
from .gates import Gates
from .large_loop import WIDTHS, LargeLoop
from .products import TiledProducts
from .small_loop import SmallLoop

_WINDOWS_IN_GROUP = 8  # The shortest window of a group of copies may be so many times the usual size: 4 GiB at first.
_WORTH_A_COMPILE = 2**27  # operations times words; the table kernel takes some milliseconds for so many
_MOST_BLOCK_WORDS = 2**28  # of a large loop's state, whose bytes are numbered in 31 bits
_COUNTED_QUADS = 16  # by one thread
_USUAL_DIGITS = 8  # of a source whose numbers are read as they are


def gates_for(table: GateTable, all_words: float) -> Gates:
    """Gives the kernel for a table that will run on so many words of each row."""
    is_short = all_words * len(table.ops) < _WORTH_A_COMPILE
    return table.memo.made(("on a GPU", is_short), lambda: Gates(table, is_short))


def quickest(loop: Loop, copies: int) -> SmallLoop | LargeLoop:
    """Gives the kernel with the least calculated time. It is the same on every card."""
    lanes = loop.lanes * copies

    def chosen() -> SmallLoop | LargeLoop:
        small = SmallLoop.of(loop)
        widest = max(1, min(2 * lanes // 32, _MOST_BLOCK_WORDS // len(loop.table.ops)))
        large = [LargeLoop(loop, across) for across in WIDTHS if across <= widest]
        choices: list[SmallLoop | LargeLoop] = [small, *large] if small else [*large]
        return min(choices, key=lambda kernel: sum(effort.seconds() for effort in kernel.efforts(lanes)))

    return loop.memo.made(("on a GPU", lanes), chosen)


class CudaCircuits(CircuitKernels):
    backend: CudaDevice

    # Both sizes follow the device's room, which is halved when memory is short.
    @property
    def window_words(self) -> int:  # type: ignore[override]
        return self.backend.memory_words

    @property
    def most_group_words(self) -> int:  # type: ignore[override]
        return _WINDOWS_IN_GROUP * self.window_words

    def gates(self, table: GateTable, all_words: float) -> Callable[[Plane], None]:
        return gates_for(table, all_words).on(self.backend)

    def loop(self, loop: Loop, copies: int, length: int) -> Callable[[int], LoopKernel]:
        return quickest(loop, copies).on(self.backend)

    def products(self, step: Products) -> ProductKernel:
        return step.memo.made("on a GPU", lambda: TiledProducts(step)).on(self.backend)

    def with_ones(self, total: Plane | None, rows: Plane, positions: range) -> Plane:
        """The total stays on the device, so the host needn't wait for a window before it launches the next."""
        if total is None:
            total = self.backend.arrays.zeros(rows.shape[:-1], np.int64)
        shares = -(-len(positions) // (STRIDE * _COUNTED_QUADS))
        sizes = {"row_count": total.size, "words": rows.shape[-1], "shares": shares}
        kernel = self.backend.function(library("circuits/ones.cuh"), "add_ones")
        ends = {"start": positions.start, "stop": positions.stop}
        kernel(total.size * shares, totals=total.view(np.uint64), rows=rows, **sizes, **ends)
        return total

    def calculated_seconds(self, work: CircuitWork) -> float:
        multiprocessors, all_words = self.backend.multiprocessors, work.copies * work.length / 64
        # The efforts are those of one window.
        positions = min(work.length, max(STRIDE, 64 * self.window_words // (work.rows * work.copies)))
        words = work.copies * positions / 64
        quad = work.compared_rows * quad_effort(work.kind, COMPARED_DIGITS).instructions
        quad += work.digit_rows * quad_effort(work.kind, _USUAL_DIGITS).instructions / _USUAL_DIGITS
        drawing = Effort(quad * 64 * words / STRIDE, 8 * words * (work.compared_rows + work.digit_rows))
        efforts = [drawing, Effort(0, 8 * words * work.moved_rows)]
        for step in work.steps:
            if isinstance(step, Loop):
                efforts += [x.times(positions) for x in quickest(step, work.copies).efforts(step.lanes * work.copies)]
            else:
                kernel = gates_for(step, all_words) if isinstance(step, GateTable) else TiledProducts(step)
                efforts.append(kernel.effort(words))
        return sum(LAUNCH_SECONDS + effort.seconds(multiprocessors) for effort in efforts) * work.length / positions
