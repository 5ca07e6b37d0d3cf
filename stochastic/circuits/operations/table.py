"""Finds the record of an operation by its name. Every class with a `name` in one of the files of records is here."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from stochastic.circuits.operations import bitwise, choices, numeric, structure
from stochastic.circuits.operations.base import Operation, WordOperation
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.operations.verilog import Expressions, Value, constant
from stochastic.core.program.plan import Plan

OPERATIONS: dict[str, Operation] = {
    member.name: member()
    for module in (numeric, choices, bitwise, structure)
    for member in vars(module).values()
    if isinstance(member, type) and issubclass(member, Operation) and hasattr(member, "name")
}
WORD_OPERATIONS = {name: record for name, record in OPERATIONS.items() if isinstance(record, WordOperation)}


def span_of(name: str, setting: Any, inputs: Sequence[Span]) -> Span:
    """Gives the range of an operation's result."""
    if name in WORD_OPERATIONS and all(x.is_uniform and not x.own for x in inputs):
        return _uniform_span(name, setting, *inputs)
    operation = OPERATIONS[name]
    span = operation.span(setting, inputs)
    if not any(x.own for x in inputs):
        return span
    true_inputs = [Span(x.bottom, x.top, x.own_ends) for x in inputs]
    return span._replace(own=operation.span(setting, true_inputs).each)


@lru_cache(maxsize=256)
def _uniform_span(name: str, setting: Any, *inputs: Span) -> Span:
    """A step function is traced again and again with the same ranges, so these are kept."""
    return OPERATIONS[name].span(setting, inputs)


@lru_cache(maxsize=256)
def operation_plan(name: str, setting: Any, inputs: tuple[Span, ...], span: Span) -> Plan:
    """Gives the plan for the binary digits of an operation's result. Its source i holds the digits of input i."""
    return WORD_OPERATIONS[name].plan(setting, inputs, span)


def operation_verilog(writer: Expressions, name: str, setting: Any, span: Span, operands: Sequence[Value]) -> Value:
    """Writes an operation's result as an expression, or as a number if its range allows only one."""
    if span.is_constant:
        return constant(span.top)
    return WORD_OPERATIONS[name].verilog(writer, setting, span, *operands)
