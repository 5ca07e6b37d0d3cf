"""Moves words between the lanes of vectors. The number of values is always a power of two."""

from ..ir import BYTE, HALF, QUARTER, WORD, Function, Value, vector

SQUARE = 65  # A square of 64 rows takes this many. The padding keeps squares out of one another's cache sets.


def joined(values: list[Value]) -> Value:
    """Makes one vector of the lanes of all these words or vectors."""
    while len(values) > 1:
        values = [a.followed_by(b) for a, b in zip(values[::2], values[1::2], strict=True)]
    return values[0]


def transposed(vectors: list[Value]) -> list[Value]:
    """Transposes a matrix of words. Result j has lane j of each vector."""
    width, count = vectors[0].lanes, len(vectors)
    if width > count > 1:  # Interleaving whole vectors first takes far fewer instructions.
        f, pairs = vectors[0].function, [index for lane in range(width) for index in (lane, width + lane)]
        for _ in range(count.bit_length() - 1):
            halves = zip(vectors[: count // 2], vectors[count // 2 :], strict=True)
            vectors = [
                Value(f, f.shuffled(a.raw, own, b.raw)) for a, b in halves for own in (pairs[:width], pairs[width:])
            ]
        return [vector.part(first, count) for vector in vectors for first in range(0, width, count)]
    matrix = joined(vectors)
    return [matrix.every(width, lane) for lane in range(width)] if width > 1 else [matrix]


def any_lane(condition: Value) -> Value:
    return condition.bits().differs(0) if condition.lanes > 1 else condition


def fields_transposed(rows: list[Value], size: int) -> list[Value]:
    """Transposes each square of 8 by 8 fields of `size` bits, where a square has 8 neighbouring fields of each row.

    Stage s swaps the fields whose row number and column number differ in bit s (Warren, Hacker's Delight, section 7-3).
    """
    rows = list(rows)
    for apart in (1, 2, 4):
        shift = size * apart
        low = sum(1 << column for column in range(64) if not column & shift)
        for k in (k for k in range(8) if not k & apart):
            a, b = rows[k], rows[k + apart]
            if a.function.module.has_ternary_logic:
                rows[k], rows[k + apart] = a ^ ((a ^ (b << shift)) & ~low), b ^ ((b ^ (a >> shift)) & low)
            else:
                differences = ((a >> shift) ^ b) & low
                rows[k], rows[k + apart] = a ^ (differences << shift), b ^ differences
    return rows


def bytes_transposed(rows: list[Value]) -> list[Value]:
    """Transposes each square of 16 by 16 bytes, where a square has the same pair of words of each row.

    Each round interleaves neighbouring rows, in fields of 1, 2, 4 and then 8 bytes, which takes one instruction for
    each row. A round moves one bit of a byte's row number into its column number, and one bit the other way.
    """
    f, kind = rows[0].function, rows[0].raw.type
    raws = [row.raw for row in rows]
    for field in BYTE, QUARTER, HALF, WORD:
        in_word = 64 // field.width
        count = in_word * rows[0].lanes
        raws = [f.builder.bitcast(raw, vector(count, field)) for raw in raws]
        in_first_words, in_second_words = ([i for i in range(count) if i // in_word % 2 == word] for word in (0, 1))
        orders = [[x for i in own for x in (i, count + i)] for own in (in_first_words, in_second_words)]
        raws = [f.shuffled(a, order, b) for order in orders for a, b in zip(raws[::2], raws[1::2], strict=True)]
    # The rounds leave the four bits of a row's number in reverse order.
    return [Value(f, f.builder.bitcast(raws[int(f"{row:04b}"[::-1], 2)], kind)) for row in range(16)]


def transposer(caller: Function, lanes: int) -> Function:
    """Adds the function that transposes 64 by 64 bits in each lane, from the rows of `source` to those of `target`.

    It transposes bits within bytes and then whole bytes, eight rows at a time. Between those two passes the rows are
    kept in `square`. The three addresses may be the same.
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
            for k, row in enumerate(fields_transposed(rows, unit)):
                made.at(first * made_stride).store(f.value(unit * k) * made_stride, row)
    return f.finish()
