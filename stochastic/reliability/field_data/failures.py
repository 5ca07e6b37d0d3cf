"""Field data: a table with a row for each system, or for each group of systems with the same record.

A row gives the time, the components' states at failure, or both. A status column marks the systems that were still
working at their time (right-censored ones), and a count column says how many systems a row stands for. An entry
column says since when they were watched (left truncation).
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_STATES
from stochastic.core.values import numbers
from stochastic.core.values.words import shown
from stochastic.reliability.field_data.columns import Columns
from stochastic.reliability.field_data.headings import names_unit, without_zero_decimals
from stochastic.reliability.field_data.status import Status, life_table_columns, read_status
from stochastic.reliability.formats.table import TableSource, TextTable

_MOST_SYSTEMS = 10**15  # in one row; sums of counts then stay exact enough in a double
_ROLES = (
    ("count", "the number of systems in each row"),
    ("time", "the time"),
    ("entry", "the time since which a system was watched"),
)


@dataclass(frozen=True, eq=False)
class Failures:
    """Records of systems, one for each row of the data.

    Attributes:
        times: When each system failed or was last seen working, or None.
        states: The components' states at failure as [row, copy], or None. A censored row holds zeros.
        lines: Each row's line in the file.
        where: The file.
        censored: Whether each row was still working at its time. None means that all failed.
        counts: How many systems each row stands for. None means one.
        reading: Sentences that say how the columns were read.
        places: Each row's place for messages. None means `where:line`.
        entries: When each system came under watch, on the clock of `times`. None means from time 0.
        columns: The heading that was taken for the "time", the "status", the "count" and the "entry".
    """

    times: np.ndarray | None
    states: np.ndarray | None
    lines: tuple[int, ...]
    where: str
    censored: np.ndarray | None = None
    counts: np.ndarray | None = None
    reading: tuple[str, ...] = ()
    places: tuple[str, ...] | None = None
    entries: np.ndarray | None = None
    columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        """The time's heading, if that names a unit."""
        return self.columns["time"] if names_unit(self.columns.get("time", "")) else ""

    @property
    def is_complete(self) -> bool:
        """Whether every system was watched from time 0 until it failed."""
        return not self.split_counts()[1].any() and (self.entries is None or not self.entries.any())

    def place(self, row: int) -> str:
        return self.places[row] if self.places else f"{self.where}:{self.lines[row]}"

    def split_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, how many systems failed and how many were still working."""
        counts = np.ones(len(self.lines)) if self.counts is None else self.counts.astype(float)
        working = np.zeros(len(counts)) if self.censored is None else np.where(self.censored, counts, 0)
        return counts - working, working


def read_failures(
    source: TableSource,
    copies: Sequence[str],
    named: Mapping[str, str] | None = None,
    failed_values: Sequence[str] = (),
) -> Failures:
    """Reads the time, the columns of all the copies, or both, with any status, count and entry.

    `named` has the headings that the user gave for those four, and `failed_values` the marks of a failure.
    """
    columns = Columns(source, copies, named or {})
    columns.take_count()
    columns.take_time()
    time, count = columns.roles.get("time"), columns.roles.get("count")
    if time is None and (not columns.states or columns.roles.get("entry") is not None):
        raise InputError(f"{columns.where}: the header has no time and no states; it needs {columns.needs}")
    table = columns.table
    entry = columns.entry_column()
    mark = table.decimal_mark([index for index in (time, entry) if index is not None])
    whole = partial(_count, decimal_mark=mark)
    times = None if time is None else np.array(table.column(time, partial(_time, decimal_mark=mark)))
    entries = None if times is None or entry is None else _entries(columns, entry, times, mark)
    counts = None if count is None else np.array(table.column(count, whole))
    rows = np.arange(len(table.rows))
    if time is not None and any(plus := [cell.endswith("+") for cell in columns.cells(time)]):
        if failed_values or columns.roles.setdefault("status", time) not in (None, time):
            raise InputError(
                f"{columns.where}: a + after a time marks a survivor; drop those, or the options of status"
            )
        status = Status(np.array(plus), ["A time with a + after it is read as still working."])
    elif not failed_values and (pair := life_table_columns(columns)):
        # Each row becomes two: one for its failures and one for its survivors.
        counts = np.column_stack([table.column(index, lambda text: whole(text or "0")) for index in pair]).ravel()
        note = (
            f"Columns {columns.names(pair)} are read as the numbers of systems that failed and that were still working."
        )
        status, rows = Status(np.tile([False, True], len(rows)), [note]), rows.repeat(2)
    else:
        status = read_status(columns, failed_values)
    columns.check_the_rest()
    table = replace(table, rows=[table.rows[row] for row in rows])
    headings = {role: columns.headings[index] for role, index in columns.roles.items() if index is not None}
    reading = status.notes + [
        f"Column '{headings[role]}' is read as {text}." for role, text in _ROLES if role in headings
    ]
    reading += ["Every row counts as a failure."] if status.working is None else []
    reading += [f"Not used: {columns.names(columns.free)}."] if columns.free else []
    return Failures(
        None if times is None else times[rows],
        _states(table, columns.states, status.working) if columns.states else None,
        lines=tuple(row.line for row in table.rows),
        where=table.name,
        censored=status.working,
        counts=counts,
        reading=tuple(reading),
        places=tuple(row.where for row in table.rows),
        entries=None if entries is None else entries[rows],
        columns=headings,
    )


def _time(text: str, decimal_mark: str | None) -> float:
    return numbers.non_negative(text.removesuffix("+"), decimal_mark)


def _entries(columns: Columns, index: int, times: np.ndarray, decimal_mark: str | None) -> np.ndarray | None:
    """A column that the user didn't name is left out unless all its cells can be times of entry."""
    try:
        entries = np.array(columns.table.column(index, partial(numbers.non_negative, decimal_mark=decimal_mark)))
        if (late := np.flatnonzero(entries > times)).size:
            raise InputError(
                f"{columns.table.rows[late[0]].where}: the entry at {entries[late[0]]:g} comes after the time "
                f"{times[late[0]]:g}; both must be on one clock, so check --time-column and --entry-column"
            )
    except InputError:
        if "entry" in columns.roles:
            raise
        columns.doubt_entry([index])
        return None
    if "entry" not in columns.roles:
        columns.take("entry", index)
    return entries


def _count(text: str, decimal_mark: str | None) -> int:
    if decimal_mark is None and re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise InputError(f"is ambiguous: the point in {shown(text)} may mark decimals or thousands; leave it out")
    count = numbers.decimal(text, decimal_mark)
    if count != count.to_integral_value() or not 0 <= count <= _MOST_SYSTEMS:
        raise InputError(f"must be a whole number of systems from 0 to {_MOST_SYSTEMS:.0e}, not {shown(text)}")
    return int(count)


def _states(table: TextTable, columns: list[int], censored: np.ndarray | None) -> np.ndarray:
    """The states as [row, copy]. A system that still works has no fatal state, so its cells are not read."""
    failed = np.ones(len(table.rows), dtype=bool) if censored is None else ~censored
    failures = replace(table, rows=[table.rows[row] for row in np.flatnonzero(failed)])
    states = np.zeros((len(table.rows), len(columns)), dtype=int)
    state = cache(_state)
    for copy, index in enumerate(columns):
        states[failed, copy] = failures.column(index, state)
    return states


def _state(text: str) -> int:
    state = numbers.whole(without_zero_decimals(text))  # 1,000 is no state, so it is 1
    if state >= MAX_STATES:
        raise InputError(f"must be a state from 0 to {MAX_STATES - 1}, not {shown(text)}")
    return state
