"""How far may the unreliability be off, when the parameters are uncertain?

Each trial draws every uncertain parameter once and solves the model exactly (trials.py). The trials' unreliabilities
are then summed up, with intervals for what their limited number leaves open (spread.py).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from stochastic.core.engine.sampler import fresh_seed
from stochastic.core.errors import LimitError, warn
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.limits import MAX_TRIALS
from stochastic.core.results.arguments import with_shared_arguments
from stochastic.core.solver.deadline import Unsolved
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values.options import real_number, whole_number
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.figure import LAST_INSTANT, STEADY, Figure, checked_figure
from stochastic.reliability.analysis.method import or_more_time
from stochastic.reliability.analysis.notes import model_notes
from stochastic.reliability.analysis.uncertainty import spread
from stochastic.reliability.analysis.uncertainty.result import SHARES, Histogram, UncertaintyResult
from stochastic.reliability.analysis.uncertainty.trials import Trials
from stochastic.reliability.formats.load import ModelSource, Settings, build, read_origin
from stochastic.reliability.model.dynamics import USE_HISTORIES
from stochastic.reliability.model.system import Model


@with_shared_arguments
def uncertainty(
    model: ModelSource,
    *more: FilePath,
    trials: int | str = 10_000,
    time: float | str | None = None,
    figure: str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    seed: int | None = None,
    confidence: float = 0.95,
    max_seconds: float = 60,
) -> UncertaintyResult:
    """The spread of the unreliability, from a model file's uncertain `parameters` or Open-PSA's random deviates.

    A parameter is drawn once a trial, however many components use it, and each trial is solved exactly.

    Args:
        trials: How many sets of values to draw. Default: 10,000.
        set: Changes to the model, by path. A parameter that is set to a number is certain. Default: none.
        max_seconds: The limit on building the exact solution; the trials take the time they need. Default: 60.

    Returns:
        The `mean`, `sd` and `quantiles` of the unreliability, each with an interval, and its `histogram`.

    Raises:
        LimitError: The solver needs more than `max_seconds`, or more than its memory limit.

    Examples:
        >>> import stochastic as sc
        >>> pumps = {"parameters": {"leak": {"dist": "uniform", "low": 0, "high": 0.3}},
        ...          "components": {"pump": {"q": "$leak", "count": 2}},
        ...          "gates": {"either": {"type": "parallel", "inputs": ["pump"]}}}
        >>> result = sc.uncertainty(pumps, seed=1)
        >>> round(result.mean, 2), round(result.at_means, 4)
        (0.03, 0.0225)
    """
    count = whole_number("trials", trials, 2, MAX_TRIALS)
    seed = fresh_seed() if seed is None else whole_number("seed", seed, 0, 2**64 - 1)
    confidence = real_number("confidence", confidence, 0, 1)
    seconds = real_number("max seconds", max_seconds, 0)
    figure, times = checked_figure(figure), one_time(time, "ask for each time in turn")
    with paused_collector():
        origin = read_origin(model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
    loaded = build(origin.with_deviates(), warnings=not isinstance(model, Model))
    loaded.require_values()
    loaded.refuse_ignored_substitution()
    level = loaded.working_level(level)
    try:
        runner = Trials(loaded, partial(Figure.of, name=figure, times=times, level=level), seconds)
        values = runner.run(count, np.random.default_rng(seed))
    except Unsolved as error:
        remedy = "sample the model at chosen values with `stochastic run --vary`"
        remedy = USE_HISTORIES if loaded.has_repair else remedy
        raise LimitError(
            f"{loaded.where}: {error}, and every trial must be solved; {remedy}{or_more_time(error)}"
        ) from None
    _warn_of_draws(loaded, runner, count)

    ordered = np.sort(values)
    mean, sd = spread.mean(values, confidence), spread.standard_deviation(values, confidence)
    quantiles = {share: spread.quantile(ordered, float(share), confidence) for share in SHARES}
    notes = [*_notes(mean, sd, runner), *model_notes(replace(loaded, uncertain_parameters=()))]
    if figure is None and loaded.has_repair:
        notes.append(LAST_INSTANT)
    return UncertaintyResult(
        mean=mean.value,
        mean_interval=mean.interval,
        sd=sd.value,
        sd_interval=sd.interval,
        quantiles={share: figure.value for share, figure in quantiles.items()},
        quantiles_interval={share: figure.interval for share, figure in quantiles.items()},
        at_means=runner.at_means,
        histogram=Histogram.of(ordered),
        trials=count,
        uncertain_parameters=runner.uncertain,
        clipped_trials=runner.clipped,
        seed=seed,
        confidence=confidence,
        figure=figure,
        time=None if figure == STEADY or (time is None and loaded.time is None) else runner.figure.time,
        level=level,
        notes=tuple(notes),
        _values=values,
        **about(loaded),
    )


def _warn_of_draws(model: Model, runner: Trials, count: int) -> None:
    if not runner.uncertain:
        remedy = (
            "give a parameter a distribution, as in `leak: {dist: lognormal, mu: -9, sigma: 1}`, and use it as $leak"
        )
        if model.is_fault_tree:
            remedy = "put a random deviate, such as Open-PSA's <lognormal-deviate>, in place of a number"
        warn(f"{model.where}: nothing that the system depends on is uncertain, so there is no spread; {remedy}")
    if runner.clipped:
        warn(
            f"{model.where}: in {runner.clipped:,} of {count:,} trials a drawn value was outside its range, such as a "
            "probability above 1 or a negative rate, and was moved to the nearest allowed one; if that is too many, "
            "choose a distribution that stays in range"
        )


def _notes(mean: spread.Figure, sd: spread.Figure, runner: Trials) -> tuple[str, ...]:
    if runner.uncertain and sd.value == 0:
        return ("Every trial gave the same value. If a rare draw would give another, the intervals don't show it.",)
    doubted = [name for name, figure in (("mean", mean), ("standard deviation", sd)) if not figure.is_trusted]
    if not doubted:
        return ()
    return (
        f"A few extreme trials weigh heavily in the {' and the '.join(doubted)}, so the true value may lie above the "
        "interval; raise --trials. The quantiles' intervals hold all the same.",
    )
