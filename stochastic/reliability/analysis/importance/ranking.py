"""Which places a sample leaves open in the ranking of the components.

One component is surely ahead of another if their intervals don't overlap. The intervals for this are wider than the
reported ones, so that all of them hold at once (Bonferroni's rule).
"""

from collections.abc import Mapping

import numpy as np

from stochastic.core.results.result import Interval
from stochastic.core.values.words import listed


def possible_ranks(intervals: Mapping[str, Interval]) -> dict[str, tuple[int, int]]:
    """The best and the worst place of each name, from 1. Values that are exactly equal share a place."""
    ends = np.array(list(intervals.values())).reshape(-1, 2)
    lows, highs = ends[:, 0], ends[:, 1]
    surely_ahead = len(lows) - np.searchsorted(np.sort(lows), highs, side="right")
    maybe_ahead = len(lows) - np.searchsorted(np.sort(highs), lows, side="right")
    maybe_ahead -= np.where(highs > lows, 1, 0)  # an interval of any width has counted itself
    places = zip((surely_ahead + 1).tolist(), (maybe_ahead + 1).tolist(), strict=True)
    return dict(zip(intervals, places, strict=True))


def open_ranking_note(ranks: Mapping[str, tuple[int, int]]) -> str | None:
    open_names = [name for name, (best, worst) in ranks.items() if best < worst]
    if not open_names:
        return None
    leaders = [name for name in open_names if ranks[name][0] == 1]
    what = f"which of {listed(leaders, 4)} matters most" if leaders else f"the order of {listed(open_names, 4)}"
    return (
        f"The ranking is open: the sample can't tell {what}. They may be equal; if not, a greater --length "
        "or --method exact settles it."
    )
