"""Works out what a model's static gates can see of a module, for many of the module's states at once.

The gates are Boolean logic over *leaves*: copies, common causes and standby gates. Suppose that a voter needs 3 of 10
inputs, and that 6 of those are in one module. Then the voter needs to know only how many of the 6 are true, up to 3.
Such a count is a *gauge*. States of the module in which all its gauges read the same look alike to the gates.

A literal is twice a node's number, plus 1 if it stands for the node's complement, as in core/logic.py.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from stochastic.core.gates.dynamic import Standby
from stochastic.core.gates.signals import Signals
from stochastic.core.gates.sums import Sum
from stochastic.core.limits import MAX_STATES
from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node
from stochastic.core.progress import check_time
from stochastic.reliability.model.system import Model

_CELLS = 2**22  # One working array holds at most this many truth values.
_MOST_CASES = 4  # At most this many causes are taken case by case, since each doubles the logic.


class Gauge(NamedTuple):
    """A sum of the weights of the true literals.

    It is clipped to the range from `low` to `high`, and reads 0 at `low`.
    """

    literals: tuple[int, ...]
    weights: tuple[int, ...]
    low: int
    high: int


def all_true(literals: Sequence[int]) -> Gauge:
    """Makes a gauge that reads 1 where all these literals are true, and 0 elsewhere."""
    return Gauge(tuple(literals), (1,) * len(literals), len(literals) - 1, len(literals))


def _gauges_of(node: Node) -> list[Gauge]:
    """Gives the gauges whose readings decide a node's value."""
    if node.kind == Kind.AT_LEAST:
        return [Gauge(node.inputs, node.data[1:], node.data[0] - 1, node.data[0])]
    return [all_true(node.inputs)] if node.kind == Kind.AND else [all_true([x]) for x in node.inputs]


class StaticLogic:
    """The logic of a model's static gates.

    A copy's leaf already allows for its common causes. The exceptions are in `apart`, which lists for each copy the
    causes that are leaves of their own.
    """

    def __init__(self, model: Model, apart: Mapping[str, Sequence[str]]) -> None:
        self.logic, self._apart = Logic(), apart
        self.leaves: list[str] = []
        self._numbers: dict[str, int] = {}
        static = [gate for gate in model.gates if not isinstance(gate, Standby)]
        self.signals = Signals(self.logic, static, model.tops, partial(self._leaf, {}))

    def _leaf(self, given: Mapping[str, int], name: str, level: int) -> int:
        """Gives the literal for "this part is at this level or above". `given` has fixed literals for some causes."""
        causes = [given[cause] if cause in given else self._reaches(cause, 1) for cause in self._apart.get(name, ())]
        return self.logic.all_of([self._reaches(name, level), *causes])

    def _reaches(self, name: str, level: int) -> int:
        if name not in self._numbers:
            self._numbers[name] = len(self.leaves)
            self.leaves.append(name)
        return self.logic.plane(self._numbers[name], level - 1) ^ 1

    def leaf_of(self, node: Node) -> tuple[str, int]:
        """Gives the leaf that a plane of the logic reads, and the level below which the plane is true."""
        return self.leaves[node.data[0]], node.data[1] + 1

    def state_gauges(self, name: str, causes: Sequence[str]) -> Iterator[Gauge]:
        """Yields gauges whose readings together give the state of the named signal.

        A cause that is apart stands between each member and its readers, and so hides that the members are alike. So
        the logic is built once for each way in which the first few of `causes` can be up or down.
        """
        causes = causes[:_MOST_CASES]
        for case in product((FALSE, TRUE), repeat=len(causes)):
            leaf = partial(self._leaf, dict(zip(causes, case, strict=True)))
            signals = Signals(self.logic, self.signals.gates.values(), self.signals.tops, leaf)
            yield from self._state_gauges(signals, name)

    @staticmethod
    def _state_gauges(signals: Signals, name: str) -> Iterator[Gauge]:
        """Yields a gauge for each level of a signal. A signal with very many levels is known by its inputs instead."""
        waiting, seen = [name], {name}
        for each in waiting:
            gate, top = signals.gates.get(each), signals.tops[each]
            if gate is None or top < MAX_STATES:
                yield from (all_true([signals.at_least(each, level)]) for level in range(1, top + 1))
                continue
            inputs: Sequence[str] = gate.inputs
            if isinstance(gate, Sum) and all(
                len(signals.states(x)) <= MAX_STATES for x in inputs if x in signals.gates
            ):
                needs, weights = gate.planes(signals)
                yield Gauge(tuple(signals.at_least(*need) for need in needs), tuple(weights), 0, sum(weights))
                continue
            waiting += [x for x in dict.fromkeys(inputs) if x not in seen]
            seen.update(inputs)

    def by_module(self, gauges: Iterable[Gauge], home: Mapping[str, int]) -> dict[int, list[Gauge]]:
        """Splits these gauges into gauges that each read only one module, and lists them by module.

        `home` gives the module of each leaf that is in one. A node that reads several modules is split in the same way.
        """
        nodes, whole = self.logic.nodes, list(gauges)
        homes: dict[int, int | None] = {}
        for index in self.logic.cone(x for gauge in whole for x in gauge.literals):
            node = nodes[index]
            found = (
                {home.get(self.leaf_of(node)[0])} if node.kind == Kind.PLANE else {homes[x >> 1] for x in node.inputs}
            )
            homes[index] = found.pop() if len(found) == 1 else None
            if homes[index] is None:
                whole += _gauges_of(node)
        ranges: dict[tuple, tuple[int, int]] = {}
        for gauge in whole:
            check_time()
            parts, total = defaultdict(list), sum(gauge.weights)
            for literal, weight in zip(gauge.literals, gauge.weights, strict=True):
                parts[homes[literal >> 1]].append((literal, weight))
            for number, pairs in parts.items():
                literals, weights = zip(*pairs, strict=True)
                low, high = max(gauge.low - (total - sum(weights)), 0), min(gauge.high, sum(weights))
                others = ranges.get((number, literals, weights), (low, high))
                ranges[number, literals, weights] = min(low, others[0]), max(high, others[1])
        own = defaultdict(list)
        for (number, literals, weights), (low, high) in ranges.items():
            own[number].append(Gauge(literals, weights, low, high))
        return own

    def uses(self, gauges: Sequence[Gauge]) -> dict[str, Hashable]:
        """Describes how the gauges use each leaf. Swapping two leaves with equal uses changes no gauge."""
        nodes = self.logic.nodes
        found: dict[str, Counter[tuple]] = defaultdict(Counter)
        inner = self.logic.cone(x for gauge in gauges for x in gauge.literals)
        for number, gauge in enumerate([*gauges, *(each for index in inner for each in _gauges_of(nodes[index]))]):
            for literal, weight in zip(gauge.literals, gauge.weights, strict=True):
                if nodes[literal >> 1].kind == Kind.PLANE:
                    name, level = self.leaf_of(nodes[literal >> 1])
                    found[name][number, level, literal & 1, weight] += 1
        return {name: frozenset(counts.items()) for name, counts in found.items()}


class Meter:
    """Reads some gauges from the tallies of many states. rows.py says what a tally is.

    `place` takes a leaf and a level, and gives a tally and a rank. The leaf is at that level or above it where that
    tally exceeds that rank.
    """

    def __init__(self, static: StaticLogic, gauges: Sequence[Gauge], place: Callable[[str, int], tuple[int, int]]):
        nodes = static.logic.nodes
        cone = static.logic.cone([0, *(x for gauge in gauges for x in gauge.literals)])
        rows = {index: row for row, index in enumerate(cone)}

        def prepared(gauge: Gauge) -> tuple[np.ndarray, np.ndarray, int, int]:
            """Gives a gauge's rows, signed weights, low end and range.

            A complemented literal counts as its whole weight, less that weight where its node is true.
            """
            signed = [-weight if x & 1 else weight for x, weight in zip(gauge.literals, gauge.weights, strict=True)]
            inputs = np.array([rows[x >> 1] for x in gauge.literals], dtype=int)
            low = gauge.low + sum(weight for weight in signed if weight < 0)
            return inputs, np.array(signed, dtype=np.int64), low, gauge.high - gauge.low

        planes = [(rows[i], *place(*static.leaf_of(nodes[i]))) for i in cone if nodes[i].kind == Kind.PLANE]
        self._planes, self._tallies, self._ranks = np.array(planes, dtype=int).reshape(-1, 3).T
        self._nodes = [
            (rows[i], nodes[i].kind, list(map(prepared, _gauges_of(nodes[i])))) for i in cone if nodes[i].inputs
        ]
        self._gauges, self._height = list(map(prepared, gauges)), len(cone)
        self._type = np.min_scalar_type(max((gauge.high - gauge.low for gauge in gauges), default=1))

    def read(self, tallies: np.ndarray) -> np.ndarray:
        """Gives a row for each gauge, and a column for each state."""
        found, step = np.empty((len(self._gauges), tallies.shape[1]), self._type), max(_CELLS // self._height, 1)
        for start in range(0, tallies.shape[1], step):
            check_time()
            part = tallies[:, start : start + step]
            values = np.zeros((self._height, part.shape[1]), dtype=bool)
            values[self._planes] = part[self._tallies] <= self._ranks[:, None]
            for row, kind, gauges in self._nodes:
                inputs = [weights @ values[rows] > low for rows, weights, low, _ in gauges]
                values[row] = np.where(inputs[0], inputs[2], inputs[1]) if kind == Kind.MUX else sum(inputs) % 2
            for row, (rows, weights, low, span) in enumerate(self._gauges):
                found[row, start : start + step] = np.minimum(np.maximum(weights @ values[rows] - low, 0), span)
        return found
