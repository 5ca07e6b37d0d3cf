"""Writes the main function of the `cpu` back end: vector code that runs any program from its table of operations.

One operation covers a *block* of 8,192 positions, so looking it up costs little, and no model needs a compile of its
own. The operations read and write *slots*, each of which holds one block in the first-level cache. A slot also has a
flag that says that its block is all zeros. A gate that can only give zeros, by its operands' flags, costs next to
nothing.

`Op` in core/program/ops.py and `Fused` in tailoring.py say what each operation does with its a, b and c. A *draw* fills
a slot with random bits. Its *identity* selects its random numbers, and its *record* holds its probability.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from stochastic.core.program.batch import COMPARISONS
from stochastic.core.program.draws.lfsr import Field
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, FORMS, Op, Program

from ..ir import Function, Value
from ..philox import WORK_WORDS, store_round_keys
from .draws import Draws
from .lfsr import MEMO_WORDS, bytes_of
from .tailoring import AHEAD, MAJORITY, PARITY, Fused

# An *item* is one of the blocks that a call works on. `blocks` lists their numbers, or is 0 for those from `start` on.
# With `rows` 0, the outputs' words are stored in `out`. With 1, all items add their counts to one row of `out`, and
# with more, each item has a row of its own. Only a clocked program has a `memory`, of `memory_blocks` blocks for each
# item. `table` is that of the `Program`, and `data` and `key` are those of its `Inputs`.
ARGUMENTS = "ops op_count outputs table data key blocks items start stop rows out work memory memory_blocks"
_SLOT_WORDS = BLOCK_WORDS + 8  # The flag has a cache line, which also keeps slots from aliasing at 4 KiB.
_IS_EMPTY = BLOCK_WORDS  # This word of a slot is 1 if its block is known to be all zeros, and else 0.
_ROW_BYTES = 20  # An operation is five numbers of 32 bits: code, target, a, b and c.
_MEMOS = 1024  # This many LFSRs remember their state. With more, they only jump to each block more often.


def work_words(program: Program) -> int:
    """Gives the size of a thread's work area.

    In order, it holds the draws' scratch memory, the LFSRs' memos, the words that are drawn ahead, the mask of the
    positions to count, and the slots.
    """
    return WORK_WORDS + _MEMOS * MEMO_WORDS + 2 * AHEAD + (1 + program.slots) * _SLOT_WORDS


def compares(program: Program) -> tuple[Op, int]:
    """Gives the program's kind of comparing draw, or BERNOULLI if it has none, and the bytes of an LFSR's state.

    A comparing draw makes a number for each position, and gives 1 where that number is below a threshold.
    """
    method = next((op for op in COMPARISONS if op in program.ops[:, 0]), Op.BERNOULLI)
    return method, bytes_of(int(program.table[Field.WIDTH])) if method == Op.LFSR else 0


def write(f: Function, lanes: int, comparison: tuple[Op, int], by_matrices: bool) -> None:
    """Writes the body of `run` into `f`. `comparison` comes from `compares`, and `Draws` explains the other two."""
    _Run(f, Draws(f.module, lanes, by_matrices, *comparison))


def render_table(program: Program) -> str:
    """Writes the program as an LLVM constant, for someone who calls `run` from code of their own."""
    rows = ",\n".join(f"  [5 x i32] [{', '.join(f'i32 {x}' for x in row)}]" for row in program.ops.tolist())
    return f"; code, target, a, b, c\n@program = constant [{len(program.ops)} x [5 x i32]] [\n{rows}\n]\n"


def bits_before(end: Value, first: Value) -> Value:
    """Gives a mask of the bits that lie before the position `end`, in words that start at the positions `first`."""
    count = end - first
    some = (count.function.value(1) << (count & 63)) - 1
    return (count > 63).choose(-1, (count > 0).choose(some, 0))


def _gives_zeros(form: Callable[[int, int, int], int]) -> int:
    """Makes a byte that tells when a form of gate can only give zeros.

    Bit a + 2b + 4c is for the case in which the operands that have a 1 there are empty.
    """
    table = 0
    for empty in product((0, 1), repeat=3):
        values = product(*((0,) if is_empty else (0, 1) for is_empty in empty))
        if not any(form(*operands) & 1 for operands in values):
            table |= 1 << (empty[0] + 2 * empty[1] + 4 * empty[2])
    return table


class _Run:
    """Writes the function `run`: a loop over blocks, and in it a loop over the operations."""

    def __init__(self, f: Function, draws: Draws) -> None:
        self.f, self.draws = f, draws
        self.group = draws.group  # One turn of a loop takes this many words, which are four hardware vectors.
        ops, op_count, self.outputs, self.table, self.data, key, blocks, self.items, start, stop, *rest = f.arguments
        self.rows, self.out, self.work, self.memory, self.memory_blocks = rest
        self.clear, self.copy = _clearing(draws.module, self.group), _copying(draws.module, self.group)
        self.memos = self.work.at(WORK_WORDS)
        self.ahead = self.memos.at(_MEMOS * MEMO_WORDS)
        self.counted = self.ahead.at(2 * AHEAD)
        store_round_keys(self.work, key)
        with f.loop(0, self.items) as item:
            block = f.variable((start >> (BLOCK.bit_length() - 1)) + item)
            with f.when(blocks.differs(0)):
                block.set(blocks.load(item))
            self.item, self.block = item, block.get()
            # Only the first and the last block can be counted in part, so the second one's mask serves the others.
            lanes = self.group // 4
            with f.when((item < 2) | item.equals(self.items - 1)), f.loop(0, BLOCK_WORDS, lanes) as i:
                first = self.block * BLOCK + (f.lane_numbers(lanes) + i) * 64
                self.counted.store(i, bits_before(stop, first) & ~bits_before(start, first))
            with f.loop(ops, ops + op_count * _ROW_BYTES, _ROW_BYTES) as row:
                self._operation(row)

    def _slot(self, number: Value) -> Value:
        return self.counted.at((number + 1) * _SLOT_WORDS)

    def _draw(self, number: Value) -> tuple[Value, ...]:
        """Gives the arguments that every draw takes: the work area, the identity, the block and the record."""
        return self.work, self.data.load(number * 2), self.block, self.data.at(self.data.load(number * 2 + 1))

    def _comparing(self, number: Value, mask: Value) -> tuple[Value, ...]:
        """Gives the arguments of the program's comparing draw."""
        work, identity, block, record = self._draw(number)
        if self.draws.method == Op.LFSR:
            return identity, block, record, self.table, self.memos.at((number & (_MEMOS - 1)) * MEMO_WORDS)
        if self.draws.method == Op.SOBOL:
            return work, block, record, self.data
        return work, identity, block, record, mask

    def _operation(self, row: Value) -> None:
        code, target, a, b, c = (row.load_half(i) for i in range(5))
        f, draws, bernoulli = self.f, self.draws, self.draws.bernoulli
        result, operands = self._slot(target), [self._slot(number) for number in (a, b, c)]
        first = operands[0]
        with f.switch(self._unless_empty(code, operands)) as case:
            for number, form in enumerate(FORMS, Op.GATE):
                with case(number):
                    with f.loop(0, 8 * BLOCK_WORDS, 8 * self.group) as offset:
                        (result + offset).store(0, form(*((x + offset).load(0, self.group) for x in operands)))
                    result.store(_IS_EMPTY, 0)
            with case(Op.BERNOULLI):
                result.store(_IS_EMPTY, f.call(bernoulli.function, result, *self._draw(b), c))
            if draws.method in COMPARISONS:
                with case(draws.method):
                    f.call(draws.below, result, *self._comparing(b, first))
                    result.store(_IS_EMPTY, 0)
            with case(Op.PATCH):
                f.call(draws.patch, result, self.block, self._draw(b)[-1], first)
                result.store(_IS_EMPTY, 0)
            with case(Op.ZERO):
                f.call(self.clear, result)
            with case(Op.OUTPUT):
                self._output(target, first, b)
            with case(Op.LOAD):
                f.call(self.copy, result, self._remembered(b), 0)
                result.store(_IS_EMPTY, 0)
            with case(Op.STORE):
                f.call(self.copy, self._remembered(target), first, b)
            with case(Fused.LOOK_AHEAD):
                f.call(bernoulli.look_ahead, self.ahead, self.work, self.table.at(b), c, self.block)
            with case(Fused.ADD):  # An adder has two results, and the next row names the slot of the second.
                self._add(operands, result, self._slot((row + _ROW_BYTES).load_half(1)))
            with case(Fused.OR_SPARSE):
                self._or_sparse(result, first, b, self.ahead.at(c))
            with case(Fused.OR_DENSE):
                f.call(bernoulli.dense, result, first, *self._draw(b))
                result.store(_IS_EMPTY, 0)
            with case(Fused.DRAW_UNLESS_EMPTY), f.either(_is_empty(first)) as (unneeded, needed):
                with unneeded:
                    f.call(self.clear, result)
                with needed:
                    result.store(_IS_EMPTY, f.call(bernoulli.function, result, *self._draw(b), c))

    def _unless_empty(self, code: Value, operands: list[Value]) -> Value:
        """Gives the operation's code, or ZERO for a gate whose empty operands leave it only zeros to give."""
        f, chosen = self.f, self.f.variable(code)
        form = code - Op.GATE
        with f.when(form.below(len(FORMS))):
            a, b, c = (operand.load(_IS_EMPTY) for operand in operands)
            tables = f.constant("gives_zeros", [_gives_zeros(form) for form in FORMS])
            gives_zeros = (tables.load(form) >> (a + b * 2 + c * 4)) & 1
            chosen.set(gives_zeros.differs(0).choose(Op.ZERO, code))
        return chosen.get()

    def _remembered(self, number: Value) -> Value:
        """Gives the address of one of this item's blocks of memory."""
        return self.memory.at((self.item * self.memory_blocks + number) * BLOCK_WORDS)

    def _add(self, operands: list[Value], carry: Value, digit: Value) -> None:
        with self.f.loop(0, BLOCK_WORDS, self.group) as i:
            words = [operand.load(i, self.group) for operand in operands]
            carry.store(i, FORMS[MAJORITY - Op.GATE](*words))
            digit.store(i, FORMS[PARITY - Op.GATE](*words))
        carry.store(_IS_EMPTY, 0)
        digit.store(_IS_EMPTY, 0)

    def _or_sparse(self, result: Value, operand: Value, number: Value, ahead: Value) -> None:
        f = self.f
        with f.when(result.differs(operand)), f.either(_is_empty(operand)) as (empty, filled):
            with empty:
                f.call(self.clear, result)
            with filled:
                f.call(self.copy, result, operand, 0)
                result.store(_IS_EMPTY, 0)
        set_no_bit = self.draws.bernoulli.or_sparse(f, result, self._draw(number), ahead.load(0), ahead.load(AHEAD))
        result.store(_IS_EMPTY, result.load(_IS_EMPTY) & set_no_bit)

    def _output(self, number: Value, words: Value, inverted: Value) -> None:
        """Stores an output's block, or counts its ones. An empty block that is not inverted has none to count."""
        f, group = self.f, self.group
        with f.when(self.rows.equals(0)):
            f.call(self.copy, self.out.at((number * self.items + self.item) * BLOCK_WORDS), words, inverted)
        with f.when(self.rows.differs(0) & (inverted.differs(0) | words.load(_IS_EMPTY).equals(0))):
            ones = f.variable(0, group)
            with f.loop(0, BLOCK_WORDS, group) as i:
                counted = (words.load(i, group) ^ -inverted) & self.counted.load(i, group)
                ones.set(ones.get() + counted.intrinsic("ctpop"))
            index = (self.rows > 1).choose(self.item * self.outputs, 0) + number
            self.out.store(index, self.out.load(index) + ones.get().intrinsic("vector.reduce.add"))


def _is_empty(slot: Value) -> Value:
    return slot.load(_IS_EMPTY).differs(0)


def _copying(module: Any, group: int) -> Function:
    """Adds the function that copies a block, or its complement if `inverted` is 1, since -1 is a word of all ones."""
    f = Function(module, "copy", "target source inverted")
    target, source, inverted = f.arguments
    with f.loop(0, BLOCK_WORDS, group) as i:
        target.store(i, source.load(i, group) ^ -inverted)
    return f.finish()


def _clearing(module: Any, group: int) -> Function:
    """Adds the function that makes a slot empty, unless it is empty already."""
    f = Function(module, "clear", "slot")
    (slot,) = f.arguments
    with f.when(slot.load(_IS_EMPTY).equals(0)):
        for i in range(0, BLOCK_WORDS, group):
            slot.store(i, 0, group)
        slot.store(_IS_EMPTY, 1)
    return f.finish()
