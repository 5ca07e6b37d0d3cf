"""The sampled answer of `lifetime`: every figure, with its interval, from one pass over failure times or histories.

The engine adds up histograms (programs.py), and histogram.py reads them. Whether a mean or a variance is finite is
asked of the distributions' tails, since no sample can show that.
"""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from stochastic.core.engine.intervals import Interval, binomial_interval
from stochastic.core.engine.options import DEFAULT_LENGTH
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, warn
from stochastic.core.limits import MAX_LIFETIME_LENGTH
from stochastic.core.results.digits import sampled
from stochastic.reliability.analysis.lifetime import curves
from stochastic.reliability.analysis.lifetime.histogram import Histogram
from stochastic.reliability.analysis.lifetime.programs import FatalProgram, Histograms, LifeProgram, residuals_at
from stochastic.reliability.analysis.lifetime.result import (
    FatalState,
    LevelMean,
    LifetimeResult,
    Percentile,
    ResidualLife,
)
from stochastic.reliability.analysis.lifetime.structure import WantedFigures, infinite_mean, may_never_fail
from stochastic.reliability.analysis.lifetime.tails import heaviest_index, tail_indices
from stochastic.reliability.analysis.method import compiling
from stochastic.reliability.laws.moments import has_moment
from stochastic.reliability.model.system import Model

if TYPE_CHECKING:
    from stochastic.reliability.analysis.lifetime.histories import FirstFailures

_DEFAULT_INSTRUCTIONS = 2**38  # a second or two of one core: a large model gets fewer samples than the default length
_FEWEST_BY_DEFAULT = 2**12
_FEW_SAMPLES = 100  # with fewer, Student's interval is rough for a skewed life
_FEWEST_BEYOND = 5  # samples on the far side of a percentile, for its estimate to mean anything
_AGES_IN_A_PASS = 256  # each has a histogram of its own
_HARMLESS_BIAS = 0.3  # of an interval's half-width: a 95% interval that is off by this much still covers 91%
_ALWAYS = (math.inf, math.inf)


def sample_lifetime(model: Model, wanted: WantedFigures, sampler: Sampler) -> LifetimeResult:
    """Ctrl-C raises `Interrupted`, with the result so far if one pass gives all of it."""
    # A dynamic model's tail can't be solved for. No sum or choice of lives has a heavier one than the heaviest life.
    tails = [math.inf] * len(wanted.levels) if model.is_dynamic else tail_indices(model, wanted.levels)
    tail = tails[wanted.column]
    if not has_moment(tail, 1) and not (tail == 0 and may_never_fail(model)):
        raise infinite_mean(model)
    ages = [wanted.ages[i : i + _AGES_IN_A_PASS] for i in range(0, len(wanted.ages), _AGES_IN_A_PASS)] or [[]]
    program = LifeProgram(model, replace(wanted, ages=ages[0]), sampler.options.backend)
    length = _length(sampler, program)
    reader = _Reader(model, wanted, sampler, tails, program)
    with on_interrupt(lambda tally: reader.so_far(tally) if tally.length > 1 and len(ages) == 1 else None, of=Tally):
        tally = program.count(sampler, length, Watch(describe=reader.describe))
    with on_interrupt():
        found = program.histograms(tally.counts.ravel())
        for more in ages[1:]:
            found.residuals.extend(residuals_at(model, wanted, more, sampler, length))
        result = reader.result(found)
        return replace(result, fatal_states=reader.fatal_states(length)) if wanted.fatal_states else result


def sample_first_failure(
    model: Model, wanted: WantedFigures, sampler: Sampler, max_seconds: float | None
) -> LifetimeResult:
    """The same under repair. A history ends below the working level, since a lower one may take far longer to reach."""
    from stochastic.reliability.analysis.lifetime.histories import FirstFailures
    from stochastic.reliability.histories.sampling import refuse_other_options

    others = {"fatal-states": wanted.fatal_states, "max-lost": wanted.max_lost is not None}
    refuse_other_options(sampler.options, model.where, **others)
    _require_two(sampler.options.length)
    wanted = replace(wanted, levels=wanted.levels[wanted.column :])
    with compiling(model, max_seconds):
        program = FirstFailures(model, wanted)
    histories = program.histories
    tails = np.where(histories.system.can_last_for_ever(), 0.0, math.inf).tolist()
    reader = _Reader(model, wanted, sampler, tails, program)
    with on_interrupt(reader.so_far, of=Tally):
        tally = histories.count(sampler.options, Watch(max_seconds=max_seconds, describe=reader.describe))
    result = reader.result(program.histograms(tally.counts))
    return replace(result, backend="numpy", notes=tuple(histories.notes(tally)) or None)


def _require_two(length: int | None) -> None:
    if length == 1:
        raise InputError("one sample gives no variance and no interval; use a length of at least 2")


def _length(sampler: Sampler, program: LifeProgram) -> int:
    affordable = max(_DEFAULT_INSTRUCTIONS // program.assembled.program.instructions, _FEWEST_BY_DEFAULT)
    length = sampler.options.length or min(DEFAULT_LENGTH, 2 ** (affordable.bit_length() - 1))
    _require_two(length)
    if length > MAX_LIFETIME_LENGTH:
        raise InputError("`lifetime` samples up to a length of 2^43, where its error is already 1e-6; lower the length")
    return length


class _Reader:
    """Turns histograms into a result, and warns where an interval may not hold."""

    def __init__(
        self,
        model: Model,
        wanted: WantedFigures,
        sampler: Sampler,
        tails: list[float],
        program: "LifeProgram | FirstFailures",
    ) -> None:
        self._model, self._wanted, self._sampler = model, wanted, sampler
        self._tails, self._program = tails, program
        self._confidence = sampler.options.confidence
        self._probes = program.probes if isinstance(program, LifeProgram) else None  # histories have none
        self._doubtful_tail = heaviest_index(model) if model.is_dynamic or not self._probes else math.inf

    def describe(self, tally: Tally) -> tuple[str, None]:
        life = self._program.histograms(tally.counts.ravel()).lives[self._wanted.column]
        if life.infinite or life.count < 2:
            return "", None
        return f"mean life {sampled(life.mean, life.mean_interval(self._confidence))}", None

    def so_far(self, tally: Tally) -> LifetimeResult | None:
        try:
            return self.result(self._program.histograms(tally.counts.ravel()))
        except InputError:  # too few samples have met a condition yet
            return None

    def result(self, found: Histograms) -> LifetimeResult:
        wanted, confidence = self._wanted, self._confidence
        tails = [0.0 if life.infinite else tail for life, tail in zip(found.lives, self._tails, strict=True)]
        life = found.lives[wanted.column]
        if self._model.is_dynamic and not life.infinite and self._probes and self._probes.can_last_for_ever():
            tails[: wanted.column + 1] = [0.0] * (wanted.column + 1)
        tail = tails[wanted.column]
        levels = [
            LevelMean(level, *self._mean(sample)) if has_moment(index, 1) else LevelMean(level, math.inf)
            for level, sample, index in zip(wanted.levels, found.lives, tails, strict=True)
        ]
        variance, variance_interval = math.inf, _ALWAYS
        if has_moment(tail, 2):
            variance, variance_interval = life.variance, self._open(life.variance_interval(confidence), 2)
        residuals = [self._residual(at, sample, tail) for at, sample in zip(wanted.ages, found.residuals, strict=True)]
        if tail > 0:
            self._warn_of_tails(found, tails)
        return LifetimeResult(
            method="sample",
            level=wanted.level,
            mttf=levels[wanted.column].mttf,
            mttf_interval=levels[wanted.column].mttf_interval or _ALWAYS,
            variance=variance,
            variance_interval=variance_interval,
            never_fails=life.infinite / life.count if tail == 0 else None,
            never_fails_interval=binomial_interval(life.infinite, life.count, confidence) if tail == 0 else None,
            levels=tuple(levels),
            percentiles=tuple(self._percentile(life, percent) for percent in wanted.percents) or None,
            curve=tuple(residuals),
            length=life.count,
            seed=self._sampler.seed,
            confidence=confidence,
            backend=self._sampler.backend,
            _curves=partial(curves.sampled_curves, self._model, wanted, life, self._sampler.seed, tail > 0),
        )

    def fatal_states(self, length: int) -> tuple[FatalState, ...]:
        counts = FatalProgram(self._model, self._wanted.level).tally(self._sampler, length)
        intervals = {count: binomial_interval(count, length, self._confidence) for count in set(counts.values())}
        return tuple(FatalState(state, count / length, intervals[count]) for state, count in counts.items())

    def _mean(self, sample: Histogram) -> tuple[float, Interval]:
        return sample.mean, self._open(sample.mean_interval(self._confidence), 1)

    def _open(self, interval: Interval, power: int) -> Interval:
        """An interval has no upper end where the moment may be infinite."""
        return interval if has_moment(self._doubtful_tail, power) else (interval[0], math.inf)

    def _percentile(self, life: Histogram, percent: float) -> Percentile:
        time, (low, high) = life.quantile(percent / 100), life.quantile_interval(percent / 100, self._confidence)
        if min(percent, 100 - percent) / 100 * life.count < _FEWEST_BEYOND:
            warn(
                f"{self._model.where}: {life.count:,} samples are too few to place the percentile {percent:g}, so only "
                "its interval holds; use a greater --length, or --method exact"
            )
        return Percentile(percent, time, (min(low, time), max(high, time)))

    def _residual(self, at: float, sample: Histogram, tail: float) -> ResidualLife:
        condition = f"the system {self._wanted.condition} at time {at:g}"
        met = f"{self._model.where}: in {sample.count} of the samples {condition}"
        if sample.count < 2:
            raise InputError(
                f"{met}, so that has probability 0 or is too rare to sample; "
                "give an earlier --at, a greater --length or --method exact"
            )
        if sample.infinite or tail == 0:
            return ResidualLife(at, math.inf, _ALWAYS)
        if sample.count < _FEW_SAMPLES:
            warn(f"{met}, so the interval of the residual life is rough; use a greater --length")
        return ResidualLife(at, *self._mean(sample))

    def _warn_of_tails(self, found: Histograms, tails: list[float]) -> None:
        where, column = self._model.where, self._wanted.column
        remedy = f"Use {'--method exact, or ' if self._probes else ''}--percentiles, which hold for any tail"
        if not has_moment(self._doubtful_tail, 4):
            figures = "its variance" if has_moment(self._doubtful_tail, 2) else "its mean and its variance"
            warn(
                f"{where}: a component's life has so heavy a tail that the system's may have infinite moments, so "
                f"don't trust the intervals of {figures}. Use --percentiles, which hold for any tail"
            )
            return
        if not has_moment(tails[column], 4):
            has_variance = has_moment(tails[column], 2)
            moment, figure = ("fourth moment", "its variance") if has_variance else ("variance", "its mean")
            warn(f"{where}: the lifetime's {moment} is infinite, so don't trust the interval of {figure}. {remedy}")
            if not has_variance:
                return
        means = [life for life, tail in zip(found.lives, tails, strict=True) if has_moment(tail, 1)]
        means += [sample for sample in found.residuals if sample.count >= _FEW_SAMPLES]
        life = found.lives[column]
        unseen_mean, unseen_variance = self._probes.unseen_moments(life.longest, life.mean) if self._probes else (0, 0)
        mean_margin = _HARMLESS_BIAS * (life.mean_interval(0.95)[1] - life.mean)
        variance_margin = _HARMLESS_BIAS * (life.variance_interval(0.95)[1] - life.variance)
        if unseen_mean > mean_margin or any(sample.is_too_skewed(1) for sample in means):
            figures = "the mean and the variance, so both"
        elif (unseen_variance > variance_margin or life.is_too_skewed(2)) and has_moment(tails[column], 4):
            figures = "the variance, so it"
        else:
            return
        warn(
            f"{where}: rare and very long lives, of which the sample has few or none, weigh on {figures} may lie "
            f"above the interval. "
            f"{remedy}; a much greater --length may help too"
        )
