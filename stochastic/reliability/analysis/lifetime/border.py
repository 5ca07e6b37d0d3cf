"""The border between the working and the failed states of a monotone system."""

import numpy as np

from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.reliability.analysis.lifetime.structure import CELLS, Structure

MAX_VECTORS = 2**20
MAX_ENTRIES = 2**25  # vectors times components


def check_count(count: int, width: int) -> None:
    limit = min(MAX_VECTORS, MAX_ENTRIES // width)
    if count > limit:
        raise Unsolved(f"there are over {limit:,} states to list, the limit for {width:,} components")


def fatal_steps(structure: Structure, deadline: Deadline) -> tuple[np.ndarray, np.ndarray]:
    """The failed states one step below a working one, in ascending order, as [variable, state]; and, in
    the same shape, whether raising that variable makes the system work.

    States grow one variable at a time. A beginning leads to a fatal state exactly when its lowest
    completion fails, and its highest one works or is fatal itself. So there are no dead ends.
    """
    tops = np.array([law.top for law in structure.laws], dtype=np.uint8)
    highest = tops[:, None].copy()
    alive = structure.works(highest) & ~structure.works(0 * highest)
    highest = highest[:, alive]
    rescues = np.ones_like(highest, dtype=bool)  # a superset, until the highest completion fails
    fails = np.zeros(highest.shape[1], dtype=bool)
    for i, top in enumerate(tops.tolist()):
        grown = []
        for state in range(top + 1):
            deadline.check()
            child = highest.copy()
            child[i] = state
            lowest = child.copy()
            lowest[i + 1 :] = 0
            keep = ~structure.works(lowest)
            child, helps, down = child[:, keep], rescues[:, keep], fails[keep]
            helps[i] = state < top
            if state < top:
                down = ~structure.works(child)
                _keep_rescues(structure, child, helps[: i + 1], down, deadline)
            keep = ~down | helps[: i + 1].any(axis=0)
            grown.append((child[:, keep], helps[:, keep], down[keep]))
            check_count(sum(len(part[2]) for part in grown), len(tops))
        highest, rescues, fails = (np.concatenate(parts, axis=-1) for parts in zip(*grown, strict=True))
    order = np.lexsort(highest[::-1])
    return highest[:, order], rescues[:, order]


def _keep_rescues(
    structure: Structure, states: np.ndarray, helps: np.ndarray, failed: np.ndarray, deadline: Deadline
) -> None:
    """Clears helps[j, case] where raising variable j doesn't make that failed state work."""
    variables, cases = np.nonzero(helps & failed)
    step = max(CELLS // len(states), 1)
    for start in range(0, len(cases), step):
        deadline.check()
        variable, case = variables[start : start + step], cases[start : start + step]
        raised = states.take(case, axis=1)
        raised[variable, np.arange(len(case))] += 1
        helps[variable, case] = structure.works(raised)
