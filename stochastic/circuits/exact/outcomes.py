"""The distribution of one word of a cone, in many cases at once. A case is an element, in one state.

The words are worked out in turn. Those that depend on one another share a table, with a row for each of their joint
outcomes. A word leaves its table after its last reader, and rows that are then equal merge. So a sum of 784
independent terms never has more than 785 rows for a case.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.exact.cone import Cone
from stochastic.circuits.operations.table import WORD_OPERATIONS
from stochastic.core.chains.stationary import runs
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_OUTCOMES
from stochastic.core.program.circuits import Word

Sequences = Mapping[Draw, tuple[np.ndarray, np.ndarray]]  # the elements that are read of each, and their values in time
_QUICK_CELLS = 2**18  # tables of this size stay in the cache
_GROWTH = 16  # of the number of cases from one turn to the next
_CELLS_FOR_ONE = 32 * MAX_EXACT_OUTCOMES  # in all the tables of a single case: about a second's work


class Tangled(LimitError):
    def __init__(self) -> None:
        super().__init__(
            f"the signals that feed an element have more than the limit of {MAX_EXACT_OUTCOMES:,} joint outcomes"
        )


@dataclass(eq=False)
class Table:
    """Its rows go by case. A uniform number that has only been compared is a range, which ends at `values[~word]`."""

    cases: np.ndarray
    chances: np.ndarray
    values: dict[int, np.ndarray]

    def rows(self, rows: np.ndarray) -> "Table":
        return Table(self.cases[rows], self.chances[rows], {word: x[rows] for word, x in self.values.items()})

    def merged(self) -> "Table":
        keys, size = self.cases, int(self.cases[-1]) + 1
        for values in self.values.values():
            low, width = values.min(), int(values.max()) - int(values.min()) + 1
            if size * width >= 2**63:  # ranks are short enough
                keys, values = (np.unique(x, return_inverse=True)[1] for x in (keys, values))
                size, low, width = len(keys), 0, len(keys)
            keys, size = keys * width + (values - low), size * width
        if size > 4 * len(keys):
            keys = np.unique(keys, return_inverse=True)[1]
        chances = np.bincount(keys, self.chances)
        examples, occurs = np.empty(len(chances), np.int64), np.flatnonzero(chances)
        examples[keys] = np.arange(len(keys))
        table = self.rows(examples[occurs])
        table.chances = chances[occurs]
        return table


class Outcomes:
    """Works out at once whatever doesn't depend on the state, for these elements. `given` does the rest."""

    def __init__(self, cone: Cone, target: int, elements: np.ndarray, sequences: Sequences) -> None:
        self._cone, self._target, self._sequences, self._count = cone, target, sequences, len(elements)
        self._certain: dict[int, np.ndarray] = {}  # the words that have one value in each case, or one in all
        self._tables: dict[int, Table] = {}  # of the others
        self._later: dict[int, None] = {}
        self.largest = self._cells = 0
        order = cone.behind(target)
        self._readers = Counter([target, *(x for number in order for x in cone.words[number].operands)])
        for number in order:
            word = cone.words[number]
            if word.name == "state" or any(x in self._later for x in word.operands):
                self._later[number] = None
            elif word.operands:
                self._work_out(number, word)
            else:
                self._begin(number, word, elements)

    def given(self, which: np.ndarray, states: Mapping[int, np.ndarray]) -> tuple[Table, int]:
        """The target's table, and the size of the largest on the way. Case i is element which[i] in state i."""
        own = copy(self)
        own.largest = own._cells = 0
        own._readers, own._count, own._tables = self._readers.copy(), len(which), {}
        own._certain = {word: x[which] if x.ndim else x for word, x in self._certain.items()} | dict(states)
        for table in dict.fromkeys(self._tables.values()):
            rows, cases = own._matching(table, which, len(table.values))
            lifted = table.rows(rows)
            lifted.cases = cases
            own._keep(lifted)
        for number in self._later:
            if number not in states:
                own._work_out(number, self._cone.words[number])
        if (target := self._target) in own._certain:
            values = np.broadcast_to(own._certain[target], len(which))
            return Table(np.arange(len(which)), np.ones(len(which)), {target: values}), own.largest
        return own._spread(own._tables[target], target), own.largest

    def _begin(self, number: int, word: Word, elements: np.ndarray) -> None:
        if word.name == "constant":
            self._certain[number] = np.array(word.low)
        elif word.name == "uniform":
            ends = {number: np.zeros(self._count, np.int64), ~number: np.full(self._count, word.high + 1)}
            self._keep(Table(np.arange(self._count), np.ones(self._count), ends))
        elif (column := self._cone.columns[word.setting][elements]).ndim == 1:  # type: ignore[call-overload]
            self._certain[number] = column
        else:
            cases, values = np.nonzero(column)
            self._keep(Table(cases, column[cases, values], {number: values}))

    def _work_out(self, number: int, word: Word) -> None:
        tables = list(dict.fromkeys(self._tables[x] for x in word.operands if x in self._tables))
        if not tables:
            self._certain[number] = self._value(word, [self._certain[x] for x in word.operands])
            self._drop(word, {})
            return
        table = tables[0]
        for other in tables[1:]:
            rows, own = self._matching(other, table.cases, len(table.values) + len(other.values))
            values = {x: values[rows] for x, values in other.values.items()}
            table = table.rows(own)
            table.chances, table.values = table.chances * other.chances[rows], table.values | values
        ranges = [x for x in word.operands if ~x in table.values]
        compared = ranges.pop() if word.name == "less" and ranges and len(set(word.operands)) == 2 else None
        for x in ranges:
            table = self._spread(table, x)

        def operand(x: int) -> np.ndarray:
            certain = self._certain.get(x)
            return table.values[x] if certain is None else certain[table.cases] if certain.ndim else certain

        if compared is not None:
            a, b = word.operands
            table = self._cut(table, compared, operand(b) if compared == a else operand(a) + 1)
        table.values[number] = self._value(word, list(map(operand, word.operands)))
        columns = len(table.values)
        self._drop(word, table.values)
        self._keep(table.merged() if len(table.values) < columns else table)

    def _value(self, word: Word, operands: list[np.ndarray]) -> np.ndarray:
        if word.name != "fixed":
            return np.asarray(WORD_OPERATIONS[word.name].value(word.setting, *operands), np.int64)
        (draw, lag), (clock, element) = word.setting, operands  # type: ignore[misc]
        elements, values = self._sequences[draw]  # type: ignore[has-type]
        return values[np.searchsorted(elements, element), np.maximum(clock - lag, 0)]  # type: ignore[has-type]

    def _drop(self, word: Word, values: dict[int, np.ndarray]) -> None:
        """Forgets the operands that this word was the last to read."""
        for x in word.operands:
            self._readers[x] -= 1
            if not self._readers[x]:
                for holder in (self._certain, self._tables, values):
                    holder.pop(x, None)
                values.pop(~x, None)

    def _keep(self, table: Table) -> None:
        self._tables.update((word, table) for word in table.values if word >= 0)

    def _check(self, rows: float, columns: int) -> None:
        cells = int(rows) * (columns + 2)
        self.largest, self._cells = max(self.largest, cells), self._cells + cells
        if rows > MAX_EXACT_OUTCOMES or cells > 4 * MAX_EXACT_OUTCOMES:
            raise Tangled
        if self._count == 1 and self._cells > _CELLS_FOR_ONE:
            raise Tangled

    def _matching(self, table: Table, cases: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """The table's rows for each of these cases in turn, and for each row its place among them."""
        counts = np.bincount(table.cases)
        self._check(counts[cases].sum(), columns)
        return runs((np.cumsum(counts) - counts)[cases], counts[cases])

    def _spread(self, table: Table, word: int) -> Table:
        """Gives each number of a range its own row."""
        if ~word not in table.values:
            return table
        counts = table.values[~word] - table.values[word]
        self._check(counts.sum(dtype=float), len(table.values))
        numbers, rows = runs(table.values[word], counts)
        table = table.rows(rows)
        table.chances, table.values[word] = table.chances / counts[rows], numbers
        del table.values[~word]
        return table

    def _cut(self, table: Table, word: int, at: np.ndarray) -> Table:
        """Cuts each range in two, so that its lowest number compares as all its numbers do."""
        self._check(2 * len(table.cases), len(table.values))
        low, high = table.values[word], table.values[~word]
        ends = np.column_stack([low, np.clip(at, low, high), high])
        rows, sides = np.nonzero(np.diff(ends))
        table = table.rows(rows)
        table.values[word], table.values[~word] = ends[rows, sides], ends[rows, sides + 1]
        table.chances *= (table.values[~word] - table.values[word]) / (high - low)[rows]
        return table


def in_turns(count: int, work: Callable[[slice], tuple[Any, int]]) -> Iterator[tuple[slice, Any]]:
    """Works on so many cases, in turns whose tables stay small. `work` also gives its largest table's size."""
    done, size = 0, 1
    while done < count:
        turn = slice(done, min(count, done + size))
        try:
            result, largest = work(turn)
        except Tangled:
            if turn.stop - done == 1:
                raise
            size = 1
            continue
        yield turn, result
        done, size = turn.stop, max(1, min(size * _GROWTH, size * _QUICK_CELLS // max(largest, size)))
