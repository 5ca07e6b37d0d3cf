"""The records of the nodes that are not operations on single numbers: where streams begin, remember, move and gather.

These have no value, gates or Verilog of their own. Each part of the project that runs or writes a circuit builds them
from its own means, as when a sum becomes adders or a delay becomes a shift register.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from stochastic.circuits.operations.base import Operation
from stochastic.circuits.operations.lowering import ModelGate, check_not_negative, describe_gate
from stochastic.circuits.operations.spans import Ends, Span, least, most, rearranged_span, span_between


class Source(Operation):
    """Streams that come from outside the circuit. The setting is a `Draw`: the encoder's, or a stored stream's."""

    name = "source"
    key_name = "source"


class Constant(Operation):
    """Whole numbers that are the same at every position. The setting is their array."""

    name = "constant"
    key_name = "constant"


class Register(Operation):
    """A state that is loaded after each position. The setting is the array at which it starts."""

    name = "register"
    key_name = "register"


class Delay(Operation):
    """The input some positions later, after zeros. The setting is the number of positions."""

    name = "delay"
    key_name = "delay"
    is_linear = True
    keeps_plain_range = True

    def ends(self, positions: int, a: Ends) -> Ends:
        return Ends(least(a.low, 0), most(a.high, 0))

    def span(self, positions: int, inputs: Sequence[Span]) -> Span:
        # The flip-flops hold all of the input's digits, even if indexing has left only its narrower elements.
        (given,) = inputs
        span = super().span(positions, inputs)
        return span._replace(bottom=min(span.bottom, given.bottom), top=max(span.top, given.top))


class Gate(Operation):
    """One of the gates that models have, such as a voter. The setting is a `ModelGate`."""

    name = "gate"
    key_name = "gate"

    def span(self, gate: ModelGate, inputs: Sequence[Span]) -> Span:
        check_not_negative(min(x.bottom for x in inputs))
        _, top = describe_gate(gate.type, [max(x.top, 1) for x in inputs], **dict(gate.fields))
        return Span(0, top)


class Sum(Operation):
    """The sum of the elements along an axis. The setting is that axis and the shape of the input."""

    name = "sum"
    key_name = "sum"
    is_elementwise = False
    is_linear = True
    keeps_plain_range = True

    def ends(self, setting: tuple[int, tuple[int, ...]], a: Ends) -> Ends:
        axis, shape = setting
        return Ends(*(_along(end, axis, shape).sum(axis) if np.ndim(end) else end * shape[axis] for end in a))


class Rearranging(Protocol):
    """What the range of a rearranged array depends on."""

    before: tuple[int, ...]  # The shape of the input.
    change: Callable[[Any], Any]  # It indexes or reshapes all axes of an array but the last.


class Rearrange(Operation):
    """The input's elements in another order or shape, as after indexing. The setting is the graph's `Wiring`."""

    name = "wiring"
    key_name = "wiring"
    is_elementwise = False
    is_linear = True

    def span(self, wiring: Rearranging, inputs: Sequence[Span]) -> Span:
        return rearranged_span(inputs[0], wiring.before, wiring.change)


class Joining(NamedTuple):
    """The setting of a concatenation."""

    axis: int
    shapes: tuple[tuple[int, ...], ...]  # One for each input.
    is_stack: bool  # Whether the user wrote `stack`, and not `concatenate`.


class Concatenate(Operation):
    """The inputs side by side along an axis. The setting is a `Joining`."""

    name = "concatenate"
    key_name = "concatenate"
    is_elementwise = False
    is_linear = True

    def span(self, joining: Joining, inputs: Sequence[Span]) -> Span:
        whole = Span(min(x.bottom for x in inputs), max(x.top for x in inputs))
        # Released programs rely on this: a stack of encoded streams, gates and plain sums passes the highest top among
        # them on to later results, as if every element had it.
        is_widened = joining.is_stack and not any(x.each for x in inputs)
        if is_widened and all(x.ends == whole.ends for x in inputs):
            return whole
        kind = np.int64 if whole.fits else object
        lows = _joined([np.asarray(x.ends.low, kind) for x in inputs], joining)
        highs = _joined([np.asarray(x.ends.high, kind) for x in inputs], joining)
        ends = tuple(span_between(lows, highs).ends)
        return whole._replace(own=ends) if is_widened else whole._replace(each=ends)


def _joined(ends: Sequence[np.ndarray], joining: Joining) -> np.ndarray:
    """Concatenates one end of each input's range. An axis along which none of them varies keeps the size 1."""
    axis = joining.axis
    parts = [_along(end, axis, shape) for end, shape in zip(ends, joining.shapes, strict=True)]
    widest = np.max([part.shape for part in parts], axis=0)
    spread = [np.broadcast_to(part, (*widest[:axis], part.shape[axis], *widest[axis + 1 :])) for part in parts]
    return np.concatenate(spread, axis)


def _along(end: Any, axis: int, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcasts one end of a range to as many axes as the shape has, and to its full size along one of them."""
    sizes = [size if place == axis else 1 for place, size in enumerate(shape)]
    return np.broadcast_to(end, np.broadcast_shapes(np.shape(end), sizes))
