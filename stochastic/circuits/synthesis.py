"""Turns a function of one value into a circuit whose mean output is close to it.

Both forms of circuit have a stream for each coefficient, and a count that picks which of these streams goes out:

- In a Bernstein polynomial of degree n, the count is the number of ones among n independent streams of x. It is k with
  the probability C(n, k) x^k (1 - x)^(n - k).
- In the counter form, the count goes from 0 to n. It steps up where one stream of x is 1, and down elsewhere. In the
  long run it is k with a probability in proportion to x^k (1 - x)^(n - k).

Either way the mean output is linear in the coefficients. So the best ones solve a least-squares problem with bounds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochastic.circuits.stored.checks import call_error, first_of, number_array
from stochastic.circuits.streams.encoder import Encoder
from stochastic.circuits.streams.functions import clip, concatenate, select
from stochastic.circuits.streams.scan import scan
from stochastic.circuits.streams.stream import Stream
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_COEFFICIENTS
from stochastic.core.values.options import whole_number

_PANELS = 1024  # The squared error is integrated over this many equal parts of the range from 0 to 1.
_END_HALVINGS = 20  # The first and the last part are halved this often, for functions as steep there as a root.
_POINTS_IN_PANEL = 4  # Gauss's rule reads the function at this many points in each part.
_ROUNDING = 1e-9  # A function may leave the range from 0 to 1 by this much.
_FIT_TOLERANCE = 1e-15  # The fit ends when the squared error falls by less than this share.
_PEAKS = 8  # This many of the error's highest peaks are looked at closely.
_ZOOMS = 10  # Each of them is narrowed down this many times.
_ZOOM_POINTS = 9  # One narrowing reads the function at this many points, and leaves a quarter of the width.

Function = Callable[[float], Any]


@dataclass(frozen=True, eq=False)
class Synthesized:
    """A circuit that `synthesize` has made. Call it with an encoder and values `x`, or give it to an `Architecture`.

    Attributes:
        coefficients: The probability of a 1 in the stream that each count picks, from the count 0 up.
        max_error: The greatest distance between `mean(x)` and the function, for x from 0 to 1.
        degree: The degree of the Bernstein polynomial, or None for a counter.
        states: The states of the counter, or None for a polynomial.
    """

    coefficients: np.ndarray
    max_error: float
    degree: int | None
    states: int | None
    __name__: str  # An architecture and its Verilog module are named after it.

    def __call__(self, enc: Encoder, x: Any, *, shared: bool = False) -> Stream:
        """Builds the circuit, from new sources.

        Args:
            enc: The encoder that makes the streams.
            x: A value from 0 to 1, or an array of them.
            shared: Let all elements use the same sources, as in a circuit with one set of number generators. The
                elements' streams are then correlated. Otherwise each element has sources of its own.

        Returns:
            Two-state streams with the shape of `x`.
        """
        if not isinstance(enc, Encoder):
            raise InputError(f"this circuit takes an encoder and then x, not {type(enc).__name__}; or use its mean(x)")
        values = _checked_values(x)[..., None]
        copies = self.degree or 1
        if shared:
            inputs = concatenate([enc.encode_each(values, shared=True) for _ in range(copies)], axis=-1)
        else:
            inputs = enc.encode_each(np.repeat(values, copies, axis=-1))
        count = inputs.sum(axis=-1) if self.states is None else _up_down_count(inputs[..., 0], self.states)
        # Only one coefficient's bit goes out at each position, so an element's coefficients can share one source.
        source = enc.encode_each(np.full(1 if shared else values.shape, self.coefficients[0]))
        return select(count, enc.encode_each(self.coefficients, correlated_with=source))

    def mean(self, x: Any) -> Any:
        """Gives the circuit's true mean output in the long run, for independent random bits.

        Args:
            x: A value from 0 to 1, or an array of them.

        Returns:
            A float, or an array with the shape of `x`.
        """
        values = _checked_values(x)
        ones, total = np.zeros(values.shape), np.zeros(values.shape)
        for coefficient, weight in zip(self.coefficients, self._count_weights(values), strict=True):
            ones += coefficient * weight
            total += weight
        return ones / total if values.ndim else float(ones / total)

    def _count_weights(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Yields, for each count in turn, numbers in proportion to its probability at these values."""
        top = len(self.coefficients) - 1
        for count in range(top + 1):
            ways = math.comb(top, count) if self.states is None else 1
            yield float(ways) * x**count * (1 - x) ** (top - count)


def synthesize(function: Function, degree: int | None = None, states: int | None = None) -> Synthesized:
    """Finds a circuit whose mean output is close to a function. Give either `degree` or `states`.

    The coefficients lie from 0 to 1, and make the squared error over all x from 0 to 1 least.

    Args:
        function: Takes one number from 0 to 1, and returns a number from 0 to 1.
        degree: Make a Bernstein polynomial of this degree, from 1 to 255: Qian and others' ReSC.
        states: Make an up-down counter of this many states, from 2 to 256, whose state picks a coefficient's stream.

    Returns:
        A function of an encoder and of values `x`. It has the `coefficients`, the circuit's true long-run `mean(x)`,
        and `max_error`, the greatest distance between that mean and the function.

    Examples:
        >>> import stochastic as sc
        >>> square = synthesize(lambda x: x * x, degree=2)
        >>> square.coefficients.round(6).tolist(), round(square.mean(0.3), 6)
        ([0.0, 0.0, 1.0], 0.09)
        >>> sc.Architecture(square, x=[0.5, 0.9]).run(2**20, seed=1).mean.round(2).tolist()
        [0.25, 0.81]
    """
    if not callable(function):
        raise InputError(f"synthesize takes a function of one number, not {type(function).__name__}")
    if error := call_error(function, 0.5):
        raise InputError(f"synthesize takes a function of one number, and this one can't be called so: {error}")
    if (degree is None) == (states is None):
        raise InputError("give either degree, for a Bernstein polynomial, or states, for a counter, and not both")
    if degree is not None:
        degree = whole_number("degree", degree, 1, MAX_COEFFICIENTS - 1)
        size = degree + 1
    else:
        size = states = whole_number("states", states, 2, MAX_COEFFICIENTS)
    name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "synthesized")
    circuit = Synthesized(np.zeros(size), math.nan, degree, states, name)

    x, weights = _integration_points()
    y = _values_of(function, x)
    circuit = replace(circuit, coefficients=_best_coefficients(circuit, x, y, weights))
    return replace(circuit, max_error=_greatest_error(circuit, function, x, y))


def _up_down_count(x: Stream, states: int) -> Stream:
    """Gives the state of a saturating counter, which starts in the middle as that of `stanh` does."""
    return scan(lambda count, bit: (clip(count + 2 * bit - 1, 0, states - 1), count), states // 2, x)


def _checked_values(x: Any) -> np.ndarray:
    values = number_array("x", x).astype(float, copy=False)
    is_outside = ~((values >= 0) & (values <= 1))
    if is_outside.any():
        raise InputError(f"{first_of('x', values, is_outside)}, but it must be from 0 to 1; scale or clip the values")
    return values


def _integration_points() -> tuple[np.ndarray, np.ndarray]:
    """Gives rising points from 0 to 1, and their weights in an integral. The two ends are there with the weight 0."""
    near_end = 0.5 ** np.arange(1, _END_HALVINGS + 1) / _PANELS
    edges = np.sort(np.concatenate([np.linspace(0, 1, _PANELS + 1), near_end, 1 - near_end]))
    half_widths = np.diff(edges)[:, None] / 2
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS_IN_PANEL)  # These are for the range from -1 to 1.
    points = edges[:-1, None] + half_widths * (nodes + 1)
    return np.concatenate([[0], points.ravel(), [1]]), np.pad((half_widths * weights).ravel(), 1)


def _values_of(function: Function, x: np.ndarray) -> np.ndarray:
    """Calls the function at each point, and checks that it stays from 0 to 1."""
    with np.errstate(all="ignore"):
        y = np.array([_value_at(function, point) for point in x])
    low, high = y.min(), y.max()
    if low < -_ROUNDING or high > 1 + _ROUNDING:
        worst = np.argmax(abs(y - 0.5))
        raise InputError(
            f"the function gives {y[worst]:.10g} at x = {x[worst]:.6g}, but a stream's mean lies from 0 to 1; "
            f"scale it, as in (f(x) - low) / (high - low) with low = {min(low, 0):.10g} and high = {max(high, 1):.10g}"
        )
    return y


def _value_at(function: Function, x: float) -> float:
    remedy = "it must take one number at a time, and give one for every x from 0 to 1, the two ends included"
    try:
        result = function(x)
    except Exception as error:
        raise InputError(f"at x = {x:.6g} the function raised {type(error).__name__}: {error}; {remedy}") from error
    try:
        value = float(number_array("the result", result).item())
    except (InputError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"at x = {x:.6g} the function gives {str(result)[:60]}; {remedy}")
    return value


def _best_coefficients(circuit: Synthesized, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Finds the coefficients from 0 to 1 with the least weighted sum of squared errors at the points `x`."""
    from scipy.optimize import lsq_linear  # SciPy takes long to import.

    chances = np.column_stack(list(circuit._count_weights(x)))
    chances /= chances.sum(axis=1, keepdims=True)
    # The triangle of a QR decomposition poses the same problem with only one row for each coefficient.
    weighted = np.sqrt(weights)[:, None] * np.column_stack([chances, y])
    triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
    matrix, target = triangle[:-1, :-1], triangle[:-1, -1]
    fit = lsq_linear(matrix, target, bounds=(0, 1), method="bvls", tol=_FIT_TOLERANCE, max_iter=len(target) ** 2)
    # The solver can leave a coefficient a rounding error away from the bound that it has reached.
    coefficients = np.select([fit.active_mask < 0, fit.active_mask > 0], [0.0, 1.0], fit.x.clip(0, 1))
    coefficients.flags.writeable = False  # `max_error` would not follow a change.
    return coefficients


def _greatest_error(circuit: Synthesized, function: Function, x: np.ndarray, y: np.ndarray) -> float:
    """Finds the error's highest peaks among the points `x`, and then looks between each peak's neighbours."""
    errors = abs(circuit.mean(x) - y)
    around = np.pad(errors, 1)
    peaks = np.flatnonzero((errors >= around[:-2]) & (errors >= around[2:]))
    greatest = errors.max()
    for peak in peaks[np.argsort(errors[peaks])[-_PEAKS:]]:
        points = x
        for _ in range(_ZOOMS):
            points = np.linspace(points[max(peak - 1, 0)], points[min(peak + 1, len(points) - 1)], _ZOOM_POINTS)
            closer_errors = abs(circuit.mean(points) - _values_of(function, points))
            peak = closer_errors.argmax()
            greatest = max(greatest, closer_errors.max())
    return float(greatest)
