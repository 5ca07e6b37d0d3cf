"""The picture of a `cuts` result."""

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from stochastic.core.plots.common import axes, draws, plain
from stochastic.reliability.analysis.cuts.result import CutsResult
from stochastic.reliability.plots.ranked import draw_ranked


@draws("`cuts`", "CutsResult")
def plot_cuts(result: CutsResult, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Draws the most probable cut sets, or the count of each order if no set is listed with a probability above 0.

    Args:
        result: What `cuts` returned.
        ax: The Matplotlib axes to draw on. Default: those of a new figure.
        label: The legend's name for the points. Default: none.

    Returns:
        The axes.

    Examples:
        >>> import stochastic as sc
        >>> sc.plot_cuts(sc.cuts({"components": {"pump": {"q": 0.1}}})).get_xlabel()
        'probability'
    """
    chances = {cut._text(): (cut.probability, None) for cut in result.cut_sets if cut.probability}
    if chances:
        ax = draw_ranked(chances, "probability", result._name, ax, label)
        if ax.get_xscale() == "linear":
            ax.locator_params(axis="x", nbins=5)  # small probabilities make long labels
        return ax
    ax = axes(ax)
    counts = {order: float(min(count, 10**300)) for order, count in enumerate(result.count_by_order, 1) if count}
    ax.plot(list(counts), list(counts.values()), "o", label=plain(label or ""))
    ax.set(xlabel="order", ylabel="minimal cut sets", yscale="log" if counts else "linear", title=plain(result._name))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if label:
        ax.legend(frameon=False)
    return ax
