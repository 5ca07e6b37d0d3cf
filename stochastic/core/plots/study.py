"""The picture of a `study` result."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.study import MetricPoint, StudyOfMeans, StudyResult, fitted_line

_MARKERS = "os^Dv"


@draws("`study` or `Architecture.study`", "StudyResult", "ArchitectureStudyResult")
def plot_study(result: StudyResult | StudyOfMeans, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws RMSE against length on log scales, with each encoding's fitted line and the binomial prediction.

    If an architecture's study has a metric, that is drawn in place of the RMSE, with a line for each of its numbers.

    Args:
        result: What `study` returned, for a model or an architecture.
        ax: The `Axes` to draw on. Default: those of a new figure.
        label: Names this result's lines in the legend, to tell it from others on the same axes. Default: none.

    Returns:
        The `Axes`. Each point has a bar for its interval.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.study({"components": {"pump": {"p": 0.9}}}, lengths="2^8..2^10", seed=1)
        >>> sc.plot_study(result).get_xlabel()
        'length'
    """
    prefix = f"{plain(label)}, " if label else ""
    ax = axes(ax)
    points = [] if isinstance(result, StudyResult) else result._metric_points()
    quantity = _draw_metric(ax, points, prefix) if points else _draw_errors(ax, result, prefix)
    ax.set_xscale("log", base=2)
    ax.set(xlabel="length", ylabel=f"{quantity} ({result.repeats} repeats)", title=plain(result._name))
    ax.legend(frameon=False)
    return ax


def _draw_metric(ax: Axes, points: list[MetricPoint], prefix: str) -> str:
    """Draws a line for each encoding and name, and returns what the vertical axis shows."""
    names = list(dict.fromkeys(point.name for point in points))
    lines = dict.fromkeys((point.encoding, point.name) for point in points)
    for (encoding, name), marker in zip(lines, cycle(_MARKERS), strict=False):
        own = [point for point in points if (point.encoding, point.name) == (encoding, name)]
        lengths = [point.length for point in own]
        text = f"{encoding}, {plain(name)}" if len(names) > 1 else encoding
        (line,) = ax.plot(lengths, [point.mean for point in own], marker=marker, markersize=4, label=prefix + text)
        lows, highs = zip(*(point.interval for point in own), strict=True)
        ax.vlines(lengths, lows, highs, color=line.get_color(), linewidth=1)
    return "metric" if len(names) > 1 else plain(names[0])


def _draw_errors(ax: Axes, result: StudyResult | StudyOfMeans, prefix: str) -> str:
    """Draws the RMSE of each encoding, and returns what the vertical axis shows."""
    ends = np.array([min(row.length for row in result.rows), max(row.length for row in result.rows)], float)
    for (encoding, slope), marker in zip(result.slopes.items(), cycle(_MARKERS), strict=False):
        rows = [row for row in result.rows if row.encoding == encoding]
        text = encoding if slope is None else f"{encoding}, slope {slope:.2f}"
        errors = [row.rmse or np.nan for row in rows]
        (points,) = ax.plot([row.length for row in rows], errors, marker, markersize=4, label=prefix + text)
        for row in rows:
            if row.rmse and row.rmse_interval[0]:
                ax.vlines(row.length, *row.rmse_interval, color=points.get_color(), linewidth=1)
        if line := fitted_line(rows):
            ax.plot(ends, np.exp(line[1]) * ends ** line[0], color=points.get_color(), linewidth=1)
    if isinstance(result, StudyResult) and result._spread:
        ax.plot(ends, result._spread / np.sqrt(ends), "k--", linewidth=1, label=f"{prefix}binomial prediction")
    if any(row.rmse for row in result.rows):
        ax.set_yscale("log")
    return "RMSE of the reliability" if isinstance(result, StudyResult) else "RMSE of the mean"
