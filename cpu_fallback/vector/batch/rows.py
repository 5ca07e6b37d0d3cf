"""LLVM source for the rows of a batch: a loop that calls a kernel for each row, and a search for the n-th one."""

from llvmlite import ir

from stochastic.program.ops import BLOCK_WORDS

from ..ir import WORD, Function, Value, Variable, source_of


def render_call_each(lanes: int, arity: int) -> str:
    """`call_each` calls the function at an address once for each row of a table of `arity` arguments."""
    module = ir.Module("rows")
    f = Function(module, "call_each", "address table rows", public=True)
    address, table, rows = f.arguments
    callee = f.builder.inttoptr(address.raw, ir.FunctionType(WORD, [WORD] * arity).as_pointer())
    with f.loop(table, table.at(rows * arity), 8 * arity) as arguments:
        f.builder.call(callee, [arguments.load(i).raw for i in range(arity)])
    f.finish()
    return source_of(module)


def render_find_ones(lanes: int) -> str:
    """`find_ones` replaces each rank by the position of the one with that rank in block `blocks[i]` of `words`."""
    module = ir.Module("rows")
    f = Function(module, "find_ones", "words blocks ranks count", public=True)
    words, blocks, ranks, count = f.arguments
    with f.loop(0, count) as i:
        block, rank, word = words.at(blocks.load(i) * BLOCK_WORDS), f.variable(ranks.load(i)), f.variable(0)
        # A binary search without branches: first among the block's words, then among the word's bits.
        for size in (64, 32, 16, 8, 4, 2, 1):
            ones = block.load(word.get(), size).intrinsic("ctpop")
            word.set(word.get() + _skips(rank, ones.intrinsic("vector.reduce.add") if size > 1 else ones) * size)
        bit = f.variable(0)
        for size in (32, 16, 8, 4, 2, 1):
            ones = ((block.load(word.get()) >> bit.get()) & (2**size - 1)).intrinsic("ctpop")
            bit.set(bit.get() + _skips(rank, ones) * size)
        ranks.store(i, word.get() * 64 + bit.get())
    f.finish()
    return source_of(module)


def _skips(rank: Variable, ones: Value) -> Value:
    """1 if the wanted one lies after these ones, which are then taken off its rank, and else 0."""
    is_after = (ones < rank.get() + 1).bits()
    rank.set(rank.get() - (ones & -is_after))
    return is_after
