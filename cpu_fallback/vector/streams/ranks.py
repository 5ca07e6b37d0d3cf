"""LLVM source that makes a `Tabled` of many short streams from one source.

All that matters about a threshold is its rank: how many of the source's numbers are below it. Its first digits pick a
bucket, and there are so many buckets that nearly all have one number at most. So a rank costs one look-up.
"""

from stochastic.program.streams import DIGITS

from ..ir import QUARTER, Function, Value, vector
from .lanes import any_lane
from .planes import thresholds_of

ARGUMENTS = "out table values count digits length work"
MOST_LENGTH = 1024  # the table then has under 2^16 words
SPARE_BUCKET_BITS = 4  # 16 buckets for each number leave one threshold in 500 to be counted out
_BATCH = 128  # values
WORK_WORDS = MOST_LENGTH + 2 * _BATCH + (MOST_LENGTH << SPARE_BUCKET_BITS) + 1


def ranks(f: Function, lanes: int, words: int, bucket_bits: int, offset: float, scale: float) -> None:
    """`digits` has all of the numbers' digits, the lowest first. A threshold is (value + offset) * scale."""
    out, table, values, count, digits, length, numbers = f.arguments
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
        number, word = numbers.load(t), table.at((counted(numbers.load(t)) + 1) * words + (t >> 6))
        word.store(0, word.load() | f.value(1) << (t & 63))
        bucket = buckets.at(number >> low_bits)  # for now: how many numbers it has, above the low bits
        bucket.store(0, (bucket.load() | low_mask) + 1 + (~number & low_mask))
    with f.loop(0, length * words) as i:
        table.store(i + words, table.load(i + words) | table.load(i))

    # Added to a threshold, a bucket's word turns the first digits into the count of all earlier buckets' numbers. Its
    # low bits carry 1 into that if its own number is below. The sum is negative where the bucket has several.
    earlier = f.variable(0)
    with f.loop(0, last_bucket + 1) as i:
        held = buckets.load(i) >> low_bits
        buckets.store(i, (earlier.get() - i << low_bits) + (buckets.load(i) & low_mask) + ((held > 1).bits() << 63))
        earlier.set(earlier.get() + held)

    # Vectors gather slowly, so a plain loop does the look-ups, between two loops of vectors.
    thresholds, found = numbers.at(MOST_LENGTH), numbers.at(MOST_LENGTH + _BATCH)
    wide = 4 * lanes  # fewer turns of the loops, and whole vectors of 16-bit results
    with f.loop(0, count, _BATCH) as start:
        first = (start + _BATCH > count).choose(count - _BATCH, start)  # the last batch overlaps the one before
        with f.loop(0, _BATCH, wide) as i:
            threshold = thresholds_of(values.load(first + i, wide), offset, scale)
            thresholds.store(i, threshold)
            found.store(i, threshold >> low_bits)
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


def _store_starts(out: Value, index: Value, starts: Value) -> None:
    builder = out.function.builder
    kind = vector(starts.lanes, QUARTER)
    builder.store(builder.trunc(starts.raw, kind), builder.inttoptr((out + index * 2).raw, kind.as_pointer()), align=2)
