"""Writes the random generator Philox4x32-10 as vector code.

Philox turns a counter into two random words. Our counter is made of a draw's *identity*, a *cell* and a *round*. A cell
is the two words i and 64 + i of a block of 128, and a draw that needs more random words takes more rounds. Philox's own
ten rounds are another matter, and each of those has two keys.

A thread's work area starts with those keys. A few scratch blocks for the draws follow them.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from stochastic.core.program.draws.random import KEY_STEPS, LOW, MULTIPLIERS, PHILOX_ROUNDS, ROUND_SHIFT
from stochastic.core.program.ops import BLOCK_WORDS

from .ir import HALF, Function, Operand, Value, vector

KEY_WORDS = 24  # There are two for each of Philox's rounds, and padding to a cache line.
SCRATCH_BLOCKS = 6
WORK_WORDS = KEY_WORDS + SCRATCH_BLOCKS * BLOCK_WORDS
BLOCK_CELLS = BLOCK_WORDS // 2
# Independent vectors hide each other's latency, as far as the registers go. Measured on Zen 5, a block takes 66, 51
# and 77 ns with 2, 4 and 8 plain vectors of AVX-512, and 144, 112, 101 and 116 ns with 2, 4, 8 and 16 packed ones of
# AVX2, where plain ones take 139 ns at best. llvm-mca predicts that packing gains 25 to 45% with AVX2 on Zen 2, Zen 3
# and Skylake too, and loses with AVX-512 on Skylake.
_PLAIN_VECTORS = 4
_PACKED_VECTORS = 8


def store_round_keys(work: Value, key: Value) -> None:
    """Makes `key` the one that `philox` uses with this work area."""
    for round_, half in product(range(PHILOX_ROUNDS), (0, 1)):
        round_key = ((key >> (32 * half)) + round_ * KEY_STEPS[half]) & LOW
        # The last round's keys go into the high halves of the random words.
        work.store(2 * round_ + half, round_key << 32 if round_ == PHILOX_ROUNDS - 1 else round_key)


def scratch(work: Value, number: Operand) -> Value:
    """Gives the address of a scratch block. Any draw may overwrite it."""
    return work.at(KEY_WORDS).at(number * BLOCK_WORDS)


def philox(work: Value, identity: Value, block: Value, cell: Operand, round_: Operand) -> tuple[Value, Value]:
    """Gives the two random words of a cell of a block. The identity, the cell or the round may be a vector.

    The high half of a lane may hold anything, since only multiplications read it, and they mask it. So one of Philox's
    rounds takes six instructions. The cell enters unmultiplied, so for a vector of cells four products stay scalar.
    """
    c0, c1, c2 = identity, (block << 6) + cell, identity >> 32
    c3 = (block >> 26) | (round_ << ROUND_SHIFT)
    for i in range(PHILOX_ROUNDS):
        first, second = (c0 & LOW) * MULTIPLIERS[0], (c2 & LOW) * MULTIPLIERS[1]
        k0, k1 = work.load(2 * i), work.load(2 * i + 1)
        if i < PHILOX_ROUNDS - 1:
            c0, c1, c2, c3 = (second >> 32) ^ (c1 ^ k0), second, (first >> 32) ^ (c3 ^ k1), first
    return second ^ (c1 << 32) ^ k0, first ^ (c3 << 32) ^ k1


def random_cell(module: Any) -> Function:
    """Adds the function that puts the two random words of one cell into `out`, for paths that are seldom taken."""
    f = Function(module, "random_cell", "out work identity block cell round")
    out, *counter = f.arguments
    for i, word in enumerate(philox(*counter)):
        out.store(i, word)
    return f.finish()


def random_block(module: Any, lanes: int, listed: bool = False) -> Function:
    """Adds the function that fills `out` with the random words of one block and round.

    With `listed`, it takes a further argument: the address of 64 numbers below 2^32, which stand for the cells 0 to 63.
    They must have no bit in common with 64 * block.
    """
    f = Function(module, "random_block", "out work identity block round" + " cells" * listed)
    out, work, identity, block, round_, *cells = f.arguments
    table = cells[0] if listed else f.constant("cells", range(BLOCK_CELLS))
    is_packed = lanes == 4  # This is AVX2.
    width, step = (lanes, _PACKED_VECTORS * lanes) if is_packed else (_PLAIN_VECTORS * lanes,) * 2
    with f.loop(0, BLOCK_CELLS, step) as start:
        places = [start + offset for offset in range(0, step, width)]
        numbers = [table.load(i, width) for i in places]
        if is_packed:
            pairs = list(_packed_philox(work, identity, block, numbers, round_))
        else:
            pairs = [philox(work, identity, block, numbers[0], round_)]
        for i, (first, second) in zip(places, pairs, strict=True):
            out.store(i, first)
            out.store(i + BLOCK_CELLS, second)
    return f.finish()


def _packed_philox(
    work: Value, identity: Value, block: Value, cells: Sequence[Value], round_: Operand
) -> Iterator[tuple[Value, Value]]:
    """`philox` for each of an even number of hardware vectors of cells, in fewer instructions and registers.

    A cell's number is 64 * block XOR its lane of `cells`, which must be below 2^32. Two vectors share a register, with
    a cell in each half of a lane. A multiplication swaps the middle two of every four, so c2 and c3 have that order.
    """
    first_counter = identity, block << 6, identity >> 32, (block >> 26) | (round_ << ROUND_SHIFT)
    c0, c1, c2, c3 = _round(first_counter, work.load(0), work.load(1))
    pairs = zip(cells[::2], cells[1::2], strict=True)
    counters = [(_xor(_picked(a, b, (0, 2, 4, 6)), c0), c1, c2, c3) for a, b in pairs]
    for i in range(1, PHILOX_ROUNDS):
        keys = [work.load(2 * i + half) >> (32 if i == PHILOX_ROUNDS - 1 else 0) for half in (0, 1)]
        counters = [_round(counter, *keys) for counter in counters]
    for c0, c1, c2, c3 in counters:
        c2, c3 = (_picked(c, c, (0, 2, 1, 3)) for c in (c2, c3))
        for pattern in (0, 4, 1, 5), (2, 6, 3, 7):
            yield _picked(c1, c0, pattern), _picked(c3, c2, pattern)


def _round(counter: tuple[Value, ...], k0: Value, k1: Value) -> tuple[Value, Value, Value, Value]:
    c0, c1, c2, c3 = counter
    (high0, low0), (high1, low1) = _products(c0, MULTIPLIERS[0]), _products(c2, MULTIPLIERS[1])
    return _xor(high1, _xor(c1, k0)), low1, _xor(high0, _xor(c3, k1)), low0


def _products(c: Value, multiplier: int) -> tuple[Value, Value]:
    """Gives the high and the low halves of the products. For a single word, each is the low half of a word."""
    even = (c & LOW) * multiplier
    if c.lanes == 1:
        return even >> 32, even
    odd = (c >> 32) * multiplier
    return _picked(even, odd, (1, 3, 5, 7)), _picked(even, odd, (0, 2, 4, 6))


def _xor(a: Value, b: Value) -> Value:
    """Gives the XOR of packed numbers. Beside a vector, a single word stands for its low half in every half."""
    if a.lanes == b.lanes:
        return a ^ b
    f, (word, words) = a.function, sorted((a, b), key=lambda x: x.lanes)
    halves = f.repeated(f.builder.trunc(word.raw, HALF), 2 * words.lanes)
    return words ^ Value(f, f.builder.bitcast(halves, words.raw.type))


def _picked(a: Value, b: Value, pattern: tuple[int, ...]) -> Value:
    """Picks these four 32-bit halves in every 128 bits. Those of `a` are numbered 0 to 3, and those of `b` 4 to 7."""
    f, count = a.function, 2 * a.lanes
    first, second = (f.builder.bitcast(x.raw, vector(count, HALF)) for x in (a, b))
    indices = (start + i % 4 + i // 4 * count for start in range(0, count, 4) for i in pattern)
    return Value(f, f.builder.bitcast(f.shuffled(first, indices, second), a.raw.type))
