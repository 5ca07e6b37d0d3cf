"""The three ways to get a module's probability from those of its independent inputs.

Probabilities live in a table with a column for each time. An event has two neighbouring rows, so
`row ^ 1` is its complement. Both are sums of products and never differences, which keeps the
relative accuracy of whichever is small.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stochastic.core.solver.deadline import Deadline, Unsolved

MAX_KEPT_SUMS = 2**27  # 1 GiB

Pair = tuple[np.ndarray, np.ndarray]  # P(true) and P(false)


class Effects(NamedTuple):
    """What a module does when one of its inputs is set; entry i is for the input in `rows[i]`."""

    rows: np.ndarray
    if_true: np.ndarray  # [input, (P(module true), P(module false))]
    if_false: np.ndarray
    slope: np.ndarray  # P(module true) with the input true, less that with the input false

    @classmethod
    def of(cls, entries: list[tuple[int, np.ndarray, np.ndarray, float]]) -> "Effects":
        rows, if_true, if_false, slope = (np.array([entry[i] for entry in entries]) for i in range(4))
        return cls(rows.astype(int), if_true.reshape(-1, 2), if_false.reshape(-1, 2), slope)


def difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """P(first) - P(second) for pairs along the last axis, from the side that cancels less."""
    direct = first[..., 0] + second[..., 0] <= 1
    a = np.where(direct, first[..., 0], second[..., 1])
    b = np.where(direct, second[..., 0], first[..., 1])
    return np.where(np.abs(a - b) <= 4 * np.finfo(float).eps * a, 0.0, a - b)  # 0 if it is only rounding


@dataclass(frozen=True, slots=True)
class Product:
    """All the inputs are true."""

    rows: np.ndarray

    @property
    def width(self) -> int:
        return len(self.rows)

    def evaluate(self, table: np.ndarray, deadline: Deadline) -> Pair:
        """It is false if some input is the first to be false."""
        so_far = np.cumprod(table[self.rows], axis=0)
        fails = table[self.rows ^ 1]
        return so_far[-1], fails[0] + (fails[1:] * so_far[:-1]).sum(axis=0)

    def effects(self, column: np.ndarray, deadline: Deadline) -> Effects:
        """The AND of the other inputs is that of the earlier ones and of the later ones."""
        true, false = _earlier_inputs(column, self.rows)
        later_true, later_false = (x[::-1] for x in _earlier_inputs(column, self.rows[::-1]))
        others = np.stack([true * later_true, false + true * later_false], axis=1)
        return Effects(self.rows, others, np.broadcast_to([0.0, 1.0], others.shape), others[:, 0])


def _earlier_inputs(column: np.ndarray, rows: np.ndarray) -> Pair:
    """For each input, the probabilities that all before it are true, and that one is false."""
    true = np.cumprod(np.append(1.0, column[rows[:-1]]))
    return true, np.cumsum(np.append(0.0, true[:-1] * column[rows[:-1] ^ 1]))


Term = tuple[tuple[int, int], ...]  # (amount, row of its probability) for each outcome


@dataclass(frozen=True, slots=True)
class Threshold:
    """Independent terms add up to at least k. Follows the sums that leave the outcome open."""

    k: int
    terms: tuple[Term, ...]

    @property
    def width(self) -> int:
        return 2 * self.k

    def _open_sums(self, table: np.ndarray, deadline: Deadline) -> Iterator[tuple[int, np.ndarray, Pair]]:
        """Before each term and at the end: the least open sum, the open sums' law, the decided mass."""
        rest = sum(max(term)[0] for term in self.terms)
        least, law = 0, np.ones((1, table.shape[1]))
        true = false = np.zeros(table.shape[1])
        for term in self.terms:
            yield least, law, (true, false)
            deadline.check()
            most = max(term)[0]
            rest -= most
            sums = np.zeros((len(law) + most, table.shape[1]))
            for amount, row in term:
                sums[amount : amount + len(law)] += law * table[row]
            start, stop = max(self.k - rest - least, 0), self.k - least
            true, false = true + sums[stop:].sum(axis=0), false + sums[:start].sum(axis=0)
            least, law = least + start, sums[start:stop]
        yield least, law, (true, false)

    def evaluate(self, table: np.ndarray, deadline: Deadline) -> Pair:
        for stage in self._open_sums(table, deadline):
            decided = stage[2]
        return decided

    def effects(self, column: np.ndarray, deadline: Deadline) -> Effects:
        """Those of the terms that have two outcomes. Each joins the sums before it to what follows from them."""
        stages, kept = [], 0
        for least, law, decided in self._open_sums(column[:, None], deadline):
            stages.append((least, law[:, 0], np.concatenate(decided)))
            kept += len(law)
            if kept > MAX_KEPT_SUMS:
                raise Unsolved(f"no exact solution within the memory limit ({MAX_KEPT_SUMS:,} partial sums)")
        found = []
        later_least, later = self.k, np.empty((0, 2))  # P(true), P(false) from each open sum onwards
        for term, (least, law, before) in zip(reversed(self.terms), reversed(stages[:-1]), strict=True):
            deadline.check()
            padded = np.concatenate([[[0.0, 1.0]], later, [[1.0, 0.0]]])  # with the sums too low, and high enough
            sums = np.arange(least, least + len(law))
            after = []  # for each of the term's amounts, the pair from each open sum onwards
            for amount, _ in term:
                places = np.maximum(sums + amount - later_least + 1, 0)
                after.append(padded[np.where(sums + amount >= self.k, -1, places)])
            if len(term) == 2:
                slope = law @ difference(*after)
                found.append((term[0][1], before + law @ after[0], before + law @ after[1], slope))
            later_least = least
            later = np.sum([column[row] * pairs for (_, row), pairs in zip(term, after, strict=True)], axis=0)
        return Effects.of(found)


@dataclass(frozen=True, slots=True)
class Graph:
    """A decision diagram in layers from the bottom up. An edge is 2 * node, plus 1 if it negates.

    Node 0 is the constant true. Nodes starts[i] ... starts[i + 1] - 1 test variables[i].
    """

    variables: np.ndarray
    starts: np.ndarray
    high: np.ndarray  # the edges of node i are at i - 1
    low: np.ndarray
    root: int

    def value(self, inputs: Sequence[bool]) -> bool:
        """The function's value, from that of each layer's variable."""
        edge = self.root
        for layer in reversed(range(len(inputs))):
            if edge // 2 >= self.starts[layer]:
                branch = self.high if inputs[layer] else self.low
                edge = int(branch[edge // 2 - 1]) ^ (edge & 1)
        return edge == 0


@dataclass(frozen=True, slots=True)
class Diagram:
    """Any function of the inputs."""

    graph: Graph
    rows: np.ndarray  # of each layer's variable

    @property
    def width(self) -> int:
        return 2 * int(self.graph.starts[-1])

    def _layers(self) -> Iterator[tuple[int, slice, np.ndarray, np.ndarray]]:
        """From the bottom up: the variable's row, the edges that lead into the layer, and those that leave it."""
        graph = self.graph
        starts = graph.starts.tolist()
        for row, start, stop in zip(self.rows.tolist(), starts, starts[1:], strict=False):
            yield (
                row,
                slice(2 * start, 2 * stop),
                graph.high[start - 1 : stop - 1],
                graph.low[start - 1 : stop - 1],
            )

    def _edge_values(self, table: np.ndarray, deadline: Deadline) -> np.ndarray:
        """For each edge, the probability that the function behind it is true."""
        values = np.empty((self.width, table.shape[1]))
        values[0], values[1] = 1.0, 0.0
        for row, edges, high, low in self._layers():
            deadline.check()
            # In place, and for a node's plain and negated edge together: this loop is all the work of a long curve.
            if_true, if_false = (values.take(_both_signs(branch), axis=0) for branch in (high, low))
            if_true *= table[row]
            if_false *= table[row ^ 1]
            np.add(if_true, if_false, out=values[edges])
        return values

    def evaluate(self, table: np.ndarray, deadline: Deadline) -> Pair:
        values = self._edge_values(table, deadline)
        return values[self.graph.root], values[self.graph.root ^ 1]

    def effects(self, column: np.ndarray, deadline: Deadline) -> Effects:
        """A path from the root either tests a layer's variable or passes the layer by."""
        values = self._edge_values(column[:, None], deadline)[:, 0]
        reach = np.zeros(self.width)  # the probability that a path arrives by each edge
        reach[self.graph.root] = 1.0
        layers = list(self._layers())
        # What the paths from higher layers add to P(true) and P(false), by the layer where they land.
        landing = np.zeros((2, len(layers) + 1))
        found = []
        for number, (row, edges, high, low) in reversed(list(enumerate(layers, 1))):
            deadline.check()
            plain, negated = reach[edges][0::2], reach[edges][1::2]
            passing = landing[:, :number].sum(axis=1)
            pairs, totals = [], []
            for branch, chance in ((high, column[row]), (low, column[row ^ 1])):
                pairs.append(np.stack([values[branch], values[branch ^ 1]]))
                shares = plain * pairs[-1] + negated * pairs[-1][::-1]
                totals.append(passing + shares.sum(axis=1))
                np.add.at(reach, branch, chance * plain)
                np.add.at(reach, branch ^ 1, chance * negated)
                targets = np.searchsorted(self.graph.starts, branch >> 1, side="right")
                for side in (0, 1):
                    np.add.at(landing[side], targets, chance * shares[side])
            found.append((row, totals[0], totals[1], (plain - negated) @ difference(pairs[0].T, pairs[1].T)))
        return Effects.of(found)


def _both_signs(edges: np.ndarray) -> np.ndarray:
    """Each edge, followed by its negation."""
    pairs = edges.repeat(2)
    pairs[1::2] ^= 1
    return pairs


Step = Product | Threshold | Diagram
