"""The result of `importance`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stochastic.core.results.digits import with_span
from stochastic.core.results.result import Interval, ModelResult, Result, Table, number, optional
from stochastic.reliability.analysis.method import quotient

MEASURES = ("birnbaum", "criticality", "diagnosis", "raw", "rrw")
ALL_MEASURES = (*MEASURES, "fussell_vesely")  # a sample has only the others
_MOST_ROWS = 40


@dataclass(frozen=True, kw_only=True)
class Measures(Result):
    """One component's importance. A measure that is 0 / 0 is NaN. They can be read by name too.

    Q is the unreliability, or the figure that was asked for. Q1 is that with the component put in state 0, and Q0
    with it put in its top state. A sampled measure `x` also has `x_interval`. Under crews or repaired spares there are
    only `criticality` and `rrw`, and the others are None.

    Attributes:
        probability: That of the component's state 0, q.
        birnbaum: Q1 - Q0.
        criticality: (Q - Q0) / Q, which for two states is (Q1 - Q0) q / Q.
        diagnosis: The probability of state 0, given that the system has failed.
        raw: The risk achievement worth, Q1 / Q.
        rrw: The risk reduction worth, Q / Q0.
        fussell_vesely: The probability that a minimal cut set with the component has occurred, given that the system
            has failed. Only exact results of coherent models have it.
        rank_interval: The best and the worst place in the ranking that the sample allows, from 1.
        label: The component's description in the model, if it has one.
    """

    probability: float | None = optional()
    birnbaum: float | None = optional()
    criticality: float
    diagnosis: float | None = optional()
    raw: float | None = optional()
    rrw: float
    fussell_vesely: float | None = optional()
    probability_interval: Interval | None = optional()  # only in a dynamic model, where it is sampled too
    birnbaum_interval: Interval | None = optional()
    criticality_interval: Interval | None = optional()
    diagnosis_interval: Interval | None = optional()
    raw_interval: Interval | None = optional()
    rrw_interval: Interval | None = optional()
    rank_interval: tuple[int, int] | None = optional()
    label: str | None = optional()

    def _texts(self) -> list[str]:
        def text(name: str) -> str:
            if self[name] is None:
                return ""
            if math.isnan(self[name]):
                return "undefined"
            if interval := vars(self).get(f"{name}_interval"):
                return with_span(self[name], interval)
            return number(self[name])

        return [text(name) for name in ALL_MEASURES]

    def _rank_text(self) -> str:
        return " to ".join(map(str, dict.fromkeys(self.rank_interval or ())))

    def _tables(self) -> list[Table]:
        return [Table("", [row for row in zip(ALL_MEASURES, self._texts(), strict=True) if row[1]])]


class Terms(NamedTuple):
    """The probabilities that one component's measures are made of. Unlike the measures, they can be averaged."""

    probability: float
    failed: float  # Q1
    perfect: float  # Q0
    gap: float  # Q1 - Q0, with digits of its own
    saved: float  # Q - Q0, likewise
    together: float  # that both the component and the system have failed

    def measures(self, fails: float) -> Measures:
        """`fails` is Q."""
        return Measures(
            probability=float(self.probability),
            birnbaum=float(self.gap) + 0.0,  # adding 0.0 turns -0.0 into 0.0
            criticality=share(self.saved, fails),
            diagnosis=share(self.together, fails),
            raw=quotient(self.failed, fails),
            rrw=quotient(fails, self.perfect),
        )


def share(part: float, fails: float) -> float:
    return min(float(part) / fails, 1.0) + 0.0 if fails else math.nan


def rank(entry: tuple[str, Measures]) -> tuple[float, float]:
    """A sort key: by criticality, then by Birnbaum. Rounding keeps equals in file order."""
    criticality, birnbaum = (float(f"{entry[1][name] or 0:.11g}") for name in ("criticality", "birnbaum"))
    return 0.0 if math.isnan(criticality) else -criticality, -birnbaum


@dataclass(frozen=True, kw_only=True)
class ImportanceResult(ModelResult):
    """What `importance` found. The attributes from `confidence` to `backend` say how a sample was drawn.

    Attributes:
        components: The `Measures` of each component by name, the most critical first.
        common_causes: The same for the common causes, if there are any.
        unreliability: The system's, or its `figure`. A sampled one has an `unreliability_interval`.
        figure: "instant", "mean" or "steady", if one was asked for.
        method: "exact" or "sample".
        fussell_vesely_method: "exact" or "upper bound", if the components have that measure.
        ranking_open: For a sample, whether it leaves any place in the ranking undecided.
        time: The mission time, if there is one.
        level: The lowest system state that counts as working.
        notes: What weakens the result, and what to do about it.
    """

    components: Mapping[str, Measures]
    common_causes: Mapping[str, Measures] | None = optional()
    unreliability: float
    unreliability_interval: Interval | None = optional()
    figure: str | None = optional()
    method: str
    fussell_vesely_method: str | None = optional()
    ranking_open: bool | None = optional()
    time: float | None = optional()
    level: int
    confidence: float | None = optional()
    length: int | None = optional()
    failures: int | None = optional()
    seed: int | None = optional()
    encoding: str | None = optional()
    backend: str | None = optional()
    notes: tuple[str, ...] = ()

    def _ranked(self) -> list[tuple[str, Measures]]:
        causes = [(f"{name} (common cause)", found) for name, found in (self.common_causes or {}).items()]
        return sorted([*self.components.items(), *causes], key=rank)

    def _csv_rows(self) -> list[dict[str, Any]]:
        return [{"component": name, **measures.to_dict()} for name, measures in self._ranked()]

    def _tables(self) -> list[Table]:
        facts = [(f"un{self._quantity}", number(self.unreliability)), ("method", self.method)]
        if self.unreliability_interval and self.confidence:
            facts[0] = (facts[0][0], with_span(self.unreliability, self.unreliability_interval))
            facts += [
                ("length", f"{self.length:,} ({self.failures:,} failures)"),
                ("streams", f"{self.encoding}, seed {self.seed}"),
                ("intervals", f"{self.confidence * 100:g}%, each on its own; the ranks hold together"),
            ]
        return [self._ranking_table(), Table("", facts, notes=self.notes)]

    def _ranking_table(self) -> Table:
        ranked = self._ranked()
        shown = ranked[:_MOST_ROWS]
        header = ("component", "rank", *ALL_MEASURES, "label")
        rows = [(name, found._rank_text(), *found._texts(), found.label or "") for name, found in shown]
        rest = len(ranked) - len(shown)
        notes = [f"... and {rest:,} more; --csv and --json have them all."] if rest else []
        return Table(self._title(), rows, header, notes).without_empty_columns()
