"""Places the bits of a dense draw (dense.py) in eight words at a time with AVX2, by working on 32-bit halves.

AVX2's shift gives 0 for a count of 32 or more. So 1 << place is the low half of a slot's bit, and 1 << (place XOR 32)
is the high half. A place of all ones sets nothing. That takes 9 instructions a slot, where whole words take 12.
"""

from contextlib import ExitStack
from typing import Any

from stochastic.core.program.draws.bernoulli import LATER_SLOTS

from ..ir import HALF, Function, Value, Variable, vector

WORDS = 8
_HALVES = vector(WORDS, HALF)
_FIELDS = 5  # A half holds this many six-bit places.
# The words have this order in a vector of halves. None crosses the middle of a register, which would be slow.
_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)


def placed_by_halves(f: Function, places: Value, choices: Value, cuts: Value, slots: Value) -> Value:
    """Gives the bits of the first `slots` slots in eight words. A word's choice is its top 16 bits in `choices`."""
    builder = f.builder
    above_choice = builder.add(builder.lshr(_half(choices, 1), _each(16)), _each(1))
    low, high = (Variable(f, Value(f, _each(0))) for _ in range(2))

    def add_slot(slot: int, fields: Any) -> None:
        cut = f.repeated(builder.trunc(cuts.load(slot).raw, HALF), WORDS)
        is_unused = builder.icmp_signed(">", above_choice, cut)
        field = builder.and_(builder.lshr(fields, _each(6 * (slot % _FIELDS))), _each(63))
        place = builder.or_(field, builder.sext(is_unused, _HALVES))
        for half, count in ((low, place), (high, builder.xor(place, _each(32)))):
            bit = f.intrinsic("x86.avx2.psllv.d.256", _HALVES, _each(1), count)
            half.set(Value(f, builder.or_(half.get().raw, bit)))

    with ExitStack() as branches:  # Each slot's code lies inside the branch of the one before.
        for slot in range(LATER_SLOTS):
            if slot > 0:
                branches.enter_context(f.when(slots > slot, likely=True))
            if slot % _FIELDS == 0:
                fields = _half(places >> 6 * slot, 0)
            add_slot(slot, fields)
    order = [_ORDER.index(word) + side for word in range(WORDS) for side in (0, WORDS)]
    return Value(f, builder.bitcast(f.shuffled(low.get().raw, order, high.get().raw), places.raw.type))


def _each(number: int) -> Any:
    return _HALVES([number] * WORDS)


def _half(words: Value, side: int) -> Any:
    """Gives the low half of each word for the side 0, and the high half for the side 1."""
    halves = words.function.builder.bitcast(words.raw, vector(2 * WORDS, HALF))
    return words.function.shuffled(halves, [2 * word + side for word in _ORDER])
