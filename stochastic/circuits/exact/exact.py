"""The true means of a circuit's outputs under the bernoulli encoding.

A mean passes through sums, wiring and delays, however their inputs depend on one another. Behind those, each element
is solved on the cone that feeds it (cone.py): its mean in each state (outcomes.py, or else diagrams.py), weighted by
the time that it spends there (states.py).
"""

import math
import time as timer
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.circuits.draws.draws import Uniform
from stochastic.circuits.exact.clock import Clock, Endless, Time
from stochastic.circuits.exact.cone import Cone, Unlike, cone_of, elements_read, parts_read
from stochastic.circuits.exact.diagrams import solved_means
from stochastic.circuits.exact.outcomes import Outcomes, Tangled, in_turns
from stochastic.circuits.exact.states import Chains, LastChain, States
from stochastic.circuits.streams.traced_function import TracedFunction, Tracer
from stochastic.circuits.tracing.graph import Node, Traced, nodes_behind
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_EXACT_TERMS
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.solver.deadline import Deadline, Unsolved

_REMEDY = "use `run` to sample it, and give `study` a `truth`"
_VAST_LENGTHS = (3 * 2**48, 5 * 2**53 + 1)  # what grows from one to the other is taken to grow without end
_ELEMENTS_AT_ONCE = 2**16
_DIAGRAM_SHARE = 1 / 50  # of the time limit; nothing tells how long a diagram will take, and a refusal should be quick
_SECONDS_TO_JUDGE = 0.4  # of work, before its pace is trusted

Term = tuple[Node, Time, Any, np.ndarray, Any]  # what is read, by which of our elements, its elements, and a factor


def exact_means(tracer: Tracer, length: int | None, bipolar: bool, max_seconds: float) -> Any:
    traced, times = _in_the_limit(tracer) if length is None else (x := tracer(length, BERNOULLI, 0), x.during)
    try:
        means = _Means(max_seconds).of(list(zip(traced.nodes, times, strict=True)))
    except LimitError as error:
        raise LimitError(f"this circuit has no exact mean here: {error}; {_REMEDY}") from None
    if bipolar:
        means = [2 * x - float(node.span.top + node.span.bottom) for x, node in zip(means, traced.nodes, strict=True)]
    return traced.in_form([x if x.ndim else float(x) for x in means])


def _in_the_limit(tracer: Tracer) -> tuple[TracedFunction, list[Time]]:
    """The circuit, and what becomes of each output's positions as the length grows."""
    remedy = "give `exact` a length, or `study` a `truth`"
    try:
        short, long = (tracer(length, BERNOULLI, 0) for length in _VAST_LENGTHS)
    except (InputError, LimitError, MemoryError) as error:
        if not isinstance(error, MemoryError) and "length" not in str(error) and "memory" not in str(error):
            raise
        raise InputError(f"this circuit can't be endless ({error}); {remedy}") from None

    def circuit(traced: TracedFunction) -> str:
        uncut = [replace(x, planes=Traced(node)) for x, node in zip(traced.outputs, traced.nodes, strict=True)]
        return replace(traced, outputs=uncut).meaning()

    if circuit(short) != circuit(long):
        raise InputError(f"this circuit changes with the length, or from call to call, so it has no limit; {remedy}")
    return short, [
        a if a == b else Endless.LATE if len(a) >= len(b) else Endless.LONG_RUN
        for a, b in zip(short.during, long.during, strict=True)
    ]


def _terms(node: Node, time: Time, elements: np.ndarray) -> Iterator[Term]:
    """For a node whose mean is a weighted sum of its inputs' means."""
    ours = slice(None)
    if node.name == "concatenate":
        parts, within = parts_read(node, elements)
        for part in np.unique(parts):
            yield node.inputs[part], time, parts == part, within[parts == part], 1
    elif node.name == "delay" and isinstance(time, range):
        if earlier := range(max(0, time.start - node.setting), time.stop - node.setting):
            yield node.inputs[0], earlier, ours, elements, len(earlier) / len(time)
    elif node.name == "multiply":
        numbers, given = sorted(node.inputs, key=lambda x: x.name != "constant")
        factors = numbers.setting.flat[elements_read(node, elements, numbers)]
        yield given, time, ours, elements_read(node, elements, given), factors
    else:
        if node.name == "sum" and len(elements) * node.inputs[0].shape[node.setting[0]] > MAX_EXACT_TERMS:
            raise LimitError(f"its sums have more than the limit of {MAX_EXACT_TERMS:,} terms")
        signs = {"subtract": (1, -1), "scale": (node.setting,)}.get(node.name, (1, 1))
        for given, factor in zip(node.inputs, signs, strict=False):
            yield given, time, ours, elements_read(node, elements, given), float(factor)


def _is_linear(node: Node) -> bool:
    if node.name == "multiply":
        return any(x.name == "constant" for x in node.inputs)
    return node.name in ("add", "subtract", "scale", "sum", "wiring", "concatenate", "delay")


class _Pace:
    """Refuses work as soon as its pace shows that it would pass the time limit. Its first part may be untypical."""

    def __init__(self, total: float, deadline: Deadline) -> None:
        self._left, self._deadline = total, deadline
        self._first: tuple[float, float] | None = None

    def advance(self, done: float) -> None:
        self._left -= done
        self._first = began, left = self._first or (timer.process_time(), self._left)
        seconds = timer.process_time() - began
        needed = seconds * self._left / (left - self._left) if seconds > _SECONDS_TO_JUDGE and left > self._left else 0
        if self._left > 0.5 and needed > self._deadline.left:
            raise LimitError(
                f"its elements would take longer than the limit of {self._deadline.seconds:g} s (max_seconds)"
            )


class _Means:
    def __init__(self, max_seconds: float) -> None:
        self._deadline = Deadline(max_seconds)
        self._draws: dict[Node, Any] = {}
        self._last_chain = LastChain()

    def of(self, outputs: list[tuple[Node, Time]]) -> list[np.ndarray]:
        """First finds, from the outputs back, which elements are needed over which positions."""
        if sum(node.size for node, _ in outputs) > MAX_EXACT_TERMS:
            raise LimitError(f"its outputs have more than the limit of {MAX_EXACT_TERMS:,} elements")
        asked: dict[Node, dict[Time, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
        for node, time in outputs:
            asked[node][time].append(np.arange(node.size))
        needed: dict[tuple[Node, Time], np.ndarray] = {}
        for node in reversed(nodes_behind(node for node, _ in outputs)):
            for time, lists in asked.pop(node, {}).items():
                elements = np.sort(np.concatenate(lists), kind="stable")
                elements = needed[node, time] = elements[np.diff(elements, prepend=-1) > 0]
                for given, when, _, read, _ in _terms(node, time, elements) if _is_linear(node) else ():
                    asked[given][when].append(read.ravel())
        means: dict[tuple[Node, Time], np.ndarray] = {}
        for (node, time), elements in reversed(needed.items()):
            self._deadline.check()
            own = means[node, time] = np.zeros(len(elements))
            if not _is_linear(node):
                own[:] = self._solved(node, time, elements)
                continue
            for given, when, ours, read, factor in _terms(node, time, elements):
                terms = means[given, when][np.searchsorted(needed[given, when], read)]
                own[ours] += factor * np.atleast_2d(terms).sum(axis=0)
        return [means[node, time].reshape(node.shape) for node, time in outputs]

    def _solved(self, node: Node, time: Time, elements: np.ndarray) -> Any:
        if node.name == "constant" or isinstance(node.setting, Uniform):
            return node.setting.flat[elements] if node.name == "constant" else node.span.top / 2
        means, pace = np.empty(len(elements)), _Pace(len(elements), self._deadline)
        waiting = np.split(np.arange(len(elements)), range(_ELEMENTS_AT_ONCE, len(elements), _ELEMENTS_AT_ONCE))
        while waiting and len(elements):
            alike = waiting.pop()
            try:
                cone = cone_of(node, elements[alike], time.stop if isinstance(time, range) else math.inf, self._draws)
            except Unlike as unlike:
                order = np.argsort(unlike.kinds, kind="stable")
                waiting += np.split(alike[order], np.flatnonzero(np.diff(unlike.kinds[order])) + 1)
                continue
            distinct, kinds = cone.distinct()
            found = []
            for part in (self._with_feedback if cone.variables else self._without_feedback)(cone, distinct, time):
                found.append(part)
                pace.advance(len(part) * len(alike) / len(distinct))
            means[alike] = np.concatenate(found)[kinds]
        return means

    def _with_feedback(self, cone: Cone, elements: np.ndarray, time: Time) -> Iterator[np.ndarray]:
        clock = Clock(cone, time)
        chains = Chains(cone, clock, time, self._last_chain)

        def begun(turn: slice) -> Any:
            both = [Outcomes(cone, x, elements[turn], clock.sequences) for x in (chains.following, cone.output)]
            return both, max(x.largest for x in both)

        for turn, (moves, outputs) in in_turns(len(elements), begun):
            for which, element in enumerate(elements[turn]):
                yield self._averaged(cone, outputs, range(which, which + 1), *chains.shares(element, moves, which))

    def _without_feedback(self, cone: Cone, elements: np.ndarray, time: Time) -> Iterator[np.ndarray]:
        clock = Clock(cone, time)
        readings, shares = clock.shares()
        states = {cone.clock: readings}

        def begun(turn: slice) -> Any:
            outputs = Outcomes(cone, cone.output, elements[turn], clock.sequences)
            return outputs, max(outputs.largest, len(elements[turn]) * len(shares))

        done = 0
        try:
            for turn, outputs in in_turns(len(elements), begun):
                yield self._averaged(cone, outputs, range(turn.stop - turn.start), states, shares)
                done = turn.stop
        except Tangled as tangled:
            if cone.fixed:
                raise
            solved = partial(
                solved_means, cone, elements[done:], deadline=Deadline(self._deadline.seconds * _DIAGRAM_SHARE)
            )
            try:
                means = shares @ np.array([solved(clock=now) for now in readings.tolist()])
            except Unsolved:
                raise LimitError(f"{tangled}, and no decision diagram was found in a fiftieth of max_seconds") from None
            yield means

    def _averaged(self, cone: Cone, outputs: Outcomes, which: range, states: States, shares: np.ndarray) -> np.ndarray:
        """The mean output of some elements, over states that have these shares of the time."""
        means, pace = np.zeros(len(which)), _Pace(len(which) * len(shares), self._deadline)

        def work(turn: slice) -> tuple[np.ndarray, int]:
            own, state = np.divmod(np.arange(turn.start, turn.stop), len(shares))
            table, largest = outputs.given(own + which.start, {word: x[state] for word, x in states.items()})
            weighted = table.chances * table.values[cone.output] * shares[state][table.cases]
            return np.bincount(own[table.cases], weighted, len(which)), largest

        for turn, found in in_turns(len(which) * len(shares), work):
            means += found
            pace.advance(turn.stop - turn.start)
        return means
