"""The plain NumPy definition of the operations on stored streams."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stochastic.core.program.draws import lfsr, shuffle
from stochastic.core.program.draws.random import ONES, Round, random_pair
from stochastic.core.program.draws.sobol import PATTERNS
from stochastic.core.program.ops import BLOCK_WORDS
from stochastic.core.program.streams import (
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

    def below(
        self,
        numbers: Numbers,
        thresholds: np.ndarray,
        out: np.ndarray,
        first_word: int = 0,
        places: np.ndarray | None = None,
    ) -> None:
        each = thresholds.shape[1]
        for rows, columns in tiles(thresholds.size, out.shape[1], _TILE_WORDS):
            sources = np.arange(rows.start, rows.stop) // each
            digits = _digits(numbers, numbers.records[sources[0] : sources[-1] + 1], first_word, columns)
            threshold = thresholds.reshape(-1, 1)[rows]
            less = np.zeros((len(sources), columns.stop - columns.start), np.uint64) | _filled(threshold == ALWAYS)
            tied = ~less
            for r in range(numbers.digits):
                # Where the threshold has no further 1, a number that is tied so far is not below it.
                tied &= _filled(threshold & ((ALWAYS >> r) - 1) != 0)
                if not tied.any():
                    break
                theirs = _filled(threshold >> (DIGITS - 1 - r) & 1)
                differs = next(digits).take(sources - sources[0], axis=0) ^ theirs
                less |= tied & differs & theirs
                tied &= ~differs
            out[rows if places is None else places.ravel()[rows], columns] = less

    def digits(self, numbers: Numbers, out: np.ndarray, first_word: int = 0) -> None:
        for rows, columns in tiles(out.shape[1], out.shape[2], _TILE_WORDS):
            digits = _digits(numbers, numbers.records[rows], first_word, columns)
            for plane in out[::-1]:
                plane[rows, columns] = next(digits)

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


def _digits(numbers: Numbers, records: np.ndarray, first_word: int, columns: slice) -> Iterator[np.ndarray]:
    """Each digit of the numbers in turn: a row for each record, and a column for each word."""
    words = np.arange(first_word + columns.start, first_word + columns.stop, dtype=np.uint64)
    return _BY_KIND[numbers.kind](numbers, records, words)


def _random(numbers: Numbers, records: np.ndarray, words: np.ndarray) -> Iterator[np.ndarray]:
    """The first word's number must be a multiple of QUAD, since that many words share a generator."""
    identities: Any = words[::QUAD] // QUAD + np.uint64(numbers.identity)
    state = [word for i in range(2) for word in random_pair(numbers.key, identities, records, Round.UNIFORM + i)]
    while True:
        digit = np.empty((len(records), len(identities), QUAD), np.uint64)
        for j in range(QUAD):
            digit[..., j], state = sfc64(*state)
        yield digit.reshape(len(records), -1)[:, : len(words)]


def _sobol(numbers: Numbers, records: np.ndarray, words: np.ndarray) -> Iterator[np.ndarray]:
    shift, scramble = records[:, 1:2], records[:, 2:]
    plain = numbers.table[records[:, :1] + np.arange(scramble.shape[1], dtype=np.uint64)]
    for r in range(DIGITS):
        is_added = np.hstack([scramble[:, :r] >> r & 1, np.ones_like(scramble[:, r : r + 1])])
        row = np.bitwise_xor.reduce(plain[:, : r + 1] * is_added, axis=1, keepdims=True)
        yield ~(PATTERNS[row & 63] ^ _filled((np.bitwise_count(words & row >> 6) ^ shift >> r) & 1))


def _register(numbers: Numbers, records: np.ndarray, words: np.ndarray) -> Iterator[np.ndarray]:
    width, taps = numbers.table[: lfsr.Field.JUMPS].tolist()
    blocks, which = np.unique(words // BLOCK_WORDS, return_inverse=True)
    states = records.repeat(len(blocks), axis=1)
    for byte in range(-(-int(blocks[-1]).bit_length() // 8)):
        jumps = numbers.table[(blocks >> 8 * byte & 255) + (lfsr.Field.JUMPS + 256 * byte)]
        states = lfsr.multiply(states, jumps, width, taps)
    terms = (states >> (64 - width))[:, which]
    planes = numbers.table[lfsr.Field.PLANES :].reshape(-1, BLOCK_WORDS)
    for r in range(width):
        digit = np.zeros_like(terms)
        for i in range(width):
            digit ^= planes[i + r, words % BLOCK_WORDS] & _filled(terms >> i & 1)
        yield ~digit


def _shuffled(numbers: Numbers, records: np.ndarray, words: np.ndarray) -> Iterator[np.ndarray]:
    length, low_bits, highs, high_step, low_step = numbers.table.tolist()
    *keys, offset = records.T[..., None]
    positions = np.arange(64 * len(words), dtype=np.uint64) + 64 * words[0]
    ranks = shuffle.permuted(np.where(positions < length, positions, 0), keys, low_bits, highs)
    while (is_past := ranks >= length).any():
        ranks[is_past] = shuffle.permuted(ranks[is_past], records[is_past.nonzero()[0]].T, low_bits, highs)
    values = (ranks >> low_bits) * high_step + ranks % 2**low_bits * low_step + offset
    for r in range(DIGITS):
        yield np.packbits(values & (ALWAYS >> 1 + r) != 0, axis=1, bitorder="little").view(np.uint64)


_BY_KIND = {Kind.RANDOM: _random, Kind.SOBOL: _sobol, Kind.LFSR: _register, Kind.SHUFFLED: _shuffled}
