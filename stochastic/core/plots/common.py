"""What all plots share."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

_LONGEST_LABEL = 70


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return styled(pyplot.subplots(figsize=size, layout="constrained")[1])


def styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def is_log_spaced(values: Sequence[float]) -> bool:
    """Whether values above 0 span a wide range, and are spaced more evenly on a logarithmic axis than a linear one."""
    distinct = np.unique(np.asarray(values, dtype=float))
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 15 * distinct[0]:
        return False
    linear, logarithmic = (np.diff(axis).max() / np.ptp(axis) for axis in (distinct, np.log(distinct)))
    return bool(logarithmic < linear)


def plain(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text, made to draw as typed: no mathematics, and not hidden from a legend."""
    text = "".join(c if c.isprintable() else " " for c in text)
    if len(text) > longest:
        text = text[: longest - 3] + "..."
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")
