"""The sampled answer of `availability`, from two sets of histories.

The first set follows the mission from a new system. The second is for the long run: it has fewer and longer
histories, whose warm-up is dropped. Histories are independent, so every interval comes from the spread between them.
"""

import math
from copy import copy
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from stochastic.core.engine.intervals import Interval, binomial_interval
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.results.digits import with_span
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.availability.result import NO_LIMIT, NO_MISSION, AvailabilityResult
from stochastic.reliability.analysis.availability.time_scales import time_scales
from stochastic.reliability.analysis.availability.totals import Totals, power_sums, quotient_interval
from stochastic.reliability.analysis.method import compiling
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.several import Question
from stochastic.reliability.histories.batch import HistoryBatch, first_time_after
from stochastic.reliability.histories.sampling import DEFAULT_SECONDS, Curve, Histories
from stochastic.reliability.histories.system import NoHistories, System

Figures = dict[str, Any]  # fields of an `AvailabilityResult`

# A plot shows the unavailability at these shares of the mission.
_PLOTTED = np.linspace(0, 1, 201)
# In units of the system's memory, these are the ends of the warm-up and of the two halves of what is then measured.
_LONG_RUN = np.array([2.0, 4.0, 6.0])
# A history for the long run is cut short if it would take more events than this.
_MOST_EVENTS_EACH = 2**16
# Under a given length, the long run takes as many events as the mission did, up to this many.
_EQUAL_WORK = 2**21
# Beyond that, it takes this share of the mission's events.
_LONG_RUN_SHARE = 1 / 4
# The two halves disagree if they are this many standard errors apart, which chance does once in 16,000 samples.
_DISAGREEMENT = 4
# A history's clock is rounded to this share of its time, for each of the system's parts.
_ROUNDING = 2.0**-51
# That rounding does harm once it passes this share of a repair time.
_HARMLESS_ROUNDING = 1e-3


def sample_availability(question: Question, options: Sampling, max_seconds: float | None) -> AvailabilityResult:
    """Ctrl-C raises `Interrupted`, with the result so far."""
    model, began = question.model, monotonic()
    with compiling(model, max_seconds):
        system = System(model, [question.level])
    has_limit = not system.phases.test_intervals.any()
    times = question.times or ([] if model.has_repair and has_limit else model.mission_times())
    max_seconds = max_seconds or (None if options.length else DEFAULT_SECONDS)  # for both sets together
    facts: Figures = {
        "method": "sample",
        "seed": options.seed,
        "confidence": options.confidence,
        "level": question.level,
    }

    def whole(mission: list[Figures], limit: Figures) -> AvailabilityResult:
        notes = tuple(dict.fromkeys(note for each in (*mission, limit) for note in each.get("notes", ())))
        points = [replace(AvailabilityResult(**facts | limit | each), notes=notes, **about(model)) for each in mission]
        return described(question.whole(points), model)

    long_run = _LongRun(system, options.confidence, model.has_repair) if has_limit else None
    points: list[Figures] = [{"notes": [NO_MISSION]}]
    if times:
        mission = _Mission(system, options.confidence, times)
        seconds = max_seconds / 2 if max_seconds and long_run else max_seconds
        with on_interrupt(lambda tally: whole(mission.figures(tally), {}), of=Tally):
            tally = mission.histories.count(options, Watch(max_seconds=seconds, describe=mission.describe))
        points = mission.figures(tally)
        if options.length and long_run:
            events, options = mission.histories.events, copy(options)
            options.length = None  # that was the mission's
            long_run.histories.default_events = max(min(events, _EQUAL_WORK), events * _LONG_RUN_SHARE)
    if not long_run:
        return whole(points, {"notes": [NO_LIMIT]})

    def so_far(tally: Tally | None) -> AvailabilityResult | None:
        return whole(points, long_run.figures(tally) if tally else {}) if tally or times else None

    seconds = max_seconds and max(max_seconds - (monotonic() - began), max_seconds / 2)
    try:
        with on_interrupt(so_far, of=object):
            tally = long_run.histories.count(options, Watch(max_seconds=seconds, describe=long_run.describe))
    except NoHistories:
        if not times:
            raise
        return whole(points, {"notes": ["The long run is left out, since its first histories took too long."]})
    return whole(points, long_run.figures(tally))


def _follow(
    batch: HistoryBatch, times: np.ndarray, picture: Curve | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Follows the histories through the spans that end at these rising times.

    The results are as [span, history]: whether the system is down at the span's end, for how long it was down in the
    span, and how often it went down.
    """
    ends = np.append(times, times[-1])  # one more span takes what happens at the very end
    steps, time_left, failures = np.zeros((3, len(ends), batch.count))
    for level, history, time, is_fall in batch.changes(times[-1]):
        span, step = first_time_after(times, time), 2 * is_fall - 1
        cells = span * batch.count + history
        steps.ravel()[cells] += step
        time_left.ravel()[cells] += step * (ends[span] - time)
        failures.ravel()[cells] += is_fall
        if picture:
            picture.add(level, time, is_fall)
    is_down = steps.cumsum(axis=0)
    time_down = (is_down - steps) * np.diff(ends, prepend=0)[:, None] + time_left
    return is_down[:-1], np.maximum(time_down[:-1], 0), failures[:-1]


def _with_complement(kind: str, value: float, interval: Interval) -> Figures:
    """The four fields of one kind of unavailability: at the time, "mean_" or "steady_"."""
    value, low, high = (min(float(x), 1.0) for x in (value, *interval))
    return {
        f"{kind}unavailability": value,
        f"{kind}unavailability_interval": (low, high),
        f"{kind}availability": 1 - value,
        f"{kind}availability_interval": (1 - high, 1 - low),
    }


def _doubts(time_down: Totals, when: str, is_too_long: bool) -> list[str]:
    """The notes on the intervals of a mission or of the long run."""
    if is_too_long:
        return [f"The figures {when} can't be trusted: at so late a time, rounding changes the length of a repair."]
    if not time_down.above_zero:
        return [f"No outage was seen {when}, so those figures are only bounds. Use a greater --length."]
    if time_down.is_doubtful:
        few = f"The figures {when} rest on few outages, or on a few long ones, so their intervals may not hold."
        return [f"{few} Use a greater --length."]
    return []


def _is_too_long(system: System, time: float, short_repair: float) -> bool:
    return time * len(system.parts) * _ROUNDING > _HARMLESS_ROUNDING * short_repair


class _Mission:
    """The figures at each of the times, and up to it."""

    def __init__(self, system: System, confidence: float, times: list[float]) -> None:
        self._times, self._places = np.unique(times, return_inverse=True)
        self._confidence, self._scales = confidence, time_scales(system, in_long_run=False)
        self.histories = Histories(system, self._read, width=len(self._times))

    def _read(self, batch: HistoryBatch) -> np.ndarray:
        """The counts for the plot, and then the power sums of three totals at each time."""
        picture, times = Curve(self._times[-1] * _PLOTTED, 1), self._times[:, None]
        is_down, time_down, failures = _follow(batch, self._times, picture)
        shares = np.divide(time_down.cumsum(axis=0), times, out=is_down.copy(), where=times > 0)
        sums = np.stack([power_sums(each) for each in (is_down, shares, failures.cumsum(axis=0))], axis=1)
        return np.append(picture.counts(), sums)

    def describe(self, tally: Tally) -> tuple[str, None]:
        last = self._at(tally, len(self._times) - 1)
        return (
            f"mean unavailability {with_span(last['mean_unavailability'], last['mean_unavailability_interval'])}",
            None,
        )

    def figures(self, tally: Tally) -> list[Figures]:
        picture = self._times[-1] * _PLOTTED, tally.counts[: len(_PLOTTED)] / tally.length
        return [self._at(tally, place) | {"_picture": picture} for place in self._places]

    def _at(self, tally: Tally, place: int) -> Figures:
        sums = tally.counts[len(_PLOTTED) :].reshape(len(self._times), 3, -1)[place]
        is_down, share, failures = (Totals(tally.length, *each) for each in sums.tolist())
        time, confidence = float(self._times[place]), self._confidence
        long_share = self._scales.long_outage / time if self._scales.long_outage < time else 1.0
        is_too_long = _is_too_long(self.histories.system, time, self._scales.short_repair)
        when = "in the mission" if time == self._times[-1] else "up to some of the earlier times"
        return {
            **_with_complement("", is_down.mean, binomial_interval(int(is_down.total), tally.length, confidence)),
            **_with_complement("mean_", share.mean, share.interval(confidence, long_share)),
            "expected_failures": failures.mean,
            "expected_failures_interval": failures.interval(confidence, 1.0),
            "time": time,
            "length": tally.length,
            "notes": self.histories.notes(tally) + (_doubts(share, when, is_too_long) if time else []),
        }


class _LongRun:
    """The limit of the unavailability, and under repair how often the system goes down and for how long."""

    def __init__(self, system: System, confidence: float, has_repair: bool) -> None:
        self._confidence, self._has_repair = confidence, has_repair
        self._scales = scales = time_scales(system, in_long_run=True)
        self._is_cut_short = scales.memory * scales.event_rate * _LONG_RUN[-1] > _MOST_EVENTS_EACH
        memory = _MOST_EVENTS_EACH / scales.event_rate / _LONG_RUN[-1] if self._is_cut_short else scales.memory or 1.0
        self._times = memory * _LONG_RUN
        self._span = float(self._times[-1] - self._times[0])
        self.histories = Histories(system, self._read, width=len(self._times), stagger=memory)

    def _read(self, batch: HistoryBatch) -> np.ndarray:
        """The power sums of five totals. The warm-up is dropped."""
        is_down, time_down, failures = (each[1:] for each in _follow(batch, self._times))
        share, count = time_down.sum(axis=0) / self._span, failures.sum(axis=0)
        stays_down = is_down[-1] * (count == 0)
        drift = (time_down[1] - time_down[0]) / self._span
        return power_sums(np.array([share, count, share * count, stays_down, drift]))

    def describe(self, tally: Tally) -> tuple[str, None]:
        found = self.figures(tally)
        return (
            f"in the long run {with_span(found['steady_unavailability'], found['steady_unavailability_interval'])}",
            None,
        )

    def figures(self, tally: Tally) -> Figures:
        share, failures, products, stays_down, drift = (Totals(tally.length, *each) for each in tally.counts.tolist())
        span, confidence = self._span, self._confidence
        interval = share.interval(confidence, min(self._scales.long_outage / span, 1))
        notes = self.histories.notes(tally) + self._doubts(share, drift)
        found = _with_complement("steady_", share.mean, interval) | {"length": tally.length, "notes": notes}
        if not self._has_repair:
            return found
        low, high = failures.interval(confidence, 1.0)
        found |= {"failure_frequency": failures.mean / span, "failure_frequency_interval": (low / span, high / span)}
        if stays_down.total:
            notes.append("The mean down time is left out, since some histories stay down, perhaps for good.")
        elif failures.total:
            low, high = quotient_interval(share, failures, products.total, confidence)
            found["mean_down_time"] = share.total / failures.total * span
            found["mean_down_time_interval"] = low * span, high * span
        return found

    def _doubts(self, share: Totals, drift: Totals) -> list[str]:
        if self._scales.heavy_tailed:
            reason = f"the life or the repair time of '{self._scales.heavy_tailed}' has no variance"
        elif self._is_cut_short:
            reason = "the slowest parts take longer to settle than a history can follow the quickest"
        elif abs(drift.total) > _DISAGREEMENT * math.sqrt(drift.squares) + _ROUNDING * drift.count:
            reason = "the unavailability was still changing at the end of the histories"
        else:
            is_too_long = _is_too_long(self.histories.system, self._times[-1], self._scales.short_repair)
            return _doubts(share, "in the long run", is_too_long)
        return [f"The figures in the long run can't be trusted, since {reason}."]
