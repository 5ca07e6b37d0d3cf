"""How much does the system deliver, and how often and by how much does it fall short of a demand?"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from stochastic.core import ordering
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import warn_if_registers_overlap
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, warn
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.values.words import keyword
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.method import compiling, solve_or_none
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.performance.figures import figures, performances
from stochastic.reliability.analysis.performance.result import ExactShares, PerformanceResult
from stochastic.reliability.analysis.route import for_bits
from stochastic.reliability.analysis.several import Question, SweepPoints, SweepResult
from stochastic.reliability.analysis.sweep import Sweep
from stochastic.reliability.formats.demands import Demands, read_demands
from stochastic.reliability.formats.load import ModelSource, Settings
from stochastic.reliability.laws.repair import long_run_states
from stochastic.reliability.markov import static_form
from stochastic.reliability.model.performance import Delivery, delivery
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.distribution import at_point, distribution

Times = list[float] | None  # None for the long run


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
    vary: Sweep | None = None,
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
) -> PerformanceResult | SweepResult:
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
        Under `vary`, a `SweepResult` of such results.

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
    demands = None if demand is None else read_demands(demand)
    chosen: dict[str, Any] = {"top": top, "set": set, "phase": phase, "time": time, "vary": vary}
    sweep = SweepPoints(model, more, **chosen, level=None, demand=None, needs_time=not steady, level_of=lambda *_: 1)
    if steady and "time" in map(keyword, sweep.all[0].settings):
        raise InputError("--steady asks for the long run, so it takes no --vary time; drop one")
    delivering = {id(each): _delivery(each.model) for each in sweep.all}

    def problem(question: Question) -> str:
        wiring = Wiring(delivering[id(question)].model)
        return f"performance {steady} {fingerprint(wiring, [0] if steady else question.times, 1)}"

    with ExitStack() as stack:

        @cache  # all the points share one seed and one checkpoint, which only a sample opens
        def sampler() -> Sampler:
            return stack.enter_context(Sampler(options, "" if checkpoint is None else "".join(map(problem, sweep.all))))

        def answer(question: Question) -> PerformanceResult:
            loaded, delivered, times = question.model, delivering[id(question)], None if steady else question.times
            is_own = loaded.demand and (demands is None or "demand" in map(keyword, question.settings))
            asked = read_demands(loaded.demand.amount) if loaded.demand and is_own else demands

            def whole(points: list[PerformanceResult]) -> PerformanceResult:
                notes = tuple(dict.fromkeys(note for point in points for note in point.notes))
                points = [replace(x, time=times[i] if times else None, _demands=asked) for i, x in enumerate(points)]
                result = described(replace(question.whole(points), notes=notes), loaded)
                return replace(result, _name=delivered.model.name + (", in the long run" if steady else ""))

            if points := solve_or_none(method, max_seconds, loaded.where, partial(_solve, delivered, times, asked)):
                return whole(points)
            with on_interrupt(whole, of=list), compiling(loaded, max_seconds):
                return whole(_sample(delivered, times, asked, sampler()))

        return sweep.answer(answer)


def _delivery(model: Model) -> Delivery:
    model.refuse_ignored_substitution()
    delivered = delivery(model)
    for caution in delivered.model.cautions:
        warn(caution)
    return delivered


def _solve(delivered: Delivery, times: Times, demands: Demands | None, seconds: float) -> list[PerformanceResult]:
    deadline, points = Deadline(seconds), []
    with deadline, paused_collector():
        wiring = Wiring(static_form(delivered.model, deadline))
        per_source = _probabilities(wiring, times)
        for point in range(len(times or [0])):
            report_progress("solving", point / len(times or [0]))
            states, masses = distribution(wiring, at_point(per_source, point), deadline)
            points.append(_exact_result(performances(states, delivered.scale), masses / masses.sum(), demands))
    return points


def _exact_result(amounts: np.ndarray, masses: np.ndarray, demands: Demands | None) -> PerformanceResult:
    return PerformanceResult(
        distribution=ExactShares(amounts, masses),
        method="exact",
        **figures(amounts, lambda scores: (float(masses @ scores), None), demands),
    )


def _sample(delivered: Delivery, times: Times, demands: Demands | None, sampler: Sampler) -> list[PerformanceResult]:
    from stochastic.reliability.analysis.failure_times import (
        FailureCounter,  # only here, so that a solution starts sooner
    )
    from stochastic.reliability.analysis.performance.sampled import sample

    model = delivered.model
    static = for_bits(model, encoding=sampler.options.encoding) if times else static_form(model)
    wiring = Wiring(static or model)
    probabilities = _probabilities(wiring, times) if static else []

    def count(levels: Sequence[int]) -> Tally:
        if not static:
            return FailureCounter(model, levels, times or []).count(sampler)
        with sampler.compiling(), paused_collector():
            plan = lower(wiring.logic, list(map(wiring.below, levels)))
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
    used = ordering.reach(model.feeds, [model.system]) & model.laws.keys()
    for number in sorted({i for copy in used for i in (wiring.source_of[copy], *wiring.causes.get(copy, ()))}):
        source = wiring.sources[number]
        if any(law in laws for law in (*source.laws, source.law)):
            raise InputError(
                f"{model.where}: the state of '{source.name}' has no limit in the long run: it keeps changing, as "
                "between tests; give a --time in place of --steady"
            )
