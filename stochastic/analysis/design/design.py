"""Which design is best? Makes a model for each combination of settings, and solves or samples them all."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from stochastic.analysis.arguments import sampling_options, with_shared_arguments
from stochastic.analysis.design.goal import OBJECTIVES, Candidate, Goal, Odds, Variant
from stochastic.analysis.design.judge import Judge, Search, warn_about
from stochastic.analysis.design.result import DesignResult, Skipped
from stochastic.analysis.design.sampled import Samples
from stochastic.analysis.fingerprint import fingerprint
from stochastic.analysis.method import solve_or_none
from stochastic.analysis.notes import described
from stochastic.analysis.options import one_time
from stochastic.analysis.sweep import Sweep, check_sweep, combinations, parse_sweep
from stochastic.compiler.wiring import Wiring
from stochastic.engine.sampler import Sampler
from stochastic.engine.tally import on_interrupt
from stochastic.errors import InputError, warn
from stochastic.formats.load import FilePath, ModelSource, Settings, load_for, parse_settings
from stochastic.gates.base import ImpossibleGate
from stochastic.logic import Node
from stochastic.markov import static_form
from stochastic.model.system import Model
from stochastic.progress import report_progress
from stochastic.solver.deadline import Deadline
from stochastic.solver.solve import Solver
from stochastic.values import numbers
from stochastic.values.options import one_of, real_number
from stochastic.values.words import keyword

_KEPT_SOLVERS = 16
_PRICES = ("failure_cost", "operating_cost")


@with_shared_arguments
def design(
    model: ModelSource,
    *more: FilePath,
    vary: Sweep | None = None,
    for_each: Sweep | None = None,
    failure_cost: float = 0,
    operating_cost: float = 0,
    objective: str = "cost",
    min_reliability: float | None = None,
    budget: float | None = None,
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
        objective: "cost" (the lowest), "r-per-cost" or "reliability" (the highest). Default: "cost".
        min_reliability: A design below this reliability is infeasible. Default: none.
        budget: A design that costs more than this is infeasible. Default: none.
        method: "exact", "sample", or "auto", which samples if a design can't be solved. Default: "auto".
        max_seconds: The limit on solving one design, in seconds. Default: 60, or 20 under "auto".
        length: How many positions to sample for each design. Default: 2^24.
        confidence: That of the intervals and of the choice, between 0 and 1. Default: 0.95.

    Returns:
        A `DesignResult` with all `designs` and the `best`; with `for_each`, these are in its `scenarios`. Where a
        sample can't make the choice, `open` is true, `tied` lists the candidates, and `best` may be None.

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
    goal = _goal(objective, min_reliability, budget)
    axes, outer = parse_sweep("--vary", vary), parse_sweep("--for-each", for_each)
    check_sweep(axes + outer)
    fixed = {"failure_cost": failure_cost, "operating_cost": operating_cost} | parse_settings(set)
    times = one_time(time, "for several use --for-each time=a,b,c")
    maker = _Maker(
        partial(load_for, model, more, top=top, phase=phase, time=time, level=level, demand=demand), fixed, times, level
    )
    searches = [maker.search(scenario, combinations(axes)) for scenario in combinations(outer)]
    variants = list(dict.fromkeys(c.variant for search in searches for c in search.candidates))
    if not variants:
        raise InputError(f"{searches[0].skipped[0].reason}. No design in the sweep is possible")
    first = variants[0].model
    if goal.objective != "reliability" and not any(c.cost(Odds(0, 1)) for s in searches for c in s.candidates):
        warn(f"{first.where}: every design costs 0; give the components a `cost`, or a --failure-cost")

    problem = ""
    if checkpoint is not None:
        problem = "design" + "".join(fingerprint(Wiring(v.model), [v.time], v.level) for v in variants)
    solved: dict[Variant, Odds] = {}
    samples: Samples | None = None
    judge = Judge(goal, axes, searches, has_scenarios=bool(outer))

    def so_far() -> DesignResult | None:
        if samples is None:
            return judge.exact(solved) if solved else None
        samples.paired = False  # comparing designs position by position takes further sampling
        return judge.sampled(samples) if samples.tallies else None

    with Sampler(options, problem) as sampler, on_interrupt(so_far):
        if solve_or_none(method, max_seconds, first.where, partial(_solve, variants, solved, sampler)):
            result = judge.exact(solved)
        else:
            samples = Samples(sampler, variants)
            samples.count()
            result = judge.sampled(samples)
    warn_about(result)
    has_one_demand = len({variant.model.name for variant in variants}) == 1  # a name ends with its demand
    return described(result, first if has_one_demand else first.as_written)


def _goal(objective: str, min_reliability: float | None, budget: float | None) -> Goal:
    try:
        least = Odds(*numbers.probability(0 if min_reliability is None else min_reliability))
    except InputError as error:
        raise InputError(f"min reliability {error}") from None
    most = math.inf if budget is None else real_number("budget", budget, 0, ends=True)
    return Goal(one_of("objective", objective, OBJECTIVES), least, most)


class _Maker:
    """Makes the model of each design. The file's own values may be impossible, if the sweep replaces them."""

    def __init__(
        self, load: Callable[..., Model], fixed: dict[str, Any], times: list[float] | None, level: int | None
    ) -> None:
        self._load, self._fixed, self._times, self._level = load, fixed, times, level
        self._variants: dict[str, Variant] = {}

    def search(self, scenario: dict[str, Any], designs: list[dict[str, Any]]) -> Search:
        search = Search(scenario, [], [])
        for number, settings in enumerate(designs):
            report_progress(f"reading design {number + 1:,} of {len(designs):,}", number / len(designs))
            try:
                search.candidates.append(self._candidate(settings, scenario | settings))
            except ImpossibleGate as error:
                search.skipped.append(Skipped(settings, str(error)))
        return search

    def _candidate(self, settings: dict[str, Any], swept: dict[str, Any]) -> Candidate:
        changes, prices = {}, {}
        for path, value in [*self._fixed.items(), *swept.items()]:
            if keyword(path) in _PRICES:
                prices[keyword(path)] = real_number(keyword(path).replace("_", " "), value, 0, ends=True)
            else:
                changes[path] = value
        if (key := repr(changes)) not in self._variants:
            self._variants[key] = self._variant(changes, {keyword(path) for path in swept})
        variant = self._variants[key]
        model = variant.model
        if prices["operating_cost"] and model.time is None and self._times is None:
            raise InputError(f"{model.where}: an operating cost needs a time; add `time:` or give --time")
        return Candidate(settings, variant, model.cost, **prices)

    def _variant(self, changes: dict[str, Any], swept: Iterable[str]) -> Variant:
        model = self._load(set=changes)
        self._load = partial(load_for, model)  # every design sets the same paths, so the files are read only once
        times = model.mission_times(None if "time" in swept else self._times)
        return Variant(model, times[0], model.working_level(None if "level" in swept else self._level))


def _solve(variants: list[Variant], solved: dict[Variant, Odds], sampler: Sampler, seconds: float) -> bool:
    """Fills `solved`, from the checkpoint as far as that goes."""
    solvers: dict[tuple[int, tuple[Node, ...]], Solver] = {}  # shared by designs with the same logic
    for number, variant in enumerate(variants):
        report_progress(f"solving design {number + 1:,} of {len(variants):,}", number / len(variants))
        if sampler.checkpoint and (saved := sampler.checkpoint.get(f"exact:{number}")):
            solved[variant] = Odds(*saved)
            continue
        deadline = Deadline(seconds)
        wiring = Wiring(static_form(variant.model, deadline))
        literal = wiring.below(variant.level)
        key = literal, tuple(wiring.logic.nodes)
        if key not in solvers:
            if len(solvers) == _KEPT_SOLVERS:
                solvers.popitem()
            solvers[key] = Solver(wiring.logic, [literal], deadline)
        fails, works = solvers[key].probabilities(wiring.probabilities([variant.time]), deadline)
        solved[variant] = Odds(works.item(), fails.item())
        if sampler.checkpoint:
            sampler.checkpoint.put(f"exact:{number}", list(solved[variant]))
    return True
