"""Finds the means of elements of a node that is no weighted sum, so that the means of its inputs are not enough.

Elements with the same operations behind them share a cone, and among those, the ones with equal values are solved once.
An element's mean is its mean in each state (outcomes.py), weighted by the share of the time in that state (states.py).
"""

import math
import time as timer
from collections.abc import Iterator

import numpy as np

from stochastic.circuits.draws.draws import Uniform
from stochastic.circuits.exact.clock import Clock, Time
from stochastic.circuits.exact.cone import Cone
from stochastic.circuits.exact.diagrams import solved_means
from stochastic.circuits.exact.outcomes import Outcomes, TooManyOutcomes, in_turns
from stochastic.circuits.exact.states import Chains, LastChain, States
from stochastic.circuits.exact.unfold import Probabilities, TooManyElements, UnlikeElements, cone_of
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import LimitError
from stochastic.core.solver.deadline import Deadline, OutOfTime, Unsolved

_ELEMENTS_AT_ONCE = 2**16  # One cone stands for at most this many elements.
_PARTS_WHEN_TOO_MANY = 8  # Elements that take too much memory together are tried again in this many parts.
_DIAGRAM_SHARE = 1 / 50  # A diagram gets this share of the time. Nothing tells how long it needs, so it gives up early.
_SECONDS_TO_JUDGE = 0.4  # The pace of some work is trusted once it has run for this long.


class _Pace:
    """Refuses some work as soon as its pace shows that it would pass the time limit."""

    def __init__(self, total: float, deadline: Deadline) -> None:
        self._left = total
        self._deadline = deadline
        self._after_first_part: tuple[float, float] | None = None  # This has the time then, and the work left then.

    def advance(self, done: float) -> None:
        """Notes that some more of the work is done. The first part is not timed, since it may include preparations."""
        self._left -= done
        self._after_first_part = self._after_first_part or (timer.process_time(), self._left)
        began, left_then = self._after_first_part
        seconds = timer.process_time() - began
        is_known = seconds > _SECONDS_TO_JUDGE and left_then > self._left
        if is_known and round(self._left) and seconds * self._left / (left_then - self._left) > self._deadline.left:
            raise OutOfTime(f"its elements would take longer than the time limit of {self._deadline.seconds:g} s")


class ElementSolver:
    """Solves the nodes of one circuit, and keeps what several of them can use."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline = deadline
        self._probabilities: Probabilities = {}
        self._last_chain = LastChain()

    def means(self, node: Node, time: Time, elements: np.ndarray) -> np.ndarray:
        """Gives the mean over this time of each of these flat elements of the node."""
        if node.name == "constant":
            return node.setting.flat[elements].astype(float)
        if isinstance(node.setting, Uniform):
            return np.full(len(elements), node.span.top / 2)
        means = np.empty(len(elements))
        pace = _Pace(len(elements), self._deadline)
        for places, cone in self._cones(node, time, elements):
            distinct, groups = cone.distinct()
            solve = self._with_registers if cone.variables else self._without_registers
            found = []
            for part in solve(cone, distinct, time):
                found.append(part)
                pace.advance(len(part) * len(places) / len(distinct))
            means[places] = np.concatenate(found)[groups]
        return means

    def _cones(self, node: Node, time: Time, elements: np.ndarray) -> Iterator[tuple[np.ndarray, Cone]]:
        """Splits the elements until each part has one cone. Yields a part's places in `elements`, and its cone."""
        stop = time.stop if isinstance(time, range) else math.inf
        firsts = range(0, len(elements), _ELEMENTS_AT_ONCE)
        waiting = [np.arange(first, min(first + _ELEMENTS_AT_ONCE, len(elements))) for first in firsts]
        while waiting:
            places = waiting.pop()
            try:
                cone = cone_of(node, elements[places], stop, self._probabilities)
            except TooManyElements:
                waiting += np.array_split(places, min(len(places), _PARTS_WHEN_TOO_MANY))
            except UnlikeElements as unlike:
                order = np.argsort(unlike.groups, kind="stable")
                waiting += np.split(places[order], np.flatnonzero(np.diff(unlike.groups[order])) + 1)
            else:
                yield places, cone

    def _with_registers(self, cone: Cone, elements: np.ndarray, time: Time) -> Iterator[np.ndarray]:
        """Yields the means of these elements of the cone, one at a time, since each has a Markov chain of its own."""
        clock = Clock(cone, time)
        chains = Chains(cone, clock, time, self._last_chain)

        def prepared(turn: slice) -> tuple[tuple[Outcomes, Outcomes], int]:
            moves = Outcomes(cone, chains.following, elements[turn], clock.sequences)
            outputs = Outcomes(cone, cone.output, elements[turn], clock.sequences)
            return (moves, outputs), max(moves.largest, outputs.largest)

        for turn, (moves, outputs) in in_turns(len(elements), prepared):
            for which, element in enumerate(elements[turn]):
                states, shares = chains.shares(element, moves, which)
                yield self._averaged(cone, outputs, range(which, which + 1), states, shares)

    def _without_registers(self, cone: Cone, elements: np.ndarray, time: Time) -> Iterator[np.ndarray]:
        """Yields the means of these elements of the cone, some at a time. Their only state is the clock."""
        clock = Clock(cone, time)
        readings, shares = clock.shares()

        def prepared(turn: slice) -> tuple[Outcomes, int]:
            outputs = Outcomes(cone, cone.output, elements[turn], clock.sequences)
            return outputs, max(outputs.largest, len(elements[turn]) * len(shares))

        done = 0
        try:
            for turn, outputs in in_turns(len(elements), prepared):
                yield self._averaged(cone, outputs, range(turn.stop - turn.start), {cone.clock: readings}, shares)
                done = turn.stop
        except TooManyOutcomes as too_many:
            if cone.fixed:
                raise
            yield shares @ self._by_diagrams(cone, elements[done:], readings, too_many)

    def _by_diagrams(self, cone: Cone, elements: np.ndarray, readings: np.ndarray, why: TooManyOutcomes) -> np.ndarray:
        """Gives the means by clock reading and element, for a cone that has too many outcomes to list."""
        deadline = Deadline(min(self._deadline.seconds * _DIAGRAM_SHARE, self._deadline.left))
        try:
            return np.array([solved_means(cone, elements, reading, deadline) for reading in readings.tolist()])
        except OutOfTime:
            raise OutOfTime(f"{why}, and no decision diagram was found in a fiftieth of the time limit") from None
        except Unsolved as error:
            raise LimitError(f"{why}, and its logic has {error}") from None

    def _averaged(self, cone: Cone, outputs: Outcomes, which: range, states: States, shares: np.ndarray) -> np.ndarray:
        """Gives the mean output of the elements at the places `which`, over states with these shares of the time."""
        cases = len(which) * len(shares)

        def weighted_sums(turn: slice) -> tuple[np.ndarray, int]:
            element, state = np.divmod(np.arange(turn.start, turn.stop), len(shares))
            table, largest = outputs.given(element + which.start, {word: x[state] for word, x in states.items()})
            weighted = table.chances * table.values[cone.output] * shares[state][table.cases]
            return np.bincount(element[table.cases], weighted, len(which)), largest

        means = np.zeros(len(which))
        pace = _Pace(cases, self._deadline)
        for turn, sums in in_turns(cases, weighted_sums):
            means += sums
            pace.advance(turn.stop - turn.start)
        return means
