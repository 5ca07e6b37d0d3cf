"""The result of `uncertainty`."""

from collections.abc import Mapping
from dataclasses import dataclass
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

_BINS = 40
_LOG_RATIO = 20  # between the largest and the least value, from which the bins are logarithmic
_QUANTILE_NAMES = {"0.05": "5% quantile", "0.5": "median", "0.95": "95% quantile"}
SHARES = tuple(_QUANTILE_NAMES)


@dataclass(frozen=True, kw_only=True)
class Histogram(Entry):
    """`counts[i]` trials fell between `edges[i]` and `edges[i + 1]`. The first bin also holds any that are lower."""

    edges: tuple[float, ...]
    counts: tuple[int, ...]
    logarithmic: bool

    @classmethod
    def of(cls, ordered: np.ndarray) -> "Histogram":
        high = ordered[-1]
        low = ordered[len(ordered) // 1000]  # a few stray values must not stretch a logarithmic axis
        logarithmic = bool(0 < _LOG_RATIO * low < high)
        edges = np.geomspace(low, high, _BINS + 1) if logarithmic else np.linspace(ordered[0], high, _BINS + 1)
        edges = np.unique(edges) if ordered[0] < high else edges[:2]
        counts = np.diff([0, *np.searchsorted(ordered, edges[1:-1]), len(ordered)])
        return cls(edges=tuple(edges.tolist()), counts=tuple(counts.tolist()), logarithmic=logarithmic)


@dataclass(frozen=True, kw_only=True)
class UncertaintyResult(ModelResult):
    """The spread of the unreliability. An `_interval` says how well the trials have pinned a figure down.

    Attributes:
        mean: The mean of the unreliability over the uncertain parameters.
        sd: Its standard deviation.
        quantiles: Its quantiles, under the keys "0.05", "0.5" and "0.95".
        at_means: The unreliability with every parameter at its mean, which is what `exact` gives.
        histogram: The `edges` of the bins, and the `counts` of trials in them.
        trials: How many sets of values were drawn.
        uncertain_parameters: How many values each trial draws.
        clipped_trials: In how many a value was moved into its range, such as a probability above 1.
        seed: Repeats the run.
        confidence: That of the intervals.
        figure: "instant", "mean" or "steady", if one was asked for. It then stands for the unreliability throughout.
        time: The mission time, if there is one.
        level: The lowest system state that counts as working.
        notes: What weakens the result, and what to do about it.
    """

    mean: float
    mean_interval: Interval
    sd: float
    sd_interval: Interval
    quantiles: Mapping[str, float]
    quantiles_interval: Mapping[str, Interval]
    at_means: float
    histogram: Histogram
    trials: int
    uncertain_parameters: int
    clipped_trials: int
    seed: int
    confidence: float
    figure: str | None = optional()
    time: float | None = optional()
    level: int
    notes: tuple[str, ...] = ()
    _values: np.ndarray = hidden()

    @property
    def values(self) -> np.ndarray:
        """The unreliability in each trial, in the order in which they were drawn."""
        return self._values

    def _csv_rows(self) -> list[dict[str, Any]]:
        row = self.to_dict()
        del row["histogram"]
        row["quantiles"] |= {f"{share}_interval": ends for share, ends in row.pop("quantiles_interval").items()}
        return [row]

    def _tables(self) -> list[Table]:
        figures = [("mean", self.mean, self.mean_interval), ("standard deviation", self.sd, self.sd_interval)]
        figures += [(name, self.quantiles[key], self.quantiles_interval[key]) for key, name in _QUANTILE_NAMES.items()]
        rows = [(name, sampled(value, ends), sampled_span(value, ends)) for name, value, ends in figures]
        facts = [
            ("at the parameters' means", number(self.at_means)),
            ("uncertain parameters", f"{self.uncertain_parameters:,}"),
            ("trials", f"{self.trials:,}, seed {self.seed}"),
        ]
        header = (f"un{self._quantity}", "estimate", interval_heading(self.confidence))
        return [Table(self._title(), rows, header), Table("", facts, notes=self.notes)]
