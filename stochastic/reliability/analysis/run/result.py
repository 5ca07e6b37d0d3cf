"""The result of `run`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from stochastic.core.results.digits import (
    estimate_texts,
    sampled,
    sampling_facts,
    state_texts,
)
from stochastic.core.results.result import Interval, ModelResult, Table, interval_heading, number, optional

MOST_LEVELS = 10  # that a curve's table and plot show; --csv and --json have any more


@dataclass(frozen=True, kw_only=True)
class ReliabilityResult(ModelResult):
    """What the results of `run` and `exact` share. A subclass has `time` and `curve`, and the texts of its figures."""

    def _level_cells(self) -> list[str]:
        """The probability of each level from 1 up."""
        raise NotImplementedError

    def _curve_tables(self) -> list[Table]:
        if not self["at_least"]:
            return [self._curve_table()]
        rows = [(number(point.time or 0, 10), *point._level_cells()) for point in self["curve"]]
        header = self._time_heading(), *(f"level {level}" for level in range(1, len(self["at_least"])))
        levels = [Table("At or above each level", rows, header)] if len(header) <= MOST_LEVELS + 1 else []
        return [self._curve_table(), *levels]


@dataclass(frozen=True, kw_only=True)
class RunResult(ReliabilityResult):
    """A sampled reliability. With several times, `curve` has a result for each, and this is the last one's.

    Attributes:
        reliability: The estimated probability that the system is at or above the working level.
        unreliability: That it is below, to its own relative accuracy.
        reliability_interval: The reliability's confidence interval.
        unreliability_interval: The unreliability's.
        interval_method: How the intervals were computed.
        confidence: That of each interval on its own.
        length: How many positions were sampled.
        failures: In how many of them the system failed.
        states: The estimated probability of each system state, from 0 up.
        states_interval: A confidence interval for each state.
        at_least: With more than two states, the estimated probability of being at or above each.
        at_least_interval: A confidence interval for each of those.
        time: The mission time, if there is one.
        level: The lowest system state that counts as working.
        seed: The seed that repeats this run.
        stream_version: The version of the definition of the random bits.
        encoding: The kind of stream.
        replicates: How many independent streams shared the length.
        backend: The back ends that counted.
        seconds: The time spent sampling.
        compile_seconds: The time spent compiling.
        effective_sample_size: Under `rare`, how many failures of equal weight would tell as much.
        trusted: Under `rare`, whether the weights passed their checks.
        interrupted: True after Ctrl-C.
        notes: What weakens the result, and what to do about it.
        curve: A result for each time.
        settings: In a sweep, the values of this point.
    """

    reliability: float
    unreliability: float
    reliability_interval: Interval
    unreliability_interval: Interval
    interval_method: str
    confidence: float
    length: int
    failures: int
    states: tuple[float, ...] | None = optional()
    states_interval: tuple[Interval, ...] | None = optional()
    at_least: tuple[float, ...] | None = optional()
    at_least_interval: tuple[Interval, ...] | None = optional()
    time: float | None = optional()
    level: int
    seed: int
    stream_version: int
    encoding: str
    replicates: int
    backend: str
    seconds: float
    compile_seconds: float
    effective_sample_size: float | None = optional()
    trusted: bool | None = optional()
    interrupted: bool | None = optional()
    notes: tuple[str, ...] = ()
    curve: tuple["RunResult", ...] | None = optional()
    settings: Mapping[str, Any] | None = optional()

    def _texts(self) -> tuple[str, str, str, str]:
        return estimate_texts(
            self.reliability, self.reliability_interval, self.unreliability, self.unreliability_interval
        )

    def _figures(self) -> dict[str, str]:
        headings = self._quantity, interval_heading(self.confidence), f"un{self._quantity}"
        return dict(zip(headings, self._texts(), strict=False))

    def _level_cells(self) -> list[str]:
        return list(map(sampled, self.at_least or (), self.at_least_interval or ()))[1:]

    def _facts(self) -> list[Table]:
        return [Table("", sampling_facts(self, None))]

    def _tables(self) -> list[Table]:
        works, interval, fails = self._figures()
        if self.curve:
            tables = self._curve_tables()
        else:
            texts = self._texts()
            figures = [(works, *texts[:2]), (fails, *texts[2:])]
            tables = [Table(self._title(), figures, ("", "estimate", interval))]
            if self.states and self.states_interval and len(self.states) > 2:
                shares = [
                    (str(state), *state_texts(share, bounds))
                    for state, (share, bounds) in enumerate(zip(self.states, self.states_interval, strict=True))
                ]
                header = ("state", "probability", interval)
                tables.append(Table(f"States (working from {self.level} up)", shares, header))
        facts = sampling_facts(self, None if self.curve else self.failures)
        if self.effective_sample_size is not None:
            facts.insert(1, ("effective size", f"{self.effective_sample_size:,.0f}"))
        return [*tables, Table("", facts, notes=self.notes)]
