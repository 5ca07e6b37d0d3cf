"""The states of a cone, and the share of the time that it spends in each.

Its clock counts positions until every delay has filled, and then goes round with the period of its fixed sequences.
Without registers that is all the state there is. With them, the states are those of a Markov chain.
"""

import math
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from scipy import sparse

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.draws.fixed import Counter, Register
from stochastic.circuits.exact.cone import Cone, too_wide
from stochastic.circuits.exact.outcomes import Outcomes, in_turns
from stochastic.circuits.machines.long_run import is_periodic, reachable, time_shares
from stochastic.circuits.stored.planes import unpacked, words_for
from stochastic.core.engine.backends import REFERENCE, open_backend
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_EXACT_MOVES, MAX_EXACT_POSITIONS, MAX_EXACT_STATE_BITS, MAX_MACHINE_STATES

_FEW_STATES = 4096  # so many are tried all at once, and twice as many after each step of a search for those reached
_MOST_SEARCH = 8000  # steps of that search times the cone's words: about a second
_MOST_SHORT_SEARCH = 100_000  # the same, where the length is sure to end it
_MOST_VALUES = 16 * MAX_EXACT_POSITIONS  # of one fixed draw, in all its elements


class Endless(Enum):
    LONG_RUN = "ever more positions"
    LATE = "a few positions, ever later"


Time = range | Endless
States = dict[int, np.ndarray]  # for each word of the state, its value in each


def _too_many_positions() -> LimitError:
    return LimitError(
        f"its counters, LFSRs and stored streams don't repeat within the limit of {MAX_EXACT_POSITIONS:,} positions, "
        f"or {_MOST_VALUES:,} in all the elements of one"
    )


def _no_limit() -> LimitError:
    return LimitError("its state goes round in a cycle, so its last positions have no limit without a length")


def _period(draw: Draw) -> int:
    """A stored stream has none, and neither has a wide LFSR that is worth finding. Their length stands for it."""
    if isinstance(draw, Counter):
        return draw.hold << draw.planes
    if not isinstance(draw, Register) or 2**draw.planes > MAX_EXACT_POSITIONS:
        return draw.length
    # The register is linear and invertible, so all its states come back when the state 1 does.
    values = draw.register.values(np.ones(1, np.uint64), 2**draw.planes).ravel()
    return int(np.flatnonzero(values == 1)[1])


class Clock:
    def __init__(self, cone: Cone, time: Time) -> None:
        self._cone, self._time = cone, time
        self.filled, self.period = max(cone.lags), math.lcm(*map(_period, cone.fixed))
        if isinstance(time, range):
            self.period = min(self.period, time.stop - self.filled)
        self.end = self.filled + self.period
        self.sequences = {draw: self._values(draw, np.unique(reads)) for draw, reads in cone.fixed.items()}

    def _values(self, draw: Draw, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.period > MAX_EXACT_POSITIONS or self.end * len(elements) > _MOST_VALUES:
            raise _too_many_positions()
        planes = np.zeros((draw.planes, len(elements), words_for(self.end)), np.uint64)
        draw.rows(open_backend(REFERENCE), np.zeros_like(elements), elements)(0, planes)
        weights = draw.weights or [1] * draw.planes
        return elements, np.asarray(sum(np.int64(weight) * unpacked(planes[j]) for j, weight in enumerate(weights)))

    def shares(self) -> tuple[States, np.ndarray]:
        """Its values, and their shares of the time. Without fixed sequences, one value stands for all up to a lag."""
        time, phases = self._time, np.arange(self.filled, self.end)
        if not isinstance(time, range):
            if time is Endless.LATE and self.period > 1:
                raise _no_limit()
            return {self._cone.clock: phases}, np.full(self.period, 1 / self.period)
        early = np.arange(self.filled + 1) if self.sequences else np.array(sorted(self._cone.lags))
        before_start, before_stop = (np.maximum(0, -((phases - end) // self.period)) for end in (time.start, time.stop))
        counts = np.append(np.diff(early.clip(time.start, time.stop)), before_stop - before_start)
        return {self._cone.clock: np.append(early[:-1], phases)[counts > 0]}, counts[counts > 0] / len(time)


@dataclass
class Chains:
    """Solves the chain of each element of a cone. A state's number has the variables and the clock as its digits."""

    cone: Cone
    clock: Clock
    time: Time
    solved: dict[Any, Any]  # the last chains, for elements and outputs that depend on the same registers

    def __post_init__(self) -> None:
        cone, clock = self.cone, self.clock
        self._words = [*(x.word for x in cone.variables), cone.clock]
        self._lows = [*(cone.words[x.word].low for x in cone.variables), 0]
        self._sizes = [*(cone.words[x.word].high + 1 - cone.words[x.word].low for x in cone.variables), clock.end]
        self._strides = [math.prod(self._sizes[:place]) for place in range(len(self._sizes))]
        if math.prod(self._sizes) > 2**MAX_EXACT_STATE_BITS:
            raise too_wide()

        word, constant = cone.appended, cone.constant
        tick = word("add", cone.clock, constant(1))
        tick = word("where", word("less", tick, constant(clock.end)), tick, constant(clock.filled))
        self.following = constant(0)
        for value, low, stride in zip([*cone.following, tick], self._lows, self._strides, strict=True):
            digit = word("add", value, constant(-low)) if low else value
            self.following = word("add", self.following, word("scale", digit, setting=stride))

    def shares(self, element: int, moves: Outcomes, which: int) -> tuple[States, np.ndarray]:
        """The states that this element of the cone is ever in, and their shares. It is number `which` in `moves`."""
        names = [*((x.node.serial, x.age, int(x.elements[element])) for x in self.cone.variables), "clock"]
        key = frozenset(names), self.time, self.clock.filled, self.clock.period
        if key not in self.solved:
            starts = [*(int(x.start[element]) for x in self.cone.variables), 0]
            start = sum((x - low) * stride for x, low, stride in zip(starts, self._lows, self._strides, strict=True))
            numbers, matrix = self._explored(start, moves, which)
            if self.time is Endless.LATE and is_periodic(matrix):
                raise _no_limit()
            shares = time_shares(matrix, self.time if isinstance(self.time, range) else None)
            self.solved.clear()
            values = self._states(numbers[shares > 0]).values()
            self.solved[key] = dict(zip(names, values, strict=True)), shares[shares > 0]
        by_name, shares = self.solved[key]
        return {word: by_name[name] for word, name in zip(self._words, names, strict=True)}, shares

    def _states(self, numbers: np.ndarray) -> States:
        digits = zip(self._words, self._lows, self._strides, self._sizes, strict=True)
        return {word: numbers // stride % size + low for word, low, stride, size in digits}

    def _explored(self, start: int, moves: Outcomes, which: int) -> tuple[np.ndarray, sparse.csr_array]:
        """The numbers of the states that are reached in time, and the matrix of the moves between them."""
        possible, stop = math.prod(self._sizes), self.time.stop if isinstance(self.time, range) else math.inf
        words = len(self.cone.behind(self.following))
        seen, new, count, steps = {start}, np.array([start]), 0, 0
        found: list[tuple[np.ndarray, ...]] = []  # of the moves: from where, to where, and their chances

        def moves_of(turn: slice) -> Any:
            return moves.given(np.full(len(new[turn]), which), self._states(new[turn]))

        while len(new) and steps < stop:
            if is_last := possible <= min(MAX_MACHINE_STATES, _FEW_STATES << steps):
                new = np.append(new, np.setdiff1d(np.arange(possible), list(seen), assume_unique=True))
            elif len(seen) > MAX_MACHINE_STATES or (steps * words > _MOST_SEARCH and stop * words > _MOST_SHORT_SEARCH):
                raise LimitError(
                    f"the registers behind an element have {possible:,} states, past the limit of "
                    f"{MAX_MACHINE_STATES:,}, and it keeps reaching new ones"
                )
            first, before = len(found), count
            for turn, table in in_turns(len(new), moves_of):
                found.append((new[turn][table.cases], table.values[self.following], table.chances))
                count += len(table.cases)
                if before + (count - before) * (len(new) / turn.stop if turn.start else 1) > MAX_EXACT_MOVES:
                    raise LimitError(f"its states have more than the limit of {MAX_EXACT_MOVES:,} moves between them")
            if is_last:
                break
            reached = np.unique(np.concatenate([targets for _, targets, _ in found[first:]])).tolist()
            new, steps = np.array([x for x in reached if x not in seen], np.int64), steps + 1
            seen.update(reached)
        else:
            found.append((new, new, np.ones(len(new))))  # these come too late to matter
        sources, targets, chances = map(np.concatenate, zip(*found, strict=True))
        numbers = np.arange(possible) if is_last else np.array(sorted(seen))
        if not is_last:
            sources, targets, start = (np.searchsorted(numbers, x) for x in (sources, targets, start))  # type: ignore[assignment]
        order, matrix = reachable(sparse.csr_array((chances, (sources, targets)), (len(numbers),) * 2), start)
        return numbers[order], matrix
