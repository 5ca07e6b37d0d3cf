"""How long does the system last, and in which state does it fail?

The exact answer integrates the solver's survival function (exact.py). A dynamic or repaired model is first made static
by Markov chains. Where that fails or takes too long, failure times are sampled on the engine, or under repair whole
histories (sampled.py).
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.text import FilePath
from stochastic.core.limits import MAX_PERCENTILES, MAX_STATES
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.times_and_lengths import is_curve, parse_times
from stochastic.core.values.options import items_of, real_number, whole_number
from stochastic.reliability.analysis.failure_times import placed
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.lifetime import curves
from stochastic.reliability.analysis.lifetime.exact import Survival
from stochastic.reliability.analysis.lifetime.fatal import fatal_distribution
from stochastic.reliability.analysis.lifetime.few_lost import FewLost
from stochastic.reliability.analysis.lifetime.result import (
    FatalState,
    LevelMean,
    LifetimeResult,
    Percentile,
    ResidualLife,
)
from stochastic.reliability.analysis.lifetime.sampled import sample_first_failure, sample_lifetime
from stochastic.reliability.analysis.lifetime.structure import (
    WantedFigures,
    infinite_mean,
    may_never_fail,
    only_steps_down,
    parts_that_matter,
    reachable_level,
    repaired_part,
    require_joint_paths,
    require_lifetime,
)
from stochastic.reliability.analysis.method import (
    BeyondSampling,
    compiling,
    or_histories,
    or_more_time,
    seconds_for,
    solve_or_none,
)
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.several import Question, SweepPoints, SweepResult
from stochastic.reliability.analysis.sweep import Sweep
from stochastic.reliability.formats.load import ModelSource, Settings
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.markov import first_failure_form
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_MOST_CHAINS = 32  # under repair each level has a chain of its own; with more, only the working level is solved
_FINGERPRINT_TIMES = np.logspace(-12, 12, 49).tolist()  # a lifetime depends on the laws at all times
_CURVE_PATIENCE = 5  # the curves of a plot may take so many times the limit on solving


@with_shared_arguments
def lifetime(
    model: ModelSource,
    *more: FilePath,
    at: float | Sequence[float] | str | None = None,
    max_lost: int | None = None,
    fatal_states: bool = False,
    percentiles: float | Sequence[float] | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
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
    confidence: float = 0.95,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> LifetimeResult | SweepResult:
    """Finds the mean, the variance and the percentiles of the time until a system fails.

    A fixed probability means failed from the start or never. With repair, every figure is of the first system failure.

    Args:
        at: An age at which to give the mean residual life, in the model's unit of time. A list, or text such as
            "0:4000:500", gives a curve. Default: none.
        max_lost: With `at`, adds the condition that no entry has lost more than this many copies. Default: none.
        fatal_states: Whether to give the distribution of the components' states at failure. Default: False.
        percentiles: Percentages between 0 and 100, such as `[10, 50]` for the B10 life and the median. Default: none.
        max_seconds: The limit on the exact method, in seconds. Default: 60, or 20 before "auto" samples. Under
            repair it is 60, and it also limits the sample.
        length: How many lives to sample, such as `10**9` or "2^30". Default: 2^24, and fewer for a large model or
            under repair.

    Returns:
        A `LifetimeResult`, with `mttf`, `variance` and whatever else was asked for. Under `vary`, a `SweepResult` of
        such results. Ctrl-C while sampling raises a `KeyboardInterrupt` whose `result` is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> pair = {"components": {"a": {"count": 2, "life": {"dist": "exponential", "rate": 1}}},
        ...         "gates": {"either": {"type": "parallel", "inputs": ["a"]}}}
        >>> life = sc.lifetime(pair, percentiles=[10])
        >>> round(life.mttf, 9), round(life.percentiles[0].time, 4)
        (1.5, 0.3801)
    """
    options = sampling_options(locals())
    max_seconds = None if max_seconds is None else real_number("max seconds", max_seconds, 0)
    ages, percents = parse_times(at, "at") or [], _percents(percentiles)
    chosen: dict[str, Any] = {"top": top, "set": set, "phase": phase, "level": level, "demand": demand}
    points = SweepPoints(model, more, **chosen, time=None, vary=vary, needs_time=False, level_of=reachable_level)
    asked = {id(each): _wanted(each, ages, max_lost, bool(fatal_states), percents) for each in points.all}
    with ExitStack() as stack:

        @cache  # all the points share one seed and one checkpoint, which only a sample opens
        def sampler() -> Sampler:
            problems = (_problem(each.model, asked[id(each)]) for each in points.all if checkpoint is not None)
            return stack.enter_context(Sampler(options, "".join(problems)))

        def histories(loaded: Model, wanted: WantedFigures) -> LifetimeResult:
            return sample_first_failure(loaded, wanted, sampler(), max_seconds)

        def answer(question: Question) -> LifetimeResult:
            loaded, wanted = question.model, asked[id(question)]
            whole = partial(_whole, loaded, wanted, at is not None and is_curve(at))
            if repaired_part(loaded):
                solve = partial(_first_failure, loaded, wanted, seconds_for("exact", max_seconds))
                with on_interrupt(whole, of=LifetimeResult):
                    return whole(or_histories(method, solve, partial(histories, loaded, wanted)))
            if result := solve_or_none(method, max_seconds, loaded.where, partial(_solve, loaded, wanted)):
                return whole(result)
            with on_interrupt(whole, of=LifetimeResult), placed(loaded), compiling(loaded, max_seconds):
                return whole(sample_lifetime(loaded, wanted, sampler()))

        return points.answer(answer)


def _problem(model: Model, wanted: WantedFigures) -> str:
    """What a checkpoint knows the question by."""
    return f"lifetime {fingerprint(Wiring(model), _FINGERPRINT_TIMES, wanted.level)} {wanted.ages} {wanted.max_lost}"


def _percents(value: object) -> list[float]:
    items = [] if value is None else items_of(value)
    if len(items) > MAX_PERCENTILES:
        raise InputError(f"percentiles lists {len(items):,} numbers, and the limit is {MAX_PERCENTILES:,}; give fewer")
    written = [item.strip().removesuffix("%") if isinstance(item, str) else item for item in items]
    return [real_number("a percentile", item, 0, 100) for item in written]


def _wanted(
    question: Question, ages: list[float], max_lost: int | None, fatal: bool, percents: list[float]
) -> WantedFigures:
    model, level = question.model, question.level
    require_lifetime(model)
    if max_lost is not None:
        max_lost = whole_number("max lost", max_lost, 0, 2**62)
        require_joint_paths(model, "--max-lost", level)
        if not ages:
            raise InputError("--max-lost is a condition on the residual life at some time; add --at T")
    if fatal:
        require_joint_paths(model, "--fatal-states")
    levels = range(1, model.top + 1) if model.top < (_MOST_CHAINS if repaired_part(model) else MAX_STATES) else [level]
    return WantedFigures(levels, level, ages, max_lost, fatal, percents)


def _whole(model: Model, wanted: WantedFigures, is_a_curve: bool, result: LifetimeResult) -> LifetimeResult:
    """Adds what the exact and the sampled result have in common."""
    if result.curve:
        last = result.curve[-1]
        result = replace(result, at=last.at, mrl=last.mrl, mrl_interval=last.mrl_interval)
    return replace(
        described(result, model),
        max_lost=wanted.max_lost,
        curve=result.curve if is_a_curve else None,
        components=tuple(model.laws) if wanted.fatal_states else None,
        _has_repair=any(isinstance(x.law, Mended) and not only_steps_down(x.law) for x in parts_that_matter(model)),
        _labels=tuple((copy, model.labels[copy]) for copy in model.laws if copy in model.labels),
    )


def _first_failure(model: Model, wanted: WantedFigures, seconds: float) -> LifetimeResult:
    """Solves a model with repair, at all its levels if that can be done."""
    try:
        with Deadline(seconds):
            return _solve(model, wanted, seconds)
    except Unsolved as error:
        raise LimitError(f"{model.where}: {error}; try --method sample{or_more_time(error)}") from None
    except LimitError:
        if wanted.level == wanted.levels[0]:
            raise
    # A lower level is left later, so its chain is larger, and may pass a limit that the working level's doesn't.
    return _first_failure(model, replace(wanted, levels=[wanted.level]), seconds)


def _solve(model: Model, wanted: WantedFigures, seconds: float) -> LifetimeResult:
    deadline, column = Deadline(seconds), wanted.column
    if model.is_dynamic and (wanted.fatal_states or wanted.max_lost is not None):
        raise Unsolved("for a dynamic model, --fatal-states and --max-lost are only sampled")
    report_progress("solving for the lifetime")
    static = first_failure_form(model, deadline, wanted.levels) if model.is_dynamic or repaired_part(model) else model
    system = Survival(static, wanted.levels, deadline)
    means, variance = system.means_and_variance(column)
    never_fails = system.never_fails(column) if means[column] == math.inf else 0.0
    if means[column] == math.inf and not (never_fails and may_never_fail(model)):
        if never_fails and repaired_part(model):
            raise BeyondSampling(
                f"{model.where}: the mean time to the first failure is finite, but too long for a double to hold; "
                "`availability` gives the other figures"
            )
        raise infinite_mean(model)
    if math.isnan(variance):
        warn(f"{model.where}: the lifetime's tail is too heavy to find its variance in double precision")
    if wanted.max_lost is None:
        residuals = system.residual_means(column, wanted.ages).tolist()
    else:
        residuals = list(map(FewLost(model, wanted, deadline).residual_mean, wanted.ages))
    fatal = None
    if wanted.fatal_states:
        found = fatal_distribution(model, wanted.level, deadline, never_fails)
        fatal = tuple(FatalState(state, probability) for state, probability in found.items())
    percents = np.array(wanted.percents)
    times = system.times_when(column, percents / 100, (100 - percents) / 100).tolist() if len(percents) else []
    return LifetimeResult(
        method="exact",
        level=wanted.level,
        mttf=means[column],
        variance=variance,
        never_fails=never_fails or None,
        levels=tuple(map(LevelMean, wanted.levels, means)),
        percentiles=tuple(map(Percentile, wanted.percents, times)) or None,
        curve=tuple(map(ResidualLife, wanted.ages, residuals)),
        fatal_states=fatal,
        _curves=partial(curves.exact_curves, static, wanted, _CURVE_PATIENCE * seconds),
    )
