"""LLVM source that makes a `Tabled` of many short streams from one source.

All that matters about a threshold is its rank: how many of the source's numbers are below it. Its first digits pick a
bucket, and there are so many buckets that nearly all have one number at most. So a rank costs one look-up.
"""

from functools import reduce
from operator import or_

from llvmlite import ir

from stochastic.program.streams import DIGITS

from ..ir import WORD, Function, Value

ARGUMENTS = "out table values count digits length work"
MOST_LENGTH = 1024  # the table then has under 2^16 words
SPARE_BUCKET_BITS = 4  # 16 buckets for each number leave one threshold in 500 to be counted out
_TOGETHER = 4  # thresholds that share one test for a bucket of several numbers
WORK_WORDS = MOST_LENGTH + (MOST_LENGTH << SPARE_BUCKET_BITS) + 1


def ranks(f: Function, lanes: int, words: int, bucket_bits: int, offset: float, scale: float) -> None:
    """`digits` has all of the numbers' digits, the lowest first. A threshold is (value + offset) * scale."""
    out, table, values, count, digits, length, numbers = f.arguments
    buckets, low_bits = numbers.at(MOST_LENGTH), DIGITS - bucket_bits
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

    def rank_some(first: Value, many: int) -> None:
        thresholds = [_threshold(values.load(first + i), offset, scale) for i in range(many)]
        sums = [threshold + buckets.load(threshold >> low_bits) for threshold in thresholds]
        for i, total in enumerate(sums):
            _store_start(out, first + i, (total >> low_bits) * words)
        with f.when(reduce(or_, sums) < 0, likely=False), f.loop(first, first + many) as place:
            _store_start(out, place, counted(_threshold(values.load(place), offset, scale)) * words)

    with f.loop(0, count & -_TOGETHER, _TOGETHER) as first:
        rank_some(first, _TOGETHER)
    with f.loop(count & -_TOGETHER, count) as first:
        rank_some(first, 1)


def _threshold(bits: Value, offset: float, scale: float) -> Value:
    builder, kind = bits.function.builder, ir.DoubleType()
    value = builder.bitcast(bits.raw, kind)
    if offset:
        value = builder.fadd(value, ir.Constant(kind, offset))
    return Value(bits.function, builder.fptosi(builder.fmul(value, ir.Constant(kind, scale)), WORD))


def _store_start(out: Value, index: Value, start: Value) -> None:
    builder, kind = out.function.builder, ir.IntType(16)
    builder.store(builder.trunc(start.raw, kind), builder.inttoptr((out + index * 2).raw, kind.as_pointer()))
