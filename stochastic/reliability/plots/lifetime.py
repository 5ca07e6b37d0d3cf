"""The picture of a `lifetime` result: its curves against time, or its fatal states."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.errors import InputError
from stochastic.core.plots.common import axes, draws, is_log_spaced, plain, styled
from stochastic.reliability.analysis.lifetime.result import FatalState, LifetimeResult
from stochastic.reliability.analysis.several import SweepResult
from stochastic.reliability.plots.sweep import plot_figure

_MOST_STATES = 20  # bars
_MOST_PLACES = 8  # a longer state is named by the components that are not at their best
_WIDE_RANGE = 100  # on a logarithmic time axis, a curve that varies more than this gets a logarithmic scale too


@draws("`lifetime`", "LifetimeResult", "SweepResult")
def plot_lifetime(
    result: LifetimeResult | SweepResult, ax: Sequence[Axes] | Axes | None = None, *, label: str | None = None
) -> list[Axes]:
    """Draws the survival, the hazard and the mean residual life, and the fatal states if the result has them.

    Args:
        result: What `lifetime` returned. A sweep takes one panel, for the mean life against the setting.
        ax: Three axes for the three curves, and a fourth for the fatal states; or one, for the fatal states alone.
            Default: those of a new figure.
        label: The curves' name in the legend, to compare several results on the same axes. Default: the method,
            and an exact multi-state result then has a survival curve for every level.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> voter = sc.example("voter")
        >>> panels = sc.plot_lifetime(sc.lifetime(voter), label="five modules")
        >>> panels = sc.plot_lifetime(sc.lifetime(voter, set={"module.count": 7}), panels, label="seven")
        >>> [panel.get_ylabel() for panel in panels]
        ['survival', 'hazard', 'mean residual life']
    """
    if isinstance(result, SweepResult):
        y_label = (result.sweep or ())[0]._in_time_unit("mean time to failure")
        return [plot_figure(result, "mttf", y_label, np.ravel(np.array(ax, object))[0], label)]
    panels = (
        _new_panels(result) if ax is None else [ax] if isinstance(ax, Axes) else list(np.ravel(np.array(ax, object)))
    )
    if len(panels) not in ((1, 3, 4) if result.fatal_states else (3,)):
        raise InputError("plot_lifetime draws three panels; give three axes, as from pyplot.subplots(3)")
    if len(panels) > 1:
        _draw_curves(result, panels[:3], label)
    if len(panels) != 3:
        _draw_fatal_states(result, axes(panels[-1]), label)
    return panels


def _new_panels(result: LifetimeResult) -> list[Axes]:
    from matplotlib import pyplot

    if not result.fatal_states:
        figure = pyplot.figure(figsize=(6.4, 7.2), layout="constrained")
        return [styled(panel) for panel in figure.subplots(3, sharex=True)]
    figure = pyplot.figure(figsize=(11.5, 7.2), layout="constrained")
    grid = figure.add_gridspec(1, 2, width_ratios=(3, 2))
    curves = np.ravel(np.array(grid[0].subgridspec(3, 1).subplots(sharex=True)))
    return [styled(panel) for panel in (*curves, figure.add_subplot(grid[1]))]


def _draw_curves(result: LifetimeResult, panels: list[Axes], label: str | None) -> None:
    survival, hazard, residual = panels
    curves, asked = result.curves(), result._residuals
    is_log = curves.is_logarithmic or is_log_spaced([point.at for point in asked]) or survival.get_xscale() == "log"
    shown = curves.time > 0 if is_log else np.full(len(curves.time), True)
    times = curves.time[shown]

    method = "exact" if result.method == "exact" else "sampled"
    others = {} if label or survival.lines else {j: x for j, x in curves.levels.items() if j != result.level}
    name = plain(label) if label else f"level {result.level}, the working one" if others else method
    (line,) = survival.plot(times, curves.survival[shown], label=name)
    for level, values in others.items():
        survival.plot(times, values[shown], linewidth=1, label=f"level {level}")
    colour = line.get_color()
    if times[0] <= result.mttf <= times[-1]:
        survival.axvline(result.mttf, color=colour, linestyle="--", linewidth=1, label=f"mean life {result.mttf:.5g}")
    for row in result.percentiles or ():
        if times[0] <= row.time <= times[-1]:
            survival.plot(row.time, 1 - row.percent / 100, "o", color=colour, markersize=4)
    survival.set(ylabel="survival", ylim=(0, 1.03), title=plain(result._name))
    survival.legend(frameon=False)

    hazard.plot(times, _finite(curves.hazard[shown]), color=colour)
    hazard.set_ylabel(plain(result._in_time_unit("hazard", "1/{}")))

    known = np.isfinite(curves.mrl[shown])
    given = "given working" if result.max_lost is None else f"given working, at most {result.max_lost} lost"
    residual.plot(times[known], curves.mrl[shown][known], color=colour, label=plain(label) if label else given)
    residual.plot([point.at for point in asked], _finite([point.mrl for point in asked]), "o", color=colour, ms=4)
    residual.set(xlabel=plain(result._time_heading()), ylabel=plain(result._in_time_unit("mean residual life")))
    if result.never_fails is None:
        residual.legend(frameon=False)
    else:
        residual.text(0.5, 0.5, "infinite: the system may never fail", ha="center", transform=residual.transAxes)
        residual.tick_params(left=False, labelleft=len(residual.lines) > 2)

    for panel in panels if is_log else ():
        panel.set_xscale("log")
    for panel in (hazard, residual):
        _fit_height(panel, is_log)


def _finite(values: Sequence[float] | np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def _fit_height(panel: Axes, may_be_logarithmic: bool) -> None:
    """From 0 to above every curve on the panel, those of earlier results too."""
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in panel.lines])
    heights = heights[heights > 0]
    if not len(heights):
        return
    if may_be_logarithmic and heights.max() > _WIDE_RANGE * np.median(heights):
        panel.set(yscale="log", ylim=(heights.min() / 2, heights.max() * 2))
    else:
        panel.set(yscale="linear", ylim=(0, 1.15 * heights.max()))


def _draw_fatal_states(result: LifetimeResult, ax: Axes, label: str | None) -> None:
    rows, names = result._likeliest_states(_MOST_STATES), result.components or ()
    best = np.max([row.state for row in result.fatal_states or ()], axis=0).tolist()
    chances = np.array([row.probability for row in rows])
    errors = None
    if result.method == "sample":
        errors = np.abs(np.array([row.probability_interval for row in rows]).T - chances)
    ax.barh(range(len(rows)), chances, xerr=errors, label=plain(label) if label else None)
    ax.set_yticks(range(len(rows)), [plain(_state_name(row, names, best)) for row in rows], fontsize="small")
    count = len(result.fatal_states or ())
    title = "state at failure" if count == len(rows) else f"the {len(rows)} likeliest of {count:,} states at failure"
    places = ", ".join(names) if len(names) <= _MOST_PLACES else "components that have dropped, and their states"
    ax.set(title=title, xlabel="probability", ylabel=plain(places), ylim=(len(rows) - 0.4, -0.6))
    if label:
        ax.legend(frameon=False)


def _state_name(row: FatalState, names: Sequence[str], best: list[int]) -> str:
    if len(names) <= _MOST_PLACES:
        return ", ".join(map(str, row.state))
    dropped = zip(names, row.state, best, strict=True)
    return ", ".join(f"{name} = {state}" for name, state, most in dropped if state < max(most, 1))
