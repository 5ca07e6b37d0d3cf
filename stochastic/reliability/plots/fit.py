"""The picture of a `fit` result."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.digits import sampled
from stochastic.reliability.analysis.fit.result import FitResult, StateCount
from stochastic.reliability.field_data.failures import Failures

_MOST_BARS = 40
_TURNBULL_ROUNDS = 300
_TINY = 1e-9  # keeps every time possible, and a share of no systems defined
_LEAST_SHOWN = 0.01  # of a failure, where those are shared out
_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])


@draws("`fit`", "FitResult")
def plot_fit(result: FitResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws observed against expected fatal states; with times alone, observed against fitted survival.

    A Weibull or lognormal fit gets a probability plot, on whose axes that distribution is a straight line.

    Args:
        result: What `fit` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.
        label: The legend's name for the observed data. Default: "observed".

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> pump = {"components": {"pump": {"life": {"dist": "exponential", "rate": 1}}}}
        >>> import pandas as pd
        >>> sc.plot_fit(sc.fit(pump, pd.DataFrame({"time": [2, 3, 7]}))).get_ylabel()
        'survival'
    """
    ax, label = axes(ax), plain(label or "observed")
    if result.counts is not None:
        _counts(result, result.counts, ax, label)
    elif result.dist:
        _probability_plot(result, ax, label)
    else:
        _survival(result, ax, label)
    ax.set_title(plain(result._name))
    ax.legend(frameon=False)
    return ax


def _counts(result: FitResult, counts: tuple[StateCount, ...], ax: Axes, label: str) -> None:
    axis_label = "state at failure"
    if len(counts) > _MOST_BARS:
        axis_label += f" (the {_MOST_BARS} of {len(counts):,} that depart most)"
        counts = tuple(sorted(counts, key=lambda row: -((row.observed - row.expected) ** 2) / row.expected))
        counts = counts[:_MOST_BARS]
    places = np.arange(len(counts))
    verdict = "" if result.p_value is None else f" (p = {result.p_value:.3g})"
    ax.bar(places, [row.observed for row in counts], label=label)
    ax.plot(places, [row.expected for row in counts], "oC1", label=f"expected with equal rates{verdict}")
    between = "," if any(max(row.state) > 9 for row in counts) else ""
    ax.set_xticks(places, [plain(between.join(map(str, row.state))) for row in counts], rotation=90)
    ax.set(xlabel=axis_label, ylabel="failures", ylim=(0, 1.2 * ax.get_ylim()[1]))


def _observed(data: Failures) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times; and at each, the systems that failed, those last seen working, and the survival.

    That is Kaplan and Meier's estimate. For inspections it is Turnbull's: each failure is shared out among the times
    at which it may have come, in proportion to the estimate so far, and the estimate is made again.
    """
    assert data.times is not None
    worked = data.times if data.last_working is None else data.last_working
    times = np.union1d(data.times, worked[worked > 0])
    last = np.searchsorted(times, data.times)
    first = np.where(data.found_failed, np.searchsorted(times, worked, side="right"), last)
    failures, survivors = data.split_counts()
    working, not_yet_watched = np.bincount(last, survivors, len(times)), np.zeros(len(times))
    if data.entries is not None:  # a system is at risk after its entry, and at its own time
        entering = np.minimum(np.searchsorted(times, data.entries, side="right"), last)
        entered = np.cumsum(np.bincount(entering, failures + survivors, len(times)))
        not_yet_watched = entered[-1] - entered
    failed, chances = np.bincount(last, failures, len(times)), np.ones(len(times))
    for _ in range(_TURNBULL_ROUNDS if data.found_failed.any() else 1):
        if data.found_failed.any():
            failed = _shared_out(failures, first, last, chances)
        at_risk = np.cumsum((failed + working)[::-1])[::-1] - not_yet_watched
        survival = np.cumprod(1 - np.minimum(failed / np.maximum(at_risk, _TINY), 1))
        chances = -np.diff(survival, prepend=1) + _TINY
    return times, failed, working, survival


def _shared_out(failures: np.ndarray, first: np.ndarray, last: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The failures at each time, where those of a row go to the times from its first to its last by their chances."""
    totals = np.cumsum([0, *chances])
    weights = failures / (totals[last + 1] - totals[first])
    changes = np.bincount(first, weights, len(totals)) - np.bincount(last + 1, weights, len(totals))
    return np.maximum(np.cumsum(changes)[:-1], 0) * chances


def _time_label(result: FitResult) -> str:
    return plain((result._data and result._data.unit) or result._time_heading())


def _survival(result: FitResult, ax: Axes, label: str) -> None:
    """The observed curve is Kaplan and Meier's, with a tick wherever a system was last seen working."""
    data, rate, interval = result._data, result.rate, result.rate_interval
    assert data is not None and rate is not None and interval is not None
    times, _, working, survival = _observed(data)
    if data.found_failed.any():  # nothing is known between two inspections
        (line,) = ax.plot(times, survival, "o", markersize=4, label=label)
    else:
        (line,) = ax.step([0, *times], [1, *survival], where="post", label=label)
    if working.any():
        ax.plot(times[working > 0], survival[working > 0], "|", color=line.get_color(), ms=9, label="still working")
    grid = np.linspace(_first_entry(data), times.max(), 200)
    fitted = result._fitted(grid)
    ax.plot(grid, fitted / (fitted[0] or 1), label=f"fitted, rate {sampled(rate, interval)}")
    ax.set(xlabel=_time_label(result), ylabel="survival")


def _first_entry(data: Failures) -> float:
    """Kaplan and Meier's curve is the survival given this age, since nothing was seen before it."""
    return 0.0 if data.entries is None else float(data.entries.min())


def _probability_plot(result: FitResult, ax: Axes, label: str) -> None:
    """Each failure stands at the middle of its step in the observed curve, and an inspection at the step's end."""
    from scipy.special import ndtri

    def height(share: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-share)) if result.dist == "weibull" else ndtri(share)

    assert result._data and result.parameters and result.parameters_interval
    times, failed, _, survival = _observed(result._data)
    middles = survival if result._data.found_failed.any() else (survival + np.append(1, survival[:-1])) / 2
    shares = 1 - middles * result._fitted(np.array([_first_entry(result._data)]))
    shown = (failed > _LEAST_SHOWN) & (shares < 1 - _TINY)
    ax.plot(times[shown], height(shares[shown]), "o", markersize=4, label=label)
    ends = np.array([times[shown][0] / 1.2, times[-1] * 1.2])
    one, other = result.parameters.values()
    line = one * np.log(ends / other) if result.dist == "weibull" else (np.log(ends) - one) / other
    texts = (f"{name} {sampled(x, result.parameters_interval[name])}" for name, x in result.parameters.items())
    ax.plot(ends, line, label=f"{result.dist}: {', '.join(texts)}")
    low, high = height(shares[shown][[0, -1]]) + np.array([-0.5, 0.5])
    ax.set_yticks(height(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(xscale="log", xlabel=_time_label(result), ylabel="failed (%)", ylim=(low, high))
    if ends[1] < 10 * ends[0]:  # powers of ten would be too few
        ax.xaxis.set(major_locator=MaxNLocator(4), major_formatter=ScalarFormatter(), minor_locator=NullLocator())
