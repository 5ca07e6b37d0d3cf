"""The unreliability by importance sampling: reduce the logic, tune a proposal, and sample it afresh."""

import math
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import binomial_interval, sequential_confidence
from stochastic.core.engine.options import DEFAULT_LENGTH
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Stopwatch, Tally, on_interrupt
from stochastic.core.errors import LimitError
from stochastic.core.logic import TRUE
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.progress import not_compiling, progress_listener
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.rare.draw import Draws
from stochastic.reliability.rare.events import Events, from_sources
from stochastic.reliability.rare.interval import REMEDY, Evidence, RareEstimate, Sums, judge, log_missed
from stochastic.reliability.rare.modules import reduce
from stochastic.reliability.rare.tune import Tuner

_TUNING_SHARE = 0.6  # Tuning gets this share of the time limit, since untuned samples are worth little.
_PLAIN_WORTH_BY_LENGTH = 16  # Plain samples are far cheaper, so this many are worth a weighted one at a given length.
_PLAIN_WORTH_BY_TIME = 256  # Without a length, so many are.
_SOLVER_SECONDS = 5.0  # Where no failed state was found, the solver gets so long to show that there is none.
_DEFAULT_REL_ERROR = 0.01  # A run without limits ends at this error, or after the work below.
_DEFAULT_WORK = 2**33  # Work is counted in multiplications, of which a core does some 2^30 a second.
_HOPELESS_WORK = 2**35  # Weights that aren't trusted by then end a run that has only a relative error.
_MIN_LENGTH = 2**17  # No run stops for its error before this length or the next work, so that great weights can show.
_MIN_WORK = 2**29


@dataclass(frozen=True)
class Goal:
    """A run stops at the first of these limits that it has."""

    length: int | None
    rel_error: float | None
    deadline: Deadline

    @property
    def seconds_left(self) -> float | None:
        return None if math.isinf(self.deadline.seconds) else max(self.deadline.left, 1e-3)

    @property
    def is_bounded(self) -> bool:
        return self.length is not None or self.seconds_left is not None

    @property
    def target(self) -> float | None:
        """The relative error at which to stop."""
        return self.rel_error or (None if self.is_bounded else _DEFAULT_REL_ERROR)

    def confidence(self, sampler: Sampler) -> float:
        """The level to compute intervals at. It is raised where the data may choose when to stop."""
        asked = sampler.options.confidence
        return sequential_confidence(asked, BERNOULLI) if self.target else asked


def estimate_rare(wiring: Wiring, level: int, time: float, sampler: Sampler, goal: Goal) -> RareEstimate:
    """P(the system is below `level` at `time`), with a note if the goal's relative error was missed."""
    events = reduce(from_sources(wiring.logic, wiring.below(level), [rows[0] for rows in wiring.probabilities([time])]))
    if not events.size:
        return _certain(events.top == TRUE)
    plain_worth = _PLAIN_WORTH_BY_LENGTH if goal.length else _PLAIN_WORTH_BY_TIME
    tuner = Tuner(events, plain_worth, np.random.default_rng(sampler.options.seed))
    with suppress(LimitError):  # the time for tuning is over
        if not tuner.found and _is_impossible(events, Deadline(min(_SOLVER_SECONDS, goal.deadline.left / 2))):
            return _certain(False)
        tuner.improve(Deadline(_TUNING_SHARE * goal.deadline.left))
    noted = partial(_with_notes, goal, bool(tuner.found))
    with on_interrupt(noted, of=RareEstimate):
        if tuner.found and tuner.beats_plain:
            return noted(_sample_tilted(tuner, sampler, goal, f"rare:{level}:{time!r}"))
        may_end = tuner.found or goal.is_bounded  # without a failed state, a relative error might never be reached
        return noted(_sample_plain(events, sampler, goal if may_end else replace(goal, length=DEFAULT_LENGTH)))


def _with_notes(goal: Goal, has_failed_state: bool, estimate: RareEstimate) -> RareEstimate:
    if not has_failed_state:
        note = "No failed state was found to tilt towards, so this is plain sampling. Try `exact`."
        return replace(estimate, trusted=estimate.failures > 0, notes=(note,))
    if goal.target and estimate.unreliability and not estimate.is_within(goal.target):
        return replace(estimate, notes=(*estimate.notes, _missed_note(estimate, goal.target, goal)))
    return estimate


def _certain(fails: bool) -> RareEstimate:
    value, note = (1.0, "Failure is certain.") if fails else (0.0, "Failure is impossible.")
    return RareEstimate(value, (value, value), "exact", 0, 0, 0.0, True, (note,))


def _missed_note(estimate: RareEstimate, target: float, goal: Goal) -> str:
    missed = f"The target of a relative error of {target * 100:g}% was missed"
    if not estimate.trusted:
        return f"{missed}."
    below, above = (f"{end / estimate.unreliability - 1:+.1%}" for end in estimate.interval)
    remedy = REMEDY if goal.is_bounded else "Give --rel-error or --max-seconds to go on for longer, or try `exact`."
    if goal.rel_error and not goal.is_bounded:
        remedy = "More samples would not help; try `exact`."
    return f"{missed}: the interval reaches from {below} to {above}. {remedy}"


def _is_impossible(events: Events, deadline: Deadline) -> bool:
    """Whether the logic contradicts itself, which no number of samples could show."""
    if events.size > -np.finfo(float).minexp:  # a lone failed state would round to none
        return False
    even_odds = [np.full((1, 2), 0.5)] * events.size
    return not Solver(events.logic, [events.top], deadline).probabilities(even_odds, deadline)[0].any()


def _sample_plain(events: Events, sampler: Sampler, goal: Goal) -> RareEstimate:
    """Ordinary sampling, for a failure so common that weights would cost more than they gain."""

    def counted(tally: Tally) -> RareEstimate:
        failures, length = int(tally.counts.sum()), tally.length
        interval = binomial_interval(failures, length, goal.confidence(sampler))
        return RareEstimate(failures / length, interval, "clopper-pearson", length, failures, float(failures), True)

    watch = Watch(
        None if goal.rel_error is None else lambda tally: counted(tally).is_within(goal.rel_error or 0),
        goal.seconds_left,
        lambda tally: (f"unreliability {counted(tally).unreliability:.2g}", None),
    )
    plan, names = lower(events.logic, [events.top]), [f"event.{i}" for i in range(events.size)]
    length: dict[str, Any] = {"length": goal.length} if goal.length else {}
    with on_interrupt(counted, of=Tally):
        return counted(sampler.count(plan, names, list(events.chances[:, None]), False, watch=watch, **length))


def _resume(sampler: Sampler, key: str, end: int) -> Sums:
    """Every batch is unbiased whatever its proposal, so saved sums serve even after another tuning."""
    if sampler.checkpoint is None or (saved := sampler.checkpoint.get(key)) is None:
        return Sums()
    try:
        sums = Sums(**saved | {"largest": tuple(saved["largest"])})
    except (KeyError, TypeError):
        raise sampler.checkpoint.refuse("this checkpoint's sums don't fit this question") from None
    if sums.length > end:
        cause = f"this checkpoint has counted {sums.length} positions, more than the length {end}"
        raise sampler.checkpoint.refuse(cause, "ask for at least that length, or use another file")
    return sums


def _may_stop(sums: Sums, evidence: Evidence, estimate: RareEstimate, goal: Goal, work: int) -> bool:
    """Whether the target is met, or is out of reach for a run that has no other limit. `work` is that of a sample."""
    if not goal.target or (sums.length < _MIN_LENGTH and sums.length * work < _MIN_WORK):
        return False
    if goal.is_bounded or sums.length * work < _HOPELESS_WORK:
        return estimate.is_within(goal.target)
    missed_by_far_more = math.exp(log_missed(evidence.groups, 1000 * sums.length))
    hopeless = not estimate.trusted or missed_by_far_more > goal.target * estimate.unreliability
    return hopeless or estimate.is_within(goal.target)


def _sample_tilted(tuner: Tuner, sampler: Sampler, goal: Goal, key: str) -> RareEstimate:
    with sampler.compiling():
        evidence, draws = tuner.evidence(), Draws(tuner.events, tuner.mixture, sampler)
    end = goal.length or MAX_LENGTH
    sums = _resume(sampler, key, end)
    if not goal.is_bounded and goal.rel_error is None:
        end = max(_DEFAULT_WORK // draws.work, _MIN_LENGTH // 8)
    clock, listener = Stopwatch(sums.length, goal.seconds_left), progress_listener.get()
    confidence = goal.confidence(sampler)
    estimate = judge(sums, evidence, confidence)
    try:
        batches = draws.batches(sums.length, end, goal.deadline)
        with closing(batches), not_compiling(), on_interrupt(lambda: estimate if estimate.length else None):
            while not _may_stop(sums, evidence, estimate, goal, draws.work) and (batch := next(batches, None)):
                sums = sums.plus(*batch)
                estimate = judge(sums, evidence, confidence)
                if sampler.checkpoint:
                    sampler.checkpoint.put(key, asdict(sums))
                if listener and clock.is_report_due():
                    text = "unreliability {:.3g} to {:.3g}".format(*estimate.interval)
                    listener(clock.progress(sums.length, end if end < MAX_LENGTH else None, text))
    finally:
        sampler.seconds += clock.seconds
    return estimate
