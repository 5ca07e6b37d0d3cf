"""The picture of a `circuit` result: a curve over the clock cycles, or else a bar for each output."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stochastic.circuits.gate_errors.result import CircuitResult
from stochastic.core.plots.common import axes, draws, plain

_MOST_OUTPUTS = 25
_MOST_MARKERS = 40


@draws("`circuit`", "CircuitResult")
def plot_circuit(result: CircuitResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws the joint reliability in each clock cycle, with its interval as a band.

    A result of one cycle, or without a clock, is drawn as bars: the chance of an error in any output, and in each
    of the 25 least reliable ones.

    Args:
        result: What `circuit` returned.
        ax: The axes to draw on. Default: those of a new figure.
        label: The result's name in a legend. Default: no legend.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.circuit(sc.example("counter"), gate_error=0.001, length=2**16, seed=1)
        >>> sc.plot_circuit(result, label="no redundancy").get_xlabel()
        'clock cycle'
    """
    label = None if label is None else plain(label)
    ax = _draw_curve(result, ax, label) if (result.cycles or 1) > 1 else _draw_bars(result, ax, label)
    if label is not None:
        ax.legend()
    return ax


def _draw_curve(result: CircuitResult, ax: Axes | None, label: str | None) -> Axes:
    rows = [(x.cycle, x.joint_reliability, *x.joint_reliability_interval) for x in result.curve or ()]
    cycles, values, lows, highs = np.transpose(rows)
    ax = axes(ax)
    (line,) = ax.plot(cycles, values, marker="o" if len(cycles) <= _MOST_MARKERS else "", markersize=4, label=label)
    ax.fill_between(cycles, lows, highs, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel="clock cycle", ylabel="probability that all outputs are right", title=plain(result._name))
    return ax


def _draw_bars(result: CircuitResult, ax: Axes | None, label: str | None) -> Axes:
    (_, *joint), *outputs = result._figures()
    shown = [("any output", *joint), *sorted(outputs, key=lambda figure: figure[1])[:_MOST_OUTPUTS]]
    names, values, intervals = zip(*shown, strict=True)
    ax = axes(ax, (6.4, 1.5 + 0.22 * len(shown)))
    # The bars show the complement, so the interval's upper end gives the error bar's lower one.
    reach = [(max(0, high - value), max(0, value - low)) for value, (low, high) in zip(values, intervals, strict=True)]
    colours = ["C3"] + ["C0"] * (len(shown) - 1)
    ax.barh(range(len(shown)), [1 - x for x in values], xerr=np.transpose(reach), color=colours, label=label)
    ax.set_yticks(range(len(shown)), map(plain, names))
    ax.invert_yaxis()
    cut = f", the worst {_MOST_OUTPUTS} of {len(outputs)} outputs" if len(outputs) > _MOST_OUTPUTS else ""
    ax.set(xlabel="probability of a wrong value", title=plain(result._name) + cut)
    return ax
