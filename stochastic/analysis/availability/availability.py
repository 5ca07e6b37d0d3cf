"""How much of the time is the system down, where components are repaired or tested?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochastic.analysis.arguments import with_shared_arguments
from stochastic.analysis.availability.downtime import Downtime
from stochastic.analysis.availability.result import AvailabilityResult
from stochastic.analysis.method import solving
from stochastic.analysis.notes import described
from stochastic.analysis.options import is_curve, parse_times
from stochastic.analysis.result import about
from stochastic.formats.load import FilePath, ModelSource, Settings, load_for
from stochastic.model.repair import SteadyOnly
from stochastic.model.system import Model
from stochastic.solver.deadline import Deadline
from stochastic.values.options import real_number

_NO_LIMIT = (
    "There is no limit in the long run: a probability keeps changing, as it does between tests. "
    "The mean over a mission of many tests is the figure to use."
)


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
    max_seconds: float = 60,
) -> AvailabilityResult:
    """Solves a system's unavailability at a time, its mean over the mission (PFDavg) and its limit in the long run.

    Args:
        time: The mission time, in the model's unit. A list, or text such as "0:4000:500", gives a curve.
            Default: the model's. Without any, only the limit is given.

    Returns:
        An `AvailabilityResult` with `unavailability`, `mean_unavailability` and `steady_unavailability`. The last is
        None where there is no limit. The first two are None where a repair time is not exponential.

    Raises:
        LimitError: The solver needs more than `max_seconds`, or more than its memory limit.

    Examples:
        >>> import stochastic as sc
        >>> valve = {"life": {"dist": "exponential", "mean": 992}, "repair": {"dist": "exponential", "mean": 8}}
        >>> result = sc.availability({"components": {"valve": valve}}, time=24)
        >>> round(result.mean_unavailability, 5), round(result.steady_unavailability, 5)
        (0.00548, 0.008)
    """
    seconds = real_number("max seconds", max_seconds, 0)
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
    loaded.refuse_ignored_substitution()
    times, level, deadline = parse_times(time), loaded.working_level(level), Deadline(seconds)
    with solving(loaded, deadline, "sample the availability with `stochastic run`"):
        points = _solve(loaded, times, level, deadline)
    if times is None and loaded.time is None:
        return described(replace(points[0], time=None), loaded)
    return described(replace(points[-1], curve=tuple(points)) if is_curve(time) else points[0], loaded)


def _solve(model: Model, given_times: list[float] | None, level: int, deadline: Deadline) -> list[AvailabilityResult]:
    downtime = Downtime(model, level, deadline)
    steady = downtime.steady()
    in_the_long_run = AvailabilityResult(
        unavailability=None,
        availability=None,
        mean_unavailability=None,
        mean_availability=None,
        steady_unavailability=steady[0] if steady else None,
        steady_availability=steady[1] if steady else None,
        level=level,
        notes=() if steady else (_NO_LIMIT,),
        **about(model),
    )
    if given_times is None and model.time is None and model.has_repair and steady:
        return [replace(in_the_long_run, notes=("There is no mission time; give --time for the other figures.",))]
    times = np.array(model.mission_times(given_times))
    try:
        means, values, picture = downtime.means(times), downtime.at(times), downtime.picture(times.max())
    except SteadyOnly as error:
        if not steady:
            raise
        return [replace(in_the_long_run, time=time, notes=(f"{error.cause}.",)) for time in times.tolist()]
    return [
        replace(
            in_the_long_run,
            unavailability=down,
            availability=up,
            mean_unavailability=mean,
            mean_availability=1 - mean,
            time=time,
            _picture=picture,
        )
        for time, (down, up), mean in zip(times.tolist(), values.tolist(), means.tolist(), strict=True)
    ]
