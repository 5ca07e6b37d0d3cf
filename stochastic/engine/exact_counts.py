"""The non-bernoulli encoding: which positions of a Bernoulli stream change to make its counts exact.

Each outcome that is too frequent gives up positions chosen uniformly among its own, and those are
shuffled and dealt to the outcomes that are too rare. Nothing in this favours a position, so every
sequence with the exact counts is equally likely.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from stochastic.engine.job import assembled, compiled
from stochastic.program.backend import Backend, block_range
from stochastic.program.ops import BLOCK, BLOCK_WORDS, Inputs, Op
from stochastic.program.packing import Packer, tails
from stochastic.program.plan import planes_plan
from stochastic.program.random import Use, host_words

_WORDS_AT_ONCE = 2**18


def outcome_counts(masses: np.ndarray, length: int, segment: range, random: list[int]) -> list[int]:
    """How often each outcome is to occur in a segment, from one random word for each outcome.

    The totals over the length round every cumulative count with one shared uniform, so each is the
    floor or the ceiling of its mean. Each total is then spread evenly over the positions still free.
    """
    cumulative = [0]
    for low, high in zip(*tails(masses), strict=True):
        numerator, denominator = float(min(low, high)).as_integer_ratio()
        if low > high:
            numerator = denominator - numerator
        rounded = ((length * numerator << 64) + random[0] * denominator) // (denominator << 64)
        cumulative.append(max(rounded, cumulative[-1]))
    counts = []
    start, stop = segment.start, segment.stop
    for (before, after), word in zip(pairwise(cumulative), random[1:], strict=True):
        free = max(1, length - before)
        taken = [(position * (after - before) + (word * free >> 64)) // free for position in (start, stop)]
        counts.append(taken[1] - taken[0])
        start, stop = start - taken[0], stop - taken[1]
    return [*counts, stop - start]


class Patcher:
    """Finds the flips of one source. `check` raises if the work is no longer wanted."""

    def __init__(self, backend: Backend, name: str, masses: np.ndarray, check: Callable[[], None]) -> None:
        self._backend, self._masses, self._check = backend, masses, check
        program, draws = assembled(planes_plan(len(masses) - 1), Op.BERNOULLI)
        self._kernel = compiled(backend, program)
        packer = Packer(draws, [name], [masses[None]], length=0)
        self._identity, self._data = packer.identities[0], packer.pack(0, [0])[0]

    def flips(self, key: int, length: int, segment: range) -> list[np.ndarray]:
        """For each plane, the positions of the segment that flip, in order."""

        def random(use: Use, words: int, outcome: int = 0, start: int = segment.start) -> np.ndarray:
            return host_words(key, self._identity, use, words, start, outcome)

        inputs, outcomes = Inputs(key, self._data), len(self._masses)
        by_block = self._count(inputs, segment)
        have = by_block.sum(axis=1, dtype=np.int64)
        rounding = random(Use.ROUNDING, outcomes, start=0).tolist()
        surplus = have - outcome_counts(self._masses, length, segment, rounding)
        freed = [np.zeros(0, np.uint64)]
        for outcome in np.flatnonzero(surplus > 0).tolist():
            ranks, words = freed[0], int(surplus[outcome])
            while len(ranks) < surplus[outcome]:  # the first distinct ranks of a random sequence
                words = 2 * words + 8
                candidates = random(Use.SURPLUS, words, outcome) % int(have[outcome])
                ranks = candidates[np.sort(np.unique(candidates, return_index=True)[1])[: surplus[outcome]]]
            freed.append(self._select(inputs, segment, outcome, by_block[outcome], np.sort(ranks)))

        positions = np.concatenate(freed)
        old = np.repeat(np.arange(outcomes), np.maximum(surplus, 0))
        new = np.repeat(np.arange(outcomes), np.maximum(-surplus, 0))
        new = new[np.argsort(random(Use.SHUFFLE, len(new)), kind="stable")]
        return [np.sort(positions[(old <= j) != (new <= j)]) for j in range(outcomes - 1)]

    def _count(self, inputs: Inputs, segment: range) -> np.ndarray:
        """How often each outcome (rows) occurs in each block."""
        counts = np.empty((len(self._masses), len(block_range(segment.start, segment.stop))), np.uint16)
        step = min(self._backend.blocks_per_call(self._kernel.program), 2**22 // len(self._masses))
        for i, start in enumerate(segment[:: step * BLOCK]):
            self._check()
            stop = min(start + step * BLOCK, segment.stop)
            part = counts[:, i * step : (i + 1) * step]
            part[:-1] = self._kernel.tally(inputs, start, stop, by_block=True).T
            part[-1] = BLOCK
            part[-1, -1] = (stop - 1) % BLOCK + 1
            part[1:] -= part[:-1].copy()
        return counts

    def _select(
        self, inputs: Inputs, segment: range, outcome: int, by_block: np.ndarray, ranks: np.ndarray
    ) -> np.ndarray:
        """The positions of an outcome's occurrences with these ranks."""
        blocks, ranks = _locate(by_block, ranks.astype(np.int64))
        blocks += segment.start // BLOCK
        step = max(1, _WORDS_AT_ONCE // (BLOCK_WORDS * len(self._masses)))
        positions = []
        for i in range(0, len(blocks), step):
            self._check()
            some, rank = blocks[i : i + step], ranks[i : i + step]
            first = np.concatenate([[True], some[1:] != some[:-1]])
            planes = self._backend.to_host(self._kernel.words(inputs, some[first]))
            words = planes[outcome] if outcome < len(planes) else ~planes[-1]
            if 0 < outcome < len(planes):
                words = words & ~planes[outcome - 1]
            ones = np.bitwise_count(words)
            in_block = ones.reshape(-1, BLOCK_WORDS).sum(axis=1, dtype=np.int64)
            word, rank = _locate(ones, (np.cumsum(in_block) - in_block)[np.cumsum(first) - 1] + rank)
            bits = np.unpackbits(words[word].astype("<u8").view(np.uint8), bitorder="little")
            bit = np.flatnonzero(bits)[np.cumsum(ones[word], dtype=np.int64) - ones[word] + rank] % 64
            positions.append(some * BLOCK + word % BLOCK_WORDS * 64 + bit)
        return np.concatenate(positions).astype(np.uint64)


def _locate(sizes: np.ndarray, ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of some consecutive groups each rank falls in, and its rank there."""
    ends = np.cumsum(sizes, dtype=np.int64)
    groups = np.searchsorted(ends, ranks, side="right")
    return groups, ranks - ends[groups] + sizes[groups]
