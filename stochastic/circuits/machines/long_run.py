"""The share of its time that a Markov chain spends in each state. A machine with independent inputs is such a chain.

No step subtracts, so the results keep their digits in chains that are very slow to mix.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from stochastic.circuits.machines.transitions import Transitions
from stochastic.core.chains.powers import visits
from stochastic.core.chains.stationary import stationary
from stochastic.core.errors import LimitError


def exact_means(machine: Transitions, start: int, masses: np.ndarray, length: int | None) -> np.ndarray:
    """Each output's mean over the first `length` positions, or its limit. `masses` has each symbol's probability."""
    used = np.flatnonzero(masses)
    states = len(machine.following)
    sources = np.repeat(np.arange(states), len(used))
    targets = machine.following[:, used].ravel()
    matrix = sparse.csr_array((np.tile(masses[used], states), (sources, targets)), shape=(states, states))
    reached, matrix = reachable(matrix, start)
    try:
        shares = time_shares(matrix, None if length is None else range(length))
    except LimitError as error:
        raise LimitError(f"{error}; give a short length, or run the machine on a long stream") from None
    return machine.outputs[:, reached] @ masses @ shares


def reachable(matrix: sparse.csr_array, start: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The states that the start leads to, nearest first, and the chain on them alone."""
    reached = breadth_first_order(matrix, start, return_predecessors=False)
    return reached, matrix[reached][:, reached]


def time_shares(matrix: sparse.csr_array, positions: range | None) -> np.ndarray:
    """Over these positions, or in the long run. The chain starts in state 0, which leads to all the others."""
    if positions is not None:
        return visits(matrix, positions)
    classes, is_closed = _classes(matrix)
    chances = is_closed.astype(float)
    if is_closed.sum() > 1:
        # Let each closed class be one state that leads back to the start. It is then visited as often as it is reached.
        moves, states = matrix.tocoo(), len(classes)
        names, merged = np.unique(np.where(is_closed[classes], states + classes, range(states)), return_inverse=True)
        targets = np.where(is_closed[classes[moves.row]], merged[0], merged[moves.col])
        masses = moves.data / np.bincount(merged)[merged[moves.row]]
        logs = stationary(sparse.csr_array((masses, (merged[moves.row], targets))))[names >= states]
        chances[is_closed] = _shares(logs)
    shares = chances[classes]
    for closed in np.flatnonzero(is_closed & (np.bincount(classes) > 1)):
        members = np.flatnonzero(classes == closed)
        shares[members] *= _shares(stationary(matrix[members][:, members]))
    return shares


def is_periodic(matrix: sparse.csr_array) -> bool:
    """Whether the chain can end up in a cycle of sets of states, so that a late position has no one distribution."""
    classes, is_closed = _classes(matrix)
    firsts = np.unique(classes, return_index=True)[1][is_closed]
    depths = dijkstra(matrix, indices=firsts, unweighted=True, min_only=True)
    moves, periods = matrix.tocoo(), np.zeros(len(is_closed), int)
    sources, targets = (ends[is_closed[classes[moves.row]]] for ends in (moves.row, moves.col))
    np.gcd.at(periods, classes[sources], (depths[sources] + 1 - depths[targets]).astype(int))
    return bool((periods > 1).any())


def _classes(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Each state's class of states that lead to one another, and for each class whether nothing leads out of it."""
    count, classes = connected_components(matrix, connection="strong")
    moves = matrix.tocoo()
    sources, targets = classes[moves.row], classes[moves.col]
    return classes, np.bincount(sources[sources != targets], minlength=count) == 0


def _shares(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
