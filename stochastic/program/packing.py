"""Packs the sources' probabilities and the seed into the data that a program's draws read."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from stochastic.errors import InputError
from stochastic.program import bernoulli, lfsr, sobol
from stochastic.program.ops import Op
from stochastic.program.plan import Draw
from stochastic.program.random import ONES, identity_of, scaled

# Along a curve, a source that stays at least this unlikely is thinned from one Bernoulli draw.
_LARGEST_CEILING = 2.0**-6


class Packer:
    """`probabilities[i][t, j]` is the chance of outcome j of source i at point t. `length` bounds positions."""

    def __init__(
        self,
        draws: Sequence[Draw],
        names: Sequence[str],
        probabilities: Sequence[np.ndarray],
        *,
        length: int,
        lfsr_width: int = 32,
        first_dimension: int = 0,
    ) -> None:
        self._length, self._width, self._first_dimension = length, lfsr_width, first_dimension
        self._ops = np.array([draw.op for draw in draws], int)
        self.sources = sorted({draw.source for draw in draws})
        self.identities = [identity_of(names[source]) for source in self.sources]
        if len(set(self.identities)) < len(self.identities):
            raise InputError("two sources' names have the same 64-bit hash, and would share their bits; rename one")
        self._source = np.searchsorted(self.sources, [draw.source for draw in draws])
        self._plane = np.array([draw.plane for draw in draws], np.uint64)

        # The planes of all distinct arrays side by side, and the column that each draw reads.
        used = sorted((probabilities[source] for source in self.sources), key=np.shape)
        arrays = {id(array): array for array in used}
        ends = np.cumsum([0, *(array.shape[1] - 1 for array in arrays.values())]).tolist()
        first_column = dict(zip(arrays, ends, strict=False))
        self._column = np.array([first_column[id(probabilities[d.source])] + d.plane for d in draws], int)
        if draws:
            alike = (np.stack(list(group), axis=1) for _, group in groupby(arrays.values(), np.shape))
            self._planes = np.concatenate([_planes(masses) for masses in alike], axis=2)

    @property
    def row_words(self) -> int:
        """About how long one row of `pack` is."""
        return 1 + 5 * len(self._ops) + sobol.TABLE_WORDS * len(self.sources) * (Op.SOBOL in self._ops)

    def pack(self, point: int, keys: list[int]) -> np.ndarray:
        """A row of data for each key. The records of PATCH draws are still to be added."""
        count = len(self._ops)
        if not count:
            return np.zeros((len(keys), 1), np.uint64)
        q, p, low, high, ceiling = self._planes[:, point, self._column]
        head = np.zeros((count, 2), np.uint64)
        head[:, 0] = np.array(self.identities, np.uint64)[self._source]
        if self._ops[0] in (Op.SOBOL, Op.LFSR):
            return self._pack_sequences(head, low, high, keys)

        drawn, compared = self._ops == Op.BERNOULLI, self._ops == Op.UNIFORM
        if compared.any():
            q, p = ceiling, 1 - ceiling
        records, starts = bernoulli.records(q[drawn], p[drawn])
        head[drawn, 0] += self._plane[drawn]
        head[drawn, 1] = head.size + starts
        head[compared, 1] = head.size + len(records) + 2 * np.arange(compared.sum())
        thinned = np.minimum(low / ceiling, 1)
        limits = np.stack(_thresholds(thinned, np.where(ceiling < 1, 1 - thinned, high)), axis=1)[compared]
        row = np.concatenate([head.ravel(), records, limits.ravel()])
        return np.broadcast_to(row, (len(keys), len(row)))

    def _pack_sequences(self, head: np.ndarray, low: np.ndarray, high: np.ndarray, keys: list[int]) -> np.ndarray:
        """Records of three words: the threshold, whether every value is below it, and the source's table."""
        count = len(head)
        head[:, 1] = 2 * count + 3 * np.arange(count)
        heads = np.repeat(head[None], len(keys), axis=0)
        records = np.zeros((len(keys), count, 3), np.uint64)
        parts = [heads, records]
        if self._ops[0] == Op.SOBOL:
            records[..., 0], records[..., 1] = _thresholds(low, high)
            records[..., 2] = 5 * count + sobol.TABLE_WORDS * self._source
            dimensions = [self._first_dimension + source for source in self.sources]
            parts.append(sobol.tables(keys, self.identities, dimensions, self._length))
        else:
            states, dither = lfsr.starts(keys, self.identities, self._width)
            heads[..., 0] = states[:, self._source]
            records[..., 0], records[..., 1] = lfsr.thresholds(low, high, dither[:, self._source], self._width)
        return np.concatenate([part.reshape(len(keys), -1) for part in parts], axis=1)


def tails(masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P(outcome <= j) and P(outcome > j) along the last axis, each a sum so that neither loses digits."""
    return np.cumsum(masses[..., :-1], axis=-1), np.cumsum(masses[..., :0:-1], axis=-1)[..., ::-1]


def _planes(masses: np.ndarray) -> np.ndarray:
    """From points by sources by outcomes, five figures for each point and each source's plane j.

    They are P(outcome = j | >= j), its complement, the two tails, and the source's ceiling.
    """
    low, high = tails(masses)
    reached = masses[..., :-1] + high
    safe = np.where(reached > 0, reached, 1)
    largest = low.max(axis=(0, 2), keepdims=True)
    thinned = (len(masses) > 1) & (largest < _LARGEST_CEILING)
    ceiling = np.broadcast_to(np.where(thinned, np.ldexp(1.0, np.frexp(largest)[1]), 1), low.shape)
    q = np.where(reached > 0, masses[..., :-1] / safe, 1)
    return np.stack([q, high / safe, low, high, ceiling]).reshape(5, len(masses), -1)


def _thresholds(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """64-bit thresholds, from whichever tail is the smaller, and whether every value is below."""
    from_top = scaled(high)
    certain = (low > high) & (from_top == 0)
    return np.where(low <= high, scaled(low), (ONES - from_top) + 1), certain.astype(np.uint64)


def with_patches(data: np.ndarray, draws: Sequence[Draw], flips: dict[int, list[np.ndarray]]) -> np.ndarray:
    """Adds the PATCH records: how many positions flip, those in order, and one past every block."""
    parts = [data.copy()]
    size = len(data)
    for number, draw in enumerate(draws):
        if draw.op == Op.PATCH:
            positions = flips[draw.source][draw.plane]
            parts += [np.array([len(positions)], np.uint64), positions, np.array([ONES], np.uint64)]
            parts[0][2 * number + 1] = size
            size += len(positions) + 2
    return np.concatenate(parts)
