"""Moves words between the lanes of vectors. The number of values is always a power of two."""

from ..ir import Function, Value

SQUARE = 65  # rows that a square of 64 takes; the padding keeps squares out of one another's cache sets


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
                low = sum(1 << column for column in range(64) if not column & shift)
                for k in (k for k in range(8) if not k & apart):
                    a, b = rows[k], rows[k + apart]
                    rows[k], rows[k + apart] = a ^ ((a ^ (b << shift)) & ~low), b ^ ((b ^ (a >> shift)) & low)
            for k, row in enumerate(rows):
                made.at(first * made_stride).store(f.value(unit * k) * made_stride, row)
    return f.finish()
