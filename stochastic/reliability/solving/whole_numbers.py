"""The distribution of a whole number, and those of a sum, a minimum and a flow of independent ones.

Every mass is a sum of products and never a difference, so the smallest keep their digits. Masses need not add up to 1:
each result is linear in every one of its inputs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stochastic.core.gates.base import Gate
from stochastic.core.gates.flow import LeastCut, Step
from stochastic.core.gates.sums import MAX_PERFORMANCES, too_many_performances
from stochastic.core.solver.deadline import Deadline, Unsolved

_LONGEST_GRID = 2**22  # a sum over a longer grid keeps a list of the values that occur
_SORT_COST = 16  # sorting a value takes about as long as adding this many cells of a grid
_PAIRS_A_TURN = 2**21  # of values that are added and sorted together
_MOST_CUT_CELLS = 2**26  # in the tables of a flow's sweep
_TINY = np.finfo(float).tiny  # arithmetic on smaller masses is slow, and has lost its digits
_TURNS_A_TRIM = 4  # looking for such masses takes about as long as a turn


class Outcomes(NamedTuple):
    values: np.ndarray  # rising
    masses: np.ndarray  # above 0

    @classmethod
    def of(cls, masses: np.ndarray) -> "Outcomes":
        """From the mass of each value from 0 up."""
        (values,) = masses.nonzero()
        return cls(values, masses[values])


def merged(values: np.ndarray, masses: np.ndarray) -> Outcomes:
    """From values in any order, which may repeat."""
    if (values[1:] > values[:-1]).all():
        return Outcomes(values, masses)
    order = np.argsort(values, kind="stable")  # which is quick on rising runs
    values = values[order]
    starts = np.flatnonzero(np.diff(values, prepend=values[0] - 1))
    return Outcomes(values[starts], np.add.reduceat(masses[order], starts))


def mixed(parts: Sequence[Outcomes]) -> Outcomes:
    return merged(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _occurring(values: np.ndarray, masses: np.ndarray) -> Outcomes:
    return Outcomes(values[masses > 0], masses[masses > 0])


def total(gate: Gate, parts: Sequence[Outcomes], deadline: Deadline) -> Outcomes:
    """A convolution on the grid that all values share, or a merge of lists where they are few and far apart."""
    lists = sorted(((x.values.tolist(), x.masses) for x in parts), key=lambda part: part[0][-1] - part[0][0])
    unit = math.gcd(*(value - values[0] for values, _ in lists for value in values)) or 1
    span = sum(values[-1] - values[0] for values, _ in lists) // unit
    if span < _LONGEST_GRID and span < _SORT_COST * math.prod(len(values) for values, _ in lists):
        return _on_grid(lists, unit, span, deadline)
    found, *others = sorted(parts, key=lambda part: len(part.values))
    for part in others:
        found = _merged_sums(gate, found, part, deadline)
    return found


def _on_grid(parts: Sequence[tuple[list[int], np.ndarray]], unit: int, span: int, deadline: Deadline) -> Outcomes:
    least, grid = 0, np.ones(1)
    buffers, terms = np.empty((2, span + 1)), np.empty(span + 1)
    for turn, (values, masses) in enumerate(parts):
        deadline.check()
        least += values[0]
        offsets = [(value - values[0]) // unit for value in values]
        size = len(grid)
        sums = buffers[turn % 2, : size + offsets[-1]]
        np.multiply(grid, masses[0], out=sums[:size])
        sums[size:] = 0
        for offset, mass in zip(offsets[1:], masses[1:].tolist(), strict=True):
            sums[offset : offset + size] += np.multiply(grid, mass, out=terms[:size])
        grid = sums
        if turn % _TURNS_A_TRIM == 0 and min(grid[0], grid[-1]) < _TINY:
            kept = grid >= _TINY
            first = int(kept.argmax())
            least, grid = least + first * unit, grid[first : len(grid) - int(kept[::-1].argmax())]
    places, masses = Outcomes.of(grid)
    return Outcomes(least + places * unit, masses)


def _merged_sums(gate: Gate, first: Outcomes, second: Outcomes, deadline: Deadline) -> Outcomes:
    found = Outcomes(first.values[:0], first.masses[:0])
    step = max(_PAIRS_A_TURN // max(len(first.values), 1), 1)
    for start in range(0, len(second.values), step):
        deadline.check()
        values, masses = (column[start : start + step, None] for column in second)
        found = mixed([found, _occurring((values + first.values).ravel(), (masses * first.masses).ravel())])
        if len(found.values) > MAX_PERFORMANCES:
            raise too_many_performances(gate)
    return found


def lowest(parts: Sequence[Outcomes]) -> Outcomes:
    found, *others = parts
    for other in others:
        # Where the two tie, the value is counted as the first one's.
        ties = found.masses * from_the_top(other)[np.searchsorted(other.values, found.values)]
        below = other.masses * from_the_top(found)[np.searchsorted(found.values, other.values, side="right")]
        found = mixed([_occurring(found.values, ties), _occurring(other.values, below)])
    return found


def highest(parts: Sequence[Outcomes]) -> Outcomes:
    def negated(part: Outcomes) -> Outcomes:
        return Outcomes(-part.values[::-1], part.masses[::-1])

    return negated(lowest(list(map(negated, parts))))


def from_the_top(part: Outcomes) -> np.ndarray:
    """The mass at or above each value, and then a 0."""
    return np.append(np.cumsum(part.masses[::-1])[::-1], 0.0)


def from_the_bottom(part: Outcomes) -> np.ndarray:
    """The mass below each value, and then the whole mass."""
    return np.append(0.0, np.cumsum(part.masses))


def greatest_flow(gate: LeastCut, parts: Sequence[Outcomes], deadline: Deadline) -> Outcomes:
    """Follows the sweep of gates/flow.py, with a column for each table of least cuts that can occur."""
    tops = [int(part.values[-1]) for part in parts]
    steps, most = gate.sweep(), gate.top(tops)
    sides = np.arange(len(steps[0].crosses))
    whole = np.min_scalar_type(2 * most)
    tables, masses = np.zeros((len(sides), 1), whole), np.ones(1)
    for step, rest in zip(steps, _cuts_to_come(steps, tops), strict=True):
        deadline.check()
        part = parts[step.input]
        if tables.size * len(part.values) > _MOST_CUT_CELLS:
            raise Unsolved(f"no exact solution within the memory limit ({_MOST_CUT_CELLS:,} partial cuts of a flow)")
        added = (step.crosses[:, None] * np.minimum(part.values, most)).astype(whole)
        tables = np.minimum(tables[:, None, :] + added[:, :, None], whole.type(most)).reshape(len(sides), -1)
        # Moving a node to the other side adds at most its later edges to a cut. So an entry that is higher than its
        # neighbour by more than that can be lowered, which closes the node after its last edge and makes tables equal.
        for bit, later in step.ends:
            slack = whole.type(min(sum(tops[edge] for edge in later), most))
            np.minimum(tables, tables[sides ^ bit] + slack, out=tables)
        # Nor need an entry be above the most that can still flow.
        np.minimum(tables, (tables + np.minimum(rest, most).astype(whole)[:, None]).min(axis=0), out=tables)
        tables, masses = _distinct_columns(tables, np.outer(part.masses, masses).ravel())
    return merged(*_occurring(tables[0].astype(np.int64), masses))


def _cuts_to_come(steps: Sequence[Step], tops: Sequence[int]) -> list[np.ndarray]:
    """After each step, the least cuts of the later edges at their tops."""
    sides = np.arange(len(steps[0].crosses))
    rests = [np.zeros_like(sides)]
    for step in steps[:0:-1]:
        rest = rests[-1] + tops[step.input] * step.crosses
        for bit, _ in step.ends:
            rest = rest if step.was_open & bit else np.minimum(rest, rest[sides ^ bit])
        rests.append(rest)
    return rests[::-1]


def _distinct_columns(tables: np.ndarray, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A hash only brings equal columns together. They are merged by their entries, so a collision does no harm."""
    factors = np.random.default_rng(0).integers(2**32, size=len(tables), dtype=np.uint32)
    hashes = np.zeros(tables.shape[1], np.result_type(tables, factors))
    for row, factor in zip(tables, factors, strict=True):
        hashes += row * factor
    order = np.argsort(hashes)
    tables = tables.take(order, axis=1)
    starts = np.flatnonzero(np.append(True, (tables[:, 1:] != tables[:, :-1]).any(axis=0)))
    return tables.take(starts, axis=1), np.add.reduceat(masses[order], starts)
