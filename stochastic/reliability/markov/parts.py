"""Turns the law of a single component into a small Markov chain of its own.

That is possible where every life and repair time is exponential or Erlang. An Erlang time is a row of exponential
*phases*, and each phase is a state of the chain.
"""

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

MOST_PHASES = 256  # An Erlang time may have this many phases, since a net stores a phase in a byte.


def own_chain(law: Law) -> Chain | None:
    """Gives a chain whose outcome is the component's state, or None for a law that no chain can follow."""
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
    """Says why a law has no chain, in words that follow the component's name in a message."""
    if isinstance(law, Mended) and not isinstance(law, Repaired):
        return "is tested at intervals, or repaired in another way than at a constant rate"
    duration = "repair time" if isinstance(law, Repaired) and not _are_erlang([law.repair]) else "life"
    return f"has a {duration} that is neither exponential nor Erlang with up to {MOST_PHASES} phases"


def rises(law: Law) -> bool:
    """Tells whether a component with this law can ever get to a better state."""
    return law.rises if isinstance(law, Markov) else isinstance(law, Mended)


def until_first_failure(law: Law) -> Law:
    """Gives a law without repair that is the same until the first failure. If there is none, it gives this law."""
    if isinstance(law, Tested) or (isinstance(law, Repaired) and not law.failed_at_start):
        return Life(law.life)
    return law
