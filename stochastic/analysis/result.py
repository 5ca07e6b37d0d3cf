"""What every result can do: become JSON, CSV rows and tables for people."""

import dataclasses
import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochastic.engine.intervals import Interval as Interval


@dataclass(frozen=True)
class Table:
    """Plain text in rows. Without a header, each row is a label and its value."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()


def optional() -> Any:
    """A result's field that is left out of the JSON while it is None."""
    return dataclasses.field(default=None, metadata={"optional": True})


def hidden(default: Any = None) -> Any:
    """A result's field that serves its tables and plots, and is no JSON key. Its name starts with `_`."""
    return dataclasses.field(default=default, repr=False, compare=False)


class Entry:
    """Reads by attribute, or by key as in the JSON."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


class Result(Entry):
    """Base of the frozen dataclasses that the analyses return. Their public fields are the JSON keys."""

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data: infinity is "inf", and an undefined number None."""
        return _plain(self)

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [self.to_dict()]

    def _repr_html_(self) -> str:
        return "".join(map(_html, self._tables()))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name: _plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
            if not field.name.startswith("_")
            and not (field.metadata.get("optional") and getattr(value, field.name) is None)
        }
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _html(table: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>" if cells else ""

    rows = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
    # The class names stop MathJax from reading dollar signs in a user's names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(table.title)}</b>'
        f"<table>{rows}</table>{notes}</div>"
    )


def number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}"


def near_one(value: float, complement: float, digits: int = 6) -> str:
    """A probability, with enough digits that it never reads as 1 unless it is 1."""
    if complement == 0 or complement > 0.01:
        return number(value, digits)
    if complement < 1e-11:
        return f"1 - {complement:.{digits - 2}g}"
    return number(value, min(15, digits - 2 - math.floor(math.log10(complement))))


def span(interval: Interval, digits: int = 6) -> str:
    return f"{number(interval[0], digits)} to {number(interval[1], digits)}"
