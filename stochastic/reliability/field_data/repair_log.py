"""Repair logs: several rows follow one unit on a clock that starts at 0, and each repair makes the unit as new.

The times of the rows go in. For each row, the time at which the life that it ends began comes out.
"""

from collections import defaultdict

import numpy as np

from stochastic.core.errors import InputError, warn
from stochastic.core.values.words import listed, shown
from stochastic.reliability.field_data.columns import Columns


def starts_of_lives(columns: Columns, index: int, times: np.ndarray, working: np.ndarray) -> tuple[np.ndarray, str]:
    """The time of the row before each, in its unit's order, and a note. Column `index` names the units."""
    places = [row.where for row in columns.table.rows]
    units = rows_by_name(columns.table.column(index, _unit_name))
    starts, early_survivors, open_ended = np.zeros(len(times)), [], []
    for name, rows in units.items():
        rows = rows[np.lexsort((working[rows], times[rows]))]  # at one time, a failure comes before the log's end
        starts[rows[1:]] = times[rows[:-1]]
        for row in rows[1:][(starts[rows[1:]] == times[rows[1:]]) & ~working[rows[1:]]]:
            raise InputError(
                f"{places[row]}: {shown(name)} fails a second time at {times[row]:g}; remove a repeated row, or give "
                "the times more digits"
            )
        early_survivors += [row for row in rows[:-1] if working[row]]
        if not working[rows[-1]]:
            open_ended.append(name)
    if early_survivors:
        warn(
            f"{places[min(early_survivors)]}: this row is no failure, and its unit has later rows, so it is read as a "
            f"renewal that makes the unit as new ({len(early_survivors):,} such in all); remove it if it only says "
            "that the unit still worked"
        )
    _warn_of_like_names(columns, list(units))
    note = f"The gaps between the rows of each of {len(units):,} units are read as lives, from time 0."
    if open_ended:
        note += f" The log of {listed(open_ended, 4)} ends in a failure; add a row for any time worked after that."
    return starts, note


def rows_by_name(names: list[str]) -> dict[str, np.ndarray]:
    rows = defaultdict(list)
    for row, name in enumerate(names):
        rows[name].append(row)
    return {name: np.array(own) for name, own in rows.items()}


def _unit_name(text: str) -> str:
    if not text:
        raise InputError("is empty, so it is unknown which unit the row is about; fill in the name in every row")
    return text


def _warn_of_like_names(columns: Columns, names: list[str]) -> None:
    for rows in rows_by_name(["".join(filter(str.isalnum, name.casefold())) for name in names]).values():
        if len(rows) > 1:
            alike = listed([names[row] for row in rows])
            warn(f"{columns.where}: {alike} count as different units; if they are one, spell them alike")
            return
