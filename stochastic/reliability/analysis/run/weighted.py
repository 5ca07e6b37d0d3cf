"""`run --rare`: an estimate by importance sampling for each time, as the results of `run`."""

import math
from dataclasses import replace

from stochastic.core.engine.intervals import Estimate
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import warn
from stochastic.core.results.result import number
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.run.counted import result_of
from stochastic.reliability.analysis.run.result import RunResult
from stochastic.reliability.model.wiring import Wiring


def sample_rare(
    wiring: Wiring, sampler: Sampler, times: list[float], level: int, rel_error: float | None, max_seconds: float | None
) -> list[RunResult]:
    """Each time is tuned and sampled on its own, with an equal part of `max_seconds`."""
    # These load SciPy, which plain runs often don't need.
    from stochastic.reliability.rare.estimate import Goal, estimate_rare
    from stochastic.reliability.rare.interval import RareEstimate

    def point(rare: RareEstimate) -> RunResult:
        time, notes = times[len(points)], rare.notes
        if len(times) > 1:
            notes = tuple(f"At time {number(time, 10)}: {note}" for note in notes)
        if not rare.trusted:
            warn(" ".join(notes))
        value, (low, high) = rare.unreliability, rare.interval
        found = Estimate(value, 1 - value, (low, high), (1 - high, 1 - low), rare.interval_method, notes)
        result = result_of(found, wiring.model, sampler, time, level, rare.length, rare.failures)
        return replace(result, effective_sample_size=rare.effective_sample_size, trusted=rare.trusted)

    seconds = math.inf if max_seconds is None else max_seconds / len(times)
    points: list[RunResult] = []
    with on_interrupt(lambda rare: [*points, replace(point(rare), interrupted=True)], of=RareEstimate):
        for time in times:
            goal = Goal(sampler.options.length, rel_error, Deadline(seconds))
            points.append(point(estimate_rare(wiring, level, time, sampler, goal)))
    return points
