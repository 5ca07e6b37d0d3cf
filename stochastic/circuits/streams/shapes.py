"""Indexes, reshapes, transposes and broadcasts arrays of streams, by NumPy's rules.

Each function checks the user's arguments, and describes the result as a *change*: a function that rearranges all axes
of an array but the last, which is time. `dispatch.rearranged` applies it to stored planes, or keeps it as a wiring.
"""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.stored.storage import on_host
from stochastic.circuits.streams.dispatch import rearranged
from stochastic.circuits.tracing.indexing import Indexing
from stochastic.core.errors import InputError

Axes = int | tuple[int, ...] | None


class StreamIndexError(InputError, IndexError):
    """An index that an array of streams doesn't have."""


def axes_of(axis: Any, count: int, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Reads one axis or several, out of `count`, as numbers from 0. An error names the streams' `shape`."""
    if type(axis) is int and -count <= axis < count:  # This usual case is far quicker without NumPy.
        return (axis % count,)
    try:
        return np.lib.array_utils.normalize_axis_tuple(axis, count)
    except (TypeError, ValueError):
        raise InputError(f"axis {axis} doesn't suit streams of shape {shape}; time is not an axis") from None


def indexed(data: StreamData, parts: Sequence[Any]) -> StreamData:
    """Applies an index, which is given as the parts between its commas."""
    try:
        change = Indexing(data.shape, list(map(_copied, parts)))
    except IndexError as error:
        cause = "too many indices" if "too many" in str(error) else error
        raise StreamIndexError(
            f"{cause}. These streams have the shape {data.shape}; time is not an index, so use during or to_numpy"
        ) from None
    return rearranged(data, change, change.shape, copies=math.prod(change.shape) > data.size)


def _copied(part: Any) -> Any:
    """Copies an array in an index. A wiring reads its index later, when the user may have changed the original."""
    part = on_host(part)
    return np.array(part) if isinstance(part, np.ndarray) or (isinstance(part, list) and part) else part


def _outline(data: StreamData) -> np.ndarray:
    """Gives an array of the streams' shape that takes no memory, on which NumPy can check an index or a new shape."""
    return np.broadcast_to(np.empty((), "V0"), data.shape)


def reshaped(data: StreamData, arguments: Sequence[Any]) -> StreamData:
    """Reshapes the array. The `arguments` are those of NumPy's method: the sizes, or one tuple of them."""
    try:
        sizes = _outline(data).reshape(*arguments).shape
    except (TypeError, ValueError):
        wanted = arguments[0] if len(arguments) == 1 else arguments
        raise InputError(f"{data.size:,} streams of shape {data.shape} can't take the shape {wanted}") from None
    return rearranged(data, lambda x: x.reshape(*sizes, x.shape[-1]), sizes, copies=True)


def transposed(data: StreamData, arguments: Sequence[Any]) -> StreamData:
    """Reorders the axes. The `arguments` are those of NumPy's method: the axes, one tuple of them, or nothing."""
    count = len(data.shape)
    listed = arguments[0] if len(arguments) == 1 else arguments
    order = axes_of(listed, count, data.shape) if arguments else tuple(reversed(range(count)))
    if len(order) != count:
        raise InputError(f"the axes must list each of the {count} axes of the shape {data.shape}")
    sizes = tuple(data.shape[axis] for axis in order)
    return rearranged(data, lambda x: x.transpose(*order, count), sizes)


def merged(data: StreamData, axis: Axes) -> tuple[StreamData, int]:
    """Merges the axes of a reduction into one. It gives the rearranged streams, and the place of that axis."""
    shape = data.shape
    axes = tuple(range(len(shape))) if axis is None else axes_of(axis, len(shape), shape)
    if len(axes) == 1:
        return data, axes[0]
    kept = [other for other in range(len(shape)) if other not in axes]
    sizes = (*(shape[other] for other in kept), math.prod(shape[own] for own in axes))
    return reshaped(transposed(data, (*kept, *axes)), sizes), len(kept)


def broadcast(data: StreamData, shape: tuple[int, ...]) -> StreamData:
    if data.shape == shape:
        return data
    return rearranged(data, lambda x: module_of(x, data).broadcast_to(x, (*shape, x.shape[-1])), shape)


def module_of(array: Any, data: StreamData) -> ModuleType:
    """Gives NumPy or CuPy for an array that a change gets. That is a plane, or an array on the host, as of ranges."""
    return np if isinstance(array, np.ndarray) else data.storage.backend.arrays
