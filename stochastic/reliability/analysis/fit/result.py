"""The result of `fit`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochastic.core.results.digits import sampled, sampled_span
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
from stochastic.reliability.field_data.failures import Failures

_MOST_ROWS = 40


@dataclass(frozen=True)
class StateCount(Entry):
    """How many systems failed in one state, and how many would with equal rates."""

    state: tuple[int, ...]
    observed: int
    expected: float


@dataclass(frozen=True, kw_only=True)
class FitResult(ModelResult):
    """What `fit` found. The test needs states and the rate needs times; what the data can't give is None.

    Attributes:
        chi2: Pearson's statistic for the states at failure, against equal transition rates.
        dof: Its degrees of freedom.
        p_value: Its p-value. A small one speaks against equal rates.
        rate: The common transition rate, per unit of the data's time.
        rate_interval: Its confidence interval.
        rate_method: "moments" for complete data, and else "maximum-likelihood".
        dist: The distribution that was fitted in place of a rate.
        parameters: Its parameters, by their names in a model file.
        parameters_interval: A confidence interval for each.
        log_likelihood: That of the fit. Of two distributions for the same data, the higher fits better.
        confidence: That of each interval on its own.
        failures: How many systems failed.
        censored: How many were still working.
        components: The names of the components, in the order of each state.
        counts: The `state`, `observed` and `expected` count of each fatal state.
        columns: The heading that was taken for the "time", the "status", the "count", the "entry", the "unit" and
            the "last_working".
        notes: How the columns were read, and anything else to know.
    """

    chi2: float | None = None
    dof: int | None = None
    p_value: float | None = None
    rate: float | None = None
    rate_interval: Interval | None = None
    rate_method: str | None = None
    dist: str | None = optional()
    parameters: Mapping[str, float] | None = optional()
    parameters_interval: Mapping[str, Interval] | None = optional()
    log_likelihood: float | None = optional()
    confidence: float
    failures: int
    censored: int = 0
    components: tuple[str, ...]
    counts: tuple[StateCount, ...] | None = optional()
    columns: Mapping[str, str] = field(compare=False)  # the same records give an equal result, however they are read
    notes: tuple[str, ...] = field(default=(), compare=False)
    _data: Failures | None = hidden()
    _fitted: Callable[[np.ndarray], np.ndarray] = hidden()  # the survival function of the fit

    def _tables(self) -> list[Table]:
        rows = [["failures", f"{self.failures:,}"], ["still working", f"{self.censored:,}"]]
        if self.chi2 is not None:
            rows += [["chi-square", number(self.chi2)], ["degrees of freedom", str(self.dof)]]
        if self.p_value is not None:
            rows.append(["p-value", number(self.p_value, 4)])
        if self.rate is not None and self.rate_interval is not None:
            unit = f" per {self._time_unit}" if self._time_unit else ""
            unit = f" per unit of '{self._data.unit}'" if self._data and self._data.unit else unit
            rows += [
                ["rate", sampled(self.rate, self.rate_interval) + unit],
                [interval_heading(self.confidence), sampled_span(self.rate, self.rate_interval)],
                ["method", str(self.rate_method)],
            ]
        tables = [Table(self._name, rows, notes=[*self._verdict(), *self.notes])]
        if self.parameters and self.parameters_interval:
            figures = [(name, value, self.parameters_interval[name]) for name, value in self.parameters.items()]
            rows = [[name, sampled(value, ends), sampled_span(value, ends)] for name, value, ends in figures]
            header = ("parameter", "estimate", interval_heading(self.confidence))
            tables.append(Table(f"A {self.dist} life, with log likelihood {self.log_likelihood:.6g}", rows, header))
        if self.counts is not None and len(self.counts) <= _MOST_ROWS:
            rows = [[*map(str, row.state), str(row.observed), f"{row.expected:.1f}"] for row in self.counts]
            tables.append(Table("State at failure", rows, [*self.components, "observed", "expected"]))
        return tables

    def _verdict(self) -> list[str]:
        if self.p_value is None:
            return []
        size = f"{(1 - self.confidence) * 100:.6g}%"
        if self.p_value >= 1 - self.confidence:
            return [f"Equal rates are not rejected at {size}."]
        consequence = ", so no one rate describes these data" if self.rate else ""
        return [f"Equal rates are rejected at {size}{consequence}."]

    def _csv_rows(self) -> list[dict[str, Any]]:
        data = self.to_dict()
        for name, ends in data.pop("parameters_interval", {}).items():
            data["parameters"][f"{name}_interval"] = ends
        counts = data.pop("counts", [{}])
        return [row | data for row in counts]
