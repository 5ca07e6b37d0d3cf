"""Runs a program on one stream, or on the cycles of a clocked netlist, and counts the ones in its outputs.

The compiled code is that of render.py, which takes the program as a table. There are three ways to count, and all give
the same counts. A short run takes the program as it is. A longer one takes a version that is tailored to its
probabilities (tailoring.py). A very long run of rare failures may take a shortcut (shortcut.py).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from stochastic.core.program.backend import ClockedKernel, Kernel, block_range
from stochastic.core.program.draws.lfsr import Field
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, CYCLE_KEY_STEP, Inputs, Op, Program

from ..jit import WorkArea, addresses, compiled
from ..philox import WORK_WORDS
from ..rows import Arguments, run_rows
from . import gather, lfsr
from .render import ARGUMENTS, compares, work_words, write
from .shortcut import Shortcut, shortcut_for
from .tailoring import BLOCKS_BEFORE_TAILORING, Rewritings, tailored

# On Zen 5, each of gather.py's two functions compiles in 0.09 to 0.18 s. This is the longer time, since the savings
# that it is weighed against are rough.
_COMPILE_NS = 1.8e8
# A shortcut is sought only for a run of at least this many operations times blocks. That is about 60 ms, and less can't
# repay the compile. The run must also have this many blocks, since the search may gain nothing, and on the PWR and
# Aralia trees it takes as long as 2,000 to 8,000 blocks.
_WORK_BEFORE_SHORTCUT = 2**22
_BLOCKS_BEFORE_SHORTCUT = 2**16
# These two were timed on the voter at q = 1e-4 and 5e-4 on Zen 5.
# One part of a shortcut should fill this many words. An eighth is 20% slower, and more gains under 10%.
_LISTED_WORDS = 2**18
# The hash table has this many entries for each expected position. 8 is up to 10% slower, and 4 over 20%.
_TABLE_SLACK = 32
_listed = WorkArea()


def program_arguments(program: Program, work: int) -> Arguments:
    """Gives the arguments that every kernel takes to run a program from its table."""
    sizes = {"op_count": len(program.ops), "outputs": program.outputs, "slots": program.slots}
    return {"ops": program.ops.ctypes.data, "table": program.table.ctypes.data, "work": work, **sizes}


def draws_program(draws: Sequence[int] | np.ndarray, uninverted: bool = False) -> Program:
    """Makes a program whose outputs are these Bernoulli draws of another program."""
    ops = np.zeros((len(draws), 2, 5), np.int32)
    ops[:, 0, 0], ops[:, 0, 3], ops[:, 0, 4] = Op.BERNOULLI, draws, uninverted
    ops[:, 1, 0], ops[:, 1, 1] = Op.OUTPUT, np.arange(len(draws))
    return Program(ops.reshape(-1, 5), 1, len(draws))


class SingleKernel(Kernel):
    # This counts the nanoseconds that shortcuts would have saved in this process, until they are compiled.
    _forgone = 0.0

    def __init__(self, program: Program, vector_bits: int, by_matrices: bool) -> None:
        if Op.LFSR in program.ops[:, 0]:
            program = replace(program, table=lfsr.table(int(program.table[Field.WIDTH])))
        super().__init__(program)
        self.vector_bits, self._by_matrices, self._work = vector_bits, by_matrices, WorkArea()
        self._code = compiled(vector_bits, write, ARGUMENTS, vector_bits // 64, compares(program), by_matrices)
        self._tailored = Rewritings(program, tailored, BLOCKS_BEFORE_TAILORING)
        blocks = max(_BLOCKS_BEFORE_SHORTCUT, _WORK_BEFORE_SHORTCUT // len(program.ops))
        self._shortcuts = Rewritings(
            program, lambda _, data: shortcut_for(program, data, partial(self._pilot, data)), blocks
        )

    def program_for(self, inputs: Inputs, blocks: int, ahead: int = 0) -> Program:
        """Gives the tailored program if the `ahead` blocks that are expected repay it, and else the plain one."""
        return self._tailored.get(inputs.data, blocks, ahead or blocks) or self.program

    def tally(self, inputs: Inputs, start: int, stop: int, by_block: bool) -> np.ndarray:
        items = len(block_range(start, stop))
        ahead = max(items, (inputs.end - start) // BLOCK)
        shortcut = None if by_block else self._shortcuts.get(inputs.data, items, ahead)
        if shortcut and self._repays_compiling(shortcut, items, ahead):
            return self._count_by(shortcut, inputs, start, stop)
        return self._count(self.program_for(inputs, items, ahead), inputs, start, stop, items if by_block else 1)

    @staticmethod
    def _repays_compiling(shortcut: Shortcut, blocks: int, ahead: int) -> bool:
        """Tells whether a shortcut's code is worth compiling by now.

        All shortcuts share that code, so many short runs earn it together. A race between threads changes only when.
        """
        cost, forgone = _COMPILE_NS * (1 + shortcut.has_words), SingleKernel._forgone
        repays = forgone + ahead * shortcut.saving >= cost
        SingleKernel._forgone = max(forgone, cost) if repays else forgone + blocks * shortcut.saving
        return repays

    def words(self, inputs: Inputs, blocks: np.ndarray) -> np.ndarray:
        return self._words_of(self.program_for(inputs, len(blocks)), inputs, blocks)

    def _count(
        self, program: Program, inputs: Inputs, start: int, stop: int, rows: int = 1, memory: int = 0
    ) -> np.ndarray:
        out = np.zeros((rows, program.outputs), np.int64)
        self._run(program, inputs, 0, len(block_range(start, stop)), start, stop, rows, out, memory=memory)
        return out

    def _words_of(self, program: Program, inputs: Inputs, blocks: np.ndarray) -> np.ndarray:
        out = np.empty((program.outputs, len(blocks) * BLOCK_WORDS), np.uint64)
        self._run(program, inputs, np.ascontiguousarray(blocks, np.uint64), len(blocks), 0, 0, 0, out)
        return out

    def _run(self, program: Program, inputs: Inputs, *job: int | np.ndarray, memory: int = 0) -> None:
        """Calls the code. `job` has those of render.py's `ARGUMENTS` from `blocks` to `out`."""
        table = program.ops, len(program.ops), program.outputs, program.table
        self._code(
            *table, inputs.data, inputs.key, *job, self._work.address(work_words(program)), memory, program.memory
        )

    def _pilot(self, data: np.ndarray, draws: Sequence[int], blocks: int) -> np.ndarray:
        """Gives the first blocks of some draws, on which shortcut.py tries out its choices."""
        return self._words_of(draws_program(draws, uninverted=True), Inputs(0, data), np.arange(blocks))

    def _count_by(self, shortcut: Shortcut, inputs: Inputs, start: int, stop: int) -> np.ndarray:
        """Counts by a shortcut, in parts whose lists fit the cache. Partial blocks at the ends are counted plainly."""
        words = (
            shortcut.positions * (shortcut.has_words + len(shortcut.draws) / 64) + BLOCK_WORDS * shortcut.common.memory
        )
        blocks = min(max(gather.CHUNK, _LISTED_WORDS / (words + 1e-9)), gather.SPAN_BLOCKS)
        step, whole = 1 << int(math.log2(blocks)), range(-(-start // BLOCK), stop // BLOCK)
        if not whole:
            return self._count(self.program, inputs, start, stop)
        ends = (start, whole.start * BLOCK), (whole.stop * BLOCK, stop)
        counts = [self._count(self.program, inputs, *end) for end in ends if end[0] < end[1]]
        for i in range(whole.start - whole.start % step, whole.stop, step):
            counts.append(self._count_part(shortcut, inputs, max(whole.start, i), min(whole.stop, i + step)))
        return np.sum(counts, axis=0)

    def _count_part(self, shortcut: Shortcut, inputs: Inputs, first_block: int, end_block: int) -> np.ndarray:
        """Counts some whole blocks by a shortcut.

        The common program counts all the blocks, and gather.py lists the positions where that may be wrong. At those,
        the whole program's count replaces the common one's. If the list overflows, the blocks are counted plainly.
        """
        blocks, start, stop = end_block - first_block, first_block * BLOCK, end_block * BLOCK
        bits, draws = self.vector_bits, shortcut.draws
        has_doubts = shortcut.common.memory
        room = BLOCK * (1 + math.ceil(2 * blocks * (shortcut.positions + has_doubts) / BLOCK))
        table_size = gather.CHUNK * min(BLOCK, 1 << int(_TABLE_SLACK * (shortcut.positions + 1)).bit_length())
        listed = room if shortcut.has_words else table_size // 2
        sizes = WORK_WORDS, listed, table_size // 2, len(draws) * room // 64, blocks * BLOCK_WORDS * has_doubts
        first = _listed.address(sum(sizes))
        work, positions, table, planes, doubts, _ = accumulate((8 * size for size in sizes), initial=first)
        if shortcut.constant is None:
            counts = self._count(shortcut.common, inputs, start, stop, memory=doubts)
        both = work, inputs.data, inputs.key, first_block, draws, len(draws), positions, planes
        find = compiled(bits, gather.Find, gather.FIND_ARGUMENTS, bits // 64)
        listing = room, table, table_size, shortcut.has_words
        found = find(*both, end_block, shortcut.rare_count, doubts if has_doubts else 0, *listing)
        if found == gather.NO_ROOM:
            return self._count(self.program, inputs, start, stop)
        if shortcut.has_words:
            compiled(bits, gather.draw_listed, gather.DRAW_ARGUMENTS, bits // 64, self._by_matrices)(*both, found)
        whole = self._count(shortcut.whole_listed, inputs, 0, found, memory=planes)
        if shortcut.constant is not None:
            return whole + shortcut.constant * (stop - start - found)
        return whole + counts - self._count(shortcut.common_listed, inputs, 0, found, memory=planes)

    def run_each(self, program: Program, arguments: Arguments, rows: int) -> None:
        """Runs a program once for each row of the arguments."""
        run_rows(self._code, {**program_arguments(program, self._work.address(work_words(program))), **arguments}, rows)


class CyclesKernel(ClockedKernel):
    def __init__(self, program: Program, vector_bits: int, by_matrices: bool) -> None:
        self._kernel = SingleKernel(program, vector_bits, by_matrices)

    def count(self, inputs: Inputs, start: int, stop: int, cycles: int, memory: np.ndarray) -> np.ndarray:
        items = len(block_range(start, stop))
        program = self._kernel.program_for(inputs, items * cycles)
        out = np.zeros((cycles, program.outputs), np.int64)
        arguments: Arguments = {
            "data": inputs.data.ctypes.data,
            "key": np.arange(cycles, dtype=np.uint64) * CYCLE_KEY_STEP + inputs.key,
            "items": items,
            "start": start,
            "stop": stop,
            "rows": 1,
            "out": addresses(out),
            "memory": memory.ctypes.data,
            "memory_blocks": program.memory,
        }
        self._kernel.run_each(program, arguments, cycles)
        return out
