"""The picture of an architecture's `run`."""

import numpy as np
from matplotlib.axes import Axes

from stochastic.circuits.architecture.result import ArchitectureResult
from stochastic.core.plots.common import axes, draws, plain


@draws("`Architecture.run`", "ArchitectureResult")
def plot_architecture(result: ArchitectureResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws each output's means with their intervals, element by element. A single output with two axes is a picture.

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
    if len(result._outputs) == 1 and np.ndim(picture := result._outputs[0][1]) == 2:
        ax.grid(False)
        ax.figure.colorbar(ax.imshow(picture, cmap="gray"), ax=ax, label=quantity)
        return ax
    are_single = not any(np.ndim(means) for _, means, _ in result._outputs)
    for number, (name, means, intervals) in enumerate(result._outputs):
        places = np.arange(np.size(means)) + number * are_single
        text = plain(", ".join(filter(None, (label, name))))
        (points,) = ax.plot(places, np.ravel(means), "o", markersize=4 if np.size(means) < 100 else 1, label=text)
        if intervals is not None:
            ax.vlines(places, *intervals.reshape(-1, 2).T, color=points.get_color(), linewidth=1)
    if are_single:
        ax.set_xticks(range(len(result._outputs)), [plain(name) for name, _, _ in result._outputs])
    else:
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="output" if are_single else "element", ylabel=quantity)
    if label or (len(result._outputs) > 1 and not are_single):
        ax.legend(frameon=False)
    return ax
