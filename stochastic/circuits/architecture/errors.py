"""Works out the errors in one row of a study, by comparing its repeats' means with their true values.

Repeats come in batches, and only sums are kept: over the elements for each repeat, and over the repeats for each
element. The former give `bias`, `rmse` and `mae`, and the latter `bias_each`, `rmse_each` and `max_rmse`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.circuits.architecture.intervals import Spread, from_repeats, largest_step
from stochastic.circuits.architecture.rare_sources import rare_chance
from stochastic.circuits.architecture.readout import Readout
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.stored.checks import first_of, number_array
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import nodes_behind
from stochastic.core.engine.intervals import student_quantile
from stochastic.core.errors import InputError, warn
from stochastic.core.results.study_errors import FEWEST_DEGREES, chi_square_factors, mean_square

_ABSOLUTE_DEGREES = 3.5  # The size of a normal error varies as little as a chi-square of so many degrees does.
_DEGREE_STEP = 1.02  # Degrees of freedom are rounded down to powers of this, since each takes long to look up.
_UNSEEN_ERRORS = 3  # The upper end of an element's RMSE allows for so many more repeats that are one step off.
_ROUNDING = 1e-9  # A true value of 0 may be given as a number this far below it.


class _OutputErrors:
    """The errors of each flat element of one output, summed over the repeats so far."""

    def __init__(self, readout: Readout, part: range, truth: np.ndarray) -> None:
        self.readout, self._part, self._truth = readout, part, truth
        self._behind = nodes_behind([readout.node])
        self._is_random = any(isinstance(node.setting, RandomDraw) for node in self._behind)
        self._spread = Spread()
        self._total, self._squares, self._fourth_powers = np.zeros((3, len(truth)))
        is_unsigned = readout.scale == 1 and np.all(readout.node.span.ends.low >= 0)
        if is_unsigned and (truth < -_ROUNDING).any():
            warn("the truth is negative for an output that never is; if its values are bipolar, pass bipolar=True")

    def add(self, ones: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Takes in a batch. For each of its repeats, gives the sums of the errors, their squares and their sizes."""
        positions = len(self._part)
        self._spread.add(self.readout.totals_above_least(ones, positions) / positions)
        errors = means - self._truth
        squares = errors**2
        self._total += errors.sum(axis=0)
        self._squares += squares.sum(axis=0)
        self._fourth_powers += (squares**2).sum(axis=0)
        return np.array([errors.sum(axis=1), squares.sum(axis=1), abs(errors).sum(axis=1)])

    @property
    def bias(self) -> np.ndarray:
        return self._total / self._spread.repeats

    @property
    def rmse(self) -> np.ndarray:
        return np.sqrt(self._squares / self._spread.repeats)

    def bias_interval(self, confidence: float) -> tuple[np.ndarray, bool]:
        """Gives the interval of each bias, and says whether a source fires too seldom for them to be trusted."""
        if not self._is_random:
            return np.stack([self.bias] * 2, axis=-1), False
        readout = self.readout
        above = from_repeats(self._spread, len(self._part), readout.node, readout.size, confidence)
        chance = rare_chance(readout.node, self._behind, readout.size, self._part, self._spread.repeats, above)
        return readout.decoded_interval(above) - self._truth[:, None], chance is not None

    def rmse_interval(self, confidence: float) -> np.ndarray:
        """Gives the interval of each RMSE.

        As in `mean_square`, a sum of squared errors is taken to be a chi-square. Its degrees of freedom are fitted to
        how much the squares scatter, and are at most the number of repeats.
        """
        if not self._is_random:
            return np.stack([self.rmse] * 2, axis=-1)
        repeats = self._spread.repeats
        scatter = self._fourth_powers / np.maximum(self._squares**2, np.finfo(float).tiny) - 1 / repeats
        degrees = 2 / np.maximum(scatter, 2 / repeats)
        steps, which = np.unique(np.floor(np.log(degrees) / math.log(_DEGREE_STEP)), return_inverse=True)
        lower, upper = chi_square_factors(_DEGREE_STEP**steps, confidence)
        step = self.readout.scale * np.minimum(largest_step(self.readout.node), self.readout.size) / len(self._part)
        low = self._squares * lower[which]
        high = self._squares * upper[which] + _UNSEEN_ERRORS * step**2
        return np.sqrt(np.stack([low, high], axis=-1) / repeats)


class Errors:
    """The errors of all outputs. `truth` is as the user gave it."""

    def __init__(self, traced: TracedFunction, readouts: Sequence[Readout], truth: Any) -> None:
        self._in_form = traced.in_form
        truths = _truths(traced.returned, truth, "truth")
        self._outputs = list(map(_OutputErrors, readouts, traced.during, truths))
        self._elements = sum(map(len, truths))
        self._batches: list[np.ndarray] = []
        if not self._elements:
            raise InputError("the architecture's outputs have no elements, so they have no error to study")

    def add(self, ones: Sequence[np.ndarray], means: Sequence[np.ndarray]) -> None:
        """Takes in the counts and the means of each output, for a batch of repeats."""
        self._batches.append(np.sum(list(map(_OutputErrors.add, self._outputs, ones, means)), axis=0))

    def figures(self, confidence: float, is_random: bool) -> dict[str, Any]:
        """Gives those fields of an `ErrorRow` that hold errors, and its field `doubtful`."""
        overall, each = self._overall(confidence, is_random), self._each(confidence)
        return overall | each | {"doubtful": overall["doubtful"] or each["doubtful"]}

    def _overall(self, confidence: float, is_random: bool) -> dict[str, Any]:
        """Gives the errors over all elements. Each repeat counts as one sample, since its elements may be tied."""
        biases, squares, sizes = np.concatenate(self._batches, axis=1) / self._elements
        repeats, bias = len(biases), float(biases.mean())
        once = np.ones(repeats)
        half = student_quantile(repeats - 1, confidence) * float(biases.std(ddof=1)) / math.sqrt(repeats)
        square, square_ends, degrees = mean_square(np.sqrt(squares), once, repeats, confidence, self._elements)
        mae, mae_ends, _ = mean_square(np.sqrt(sizes), once, repeats, confidence, _ABSOLUTE_DEGREES * self._elements)
        if not is_random:
            half, square_ends, mae_ends = 0.0, (square, square), (mae, mae)
        return {
            "bias": bias,
            "rmse": math.sqrt(square),
            "mae": mae,
            "bias_interval": (bias - half, bias + half),
            "rmse_interval": (math.sqrt(square_ends[0]), math.sqrt(square_ends[1])),
            "mae_interval": (float(mae_ends[0]), float(mae_ends[1])),
            "doubtful": bool(is_random and (degrees < FEWEST_DEGREES or not np.ptp(biases))),
        }

    def _each(self, confidence: float) -> dict[str, Any]:
        """Gives each element's own errors, and the largest RMSE among them."""
        outputs = self._outputs
        bias_intervals, has_rare_source = zip(*(output.bias_interval(confidence) for output in outputs), strict=True)
        rmse_intervals = [output.rmse_interval(confidence) for output in outputs]
        # The largest of many estimates tends to be too high, so its lower end must hold for all elements at once.
        for_all = 1 - (1 - confidence) / self._elements
        least_maximum = max(output.rmse_interval(for_all)[:, 0].max(initial=0) for output in outputs)
        greatest_maximum = max(interval.max(initial=0) for interval in rmse_intervals)

        def intervals_in_form(intervals: Sequence[np.ndarray]) -> Any:
            shapes = (output.readout.node.shape for output in outputs)
            return self._in_form([own.reshape(*shape, 2) for own, shape in zip(intervals, shapes, strict=True)])

        return {
            "bias_each": self._in_form([output.readout.shaped(output.bias) for output in outputs]),
            "rmse_each": self._in_form([output.readout.shaped(output.rmse) for output in outputs]),
            "max_rmse": max(float(output.rmse.max(initial=0)) for output in outputs),
            "bias_each_interval": intervals_in_form(bias_intervals),
            "rmse_each_interval": intervals_in_form(rmse_intervals),
            "max_rmse_interval": (float(least_maximum), float(greatest_maximum)),
            "doubtful": any(has_rare_source),
        }


def _truths(outputs: Any, given: Any, name: str) -> list[np.ndarray]:
    """Checks the user's truth, and gives it for each output by flat element. An error calls this part `name`."""
    if isinstance(outputs, dict):
        if not isinstance(given, dict) or given.keys() != outputs.keys():
            raise InputError(f"{name} must be a dict with the outputs' keys, {list(outputs)}; give a value for each")
        return [x for key in outputs for x in _truths(outputs[key], given[key], f"{name}[{key!r}]")]
    if isinstance(outputs, tuple | list):
        if not isinstance(given, tuple | list) or len(given) != len(outputs):
            raise InputError(f"{name} must be a tuple with a value for each of the {len(outputs)} outputs")
        return [x for i, output in enumerate(outputs) for x in _truths(output, given[i], f"{name}[{i}]")]
    values = number_array(name, given).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{first_of(name, values, ~np.isfinite(values))}; give a finite number")
    try:
        return [np.broadcast_to(values, outputs.shape).ravel()]
    except ValueError:
        raise InputError(
            f"{name} has the shape {values.shape}, but its output has the shape {outputs.shape}; "
            "give a true value for each element of the output"
        ) from None
