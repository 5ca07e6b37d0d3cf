"""Survival, hazard and mean residual life, at times that are chosen from the distribution of the system's life.

The times cover the span in which nearly all failures come. They are spread evenly, or evenly in their logarithm where
that span has several orders of magnitude. Exact curves also have times at evenly spread percentiles, so that a narrow
burst of failures is drawn too.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.errors import InputError, LimitError
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.lifetime.exact import Survival
from stochastic.reliability.analysis.lifetime.few_lost import FewLost
from stochastic.reliability.analysis.lifetime.histogram import Histogram
from stochastic.reliability.analysis.lifetime.programs import residuals_at
from stochastic.reliability.analysis.lifetime.structure import WantedFigures
from stochastic.reliability.analysis.run.result import MOST_LEVELS
from stochastic.reliability.model.system import Model

_LANDMARKS = np.array([1e-4, 0.005, 0.5, 0.995])  # shares of the failures that come after time 0
_PERCENTILES = np.arange(1, 40) / 40
_EXACT_POINTS = 161
_SAMPLED_POINTS = 41
_FEWEST_SAMPLES = 100  # behind one point of a sampled residual life
_MOST_CONDITIONED = 2**18  # samples for the residual lives under --max-lost, which take a pass of their own
# An axis is logarithmic where the last landmark is this many medians, or the median this many times the second.
# For an exponential life these ratios are 7.6 and 138.
_LONG_TAIL = 20
_LONG_START = 1000
_EARLIEST = 1e-12  # of the median: a logarithmic axis starts no earlier, nor two decades before the second landmark
_NARROW = 0.8  # where the second landmark is past this share of the last, an even axis leaves out the time before
_HAZARD_STEP = 1e-3  # of the gap between two times: the reach of the difference quotient that gives the hazard
_NEAR_ZERO = np.array([1e-6, 1e-4])  # of the first gap: two spans whose mean hazards show the limit at time 0
_LEVEL_HAZARD = 0.1  # those two differ by a smaller share where that limit is neither 0 nor infinite
_SPARSE = 8  # under --max-lost each age is an integral of its own, so only one time in so many gets one


@dataclass(frozen=True, eq=False)
class Curves:
    """A system's life against time, as arrays of one length.

    Attributes:
        time: In the model's unit, ascending.
        survival: The probability that the system has not failed by then.
        hazard: Its rate of failure then, given that it works. It may be infinite at time 0.
        mrl: The mean residual life. NaN where it was not found, and infinite if the system may never fail.
        is_logarithmic: Whether the times after 0 are spread for a logarithmic axis.
        levels: The survival at each level, by its number, for an exact result of a system with a few levels.
    """

    time: np.ndarray
    survival: np.ndarray
    hazard: np.ndarray
    mrl: np.ndarray
    is_logarithmic: bool = False
    levels: Mapping[int, np.ndarray] = field(default_factory=dict)


def exact_curves(model: Model, wanted: WantedFigures, seconds: float) -> Curves:
    deadline = Deadline(seconds)
    system = Survival(model, [wanted.level], deadline)
    (failed,), (working,) = (tail[0] for tail in system.tails(np.zeros(1)))
    never_fails = system.never_fails(0)
    shares = np.concatenate([_LANDMARKS, _PERCENTILES]) * (working - never_fails)
    percentiles = system.times_when(0, failed + shares, working - shares)
    times, is_logarithmic = _span(percentiles[: len(_LANDMARKS)], wanted, _EXACT_POINTS)
    times = _with_gaps_filled(times, percentiles[len(_LANDMARKS) :])
    alive, mrl = system.tails(times)[1][:, 0], np.full(len(times), math.inf if never_fails else math.nan)
    with np.errstate(all="ignore"):
        hazard = _exact_hazard(system, times)
        with suppress(InputError, LimitError):  # the curve ends where its condition is out of reach
            if not never_fails and wanted.max_lost is None:
                mrl = system.residual_means(0, times)
            elif not never_fails:
                few_lost = FewLost(model, wanted, deadline)
                for i in (0, 1, 2, 4, *range(_SPARSE, len(times), _SPARSE)):
                    mrl[i] = few_lost.residual_mean(times[i])
    levels = {}
    if 1 < len(wanted.levels) <= MOST_LEVELS:
        levels = dict(zip(wanted.levels, Survival(model, wanted.levels, deadline).tails(times)[1].T, strict=True))
    return Curves(times, alive, hazard, mrl, is_logarithmic, levels)


def _exact_hazard(system: Survival, times: np.ndarray) -> np.ndarray:
    def between(early: np.ndarray, late: np.ndarray) -> np.ndarray:
        below, above = (tail[:, 0] for tail in system.tails(np.concatenate([early, late])))
        before, after = np.where(below < 0.5, -np.log1p(-below), -np.log(above)).reshape(2, -1)
        return np.maximum(after - before, 0) / (late - early)

    step = np.minimum(np.gradient(times), np.where(times > 0, times, math.inf)) * _HAZARD_STEP
    hazard = between(np.maximum(times - step, 0), times + step)
    if times[0] == 0:  # there it is a limit, which may be 0 or infinite
        nearer, near = between(np.zeros(2), times[1] * _NEAR_ZERO)
        falls, rises = nearer < (1 - _LEVEL_HAZARD) * near, nearer > (1 + _LEVEL_HAZARD) * near
        hazard[0] = 0.0 if falls else math.inf if rises else nearer
    return hazard


def sampled_curves(model: Model, wanted: WantedFigures, life: Histogram, seed: int, has_mean: bool) -> Curves:
    """From the run's own histogram."""
    working = life.beyond(np.zeros(1))[0][0]
    ranks = life.count - working + _LANDMARKS * (working - life.infinite)
    landmarks = np.array([life.quantile(rank / life.count) for rank in ranks])
    times, is_logarithmic = _span(landmarks, wanted, _SAMPLED_POINTS)
    counts, sums = life.beyond(times)
    with np.errstate(all="ignore"):
        hazard = np.gradient(-np.log(counts / life.count), times)
        mrl = np.where(counts >= _FEWEST_SAMPLES, sums / counts if has_mean else math.inf, math.nan)
    if has_mean and wanted.max_lost is not None:
        mrl = _few_lost_means(model, wanted, times, seed, min(life.count, _MOST_CONDITIONED))
    return Curves(times, counts / life.count, hazard, mrl, is_logarithmic)


def _few_lost_means(model: Model, wanted: WantedFigures, times: np.ndarray, seed: int, length: int) -> np.ndarray:
    mrl = np.full(len(times), math.nan)
    with Sampler(Sampling(seed=seed)) as sampler, suppress(InputError):  # the curve ends where none can be kept
        for i, age in enumerate(times.tolist()):
            (sample,) = residuals_at(model, wanted, [age], sampler, length)
            if sample.count < _FEWEST_SAMPLES:
                break
            mrl[i] = sample.mean
    return mrl


def _span(landmarks: np.ndarray, wanted: WantedFigures, points: int) -> tuple[np.ndarray, bool]:
    """The times, and whether they are spread in their logarithm. They take in the ages that were asked about."""
    earliest, first, median, last = np.where(np.isfinite(landmarks), landmarks, 0).tolist()
    end = max([last, *wanted.ages]) or 1.0
    if median > 0 and (last > _LONG_TAIL * median or median > _LONG_START * first):
        start = min([max(earliest, first / 100, median * _EARLIEST), *(age for age in wanted.ages if age > 0)])
        return np.append(0.0, np.geomspace(start, end, points)), True
    is_narrow = last > first > _NARROW * last
    start = min([first - (last - first) / 4, *wanted.ages]) if is_narrow else 0.0
    return np.linspace(start, end, points), False


def _with_gaps_filled(times: np.ndarray, percentiles: np.ndarray) -> np.ndarray:
    """Adds the percentiles where two or more fall between the same two times."""
    gap = np.searchsorted(times, percentiles)
    crowded = (np.bincount(gap)[gap] > 1) & (gap > 0) & (gap < len(times))
    return np.union1d(times, percentiles[crowded])
