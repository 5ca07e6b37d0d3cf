"""The pictures of a `design` result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stochastic.core.errors import InputError
from stochastic.core.plots.common import axes, draws, plain
from stochastic.reliability.analysis.design.result import Design, DesignResult, Scenario
from stochastic.reliability.analysis.sweep import setting_text, settings_text

_MOST_LABELS = 10
_DRAWN = {"r-per-cost": "r_per_cost", "reliability": "unreliability"}  # for an objective that has another name


@draws("`design`", "DesignResult")
def plot_design(result: DesignResult, ax: Axes | Sequence[Axes] | None = None, label: str | None = None) -> Axes:
    """Draws the objective with its optimum, and beside it the cost-reliability front. One allocation is drawn as bars.

    Args:
        result: What `design` returned.
        ax: One `Axes` for the objective alone, or two for both pictures. Default: a new figure with two.
        label: Names this result's lines in the legend, to tell it from others on the same axes. Default: none.

    Returns:
        The `Axes` of the objective.

    Examples:
        >>> import stochastic as sc
        >>> pump = {"components": {"pump": {"p": 0.9, "cost": 1}}}
        >>> sc.plot_design(sc.design(pump, vary="pump.p=0.9,0.99", failure_cost=10)).get_xlabel()
        'pump.p'
    """
    designs = [(scenario.settings, design) for scenario in result._scenarios for design in scenario.designs]
    if not designs:
        raise InputError("no design meets the constraints, so there is nothing to plot")
    if designs[0][1].allocation and len(designs) == 1:
        first = axes(ax if ax is None or isinstance(ax, Axes) else ax[0])
        return _allocation(designs[0][1].allocation, first, result._name)
    in_lines = result
    if designs[0][1].allocation and not designs[0][1].settings:
        # Each scenario has one design, so their objectives make one line. Each still has a front of its own.
        line = tuple(replace(design, settings=settings) for settings, design in designs)
        in_lines = replace(result, _scenarios=(Scenario(settings={}, designs=line, best=None),))
    if ax is None:
        first = axes(None, (11, 4.4))
        first.set_subplotspec(first.figure.add_gridspec(1, 2)[0])
        second = first.figure.add_subplot(first.get_gridspec()[1])  # type: ignore[index]
        second.spines[["top", "right"]].set_visible(False)
        second.grid(alpha=0.25)
        ax = (first, second)
    panels = [ax] if isinstance(ax, Axes) else list(ax)
    if len(panels) not in (1, 2):
        raise InputError(f"plot_design draws on one or two axes, not {len(panels)}")
    for draw, drawn, panel in zip((_objective, _front), (in_lines, result), panels, strict=False):
        draw(drawn, axes(panel), label)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize="small")
    return panels[0]


def _allocation(allocation: Mapping[str, Mapping[str, int]], ax: Axes, title: str) -> Axes:
    """A bar for each component, with a part for each of its choices."""
    for place, counts in enumerate(allocation.values()):
        for i, (choice, count) in enumerate(counts.items()):
            bar = ax.bar(place, count, bottom=sum(list(counts.values())[:i]), color=f"C{i}", alpha=0.5, edgecolor="w")
            ax.bar_label(bar, [plain(choice)], label_type="center", fontsize="small")
    names = list(map(plain, allocation))
    ax.set_xticks(range(len(names)), names, rotation=90 if len(names) > _MOST_LABELS else 0)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(ylabel="copies", title=plain(title))
    return ax


def _objective(result: DesignResult, ax: Axes, label: str | None) -> None:
    """Against the path with the most values, with a line for each choice of the other settings."""
    name = _DRAWN.get(result.objective, result.objective)
    designs = [design for scenario in result._scenarios for design in scenario.designs]
    taken = {path: [setting_text(design.settings[path]) for design in designs] for path in designs[0].settings}
    across = max(taken, key=lambda path: len(set(taken[path])), default="")
    others = [path for path in taken if taken[path] != taken[across]]
    numeric = all(type(design.settings.get(across)) in (int, float) for design in designs)

    def place(design: Design) -> tuple[Any, float]:
        value = design.settings.get(across, "")
        return value if numeric else plain(setting_text(value)), design[name]

    lines: dict[str, list[Design]] = {}
    for scenario in result._scenarios:
        for design in scenario.designs:
            settings = {**scenario.settings, **{path: design.settings[path] for path in others}}
            lines.setdefault(settings_text(settings), []).append(design)
    for text, members in lines.items():
        members = sorted(members, key=place) if numeric else members
        x, y = zip(*map(place, members), strict=True)
        (line,) = ax.plot(x, y, ".-", label=_legend(label, text, len(lines)))
        if result.confidence:
            low, high = zip(*(design[f"{name}_interval"] for design in members), strict=True)
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    _mark(result, ax, place)
    if numeric and all(type(design.settings[across]) is int for design in designs):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if name == "unreliability" and any(design.unreliability for design in designs):
        ax.set_yscale("log", nonpositive="mask")
    elif name == "cost" and 0 < 30 * min(costs := [design.cost for design in designs]) < max(costs):
        ax.set_yscale("log")
    ax.set(xlabel=plain(across), ylabel=_heading(name, designs[0]), title=plain(result._name))


def _front(result: DesignResult, ax: Axes, label: str | None) -> None:
    """The designs that no other beats in both the components' cost and the reliability."""
    designs = [design for scenario in result._scenarios for design in scenario.designs]
    smallest = min((design.unreliability for design in designs if design.unreliability), default=1)
    name = "mttf" if result.objective == "mttf" else "unreliability" if smallest < 1e-3 else "reliability"
    priced = "component_cost" if any(design.component_cost for design in designs) else "cost"

    def place(design: Design) -> tuple[Any, float]:
        return design[priced], design[name]

    def risk(design: Design) -> float:
        return -design["mttf"] if name == "mttf" else design["unreliability"]

    for scenario in (scenario for scenario in result._scenarios if scenario.designs):
        front: list[Design] = []
        for design in sorted(scenario.designs, key=lambda design: (design[priced], risk(design))):
            if not front or risk(design) < risk(front[-1]):
                front.append(design)
        text = _legend(label, settings_text(scenario.settings) or "front", len(result._scenarios))
        (line,) = ax.plot(*zip(*map(place, front), strict=True), ".-", label=text)
        ax.plot(*zip(*map(place, scenario.designs), strict=True), ".", color=line.get_color(), alpha=0.5)
    _mark(result, ax, place)
    if name == "unreliability":
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel=priced.replace("_", " "), ylabel=_heading(name, designs[0]), title="cost-reliability front")


def _heading(name: str, design: Design) -> str:
    words = {"mttf": "mean life", "r_per_cost": "reliability per cost"}.get(name, name)
    *kind, quantity = design._quantity.split()
    return " ".join([*kind, words.replace("reliability", quantity)]) if "reliability" in words else words


def _legend(label: str | None, text: str, lines: int) -> str:
    """A line's entry in the legend. Too many lines get none."""
    return plain(", ".join(filter(None, (label, text)))) if lines <= _MOST_LABELS else ""


def _mark(result: DesignResult, ax: Axes, place: Callable[[Design], tuple[Any, float]]) -> None:
    scenarios = result._scenarios
    best = [scenario.best for scenario in scenarios if scenario.best]
    is_open = any(scenario.open for scenario in scenarios)
    star_colour = "gold" if len(best) == 1 else "none"  # the colour of each scenario must show through
    label = "leads" if is_open else "best"
    if len(best) == 1 and best[0].settings:
        label += f": {settings_text(best[0].settings)}"
    designs = [design for scenario in scenarios for design in scenario.designs]
    tied = [design for scenario in scenarios for design in scenario.tied or ()]
    for marked, text, style in (
        ([d for d in designs if d.feasible is False], "infeasible", {"marker": "x", "c": "0.45"}),
        ([d for d in designs if d.feasible is None], "may be infeasible", {"marker": "+", "c": "0.45", "ms": 12}),
        (tied, "open" if is_open else "tied", {"marker": "o", "c": "black", "mfc": "none", "ms": 9}),
        (best, label, {"marker": "*", "c": "black", "mfc": star_colour, "ms": 15}),
    ):
        if marked:
            ax.plot(*zip(*map(place, marked), strict=True), linestyle="", label=plain(text), **style)
