"""Warnings about field data that can be read, but that may be a repair log, inspections, or data with late entry.

Each of those changes the estimate, and only the user knows which is meant. So each warning names the option.
"""

import re
from contextlib import suppress
from functools import partial

import numpy as np

from stochastic.core.errors import InputError, warn
from stochastic.reliability.field_data import headings as known
from stochastic.reliability.field_data.columns import Columns
from stochastic.reliability.field_data.inspections import time_or_nan
from stochastic.reliability.field_data.repair_log import rows_by_name

_SERIAL = re.compile(r"((unit|system|item)_)?id|serial(_n\w+)?")
_LEAST_ENTRY_SHARE = 0.1  # numbers that never reach this share of their row's time are on another scale, or harmless


def doubt_inspections(columns: Columns, entry: int, has_status: bool) -> None:
    """For an entry column that was found by its heading. Each row of `start,end` may hold two inspections instead."""
    heading = known.plain_heading(columns.headings[entry])
    if known.LAST_INSPECTED.fullmatch(heading) or (known.START.fullmatch(heading) and not has_status):
        name = columns.names([entry])
        warn(
            f"{columns.where}: {name} is read as the time since which a system was watched, but the rows may be "
            f"inspections. If each failure lies somewhere between a row's two times, give {name} as "
            "--last-working-column; if not, as --entry-column"
        )


def doubt_unused_times(columns: Columns, times: np.ndarray, decimal_mark: str | None) -> None:
    """Looks among the columns that are left for one whose every value could be an earlier time of its row."""
    if columns.roles.keys() & {"entry", "last_working", "unit"}:
        return
    declined_counts = columns.matching(known.MAYBE_COUNT) if columns.roles.get("count", 0) is None else []
    for index in columns.free:
        has_own_clock = known.time_rank(columns.headings[index]) not in (None, known.Time.DOUBTFUL)  # as `age` has
        is_code = {*columns.cells(index)} <= {"", "0", "1", "2"}
        if has_own_clock or is_code or columns.identifies(index) or index in (*columns.doubted, *declined_counts):
            continue
        with suppress(InputError):  # it holds more than numbers
            values = np.array(columns.table.column(index, partial(time_or_nan, decimal_mark=decimal_mark)))
            if not (values > times).any() and ((values > _LEAST_ENTRY_SHARE * times) & (values < times)).any():
                warn(
                    f"{columns.where}: column {columns.names([index])} is not used, but each of its values lies below "
                    "its row's time. If a system was watched only since then, give the heading as --entry-column; if "
                    "it was last seen working then, as --last-working-column. Else give --entry-column none"
                )
                return


def doubt_repeated_names(columns: Columns, times: np.ndarray | None, working: np.ndarray) -> None:
    """Looks among the columns that are left for one that names a unit in several rows."""
    if "unit" in columns.roles or columns.roles.get("entry") is not None:
        return
    for index in columns.free:
        groups = [rows for name, rows in rows_by_name(columns.cells(index)).items() if name]
        if all(len(rows) == 1 for rows in groups):
            continue
        has_names = len(groups) > 1 or columns.identifies(index)
        if index in columns.matching(_SERIAL) or (has_names and times is not None and _is_log(groups, times, working)):
            warn(
                f"{columns.where}: rows share a value under {columns.names([index])}, and each counts as a new system. "
                "If they follow one unit through its repairs on one clock, give the heading as --unit-column; else "
                "--unit-column none"
            )
            return


def _is_log(groups: list[np.ndarray], times: np.ndarray, working: np.ndarray) -> bool:
    """Whether each group of rows looks like the history of one unit."""
    survivors = [int(working[rows].sum()) for rows in groups]
    if set(survivors) == {1} and all(times[rows][working[rows]][0] == times[rows].max() for rows in groups):
        return True  # each ends once, and with its latest time, in whatever order the rows are
    is_sorted = (np.diff(times) >= 0).all()  # then the times rise in any group, which says little
    return all((np.diff(times[rows]) > 0).all() for rows in groups) and (max(survivors) <= 1 or not is_sorted)
