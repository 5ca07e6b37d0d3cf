"""The picture of an `uncertainty` result."""

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.reliability.analysis.uncertainty.result import UncertaintyResult


@draws("`uncertainty`", "UncertaintyResult")
def plot_uncertainty(result: UncertaintyResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws the histogram of the unreliability, with lines at its mean and its quantiles.

    Args:
        result: What `uncertainty` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.
        label: The legend's name for the histogram, to compare results on the same axes. Default: none.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> pump = {"parameters": {"leak": {"dist": "uniform", "low": 0, "high": 0.3}},
        ...         "components": {"pump": {"q": "$leak"}}}
        >>> sc.plot_uncertainty(sc.uncertainty(pump, seed=1)).get_xlabel()
        'unreliability'
    """
    is_first = ax is None or not ax.has_data()
    ax = axes(ax)
    histogram = result.histogram
    shares = 100 * np.array(histogram.counts) / result.trials
    steps = ax.stairs(shares, histogram.edges, fill=True, alpha=0.4, label=plain(label or ""))
    color = steps.get_facecolor()[:3]  # type: ignore[index]
    lines = [
        (result.mean, "-", "mean"),
        (result.quantiles["0.5"], "--", "median"),
        (result.quantiles["0.05"], ":", "5% and 95% quantiles"),
        (result.quantiles["0.95"], ":", ""),
    ]
    for value, style, name in lines:
        ax.axvline(value, color=color, linestyle=style, label=name if is_first else "")
    if histogram.logarithmic:
        ax.set_xscale("log")
    elif ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel=f"un{result._quantity}", ylabel=f"% of {result.trials:,} trials", title=plain(result._title()))
    ax.legend(edgecolor="none", framealpha=0.9)
    return ax
