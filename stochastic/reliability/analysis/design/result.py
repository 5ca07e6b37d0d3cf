"""The result of `design`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from stochastic.core.results.digits import complement_texts, sampled, sampled_span
from stochastic.core.results.result import (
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
from stochastic.reliability.analysis.sweep import setting_text, settings_text

_MOST_ROWS, _MOST_LISTED = 60, 8
_FEASIBILITY = {True: "", False: "infeasible", None: "may be infeasible"}
_GOALS = {
    "cost": "lowest cost",
    "r-per-cost": "most {} per cost",
    "reliability": "highest {}",
    "mttf": "longest mean life",
}


@dataclass(frozen=True, kw_only=True)
class Design(Result):
    """One choice of settings. It is `feasible` if it meets the least reliability, the budget and the limits.

    `reliability` is the figure that was asked for, and None where only the `mttf` was.
    For a sampled design, `feasible` is None where its interval reaches both sides of a constraint.
    """

    settings: Mapping[str, Any]
    allocation: Mapping[str, Mapping[str, int]] | None = optional()  # for each component, the count of each choice
    mttf: float | None = optional()
    reliability: float | None
    unreliability: float | None
    cost: float
    r_per_cost: float | None
    component_cost: float
    uses: Mapping[str, float] | None = optional()
    feasible: bool | None
    reliability_interval: Interval | None = optional()
    unreliability_interval: Interval | None = optional()
    cost_interval: Interval | None = optional()
    r_per_cost_interval: Interval | None = optional()
    _quantity: str = hidden("reliability")

    def _cells(self) -> dict[str, str]:
        cells = {} if self.mttf is None else {"mean life": number(self.mttf)}
        if self.reliability is None or self.unreliability is None or self.r_per_cost is None:
            cells["cost"] = number(self.cost)
        elif self.unreliability_interval and self.cost_interval and self.r_per_cost_interval:
            reliability, interval = complement_texts(self.unreliability, self.unreliability_interval)
            cells |= {self._quantity: reliability if self.unreliability else "no failure seen", "interval": interval}
            cells["cost"] = self._figure(self.cost, self.cost_interval)
            cells["r per cost"] = self._figure(self.r_per_cost, self.r_per_cost_interval)
        else:
            cells[self._quantity] = near_one(self.reliability, self.unreliability)
            cells |= {"cost": number(self.cost), "r per cost": number(self.r_per_cost)}
        return cells | {f"uses {resource}": number(amount, 12) for resource, amount in (self.uses or {}).items()}

    def _allocation_tables(self) -> list[Table]:
        rows = [
            (component, " + ".join(f"{count} {choice}" for choice, count in counts.items()))
            for component, counts in (self.allocation or {}).items()
        ]
        return [Table("", rows, ("component", "copies"))] if rows else []

    def _figure(self, value: float, interval: Interval) -> str:
        """Without a failure there is no estimate, only the interval."""
        if number(interval[0]) == number(interval[1]):
            return number(value)
        return sampled(value, interval) if self.unreliability else sampled_span(value, interval)

    def _tables(self) -> list[Table]:
        return [Table(settings_text(self.settings), list(self._cells().items())), *self._allocation_tables()]


@dataclass(frozen=True)
class Skipped(Entry):
    """Settings under which a gate's inputs can't reach its k, or no allocation meets the constraints."""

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
    optimal: bool | None = optional()  # of an allocation: whether it is proved that there is no better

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
            return f"No design {'was found that ' if self.optimal is False else ''}meets the constraints."
        edge = ", on the edge of the range" if self.on_edge else ""
        ties = f", tied with {len(self.tied):,} more" if self.tied else ""
        best = _listed([self.best])
        if self.best.allocation:
            best = " with ".join(filter(None, [settings_text(self.best.settings), "the copies below"]))
            best += ", proved optimal" if self.optimal else ", not proved optimal"
        return f"Best ({goal}): {best}{edge}{ties}."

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
        if self.skipped and self.skipped[0].settings:
            notes.append(f"Skipped as impossible: {_listed(self.skipped)} ({self.skipped[0].reason}).")
        notes.append(self._verdict(goal))
        cells = [design._cells() for design, _ in marked]
        columns = list(dict.fromkeys(column for own in cells for column in own))  # a design may not use a resource
        rows = []
        for (design, mark), own in zip(marked, cells, strict=True):
            figures = (own.get(column, "0") for column in columns)
            rows.append((*map(setting_text, design.settings.values()), *figures, self._cell(design, mark)))
        header = (*marked[0][0].settings, *columns, "") if marked else ()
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
    optimal: bool | None = optional()
    objective: str
    figure: str | None = optional()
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
        tables = []
        for scenario in self._scenarios:
            title = ", ".join(filter(None, (self._name, settings_text(scenario.settings))))
            goal = _GOALS[self.objective].format(scenario.designs[0]._quantity if scenario.designs else "")
            tables.append(scenario._table(title, goal, most_rows))
            tables += scenario.best._allocation_tables() if scenario.best else []
        facts = [("method", f"{self.method}, interrupted: designs may be missing" if self.interrupted else self.method)]
        if self.confidence:
            facts += [
                ("length", f"{self.length:,} for each design"),
                ("streams", f"{self.encoding}, seed {self.seed}"),
                ("intervals", f"{self.confidence * 100:g}%"),
            ]
        return [*tables, Table("", facts, notes=list(self.notes or ()))]
