"""One tilt that cross-entropy moves towards the failures which the fitted parts don't serve.

It goes after them however light they seem. Beside an easy way to fail, a hard one would otherwise never
get the weight to be learned from.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from stochastic.rare.audit import Witnesses
from stochastic.rare.bits import Evaluator
from stochastic.rare.fit import refit_tilt, temper
from stochastic.rare.mixture import Forced, Tilts, effective_size, log_sum, true_law
from stochastic.rare.tree import Tree
from stochastic.solver.deadline import Deadline

FEWEST = 16  # states to learn from


class Hunter:
    def __init__(self, tree: Tree, fails: Evaluator, witnesses: Witnesses, start: np.ndarray) -> None:
        self._tree, self._fails, self._law = tree, fails, true_law(tree)
        self._witnesses = witnesses
        self.tilt = Tilts.even(tree, start)
        self.log_mass = -math.inf  # the most that it has found; too low while its weights are uneven
        self.efficiency = 1.0
        self.order = 0.0  # events in one of its states

    def hunt(
        self, rivals: list[Tilts | Forced], steps: int, count: int, rng: np.random.Generator, deadline: Deadline
    ) -> tuple[csr_array, np.ndarray]:
        """Takes steps of `count` samples. Returns the last states that it learned from, and weights."""
        tree = self._tree
        for _ in range(steps):
            deadline.check()
            states = self._fails.among(self.tilt.draw(count, rng))
            own = self.tilt.log_density(states)
            unserved = np.flatnonzero(np.all([own > rival.log_density(states) for rival in rivals], axis=0))
            if rivals:
                states, own = states[unserved], own[unserved]
            if len(own) < FEWEST:
                self.efficiency = 1.0
                return states[:0], np.zeros(0)
            logs = self._law.log_density(states) - own
            self._witnesses.add(states, logs - math.log(count))
            weights = temper(logs)
            seen = states.T @ (weights / weights.sum())
            moved = refit_tilt(tree, self.tilt.log_odds[0], seen, effective_size(weights))
            self.tilt = Tilts.even(tree, np.where(tree.ways * (moved - tree.log_odds) < 0, tree.log_odds, moved))
        self.log_mass = max(self.log_mass, log_sum(logs) - math.log(count))
        self.efficiency, self.order = effective_size(np.exp(logs - logs.max())) / count, seen.sum()
        return states, weights
