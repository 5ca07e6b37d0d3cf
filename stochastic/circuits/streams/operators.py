"""Says what each of Python's operators, and each reduction such as `any`, does to the data of streams.

All of them are written in the few operations of dispatch.py. For example, `a >= b` is NOT `a < b`, and `a << 3` is
`a` times 8. An operand is the data of a stream, or an array of whole numbers that `whole_array` has checked.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.stored.storage import host_array
from stochastic.circuits.streams.dispatch import Operand, apply, concatenate, gate, rearranged
from stochastic.circuits.streams.shapes import broadcast
from stochastic.circuits.tracing.graph import range_check
from stochastic.core.errors import InputError, warn
from stochastic.core.limits import MAX_TOP_STATE

_MOST_SHIFT = 64  # No state has more digits, so a longer shift gives the same result.
_STATES_OF_A_WORD = 16  # A stream with this many states is more likely a binary word than a component's level.


class OperandError(InputError, TypeError):
    """An operator got what it can't take."""


def whole_array(value: Any, from_floats: bool = False) -> np.ndarray:
    """Checks that a value is whole numbers, and gives them in a new int64 array.

    Numbers past the limit of states are put just past it, so that comparisons with them stay right. `from_floats`
    also allows floats that have no fraction.
    """
    # A `Stream` is recognised by its attributes, since its module imports this one.
    if isinstance(value, list | tuple) and any(hasattr(item, "_data") and hasattr(item, "top") for item in value):
        raise OperandError("a list of streams is no operand; join them with sc.stack")
    try:
        # Masked entries have no value, so None stands in for such an array and is refused below.
        array = host_array(value) if not np.ma.is_masked(value) else np.array(None)
    except (TypeError, ValueError):
        raise OperandError("an array of whole numbers needs rows of equal length") from None
    kind = array.dtype.kind
    is_whole = kind in "biu" or (kind == "O" and all(isinstance(item, int) for item in array.flat))
    if kind == "f" and (from_floats or not array.size):  # NumPy makes floats of an empty list.
        is_whole = bool((array == np.floor(array)).all())
    if not is_whole:
        what = f"an array of {array.dtype}" if array.ndim else type(value).__name__
        raise OperandError(f"expected a stream or whole numbers, not {what}; encode it first, or round it")
    # The ends are taken as Python's numbers, whose `abs` can't overflow.
    ends = (np.array(array.min()).item(), np.array(array.max()).item()) if kind != "b" and array.size else ()
    if any(abs(end) >= MAX_TOP_STATE for end in ends):
        array = np.clip(array.astype(object), -MAX_TOP_STATE - 1, MAX_TOP_STATE + 1)
    return np.array(array, np.int64)


def lower(a: Operand, b: Operand) -> StreamData:
    _warn_of_many_states(a, b, "& gives the lower", "sc.minimum", "sc.bitwise_and")
    return gate("series", [a, b])  # A series gate gives the lowest of its inputs, and a parallel gate the highest.


def higher(a: Operand, b: Operand) -> StreamData:
    _warn_of_many_states(a, b, "| gives the higher", "sc.maximum", "sc.bitwise_or")
    return gate("parallel", [a, b])


def _warn_of_many_states(a: Operand, b: Operand, meaning: str, same: str, bitwise: str) -> None:
    """Warns where `&` or `|` joins streams that look like binary words, since a bitwise result was probably meant."""
    if not isinstance(a, StreamData) or not isinstance(b, StreamData):
        return
    if any(x.top - x.bottom + 1 >= _STATES_OF_A_WORD for x in (a, b)):
        warn(
            f"{meaning} of two states, and doesn't work on their binary digits; "
            f"write {same} if you mean that, or {bitwise} for the digits"
        )


def differ(a: Operand, b: Operand) -> StreamData:
    return gate("xor", [a, b])


def add(a: Operand, b: Operand) -> StreamData:
    return apply("add", [a, b])


def subtract(a: Operand, b: Operand) -> StreamData:
    return apply("subtract", [a, b])


def multiply(a: Operand, b: Operand) -> StreamData:
    a, b = (b, a) if isinstance(a, np.ndarray) else (a, b)
    if isinstance(b, np.ndarray) and not b.ndim:
        return a if b == 1 and isinstance(a, StreamData) else apply("scale", [a], int(b))
    return apply("multiply", [a, b])


def _by_constant(sign: str, work: Callable[[StreamData, int], StreamData]) -> Callable[[Operand, Operand], StreamData]:
    """Makes an operator whose right side must be constant, from its `work` for one number.

    For an array of constants, the result is worked out for each distinct number, and each element keeps its own.
    """

    def method(a: Operand, b: Operand) -> StreamData:
        if not isinstance(a, StreamData) or isinstance(b, StreamData) or not b.size:
            raise OperandError(f"{sign} needs a constant on its right, not a stream; use sc.select among the results")
        result, *others = (work(a, k) for k in np.unique(b).tolist())
        # The constants rise. Elements with a smaller one keep their result, and those with k take the new one.
        for k, other in zip(np.unique(b)[1:], others, strict=True):
            result = add(multiply(result, 1 * (b < k)), multiply(other, 1 * (b == k)))
        return broadcast(result, np.broadcast_shapes(a.shape, b.shape))

    return method


def _divisor(k: int) -> int:
    if not 0 < abs(k) <= MAX_TOP_STATE:
        raise InputError("a stream can't be divided by 0, or by a number past the limit of 62 bits; use another")
    return abs(k)


def _signed(a: StreamData, k: int) -> StreamData:
    """Negates the stream if k is negative. This lets `//` and `%` divide by positive numbers only."""
    return a if k > 0 else apply("scale", [a], -1)


def _power_of_two(places: int) -> int:
    if places < 0:
        raise InputError(f"a stream can't be shifted by {places} places; use the opposite shift")
    return 1 << min(places, _MOST_SHIFT - 1)


floor_divide = _by_constant("//", lambda a, k: apply("floor_divide", [_signed(a, k)], _divisor(k)))
remainder = _by_constant("%", lambda a, k: _signed(apply("remainder", [_signed(a, k)], _divisor(k)), k))
shift_left = _by_constant("<<", lambda a, k: apply("scale", [a], _power_of_two(k)))
shift_right = _by_constant(">>", lambda a, k: apply("floor_divide", [a], _power_of_two(k)))


def less(a: Operand, b: Operand) -> StreamData:
    return apply("less", [a, b])


def greater(a: Operand, b: Operand) -> StreamData:
    return less(b, a)


def at_most(a: Operand, b: Operand) -> StreamData:
    return gate("not", [less(b, a)])


def at_least(a: Operand, b: Operand) -> StreamData:
    return at_most(b, a)


def equal(a: Operand, b: Operand) -> StreamData:
    return apply("equal", [a, b])


def unequal(a: Operand, b: Operand) -> StreamData:
    return gate("not", [equal(a, b)])


# With an array of floats on their right, these operators give no stream. overloads.py leaves them to NumPy, which
# works on the array of the stream's states over time.
LEFT_TO_NUMPY = (subtract, multiply, floor_divide, remainder, less, greater, at_most, at_least)


def truth(a: Operand) -> Operand:
    """Gives 1 where the state is not 0."""
    if isinstance(a, np.ndarray):
        return np.asarray(a != 0, np.int64)
    return a if a.span.is_bit else unequal(a, np.array(0))


def bit(a: StreamData, place: int) -> StreamData:
    with range_check():
        if a.bottom < 0:
            raise InputError(f"bit takes a stream that is never negative, not one from {a.bottom}; use abs, or + first")
    return apply("bit", [a], min(place, _MOST_SHIFT))


class Reduction(NamedTuple):
    """Says how a method such as `any` makes one stream of all those along an axis."""

    name: str
    prepare: Callable[[Any], Any]  # This is applied to every element first.
    join: Callable[[Operand, Operand], StreamData]


ANY = Reduction("any", truth, higher)
ALL = Reduction("all", truth, lower)
PARITY = Reduction("parity", lambda a: a if a.span.is_bit else apply("bit", [a], 0), differ)
MIN = Reduction("min", lambda a: a, lambda a, b: apply("minimum", [a, b]))
MAX = Reduction("max", lambda a: a, lambda a, b: apply("maximum", [a, b]))


def reduced(reduction: Reduction, a: StreamData, axis: int) -> StreamData:
    """Reduces an axis by a balanced tree. Each level joins the first half of the streams with the second."""
    if a.shape[axis] == 0:
        raise InputError(f"axis {axis} has no streams to take `{reduction.name}` of")

    def part(x: StreamData, chosen: slice | int) -> StreamData:
        sizes = () if isinstance(chosen, int) else (chosen.stop - chosen.start,)
        shape = (*x.shape[:axis], *sizes, *x.shape[axis + 1 :])
        return rearranged(x, itemgetter((slice(None),) * axis + (chosen,)), shape)

    a = reduction.prepare(a)
    while (size := a.shape[axis]) > 1:
        half = size // 2
        joined = reduction.join(part(a, slice(0, half)), part(a, slice(half, 2 * half)))
        if size % 2:  # The odd one out goes on to the next level.
            joined = concatenate([part(a, slice(size - 1, size)), joined], axis, is_stack=False)
        a = joined
    return part(a, 0)
