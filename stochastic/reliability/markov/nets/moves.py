"""Works out what a failure or a repair leads to in a net, for many states at once. Each state is a column.

First one event changes. The change goes up through the gates, inputs first, and standby gates claim spares. That is one
*step*. A step that breaks a restriction is taken back. The members of the dependencies that a step has triggered join a
queue, and fail in steps of their own, first in and first out.

Where chance decides, as for a switch or a dependency, a column splits in two.
"""

from dataclasses import dataclass, fields

import numpy as np

from stochastic.core.progress import check_time
from stochastic.reliability.markov.nets.net import FAILED, SAFE, WORKING, Net, Priority, Spare, Threshold

_OVERHEAD_COLUMNS = 1000  # Python's own work in a step takes as long as NumPy's on this many columns.
_NOT_DUE = np.iinfo(np.int32).max


@dataclass
class MoveBatch:
    """Transitions that are being worked out. The last axis of every field has an entry for each of them."""

    states: np.ndarray
    before: np.ndarray  # These are the states before the current step.
    origin: np.ndarray  # This is the number of the state that the transition has left.
    rate: np.ndarray  # At the start this is a probability instead.
    due: np.ndarray  # This has the turn of each entry of the queue, or `_NOT_DUE`.

    def take(self, columns: np.ndarray) -> "MoveBatch":
        return MoveBatch(*(getattr(self, field.name).take(columns, axis=-1) for field in fields(self)))

    def extend(self, others: list["MoveBatch"]) -> None:
        for field in fields(self):
            parts = [getattr(batch, field.name) for batch in (self, *others)]
            setattr(self, field.name, np.concatenate(parts, axis=-1))

    def toss(self, columns: np.ndarray, chance: float) -> np.ndarray:
        """Appends copies of the columns, which take this share of their rate. Gives the columns of the copies."""
        copies = self.take(columns)
        copies.rate *= chance
        self.rate[columns] *= 1 - chance
        self.extend([copies])
        return np.arange(len(self.rate) - len(columns), len(self.rate))


class Moves:
    """The moves of one net.

    With `one_by_one` false, all dependents that are due fail in one step. That is quicker, and it is right where their
    order can't matter.
    """

    def __init__(self, net: Net, one_by_one: bool) -> None:
        self.net, self.layout, self.one_by_one = net, net.layout, one_by_one
        # The queue has an entry for each event that may be held, and then for each member of each dependency.
        self.entries = np.array(
            [*net.may_be_held, *(i for trigger in net.triggers for i in trigger.members)], dtype=int
        )
        self.work = 0  # This counts the bytes of all states that have gone through a step.
        self.event_rows = np.array(list(net.events))
        self.rates = np.array([[event.rate] for event in net.events.values()])
        self.repair_rates = np.array([[event.repair_rate] for event in net.events.values()])
        self.place = {node: place for place, node in enumerate(net.events)}
        self.strikes = {i: np.array(event.strikes) for i, event in net.events.items() if event.strikes}
        self.reversible_gates = [i for i in net.may_recover if i not in net.events]

    def start(self) -> MoveBatch:
        """Gives the states at time 0. The events that may be failed from the start fail together, in one step."""
        net, layout = self.net, self.layout
        states = np.zeros((layout.height, 1), dtype=np.uint8)
        states[list(layout.asleep.values())] = 1
        for i, spare in net.spares.items():
            states[layout.uses_rows[i][: spare.k]] = states[layout.taken_rows[i][: spare.k]] = 1
        self._wake(states)
        batch = self._batch(states, np.zeros(1, dtype=int), np.ones(1))
        for i, event in net.events.items():
            fails, works = event.start
            if not event.rate and i not in self.entries and not any(i in hit for hit in self.strikes.values()):
                batch.states[i] = SAFE
            if fails:
                failed = batch.take(np.arange(len(batch.rate)))
                must_wait = i in layout.held and (event.rate or any(later == i for _, later in net.sequences))
                failed.states[layout.held[i] if must_wait else i] = 1
                failed.rate *= fails
                batch.rate *= works
                batch.extend([failed])
                batch = batch.take(np.flatnonzero(batch.rate))
        return self._settled(batch)

    def speeds(self, states: np.ndarray) -> np.ndarray:
        """Gives the rate at which each event fails, ages or is repaired, with a column for each state."""
        status = states[self.event_rows]
        speeds = (status == WORKING) * self.rates
        for i, row in self.layout.asleep.items():
            if i in self.place:
                speeds[self.place[i], states[row] == 1] *= self.net.events[i].dormancy
        for earlier, later in self.net.sequences:
            if later in self.place:
                speeds[self.place[later], states[earlier] != FAILED] = 0
        return speeds + (status == FAILED) * self.repair_rates if self.net.reversible else speeds

    def successors(self, states: np.ndarray, numbers: np.ndarray) -> MoveBatch:
        """Gives all the transitions out of these states, which have these numbers in the chain."""
        speeds = self.speeds(states)
        places, columns = np.nonzero(speeds)
        batch = self._batch(states.take(columns, axis=1), numbers[columns], speeds[places, columns])
        moved, everyone = self.event_rows[places], np.arange(len(places))
        batch.states[moved, everyone] ^= FAILED  # A working event fails, and a failed one is repaired.
        for i, row in self.layout.phase.items():
            ageing = np.flatnonzero((moved == i) & (batch.before[i] == WORKING))
            is_last = batch.states[row, ageing] == self.net.events[i].phases - 1
            batch.states[row, ageing] = np.where(is_last, 0, batch.states[row, ageing] + 1)
            batch.states[i, ageing] = is_last
        for i, members in self.strikes.items():
            columns = np.flatnonzero(moved == i)
            batch.states[i, columns] = WORKING
            cells = np.ix_(members, columns)
            batch.states[cells] = np.maximum(batch.states[cells], FAILED)
        for i in self.reversible_gates:
            batch.states[i] &= SAFE  # This clears FAILED, so that the step judges the gate anew.
        return self._settled(batch)

    def _batch(self, states: np.ndarray, origin: np.ndarray, rate: np.ndarray) -> MoveBatch:
        return MoveBatch(
            states, states.copy(), origin, rate, np.full((len(self.entries), len(rate)), _NOT_DUE, np.int32)
        )

    def _settled(self, batch: MoveBatch) -> MoveBatch:
        """Takes steps until no dependent is due."""
        self._step(batch, turn=0)
        finished, turn = [], 0
        while (busy := (batch.due != _NOT_DUE).any(axis=0)).any():
            finished.append(batch.take(np.flatnonzero(~busy)))
            batch, turn = batch.take(np.flatnonzero(busy)), turn + 1
            self._fail_dependents(batch)
            self._step(batch, turn)
        if finished:
            batch.extend(finished)
        return batch

    def _fail_dependents(self, batch: MoveBatch) -> None:
        """Takes the next dependent from each column's queue, or all of them, and fails those that still work."""
        if self.one_by_one:
            entries, columns = batch.due.argmin(axis=0), np.arange(len(batch.rate))
        else:
            entries, columns = np.nonzero(batch.due != _NOT_DUE)
        batch.due[entries, columns] = _NOT_DUE
        events = self.entries[entries]
        alive = batch.states[events, columns] == WORKING
        events, columns = events[alive], columns[alive]
        for i, row in self.layout.held.items():  # The event keeps this mark if the step is taken back.
            batch.states[row, columns[events == i]] = 1
        batch.before = batch.states.copy()
        batch.states[events, columns] = FAILED

    def _step(self, batch: MoveBatch, turn: int) -> None:
        """Judges every gate, takes the step back where it is forbidden, and queues the dependents."""
        check_time()
        self.work += (len(batch.rate) + _OVERHEAD_COLUMNS) * self.layout.height
        for i, node in enumerate(self.net.nodes):
            if isinstance(node, Threshold):
                _threshold(batch.states, i, node)
            elif isinstance(node, Priority):
                _priority(batch, i, node)
            elif isinstance(node, Spare):
                self._replace_failed_units(batch, i, node)
        self._wake(batch.states)
        if self.net.restricted:
            forbidden = self._forbidden(batch)
            batch.states[:, forbidden] = batch.before[:, forbidden]
        self._queue(batch, turn)

    def _replace_failed_units(self, batch: MoveBatch, i: int, gate: Spare) -> None:
        """Lets the standby gate i claim free units until it has enough. It fails if there are none left."""
        units, uses, taken = np.array(gate.inputs), self.layout.uses_rows[i], self.layout.taken_rows[i]
        batch.states[uses] &= batch.states[units] != FAILED
        short = np.flatnonzero((batch.states[i] == WORKING) & (batch.states[uses].sum(axis=0, dtype=np.int16) < gate.k))
        while len(short):
            free = (batch.states[np.ix_(units, short)] != FAILED) & (batch.states[np.ix_(taken, short)] == 0)
            found = free.any(axis=0)
            batch.states[i, short[~found]] = FAILED
            short, first_free = short[found], free.argmax(axis=0)[found]
            if gate.switch_failure:
                stuck = batch.toss(short, gate.switch_failure)
                batch.states[i, stuck] = FAILED
            batch.states[uses[first_free], short] = batch.states[taken[first_free], short] = 1
            short = short[batch.states[np.ix_(uses, short)].sum(axis=0) < gate.k]

    def _wake(self, states: np.ndarray) -> None:
        """Wakes the nodes whose wakers are in use. A gate that wakes may wake others, so this repeats."""
        layout = self.layout
        gate_rows = [row for i, row in layout.asleep.items() if i in self.net.spares]
        while True:
            gates_before = states[gate_rows]
            for i, row in layout.asleep.items():
                for unit in self.net.wakers[i]:
                    for gate in self.net.users[unit]:
                        in_use = states[layout.uses[gate, unit]]
                        if gate in layout.asleep:
                            in_use = in_use & ~states[layout.asleep[gate]]
                        states[row] &= ~in_use
            if np.array_equal(gates_before, states[gate_rows]):
                return

    def _forbidden(self, batch: MoveBatch) -> np.ndarray:
        """Marks the columns whose step has broken a restriction."""
        forbidden = np.zeros(len(batch.rate), dtype=bool)
        for earlier, later in self.net.sequences:
            # Two gates may fail in one step, but an event can't be the cause of the failure that it waits for.
            seen = batch.before if later in self.net.events else batch.states
            forbidden |= _just_failed(batch, later) & (seen[earlier] != FAILED)
        for members in map(list, self.net.exclusions):
            forbidden |= _just_failed(batch, members).any(axis=0) & ((batch.states[members] == FAILED).sum(axis=0) > 1)
        return forbidden

    def _queue(self, batch: MoveBatch, turn: int) -> None:
        """Queues the held events that may fail now, and then the members of each dependency that has fired."""
        first_turn, entry = turn * len(self.entries), len(self.layout.held)
        if self.layout.held:
            changed = (batch.states != batch.before).any(axis=0)
            for place, (i, row) in enumerate(self.layout.held.items()):
                batch.states[row] &= batch.states[i] == WORKING
                earlier = [first for first, later in self.net.sequences if later == i]
                is_free = changed & (batch.states[row] == 1) & (batch.states[earlier] == FAILED).all(axis=0)
                batch.due[place, is_free & (batch.due[place] == _NOT_DUE)] = first_turn + place
        for trigger in self.net.triggers:
            fired = np.flatnonzero(_just_failed(batch, trigger.node))
            if trigger.probability < 1:
                fired = batch.toss(fired, trigger.probability)
            for member in trigger.members:
                batch.due[entry, fired[batch.states[member, fired] == WORKING]] = first_turn + entry
                entry += 1


def _just_failed(batch: MoveBatch, rows: int | list[int]) -> np.ndarray:
    return (batch.states[rows] == FAILED) & (batch.before[rows] != FAILED)


def _decide(states: np.ndarray, i: int, fails: np.ndarray, is_safe: np.ndarray) -> None:
    """Sets the status of node i, where it is still working.

    Being safe wins over failing, since a priority gate's inputs may all have failed, but out of order.
    """
    verdict = np.maximum(fails.view(np.uint8), is_safe.view(np.uint8) * np.uint8(SAFE))
    states[i] |= verdict * (states[i] == WORKING)


def _threshold(states: np.ndarray, i: int, gate: Threshold) -> None:
    inputs, total = states[list(gate.inputs)], sum(gate.weights)
    if total == len(gate.weights):
        failed, safe = ((inputs == status).sum(axis=0, dtype=np.int16) for status in (FAILED, SAFE))
    else:
        failed, safe = (np.array(gate.weights) @ (inputs == status) for status in (FAILED, SAFE))
    _decide(states, i, failed >= gate.limit, safe > total - gate.limit)


def _priority(batch: MoveBatch, i: int, gate: Priority) -> None:
    inputs = batch.states[list(gate.inputs)]
    failed = inputs == FAILED
    if gate.needs_all:
        fails = failed.all(axis=0)
        is_safe = (failed[1:] & ~failed[:-1]).any(axis=0) | (inputs == SAFE).any(axis=0)
        tied = _just_failed(batch, list(gate.inputs)).sum(axis=0) > 1
    else:
        fails, tied = failed[0], failed[1:].any(axis=0)
        is_safe = (tied & ~fails) | (inputs[0] == SAFE)
    _decide(batch.states, i, fails, is_safe | tied if gate.exclusive else is_safe)
