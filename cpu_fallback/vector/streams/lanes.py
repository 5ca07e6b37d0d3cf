"""Moves words between the lanes of vectors. The number of values is always a power of two."""

from ..ir import Value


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
