"""Lines of reliability against time or against a setting."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stochastic.core.plots.common import is_log_spaced, plain

_MOST_IN_A_LEGEND = 12


def is_rare(results: Sequence[Any]) -> bool:
    """Reliabilities that all but equal 1 would draw as one flat line, so their complements are drawn."""
    return 0 < max(result.unreliability for result in results) < 1e-3


def draw_lines(ax: Axes, lines: Mapping[str, Sequence[tuple[float, Any]]], x_label: str) -> None:
    """Each line has a label, and its points as an x and a result of `run` or `exact`."""
    results = [result for points in lines.values() for _, result in points]
    quantity = results[0]._quantity
    rare = is_rare(results)
    if ax.lines and ax.get_ylabel().endswith(quantity):  # axes that have a curve keep their quantity
        rare = ax.get_ylabel().startswith("un")
    key = "unreliability" if rare else "reliability"
    is_sampled = hasattr(results[0], "reliability_interval")
    method = f"sampled, {results[0].confidence * 100:g}% interval" if is_sampled else "exact"
    for label, unsorted in lines.items():
        xs, points = zip(*sorted(unsorted, key=lambda point: point[0]), strict=True)
        values = [getattr(point, key) or (np.nan if rare else 0) for point in points]
        draw_line(ax, xs, values, [getattr(point, f"{key}_interval", None) for point in points], label or method)
    ax.set(ylabel=f"un{quantity}" if rare else quantity, yscale="log" if rare else "linear")
    finish_lines(ax, xs, x_label)


def draw_line(ax: Axes, xs: Sequence[float], values: Sequence[float], intervals: Sequence[Any], label: str) -> None:
    """With a band, if every value has an interval."""
    (line,) = ax.plot(xs, values, marker="o" if len(xs) <= 30 else "", markersize=3.5, label=plain(label))
    if all(intervals):
        low, high = zip(*intervals, strict=True)
        ax.fill_between(xs, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def finish_lines(ax: Axes, xs: Sequence[float], x_label: str) -> None:
    if is_log_spaced(xs):
        ax.set_xscale("log")
    elif all(isinstance(x, int) for x in xs):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel(plain(x_label))
    if len(ax.lines) <= _MOST_IN_A_LEGEND and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
