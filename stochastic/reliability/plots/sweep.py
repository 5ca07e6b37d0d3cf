"""The picture of a sweep, or of all the tops of a file."""

from typing import Any

from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, plain
from stochastic.reliability.analysis.several import SweepResult
from stochastic.reliability.analysis.sweep import settings_text
from stochastic.reliability.plots.curves import draw_line, draw_lines, finish_lines
from stochastic.reliability.plots.ranked import draw_ranked

_WIDE_RANGE = 100  # a figure that varies by more than this factor gets a logarithmic axis

Answers = list[tuple[dict[str, Any], Any]]
Lines = dict[str, list[tuple[float, Any]]]


def plot_sweep(result: SweepResult, ax: Axes | None, label: str | None) -> Axes:
    """A line for each time curve, or else the reliability against the first setting that is a number."""
    answers = [(keys, each) for keys, each in result._answers() if each]
    first = answers[0][1]
    if first.curve:
        lines = {_named(label, keys): [(point.time, point) for point in each.curve] for keys, each in answers}
        x_label = first._time_heading()
    else:
        lines, x_label = _against_a_setting(answers, label)
    if not lines:
        return _ranked(answers, "unreliability", f"un{first._quantity}", result._name, ax, label)
    ax = axes(ax)
    draw_lines(ax, lines, x_label)
    ax.set_title(plain(result._name))
    return ax


def plot_figure(result: SweepResult, key: str, y_label: str, ax: Axes | None, label: str | None) -> Axes:
    """One figure of each result, against the first setting that is a number. Results without it are left out."""
    answers = [(keys, each) for keys, each in result._answers() if each[key] is not None]
    lines, x_label = _against_a_setting(answers, label)
    if not lines:
        return _ranked(answers, key, y_label, result._name, ax, label)
    ax = axes(ax)
    for name, unsorted in lines.items():
        xs, points = zip(*sorted(unsorted, key=lambda point: point[0]), strict=True)
        draw_line(ax, xs, [x[key] for x in points], [getattr(x, f"{key}_interval", None) for x in points], name)
    values = [each[key] for _, each in answers]
    scale = "log" if max(values) > _WIDE_RANGE * min(values) > 0 else "linear"
    ax.set(ylabel=plain(y_label), title=plain(result._name), yscale=scale)
    finish_lines(ax, xs, x_label)
    return ax


def _against_a_setting(answers: Answers, label: str | None) -> tuple[Lines, str]:
    """A line for each value of the other settings, and the name of the axis. No lines if no setting is a number."""
    lines: Lines = {}
    across = next((path for path in answers[0][0] if all(type(x[path]) in (int, float) for x, _ in answers)), "")
    for keys, each in answers if across else ():
        others = {path: value for path, value in keys.items() if path != across}
        lines.setdefault(_named(label, others), []).append((keys[across], each))
    return lines, answers[0][1]._time_heading() if across == "time" else across


def _named(label: str | None, settings: dict[str, Any]) -> str:
    return ", ".join(filter(None, (label, settings_text(settings))))


def _ranked(answers: Answers, key: str, quantity: str, title: str, ax: Axes | None, label: str | None) -> Axes:
    names = [str(keys["top"]) if list(keys) == ["top"] else settings_text(keys) for keys, _ in answers]
    values = [(each[key], getattr(each, f"{key}_interval", None)) for _, each in answers]
    return draw_ranked(dict(zip(names, values, strict=True)), quantity, title, ax, label)
