"""The picture of an `importance` result."""

import math

import numpy as np
from matplotlib.axes import Axes

from stochastic.core.plots.common import axes, draws, plain
from stochastic.core.results.digits import sampled
from stochastic.core.values.options import one_of
from stochastic.reliability.analysis.importance.result import ALL_MEASURES, ImportanceResult, Measures

_MOST_BARS = 25
_LABELS = {
    "birnbaum": "Birnbaum importance",
    "fussell_vesely": "Fussell-Vesely importance",
    "raw": "risk achievement worth",
    "rrw": "risk reduction worth",
}


@draws("`importance`", "ImportanceResult")
def plot_importance(
    result: ImportanceResult, ax: Axes | None = None, measure: str | None = None, label: str | None = None
) -> Axes:
    """Draws a bar for each of the 25 components with the highest measure, with its interval if it was sampled.

    Args:
        result: What `importance` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.
        measure: "birnbaum", "criticality", "diagnosis", "raw", "rrw" or, if the result has it, "fussell_vesely".
            Default: "criticality", or "birnbaum" where the system never fails.
        label: The legend's name for the bars. Default: none.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> sc.plot_importance(sc.importance({"components": {"pump": {"q": 0.1}}}), measure="raw").get_xlabel()
        'risk achievement worth'
    """
    offered = [name for name in ALL_MEASURES if all(each[name] is not None for each in result.components.values())]
    usual = "birnbaum" if "birnbaum" in offered and not result.unreliability else "criticality"
    measure = one_of("measure", measure or usual, offered)
    ranked = result._ranked()
    if measure != "criticality":  # they are in that order already, with equals in file order
        ranked.sort(key=lambda entry: -np.nan_to_num(entry[1][measure], posinf=math.inf))
    shown = ranked[:_MOST_BARS]
    ax = axes(ax, (6.4, 1.6 + 0.26 * len(shown)))
    values = np.array([measures[measure] for _, measures in shown])
    finite = np.isfinite(values)
    edge = 1.15 * values[finite].max(initial=0) or 1.0  # an infinite bar runs past all the others
    lengths = np.nan_to_num(values, nan=0, posinf=edge)
    places = np.arange(len(shown))
    ax.barh(places, lengths, color=["C0" if is_finite else "C3" for is_finite in finite], label=label and plain(label))
    ends = lengths
    if result.confidence and shown:
        bounds = np.array([measures[f"{measure}_interval"] for _, measures in shown])
        low, ends = np.where(np.isfinite(bounds), bounds, lengths[:, None]).T
        ax.hlines(places, low, ends, color="black", linewidth=1, label=f"{result.confidence * 100:g}% interval")
    if result.confidence or label:
        ax.legend(frameon=False, loc="lower right")
    for place, (_, measures), end in zip(places, shown, ends, strict=True):
        text = _text(measures, measure)
        ax.annotate(text, (max(end, 0), place), (4, 0), textcoords="offset points", va="center", size="small")
    ax.set_yticks(places, [plain(f"{name}: {found.label}" if found.label else name) for name, found in shown])
    part = f" (the first {len(shown)} of {len(ranked):,})" if len(ranked) > len(shown) else ""
    ax.set(xlabel=_LABELS.get(measure, measure) + part, title=plain(result._name), ylim=(len(shown) - 0.3, -0.7))
    ax.grid(False, axis="y")
    ax.margins(x=0.15)
    return ax


def _text(measures: Measures, measure: str) -> str:
    value, interval = measures[measure], vars(measures).get(f"{measure}_interval")
    if math.isnan(value):
        return "undefined"
    return sampled(value, interval) if interval else f"{value:.3g}"
