"""Lists the states that a module can reach, breadth first, and the rates between them.

`Explorer` is the search, for nets and for plants alike. It numbers each state when it first meets it, and works on many
states at once, each of which is a column of a matrix. `chain_of` runs the search on a net.
"""

from collections import OrderedDict, deque
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.core.limits import MAX_CHAIN_STATES, MAX_CHAIN_WORK
from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.markov.nets.forget import Forgetter
from stochastic.reliability.markov.nets.moves import MoveBatch, Moves
from stochastic.reliability.markov.nets.net import FAILED, Net
from stochastic.reliability.markov.nets.races import dependents_race
from stochastic.reliability.markov.nets.symmetry import Symmetries
from stochastic.reliability.markov.refusals import TooLarge

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_BATCH_CELLS = 2**21  # A batch has this many bytes of states, so that it stays in the processor's cache.
_REMEMBERED_STATES = 300_000  # The chains that are kept for equal modules and for sweeps have this many states in all.

_remembered: OrderedDict[Net, Chain] = OrderedDict()


def chain_of(net: Net, label: str, deadline: Deadline) -> Chain:
    """Gives a net's chain. Bit j of a state's outcome is 1 while output j works. A refusal names `label`."""
    chain = _remembered.pop(net, None) or _NetExplorer(net, label, deadline).chain()
    _remembered[net] = chain
    while len(_remembered) > 1 and sum(kept.size + 1000 for kept in _remembered.values()) > _REMEMBERED_STATES:
        _remembered.popitem(last=False)
    return chain


class Transitions(NamedTuple):
    """Some transitions of a chain. The last axis of every field has an entry for each of them."""

    states: np.ndarray  # This is the state that the transition reaches.
    origin: np.ndarray  # This is the number of the state that it leaves.
    rate: np.ndarray  # At the start this is a probability instead.


class Explorer:
    """A search through the states of a chain. A subclass says what those states are.

    `cells` tells about how many numbers the transitions out of one state take, which sets the size of a batch.
    """

    def __init__(self, label: str, deadline: Deadline, cells: int) -> None:
        self.label, self.deadline, self.work = label, deadline, 0
        self.batch_size = max(_BATCH_CELLS // cells * 2, 1)
        self.numbers: dict[bytes, int] = {}
        # These are the states whose transitions are still to be followed, with their numbers.
        self.waiting: deque[tuple[np.ndarray, np.ndarray]] = deque()

    def start(self) -> Transitions:
        """Gives the states at time 0, with their probabilities."""
        raise NotImplementedError

    def successors(self, states: np.ndarray, numbers: np.ndarray) -> Transitions:
        """Gives all the transitions out of these states, which have these numbers."""
        raise NotImplementedError

    def keys(self, states: np.ndarray) -> list[bytes]:
        """Gives bytes for each state that tell it from all others."""
        raise NotImplementedError

    def visit(self, states: np.ndarray) -> np.ndarray | None:
        """Sees each state once, in the order of their numbers. Marks those to go on from, or gives None for all."""
        raise NotImplementedError

    def explore(self) -> tuple["csr_array", np.ndarray]:
        """Gives the matrix of the rates between the states, and the states' probabilities at the start."""
        from scipy import sparse

        beginnings = self.start()
        first_states = self._numbered(beginnings.states)
        moves = [(first_states[:0], first_states[:0], np.zeros(0))]
        while self.waiting:
            batch = self.successors(*self._next_states())
            reached = self._numbered(batch.states)
            real = (reached != batch.origin) & (batch.rate > 0)
            moves.append((batch.origin[real], reached[real], batch.rate[real]))
        size, (sources, targets, rates) = len(self.numbers), map(np.concatenate, zip(*moves, strict=True))
        matrix = sparse.csr_array((rates, (sources, targets)), (size, size))
        return matrix, np.bincount(first_states, beginnings.rate, size)

    def _next_states(self) -> tuple[np.ndarray, np.ndarray]:
        """Takes as many of the waiting states as fill one batch with their transitions."""
        most, taken = self.batch_size, [self.waiting.popleft()]
        while self.waiting and sum(len(numbers) for _, numbers in taken) < most:
            taken.append(self.waiting.popleft())
        states, numbers = (np.concatenate(parts, axis=-1) for parts in zip(*taken, strict=True))
        if len(numbers) > most:
            self.waiting.appendleft((states[:, most:], numbers[most:]))
        return states[:, :most], numbers[:most]

    def _numbered(self, states: np.ndarray) -> np.ndarray:
        """Gives the number of each state. States that are new join the queue."""
        numbers, known = self.numbers, len(self.numbers)
        reached = np.array([numbers.setdefault(key, len(numbers)) for key in self.keys(states)], dtype=np.int32)
        self.check_size(len(numbers), 0)
        columns = np.flatnonzero(reached >= known)
        new_numbers, first = np.unique(reached[columns], return_index=True)
        if len(new_numbers):
            new_states = states.take(columns[first], axis=1)
            if (go_on := self.visit(new_states)) is not None:
                new_states, new_numbers = new_states[:, go_on], new_numbers[go_on]
            self.waiting.append((new_states, new_numbers))
        report_progress(f"Markov chain of {self.label}, {len(numbers):,} states so far")
        return reached

    def check_size(self, states: int, more_work: int) -> None:
        """Counts some more work, and refuses a chain that is past the limit of time, of states or of work."""
        self.deadline.check()
        self.work += more_work
        if states > MAX_CHAIN_STATES:
            raise TooLarge(
                f"the Markov chain of {self.label} has more than {MAX_CHAIN_STATES:,} states, which is the limit"
            )
        if self.work > MAX_CHAIN_WORK:
            raise TooLarge(
                f"the Markov chain of {self.label} is past the limit of {MAX_CHAIN_WORK:,} steps to build, "
                f"with {len(self.numbers):,} states so far"
            )


class _NetExplorer(Explorer):
    def __init__(self, net: Net, label: str, deadline: Deadline) -> None:
        super().__init__(label, deadline, net.layout.height * len(net.events))
        self.net, races = net, dependents_race(net)
        self.moves, self.forgetter, self.symmetries = Moves(net, races), Forgetter(net), Symmetries(net, races)
        self.outcomes: list[np.ndarray] = []

    def chain(self) -> Chain:
        return Chain(*self.explore(), np.concatenate(self.outcomes), 2 ** len(self.net.outputs))

    def start(self) -> Transitions:
        beginnings = 2 ** sum(all(event.start) for event in self.net.events.values())
        self.check_size(beginnings, beginnings * self.net.layout.height)
        return self._merged(self.moves.start())

    def successors(self, states: np.ndarray, numbers: np.ndarray) -> Transitions:
        return self._merged(self.moves.successors(states, numbers))

    def _merged(self, batch: MoveBatch) -> Transitions:
        self.check_size(0, self.moves.work - self.work)
        self.forgetter.forget(batch.states)
        self.symmetries.sort(batch.states)
        return Transitions(batch.states, batch.origin, batch.rate)

    def visit(self, states: np.ndarray) -> None:
        works = states[list(self.net.outputs)] != FAILED
        self.outcomes.append(2 ** np.arange(len(works)) @ works)

    def keys(self, states: np.ndarray) -> list[bytes]:
        """Packs the rows of each state into as few bytes as their bits need."""
        packed, used = [states[0].copy()], self.net.layout.bits[0]
        for row, bits in zip(states[1:], self.net.layout.bits[1:].tolist(), strict=True):
            if used + bits > 8:
                packed.append(row.copy())
                used = bits
            else:
                packed[-1] += row * np.uint8(2**used)
                used += bits
        return np.stack(packed, axis=1).view(f"V{len(packed)}").ravel().tolist()
