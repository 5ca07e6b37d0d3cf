"""Where all randomness comes from: Philox4x32-10 in kernels, SHAKE-128 for choices on the host."""

import hashlib
import struct
from enum import IntEnum
from typing import Any

import numpy as np

# Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy as 1, 2, 3" (2011).
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
PHILOX_ROUNDS = 10
_REPLICATE_STEP = 0x9E3779B97F4A7C15

LOW = 0xFFFFFFFF
ONES = 2**64 - 1
ROUND_SHIFT = 23  # a cell's number has 55 bits, and the round takes the 9 above them


class Round(IntEnum):
    """The first round of each use of a draw's random words."""

    PLACEMENT = 0
    DYADIC = 4
    ESCAPE = 8
    SPARSE = 32
    UNIFORM = 64


def philox(counter: tuple[Any, Any, Any, Any], key: tuple[Any, Any]) -> tuple[Any, Any, Any, Any]:
    """Philox4x32-10 on 32-bit numbers held in wider ones: ints, uint64 arrays or generated code."""
    c0, c1, c2, c3 = counter
    k0, k1 = key
    for _ in range(PHILOX_ROUNDS):
        first, second = c0 * MULTIPLIERS[0], c2 * MULTIPLIERS[1]
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second & LOW, (first >> 32) ^ c3 ^ k1, first & LOW
        k0, k1 = (k0 + KEY_STEPS[0]) & LOW, (k1 + KEY_STEPS[1]) & LOW
    return c0, c1, c2, c3


def random_pair(key: int, identity: int, cell: np.ndarray, round_: int) -> tuple[np.ndarray, np.ndarray]:
    """The two random words of each cell. Cell 64b + i serves words i and 64 + i of block b."""
    counter = (identity & LOW, cell & LOW, identity >> 32, (cell >> 32) | (int(round_) << ROUND_SHIFT))
    x0, x1, x2, x3 = philox(counter, (key & LOW, key >> 32))
    return (x0 << 32) | x1, (x2 << 32) | x3


def identity_of(name: str) -> int:
    """The 64-bit number that stands for a source in Philox's counter and in the host's choices."""
    return int.from_bytes(hashlib.shake_128(name.encode("utf-8", "surrogatepass")).digest(8), "little")


def replicate_key(seed: int, replicate: int) -> int:
    return (seed + replicate * _REPLICATE_STEP) & ONES


def replicate_keys(seed: int, replicates: range) -> np.ndarray:
    """`replicate_key` for each of these replicates, as uint64."""
    return np.arange(replicates.start, replicates.stop, dtype=np.uint64) * np.uint64(_REPLICATE_STEP) + np.uint64(seed)


class Use(IntEnum):
    """What the host's random words are for. Each use of one source gets words of its own."""

    SCRAMBLE = 0
    REGISTER = 1
    ROUNDING = 2
    SURPLUS = 3
    SHUFFLE = 4


def host_bytes(key: int, identity: int, use: Use, words: int, start: int = 0, outcome: int = 0) -> bytes:
    return hashlib.shake_128(struct.pack("<5Q", key, identity, use, start, outcome)).digest(8 * words)


def host_words(key: int, identity: int, use: Use, words: int, start: int = 0, outcome: int = 0) -> np.ndarray:
    """Random uint64 words. Asking for more of them keeps the earlier ones."""
    return np.frombuffer(host_bytes(key, identity, use, words, start, outcome), "<u8")


def host_table(keys: list[int], identities: list[int], use: Use, words: int) -> np.ndarray:
    """`host_words` for each key (axis 0) and each identity (axis 1)."""
    chunks = [host_bytes(key, identity, use, words) for key in keys for identity in identities]
    return np.frombuffer(b"".join(chunks), "<u8").reshape(len(keys), len(identities), words)


def scaled(fraction: np.ndarray) -> np.ndarray:
    """floor(fraction * 2^64) as uint64. A fraction of 1 would overflow, so it counts as the last double below 1."""
    return np.ldexp(np.minimum(fraction, 1 - 2.0**-53), 64).astype(np.uint64)
