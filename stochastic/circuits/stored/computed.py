"""Works an operation on whole numbers out on the planes of its inputs."""

from collections.abc import Sequence
from typing import Any

from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.structure import Concatenate, Gate, Sum
from stochastic.circuits.operations.table import OPERATIONS, operation_plan
from stochastic.circuits.stored.checks import common_shape
from stochastic.circuits.stored.data import (
    StreamData,
    concatenated,
    through_gate,
    through_plan,
    weighted_total,
)


def computed(name: str, setting: Any, inputs: Sequence[StreamData], span: Span) -> StreamData:
    """Gives the result of an operation, which is known to lie in `span`."""
    span = Span(span.bottom, span.top)
    operation = OPERATIONS[name]
    if isinstance(operation, Gate):
        return through_gate(setting.type, [x.for_gates() for x in inputs], setting.inverted, **dict(setting.fields))
    if isinstance(operation, Sum):
        return inputs[0].summed(setting[0], span)
    if isinstance(operation, Concatenate):
        return concatenated(inputs, setting.axis, span)
    factors = operation.factors(setting)
    if factors:  # A weighted sum needs no gates yet: it keeps the planes of its inputs, with new weights.
        return weighted_total(inputs, factors, span)
    plan = operation_plan(name, setting, tuple(Span(x.bottom, x.top) for x in inputs), span)
    planes = [x.planes if x.bottom == x.top else x.digits() for x in inputs]
    return through_plan(plan, planes, inputs[0], common_shape(x.shape for x in inputs), span)
