"""From a tally of the positions below each level to the results of `run`, with their intervals and notes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochastic.core.engine.intervals import Estimate, estimate_share, sequential_confidence
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally
from stochastic.core.results.result import number
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.run.result import RunResult
from stochastic.reliability.analysis.run.stopping import Target
from stochastic.reliability.model.system import Model

MAX_REPORTED_STATES = 256
_FEW_FAILURES = 30  # with fewer, the interval spans more than a factor of two


def counted_levels(model: Model, level: int) -> list[int]:
    """The levels below which a run counts: all of them, unless there are too many states to report."""
    if model.top >= MAX_REPORTED_STATES:
        return [level]
    return sorted({level, *range(1, model.top + 1)})


@dataclass(frozen=True)
class Counted:
    """Reads tallies that have a point for each of the `times`, and an output for each of the `counted_levels`."""

    model: Model
    sampler: Sampler
    times: Sequence[float]
    level: int
    cannot_fail: Callable[[int], bool]  # whether failure is impossible at a point
    rel_error: float | None = None
    max_seconds: float | None = None
    remedy: str = "Try --rare, or a greater --length."  # for too few failures

    @cached_property
    def target(self) -> Target:
        capped = bool(self.sampler.options.length or self.max_seconds)
        return Target(self.unreliability, self.cannot_fail, self.rel_error, capped)

    @cached_property
    def _output(self) -> int:
        return counted_levels(self.model, self.level).index(self.level)

    @cached_property
    def _interval_options(self) -> Sampling:
        options = self.sampler.options
        if self.rel_error is None:
            return options
        return replace(options, confidence=sequential_confidence(options.confidence, options.encoding))

    def unreliability(self, tally: Tally, point: int) -> Estimate:
        return estimate_share(tally.counts[point, :, self._output], tally.lengths, self._interval_options)

    def results(self, tally: Tally) -> list[RunResult]:
        """One result for each time. All the points of a curve that have few failures share one note."""
        failures = tally.counts[:, :, self._output].sum(axis=1).tolist()
        few = self._few_failures(failures)
        return [self._result(tally, point, count, few.get(point)) for point, count in enumerate(failures)]

    def _result(self, tally: Tally, point: int, failures: int, note: str | None) -> RunResult:
        found = self.unreliability(tally, point)
        notes = [*found.notes, note] if note else list(found.notes)
        if self.rel_error is not None:
            found = replace(found, method=f"sequential {found.method}")
            if not self.target.is_met_at(tally, point):
                notes.append(f"The run ended before its interval was within a relative error of {self.rel_error:g}.")
        found = replace(found, notes=tuple(notes))
        result = result_of(found, self.model, self.sampler, self.times[point], self.level, tally.length, failures)
        if result.states is not None or self.model.top >= MAX_REPORTED_STATES:
            return result
        lengths = tally.lengths
        in_state = np.diff(tally.counts[point, :, : self.model.top], prepend=0, append=lengths[:, None])
        shares = [estimate_share(counts, lengths, self._interval_options) for counts in in_state.T]
        below = [estimate_share(ones, lengths, self._interval_options) for ones in in_state.cumsum(axis=1).T[:-1]]
        if len(below) > 1:
            result = replace(
                result,
                at_least=(1.0, *(share.complement for share in below)),
                at_least_interval=((1.0, 1.0), *(share.complement_interval for share in below)),
            )
        return replace(
            result,
            states=tuple(share.value for share in shares),
            states_interval=tuple(share.interval for share in shares),
        )

    def _few_failures(self, failures: list[int]) -> dict[int, str]:
        """The note for each point that needs one."""
        few = [point for point, count in enumerate(failures) if count < _FEW_FAILURES]
        doubtful = [point for point in few if failures[point] or not self.cannot_fail(point)]
        if not doubtful:
            never_fails = len(few) == len(failures)
            note = "No failure was seen, and none can occur with these probabilities."
            return dict.fromkeys(few, note) if never_fails else {}
        fewest, most = min(failures[point] for point in doubtful), max(failures[point] for point in doubtful)
        when = self._when(doubtful)
        if most == 0:
            seen = f"No failure was seen{when}, so this is only a bound"
        else:
            seen = f"Few failures were seen ({most if most == fewest else f'{fewest} to {most}'}){when}"
        return dict.fromkeys(doubtful, f"{seen}. {self.remedy}")

    def _when(self, points: list[int]) -> str:
        if len(self.times) == 1:
            return ""
        times = sorted(self.times[point] for point in points)
        first, last = number(times[0], 10), number(times[-1], 10)
        return f" at time {first}" if first == last else f" at {len(times):,} times from {first} to {last}"


def result_of(
    found: Estimate, model: Model, sampler: Sampler, time: float, level: int, length: int, failures: int
) -> RunResult:
    """The result for an estimate of the unreliability. For a two-state system that gives the states too."""
    two_states = model.top == level == 1
    return RunResult(
        reliability=found.complement,
        unreliability=found.value,
        reliability_interval=found.complement_interval,
        unreliability_interval=found.interval,
        interval_method=found.method,
        length=length,
        failures=failures,
        states=(found.value, found.complement) if two_states else None,
        states_interval=(found.interval, found.complement_interval) if two_states else None,
        time=time,
        level=level,
        notes=found.notes,
        **about(model),
        **sampler.facts(),
    )
