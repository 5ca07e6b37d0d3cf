"""The result of `sequences`."""

from dataclasses import dataclass, replace

from stochastic.core.results.digits import sampled, sampled_span, sampling_facts
from stochastic.core.results.result import Entry, Interval, ModelResult, Table, interval_heading, number, optional


@dataclass(frozen=True, kw_only=True)
class SequenceProbability(Entry):
    initiating_event: str
    sequence: str
    probability: float
    probability_interval: Interval | None = optional()
    frequency: float | None = optional()
    frequency_interval: Interval | None = optional()

    def _times(self, frequency: float | None) -> "SequenceProbability":
        """With the initiating event's frequency, if it has one."""
        if frequency is None:
            return self
        ends = self.probability_interval
        interval = (ends[0] * frequency, ends[1] * frequency) if ends else None
        return replace(self, frequency=self.probability * frequency, frequency_interval=interval)


def _texts(value: float | None, interval: Interval | None) -> tuple[str, str]:
    if value is None or interval is None:
        return "" if value is None else number(value, 10), ""
    if value == 0 < interval[1]:
        return "not seen", f"below {interval[1]:.2g}"
    return sampled(value, interval), sampled_span(value, interval)


@dataclass(frozen=True, kw_only=True)
class SequencesResult(ModelResult):
    """The sequences of event trees. A sampled result also says how it was made, as a `RunResult` does.

    Attributes:
        sequences: For each initiating event and each sequence that it can reach, their names and the `probability`
            of the sequence given that event. Where the file gives the event's frequency, `frequency` is that times
            the probability, in the file's unit. A sample adds an interval for each.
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

    _rows_key = "sequences"

    def _tables(self) -> list[Table]:
        interval = interval_heading(self.confidence or 0)
        header = ("initiating event", "sequence", "probability", interval, "frequency", interval)
        rows = [
            (
                row.initiating_event,
                row.sequence,
                *_texts(row.probability, row.probability_interval),
                *_texts(row.frequency, row.frequency_interval),
            )
            for row in self.sequences
        ]
        facts = [Table("", sampling_facts(self, None), notes=self.notes)] if self.confidence else []
        return [Table(self._title(), rows, header).without_empty_columns(), *facts]
