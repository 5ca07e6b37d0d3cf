"""The probability of a solver's one output when a source is changed.

One pass down the modules gives it for every source that has a single leaf, as in reverse differentiation. A source
with several leaves is changed in the table instead, which is then evaluated again.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import difference

_CHANGES_A_TURN = 128


class Sensitivity:
    """Probabilities come as pairs: P(output true), P(output false). `per_source` holds one time."""

    def __init__(self, solver: Solver, per_source: Sequence[np.ndarray], deadline: Deadline) -> None:
        self._solver, self._per_source, self._deadline = solver, per_source, deadline
        column = solver.table(per_source, slice(0, 1), deadline)[:, 0]
        (output,) = solver.outputs
        self.unchanged = column[[output, output ^ 1]]
        # Modules form a tree, so one pass from its root gives the output's pair given any row's event.
        given = np.tile(self.unchanged, (solver.height, 1))
        slope = np.zeros(solver.height)  # P(output true) given the row's event, less that given its complement
        self._given, self._slope = given, slope
        given[[output, output ^ 1]] = np.eye(2)
        slope[[output, output ^ 1]] = (1.0, -1.0)
        for row, step in reversed(solver.steps):
            deadline.check()
            effects = step.effects(column, deadline)
            given[effects.rows] = effects.if_true @ given[row : row + 2]
            given[effects.rows ^ 1] = effects.if_false @ given[row : row + 2]
            slope[effects.rows] = effects.slope * slope[row]
            slope[effects.rows ^ 1] = -slope[effects.rows]

    def extremes(self, sources: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each source: the pair at its first outcome, the pair at its last, and their difference."""
        leaves = Counter(leaf.source for leaf in self._solver.leaves)
        row_of = {leaf.source: row for leaf, row in self._solver.leaves.items()}
        first, last = np.tile(self.unchanged, (2, len(sources), 1))
        slope = np.zeros(len(sources))
        several, changes = [], []
        for i, source in enumerate(sources):
            if leaves[source] == 1:
                row = row_of[source]
                first[i], last[i], slope[i] = self._given[row], self._given[row ^ 1], self._slope[row]
            elif leaves[source]:
                several.append(i)
                certain = np.zeros(self._per_source[source].shape[1])
                certain[0] = 1.0
                changes += [(source, certain), (source, certain[::-1])]
        pairs = self.changed(changes)
        first[several], last[several] = pairs[0::2], pairs[1::2]
        slope[several] = difference(pairs[0::2], pairs[1::2])
        return first, last, slope

    def changed(self, changes: Sequence[tuple[int, np.ndarray]]) -> np.ndarray:
        """A pair for each (source, other probabilities of its outcomes), at one evaluation each."""
        pairs = [np.empty((0, 2))]
        for start in range(0, len(changes), _CHANGES_A_TURN):
            turn = changes[start : start + _CHANGES_A_TURN]
            distinct = {id(array): array for array in self._per_source}
            repeated = {key: array.repeat(len(turn), axis=0) for key, array in distinct.items()}
            arrays = [repeated[id(array)] for array in self._per_source]
            for i, (source, outcomes) in enumerate(turn):
                arrays[source] = arrays[source].copy()
                arrays[source][i] = outcomes
            pairs.append(np.hstack(self._solver.probabilities(arrays, self._deadline)))
        return np.concatenate(pairs)
