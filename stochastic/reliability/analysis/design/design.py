"""Which design is best?

A model and the settings to vary go in, and every design comes out with its cost and its reliability. The steps are:
check the options (options.py), make a model for each combination of settings (candidates.py), solve or sample those
models (scoring.py), and pick the best (judge.py).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError, warn
from stochastic.core.files.text import FilePath
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import NEVER
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values.words import listed
from stochastic.reliability.analysis.design.candidates import Maker
from stochastic.reliability.analysis.design.goal import Goal, Odds, Variant
from stochastic.reliability.analysis.design.judge import Judge, Search, warn_about
from stochastic.reliability.analysis.design.options import checked_goal, most_copies, option_that_needs_solving
from stochastic.reliability.analysis.design.result import DesignResult
from stochastic.reliability.analysis.design.scoring import Scoring, checkpoint_problem
from stochastic.reliability.analysis.figure import LAST_INSTANT, checked_figure
from stochastic.reliability.analysis.method import compiling, seconds_for, solve_or_none, solving
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.sweep import Sweep, check_sweep, combinations, parse_sweep
from stochastic.reliability.formats.load import ModelSource, Settings, parse_settings
from stochastic.reliability.model.system import Model


class _Unstated(str):
    """A default that can be told from the same word given."""


_USUAL_OBJECTIVE = _Unstated("cost")


@with_shared_arguments
def design(
    model: ModelSource,
    *more: FilePath,
    vary: Sweep | None = None,
    for_each: Sweep | None = None,
    failure_cost: float = 0,
    operating_cost: float = 0,
    objective: str = _USUAL_OBJECTIVE,
    figure: str | None = None,
    min_reliability: float | None = None,
    budget: float | None = None,
    limit: Mapping[str, float] | Sequence[str] | str | None = None,
    allocate: bool = False,
    max_count: int | None = None,
    mixing: bool = True,
    time: float | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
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
) -> DesignResult:
    """Evaluates every combination of some settings, and picks the best design.

    A design costs its components' `cost`, plus `failure_cost` times its unreliability, plus `operating_cost` times
    the mission time.

    Args:
        vary: What to choose: paths with their values, such as `{"pump.count": range(1, 7)}`, or text such as
            "pump.count=1..6", or a list of such texts. Default: nothing, so there is one design.
        for_each: Like `vary`, but the whole search is repeated for each combination. Default: one search.
        failure_cost: The cost of a failed mission. Default: 0.
        operating_cost: The cost of one unit of time. Default: 0.
        objective: "cost" (the lowest), "r-per-cost", "reliability" or "mttf" (the highest). Default: "cost", or
            "reliability" under `allocate`.
        figure: What stands for the reliability where parts are repaired: the availability at the last "instant", its
            "mean" over the mission, or its "steady" limit. Default: the first, with a note.
        min_reliability: A design below this reliability is infeasible. Default: none.
        budget: A design that costs more than this is infeasible. Default: none.
        limit: The most that the parts may use of each resource, as `{"weight": 170}` or "weight=170". Default: none.
        allocate: Pick the count of each choice, for every component with `choices`. Default: False.
        max_count: The most copies that `allocate` gives a component in all. Default: 8.
        mixing: Whether `allocate` may give a component copies of several choices. Default: True.
        method: "exact", "sample", or "auto", which samples if a design can't be solved. Default: "auto".
        max_seconds: The limit on solving one design, in seconds. Default: 60, or 20 under "auto".
        length: How many positions to sample for each design. Default: 2^24.
        confidence: That of the intervals and of the choice, between 0 and 1. Default: 0.95.

    Returns:
        A `DesignResult` with all `designs` and the `best`; with `for_each`, these are in its `scenarios`. Where a
        sample can't make the choice, `open` is true, `tied` lists the candidates, and `best` may be None. Under
        `allocate`, `best.allocation` has the counts, and `optimal` says whether they are proved best.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` attribute is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> pumps = {"components": {"pump": {"p": 0.9, "count": 1, "cost": 1}},
        ...          "gates": {"any": {"type": "parallel", "inputs": ["pump"]}}}
        >>> sc.design(pumps, vary={"pump.count": range(1, 7)}, failure_cost=500).best.settings
        {'pump.count': 3}
    """
    options = sampling_options(locals())
    if allocate and objective is _USUAL_OBJECTIVE:
        objective = "reliability"
    goal = checked_goal(objective, min_reliability, budget, limit)
    figure = checked_figure(figure)
    most = most_copies(allocate, max_count, mixing)
    needs_solving = option_that_needs_solving(allocate, figure, goal)
    seconds = _seconds_to_solve(method, max_seconds, needs_solving)
    axes, scenarios = parse_sweep("--vary", vary), parse_sweep("--for-each", for_each)
    check_sweep(axes + scenarios)

    fixed = {"failure_cost": failure_cost, "operating_cost": operating_cost} | parse_settings(set)
    times = one_time(time, "for several use --for-each time=a,b,c")
    reading = {"more": more, "top": top, "phase": phase, "time": time, "level": level, "demand": demand}
    maker = Maker(model, reading, fixed, times, level, goal, figure, most, bool(mixing), seconds)
    searches = [maker.search(scenario, combinations(axes)) for scenario in combinations(scenarios)]
    variants = _distinct_variants(searches)
    maker.check_limits()
    first = variants[0].model if variants else maker.models[0]
    _warn_if_all_are_free(searches, goal, first)

    problem = "" if checkpoint is None else checkpoint_problem(variants)
    with Sampler(options, problem) as sampler:
        scoring = Scoring(variants, Judge(goal, axes, searches, bool(scenarios), figure), sampler)
        with on_interrupt(scoring.so_far):
            result = _scored(scoring, first, method, max_seconds, needs_solving)

    result = _with_notes(result, variants, most)
    warn_about(result)
    has_one_demand = len({variant.model.name for variant in variants}) == 1  # a name ends with its demand
    return described(result, first if has_one_demand else first.as_written)


def _seconds_to_solve(method: str, max_seconds: float | None, needs_solving: str | None) -> float:
    """The time limit for one design. `needs_solving` is an option that rules sampling out, if there is one."""
    if not needs_solving:
        return seconds_for(method, max_seconds)
    if not seconds_for(method, None):
        raise InputError(f"{needs_solving} is solved and never sampled; drop --method sample")
    return seconds_for("exact", max_seconds)


def _distinct_variants(searches: list[Search]) -> list[Variant]:
    """The models to score, each once. There may be none only where an allocation was searched for in vain."""
    variants = list(dict.fromkeys(candidate.variant for search in searches for candidate in search.candidates))
    if not variants and not any(search.proofs for search in searches):
        raise InputError(f"{searches[0].skipped[0].reason}. No design in the sweep is possible")
    return variants


def _scored(
    scoring: Scoring, model: Model, method: str, max_seconds: float | None, needs_solving: str | None
) -> DesignResult:
    """Solves the designs, or else samples them. Messages name the file of `model`."""
    if needs_solving:
        with solving(model, NEVER, f"{needs_solving} can't sample, so make the model smaller"):
            return scoring.solve(seconds_for("exact", max_seconds))
    if solved := solve_or_none(method, max_seconds, model.where, scoring.solve):
        return solved
    with compiling(model, max_seconds):
        return scoring.sample()


def _warn_if_all_are_free(searches: list[Search], goal: Goal, model: Model) -> None:
    certain_failure = Odds(works=0, fails=1)
    highest_costs = [candidate.cost(certain_failure) for search in searches for candidate in search.candidates]
    if goal.counts_cost and highest_costs and not any(highest_costs):
        warn(f"{model.where}: every design costs 0; give the components a `cost`, or a --failure-cost")


def _with_notes(result: DesignResult, variants: list[Variant], most: int | None) -> DesignResult:
    """Adds the notes on defaults that may have decided the choice: the figure, and the most copies."""
    notes = list(result.notes or ())
    if result.figure is None and any(variant.model.has_repair and variant.figure for variant in variants):
        notes.append(LAST_INSTANT)
    allocations = [scenario.best.allocation or {} for scenario in result._scenarios if scenario.best]
    full = [name for allocation in allocations for name, counts in allocation.items() if sum(counts.values()) == most]
    if full:
        names = listed(list(dict.fromkeys(full)), 4)
        notes.append(f"A higher --max-count may give a better design: it holds {names} to {most} copies.")
    return replace(result, notes=tuple(notes) or None)
