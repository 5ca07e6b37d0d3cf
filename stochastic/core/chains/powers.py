"""A chain's visits to its states over some positions, by steps and by squaring its matrix.

From a counter's state, even many steps lead only to a narrow band of others. So the matrix is kept in strips of rows,
each cut to the columns in which it has anything.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MACHINE_STATES

_ROWS = 64  # in a strip
_MOST_ENTRIES = 2**25  # in all strips
# Costs are in multiplications of a dense matrix product. A step also pays for Python, and for reading its matrix.
_STEP_COST, _ENTRY_COST, _DENSE_ENTRY_COST = 200_000, 40, 10
_SMALL_COST = 10**7  # less than it takes to make the strips
_MOST_COST = 10**12  # about half a minute
_TINY = 1e-150  # products of smaller chances would be subnormal, which is slow
_FEW_STATES = 1024  # with more, time is saved by dropping chances that together move no share by `_LOST`
_LOST = 1e-15


class _Strip(NamedTuple):
    first: int  # column
    entries: np.ndarray

    @property
    def stop(self) -> int:
        return self.first + self.entries.shape[1]


def visits(matrix: sparse.csr_array, positions: range) -> np.ndarray:
    """Each state's share of these positions, for a chain that starts in state 0."""
    states = matrix.shape[0]
    stepping = positions.stop * (_STEP_COST + _ENTRY_COST * matrix.nnz)
    if stepping > _SMALL_COST:
        starts = matrix.indptr[:-1:_ROWS]
        firsts, lasts = (pick.reduceat(matrix.indices, starts).astype(int) for pick in (np.minimum, np.maximum))
        entries = _ROWS * int((lasts + 1 - firsts).sum())
        if entries <= _MOST_ENTRIES and entries * (lasts - firsts).mean() < stepping:
            strips = [
                _Strip(first, matrix[i * _ROWS : (i + 1) * _ROWS, first : last + 1].toarray())
                for i, (first, last) in enumerate(zip(firsts, lasts, strict=True))
            ]
            with suppress(LimitError):  # single steps may still do
                return _by_squaring(strips, states, positions)
    if stepping > _MOST_COST:
        raise _too_long(states)
    forward, now, total = matrix.T.tocsr(), np.eye(1, states)[0], np.zeros(states)
    for position in range(positions.stop):
        if position >= positions.start:
            total += now
        now = forward @ now
        now[now < _TINY] = 0
    return total / total.sum()


def _too_long(states: int) -> LimitError:
    return LimitError(
        f"it reaches {states:,} states, and past the limit of {MAX_EXACT_MACHINE_STATES:,} "
        "so many positions would take minutes"
    )


def _by_squaring(strips: list[_Strip], states: int, positions: range) -> np.ndarray:
    """The strips take a stride of 1, 2, 4, ... positions, and `skipped` and `counted` are the strides still to go.

    Row 0 of `ahead` has the visits in the next stride. Row 1 has those in the positions that fill no whole stride,
    which come last. Powers of a matrix commute, so each step can move both on.
    """
    least = _TINY if states <= _FEW_STATES else _LOST / (states * positions.stop)
    skipped, counted, total = positions.start, len(positions), np.zeros(states)
    ahead, squaring = _Strip(0, np.eye(2, 1)), _squaring_cost(strips)
    while skipped or counted:
        stepping = (skipped + counted) * sum(
            _STEP_COST + _DENSE_ENTRY_COST * x.entries.size for x in strips[_under(ahead)]
        )
        all_squarings = squaring * (skipped + counted).bit_length()
        if states > MAX_EXACT_MACHINE_STATES and min(stepping, all_squarings) > _MOST_COST:
            raise _too_long(states)
        if skipped % 2 or counted % 2 or stepping < 2 * squaring:
            if skipped % 2 or (skipped and not counted % 2):
                skipped -= 1
            elif skipped:  # the last stride joins row 1, since the first one isn't reached yet
                later = _product(ahead, strips, least)
                ahead, counted = _sum(ahead, [[1, 0], [1, 0]], later, [[0, 0], [0, 1]]), counted - 1
                continue
            else:
                total[ahead.first : ahead.stop] += ahead.entries[0]
                counted -= 1
            ahead = _product(ahead, strips, least)
            continue
        ahead = _sum(ahead, [[1, 0], [0, 1]], _product(ahead, strips, least), [[1, 0], [0, 0]])
        strips = [_product(strip, strips, least) for strip in strips]
        for strip in strips:  # or rounding would double with each squaring
            strip.entries[...] /= strip.entries.sum(axis=1, keepdims=True)
        skipped, counted, squaring = skipped // 2, counted // 2, _squaring_cost(strips)
    total[ahead.first : ahead.stop] += ahead.entries[1]
    return total / total.sum()


def _under(strip: _Strip) -> slice:
    """The strips whose rows are this one's columns."""
    return slice(strip.first // _ROWS, -(-strip.stop // _ROWS))


def _squaring_cost(strips: list[_Strip]) -> int:
    if sum(x.entries.size for x in strips) > _MOST_ENTRIES:
        return _MOST_COST
    costs = np.cumsum([0, *(_STEP_COST + _ROWS * x.entries.size for x in strips)])
    return sum(int(costs[under.stop] - costs[under.start]) for under in map(_under, strips))


def _product(left: _Strip, strips: list[_Strip], least: float) -> _Strip:
    under = _under(left)
    first, stop = min(x.first for x in strips[under]), max(x.stop for x in strips[under])
    entries = np.zeros((len(left.entries), stop - first))
    for number, right in enumerate(strips[under], under.start):
        offset = number * _ROWS - left.first
        factor = left.entries[:, max(offset, 0) : offset + _ROWS]
        entries[:, right.first - first : right.stop - first] += (
            factor @ right.entries[max(-offset, 0) :][: factor.shape[1]]
        )
    entries[entries < least] = 0
    used = np.flatnonzero(entries.any(axis=0))
    return _Strip(first + int(used[0]), entries[:, used[0] : used[-1] + 1].copy())


def _sum(a: _Strip, rows_of_a: list[list[int]], b: _Strip, rows_of_b: list[list[int]]) -> _Strip:
    """Each list says which rows of its strip go into each row of the result."""
    first = min(a.first, b.first)
    entries = np.zeros((2, max(a.stop, b.stop) - first))
    for strip, rows in ((a, rows_of_a), (b, rows_of_b)):
        entries[:, strip.first - first : strip.stop - first] += rows @ strip.entries
    return _Strip(first, entries)
