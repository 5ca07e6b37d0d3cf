"""Makes the Markov chain of a plant: a module whose parts are repaired. A plant goes in, and its moves come out.

Like copies are only counted, so 100 like pumps have 101 states and not 2^100. rows.py says how a state is written.
`Explorer` does the search, and asks this file for the start and for the moves out of many states at once.

A move has two steps:

1. One copy changes its state, or a recurring common cause brings all its members down. A copy's move has the rate of
   its own chain, times the number of copies that can make it. That number allows for busy crews and sleeping spares.
2. The standby gates *settle* at once: each replaces the units that it has lost. A switch can fail then, which splits
   the move in two.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.markov.nets.explore import Explorer, Transitions
from stochastic.reliability.markov.plants.gauges import Gauge, Meter, StaticLogic, all_true
from stochastic.reliability.markov.plants.kinds import CopyKind, Plant, kinds_of
from stochastic.reliability.markov.plants.rows import PlantRows, StandbyRows
from stochastic.reliability.markov.refusals import TooLarge
from stochastic.reliability.model.causes import strike_rate

_BATCH_OVERHEAD = 8000  # Python's own work on a batch takes as long as NumPy's on this many numbers.
_MOST_ALIKE = 8000  # Each like copy adds a batch to the search, so this many come close to the limit of work.

# A move is made by one of three groups among a row's copies.
_MENDING = 0  # These copies get better, or are down. A crew may limit how many of them move.
_WAITING = 1  # These copies age, and no standby gate has them at work.
_AT_WORK = 2  # These copies age while a standby gate has them at work.


class _CopyMoves(NamedTuple):
    """The moves that take one copy from a row to another. Each array has an entry for each move."""

    sources: np.ndarray
    targets: np.ndarray
    released: np.ndarray  # This is the row of the slot that loses a unit at work, or `nowhere`.
    groups: np.ndarray
    rates: np.ndarray  # These are the rates of a single copy that is awake.


class PlantExplorer(Explorer):
    """Explores the states of one plant.

    Attributes:
        meter: Reads the gauges from the tallies of some states.
        found: After `explore`, all the states in the order of their numbers, as a list of batches.
    """

    def __init__(
        self,
        plant: Plant,
        static: StaticLogic,
        gauges: Sequence[Gauge],
        deadline: Deadline,
        goes_on: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        """`goes_on` takes the gauges' readings in some states. A state for which it gives False is never left."""
        self.plant = plant
        self._goes_on = goes_on
        static_units = [unit for gate in plant.standbys for unit in gate.inputs if unit in static.signals.gates]
        unit_gauges = {unit: all_true([static.signals.at_least(unit, 1)]) for unit in static_units}
        kinds = self._kinds = kinds_of(plant, static.uses([*gauges, *unit_gauges.values()]))
        if goes_on is None:
            _refuse_too_many_alike(plant, kinds)
        rows = self.rows = PlantRows(plant, kinds)
        self.meter = Meter(static, gauges, rows.place)
        self.found: list[np.ndarray] = []

        self._standbys = [_StandbyGate(own, rows, static, unit_gauges) for own in rows.standbys]
        self._moves, self._slot_of_row = _copy_moves(kinds, rows)
        self._kind_of_row = np.repeat(np.arange(len(kinds)), [kind.chain.size for kind in kinds])
        self._dormancies = np.array([kind.dormancy for kind in kinds])[self._kind_of_row, None]
        self._crews = [
            (np.concatenate([rows.down[kind] for kind in rows.kinds_among(crew.members)]), crew.size)
            for crew in plant.crews
        ]
        self._strikes = [(strike_rate(x), rows.kinds_among(x.members)) for x in plant.causes if x.recurs]
        super().__init__(plant.label, deadline, (rows.nowhere + 1) * len(kinds) + len(self._moves.sources))

    def start(self) -> Transitions:
        most_copies = max(len(kind.names) for kind in self._kinds)
        states = np.zeros((self.rows.nowhere + 1, 1), np.min_scalar_type(-1 - most_copies))
        chances: np.ndarray = np.ones(1)
        for kind, own in zip(self._kinds, self.rows.of_kind, strict=True):
            possible = np.flatnonzero(kind.chain.start)
            if len(possible) == 1:
                states[own.start + possible] = len(kind.names)
                continue
            for _ in kind.names:
                states, chances = self._with_copy(states, chances, own.start + possible, kind.chain.start[possible])
        for gate, slots, at_work, _ in self.rows.standbys:
            states[at_work] = _in_turn(np.array(list(map(len, slots))), gate.k)[:, None]
        return self._settled(Transitions(states, np.zeros(len(chances), dtype=int), chances))

    def _with_copy(
        self, states: np.ndarray, chances: np.ndarray, rows: np.ndarray, chances_of_rows: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Adds to each state a copy that starts in one of these rows, and merges the states that are then equal."""
        self.check_size(len(chances), states.size * len(rows))
        joint_chances = np.outer(chances, chances_of_rows).ravel()
        states = states.repeat(len(rows), axis=1)
        states[np.tile(rows, len(chances)), np.arange(len(joint_chances))] += 1
        _, kept, merged = np.unique(_packed(states), return_index=True, return_inverse=True)
        return states[:, kept], np.bincount(merged, joint_chances)

    def successors(self, states: np.ndarray, numbers: np.ndarray) -> Transitions:
        batches = [self._after_copy_moves(states, numbers)]
        for rate, kinds in self._strikes:
            struck = states.copy()
            for kind in kinds:
                struck[self.rows.of_kind[kind]] = 0
                struck[self.rows.down[kind][0]] = len(self._kinds[kind].names)
            batches.append(Transitions(struck, numbers, np.full(len(numbers), rate)))
        return self._settled(_joined(batches))

    def _after_copy_moves(self, states: np.ndarray, numbers: np.ndarray) -> Transitions:
        """Makes each move of a single copy, in each of the states in which its rate is above 0."""
        moves = self._moves
        rates = self._moving_copies(states)[moves.groups, moves.sources] * moves.rates[:, None]
        move, state = np.nonzero(rates)
        self.check_size(0, len(move) * len(states) + _BATCH_OVERHEAD)
        after = states.take(state, axis=1)
        each = np.arange(len(move))
        after[moves.sources[move], each] -= 1
        after[moves.targets[move], each] += 1
        after[moves.released[move], each] -= 1
        after[self.rows.nowhere] = 0
        return Transitions(after, numbers[state], rates[move, state])

    def _moving_copies(self, states: np.ndarray) -> np.ndarray:
        """Counts the copies that can move, by group, row and state. A sleeping copy counts as its dormancy."""
        copies = states[self.rows.copies]
        mending = copies.copy()
        for down, fitters in self._crews:
            mending[down] = _in_turn(copies[down], fitters)
        at_work = np.minimum(states[self._slot_of_row], copies)
        waiting_awake, at_work_awake = self._awake_kinds(states)
        waiting_pace = np.where(waiting_awake[self._kind_of_row], 1, self._dormancies)
        at_work_pace = np.where(at_work_awake[self._kind_of_row], 1, self._dormancies)
        return np.array([mending, (copies - at_work) * waiting_pace, at_work * at_work_pace])

    def _awake_kinds(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Tells by kind and state whether the waiting copies are awake, and whether those at work are.

        A part without wakers never sleeps. Any other is awake while a gate that is awake has one of its wakers at work.
        """
        wakers, slot_of = self.plant.wakers, self.rows.slot_of
        awake_gates = {gate.name: np.full(states.shape[1], gate.name not in wakers) for gate in self.plant.standbys}

        def any_at_work(units: Sequence[str]) -> np.ndarray:
            slots = {slot_of[unit] for unit in units}
            return np.any([(states[row] > 0) & awake_gates[gate] for row, gate in slots], axis=0)

        sleeping_gates = [name for name in awake_gates if name in wakers]
        for _ in sleeping_gates:  # A gate that wakes may wake another, so it takes up to one round for each.
            for name in reversed(sleeping_gates):
                awake_gates[name] = any_at_work(wakers[name])

        waiting_awake, at_work_awake = np.ones((2, len(self._kinds), states.shape[1]), dtype=bool)
        for number, kind in enumerate(self._kinds):
            name = kind.names[0]
            if name in wakers:
                others = [unit for unit in wakers[name] if unit != name]
                waiting_awake[number] = any_at_work(others) if others else False
                # A plain spare is its own waker, and that wakes only the copies that are at work.
                woken_by_own_gate = name in wakers[name] and awake_gates[slot_of[name][1]]
                at_work_awake[number] = waiting_awake[number] | woken_by_own_gate
        return waiting_awake, at_work_awake

    def _settled(self, batch: Transitions) -> Transitions:
        for standby in self._standbys:  # Each gate comes after those below it, whose failures it must see.
            batch = standby.settled(batch, self.rows.tallies(batch.states))
        return batch

    def keys(self, states: np.ndarray) -> list[bytes]:
        return _packed(states).tolist()

    def visit(self, states: np.ndarray) -> np.ndarray | None:
        self.found.append(states)
        return self._goes_on(self.meter.read(self.rows.tallies(states))) if self._goes_on else None


class _StandbyGate:
    """Settles one standby gate. It reads how many units of a slot are sound from a tally, or a static gate's gauge."""

    def __init__(
        self, own: StandbyRows, rows: PlantRows, static: StaticLogic, unit_gauges: Mapping[str, Gauge]
    ) -> None:
        self._own = own
        units = [slot[0] for slot in own.slots]
        self._tallies = np.array([0 if unit in unit_gauges else rows.place(unit, 1)[0] for unit in units])
        self._static_slots = [slot for slot, unit in enumerate(units) if unit in unit_gauges]
        self._meter = Meter(static, [unit_gauges[units[slot]] for slot in self._static_slots], rows.place)

    def settled(self, batch: Transitions, tallies: np.ndarray) -> Transitions:
        """Lets go of the units that are down, and takes the first ones that wait until the gate has enough."""
        gate, _, at_work, stuck = self._own
        states = batch.states
        sound = tallies[self._tallies]
        if self._static_slots:
            sound[self._static_slots] = self._meter.read(tallies)
        sound *= 1 - states[stuck]  # A gate whose switch has failed can use no unit.
        kept = np.minimum(states[at_work], sound)
        taken = _in_turn(sound - kept, gate.k - kept.sum(axis=0))
        states[at_work] = kept + taken
        return self._split_by_switch(batch, taken.sum(axis=0)) if gate.switch_failure else batch

    def _split_by_switch(self, batch: Transitions, switchings: np.ndarray) -> Transitions:
        """Splits each move in two: the switch works for every unit that is taken, or it fails for good."""
        gate, _, at_work, stuck = self._own
        with np.errstate(divide="ignore", invalid="ignore"):  # A switch that always fails has the logarithm -inf.
            log_works = np.nan_to_num(switchings * np.log1p(-gate.switch_failure))
        failed = batch.states.copy()
        failed[at_work] = 0
        failed[stuck] = 1
        if_it_works = Transitions(batch.states, batch.origin, batch.rate * np.exp(log_works))
        if_it_fails = Transitions(failed, batch.origin, batch.rate * -np.expm1(log_works))
        both = _joined([if_it_works, if_it_fails])
        return Transitions(*(field[..., both.rate > 0] for field in both))


def _refuse_too_many_alike(plant: Plant, kinds: Sequence[CopyKind]) -> None:
    for kind in kinds:
        if len(kind.names) > _MOST_ALIKE and kind.chain.rates.nnz:
            raise TooLarge(f"{plant.label} has over {_MOST_ALIKE:,} units like '{kind.names[0]}', which is the limit")


def _copy_moves(kinds: Sequence[CopyKind], rows: PlantRows) -> tuple[_CopyMoves, np.ndarray]:
    """Lists the moves of all kinds. Also gives, for each row of copies, the slot that may have them at work."""
    moves = []
    nowhere = rows.nowhere
    slot_of_row = np.full(rows.copies.stop, nowhere)
    for kind, own in zip(kinds, rows.of_kind, strict=True):
        levels, entries = kind.chain.outcomes, kind.chain.rates.tocoo()
        slot, _ = rows.slot_of.get(kind.names[0], (nowhere, None))
        slot_of_row[own.start + np.flatnonzero(levels)] = slot
        for old, new, rate in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            source, target = own.start + old, own.start + new
            ages = levels[old] > 0 and levels[new] <= levels[old]
            moves.append((source, target, nowhere, _WAITING if ages else _MENDING, rate))
            if ages and slot != nowhere:
                moves.append((source, target, nowhere if levels[new] else slot, _AT_WORK, rate))
    sources, targets, released, groups, rates = np.array(moves).reshape(-1, len(_CopyMoves._fields)).T
    whole_numbers = (x.astype(int) for x in (sources, targets, released, groups))
    return _CopyMoves._make([*whole_numbers, rates]), slot_of_row


def _in_turn(offered: np.ndarray, wanted: np.ndarray | int) -> np.ndarray:
    """Takes from each row in turn until it has as many as are wanted, and tells how many it took from each."""
    offered_before = offered.cumsum(axis=0) - offered
    return np.minimum(np.maximum(wanted - offered_before, 0), offered)


def _packed(states: np.ndarray) -> np.ndarray:
    """Turns each state into one string of bytes."""
    return np.ascontiguousarray(states.T).view(f"V{len(states) * states.itemsize}").ravel()


def _joined(batches: Sequence[Transitions]) -> Transitions:
    return Transitions(*(np.concatenate(field, axis=-1) for field in zip(*batches, strict=True)))
