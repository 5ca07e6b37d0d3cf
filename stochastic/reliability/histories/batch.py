"""Many histories, advanced side by side. In each step, every history takes its own next event.

An array has a row for each part and a column for each history, and one entry is called a cell. A step changes one
cell of each column, so the wide numbers (phases and times) are touched only there. Whom the crews serve and which
spares are at work is worked out for all cells, but on single bytes, which costs little.
"""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from threading import Event
from typing import NamedTuple

import numpy as np

from stochastic.reliability.histories.durations import INSTANT
from stochastic.reliability.histories.phases import AGEING, IN_REPAIR, STEADY
from stochastic.reliability.histories.system import CrewRows, StandbyPlaces, System

# Nothing happens at this time or later. A phase that never ends is due far beyond it, and so is a stopped clock.
HORIZON = 1e70
# Two times that differ by a smaller share are one instant. The part's number takes the last bits of a due time.
_SAME_INSTANT = 1e-10
# Finished histories are dropped once fewer than this share of the columns is still going.
_LEAST_ALIVE = 0.7
# Histories that run until a failure are asked at every so many steps whether one can still come.
_STEPS_BETWEEN_CHECKS = 32
# For the long run, the lives of parts without repair are cut to this share. They still end in their own order.
_HURRIED = 1e-60
_NOT_QUEUED = np.iinfo(np.int64).max


class Changes(NamedTuple):
    """The times at which histories cross a level. No history crosses the same level twice in one such record."""

    level: np.ndarray  # its place in the system's `levels`
    history: np.ndarray
    time: np.ndarray
    is_fall: np.ndarray  # whether the system is now below the level


def first_time_after(times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """For each event, the place of the first of these rising times that sees it, or their count if none does.

    At the moment of a test the state is the one just before it, and time 0 sees the end of a life of length 0.
    """
    return np.searchsorted(np.maximum(times * (1 - _SAME_INSTANT), 1 / HORIZON), events, side="right")


class HistoryBatch:
    """So many histories of a system, at time 0. Setting `stop` from another thread abandons them.

    Histories for the long run have a `stagger`. The first move of each repaired part is then put off by a random time
    up to that, so that parts with regular lives don't move in step. Parts without repair come to rest at once.
    """

    def __init__(self, system: System, count: int, rng: np.random.Generator, stop: Event, stagger: float) -> None:
        self.system, self.count, self._rng, self._stop, self._stagger = system, count, rng, stop, stagger
        self.events = 0  # that the histories have taken so far
        parts, rows = len(system.parts), len(system.row_of)
        self._part_mask = (1 << (parts - 1).bit_length()) - 1  # the bits of a due time that hold the part's row
        self._has_tests = bool(system.phases.test_intervals.any())
        self._can_slow = bool(system.crews or len(system.sleepers))
        self._step, self._until = 0, HORIZON
        # The last axis of each of these runs over the histories that are still followed.
        self._history = np.arange(count)
        self._now = np.zeros(count)
        self._was_below = np.zeros((len(system.levels), count), bool)
        self._phase = np.empty((parts, count), np.min_scalar_type(len(system.phases.states)))
        self._due = np.empty((parts, count), np.int64)  # the bits of the time at which the phase ends
        self._state = np.ones((rows, count), np.uint8)
        self._activity = np.empty((parts * self._can_slow, count), np.uint8)
        self._is_slowed = np.zeros(self._activity.shape, bool)
        self._ticket = np.full((parts * any(crew.by_arrival for crew in system.crews), count), _NOT_QUEUED)
        self._is_served, self._is_queued = np.zeros((2, *self._ticket.shape), bool)
        self._at_work = np.zeros((len(system.units), count), bool)
        self._is_stuck = np.zeros((len(system.standbys), count), bool)
        self._is_awake = np.ones((rows, count), bool)
        self._start()

    def _start(self) -> None:
        system, columns = self.system, np.arange(self.count)
        for standby in system.standbys:
            self._at_work[standby.units][: standby.gate.k] = True
        self._is_awake[system.sleepers] = False
        self._wake()
        for part, entry in enumerate(system.entries):
            begins = self._now
            # A waiting spare would keep its delay until it is first used, which may be long after the warm-up.
            if self._stagger and not system.phases.comes_to_rest[entry] and self._is_awake[part, 0]:
                begins = self._rng.uniform(0, self._stagger, self.count)
            phases = system.phases.after(np.full(self.count, entry), self._rng)
            self._enter(part * self.count + columns, part, phases, begins)
        self._settle()

    def changes(self, until: float = HORIZON, first_falls: bool = False) -> Iterator[Changes]:
        """Follows the histories up to a time. One that starts below a level falls at time 0.

        With `first_falls`, only the first fall below each level counts, and a history ends when no other can come.
        """
        until = self._until = min(max(until, 1 / HORIZON), HORIZON)  # so that time 0 sees the end of a life of length 0
        while not self._stop.is_set():
            below = self.system.gates.below(self._state)
            first_due = self._due.min(axis=0)
            coming = (first_due & ~self._part_mask).view(float)
            if first_falls:
                below |= self._was_below
                coming[self._has_no_fall_left(below)] = until
            elif not self.system.is_monotone:  # events at one instant come in turn, and the states between don't count
                below = np.where(coming > self._now, below, self._was_below)
            level, column = np.divmod(np.flatnonzero(below != self._was_below), len(coming))
            if len(column):
                yield Changes(level, self._history[column], self._now[column], below[level, column])
            # A finished history stays at the end, and its further events there go unseen until it is dropped.
            self._was_below, self._now = below, np.minimum(np.maximum(coming, self._now), until)
            is_alive = self._now < until
            alive = int(np.count_nonzero(is_alive))
            if not alive:
                return
            if alive < _LEAST_ALIVE * len(is_alive):
                first_due = first_due[is_alive]
                self._keep(np.flatnonzero(is_alive))
            self.events += alive
            self._take_events(first_due & self._part_mask)
        raise CancelledError

    @property
    def share_done(self) -> float | None:
        """How far the histories have come towards their end, if that is at a known time. Any thread may ask."""
        return float(self._now.mean()) / self._until if self._step and self._until < HORIZON else None

    def _has_no_fall_left(self, below: np.ndarray) -> np.ndarray:
        """For each history, whether it has fallen below every level that it ever can."""
        if self._step % _STEPS_BETWEEN_CHECKS == 0:
            below = below | self.system.cannot_fall(self.system.phases.floors.take(self._phase), self._at_work)
        return np.logical_and.reduce(below)

    def _keep(self, columns: np.ndarray) -> None:
        """Drops all the other histories from every array."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value.take(columns, axis=-1))

    def _take_events(self, parts: np.ndarray) -> None:
        """In each history, the phase of this part ends."""
        system, width = self.system, len(parts)
        self._step += 1
        cells = parts * width + np.arange(width)
        ended = self._phase.take(cells).astype(np.intp)
        phases = system.phases.after(ended, self._rng)
        if system.has_sleeping_chains:
            phases = self._spared_while_asleep(cells, ended, phases)
        self._enter(cells, parts, phases, self._now)
        for cause, members in system.strikes:
            struck, column = (x.ravel() for x in np.meshgrid(members, np.flatnonzero(parts == cause)))
            self._enter(struck * width + column, struck, system.struck_phases[struck], self._now[column])
        self._settle()

    def _spared_while_asleep(self, cells: np.ndarray, ended: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Dormancy slows only a chain's moves downwards. So its clock runs on, and it skips a share of those moves."""
        table = self.system.phases
        is_decay = (table.activities[ended] == STEADY) & (table.states[phases] < table.states[ended])
        is_skipped = is_decay & ~self._is_awake.take(cells) & (self._rng.random(len(cells)) >= table.dormancies[ended])
        return np.where(is_skipped, ended, phases)

    def _enter(self, cells: np.ndarray, parts: np.ndarray | int, phases: np.ndarray, now: np.ndarray) -> None:
        """Starts these phases at full speed."""
        table = self.system.phases
        lengths = table.durations.at_hazards(phases, self._rng.standard_exponential(len(cells)))
        if self._stagger:
            lengths[table.comes_to_rest.take(phases)] *= _HURRIED
        due = now + lengths
        if self._has_tests:
            unseen = np.flatnonzero(table.test_intervals.take(phases))
            intervals = table.test_intervals[phases[unseen]]
            due[unseen] = (np.floor(now[unseen] / intervals * (1 + _SAME_INSTANT)) + 1) * intervals
        self._set_due(cells, parts, due)
        self._phase.ravel()[cells] = phases
        self._state.ravel()[cells] = table.states.take(phases)
        if self._can_slow:
            self._activity.ravel()[cells] = table.activities.take(phases)
            self._is_slowed.ravel()[cells] = False

    def _set_due(self, cells: np.ndarray, parts: np.ndarray | int, times: np.ndarray) -> None:
        """Positive floats order as their bits do. So one minimum gives both the next event's time and its part."""
        self._due.ravel()[cells] = times.view(np.int64) & ~self._part_mask | parts

    def _settle(self) -> None:
        """Lets the standby gates and the crews react to the new states, and sets the speeds of the clocks."""
        system = self.system
        for number, standby in enumerate(system.standbys):
            self._replace_units(standby, self._is_stuck[number])
        if not self._can_slow:
            return
        self._wake()
        slowed = np.zeros_like(self._is_slowed)
        if len(system.sleepers):
            slowed = (self._activity == AGEING) & ~self._is_awake[: len(slowed)]
        for crew in system.crews:
            in_repair = self._activity[crew.members] == IN_REPAIR
            served = self._served_by_arrival(crew, in_repair) if crew.by_arrival else _first(in_repair, crew.size)
            slowed[crew.members] |= in_repair & ~served
        self._change_speeds(slowed)

    def _replace_units(self, standby: StandbyPlaces, is_stuck: np.ndarray) -> None:
        """The gate lets go of the units that are down, and takes the first that wait until it has enough."""
        gate, at_work = standby.gate, self._at_work[standby.units]
        sound = ~(standby.unit_gates.below(self._state) | is_stuck)
        at_work &= sound
        taken = _first(sound & ~at_work, gate.k - _count(at_work))
        if gate.switch_failure:
            switches = _count(taken)
            columns = np.flatnonzero(switches)
            is_stuck[columns] = self._rng.binomial(switches[columns], gate.switch_failure) > 0
            taken &= ~is_stuck
        at_work |= taken
        self._state[standby.row] = _count(at_work) == gate.k

    def _wake(self) -> None:
        """A sleeper is awake while one of its units is at work for a gate that is awake."""
        system, awake = self.system, self._is_awake
        if not len(system.sleepers):
            return
        awake &= system.stays_awake
        while True:
            before = np.count_nonzero(awake)
            awake[system.sleepers] |= (self._at_work & awake[system.gate_rows])[system.wakers].any(axis=1)
            if not system.has_sleeping_gates or np.count_nonzero(awake) == before:
                return

    def _served_by_arrival(self, crew: CrewRows, in_repair: np.ndarray) -> np.ndarray:
        """A repair that has begun goes on. A free fitter takes the lowest ticket, and an earlier arrival's is lower."""
        served, queued, tickets = (each[crew.members] for each in (self._is_served, self._is_queued, self._ticket))
        members, width = tickets.shape
        served &= in_repair
        waiting = in_repair ^ served
        changed = np.flatnonzero(waiting != queued)
        queued[:] = waiting
        new_tickets = self._step * members + changed // width
        tickets.ravel()[changed] = np.where(waiting.take(changed), new_tickets, _NOT_QUEUED)
        while len(columns := np.flatnonzero((_count(served) < crew.size) & queued.any(axis=0))):
            cells = tickets.min(axis=0)[columns] % members * width + columns
            served.ravel()[cells], queued.ravel()[cells], tickets.ravel()[cells] = True, False, _NOT_QUEUED
        return served

    def _change_speeds(self, slowed: np.ndarray) -> None:
        """Stretches the remaining time of each cell that is newly slowed, and undoes that where one no longer is."""
        cells = np.flatnonzero(slowed != self._is_slowed)
        parts = cells // slowed.shape[1]
        now = self._now.take(cells - parts * slowed.shape[1])
        left = np.maximum(self._due.take(cells).view(float) - now, INSTANT)
        stretches = self.system.phases.stretches.take(self._phase.take(cells))
        self._set_due(cells, parts, now + left * np.where(slowed.take(cells), stretches, 1 / stretches))
        self._is_slowed = slowed


def _count(flags: np.ndarray) -> np.ndarray:
    """How many flags are set in each column."""
    return flags.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(flags)))


def _first(flags: np.ndarray, wanted: np.ndarray | int) -> np.ndarray:
    """The first so many flags that are set in each column. Doubling gives running counts quicker than `cumsum`."""
    counts, reach = flags.astype(np.min_scalar_type(len(flags))), 1
    while reach < len(flags):
        counts[reach:] = counts[reach:] + counts[:-reach]
        reach *= 2
    return flags & (counts <= wanted)
