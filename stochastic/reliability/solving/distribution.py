"""The whole distribution of a static system's state, from the components up: the universal generating function.

A gate combines the distributions of independent inputs. Where a signal is used in several places, each of its values is
a case of its own, from its first use until all its uses have met in one gate. A system with too many cases at once is
solved level by level instead, by decision diagrams.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from stochastic.core import ordering
from stochastic.core.gates.base import Gate
from stochastic.core.gates.flow import LeastCut
from stochastic.core.gates.order import Parallel, Series
from stochastic.core.gates.signals import Signals
from stochastic.core.gates.sums import Sum, Valued, Voter
from stochastic.core.logic import Logic
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving import whole_numbers
from stochastic.reliability.solving.state_probabilities import between_levels, solved
from stochastic.reliability.solving.whole_numbers import Outcomes, merged, mixed

_MOST_CASES = 2**17  # of all gates together, which take a few seconds
_CASES_A_LEVEL = 2**9  # solving for one level takes about as long as this many cases

Name = str | int  # a copy or gate, or the number of a source
Combine = Callable[[list[list[Outcomes]]], list[Outcomes]]  # from the inputs in each case to the output in each


def distribution(wiring: Wiring, per_source: Sequence[np.ndarray], deadline: Deadline) -> Outcomes:
    """The system's states that can occur, and their probabilities. Each source has one row of probabilities."""
    model = wiring.model
    if (model.top > 1 or suits_tables(model)) and (found := by_tables(wiring, per_source, deadline)):
        return found
    states = wiring.states()
    below = []
    for level in (*states, model.top + 1):
        deadline.check()
        below.append(wiring.below(level))
    tails = solved(wiring.logic, below, per_source, deadline)
    places, masses = Outcomes.of(between_levels(wiring.logic, below, tails, per_source, deadline, model.where)[0])
    return Outcomes(np.array(states)[places], masses)


def suits_tables(model: Model) -> bool:
    """Whether even one level is quicker by tables: it has a flow, or adds performances that other gates have made."""
    made = {gate.name for gate in model.gates if model.tops[gate.name] > 1 and not isinstance(gate, Sum | Valued)}
    adding = (gate for gate in model.gates if isinstance(gate, Sum | Voter) and gate.sparse)
    return any(isinstance(gate, LeastCut) for gate in model.gates) or any(made.intersection(x.inputs) for x in adding)


def by_tables(wiring: Wiring, per_source: Sequence[np.ndarray], deadline: Deadline) -> Outcomes | None:
    """None where there would be too many cases."""
    try:
        return _Tables(wiring, per_source, deadline).system()
    except Unsolved:
        deadline.check()
        return None


def at_point(per_source: Sequence[np.ndarray], point: int) -> list[np.ndarray]:
    """One row of each source's probabilities. Equal sources go on sharing an array."""
    rows = {id(masses): masses[point : point + 1] for masses in per_source}
    return [rows[id(masses)] for masses in per_source]


@dataclass(frozen=True)
class _Table:
    """A signal's outcomes in each case, which is a value for each of some shared signals."""

    cases: dict[tuple[int, ...], Outcomes]
    uses: dict[Name, int]  # those signals, in order, and how many of their uses are below this one

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "_Table":
        return _Table({case: merged(change(x.values), x.masses) for case, x in self.cases.items()}, self.uses)


class _Tables:
    def __init__(self, wiring: Wiring, per_source: Sequence[np.ndarray], deadline: Deadline) -> None:
        self._wiring, self._deadline = wiring, deadline
        model = wiring.model
        feeds: dict[Name, Sequence[Name]] = {gate.name: gate.inputs for gate in model.gates}
        feeds |= {copy: (source, *wiring.causes.get(copy, ())) for copy, source in wiring.source_of.items()}
        self._used = ordering.reach(feeds, [model.system])
        self._uses = Counter(x for name in self._used for x in feeds.get(name, ()))
        self._room = min(_MOST_CASES, _CASES_A_LEVEL * max(model.tops.values()))
        self._tables: dict[Name, _Table] = {}
        alike: dict[int, _Table] = {}  # equal sources share an array
        for source, masses in enumerate(per_source):
            if id(masses) not in alike:
                alike[id(masses)] = _Table({(): Outcomes.of(masses[0])}, {})
            self._tables[source] = alike[id(masses)]

    def system(self) -> Outcomes:
        model = self._wiring.model
        for copy in filter(self._used.__contains__, model.laws):
            self._tables[copy] = self._of_copy(copy)
        for gate in model.gates:
            if gate.name in self._used:
                self._deadline.check()
                self._tables[gate.name] = self._of_gate(gate, list(map(self._take, gate.inputs)))
        return self._tables[model.system].cases[()]

    def _take(self, name: Name) -> _Table:
        """The table for one use of a signal. Of a shared signal's uses, only the first carries its probabilities."""
        if self._uses[name] == 1:
            return self._tables.pop(name)
        table = self._tables[name]
        if name in table.uses:
            return table
        self._spend(sum(len(x.values) for x in table.cases.values()))
        split = {
            (*case, value): Outcomes(x.values[i : i + 1], x.masses[i : i + 1])
            for case, x in table.cases.items()
            for i, value in enumerate(x.values.tolist())
        }
        self._tables[name] = _Table({case[-1:]: Outcomes(x.values, np.ones(1)) for case, x in split.items()}, {name: 1})
        return _Table(split, table.uses | {name: 1})

    def _of_copy(self, copy: str) -> _Table:
        wiring = self._wiring
        source, own = wiring.sources[wiring.source_of[copy]], self._take(wiring.source_of[copy])
        if len(source.members) > 1:
            shape = [law.top + 1 for law in source.laws]
            own = own.mapped(lambda joint: np.unravel_index(joint, shape)[source.members.index(copy)])
        top = wiring.model.tops[copy]
        spared = [self._take(cause).mapped(lambda state: state * top) for cause in wiring.causes.get(copy, ())]
        return self._folded([own, *spared], whole_numbers.lowest)

    def _of_gate(self, gate: Gate, inputs: list[_Table]) -> _Table:
        deadline = self._deadline
        if isinstance(gate, Valued):
            return inputs[0].mapped(np.array(gate.row).take)
        if isinstance(gate, Sum):
            pairs = zip(inputs, gate.weighted(), strict=True)
            inputs = [x if weight == 1 else x.mapped(partial(np.multiply, weight)) for x, (_, weight) in pairs]
            return self._folded(inputs, lambda parts: whole_numbers.total(gate, parts, deadline))
        if isinstance(gate, Series | Parallel):
            return self._folded(inputs, whole_numbers.lowest if isinstance(gate, Series) else whole_numbers.highest)
        if isinstance(gate, LeastCut):
            return self._joined(inputs, lambda cases: [whole_numbers.greatest_flow(gate, x, deadline) for x in cases])
        if gate.picks():
            return self._joined(inputs, partial(_by_rank, gate, deadline))
        tops = [self._wiring.model.tops[name] for name in (*gate.inputs, gate.name)]
        return self._joined(inputs, partial(_by_logic, gate, tops, deadline))

    def _folded(self, inputs: list[_Table], combine: Callable[[list[Outcomes]], Outcomes]) -> _Table:
        """For a gate whose inputs may be bracketed in any way, so that few shared signals are open at once."""

        def joined(*tables: _Table) -> _Table:
            return self._joined(tables, lambda cases: list(map(combine, cases))) if tables[1:] else tables[0]

        if len(inputs) == 1:
            return inputs[0]
        alike = defaultdict(list)
        for table in inputs:
            alike[frozenset(table.uses)].append(table)
        free = alike.pop(frozenset(), [])
        brackets = [joined(*tables) for tables in alike.values()]
        free += [table for table in brackets if not table.uses]
        tied = [table for table in brackets if table.uses]
        return reduce(joined, [*tied, joined(*free)] if free else tied)

    def _joined(self, inputs: Sequence[_Table], combine: Combine) -> _Table:
        """Combines the inputs in each case that they agree on, and mixes the cases of signals that are done with."""
        uses: Counter[Name] = Counter()
        cases: list[dict[Name, int]] = [{}]
        for table in inputs:
            if table.uses.keys() - uses.keys():
                common, fitting = [name for name in table.uses if name in uses], defaultdict(list)
                for case in (dict(zip(table.uses, values, strict=True)) for values in table.cases):
                    fitting[tuple(case[name] for name in common)].append(case)
                matches = [fitting[tuple(case[name] for name in common)] for case in cases]
                self._spend(sum(map(len, matches)))
                cases = [case | other for case, others in zip(cases, matches, strict=True) for other in others]
            uses.update(table.uses)
        still_open = {name: count for name, count in uses.items() if count < self._uses[name]}
        keys, parts = [], []
        for case in cases:
            found = [table.cases.get(tuple(case[name] for name in table.uses)) for table in inputs]
            if all(found):
                keys.append(tuple(case[name] for name in still_open))
                parts.append(list(filter(None, found)))
        together = defaultdict(list)
        for key, output in zip(keys, combine(parts), strict=True):
            self._deadline.check()
            if len(output.values):  # its mass may be too small for a float
                together[key].append(output)
        return _Table({key: mixed(outputs) for key, outputs in together.items()}, still_open)

    def _spend(self, cases: int) -> None:
        self._room -= cases
        if self._room < 0:
            raise Unsolved("too many cases of shared components")


def _by_rank(gate: Gate, deadline: Deadline, cases: list[list[Outcomes]]) -> list[Outcomes]:
    """For a gate that picks. It gives a value just when it picks the middle of "below it", "it" and "above it"."""
    candidates = [np.unique(np.concatenate([part.values for part in parts])) for parts in cases]
    per_input = []
    for column in zip(*cases, strict=True):
        rows = []
        for part, values in zip(column, candidates, strict=True):
            start, stop = (np.searchsorted(part.values, values, side) for side in ("left", "right"))
            at = np.append(part.masses, 0)[start] * (stop - start)
            below, above = whole_numbers.from_the_bottom(part)[start], whole_numbers.from_the_top(part)[stop]
            rows.append(np.stack([below, at, above], axis=1) / part.masses.sum())
        per_input.append(np.concatenate(rows))
    masses = _states_of(gate, [[0, 1, 2]] * len(per_input), [1, 2], per_input, deadline)[:, 0]
    by_case = np.split(masses, np.cumsum(list(map(len, candidates)))[:-1])
    return list(map(_weighted, candidates, by_case, cases))


def _by_logic(gate: Gate, tops: list[int], deadline: Deadline, cases: list[list[Outcomes]]) -> list[Outcomes]:
    """For any gate with few states of its own."""
    supports, per_input = [], []
    for column, top in zip(zip(*cases, strict=True), tops, strict=False):
        values = np.unique(np.concatenate([[top], *(part.values for part in column)]))
        masses = np.zeros((len(cases), len(values)))
        for row, part in zip(masses, column, strict=True):
            row[np.searchsorted(values, part.values)] = part.masses / part.masses.sum()
        supports.append(values.tolist())
        per_input.append(masses)
    gate = replace(gate, sparse=True) if isinstance(gate, Voter) else gate
    by_case = _states_of(gate, supports, range(tops[-1] + 2), per_input, deadline, tops[-1])
    return list(map(partial(_weighted, np.arange(tops[-1] + 1)), by_case, cases))


def _weighted(values: np.ndarray, shares: np.ndarray, parts: list[Outcomes]) -> Outcomes:
    places, masses = Outcomes.of(shares * np.prod([part.masses.sum() for part in parts]))
    return Outcomes(values[places], masses)


def _states_of(
    gate: Gate,
    supports: list[list[int]],
    levels: Sequence[int],
    per_input: list[np.ndarray],
    deadline: Deadline,
    top: int = 2,
) -> np.ndarray:
    """As [row, j], the probability that the gate is between two levels, when its inputs take these values apart."""
    logic = Logic()
    inputs = [Valued(f"input {i}", (str(i),), tuple(values)) for i, values in enumerate(supports)]
    alone = replace(gate, name="gate", inputs=tuple(each.name for each in inputs))
    tops = {each.name: each.row[-1] for each in inputs} | {each.inputs[0]: len(each.row) - 1 for each in inputs}
    signals = Signals(logic, [*inputs, alone], tops | {"gate": top}, lambda i, j: logic.plane(int(i), j - 1) ^ 1)
    below = [signals.at_least("gate", level) ^ 1 for level in levels]
    return between_levels(logic, below, solved(logic, below, per_input, deadline), per_input, deadline, gate.where)
