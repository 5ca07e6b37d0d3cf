"""Inspections: a failure is known only to lie between the time when a system last worked and the row's own time."""

import math
from functools import partial

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.values import numbers
from stochastic.reliability.field_data.columns import Columns

_NO_TIME = ("", "-", "na", "n/a", "nan", "inf", "infinity")  # as people, R and pandas write it


def time_or_nan(text: str, decimal_mark: str | None) -> float:
    """A time, which may have a + after it, or NaN for a cell that holds none."""
    return math.nan if text.lower() in _NO_TIME else numbers.non_negative(text.removesuffix("+"), decimal_mark)


def read_inspections(
    columns: Columns, index: int, times: np.ndarray, working: np.ndarray | None, decimal_mark: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's time, its last working time, and whether it survived. A survivor's two times are the same.

    Column `index` has the last working times. `times` is NaN where a row has none, and `working` is what a status says.
    """
    last = np.array(columns.table.column(index, partial(time_or_nan, decimal_mark=decimal_mark)))
    heading, has_no_time = columns.names([index]), np.isnan(times)
    survived = has_no_time if working is None else working

    def refuse(rows: np.ndarray, problem: str) -> None:
        if rows.any():
            raise InputError(f"{columns.table.rows[rows.argmax()].where}: {problem}")

    refuse(has_no_time & np.isnan(last), f"the row has neither a time nor {heading}; fill one in, or remove the row")
    refuse(has_no_time & ~survived, "the status says that the system failed, but the row has no time; fill it in")
    refuse(
        np.isnan(last) & ~survived,
        f"column {heading} has no time; write 0 if the system was never seen working, or the row's own time if it is "
        "known to have failed just then",
    )
    refuse(last > times, f"{heading} comes after the row's time; check --last-working-column and --time-column")
    times = np.where(has_no_time, last, times)
    return times, np.where(survived, times, last), survived
