"""The result of `performance`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochastic.core.results.digits import sampling_facts, with_span
from stochastic.core.results.result import (
    Entry,
    Interval,
    ModelResult,
    Table,
    hidden,
    interval_heading,
    number,
    optional,
)
from stochastic.reliability.formats.demands import Demands

_MOST_ROWS = 40  # of the distribution, in a table for people
_FIGURES = {
    "mean": "mean",
    "sd": "standard deviation",
    "loss_probability": "probability of loss",
    "mean_shortfall": "mean shortfall",
    "loss_periods": "periods of loss (LOLE)",
    "total_shortfall": "total shortfall (EENS)",
}


@dataclass  # not frozen, which would triple the time to list thousands of them
class PerformanceShare(Entry):
    performance: float
    probability: float
    probability_interval: Interval | None = optional()


class ExactShares(Sequence[PerformanceShare]):
    """Reads as a tuple of shares. It keeps arrays, since making the entries takes longer than solving for them."""

    def __init__(self, amounts: np.ndarray, masses: np.ndarray) -> None:
        self._amounts, self._masses = amounts, masses

    def __len__(self) -> int:
        return len(self._amounts)

    def __getitem__(self, place: Any) -> Any:
        amount, mass = self._amounts[place], self._masses[place]
        return tuple(ExactShares(amount, mass)) if amount.ndim else PerformanceShare(float(amount), float(mass))

    def __iter__(self) -> Iterator[PerformanceShare]:
        return map(PerformanceShare, self._amounts.tolist(), self._masses.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __repr__(self) -> str:
        return repr(tuple(self))


@dataclass(frozen=True, kw_only=True)
class PerformanceResult(ModelResult):
    """How much a system delivers. A sample has an `_interval` beside each figure, and says how it was made.

    Attributes:
        distribution: Each `performance` that can occur, or that was seen, with its `probability`, in rising order.
        mean: The mean performance.
        sd: Its standard deviation.
        loss_probability: With a demand, the probability of delivering less, averaged over the periods.
        mean_shortfall: The mean of what is then missing, counting 0 where the demand is met, averaged likewise.
        loss_periods: The first summed over the periods, each times its weight: LOLE.
        total_shortfall: The second summed likewise: EENS.
        time: The mission time. None in the long run, or where nothing ages.
        method: "exact" or "sample".
        curve: With several times, a result for each; the other fields are the last one's.
        notes: What weakens the result, and what to do about it.
        settings: In a sweep, the values of this point.
    """

    distribution: Sequence[PerformanceShare]
    mean: float
    mean_interval: Interval | None = optional()
    sd: float
    sd_interval: Interval | None = optional()
    loss_probability: float | None = optional()
    loss_probability_interval: Interval | None = optional()
    mean_shortfall: float | None = optional()
    mean_shortfall_interval: Interval | None = optional()
    loss_periods: float | None = optional()
    loss_periods_interval: Interval | None = optional()
    total_shortfall: float | None = optional()
    total_shortfall_interval: Interval | None = optional()
    time: float | None = optional()
    method: str
    curve: tuple["PerformanceResult", ...] | None = optional()
    interval_method: str | None = optional()
    confidence: float | None = optional()
    length: int | None = optional()
    seed: int | None = optional()
    stream_version: int | None = optional()
    encoding: str | None = optional()
    replicates: int | None = optional()
    backend: str | None = optional()
    seconds: float | None = optional()
    compile_seconds: float | None = optional()
    interrupted: bool | None = optional()
    notes: tuple[str, ...] = ()
    settings: Mapping[str, Any] | None = optional()
    _demands: Demands | None = hidden()

    def _csv_rows(self) -> list[dict[str, Any]]:
        if self.settings:  # a sweep compares figures
            rows = [replace(point, distribution=(), curve=None).to_dict() for point in self.curve or (self,)]
            return [{key: value for key, value in row.items() if key != "distribution"} for row in rows]
        if not self.curve:
            return self.to_dict()["distribution"]
        return [{"time": point.time} | row for point in self.curve for row in point._csv_rows()]

    def _tables(self) -> list[Table]:
        notes = ([_demand_text(self._demands)] if self._demands else []) + self._brackets()
        if self.curve:
            tables = [replace(self._curve_table(), notes=notes)]
        else:
            tables = [Table(self._title(), list(self._figures().items()), notes=notes), self._distribution_table()]
        facts = sampling_facts(self, None) if self.confidence else []
        return [*tables, Table("", facts, notes=self.notes)] if facts or self.notes else tables

    def _figures(self) -> dict[str, str]:
        has_periods = self._demands is not None and self._demands.weights.tolist() != [1]
        keys = [key for key in list(_FIGURES)[: None if has_periods else -2] if self[key] is not None]
        return {_FIGURES[key]: _text(self[key], self[f"{key}_interval"]) for key in keys}

    def _brackets(self) -> list[str]:
        return [f"In brackets: the {interval_heading(self.confidence)}."] if self.confidence else []

    def _facts(self) -> list[Table]:
        return [Table("", sampling_facts(self, None), notes=self._brackets())] if self.confidence else []

    def _distribution_table(self) -> Table:
        """A long one is shown at evenly spaced places, where only the sums mean much."""
        shares, count = self.distribution, len(self.distribution)
        below = np.append(0, np.cumsum([share.probability for share in shares]))
        if count <= _MOST_ROWS:
            rows = [(f"{x.performance:.15g}", _text(x.probability, x.probability_interval)) for x in shares]
            return Table("Distribution", rows, ("performance", "probability"))
        places = np.linspace(0, count - 1, 11).round().astype(int)[1:]
        rows = [(f"{shares[i].performance:.15g}", number(below[i], 3 if self.confidence else 6)) for i in places]
        note = f"--csv and --json list all {count:,} performances."
        return Table("Distribution", rows, ("performance", "probability of less"), [note])


def _text(value: float, interval: Interval | None) -> str:
    return number(value, 10) if interval is None else with_span(value, interval)


def _demand_text(demands: Demands) -> str:
    amounts, weights = demands.amounts, demands.weights
    if weights.tolist() == [1]:
        return f"The demand is {amounts[0]:.15g}."
    lengths = "equally long" if (weights == 1).all() else f"whose weights add up to {weights.sum():.10g}"
    return f"The demand runs from {amounts.min():.10g} to {amounts.max():.10g} in {len(amounts):,} periods, {lengths}."
