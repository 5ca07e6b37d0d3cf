"""Packs the sources' probabilities and the seed into the data that a program's draws read.

A row of data starts with two words for each draw, its *head*, and the heads point to records further on
(see `Inputs`). The rows of many points and keys are packed together by array operations, and share equal records.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from stochastic.core.errors import InputError
from stochastic.core.program.batch import NO_LIST, Curves
from stochastic.core.program.draws import bernoulli, lfsr, sobol
from stochastic.core.program.draws.random import ONES, identity_of, scaled
from stochastic.core.program.ops import Op
from stochastic.core.program.plan import Draw

# Along a curve, a source that stays below this probability is thinned from one Bernoulli draw at its *ceiling*.
_LARGEST_CEILING = 2.0**-6
_RECORD_WORDS = 32  # a typical length of a Bernoulli record


class Packed(NamedTuple):
    """The data of many rows, and where each row starts in them."""

    data: np.ndarray  # uint64
    offsets: np.ndarray  # int64: points by keys


class _Planes(NamedTuple):
    """Figures for each point (rows) and each plane j of each distinct source (columns)."""

    q: np.ndarray  # P(outcome = j | outcome >= j)
    p: np.ndarray  # its complement
    low: np.ndarray  # P(outcome <= j)
    high: np.ndarray  # its complement
    ceiling: np.ndarray  # a power of two above the source's planes along the curve, or 1 if it isn't thinned


class Packer:
    """Makes the data for a list of draws.

    `probabilities[i][t, j]` is the chance of outcome j of source i at point t, and `length` bounds the positions.
    Source i takes the Sobol dimension `dimensions[i]`, by default i. The points form curves of `curve_points`
    each, by default one curve. Sources of one name draw the same random numbers.
    """

    def __init__(
        self,
        draws: Sequence[Draw],
        names: Sequence[str],
        probabilities: Sequence[np.ndarray],
        *,
        length: int,
        lfsr_width: int = 32,
        dimensions: Sequence[int] | None = None,
        curve_points: int | None = None,
    ) -> None:
        self._length, self._width = length, lfsr_width
        self._ops = np.array([draw.op for draw in draws], int)
        self._method = draws[0].op if draws else None  # that of the first draw
        self.sources = sorted({draw.source for draw in draws})
        self.identities = [identity_of(names[source]) for source in self.sources]
        if len(set(self.identities)) < len({names[source] for source in self.sources}):
            raise InputError("two sources' names have the same 64-bit hash, and would share their bits; rename one")
        self._dimensions = self.sources if dimensions is None else [dimensions[source] for source in self.sources]
        self._source = np.searchsorted(self.sources, [draw.source for draw in draws])
        self._plane = np.array([draw.plane for draw in draws], np.uint64)

        # The planes of all distinct arrays side by side, and the column that each draw reads.
        used = sorted((probabilities[source] for source in self.sources), key=np.shape)
        arrays = {id(array): array for array in used}
        ends = np.cumsum([0, *(array.shape[1] - 1 for array in arrays.values())]).tolist()
        first_column = dict(zip(arrays, ends, strict=False))
        self._column = np.array([first_column[id(probabilities[d.source])] + d.plane for d in draws], int)
        parts = [
            _planes(np.stack(list(alike), axis=1), curve_points) for _, alike in groupby(arrays.values(), np.shape)
        ]
        self._planes = _Planes(*np.concatenate(parts, axis=2) if parts else np.zeros((5, 0, 0)))

    @property
    def row_words(self) -> int:
        """About how many words one more row takes."""
        words = 1 + 5 * len(self._ops)
        if self._method == Op.SOBOL:
            return words + sobol.TABLE_WORDS * len(self.sources)
        if self._method == Op.BERNOULLI:
            return words + _RECORD_WORDS * self._planes.q.shape[1]
        return words

    def pack(self, points: range, keys: np.ndarray) -> Packed:
        """The data of each point under each key. The records of PATCH draws are still to be added."""
        shape = (len(points), len(keys))
        if self._method is None:
            return Packed(np.zeros(1, np.uint64), np.zeros(shape, np.int64))
        if self._method == Op.BERNOULLI:
            data, offsets = self._pack_philox(points)
            return Packed(data, np.broadcast_to(offsets[:, None], shape))
        return self._pack_sequences(points, keys)

    def curves(self, points: range, keys: np.ndarray) -> Curves:
        """The thresholds of these points, for rows that are packed for the first of them.

        The points must be one of the `runs`.
        """
        if self._method == Op.LFSR:  # each register rounds its thresholds in its own way
            limits = self._register_limits(points, lfsr.starts(keys.tolist(), self.identities, self._width)[1])
            lists = np.arange(len(keys) * len(self._ops)).reshape(len(keys), -1)
            return Curves(np.ascontiguousarray(limits.reshape(len(points), -1, 2).transpose(1, 0, 2)), lists)
        lists = np.where(self._ops == Op.BERNOULLI, NO_LIST, self._column)
        limits = np.ascontiguousarray(self._limits(points).transpose(1, 0, 2))
        return Curves(limits, np.broadcast_to(lists, (len(keys), len(lists))))

    def runs(self, points: int) -> list[range]:
        """Cuts the points into runs that differ in their thresholds alone, since their ceilings are the same."""
        cuts = []
        if self._method == Op.BERNOULLI:
            cuts = (np.flatnonzero(np.diff(self._planes.ceiling, axis=0).any(axis=1)) + 1).tolist()
        return [range(start, stop) for start, stop in zip([0, *cuts], [*cuts, points], strict=True)]

    def _at(self, points: range) -> _Planes:
        return _Planes(*(figure[points.start : points.stop] for figure in self._planes))

    def _limits(self, points: range) -> np.ndarray:
        """The first two words of a UNIFORM or SOBOL record, for each point and column."""
        _, _, low, high, ceiling = self._at(points)
        if self._method == Op.BERNOULLI:
            low = np.minimum(low / ceiling, 1)
            high = np.where(ceiling < 1, 1 - low, high)
        return np.stack(_thresholds(low, high), axis=-1)

    def _register_limits(self, points: range, dither: np.ndarray) -> np.ndarray:
        """The first two words of an LFSR record, for each point, key and draw."""
        planes = self._at(points)
        low, high = planes.low[:, None, self._column], planes.high[:, None, self._column]
        limits = lfsr.thresholds(low, high, dither[:, self._source], self._width)
        return np.stack(limits, axis=-1, dtype=np.uint64)

    def _pack_philox(self, points: range) -> tuple[np.ndarray, np.ndarray]:
        """The heads of all points, then their Bernoulli records, then their thresholds. Keys change none of them."""
        planes = self._at(points)
        drawn, compared = self._ops == Op.BERNOULLI, self._ops == Op.UNIFORM
        q, p = (planes.ceiling, 1 - planes.ceiling) if compared.any() else (planes.q, planes.p)
        records, starts = bernoulli.records(q.ravel(), p.ravel())
        limits = self._limits(points) if compared.any() else np.zeros(0, np.uint64)

        heads = np.zeros((len(points), len(self._ops), 2), np.uint64)
        heads[..., 0] = np.array(self.identities, np.uint64)[self._source] + np.where(drawn, self._plane, 0)
        offsets = np.arange(len(points)) * heads[0].size
        entries = np.arange(q.size).reshape(q.shape)[:, self._column]
        places = heads.size + np.where(compared, len(records) + 2 * entries, starts[entries])
        heads[..., 1] = places - offsets[:, None]
        return np.concatenate([heads.ravel(), records, limits.ravel()]), offsets

    def _pack_sequences(self, points: range, keys: np.ndarray) -> Packed:
        """For each point and key, its heads and records; then the Sobol tables of each key.

        A record has three words: the threshold, whether every value is below it, and where the source's table is.
        """
        draws, shape = len(self._ops), (len(points), len(keys))
        heads, records = np.zeros((*shape, draws, 2), np.uint64), np.zeros((*shape, draws, 3), np.uint64)
        heads[..., 1] = 2 * draws + 3 * np.arange(draws)
        offsets = 5 * draws * np.arange(len(points) * len(keys)).reshape(shape)
        if self._method == Op.SOBOL:
            tables = sobol.tables(keys.tolist(), self.identities, self._dimensions, self._length)
            numbers = np.arange(len(keys))[:, None] * len(self.sources) + self._source
            records[..., :2] = self._limits(points)[:, None, self._column]
            records[..., 2] = heads.size + records.size + sobol.TABLE_WORDS * numbers - offsets[..., None]
        else:
            tables = np.zeros(0, np.uint64)
            states, dither = lfsr.starts(keys.tolist(), self.identities, self._width)
            heads[..., 0] = states[:, self._source]
            records[..., :2] = self._register_limits(points, dither)
        rows = np.concatenate([heads.reshape(*shape, -1), records.reshape(*shape, -1)], axis=-1)
        return Packed(np.concatenate([rows.ravel(), tables.ravel()]), offsets)


def tails(masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(outcome <= j) and P(outcome > j) along the last axis, each a sum so that neither loses digits."""
    return np.cumsum(masses[..., :-1], axis=-1), np.cumsum(masses[..., :0:-1], axis=-1)[..., ::-1]


def _planes(masses: np.ndarray, curve_points: int | None) -> np.ndarray:
    """The five figures of `_Planes`, stacked, from an array of points by sources by outcomes."""
    low, high = tails(masses)
    reached = masses[..., :-1] + high
    safe = np.where(reached > 0, reached, 1)
    q = np.where(reached > 0, masses[..., :-1] / safe, 1)

    curve_points = curve_points or len(masses)
    ceiling = np.ones(low.shape)
    if curve_points > 1:
        largest = low.reshape(-1, curve_points, *low.shape[1:]).max(axis=(1, 3))
        power_above = np.ldexp(1.0, np.frexp(largest)[1])
        ceiling[:] = np.where(largest < _LARGEST_CEILING, power_above, 1).repeat(curve_points, axis=0)[..., None]
    return np.stack([q, high / safe, low, high, ceiling]).reshape(5, len(masses), -1)


def _thresholds(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """64-bit thresholds, from whichever tail is the smaller, and whether every value is below."""
    from_top = scaled(high)
    certain = (low > high) & (from_top == 0)
    return np.where(low <= high, scaled(low), (ONES - from_top) + 1), certain.astype(np.uint64)


class Flips(NamedTuple):
    """The positions that some draws flip, sorted by row, then by draw, then by position."""

    sizes: np.ndarray  # int64: rows by draws
    positions: np.ndarray  # uint64


def with_patches(packed: Packed, draws: int, patches: Sequence[tuple[np.ndarray, Flips]]) -> Packed:
    """Gives each row heads of its own, and adds the records of PATCH draws.

    Each entry of `patches` has the numbers of some draws, and their flips. A record holds how many positions flip,
    those positions in order, and a last one that is past every block.
    """
    old_offsets = packed.offsets.reshape(-1, 1)
    heads = packed.data[old_offsets + np.arange(2 * draws)]
    offsets = 2 * draws * np.arange(len(heads))[:, None]
    places = heads[:, 1::2].astype(np.int64) + old_offsets + heads.size
    parts, size = [packed.data], heads.size + len(packed.data)
    for numbers, flips in patches:
        sizes = flips.sizes.ravel()
        starts = np.cumsum(sizes + 2) - (sizes + 2)
        records = np.full(len(flips.positions) + 2 * len(sizes), ONES, np.uint64)
        records[starts] = sizes
        records[np.arange(len(flips.positions)) + np.repeat(2 * np.arange(len(sizes)) + 1, sizes)] = flips.positions
        places[:, numbers] = size + starts.reshape(flips.sizes.shape)
        parts.append(records)
        size += len(records)
    heads[:, 1::2] = places - offsets
    return Packed(np.concatenate([heads.ravel(), *parts]), offsets.reshape(packed.offsets.shape))
