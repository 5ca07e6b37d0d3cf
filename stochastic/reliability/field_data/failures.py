"""Field data: a table with a row for each system, or for each group of systems with the same record.

A row gives the time, the components' states at failure, or both. A status column marks the systems that were still
working at their time (right-censored ones), and a count column says how many systems a row stands for. An entry
column says since when they were watched (left truncation). The table may also hold inspections (inspections.py), or be
a repair log (repair_log.py). Whatever it is, a record of one life comes out for each row.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_STATES
from stochastic.core.values import numbers
from stochastic.core.values.words import listed, shown
from stochastic.reliability.field_data import doubts
from stochastic.reliability.field_data.columns import Columns
from stochastic.reliability.field_data.headings import names_unit, without_zero_decimals
from stochastic.reliability.field_data.inspections import read_inspections, time_or_nan
from stochastic.reliability.field_data.repair_log import starts_of_lives
from stochastic.reliability.field_data.status import Status, life_table_columns, read_status
from stochastic.reliability.formats.table import TableSource, TextTable

_MOST_SYSTEMS = 10**15  # in one row; sums of counts then stay exact enough in a double
_SAME_TIME = 1e-9  # two times that differ by a smaller share are one
_ROLES_OF_TIMES = ("entry", "last_working", "unit")  # these mean nothing without a time
_ROLES = (
    ("count", "the number of systems in each row"),
    ("time", "the time"),
    ("entry", "the time since which a system was watched"),
    ("last_working", "the time at which a system was last seen working"),
    ("unit", "the name of the unit"),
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
        columns: The heading that was taken for the "time", the "status", the "count" and so on.
        last_working: When each system was last known to work, which is its time unless an inspection found it
            failed. None means that every time is exact.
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
    last_working: np.ndarray | None = None

    @property
    def unit(self) -> str:
        """The time's heading, if that names a unit."""
        return self.columns["time"] if names_unit(self.columns.get("time", "")) else ""

    @property
    def is_complete(self) -> bool:
        """Whether every system was watched from time 0 until it failed, at a known time."""
        is_late = self.entries is not None and self.entries.any()
        return not (self.split_counts()[1].any() or is_late or self.found_failed.any())

    @property
    def found_failed(self) -> np.ndarray:
        """For each row, whether its failure is known only to lie between `last_working` and its time."""
        if self.last_working is None or self.times is None:
            return np.zeros(len(self.lines), dtype=bool)
        return self.last_working < self.times * (1 - _SAME_TIME)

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
    """Reads the time, the columns of all the copies, or both, with the columns of the other roles.

    `named` has the headings that the user gave, by their roles, and `failed_values` the marks of a failure.
    """
    columns = Columns(source, copies, named or {})
    columns.take_count()
    columns.take_time()
    has_given_entry = "entry" in columns.roles
    needs_time = not columns.states or any(columns.roles.get(role) is not None for role in _ROLES_OF_TIMES)
    if columns.roles.get("time") is None and needs_time:
        lacks = "no time" if columns.states else "no time and no states"
        headings = listed(columns.headings, 20)
        raise InputError(f"{columns.where}: the header has {lacks} among {headings}; it needs {columns.needs}")
    entry = columns.entry_column()
    of_times = (columns.roles.get("time"), columns.roles.get("last_working"), entry)
    mark = columns.table.decimal_mark([index for index in of_times if index is not None])
    records = _records(columns, entry, failed_values, mark)
    _refuse_pairs(columns, records)
    if (last_working := columns.roles.get("last_working")) is not None:
        records = _as_inspections(records, columns, last_working, mark)
    columns.check_the_rest()
    _doubt_the_reading(columns, records, has_given_entry, mark)
    if (unit := columns.roles.get("unit")) is not None:
        records = _as_repair_log(records, columns, unit)
    return _described(records, columns)


def _records(columns: Columns, entry: int | None, failed_values: Sequence[str], mark: str | None) -> Failures:
    """The rows as they stand, each as one life. In inspections, a missing time is still NaN."""
    table, time = columns.table, columns.roles.get("time")
    read_time = _time if columns.roles.get("last_working") is None else time_or_nan
    times = None if time is None else np.array(table.column(time, partial(read_time, decimal_mark=mark)))
    entries = None if times is None or entry is None else _entries(columns, entry, times, mark)
    rows, counts, status = _systems(columns, failed_values, mark)
    table = replace(table, rows=[table.rows[row] for row in rows])
    return Failures(
        None if times is None else times[rows],
        _states(table, columns.states, status.working) if columns.states else None,
        lines=tuple(row.line for row in table.rows),
        where=table.name,
        censored=status.working,
        counts=counts,
        reading=tuple(status.notes),
        places=tuple(row.where for row in table.rows),
        entries=None if entries is None else entries[rows],
    )


def _systems(
    columns: Columns, failed_values: Sequence[str], mark: str | None
) -> tuple[np.ndarray, np.ndarray | None, Status]:
    """For each record: its row of the table, how many systems it stands for, and whether those still worked."""
    table, time, count = columns.table, columns.roles.get("time"), columns.roles.get("count")
    whole = partial(_count, decimal_mark=mark)
    rows, counts = np.arange(len(table.rows)), None if count is None else np.array(table.column(count, whole))
    has_plus = [] if time is None else [cell.endswith("+") for cell in columns.cells(time)]
    if any(has_plus):
        if failed_values or columns.roles.setdefault("status", time) not in (None, time):
            raise InputError(
                f"{columns.where}: a + after a time marks a survivor; drop those, or the options of status"
            )
        return rows, counts, Status(np.array(has_plus), ["A time with a + after it is read as still working."])
    if failed_values or not (pair := life_table_columns(columns)):
        return rows, counts, read_status(columns, failed_values)
    # Each row of a life table becomes two records: one for its failures and one for its survivors.
    counts = np.column_stack([table.column(index, lambda text: whole(text or "0")) for index in pair]).ravel()
    note = f"Columns {columns.names(pair)} are read as the numbers of systems that failed and that were still working."
    return rows.repeat(2), counts, Status(np.tile([False, True], len(rows)), [note])


def _refuse_pairs(columns: Columns, records: Failures) -> None:
    """Refuses the columns that have no clear meaning in inspections, or in a repair log."""
    is_life_table = len(records.lines) > len(columns.table.rows)
    problem = ""
    if columns.roles.get("last_working") is not None:
        if is_life_table:
            problem = "--last-working-column takes no columns of failures and survivors; give each a row and a `count`"
        elif columns.states:
            problem = "--last-working-column takes no states, which wear on until they are found; remove their columns"
    if columns.roles.get("unit") is not None:
        if is_life_table or (records.counts is not None and (records.counts != 1).any()):
            problem = (
                "under --unit-column a row is one event of one unit; remove the counts, or give --count-column none"
            )
        elif records.entries is not None:
            problem = (
                "under --unit-column a life begins at the row before, so it has no entry; give --entry-column none"
            )
    if problem:
        raise InputError(f"{columns.where}: {problem}")


def _as_inspections(records: Failures, columns: Columns, index: int, mark: str | None) -> Failures:
    assert records.times is not None
    times, last_working, survived = read_inspections(columns, index, records.times, records.censored, mark)
    if records.entries is not None:
        _refuse_late_entry(columns, records.entries, times)
        last_working = np.maximum(last_working, records.entries)  # a system worked when it came under watch
    note = "Each failure lies between its row's two times. A row without a time of its own is a survivor."
    return replace(records, times=times, last_working=last_working, censored=survived, reading=(*records.reading, note))


def _as_repair_log(records: Failures, columns: Columns, index: int) -> Failures:
    assert records.times is not None
    starts, note = starts_of_lives(columns, index, records.times, _survivors(records))
    last_working = None if records.last_working is None else np.maximum(records.last_working - starts, 0)
    return replace(records, times=records.times - starts, last_working=last_working, reading=(*records.reading, note))


def _survivors(records: Failures) -> np.ndarray:
    return np.zeros(len(records.lines), dtype=bool) if records.censored is None else records.censored


def _doubt_the_reading(columns: Columns, records: Failures, has_given_entry: bool, mark: str | None) -> None:
    entry = columns.roles.get("entry")
    if entry is not None and not has_given_entry and "last_working" not in columns.roles:
        doubts.doubt_inspections(columns, entry, has_status=records.censored is not None)
    if len(records.lines) == len(columns.table.rows):  # a life table's rows are not about single systems
        doubts.doubt_repeated_names(columns, records.times, _survivors(records))
        if records.times is not None:
            doubts.doubt_unused_times(columns, records.times, mark)


def _described(records: Failures, columns: Columns) -> Failures:
    """The records, with the headings that were taken and the sentences that say so."""
    headings = {role: columns.headings[index] for role, index in columns.roles.items() if index is not None}
    notes = [f"Column '{headings[role]}' is read as {text}." for role, text in _ROLES if role in headings]
    if records.censored is None:
        notes.append("Every row counts as a failure.")
    if columns.free:
        notes.append(f"Not used: {columns.names(columns.free)}.")
    return replace(records, reading=(*records.reading, *notes), columns=headings)


def _time(text: str, decimal_mark: str | None) -> float:
    if not text:
        raise InputError(
            "is empty; fill it in, or give --last-working-column if another column says when a survivor was last seen"
        )
    return numbers.non_negative(text.removesuffix("+"), decimal_mark)


def _entry(text: str, decimal_mark: str | None) -> float:
    if not text:
        raise InputError("is empty; write 0 for a system that was watched from new")
    return numbers.non_negative(text, decimal_mark)


def _entries(columns: Columns, index: int, times: np.ndarray, decimal_mark: str | None) -> np.ndarray | None:
    """A column that the user didn't name is left out unless all its cells can be times of entry."""
    try:
        entries = np.array(columns.table.column(index, partial(_entry, decimal_mark=decimal_mark)))
        _refuse_late_entry(columns, entries, times)
    except InputError as error:
        if "entry" in columns.roles:
            raise
        problem, _, remedy = str(error).partition("; ")
        columns.doubt_entry([index], f"not in every row ({problem})", remedy or "mend that cell")
        return None
    if "entry" not in columns.roles:
        columns.take("entry", index)
    return entries


def _refuse_late_entry(columns: Columns, entries: np.ndarray, times: np.ndarray) -> None:
    if (entries > times).any():
        row = int((entries > times).argmax())
        raise InputError(
            f"{columns.table.rows[row].where}: the entry at {entries[row]:g} comes after the time {times[row]:g}; "
            "both must be on one clock, so check --time-column and --entry-column"
        )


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
