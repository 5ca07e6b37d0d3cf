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
    """The range of an array of streams, from `bottom` to `top`. If known, `each` holds the ends of every element."""

    bottom: int
    top: int
    each: tuple[Any, Any] | None = None

    @property
    def ends(self) -> Ends:
        return Ends(*self.each) if self.each else Ends(self.bottom, self.top)

    def hull(self, other: "Span") -> "Span":
        """Gives the least range that holds both ranges."""
        return Span(min(self.bottom, other.bottom), max(self.top, other.top))

    @property
    def is_bit(self) -> bool:
        return self.bottom >= 0 and self.top <= 1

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
    return reduce(np.minimum, values) if any(isinstance(x, np.ndarray) for x in values) else min(values)


def most(*values: Any) -> Any:
    """Gives the greatest of some ends, element by element. Plain ints stay ints, which can't overflow."""
    return reduce(np.maximum, values) if any(isinstance(x, np.ndarray) for x in values) else max(values)


def rearranged_span(span: Span, shape: tuple[int, ...], change: Callable[[Any], Any]) -> Span:
    """Gives the range of an indexed or reshaped array. Its bottom and top stay, and each element keeps its ends."""
    if not any(map(np.ndim, span.ends)):
        return span
    low, high = (_rearranged_end(end, shape, change) for end in span.ends)
    return span._replace(each=span_between(low, high).ends)


def _rearranged_end(end: Any, shape: tuple[int, ...], change: Callable[[Any], Any]) -> np.ndarray:
    moved = change(np.broadcast_to(end, shape)[..., None])[..., 0]
    # An axis with the stride 0 only repeats its values, so one of them is enough.
    return np.asarray(moved[tuple(slice(None if stride else 1) for stride in moved.strides)])
