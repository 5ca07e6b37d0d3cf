"""Draws a single stream, as a run draws a component. A short two-state one skips the engine's setup, not its kernel."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stochastic.engine.exact_counts import outcome_counts
from stochastic.engine.guard import trusted_backend
from stochastic.engine.job import Job, assembled, compiled
from stochastic.engine.options import usable_cores
from stochastic.engine.runner import Runner
from stochastic.program.backend import Backend, Kernel
from stochastic.program.encodings import Encoding, encoding_named
from stochastic.program.one_source import MOST_POSITIONS, pack_one
from stochastic.program.ops import BLOCK, Inputs, Op
from stochastic.program.plan import planes_plan
from stochastic.program.random import Use, host_words
from stochastic.program.streams import Plane
from stochastic.streams.planes import cleared, unpacked, words_for
from stochastic.streams.settings import Settings, source_identity, source_name

_METHODS = {"bernoulli": Op.BERNOULLI, "non-bernoulli": Op.BERNOULLI, "sobol": Op.SOBOL, "lfsr": Op.LFSR}
_BLOCKS = np.arange(MOST_POSITIONS // BLOCK, dtype=np.uint64)


def draw(settings: Settings, masses: Sequence[float], source: int, length: int) -> tuple[Plane, ...]:
    """The planes "state > j" of an encoder's source, whose states have these probabilities."""
    storage = settings.storage
    if length <= MOST_POSITIONS and len(masses) == 2 and not storage.backend.is_device:
        return (_short(settings, masses, source, length),)
    job = job_for(settings, masses, source, length)
    backend = trusted_backend(job, storage.backend, storage.may_change)
    words = storage.own(Runner(job, backend, usable_cores()).words(0, length))
    with storage.backend.active():
        return tuple(words[j] for j in range(len(masses) - 1))


def job_for(settings: Settings, masses: Sequence[float], source: int, length: int) -> Job:
    return Job(
        planes_plan(len(masses) - 1, inverted=True),
        [source_name(source)],
        [np.array([masses])],
        settings.seed,
        length,
        encoding_named(settings.encoding, settings.lfsr_width),
        first_dimension=source,
    )


@lru_cache(maxsize=16)
def _kernel(backend: Backend, method: Op, encoding: Encoding) -> Kernel:
    return compiled(backend, assembled(planes_plan(1, inverted=True), method, encoding)[0])


def _short(settings: Settings, masses: Sequence[float], source: int, length: int) -> np.ndarray:
    method, identity = _METHODS[settings.encoding], source_identity(source)
    data = pack_one(method, masses[0], masses[1], settings.seed, identity, source, settings.lfsr_width)
    kernel = _kernel(settings.storage.backend, method, encoding_named(settings.encoding, settings.lfsr_width))
    words = kernel.words(Inputs(settings.seed, data), _BLOCKS[: -(-length // BLOCK)])
    plane = cleared(words[0, : words_for(length)].copy(), length)
    if settings.encoding == "non-bernoulli":
        return _with_exact_count(plane, masses, settings.seed, identity, length)
    return plane


def _with_exact_count(plane: np.ndarray, masses: Sequence[float], key: int, identity: int, length: int) -> np.ndarray:
    """The changes of the non-bernoulli encoding. With two states, the positions that one gives up go to the other."""
    due = outcome_counts(masses, length, range(length), host_words(key, identity, Use.ROUNDING, 2).tolist())
    bits = unpacked(plane)
    ones = int(np.count_nonzero(bits))
    if ones == due[1]:
        return plane
    state, surplus = (1 if ones > due[1] else 0), abs(ones - due[1])
    (positions,) = (bits[:length] == state).nonzero()
    ranks: dict[int, None] = {}
    count = surplus
    while len(ranks) < surplus:  # the first distinct ranks of a random sequence
        count = 2 * count + 8
        ranks = dict.fromkeys((host_words(key, identity, Use.SURPLUS, count, outcome=state) % len(positions)).tolist())
    bits[positions[list(ranks)[:surplus]]] = 1 - state
    return np.packbits(bits, bitorder="little").view("<u8")
