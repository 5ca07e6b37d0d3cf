"""Interval arithmetic: the range of each operation's result, known before any bit is drawn."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.limits import MAX_TOP_STATE

Ends = tuple[Any, Any]  # the lowest and the highest value: two ints, or arrays that broadcast to the streams' shape


class Span(NamedTuple):
    """The range of an array of streams. `each` follows single elements, and lies within it."""

    bottom: int
    top: int
    each: Ends | None = None

    @property
    def ends(self) -> Ends:
        return self.each or (self.bottom, self.top)

    def hull(self, other: "Span") -> "Span":
        """The least range that holds both."""
        return Span(min(self.bottom, other.bottom), max(self.top, other.top))

    @property
    def is_bit(self) -> bool:
        return self.bottom >= 0 and self.top <= 1

    @property
    def fits(self) -> bool:
        return max(-self.bottom, self.top) <= MAX_TOP_STATE

    @property
    def weights(self) -> tuple[int, ...]:
        """Those of the binary digits that hold it, lowest first. Negative numbers are two's complement."""
        unsigned = [1 << place for place in range(max(self.top, ~self.bottom, 0).bit_length())]
        return (*unsigned, -(1 << len(unsigned))) if self.bottom < 0 else tuple(unsigned or [1])


BIT = Span(0, 1)


def span_between(low: Any, high: Any) -> Span:
    if not isinstance(low, np.ndarray) and not isinstance(high, np.ndarray):
        return Span(int(low), int(high), (int(low), int(high)))
    if not np.size(low) or not np.size(high):
        return BIT
    bottom, top = int(np.min(low)), int(np.max(high))
    is_uniform = np.max(low) == bottom and np.min(high) == top
    return Span(bottom, top, (bottom, top) if is_uniform else (low, high))


def _least(*values: Any) -> Any:
    return reduce(np.minimum, values) if any(isinstance(x, np.ndarray) for x in values) else min(values)


def _most(*values: Any) -> Any:
    return reduce(np.maximum, values) if any(isinstance(x, np.ndarray) for x in values) else max(values)


def _product(a: Ends, b: Ends) -> Ends:
    corners = [x * y for x in a for y in b]
    return _least(*corners), _most(*corners)


def _remainder(k: int, a: Ends) -> Ends:
    wraps = a[0] // k != a[1] // k
    return a[0] % k * (1 - wraps), a[1] % k + (k - 1 - a[1] % k) * wraps


def _sum(setting: tuple[int, tuple[int, ...]], a: Ends) -> Ends:
    axis, shape = setting
    low, high = (_along(x, axis, shape).sum(axis) if getattr(x, "ndim", 0) else x * shape[axis] for x in a)
    return low, high


def _along(end: Any, axis: int, shape: tuple[int, ...]) -> np.ndarray:
    """With as many axes as the shape, and its size along one of them."""
    return np.broadcast_to(
        end, np.broadcast_shapes(np.shape(end), (*[1] * axis, shape[axis], *[1] * len(shape[axis + 1 :])))
    )


# Each takes the operation's setting, then the ends of its inputs.
_RULES: dict[str, Callable[..., Ends]] = {
    "add": lambda _, a, b: (a[0] + b[0], a[1] + b[1]),
    "subtract": lambda _, a, b: (a[0] - b[1], a[1] - b[0]),
    "multiply": lambda _, a, b: _product(a, b),
    "scale": lambda k, a: _product(a, (k, k)),
    "absolute": lambda _, a: (_most(a[0], -a[1], 0), _most(-a[0], a[1])),
    "where": lambda _, c, a, b: (_least(a[0], b[0]), _most(a[1], b[1])),
    "minimum": lambda _, a, b: (_least(a[0], b[0]), _least(a[1], b[1])),
    "maximum": lambda _, a, b: (_most(a[0], b[0]), _most(a[1], b[1])),
    "clip": lambda _, a, low, high: (_least(_most(a[0], low[0]), high[0]), _least(_most(a[1], low[1]), high[1])),
    "floor_divide": lambda k, a: (a[0] // k, a[1] // k),
    "remainder": _remainder,
    "lookup": lambda table, a: table.ends,
    "sum": _sum,
    "delay": lambda _, a: (_least(a[0], 0), _most(a[1], 0)),
}


def span_of(name: str, setting: Any, inputs: Sequence[Span]) -> Span:
    """The range of an operation's result. A gate and a wiring have their rule in their setting."""
    if name in ("less", "equal", "bit"):
        return BIT
    if name not in _RULES:
        return setting.span(inputs)
    whole = Span(*_RULES[name](setting, *((x.bottom, x.top) for x in inputs)))
    if name in ("add", "sum", "delay") and not any(x.each for x in inputs):
        return whole  # still without `each`, which `Joining` asks about
    kind = np.int64 if all(x.fits for x in (whole, *inputs)) else object
    ends = [[np.asarray(end, kind) if np.ndim(end) else end for end in x.ends] for x in inputs]
    span = span_between(*_RULES[name](setting, *ends))
    return Span(min(span.bottom, whole.bottom), max(span.top, whole.top), span.each) if name == "delay" else span


def rearranged_span(span: Span, shape: tuple[int, ...], change: Callable[[Any], Any]) -> Span:
    """Indexing keeps the bottom and the top, and moves the ranges of the elements."""
    if not any(map(np.ndim, span.ends)):
        return span
    moved = (change(np.broadcast_to(end, shape)[..., None])[..., 0] for end in span.ends)
    low, high = (end[tuple(slice(None if step else 1) for step in end.strides)] for end in moved)
    return span._replace(each=span_between(np.asarray(low), np.asarray(high)).ends)


class Joining(NamedTuple):
    """The setting of a concatenation."""

    axis: int
    shapes: tuple[tuple[int, ...], ...]
    is_stack: bool

    def span(self, inputs: Sequence[Span]) -> Span:
        bottom, top = min(x.bottom for x in inputs), max(x.top for x in inputs)
        # A stack of encoded streams, gates and plain sums gives each element the highest top, as programs expect.
        if self.is_stack and not any(x.each for x in inputs):
            return Span(bottom, top)
        kind = np.int64 if Span(bottom, top).fits else object
        joined = []
        for ends in zip(*(x.ends for x in inputs), strict=True):
            parts = [_along(np.asarray(end, kind), self.axis, x) for end, x in zip(ends, self.shapes, strict=True)]
            others = np.max([part.shape for part in parts], axis=0)
            sizes = ([*others[: self.axis], part.shape[self.axis], *others[self.axis + 1 :]] for part in parts)
            joined.append(np.concatenate(list(map(np.broadcast_to, parts, sizes)), self.axis))
        return Span(bottom, top, span_between(*joined).ends)
