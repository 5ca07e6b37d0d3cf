"""Each operation on streams, done at once on stored ones, and added to the graph while a circuit is traced."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.circuits.draws.fixed import Given
from stochastic.circuits.operations.lowering import ModelGate
from stochastic.circuits.operations.spans import BIT, span_between
from stochastic.circuits.operations.structure import Joining
from stochastic.circuits.operations.table import span_of
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.computed import computed
from stochastic.circuits.stored.data import (
    Rearrangement,
    StreamData,
    check_alike,
    constant,
    meet,
    through_gate,
)
from stochastic.circuits.stored.independence import SourceSet, check_unpatterned, joined
from stochastic.circuits.tracing.graph import Node, Traced, TracedError, Wiring, range_check, tracing
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_TOP_STATE

Operand = StreamData | np.ndarray  # an array is of whole numbers, which are the same at every position
_MOST_LEVELS = 256  # up to this, `&` and `|` on stored streams keep a plane for each state


def traced(data: StreamData) -> StreamData:
    """While a circuit is traced, a stored stream becomes one of its sources."""
    trace = tracing.get()
    if isinstance(data.planes, Traced) and not trace:
        raise TracedError("this stream was made inside an architecture or a step function; return it as an output")
    if not trace or isinstance(data.planes, Traced):
        return data
    if data.length != trace.length:
        raise InputError(f"a stream of length {data.length} can't join a circuit of length {trace.length}")
    if data not in trace.stored:
        planes = np.stack([data.storage.backend.to_host(plane) for plane in data.planes])
        given = Given(data.length, planes, data.weights, data.top)
        trace.stored[data] = Node("source", (), data.shape, data.span, given)
    return stream_of(trace.stored[data], data.depends_on)


def from_numbers(values: np.ndarray, beside: Sequence[StreamData]) -> StreamData:
    """Numbers take the length and the place of the streams beside them."""
    span = span_between(values, values) if values.ndim else span_between(int(values), int(values))
    if tracing.get():
        return stream_of(Node("constant", (), values.shape, span, values), {}, _during(beside))
    return constant(values, span, beside[0])


def node_of(data: StreamData) -> Node:
    planes = traced(data).planes
    assert isinstance(planes, Traced)
    return planes.node


def stream_of(node: Node, depends_on: SourceSet, during: range | None = None) -> StreamData:
    """The traced stream of a node."""
    trace, span = tracing.get(), node.span
    assert trace is not None
    length = len(during) if during else trace.length
    weights = None if (span.bottom, span.top) == (0, 1) else span.weights
    planes = Traced(node, during)
    return StreamData(
        length, trace.storage, planes, span.top, weights, depends_on, None, span.bottom, span.each, span.own
    )


def as_streams(operands: Sequence[Operand]) -> list[StreamData]:
    streams = [traced(x) for x in operands if isinstance(x, StreamData)]
    if len(streams) == len(operands):
        return streams
    return [traced(x) if isinstance(x, StreamData) else from_numbers(x, streams) for x in operands]


def _during(inputs: Sequence[StreamData]) -> range | None:
    parts = {x.planes.during for x in inputs if isinstance(x.planes, Traced)}
    if len(parts) > 1:
        raise InputError("streams that are cut to different positions can't meet here; apply `during` last")
    return parts.pop() if parts else None


def whole_time(data: StreamData, what: str) -> StreamData:
    if _during([data]):
        raise InputError(f"{what} can't follow `during` in an architecture; apply `during` last")
    return data


def _made(name: str, setting: Any, inputs: list[StreamData], shape: tuple[int, ...], sources: SourceSet) -> StreamData:
    span = BIT
    with range_check():
        span = span_of(name, setting, [x.span for x in inputs])
        if not span.fits:
            raise LimitError(
                f"this result runs from {span.bottom:,} to {span.top:,}, past the limit of 62 bits; "
                "narrow it first with sc.clip, % or >>"
            )
    if tracing.get():
        return stream_of(Node(name, tuple(map(node_of, inputs)), shape, span, setting), sources, _during(inputs))
    result = computed(name, setting, inputs, span)
    result.depends_on, result.each, result.own = sources, span.each, span.own
    return result


def apply(name: str, operands: Sequence[Operand], setting: Any = None) -> StreamData:
    """Applies one of the operations on whole numbers, element by element."""
    inputs = as_streams(operands)
    _during(inputs)
    if name != "where":
        return _made(name, setting, inputs, *meet(inputs))
    # The two choices never go out at the same position, so only their ties with the condition matter.
    sources = joined([meet([inputs[0], x])[1] for x in inputs[1:]])
    return _made(name, setting, inputs, common_shape(x.shape for x in inputs), sources)


def gate(gate_type: str, operands: Sequence[Operand], inverted: bool = False, **fields: Any) -> StreamData:
    """A model's gate. `inverted` negates a two-state output in the same pass."""
    inputs = as_streams(operands)
    if gate_type in ("series", "parallel") and not all(x.span.is_bit for x in inputs):
        with range_check():
            streams = [x for x in operands if isinstance(x, StreamData)]
            if len(streams) < len(operands) and any(x.top - x.bottom > 1 for x in streams):
                raise InputError(
                    "& and | give the lower and the higher state, and are no bit masks. With a number, use "
                    "sc.bitwise_and and sc.bitwise_or for the digits, x.bit(i) for one, or sc.minimum and sc.maximum"
                )
        if tracing.get() or any(x.bottom or x.top >= _MOST_LEVELS for x in inputs):
            return apply("minimum" if gate_type == "series" else "maximum", inputs)
    if not tracing.get():
        return through_gate(gate_type, [x.for_gates() for x in inputs], inverted, **fields)
    _during(inputs)
    return _made("gate", ModelGate(gate_type, inverted, tuple(fields.items())), inputs, *meet(inputs))


def summed(data: StreamData, axis: int) -> StreamData:
    """The parallel counter along one axis."""
    data = traced(data)
    if data.shape[axis] == 0:
        raise InputError(f"axis {axis} has no streams to add")
    return _made("sum", (axis, data.shape), [data], data.shape[:axis] + data.shape[axis + 1 :], data.sum_sources(axis))


def rearranged(data: StreamData, change: Rearrangement, shape: tuple[int, ...], copies: bool = False) -> StreamData:
    """The streams in another order. `copies` says that `change` may not manage with a view of the planes."""
    data = traced(data)
    if not isinstance(data.planes, Traced):
        if copies:
            data.storage.check_memory(math.prod(shape), data.length, len(data.planes))
        return data.rearranged(change)
    wiring = Wiring(data.shape, change)
    node = Node("wiring", (data.planes.node,), shape, span_of("wiring", wiring, [data.span]), wiring)
    return data.rearranged(change, Traced(node, data.planes.during))


def concatenate(inputs: Sequence[StreamData], axis: int, is_stack: bool) -> StreamData:
    """The inputs have one shape, but for their sizes along the axis."""
    inputs = as_streams(inputs)
    _during(inputs)
    check_alike(inputs)
    shape = (*inputs[0].shape[:axis], sum(x.shape[axis] for x in inputs), *inputs[0].shape[axis + 1 :])
    joining = Joining(axis, tuple(x.shape for x in inputs), is_stack)
    return _made("concatenate", joining, inputs, shape, joined([x.depends_on for x in inputs]))


def delayed(data: StreamData, positions: int, circular: bool) -> StreamData:
    data = whole_time(traced(data), "a delay")
    check_unpatterned(data.depends_on, "a delay")
    if not isinstance(data.planes, Traced):
        return data.delayed(positions, circular, span_of("delay", positions, [data.span]))
    if circular:
        raise TracedError("a circular delay needs a whole stream, and none is stored here; use a plain delay")
    if (node := data.planes.node).name == "delay":  # one longer delay is less work than two
        data, positions = stream_of(node.inputs[0], data.depends_on), positions + node.setting
    return _made("delay", min(positions, MAX_TOP_STATE), [data], data.shape, data.depends_on)


def during(data: StreamData, part: range) -> StreamData:
    data = traced(data)
    if not isinstance(data.planes, Traced):
        return data.during(part)
    if (trace := tracing.get()) and trace.feedback:
        raise TracedError("a step function sees one position, so `during` has no meaning in it; apply it to an output")
    whole = data.planes.during or range(data.length)
    return stream_of(data.planes.node, data.depends_on, whole[part.start : part.stop])
