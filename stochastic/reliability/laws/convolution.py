"""The distribution of a sum of independent durations.

Each distribution is held as a table of piecewise polynomials, which give log(P(T <= t) / P(T > t)), the log-odds,
against the logarithm of the time. That choice has three benefits. Power laws near 0 and heavy tails become straight
lines. No time scale is special. And an absolute error in the log-odds is a relative error in both tails.
The convolution integral needs no density, so a density may be infinite.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochastic.core.errors import LimitError
from stochastic.core.progress import check_time
from stochastic.reliability.laws import quadrature
from stochastic.reliability.laws.distributions import Distribution, Tails

_CERTAIN = 700.0  # log-odds beyond which doubles underflow
_TOLERANCE = 1e-10
_SIGMOID_EDGES = np.array([-37.0, -14, -5, -1.5, 1.5, 5, 14, 37])  # sigmoid(-37) is below rounding
_BATCH = 512  # convolution integrals at a time, to bound the memory
_MOST_PANELS = 4096  # that are still rough in one round of halving
_MOST_PANELS_AT_FIRST = 64  # a sum that fits needs about a dozen; with more, the other order of its stays is tried
_FAR_SHORTER = 0.01  # of one typical stay to another


@dataclass(frozen=True)
class Axis:
    """Maps the time elapsed since `start` to a position on the whole real line, by a log or a logit."""

    start: float
    width: float  # of the support; may be infinite
    scale: float

    def position(self, elapsed: np.ndarray) -> np.ndarray:
        if self.width == math.inf:
            return np.log(elapsed / self.scale)
        return np.log(elapsed / np.maximum(self.width - elapsed, 0))

    def elapsed(self, position: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(position) if self.width == math.inf else self.width * _sigmoid(position)

    @property
    def limits(self) -> tuple[float, float]:
        """The positions between which times are distinct doubles."""
        unit = self.scale if self.width == math.inf else self.width
        low = max(math.log(max(self.start * 1e-16, 1e-300)) - math.log(unit), -_CERTAIN)
        return low, min(690 - math.log(unit), _CERTAIN) if self.width == math.inf else 36.0


@dataclass(frozen=True, eq=False)
class Tabulated(Distribution):
    """A Chebyshev series for the log-odds on each panel between two edges."""

    axis: Axis
    edges: np.ndarray  # positions
    coefficients: np.ndarray  # Chebyshev, [degree, panel]
    at_start: float  # P(T = 0)
    floors: np.ndarray  # the absolute rounding noise in the lower and the upper tail, which no finer panel removes

    @property
    def support(self) -> tuple[float, float]:
        return self.axis.start, self.axis.start + self.axis.width

    def log_odds(self, elapsed: np.ndarray) -> np.ndarray:
        """The log-odds at these times past the start. They stay constant beyond the first and the last edge."""
        position = np.clip(self.axis.position(elapsed), self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], position)
        low, high = self.edges[panel], self.edges[panel + 1]
        twice = 4 * (position - low) / (high - low) - 2  # 2x, for x from -1 to 1 across the panel
        last, before = self.coefficients[-1].take(panel), 0.0
        for row in self.coefficients[-2:0:-1]:  # Clenshaw's recurrence
            last, before = row.take(panel) + twice * last - before, last
        return np.clip(self.coefficients[0].take(panel) + twice / 2 * last - before, -_CERTAIN, _CERTAIN)

    def _tails(self, times: np.ndarray) -> Tails:
        elapsed = np.maximum(times - self.axis.start, 0)
        odds = self.log_odds(elapsed)
        odds = np.where(np.abs(odds) > _CERTAIN - 50, np.copysign(np.inf, odds), odds)  # near underflow
        odds[elapsed == 0] = np.log(self.at_start) - np.log1p(-self.at_start)
        odds[times >= self.support[1]] = np.inf
        return _sigmoid(odds), _sigmoid(-odds)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        elapsed = self.axis.elapsed(np.interp(_log_odds(p, 1 - p), *self._inverse))
        return np.where(p < self.at_start, 0.0, self.axis.start + elapsed)

    @cached_property
    def _inverse(self) -> tuple[np.ndarray, np.ndarray]:
        """A grid so fine that straight lines between its points are exact enough for sampling."""
        positions = np.linspace(self.edges[:-1], self.edges[1:], 2048, endpoint=False, axis=1).ravel()
        return np.maximum.accumulate(self.log_odds(self.axis.elapsed(positions))), positions


def tabulate(stay: Distribution) -> Tabulated:
    """The table of a distribution. The stay must have some chance of being above 0."""
    if isinstance(stay, Tabulated):
        return stay
    start, end = stay.support
    axis = Axis(start, end - start, stay.typical() - start or 1.0)
    with np.errstate(all="ignore"):
        return _fit(lambda elapsed: _log_odds(*stay.tails(start + elapsed)), axis, stay.at_zero, np.zeros(2))


def convolve(first: Tabulated, second: Tabulated) -> Tabulated:
    """The table of the sum of two independent durations.

    The integral runs over the second. It can miss the step of one that is sharp and far shorter than the first, and
    then no polynomial fits. Over the first it is smooth.
    """
    if second.axis.scale < _FAR_SHORTER * first.axis.scale:
        for stays in ((first, second), (second, first)):
            with suppress(_Irregular):
                return _convolved(*stays, _MOST_PANELS_AT_FIRST)
    return _convolved(first, second, _MOST_PANELS)


class _Irregular(LimitError):
    """No table of the allowed size fits a distribution."""


def _convolved(first: Tabulated, second: Tabulated, most_panels: int) -> Tabulated:
    a, b = first.axis, second.axis
    axis = Axis(a.start + b.start, a.width + b.width, a.scale + b.scale)
    floors = np.maximum(first.floors, second.floors)

    def log_odds(elapsed: np.ndarray) -> np.ndarray:
        parts = np.array_split(elapsed, math.ceil(len(elapsed) / _BATCH))
        return np.concatenate([_sum_log_odds(first, second, part, floors) for part in parts])

    with np.errstate(all="ignore"):
        return _fit(log_odds, axis, first.at_start * second.at_start, floors, most_panels)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def _log_odds(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    return np.clip(np.log(below) - np.log(above), -_CERTAIN, _CERTAIN)


def _tolerance(log_odds: np.ndarray) -> np.ndarray:
    """Relative error: 1e-10 in the bulk, 1e-9 at a probability of 1e-30, 1e-7 at 1e-90."""
    return _TOLERANCE * np.exp(np.abs(log_odds) / 30)


def _sum_log_odds(first: Tabulated, second: Tabulated, elapsed: np.ndarray, floors: np.ndarray) -> np.ndarray:
    """The log-odds of the sum, from its smaller tail: the lower one where `sign` is 1, and the upper where it is -1.

    The typical durations give a guess at which is smaller. Where the guess was far off, the other is integrated.
    """
    sign = np.where(elapsed > first.axis.scale + second.axis.scale, -1.0, 1.0)
    tail = _sum_tail(first, second, elapsed, sign, floors)
    larger = tail > 0.99
    sign[larger] *= -1
    tail[larger] = _sum_tail(first, second, elapsed[larger], sign[larger], floors)
    tail = np.clip(tail, 0, 1)
    return sign * _log_odds(tail, 1 - tail)


def _sum_tail(
    first: Tabulated, second: Tabulated, elapsed: np.ndarray, sign: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """A tail of the sum at each time t: the mean, over the second stay x, of the first stay's tail at t - x.

    x runs from `least` over a range of length `span`. It is written as least + span * sigmoid(s) and integrated over
    s, which crowds the nodes towards both ends, where the integrand may change on any scale.
    """
    widths = first.axis.width, second.axis.width
    least, spare = (np.maximum(elapsed - width, 0) for width in widths)  # the lowest x and the lowest t - x
    span = np.maximum(np.minimum(np.minimum(elapsed, sum(widths) - elapsed), min(widths)), 0)

    def at(owner: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first stay's tail at t - x, and the second stay's log-odds at x."""
        growth = np.exp(s)
        rest = span[owner, None] / (1 + growth)
        tail = _sigmoid(sign[owner, None] * first.log_odds(spare[owner, None] + rest))
        return tail, second.log_odds(least[owner, None] + rest * growth)

    def rule(owner: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        check_time()
        tail, odds = at(owner, s)
        growth = np.exp(odds)
        above = 1 / (1 + growth)
        below = growth * above
        mass = np.where(odds[:, 1:] < 0, np.diff(below), -np.diff(above))  # of x between neighbouring nodes
        lowest = tail.min(axis=1, keepdims=True)  # this share needs no quadrature, however rough the stay
        tail -= lowest
        values = tail * (below * above) * quadrature.slopes(odds)  # dF = F (1 - F) d(log-odds)
        value = values @ quadrature.WEIGHTS
        # Both factors are monotone, so the nodes bound the integral, and a peak between them shows.
        bound = (np.abs(mass) * np.maximum(tail[:, 1:], tail[:, :-1])).sum(axis=1)
        error = np.where(bound > 1e3 * np.abs(value), bound, np.minimum(quadrature.roughness(values), bound))
        return lowest[:, 0] * mass.sum(axis=1) + np.clip(value, 0, bound), error

    # The share of the values of x below and above its range, where the first stay's tail is constant.
    everyone = np.arange(len(elapsed))
    tail, odds = at(everyone, _SIGMOID_EDGES[None, [0, -1]])
    if_over = np.where(sign > 0, 1.0, 0.0)  # the tail where the first stay is surely over
    ends = np.where(least > 0, if_over, tail[:, 0]) * _sigmoid(odds[:, 0])
    ends += np.where(spare > 0, tail[:, 1], 1 - if_over) * _sigmoid(-odds[:, 1])

    # Near an end of the support, the distance to it has few digits.
    start = first.axis.start + second.axis.start
    noise = 2e-15 * (start + elapsed) / np.maximum(np.minimum(elapsed, sum(widths) - elapsed), 1e-300)

    def allowed(total: np.ndarray) -> np.ndarray:
        total = np.clip(total + ends, 1e-300, 1)
        return total * (_tolerance(np.log(total)) + noise + floors.max()) + np.where(sign > 0, *floors)

    return ends + quadrature.integrate(rule, np.tile(_SIGMOID_EDGES, (len(elapsed), 1)), allowed)


def _fit(
    log_odds: Callable[[np.ndarray], np.ndarray],
    axis: Axis,
    at_start: float,
    floors: np.ndarray,
    most_panels: int = _MOST_PANELS,
) -> Tabulated:
    """Tabulates the log-odds, halving each panel until a polynomial fits it or only noise is left."""
    edges = np.unique(np.clip([-_CERTAIN, -40, -8, -2, 0, 2, 8, 40, _CERTAIN], *axis.limits))
    low, high = edges[:-1], edges[1:]
    starts, fits = [], []
    while len(low):
        check_time()
        elapsed = axis.elapsed(quadrature.nodes_between(low, high))
        values = log_odds(elapsed.ravel()).reshape(elapsed.shape)
        error = quadrature.roughness(values)
        nearest = np.maximum(np.maximum(values.min(axis=1), -values.max(axis=1)), 0)  # the panel's least |log-odds|
        # Rounding a time moves the log-odds too, and no polynomial fits that.
        times = axis.start + elapsed[:, ::4]
        steps = np.abs(np.diff(values[:, ::4])) * times[:, 1:] / np.diff(times)
        noise = 4e-15 * np.nan_to_num(steps, nan=np.inf).min(axis=1)
        rough = (error > _tolerance(nearest) + noise) & (times[:, -1] > times[:, 0] * (1 + 1e-13))
        rough &= high - low > 1e-13 * np.abs(low)
        absolute = np.exp(-nearest) * np.minimum(error, 1)  # the error as a probability
        side = np.where(values.mean(axis=1) > 0, 1, 0)  # 0 in the lower tail, and 1 in the upper
        floors = np.array([_noise_floor(absolute[rough & (side == i)], floors[i]) for i in (0, 1)])
        rough &= absolute > 4 * floors[side]
        if rough.sum() > most_panels:
            raise _Irregular("a distribution under `stages` is too irregular to convolve to 1e-8; use a smoother one")
        wild = error > 0.01  # a polynomial would overshoot: join the ends by a line
        values[wild] = quadrature.nodes_between(values[wild, 0], values[wild, -1])
        starts.append(low[~rough])
        fits.append(values[~rough] @ quadrature.TO_COEFFICIENTS)
        low, high = quadrature.halves(low[rough], high[rough])
    low = np.concatenate(starts)
    order = np.argsort(low)
    coefficients = np.ascontiguousarray(np.concatenate(fits)[order].T)
    return Tabulated(axis, np.append(low[order], edges[-1]), coefficients, at_start, floors)


def _noise_floor(errors: np.ndarray, floor: float) -> float:
    """Raises the floor where many panels stay rough, as when a formula gives one tail as 1 minus the other.

    Halving leaves a real feature in a few panels, but noise in all. The larger the crowd, the higher the floor may go.
    """
    for crowd, ceiling in ((48, 1e-11), (1024, 1e-9)):
        if len(errors) > crowd:
            floor = max(floor, min(np.sort(errors)[-crowd], ceiling))
    return floor
