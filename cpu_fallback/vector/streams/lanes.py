"""Moves words between the lanes of vectors. The number of values is always a power of two."""

from itertools import chain

from ..ir import BYTE, HALF, QUARTER, Function, Value, vector

SQUARE = 65  # rows that a square of 64 takes; the padding keeps squares out of one another's cache sets
_FIELDS = {8: BYTE, 16: QUARTER, 32: HALF}


def joined(values: list[Value]) -> Value:
    """One vector with the lanes of all these words or vectors."""
    while len(values) > 1:
        values = [a.followed_by(b) for a, b in zip(values[::2], values[1::2], strict=True)]
    return values[0]


def transposed(vectors: list[Value]) -> list[Value]:
    """The transpose of a matrix of words: result j has lane j of each vector."""
    width, matrix = vectors[0].lanes, joined(vectors)
    return [matrix.every(width, lane) for lane in range(width)] if width > 1 else [matrix]


def any_lane(condition: Value) -> Value:
    return condition.bits().differs(0) if condition.lanes > 1 else condition


def transposer(caller: Function, lanes: int) -> Function:
    """Adds the function that transposes 64 by 64 bits in each lane, from the rows of `source` to those of `target`.

    Stage s swaps the bits whose row number and column number differ in bit s (Warren, Hacker's Delight, section 7-3).
    Three stages run on eight vectors in registers, so the rows pass through `square` once. All three may be one.
    """
    f = Function(caller.builder.module, "transpose", "source source_stride square target target_stride")
    source, source_stride, square, target, target_stride = f.arguments
    passes = (
        (1, range(0, 64, 8), source, source_stride, square, lanes),
        (8, range(8), square, lanes, target, target_stride),
    )
    for unit, starts, given, given_stride, made, made_stride in passes:
        with f.loop(starts.start, starts.stop, starts.step) as first:
            rows = [given.at(first * given_stride).load(f.value(unit * k) * given_stride, lanes) for k in range(8)]
            for apart in (1, 2, 4):
                shift = unit * apart
                for k in (k for k in range(8) if not k & apart):
                    rows[k], rows[k + apart] = _swapped(rows[k], rows[k + apart], shift)
            for k, row in enumerate(rows):
                made.at(first * made_stride).store(f.value(unit * k) * made_stride, row)
    return f.finish()


def _swapped(a: Value, b: Value, size: int) -> tuple[Value, Value]:
    """Sees each word as fields of `size` bits, and swaps the odd fields of `a` with the even fields of `b`."""
    f = a.function
    if size < 8 or a.lanes == 1:
        even = sum(1 << column for column in range(64) if not column & size)
        return a ^ ((a ^ (b << size)) & ~even), b ^ ((b ^ (a >> size)) & even)
    fields = 64 // size * a.lanes  # Whole bytes are moved by a shuffle, which takes fewer instructions.
    own, other = (f.builder.bitcast(x.raw, vector(fields, _FIELDS[size])) for x in (a, b))
    pairs = [(field, fields + field) for field in range(fields)]
    evens, odds = (f.shuffled(own, chain.from_iterable(pairs[first::2]), other) for first in (0, 1))
    return Value(f, f.builder.bitcast(evens, a.raw.type)), Value(f, f.builder.bitcast(odds, a.raw.type))
