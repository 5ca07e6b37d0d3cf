"""Renders the routines of a table as CUDA functions, which the kernels with and without feedback both call.

A function takes `at`, which knows where the rows, flip-flops and slots lie, and the arguments of one call.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from stochastic.core.program.circuits import Code, GateTable, value_operands
from stochastic.core.program.layout import (
    FETCH,
    KEEP_OWN,
    PUT,
    RECALL_OWN,
    TAKE_ARGUMENTS,
    Routine,
    Stages,
    routines_in_stages,
    single_operations_in_stages,
)
from stochastic.core.program.ops import FORMS

from ..render import Expression

WAITS_PER_CALL = 3  # A thread loads a listed call, then its arguments, and then what those name.
# The method of `at` for each item that reads or writes.
_READS = {Code.LOAD: "load", Code.RECALL: "recall", RECALL_OWN: "recall_own", FETCH: "fetch"}
_WRITES = {Code.STORE: "store", Code.KEEP: "keep", KEEP_OWN: "keep_own", PUT: "put"}


def stages_of(table: GateTable, is_short: bool = False) -> Stages:
    """Gives the table's calls in stages. A short job is not worth a compile, so it gets a call for each operation."""
    found = None if is_short else table.memo.made("routines in stages", lambda: routines_in_stages(table))
    return found or table.memo.made("operations in stages", lambda: single_operations_in_stages(table))


def counts(stages: Stages, *codes: int) -> np.ndarray:
    """For each routine, how many of its items have one of these codes."""
    return np.array([sum(item[0] in codes for item in routine) for routine in stages.routines])


def gate_counts(stages: Stages) -> np.ndarray:
    return counts(stages, *range(Code.SHIFT, Code.GATE + len(FORMS)))


def listed_calls(stages: Stages) -> dict[str, np.ndarray]:
    """Gives the arguments of a kernel that reads its calls from device memory."""
    calls = np.column_stack([stages.routine_of_call, stages.first_arguments])
    return {"calls": calls, "arguments": stages.arguments, "starts": np.append(0, stages.ends)}


def functions(stages: Stages, numbers: Iterable[int]) -> list[str]:
    """Gives the lines of a function for each of these routines."""
    lines = []
    for number in numbers:
        lines.append("template <typename Arguments>")
        lines.append(f"__device__ __forceinline__ void routine_{number}(const Places& at, Arguments arguments) {{")
        lines += [f"    {line}" for line in _body(stages.routines[number])]
        lines.append("}")
    return lines


def cases(numbers: Iterable[int], arguments: str) -> list[str]:
    """Gives the cases of a switch that calls any one of these routines."""
    return [f"case {number}: routine_{number}(at, {arguments}); break;" for number in numbers]


def _body(routine: Routine) -> Iterator[str]:
    takers = [number for number, item in enumerate(routine) if item[0] in TAKE_ARGUMENTS]
    argument = {number: f"arguments[{place}]" for place, number in enumerate(takers)}
    for number in _in_order(routine):
        code, *operands = routine[number]
        a, b, c = (Expression(f"v{operand}") for operand in operands)
        if code in _WRITES:
            yield f"at.{_WRITES[code]}({argument[number]}, {~a if operands[2] else a});"
        elif code in _READS:
            yield f"const Value v{number} = at.{_READS[code]}({argument[number]});"
        elif code == Code.SHIFT:
            yield f"const Value v{number} = shifted({a}, {b}, {argument[number]});"
        else:
            yield f"const Value v{number} = {'{}' if code == Code.ZERO else FORMS[code - Code.GATE](a, b, c)};"


def _in_order(routine: Routine) -> list[int]:
    """The items, each as late as it can be, so that few values are alive. Flip-flops change last, once all are read."""
    codes = [item[0] for item in routine]
    operand_counts = value_operands(np.array(codes)).sum(axis=1).tolist()
    writes = [number for number, code in enumerate(codes) if code in _WRITES]
    done: dict[int, None] = {}
    waiting = writes[::-1]
    while waiting:
        number = waiting[-1]
        operands = routine[number][1 : 2 if codes[number] in _WRITES else 1 + operand_counts[number]]
        missing = [operand for operand in operands if operand not in done]
        if missing:
            waiting += missing[::-1]
        else:
            done[waiting.pop()] = None
    return sorted(done, key=lambda number: codes[number] in (Code.KEEP, KEEP_OWN))
