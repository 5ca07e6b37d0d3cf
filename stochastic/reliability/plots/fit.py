"""The picture of a `fit` result."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.digits import sampled
from stochastic.reliability.analysis.fit.result import FitResult, StateCount
from stochastic.reliability.field_data.failures import Failures

_MOST_BARS = 40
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


def _kaplan_meier(data: Failures) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct times; and at each, the systems that failed, those last seen working, and the survival."""
    assert data.times is not None
    times, group = np.unique(data.times, return_inverse=True)
    failed, working = (np.bincount(group, counts) for counts in data.split_counts())
    at_risk = np.cumsum((failed + working)[::-1])[::-1]
    if data.entries is not None:  # a system is at risk after its entry, and at its own time
        first = np.minimum(np.searchsorted(times, data.entries, side="right"), group)
        entered = np.cumsum(np.bincount(first, np.add(*data.split_counts()), len(times)))
        at_risk -= entered[-1] - entered
    return times, failed, working, np.cumprod(1 - failed / np.maximum(at_risk, 1))


def _time_label(result: FitResult) -> str:
    return plain((result._data and result._data.unit) or result._time_heading())


def _survival(result: FitResult, ax: Axes, label: str) -> None:
    """The observed curve is Kaplan and Meier's, with a tick wherever a system was last seen working."""
    data, rate, interval = result._data, result.rate, result.rate_interval
    assert data is not None and rate is not None and interval is not None
    times, _, working, survival = _kaplan_meier(data)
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
    """Each failure stands at the middle of its step in Kaplan and Meier's curve."""
    from scipy.special import ndtri

    def height(share: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-share)) if result.dist == "weibull" else ndtri(share)

    assert result._data and result.parameters and result.parameters_interval
    times, failed, _, survival = _kaplan_meier(result._data)
    middles = (survival + np.append(1, survival[:-1])) / 2
    shares = 1 - middles * result._fitted(np.array([_first_entry(result._data)]))
    shown = (failed > 0) & (shares < 1)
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
