"""What every result can do: become JSON, CSV rows, a DataFrame and tables for people."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stochastic.core.engine.intervals import Interval as Interval
from stochastic.core.results.tables import Table as Table
from stochastic.core.results.tables import as_html, as_text, flattened

if TYPE_CHECKING:
    import pandas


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

    _rows_key = ""  # the field that lists its CSV rows; without one, it is a single row

    def to_dict(self) -> dict[str, Any]:
        """The result as the command's `--json` gives it.

        Returns:
            Strict JSON data: infinity is "inf", and an undefined number is None.

        Examples:
            >>> import stochastic as sc
            >>> sc.exact({"components": {"pump": {"q": 0.25}}}).to_dict()["reliability"]
            0.75
        """
        return _plain(self)

    def to_frame(self) -> "pandas.DataFrame":
        """The result as a pandas table, with the rows that the command's `--csv` writes.

        Returns:
            A DataFrame with a column for each setting, named by its path, and one for each figure. An interval
            takes two columns, which end in `_low` and `_high`.

        Examples:
            >>> import stochastic as sc
            >>> pump = {"components": {"pump": {"life": {"dist": "uniform", "low": 0, "high": 4}}}}
            >>> sc.exact(pump, time=[1, 2]).to_frame()[["time", "reliability"]].values.tolist()
            [[1.0, 0.75], [2.0, 0.5]]
        """
        import pandas

        frame = pandas.DataFrame([flattened(row.get("settings", {}) | row) for row in self._csv_rows()])
        frame = frame.drop(columns=[name for name in frame if name.startswith("settings.")])
        for name in frame:  # JSON has no infinity, but a DataFrame has
            words = {cell for cell in frame[name] if isinstance(cell, str)}
            if words and words <= {"inf", "-inf"}:
                frame[name] = frame[name].astype(float)
        return frame

    def __str__(self) -> str:
        return self._text()

    def _text(self, width: int | None = None, styled: bool = False) -> str:
        return "\n\n".join(as_text(table, width, styled) for table in self._tables())

    def _tables(self) -> list[Table]:
        raise NotImplementedError

    def _csv_rows(self) -> list[dict[str, Any]]:
        return self.to_dict()[self._rows_key] if self._rows_key else [self.to_dict()]

    def _repr_html_(self) -> str:
        return "".join(map(as_html, self._tables()))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """IPython's text, which a notebook stores beside the HTML, so it is kept short too."""
        lines = str(self).split("\n")
        printer.text("\n".join(lines if len(lines) <= 60 else [*lines[:25], "...", *lines[-25:]]))


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModelResult(Result):
    """A result about a model, with the words that its tables and plots take from it. `about` gives these fields."""

    _name: str = hidden("")
    _time_unit: str = hidden("")
    _quantity: str = hidden("reliability")  # with repair, "availability"

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [point.to_dict() for point in vars(self).get("curve") or ()] or super()._csv_rows()

    def _figures(self) -> dict[str, str]:
        """Its cells by their headings, where it is one row of a table."""
        raise NotImplementedError

    def _sweep_rows(self) -> list[dict[str, str]]:
        return self._curve_rows() if self["curve"] else [self._figures()]

    def _curve_rows(self) -> list[dict[str, str]]:
        return [{self._time_heading(): number(point.time or 0, 10)} | point._figures() for point in self["curve"]]

    def _curve_table(self) -> Table:
        rows = self._curve_rows()
        return Table(self._name, [tuple(row.values()) for row in rows], tuple(rows[0]))

    def _facts(self) -> list[Table]:
        """How it was made, for the end of such a table."""
        return []

    def _time_text(self) -> str:
        return f"{self['time']:.10g} {self._time_unit}".rstrip()

    def _title(self, name: str | None = None) -> str:
        name = self._name if name is None else name
        figure = vars(self).get("figure")
        if figure == "steady":
            return f"{name}, in the long run"
        when = "mean up to" if figure == "mean" else "at"
        return name if self["time"] is None else f"{name}, {when} time {self._time_text()}"

    def _time_heading(self) -> str:
        return self._in_time_unit("time")

    def _in_time_unit(self, name: str, form: str = "{}") -> str:
        """A heading with the unit, if there is one. `form` makes another unit of it, such as "1/{}"."""
        return f"{name} ({form.format(self._time_unit)})" if self._time_unit else name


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
    if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def number(value: float, digits: int = 6) -> str:
    return f"{value:.{digits}g}"


def near_one(value: float, complement: float, digits: int = 6) -> str:
    """A probability, with enough digits that it never reads as 1 unless it is 1."""
    if complement == 0 or complement > 0.01:
        return number(value, digits)
    if complement < 1e-11:
        return f"1 - {complement:.{digits - 2}g}"
    return number(value, min(15, digits - 2 - math.floor(math.log10(complement))))


def interval_heading(confidence: float) -> str:
    return f"{confidence * 100:g}% interval"
