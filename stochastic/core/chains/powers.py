"""Finds the share of a range of positions that a Markov chain spends in each of its states.

The chain's matrix and the range go in, and a share for each state comes out. A short range is walked one position at a
time. For a long one, the matrix is squared again and again, so that one step covers 2, 4, 8 or more positions.
Estimates of the cost decide between stepping and squaring.

From a counter's state, even many steps lead only to a narrow band of other states. So the matrix is kept in strips of
rows, and each strip holds only the columns in which it has anything.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MACHINE_STATES
from stochastic.core.progress import check_time

_STRIP_ROWS = 64  # Each strip has this many of the matrix's rows.
_MOST_ENTRIES = 2**25  # All strips together hold at most this many numbers.

# The unit of cost is one multiplication within a product of dense matrices.
_CALL_COST = 200_000  # Python and NumPy take this long to start any product.
_SPARSE_ENTRY_COST = 40  # One step pays this for each entry of a sparse matrix.
_DENSE_ENTRY_COST = 10  # One step pays this for each entry of a strip.
_SMALL_COST = 10**7  # Work this small is over before the strips could be made.
_MOST_COST = 10**12  # Work this large takes about half a minute.

_TINY = 1e-150  # Smaller chances are dropped, since their products would be subnormal numbers, which are slow.
_FEW_STATES = 1024  # A chain with more states drops larger chances too, which keeps its strips narrow.
_MOST_LOST = 1e-15  # All the chances that such a chain drops move no share by more than this.


class _Strip(NamedTuple):
    """Some rows of a matrix that is zero outside the columns from `first` up to `stop`."""

    first: int
    entries: np.ndarray

    @property
    def stop(self) -> int:
        return self.first + self.entries.shape[1]


class _TooSlow(LimitError):
    """The estimated cost is past what is spent on a large chain, whatever the caller's time limit is."""

    def __init__(self, states: int) -> None:
        super().__init__(
            f"it reaches {states:,} states, and past the limit of {MAX_EXACT_MACHINE_STATES:,} "
            "so many positions would take minutes"
        )


def visits(matrix: sparse.csr_array, positions: range) -> np.ndarray:
    """Gives each state's share of these positions, for a chain that is in state 0 at position 0."""
    cost_of_steps = positions.stop * (_CALL_COST + _SPARSE_ENTRY_COST * matrix.nnz)
    strips = _strips_if_worthwhile(matrix, cost_of_steps)
    if strips:
        with suppress(_TooSlow):  # Where the strips grow too wide, single steps may still be quick enough.
            return _Strides(strips, matrix.shape[0], positions).shares()
    if cost_of_steps > _MOST_COST:
        raise _TooSlow(matrix.shape[0])
    return _by_single_steps(matrix, positions)


def _by_single_steps(matrix: sparse.csr_array, positions: range) -> np.ndarray:
    forward = matrix.T.tocsr()
    chances = np.eye(1, matrix.shape[0])[0]
    total = np.zeros(matrix.shape[0])
    for position in range(positions.stop):
        check_time()
        if position >= positions.start:
            total += chances
        chances = forward @ chances
        chances[chances < _TINY] = 0
    return total / total.sum()


def _strips_if_worthwhile(matrix: sparse.csr_array, cost_of_steps: int) -> list[_Strip] | None:
    """Cuts the matrix into strips, unless they would be too large, or one squaring would cost more than all steps."""
    if cost_of_steps <= _SMALL_COST:
        return None
    starts = matrix.indptr[:-1:_STRIP_ROWS]
    firsts = np.minimum.reduceat(matrix.indices, starts).astype(int)
    lasts = np.maximum.reduceat(matrix.indices, starts).astype(int)
    entries = _STRIP_ROWS * int((lasts + 1 - firsts).sum())
    cost_of_squaring = entries * (lasts - firsts).mean()
    if entries > _MOST_ENTRIES or cost_of_squaring >= cost_of_steps:
        return None
    tops = range(0, matrix.shape[0], _STRIP_ROWS)
    return [
        _Strip(first, matrix[top : top + _STRIP_ROWS, first : last + 1].toarray())
        for top, first, last in zip(tops, firsts, lasts, strict=True)
    ]


# `_Strides` keeps two rows of visits in one strip, so that one product moves both on.
_NEXT = 0  # This row has the visits during the next stride.
_REST = 1  # This row has the visits during the positions at the range's end that fill no whole stride.


class _Strides:
    """A walk over a range of positions, whose stride doubles whenever that is cheaper than walking on.

    The strips hold the matrix of one stride. The walk has `skipped` strides to go before the range begins, and then
    `counted` strides within it. A stride can double only when both numbers are even. So an odd stride is walked
    first, or, if it is the range's last, it joins the row `_REST`.

    That row is moved on with every stride, and so arrives at the range's end when the walk does. This is right
    because the powers of one matrix give the same product in any order.
    """

    def __init__(self, strips: list[_Strip], states: int, positions: range) -> None:
        self._strips = strips
        self._states = states
        self._least_chance = _TINY if states <= _FEW_STATES else _MOST_LOST / (states * positions.stop)
        self._skipped = positions.start
        self._counted = len(positions)
        self._ahead = _Strip(0, np.array([[1.0], [0.0]]))  # The first stride is one position, in state 0.
        self._total = np.zeros(states)
        self._cost_of_squaring = _cost_of_squaring(strips)

    def shares(self) -> np.ndarray:
        """Walks to the end of the range, and gives each state's share of it."""
        while self._skipped or self._counted:
            is_doubling_cheaper = self._is_doubling_cheaper()
            if self._skipped % 2:
                self._skip_stride()
            elif self._counted % 2 and self._skipped:
                self._set_last_stride_aside()
            elif self._counted % 2:
                self._count_stride()
            elif is_doubling_cheaper:
                self._double_stride()
            elif self._skipped:
                self._skip_stride()
            else:
                self._count_stride()
        self._add_to_total(_REST)
        return self._total / self._total.sum()

    def _is_doubling_cheaper(self) -> bool:
        """Compares one squaring with the half of the steps that it saves. Refuses if both ways are too slow."""
        strides = self._skipped + self._counted
        strips_read = self._strips[_strips_under(self._ahead)]
        cost_of_steps = strides * sum(_CALL_COST + _DENSE_ENTRY_COST * x.entries.size for x in strips_read)
        cost_of_all_squarings = self._cost_of_squaring * strides.bit_length()
        if self._states > MAX_EXACT_MACHINE_STATES and min(cost_of_steps, cost_of_all_squarings) > _MOST_COST:
            raise _TooSlow(self._states)
        return cost_of_steps >= 2 * self._cost_of_squaring

    def _skip_stride(self) -> None:
        self._ahead = self._moved_on(self._ahead)
        self._skipped -= 1

    def _count_stride(self) -> None:
        self._add_to_total(_NEXT)
        self._ahead = self._moved_on(self._ahead)
        self._counted -= 1

    def _set_last_stride_aside(self) -> None:
        """Puts one stride's visits in front of those in the row `_REST`, which therefore come one stride later."""
        now, later = _aligned(self._ahead, self._moved_on(self._ahead))
        now.entries[_REST] = now.entries[_NEXT] + later.entries[_REST]
        self._ahead = now
        self._counted -= 1

    def _double_stride(self) -> None:
        now, later = _aligned(self._ahead, self._moved_on(self._ahead))
        now.entries[_NEXT] += later.entries[_NEXT]
        self._ahead = now
        self._strips = [self._moved_on(strip) for strip in self._strips]
        for strip in self._strips:
            # Each row must add up to 1, or its rounding error would double with every squaring.
            strip.entries[...] /= strip.entries.sum(axis=1, keepdims=True)
        self._cost_of_squaring = _cost_of_squaring(self._strips)
        self._skipped //= 2
        self._counted //= 2

    def _add_to_total(self, row: int) -> None:
        self._total[self._ahead.first : self._ahead.stop] += self._ahead.entries[row]

    def _moved_on(self, rows: _Strip) -> _Strip:
        check_time()
        return _product(rows, self._strips, self._least_chance)


def _strips_under(left: _Strip) -> slice:
    """Picks the strips of a matrix that a product with `left` reads: those with a row for one of its columns."""
    return slice(left.first // _STRIP_ROWS, -(-left.stop // _STRIP_ROWS))


def _cost_of_squaring(strips: list[_Strip]) -> int:
    if sum(x.entries.size for x in strips) > _MOST_ENTRIES:
        return _MOST_COST
    costs_before = np.cumsum([0, *(_CALL_COST + _STRIP_ROWS * x.entries.size for x in strips)])
    return sum(int(costs_before[read.stop] - costs_before[read.start]) for read in map(_strips_under, strips))


def _product(left: _Strip, matrix: list[_Strip], least_chance: float) -> _Strip:
    """Multiplies some rows by a matrix, drops the chances below the least, and trims the empty columns at both ends."""
    read = _strips_under(left)
    first = min(x.first for x in matrix[read])
    stop = max(x.stop for x in matrix[read])
    entries = np.zeros((len(left.entries), stop - first))
    for number, right in enumerate(matrix[read], read.start):
        # The columns of `left` and the rows of `right` have the states from `low` up to `high` in common.
        top = number * _STRIP_ROWS
        low = max(left.first, top)
        high = min(left.stop, top + _STRIP_ROWS)
        columns = left.entries[:, low - left.first : high - left.first]
        entries[:, right.first - first : right.stop - first] += columns @ right.entries[low - top : high - top]
    entries[entries < least_chance] = 0
    used = np.flatnonzero(entries.any(axis=0))
    return _Strip(first + int(used[0]), entries[:, used[0] : used[-1] + 1].copy())


def _aligned(*strips: _Strip) -> list[_Strip]:
    """Copies the strips, and widens the copies with zeros until all have the same columns."""
    first = min(x.first for x in strips)
    stop = max(x.stop for x in strips)
    copies = [_Strip(first, np.zeros((len(x.entries), stop - first))) for x in strips]
    for copy, strip in zip(copies, strips, strict=True):
        copy.entries[:, strip.first - first : strip.stop - first] = strip.entries
    return copies
