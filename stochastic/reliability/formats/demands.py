"""A load curve: the demand in each of many periods, from numbers, a CSV file or a DataFrame.

A period's demand may be negative, as a load is once wind and sun are taken off. Such a period always has enough.
"""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from typing import Any

import numpy as np

from stochastic.core.errors import InputError, warn
from stochastic.core.files.text import read_text
from stochastic.core.values import numbers
from stochastic.core.values.options import items_of
from stochastic.core.values.words import keyword, listed, shown
from stochastic.reliability.formats.table import TextTable, is_frame, read_table

_HEADING = re.compile(r"(?:(demand|load)|(weight))s?(?:_*[(\[].*[)\]]|_[kmg]w)?")  # perhaps with a unit
_LABELS = {"", "#", "period", "hour", "day", "week", "month", "year", "date", "datetime", "timestamp", "index", "id"}
_SUMMARY = re.compile(r"(grand_)?totals?|sum|average|mean|min(imum)?|max(imum)?")
_ONE_PLAIN_COLUMN = re.compile(r"demand\n[-0-9.\n]+")
_NEEDS = "a `demand` column, so give that heading to the loads"
_LARGEST = 1e100  # so that no sum of products overflows


@dataclass(frozen=True)
class Demands:
    amounts: np.ndarray
    weights: np.ndarray  # how long each period is


def read_demands(given: Any) -> Demands:
    if is_frame(given) or _is_file(given):
        found = _plain_column(given) or _from_table(read_table(given, _meaning, _NEEDS))
    else:
        amounts = _from_numbers(given)
        if len(amounts) == 1 and amounts[0] < 0:
            raise InputError(f"demand must be 0 or more, not {amounts[0]:g}; only a load curve may dip below 0")
        found = Demands(amounts, np.ones(len(amounts)))
    if max(np.abs(found.amounts).max(), found.weights.max()) > _LARGEST:
        raise InputError(f"a demand or its weight is past the limit of {_LARGEST:g}; use a larger unit")
    return found


def _is_file(given: Any) -> bool:
    if not isinstance(given, str):
        return isinstance(given, os.PathLike)
    with suppress(InputError):
        return not list(map(numbers.number, items_of(given)))
    return PurePath(given).suffix[1:].isalpha() or os.path.exists(given)


def _from_numbers(given: Any) -> np.ndarray:
    if isinstance(given, Mapping | set | frozenset | bytes):
        raise InputError("demand must be a number, a list, a CSV file, or a DataFrame with `demand` and `weight`")
    with suppress(ValueError):  # a long list of plain numbers needs no look at each
        array = np.asarray(given)
        is_plain = array.ndim == 1 and (array.dtype.kind in "iu" or array.dtype == float) and not np.ma.is_masked(given)
        if is_plain and len(array) and np.isfinite(array).all():
            return array.astype(float)
    try:
        amounts = [numbers.number(item if isinstance(item, str) else str(item)) for item in items_of(given)]
    except InputError as error:
        raise InputError(f"demand {error}; give a number, a list such as 70,85.5 or a CSV file") from None
    if not amounts:
        raise InputError("the list of demands is empty; give at least one")
    return np.array(amounts)


def _plain_column(given: Any) -> Demands | None:
    """A file of nothing but the heading and plain numbers, which is read twenty times as quickly as a table."""
    with warnings.catch_warnings(action="ignore"), suppress(ValueError):  # `read_table` will say what is wrong
        if not is_frame(given) and os.path.isfile(given) and _ONE_PLAIN_COLUMN.fullmatch(text := read_text(given)):
            amounts = np.array(list(map(float, text.rstrip().split("\n")[1:])))
            return Demands(amounts, np.ones(len(amounts))) if len(amounts) else None
    return None


def _meaning(heading: str) -> str | None:
    found = _HEADING.fullmatch(keyword(heading))
    return found and ("demand" if found[1] else "weight")


def _from_table(table: TextTable) -> Demands:
    headings, where = table.header.cells, table.header.where
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if (meaning := _meaning(heading)) and columns.setdefault(meaning, index) != index:
            both = f"{shown(headings[columns[meaning]])} and {shown(heading)}"
            raise InputError(f"{where}: the columns {both} both give the {meaning}; keep one")
    if "demand" not in columns:
        raise InputError(
            f"{where}: there is no `demand` column among {listed(headings, 20)}; give that heading to the loads"
        )
    if ignored := [heading for heading in headings if not _meaning(heading) and keyword(heading) not in _LABELS]:
        remedy = "" if "weight" in columns else ", so all periods are equally long. Call a column of lengths `weight`"
        warn(f"{where}: only `demand` and `weight` are read, and not {listed(ignored)}{remedy}")
    while len(table.rows) > 1 and any(_SUMMARY.fullmatch(keyword(cell)) for cell in table.rows[-1].cells):
        warn(f"{table.rows.pop().where}: this row sums up the others, and is left out")
    if len(headings) == 1 and (gaps := [a for a, b in pairwise([table.header, *table.rows]) if b.line > a.line + 1]):
        warn(f"{gaps[0].where}: the next line has no demand, and counts as no period; fill it in if it is one")
    mark = table.decimal_mark(columns.values())
    amounts = np.array(table.column(columns["demand"], partial(numbers.number, decimal_mark=mark)))
    weights = np.ones(len(amounts))
    if "weight" in columns:
        weights = np.array(table.column(columns["weight"], partial(numbers.non_negative, decimal_mark=mark)))
    if not weights.any():
        raise InputError(f"{where}: every `weight` is 0; give each period its length")
    return Demands(amounts, weights)
