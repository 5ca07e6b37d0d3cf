"""The range of a stream's states, which is known before any bit is drawn.

Each operation works out its result's range from the ranges of its inputs. The range says how many binary digits a
stream needs, and so nothing ever overflows.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.limits import MAX_TOP_STATE


class Ends(NamedTuple):
    """The lowest and the highest state of each element: ints, or arrays that broadcast to the streams' shape."""

    low: Any
    high: Any


class Span(NamedTuple):
    """The range of an array of streams, from `bottom` to `top`.

    Single elements may have narrower ranges, as the rows of a pruned layer have. Where `each` holds their ends, later
    results take their `bottom` and `top` from those. After some stacks, the later results must stay as wide as earlier
    releases made them. Then `own` holds the elements' true ends, which only bipolar decoding needs.
    """

    bottom: int
    top: int
    each: tuple[Any, Any] | None = None
    own: tuple[Any, Any] | None = None

    @property
    def ends(self) -> Ends:
        return Ends(*self.each) if self.each else Ends(self.bottom, self.top)

    @property
    def own_ends(self) -> Ends:
        return Ends(*self.own) if self.own else self.ends

    @property
    def bipolar_offset(self) -> Any:
        """What bipolar decoding takes from twice the mean: the sum of each element's own ends.

        It is an int, or an array of floats that broadcasts to the streams' shape. In an array of two-state streams
        it is 1 for every element, so that a stream of zeros stands for -1.
        """
        if (self.bottom, self.top) == (0, 1):
            return 1
        low, high = self.own_ends
        if not np.ndim(low) and not np.ndim(high):
            return int(low) + int(high)
        # Large ends of opposite signs must cancel exactly, and two of 2^62 would overflow an int64.
        kind = np.int64 if self.top < MAX_TOP_STATE else object
        return np.add(low, high, dtype=kind).astype(float)

    def hull(self, other: "Span") -> "Span":
        """Gives the least range that holds both ranges."""
        return Span(min(self.bottom, other.bottom), max(self.top, other.top))

    @property
    def is_bit(self) -> bool:
        return self.bottom >= 0 and self.top <= 1

    @property
    def is_uniform(self) -> bool:
        """Whether every element is known to have the whole range."""
        if not self.each:
            return True
        low, high = self.each
        return type(low) is type(high) is int and (low, high) == (self.bottom, self.top)

    @property
    def is_constant(self) -> bool:
        return self.bottom == self.top

    @property
    def fits(self) -> bool:
        """Whether every state is within the limit of 62 bits."""
        return max(-self.bottom, self.top) <= MAX_TOP_STATE

    @property
    def weights(self) -> tuple[int, ...]:
        """The weights of the binary digits that hold the range, lowest first. Negative numbers are two's complement."""
        unsigned = [1 << place for place in range(max(self.top, ~self.bottom, 0).bit_length())]
        if self.bottom < 0:
            return (*unsigned, -(1 << len(unsigned)))
        return tuple(unsigned or [1])

    @property
    def width(self) -> int:
        """The number of binary digits that hold the range."""
        return len(self.weights)


BIT = Span(0, 1)


def span_between(low: Any, high: Any) -> Span:
    """Gives the range of an array whose elements have these ends."""
    if not isinstance(low, np.ndarray) and not isinstance(high, np.ndarray):
        return Span(int(low), int(high), (int(low), int(high)))
    if not np.size(low) or not np.size(high):
        return BIT
    bottom, top = int(np.min(low)), int(np.max(high))
    is_uniform = np.max(low) == bottom and np.min(high) == top
    return Span(bottom, top, (bottom, top) if is_uniform else (low, high))


def least(*values: Any) -> Any:
    """Gives the least of some ends, element by element. Plain ints stay ints, which can't overflow."""
    return reduce(np.minimum, values) if np.ndarray in map(type, values) else min(values)


def most(*values: Any) -> Any:
    """Gives the greatest of some ends, element by element. Plain ints stay ints, which can't overflow."""
    return reduce(np.maximum, values) if np.ndarray in map(type, values) else max(values)


def rearranged_span(span: Span, shape: tuple[int, ...], change: Callable[[Any], Any]) -> Span:
    """Gives the range of an indexed or reshaped array. Its bottom and top stay, and each element keeps its ends."""
    each, own = (_rearranged_ends(ends, shape, change) for ends in (span.each, span.own))
    return Span(span.bottom, span.top, each, own)


def _rearranged_ends(
    ends: tuple[Any, Any] | None, shape: tuple[int, ...], change: Callable[[Any], Any]
) -> tuple[Any, Any] | None:
    if ends is None or not any(map(np.ndim, ends)):
        return ends
    moved = (change(np.broadcast_to(end, shape)[..., None])[..., 0] for end in ends)
    # An axis with the stride 0 only repeats its values, so one of them is enough.
    low, high = (np.asarray(end[tuple(slice(None if stride else 1) for stride in end.strides)]) for end in moved)
    return tuple(span_between(low, high).ends)
