"""The plain NumPy definition of the operations on stored streams."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochastic.program.ops import BLOCK_WORDS
from stochastic.program.random import ONES, Round, random_pair
from stochastic.program.streams import (
    ALWAYS,
    DIGITS,
    OUTPUT_BITS,
    QUAD,
    Kind,
    Numbers,
    StepTable,
    StreamKernels,
    sfc64,
    tiles,
)

_TILE_WORDS = 2**14  # so that the arrays stay in the cache


class NumpyKernels(StreamKernels):
    def parallelism(self, table: StepTable, words: int) -> tuple[int, int]:
        return 2**12, 256

    def below(self, numbers: Numbers, thresholds: np.ndarray, out: np.ndarray) -> None:
        for rows, columns in tiles(len(out), out.shape[1], _TILE_WORDS):
            records = numbers.records[rows] if numbers.stride else numbers.records
            words = np.arange(columns.start, columns.stop, dtype=np.uint64)
            threshold = thresholds[rows, None]
            less = np.zeros_like(out[rows, columns]) | _filled(threshold == ALWAYS)
            tied = ~less
            digits = _digits(numbers, records, words)
            for r in range(numbers.digits):
                # Where the threshold has no further 1, a number that is tied so far is not below it.
                tied &= _filled(threshold & ((ALWAYS >> r) - 1) != 0)
                if not tied.any():
                    break
                theirs = _filled(threshold >> (DIGITS - 1 - r) & 1)
                differs = next(digits) ^ theirs
                less |= tied & differs & theirs
                tied &= ~differs
            out[rows, columns] = less

    def add(self, plane: np.ndarray) -> np.ndarray:
        digits = []
        column = plane  # the bits of one weight that are still to be added, along axis 1
        while column.shape[1]:
            carries = [column[:, :0]]
            while column.shape[1] > 2:  # full adders turn three bits into one, and a carry
                third = column.shape[1] // 3
                a, b, c, rest = np.split(column, [third, 2 * third, 3 * third], axis=1)
                carries.append((a & b) | (c & (a | b)))
                column = np.concatenate([a ^ b ^ c, rest], axis=1)
            if column.shape[1] == 2:
                carries.append(column[:, :1] & column[:, 1:])
            digits.append(np.bitwise_xor.reduce(column, axis=1))
            column = np.concatenate(carries, axis=1)
        return np.stack(digits)

    def step(
        self,
        table: StepTable,
        inputs: Sequence[np.ndarray],
        outputs: np.ndarray,
        firsts: np.ndarray,
        words: int,
        states: np.ndarray,
    ) -> np.ndarray:
        mask = np.uint64(2**table.span - 1)
        input_places = np.arange(table.inputs, dtype=np.uint64)[:, None] * table.span
        output_places = np.arange(table.outputs, dtype=np.uint64)[:, None] * table.span
        first_index = states.astype(np.uint64) << table.state_shift
        for word in range(words):
            given = np.array([plane[firsts + word] for plane in inputs])
            made = np.zeros((table.outputs, len(firsts)), np.uint64)
            for bit in range(0, 64, table.span):
                symbols = np.bitwise_or.reduce((given >> bit & mask) << input_places)
                entry = table.entries[first_index | symbols]
                made |= (entry >> output_places & mask) << bit
                first_index = entry >> OUTPUT_BITS
            outputs[:, firsts + word] = made
        return (first_index >> table.state_shift).astype(np.int64)


def _filled(bits: np.ndarray) -> np.ndarray:
    """A word of ones where the bit is 1, and else of zeros."""
    return np.where(bits, np.uint64(ONES), np.uint64(0))


def _digits(numbers: Numbers, records: np.ndarray, words: np.ndarray) -> Iterator[np.ndarray]:
    """Each digit of the numbers in turn: a row for each record, and a column for each word.

    The first word's number must be a multiple of QUAD, since that many words share a generator.
    """
    if numbers.kind != Kind.RANDOM:
        yield from (_linear_digit(numbers, records, words, r) for r in range(numbers.digits))
        return
    identities: Any = words[::QUAD] // QUAD + np.uint64(numbers.identity)
    state = [word for i in range(2) for word in random_pair(numbers.key, identities, records, Round.UNIFORM + i)]
    while True:
        digit = np.empty((len(records), len(identities), QUAD), np.uint64)
        for j in range(QUAD):
            digit[..., j], state = sfc64(*state)
        yield digit.reshape(len(records), -1)[:, : len(words)]


def _linear_digit(numbers: Numbers, records: np.ndarray, words: np.ndarray, r: int) -> np.ndarray:
    if numbers.kind == Kind.SOBOL:
        row, pattern = records[:, 2 * r, None], records[:, 2 * r + 1, None]
        return ~(pattern ^ _filled(np.bitwise_count(words & row) & 1))
    terms = records[:, words // BLOCK_WORDS]
    planes = numbers.lfsr_planes.reshape(-1, BLOCK_WORDS)
    digit = np.zeros_like(terms)
    for i in range(int(terms.max()).bit_length()):
        digit ^= planes[i + r, words % BLOCK_WORDS] & _filled(terms >> i & 1)
    return ~digit
