"""`matmul`, the matrix product of arrays of streams.

It is a broadcast product followed by a sum, so it needs no operation of its own. In a traced circuit, the scheduler
finds that pair and never stores the products (schedule/products.py). Stored streams are multiplied one block of the
result at a time, because all the products together are far larger than the factors.
"""

import math
from typing import Any

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.planes import words_for
from stochastic.circuits.streams.functions import concatenate
from stochastic.circuits.streams.operators import whole_array
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.tracing.graph import tracing
from stochastic.core.errors import InputError

Factor = Stream | np.ndarray

_BLOCK_WORDS = 2**22  # The products of one block take at most 32 MB, unless a single sum needs more.
_SUMMED_AXIS = -2  # The products have the axes (..., row, term, column).


def matmul(x: Any, w: Any) -> Any:
    """The matrix product at each position, as NumPy's `matmul` gives it on the axes of `shape`.

    The states are multiplied as whole numbers, which for two-state streams is AND. If `x` is bipolar and `w` is whole
    numbers, the result's `mean(bipolar=True)` is the product of their values. Two bipolar arrays need XNOR instead:
    write `sc.multiply(x[..., None], w, bipolar=True).sum(-2)`. Note that `x @ array` multiplies over time.

    Args:
        x: An array of streams, or of whole numbers. Its last axis is summed over.
        w: Likewise. Its last axis but one is summed over, or else its only axis.

    Returns:
        Streams of whole numbers, each with a range of its own. If neither argument is a stream, it is NumPy's result.

    Examples:
        >>> x = Stream.from_bits([[1, 1, 0], [1, 0, 1]])
        >>> matmul(x, [[1, 5], [2, -1]]).to_numpy().tolist()
        [[3, 1, 2], [4, 5, -1]]
    """
    if not any(isinstance(item, Stream) for side in (x, w) for item in (side if isinstance(side, list) else [side])):
        return np.matmul(x, w)
    x, w = (side if isinstance(side, Stream) else whole_array(side, from_floats=True) for side in (x, w))
    shape = _result_shape(x.shape, w.shape)
    left = x[..., None] if x.ndim > 1 else x[None, :, None]
    right = w[..., None, :, :] if w.ndim > 1 else w[None, :, None]
    if tracing.get():
        return _summed_products(left, right).reshape(shape)
    length = x.length if isinstance(x, Stream) else w.length
    words_per_product = (_digits(x) + _digits(w)) * words_for(length)
    return _in_blocks(left, right, _BLOCK_WORDS // words_per_product).reshape(shape)


def _result_shape(x: tuple[int, ...], w: tuple[int, ...]) -> tuple[int, ...]:
    """Checks that arrays of these shapes can be multiplied, and gives the shape of their product."""
    if not x or not w:
        raise InputError(f"matmul needs two arrays, not the shapes {x} and {w}; use * for a single stream or number")
    terms = w[-2] if len(w) > 1 else w[0]
    if x[-1] != terms:
        raise InputError(
            f"matmul can't multiply the shapes {x} and {w}, since {x[-1]} is not {terms}; "
            "time is not an axis, and a matrix may need .T"
        )
    if not terms:
        raise InputError(f"matmul has no terms to add for the shapes {x} and {w}; give it at least one")
    batch = common_shape([x[:-2], w[:-2]], "stacks of matrices")
    rows = x[-2:-1]
    columns = w[-1:] if len(w) > 1 else ()
    return (*batch, *rows, *columns)


def _digits(factor: Factor) -> int:
    """Gives the number of binary digits that a factor's states need."""
    if isinstance(factor, Stream):
        return Span(factor.bottom, factor.top).width
    return Span(int(factor.min(initial=0)), int(factor.max(initial=0))).width


def _summed_products(left: Any, right: Any) -> Stream:
    return (left * right).sum(_SUMMED_AXIS)


def _in_blocks(left: Factor, right: Factor, most_products: int) -> Stream:
    """Halves the longest axis of the result until each part has few enough products, and joins the parts' sums."""
    shape = np.broadcast_shapes(left.shape, right.shape)
    kept_axes = [axis for axis in range(-len(shape), 0) if axis != _SUMMED_AXIS]
    axis = max(kept_axes, key=lambda kept: shape[kept])
    if math.prod(shape) <= most_products or shape[axis] == 1:
        return _summed_products(left, right)
    middle = shape[axis] // 2
    halves = (slice(middle), slice(middle, None))
    sums = [_in_blocks(_part(left, axis, half), _part(right, axis, half), most_products) for half in halves]
    # Axes count from the end here, so those before the summed axis have moved up by one.
    return concatenate(sums, axis + 1 if axis < _SUMMED_AXIS else axis)


def _part(factor: Factor, axis: int, chosen: slice) -> Factor:
    """Slices a factor along an axis that counts from the end, unless the factor is broadcast along that axis."""
    if factor.ndim < -axis or factor.shape[axis] == 1:
        return factor
    return factor[(slice(None),) * (factor.ndim + axis) + (chosen,)]
