"""What the laws of a system's parts say about its histories, before any is sampled.

Sampling the long run needs to know how long a warm-up must be, and what it costs. An interval needs to know how long
an outage could be that the sample hasn't seen.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochastic.core.limits import MAX_STATES
from stochastic.reliability.histories.system import System
from stochastic.reliability.laws import moments
from stochastic.reliability.laws.basic import Fixed
from stochastic.reliability.laws.distributions import Distribution, Exponential
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.markov.module_laws import ModuleLaw
from stochastic.reliability.markov.parts import rises
from stochastic.reliability.model.causes import strike_rate
from stochastic.reliability.model.system import CommonCause, Component

# After a warm-up, this share of the first lives and repairs may still be under way.
_LEFT_OVER = 1e-6
# A warm-up also lasts for this many typical durations, since regular ones take longer to get out of step.
_CYCLES = 8
# A repair counts as plausible if this share of all repairs takes longer.
_IMPLAUSIBLE = 0.01
# An eigenvalue that is a smaller share of a chain's fastest rate is 0, but for rounding.
_ROUNDING = 1e-13


class TimeScales(NamedTuple):
    memory: float  # the time after which no part remembers how it started
    event_rate: float  # roughly how many events a history has in a unit of time
    long_outage: float  # a long but plausible one; infinite where a part can be down for good
    short_repair: float  # the shortest of the parts' typical repair times
    heavy_tailed: str = ""  # a repaired part whose life or repair time has no variance


def time_scales(system: System, in_long_run: bool) -> TimeScales:
    """In the long run, the parts that are never repaired have failed already, and bring no further outage."""
    each = [_of_part(system, row, in_long_run) for row in range(len(system.parts))]
    for row, members in system.strikes:
        cause = system.parts[row]
        assert isinstance(cause, CommonCause)
        # A member that isn't repaired is only settled once the cause has struck.
        is_awaited = not all(isinstance(system.parts[member].law, Repaired) for member in members)
        memory = _memory_of(Exponential(strike_rate(cause))) if is_awaited else 0.0
        each[row] = TimeScales(memory, strike_rate(cause), 0.0, math.inf)
    backlogs = [sum(part.short_repair for part in each[crew.members]) / crew.size for crew in system.crews]
    return TimeScales(
        memory=max(part.memory for part in each) + _CYCLES * max(backlogs, default=0.0),
        event_rate=sum(part.event_rate for part in each),
        long_outage=max(part.long_outage for part in each) if system.is_monotone else math.inf,
        short_repair=min(part.short_repair for part in each),
        heavy_tailed=next((part.heavy_tailed for part in each if part.heavy_tailed), ""),
    )


def _of_part(system: System, row: int, in_long_run: bool) -> TimeScales:
    part, can_sleep = system.parts[row], row in system.sleepers
    law = part.law
    pace = (part.dormancy if can_sleep and isinstance(part, Component) else 0) or 1.0  # a cold spare doesn't age
    if not rises(law):
        is_gone = in_long_run and not isinstance(law, Fixed | Markov | ModuleLaw)
        return TimeScales(0.0, 0.0, 0.0 if is_gone else math.inf, math.inf)
    if isinstance(law, Markov | ModuleLaw):
        relaxation, event_rate = _of_chain(law)
        leaving = law.chain.leaving[law.chain.outcomes <= system.gates.highest_limit(row)]
        low_stays = float((1 / leaving).sum()) if leaving.all() else math.inf
        memory = -math.log(_LEFT_OVER) * relaxation / pace
        return TimeScales(memory, event_rate, -math.log(_IMPLAUSIBLE) * low_stays, math.inf)
    assert isinstance(law, Repaired | Tested)
    life, repair = law.life, law.repair
    unseen = law.interval if isinstance(law, Tested) else 0.0
    if repair is None:
        return TimeScales(math.inf, 2 / (_typical(life) + unseen), unseen, unseen)
    # A constant failure rate has no memory. Under a standby gate, it still decides how soon the units take turns.
    ageing = _memory_of(life) / pace if can_sleep or not isinstance(life, Exponential) else 0.0
    return TimeScales(
        memory=ageing + _memory_of(repair),
        event_rate=2 / (_typical(life) + _typical(repair)),
        long_outage=unseen + _outlasted_by(repair, _IMPLAUSIBLE),
        short_repair=_typical(repair),
        heavy_tailed="" if _has_variance(life) and _has_variance(repair) else part.name,
    )


@lru_cache(maxsize=256)
def _of_chain(law: Markov | ModuleLaw) -> tuple[float, float]:
    """The time in which a chain forgets its start by a factor e, and its moves in a unit of time."""
    chain = law.chain
    if chain.size > MAX_STATES:
        return math.inf, chain.fastest
    decays = -np.linalg.eigvals(chain.rates.toarray() - np.diag(chain.leaving)).real
    slowest = decays[decays > _ROUNDING * chain.fastest].min(initial=math.inf)
    return 1 / float(slowest), float(law.flows().sum()) if isinstance(law, Markov) else chain.fastest


def _memory_of(duration: Distribution) -> float:
    return max(_outlasted_by(duration, _LEFT_OVER), _CYCLES * _typical(duration))


@lru_cache(maxsize=1024)
def _outlasted_by(duration: Distribution, share: float) -> float:
    return float(duration.quantile(np.array([1 - share]))[0])


@lru_cache(maxsize=1024)
def _typical(duration: Distribution) -> float:
    return duration.typical()


@lru_cache(maxsize=1024)
def _has_variance(duration: Distribution) -> bool:
    return moments.has_moment(moments.tail_of(duration.tails(moments.GRID)[1], moments.SMALLEST).index, 2)
