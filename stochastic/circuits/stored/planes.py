"""Packs, unpacks and shifts planes, which hold one bit for each position in 64-bit words along their last axis.

None of this needs a kernel. The argument `arrays` is NumPy, or CuPy for planes on a GPU.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from stochastic.core.program.backend import trimmed
from stochastic.core.program.streams import Plane, tiles

TILE_WORDS = 2**14  # This many words are unpacked at a time.


def words_for(length: int) -> int:
    return -(-length // 64)


def cleared(plane: Plane, length: int) -> Plane:
    """Clears the bits past the length in place, and gives the same array."""
    return trimmed(plane, length) if length % 64 else plane


def packed(bits: Any, arrays: ModuleType = np) -> Plane:
    """Packs truth values, with time on the last axis, into a plane."""
    *shape, length = bits.shape
    words = words_for(length)
    if length % 64:
        padded = arrays.zeros((*shape, 64 * words), bool)
        padded[..., :length] = bits
        bits = padded
    return arrays.packbits(bits, bitorder="little").view(np.uint64).reshape(*shape, words)


def unpacked(plane: np.ndarray, length: int | None = None) -> np.ndarray:
    """Unpacks a plane on the host into one uint8 for each position. Without a length, whole words are unpacked."""
    return np.unpackbits(np.ascontiguousarray(plane).view(np.uint8), -1, length, "little")


def packed_by_tiles(
    shape: tuple[int, ...], length: int, bits: Callable[[slice, slice], Any], arrays: ModuleType
) -> Plane:
    """Packs a plane a tile at a time. `bits(rows, positions)` gives the truth values of some flat elements."""
    words = words_for(length)
    plane = arrays.empty((math.prod(shape), words), np.uint64)
    for rows, columns in tiles(len(plane), words, TILE_WORDS):
        plane[rows, columns] = packed(bits(rows, slice(64 * columns.start, 64 * columns.stop)), arrays)
    return plane.reshape(*shape, words)


def shifted(plane: Plane, positions: int, arrays: ModuleType) -> Plane:
    """Moves a plane so many positions later, or earlier for a negative number, and fills up with zeros."""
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
