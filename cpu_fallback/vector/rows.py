"""Writes two small LLVM functions for the rows of a batch.

One calls a kernel once for each row, which saves a Python call for each. The other finds the position of the n-th 1 in
a block.
"""

from collections.abc import Callable, Mapping

import numpy as np

from stochastic.core.program.ops import BLOCK_WORDS, Op, Program

from .ir import Function, Value, Variable
from .jit import Code, compiled

Arguments = Mapping[str, int | np.ndarray]  # Each argument has one value for all rows, or one for each row.
# Such a function runs a kernel for curves on each row of a batch. It takes the kernel's writer, the names of all its
# arguments, its kind of draw, the program, the words of its work area, and the arguments that are the caller's own.
Launch = Callable[[Callable[[Function, Op], None], str, Op, Program, int, Arguments], None]


def run_rows(code: Code, arguments: Arguments, rows: int) -> None:
    """Runs the code once for each row, in one call. An argument that isn't given is 0."""
    table = np.empty((rows, len(code.arguments)), np.uint64)
    for column, name in enumerate(code.arguments):
        table[:, column] = arguments.get(name, 0)
    compiled(code.vector_bits, _call_each, "address table rows", len(code.arguments))(code.address, table, rows)


def _call_each(f: Function, arity: int) -> None:
    """Calls the function at an address once for each row of a table of `arity` arguments."""
    address, table, rows = f.arguments
    with f.loop(table, table.at(rows * arity), 8 * arity) as arguments:
        f.call_at(address, *(arguments.load(i) for i in range(arity)))


def find_ones(f: Function) -> None:
    """Replaces each ranks[i] by the position of the 1 that has that rank in block blocks[i] of `words`."""
    words, blocks, ranks, count = f.arguments
    with f.loop(0, count) as i:
        block, rank, word = words.at(blocks.load(i) * BLOCK_WORDS), f.variable(ranks.load(i)), f.variable(0)
        # This is a binary search without branches: first among the block's words, then among the word's bits.
        for size in (64, 32, 16, 8, 4, 2, 1):
            ones = block.load(word.get(), size).intrinsic("ctpop")
            word.set(word.get() + _skips(rank, ones.intrinsic("vector.reduce.add") if size > 1 else ones) * size)
        bit = f.variable(0)
        for size in (32, 16, 8, 4, 2, 1):
            ones = ((block.load(word.get()) >> bit.get()) & (2**size - 1)).intrinsic("ctpop")
            bit.set(bit.get() + _skips(rank, ones) * size)
        ranks.store(i, word.get() * 64 + bit.get())


def _skips(rank: Variable, ones: Value) -> Value:
    """Gives 1 if the wanted 1 lies after these ones, and then takes them off its rank. Otherwise it gives 0."""
    is_after = (ones < rank.get() + 1).bits()
    rank.set(rank.get() - (ones & -is_after))
    return is_after
