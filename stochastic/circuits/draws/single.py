"""Draws one stream from `Encoder.encode`, with the same bits as a run gives to a component of a model.

A long stream goes through the engine as a small job. For a short one the engine's setup would take most of the time,
so its kernel is called directly.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from stochastic.circuits.draws.comparator import Check, Filler
from stochastic.circuits.stored.planes import cleared, unpacked, words_for
from stochastic.circuits.stored.sources import Sources, source_identity, source_name
from stochastic.circuits.stored.storage import Storage, storage_on
from stochastic.core.engine.guard import trusted_backend
from stochastic.core.engine.jobs.exact_counts import outcome_counts
from stochastic.core.engine.jobs.feed import Feed
from stochastic.core.engine.jobs.job import SEGMENT, Job, assembled, compiled
from stochastic.core.engine.options import usable_cores
from stochastic.core.engine.runner import Runner
from stochastic.core.locks import ForkSafeLock
from stochastic.core.program.backend import Backend, Kernel, block_range
from stochastic.core.program.draws.one_source import MOST_POSITIONS, pack_one
from stochastic.core.program.draws.random import ONES, Use, host_words
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import BLOCK, BLOCK_WORDS, Inputs, Op
from stochastic.core.program.plan import planes_plan
from stochastic.core.program.streams import Plane

_BLOCKS = np.arange(MOST_POSITIONS // BLOCK, dtype=np.uint64)
_WINDOWS_AHEAD = 8
_MOST_PART = 2**16  # So many words stay in the second-level cache.
_MOST_SHORT_STATES = 24  # A plane takes about 40 microseconds, so with more states the engine's setup pays.


def whole(sources: Sources, masses: Sequence[float], storage: Storage) -> tuple[Plane, ...]:
    """Draws the planes "state > j" of an encoder's source, whose states have these probabilities."""
    length = sources.settings.length
    if length <= MOST_POSITIONS and len(masses) <= _MOST_SHORT_STATES and not storage.backend.is_device:
        return _short(sources, masses, storage.backend)
    job = job_for(sources, masses)
    backend = trusted_backend(job, storage.backend, storage.may_change)
    words = storage.own(Runner(job, backend, usable_cores()).words(0, length))
    with storage.backend.active():
        return tuple(words[j] for j in range(len(masses) - 1))


def windows(sources: Sources, masses: Sequence[float], backend: Backend, check: Check) -> Filler:
    """Gives a function that draws any window of that stream into out[plane, word]. Both need `backend.active()`."""
    length = sources.settings.length
    if length <= MOST_POSITIONS:
        kept = backend.arrays.stack(whole(sources, masses, storage_on(backend)))

        def copy(first_word: int, out: Plane) -> None:
            words = kept[:, first_word : first_word + out.shape[1]]
            out[:, : words.shape[1]] = words

        return copy

    job, packing = job_for(sources, masses), ForkSafeLock()
    kernel = compiled(trusted_backend(job, backend, may_change=False), job.assembled()[0])

    @lru_cache(maxsize=2)  # Neighbouring windows may lie in two segments.
    def inputs(segment: range) -> Inputs:
        feed = Feed(job, backend, 1, check)
        (batch,) = feed.batches(feed.groups[0], segment.start, segment.stop)
        return batch.row(0)[0]

    @lru_cache(maxsize=1)
    def part(first: int, words: int) -> Plane:
        segment = job.segment(64 * first, 0) if job.encoding.has_exact_counts else range(SEGMENT)
        with packing:
            packed = inputs(segment)
        blocks = block_range(64 * first, min(length, 64 * (first + words)))
        return kernel.words(packed, np.arange(blocks.start, blocks.stop, dtype=np.uint64))

    def fill(first_word: int, out: Plane) -> None:
        # A call of the kernel takes as long as thousands of words, so a short window's followers are drawn with it.
        # Parts are aligned powers of two, so none lies in two segments.
        wanted = min(_MOST_PART, max(BLOCK_WORDS, _WINDOWS_AHEAD * out.shape[1]))
        size, stop = 1 << (wanted - 1).bit_length(), min(words_for(length), first_word + out.shape[1])
        for first in range(first_word - first_word % size, stop, size):
            low, high = max(first, first_word), min(first + size, stop)
            if low < high:
                out[:, low - first_word : high - first_word] = part(first, size)[:, low - first : high - first]

    return fill


def job_for(sources: Sources, masses: Sequence[float]) -> Job:
    settings, plan = sources.settings, planes_plan(len(masses) - 1, inverted=True)
    options = (settings.seed, settings.length, settings.encoding)
    return Job(plan, [source_name(sources.first)], [np.array([masses])], *options, first_dimension=sources.first)


@lru_cache(maxsize=16)
def _kernel(backend: Backend, method: Op, encoding: Encoding) -> Kernel:
    return compiled(backend, assembled(planes_plan(1, inverted=True), method, encoding)[0])


def _short(sources: Sources, masses: Sequence[float], backend: Backend) -> tuple[np.ndarray, ...]:
    """Draws a short stream without the engine, by taking each of its planes as a two-state source."""
    settings, identity = sources.settings, source_identity(sources.first)
    encoding, length, seed = settings.encoding, settings.length, settings.seed
    method = encoding.op if encoding.is_sequence else Op.BERNOULLI
    kernel, blocks = _kernel(backend, method, encoding), _BLOCKS[: -(-length // BLOCK)]
    highs = list(accumulate(masses[:0:-1]))[::-1]
    planes: list[np.ndarray] = []
    for j, (low, high) in enumerate(zip(accumulate(masses), highs, strict=False)):
        own = identity
        if method == Op.BERNOULLI:  # Each plane is a new draw among the positions where the one before is 1.
            low, own = masses[j] if masses[j] or high else 1.0, (identity + j) & ONES
        data = pack_one(method, low, high, seed, own, sources.first, encoding.lfsr_width)
        plane = kernel.words(Inputs(seed, data), blocks)[0, : words_for(length)]
        planes.append(plane & planes[-1] if j and method == Op.BERNOULLI else cleared(plane.copy(), length))
    return _with_exact_counts(planes, masses, seed, identity, length) if encoding.has_exact_counts else tuple(planes)


def _with_exact_counts(
    planes: list[np.ndarray], masses: Sequence[float], key: int, identity: int, length: int
) -> tuple[np.ndarray, ...]:
    """Turns Bernoulli planes into those of the non-bernoulli encoding.

    A state that occurs too often gives up some positions at random, and the states that occur too seldom take them.
    """
    due = outcome_counts(masses, length, range(length), host_words(key, identity, Use.ROUNDING, len(masses)).tolist())
    padded = sum(map(unpacked, planes[1:]), unpacked(planes[0]))
    states = padded[:length]
    given_up: list[int] = []
    missing: list[int] = []
    for state, count in enumerate(due):
        (positions,) = (states == state).nonzero()
        surplus = len(positions) - count
        missing += [state] * -surplus
        ranks: dict[int, None] = {}
        asked = surplus
        while len(ranks) < surplus:  # The first distinct ranks of a random sequence are given up.
            asked = 2 * asked + 8
            random = host_words(key, identity, Use.SURPLUS, asked, outcome=state)
            ranks = dict.fromkeys((random % len(positions)).tolist())
        if surplus > 0:
            given_up += positions[sorted(list(ranks)[:surplus])].tolist()
    if missing and missing[0] != missing[-1]:
        missing = [missing[i] for i in host_words(key, identity, Use.SHUFFLE, len(missing)).argsort(kind="stable")]
    states[given_up] = missing
    return tuple(np.packbits(padded > j, bitorder="little").view("<u8") for j in range(len(planes)))
