"""Turns a range of a job's samples into batches for its kernel, and keeps their packed data for the next range.

The job's points and replicates are cut into *groups*, each small enough to be packed at once.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from stochastic.core.engine.jobs.exact_counts import Patcher
from stochastic.core.engine.jobs.job import SEGMENT, Job
from stochastic.core.locks import ForkSafeLock
from stochastic.core.program.backend import Backend
from stochastic.core.program.batch import Batch, Curves
from stochastic.core.program.draws.random import replicate_keys
from stochastic.core.program.packing import Packed, Packer, with_patches

_CACHE_BYTES = 96 * 2**20
_GROUP_WORDS = 2**20  # of packed data
_MOST_CURVE_POINTS = 1024  # beyond this, drawing the digits again costs nothing that shows
_Value = TypeVar("_Value", Packed, Curves)


class Group(NamedTuple):
    points: range
    replicates: range

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its part of the job's counts."""
        return slice(self.points.start, self.points.stop), slice(self.replicates.start, self.replicates.stop)


class Feed:
    """Several threads may use it at once. `check` raises once the work is no longer wanted.

    `threads` is how many it may start itself, to find the patches of the non-bernoulli encoding.
    """

    def __init__(self, job: Job, backend: Backend, threads: int, check: Callable[[], None]) -> None:
        self._job, self._check = job, check
        draws = job.assembled()[1]
        self._draw_count = len(draws)
        dimensions = job.dimensions or range(job.first_dimension, job.first_dimension + len(job.names))
        self._packer = Packer(
            draws,
            job.names,
            job.probabilities,
            length=job.positions(job.end, 0),
            lfsr_width=job.encoding.lfsr_width,
            dimensions=dimensions,
            curve_points=job.curve_points,
        )
        self._patchers = []
        if job.encoding.has_exact_counts:
            outcomes = {job.probabilities[source].shape[1] for source in self._packer.sources}
            self._patchers = [Patcher(job, draws, count, backend, threads) for count in sorted(outcomes)]
        self._cache = _Cache()
        self.groups = self._groups()

    def batches(self, group: Group, start: int, stop: int) -> Iterator[Batch]:
        """The group's part of these samples, with a row for each point and replicate, in this order."""
        job, points = self._job, len(group.points)
        keys = np.tile(replicate_keys(job.seed, group.replicates), points)
        starts, stops = (np.tile(job.all_positions(end, group.replicates), points) for end in (start, stop))
        if not self._patchers:
            data, offsets = self._packed(group)
            yield Batch(keys, offsets.ravel(), starts, stops, data, self._check)
            return
        position, last = int(starts.min()), int(stops.max())
        while position < last:
            segment = job.segment(position, 0)  # the first replicate is the longest
            data, offsets = self._cache.get((group, segment), self._patch, group, segment)
            yield Batch(keys, offsets.ravel(), starts, stops, data, self._check).within(segment.start, segment.stop)
            position = segment.stop

    def curves(self, group: Group) -> Curves:
        """The thresholds of the group's points, for a batch of its first point."""
        keys = replicate_keys(self._job.seed, group.replicates)
        curves = self._cache.get(("curves", group), self._packer.curves, group.points, keys)
        return replace(curves, monotone=self._job.monotone)

    def _groups(self) -> list[Group]:
        job, row_words = self._job, self._packer.row_words
        if job.shares_digits and self._draw_count:
            points = min(job.points, _MOST_CURVE_POINTS, max(8, _GROUP_WORDS // (2 * self._draw_count)))
            if job.encoding.register_bits:  # each register has thresholds of its own
                row_words += 2 * points * self._draw_count
            replicates, runs = max(1, _GROUP_WORDS // row_words), self._packer.runs(job.points)
        else:
            if self._patchers:  # a plane flips up to about 0.4 sqrt(n) of n positions
                row_words += self._draw_count * math.isqrt(min(job.positions(job.end, 0), SEGMENT)) // 8
            rows = max(1, _GROUP_WORDS // row_words)
            replicates = min(rows, job.replicates)
            points, runs = rows // replicates, [range(job.points)]
        some_points = [part for run in runs for part in parts(run, points)]
        return [Group(*pair) for pair in product(some_points, parts(range(job.replicates), replicates))]

    def _packed(self, group: Group) -> Packed:
        keys = replicate_keys(self._job.seed, group.replicates)
        return self._cache.get(group, self._packer.pack, group.points, keys)

    def _patch(self, group: Group, segment: range) -> Packed:
        job = self._job
        keys, lengths = replicate_keys(job.seed, group.replicates), job.all_positions(job.end, group.replicates)
        patches = [
            (patcher.numbers, patcher.flips(group.points, keys, lengths, segment, self._check))
            for patcher in self._patchers
        ]
        return with_patches(self._packed(group), self._draw_count, patches)


def parts(whole: range, size: int) -> list[range]:
    """The range cut into pieces of this size, and a shorter last one."""
    return [whole[first : first + size] for first in range(0, len(whole), size)]


class _Cache:
    """Makes each value once, whichever thread asks, and forgets the oldest when they take too much memory."""

    def __init__(self) -> None:
        self._values: dict[object, Any] = {}
        self._bytes = 0
        self._lock = ForkSafeLock()

    def get(self, key: object, make: Callable[..., _Value], *arguments: object) -> _Value:
        if (value := self._values.get(key)) is not None:
            return value
        with self._lock:
            if key not in self._values:
                value = make(*arguments)
                # Two entries always stay: neighbouring ranges may lie in two segments.
                while self._bytes > _CACHE_BYTES and len(self._values) > 2:
                    self._bytes -= _size(self._values.pop(next(iter(self._values))))
                self._values[key] = value
                self._bytes += _size(value)
            return self._values[key]


def _size(value: Packed | Curves) -> int:
    return value.data.nbytes if isinstance(value, Packed) else value.limits.nbytes
