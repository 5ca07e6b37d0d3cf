"""The picture of some streams over time, with one row for each, as a waveform viewer shows them."""

from collections.abc import Mapping
from itertools import islice

import numpy as np
from matplotlib.axes import Axes

from stochastic.circuits.architecture.vcd import common_length, element_name
from stochastic.circuits.streams.stream import Stream
from stochastic.core.errors import warn
from stochastic.core.limits import MAX_DRAWN_POSITIONS, MAX_DRAWN_ROWS
from stochastic.core.plots.common import axes, plain

# Lengths are in inches.
_WIDTH = 8.0
_MARGIN = 0.7  # for the axis of positions
_BIT_HEIGHT = 0.2
_NUMBER_HEIGHT = 0.7
_GAP = 0.14
_LONGEST_NAME = 30  # letters


def plot_waves(signals: Mapping[str, Stream], ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws streams against their positions, with a row for each stream and for each element of an array.

    A row with more than two states is scaled to its lowest and its highest state, which stand at its right.

    Args:
        signals: Stored streams of one length by their names, as `Architecture.record` gives them.
        ax: The `Axes` to draw on. Default: those of a new figure, sized to fit.
        label: The title. Default: none.

    Returns:
        The `Axes`.

    Examples:
        >>> import stochastic as sc
        >>> ax = sc.plot_waves({"x": sc.Stream.from_bits([[0, 1, 1], [1, 0, 1]])})
        >>> [name.get_text() for name in ax.get_yticklabels()]
        ['x[0]', 'x[1]']
    """
    length = common_length(signals, "plot_waves")
    if length > MAX_DRAWN_POSITIONS:
        warn(f"only the first {MAX_DRAWN_POSITIONS:,} of {length:,} positions are drawn; pick others with `during`")
        length = MAX_DRAWN_POSITIONS
    rows = _rows(signals)
    heights = [_BIT_HEIGHT if stream._data.span.is_bit else _NUMBER_HEIGHT for _, stream in rows]
    floors = -np.cumsum(np.add(heights, _GAP))
    ax = axes(ax, (_WIDTH, _MARGIN - floors[-1]))
    for (_, stream), floor, height in zip(rows, floors, heights, strict=True):
        _draw_row(ax, stream.during(0, length), floor, height)
    ax.set_yticks(floors + np.divide(heights, 2), [name for name, _ in rows])
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlim=(0, length), ylim=(floors[-1] - _GAP, 0), xlabel="position", title=plain(label or ""))
    return ax


def _rows(signals: Mapping[str, Stream]) -> list[tuple[str, Stream]]:
    """Gives each row's name and stream. Where there are too many, each signal gets an equal share of the rows."""
    elements = sum(stream.size for stream in signals.values())
    share = elements if elements <= MAX_DRAWN_ROWS else max(1, MAX_DRAWN_ROWS // len(signals))
    rows = [
        (element_name(plain(str(name), _LONGEST_NAME), index), stream[index])
        for name, stream in islice(signals.items(), MAX_DRAWN_ROWS)
        for index in islice(np.ndindex(stream.shape), share)
    ]
    if len(rows) < elements:
        warn(f"only {len(rows)} of {elements:,} streams are drawn; pick others by indexing, or use write_vcd")
    return rows


def _draw_row(ax: Axes, stream: Stream, floor: float, height: float) -> None:
    states = stream.to_numpy().astype(np.int64)
    low, high = 0, 1
    colour = "C0"
    if not stream._data.span.is_bit:
        low, high = int(states.min()), int(states.max())
        colour = "C1"
        for state, level in {high: floor + height, low: floor}.items():
            ax.text(1.005, level, str(state), transform=ax.get_yaxis_transform(), fontsize=7, va="center")
    # The last state is repeated, so that it lasts for a whole position too.
    levels = floor + height * ((np.append(states, states[-1]) - low) / max(1, high - low))
    ax.plot(levels, drawstyle="steps-post", color=colour, linewidth=1)
