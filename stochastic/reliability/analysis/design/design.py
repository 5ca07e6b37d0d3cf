"""Which design is best? Makes a model for each combination of settings, and solves or samples them all."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError, prefixed, warn
from stochastic.core.files.text import FilePath
from stochastic.core.limits import MAX_COPIES
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import NEVER
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values import numbers
from stochastic.core.values.options import one_of, real_number, whole_number
from stochastic.core.values.words import keyword, listed, shown
from stochastic.reliability.analysis.design.candidates import Maker
from stochastic.reliability.analysis.design.figures import Evaluator
from stochastic.reliability.analysis.design.goal import FIGURES, INSTANT, MEAN, OBJECTIVES, STEADY, Goal, Odds, Variant
from stochastic.reliability.analysis.design.judge import Judge, warn_about
from stochastic.reliability.analysis.design.result import DesignResult
from stochastic.reliability.analysis.design.sampled import Samples
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.last_resort import or_never_mended
from stochastic.reliability.analysis.method import seconds_for, solve_or_none, solving
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.sweep import Sweep, check_sweep, combinations, parse_sweep
from stochastic.reliability.formats.load import ModelSource, Settings, parse_settings
from stochastic.reliability.model.wiring import Wiring

_USUAL_COUNT = 8
_LAST_INSTANT = (
    "Parts are repaired or tested, and each design is scored by its availability at the last instant alone. "
    "--figure mean scores its mean over the mission (1 - PFDavg), and --figure steady its long run."
)


class _Unstated(str):
    """A default that can be told from the same word given."""


_USUAL_OBJECTIVE = _Unstated("cost")


@or_never_mended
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
    objective = "reliability" if allocate and objective is _USUAL_OBJECTIVE else objective
    goal = _goal(objective, min_reliability, budget, limit)
    figure = None if figure is None else one_of("figure", figure, FIGURES)
    if not allocate and (max_count is not None or not mixing):
        raise InputError("--max-count and --no-mixing go with --allocate; add it, or drop them")
    most = (
        whole_number("max count", _USUAL_COUNT if max_count is None else max_count, 1, MAX_COPIES) if allocate else None
    )
    exact_only = {"--allocate": allocate, f"--figure {figure}": figure in (MEAN, STEADY)}
    exact_only["--objective mttf"] = goal.objective == "mttf"
    unsampled = next((option for option, is_given in exact_only.items() if is_given), "")
    if unsampled and not seconds_for(method, None):
        raise InputError(f"{unsampled} is solved and never sampled; drop --method sample")
    seconds = seconds_for("exact" if unsampled else method, max_seconds)
    axes, outer = parse_sweep("--vary", vary), parse_sweep("--for-each", for_each)
    check_sweep(axes + outer)
    fixed = {"failure_cost": failure_cost, "operating_cost": operating_cost} | parse_settings(set)
    times = one_time(time, "for several use --for-each time=a,b,c")
    reading = {"more": more, "top": top, "phase": phase, "time": time, "level": level, "demand": demand}
    maker = Maker(model, reading, fixed, times, level, goal, figure, most, bool(mixing), seconds)
    searches = [maker.search(scenario, combinations(axes)) for scenario in combinations(outer)]
    variants = list(dict.fromkeys(c.variant for search in searches for c in search.candidates))
    if not variants and not any(search.proofs for search in searches):
        raise InputError(f"{searches[0].skipped[0].reason}. No design in the sweep is possible")
    maker.check_limits()
    first = variants[0].model if variants else maker.models[0]
    if variants and goal.counts_cost and not any(c.cost(Odds(0, 1)) for s in searches for c in s.candidates):
        warn(f"{first.where}: every design costs 0; give the components a `cost`, or a --failure-cost")

    problem = ""
    if checkpoint is not None:
        problem = "design" + "".join(fingerprint(Wiring(v.model), [v.time], v.level) for v in variants)
        problem += "".join(f"{v.figure} {v.has_mttf}" for v in variants if v.figure != INSTANT or v.has_mttf)
    solved: dict[Variant, Odds] = {}
    samples: Samples | None = None
    judge = Judge(goal, axes, searches, bool(outer), figure)

    def so_far() -> DesignResult | None:
        if samples is None:
            return judge.exact(solved) if solved else None
        samples.paired = False  # comparing designs position by position takes further sampling
        return judge.sampled(samples) if samples.tallies else None

    with Sampler(options, problem) as sampler, on_interrupt(so_far):
        solve = partial(_solve, variants, solved, sampler)
        if unsampled:
            with solving(first, NEVER, f"{unsampled} can't sample, so raise --max-seconds or make the model smaller"):
                solve(seconds)
        if bool(unsampled) or solve_or_none(method, max_seconds, first.where, solve):
            result = judge.exact(solved)
        else:
            samples = Samples(sampler, variants)
            samples.count()
            result = judge.sampled(samples)
    notes = [_LAST_INSTANT] if figure is None and any(v.model.has_repair and v.figure for v in variants) else []
    best = [scenario.best.allocation or {} for scenario in result._scenarios if scenario.best]
    if full := list({name: None for each in best for name, counts in each.items() if sum(counts.values()) == most}):
        notes.append(f"A higher --max-count may give a better design: it holds {listed(full, 4)} to {most} copies.")
    result = replace(result, notes=(*(result.notes or ()), *notes) or None)
    warn_about(result)
    has_one_demand = len({variant.model.name for variant in variants}) == 1  # a name ends with its demand
    return described(result, first if has_one_demand else first.as_written)


def _goal(objective: str, min_reliability: float | None, budget: float | None, limit: Any) -> Goal:
    with prefixed("min reliability"):
        least = Odds(*numbers.probability(0 if min_reliability is None else min_reliability))
    most = math.inf if budget is None else real_number("budget", budget, 0, ends=True)
    return Goal(one_of("objective", objective, OBJECTIVES), least, most, _limits(limit))


def _limits(given: Any) -> dict[str, Fraction]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).rpartition("=")[::2] for text in texts]
    limits = {}
    for resource, amount in pairs:
        if not keyword(resource):
            raise InputError(f"a limit is NAME=AMOUNT, as in weight=170, not {shown(amount)}")
        if keyword(resource) in limits:
            raise InputError(f"--limit names {shown(resource)} twice; keep one")
        with prefixed(f"the limit of {shown(resource)}"):
            limits[keyword(resource)] = numbers.fraction(amount)
    return limits


def _solve(variants: list[Variant], solved: dict[Variant, Odds], sampler: Sampler, seconds: float) -> bool:
    """Fills `solved`, from the checkpoint as far as that goes."""
    evaluator = Evaluator(seconds)
    for number, variant in enumerate(variants):
        report_progress(f"solving design {number + 1:,} of {len(variants):,}", number / len(variants))
        if sampler.checkpoint and (saved := sampler.checkpoint.get(f"exact:{number}")):
            solved[variant] = Odds(*saved)
            continue
        solved[variant] = evaluator.odds(variant)
        if sampler.checkpoint:
            sampler.checkpoint.put(f"exact:{number}", list(solved[variant][: 3 if variant.has_mttf else 2]))
    return True
