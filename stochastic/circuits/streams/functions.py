"""Functions on streams of whole numbers, and wiring. They follow NumPy's functions of the same names."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.circuits.operations.choices import Table
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams import dispatch, operators
from stochastic.circuits.streams.dispatch import Operand, apply
from stochastic.circuits.streams.shapes import axes_of, broadcast, module_of
from stochastic.circuits.streams.stream import Stream, data_of, operand_of
from stochastic.circuits.tracing.graph import range_check
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_TOP_STATE
from stochastic.core.values.options import items_of, whole_number

Streams = Sequence[Stream] | Stream  # An array stands for the list of its rows.
_MOST_SHIFT = 2**62


def _has_stream(*values: Any) -> bool:
    return any(isinstance(value, Stream) for value in values)


def where(condition: Any, a: Any, b: Any) -> Any:
    """The two-way multiplexer. Without any stream among its arguments it is NumPy's `where`.

    Args:
        condition: A stream. Every state but 0 counts as true.
        a: A stream or whole numbers, for the positions where it is true.
        b: Likewise, for the others.

    Returns:
        A stream whose range holds both.

    Examples:
        >>> where(Stream.from_bits("1100"), Stream.from_ints([5, 6, 7, 8]), 0)
        <Stream 5600 of length 4, states 0 to 8>
    """
    if not _has_stream(condition, a, b):
        return np.where(condition, a, b)
    return Stream(apply("where", [operators.truth(operand_of(condition)), operand_of(a), operand_of(b)]))


def clip(a: Any, low: Any, high: Any) -> Any:
    """Saturation: the state, held between two bounds.

    Args:
        a: A stream or an array of them.
        low: The lowest state to let through: whole numbers or a stream, or None for no bound.
        high: The highest, likewise.

    Returns:
        A stream whose range lies within the bounds.

    Examples:
        >>> clip(Stream.from_ints([-4, 2, 9]), 0, 5)
        <Stream 025 of length 3, states 0 to 5>
    """
    if not _has_stream(a, low, high):
        return np.clip(a, low, high)
    if low is None or high is None:
        return a if low is high else minimum(a, high) if low is None else maximum(a, low)
    operands = [operand_of(a), operand_of(low), operand_of(high)]
    common_shape(x.shape for x in operands)
    if not _has_stream(low, high) and np.greater(low, high).any():
        raise InputError("clip's low bound lies above its high one; give the low one first")
    return Stream(apply("clip", operands))


def minimum(a: Any, b: Any) -> Any:
    """The lower of two states at each position.

    Args:
        a: A stream, or whole numbers.
        b: Another.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> minimum(Stream.from_ints([1, 5, 9]), 4)
        <Stream 144 of length 3, states 0 to 4>
    """
    return Stream(apply("minimum", [operand_of(a), operand_of(b)])) if _has_stream(a, b) else np.minimum(a, b)


def maximum(a: Any, b: Any) -> Any:
    """The higher of two states at each position.

    Args:
        a: A stream, or whole numbers.
        b: Another.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> maximum(Stream.from_ints([1, 5, 9]), 4)
        <Stream 459 of length 3, states 4 to 9>
    """
    return Stream(apply("maximum", [operand_of(a), operand_of(b)])) if _has_stream(a, b) else np.maximum(a, b)


def bitwise_and(a: Any, b: Any) -> Any:
    """The binary digits that both states have. In contrast, `a & b` is the lower state.

    Args:
        a: A stream, or whole numbers. A negative number has the digits of its two's complement.
        b: Another.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> bitwise_and(Stream.from_ints([5, 6, -1]), 3).to_numpy().tolist()
        [1, 2, 3]
    """
    return _digit_by_digit("bitwise_and", a, b) if _has_stream(a, b) else np.bitwise_and(a, b)


def bitwise_or(a: Any, b: Any) -> Any:
    """The binary digits that either state has. In contrast, `a | b` is the higher state.

    Args:
        a: A stream, or whole numbers. A negative number has the digits of its two's complement.
        b: Another.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> bitwise_or(Stream.from_ints([5, 6, -1]), 3).to_numpy().tolist()
        [7, 7, -1]
    """
    return _digit_by_digit("bitwise_or", a, b) if _has_stream(a, b) else np.bitwise_or(a, b)


def bitwise_xor(a: Any, b: Any) -> Any:
    """The binary digits in which two states differ.

    Args:
        a: A stream, or whole numbers. A negative number has the digits of its two's complement.
        b: Another.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> bitwise_xor(Stream.from_ints([5, 6, -1]), 3).to_numpy().tolist()
        [6, 5, -4]
    """
    return _digit_by_digit("bitwise_xor", a, b) if _has_stream(a, b) else np.bitwise_xor(a, b)


def _digit_by_digit(name: str, a: Any, b: Any) -> Stream:
    operands = [operand_of(a), operand_of(b)]
    # A number past the limit has lost its true digits by now, although the result's range may fit.
    if any(isinstance(x, np.ndarray) and (abs(x) > MAX_TOP_STATE).any() for x in operands):
        raise LimitError(f"{name} got a number past the limit of 62 bits; use a shorter mask, or a negative one")
    return Stream(apply(name, operands))


def select(index: Any, x: Any, axis: int = -1) -> Stream:
    """A multiplexer of any size: at each position, the element of `x` that `index` names along an axis.

    Args:
        index: A stream whose range lies within the axis. It broadcasts against the other axes of `x`.
        x: An array of streams, a table of whole numbers, or a list of streams to choose from.
        axis: The axis of `x` to choose along. The result doesn't have it.

    Returns:
        A stream of the broadcast shape.

    Examples:
        >>> select(Stream.from_bits("0122"), [7, 3, 5])
        <Stream 7355 of length 4, states 3 to 7>
    """
    is_list = isinstance(x, list | tuple) and _has_stream(*x)
    if not is_list and not _has_stream(index, x):
        raise InputError("select needs a stream, as its index or to choose from")
    chooser, choices = operand_of(index), data_of(x) if is_list else operand_of(x)
    (place,) = (0,) if isinstance(choices, list) else axes_of(axis, len(choices.shape), choices.shape)
    count = len(choices) if isinstance(choices, list) else choices.shape[place]
    low, high = (chooser.bottom, chooser.top) if isinstance(chooser, StreamData) else (chooser.min(), chooser.max())
    with range_check():
        if low < 0 or high >= count:
            raise InputError(
                f"the index runs from {low} to {high}, and may leave an axis of {count} elements; "
                f"hold it from 0 to {count - 1} with sc.clip or %"
            )
    if isinstance(choices, np.ndarray) and choices.ndim == 1:
        return looked_up(index, choices, Span(int(choices.min()), int(choices.max())))
    if isinstance(choices, list):
        return Stream(_from_list(chooser, choices))
    chooser, choices = dispatch.as_streams([chooser, choices])
    level = Stream(choices).transpose(*(other for other in range(len(choices.shape)) if other != place), place)
    shape = common_shape([chooser.shape, level.shape[:-1]], "the index and the other axes")
    # This is a tree of two-way multiplexers. Each digit of the index, from the lowest up, halves the choices.
    for digit in range(max(1, (count - 1).bit_length())):
        size = level.shape[-1]
        odd = level[..., 1::2] if size % 2 == 0 else level[..., np.minimum(np.arange(1, size + 1, 2), size - 1)]
        level = where(Stream(apply("bit", [chooser], digit))[..., None], odd, level[..., ::2])
    return level.reshape(shape)


def looked_up(index: Stream, table: np.ndarray, span: Span) -> Stream:
    """Gives the table's entry for the index at each position. The range `span` must hold all the entries."""
    return Stream(apply("lookup", [index._data], Table(table.astype("<i8").tobytes(), (span.bottom, span.top))))


def _from_list(index: Operand, level: list[StreamData]) -> StreamData:
    """Builds the tree of multiplexers for a list of choices, whose shapes and ranges may differ."""
    index = dispatch.as_streams([index, level[0]])[0]
    for digit in range(max(1, (len(level) - 1).bit_length())):
        bit = apply("bit", [index], digit)
        level = [apply("where", [bit, level[min(i + 1, len(level) - 1)], level[i]]) for i in range(0, len(level), 2)]
    return level[0]


def concatenate(streams: Sequence[Any], axis: int = 0) -> Stream:
    """Joins arrays of streams along an axis that they have.

    Args:
        streams: Arrays of streams, or of whole numbers. Their other axes broadcast.
        axis: The axis to join along.

    Returns:
        An array whose range holds all of theirs.

    Examples:
        >>> x = Stream.from_bits([[1, 1], [0, 1]])
        >>> concatenate([x, x[:1]]).decode().tolist()
        [1.0, 0.5, 1.0]
    """
    inputs = data_of(streams)
    if not all(x.shape for x in inputs):
        raise InputError("a single stream has no axis to join along; give it one with x[None], or use sc.stack")
    widest = max((x.shape for x in inputs), key=len)
    (place,) = axes_of(axis, len(widest), widest)
    shapes = [(1,) * (len(widest) - len(x.shape)) + x.shape for x in inputs]
    rest = common_shape(((*shape[:place], 1, *shape[place + 1 :]) for shape in shapes), "the other axes of streams")
    sizes = ((*rest[:place], shape[place], *rest[place + 1 :]) for shape in shapes)
    return Stream(dispatch.concatenate(list(map(broadcast, inputs, sizes)), place, is_stack=False))


def stack(streams: Streams, axis: int = 0) -> Stream:
    """Joins streams into an array, along a new axis.

    Args:
        streams: Streams or arrays of one length, whose shapes broadcast.
        axis: The place of the new axis in the result's shape.

    Returns:
        An array whose top state is the highest of theirs.

    Examples:
        >>> stack([Stream.from_bits("1100"), Stream.from_bits("0001")]).decode().tolist()
        [0.5, 0.25]
    """
    inputs = data_of(streams)
    shape = common_shape(x.shape for x in inputs)
    (place,) = axes_of(axis, len(shape) + 1, shape)
    parts = [Stream(broadcast(x, shape))[(slice(None),) * place + (None,)]._data for x in inputs]
    return Stream(dispatch.concatenate(parts, place, is_stack=True))


def roll(x: Stream, shift: int | Sequence[int], axis: int | Sequence[int] | None = None) -> Stream:
    """Moves the streams of an array round. It moves nothing in time; `delay` does that.

    Args:
        x: An array of streams.
        shift: How many places on, or a number for each axis.
        axis: The axis, or several. Default: the flattened array.

    Returns:
        An array of the same shape.

    Examples:
        >>> roll(Stream.from_bits([[1, 1], [0, 1], [0, 0]]), 1, 0).decode().tolist()
        [0.0, 1.0, 0.5]
    """
    data_of([x])
    if axis is None:
        return roll(x.reshape(-1), shift, 0).reshape(x.shape)
    shifts = [whole_number("a shift", item, -_MOST_SHIFT, _MOST_SHIFT) for item in items_of(shift)]
    axes = [axes_of(item, x.ndim, x.shape)[0] for item in items_of(axis)]
    common_shape([(len(shifts),), (len(axes),)], "shifts and axes")
    for places, along in np.broadcast(shifts, axes):
        x = x[(slice(None),) * along + (np.roll(np.arange(x.shape[along]), places),)]
    return x


def windows(x: Stream, shape: int | Sequence[int], axis: int | Sequence[int] | None = None) -> Stream:
    """Every window of neighbouring streams, as NumPy's `sliding_window_view` gives them. It copies nothing.

    Args:
        x: An array of streams.
        shape: The window's size along each axis.
        axis: The axes that it slides along. Default: all of them.

    Returns:
        An array with the windows' places, and then the axes of a window.

    Examples:
        >>> windows(Stream.from_bits([[1, 1], [0, 1], [0, 0]]), 2).decode().tolist()
        [[1.0, 0.5], [0.5, 0.0]]
    """
    (data,) = data_of([x])
    sizes = [whole_number("a window's size", size, 1, max(1, math.prod(x.shape))) for size in items_of(shape)]
    axes = tuple(range(x.ndim)) if axis is None else axes_of(axis, x.ndim, x.shape)
    if len(sizes) != len(axes) or any(size > x.shape[along] for size, along in zip(sizes, axes, strict=True)):
        raise InputError(
            f"windows of shape {tuple(sizes)} don't fit streams of shape {x.shape}; "
            "give a size for each axis, or name the axes with `axis`"
        )
    sliding = dict(zip(axes, sizes, strict=True))
    whole = (*(size + 1 - sliding.get(along, 1) for along, size in enumerate(x.shape)), *sizes)

    def change(array: Any) -> Any:
        *strides, last = array.strides
        strided = module_of(array, data).lib.stride_tricks.as_strided
        return strided(array, (*whole, array.shape[-1]), (*strides, *(strides[along] for along in axes), last))

    return Stream(dispatch.rearranged(data, change, whole))
