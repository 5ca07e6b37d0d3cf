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
    return [matrix.every(width, lane) for lane in range(width)]


def any_lane(condition: Value) -> Value:
    return condition.bits().differs(0) if condition.lanes > 1 else condition


def transposer(caller: Function, lanes: int, width: int) -> Function:
    """Adds the function that transposes 64 by 64 bits in each lane. The square's rows are `width` words apart.

    Stage s swaps the bits whose row number and column number differ in bit s (Warren, Hacker's Delight, section 7-3).
    Three stages run on eight vectors in registers, so the square is read twice.
    """
    f = Function(caller.builder.module, "transpose", "square")
    (square,) = f.arguments
    for unit, starts in ((1, range(0, 64, 8)), (8, range(8))):
        with f.loop(starts.start, starts.stop, starts.step) as first:
            places = [(first + unit * k) * width for k in range(8)]
            rows = [square.load(place, lanes) for place in places]
            for apart in (1, 2, 4):
                shift = unit * apart
                low = sum(1 << column for column in range(64) if not column & shift)
                for k in (k for k in range(8) if not k & apart):
                    a, b = rows[k], rows[k + apart]
                    rows[k], rows[k + apart] = a ^ ((a ^ (b << shift)) & ~low), b ^ ((b ^ (a >> shift)) & low)
            for place, row in zip(places, rows, strict=True):
                square.store(place, row)
    return f.finish()
