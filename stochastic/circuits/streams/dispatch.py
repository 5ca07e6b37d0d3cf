"""The few operations from which all others on streams are made.

Each function takes the data of streams and gives the result's, with its range and the sources that went into it.
Normally stored/ works the result out at once. While a circuit is traced, it becomes a node of the graph instead.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.circuits.draws.fixed import Given
from stochastic.circuits.operations.lowering import ModelGate
from stochastic.circuits.operations.spans import BIT, Span, span_between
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
from stochastic.circuits.tracing.graph import Feedback, Node, Traced, TracedError, Wiring, range_check, tracing
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_FED_BACK_DELAY, MAX_TOP_STATE

Operand = StreamData | np.ndarray  # An array holds whole numbers, which are the same at every position.
_MOST_LEVELS = 256  # Up to this many states, `&` and `|` of stored streams keep a plane for each state.


def traced(data: StreamData) -> StreamData:
    """Gives the stream as operations need it now. While a circuit is traced, a stored one becomes a source of it."""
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
        trace.stored[data] = trace.failing(Node("source", (), data.shape, data.span, given), None)
    return stream_of(trace.stored[data], data.depends_on)


def from_numbers(values: np.ndarray, beside: Sequence[StreamData]) -> StreamData:
    """Makes constant streams of whole numbers, with the length and the storage of the streams `beside` them."""
    span = span_between(values, values) if values.ndim else span_between(int(values), int(values))
    if tracing.get():
        return stream_of(Node("constant", (), values.shape, span, values), {}, _during(beside))
    return constant(values, span, beside[0])


def node_of(data: StreamData) -> Node:
    planes = traced(data).planes
    assert isinstance(planes, Traced)
    return planes.node


def stream_of(node: Node, depends_on: SourceSet, during: range | None = None) -> StreamData:
    """Gives the traced stream of a node."""
    trace, span = tracing.get(), node.span
    assert trace is not None
    length = len(during) if during else trace.length
    weights = None if (span.bottom, span.top) == (0, 1) else span.weights
    planes = Traced(node, during)
    return StreamData(
        length, trace.storage, planes, span.top, weights, depends_on, None, span.bottom, span.each, span.own
    )


def as_streams(operands: Sequence[Operand]) -> list[StreamData]:
    """Turns all operands into streams of one kind, either stored or traced."""
    streams = [traced(x) for x in operands if isinstance(x, StreamData)]
    if len(streams) == len(operands):
        return streams
    return [traced(x) if isinstance(x, StreamData) else from_numbers(x, streams) for x in operands]


def _during(inputs: Sequence[StreamData]) -> range | None:
    """Gives the part of time to which traced streams are cut, or None. It refuses streams that differ in that."""
    parts = {x.planes.during for x in inputs if isinstance(x.planes, Traced)}
    if len(parts) > 1:
        raise InputError("streams that are cut to different positions can't meet here; apply `during` last")
    return parts.pop() if parts else None


def whole_time(data: StreamData, what: str) -> StreamData:
    """Refuses a traced stream that `during` has cut. The error names `what` needs the whole of it."""
    if _during([data]):
        raise InputError(f"{what} can't follow `during` in an architecture; apply `during` last")
    return data


def _made(name: str, setting: Any, inputs: list[StreamData], shape: tuple[int, ...], sources: SourceSet) -> StreamData:
    """Finds the range of an operation's result, and then computes the result or adds its node to the graph."""
    span = BIT  # This stands in if the check below fails while a step function's ranges are still guesses.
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
    """Applies one of the gates that models have. `inverted` negates a two-state output in the same pass."""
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
    """Adds the streams along one axis, as a parallel counter does."""
    data = traced(data)
    if data.shape[axis] == 0:
        raise InputError(f"axis {axis} has no streams to add")
    return _made("sum", (axis, data.shape), [data], data.shape[:axis] + data.shape[axis + 1 :], data.sum_sources(axis))


def rearranged(data: StreamData, change: Rearrangement, shape: tuple[int, ...], copies: bool = False) -> StreamData:
    """Indexes or reshapes an array. `copies` says that `change` may copy the planes, so memory is checked first."""
    data = traced(data)
    if not isinstance(data.planes, Traced):
        if copies:
            data.storage.check_memory(math.prod(shape), data.length, len(data.planes))
        return data.rearranged(change)
    wiring = Wiring(data.shape, change)
    node = Node("wiring", (data.planes.node,), shape, span_of("wiring", wiring, [data.span]), wiring)
    return data.rearranged(change, Traced(node, data.planes.during))


def concatenate(inputs: Sequence[StreamData], axis: int, is_stack: bool) -> StreamData:
    """Joins arrays along an axis. Their shapes must be equal along all other axes."""
    inputs = as_streams(inputs)
    _during(inputs)
    check_alike(inputs)
    shape = (*inputs[0].shape[:axis], sum(x.shape[axis] for x in inputs), *inputs[0].shape[axis + 1 :])
    joining = Joining(axis, tuple(x.shape for x in inputs), is_stack)
    return _made("concatenate", joining, inputs, shape, joined([x.depends_on for x in inputs]))


def delayed(data: StreamData, positions: int, circular: bool) -> StreamData:
    feedback = data.planes.node.feedback if isinstance(data.planes, Traced) else None
    if feedback and feedback.is_open and not circular:
        return _shift_register(data, positions, feedback)
    data = whole_time(traced(data), "a delay")
    check_unpatterned(data.depends_on, "a delay")
    if not isinstance(data.planes, Traced):
        return data.delayed(positions, circular, span_of("delay", positions, [data.span]))
    if circular:
        raise TracedError("a circular delay needs a whole stream, and none is stored here; use a plain delay")
    if (node := data.planes.node).name == "delay":  # One longer delay is less work than two.
        data, positions = stream_of(node.inputs[0], data.depends_on), positions + node.setting
    return _made("delay", min(positions, MAX_TOP_STATE), [data], data.shape, data.depends_on)


def _shift_register(data: StreamData, positions: int, feedback: Feedback) -> StreamData:
    """Builds a delay on a path of feedback. It is a chain of registers, which lie along a new last axis."""
    if positions > MAX_FED_BACK_DELAY:
        raise LimitError(
            f"a delay on a path of feedback is a register for each position, and {positions:,} are past the limit of "
            f"{MAX_FED_BACK_DELAY:,}; shorten it, or delay the input or the output"
        )
    start = np.zeros((*data.shape, positions), np.int8)
    register = Node("register", (), start.shape, data.span.hull(Span(0, 0)), start, feedback=feedback)
    held = stream_of(register, data.depends_on)
    newest = rearranged(data, lambda x: x[..., None, :], (*data.shape, 1))
    older = rearranged(held, lambda x: x[..., :-1, :], (*data.shape, positions - 1))
    register.following = node_of(concatenate([newest, older], len(data.shape), is_stack=False))
    return rearranged(held, lambda x: x[..., -1, :], data.shape)


def during(data: StreamData, part: range) -> StreamData:
    data = traced(data)
    if not isinstance(data.planes, Traced):
        return data.during(part)
    if (trace := tracing.get()) and trace.feedback:
        raise TracedError("a step function sees one position, so `during` has no meaning in it; apply it to an output")
    whole = data.planes.during or range(data.length)
    return stream_of(data.planes.node, data.depends_on, whole[part.start : part.stop])
