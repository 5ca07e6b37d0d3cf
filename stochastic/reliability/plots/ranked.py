"""Named probabilities from the largest down, such as those of sequences and of top events."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain

if TYPE_CHECKING:
    from stochastic.core.results.result import Interval
    from stochastic.reliability.analysis.sequences.result import SequencesResult

_MOST_ROWS = 30


@draws("`sequences`", "SequencesResult")
def plot_sequences(result: "SequencesResult", ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws the most probable sequences of an event tree.

    Args:
        result: What `sequences` returned.
        ax: The axes to draw on. Default: those of a new figure.
        label: The name of these points in a legend, to compare results on the same axes. Default: no legend.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> sc.plot_sequences(sc.sequences(sc.example("leak.xml"))).get_xlabel()
        'probability, given the initiating event'
    """
    has_several = len({row.initiating_event for row in result.sequences}) > 1
    values = {}
    for row in result.sequences:
        name = f"{row.initiating_event}: {row.sequence}" if has_several else row.sequence
        values[name] = row.probability, row.probability_interval
    return draw_ranked(values, "probability, given the initiating event", result._name, ax, label)


def draw_ranked(
    values: Mapping[str, "tuple[float, Interval | None]"], quantity: str, title: str, ax: Axes | None, label: str | None
) -> Axes:
    """Points, not bars, since a bar's length means nothing on a logarithmic axis. Zeros are left out."""
    names = sorted((name for name in values if values[name][0] > 0), key=lambda name: -values[name][0])[:_MOST_ROWS]
    ax = axes(ax, (6.4, 1.4 + 0.25 * max(len(names), 3)))
    rows, shown = [plain(name) for name in names], [values[name][0] for name in names]
    (points,) = ax.plot(shown, rows, "o", markersize=5, label=plain(label or ""))
    for row, name in zip(rows, names, strict=True):
        if interval := values[name][1]:
            ax.hlines(row, *interval, color=points.get_color())
    left_out = f" (the {len(names)} largest of {len(values)})" if len(names) < len(values) else ""
    ax.set(xlabel=quantity, title=plain(title) + left_out)
    if shown and shown[0] > 30 * shown[-1]:
        ax.set_xscale("log")
    ax.margins(y=0.5 / max(len(names), 1))
    ax.yaxis.set_inverted(True)
    if label:
        ax.legend(frameon=False)
    return ax
