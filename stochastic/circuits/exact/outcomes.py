"""Works out the distribution of one word of a cone, in many cases at once. A *case* is one element in one state.

The words are worked out in turn. Random words that depend on one another share a table, which has a row for each of
their joint outcomes in each case. An operation joins the tables of its operands, and adds its own value to each row.
A word leaves its table after its last reader, and rows that are then equal merge. So a sum of 784 independent bits
never has more than 785 rows for a case.

A uniform number may have billions of values. As long as it is only compared, a row holds a whole range of them, and
each comparison cuts that range in two.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.exact.clock import FixedValues
from stochastic.circuits.exact.cone import Cone
from stochastic.circuits.operations.table import WORD_OPERATIONS
from stochastic.core.chains.stationary import runs
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_OUTCOMES
from stochastic.core.program.circuits import Word
from stochastic.core.progress import check_time

# A table's size is counted in cells: its rows times its columns.
_OWN_COLUMNS = 2  # Besides the words' values, a table has the cases and the chances.
_MOST_CELLS_A_ROW = 4  # A table may have this many times as many cells as the limit allows it rows.
_CELLS_FOR_ONE_CASE = 32 * MAX_EXACT_OUTCOMES  # All the tables of a single case may have this many: a second's work.
_QUICK_CELLS = 2**18  # A table of this size stays in the processor's cache.
_GROWTH = 16  # One turn takes at most this many times as many cases as the turn before.
_SPARSE_KEYS = 4  # With more possible keys than this for each row, sorting the keys is quicker than counting them.

Result = TypeVar("Result")


class TooManyOutcomes(LimitError):
    """A table would be too large. It may do with fewer cases at a time."""

    def __init__(self) -> None:
        super().__init__(
            f"the signals that feed an element have more than the limit of {MAX_EXACT_OUTCOMES:,} joint outcomes"
        )


@dataclass(eq=False)
class OutcomeTable:
    """The joint outcomes of some words. Every array has an entry for each row, and the rows are sorted by case.

    A word that is in `stops` is uniform in each row, from its entry in `values` up to just before its stop.
    """

    cases: np.ndarray
    chances: np.ndarray  # Those of one case add up to 1.
    values: dict[int, np.ndarray]
    stops: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def columns(self) -> int:
        return len(self.values) + len(self.stops)

    def rows(self, rows: np.ndarray) -> "OutcomeTable":
        """Makes a table of these rows."""
        values = {word: x[rows] for word, x in self.values.items()}
        stops = {word: x[rows] for word, x in self.stops.items()}
        return OutcomeTable(self.cases[rows], self.chances[rows], values, stops)

    def merged(self) -> "OutcomeTable":
        """Makes one row of all those that differ only in their chances, and drops the rows that can't occur."""
        keys = self._keys()
        chances = np.bincount(keys, self.chances)
        occurring = np.flatnonzero(chances)
        row_with_key = np.empty(len(chances), np.int64)
        row_with_key[keys] = np.arange(len(keys))
        table = self.rows(row_with_key[occurring])
        table.chances = chances[occurring]
        return table

    def _keys(self) -> np.ndarray:
        """Gives each row a small number, whose digits are its case and then its entry in each column."""
        keys = self.cases
        possible = int(self.cases[-1]) + 1
        for column in self._each_column():
            low = column.min()
            width = int(column.max()) - int(low) + 1
            if possible * width >= 2**63:  # The keys would overflow, but their ranks and the column's don't.
                keys, column = _ranks(keys), _ranks(column)
                possible, low, width = len(keys), 0, len(keys)
            keys = keys * width + (column - low)
            possible *= width
        return _ranks(keys) if possible > _SPARSE_KEYS * len(keys) else keys

    def _each_column(self) -> Iterator[np.ndarray]:
        for word, values in self.values.items():
            yield values
            if word in self.stops:
                yield self.stops[word]


def _ranks(numbers: np.ndarray) -> np.ndarray:
    return np.unique(numbers, return_inverse=True)[1]


class Outcomes:
    """The outcomes of the word `target`, for some elements of a cone.

    Making it works out every word that doesn't depend on the state, with a case for each element. `given` then works
    out the rest, as often as there are states to ask about. `largest` has the cells of the largest table so far.
    """

    def __init__(self, cone: Cone, target: int, elements: np.ndarray, sequences: Mapping[Draw, FixedValues]) -> None:
        self._cone = cone
        self._target = target
        self._sequences = sequences
        self._cases = len(elements)
        self._certain: dict[int, np.ndarray] = {}  # These words have one value in each case, or one in all cases.
        self._tables: dict[int, OutcomeTable] = {}  # This has the table of each other word that is still to be read.
        self._waiting_for_state: dict[int, None] = {}  # This is a set of words that keeps their order.
        self._all_cells = 0
        self.largest = 0
        order = cone.behind(target)
        self._reads_left = Counter([target, *(x for number in order for x in cone.words[number].operands)])
        for number in order:
            word = cone.words[number]
            if word.name == "state" or any(x in self._waiting_for_state for x in word.operands):
                self._waiting_for_state[number] = None
            elif word.operands:
                self._work_out(number, word)
            else:
                self._begin(number, word, elements)

    def given(self, which: np.ndarray, states: Mapping[int, np.ndarray]) -> tuple[OutcomeTable, int]:
        """Gives the target's table for some cases, and the cells of the largest table on the way.

        Case i is the element at the place which[i] among ours, in the state in which each word w is states[w][i].
        """
        own = self._copy_for(which)
        own._certain.update(states)
        for number in self._waiting_for_state:
            if number not in states:
                own._work_out(number, self._cone.words[number])
        target = self._target
        if target in own._certain:
            values = np.broadcast_to(own._certain[target], len(which))
            return OutcomeTable(np.arange(len(which)), np.ones(len(which)), {target: values}), own.largest
        return own._spread(own._tables[target], target), own.largest

    def _copy_for(self, which: np.ndarray) -> "Outcomes":
        """Copies the work so far, with a case for each of these elements. An element may come several times."""
        own = copy(self)
        own.largest = own._all_cells = 0
        own._cases = len(which)
        own._reads_left = self._reads_left.copy()
        own._certain = {word: x[which] if x.ndim else x for word, x in self._certain.items()}
        own._tables = {}
        for table in dict.fromkeys(self._tables.values()):
            rows, new_cases = own._rows_of_cases(table, which, table.columns)
            copied = table.rows(rows)
            copied.cases = new_cases
            own._keep(copied)
        return own

    def _begin(self, number: int, word: Word, elements: np.ndarray) -> None:
        """Takes in a word that reads no other."""
        if word.name == "constant":
            self._certain[number] = np.array(word.low)
        elif word.name == "column":
            self._certain[number] = self._cone.column(word)[elements]
        elif word.name == "uniform":
            lows, stops = np.zeros(self._cases, np.int64), np.full(self._cases, word.high + 1)
            self._keep(OutcomeTable(np.arange(self._cases), np.ones(self._cases), {number: lows}, {number: stops}))
        else:
            chances = self._cone.column(word)[elements]
            cases, values = np.nonzero(chances)
            self._keep(OutcomeTable(cases, chances[cases, values], {number: values}))

    def _work_out(self, number: int, word: Word) -> None:
        """Applies an operation, and forgets the operands that nothing else will read."""
        check_time()
        tables = list(dict.fromkeys(self._tables[x] for x in word.operands if x in self._tables))
        if not tables:
            self._certain[number] = self._value(word, [self._certain[x] for x in word.operands])
            self._count_reads(word, None)
            return
        table = tables[0]
        for other in tables[1:]:
            table = self._joined(table, other)
        table = self._with_ranges_split(table, word)
        table.values[number] = self._value(word, [self._in_rows(table, x) for x in word.operands])
        columns = table.columns
        self._count_reads(word, table)
        self._keep(table.merged() if table.columns < columns else table)

    def _in_rows(self, table: OutcomeTable, word: int) -> np.ndarray:
        """Gives a word's value in each row of a table, or its one value in all of them."""
        certain = self._certain.get(word)
        if certain is None:
            return table.values[word]
        return certain[table.cases] if certain.ndim else certain

    def _value(self, word: Word, operands: list[np.ndarray]) -> np.ndarray:
        setting: Any = word.setting
        if word.name != "fixed":
            return np.asarray(WORD_OPERATIONS[word.name].value(setting, *operands), np.int64)
        draw, lag = setting
        clock, element = operands
        sequence = self._sequences[draw]
        return sequence.values[np.searchsorted(sequence.elements, element), np.maximum(clock - lag, 0)]

    def _count_reads(self, word: Word, table: OutcomeTable | None) -> None:
        """Notes that the word has read its operands. Those that had no other reader left are forgotten."""
        for x in word.operands:
            self._reads_left[x] -= 1
            if not self._reads_left[x]:
                self._certain.pop(x, None)
                self._tables.pop(x, None)
                if table:
                    table.values.pop(x, None)
                    table.stops.pop(x, None)

    def _keep(self, table: OutcomeTable) -> None:
        self._tables.update(dict.fromkeys(table.values, table))

    def _check_size(self, rows: float, columns: int) -> None:
        """Refuses a table of this size before it is made, if it is past a limit."""
        cells = int(rows) * (columns + _OWN_COLUMNS)
        self.largest = max(self.largest, cells)
        self._all_cells += cells
        if rows > MAX_EXACT_OUTCOMES or cells > _MOST_CELLS_A_ROW * MAX_EXACT_OUTCOMES:
            raise TooManyOutcomes
        if self._cases == 1 and self._all_cells > _CELLS_FOR_ONE_CASE:
            raise TooManyOutcomes

    def _rows_of_cases(self, table: OutcomeTable, cases: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
        """Lists the table's rows for each of these cases in turn. Also gives each listed row's place in `cases`."""
        counts = np.bincount(table.cases)
        self._check_size(counts[cases].sum(), columns)
        firsts = np.cumsum(counts) - counts
        return runs(firsts[cases], counts[cases])

    def _joined(self, a: OutcomeTable, b: OutcomeTable) -> OutcomeTable:
        """Pairs each row of one table with each row of the same case in another, which is independent of it."""
        rows_of_b, rows_of_a = self._rows_of_cases(b, a.cases, a.columns + b.columns)
        table = a.rows(rows_of_a)
        table.chances *= b.chances[rows_of_b]
        table.values.update((word, x[rows_of_b]) for word, x in b.values.items())
        table.stops.update((word, x[rows_of_b]) for word, x in b.stops.items())
        return table

    def _with_ranges_split(self, table: OutcomeTable, word: Word) -> OutcomeTable:
        """Splits the ranges among a word's operands, until the word has one value throughout each row."""
        ranges = [x for x in word.operands if x in table.stops]
        is_comparison = word.name == "less" and word.operands[0] != word.operands[1]
        compared = ranges.pop() if is_comparison and ranges else None
        for x in ranges:
            table = self._spread(table, x)
        if compared is None:
            return table
        # The answer to a < b changes where a reaches b, and where b reaches a + 1.
        a, b = word.operands
        return self._cut(table, compared, self._in_rows(table, b) if compared == a else self._in_rows(table, a) + 1)

    def _spread(self, table: OutcomeTable, word: int) -> OutcomeTable:
        """Gives each number in a word's ranges a row of its own."""
        if word not in table.stops:
            return table
        counts = table.stops[word] - table.values[word]
        self._check_size(counts.sum(dtype=float), table.columns)
        numbers, rows = runs(table.values[word], counts)
        table = table.rows(rows)
        table.chances /= counts[rows]
        table.values[word] = numbers
        del table.stops[word]
        return table

    def _cut(self, table: OutcomeTable, word: int, at: np.ndarray) -> OutcomeTable:
        """Cuts each of a word's ranges in two: the numbers below `at`, and the rest. An empty part gets no row."""
        self._check_size(2 * len(table.cases), table.columns)
        lows, stops = table.values[word], table.stops[word]
        edges = np.column_stack([lows, np.clip(at, lows, stops), stops])
        rows, sides = np.nonzero(np.diff(edges))
        table = table.rows(rows)
        table.values[word] = edges[rows, sides]
        table.stops[word] = edges[rows, sides + 1]
        table.chances *= (table.stops[word] - table.values[word]) / (stops - lows)[rows]
        return table


def in_turns(cases: int, work: Callable[[slice], tuple[Result, int]]) -> Iterator[tuple[slice, Result]]:
    """Works through this many cases, in turns that are sized so that the tables stay in the processor's cache.

    `work` takes the cases of one turn. It returns its result, and the cells of its largest table.
    """
    done = 0
    size = 1
    while done < cases:
        check_time()
        turn = slice(done, min(cases, done + size))
        try:
            result, largest = work(turn)
        except TooManyOutcomes:
            if turn.stop - done == 1:
                raise
            size = 1
            continue
        yield turn, result
        done = turn.stop
        fitting = size * _QUICK_CELLS // max(largest, size)
        size = max(1, min(size * _GROWTH, fitting))
