"""Packs the data of one two-state source with Python's own numbers.

`Packer` works on arrays, and needs about a millisecond however little there is to pack: a hundred times what the
kernel takes for a short stream. This gives the same words in some tens of microseconds, and a test compares the two.
"""

import math
from functools import lru_cache

import numpy as np

from stochastic.core.program.draws import bernoulli, lfsr, sobol
from stochastic.core.program.draws.bernoulli import ESCAPE_COST, SLOT_COST, TERMS, WORD_COST, Method
from stochastic.core.program.draws.random import ONES, Use, host_words, scaled
from stochastic.core.program.ops import BLOCK, Op

MOST_POSITIONS = 2**16
_POSITION_BITS = MOST_POSITIONS.bit_length() - 1
_COUNTS = np.arange(1.0, TERMS)
_SERIES = [1 / n for n in range(bernoulli.SERIES_TERMS, 0, -1)]
_ORDERS = [(order, order // 2, 2 ** (order // 2)) for order in range(2 * (bernoulli.MAX_WORDS + 1))]
# For each number of digits: the numbers of slots that are allowed, and what they cost without their escapes.
_SLOT_COSTS = [
    [
        (slots, WORD_COST * (digits + words) + SLOT_COST * slots)
        for slots, words in enumerate(bernoulli.PLACEMENT_WORDS.tolist(), 1)
        if digits + words <= bernoulli.MAX_WORDS
    ]
    for digits in range(bernoulli.MAX_WORDS + 1)
]
# For each of a scramble's random words: the shift stays whole, and the others become a triangular matrix's columns.
_DIAGONAL = np.array([0, *(1 << i for i in range(_POSITION_BITS))], np.uint64)
_BELOW_DIAGONAL = np.array([ONES, *(ONES << i & ONES for i in range(_POSITION_BITS))], np.uint64)
_CLOSE = 1e-6  # estimated costs are right to 1e-10; where two are closer than this, the exact costs decide


def pack_one(method: Op, low: float, high: float, key: int, identity: int, dimension: int, width: int) -> np.ndarray:
    """The data of the one draw of a source with the outcomes' probabilities (low, high), up to MOST_POSITIONS."""
    if method == Op.BERNOULLI:
        return np.concatenate([np.array([identity, 2], np.uint64), _record(low / (low + high), high / (low + high))])
    if method == Op.SOBOL:
        smaller = int(min(low, high) * 2.0**64)
        threshold = smaller if low <= high else -smaller & ONES
        head = np.array([identity, 2, threshold, low > high and not smaller, 5], np.uint64)
        return np.concatenate([head, _sobol_table(key, identity, dimension)])
    first, rounding = host_words(key, identity, Use.REGISTER, 2).tolist()
    values, dither = lfsr.period(width), (rounding >> 11) * 2.0**-53
    whole, fraction = divmod(min(low, high) * float(values), 1)
    if low <= high:
        below = int(whole) + (1 if dither < fraction else 0)
    else:
        below = values - int(whole) - (1 if 1 - dither <= fraction else 0)
    state, threshold = (first % values + 1) << (64 - width), (below + 1) << (64 - width) & ONES
    return np.array([state, 2, threshold, below == values, 0], np.uint64)


def _sobol_table(key: int, identity: int, dimension: int) -> np.ndarray:
    """`sobol.tables` for one source, up to MOST_POSITIONS."""
    random = host_words(key, identity, Use.SCRAMBLE, 1 + _POSITION_BITS)
    matrix = np.unpackbits((random & _BELOW_DIAGONAL | _DIAGONAL).view(np.uint8), bitorder="little").reshape(-1, 64)
    rows = np.bitwise_xor.reduce(matrix[1:] * sobol.generator_rows(dimension, _POSITION_BITS)[:, None])
    table = np.empty(sobol.TABLE_WORDS, np.uint64)
    table[0::2] = rows >> 6
    table[1::2] = sobol.PATTERNS[rows & 63] ^ -matrix[0].astype(np.uint64)
    return table


@lru_cache(maxsize=1024)
def _record(q: float, p: float) -> np.ndarray:
    """`bernoulli.records` for one probability."""
    best, *others = sorted(_candidates(q, p))
    cost, order, slots, numerator, r = best
    if others and others[0][0] - cost < _CLOSE and slots:
        return bernoulli.records(np.array([q]), np.array([p]))[0]
    method = Method.DENSE if slots else Method.SPARSE if r else Method.NONE
    head = [method, slots, order // 2, numerator, ONES if order % 2 else 0]
    if not r:
        return np.array([*head, 0], np.uint64)

    series = 0.0
    for inverse in _SERIES:
        series = (series + inverse) * r
    masses = np.empty(TERMS)
    masses[0] = 1
    np.multiply.accumulate((64 if slots else BLOCK) * series / _COUNTS, out=masses[1:])
    masses /= np.add.accumulate(masses[::-1])[-1]
    masses *= 65536
    if slots:
        shares = np.floor(masses[: slots + 1])
        masses[: slots + 1] -= shares
        head += [65536 - int(total) for total in np.add.accumulate(shares).tolist()]
    rest = np.add.accumulate(masses[::-1])[::-1]
    thresholds = scaled(rest[1:] / rest[0])
    to_first_zero = thresholds[: np.count_nonzero(thresholds) + 1]  # the last term is far below 2^-64
    return np.concatenate([np.array(head, np.uint64), to_first_zero])


def _candidates(q: float, p: float) -> list[tuple[float, int, int, int, float]]:
    """Recipes as (estimated cost, place in the definition's order, slots, numerator, r), the cheapest among them."""
    usable = []
    for order, digits, scale in _ORDERS:
        target = p if order % 2 else q
        numerator = int(target * scale) if target < 1 else scale - 1
        r = (target - numerator / scale) / (1 - numerator / scale)
        if r <= bernoulli.LARGEST_R and (numerator % 2 or not digits):
            usable.append((r, digits, order, numerator))

    found = []
    least = math.inf
    for r, digits, order, numerator in sorted(usable):  # a small r is likely to be cheap, and then rules out the rest
        if r <= bernoulli.SPARSE_BELOW:
            found.append((float(WORD_COST * digits), order, 0, numerator, r))
            least = min(least, WORD_COST * digits)
            continue
        mean = -64 * math.log1p(-r)
        if WORD_COST * (digits + 1) + SLOT_COST * mean > least:  # with fewer slots than that, escapes cost thousands
            continue
        mass = math.exp(-mean)
        overflow = 1 - mass
        for slots, plain_cost in _SLOT_COSTS[digits]:
            if plain_cost > least:
                break
            mass *= mean / slots
            overflow -= mass
            cost = plain_cost + ESCAPE_COST * overflow
            if cost < least + _CLOSE:
                found.append((cost, order, slots, numerator, r))
                if cost < least:
                    least = cost
    return found
