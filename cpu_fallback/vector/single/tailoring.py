"""Rewrites a Bernoulli program for the probabilities at hand, so that a long count on the CPU does less work.

The bits stay the same, and nothing is compiled: the result is another table for the same vector code.

- Draws of probability 0 or 1 are folded away, with all that only they needed. Plant models are full of such flags.
- A draw that only an OR reads is placed straight into the OR's other operand, which saves the gate. For a small
  probability it also saves writing a block of zeros, so the draw costs little more than the few bits that it sets.
- A draw that only an AND reads is skipped in the blocks where the AND's other operand is empty.
- A draw's inversion goes into the gates that read it, and the two gates of a full adder load their operands once.

Values are literals as in core/logic.py: twice a node's number, plus 1 for its complement. Node 0 is all zeros.
"""

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from functools import cache
from itertools import permutations
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from stochastic.core.locks import ForkSafeLock
from stochastic.core.logic import FALSE, TRUE
from stochastic.core.program.draws.bernoulli import Field, Method
from stochastic.core.program.ops import FORMS, Op, Program
from stochastic.core.program.plan import COLUMNS, FORM_OF, Rows

AHEAD = 64  # The first random words of this many sparse draws are made together.
# Tailoring a PWR tree takes 3 ms on Zen 5, as long as running it on 700 blocks, so shorter counts go without.
BLOCKS_BEFORE_TAILORING = 1024
# Below this many operations times blocks, about 50 microseconds, even a look at the recipes would cost too much.
_LEAST_WORK = 2**12
_MOST_KNOWN = 8  # One program keeps this many rewritings. It only bounds the memory of a sweep.
MAJORITY, PARITY = FORM_OF[0xE8][0], FORM_OF[0x96][0]  # These are the codes of two gates with three operands.
_SINKS = (Op.OUTPUT, Op.STORE)
_ALL = 0xFF  # This is the truth table of a constant 1.

Made = TypeVar("Made")


class Fused(IntEnum):
    """The operations that only a tailored program has. Their rows are as those of `Op`.

    In such a program, BERNOULLI and DRAW_UNLESS_EMPTY have c = 1, which leaves out the recipe's inversion.
    """

    LOOK_AHEAD = Op.GATE + len(FORMS)  # It makes the first words of the c draws whose identities start at table[b].
    OR_SPARSE = LOOK_AHEAD + 1  # It gives slot a OR draw b, which is number c of the last LOOK_AHEAD.
    OR_DENSE = LOOK_AHEAD + 2  # It gives slot a OR draw b.
    DRAW_UNLESS_EMPTY = LOOK_AHEAD + 3  # It gives draw b, or zeros if slot a is flagged as empty.
    ADD = LOOK_AHEAD + 4  # It gives the majority of the slots a, b and c, and the next row their parity.
    ADDED = LOOK_AHEAD + 5  # This is the row after an ADD. It only names the parity's slot.


class Recipe(IntEnum):
    """The kinds of draw that tailoring tells apart, whatever their inversion. Only OTHER has a dyadic part."""

    NEVER = Method.NONE
    DENSE = Method.DENSE
    SPARSE = Method.SPARSE
    OTHER = 3


class Rewritings(Generic[Made]):
    """Keeps the rewritings that `make` gives for a program, by the program's data. Several threads may ask at once.

    A rewriting is made only once the blocks that have run without it, and those that are expected, come to
    `least_blocks`. So making it costs little beside the run.
    """

    def __init__(self, program: Program, make: Callable[[Program, np.ndarray], Made | None], least_blocks: int) -> None:
        self._program, self._make, self._least_blocks = program, make, least_blocks
        codes = program.ops[:, 0]
        self._applies = Op.BERNOULLI in codes and not np.isin(codes, (Op.UNIFORM, Op.SOBOL, Op.LFSR, Op.PATCH)).any()
        self._lock = ForkSafeLock()
        self._blocks = 0  # This counts the blocks that have run plainly since the last rewriting.
        # This keeps the last data alive too, so that no other array can get its address.
        self._last: tuple[np.ndarray, Made | None] | None = None
        self._known: dict[bytes, Made | None] = {}

    def get(self, data: np.ndarray, blocks: int, ahead: int) -> Made | None:
        """Gives the rewriting for a call of so many `blocks`, or None. `ahead` counts those and all still to come."""
        if not self._applies or blocks * len(self._program.ops) < _LEAST_WORK:
            return None
        with self._lock:
            if self._last and self._last[0].ctypes.data == data.ctypes.data:
                return self._last[1]
            key = self._key(data) if self._known or self._blocks + ahead >= self._least_blocks else b""
            if key not in self._known:
                if self._blocks + ahead < self._least_blocks:
                    self._blocks += blocks
                    return None
                self._blocks = 0
                if len(self._known) == _MOST_KNOWN:
                    del self._known[next(iter(self._known))]
                self._known[key] = self._make(self._program, data)
            self._last = (data, self._known[key])
            return self._known[key]

    def _key(self, data: np.ndarray) -> bytes:
        """Gives what a rewriting depends on: the recipes, the identities, and each draw's rarity as a power of two."""
        recipes = recipes_of(self._program, data)
        identities, starts = data[: recipes.size].reshape(-1, 2).T
        return recipes.tobytes() + identities.tobytes() + np.frexp(data[starts + int(Field.CUTS)])[1].tobytes()


def recipes_of(program: Program, data: np.ndarray) -> np.ndarray:
    """Gives two rows: each draw's `Recipe`, and a 1 for each draw that is inverted."""
    starts = data[1 : 2 * np.count_nonzero(program.ops[:, 0] == Op.BERNOULLI) : 2].astype(np.intp)
    method, digits, invert = (data[starts + field] for field in (Field.METHOD, Field.DIGITS, Field.INVERT))
    return np.array([np.where(digits == 0, method, Recipe.OTHER.value), invert & 1], np.uint8)


class Node(NamedTuple):
    code: int  # This is Op.ZERO, Op.BERNOULLI, Op.GATE, Op.OUTPUT, Op.LOAD or Op.STORE.
    operands: tuple[int, ...] = ()  # These are distinct nodes.
    number: int = 0  # This is the number of a draw, of an output or of a block of memory.
    truth: int = 0  # A gate has its truth table here. An output or a store has 1 if it is inverted.


class Graph(list[Node]):
    """A list of nodes in running order, among which no two gates are equal."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        super().__init__(nodes)
        self._gates = {node: index for index, node in enumerate(self) if node.code == Op.GATE}

    def number_of(self, gate: Node) -> int:
        if self._gates.setdefault(gate, len(self)) == len(self):
            self.append(gate)
        return self._gates[gate]


def tailored(program: Program, data: np.ndarray) -> Program:
    """Gives a program with the same outputs on this data, under any key. All its draws must be Bernoulli draws."""
    recipes, inverted = recipes_of(program, data).tolist()
    return written(folded(program, recipes, inverted), recipes, data, program.outputs, program.memory)


def written(nodes: list[Node], recipes: Sequence[int], data: np.ndarray, outputs: int, memory: int) -> Program:
    """Turns a graph into a program."""
    writer = _Writer(nodes, recipes)
    ops, slots = writer.rows.with_slots()
    if not writer.sparse:  # With sparse draws, blocks may be empty, and single gates make use of that.
        _join_adders(ops)
    ahead = ops[:, 0] == Fused.LOOK_AHEAD
    ops[ahead, 4] = np.minimum(AHEAD, len(writer.sparse) - ops[ahead, 3])
    padding = np.zeros(8, np.uint64)  # The identities are read in whole vectors.
    identities = np.concatenate([data[2 * np.array(writer.sparse, np.intp)], padding])
    return Program(ops, slots, outputs, identities, memory)


def _join_adders(ops: np.ndarray) -> None:
    """Marks each majority that is followed by the parity of the same operands, so that the two run as one."""
    operands = np.sort(ops[:, 2:], axis=1)
    is_adder = (ops[:-1, 0] == MAJORITY) & (ops[1:, 0] == PARITY) & (operands[:-1] == operands[1:]).all(axis=1)
    # Otherwise the parity reads the majority itself, from a slot that has been reused.
    is_adder &= (operands != ops[:, 1:2]).all(axis=1)[:-1]
    ops[:-1, 0][is_adder], ops[1:, 0][is_adder] = Fused.ADD, Fused.ADDED


def folded(program: Program, recipes: Sequence[int], inverted: Sequence[int]) -> list[Node]:
    """Turns a program into a graph in which no gate reads a constant."""
    nodes = Graph([Node(Op.ZERO)])
    held = [FALSE] * program.slots  # This has the literal in each slot.
    for code, target, a, b, c in program.ops.tolist():
        if code >= Op.GATE:
            held[target] = add_gate(nodes, code, (held[a], held[b], held[c]))
        elif code == Op.LOAD:
            held[target] = 2 * len(nodes)
            nodes.append(Node(code, (), b))
        elif code in _SINKS:
            nodes.append(Node(code, (held[a] >> 1,), target, b ^ (held[a] & 1)))
        elif code == Op.ZERO:
            held[target] = FALSE
        elif recipes[b] == Recipe.NEVER:
            held[target] = FALSE ^ inverted[b]
        else:
            held[target] = 2 * len(nodes) + inverted[b]
            nodes.append(Node(code, (), b))
    return nodes


def add_gate(nodes: Graph, code: int, literals: tuple[int, ...]) -> int:
    """Gives the literal for a gate over these literals. It adds a node only if the gate depends on two or more."""
    operands = sorted(literal >> 1 for literal in literals)
    columns = [COLUMNS[operands.index(literal >> 1)] if literal >> 1 else 0 for literal in literals]
    columns = [~column if literal & 1 else column for column, literal in zip(columns, literals, strict=True)]
    truth, needed = _reduced(FORMS[code - Op.GATE](*columns) & _ALL)
    if not needed:
        return TRUE if truth else FALSE
    if len(needed) == 1:
        return 2 * operands[needed[0]] + (truth & 1)  # An inverse is 1 where its operand is 0.
    inverted = FORM_OF[truth][2]
    gate = Node(Op.GATE, tuple(operands[i] for i in needed), truth=truth ^ _ALL if inverted else truth)
    return 2 * nodes.number_of(gate) + inverted


def given(truth: int, operand: int, value: int) -> int:
    """Gives the truth table with one operand held at 0 or 1."""
    distance = 1 << operand  # Two bits that differ only in this operand are this far apart.
    half = (truth & COLUMNS[operand]) >> distance if value else truth & ~COLUMNS[operand]
    return half | half << distance


@cache
def _reduced(truth: int) -> tuple[int, tuple[int, ...]]:
    """Gives the truth table over only the operands that matter, and which operands those are."""
    needed = tuple(i for i in range(3) if given(truth, i, 0) != given(truth, i, 1))
    reduced = 0
    for values in range(8):
        old_values = sum((values >> new & 1) << old for new, old in enumerate(needed))
        reduced |= (truth >> old_values & 1) << values
    return reduced, needed


def reader_counts(nodes: list[Node]) -> list[int]:
    """Counts each node's readers, among the nodes that an output or a store needs."""
    readers = [0] * len(nodes)
    for index in reversed(range(len(nodes))):
        if readers[index] or nodes[index].code in _SINKS:
            for operand in nodes[index].operands:
                readers[operand] += 1
    return readers


class _Writer:
    """Writes the rows for the nodes that the outputs need. A draw with one reader waits until that reader's turn."""

    def __init__(self, nodes: list[Node], recipes: Sequence[int]) -> None:
        self.rows = Rows()
        self.sparse: list[int] = []  # This has the sparse draws, in running order.
        self._nodes, self._recipes = nodes, recipes
        self._row_of: dict[int, int] = {}
        readers = reader_counts(nodes)
        for index, node in enumerate(nodes):
            if node.code in _SINKS:
                self.rows.add(node.code, self._row(node.operands[0]), node.truth, output=node.number)
            elif node.code == Op.GATE and readers[index]:
                self._row_of[index] = self._gate(node.truth, node.operands)
            elif node.code == Op.LOAD and readers[index]:  # A load can't wait, since a STORE may follow.
                self._row_of[index] = self.rows.add(Op.LOAD, None, node.number)
            elif readers[index] > 1:
                self._row(index)

    def _waiting(self, node: int) -> int | None:
        """Gives the recipe of a draw that isn't written yet, or None for a node that is."""
        return None if node in self._row_of else self._recipes[self._nodes[node].number]

    def _row(self, node: int) -> int:
        if node not in self._row_of:
            if node == 0:
                self._row_of[node] = self.rows.add(Op.ZERO)
            elif self._waiting(node) == Recipe.SPARSE:
                self._row_of[node] = self._or_draw(self.rows.add(Op.ZERO), node)
            else:
                self._row_of[node] = self.rows.add(Op.BERNOULLI, None, self._nodes[node].number, 1)
        return self._row_of[node]

    def _or_draw(self, row: int, node: int) -> int:
        number = self._nodes[node].number
        if self._recipes[number] == Recipe.DENSE:
            return self.rows.add(Fused.OR_DENSE, row, number)
        lane = len(self.sparse) % AHEAD
        if lane == 0:
            self.rows.add(Fused.LOOK_AHEAD, None, len(self.sparse), output=0)
        self.sparse.append(number)
        return self.rows.add(Fused.OR_SPARSE, row, number, lane)

    def _gate(self, truth: int, operands: Sequence[int]) -> int:
        if len(operands) == 1:
            return self._row(operands[0])
        for i, node in enumerate(operands):
            if self._waiting(node) in (Recipe.SPARSE, Recipe.DENSE) and given(truth, i, 1) == _ALL:
                rest, needed = _reduced(given(truth, i, 0))
                if not rest & 1:  # The rest is 0 where its operands are, so it needs no inversion.
                    return self._or_draw(self._gate(rest, [operands[j] for j in needed]), node)
        for i, j in permutations(range(len(operands)), 2):
            is_costly = self._waiting(operands[i]) in (Recipe.DENSE, Recipe.OTHER)
            may_be_empty = self._waiting(operands[j]) in (None, Recipe.SPARSE)
            if is_costly and may_be_empty and i not in _reduced(given(truth, j, 0))[1]:
                number = self._nodes[operands[i]].number
                guard = self._row(operands[j])
                self._row_of[operands[i]] = self.rows.add(Fused.DRAW_UNLESS_EMPTY, guard, number, 1)
        code, order, _ = FORM_OF[truth]
        return self.rows.gate(code, *(self._row(operands[i % len(operands)]) for i in order))
