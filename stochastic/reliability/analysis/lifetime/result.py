"""The result of `lifetime`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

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
from stochastic.reliability.analysis.lifetime.curves import Curves

_MOST_ROWS = 40  # of fatal states, in the table for people


@dataclass(frozen=True)
class LevelMean(Entry):
    """The mean time for which the system stays at a level or above."""

    level: int
    mttf: float
    mttf_interval: Interval | None = optional()


@dataclass(frozen=True)
class ResidualLife(Entry):
    """The mean life that is left at an age, given that the system works then."""

    at: float
    mrl: float
    mrl_interval: Interval | None = optional()


@dataclass(frozen=True)
class Percentile(Entry):
    """The time by which so many percent of the systems have failed. It is infinite if fewer ever do."""

    percent: float
    time: float
    time_interval: Interval | None = optional()


@dataclass(frozen=True)
class FatalState(Entry):
    """The states of the components just after the system fails, and the probability of failing so."""

    state: tuple[int, ...]
    probability: float
    probability_interval: Interval | None = optional()


@dataclass(frozen=True, kw_only=True)
class LifetimeResult(ModelResult):
    """The time until a system first falls below its working level. Times are in the model's unit.

    A sampled figure `x` has its confidence interval in `x_interval`. What wasn't asked for is None.

    Attributes:
        method: "exact" or "sample".
        level: The lowest system state that counts as working.
        mttf: The mean time to failure. It is infinite if the system may never fail.
        variance: That of the time to failure.
        never_fails: The probability that the system works for ever, where it can.
        levels: The mean time at or above each level.
        percentiles: The times by which the given percentages have failed.
        at: The age of `mrl`; the last one, if there are several.
        max_lost: The condition on `mrl`: no entry has lost more copies than this.
        mrl: The mean residual life.
        curve: With several ages, the residual life at each.
        components: The names of the places in a fatal state.
        fatal_states: The distribution of the state at failure.
        length: How many lives were sampled.
        seed: Repeats the sample.
        confidence: That of the intervals.
        backend: Where the sample was drawn. It changes no figure.
        notes: What to know in reading the result, if anything.
        interrupted: True if Ctrl-C ended the sample early.
        settings: In a sweep, the values of this point.
    """

    method: str
    level: int
    mttf: float
    mttf_interval: Interval | None = optional()
    variance: float
    variance_interval: Interval | None = optional()
    never_fails: float | None = optional()
    never_fails_interval: Interval | None = optional()
    levels: tuple[LevelMean, ...]
    percentiles: tuple[Percentile, ...] | None = optional()
    at: float | None = optional()
    max_lost: int | None = optional()
    mrl: float | None = optional()
    mrl_interval: Interval | None = optional()
    curve: tuple[ResidualLife, ...] | None = optional()
    components: tuple[str, ...] | None = optional()
    fatal_states: tuple[FatalState, ...] | None = optional()
    length: int | None = optional()
    seed: int | None = optional()
    confidence: float | None = optional()
    backend: str | None = field(default=None, compare=False, metadata={"optional": True})
    notes: tuple[str, ...] | None = optional()
    interrupted: bool | None = optional()
    settings: Mapping[str, Any] | None = optional()
    _has_repair: bool = hidden(False)
    _labels: tuple[tuple[str, str], ...] = hidden(())  # of the components in the fatal states
    _curves: Callable[[], Curves] = hidden()

    def curves(self) -> Curves:
        """Survival, hazard and mean residual life against time. Each call computes them.

        Returns:
            The arrays `time`, `survival`, `hazard` and `mrl`, at times that cover the system's failures.

        Examples:
            >>> import stochastic as sc
            >>> pump = {"components": {"pump": {"life": {"dist": "exponential", "rate": 0.5}}}}
            >>> round(float(sc.lifetime(pump).curves().hazard[10]), 6)
            0.5
        """
        return self._curves()

    @property
    def _residuals(self) -> tuple[ResidualLife, ...]:
        if self.at is None or self.mrl is None:
            return ()
        return self.curve or (ResidualLife(self.at, self.mrl, self.mrl_interval),)

    def _likeliest_states(self, count: int) -> list[FatalState]:
        """States whose probabilities differ only by rounding stay in their own order."""
        return sorted(self.fatal_states or (), key=lambda row: -float(f"{row.probability:.9g}"))[:count]

    def _figure(self, value: float, interval: Interval | None) -> list[str]:
        if self.confidence is None:
            return [number(value, 7)]
        if interval is None or math.isinf(interval[0]):
            return [number(value), ""]
        return [sampled(value, interval), sampled_span(value, interval)]

    def _tables(self) -> list[Table]:
        interval = [] if self.confidence is None else [interval_heading(self.confidence)]
        title = f"{self._name}, level {self.level}" if len(self.levels) > 1 or self.level > 1 else self._name
        tables = [Table(title, self._rows(), ["", "estimate", *interval] if interval else (), self._notes())]
        if len(self.levels) > 1:
            rows = [[str(row.level), *self._figure(row.mttf, row.mttf_interval)] for row in self.levels]
            tables.append(Table("Mean time at or above each level", rows, ["level", "mean", *interval]))
        if self.fatal_states is not None:
            tables.append(self._fatal_table(len(self.fatal_states), interval))
        return tables

    def _rows(self) -> list[list[str]]:
        named = self._in_time_unit
        root = (self.variance_interval[0] ** 0.5, self.variance_interval[1] ** 0.5) if self.variance_interval else None
        failure = "first failure" if self._has_repair else "failure"
        rows = [
            [named(f"mean time to {failure}"), *self._figure(self.mttf, self.mttf_interval)],
            [named("variance", "{}^2"), *self._figure(self.variance, self.variance_interval)],
            [named("standard deviation"), *self._figure(self.variance**0.5, root)],
        ]
        if self.never_fails is not None:
            rows.append(["probability of never failing", *self._figure(self.never_fails, self.never_fails_interval)])
        for row in self.percentiles or ():
            rows.append([named(f"{row.percent:.10g}% have failed by"), *self._figure(row.time, row.time_interval)])
        lost = "" if self.max_lost is None else f", at most {self.max_lost} lost"
        for x in self._residuals:
            rows.append([named(f"mean residual life at {x.at:g}{lost}"), *self._figure(x.mrl, x.mrl_interval)])
        return rows

    def _sweep_rows(self) -> list[dict[str, str]]:
        """A row for each age, or one."""

        def cells(name: str, value: float, interval: Interval | None) -> dict[str, str]:
            estimate, *span = self._figure(value, interval)
            return {self._in_time_unit(name): f"{estimate} ({span[0]})" if any(span) else estimate}

        row = cells(f"mean time to {'first ' * self._has_repair}failure", self.mttf, self.mttf_interval)
        for each in self.percentiles or ():
            row |= cells(f"B{each.percent:.10g} life", each.time, each.time_interval)
        ages = [{"at": f"{x.at:g}"} | cells("mean residual life", x.mrl, x.mrl_interval) for x in self._residuals]
        return [row | age for age in ages] or [row]

    def _facts(self) -> list[Table]:
        notes = [self._notes()[0]] + ["--json and --csv have the fatal states."] * bool(self.fatal_states)
        brackets = [f"In brackets: the {interval_heading(self.confidence)}."] if self.confidence else []
        return [Table("", [], notes=notes + brackets)]

    def _notes(self) -> list[str]:
        notes = ["Exact." if self.length is None else f"Sampled: {self.length:,} lives, seed {self.seed}."]
        if self._has_repair:
            notes.append("Every figure is of the first failure of the system, while its parts are being repaired.")
        if self.never_fails is not None and not self.percentiles:
            notes.append("The system may never fail, so its mean life is infinite; --percentiles gives finite times.")
        return [*notes, *(self.notes or ())]

    def _fatal_table(self, count: int, interval: list[str]) -> Table:
        likeliest = self._likeliest_states(_MOST_ROWS)
        rows = [[*map(str, row.state), *self._figure(row.probability, row.probability_interval)] for row in likeliest]
        notes = [f"{name}: {label}" for name, label in self._labels]
        if count > len(rows):
            notes.append(f"The likeliest of {count:,}; --json and --csv give all.")
        return Table("State at failure", rows, [*(self.components or ()), "probability", *interval], notes)

    def _csv_rows(self) -> list[dict[str, Any]]:
        data = self.to_dict()
        if self.fatal_states:
            names = [f"state of {name}" if name.startswith("probability") else name for name in data["components"]]
            return [dict(zip(names, row.pop("state"), strict=True)) | row for row in data["fatal_states"]]
        if self.curve is not None:
            return data["curve"]
        levels = data.pop("levels")
        for row in data.pop("percentiles", ()):
            data |= {key.replace("time", f"b{row['percent']:g}"): row[key] for key in row if key != "percent"}
        return [data if row["level"] == self.level else row for row in levels]
