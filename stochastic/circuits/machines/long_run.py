"""Finds the share of its time that a Markov chain spends in each state. A machine with random inputs is such a chain.

Over a range of positions, core/chains/powers.py gives the shares. In the long run, the chain ends up in a *closed
class*: a set of states that all lead to one another, and to no other state. A state's share is then the chance of
ending up in its class, times its share within that class, which core/chains/stationary.py gives.

No step subtracts, so the results keep their digits even where a chain is very slow to forget its start.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from stochastic.circuits.machines.transitions import Transitions
from stochastic.core.chains.powers import visits
from stochastic.core.chains.stationary import stationary
from stochastic.core.errors import LimitError


def machine_means(machine: Transitions, start: int, masses: np.ndarray, length: int | None) -> np.ndarray:
    """Gives each output's mean over `length` positions, or in the limit. `masses` has each symbol's probability."""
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
    """Gives the states that the start leads to, nearest first, and the matrix of the chain on those states alone."""
    reached = breadth_first_order(matrix, start, return_predecessors=False)
    return reached, matrix[reached][:, reached]


def time_shares(matrix: sparse.csr_array, positions: range | None) -> np.ndarray:
    """Gives each state's share of these positions, or of the long run for None.

    The chain starts in state 0, and that state must lead to all the others.
    """
    if positions is not None:
        return visits(matrix, positions)
    classes, is_closed = _classes(matrix)
    shares = _chances_of_ending(matrix, classes, is_closed)[classes]
    for closed in np.flatnonzero(is_closed & (np.bincount(classes) > 1)):
        members = np.flatnonzero(classes == closed)
        shares[members] *= _as_shares(stationary(matrix[members][:, members]))
    return shares


def _chances_of_ending(matrix: sparse.csr_array, classes: np.ndarray, is_closed: np.ndarray) -> np.ndarray:
    """Gives, for each class, the chance that the chain ends up in it.

    Each closed class is merged into one state that leads straight back to the start. The chain then begins anew again
    and again, and visits each merged state in proportion to the chance of ending up there.
    """
    chances = is_closed.astype(float)
    if is_closed.sum() == 1:
        return chances
    moves, states = matrix.tocoo(), len(classes)
    # A passing state keeps its number as its label. The labels of the closed classes come after all of those.
    labels, merged = np.unique(np.where(is_closed[classes], states + classes, range(states)), return_inverse=True)
    sources = merged[moves.row]
    targets = np.where(is_closed[classes[moves.row]], merged[0], merged[moves.col])
    masses = moves.data / np.bincount(merged)[sources]
    log_weights = stationary(sparse.csr_array((masses, (sources, targets))))
    chances[is_closed] = _as_shares(log_weights[labels >= states])
    return chances


def is_periodic(matrix: sparse.csr_array) -> bool:
    """Tells whether the chain can end up going round sets of states, so that late positions have no one distribution.

    A state's depth is the fewest moves that lead to it from the first state of its class. The period of a class is the
    greatest common divisor, over its moves, of the source's depth plus 1 minus the target's depth.
    """
    classes, is_closed = _classes(matrix)
    firsts = np.unique(classes, return_index=True)[1][is_closed]
    # Before version 1.15, SciPy's `dijkstra` refuses a matrix whose indices have 64 bits.
    links = sparse.csr_array(
        (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape
    )
    depths = dijkstra(links, indices=firsts, unweighted=True, min_only=True)
    moves = matrix.tocoo()
    is_within_closed = is_closed[classes[moves.row]]
    sources, targets = moves.row[is_within_closed], moves.col[is_within_closed]
    periods = np.zeros(len(is_closed), int)
    np.gcd.at(periods, classes[sources], (depths[sources] + 1 - depths[targets]).astype(int))
    return bool((periods > 1).any())


def _classes(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Groups the states that lead to one another. Gives each state's class, and whether each class is closed."""
    count, classes = connected_components(matrix, connection="strong")
    moves = matrix.tocoo()
    sources, targets = classes[moves.row], classes[moves.col]
    return classes, np.bincount(sources[sources != targets], minlength=count) == 0


def _as_shares(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
