"""The picture of an `availability` result."""

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, is_log_spaced, plain
from stochastic.reliability.analysis.availability.result import AvailabilityResult
from stochastic.reliability.analysis.several import SweepResult
from stochastic.reliability.plots.sweep import plot_figure


@draws("`availability`", "AvailabilityResult", "SweepResult")
def plot_availability(
    result: AvailabilityResult | SweepResult, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Draws the unavailability over the mission, with its mean and its limit as level lines.

    Args:
        result: What `availability` returned. Of a sweep, the mean is drawn against the setting, or else the limit.
        ax: The axes to draw on, so that designs can be compared. Default: those of a new figure.
        label: The curve's name in the legend. Default: "at each time".

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> sensor = {"life": {"dist": "exponential", "rate": 1e-6}, "test_interval": 720}
        >>> ax = sc.plot_availability(sc.availability({"components": {"sensor": sensor}}, time=8760))
        >>> ax.get_ylabel()
        'unavailability'
    """
    if isinstance(result, SweepResult):
        if any(each.mean_unavailability is not None for each in result.sweep or ()):
            return plot_figure(result, "mean_unavailability", "mean unavailability", ax, label)
        return plot_figure(result, "steady_unavailability", "unavailability in the long run", ax, label)
    ax = axes(ax)
    prefix = f"{plain(label)}, " if label else ""
    times, values = result._picture or ((), ())
    (line,) = ax.plot(times, values, linewidth=1.2, label=plain(label or "at each time") if len(times) else None)
    levels = (("mean", result.mean_unavailability, "--"), ("long run", result.steady_unavailability, ":"))
    for name, value, style in levels:
        if value is not None and (name == "mean" or not len(times) or value <= 10 * max(values)):
            ax.axhline(value, color=line.get_color(), linestyle=style, label=f"{prefix}{name} {value:.4g}")
    asked = [point.time or 0 for point in result.curve or ()]
    if is_log_spaced(asked):
        ax.set(xscale="log", xlim=(min(asked), max(asked)))
    highest = max(np.max(drawn.get_ydata(), initial=0.0) for drawn in ax.lines)
    ax.set(xlabel=plain(result._time_heading()), ylabel="unavailability", title=plain(result._name))
    ax.set_ylim(0, 1.3 * highest or 1)  # with room for the legend
    ax.legend(frameon=False, loc="upper center", ncols=3)
    return ax
