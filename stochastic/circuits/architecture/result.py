"""The results of an architecture's `run` and `study`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from stochastic.core.results.digits import sampled, sampled_span, with_span
from stochastic.core.results.result import Entry, Interval, Result, Table, hidden, interval_heading, number, optional
from stochastic.core.results.study import DOUBTFUL

_SHOWN_ROWS = 40


@dataclass(frozen=True, kw_only=True, eq=False)
class ArchitectureResult(Result):
    """`mean`, `mean_interval`, `means` and `interval_method` have the form of the function's outputs."""

    mean: Any
    mean_interval: Any
    means: Any = optional()  # each repeat's, along a first axis
    interval_method: Any
    length: int  # of each repeat, as far as it was run
    repeats: int
    bipolar: bool
    confidence: float
    seed: int
    encoding: str
    stream_version: int
    backend: str
    seconds: float
    compile_seconds: float
    notes: tuple[str, ...]
    interrupted: bool | None = optional()
    _name: str = hidden("")
    _outputs: tuple[tuple[str, Any, np.ndarray | None], ...] = hidden(())  # each one's name, mean and interval

    def _elements(self) -> Iterator[tuple[str, str, float, Interval | None]]:
        for name, means, intervals in self._outputs:
            for index, mean in np.ndenumerate(means):
                interval = None if intervals is None else tuple(intervals[index].tolist())
                yield name, ", ".join(map(str, index)), float(mean), interval

    def _csv_rows(self) -> list[dict[str, Any]]:
        keys = ("output", "index", "mean", "mean_interval")
        return [dict(zip(keys, (*row[:3], list(row[3] or (None, None))), strict=True)) for row in self._elements()]

    def _tables(self) -> list[Table]:
        rows = []
        for name, index, mean, ends in islice(self._elements(), _SHOWN_ROWS):
            figures = (sampled(mean, ends), sampled_span(mean, ends)) if ends else (number(mean), "")
            rows.append((f"{name}[{index}]" if index else name, *figures))
        notes = [*self.notes, f"Seed {self.seed}, back end {self.backend}."]
        if (more := sum(np.size(means) for _, means, _ in self._outputs) - len(rows)) > 0:
            notes.insert(0, f"{more:,} more elements are in `mean` and `to_frame()`.")
        title = f"{self._name}: {self.repeats:,} x {self.length:,} positions, {self.encoding}"
        header = ("output", "bipolar mean" if self.bipolar else "mean", interval_heading(self.confidence))
        return [Table(title, rows, header, notes)]


@dataclass(frozen=True)
class ErrorRow(Entry):
    """The errors at one encoding and length, over all elements and repeats. `seconds` is for one repeat.

    A row is `doubtful` if too few repeats show its error for its intervals to be trusted.
    """

    encoding: str
    length: int
    bias: float
    rmse: float
    mae: float
    seconds: float
    bias_interval: Interval
    rmse_interval: Interval
    mae_interval: Interval
    doubtful: bool

    @property
    def shows_error(self) -> bool:
        return self.rmse > 0


@dataclass(frozen=True, kw_only=True)
class ArchitectureStudyResult(Result):
    """The error against length, for each encoding."""

    rows: tuple[ErrorRow, ...]
    slopes: Mapping[str, float | None]  # of log RMSE against log length
    slopes_interval: Mapping[str, Interval | None]
    repeats: int
    bipolar: bool
    confidence: float
    seed: int
    stream_version: int
    backend: str
    interrupted: bool | None = optional()
    _name: str = hidden("")

    _rows_key = "rows"

    def _tables(self) -> list[Table]:
        rows = [
            (
                row.encoding,
                f"{row.length:,}",
                sampled(row.bias, row.bias_interval),
                with_span(row.rmse, row.rmse_interval) + (" ?" if row.doubtful else ""),
                sampled(row.mae, row.mae_interval),
            )
            for row in self.rows
        ]
        doubts = [DOUBTFUL] if any(row.doubtful for row in self.rows) else []
        fits = [
            (name, with_span(slope, ends) if slope is not None and (ends := self.slopes_interval[name]) else "none")
            for name, slope in self.slopes.items()
        ]
        notes = [f"Intervals are {self.confidence * 100:g}%. Seed {self.seed}, back end {self.backend}."]
        title = f"{self._name}: errors of {self.repeats:,} repeats"
        errors = Table(title, rows, ("encoding", "length", "bias", "RMSE", "MAE"), doubts)
        return [errors, Table("", fits, ("encoding", "slope"), notes)]
