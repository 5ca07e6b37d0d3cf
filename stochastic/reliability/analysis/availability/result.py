"""The result of `availability`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochastic.core.results.result import ModelResult, Table, hidden, near_one, number, optional


@dataclass(frozen=True, kw_only=True)
class AvailabilityResult(ModelResult):
    """What `availability` found. A figure that has no value is None, and `notes` says why.

    Attributes:
        unavailability: The probability that the system is down at the time.
        availability: That it is up.
        mean_unavailability: The mean from 0 to the time, which for a safety function is its PFDavg.
        mean_availability: The share of that time for which it is expected to be up.
        steady_unavailability: The limit in the long run, or None where tests keep it going up and down.
        steady_availability: The limit of the availability.
        failure_frequency: How often the system goes down in the long run, per unit of time.
        mean_down_time: How long it then stays down, on average.
        time: The mission time, if there is one.
        level: The lowest system state that counts as up.
        notes: Why a figure is missing.
        curve: With several times, a result for each. The figures above are the last one's.
        settings: In a sweep, the values of this point.
    """

    unavailability: float | None = None
    availability: float | None = None
    mean_unavailability: float | None = None
    mean_availability: float | None = None
    steady_unavailability: float | None = None
    steady_availability: float | None = None
    failure_frequency: float | None = None
    mean_down_time: float | None = None
    time: float | None = optional()
    level: int
    notes: tuple[str, ...] = ()
    curve: tuple["AvailabilityResult", ...] | None = optional()
    settings: Mapping[str, Any] | None = optional()
    _picture: tuple[np.ndarray, np.ndarray] | None = hidden()

    def _figures(self) -> dict[str, str]:
        return {
            "unavailability": _cells(self.unavailability, self.availability)[0],
            "mean from 0": _cells(self.mean_unavailability, self.mean_availability)[0],
        }

    def _outages(self) -> dict[str, str]:
        figures = {
            self._in_time_unit("failure frequency", "1/{}"): self.failure_frequency,
            self._in_time_unit("mean down time"): self.mean_down_time,
        }
        return {name: number(value, 7) for name, value in figures.items() if value is not None}

    def _sweep_rows(self) -> list[dict[str, str]]:
        limit = {"in the long run": _cells(self.steady_unavailability, self.steady_availability)[0]} | self._outages()
        return [{name: cell for name, cell in (row | limit).items() if cell} for row in super()._sweep_rows()]

    def _tables(self) -> list[Table]:
        rows = [("in the long run", *_cells(self.steady_unavailability, self.steady_availability, "no limit"))]
        curve = [self._curve_table()] if self.curve and self.unavailability is not None else []
        if self.unavailability is not None and not curve:
            time = "any time" if self.time is None else self._time_text()
            rows[:0] = [
                (f"at {time}", *_cells(self.unavailability, self.availability)),
                (f"mean from 0 to {time}", *_cells(self.mean_unavailability, self.mean_availability)),
            ]
        tables = [*curve, Table("" if curve else self._name, rows, ("", "unavailability", "availability"))]
        if outages := self._outages():
            tables.append(Table("In the long run", list(outages.items())))
        return [*tables[:-1], replace(tables[-1], notes=self.notes)]


def _cells(down: float | None, up: float | None, missing: str = "") -> tuple[str, str]:
    if down is None or up is None:
        return missing, missing
    return near_one(down, up, 7), near_one(up, down, 7)
