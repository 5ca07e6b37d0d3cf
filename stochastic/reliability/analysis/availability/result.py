"""The result of `availability`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochastic.core.results.digits import estimate_texts, sampled, sampled_span, with_span
from stochastic.core.results.result import (
    Interval,
    ModelResult,
    Table,
    hidden,
    interval_heading,
    near_one,
    number,
    optional,
)

NO_LIMIT = (
    "There is no limit in the long run: a probability keeps changing, as it does between tests. "
    "The mean over a mission of many tests is the figure to use."
)
NO_MISSION = "There is no mission time; give --time for the other figures."


@dataclass(frozen=True, kw_only=True)
class AvailabilityResult(ModelResult):
    """What `availability` found. A figure that has no value is None, and `notes` says why.

    A sampled figure `x` has its confidence interval in `x_interval`.

    Attributes:
        method: "exact" or "sample".
        unavailability: The probability that the system is down at the time.
        availability: That it is up.
        mean_unavailability: The mean from 0 to the time, which for a safety function is its PFDavg.
        mean_availability: The share of that time for which it is expected to be up.
        steady_unavailability: The limit in the long run, or None where tests keep it going up and down.
        steady_availability: The limit of the availability.
        failure_frequency: How often the system goes down in the long run, per unit of time.
        mean_down_time: How long it then stays down, on average.
        expected_failures: The mean number of system failures up to the time. Only a sample gives it.
        time: The mission time, if there is one.
        level: The lowest system state that counts as up.
        length: How many histories were sampled: of the mission, or without one, of the long run.
        seed: Repeats the sample.
        confidence: That of the intervals.
        interrupted: True if Ctrl-C ended the sample early.
        notes: Why a figure is missing, or can't be trusted.
        curve: With several times, a result for each. The figures above are the last one's.
        settings: In a sweep, the values of this point.
    """

    method: str = "exact"
    unavailability: float | None = None
    unavailability_interval: Interval | None = optional()
    availability: float | None = None
    availability_interval: Interval | None = optional()
    mean_unavailability: float | None = None
    mean_unavailability_interval: Interval | None = optional()
    mean_availability: float | None = None
    mean_availability_interval: Interval | None = optional()
    steady_unavailability: float | None = None
    steady_unavailability_interval: Interval | None = optional()
    steady_availability: float | None = None
    steady_availability_interval: Interval | None = optional()
    failure_frequency: float | None = None
    failure_frequency_interval: Interval | None = optional()
    mean_down_time: float | None = None
    mean_down_time_interval: Interval | None = optional()
    expected_failures: float | None = None
    expected_failures_interval: Interval | None = optional()
    time: float | None = optional()
    level: int
    length: int | None = optional()
    seed: int | None = optional()
    confidence: float | None = optional()
    interrupted: bool | None = optional()
    notes: tuple[str, ...] = ()
    curve: tuple["AvailabilityResult", ...] | None = optional()
    settings: Mapping[str, Any] | None = optional()
    _picture: tuple[np.ndarray, np.ndarray] | None = hidden()

    def _cell(self, key: str) -> str:
        """One figure in a table of many results, with its interval if it has one. It is empty for a missing figure."""
        value, interval = getattr(self, key), getattr(self, f"{key}_interval")
        if value is None:
            return ""
        if interval:
            return with_span(value, interval)
        if key.endswith("unavailability"):
            return near_one(value, getattr(self, key.replace("unavailability", "availability")), 7)
        return number(value, 7)

    def _figures(self) -> dict[str, str]:
        cells = {"unavailability": self._cell("unavailability"), "mean from 0": self._cell("mean_unavailability")}
        return cells | ({} if self.expected_failures is None else {"failures": self._cell("expected_failures")})

    def _outages(self) -> dict[str, str]:
        """The keys of the long run's further figures, by their headings."""
        keys = {
            self._in_time_unit("failure frequency", "1/{}"): "failure_frequency",
            self._in_time_unit("mean down time"): "mean_down_time",
        }
        return {heading: key for heading, key in keys.items() if getattr(self, key) is not None}

    def _sweep_rows(self) -> list[dict[str, str]]:
        heading = "long-run unavailability" if self.unavailability is None else "in the long run"
        keys = {heading: "steady_unavailability"} | self._outages()
        limit = {heading: self._cell(key) for heading, key in keys.items()}
        return [{name: cell for name, cell in (row | limit).items() if cell} for row in super()._sweep_rows()]

    def _facts(self) -> list[Table]:
        if self.confidence is None:
            return []
        brackets = f"Figures with a {interval_heading(self.confidence)} in brackets are sampled, with seed {self.seed}."
        return [Table("", [], notes=[brackets])]

    def _tables(self) -> list[Table]:
        interval = () if self.confidence is None else (interval_heading(self.confidence),)
        kinds = {"in the long run": "steady_"}
        curve = [self._curve_table()] if self.curve and self.unavailability is not None else []
        if self.unavailability is not None and not curve:
            time = "any time" if self.time is None else self._time_text()
            kinds = {f"at {time}": "", f"mean from 0 to {time}": "mean_"} | kinds
        rows = [(name, *self._both_ways(kind)) for name, kind in kinds.items()]
        tables = [*curve, Table("" if curve else self._name, rows, ("", "unavailability", *interval, "availability"))]
        header = ("", "estimate", *interval) if interval else ()
        if self.expected_failures is not None and not curve:
            tables.append(Table("In the mission", [("system failures", *self._texts("expected_failures"))], header))
        if outages := [(heading, *self._texts(key)) for heading, key in self._outages().items()]:
            tables.append(Table("In the long run", outages, header))
        facts = [f"Sampled: {self.length:,} histories, seed {self.seed}."] if self.length else []
        return [*tables[:-1], replace(tables[-1], notes=[*facts, *self.notes])]

    def _texts(self, key: str) -> tuple[str, ...]:
        """A figure, and its interval if it has one."""
        value, interval = getattr(self, key), getattr(self, f"{key}_interval")
        return (sampled(value, interval), sampled_span(value, interval)) if interval else (number(value, 7),)

    def _both_ways(self, kind: str) -> tuple[str, ...]:
        """One kind of unavailability, its interval if the result is sampled, and the availability."""
        down, up = getattr(self, f"{kind}unavailability"), getattr(self, f"{kind}availability")
        if down is None:
            missing = "no limit" if NO_LIMIT in self.notes else "left out"
            return (missing, missing) if self.confidence is None else (missing, "", missing)
        if self.confidence is None:
            return near_one(down, up, 7), near_one(up, down, 7)
        down_interval, up_interval = (getattr(self, f"{kind}{x}_interval") for x in ("unavailability", "availability"))
        up_text, _, down_text, span = estimate_texts(up, up_interval, down, down_interval)
        return down_text, span, up_text
