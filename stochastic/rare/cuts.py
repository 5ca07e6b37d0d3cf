"""The search for the cut sets that carry a failure's probability.

A cut set here is a failed state from which no event can be taken away, so the idea also serves
trees that aren't coherent.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.rare.bits import LANES, Evaluator, pack, pack_states, rows_of, visible
from stochastic.rare.mixture import true_law
from stochastic.rare.tree import Tree
from stochastic.solver.deadline import Deadline

MAX_STEPS = 96  # a state with more events than this sheds them several at a time
POOL_SIZE, POOL_EVENTS = 2**15, 2**19


def minimise(
    tree: Tree, fails: Evaluator, states: csr_array, rng: np.random.Generator, deadline: Deadline
) -> csr_array:
    """Takes events out of failed states for as long as they stay failed, mostly the least likely first."""
    count = states.shape[0]
    shape = (tree.size, -(-count // LANES))
    present = pack(np.zeros(count, int), np.arange(count), (1, shape[1]))[0]
    states = csr_array(states + states @ tree.hides)  # so that a source may step down to a milder outcome
    while True:
        lanes, sizes = rows_of(states), np.diff(states.indptr)
        noise = rng.choice([0.3, 1.0, 1.0, 4.0, 4.0, 100.0], count)[lanes] * rng.gumbel(size=len(lanes))
        keys = np.arctan((tree.log_odds[states.indices] + noise) / 16)
        events = states.indices[np.argsort(4 * lanes + keys)].astype(np.int64)
        steps = (np.arange(len(lanes)) - states.indptr[lanes]) // -(-sizes // MAX_STEPS)[lanes]
        order = np.argsort(steps.astype(np.uint8), kind="stable")
        words = pack(events, lanes, shape)
        for step in np.split(order, np.cumsum(np.bincount(steps))[:-1]):
            deadline.check()
            taken = pack(events[step], lanes[step], shape)
            words ^= taken & fails(words ^ taken)
        before, states = states.nnz, visible(tree, words, present)
        if sizes.max() <= MAX_STEPS or states.nnz > 0.8 * before or not states.nnz:
            return states


def _ranks_within(groups: np.ndarray) -> np.ndarray:
    """For each place, how many earlier places are in the same group."""
    order = np.argsort(groups, kind="stable")
    ranks = np.empty(len(groups), int)
    ranks[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return ranks


def _niches(orders: np.ndarray) -> np.ndarray:
    """Cut sets of about one size. A larger one is lighter, but may have far more of its kind."""
    return np.round(5 * np.log2(orders + 1)).astype(int)


class Pool:
    """The distinct cut sets found so far, the likeliest first: the best of all, and of each niche."""

    def __init__(self, tree: Tree, rng: np.random.Generator) -> None:
        self._law = true_law(tree)
        self._salt = rng.random(tree.size)
        self.cuts = csr_array((0, tree.size))
        self.log_masses = np.zeros(0)

    def add(self, cuts: csr_array) -> tuple[csr_array, np.ndarray]:
        """Returns those that are new, and for how many unknown cut sets each of them stands.

        That is capture and recapture: if the search met one in n of the known cut sets of some
        probability, it has met about one in n of the unknown ones too.
        """
        known = self.cuts.shape[0]
        both = vstack([self.cuts, cuts], format="csr")
        _, distinct, counts = np.unique(both @ self._salt, return_index=True, return_counts=True)
        log_masses = self._law.log_density(both)[distinct]
        _, bands = np.unique(np.round(log_masses), return_inverse=True)
        old = distinct < known
        one_in = (np.bincount(bands, old) + 1) / (np.bincount(bands, old & (counts > 1)) + 1)

        order = np.argsort(-log_masses, kind="stable")
        sizes = np.diff(both.indptr)[distinct[order]]
        claims = np.argsort(np.minimum(np.arange(len(order)), 128 * _ranks_within(_niches(sizes))), kind="stable")
        order = order[np.sort(claims[np.cumsum(sizes[claims]) <= POOL_EVENTS][:POOL_SIZE])]
        self.cuts, self.log_masses = both[distinct[order]], log_masses[order]
        return both[distinct[~old]], one_in[bands[~old]]

    def interest(self) -> np.ndarray:
        """Shares that give every niche a hearing, however light its cut sets are, and favour its best."""
        niches = _niches(np.diff(self.cuts.indptr))
        shares = 1 / (_ranks_within(niches) + 4) ** 1.5
        return shares / shares.sum()

    def _parents(self, count: int, rng: np.random.Generator) -> csr_array:
        by_rank = 1 / (np.arange(len(self.log_masses)) + 8)
        return self.cuts[rng.choice(len(by_rank), count, p=0.8 * by_rank / by_rank.sum() + 0.2 * self.interest())]

    def mutate(self, words: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Joins each state with a known cut set, less one event, which the state then has to do without."""
        count = words.shape[1] * LANES
        parents = self._parents(count, rng)
        lanes, events = rows_of(parents), parents.indices.astype(np.int64)
        dropped = parents.indptr[:-1] + (rng.random(count) * np.diff(parents.indptr)).astype(int)
        banned = np.arange(len(lanes)) == dropped[lanes]
        return (words | pack_states(parents)) & ~pack(events[banned], lanes[banned], words.shape)

    def translate(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Known cut sets moved along the list of events, which finds their twins in a model that repeats."""
        parents, size = self._parents(count, rng), self.cuts.shape[1]
        lanes = rows_of(parents)
        return pack((parents.indices + rng.integers(size, size=count)[lanes]) % size, lanes, (size, count // LANES))
