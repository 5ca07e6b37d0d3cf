"""The picture of a `fit` result."""

import numpy as np
from matplotlib.axes import Axes

from stochastic.analysis.digits import sampled
from stochastic.analysis.fit.result import FitResult, StateCount
from stochastic.plots.common import axes, plain

_MOST_BARS = 40


def plot_fit(result: FitResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws observed against expected fatal states; with times alone, observed against fitted survival.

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


def _survival(result: FitResult, ax: Axes, label: str) -> None:
    """The observed curve is Kaplan and Meier's, with a tick wherever a system was last seen working."""
    data, rate, interval = result._data, result.rate, result.rate_interval
    assert data is not None and data.times is not None and rate is not None and interval is not None
    times, group = np.unique(data.times, return_inverse=True)
    failed, working = (np.bincount(group, counts) for counts in data.split_counts())
    at_risk = np.cumsum((failed + working)[::-1])[::-1]
    survival = np.cumprod(1 - failed / np.maximum(at_risk, 1))
    (line,) = ax.step([0, *times], [1, *survival], where="post", label=label)
    if working.any():
        ax.plot(times[working > 0], survival[working > 0], "|", color=line.get_color(), ms=9, label="still working")
    grid = np.linspace(0, times.max(), 200)
    ax.plot(grid, result._fitted(grid), label=f"fitted, rate {sampled(rate, interval)}")
    ax.set(xlabel=plain(result._time_heading()), ylabel="survival")
