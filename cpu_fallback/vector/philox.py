"""Philox4x32-10 as vector code, and the part of a thread's work area that the draws use.

The work area starts with the generator's round keys. A few scratch blocks follow them.
"""

from itertools import product
from typing import Any

from stochastic.program.ops import BLOCK_WORDS
from stochastic.program.random import KEY_STEPS, LOW, MULTIPLIERS, PHILOX_ROUNDS, ROUND_SHIFT

from .ir import Function, Operand, Value

KEY_WORDS = 24  # two for each round, and padding to a cache line
SCRATCH_BLOCKS = 6
WORK_WORDS = KEY_WORDS + SCRATCH_BLOCKS * BLOCK_WORDS
BLOCK_CELLS = BLOCK_WORDS // 2


def store_round_keys(work: Value, key: Value) -> None:
    """Makes `key` the one that `philox` uses with this work area."""
    for round_, half in product(range(PHILOX_ROUNDS), (0, 1)):
        round_key = ((key >> (32 * half)) + round_ * KEY_STEPS[half]) & LOW
        # The last round's keys go into the high halves of the random words.
        work.store(2 * round_ + half, round_key << 32 if round_ == PHILOX_ROUNDS - 1 else round_key)


def scratch(work: Value, number: Operand) -> Value:
    """The address of a scratch block. Any draw may overwrite it."""
    return work.at(KEY_WORDS).at(number * BLOCK_WORDS)


def philox(work: Value, identity: Value, block: Value, cell: Operand, round_: Operand) -> tuple[Value, Value]:
    """`random_pair` for a cell of a block. The identity, the cell or the round may be a vector.

    The high half of a lane may hold anything, since only multiplications read it and they mask it: six
    instructions a round. The cell enters unmultiplied, so for a vector of cells four products stay scalar.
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


def random_block(module: Any, lanes: int) -> Function:
    """Adds the function that fills `out` with the random words of one block and round."""
    f = Function(module, "random_block", "out work identity block round")
    out, work, identity, block, round_ = f.arguments
    # Independent vectors hide each other's latency, as far as the registers go: AVX-512 has 32, and AVX2 16.
    step = lanes * (2 if lanes == 4 else 4)
    with f.loop(0, BLOCK_CELLS, step) as i:
        first, second = philox(work, identity, block, f.lane_numbers(step) + i, round_)
        out.store(i, first)
        out.store(i + BLOCK_CELLS, second)
    return f.finish()
