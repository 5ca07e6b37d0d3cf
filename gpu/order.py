"""Arranges a large program so that its values fit in a thread's registers.

A program comes in depth-first order, where a shared value waits until each of its users' turn comes. Here, a gate
runs early whenever that frees as many values as it makes, and each draw runs just before its first user. The order
changes no bit, since a draw depends only on its identity and the position.

If far too many values are still alive, some are parked in memory: always the one whose next use is furthest off
(Belady, 1966). Left to itself, NVRTC stores such values again and again.
"""

from dataclasses import replace

import numpy as np

from stochastic.core.program.ops import Op, Program
from stochastic.core.program.plan import Rows

_SLOTS_IN_REGISTERS = 44  # each takes four of a thread's 255, and the draws need the rest
_MOST_SLOTS_UNPARKED = 60  # a few more than fit are better left to NVRTC, which knows where registers are free
_READS_A = (Op.OUTPUT, Op.UNIFORM, Op.PATCH)


def with_fewer_slots(program: Program) -> Program:
    """An equal program, arranged as described above. The given one has no memory."""
    if program.slots <= _SLOTS_IN_REGISTERS:
        return program
    ops = program.ops.tolist()
    operands = _operands(ops)
    # The kernel jumps an LFSR's registers in the order of their numbers, so those programs keep theirs.
    order = list(range(len(ops))) if Op.LFSR in program.ops[:, 0] else _Schedule(operands).order()
    reordered = _rewritten(program, operands, order, room=len(ops))
    if reordered.slots <= _MOST_SLOTS_UNPARKED:
        return reordered
    return _rewritten(program, operands, order, room=_SLOTS_IN_REGISTERS)


def _rewritten(program: Program, operands: list[list[int]], order: list[int], room: int) -> Program:
    """The operations in this order, with loads and stores wherever more than `room` values would be at hand."""
    uses: list[list[int]] = [[] for _ in operands]  # the steps that read each value, the next one last
    for step, index in reversed(list(enumerate(order))):
        for operand in set(operands[index]):
            uses[operand].append(step)
    rows = Rows()
    at_hand: dict[int, int] = {}  # from a value to the row that holds it
    parked: dict[int, int] = {}  # from a value to its place in memory
    for index in order:
        code, target, _, b, c = program.ops[index].tolist()
        for operand in operands[index]:
            if operand not in at_hand:
                at_hand[operand] = rows.add(Op.LOAD, b=parked[operand])
        inputs = [at_hand[operand] for operand in operands[index]]
        if code >= Op.GATE:
            at_hand[index] = rows.gate(code, *inputs)
        else:
            at_hand[index] = rows.add(code, min(inputs, default=None), b, c, target if code == Op.OUTPUT else -1)
        for operand in set(operands[index]):
            uses[operand].pop()
        at_hand = {value: row for value, row in at_hand.items() if uses[value]}
        while len(at_hand) > room:
            furthest = max(at_hand, key=lambda value: uses[value][-1])
            row = at_hand.pop(furthest)
            if furthest not in parked:
                parked[furthest] = len(parked)
                rows.add(Op.STORE, row, output=parked[furthest])
    ops, slots = rows.with_slots()
    return replace(program, ops=ops, slots=slots, memory=len(parked))


def with_ranked_draws(program: Program) -> Program:
    """The program whose Bernoulli draws say in their field c how many such draws run before them."""
    ops = program.ops.copy()
    drawn = ops[:, 0] == Op.BERNOULLI
    ops[drawn, 4] = np.arange(np.count_nonzero(drawn))
    return replace(program, ops=ops)


def _operands(ops: list[list[int]]) -> list[list[int]]:
    """For each operation, the earlier ones whose results it reads."""
    writer: dict[int, int] = {}
    operands = []
    for index, (code, target, a, b, c) in enumerate(ops):
        slots = [a, b, c] if code >= Op.GATE else [a] if code in _READS_A else []
        operands.append([writer[slot] for slot in slots])
        if code != Op.OUTPUT:
            writer[target] = index
    return operands


class _Schedule:
    """A leaf is an operation without operands, such as a draw."""

    def __init__(self, operands: list[list[int]]) -> None:
        self._operands = [list(dict.fromkeys(own)) for own in operands]
        self._users: list[set[int]] = [set() for _ in operands]  # that have not run yet
        for index, own in enumerate(operands):
            for operand in own:
                self._users[operand].add(index)
        self._done: dict[int, None] = {}  # in running order

    def order(self) -> list[int]:
        for index, operands in enumerate(self._operands):
            if not operands or index in self._done:
                continue
            candidates = self._run(index)
            while candidates:
                candidate = candidates.pop()
                if self._costs_nothing(candidate):
                    candidates += self._run(candidate)
        return list(self._done)

    def _costs_nothing(self, index: int) -> bool:
        """Whether it can run now, with any leaves that it needs, and leave no more values alive than before."""
        missing = [operand for operand in self._operands[index] if operand not in self._done]
        if index in self._done or any(self._operands[operand] for operand in missing):
            return False
        freed = sum(len(self._users[operand]) == 1 for operand in self._operands[index])
        return 1 + len(missing) <= freed

    def _run(self, index: int) -> list[int]:
        """Runs it and its leaves. Returns the operations that may now cost less, the first to try last."""
        touched = [*self._operands[index], index]
        for value in touched:
            self._done[value] = None
            self._users[value].discard(index)
        return [user for value in touched for user in sorted(self._users[value], reverse=True)]
