"""Gates over the planes of sources, and how they become a program once the encoding is known.

A plan says what to compute, and is the same for all encodings. `assemble` puts the encoding's draws in the place of
each plane, and gives each value a slot, which it keeps until its last use.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import Any

import numpy as np

from stochastic.core.program.ops import FORMS, OR, Op, Program
from stochastic.core.progress import in_time

PLANE = -1
Step = tuple[int, int, int, int]

# A truth table is a byte with a bit for each value of three operands. These are the tables of the operands themselves.
COLUMNS = (0xAA, 0xCC, 0xF0)


def _form_table() -> dict[int, tuple[int, tuple[int, ...], int]]:
    table: dict[int, tuple[int, tuple[int, ...], int]] = {}
    for inverted in (0, 1):
        for code, form in enumerate(FORMS, Op.GATE):
            for order in permutations(range(3)):
                truth = form(*(COLUMNS[i] for i in order)) ^ -inverted
                table.setdefault(truth & 0xFF, (code, order, inverted))
    return table


# For a truth table: the code of the gate that computes it, the order of its operands, and 1 if that gives its inverse.
FORM_OF = _form_table()


@dataclass(frozen=True, eq=False)
class Plan:
    """Steps in running order. Operands are the numbers of earlier steps.

    A step is (PLANE, source, j, 0), true where the source's outcome is at most j; (ZERO, 0, 0, 0);
    (OUTPUT, operand, inverted, number); or (a gate's code, a, b, c). A plan with memory also has
    (LOAD, number, 0, 0) and (STORE, operand, inverted, number).
    """

    steps: list[Step]
    outputs: int
    memory: int = 0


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


def with_memory(plan: Plan, first_source: int, memory: int) -> Plan:
    """Closes a loop: what the plan's last outputs give in one cycle, its last sources are in the next.

    There are `memory` of each, and those sources start at number `first_source`.
    """
    outputs = plan.outputs - memory
    read = {a - first_source for code, a, _, _ in plan.steps if code == PLANE and a >= first_source}
    steps: list[Step] = []
    moved: list[int] = []  # where each old step went
    loaded: dict[int, int] = {}

    def load(number: int) -> int:
        if number not in loaded:
            loaded[number] = len(steps)
            steps.append((int(Op.LOAD), number, 0, 0))
        return loaded[number]

    for code, a, b, c in in_time(plan.steps):
        if code == PLANE and a >= first_source:
            moved.append(load(a - first_source))
            continue
        if code >= OR:
            steps.append((code, moved[a], moved[b], moved[c]))
        elif code != Op.OUTPUT:
            steps.append((code, a, b, c))
        elif c < outputs:
            steps.append((code, moved[a], b, c))
        else:
            if c - outputs in read:
                load(c - outputs)  # before it is overwritten, if that hasn't happened yet
            steps.append((int(Op.STORE), moved[a], b, c - outputs))
        moved.append(len(steps) - 1)
    return Plan(steps, outputs, memory)


def evaluate(plan: Plan, plane: Callable[[int, int], Any], zeros: Callable[[], Any]) -> list[Any]:
    """The outputs for given planes, which may be arrays of any kind."""
    last_use: dict[int, int] = {}
    for index, (code, *operands) in enumerate(plan.steps):
        if code >= OR:
            last_use.update(dict.fromkeys(operands, index))
        elif code == Op.OUTPUT:
            last_use[operands[0]] = index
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
    assembler = _Assembler(method)
    rows = assembler.rows
    row_of: list[int] = []
    for code, a, b, c in in_time(plan.steps):
        if code >= OR:
            row_of.append(rows.gate(code, row_of[a], row_of[b], row_of[c]))
        elif code == PLANE:
            row_of.append(assembler.plane(a, b))
        elif code in (Op.OUTPUT, Op.STORE):
            row_of.append(rows.add(code, row_of[a], b, output=c))
        elif code == Op.LOAD:
            row_of.append(rows.add(code, None, a))
        else:
            row_of.append(rows.add(code))
    ops, slots = rows.with_slots()
    return Program(ops, slots, plan.outputs, memory=plan.memory), assembler.draws


class Rows:
    """Operations in running order, whose operands are still the numbers of earlier rows."""

    def __init__(self) -> None:
        self._rows: list[list[int]] = []  # code, target, a, b, c; the target is -1 until it has a slot
        self._reads: list[tuple[int, ...]] = []  # the columns of each row that name earlier rows

    def gate(self, code: int, a: int, b: int, c: int) -> int:
        """Adds a gate, and returns its row's number."""
        self._rows.append([code, -1, a, b, c])
        self._reads.append((2, 3, 4))
        return len(self._rows) - 1

    def add(self, code: int, operand: int | None = None, b: int = 0, c: int = 0, output: int = -1) -> int:
        """Adds an operation with at most one operand, and returns its row's number. An output needs no slot."""
        self._rows.append([code, output, operand or 0, b, c])
        self._reads.append(() if operand is None else (2,))
        return len(self._rows) - 1

    def with_slots(self) -> tuple[np.ndarray, int]:
        """The operations with slots in the place of rows, and how many slots they take. Call it once.

        The slot freed last is taken first, so a result usually replaces its last operand, and stays in the cache.
        """
        rows, reads = self._rows, self._reads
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
                    last_use[operand] = -1  # a row may name an operand twice
                    free.append(row[column])
            if row[1] < 0:
                row[1] = free.pop() if free else slots
                slots = max(slots, row[1] + 1)
        return np.array(rows, np.int32), slots


class _Assembler:
    """Adds the draws that make planes by one method."""

    def __init__(self, method: Op) -> None:
        self.rows = Rows()
        self.draws: list[Draw] = []
        self._method = method
        self._chains: dict[int, list[int]] = {}  # for each source, the rows of its Bernoulli planes so far

    def plane(self, source: int, j: int) -> int:
        if self._method == Op.BERNOULLI:
            return self._bernoulli_plane(source, j)
        if self._method == Op.PATCH:
            return self._draw(Op.PATCH, source, j, self._bernoulli_plane(source, j))
        if self._method == Op.UNIFORM:  # the operand thins the comparison, where the source has a ceiling
            return self._draw(Op.UNIFORM, source, j, self._bernoulli_plane(source, 0))
        return self._draw(self._method, source, j)

    def _bernoulli_plane(self, source: int, j: int) -> int:
        """Each plane is the one before it, OR a draw at the conditional probability."""
        chain = self._chains.setdefault(source, [])
        while len(chain) <= j:
            fresh = self._draw(Op.BERNOULLI, source, len(chain))
            chain.append(self.rows.gate(OR, chain[-1], fresh, fresh) if chain else fresh)
        return chain[j]

    def _draw(self, op: Op, source: int, j: int, operand: int | None = None) -> int:
        self.draws.append(Draw(op, source, j))
        return self.rows.add(op, operand, len(self.draws) - 1)
