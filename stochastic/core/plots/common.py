"""What all plots share."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.errors import InputError

Plot = TypeVar("Plot", bound=Callable[..., Any])

_LONGEST_LABEL = 70


def draws(makers: str, *kinds: str) -> Callable[[Plot], Plot]:
    """Makes a plot function refuse anything but its own results.

    `makers` says which functions return those, as in "`run` or `exact`". `kinds` are the names of their classes, since
    the core can't import a product's. With "SweepResult" among them, it also takes a sweep of the other kinds.
    """

    def checked(plot: Plot) -> Plot:
        @wraps(plot)
        def plot_checked(result: Any, *arguments: Any, **options: Any) -> Any:
            given = _wrong_kind(result, kinds)
            if given:
                raise InputError(f"{plot.__name__} takes the result of {makers}, and was given {given}")
            return plot(result, *arguments, **options)

        return cast(Plot, plot_checked)

    return checked


def _wrong_kind(result: Any, kinds: Sequence[str]) -> str:
    """What the result is, if it is of none of these kinds."""
    name = type(result).__name__
    if not any(each.__name__ in kinds for each in type(result).__mro__):
        return f"an object of type {name}"
    answers = [answer for _, answer in result._answers() if answer] if name == "SweepResult" else []
    return f"a sweep of {type(answers[0]).__name__}" if answers and _wrong_kind(answers[0], kinds) else ""


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """The caller's axes, or those of a new figure."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise InputError(f"ax must be one Matplotlib Axes, as from pyplot.subplots(), not of type {type(ax).__name__}")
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
