"""Work on packed planes that needs no kernel. `arrays` is NumPy, or CuPy for planes on a GPU."""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from stochastic.core.program.backend import trimmed
from stochastic.core.program.streams import Plane, tiles

TILE_WORDS = 2**14  # unpacked at a time


def words_for(length: int) -> int:
    return -(-length // 64)


def cleared(plane: Plane, length: int) -> Plane:
    """The same array, with the bits past the length cleared."""
    return trimmed(plane, length) if length % 64 else plane


def packed(bits: Any, arrays: ModuleType = np) -> Plane:
    """Truth values, with time on the last axis, as a plane."""
    *shape, length = bits.shape
    words = words_for(length)
    if length % 64:
        padded = arrays.zeros((*shape, 64 * words), bool)
        padded[..., :length] = bits
        bits = padded
    return arrays.packbits(bits, bitorder="little").view(np.uint64).reshape(*shape, words)


def unpacked(plane: np.ndarray, length: int | None = None) -> np.ndarray:
    """A plane on the host as one uint8 for each position. Without a length, the padding is included."""
    return np.unpackbits(np.ascontiguousarray(plane).view(np.uint8), -1, length, "little")


def packed_by_tiles(
    shape: tuple[int, ...], length: int, bits: Callable[[slice, slice], Any], arrays: ModuleType
) -> Plane:
    """The plane whose truth values `bits(rows, positions)` gives, a part at a time. Rows count through `shape`."""
    words = words_for(length)
    plane = arrays.empty((math.prod(shape), words), np.uint64)
    for rows, columns in tiles(len(plane), words, TILE_WORDS):
        plane[rows, columns] = packed(bits(rows, slice(64 * columns.start, 64 * columns.stop)), arrays)
    return plane.reshape(*shape, words)


def shifted(plane: Plane, positions: int, arrays: ModuleType) -> Plane:
    """The plane so many positions later, or earlier for a negative number. Zeros come in."""
    out = arrays.zeros(plane.shape, np.uint64)
    size = plane.shape[-1]
    words, bits = divmod(positions, 64)
    parts = [(words, plane << np.uint64(bits))]
    if bits:
        parts.append((words + 1, plane >> np.uint64(64 - bits)))
    for offset, part in parts:
        low, high = max(0, offset), min(size, size + offset)
        if low < high:
            out[..., low:high] |= part[..., low - offset : high - offset]
    return out
