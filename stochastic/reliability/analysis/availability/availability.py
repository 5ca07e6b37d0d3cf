"""How much of the time is the system down, where components are repaired or tested?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import fresh_seed
from stochastic.core.files.text import FilePath
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.values.options import real_number
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.availability.downtime import Downtime
from stochastic.reliability.analysis.availability.result import NO_LIMIT, NO_MISSION, AvailabilityResult
from stochastic.reliability.analysis.method import or_histories, seconds_for, solving
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.several import Question, SweepPoints, SweepResult
from stochastic.reliability.analysis.sweep import Sweep
from stochastic.reliability.formats.load import ModelSource, Settings

_NO_FREQUENCY = (
    "The failure frequency and the mean down time are left out. They need a system that no repair can bring down, and "
    "parts for which it is known how often they fail: not so under a copula, in an expression, or under a recurring "
    "common cause whose members age, or are many and not all repaired."
)


class _Unstated(int):
    """A default that can be told from the same number given."""


_USUAL_SECONDS = _Unstated(60)


@with_shared_arguments
def availability(
    model: ModelSource,
    *more: FilePath,
    time: float | Sequence[float] | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    vary: Sweep | None = None,
    method: str = "auto",
    max_seconds: float = _USUAL_SECONDS,
    length: float | str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    confidence: float = 0.95,
) -> AvailabilityResult | SweepResult:
    """Finds a system's unavailability at a time, its mean over the mission (PFDavg) and its limit in the long run.

    Args:
        time: The mission time, in the model's unit. A list, or text such as "0:4000:500", gives a curve.
            Default: the model's. Without any, only the limit is given.
        max_seconds: The limit on solving, and then on sampling, in seconds. Default: 60, but a given `length` is
            sampled to its end.
        length: How many histories of the mission to sample, such as `10**6` or "2^20". Default: as many as take a few
            seconds.

    Returns:
        An `AvailabilityResult` with `unavailability`, `mean_unavailability` and `steady_unavailability`. The last is
        None where there is no limit. With repair it has the long-run `failure_frequency` and `mean_down_time`. A
        sampled result also has `expected_failures`, and an interval for each figure. Under `vary`, a `SweepResult` of
        such results.

    Raises:
        LimitError: The model can be neither solved nor sampled, or not by the given `method`.
        KeyboardInterrupt: On Ctrl-C while sampling. Its `result` attribute is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> valve = {"life": {"dist": "exponential", "mean": 992}, "repair": {"dist": "exponential", "mean": 8}}
        >>> result = sc.availability({"components": {"valve": valve}}, time=24)
        >>> round(result.mean_unavailability, 5), round(result.steady_unavailability, 5)
        (0.00548, 0.008)
    """
    options = sampling_options(locals())
    options.seed = fresh_seed() if options.seed is None else options.seed  # all the points of a sweep share it
    given_seconds = None if max_seconds is _USUAL_SECONDS else real_number("max seconds", max_seconds, 0)
    seconds = seconds_for(method, max_seconds)
    chosen: dict[str, Any] = {"top": top, "set": set, "phase": phase, "time": time, "level": level, "demand": demand}

    def answer(question: Question) -> AvailabilityResult:
        question.model.refuse_ignored_substitution()
        sample = partial(_sample, question, options, given_seconds)
        return or_histories(method, partial(_solve, question, seconds), sample)

    return SweepPoints(model, more, **chosen, vary=vary, needs_time=False).answer(answer)


def _sample(question: Question, options: Sampling, max_seconds: float | None) -> AvailabilityResult:
    from stochastic.reliability.analysis.availability import sampled  # only here, so that a solution starts sooner

    return sampled.sample_availability(question, options, max_seconds)


def _solve(question: Question, seconds: float) -> AvailabilityResult:
    model, deadline = question.model, Deadline(seconds)
    with solving(model, deadline, "try --method sample"):
        downtime = Downtime(model, question.level, deadline)
        steady = downtime.steady()
        limit = AvailabilityResult(
            steady_unavailability=steady[0] if steady else None,
            steady_availability=steady[1] if steady else None,
            level=question.level,
            notes=() if steady else (NO_LIMIT,),
            **about(model),
        )
        points = _over_the_mission(downtime, question, limit)
        figures, notes = _outages(downtime) if steady and model.has_repair else ({}, ())
    return described(question.whole([replace(x, **figures, notes=x.notes + notes) for x in points]), model)


def _outages(downtime: Downtime) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The two figures, and the notes on them. They come last, so that they can't cost the others."""
    try:
        outages = downtime.outages()
    except Unsolved as error:
        return {}, (f"The failure frequency and the mean down time are left out, since they have {error}.",)
    if outages is None:
        return {}, (_NO_FREQUENCY,)
    for_good = (
        f"With probability {outages.for_ever:.6g} the system is down for good, through parts that are never mended. "
        "The mean down time is that of the outages that end."
    )
    figures = {"failure_frequency": outages.frequency, "mean_down_time": outages.mean_length}
    return figures, (for_good,) if outages.frequency and outages.for_ever else ()


def _over_the_mission(downtime: Downtime, question: Question, limit: AvailabilityResult) -> list[AvailabilityResult]:
    has_limit = limit.steady_unavailability is not None
    if not question.times and question.model.has_repair and has_limit:
        return [replace(limit, notes=(NO_MISSION,))]
    times = np.array(question.times or question.model.mission_times())
    means, values, picture = downtime.means(times), downtime.at(times), downtime.picture(times.max())
    return [
        replace(
            limit,
            unavailability=down,
            availability=up,
            mean_unavailability=mean,
            mean_availability=1 - mean,
            time=time,
            _picture=picture,
        )
        for time, (down, up), mean in zip(times.tolist(), values.tolist(), means.tolist(), strict=True)
    ]
