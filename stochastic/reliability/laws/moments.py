"""The mean and the variance of a duration from its survival function, on any scale.

The survival is first looked at on a coarse grid from 1e-300 to 1e300, which shows where its integral lies and how its
tail ends. That part is integrated over the logarithm of the time, and a power-law tail beyond it is added in
closed form.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from stochastic.reliability.laws import quadrature

Curves = Callable[[np.ndarray], np.ndarray]  # times -> [time, curve], each curve falling

_STEP = 10 * math.log(10)
_LOG_GRID = _STEP * np.arange(-30, 31)
GRID = np.exp(_LOG_GRID)
SMALLEST = 1e-280  # a probability below this is close enough to underflow to have lost digits

_TOLERANCE = 1e-10  # of the quadrature's own estimate of its relative error
_INDEX_ERROR = 1e-7  # what rounding may leave in a tail's index
_FAR_DOWN = 1e-60  # of a curve's first value: over 40 digits above the least that any caller trusts
_LOG_NEGLIGIBLE = -30  # a step of the grid adds under 1e-13 to an integral where the log of its share is below this
_DOUBTFUL_SHARE = 1e-7  # of an integral, that may rest on how its tail's index drifts
_CANCELLED = 1e-3  # a variance that is a smaller share of the second moment has lost three digits to the subtraction


@dataclass(frozen=True)
class Tail:
    """How a curve ends: as t^-index."""

    end: int  # the last place on GRID to integrate to
    index: float = math.inf
    drift: float = 0.0  # how much the index changed over the last step


def tail_of(values: np.ndarray, smallest: float) -> Tail:
    """That of a curve which is given on GRID. Values below `smallest` are not trusted."""
    end = int(np.argmin(np.append(values, 0) > smallest)) - 1
    if end < len(GRID) - 1 and (end < 2 or values[end] > _FAR_DOWN * values[0]):
        return Tail(end + 1)  # it loses over 40 digits within one step, so nothing lies beyond
    if end > 2 and values[end - 1] < _FAR_DOWN * values[0]:
        end -= 1  # the last value may already feel an overflow in its formula
    before, index = -np.diff(np.log(values[end - 2 : end + 1])) / _STEP
    return Tail(end, index, abs(index - before))


def has_moment(index: float, power: int) -> bool:
    """Whether E[T^power] is finite, for a tail that falls as t^-index."""
    return bool(index > power + _INDEX_ERROR)


def integrals(curves: Curves, powers: Sequence[int], smallest: float, until: float = math.inf) -> np.ndarray:
    """The integral of each curve against d(t^power), as [power, curve].

    It is infinite where it diverges, and NaN where its tail is too heavy to be sure of six digits.
    """
    coarse = np.where(GRID[:, None] < until, curves(np.minimum(GRID, until)), 0)
    tails = [tail_of(values, smallest) for values in coarse.T] * len(powers)
    power, column = np.repeat(powers, coarse.shape[1]), np.tile(np.arange(coarse.shape[1]), len(powers))
    finite = np.array([has_moment(tail.index, k) for tail, k in zip(tails, power, strict=True)])
    ends = np.array([tail.end for tail in tails])
    with np.errstate(all="ignore"):
        # t^power times the curve bounds the integral from below; its peak is the unit of what follows.
        heights = power[:, None] * _LOG_GRID + np.log(coarse.T[column])
        heights[np.arange(len(GRID)) > ends[:, None]] = -np.inf
        unit = np.nan_to_num(heights.max(axis=1), neginf=0)
        matters = heights - unit[:, None] > _LOG_NEGLIGIBLE - _STEP * power[:, None]
        first = matters.argmax(axis=1)
        last = np.minimum(len(GRID) - matters[:, ::-1].argmax(axis=1), ends)

        def rule(owner: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            distinct, place = np.unique(nodes, return_inverse=True)
            values = curves(np.exp(distinct))[place.reshape(nodes.shape), column[owner, None]]
            values = np.exp(power[owner, None] * nodes + np.log(values) - unit[owner, None])
            values *= power[owner, None] * (nodes[:, -1:] - nodes[:, :1]) / 2
            return values @ quadrature.WEIGHTS, quadrature.roughness(values)

        last = np.where(finite & matters.any(axis=1), last, first)
        edges = np.clip(_LOG_GRID, _LOG_GRID[first, None], _LOG_GRID[last, None])
        total = quadrature.integrate(rule, np.minimum(edges, math.log(until)), lambda sums: _TOLERANCE * sums)
        total += np.exp(heights[np.arange(len(first)), first] - unit)
        for i, tail in enumerate(tails):
            if finite[i] and tail.index < math.inf:
                excess = tail.index - power[i]
                beyond = np.exp(heights[i, tail.end] - unit[i]) * power[i] / excess
                total[i] += beyond
                if beyond * tail.drift / excess > _DOUBTFUL_SHARE * total[i]:
                    total[i] = np.nan
        return np.where(finite, np.exp(np.log(total) + unit), np.inf).reshape(len(powers), -1)


def mean(survival: Curves, smallest: float) -> float:
    return float(integrals(survival, [1], smallest)[0, 0])


def means_and_variance(
    tails: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], column: int, smallest: float
) -> tuple[list[float], float]:
    """The mean of every curve, and the variance of one, from P(T <= t) and P(T > t) as [time, curve]."""
    first, second = integrals(lambda times: tails(times)[1], [1, 2], smallest).tolist()
    centre = first[column]
    if not math.isfinite(second[column] + centre) or centre == 0:
        return first, second[column]
    variance = second[column] - centre * centre
    if variance > _CANCELLED * second[column]:
        return first, variance
    # For a narrow peak far from 0 that difference has lost its digits, so integrate outwards from the mean.
    above = integrals(lambda x: tails(centre + x)[1][:, [column]], [1, 2], smallest)[:, 0]
    below = integrals(lambda x: tails(np.maximum(centre - x, 0))[0][:, [column]], [1, 2], smallest, centre)[:, 0]
    return first, float(above[1] + below[1] - (above[0] - below[0]) ** 2)
