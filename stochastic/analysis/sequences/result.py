"""The result of `sequences`."""

from dataclasses import dataclass
from typing import Any

from stochastic.analysis.digits import sampled, sampled_span
from stochastic.analysis.result import (
    Entry,
    Interval,
    ModelResult,
    Table,
    interval_heading,
    number,
    optional,
)
from stochastic.analysis.run.result import sampling_facts


@dataclass(frozen=True, kw_only=True)
class SequenceProbability(Entry):
    initiating_event: str
    sequence: str
    probability: float
    probability_interval: Interval | None = optional()

    def _texts(self) -> tuple[str, ...]:
        interval = self.probability_interval
        if interval is None:
            return (number(self.probability, 10),)
        if self.probability == 0 < interval[1]:
            return "not seen", f"below {interval[1]:.2g}"
        return sampled(self.probability, interval), sampled_span(self.probability, interval)


@dataclass(frozen=True, kw_only=True)
class SequencesResult(ModelResult):
    """The sequences of event trees. A sampled result also says how it was made, as a `RunResult` does.

    Attributes:
        sequences: For each initiating event and each sequence that it can reach, their names and the `probability`
            of the sequence given that event. A sample adds its `probability_interval`.
        time: The mission time.
        method: "exact" or "sample".
        notes: What weakens the result, and what to do about it.
    """

    sequences: tuple[SequenceProbability, ...]
    time: float
    method: str
    interval_method: str | None = optional()
    confidence: float | None = optional()
    length: int | None = optional()
    seed: int | None = optional()
    stream_version: int | None = optional()
    encoding: str | None = optional()
    replicates: int | None = optional()
    backend: str | None = optional()
    seconds: float | None = optional()
    compile_seconds: float | None = optional()
    interrupted: bool | None = optional()
    notes: tuple[str, ...] = ()

    def _csv_rows(self) -> list[dict[str, Any]]:
        return self.to_dict()["sequences"]

    def _tables(self) -> list[Table]:
        header = ["initiating event", "sequence", "probability"]
        facts = []
        if self.confidence:
            header.append(interval_heading(self.confidence))
            facts.append(Table("", sampling_facts(self, None), notes=self.notes))
        rows = [(row.initiating_event, row.sequence, *row._texts()) for row in self.sequences]
        return [Table(self._title(), rows, tuple(header)), *facts]
