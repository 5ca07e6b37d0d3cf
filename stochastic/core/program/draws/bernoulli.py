"""Recipes for words whose bits are independently 1 with probability q.

A word is (dyadic | placed) ^ invert. `dyadic` has probability numerator / 2^digits and is made by
AND and OR of raw words. `placed` is the OR of K uniformly placed bits, with K ~ Poisson(-n ln(1 - r))
on n positions: each position then gets an independent Poisson(-ln(1 - r)) number of hits, so it is 1
with probability r exactly. docs/stream-definition.md has the whole definition.

Only + - * / are applied to doubles here, in a fixed order, so a recipe is the same on every machine.
"""

from enum import IntEnum

import numpy as np

from stochastic.core.program.draws.random import ONES, scaled
from stochastic.core.program.ops import BLOCK

MAX_WORDS = 4  # raw words for one stream word, escapes aside
FIRST_SLOTS = 8  # six-bit places in the first placement word, below the 16 bits that choose K
LATER_SLOTS = 10
SPARSE_BELOW = 2.0**-10  # at most this r, K is drawn for a whole block
TERMS = 96  # of the Poisson series; at the largest mean in use, 28, the rest is below 2^-64
SERIES_TERMS = 40  # of the series for the logarithm
LARGEST_R = 0.35
_SLOTS = np.arange(1, FIRST_SLOTS + (MAX_WORDS - 1) * LATER_SLOTS + 1)
PLACEMENT_WORDS = 1 + (_SLOTS - FIRST_SLOTS + LATER_SLOTS - 1) // LATER_SLOTS
# Vector instructions for a raw word, for a slot, and for the escapes of one vector's words.
WORD_COST, SLOT_COST, ESCAPE_COST = 30, 4, 6400
_RECORDS_AT_ONCE = 512  # each takes about 30 kB while it is chosen


class Field(IntEnum):
    """The words of a record. From CUTS on: slots + 1 cuts if dense, then thresholds for K, ending in 0."""

    METHOD = 0
    SLOTS = 1
    DIGITS = 2
    NUMERATOR = 3
    INVERT = 4  # all zeros or all ones
    CUTS = 5


class Method(IntEnum):
    NONE = 0  # r is 0
    DENSE = 1
    SPARSE = 2


def records(q: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records for probabilities q, whose complements are p, end to end, and where each starts."""
    pairs, which = np.unique(q + 1j * p, return_inverse=True)  # a complex number lets NumPy sort both as one value
    chunks = np.split(pairs, range(_RECORDS_AT_ONCE, len(pairs), _RECORDS_AT_ONCE))
    parts = [_records(chunk.real, chunk.imag) for chunk in chunks]
    sizes = np.concatenate([size for _, size in parts])
    return np.concatenate([words for words, _ in parts]), (np.cumsum(sizes) - sizes)[which]


def _poisson(r: np.ndarray, positions: int | np.ndarray) -> np.ndarray:
    """P(K = 0), P(K = 1), ... along a new last axis."""
    series = np.zeros_like(r)
    for n in range(SERIES_TERMS, 0, -1):  # -ln(1 - r) = r + r^2/2 + ...
        series = (series + 1 / n) * r
    ratios = np.ones((*r.shape, TERMS))
    ratios[..., 1:] = (positions * series)[..., None] / np.arange(1, TERMS)
    terms = np.cumprod(ratios, axis=-1)
    return terms / _from_here_on(terms)[..., :1]


def _from_here_on(masses: np.ndarray) -> np.ndarray:
    """For each place on the last axis, the sum of its value and all later ones. The small ones are added first."""
    return np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]


def _choose(q: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, ...]:
    """The cheapest (invert, digits, numerator, r, slots) for each probability."""
    # The candidates are columns: 0 digits for q, 0 digits for p (which inverts), 1 digit for q, and so on.
    digits = np.arange(2 * (MAX_WORDS + 1)) // 2
    target = np.stack([q, p] * (MAX_WORDS + 1), axis=1)
    numerator = np.minimum(np.floor(target * 2.0**digits), 2**digits - 1)
    dyadic = numerator / 2.0**digits
    r = (target - dyadic) / (1 - dyadic)
    # An even numerator repeats a shorter candidate.
    usable = (r <= LARGEST_R) & ((numerator % 2 == 1) | (digits == 0))
    dense = usable & (r > SPARSE_BELOW)

    # A dense candidate has a cost for each number of slots. More slots take more words, but fewer words escape.
    words = np.broadcast_to(digits, r.shape)[dense][:, None] + PLACEMENT_WORDS
    overflow = _from_here_on(_poisson(r[dense], 64))[:, _SLOTS + 1]
    by_slots = (WORD_COST * words + SLOT_COST * _SLOTS) + ESCAPE_COST * overflow
    by_slots[words > MAX_WORDS] = np.inf
    cost = np.where(usable, WORD_COST * digits, np.inf)
    cost[dense] = by_slots.min(axis=1)
    slots = np.zeros(r.shape, int)
    slots[dense] = _SLOTS[by_slots.argmin(axis=1)]

    best = cost.argmin(axis=1)
    chosen = (np.arange(len(q)), best)
    return best % 2 == 1, digits[best], numerator[chosen], r[chosen], slots[chosen]


def _records(q: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The records end to end, and the length of each."""
    invert, digits, numerator, r, slots = _choose(q, p)
    dense = slots > 0
    masses = _poisson(r, np.where(dense, 64, BLOCK))
    # Of the 65,536 values that choose K, each K that fits the slots gets its share rounded down.
    # The values left over escape to a second, 64-bit choice among the remainders, so K is exact.
    has_cut = dense[:, None] & (np.arange(TERMS) <= slots[:, None])
    shares = np.where(has_cut, np.floor(masses * 65536), 0)
    rest = _from_here_on(masses * 65536 - shares)
    thresholds = np.zeros(masses.shape, np.uint64)
    thresholds[:, :-1] = scaled(rest[:, 1:] / rest[:, :1])

    head = np.empty((len(q), Field.CUTS), np.uint64)
    head[:, Field.METHOD] = np.where(dense, Method.DENSE, np.where(r > 0, Method.SPARSE, Method.NONE))
    head[:, Field.SLOTS] = slots
    head[:, Field.DIGITS] = digits
    head[:, Field.NUMERATOR] = numerator
    head[:, Field.INVERT] = np.where(invert, np.uint64(ONES), np.uint64(0))
    cuts = (65536 - np.cumsum(shares, axis=1)).astype(np.uint64)
    to_first_zero = np.arange(TERMS) <= np.count_nonzero(thresholds, axis=1)[:, None]
    keep = np.hstack([np.ones(head.shape, bool), has_cut, to_first_zero])
    return np.hstack([head, cuts, thresholds])[keep], keep.sum(axis=1)
