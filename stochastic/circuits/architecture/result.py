"""The results of an architecture's `run` and `study`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from stochastic.core.results.digits import sampled, sampled_span, with_span
from stochastic.core.results.result import Entry, Interval, Result, Table, hidden, interval_heading, number, optional
from stochastic.core.results.study import DOUBTFUL, MetricPoint

_SHOWN_ROWS = 40
_SHOWN_COLUMNS = 4  # The table of a curve has a column for each of so many elements.
_OPTIONAL = optional().metadata
_FOR_EACH_ELEMENT = ("bias_each", "rmse_each", "bias_each_interval", "rmse_each_interval")


@dataclass(frozen=True, kw_only=True, eq=False)
class ArchitectureResult(Result):
    """The means of an architecture's outputs. The first four attributes have the form of those outputs.

    Attributes:
        mean: Each element's mean over the positions and the repeats.
        mean_interval: Its interval, along a further last axis. It is None where one repeat can't show its error.
        means: With `keep_repeats`, each repeat's own means, along a further first axis.
        interval_method: How each output's interval was found.
        length: The positions of each repeat, as far as it was run.
        curve: With `read_at`, a result for each of its lengths that the run reached.
        notes: What there is to know about these figures, as sentences.
    """

    mean: Any
    mean_interval: Any
    means: Any = optional()
    interval_method: Any
    length: int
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
    curve: tuple["ArchitectureResult", ...] | None = optional()
    interrupted: bool | None = optional()
    _name: str = hidden("")
    _outputs: tuple[tuple[str, Any, np.ndarray | None], ...] = hidden(())  # Each has a name, a mean and an interval.

    def _elements(self) -> Iterator[tuple[str, str, float, Interval | None]]:
        """Yields for each element its output's name, its index as text, its mean and its interval."""
        for name, means, intervals in self._outputs:
            for index, mean in np.ndenumerate(means):
                interval = None if intervals is None else tuple(intervals[index].tolist())
                yield name, ", ".join(map(str, index)), float(mean), interval

    def _named_elements(self, count: int) -> list[tuple[str, float, Interval | None]]:
        """Lists the first few elements, each with a name such as `y[2, 0]`, its mean and its interval."""
        first = islice(self._elements(), count)
        return [(f"{name}[{index}]" if index else name, mean, interval) for name, index, mean, interval in first]

    @property
    def _size(self) -> int:
        return sum(np.size(means) for _, means, _ in self._outputs)

    def _csv_rows(self) -> list[dict[str, Any]]:
        if self.curve:
            return [{"length": point.length} | row for point in self.curve for row in point._csv_rows()]
        return [
            {"output": name, "index": index, "mean": mean, "mean_interval": list(interval or (None, None))}
            for name, index, mean, interval in self._elements()
        ]

    def _tables(self) -> list[Table]:
        rows = []
        for name, mean, ends in self._named_elements(_SHOWN_ROWS):
            rows.append((name, sampled(mean, ends), sampled_span(mean, ends)) if ends else (name, number(mean), ""))
        notes = [*self.notes, f"Seed {self.seed}, back end {self.backend}."]
        if self._size > len(rows):
            notes.insert(0, f"{self._size - len(rows):,} more elements are in `mean` and `to_frame()`.")
        title = f"{self._name}: {self.repeats:,} x {self.length:,} positions, {self.encoding}"
        header = ("output", "bipolar mean" if self.bipolar else "mean", interval_heading(self.confidence))
        return [Table(title, rows, header, notes), *self._curve_tables()]

    def _curve_tables(self) -> list[Table]:
        if not self.curve:
            return []
        names = [name for name, _, _ in self._named_elements(_SHOWN_COLUMNS)]
        rows = []
        for point in self.curve:
            elements = point._named_elements(_SHOWN_COLUMNS)
            cells = [with_span(mean, ends) if ends else number(mean) for _, mean, ends in elements]
            rows.append((f"{point.length:,}", *cells))
        notes = [f"{self._size - len(names):,} more elements are in `curve`."] if self._size > len(names) else []
        return [Table("the means over the first positions", rows, ("length", *names), notes)]


@dataclass(frozen=True)
class ErrorRow(Entry):
    """The figures at one encoding and length. In a study with a metric and no truth, every error is None.

    Attributes:
        bias: The mean error over all elements and repeats.
        rmse: The root of the mean squared error over all elements and repeats.
        mae: The mean absolute error over all elements and repeats.
        seconds: The time for one repeat.
        doubtful: Too few repeats show the error for the row's intervals to be trusted.
        bias_each: Each element's own bias, in the outputs' form.
        rmse_each: Each element's own RMSE, in the outputs' form.
        max_rmse: The largest of `rmse_each`.
        metric: The mean over the repeats of what the metric returned: a number, or a dict of them.
    """

    encoding: str
    length: int
    bias: float | None = None
    rmse: float | None = None
    mae: float | None = None
    seconds: float = 0.0
    bias_interval: Interval | None = None
    rmse_interval: Interval | None = None
    mae_interval: Interval | None = None
    doubtful: bool = False
    max_rmse: float | None = optional()
    max_rmse_interval: Interval | None = optional()
    metric: Any = optional()
    metric_interval: Any = optional()
    # Arrays are too long to print, and `==` can't compare them.
    bias_each: Any = field(default=None, repr=False, compare=False, metadata=_OPTIONAL)
    rmse_each: Any = field(default=None, repr=False, compare=False, metadata=_OPTIONAL)
    bias_each_interval: Any = field(default=None, repr=False, compare=False, metadata=_OPTIONAL)
    rmse_each_interval: Any = field(default=None, repr=False, compare=False, metadata=_OPTIONAL)
    _is_random: bool = hidden(True)

    @property
    def shows_error(self) -> bool:
        return bool(self.rmse)

    def _scores(self) -> list[tuple[str, float, Interval]]:
        """Lists each number of the metric, with its name and its interval."""
        if isinstance(self.metric, dict):
            return [(str(key), score, self.metric_interval[key]) for key, score in self.metric.items()]
        return [] if self.metric is None else [("metric", self.metric, self.metric_interval)]

    def _cells(self) -> list[tuple[str, str]]:
        """Lists the row's cells in a table, each after its heading."""
        doubt = " ?" if self.doubtful else ""
        cells = [("encoding", self.encoding if self._is_random else "not random"), ("length", f"{self.length:,}")]
        cells += [(name, with_span(score, interval) + doubt) for name, score, interval in self._scores()]
        for heading, key in (("bias", "bias"), ("RMSE", "rmse"), ("MAE", "mae"), ("max RMSE", "max_rmse")):
            error, interval = getattr(self, key), getattr(self, f"{key}_interval")
            if error is not None:
                text = with_span(error, interval) + doubt if key == "rmse" else sampled(error, interval)
                cells.append((heading, text))
        return cells


@dataclass(frozen=True, kw_only=True)
class ArchitectureStudyResult(Result):
    """The error, or a user's metric, against the length for each encoding.

    Attributes:
        rows: The figures at each encoding and length.
        slopes: For each encoding, the slope of log RMSE against log length. It is None where there is no line to fit.
        notes: What there is to know about these figures, if anything.
    """

    rows: tuple[ErrorRow, ...]
    slopes: Mapping[str, float | None]
    slopes_interval: Mapping[str, Interval | None]
    repeats: int
    bipolar: bool
    confidence: float
    seed: int
    stream_version: int
    backend: str
    notes: tuple[str, ...] | None = optional()
    interrupted: bool | None = optional()
    _name: str = hidden("")

    def _metric_points(self) -> list[MetricPoint]:
        return [MetricPoint(row.encoding, row.length, *score) for row in self.rows for score in row._scores()]

    def _csv_rows(self) -> list[dict[str, Any]]:
        """A row has no column for single elements, which may be millions, or for a figure that is None."""
        left_out: dict[str, Any] = dict.fromkeys(_FOR_EACH_ELEMENT)
        rows = tuple(replace(row, **left_out) for row in self.rows)
        plain_rows = replace(self, rows=rows).to_dict()["rows"]
        for row in plain_rows:
            if isinstance(row.get("metric"), dict):
                row |= {f"metric.{key}_interval": ends for key, ends in row.pop("metric_interval").items()}
        return [{key: value for key, value in row.items() if value is not None} for row in plain_rows]

    def _tables(self) -> list[Table]:
        header = [heading for heading, _ in self.rows[0]._cells()]
        rows = [[text for _, text in row._cells()] for row in self.rows]
        doubts = [DOUBTFUL] if any(row.doubtful for row in self.rows) else []
        facts = f"Intervals are {self.confidence * 100:g}%. Seed {self.seed}, back end {self.backend}."
        notes = [*(self.notes or ()), facts]
        if self.rows[0].rmse is None:
            return [Table(f"{self._name}: the metric over {self.repeats:,} repeats", rows, header, doubts + notes)]
        errors = Table(f"{self._name}: errors of {self.repeats:,} repeats", rows, header, doubts)
        return [errors, Table("", list(map(self._slope_cells, self.slopes)), ("encoding", "slope"), notes)]

    def _slope_cells(self, encoding: str) -> tuple[str, str]:
        slope, interval = self.slopes[encoding], self.slopes_interval[encoding]
        name = encoding if any(row._is_random for row in self.rows) else "not random"
        return name, "none" if slope is None or interval is None else with_span(slope, interval)
