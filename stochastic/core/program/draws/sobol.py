"""Scrambled Sobol points, one binary digit at a time.

Digit r of point n is the parity of (row r AND n), plus a shift. For the 64 points of word w that is a
fixed pattern, from the row's low six bits, inverted by the parity of (the other bits AND w).
"""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from stochastic.core.program.draws.random import ONES, Use, host_table

MAX_DIMENSIONS = 21_201
TABLE_WORDS = 128  # for each of 64 digits: the row without its low six bits, then the pattern

_INDEX = np.arange(64, dtype=np.uint64)
PATTERNS = ((np.bitwise_count(_INDEX[:, None] & _INDEX) & 1) << _INDEX).sum(axis=1, dtype=np.uint64)
_SHIFTED_PATTERNS = np.concatenate([PATTERNS, ~PATTERNS])
_TABLES_AT_ONCE = 512  # so that the arrays stay in the cache


@cache
def _joe_kuo() -> tuple[np.ndarray, np.ndarray]:
    """Joe and Kuo's polynomials and first direction numbers. Their source and licence lie beside the file."""
    with np.load(Path(__file__).with_name("joe_kuo.npz")) as file:
        return file["polynomials"], file["initial"]


@lru_cache(maxsize=MAX_DIMENSIONS)
def generator_rows(dimension: int, bits: int) -> np.ndarray:
    """The first rows of a dimension's generator matrix, for points below 2^bits. Later rows are 0."""
    polynomials, initial = _joe_kuo()
    polynomial = int(polynomials[dimension])
    degree = polynomial.bit_length() - 1
    numbers = initial[dimension, :degree].tolist() if dimension else [1] * bits
    while len(numbers) < bits:
        number = numbers[-degree]
        for back in range(1, degree + 1):
            if polynomial >> (degree - back) & 1:
                number ^= numbers[-back] << back
        numbers.append(number)
    index = _INDEX[:bits]
    columns = np.array(numbers[:bits], np.uint64) << (63 - index)
    return ((columns >> (63 - index)[:, None] & 1) << index).sum(axis=1, dtype=np.uint64)


def tables(keys: list[int], identities: list[int], dimensions: list[int], length: int) -> np.ndarray:
    """The table of each source (axis 1) under each key: a linear matrix scramble and a digital shift."""
    bits = max(1, (length - 1).bit_length())
    plain = np.array([generator_rows(dimension, bits) for dimension in dimensions]).reshape(-1, bits)
    found = np.empty((len(keys), len(identities), 64, 2), np.uint64)
    step = max(1, _TABLES_AT_ONCE // max(1, len(identities)))
    for first in range(0, len(keys), step):
        random = host_table(keys[first : first + step], identities, Use.SCRAMBLE, 1 + bits)
        rows, part = _scrambled_rows(plain, random[..., 1:]), found[first : first + step]
        shifts = np.unpackbits(random[..., :1].copy().view(np.uint8), axis=-1, bitorder="little")
        part[..., 0] = rows >> 6
        part[..., 1] = _SHIFTED_PATTERNS.take(rows.astype(np.uint8) % 64 + 64 * shifts)
    return found.reshape(len(keys), len(identities), TABLE_WORDS)


def _scrambled_rows(plain: np.ndarray, random: np.ndarray) -> np.ndarray:
    """For each key and source, the 64 rows of a random lower triangular matrix times the source's plain one."""
    keys, sources, bits = random.shape
    words = random.transpose(2, 1, 0)  # the keys come last, so that each operation runs along a long row
    # Column j of the scrambled matrix is the XOR of the scramble's columns i, for the rows i that have bit j.
    columns = np.zeros((64, sources, keys), np.uint64)
    for i in range(bits):
        # Word i gives column i of a lower triangular matrix with ones on its diagonal.
        column = (words[i] | 1 << i) >> i << i
        has_bit = plain[:, i] >> _INDEX[i:bits, None] & 1  # the plain matrix is upper triangular
        columns[i:bits] ^= column & -has_bit[..., None]
    return np.ascontiguousarray(_transposed(columns).transpose(2, 1, 0))


def _transposed(words: np.ndarray) -> np.ndarray:
    """Transposes matrices of 64 by 64 bits in place. Axis 0 is a matrix's words.

    It swaps the two off-diagonal quarters of squares of 64, then 32, ... then 2 bits (Warren, "Hacker's Delight").
    """
    for half in (32, 16, 8, 4, 2, 1):
        low_halves = np.uint64(ONES // (2**half + 1))
        squares = words.reshape(32 // half, 2, -1)
        swapped = (squares[:, 0] >> half ^ squares[:, 1]) & low_halves
        squares[:, 1] ^= swapped
        squares[:, 0] ^= swapped << half
    return words
