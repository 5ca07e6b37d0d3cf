"""The figures of `performance`. Each is the mean of some function of the performance, exact or sampled alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stochastic.core.engine.intervals import Interval
from stochastic.reliability.formats.demands import Demands

# From a function's value at each performance, its mean, and an interval if that is sampled.
MeanOf = Callable[[np.ndarray], tuple[float, Interval | None]]


def performances(states: Sequence[int] | np.ndarray, scale: int) -> np.ndarray:
    """Each quotient is rounded once, so a performance that equals a demand is the same float."""
    if max(states[-1], scale) < 2**53:  # then both are floats exactly
        return np.asarray(states) / scale
    return np.array([int(state) / scale for state in states])


def figures(amounts: np.ndarray, mean_of: MeanOf, demands: Demands | None) -> dict[str, Any]:
    """The fields of a result, for a distribution over these performances."""
    fields: dict[str, Any] = {}

    def put(key: str, found: tuple[float, Interval | None], change: Callable[[float], float] = float) -> None:
        fields[key], fields[f"{key}_interval"] = change(found[0]), found[1] and tuple(map(change, found[1]))

    put("mean", mean_of(amounts))
    put("sd", mean_of((amounts - fields["mean"]) ** 2), math.sqrt)
    if demands:
        periods = float(demands.weights.sum())
        loss, shortfall = map(mean_of, _loss_and_shortfall(amounts, demands))
        put("loss_probability", loss, lambda share: min(share, 1.0))
        put("mean_shortfall", shortfall)
        put("loss_periods", loss, lambda share: min(share, 1.0) * periods)
        put("total_shortfall", shortfall, periods.__mul__)
    return fields


def _loss_and_shortfall(amounts: np.ndarray, demands: Demands) -> tuple[np.ndarray, np.ndarray]:
    """At each performance, the share of the time in which the demand is higher, and the mean of what is missing."""
    order = np.argsort(demands.amounts)
    loads, shares = demands.amounts[order], _sums_from_the_top(demands.weights[order])
    shares /= shares[0]
    # Were the performance loads[i], this much would be missing. Adding up layer by layer subtracts nothing.
    missing = _sums_from_the_top(np.diff(loads) * shares[1:-1])
    above = np.searchsorted(loads, amounts, side="right")
    nearest = np.minimum(above, len(loads) - 1)
    return shares[above], np.maximum(loads[nearest] - amounts, 0) * shares[above] + missing[nearest]


def _sums_from_the_top(terms: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(terms[::-1])[::-1], 0.0)
