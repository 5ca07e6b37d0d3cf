"""Writes the code that draws many short streams from one source, as rows of a small table (a `Tabled`).

All that matters about a threshold is its *rank*: how many of the source's numbers are below it. So the table has one
stream for each rank. A threshold's first digits pick a *bucket*, and there are so many buckets that nearly all hold one
number at most. So finding a rank costs one look-up.
"""

from stochastic.core.program.streams import DIGITS, QUAD, Kind

from ..ir import QUARTER, Function, Value, vector
from . import comparator
from .digits import ARGUMENTS as DIGIT_SOURCE
from .lanes import any_lane
from .planes import thresholds_of

ARGUMENTS = f"{DIGIT_SOURCE} out rows values count length"
MOST_LENGTH = 1024  # The table then has under 2^16 words.
_SPARE_BUCKET_BITS = 4  # With 16 buckets for each number, one threshold in 500 needs the slow count.
_BATCH = 128  # This many values go at a time.
_DIGIT_WORDS = DIGITS * MOST_LENGTH // 64
_BITS_OF_ONE = 0x3FF << 52  # These are the bits of the double 1.
# A value that is out of range gives any threshold below 2^64, so it may read as far as four times the last bucket.
WORK_WORDS = comparator.WORK_WORDS + _DIGIT_WORDS + MOST_LENGTH + 2 * _BATCH + 4 * (MOST_LENGTH << _SPARE_BUCKET_BITS)


def ranks(f: Function, kind: Kind, quads: int, lanes: int, words: int, offset: float, scale: float) -> None:
    """Writes the function that fills the table, and stores where each value's row starts in it.

    A value's threshold is (value + offset) * scale. The function returns 1 if all values lie from 0 to 1, or from -1 to
    1 where there is an offset.
    """
    *source, out, table, values, count, length = f.arguments
    digits = source[-1].at(comparator.WORK_WORDS)
    numbers, draw = digits.at(_DIGIT_WORDS), Function(f.module, "own_digits", comparator.DIGIT_ARGUMENTS)
    comparator.own_digits(draw, kind, quads, words % QUAD > 0, has_many_sources=False)
    f.call(draw.finish(), *source, digits, words, DIGITS)
    # Sobol numbers are spread evenly, and need no spare buckets.
    bucket_bits = (64 * words - 1).bit_length() + _SPARE_BUCKET_BITS * (kind != Kind.SOBOL)
    buckets, low_bits = numbers.at(MOST_LENGTH + 2 * _BATCH), DIGITS - bucket_bits
    last_bucket, low_mask = 2**bucket_bits, 2**low_bits - 1

    with f.loop(0, length, lanes) as first:
        positions, made = f.lane_numbers(lanes) + first, f.variable(0, lanes)
        with f.loop(0, DIGITS) as r:
            made.set(made.get() | (f.value(digits.load(r * words + (first >> 6)), lanes) >> (positions & 63) & 1) << r)
        numbers.store(first, (positions < length).choose(made.get(), 2**DIGITS))

    def counted(threshold: Value) -> Value:
        below = f.variable(0, lanes)
        with f.loop(0, length, lanes) as first:
            below.set(below.get() + (numbers.load(first, lanes) - threshold >> 63))
        return below.get().intrinsic("vector.reduce.add")

    for array, size in ((table, (length + 1) * words), (buckets, last_bucket + 1)):
        with f.loop(0, size) as i:
            array.store(i, 0)
    with f.loop(0, length) as t:
        number = numbers.load(t)
        bucket = buckets.at(number >> low_bits)  # For now, a bucket counts its numbers above its low bits.
        bucket.store(0, (bucket.load() | low_mask) + 1 + (~number & low_mask))

    # Added to a threshold, a bucket's word turns the first digits into the count of all earlier buckets' numbers. Its
    # low bits carry 1 into that if its own number is below. The sum is negative where the bucket has several.
    earlier = f.variable(0)
    with f.loop(0, last_bucket + 1) as i:
        held = buckets.load(i) >> low_bits
        buckets.store(i, (earlier.get() - i << low_bits) + (buckets.load(i) & low_mask) + ((held > 1).bits() << 63))
        earlier.set(earlier.get() + held)

    with f.loop(0, length) as t:
        number = numbers.load(t)
        total = number + buckets.load(number >> low_bits)
        rank = f.variable(total >> low_bits)
        with f.when(total < 0):
            rank.set(counted(number))
        word = table.at((rank.get() + 1) * words + (t >> 6))
        word.store(0, word.load() | f.value(1) << (t & 63))
    with f.loop(0, length * words) as i:
        table.store(i + words, table.load(i + words) | table.load(i))

    # Vectors gather slowly, so a plain loop does the look-ups, between two loops of vectors.
    thresholds, found = numbers.at(MOST_LENGTH), numbers.at(MOST_LENGTH + _BATCH)
    wide = 4 * lanes  # This gives fewer turns of the loops, and whole vectors of 16-bit results.
    strays = f.variable(0, lanes)  # This turns negative once a value is out of range.
    with f.loop(0, count, _BATCH) as start:
        first = start.least(count - _BATCH)  # The last batch overlaps the one before.
        with f.loop(0, _BATCH, wide) as part:
            for i in (part + j for j in range(0, wide, lanes)):
                bits = values.load(first + i, lanes)
                threshold, size = thresholds_of(bits, offset, scale), bits & 2**63 - 1 if offset else bits
                thresholds.store(i, threshold)
                found.store(i, threshold >> low_bits)
                strays.set(strays.get() | (size | f.value(_BITS_OF_ONE) - size))
        with f.loop(0, _BATCH, 8) as i:
            for j in range(8):
                found.store(i + j, buckets.load(found.load(i + j)))
        signs = f.variable(0, wide)
        with f.loop(0, _BATCH, wide) as i:
            sums = thresholds.load(i, wide) + found.load(i, wide)
            _store_starts(out, first + i, (sums >> low_bits) * words)
            signs.set(signs.get() | sums)
        with f.when(any_lane(signs.get() < 0)), f.loop(0, _BATCH, wide) as i:
            is_unsure = thresholds.load(i, wide) + found.load(i, wide) < 0
            with f.each_bit(is_unsure.bits()) as k:
                _store_starts(out, first + i + k, counted(thresholds.load(i + k)) * words)
    f.finish(any_lane(strays.get() < 0).choose(0, 1))


def _store_starts(out: Value, index: Value, starts: Value) -> None:
    builder = out.function.builder
    kind = vector(starts.lanes, QUARTER)
    builder.store(builder.trunc(starts.raw, kind), builder.inttoptr((out + index * 2).raw, kind.as_pointer()), align=2)
