"""Gates over the planes of sources, and how they become a program once the encoding is known."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stochastic.program.ops import FORMS, OR, Op, Program

PLANE = -1
Step = tuple[int, int, int, int]


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps in running order. Operands are the numbers of earlier steps.

    A step is (PLANE, source, j, 0), true where the source's outcome is at most j; (ZERO, 0, 0, 0);
    (OUTPUT, operand, inverted, number); or (a gate's code, a, b, c).
    """

    steps: list[Step]
    outputs: int


@dataclass(frozen=True, slots=True)
class Draw:
    op: Op
    source: int
    plane: int


@cache
def planes_plan(planes: int, inverted: bool = False) -> Plan:
    """The plan whose outputs are the planes of source 0, or their complements."""
    pairs = (((PLANE, 0, j, 0), (int(Op.OUTPUT), 2 * j, int(inverted), j)) for j in range(planes))
    return Plan([step for pair in pairs for step in pair], planes)


def evaluate(plan: Plan, plane: Callable[[int, int], Any], zeros: Callable[[], Any]) -> list[Any]:
    """The outputs for given planes, which may be arrays of any kind."""
    last_use: dict[int, int] = {}
    for index, (code, *operands) in enumerate(plan.steps):
        last_use.update(dict.fromkeys(operands if code >= OR else operands[: code == Op.OUTPUT], index))
    values: dict[int, Any] = {}
    outputs: list[Any] = [None] * plan.outputs
    for index, (code, a, b, c) in enumerate(plan.steps):
        if code >= OR:
            values[index] = FORMS[code - OR](values[a], values[b], values[c])
        elif code == Op.OUTPUT:
            outputs[c] = ~values[a] if b else values[a]
        else:
            values[index] = plane(a, b) if code == PLANE else zeros()
        for operand in {a, b, c}:
            if last_use.get(operand) == index:
                del values[operand]
    return outputs


def assemble(plan: Plan, method: Op) -> tuple[Program, list[Draw]]:
    """Makes each plane by `method`, just before its first use, and lists the draws that this takes."""
    rows: list[list[int]] = []  # code, output number, a, b, c
    reads: list[tuple[int, ...]] = []  # the columns of each row that name earlier rows
    draws: list[Draw] = []
    chains: dict[int, list[int]] = {}

    def emit(row: list[int], *columns: int) -> int:
        rows.append(row)
        reads.append(columns)
        return len(rows) - 1

    def draw(op: Op, source: int, j: int, operand: int | None = None) -> int:
        draws.append(Draw(op, source, j))
        return emit([op, 0, operand or 0, len(draws) - 1, 0], *(() if operand is None else (2,)))

    def nested(source: int, j: int) -> int:
        # Each plane is the one before it, or a draw at the conditional probability.
        chain = chains.setdefault(source, [])
        while len(chain) <= j:
            fresh = draw(Op.BERNOULLI, source, len(chain))
            chain.append(emit([OR, 0, chain[-1], fresh, fresh], 2, 3, 4) if chain else fresh)
        return chain[j]

    def plane(source: int, j: int) -> int:
        if method == Op.BERNOULLI:
            return nested(source, j)
        if method in (Op.PATCH, Op.UNIFORM):
            return draw(method, source, j, nested(source, j if method == Op.PATCH else 0))
        return draw(method, source, j)

    row_of: list[int] = []
    for code, a, b, c in plan.steps:
        if code >= OR:
            row_of.append(emit([code, 0, row_of[a], row_of[b], row_of[c]], 2, 3, 4))
        elif code == PLANE:
            row_of.append(plane(a, b))
        elif code == Op.OUTPUT:
            row_of.append(emit([code, c, row_of[a], b, 0], 2))
        else:
            row_of.append(emit([code, 0, 0, 0, 0]))
    slots = _allocate(rows, reads)
    return Program(np.array(rows, np.int32), slots, plan.outputs), draws


def _allocate(rows: list[list[int]], reads: list[tuple[int, ...]]) -> int:
    """Replaces row numbers by slots, and returns how many there are. A target may be an operand's slot."""
    last_use = [0] * len(rows)
    for index, (row, columns) in enumerate(zip(rows, reads, strict=True)):
        for column in columns:
            last_use[row[column]] = index
    free: list[int] = []
    slots = 0
    for index, (row, columns) in enumerate(zip(rows, reads, strict=True)):
        for column in columns:
            operand = row[column]
            row[column] = rows[operand][1]
            if last_use[operand] == index:
                last_use[operand] = -1
                free.append(row[column])
        if row[0] != Op.OUTPUT:
            row[1] = free.pop() if free else slots
            slots = max(slots, row[1] + 1)
    return slots
