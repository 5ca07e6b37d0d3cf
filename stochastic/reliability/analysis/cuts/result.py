"""The result of `cuts`."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from stochastic.core.results.result import Entry, ModelResult, Table, hidden, number, optional

_MOST_DIGITS = 24  # of a count in a table; JSON has them all


@dataclass(frozen=True, kw_only=True)
class CutSet(Entry):
    """One minimal cut set.

    Attributes:
        events: The names of its components and common causes, in the model's order.
        probability: That all its events have occurred, whatever else has. None if the model gives no probabilities.
        states: In a multi-state model, the state of each of its components: the system fails with them at or below
            these states, however good the others are.
    """

    events: tuple[str, ...]
    probability: float | None
    states: Mapping[str, int] | None = optional()
    _causes: tuple[str, ...] = hidden(())

    def _term(self, name: str) -> str:
        if name in self._causes:
            return f"{name} (common cause)"
        return f"{name} <= {self.states[name]}" if self.states else name

    def _text(self) -> str:
        return ", ".join(map(self._term, self.events)) or "(no event)"


@dataclass(frozen=True, kw_only=True)
class CutsResult(ModelResult):
    """What `cuts` found.

    Attributes:
        count: How many minimal cut sets there are, up to `max_order` if that was given.
        count_by_order: How many have one event, two events, and so on.
        cut_sets: The most probable ones, as `CutSet`s.
        coherent: False if the system has gates through which a failure can help.
        unreliability: The system's, exactly. Left out under copulas, and where the model gives no probabilities.
        max_order: The limit on the order, if one was given.
        time: The mission time, if there is one.
        level: The lowest system state that counts as working.
        labels: The descriptions that the model has for the listed events.
        notes: How to read the result, where that isn't plain.
    """

    count: int
    count_by_order: tuple[int, ...]
    cut_sets: tuple[CutSet, ...]
    coherent: bool
    unreliability: float | None = optional()
    max_order: int | None = optional()
    time: float | None = optional()
    level: int
    labels: Mapping[str, str] | None = optional()
    notes: tuple[str, ...] = ()

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [
            {"rank": rank, "order": len(cut.events), "probability": cut.probability, "events": cut._text()}
            for rank, cut in enumerate(self.cut_sets, 1)
        ]

    def _tables(self) -> list[Table]:
        counted = "minimal cut sets" if self.max_order is None else f"minimal cut sets up to order {self.max_order}"
        facts = [(counted, _count_text(self.count))]
        if self.unreliability is not None:
            facts.append(("unreliability", number(self.unreliability)))
        tables = [Table(self._title(), facts, notes=self.notes)]
        orders = [(str(order), _count_text(count)) for order, count in enumerate(self.count_by_order, 1) if count]
        if orders:
            tables.append(Table("", orders, ("order", "cut sets")))
        if self.cut_sets:
            tables.append(self._ranking_table())
        if self.labels:
            tables.append(Table("", list(self.labels.items()), ("event", "label")))
        return tables

    def _ranking_table(self) -> Table:
        rows = [
            ["" if cut.probability is None else number(cut.probability), self._share(cut), cut._text()]
            for cut in self.cut_sets
        ]
        rest = self.count - len(rows)
        notes = [f"... and {_count_text(rest)} more; raise --limit to see them."] if rest else []
        return Table("", rows, ("probability", "share", "events"), notes).without_empty_columns()

    def _share(self, cut: CutSet) -> str:
        """Of the system's failures, those in which this cut set has occurred."""
        if not self.coherent or not self.unreliability or cut.probability is None:
            return ""
        return f"{100 * cut.probability / self.unreliability:.3g}%"


def _count_text(count: int) -> str:
    return f"{count:,}" if count < 10**_MOST_DIGITS else f"{Decimal(count):.6g}"
