"""The unreliability by importance sampling: reduce, tune, sample, and judge the weights."""

import math
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from time import perf_counter

import numpy as np

from stochastic.analysis.intervals import binomial_interval
from stochastic.compiler.circuit import Circuit
from stochastic.compiler.logic import TRUE
from stochastic.compiler.lower import lower
from stochastic.engine.sampler import Sampler, Watch
from stochastic.engine.tally import Interrupted, Stopwatch, Tally, progress_listener
from stochastic.errors import LimitError
from stochastic.program.ops import MAX_LENGTH
from stochastic.rare.audit import Audit
from stochastic.rare.draw import Draws
from stochastic.rare.split import split
from stochastic.rare.sums import Sums
from stochastic.rare.tree import Tree, from_sources, merge_groups
from stochastic.rare.tune import MAX_ROUNDS, Tuner
from stochastic.solver.deadline import Deadline
from stochastic.solver.solve import Solver

TUNING_SHARE = 0.5  # of `max_seconds`, at most
SOLVER_SECONDS = 5.0
# How many plain samples are worth one weighted sample: when the length is given, and when time counts.
PLAIN_WORTH_BY_LENGTH, PLAIN_WORTH_BY_TIME = 16, 256
DEFAULT_REL_ERROR = 0.01
DEFAULT_WORK = 2**34  # some seconds, in the units of `Draws.work`
# A run doesn't stop for its error before one of these, so that great weights have a chance to show.
MIN_LENGTH, MIN_WORK = 2**17, 2**30
HOPELESS_WORK = 2**38  # weights that aren't sound by then end a run that has only `rel_error`

MIN_EFFECTIVE_SIZE = 100
MAX_TAIL_SHARE = 0.35
MAX_MISSED_SHARE = 0.05
DOUBT = 10  # the factor by which an interval from unsound weights is widened, each way


@dataclass(frozen=True)
class RareEstimate:
    unreliability: float
    interval: tuple[float, float]
    interval_method: str
    length: int
    failures: int
    effective_sample_size: float
    trusted: bool
    notes: tuple[str, ...] = ()
    interrupted: bool = False


@dataclass(frozen=True)
class _Goal:
    length: int | None
    rel_error: float | None
    deadline: Deadline

    @property
    def is_open(self) -> bool:
        return self.length is None and self.rel_error is None and math.isinf(self.deadline.seconds)

    def is_met(self, estimate: RareEstimate, rel_error: float | None) -> bool:
        low, high = estimate.interval
        return rel_error is not None and estimate.trusted and (high - low) / 2 <= rel_error * estimate.unreliability


def estimate_rare(
    circuit: Circuit,
    level: int,
    time: float,
    sampler: Sampler,
    *,
    length: int | None,
    rel_error: float | None,
    max_seconds: float | None,
) -> RareEstimate:
    """P(the system is below `level` at `time`). Stops at the first of the limits that are given."""
    goal = _Goal(length, rel_error, Deadline(math.inf if max_seconds is None else max_seconds))
    tuning = Deadline(TUNING_SHARE * goal.deadline.seconds)
    probabilities = [rows[0] for rows in circuit.probabilities([time])]
    tree = merge_groups(from_sources(circuit.logic, circuit.below(level), probabilities), tuning)
    worth = PLAIN_WORTH_BY_TIME if length is None else PLAIN_WORTH_BY_LENGTH
    tuner = _tune(tree, np.random.default_rng(sampler.options.seed), worth, tuning)
    if isinstance(tuner, bool):
        note = "the system is sure to fail" if tuner else "the system can't fail"
        return RareEstimate(float(tuner), (float(tuner), float(tuner)), "exact", 0, 0, 0.0, True, (note,))
    if tuner.found and tuner.beats_plain(worth):
        return _sample_tilted(tuner, sampler, goal, f"rare:{level}:{time!r}")
    if tuner.found:
        return _sample_plain(tree, sampler, goal)
    estimate = _sample_plain(tree, sampler, replace(goal, rel_error=None))
    note = "no failed state was found to tilt towards, so this is plain sampling; try `exact`"
    return replace(estimate, trusted=estimate.failures > 0, notes=(note,))


def _tune(tree: Tree, rng: np.random.Generator, worth: int, deadline: Deadline) -> Tuner | bool:
    """The tuner at its end, or else whether the system fails, if that is certain."""
    if not tree.size:
        return tree.top == TRUE
    tuner = Tuner(tree, rng)
    with suppress(LimitError):
        tuner.improve(3, worth, deadline)
    if tuner.beats_plain(worth) and tuner.struggles:
        with suppress(LimitError):
            smaller = split(tree, Deadline(min(SOLVER_SECONDS, deadline.left / 2)))
            if not smaller.size:
                return smaller.top == TRUE
            if smaller.size < 0.75 * tree.size:
                tuner = Tuner(smaller, rng)
    with suppress(LimitError):
        if not tuner.found and _is_impossible(tuner.tree, Deadline(min(SOLVER_SECONDS, deadline.left))):
            return False
        tuner.improve(MAX_ROUNDS, worth, deadline)
    return tuner


def _is_impossible(tree: Tree, deadline: Deadline) -> bool:
    """Whether the logic contradicts itself, which no number of samples could show."""
    even_odds = [np.full((1, 2), 0.5)] * tree.size
    return not Solver(tree.logic, [tree.top], deadline).probabilities(even_odds, deadline)[0].any()


def _sample_plain(tree: Tree, sampler: Sampler, goal: _Goal) -> RareEstimate:
    def judge(tally: Tally) -> RareEstimate:
        failures = int(tally.counts.sum())
        interval = binomial_interval(failures, tally.length, sampler.options.confidence)
        return RareEstimate(
            failures / tally.length, interval, "clopper-pearson", tally.length, failures, failures, True
        )

    watch = Watch(
        None if goal.rel_error is None else lambda tally: goal.is_met(judge(tally), goal.rel_error),
        None if math.isinf(goal.deadline.seconds) else max(goal.deadline.left, 0.0),
        lambda tally: (f"{judge(tally).unreliability:.4g}", None),
    )
    names = [f"event.{i}" for i in range(tree.size)]
    try:
        return judge(sampler.count(lower(tree.logic, [tree.top]), names, list(tree.chances[:, None]), watch=watch))
    except Interrupted as stop:
        if isinstance(stop.result, Tally) and stop.result.length:
            return replace(judge(stop.result), interrupted=True)
        raise KeyboardInterrupt from None


def _judge(sums: Sums, tuner: Tuner, audit: Audit, confidence: float) -> RareEstimate:
    if not sums.total:
        note = "no tilted sample failed, so nothing is known; allow a greater length or more time"
        return RareEstimate(0.0, (0.0, 1.0), "none", sums.length, sums.failures, 0.0, False, (note,))
    low, high = sums.interval(confidence)
    missed = audit.missed(sums.length, sums.log_unit)
    high += missed
    doubts = []
    if sums.effective_size < MIN_EFFECTIVE_SIZE:
        doubts.append(f"the effective sample size is only {sums.effective_size:.0f}")
    elif sums.tail_share > MAX_TAIL_SHARE:
        doubts.append(f"{len(sums.largest)} samples carry {sums.tail_share:.0%} of the estimate")
    if missed > MAX_MISSED_SHARE * sums.mean:
        doubts.append("the samples don't reach some likely ways to fail")
    if tuner.rounds < 2:
        doubts.append("the time ran out before the search for likely ways to fail was done")
    notes: tuple[str, ...] = ()
    if doubts:
        low, high = low / DOUBT, high * DOUBT
        notes = (
            f"the weights can't be trusted: {' and '.join(doubts)}. The interval is widened, and may "
            "still be too low; allow a greater length or more time, or try `exact`",
        )
    value, low, high = (min(1.0, math.exp(math.log(x) + sums.log_unit)) if x else 0.0 for x in (sums.mean, low, high))
    if not value:
        high = max(high, math.ulp(0))
        exponent = (math.log(sums.mean) + sums.log_unit) / math.log(10)
        notes += (f"the unreliability is about 1e{exponent:.0f}, too small for a double",)
    return RareEstimate(
        value,
        (low, high),
        "weighted gamma",
        sums.length,
        sums.failures,
        sums.effective_size,
        not doubts,
        notes,
    )


def _resume(sampler: Sampler, key: str, log_unit: float, end: int) -> Sums:
    """Every batch is unbiased whatever its mixture, so saved sums serve even after another tuning."""
    if sampler.checkpoint is None or (saved := sampler.checkpoint.get(key)) is None:
        return Sums(log_unit)
    try:
        sums = Sums(**saved | {"largest": tuple(saved["largest"])})
    except (KeyError, TypeError):
        raise sampler.checkpoint.refuse("this checkpoint's sums don't fit this question") from None
    if sums.length > end:
        cause = f"this checkpoint has counted {sums.length} positions, more than the length {end}"
        raise sampler.checkpoint.refuse(cause, "ask for at least that length, or use another file")
    return sums


def _sample_tilted(tuner: Tuner, sampler: Sampler, goal: _Goal, key: str) -> RareEstimate:
    began = perf_counter()
    audit, draws = tuner.audit(), Draws(tuner.tree, tuner.mixture, sampler)
    sampler.compile_seconds += perf_counter() - began
    confidence = sampler.options.confidence
    rel_error = DEFAULT_REL_ERROR if goal.is_open else goal.rel_error
    end = max(DEFAULT_WORK // draws.work, 2**14) if goal.is_open else goal.length or MAX_LENGTH
    unbounded = end == MAX_LENGTH and math.isinf(goal.deadline.seconds)
    sums = _resume(sampler, key, tuner.log_estimate, goal.length or MAX_LENGTH)
    clock = Stopwatch(sums.length, None if math.isinf(goal.deadline.seconds) else max(goal.deadline.left, 1e-3))
    listener = progress_listener.get()
    try:
        with closing(draws.batches(sums.length, end, goal.deadline)) as batches:
            for batch in batches:
                sums = sums.plus(*batch)
                if sampler.checkpoint:
                    sampler.checkpoint.put(key, asdict(sums))
                estimate = _judge(sums, tuner, audit, confidence)
                if listener and clock.is_report_due():
                    listener(clock.progress(sums.length, goal.length, f"{estimate.unreliability:.4g}"))
                if sums.length >= min(MIN_LENGTH, MIN_WORK // draws.work) and goal.is_met(estimate, rel_error):
                    break
                if unbounded and rel_error and _is_hopeless(estimate, sums, audit, rel_error, draws.work):
                    note = f"stopped, as more samples would not bring a relative error of {rel_error:g}"
                    return replace(estimate, notes=(*estimate.notes, note))
    except KeyboardInterrupt:
        if not sums.length:
            raise
        return replace(_judge(sums, tuner, audit, confidence), interrupted=True)
    finally:
        sampler.seconds += clock.seconds
    return _judge(sums, tuner, audit, confidence)


def _is_hopeless(estimate: RareEstimate, sums: Sums, audit: Audit, rel_error: float, work: int) -> bool:
    if sums.length * work < HOPELESS_WORK:
        return False
    return not estimate.trusted or audit.missed(2**10 * sums.length, sums.log_unit) > rel_error * sums.mean
