"""The exact probability of literals, as a list of steps that is built once and evaluated often.

The logic is split into independent modules (modules.py), after a rewrite if it is tangled (rewrite.py). Each module
becomes one step (steps.py): a product, a sum against a threshold, or a decision diagram (diagrams.py). The steps fill
a table of probabilities, which has two rows for each leaf and module, and a column for each time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochastic.core.logic import Kind, Logic, Node
from stochastic.core.solver.deadline import NEVER, Deadline
from stochastic.core.solver.formula import Formula
from stochastic.core.solver.modules import expose_modules, find_modules
from stochastic.core.solver.rewrite import rewrite, without_certain
from stochastic.core.solver.runs import NO_RUN, RunLogic, no_run_graph, with_runs
from stochastic.core.solver.steps import Diagram, Pair, Product, Step, Term, Threshold
from stochastic.core.solver.worker import start_early

MAX_SUM = 2**25  # a threshold above this is left to a diagram, which holds only the sums that occur
CELLS = 2**23  # numbers in one working array; more times than fit are evaluated in turns
CACHED_CELLS = 2**20  # a step whose arrays are this small stays in the processor's cache, and is twice as quick
FEW_COLUMNS = 16  # with fewer, looking up a row costs more than working on it
TANGLED_GATES = 16  # with fewer gates that aren't modules, the diagrams take less time than a rewrite


class Leaf(NamedTuple):
    """The event low <= outcome < high of a source, given that the outcome is at least `given`."""

    source: int
    low: int
    high: int | None
    given: int


class Solver:
    """Solves literals of one logic. Raises `Unsolved` past `max_seconds` or the memory limit.

    `only_for` promises that `probabilities` will be asked about these outcomes alone, so that events which are
    certain or impossible in them can be left out. Without `thresholds`, every step is a product or a diagram.
    """

    def __init__(
        self,
        logic: Logic,
        literals: Sequence[int],
        max_seconds: float | Deadline = 60,
        *,
        only_for: Sequence[np.ndarray] | None = None,
        thresholds: bool = True,
    ) -> None:
        deadline = max_seconds if isinstance(max_seconds, Deadline) else Deadline(max_seconds)
        self.leaves: dict[Leaf, int] = {}
        self.steps: list[tuple[int, Step]] = []  # each after those that it reads, with the row it writes
        self.outputs: list[int] = []
        self.height = 2  # rows of the table; the first two are the constants false and true
        self._only_for, self._thresholds = only_for, thresholds
        self._logic = RunLogic()
        self._rows = {0: 0}  # of the modules
        self._waiting: list[tuple[int, Step | tuple[Formula, list[int]]]] = []
        for literal in literals:
            root, modules = self._split(logic, literal, deadline)
            known = set(modules)
            for index in modules:
                deadline.check()
                if index not in self._rows:
                    self._rows[index] = self._plan(index, known)
            self.outputs.append(self._row(root))
        self._build_diagrams(deadline)

    def probabilities(self, per_source: Sequence[np.ndarray], deadline: Deadline = NEVER) -> Pair:
        """P(true) and P(false) as [time, literal], from each source's P(outcome) as [time, outcome]."""
        times = len(per_source[0]) if len(per_source) else 1
        rows = np.array(self.outputs, dtype=int)
        true, false = np.empty((2, times, len(rows)))
        turn = max(CELLS // self.height, 1)
        for start in range(0, times, turn):
            part = slice(start, min(start + turn, times))
            table = self.table(per_source, part, deadline)
            true[part], false[part] = table[rows].T, table[rows ^ 1].T
        return true, false

    def table(self, per_source: Sequence[np.ndarray], times: slice, deadline: Deadline) -> np.ndarray:
        """The probability of every leaf and module, with a column for each of the times."""
        table = np.empty((self.height, times.stop - times.start))
        table[0], table[1] = 0.0, 1.0
        first_rows: dict[tuple, int] = {}  # equal sources share an array
        for leaf, row in self.leaves.items():
            first = first_rows.setdefault((id(per_source[leaf.source]), *leaf[1:]), row)
            if first == row:
                deadline.check()
                table[row : row + 2] = _leaf_probability(leaf, per_source[leaf.source][times])
            else:
                table[row : row + 2] = table[first : first + 2]
        for row, step in self.steps:
            turn = _columns_a_turn(step.width)
            for start in range(0, table.shape[1], turn):
                deadline.check()
                part = table[:, start : start + turn]
                true, false = step.evaluate(part, deadline)
                total = true + false  # 1, but for rounding that would grow along a chain
                part[row], part[row + 1] = true / total, false / total
        return table

    def _split(self, logic: Logic, literal: int, deadline: Deadline) -> tuple[int, list[int]]:
        """Copies the literal into the solver's own logic. Returns it there, and its modules."""
        root = expose_modules(with_runs(logic, literal), literal, self._logic, deadline)
        modules = find_modules(self._logic, root, deadline)
        tangled = self._tangled_gates(root, modules)
        if tangled < TANGLED_GATES or any(self._logic.nodes[i].kind == NO_RUN for i in self._logic.cone([root])):
            return root, modules
        start_early()
        logic, literal = self._logic, root
        if self._only_for is not None:
            logic, literal = without_certain(logic, literal, self._only_for)
        logic, literal = rewrite(logic, literal, deadline)
        new_root = expose_modules(logic, literal, self._logic, deadline)
        new_modules = find_modules(self._logic, new_root, deadline)
        # A rewrite that saves no gate has only blurred the author's grouping, which some variable orders follow.
        return (new_root, new_modules) if self._tangled_gates(new_root, new_modules) < tangled else (root, modules)

    def _tangled_gates(self, root: int, modules: list[int]) -> int:
        """How many gates are no modules, and so must be built as parts of a diagram."""
        gates = {index for index in self._logic.cone([root]) if self._logic.nodes[index].inputs}
        return len(gates.difference(modules))

    def _row(self, literal: int) -> int:
        return self._rows[literal >> 1] ^ (literal & 1)

    def _new_row(self) -> int:
        self.height += 2
        return self.height - 2

    def _leaf(self, leaf: Leaf) -> int:
        if leaf not in self.leaves:
            self.leaves[leaf] = self._new_row()
        return self.leaves[leaf]

    def _plan(self, index: int, modules: set[int]) -> int:
        """Chooses a module's step, and returns its row. Diagrams wait, to be built together."""
        nodes = self._logic.nodes
        node = nodes[index]
        if node.kind == Kind.PLANE:
            return self._leaf(Leaf(node.data[0], 0, node.data[1] + 1, 0))
        step: Step | None = None
        if node.kind == Kind.AND and all(x >> 1 in modules for x in node.inputs):
            step = Product(np.array([self._row(x) for x in node.inputs]))
        elif node.kind == NO_RUN:
            graph = no_run_graph(len(node.inputs), node.data[0], bool(node.data[1]))
            step = Diagram(graph, np.array([self._row(x) for x in node.inputs])[graph.variables])
        elif node.kind == Kind.AT_LEAST and self._thresholds:
            step = self._threshold(node, modules)
        row = self._new_row()
        self._waiting.append((row, step or self._formula(index, modules)))
        return row

    def _threshold(self, node: Node, modules: set[int]) -> Threshold | None:
        """The step for a voter over modules and planes, unless it has other inputs or too many sums."""
        nodes = self._logic.nodes
        if not all(x >> 1 in modules or nodes[x >> 1].kind == Kind.PLANE for x in node.inputs):
            return None
        unit = math.gcd(*node.data[1:])
        k = -(-node.data[0] // unit)
        if k > min(MAX_SUM, 2 ** min(len(node.inputs), 30)):
            return None
        by_part: dict[int, list[tuple[int, int]]] = {}  # of modules, and of sources as ~source
        for x, weight in zip(node.inputs, node.data[1:], strict=True):
            part = x >> 1 if x >> 1 in modules else ~nodes[x >> 1].data[0]
            by_part.setdefault(part, []).append((x, weight // unit))
        terms = [self._term(part, inputs) for part, inputs in by_part.items()]
        return Threshold(k, tuple(tuple((min(amount, k), row) for amount, row in term) for term in terms))

    def _term(self, part: int, inputs: list[tuple[int, int]]) -> Term:
        """What one module or source adds to a voter, from its (literal, weight) inputs."""
        amount = sum(weight for x, weight in inputs if not x & 1)  # with every node true
        if part >= 0:
            other = sum(weight for x, weight in inputs if x & 1)
            return (amount, self._rows[part]), (other, self._rows[part] ^ 1)
        changes: dict[int, int] = {}  # of the amount, at the outcome where a plane turns false
        for x, weight in inputs:
            outcome = self._logic.nodes[x >> 1].data[1] + 1
            changes[outcome] = changes.get(outcome, 0) + (weight if x & 1 else -weight)
        term, low = [], 0
        for high in sorted(changes):
            term.append((amount, self._leaf(Leaf(~part, low, high, 0))))
            amount, low = amount + changes[high], high
        return (*term, (amount, self._leaf(Leaf(~part, low, None, 0))))

    def _formula(self, root: int, modules: set[int]) -> tuple[Formula, list[int]]:
        """The module down to smaller modules and planes, and the row of each of its variables."""
        nodes = self._logic.nodes
        inside, stack = {root}, [root]
        while stack:
            for x in nodes[stack.pop()].inputs:
                if x >> 1 not in inside:
                    inside.add(x >> 1)
                    if x >> 1 not in modules:
                        stack.append(x >> 1)
        ordered = sorted(inside)
        groups: dict[int, list[int]] = {}  # of modules, and of sources as ~source
        for index in ordered[:-1]:
            if index in modules:
                groups[index] = [index]
            elif nodes[index].kind == Kind.PLANE:
                groups.setdefault(~nodes[index].data[0], []).append(index)
        planes, rows = {}, []
        for group, (part, members) in enumerate(groups.items()):
            low = 0
            for j, index in enumerate(sorted(members, key=lambda i: nodes[i].data)):
                planes[index] = Node(Kind.PLANE, (), (group, j))
                if part >= 0:
                    rows.append(self._rows[index])
                else:
                    high = nodes[index].data[1] + 1
                    rows.append(self._leaf(Leaf(~part, low, high, low)))
                    low = high
        place = {index: 2 * i for i, index in enumerate(ordered)}
        local = [
            planes.get(index) or nodes[index]._replace(inputs=tuple(place[x >> 1] | x & 1 for x in nodes[index].inputs))
            for index in ordered
        ]
        return Formula(tuple(local), tuple(map(len, groups.values()))), rows

    def _build_diagrams(self, deadline: Deadline) -> None:
        graphs = {}
        formulas = dict.fromkeys(step[0] for _, step in self._waiting if isinstance(step, tuple))
        if formulas:
            from stochastic.core.solver.diagrams import find_diagrams  # most models don't need its imports

            graphs = find_diagrams(list(formulas), deadline)
        for row, step in self._waiting:
            if isinstance(step, tuple):
                graph = graphs[step[0]]
                step = Diagram(graph, np.array(step[1])[graph.variables])
            self.steps.append((row, step))
        self._waiting.clear()


def _columns_a_turn(width: int) -> int:
    quickest = max(CACHED_CELLS // width, FEW_COLUMNS)
    return max(min(quickest, CELLS // width), 1)


def _leaf_probability(leaf: Leaf, outcomes: np.ndarray) -> Pair:
    true = outcomes[:, leaf.low : leaf.high].sum(axis=1)
    false = outcomes[:, leaf.given : leaf.low].sum(axis=1)
    if leaf.high is not None:
        false += outcomes[:, leaf.high :].sum(axis=1)
    false[true + false == 0] = 1.0  # the condition is impossible, so any probability will do
    total = true + false
    return true / total, false / total
