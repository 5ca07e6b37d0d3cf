"""The result of `design`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stochastic.analysis.digits import complement_texts, sampled, sampled_span
from stochastic.analysis.result import (
    Entry,
    Interval,
    ModelResult,
    Result,
    Table,
    hidden,
    near_one,
    number,
    optional,
)
from stochastic.analysis.sweep import setting_text, settings_text

_MOST_ROWS, _MOST_LISTED = 60, 8
_FEASIBILITY = {True: "", False: "infeasible", None: "may be infeasible"}
_GOALS = {"cost": "lowest cost", "r-per-cost": "most reliability per cost", "reliability": "highest reliability"}


@dataclass(frozen=True, kw_only=True)
class Design(Result):
    """One choice of settings. It is `feasible` if it meets the least reliability and the budget.

    For a sampled design, `feasible` is None where its interval reaches both sides of a constraint.
    """

    settings: Mapping[str, Any]
    reliability: float
    unreliability: float
    cost: float
    r_per_cost: float
    component_cost: float
    feasible: bool | None
    reliability_interval: Interval | None = optional()
    unreliability_interval: Interval | None = optional()
    cost_interval: Interval | None = optional()
    r_per_cost_interval: Interval | None = optional()

    def _cells(self) -> dict[str, str]:
        if not (self.unreliability_interval and self.cost_interval and self.r_per_cost_interval):
            reliability = near_one(self.reliability, self.unreliability)
            return {"reliability": reliability, "cost": number(self.cost), "r per cost": number(self.r_per_cost)}
        reliability, interval = complement_texts(self.unreliability, self.unreliability_interval)
        cells = {"reliability": reliability if self.unreliability else "no failure seen", "interval": interval}
        return cells | {
            "cost": self._figure(self.cost, self.cost_interval),
            "r per cost": self._figure(self.r_per_cost, self.r_per_cost_interval),
        }

    def _figure(self, value: float, interval: Interval) -> str:
        """Without a failure there is no estimate, only the interval."""
        if number(interval[0]) == number(interval[1]):
            return number(value)
        return sampled(value, interval) if self.unreliability else sampled_span(value, interval)

    def _tables(self) -> list[Table]:
        return [Table(settings_text(self.settings), list(self._cells().items()))]


@dataclass(frozen=True)
class Skipped(Entry):
    """Settings under which a gate's inputs can't reach its k."""

    settings: Mapping[str, Any]
    reason: str


def _listed(designs: Sequence[Design | Skipped]) -> str:
    some = "; ".join(settings_text(design.settings) or "the only design" for design in designs[:_MOST_LISTED])
    return some if len(designs) <= _MOST_LISTED else f"{some} and {len(designs) - _MOST_LISTED:,} more"


@dataclass(frozen=True, kw_only=True)
class Scenario(Entry):
    """The search under one choice of the `for_each` settings.

    `best` is None if no design is feasible, or if the choice is `open` and the sample holds no evidence for any.
    """

    settings: Mapping[str, Any]
    designs: tuple[Design, ...]
    best: Design | None
    tied: tuple[Design, ...] | None = optional()  # the others that may be as good as the best
    open: bool | None = optional()  # of a sample: whether it can't tell which design is best
    on_edge: tuple[str, ...] | None = optional()  # paths whose best value is their least or greatest
    skipped: tuple[Skipped, ...] = ()

    def _marks(self) -> list[str]:
        marks = {id(design): "tied" for design in self.tied or ()}
        marks[id(self.best)] = "best"
        return [marks.get(id(design), _FEASIBILITY[design.feasible]) for design in self.designs]

    def _verdict(self, goal: str) -> str:
        if self.open:
            candidates = [design for design in (self.best, *(self.tied or ())) if design]
            if len(candidates) == 1:
                return f"Open: the sample can't tell whether {_listed(candidates)} meets the constraints."
            lead = f" So far {settings_text(self.best.settings)} leads." if self.best else ""
            return f"Open ({goal}): the sample can't choose among {_listed(candidates)}.{lead}"
        if self.best is None:
            return "No design meets the constraints."
        edge = ", on the edge of the range" if self.on_edge else ""
        ties = f", tied with {len(self.tied):,} more" if self.tied else ""
        return f"Best ({goal}): {_listed([self.best])}{edge}{ties}."

    def _cell(self, design: Design, mark: str) -> str:
        """The mark as a table shows it."""
        if not self.open or mark not in ("best", "tied"):
            return mark
        if design.feasible is None:
            return "open, may be infeasible"
        return "open, leads" if mark == "best" else "open"

    def _table(self, title: str, goal: str, most_rows: int) -> Table:
        marked = list(zip(self.designs, self._marks(), strict=True))
        notes = []
        if len(marked) > most_rows:
            centre = next((i for i, (_, mark) in enumerate(marked) if mark == ("best" if self.best else "tied")), 0)
            start = min(max(centre - most_rows // 2, 0), len(marked) - most_rows)
            notes.append(f"{most_rows} of {len(marked):,} designs are shown; --csv and --json have them all.")
            marked = marked[start : start + most_rows]
        if self.skipped:
            notes.append(f"Skipped as impossible: {_listed(self.skipped)} ({self.skipped[0].reason}).")
        notes.append(self._verdict(goal))
        rows = [
            (*map(setting_text, design.settings.values()), *design._cells().values(), self._cell(design, mark))
            for design, mark in marked
        ]
        header = (*marked[0][0].settings, *marked[0][0]._cells(), "") if marked else ()
        return Table(title, rows, header, notes)


@dataclass(frozen=True, kw_only=True)
class DesignResult(ModelResult):
    """The fields of its one `Scenario`, or with `for_each`, `scenarios`."""

    designs: tuple[Design, ...] | None = optional()
    best: Design | None = None
    tied: tuple[Design, ...] | None = optional()
    open: bool | None = optional()
    on_edge: tuple[str, ...] | None = optional()
    skipped: tuple[Skipped, ...] | None = optional()
    scenarios: tuple[Scenario, ...] | None = optional()
    objective: str
    method: str
    confidence: float | None = optional()
    length: int | None = optional()
    seed: int | None = optional()
    encoding: str | None = optional()
    backend: str | None = optional()
    notes: tuple[str, ...] | None = optional()
    interrupted: bool | None = optional()
    _scenarios: tuple[Scenario, ...] = hidden(())

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "best" or not self.scenarios}

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [
            {**scenario.settings, **design.settings}
            | {key: value for key, value in design.to_dict().items() if key != "settings"}
            | {"best": mark == "best", "tied": mark == "tied"}
            | ({} if scenario.open is None else {"open": scenario.open})
            for scenario in self._scenarios
            for design, mark in zip(scenario.designs, scenario._marks(), strict=True)
        ]

    def _tables(self) -> list[Table]:
        most_rows = max(_MOST_ROWS // len(self._scenarios), 5)
        tables = [
            scenario._table(
                ", ".join(filter(None, (self._name, settings_text(scenario.settings)))),
                _GOALS[self.objective],
                most_rows,
            )
            for scenario in self._scenarios
        ]
        facts = [("method", f"{self.method}, interrupted: designs may be missing" if self.interrupted else self.method)]
        if self.confidence:
            facts += [
                ("length", f"{self.length:,} for each design"),
                ("streams", f"{self.encoding}, seed {self.seed}"),
                ("intervals", f"{self.confidence * 100:g}%"),
            ]
        return [*tables, Table("", facts, notes=list(self.notes or ()))]
