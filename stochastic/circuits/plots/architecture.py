"""The picture of an architecture's `run`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from stochastic.circuits.architecture.result import ArchitectureResult
from stochastic.core.plots.common import axes, draws, is_log_spaced, plain

_MOST_CURVES = 10  # Matplotlib has so many colours.
_MOST_MARKERS = 100  # More points than this are drawn small.


@draws("`Architecture.run`", "ArchitectureResult")
def plot_architecture(result: ArchitectureResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws each output's means with their intervals, element by element. A single output with two axes is a picture.

    A run with `read_at` is drawn against the length instead, with a line and a band for each of its first ten elements.

    Args:
        result: What `Architecture.run` returned.
        ax: The `Axes` to draw on. Default: those of a new figure.
        label: Names this result in the legend, to tell it from others on the same axes. Default: none.

    Returns:
        The `Axes`.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.Architecture(lambda enc: enc.encode_each([0.2, 0.4])).run(1000, seed=1)
        >>> sc.plot_architecture(result).get_xlabel()
        'element'
    """
    ax, quantity = axes(ax), "bipolar mean" if result.bipolar else "mean"
    ax.set_title(plain(result._name))
    first_means = result._outputs[0][1]
    if result.curve:
        _draw_curve(ax, result.curve, label)
    elif len(result._outputs) == 1 and np.ndim(first_means) == 2:
        ax.grid(False)
        ax.figure.colorbar(ax.imshow(first_means, cmap="gray"), ax=ax, label=quantity)
        return ax
    else:
        _draw_elements(ax, result, label)
    ax.set_ylabel(quantity)
    return ax


def _draw_curve(ax: Axes, curve: Sequence[ArchitectureResult], label: str | None) -> None:
    lengths = [point.length for point in curve]
    marker = "o" if len(curve) < _MOST_MARKERS else ""
    for element in zip(*(point._named_elements(_MOST_CURVES) for point in curve), strict=True):
        names, means, intervals = zip(*element, strict=True)
        text = plain(", ".join(filter(None, (label, names[0]))))
        (line,) = ax.plot(lengths, means, marker=marker, markersize=3, label=text)
        if all(intervals):
            lows, highs = zip(*intervals, strict=True)
            ax.fill_between(lengths, lows, highs, color=line.get_color(), alpha=0.2, linewidth=0)
    if is_log_spaced(lengths):
        ax.set_xscale("log", base=2)
    ax.set_xlabel("length")
    size = curve[0]._size
    ax.legend(frameon=False, title=f"the first {_MOST_CURVES} of {size:,}" if size > _MOST_CURVES else None)


def _draw_elements(ax: Axes, result: ArchitectureResult, label: str | None) -> None:
    """Outputs that are single streams stand side by side, and arrays share one axis of elements."""
    are_single = not any(np.ndim(means) for _, means, _ in result._outputs)
    for number, (name, means, intervals) in enumerate(result._outputs):
        places = np.arange(np.size(means)) + number * are_single
        text = plain(", ".join(filter(None, (label, name))))
        size = 4 if np.size(means) < _MOST_MARKERS else 1
        (points,) = ax.plot(places, np.ravel(means), "o", markersize=size, label=text)
        if intervals is not None:
            ax.vlines(places, *intervals.reshape(-1, 2).T, color=points.get_color(), linewidth=1)
    if are_single:
        ax.set_xticks(range(len(result._outputs)), [plain(name) for name, _, _ in result._outputs])
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("output" if are_single else "element")
    if label or (len(result._outputs) > 1 and not are_single):
        ax.legend(frameon=False)
