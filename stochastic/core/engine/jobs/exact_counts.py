"""The non-bernoulli encoding: which positions of a Bernoulli stream change to make its counts exact.

Each outcome that is too frequent gives up positions chosen uniformly among its own, and those are
shuffled and dealt to the outcomes that are too rare. Nothing in this favours a position, so every
sequence with the exact counts is equally likely. docs/stream-definition.md fixes the choices.

Every source at every point and under every key is one row of a batch. One call counts the outcomes in each block
of all rows, the host picks ranks among them, and a second call finds the positions that have those ranks.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stochastic.core.engine.jobs.job import Job, assembled, compiled
from stochastic.core.program.backend import Backend
from stochastic.core.program.batch import Batch
from stochastic.core.program.draws.random import LOW, Use, host_bytes, host_words, identity_of
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Form, Op
from stochastic.core.program.packing import Flips, Packer, tails
from stochastic.core.program.plan import PLANE, Draw, Plan, Step

_COUNTS_AT_ONCE = 2**20  # rows times blocks times outcomes, unless one row has more
_LONG_SEGMENT = 2**24  # worth several threads
_AND_NOT = Op.GATE + Form.AND_NOT
_INDEX_BITS = 30  # a rank has at most 33 bits, so both fit one integer, and a plain sort orders the pairs


def outcome_counts(masses: Sequence[float] | np.ndarray, length: int, segment: range, random: list[int]) -> list[int]:
    """How often each outcome is to occur in a segment, from one random word for each outcome.

    The totals over the length round every cumulative count with one shared uniform, so each is the
    floor or the ceiling of its mean. Each total is then spread evenly over the positions still free.
    """
    cumulative = [0]
    for numerator, denominator in _cumulative_shares(tuple(masses)):
        rounded = ((length * numerator << 64) + random[0] * denominator) // (denominator << 64)
        cumulative.append(max(rounded, cumulative[-1]))
    counts = []
    start, stop = segment.start, segment.stop
    for (before, after), word in zip(pairwise(cumulative), random[1:], strict=True):
        free = max(1, length - before)
        shift = word * free >> 64
        taken_by_start = (start * (after - before) + shift) // free
        taken_by_stop = (stop * (after - before) + shift) // free
        counts.append(taken_by_stop - taken_by_start)
        start, stop = start - taken_by_start, stop - taken_by_stop
    return [*counts, stop - start]


@lru_cache(maxsize=1024)
def _cumulative_shares(masses: tuple[float, ...]) -> list[tuple[int, int]]:
    """P(outcome <= j) for each plane j as an exact fraction, taken from the smaller tail."""
    shares = []
    for low, high in zip(*tails(np.array(masses)), strict=True):
        numerator, denominator = float(min(low, high)).as_integer_ratio()
        shares.append((denominator - numerator if low > high else numerator, denominator))
    return shares


@cache
def _outcomes_plan(outcomes: int) -> Plan:
    """The plan whose output j is true where source 0 has the outcome j."""
    output = int(Op.OUTPUT)
    steps: list[Step] = [(PLANE, 0, 0, 0), (output, 0, 0, 0)]
    before = 0
    for j in range(1, outcomes - 1):
        plane = len(steps)
        steps += [(PLANE, 0, j, 0), (_AND_NOT, plane, before, before), (output, plane + 1, 0, j)]
        before = plane
    return Plan([*steps, (output, before, 1, outcomes - 1)], outcomes)


@dataclass(frozen=True)
class _Streams:
    """One segment of some Bernoulli streams, each of one source. The lists have an entry for each row."""

    batch: Batch
    identities: list[int]
    masses: list[list[float]]
    lengths: list[int]  # of the whole replicate

    def take(self, rows: slice) -> "_Streams":
        return _Streams(self.batch.take(rows), self.identities[rows], self.masses[rows], self.lengths[rows])


class _Moves(NamedTuple):
    """The positions that change their outcome."""

    rows: np.ndarray
    positions: np.ndarray  # from the segment's start
    old: np.ndarray
    new: np.ndarray


class Patcher:
    """Finds the flips of a job's sources that have `outcomes` outcomes. `draws` are the job's own."""

    def __init__(self, job: Job, draws: Sequence[Draw], outcomes: int, backend: Backend, threads: int) -> None:
        self._job, self._outcomes, self._backend, self._threads = job, outcomes, backend, threads
        program, own_draws = assembled(_outcomes_plan(outcomes), Op.BERNOULLI)
        self._kernel, self._own_draws = compiled(backend, program), own_draws
        patched = {
            number: draw
            for number, draw in enumerate(draws)
            if draw.op == Op.PATCH and job.probabilities[draw.source].shape[1] == outcomes
        }
        self.numbers = np.array(list(patched))  # of the draws that it patches
        self._sources = sorted({draw.source for draw in patched.values()})
        # For each source and plane, its place in `numbers`, or -1 if the program doesn't use the plane.
        self._places = np.full((len(self._sources), outcomes - 1), -1)
        sources = np.searchsorted(self._sources, [draw.source for draw in patched.values()])
        self._places[sources, [draw.plane for draw in patched.values()]] = np.arange(len(patched))

    def flips(
        self, points: range, keys: np.ndarray, lengths: np.ndarray, segment: range, check: Callable[[], None]
    ) -> Flips:
        """The flips in a segment, with a row for each point and key. `lengths` are those of the keys' replicates."""
        streams = self._streams(points, keys, lengths, segment, check)
        step = max(1, _COUNTS_AT_ONCE // (max(1, streams.batch.blocks) * self._outcomes))
        threads = self._threads if len(segment) >= _LONG_SEGMENT else 1
        step = min(step, -(-len(streams.batch) // threads))

        def flips_from(first: int) -> np.ndarray:
            moves = self._moves(streams.take(slice(first, first + step)))
            return self._coded_flips(moves._replace(rows=moves.rows + first))

        firsts = range(0, len(streams.batch), step)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                parts = list(pool.map(flips_from, firsts))
        else:
            parts = [flips_from(first) for first in firsts]
        coded = np.sort(np.concatenate(parts), kind="stable")  # quick, since they come in long sorted runs
        sizes = np.bincount(coded >> 32, minlength=len(points) * len(keys) * len(self.numbers))
        return Flips(sizes.reshape(-1, len(self.numbers)), ((coded & LOW) + segment.start).astype(np.uint64))

    def _streams(
        self, points: range, keys: np.ndarray, lengths: np.ndarray, segment: range, check: Callable[[], None]
    ) -> _Streams:
        """A row for each point, key and source, in this order."""
        job, sources = self._job, self._sources
        masses = np.stack([job.probabilities[source][points.start : points.stop] for source in sources], axis=1)
        # Each source at each point is packed as one point of a nameless source, and is then given its identity.
        packer = Packer(self._own_draws, [""], [masses.reshape(-1, self._outcomes)], length=0, curve_points=1)
        data, offsets = packer.pack(range(len(points) * len(sources)), keys[:1])
        offsets = offsets.reshape(len(points), 1, len(sources))
        identities = np.array([identity_of(job.names[source]) for source in sources], np.uint64)
        for plane in range(self._outcomes - 1):
            data[offsets + 2 * plane] = identities + np.uint64(plane)

        def by_row(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, (len(points), len(keys), len(sources))).ravel()

        starts = by_row(np.array(segment.start))
        stops = by_row(np.clip(lengths, segment.start, segment.stop)[:, None])
        return _Streams(
            Batch(by_row(keys[:, None]), by_row(offsets), starts, stops, data, check),
            by_row(identities).tolist(),
            np.repeat(masses, len(keys), axis=0).reshape(-1, self._outcomes).tolist(),
            by_row(lengths[:, None]).tolist(),
        )

    def _moves(self, streams: _Streams) -> _Moves:
        by_block = self._count(streams.batch)
        have = by_block.sum(axis=2, dtype=np.int64)
        surplus = have - _due(streams)
        # For each position given up: its outcome, its block among those of all rows, and its rank in the block.
        parts = [np.zeros((3, 0), np.int64)]
        for outcome in np.flatnonzero((surplus > 0).any(axis=1)).tolist():
            ranks = _surplus_ranks(streams, outcome, have[outcome], surplus[outcome])
            sizes = by_block[outcome].ravel()
            ends = np.cumsum(sizes, dtype=np.int64)
            blocks = np.searchsorted(ends, ranks, side="right")
            parts.append(np.stack([np.full(len(ranks), outcome), blocks, ranks - ends[blocks] + sizes[blocks]]))
        old, blocks, ranks = np.concatenate(parts, axis=1)
        rows, blocks_in_row = np.divmod(blocks, max(1, by_block.shape[2]))
        positions = blocks_in_row * BLOCK + self._find(streams.batch, blocks, old, ranks)
        order = np.argsort(rows, kind="stable")  # within a row, by outcome and then by position
        return _Moves(rows[order], positions[order], old[order], _dealt_outcomes(streams, np.maximum(-surplus.T, 0)))

    def _count(self, batch: Batch) -> np.ndarray:
        """How often each outcome (axis 0) occurs in each row (axis 1) and block (axis 2)."""
        counts = np.zeros((self._outcomes, len(batch), batch.blocks), np.uint16)
        step = min(self._backend.blocks_per_call(self._kernel.program), _COUNTS_AT_ONCE // self._outcomes)
        for rows, part in batch.split(step):
            first = (part.starts[0] - batch.starts[0]) // BLOCK
            found = self._kernel.tally_batch(part, by_block=True)
            counts[:, rows, first : first + part.blocks] = found.transpose(2, 0, 1)
        return counts

    def _find(self, batch: Batch, blocks: np.ndarray, outcomes: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Where in its block each outcome has that rank. Blocks are numbered through all rows."""
        positions = np.empty(len(blocks), np.int64)
        most_stored = self._backend.most_words // (BLOCK_WORDS * self._outcomes)
        step = max(1, min(most_stored, self._backend.blocks_per_call(self._kernel.program)))
        for chosen, distinct, places in _by_distinct(blocks, step):
            batch.check()
            rows, blocks_in_row = np.divmod(distinct, batch.blocks)
            starts = batch.starts[rows] + blocks_in_row * BLOCK
            part = Batch(batch.keys[rows], batch.offsets[rows], starts, starts + BLOCK, batch.data, batch.check)
            positions[chosen] = self._kernel.find_ones(part, places, outcomes[chosen], ranks[chosen])
        return positions

    def _coded_flips(self, moves: _Moves) -> np.ndarray:
        """Each flip as one integer: its position in the low 32 bits, and its row and draw above them."""
        rows, sources = np.divmod(moves.rows, len(self._sources))
        coded = []
        for plane in range(self._outcomes - 1):
            places = self._places[sources, plane]
            flipped = ((moves.old <= plane) != (moves.new <= plane)) & (places >= 0)
            lists = rows[flipped] * len(self.numbers) + places[flipped]
            coded.append(lists << 32 | moves.positions[flipped])
        return np.concatenate(coded)


def _due(streams: _Streams) -> np.ndarray:
    """How often each outcome (axis 0) is to occur in each row."""
    batch, outcomes = streams.batch, len(streams.masses[0])
    chunks = [
        host_bytes(key, identity, Use.ROUNDING, outcomes)
        for key, identity in zip(batch.keys.tolist(), streams.identities, strict=True)
    ]
    random = np.frombuffer(b"".join(chunks), "<u8").reshape(-1, outcomes).tolist()
    segments = map(range, batch.starts.tolist(), batch.stops.tolist())
    return np.array(list(map(outcome_counts, streams.masses, streams.lengths, segments, random))).T


def _surplus_ranks(streams: _Streams, outcome: int, have: np.ndarray, surplus: np.ndarray) -> np.ndarray:
    """The ranks of the occurrences that an outcome gives up, in order. They count on from row to row.

    In each row they are the first `surplus` distinct values of a random sequence.
    """
    rows = np.flatnonzero(surplus > 0)
    earlier = (np.cumsum(have) - have)[rows]
    have, surplus = have[rows], surplus[rows]
    keys, start = streams.batch.keys[rows].tolist(), int(streams.batch.starts[0])
    identities = [streams.identities[row] for row in rows.tolist()]
    words = surplus + 2 * surplus**2 // have + 6  # about surplus^2 / (2 have) of them repeat
    while True:
        chunks = [
            host_bytes(key, identity, Use.SURPLUS, size, start, outcome)
            for key, identity, size in zip(keys, identities, words.tolist(), strict=True)
        ]
        random = np.frombuffer(b"".join(chunks), "<u8")
        ranks = (random % np.repeat(have, words).astype(np.uint64)).astype(np.int64) + np.repeat(earlier, words)
        by_rank, is_new = _firsts(ranks)
        distinct_so_far = np.cumsum(is_new)
        distinct = np.diff(distinct_so_far[np.cumsum(words) - 1], prepend=0)
        if (distinct >= surplus).all():
            last_taken = np.cumsum(distinct) - distinct + surplus
            is_taken = is_new & (distinct_so_far <= np.repeat(last_taken, words))
            return ranks[by_rank[is_taken[by_rank]]]
        words = np.where(distinct < surplus, 4 * words, words)


def _firsts(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that sorts the values, and whether each value occurs in its place for the first time."""
    pairs = np.sort(values << _INDEX_BITS | np.arange(len(values)))
    order, is_first = pairs & (2**_INDEX_BITS - 1), np.ones(len(values), bool)
    is_first[order[1:][np.diff(pairs >> _INDEX_BITS) == 0]] = False
    return order, is_first


def _dealt_outcomes(streams: _Streams, missing: np.ndarray) -> np.ndarray:
    """The missing outcomes of each row (axis 0 of `missing`) in random order, row after row."""
    dealt = np.repeat(np.tile(np.arange(missing.shape[1]), len(missing)), missing.ravel())
    sizes = missing.sum(axis=1)
    ends = np.cumsum(sizes)
    for row in np.flatnonzero(np.count_nonzero(missing, axis=1) > 1).tolist():
        key, start = int(streams.batch.keys[row]), int(streams.batch.starts[row])
        random = host_words(key, streams.identities[row], Use.SHUFFLE, int(sizes[row]), start)
        own = dealt[ends[row] - sizes[row] : ends[row]]
        own[:] = own[np.argsort(random, kind="stable")]
    return dealt


def _by_distinct(values: np.ndarray, most: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups values, `most` distinct ones at a time: their indices, the distinct ones, and their places among those."""
    order = np.argsort(values, kind="stable")  # quick, since the values come in a few sorted runs
    is_new = np.diff(values[order], prepend=-1) != 0
    distinct, places = values[order][is_new], np.cumsum(is_new) - 1
    for first in range(0, len(distinct), most):
        low, high = np.searchsorted(places, [first, first + most])
        yield order[low:high], distinct[first : first + most], places[low:high] - first
