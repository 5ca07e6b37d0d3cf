"""The picture of a `study` result."""

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.study import StudyResult, fitted_line

if TYPE_CHECKING:
    from stochastic.circuits.architecture.result import ArchitectureStudyResult


@draws("`study` or `Architecture.study`", "StudyResult", "ArchitectureStudyResult")
def plot_study(
    result: "StudyResult | ArchitectureStudyResult", ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Draws RMSE against length on log scales, with each encoding's fitted line and the binomial prediction.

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
    ends = np.array([min(row.length for row in result.rows), max(row.length for row in result.rows)], float)
    for (encoding, slope), marker in zip(result.slopes.items(), cycle("os^Dv"), strict=False):
        rows = [row for row in result.rows if row.encoding == encoding]
        text = encoding if slope is None else f"{encoding}, slope {slope:.2f}"
        errors = [row.rmse or np.nan for row in rows]
        (points,) = ax.plot([row.length for row in rows], errors, marker, markersize=4, label=prefix + text)
        for row in rows:
            if row.rmse and row.rmse_interval[0]:
                ax.vlines(row.length, *row.rmse_interval, color=points.get_color(), linewidth=1)
        if line := fitted_line(rows):
            ax.plot(ends, np.exp(line[1]) * ends ** line[0], color=points.get_color(), linewidth=1)
    ax.set_xscale("log", base=2)
    figure = "reliability" if isinstance(result, StudyResult) else "mean"
    if isinstance(result, StudyResult) and result._spread:
        ax.plot(ends, result._spread / np.sqrt(ends), "k--", linewidth=1, label=f"{prefix}binomial prediction")
    if any(row.rmse for row in result.rows):
        ax.set_yscale("log")
    ax.set(xlabel="length", ylabel=f"RMSE of the {figure} ({result.repeats} repeats)", title=plain(result._name))
    ax.legend(frameon=False)
    return ax
