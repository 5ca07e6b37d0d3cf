"""From logic to a plan: fuses cells into three-input gates and orders them so that few values are live.

The processors that we run on compute any function of three words in one instruction, so a gate has up to three
inputs, and no NOT is ever a step of its own: it goes into the truth table of the gate that reads it.
"""

from collections.abc import Iterator, Sequence

from stochastic.core.compiler.adders import Cell, Cells, expand
from stochastic.core.logic import Logic
from stochastic.core.program.ops import Op
from stochastic.core.program.plan import COLUMNS, FORM_OF, PLANE, Plan, Step
from stochastic.core.progress import in_time


def lower(logic: Logic, outputs: Sequence[int]) -> Plan:
    """The plan that computes these literals."""
    return lower_cells(*expand(logic, outputs))


def lower_cells(cells: Cells, literals: list[int]) -> Plan:
    operands, fused = _fuse(cells, literals)
    wanted: dict[int, list[int]] = {}
    for number, literal in enumerate(literals):
        wanted.setdefault(literal >> 1, []).append(number)

    steps: list[Step] = []
    step_of: dict[int, int] = {}
    inverted: dict[int, int] = {}  # a step may hold its cell's complement, which saves every NOT
    for cell in in_time(_schedule(cells, operands, list(wanted))):
        kind, inputs = cells.kinds[cell], operands[cell]
        step_of[cell], inverted[cell] = len(steps), 0
        if kind == Cell.CONSTANT:
            steps.append((int(Op.ZERO), 0, 0, 0))
        elif kind == Cell.PLANE:
            steps.append((PLANE, cells.inputs[cell][0], cells.inputs[cell][1], 0))
        else:
            negated = [(literal & 1) ^ inverted[literal >> 1] for literal in inputs]
            columns = [~column if flip else column for column, flip in zip(COLUMNS, negated, strict=False)]
            code, order, inverted[cell] = FORM_OF[_truth(kind, fused.get(cell), *columns) & 0xFF]
            a, b, c = (step_of[inputs[i % len(inputs)] >> 1] for i in order)
            steps.append((code, a, b, c))
        for number in wanted.get(cell, ()):
            steps.append((int(Op.OUTPUT), step_of[cell], (literals[number] & 1) ^ inverted[cell], number))
    return Plan(steps, len(literals))


def _truth(kind: Cell, fused: int | None, a: int, b: int, c: int = 0) -> int:
    """A cell's truth table from those of its operands. `fused` is 1 if the AND that it took in is inverted."""
    if kind == Cell.AND and fused is None:
        return a & b
    if kind == Cell.AND:
        return (~(a & b) if fused else a & b) & c
    if kind == Cell.XOR:
        return a ^ b ^ c
    return (a & b) | (c & (a | b)) if kind == Cell.MAJORITY else (~a & b) | (a & c)


def _fuse(cells: Cells, outputs: list[int]) -> tuple[dict[int, tuple[int, ...]], dict[int, int]]:
    """The operands of each needed cell, where an AND takes in an AND that only it uses.

    For the cells that did so, also whether the inner one is inverted.
    """
    uses = [0] * len(cells.kinds)
    for literal in outputs:
        uses[literal >> 1] += 2  # an output must keep a step of its own
    for cell in in_time(reversed(range(len(uses)))):
        if uses[cell] and cells.kinds[cell] != Cell.PLANE:
            for literal in cells.inputs[cell]:
                uses[literal >> 1] += 1
    operands: dict[int, tuple[int, ...]] = {}
    fused: dict[int, int] = {}
    for cell, (kind, inputs) in in_time(enumerate(zip(cells.kinds, cells.inputs, strict=True))):
        if not uses[cell]:
            continue
        operands[cell] = () if kind == Cell.PLANE else inputs
        if kind != Cell.AND:
            continue
        for inner, other in (inputs, inputs[::-1]):
            if cells.kinds[inner >> 1] == Cell.AND and uses[inner >> 1] == 1 and inner >> 1 not in fused:
                operands[cell], fused[cell] = (*operands.pop(inner >> 1), other), inner & 1
                break
    return operands, fused


def _schedule(cells: Cells, operands: dict[int, tuple[int, ...]], roots: list[int]) -> Iterator[int]:
    """Depth first, but a cell that frees a value, or belongs to an adder, runs as soon as it can."""
    needs = {cell: list(dict.fromkeys(x >> 1 for x in inputs)) for cell, inputs in in_time(operands.items())}
    users: dict[int, list[int]] = {cell: [] for cell in needs}
    for cell, inputs in in_time(needs.items()):
        for operand in inputs:
            users[operand].append(cell)
    missing = {cell: len(inputs) for cell, inputs in needs.items()}
    unread = {cell: len(readers) for cell, readers in users.items()}
    done: set[int] = set()

    def is_urgent(cell: int) -> bool:
        if missing[cell] or cell in done:
            return False
        return cells.kinds[cell] == Cell.MAJORITY or any(unread[operand] == 1 for operand in needs[cell])

    stack = roots[::-1]
    while stack:
        cell = stack[-1]
        if missing[cell]:
            stack += [operand for operand in reversed(needs[cell]) if operand not in done]
            continue
        stack.pop()
        if cell in done:
            continue
        done.add(cell)
        yield cell
        for user in users[cell]:
            missing[user] -= 1
        stack += filter(is_urgent, users[cell])
        for operand in needs[cell]:
            unread[operand] -= 1
            if unread[operand] == 1:
                stack += filter(is_urgent, users[operand])
