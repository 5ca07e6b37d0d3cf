"""Says what each row of a plant's state means, and turns states into the tallies that static gates read.

A state is a column of whole numbers. From the top, it has these rows:

1. Each kind has a row for each state of one copy's own chain. The row counts the copies that are in that state.
2. Each standby gate has a row for each of its *slots*, which counts the units that are at work from that slot. A slot
   is all the gate's inputs of one kind, or one input that is a gate. One more row is 1 once the switch has failed.
3. The last row is always 0. A table of rows names this one where it means none.

So ten like pumps under one standby gate take five rows: pumps down, pumps up, pumps at work, the switch, and the 0.
Whom a crew serves follows from who is down, so a crew needs no row.

A *tally* counts the copies of a kind that are at some level or above it. A standby gate's tally is 1 while it works.
"""

from collections.abc import Sequence
from itertools import accumulate, count, pairwise
from typing import NamedTuple

import numpy as np

from stochastic.core.gates.dynamic import Standby
from stochastic.reliability.markov.plants.kinds import CopyKind, Plant


class StandbyRows(NamedTuple):
    """The rows of one standby gate."""

    gate: Standby
    slots: list[list[str]]  # These are the names of each slot's units, in the order in which the gate takes them.
    at_work: np.ndarray  # This has the row of each slot.
    stuck: int  # This row is 1 once the switch has failed.


class PlantRows:
    """The rows of one plant's states.

    Attributes:
        copies: The rows that count copies.
        of_kind: For each kind, its part of those rows.
        down: For each kind, those of its rows whose copies are at the level 0.
        standbys: The rows of each standby gate.
        slot_of: For each input of a standby gate, its slot's row and that gate's name.
        nowhere: The last row.
    """

    def __init__(self, plant: Plant, kinds: Sequence[CopyKind]) -> None:
        self._kind_of = {name: number for number, kind in enumerate(kinds) for name in kind.names}
        edges = [0, *accumulate(kind.chain.size for kind in kinds)]
        self.copies = slice(0, edges[-1])
        self.of_kind = [slice(first, stop) for first, stop in pairwise(edges)]
        self.down = [edges[number] + np.flatnonzero(kind.chain.outcomes == 0) for number, kind in enumerate(kinds)]
        new_rows = count(edges[-1])
        self.slot_of: dict[str, tuple[int, str]] = {}
        self.standbys = [self._rows_for(gate, new_rows) for gate in plant.standbys]
        self.nowhere = next(new_rows)
        self._number_tallies(plant, kinds)

    def kinds_among(self, names: Sequence[str]) -> list[int]:
        """Gives the numbers of these copies' kinds, each once and in the order of the names."""
        return list(dict.fromkeys(self._kind_of[name] for name in names))

    def _rows_for(self, gate: Standby, new_rows: count) -> StandbyRows:
        slots: dict[int | str, list[str]] = {}
        for unit in gate.inputs:
            slots.setdefault(self._kind_of.get(unit, unit), []).append(unit)
        at_work = [next(new_rows) for _ in slots]
        for row, units in zip(at_work, slots.values(), strict=True):
            self.slot_of |= dict.fromkeys(units, (row, gate.name))
        return StandbyRows(gate, list(slots.values()), np.array(at_work), next(new_rows))

    def _number_tallies(self, plant: Plant, kinds: Sequence[CopyKind]) -> None:
        """Gives each kind a tally for each of its levels from 1 up, and then each standby gate its one tally."""
        from scipy import sparse

        # A kind's block has a 1 where a state of its chain (the column) is at a level (the row) or above it.
        blocks = [np.arange(1, kind.chain.seen.shape[0])[:, None] <= kind.chain.outcomes for kind in kinds]
        edges = [0, *accumulate(map(len, blocks))]
        self._tallying = sparse.csr_array(sparse.block_diag(blocks, dtype=np.int32))
        self._tallying.resize(edges[-1] + len(plant.standbys), self.copies.stop)

        self._places = {gate.name: (tally, 0) for tally, gate in enumerate(plant.standbys, edges[-1])}
        for number, kind in enumerate(kinds):
            self._places |= {name: (edges[number], rank) for rank, name in enumerate(kind.names)}

        # A cause that doesn't recur is itself a part of the plant, and holds its members down while it is down.
        self._held_down: list[tuple[list[int], int]] = []
        for cause in plant.causes:
            if not cause.recurs:
                members = [x for kind in self.kinds_among(cause.members) for x in range(edges[kind], edges[kind + 1])]
                self._held_down.append((members, self.place(cause.name, 1)[0]))

    def place(self, name: str, level: int) -> tuple[int, int]:
        """Gives a tally and a rank. The part is at this level or above it where that tally exceeds that rank.

        A state doesn't say which of several like copies are up. The first ones are taken to be the best.
        """
        first_tally, rank = self._places[name]
        return first_tally + level - 1, rank

    def tallies(self, states: np.ndarray) -> np.ndarray:
        """Gives a row for each tally, and a column for each of these states."""
        tallies = self._tallying @ states[self.copies]
        for members, cause in self._held_down:
            tallies[members] *= tallies[cause]
        for gate, _, at_work, _ in self.standbys:
            tallies[self._places[gate.name][0]] = states[at_work].sum(axis=0) == gate.k
        return tallies
