"""The picture of a `run` or `exact` result."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.digits import sampled
from stochastic.reliability.analysis.run.result import MOST_LEVELS
from stochastic.reliability.analysis.several import SweepResult
from stochastic.reliability.plots.curves import draw_line, draw_lines, finish_lines, is_rare
from stochastic.reliability.plots.sweep import plot_sweep


@draws("`run` or `exact`", "ReliabilityResult", "SweepResult")
def plot_reliability(result: Any, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws a curve against time, a sweep against its setting, or else the probabilities of the states.

    Args:
        result: What `run` or `exact` returned.
        ax: The axes to draw on, so that curves can be compared. Default: those of a new figure.
        label: The curve's name in the legend. Default: how it was computed. A multi-state curve that has no label and
            no other beside it gets a line for every level.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> ax = sc.plot_reliability(sc.exact(sc.example("voter"), time="0:20000:500"), label="3 of 5")
        >>> ax = sc.plot_reliability(sc.exact(sc.example("voter"), time="0:20000:500", set="vote.k=2"), ax, "2 of 5")
        >>> len(ax.lines)
        2
    """
    if isinstance(result, SweepResult):
        return plot_sweep(result, ax, label)
    ax = axes(ax)
    if result.curve and 1 < len(result.at_least or ()) <= MOST_LEVELS + 1 and label is None and not ax.lines:
        _levels(result, ax)
    elif result.curve:
        draw_lines(ax, {label or "": [(point.time, point) for point in result.curve]}, result._time_heading())
    else:
        _states(result, ax)
    ax.set_title(plain(result._name if result.curve else label or result._name))
    return ax


def _levels(result: Any, ax: Axes) -> None:
    points = sorted(result.curve, key=lambda point: point.time)
    times = [point.time for point in points]
    rare = is_rare(points)
    for level in range(1, len(result.at_least)):
        values = [sum(point.states[:level]) or np.nan if rare else point.at_least[level] for point in points]
        bands = [point.at_least_interval[level] if hasattr(point, "at_least_interval") else () for point in points]
        name = f"level {level}, the working one" if level == result.level else f"level {level}"
        draw_line(ax, times, values, [[1 - end for end in band] if rare else band for band in bands], name)
    ax.set(ylabel=f"un{result._quantity}" if rare else result._quantity, yscale="log" if rare else "linear")
    finish_lines(ax, times, result._time_heading())


def _states(result: Any, ax: Axes) -> None:
    shares = np.array(result.states or (result.unreliability, result.reliability))
    level = result.level if result.states else 1
    states = np.arange(len(shares))
    texts = np.array([f"{share:.4g}" for share in shares])
    if hasattr(result, "states_interval"):
        intervals = result.states_interval or (result.unreliability_interval, result.reliability_interval)
        texts = np.array([sampled(share, interval) for share, interval in zip(shares, intervals, strict=True)])
        ax.vlines(states + 0.3, *np.transpose(intervals), color="black", label=f"{result.confidence * 100:g}% interval")
    for part, colour, label in ((states < level, "C3", "failed"), (states >= level, "C0", "working")):
        bars = ax.bar(states[part], shares[part], color=colour, label=label)
        if len(shares) <= 12:
            ax.bar_label(bars, np.where(shares < 0.999, texts, "")[part], padding=3)
    if len(shares) <= 20:
        ax.set_xticks(states, map(str, states) if result.states else ("failed", "working"))
    if shares[shares > 0].min() < 0.02:
        ax.set_yscale("log")
    ax.set(xlabel="system state", ylabel="probability")
    ax.legend(frameon=False)
