"""The picture of a `performance` result."""

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.reliability.analysis.performance.result import PerformanceResult
from stochastic.reliability.analysis.several import SweepResult
from stochastic.reliability.plots.sweep import plot_figure

_MOST_BARS = 60  # more performances than this are gathered into as many bins
_UNSEEN = 1e-6  # a tail with less probability is too low to see, and is left out of those bins


@draws("`performance`", "PerformanceResult", "SweepResult")
def plot_performance(result: PerformanceResult | SweepResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws the distribution of the performance with its mean and the demand, or for a curve the mean against time.

    Args:
        result: What `performance` returned. Of a sweep, the probability of loss is drawn, or else the mean.
        ax: The axes to draw on, so that designs can be compared. Default: those of a new figure.
        label: Its name in the legend. Default: none.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> unit = {"components": {"unit": {"states": [0.1, 0.2, 0.7], "values": [0, 12.5, 50]}}}
        >>> sc.plot_performance(sc.performance(unit, demand=20)).get_xlabel()
        'performance'
    """
    if isinstance(result, SweepResult):
        if (result.sweep or ())[0].loss_probability is not None:
            return plot_figure(result, "loss_probability", "probability of loss", ax, label)
        return plot_figure(result, "mean", "mean performance", ax, label)
    ax = axes(ax)
    prefix = f"{plain(label)}, " if label else ""
    if result.curve:
        points = sorted(result.curve, key=lambda point: point.time or 0)
        times, means = np.array([(point.time, point.mean) for point in points]).T
        ax.plot(times, means, marker="." if len(times) < _MOST_BARS else "", label=f"{prefix}mean")
        ax.set(xlabel=plain(result._time_heading()), ylabel="performance", title=plain(result._name))
    else:
        colour = ax.plot([], [], linestyle="--", label=f"{prefix}mean {result.mean:.5g}")[0].get_color()
        ax.axvline(result.mean, color=colour, linestyle="--", linewidth=1)
        ax.set(xlabel="performance", ylabel=_draw_distribution(ax, result, colour), title=plain(result._title()))
        ax.set_ylim(0, 1.2 * ax.dataLim.y1)  # with room for the legend
    if result._demands:
        low, high = result._demands.amounts.min(), result._demands.amounts.max()
        text = f"demand {low:.6g}" + (f" to {high:.6g}" if high > low else "")
        band, line = (ax.axhspan, ax.axhline) if result.curve else (ax.axvspan, ax.axvline)
        if high > low:
            band(low, high, color="C3", alpha=0.12, linewidth=0, label=text)
        else:
            line(low, color="C3", linewidth=1, label=text)
    ax.legend(loc="best" if result.curve else "upper center", ncols=2, edgecolor="none", framealpha=0.9)
    return ax


def _draw_distribution(ax: Axes, result: PerformanceResult, colour: object) -> str:
    """Returns what its heights mean."""
    amounts, shares = np.array([(share.performance, share.probability) for share in result.distribution]).T
    if len(amounts) <= _MOST_BARS:
        ax.vlines(amounts, 0, shares, color=colour)
        ax.plot(amounts, shares, "o", color=colour, markersize=4, clip_on=False)
        return "probability"
    first, last = np.searchsorted(np.cumsum(shares), [_UNSEEN, 1 - _UNSEEN])
    gap = np.diff(amounts).min()  # bins of whole gaps hold equally many performances of a regular grid
    width = gap * np.ceil((amounts[last] - amounts[first] + gap) / gap / _MOST_BARS)
    heights, edges = np.histogram(
        amounts, np.arange(amounts[first] - gap / 2, amounts[last] + width, width), weights=shares
    )
    ax.stairs(heights, edges, fill=True, color=colour, alpha=0.6)
    return f"probability in each {width:.4g}"
