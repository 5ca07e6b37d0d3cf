"""The states of a plant, and the moves between them.

A state is a column of whole numbers. It says how many copies of each kind are in each state of their own chain, and
how many units a standby gate has at work from each of its slots. A slot is a kind, or one unit that is a gate.
Whom a crew serves follows from who is down, so it needs no row.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate, count
from typing import NamedTuple

import numpy as np

from stochastic.core.gates.dynamic import Standby
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.markov.nets.explore import Explorer, Transitions
from stochastic.reliability.markov.nets.net import TooLarge
from stochastic.reliability.markov.plants.gauges import Gauge, Meter, StaticLogic, all_true
from stochastic.reliability.markov.plants.kinds import Plant, kinds_of
from stochastic.reliability.model.causes import strike_rate

_BATCH_OVERHEAD = 8000  # Python's own work on a batch takes as long as this many numbers
_MOST_ALIKE = 8000  # each is a batch, so these come close to the limit of work
_MENDS, _WAITS, _WORKS = range(3)  # who makes a move: a copy that gets better, one that is not at work, or one that is


class _Slots(NamedTuple):
    """A standby gate's rows in a state, and where to read how many units of each slot are sound."""

    gate: Standby
    rows: np.ndarray
    stuck: int  # the row that is 1 once its switch has failed
    sizes: np.ndarray
    tallies: np.ndarray
    metered: list[int]  # the slots that are static gates, which have no tally
    meter: Meter


def _in_turn(offered: np.ndarray, wanted: np.ndarray | int) -> np.ndarray:
    """How many are taken from each row, starting with the first, until there are as many as wanted."""
    return np.minimum(np.maximum(wanted - offered.cumsum(axis=0) + offered, 0), offered)


class Counts(Explorer):
    """Explores a plant. After `chain`, `readings` has the gauges and `tallies` the leaves of every state.

    A state for which `goes_on` is false, given its readings, is never left.
    """

    def __init__(
        self,
        plant: Plant,
        static: StaticLogic,
        gauges: Sequence[Gauge],
        deadline: Deadline,
        goes_on: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.plant, self.goes_on = plant, goes_on
        units = [unit for gate in plant.standbys for unit in gate.inputs if unit in static.signals.gates]
        of_units = {unit: all_true([static.signals.at_least(unit, 1)]) for unit in units}
        self.kinds = kinds_of(plant, static.uses([*gauges, *of_units.values()]))
        for kind in () if goes_on else self.kinds:
            if len(kind.names) > _MOST_ALIKE and kind.chain.rates.nnz:
                raise TooLarge(
                    f"{plant.label} has over {_MOST_ALIKE:,} units like '{kind.names[0]}', which is the limit"
                )
        self.first_rows = np.array([0, *accumulate(kind.chain.size for kind in self.kinds)])
        self.kind_of = {name: i for i, kind in enumerate(self.kinds) for name in kind.names}
        self._index_tallies()
        rows = count(self.first_rows[-1])
        self.use_rows: dict[str, tuple[int, str]] = {}  # of each unit: its slot's row, and its gate
        self.slots = [self._slots(gate, rows, static, of_units) for gate in plant.standbys]
        self.nowhere = next(rows)  # a row that is always 0
        self._index_moves()
        self.meter, self.found = Meter(static, gauges, self.place), list[np.ndarray]()
        self.type = np.min_scalar_type(-1 - max(len(kind.names) for kind in self.kinds))
        super().__init__(plant.label, deadline, (self.nowhere + 1) * len(self.kinds) + len(self.sources))

    def _index_tallies(self) -> None:
        """A tally says how many copies of a kind are at a level or above it, or whether a standby gate works."""
        from scipy import sparse

        blocks = [np.arange(1, kind.chain.seen.shape[0])[:, None] <= kind.chain.outcomes for kind in self.kinds]
        firsts = [0, *accumulate(map(len, blocks))]
        self.above = sparse.csr_array(sparse.block_diag(blocks, dtype=np.int32))
        self.above.resize(firsts[-1] + len(self.plant.standbys), self.first_rows[-1])
        self.places = {
            name: (firsts[i], rank) for i, kind in enumerate(self.kinds) for rank, name in enumerate(kind.names)
        }
        self.places |= {gate.name: (row, 0) for row, gate in enumerate(self.plant.standbys, firsts[-1])}
        self.held = []
        for cause in self.plant.causes:
            if not cause.recurs:
                rows = [row for i in self._kinds_among(cause.members) for row in range(*firsts[i : i + 2])]
                self.held.append((rows, self.places[cause.name][0]))

    def place(self, name: str, level: int) -> tuple[int, int]:
        """A leaf is at the level where this tally exceeds this rank: of like copies, the first are the best."""
        row, rank = self.places[name]
        return row + level - 1, rank

    def _kinds_among(self, names: Sequence[str]) -> list[int]:
        return list(dict.fromkeys(self.kind_of[name] for name in names))

    def _slots(self, gate: Standby, rows: count, static: StaticLogic, of_units: dict[str, Gauge]) -> _Slots:
        units: dict[object, list[str]] = {}
        for unit in gate.inputs:
            units.setdefault(self.kind_of.get(unit, unit), []).append(unit)
        own_rows, firsts = [next(rows) for _ in units], [names[0] for names in units.values()]
        for row, names in zip(own_rows, units.values(), strict=True):
            self.use_rows |= dict.fromkeys(names, (row, gate.name))
        metered = [i for i, unit in enumerate(firsts) if unit in of_units]
        return _Slots(
            gate=gate,
            rows=np.array(own_rows),
            stuck=next(rows),
            sizes=np.array(list(map(len, units.values()))),
            tallies=np.array([0 if unit in of_units else self.places[unit][0] for unit in firsts]),
            metered=metered,
            meter=Meter(static, [of_units[firsts[i]] for i in metered], self.place),
        )

    def _index_moves(self) -> None:
        """Each move takes one copy from a row to another, and may take it off its gate's work too."""
        moves, self.down_rows = [], []
        at_work = np.full(self.first_rows[-1], self.nowhere)
        for kind, first in zip(self.kinds, self.first_rows.tolist(), strict=False):
            levels, own = kind.chain.outcomes, kind.chain.rates.tocoo()
            use_row = self.use_rows.get(kind.names[0], (self.nowhere,))[0]
            at_work[first + np.flatnonzero(levels)] = use_row
            self.down_rows.append(first + np.flatnonzero(levels == 0))
            for old, new, rate in zip(own.row.tolist(), own.col.tolist(), own.data.tolist(), strict=True):
                ages = levels[new] <= levels[old] > 0
                moves.append((first + old, first + new, self.nowhere, _WAITS if ages else _MENDS, rate))
                if ages and use_row != self.nowhere:
                    moves.append((first + old, first + new, self.nowhere if levels[new] else use_row, _WORKS, rate))
        table = np.array(moves).reshape(-1, 5).T
        self.sources, self.targets, self.released, self.movers = table[:4].astype(int)
        self.rates, self.at_work_rows = table[4, :, None], at_work
        self.row_kinds = np.repeat(np.arange(len(self.kinds)), np.diff(self.first_rows))
        self.dormancies = np.array([kind.dormancy for kind in self.kinds])[self.row_kinds, None]
        self.crews = [
            (np.concatenate([self.down_rows[i] for i in self._kinds_among(crew.members)]), crew.size)
            for crew in self.plant.crews
        ]
        self.strikes = [(strike_rate(x), self._kinds_among(x.members)) for x in self.plant.causes if x.recurs]

    def start(self) -> Transitions:
        states = np.zeros((self.nowhere + 1, 1), self.type)
        chances: np.ndarray = np.ones(1)
        for kind, first in zip(self.kinds, self.first_rows.tolist(), strict=False):
            possible = np.flatnonzero(kind.chain.start)
            if len(possible) == 1:
                states[first + possible] = len(kind.names)
                continue
            for _ in kind.names:  # one copy after another, and equal states merge
                self.check_size(len(chances), states.size * len(possible))
                states, chances = states.repeat(len(possible), axis=1), np.outer(chances, kind.chain.start[possible])
                states[first + np.tile(possible, len(chances)), np.arange(chances.size)] += 1
                _, kept, merged = np.unique(self._packed(states), return_index=True, return_inverse=True)
                states, chances = states[:, kept], np.bincount(merged, chances.ravel())
        for slots in self.slots:
            states[slots.rows] = _in_turn(slots.sizes, slots.gate.k)[:, None]
        return self._settled(Transitions(states, np.zeros(len(chances), dtype=int), chances))

    def successors(self, states: np.ndarray, numbers: np.ndarray) -> Transitions:
        speeds = self._speeds(states)[self.movers, self.sources] * self.rates
        moves, columns = np.nonzero(speeds)
        self.check_size(0, len(moves) * len(states) + _BATCH_OVERHEAD)
        after, each = states.take(columns, axis=1), np.arange(len(moves))
        after[self.sources[moves], each] -= 1
        after[self.targets[moves], each] += 1
        after[self.released[moves], each] -= 1
        after[self.nowhere] = 0
        found = [Transitions(after, numbers[columns], speeds[moves, columns])]
        for rate, kinds in self.strikes:
            struck = states.copy()
            for i in kinds:
                struck[self.first_rows[i] : self.first_rows[i + 1]] = 0
                struck[self.down_rows[i][0]] = len(self.kinds[i].names)
            found.append(Transitions(struck, numbers, np.full(len(numbers), rate)))
        return self._settled(_joined(found))

    def _speeds(self, states: np.ndarray) -> np.ndarray:
        """How many copies' worth of each row's rates is running, as [who moves, row, state]."""
        copies = states[: self.first_rows[-1]]
        mending, at_work = copies.copy(), np.minimum(states[self.at_work_rows], copies)
        for rows, size in self.crews:
            mending[rows] = _in_turn(copies[rows], size)
        wholly, if_at_work = (np.where(flags[self.row_kinds], 1, self.dormancies) for flags in self._awake(states))
        return np.array([mending, (copies - at_work) * wholly, at_work * if_at_work])

    def _awake(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each kind, whether all its copies are awake, and whether those at work are."""
        wakers = self.plant.wakers
        gates = {gate.name: np.full(states.shape[1], gate.name not in wakers) for gate in self.plant.standbys}

        def any_at_work(units: Sequence[str]) -> np.ndarray:
            slots = {self.use_rows[unit] for unit in units}
            return np.any([(states[row] > 0) & gates[gate] for row, gate in slots], axis=0)

        sleepers = [name for name in gates if name in wakers]
        for name in sleepers[::-1] * len(sleepers):  # a gate that wakes passes that on
            gates[name] = any_at_work(wakers[name])
        wholly, if_at_work = np.ones((2, len(self.kinds), states.shape[1]), dtype=bool)
        for i, name in enumerate(kind.names[0] for kind in self.kinds):
            if name in wakers:
                others = [unit for unit in wakers[name] if unit != name]
                wholly[i] = any_at_work(others) if others else False
                if_at_work[i] = wholly[i] | (name in wakers[name] and gates[self.use_rows[name][1]])
        return wholly, if_at_work

    def _settled(self, batch: Transitions) -> Transitions:
        """Each standby gate lets go of the units that are down, and takes the first that wait until it has enough."""
        for slots in self.slots:
            states, tallies = batch.states, self.tallies(batch.states)
            sound = tallies[slots.tallies]
            if slots.metered:
                sound[slots.metered] = slots.meter.read(tallies)
            sound *= 1 - states[slots.stuck]
            kept = np.minimum(states[slots.rows], sound)
            taken = _in_turn(sound - kept, slots.gate.k - kept.sum(axis=0))
            states[slots.rows] = kept + taken
            if slots.gate.switch_failure:
                with np.errstate(divide="ignore", invalid="ignore"):
                    exponent = np.nan_to_num(taken.sum(axis=0) * np.log1p(-slots.gate.switch_failure))
                stuck = states.copy()
                stuck[slots.rows], stuck[slots.stuck] = 0, 1
                both = (states, np.exp(exponent)), (stuck, -np.expm1(exponent))
                batch = _joined([Transitions(each, batch.origin, batch.rate * share) for each, share in both])
                batch = Transitions(*(field[..., batch.rate > 0] for field in batch))
        return batch

    def tallies(self, states: np.ndarray) -> np.ndarray:
        found = self.above @ states[: self.first_rows[-1]]
        for rows, cause in self.held:
            found[rows] *= found[cause]
        for slots in self.slots:
            found[self.places[slots.gate.name][0]] = states[slots.rows].sum(axis=0) == slots.gate.k
        return found

    @staticmethod
    def _packed(states: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(states.T).view(f"V{len(states) * states.itemsize}").ravel()

    def keys(self, states: np.ndarray) -> list[bytes]:
        return self._packed(states).tolist()

    def visit(self, states: np.ndarray) -> np.ndarray | None:
        self.found.append(states)
        return self.goes_on(self.meter.read(self.tallies(states))) if self.goes_on else None


def _joined(batches: Sequence[Transitions]) -> Transitions:
    return Transitions(*(np.concatenate(field, axis=-1) for field in zip(*batches, strict=True)))
