"""The long-run distribution of a chain whose states all lead to one another, by removing states (Grassmann, Taksar
and Heyman, 1985).

Removing a state passes each move into it on to where it leads. Its weight is then what flows in from the states that
were left, over its chance to leave. Weights can differ by far more than 1e308, so they are logarithms.
"""

import numpy as np
from scipy import sparse

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MACHINE_STATES, MAX_EXACT_MOVES

_FEW_STATES = 64  # a dense matrix of so many takes no longer than one sparse round
_DENSE = 16  # a matrix with a move in one of so many entries is worked on as a dense one
_LEAST_REMOVED = 32  # a sparse round that removes less than one state in so many has stalled
_PANEL = 64  # states that are removed before one matrix product brings the others up to date
_LONGEST_TIME = 1e250  # while no state takes longer to reach the last one, underflow at 1e-308 can't matter


def runs(firsts: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All numbers of the runs that begin at `firsts` and are `counts` long, and the run that each belongs to."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(owners)) + (firsts + counts - np.cumsum(counts))[owners], owners


def stationary(matrix: sparse.csr_array) -> np.ndarray:
    """The logarithm of each state's weight. While the chain is sparse, states that aren't neighbours go together."""
    states, moves = matrix.shape[0], matrix.tocoo()
    sources, targets, logs = moves.row.astype(np.int64), moves.col.astype(np.int64), np.log(moves.data)
    left, removed, work = np.arange(states), [], 0
    shuffled = np.random.default_rng(0).permutation(states)  # breaks ties, so that a line loses a third in each round
    while True:
        is_move = sources != targets
        pairs, logs = _added(sources[is_move] * states + targets[is_move], logs[is_move])
        sources, targets = np.divmod(pairs, states)
        fits = len(left) <= MAX_EXACT_MACHINE_STATES
        if len(left) <= _FEW_STATES or (fits and len(left) ** 2 < _DENSE * len(logs)):
            break
        outs = np.bincount(sources, minlength=states)
        new_moves = outs * np.bincount(targets, minlength=states)
        rank, goes = np.frexp(new_moves)[1].astype(np.int64) * states + shuffled, outs > 0
        goes[np.where(rank[sources] > rank[targets], sources, targets)] = False
        work += (moves_after := len(logs) + new_moves[goes].sum())
        is_stuck = moves_after > MAX_EXACT_MOVES or work > 8 * matrix.nnz + 2 * MAX_EXACT_MOVES
        if fits and (is_stuck or goes.sum() * _LEAST_REMOVED < len(left)):
            break
        if is_stuck:
            raise LimitError(
                f"of the {states:,} states that it reaches, {len(left):,} are closely tied to one another, "
                f"past the limit of {MAX_EXACT_MACHINE_STATES:,}"
            )
        leaves, enters = goes[sources], goes[targets]
        leaving = np.zeros(states)
        leaving[goes] = _added(sources[leaves], logs[leaves])[1]
        before, gone, flows = sources[enters], targets[enters], logs[enters] - leaving[targets[enters]]
        removed.append((before, gone, flows))
        onward, which = runs((np.cumsum(outs) - outs)[gone], outs[gone])
        stays, left = ~(leaves | enters), left[~goes[left]]
        sources, targets = np.append(sources[stays], before[which]), np.append(targets[stays], targets[onward])
        logs = np.append(logs[stays], flows[which] + logs[onward])
    table = np.full((len(left), len(left)), -np.inf)
    table[np.searchsorted(left, sources), np.searchsorted(left, targets)] = logs
    weights = np.zeros(states)
    weights[left] = _dense(table)
    for before, gone, flows in reversed(removed):
        gone, found = _added(gone, weights[before] + flows)
        weights[gone] = found
    return weights


def _added(keys: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, rising, and the logarithm of the sum for each."""
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[firsts]], np.logaddexp.reduceat(logs[order], firsts)


def _dense(table: np.ndarray) -> np.ndarray:
    """Plain numbers are far quicker than logarithms, and serve if the last state is not too hard to reach."""
    if len(table) == 1:
        return np.zeros(1)
    scales = table.max(axis=1)
    with np.errstate(all="ignore"):
        for order in (slice(None), slice(None, None, -1)):
            if (weights := _in_plain_numbers(np.exp(table - scales[:, None])[order, order].copy())) is not None:
                return np.log(weights[order]) - scales
    weights = np.zeros(len(table))
    for state in range(len(table) - 1):
        row, column = table[state, state + 1 :], table[state + 1 :, state]
        column -= np.logaddexp.reduce(row)
        rows, columns = np.flatnonzero(column > -np.inf), np.flatnonzero(row > -np.inf)
        block = np.ix_(state + 1 + rows, state + 1 + columns)
        table[block] = np.logaddexp(table[block], column[rows, None] + row[columns])
    for state in reversed(range(len(table) - 1)):
        weights[state] = np.logaddexp.reduce(weights[state + 1 :] + table[state + 1 :, state])
    return weights


def _in_plain_numbers(table: np.ndarray) -> np.ndarray | None:
    """Leaves each state's flows in below the diagonal. None if a number comes near the ends of a double's range."""
    last, times = len(table) - 1, np.ones(len(table))
    for first in range(0, last, _PANEL):
        stop = min(first + _PANEL, last)
        for k in range(first, stop):
            table[k, k + 1 :] += table[k, first:k] @ table[first:k, k + 1 :]
            table[k + 1 :, k] += table[k + 1 :, first:k] @ table[first:k, k]
            table[k, k] = table[k, k + 1 :].sum()
            table[k + 1 :, k] /= table[k, k]
            times[k + 1 :] += table[k + 1 :, k] * times[k]
        table[stop:, stop:] += table[stop:, first:stop] @ table[first:stop, stop:]
    weights = np.ones(len(table))
    for k in reversed(range(last)):
        weights[k] = weights[k + 1 :] @ table[k + 1 :, k]
        times[k] = (times[k] + table[k, k + 1 : last] @ times[k + 1 : last]) / table[k, k]
    is_safe = times.max() < _LONGEST_TIME and 1 / _LONGEST_TIME < weights.min() <= weights.max() < _LONGEST_TIME
    return weights if is_safe else None
