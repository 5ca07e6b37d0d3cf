"""Each law as a *course*: a part stays in a phase for a random time, and then moves on to another.

A repaired part has the phases "works" and "in repair", and a tested one also "failed unseen". `Phases` numbers the
phases of all of a system's laws together, so that one array operation moves parts of any kinds.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from stochastic.core.chains.continuous import Chain, final_classes
from stochastic.reliability.histories.durations import Durations
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Distribution, Exponential
from stochastic.reliability.laws.multi_state import Markov
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.laws.stages import Stages, stays
from stochastic.reliability.markov.module_laws import ModuleLaw
from stochastic.reliability.markov.parts import rises

# What can slow a phase down: nothing, waiting as a spare, or waiting for a crew.
STEADY, AGEING, IN_REPAIR = range(3)
# A clock that stands still has its remaining time stretched by this factor, which can be undone without rounding.
STOPPED = 2.0**600
# Stands for the next phase where chance decides among several.
BY_CHANCE = -1

Moves = Sequence[tuple[int, float]]  # phases of the same law, each with a weight


@dataclass(frozen=True)
class Phase:
    state: int  # that the gates see
    duration: Distribution | None = None  # None where it lasts until a test, or for ever
    moves: Moves = ()  # where it may lead; with none, it is never left
    activity: int = STEADY
    test_interval: float = 0.0  # above 0 where it lasts until the next test
    floor: int = 0  # a state below which the part can never fall by itself from here


@dataclass(frozen=True)
class Course:
    """The phases of one law."""

    phases: Sequence[Phase]
    start: Moves
    struck: int  # the phase that a recurring common cause puts it in
    comes_to_rest: bool = False  # whether it ends in a phase that it never leaves, as any part without repair does


def course_of(law: Law) -> Course | None:
    """None for a law that gives a probability at each time, but no course from one time to the next."""
    if isinstance(law, Fixed):
        phases = [Phase(state, floor=state if share else 0) for state, share in enumerate(law.states)]
        return Course(phases, list(enumerate(law.states)), struck=0, comes_to_rest=True)
    if isinstance(law, Life | Stages):
        phases = [Phase(law.top - i, stay, [(i + 1, 1)], AGEING) for i, stay in enumerate(stays(law))]
        return Course([*phases, Phase(0)], [(0, 1)], struck=law.top, comes_to_rest=True)
    if isinstance(law, Repaired):
        phases = [Phase(1, law.life, [(1, 1)], AGEING), Phase(0, law.repair, [(0, 1)], IN_REPAIR)]
        return Course(phases, [(0, 1 - law.failed_at_start), (1, law.failed_at_start)], struck=1)
    if isinstance(law, Tested):
        unseen = Phase(0, None, [(2 if law.repair else 0, 1)], test_interval=law.interval)
        repair = [Phase(0, law.repair, [(0, 1)], IN_REPAIR)] if law.repair else []
        return Course([Phase(1, law.life, [(1, 1)], AGEING), unseen, *repair], [(0, 1)], struck=1)
    return _course_of_chain(law.chain, not rises(law)) if isinstance(law, Markov | ModuleLaw) else None


def striker(rate: float) -> Course:
    """The course of a recurring common cause, which strikes each time that its one phase ends."""
    return Course([Phase(1, Exponential(rate), [(0, 1)])], [(0, 1)], struck=0)


def _course_of_chain(chain: Chain, comes_to_rest: bool) -> Course:
    """Each state is a phase. One in a set that is never left has that set's lowest outcome as its floor."""
    from scipy.sparse import csgraph

    classes = final_classes(chain.rates)
    floors = np.full(classes.max() + 1, chain.outcomes.max())
    np.minimum.at(floors, classes, chain.outcomes)
    steps = csgraph.dijkstra(chain.rates.astype(bool), indices=np.flatnonzero(chain.start), min_only=True)
    floors = np.where((classes > 0) & (steps < math.inf), floors[classes], 0).tolist()
    targets, rates, leaving = chain.rates.indices.tolist(), chain.rates.data.tolist(), chain.leaving.tolist()
    phases = []
    for number, (first, stop) in enumerate(pairwise(chain.rates.indptr.tolist())):
        moves = list(zip(targets[first:stop], rates[first:stop], strict=True))
        stay = Exponential(leaving[number]) if moves else None
        phases.append(Phase(int(chain.outcomes[number]), stay, moves, floor=floors[number]))
    return Course(phases, list(enumerate(chain.start.tolist())), struck=0, comes_to_rest=comes_to_rest)


class Phases:
    """The phases of several courses as arrays, with an entry for each phase. Each course comes with a dormancy.

    After its own phases a course has one more, its entry, whose moves are the course's start. `entries` and `struck`
    have the numbers of each course's entry and of its phase after a strike.
    """

    def __init__(self, courses: Sequence[tuple[Course, float]]) -> None:
        rows: list[tuple[Phase, int, float]] = []  # each phase, the number of its course's first, and the dormancy
        entries, struck, comes_to_rest = [], [], []
        for course, dormancy in courses:
            first = len(rows)
            rows += [(phase, first, dormancy) for phase in (*course.phases, Phase(0, None, course.start))]
            entries.append(len(rows) - 1)
            struck.append(first + course.struck)
            comes_to_rest += [course.comes_to_rest] * (len(rows) - first)
        phases = [phase for phase, _, _ in rows]
        self.entries, self.struck = np.array(entries), np.array(struck)
        self.comes_to_rest = np.array(comes_to_rest)
        self.durations = Durations([phase.duration for phase in phases])
        self.states = np.array([phase.state for phase in phases], np.uint8)
        self.floors = np.array([phase.floor for phase in phases], np.uint8)
        self.activities = np.array([phase.activity for phase in phases], np.uint8)
        self.test_intervals = np.array([phase.test_interval for phase in phases])
        self.dormancies = np.array([dormancy for _, _, dormancy in rows])
        # By how much a phase's remaining time is stretched while it is slowed down.
        self.stretches = np.where(self.activities == AGEING, 1 / np.maximum(self.dormancies, 1 / STOPPED), STOPPED)
        self._index_moves([(first + x, weight) for x, weight in phase.moves if weight] for phase, first, _ in rows)

    def _index_moves(self, all_moves: Iterable[Moves]) -> None:
        """The moves of phase p share out the numbers from p to p + 1, so that one sorted array holds all choices."""
        following, bounds, targets = [], [], list[int]()
        for number, moves in enumerate(all_moves):
            ends, weights = zip(*(moves or [(number, 1)]), strict=True)
            following.append(BY_CHANCE if ends[1:] else ends[0])
            totals = list(accumulate(weights, initial=0))
            bounds += [number + total / totals[-1] for total in totals[:-1]]
            targets += ends
        self._following, self._bounds, self._targets = np.array(following), np.array(bounds), np.array(targets)
        self._has_choices = BY_CHANCE in following

    def after(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The phase that follows each of these."""
        following = self._following.take(phases)
        if self._has_choices:
            chosen = np.flatnonzero(following == BY_CHANCE)
            # Rounding must not carry a number into the next phase's range.
            numbers = np.minimum(phases[chosen] + rng.random(len(chosen)), np.nextafter(phases[chosen] + 1.0, 0))
            following[chosen] = self._targets[np.searchsorted(self._bounds, numbers, side="right") - 1]
        return following
