"""Finds the long-run distribution of a Markov chain whose states all lead to one another.

The matrix of the moves' chances goes in, and a weight for each state comes out. The method is to remove states
(Grassmann, Taksar and Heyman, 1985). Removing a state passes each move into it on to where that state leads. When one
state is left, the others are put back in reverse order. A state's weight is what flows into it from the states that
outlasted it, divided by its chance to leave.

While the chain has few moves, each round removes many states at once. The rest is solved as a dense matrix. Weights can
differ by far more than a factor of 1e308, so they are kept as logarithms.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MACHINE_STATES, MAX_EXACT_MOVES
from stochastic.core.progress import check_time

_FEW_STATES = 64  # A dense matrix of this many states takes no longer than one sparse round.
_DENSE = 16  # A matrix counts as dense once it has a move in one of this many entries.
_LEAST_REMOVED = 32  # The sparse rounds have stalled if one removes less than one state in this many.
_PANEL = 64  # In a dense matrix, this many states are removed before one product brings the others up to date.
_LONGEST_TIME = 1e250  # As long as every state reaches the last one sooner than this, underflow at 1e-308 can't matter.


class _Moves(NamedTuple):
    """Moves from one state to another, with the logarithms of their chances."""

    sources: np.ndarray
    targets: np.ndarray
    logs: np.ndarray


def runs(firsts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lists counts[i] consecutive numbers from each firsts[i] on. Also gives the i of each listed number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners], owners


def stationary(matrix: sparse.csr_array) -> np.ndarray:
    """Gives the logarithm of each state's weight. The weights are in proportion to the long-run shares."""
    left, moves, inflows = _sparse_rounds(matrix)
    table = np.full((len(left), len(left)), -np.inf)
    table[np.searchsorted(left, moves.sources), np.searchsorted(left, moves.targets)] = moves.logs
    weights = np.zeros(matrix.shape[0])
    weights[left] = _dense(table)
    for inflow in reversed(inflows):
        removed, found = _added(inflow.targets, weights[inflow.sources] + inflow.logs)
        weights[removed] = found
    return weights


def _sparse_rounds(matrix: sparse.csr_array) -> tuple[np.ndarray, _Moves, list[_Moves]]:
    """Removes states for as long as that is quicker than working on a dense matrix.

    Gives the states that are left, the moves between them, and for each round the flows into the states it removed.
    """
    states, entries = matrix.shape[0], matrix.tocoo()
    moves = _Moves(entries.row.astype(np.int64), entries.col.astype(np.int64), np.log(entries.data))
    left = np.arange(states)
    inflows: list[_Moves] = []
    work_left = 8 * matrix.nnz + 2 * MAX_EXACT_MOVES  # All rounds together may handle this many moves.
    tie_breaks = np.random.default_rng(0).permutation(states)  # With these, a line of states loses a third in a round.
    while True:
        check_time()
        moves = _tidied(moves, states)
        fits_dense = len(left) <= MAX_EXACT_MACHINE_STATES
        if len(left) <= _FEW_STATES or (fits_dense and len(left) ** 2 < _DENSE * len(moves.logs)):
            return left, moves, inflows
        outs = np.bincount(moves.sources, minlength=states)
        new_moves = outs * np.bincount(moves.targets, minlength=states)  # Removing a state makes this many.
        goes = (outs > 0) & _are_cheapest(moves, new_moves, tie_breaks)
        moves_after = len(moves.logs) + new_moves[goes].sum()
        work_left -= moves_after
        is_stuck = moves_after > MAX_EXACT_MOVES or work_left < 0
        if fits_dense and (is_stuck or goes.sum() * _LEAST_REMOVED < len(left)):
            return left, moves, inflows
        if is_stuck:
            raise LimitError(
                f"of the {states:,} states that it reaches, {len(left):,} are closely tied to one another, "
                f"past the limit of {MAX_EXACT_MACHINE_STATES:,}"
            )
        moves, inflow = _without(moves, goes, outs)
        inflows.append(inflow)
        left = left[~goes[left]]


def _tidied(moves: _Moves, states: int) -> _Moves:
    """Drops the moves from a state to itself, adds up those between the same two states, and sorts them by source."""
    is_move = moves.sources != moves.targets
    pairs, logs = _added(moves.sources[is_move] * states + moves.targets[is_move], moves.logs[is_move])
    return _Moves(*np.divmod(pairs, states), logs)


def _are_cheapest(moves: _Moves, new_moves: np.ndarray, tie_breaks: np.ndarray) -> np.ndarray:
    """Marks the states that are cheaper to remove than all their neighbours. No two of them are neighbours."""
    binary_digits = np.frexp(new_moves)[1].astype(np.int64)  # Costs within a factor of two count as equal.
    cost = binary_digits * len(new_moves) + tie_breaks
    are_cheapest = np.ones(len(new_moves), bool)
    are_cheapest[np.where(cost[moves.sources] > cost[moves.targets], moves.sources, moves.targets)] = False
    return are_cheapest


def _without(moves: _Moves, goes: np.ndarray, outs: np.ndarray) -> tuple[_Moves, _Moves]:
    """Removes the marked states, where `outs` counts the moves out of each state.

    Gives the new moves, and the moves into the removed states, each divided by that state's chance to leave.
    """
    sources, targets, logs = moves
    leaves, enters = goes[sources], goes[targets]
    log_leaving = np.zeros(len(goes))
    log_leaving[goes] = _added(sources[leaves], logs[leaves])[1]
    inflow = _Moves(sources[enters], targets[enters], logs[enters] - log_leaving[targets[enters]])
    # Each move into a removed state is paired with each move out of that state.
    first_outs = np.cumsum(outs) - outs
    outward, inward = runs(first_outs[inflow.targets], outs[inflow.targets])
    stays = ~(leaves | enters)
    new = _Moves(
        np.append(sources[stays], inflow.sources[inward]),
        np.append(targets[stays], targets[outward]),
        np.append(logs[stays], inflow.logs[inward] + logs[outward]),
    )
    return new, inflow


def _added(keys: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Adds up the numbers that have the same key. Gives the distinct keys, rising, and the logarithm of each sum."""
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[firsts]], np.logaddexp.reduceat(logs[order], firsts)


def _dense(table: np.ndarray) -> np.ndarray:
    """Gives the logarithms of the weights, from a full table with the logarithms of the moves' chances.

    Plain numbers are far quicker than logarithms, and are safe unless the last state is very hard to reach. So they
    are tried first, with the states in their order and then in reverse.
    """
    if len(table) == 1:
        return np.zeros(1)
    scales = table.max(axis=1)
    for order in (slice(None), slice(None, None, -1)):
        with np.errstate(all="ignore"):
            weights = _in_plain_numbers(np.exp(table - scales[:, None])[order, order].copy())
        if weights is not None:
            return np.log(weights[order]) - scales
    return _in_logarithms(table)


def _in_logarithms(table: np.ndarray) -> np.ndarray:
    """Removes the states in order. The column below each state's diagonal entry keeps the flows into that state."""
    for state in range(len(table) - 1):
        check_time()
        row, column = table[state, state + 1 :], table[state + 1 :, state]
        column -= np.logaddexp.reduce(row)
        rows, columns = np.flatnonzero(column > -np.inf), np.flatnonzero(row > -np.inf)
        block = np.ix_(state + 1 + rows, state + 1 + columns)
        table[block] = np.logaddexp(table[block], column[rows, None] + row[columns])
    weights = np.zeros(len(table))
    for state in reversed(range(len(table) - 1)):
        weights[state] = np.logaddexp.reduce(weights[state + 1 :] + table[state + 1 :, state])
    return weights


def _in_plain_numbers(table: np.ndarray) -> np.ndarray | None:
    """Does the same on plain chances, and gives plain weights. Gives None if a double's range may not have sufficed.

    Alongside, it works out how many steps each state takes to reach the last one, which tells whether that is so.
    """
    last = len(table) - 1
    times = np.ones(len(table))
    for first in range(0, last, _PANEL):
        check_time()
        stop = min(first + _PANEL, last)
        for k in range(first, stop):
            # The row and the column of state k first catch up with the states that this panel has removed.
            table[k, k + 1 :] += table[k, first:k] @ table[first:k, k + 1 :]
            table[k + 1 :, k] += table[k + 1 :, first:k] @ table[first:k, k]
            table[k, k] = table[k, k + 1 :].sum()  # This is its chance to leave.
            table[k + 1 :, k] /= table[k, k]
            times[k + 1 :] += table[k + 1 :, k] * times[k]
        table[stop:, stop:] += table[stop:, first:stop] @ table[first:stop, stop:]
    weights = np.ones(len(table))
    for k in reversed(range(last)):
        weights[k] = weights[k + 1 :] @ table[k + 1 :, k]
        times[k] = (times[k] + table[k, k + 1 : last] @ times[k + 1 : last]) / table[k, k]
    is_safe = times.max() < _LONGEST_TIME and 1 / _LONGEST_TIME < weights.min() <= weights.max() < _LONGEST_TIME
    return weights if is_safe else None
