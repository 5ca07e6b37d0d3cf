"""The minimal sets of events that make a literal true, module by module.

Each source starts at rest, at outcome 0, and an event moves it on to a higher outcome. A module has a value while all
its sources are at rest, and its minimal sets are those that change this value. It is then one variable of the module
above it. This holds with negations too: a minimal set makes the literal true while every other source stays at rest.

The events are the solver's leaves. A source of several outcomes has a chain of them, each of which counts only after
the ones before it, and only the first adds to a set's order.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.core.logic import Logic
from stochastic.core.solver.deadline import Deadline, OutOfTime, Unsolved
from stochastic.core.solver.diagrams import bounded_call
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import Diagram, Product
from stochastic.reliability.solving.family import EMPTY_SET, NO_SET, Family
from stochastic.reliability.solving.zdd import Nodes, completion_chances, minimal_sets

Outcomes = dict[int, int]  # a set of events, as the outcome that it moves each of its sources to

_COST_UNITS = 2**40  # to each factor of e. Costs are whole numbers, so that equal products tie exactly
_IMPOSSIBLE = 10**9 * _COST_UNITS  # more than any set of possible events costs
_UNIONS_A_SECOND = 500_000  # nodes times variables of `completion_chances`, in the quickest cases


@dataclass(frozen=True, slots=True)
class _Module:
    """Rows are those of the solver's table for "has changed"."""

    row: int
    inputs: list[int]  # the row of each variable
    sets: Nodes
    is_product: bool


class MinimalSets:
    """`monotone` promises that no event can make the literal false again, which saves work."""

    def __init__(self, logic: Logic, literal: int, monotone: bool, deadline: Deadline) -> None:
        self._deadline = deadline
        self.solver = Solver(logic, [literal], deadline, thresholds=False)
        self._leaves = list(self.solver.leaves)
        self._event_rows = [row ^ 1 for row in self.solver.leaves.values()]
        self._true_at_rest = {1, *self.solver.leaves.values()}  # one row of each pair
        self._modules = list(self._solve_modules(monotone))
        self.family = self._joined()

    def limit_order(self, max_order: int) -> None:
        self.family = self.family.up_to(max_order)

    def listed(self, limit: int, per_source: Sequence[np.ndarray] | None = None) -> Iterator[Outcomes]:
        """Up to `limit` sets: the most probable first if there are probabilities, and among equals the smallest."""
        costs = [1 if leaf.low == 0 else 0 for leaf in self._leaves]
        if per_source is not None:
            for event, chance in enumerate(self._column(per_source)[self._event_rows].tolist()):
                costs[event] += round(-math.log(chance) * _COST_UNITS) if chance else _IMPOSSIBLE
        for events in self.family.cheapest(costs, limit):
            leaves = sorted(self._leaves[event] for event in events)
            yield {leaf.source: leaf.high or 0 for leaf in leaves}  # the last of a source's leaves stands

    def union_chances(self, per_source: Sequence[np.ndarray]) -> tuple[dict[int, float], Unsolved | None]:
        """For each source of a monotone literal, the probability that one of the sets with it has occurred.

        Also returns what kept these from being exact, if anything. In a module that time or memory don't suffice for,
        the sum of the sets' probabilities stands for that of their union, which gives upper bounds.
        """
        column = self._column(per_source).tolist()
        completed = {self.solver.outputs[0]: 1.0}  # by row: the chance that the rest of one of its sets has occurred
        known: dict[tuple, list[float]] = {}
        obstacle: Unsolved | None = None
        for module in reversed(self._modules):
            chances = tuple((column[row], column[row ^ 1]) for row in module.inputs)
            key = id(module.sets), chances
            if key not in known:
                try:
                    known[key] = _exact_completions(module, chances, self._deadline)
                except Unsolved as error:
                    known[key], obstacle = _summed_completions(module.sets, chances), obstacle or error
            for row, chance in zip(module.inputs, known[key], strict=True):
                completed[row] = completed.get(module.row, 0.0) * chance
        firsts = ((leaf, row) for leaf, row in zip(self._leaves, self._event_rows, strict=True) if leaf.low == 0)
        return {leaf.source: column[row] * completed.get(row, 0.0) for leaf, row in firsts}, obstacle

    def _column(self, per_source: Sequence[np.ndarray]) -> np.ndarray:
        return self.solver.table(per_source, slice(0, 1), self._deadline)[:, 0]

    def _solve_modules(self, monotone: bool) -> Iterator[_Module]:
        known: dict[tuple, Nodes] = {}  # equal modules share a graph
        for row, step in self.solver.steps:
            self._deadline.check()
            assert isinstance(step, Product | Diagram)
            rows = step.rows.tolist()[::-1]
            at_rest = tuple(row in self._true_at_rest for row in rows)
            if isinstance(step, Product):
                value, sets = all(at_rest), _product_sets(at_rest)
            else:
                key = id(step.graph), at_rest
                if key not in known:
                    known[key] = bounded_call(minimal_sets, (step.graph, at_rest, monotone), len(rows), self._deadline)
                value, sets = step.graph.value(at_rest[::-1]), known[key]
            self._true_at_rest.add(row if value else row ^ 1)
            yield _Module(self._changed(row), list(map(self._changed, rows)), sets, isinstance(step, Product))

    def _changed(self, row: int) -> int:
        return row ^ 1 if row in self._true_at_rest else row

    def _joined(self) -> Family:
        family = Family([1 if leaf.low == 0 else 0 for leaf in self._leaves], self._deadline)
        node_of = {0: NO_SET} | {row: family.event(event) for event, row in enumerate(self._event_rows)}
        for module in self._modules:
            self._deadline.check()
            nodes = [NO_SET, EMPTY_SET]
            for variable, with_it, without in module.sets.rows:
                nodes.append(family.join(node_of[module.inputs[variable]], nodes[with_it], nodes[without]))
            node_of[module.row] = nodes[module.sets.root]
        (output,) = self.solver.outputs
        family.root = EMPTY_SET if output in self._true_at_rest else node_of[output]
        return family


def _product_sets(at_rest: Sequence[bool]) -> Nodes:
    """An AND that is true at rest changes with any input. One that is false needs all of its false inputs."""
    rows: list[tuple[int, int, int]] = []
    any_will_do = all(at_rest)
    root = NO_SET if any_will_do else EMPTY_SET
    for variable in reversed(range(len(at_rest))):
        if any_will_do or not at_rest[variable]:
            rows.append((variable, EMPTY_SET, root) if any_will_do else (variable, root, NO_SET))
            root = len(rows) + 1
    return Nodes(rows, root)


def _exact_completions(module: _Module, chances: Sequence[tuple[float, float]], deadline: Deadline) -> list[float]:
    if module.is_product:  # each variable is in one set at most, so the sum is exact
        return _summed_completions(module.sets, chances)
    if len(module.sets.rows) * len(chances) > _UNIONS_A_SECOND * deadline.left:
        raise OutOfTime(f"no exact solution within the time limit of {deadline.seconds:g} s")
    return bounded_call(completion_chances, (module.sets, chances), len(chances), deadline)


def _summed_completions(sets: Nodes, chances: Sequence[tuple[float, float]]) -> list[float]:
    """For each variable, the sum over its sets of the chance that all the others in the set have changed; at most 1."""
    below = [0.0, 1.0]  # for each node, the sum over its sets
    for variable, with_it, without in sets.rows:
        below.append(chances[variable][0] * below[with_it] + below[without])
    above = [0.0] * len(below)  # and over the paths that lead to it
    above[sets.root] = 1.0
    sums = [0.0] * len(chances)
    for node, (variable, with_it, without) in reversed(list(enumerate(sets.rows, 2))):
        sums[variable] += above[node] * below[with_it]
        above[with_it] += above[node] * chances[variable][0]
        above[without] += above[node]
    return [total if total < 1 else 1.0 for total in sums]
