"""The result of `availability`."""

from dataclasses import dataclass

import numpy as np

from stochastic.analysis.result import (
    ModelResult,
    Table,
    hidden,
    near_one,
    number,
    optional,
)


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
        time: The mission time, if there is one.
        level: The lowest system state that counts as up.
        notes: Why a figure is missing.
        curve: With several times, a result for each. The figures above are the last one's.
    """

    unavailability: float | None
    availability: float | None
    mean_unavailability: float | None
    mean_availability: float | None
    steady_unavailability: float | None
    steady_availability: float | None
    time: float | None = optional()
    level: int
    notes: tuple[str, ...] = ()
    curve: tuple["AvailabilityResult", ...] | None = optional()
    _picture: tuple[np.ndarray, np.ndarray] | None = hidden()

    def _tables(self) -> list[Table]:
        header = ("", "unavailability", "availability")
        steady = ("in the long run", *_cells(self.steady_unavailability, self.steady_availability, "no limit"))
        if self.unavailability is None:
            return [Table(self._name, [steady], header, self.notes)]
        if self.curve:
            rows = [
                (
                    number(point.time or 0, 10),
                    _cells(point.unavailability, point.availability)[0],
                    _cells(point.mean_unavailability, point.mean_availability)[0],
                )
                for point in self.curve
            ]
            curve = Table(self._name, rows, (self._time_heading(), "unavailability", "mean from 0"))
            return [curve, Table("", [steady], header, self.notes)]
        time = "any time" if self.time is None else self._time_text()
        rows = [
            (f"at {time}", *_cells(self.unavailability, self.availability)),
            (f"mean from 0 to {time}", *_cells(self.mean_unavailability, self.mean_availability)),
            steady,
        ]
        return [Table(self._name, rows, header, self.notes)]


def _cells(down: float | None, up: float | None, missing: str = "") -> tuple[str, str]:
    if down is None or up is None:
        return missing, missing
    return near_one(down, up, 7), near_one(up, down, 7)
