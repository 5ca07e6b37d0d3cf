"""The result of `study`."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, linear_regression
from typing import Any, NamedTuple, Protocol

from stochastic.core.program.encodings import encoding_named
from stochastic.core.results.digits import complement_texts, sampled, with_span
from stochastic.core.results.result import Entry, Interval, ModelResult, Table, hidden, number, optional

DOUBTFUL = "? Too few repeats show this error, so its interval may not hold."


@dataclass(frozen=True)
class StudyRow(Entry):
    """The reliability's estimates at one encoding and length. `seconds` is for one repeat.

    A row is `doubtful` if too few repeats show its error for the intervals of `variance` and `rmse` to be trusted.
    """

    encoding: str
    length: int
    mean: float
    variance: float
    bias: float
    rmse: float
    coverage: float
    seconds: float
    mean_interval: Interval
    variance_interval: Interval
    bias_interval: Interval
    rmse_interval: Interval
    coverage_interval: Interval
    doubtful: bool

    @property
    def shows_error(self) -> bool:
        return self.variance > 0

    def _cells(self) -> tuple[str, ...]:
        failures_interval = (1 - self.mean_interval[1], 1 - self.mean_interval[0])
        return (
            self.encoding,
            f"{self.length:,}",
            complement_texts(1 - self.mean, failures_interval)[0],
            sampled(self.variance, self.variance_interval),
            sampled(self.bias, self.bias_interval),
            with_span(self.rmse, self.rmse_interval) + (" ?" if self.doubtful else ""),
            f"{self.coverage:.0%}",
            f"{self.seconds:.1e}",
        )


@dataclass(frozen=True, kw_only=True)
class StudyResult(ModelResult):
    """Errors are against `reference`: the exact reliability, or where `exact` is None a long run's."""

    exact: float | None
    reference: float
    reference_method: str
    reference_interval: Interval | None = optional()
    rows: tuple[StudyRow, ...]
    slopes: Mapping[str, float | None]  # of log RMSE against log length
    slopes_interval: Mapping[str, Interval | None]
    target_error: float | None = optional()
    lengths_needed: Mapping[str, int | None] | None = optional()
    repeats: int
    confidence: float
    seed: int
    stream_version: int
    backend: str
    notes: tuple[str, ...] | None = optional()
    interrupted: bool | None = optional()
    _spread: float = hidden(0.0)  # the standard deviation of one sample

    _rows_key = "rows"

    def _tables(self) -> list[Table]:
        header = ("encoding", "length", "mean", "variance", "bias", "RMSE", "coverage", "seconds")
        title = f"{self._name}: {self.repeats} repeats against {self._reference_text()} ({self.reference_method})"
        doubts = [DOUBTFUL] if any(row.doubtful for row in self.rows) else []
        fits = [[name, self._slope_text(name)] for name in self.slopes]
        fit_header = ["encoding", "slope"]
        notes = [f"Intervals are {self.confidence * 100:g}%. Seed {self.seed}, back end {self.backend}."]
        if self.lengths_needed:
            fit_header.append(f"length for an RMSE of {self.target_error:g}")
            for fit, (encoding, needed) in zip(fits, self.lengths_needed.items(), strict=True):
                if needed is None:
                    fit.append("unknown")
                else:
                    is_exact = encoding_named(encoding).is_independent and self.exact is not None
                    fit.append(f"{needed:,}" if is_exact else f"about {needed:.1e}")
            notes.insert(0, "The length for bernoulli is the binomial one; others are read off the fitted line.")
        rows = [row._cells() for row in self.rows]
        return [Table(title, rows, header, doubts), Table("", fits, fit_header, [*notes, *(self.notes or ())])]

    def _reference_text(self) -> str:
        if self.reference_interval is None:
            return number(self.reference, 10)
        return sampled(self.reference, self.reference_interval)

    def _slope_text(self, encoding: str) -> str:
        slope, interval = self.slopes[encoding], self.slopes_interval[encoding]
        return "none" if slope is None or interval is None else with_span(slope, interval)


class MetricPoint(NamedTuple):
    """One number of a user's metric, in one row of a study."""

    encoding: str
    length: int
    name: str
    mean: float
    interval: Interval


class StudyOfMeans(Protocol):
    """What `plot_study` needs of the study of an architecture."""

    @property
    def rows(self) -> Sequence[Any]: ...

    @property
    def slopes(self) -> Mapping[str, float | None]: ...

    @property
    def repeats(self) -> int: ...

    @property
    def _name(self) -> str: ...

    def _metric_points(self) -> list[MetricPoint]: ...


def fitted_line(rows: Sequence[Any]) -> tuple[float, float] | None:
    """Slope and intercept of ln RMSE on ln length. Rows whose repeats all agree show no error to fit."""
    points = [(math.log(row.length), math.log(row.rmse)) for row in rows if row.shows_error]
    if len(points) < 2:
        return None
    line = linear_regression([x for x, _ in points], [y for _, y in points])
    return line.slope, line.intercept


def slope_interval(rows: Sequence[Any]) -> Interval | None:
    """For the slope of `fitted_line`. The rows are independent, so their weighted errors add in squares."""
    line, fitted = fitted_line(rows), [row for row in rows if row.shows_error]
    if line is None:
        return None
    centre = fmean(math.log(row.length) for row in fitted)
    levers = [math.log(row.length) - centre for row in fitted]
    errors = [math.log(row.rmse_interval[1] / row.rmse) for row in fitted]  # the upper end is the farther one
    half_width = math.hypot(*map(operator.mul, levers, errors)) / math.hypot(*levers) ** 2
    return line[0] - half_width, line[0] + half_width
