"""Measures the correlation of two stored streams, and how early a stream shows its value."""

from typing import Any

import numpy as np

from stochastic.circuits.stored.checks import check_range, common_shape, number_array
from stochastic.circuits.stored.data import StreamData, check_alike, through_gate
from stochastic.circuits.streams.stream import Stream, data_of
from stochastic.core.values.options import items_of, whole_number

_EXACT_IN_DOUBLES = 2**26  # Up to this length, a double holds the product of two counts exactly.
_SHORT_ROW = 16  # NumPy is slow to add along rows of this many words or fewer, so a matrix product does it.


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
    # The sources are left out, since measuring a correlation is no reason for a warning about it.
    pair = [StreamData(x.length, x.storage, (x.only_plane,), 1) for x in data_of([a, b])]
    check_alike(pair)
    overlap = through_gate("series", pair)
    n = a.length
    kind = np.int64 if n <= _EXACT_IN_DOUBLES else object
    x, y, both = (np.atleast_1d(stream.ones(stream.only_plane)).astype(kind) for stream in (*pair, overlap))
    # The measure is how far the overlap exceeds that of independent streams, as a share of the most that it could.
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
    if lengths is None:
        ends = np.array([*(1 << i for i in range((n - 1).bit_length())), n])
    else:
        ends = np.array([whole_number("a prefix's length", end, 1, n) for end in items_of(lengths)], np.int64)
    if value is not None:
        value = check_range("value", number_array("value", value), bipolar=True)
        common_shape([data.shape, value.shape], "streams and values")
    data.storage.check_memory(data.size, n // 8, 1, more_words=3 * len(ends))
    backend, lasts = data.storage.backend, (ends - 1) >> 6
    with backend.active():
        # A prefix has the ones of all words up to its last, less those of that word that lie past its end.
        past = backend.to_host(plane.take(data.storage.own(lasts), axis=-1)) >> ((ends - 1) & 63).astype(np.uint64)
        counts = backend.to_host(backend.arrays.bitwise_count(plane))
        shares = (_sums_up_to(counts, lasts) - np.bitwise_count(past >> 1)) / ends
    truth = np.asarray(stream.decode(bipolar=bipolar)) if value is None else value
    return ends, (2 * shares - 1 if bipolar else shares) - truth[..., None]


def _sums_up_to(counts: np.ndarray, lasts: np.ndarray) -> np.ndarray:
    """Gives the cumulative sums along the last axis, at the places `lasts` only."""
    if counts.shape[-1] <= _SHORT_ROW:
        return counts @ (np.arange(counts.shape[-1])[:, None] <= lasts).astype(float)
    starts = np.array(sorted({0, *(lasts + 1).tolist()} - {counts.shape[-1]}))
    sums = np.add.reduceat(counts, starts, axis=-1, dtype=np.int64).cumsum(axis=-1)
    return sums[..., np.searchsorted(starts, lasts, side="right") - 1]
