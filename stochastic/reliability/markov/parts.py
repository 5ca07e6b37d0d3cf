"""A single component's law as a small chain of its own."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Distribution, erlang_phases
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import Mended, Repaired, Tested
from stochastic.reliability.laws.stages import Stages, stays
from stochastic.reliability.markov.module_laws import ModuleLaw

MOST_PHASES = 256  # of an Erlang duration; a net stores a phase in a byte


def own_chain(law: Law) -> Chain | None:
    """Its outcome is the component's state. None for a law that no chain can follow."""
    return law.chain if isinstance(law, Markov | ModuleLaw) else _built(law)


@lru_cache(maxsize=1024)
def _built(law: Law) -> Chain | None:
    from scipy import sparse

    if isinstance(law, Fixed):
        size = law.top + 1
        return Chain(sparse.csr_array((size, size)), np.array(law.states), np.arange(size), size)
    durations: Sequence[Distribution] = (law.life, law.repair) if isinstance(law, Repaired) else ()
    if isinstance(law, Life | Stages):
        durations = stays(law)
    if not durations or not _are_erlang(durations):
        return None
    # The phases of all the durations follow one another. The last leads back to the first, or is never left.
    phases, rates = zip(*map(erlang_phases, durations), *[(1, 0.0)] * (len(durations) == law.top), strict=True)
    levels, places = np.repeat(np.arange(law.top, -1, -1), phases), np.arange(sum(phases))
    failed, start = law.failed_at_start if isinstance(law, Repaired) else 0.0, np.zeros(len(places))
    start[[0, int(levels.argmin())]] = 1 - failed, failed
    moves = sparse.csr_array((np.repeat(rates, phases), (places, np.roll(places, -1))))
    moves.eliminate_zeros()
    return Chain(moves, start, levels, law.top + 1)


def _are_erlang(durations: Sequence[Distribution]) -> bool:
    return all(0 < erlang_phases(duration)[0] <= MOST_PHASES for duration in durations)


def obstacle(law: Law) -> str:
    """Why a law has no chain."""
    if isinstance(law, Mended) and not isinstance(law, Repaired):
        return "is tested at intervals, or repaired in another way than at a constant rate"
    duration = "repair time" if isinstance(law, Repaired) and not _are_erlang([law.repair]) else "life"
    return f"has a {duration} that is neither exponential nor Erlang with up to {MOST_PHASES} phases"


def rises(law: Law) -> bool:
    """Whether its state can ever get better."""
    return law.rises if isinstance(law, Markov) else isinstance(law, Mended)


def until_first_failure(law: Law) -> Law:
    """A law without repair that is the same until the first failure, where there is one."""
    if isinstance(law, Tested) or (isinstance(law, Repaired) and not law.failed_at_start):
        return Life(law.life)
    return law
