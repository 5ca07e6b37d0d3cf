"""Calls a user's metric, such as a classifier's accuracy, on each repeat's means, and averages what it returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from stochastic.circuits.architecture.readout import Readout
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import at_line
from stochastic.core.engine.intervals import Interval, binomial_interval, student_quantile
from stochastic.core.errors import InputError

Metric = Callable[[Any], Any]


class Scores:
    """What a metric has returned for the repeats of one row. `row` names that row in an error."""

    def __init__(self, metric: Metric, traced: TracedFunction, readouts: Sequence[Readout], row: str) -> None:
        self._metric, self._traced, self._readouts, self._row = metric, traced, readouts, row
        self._values: dict[Any, list[float]] = {}  # A metric that returns a single number has the key None.
        self._is_dict = False

    def add(self, means: Sequence[np.ndarray]) -> None:
        """Scores a batch of repeats. Each output's means go by repeat and flat element."""
        for repeat in zip(*means, strict=True):
            shaped = [readout.shaped(own) for readout, own in zip(self._readouts, repeat, strict=True)]
            returned = self._called(self._traced.in_form(shaped))
            self._is_dict = isinstance(returned, Mapping)
            scores = returned if self._is_dict else {None: returned}
            if not scores:
                raise InputError("the metric returned an empty dict; return a number, or a dict of numbers")
            if self._values and scores.keys() != self._values.keys():
                raise InputError(f"the metric's keys change from repeat to repeat, {self._row}; keep them the same")
            for key, score in scores.items():
                self._values.setdefault(key, []).append(self._number(key, score))

    def _called(self, means: Any) -> Any:
        try:
            return self._metric(means)
        except Exception as error:
            with at_line(_line_in_metric(error)):
                raise InputError(
                    f"the metric raised {type(error).__name__} {self._row}: {error}; "
                    "it gets one repeat's means, in the form of `run(...).mean`"
                ) from error

    def _number(self, key: Any, score: Any) -> float:
        where = f" for the key {key!r}" if self._is_dict else ""
        if isinstance(score, np.ndarray | np.generic) and not score.ndim:
            score = score.item()
        if not isinstance(score, Real):
            what = f"an array of shape {score.shape}" if isinstance(score, np.ndarray) else type(score).__name__
            raise InputError(
                f"the metric returned {'None' if score is None else what}{where}; return a number, or a dict of numbers"
            )
        if not math.isfinite(score):
            raise InputError(
                f"the metric returned {score}{where} {self._row}, which has no mean; make it return a finite number"
            )
        return score if isinstance(score, bool) else float(score)

    @property
    def shows_spread(self) -> bool:
        """Whether every score's interval can be trusted. Repeats that all agree don't show how far one may stray."""
        return all(len(set(values)) > 1 or isinstance(values[0], bool) for values in self._values.values())

    def figures(self, confidence: float, is_random: bool) -> dict[str, Any]:
        """Gives the fields `metric` and `metric_interval` of the row."""
        means = {key: _mean(values) for key, values in self._values.items()}
        intervals = {
            key: _interval(values, confidence) if is_random else (means[key], means[key])
            for key, values in self._values.items()
        }
        if self._is_dict:
            return {"metric": means, "metric_interval": intervals}
        return {"metric": means[None], "metric_interval": intervals[None]}


def _line_in_metric(error: Exception) -> str | None:
    """Finds the line of the metric itself at which the error arose. A built-in function has none."""
    inside = error.__traceback__ and error.__traceback__.tb_next
    return f"{inside.tb_frame.f_code.co_filename}:{inside.tb_lineno}" if inside else None


def _mean(values: list[float]) -> float:
    """Gives the mean, in such a way that scores that all agree give exactly their own value."""
    return values[0] + float(np.mean(np.array(values, float) - values[0]))


def _interval(values: list[float], confidence: float) -> Interval:
    """Gives Student's interval, widened as if one more repeat lay as far out as the farthest.

    Scores are often skewed, and then a few repeats hold most of the variance, and the plain interval is too narrow.
    Scores that are all 0 or 1 get the exact binomial interval.
    """
    repeats, mean = len(values), _mean(values)
    if set(values) <= {0, 1}:
        return binomial_interval(int(sum(values)), repeats, confidence)
    squares = np.subtract(values, mean) ** 2
    variance = (squares.sum() + squares.max()) / (repeats - 1)
    half = student_quantile(repeats - 1, confidence) * math.sqrt(variance / repeats)
    return mean - half, mean + half
