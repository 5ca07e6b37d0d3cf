"""The recurrence for "k neighbours in a line are all true", written down as a decision diagram.

A consecutive gate's logic is an OR of overlapping windows, which hides that its inputs are independent. Where they
are, one node takes the windows' place, and its diagram follows the length of the current run from place to place.
"""

from typing import cast

import numpy as np

from stochastic.core.logic import TRUE, Kind, Logic, Node
from stochastic.core.solver.modules import Visits
from stochastic.core.solver.steps import Graph

NO_RUN = cast(Kind, -1)  # data (k, circular): no k neighbours among the inputs are all true
MAX_RUN_NODES = 2**25


class RunLogic(Logic):
    """Logic that may hold NO_RUN nodes."""

    def rebuild(self, node: Node, inputs: list[int]) -> int:
        if node.kind == NO_RUN:
            return self._add(node._replace(inputs=tuple(inputs)))
        return super().rebuild(node, inputs)


def with_runs(logic: Logic, literal: int) -> Logic:
    """The logic with one NO_RUN node in place of the windows of each line of independent inputs."""
    runs = {
        run >> 1: Node(NO_RUN, line, (k, circular))
        for run, (line, k, circular) in logic.runs.items()
        if _suits_recurrence(line, k, circular)
    }
    if not runs:
        return logic
    view = Logic()
    view.nodes = [runs.get(index, node) for index, node in enumerate(logic.nodes)]
    visits = Visits(view, literal)
    for index in runs.keys() & view.cone([literal]):
        if not all(visits.is_private(x >> 1) for x in runs[index].inputs):
            view.nodes[index] = logic.nodes[index]
    return view


def _suits_recurrence(line: tuple[int, ...], k: int, circular: bool) -> bool:
    nodes = len(line) * k * (k if circular else 1)
    distinct = min(line) > TRUE and len({x >> 1 for x in line}) == len(line)
    return 1 < k < len(line) and nodes <= MAX_RUN_NODES and distinct


def no_run_graph(n: int, k: int, circular: bool) -> Graph:
    """A layer for each place, with a node for each length of the run that ends just before it.

    A circle also remembers the length of the run that opens it, which may join the last. Its extra
    node in each layer is for a line that has been true all along.
    """
    openings = k if circular else 1
    width = openings * k + 1
    opening, length = np.divmod(np.arange(width - 1, dtype=np.int32), k)
    below = 1 + width * np.arange(-1, n - 1, dtype=np.int32)[:, None]  # the first node of the next place
    place = np.arange(n, dtype=np.int32)[::-1, None]
    longer = np.where(length + 1 < k, 2 * (below + opening * k + length + 1), 0)
    high = np.hstack([longer, np.where(place + 1 < k, 2 * (below + width - 1), 0)])
    low = np.hstack([2 * (below + opening * k), 2 * (below + np.minimum(place, openings - 1) * k)])
    # The last place's edges go to the constants: 0 is true, for no run, and 1 is false.
    high[0], low[0] = np.append(opening + length + 1 < k, 0), 1
    starts = 1 + width * np.arange(n + 1)
    return Graph(np.arange(n)[::-1], starts, high.ravel(), low.ravel(), 2 * int(starts[-1]) - 1)
