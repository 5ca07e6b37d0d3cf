"""Measures of streams: correlation, and how early a value shows. Both work on each element of an array."""

import math
from typing import Any

import numpy as np

from stochastic.streams.checks import check_range, common_shape, number_array
from stochastic.streams.data import StreamData, check_alike, through_gate
from stochastic.streams.planes import cleared, words_for
from stochastic.streams.stream import Stream, data_of
from stochastic.values.options import items_of, whole_number

_EXACT_IN_DOUBLES = 2**26  # up to this length, a product of two counts is


def scc(a: Stream, b: Stream) -> Any:
    """The stochastic cross-correlation of Alaghi and Hayes (2013).

    It is 1 when the ones overlap as much as their counts allow, -1 when as little, and 0 when as much as
    independent streams do on average, which a constant stream always does.

    Args:
        a: A two-state stream, or an array of them.
        b: Another, whose shape broadcasts with that of `a`.

    Returns:
        A float from -1 to 1, or an array of the broadcast shape.

    Examples:
        >>> scc(Stream.from_bits("1110"), Stream.from_bits("1100"))
        1.0
    """
    # Without their sources, since measuring a correlation is no reason for a warning about it.
    pair = [StreamData(x.length, x.storage, (x.only_plane,), 1) for x in data_of([a, b])]
    check_alike(pair)
    overlap = through_gate("series", pair)
    n = a.length
    kind = np.int64 if n <= _EXACT_IN_DOUBLES else object
    x, y, both = (np.atleast_1d(stream.ones(stream.only_plane)).astype(kind) for stream in (*pair, overlap))
    excess = both * n - x * y
    extreme = np.where(excess > 0, np.minimum(x, y), np.maximum(x + y - n, 0))
    room = np.where(excess == 0, 1, abs(extreme * n - x * y))
    result = (excess / room).astype(float)
    return result if overlap.shape else float(result[0])


def progressive_precision(
    stream: Stream, value: Any = None, *, lengths: list[int] | None = None, bipolar: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """How far off a stream is when only its first positions are decoded.

    Args:
        stream: A two-state stream, or an array of them.
        value: The true value, or an array that broadcasts with the streams. Default: what the whole stream decodes to.
        lengths: The numbers of positions to decode. Default: 1, 2, 4, ... and the whole length.
        bipolar: Decode to values from -1 to 1.

    Returns:
        The lengths, and each prefix's value minus `value`, in an array of `shape + (len(lengths),)`.

    Examples:
        >>> lengths, errors = progressive_precision(Stream.from_bits("1100"))
        >>> lengths.tolist(), errors.tolist()
        ([1, 2, 4], [0.5, 0.5, 0.0])
    """
    (data,) = data_of([stream])
    plane, n = data.only_plane, data.length
    truth = np.asarray(stream.decode(bipolar=bipolar)) if value is None else number_array("value", value)
    check_range("value", truth, bipolar=True)
    common_shape([data.shape, truth.shape], "streams and values")
    if lengths is None:
        lengths = sorted({n, *(1 << i for i in range(n.bit_length()))})
    ends = [whole_number("a prefix's length", end, 1, n) for end in items_of(lengths)]
    data.storage.check_memory(math.prod(data.shape), n, 1)
    shares = np.empty((*data.shape, len(ends)))
    with data.storage.backend.active():
        for i, end in enumerate(ends):
            shares[..., i] = data.ones(cleared(plane[..., : words_for(end)].copy(), end)) / end
    return np.array(ends), (2 * shares - 1 if bipolar else shares) - truth[..., None]
