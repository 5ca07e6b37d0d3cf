"""Finds the share of the time that a cone with registers spends in each of its states.

A state is a value for each of the cone's variables, and a reading of its clock. The sources are new at every position,
so the states form a Markov chain. For one element of the cone, that chain is solved in three steps:

1. Each state gets a number, whose digits are the variables and the clock.
2. A search from the start state finds the states that can be reached, and the chances of the moves between them.
3. machines/long_run.py turns the matrix of those moves into each state's share of the time.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochastic.circuits.exact.clock import Clock, Endless, Time, no_limit
from stochastic.circuits.exact.cone import Cone, too_wide
from stochastic.circuits.exact.outcomes import Outcomes, OutcomeTable, in_turns
from stochastic.circuits.machines.long_run import is_periodic, reachable, time_shares
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MOVES, MAX_EXACT_STATE_BITS, MAX_MACHINE_STATES

_FEW_STATES = 4096  # This many states are tried all at once, with no search. The number doubles with each round.
_MOST_SEARCH = 8000  # A search ends when its rounds times the cone's words pass this, which takes about a second.
_MOST_SHORT_SEARCH = 100_000  # It may go on to this, where the length is so short that it is sure to end by then.

States = dict[int, np.ndarray]  # For each word that holds a part of the state, this has its value in each state.


class _Digit(NamedTuple):
    """A variable or the clock, as a digit of a state's number. Its value adds `(value - low) * weight`."""

    word: int
    low: int
    size: int  # The digit has this many values.
    weight: int


class _Moves(NamedTuple):
    """Moves of a chain, each from a state's number to another's."""

    sources: np.ndarray
    targets: np.ndarray
    chances: np.ndarray


@dataclass
class LastChain:
    """The chain that was solved last. The next element or output often depends on the very same registers."""

    key: Hashable = None
    values: dict[Hashable, np.ndarray] = field(default_factory=dict)  # These go by the name of a variable.
    shares: np.ndarray = field(default_factory=lambda: np.empty(0))


class Chains:
    """Solves the chain of each element of a cone. It adds the word `following`, which is the next state's number."""

    def __init__(self, cone: Cone, clock: Clock, time: Time, last: LastChain) -> None:
        self._cone = cone
        self._clock = clock
        self._time = time
        self._last = last
        self._digits = _digits_of(cone, clock)
        self._possible = math.prod(digit.size for digit in self._digits)
        if self._possible > 2**MAX_EXACT_STATE_BITS:
            raise too_wide()
        self.following = self._add_following()

    def _add_following(self) -> int:
        cone, clock = self._cone, self._clock
        tick = cone.appended("add", cone.clock, cone.constant(1))
        is_before_end = cone.appended("less", tick, cone.constant(clock.end))
        next_reading = cone.appended("where", is_before_end, tick, cone.constant(clock.filled))
        number = cone.constant(0)
        for value, digit in zip([*cone.following, next_reading], self._digits, strict=True):
            from_zero = cone.appended("add", value, cone.constant(-digit.low)) if digit.low else value
            number = cone.appended("add", number, cone.appended("scale", from_zero, setting=digit.weight))
        return number

    def shares(self, element: int, moves: Outcomes, which: int) -> tuple[States, np.ndarray]:
        """Gives the states that one element of the cone is ever in, and their shares of the time.

        `moves` has the outcomes of `following` for several elements, among which this one has the place `which`.
        """
        # These names mean the same in every cone, which the numbers of words don't.
        names: list[Hashable] = [(x.node.serial, x.age, int(x.elements[element])) for x in self._cone.variables]
        names.append("clock")
        key = frozenset(names), self._time, self._clock.filled, self._clock.period
        last = self._last
        if key != last.key:
            states, last.shares = self._solved(element, moves, which)
            last.values = dict(zip(names, states.values(), strict=True))
            last.key = key
        return {digit.word: last.values[name] for digit, name in zip(self._digits, names, strict=True)}, last.shares

    def _solved(self, element: int, moves: Outcomes, which: int) -> tuple[States, np.ndarray]:
        starts = [*(int(x.start[element]) for x in self._cone.variables), 0]
        start = sum((value - digit.low) * digit.weight for value, digit in zip(starts, self._digits, strict=True))
        numbers, matrix = self._search(start, moves, which)
        if self._time is Endless.LATE and is_periodic(matrix):
            raise no_limit()
        shares = time_shares(matrix, self._time if isinstance(self._time, range) else None)
        return self._states(numbers[shares > 0]), shares[shares > 0]

    def _states(self, numbers: np.ndarray) -> States:
        return {digit.word: numbers // digit.weight % digit.size + digit.low for digit in self._digits}

    def _search(self, start: int, moves: Outcomes, which: int) -> tuple[np.ndarray, sparse.csr_array]:
        """Gives the numbers of the states that are reached in time, the start first, and the matrix of their moves.

        Each round follows the moves out of the states that the round before found. A counter finds only one or two
        in a round, so after some rounds it is quicker to try all the remaining states at once.
        """
        stop = self._time.stop if isinstance(self._time, range) else math.inf
        words = len(self._cone.behind(self.following))
        seen = {start}
        new = np.array([start])
        found: list[_Moves] = []
        room = MAX_EXACT_MOVES
        rounds = 0
        while len(new) and rounds < stop:
            if self._possible <= min(MAX_MACHINE_STATES, _FEW_STATES << rounds):
                unseen = np.setdiff1d(np.arange(self._possible), list(seen), assume_unique=True)
                found += self._moves_from(np.append(new, unseen), moves, which, room)
                return _chain_from(start, _joined(found), np.arange(self._possible))
            is_slow = rounds * words > _MOST_SEARCH and stop * words > _MOST_SHORT_SEARCH
            if is_slow or len(seen) > MAX_MACHINE_STATES:
                raise LimitError(
                    f"the registers behind an element have {self._possible:,} states, past the limit of "
                    f"{MAX_MACHINE_STATES:,}, and it keeps reaching new ones"
                )
            latest = self._moves_from(new, moves, which, room)
            found += latest
            room -= sum(len(x.sources) for x in latest)
            reached = np.unique(np.concatenate([x.targets for x in latest])).tolist()
            new = np.array([x for x in reached if x not in seen], np.int64)
            seen.update(reached)
            rounds += 1
        # States that are still new are reached too late to matter, so they may as well stay where they are.
        found.append(_Moves(new, new, np.ones(len(new))))
        return _chain_from(start, _joined(found), np.array(sorted(seen)))

    def _moves_from(self, numbers: np.ndarray, moves: Outcomes, which: int, room: int) -> list[_Moves]:
        """Lists the moves out of these states. Refuses as soon as there seem to be more than there is room for."""

        def outcomes_of(turn: slice) -> tuple[OutcomeTable, int]:
            return moves.given(np.full(len(numbers[turn]), which), self._states(numbers[turn]))

        found = []
        count = 0
        for turn, table in in_turns(len(numbers), outcomes_of):
            found.append(_Moves(numbers[turn][table.cases], table.values[self.following], table.chances))
            count += len(table.cases)
            # The first turn has a single state, which says too little about the others.
            expected = count * len(numbers) / turn.stop if turn.start else count
            if expected > room:
                raise LimitError(f"its states have more than the limit of {MAX_EXACT_MOVES:,} moves between them")
        return found


def _digits_of(cone: Cone, clock: Clock) -> list[_Digit]:
    """Lists the digits of a state's number, lowest first: the cone's variables, and then its clock."""
    digits = []
    weight = 1
    for variable in cone.variables:
        word = cone.words[variable.word]
        digits.append(_Digit(variable.word, word.low, word.high + 1 - word.low, weight))
        weight *= digits[-1].size
    return [*digits, _Digit(cone.clock, 0, clock.end, weight)]


def _joined(parts: list[_Moves]) -> _Moves:
    return _Moves(*map(np.concatenate, zip(*parts, strict=True)))


def _chain_from(start: int, moves: _Moves, numbers: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Keeps those of the states' rising `numbers` that the start leads to, and makes the matrix of their moves."""
    rows, columns = moves.sources, moves.targets
    has_gaps = numbers[-1] >= len(numbers)
    if has_gaps:
        rows, columns = np.searchsorted(numbers, rows), np.searchsorted(numbers, columns)
    matrix = sparse.csr_array((moves.chances, (rows, columns)), (len(numbers), len(numbers)))
    order, matrix = reachable(matrix, int(np.searchsorted(numbers, start)))
    return numbers[order], matrix
