"""The search for the cut sets that carry a failure's probability.

A cut set here is a failed state from which no event can be taken away, so the idea also serves
trees that aren't coherent.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.bits import LANES, Evaluator, pack, select
from stochastic.rare.tree import Tree
from stochastic.solver.deadline import Deadline

MAX_STEPS = 96  # a state with more events than this sheds them several at a time
POOL_SIZE = 2**15


def _rows(states: csr_array) -> np.ndarray:
    return np.repeat(np.arange(states.shape[0]), np.diff(states.indptr))


def minimise(
    tree: Tree, fails: Evaluator, states: csr_array, rng: np.random.Generator, deadline: Deadline
) -> csr_array:
    """Takes events out of failed states for as long as they stay failed, mostly the least likely first."""
    count = states.shape[0]
    shape = (tree.size, -(-count // LANES))
    present = pack(np.zeros(count, int), np.arange(count), (1, shape[1]))[0]
    while True:
        lanes, sizes = _rows(states), np.diff(states.indptr)
        noise = rng.choice([0.3, 1.0, 4.0], count)[lanes] * rng.gumbel(size=len(lanes))
        keys = np.arctan((tree.log_odds[states.indices] + noise) / 16)
        events = states.indices[np.argsort(4 * lanes + keys)].astype(np.int64)
        steps = (np.arange(len(lanes)) - states.indptr[lanes]) // -(-sizes // MAX_STEPS)[lanes]
        order = np.argsort(steps.astype(np.uint8), kind="stable")
        words = pack(events, lanes, shape)
        for step in np.split(order, np.cumsum(np.bincount(steps))[:-1]):
            deadline.check()
            taken = pack(events[step], lanes[step], shape)
            words ^= taken & fails(words ^ taken)
        before, states = states.nnz, select(words, present)
        if sizes.max() <= MAX_STEPS or states.nnz > 0.8 * before:
            return states


class Pool:
    """The most likely of the distinct cut sets found so far, the likeliest first."""

    def __init__(self, tree: Tree, rng: np.random.Generator) -> None:
        self._log_odds = tree.log_odds
        self._salt = rng.random(tree.size)
        self.cuts = csr_array((0, tree.size))
        self.log_masses = np.zeros(0)

    def add(self, cuts: csr_array) -> np.ndarray:
        """Returns the places in the pool of those that are new to it."""
        both = vstack([self.cuts, cuts], format="csr")
        _, distinct = np.unique(both @ self._salt, return_index=True)
        log_masses = (both @ self._log_odds)[distinct]
        order = np.argsort(-log_masses, kind="stable")[:POOL_SIZE]
        fresh = np.flatnonzero(distinct[order] >= self.cuts.shape[0])
        self.cuts, self.log_masses = both[distinct[order]], log_masses[order]
        return fresh

    def mutate(self, words: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Joins each state with a known cut set, less one event, which the state then has to do without."""
        count = words.shape[1] * LANES
        known = len(self.log_masses)
        ranks = ((known + 8) / 8) ** rng.random(count) * 8 - 8  # every doubling of rank is as likely
        parents = self.cuts[np.minimum(ranks.astype(int), known - 1)]
        lanes, events = _rows(parents), parents.indices.astype(np.int64)
        dropped = parents.indptr[:-1] + (rng.random(count) * np.diff(parents.indptr)).astype(int)
        banned = np.arange(len(lanes)) == dropped[lanes]
        return (words | pack(events, lanes, words.shape)) & ~pack(events[banned], lanes[banned], words.shape)
