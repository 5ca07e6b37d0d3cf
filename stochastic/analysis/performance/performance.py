"""How much does the system deliver, and how often and by how much does it fall short of a demand?"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from stochastic.analysis.arguments import sampling_options, with_shared_arguments
from stochastic.analysis.fingerprint import fingerprint
from stochastic.analysis.last_resort import or_never_mended
from stochastic.analysis.method import solve_or_none
from stochastic.analysis.notes import described
from stochastic.analysis.options import is_curve, parse_times
from stochastic.analysis.performance.figures import figures, performances
from stochastic.analysis.performance.result import PerformanceResult, PerformanceShare
from stochastic.analysis.route import for_bits
from stochastic.compiler.lower import lower
from stochastic.compiler.wiring import Wiring
from stochastic.engine.intervals import warn_if_registers_overlap
from stochastic.engine.sampler import Sampler
from stochastic.engine.tally import Tally, on_interrupt
from stochastic.errors import InputError, warn
from stochastic.formats.demands import Demands, read_demands
from stochastic.formats.load import FilePath, ModelSource, Settings, load_for, paused_collector
from stochastic.markov import static_form
from stochastic.model import graph
from stochastic.model.performance import Delivery, delivery
from stochastic.model.repair import long_run_states
from stochastic.model.system import Model
from stochastic.progress import report_progress
from stochastic.solver.deadline import Deadline
from stochastic.solver.distribution import at_point, distribution

Times = list[float] | None  # None for the long run


@or_never_mended
@with_shared_arguments
def performance(
    model: ModelSource,
    *more: FilePath,
    demand: Any = None,
    time: float | Sequence[float] | str | None = None,
    steady: bool = False,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    method: str = "auto",
    max_seconds: float | None = None,
    length: float | str | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    encoding: str = "bernoulli",
    replicates: int | None = None,
    lfsr_width: int = 32,
    confidence: float = 0.95,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> PerformanceResult:
    """Gives the distribution of what a system delivers, and its loss of load and shortfall under a demand.

    Args:
        demand: A number, a list with one for each period, or a CSV file or DataFrame with a `demand` column and
            perhaps a `weight` column, which says how long each period is. Default: the model's, if any.
        time: The time at which the system is looked at, in all the periods alike. A list, or text such as
            "0:4000:500", gives a curve. Default: the model's.
        steady: Look at the system in the long run, in place of a time. Default: False.
        max_seconds: The limit on solving, in seconds. Default: 60, or 20 under "auto".

    Returns:
        A `PerformanceResult` with the `distribution`, its `mean` and `sd`. With a demand it also has
        `loss_probability` and `mean_shortfall`, and their sums over the periods, `loss_periods` and `total_shortfall`.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` attribute is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> plant = {"components": {"unit": {"count": 2, "p": 0.9, "values": [0, 50]}},
        ...          "gates": {"output": {"type": "sum", "inputs": ["unit"]}}}
        >>> result = sc.performance(plant, demand=[40, 70])
        >>> round(result.mean, 9), round(result.loss_periods, 9), round(result.total_shortfall, 9)
        (90.0, 0.2, 4.7)
    """
    options = sampling_options(locals())
    if steady and time is not None:
        raise InputError("--steady asks for the long run, so it takes no --time; drop one")
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time)
    loaded.refuse_ignored_substitution()
    if demand is None and loaded.demand:
        demand = loaded.demand.amount
    demands = None if demand is None else read_demands(demand)
    delivered = delivery(loaded)
    for caution in delivered.model.cautions:
        warn(caution)
    times = None if steady else loaded.mission_times(parse_times(time))

    def whole(points: list[PerformanceResult]) -> PerformanceResult:
        moments = times if times and (time is not None or loaded.time is not None) else [None]
        points = [replace(point, time=at, _demands=demands) for point, at in zip(points, moments, strict=True)]
        notes = tuple(dict.fromkeys(note for point in points for note in point.notes))
        result = described(replace(points[-1], curve=tuple(points) if is_curve(time) else None, notes=notes), loaded)
        return replace(result, _name=delivered.model.name + (", in the long run" if steady else ""))

    if points := solve_or_none(method, max_seconds, loaded.where, partial(_solve, delivered, times, demands)):
        return whole(points)
    problem = (
        "" if checkpoint is None else f"performance {steady} {fingerprint(Wiring(delivered.model), times or [0], 1)}"
    )
    with Sampler(options, problem) as sampler, on_interrupt(whole, of=list):
        return whole(_sample(delivered, times, demands, sampler))


def _solve(delivered: Delivery, times: Times, demands: Demands | None, seconds: float) -> list[PerformanceResult]:
    deadline, points = Deadline(seconds), []
    with deadline, paused_collector():
        wiring = Wiring(static_form(delivered.model, deadline))
        per_source = _probabilities(wiring, times)
        for point in range(len(times or [0])):
            report_progress("solving", point / len(times or [0]))
            states, masses = distribution(wiring, at_point(per_source, point), deadline)
            points.append(_exact_result(performances(states.tolist(), delivered.scale), masses / masses.sum(), demands))
    return points


def _exact_result(amounts: list[float], masses: np.ndarray, demands: Demands | None) -> PerformanceResult:
    return PerformanceResult(
        distribution=tuple(map(PerformanceShare, amounts, masses.tolist())),
        method="exact",
        **figures(np.array(amounts), lambda scores: (float(masses @ scores), None), demands),
    )


def _sample(delivered: Delivery, times: Times, demands: Demands | None, sampler: Sampler) -> list[PerformanceResult]:
    from stochastic.analysis.failure_times import FailureCounter  # only here, so that a solution starts sooner
    from stochastic.analysis.performance.sampled import sample

    model = delivered.model
    static = for_bits(model, encoding=sampler.options.encoding) if times else static_form(model)
    wiring = Wiring(static or model)
    probabilities = _probabilities(wiring, times) if static else []

    def count(levels: Sequence[int]) -> Tally:
        if not static:
            return FailureCounter(model, levels, times or []).count(sampler)
        began = perf_counter()
        with paused_collector():
            plan = lower(wiring.logic, list(map(wiring.below, levels)))
        sampler.compile_seconds += perf_counter() - began
        tally = sampler.count(plan, wiring.names, probabilities, len(times or ()) > 1)
        warn_if_registers_overlap(sampler.options, tally.length, len(wiring.names))
        return tally

    return sample(count, wiring.states(), delivered.scale, demands, sampler, model.where)


def _probabilities(wiring: Wiring, times: Times) -> list[np.ndarray]:
    if times:
        return wiring.probabilities(times)
    limits = {law: long_run_states(law) for law in wiring.laws}
    _refuse_restless(wiring, [law for law, states in limits.items() if states is None])
    return wiring.joined({law: np.array([states or np.eye(law.top + 1)[0]]) for law, states in limits.items()})


def _refuse_restless(wiring: Wiring, laws: list[Any]) -> None:
    """Refuses a system that depends on one of these laws, which have no limit."""
    model: Model = wiring.model
    used = graph.reach({gate.name: gate.inputs for gate in model.gates}, [model.system]) & model.laws.keys()
    for number in sorted({i for copy in used for i in (wiring.source_of[copy], *wiring.causes.get(copy, ()))}):
        source = wiring.sources[number]
        if any(law in laws for law in (*source.laws, source.law)):
            raise InputError(
                f"{model.where}: the state of '{source.name}' has no limit in the long run: it keeps changing, as "
                "between tests; give a --time in place of --steady"
            )
