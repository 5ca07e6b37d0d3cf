"""A randomised search for the minimal cut sets that carry most of the failure's probability.

A cut set here is a failed state from which no event can be taken away, so the idea also serves logic that isn't
coherent. New ones come from minimising failed samples, and from changing the known ones a little.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.rare.bits import LANES, Evaluator, pack, pack_states, rows_of, visible
from stochastic.reliability.rare.events import Events
from stochastic.reliability.rare.mixture import true_law

SEARCH_EVENTS = 2**19  # This bounds the time: the states of one round, and all known cut sets, have no more events.
_KNOWN_SETS = 2**15  # The likeliest so many cut sets are kept.
_MAX_REMOVALS = 96  # One pass of minimising has so many steps, so a larger state sheds several events in each.
_REMOVAL_NOISE = (0.3, 1, 1, 4, 4, 100)  # In log odds. From nearly greedy to random, these reach different cut sets.


def minimise(fails: Evaluator, states: csr_array, rng: np.random.Generator, deadline: Deadline) -> csr_array:
    """Takes events out of failed states for as long as they stay failed, mostly the least likely first."""
    events, count = fails.events, states.shape[0]
    shape = (events.size, -(-count // LANES))
    in_use = pack(np.zeros(count, int), np.arange(count), (1, shape[1]))[0]
    states = csr_array(states + states @ events.hides)  # so that a source may step down to a milder outcome
    while True:
        lanes, sizes = rows_of(states), np.diff(states.indptr)
        noise = rng.choice(_REMOVAL_NOISE, count)[lanes] * rng.gumbel(size=len(lanes))
        keys = np.arctan((events.log_odds[states.indices] + noise) / 16)  # within +-2, so one sort orders every state
        members = states.indices[np.argsort(4 * lanes + keys)].astype(np.int64)
        at_once = -(-sizes // _MAX_REMOVALS)
        steps = (np.arange(len(lanes)) - states.indptr[lanes]) // at_once[lanes]
        words = pack(members, lanes, shape)
        for step in np.split(np.argsort(steps.astype(np.uint8), kind="stable"), np.cumsum(np.bincount(steps))[:-1]):
            deadline.check()
            removed = pack(members[step], lanes[step], shape)
            words ^= removed & fails(words ^ removed)
        before, states = states.nnz, visible(events, words, in_use)
        if at_once.max() <= 1 or not 0 < states.nnz <= 0.8 * before:  # another pass pays only after a large gain
            return states


class CutSets:
    """The distinct cut sets found so far, the likeliest first, with the logs of their probabilities."""

    def __init__(self, events: Events, rng: np.random.Generator) -> None:
        self._law, self._rng = true_law(events), rng
        self._hashes = rng.random(events.size)  # their sum identifies a set of events
        self.sets, self.log_masses = csr_array((0, events.size)), np.zeros(0)

    def add(self, found: csr_array) -> tuple[csr_array, np.ndarray]:
        """Returns those that are new, and for how many unknown cut sets each of them stands.

        That is capture and recapture: if the search met one in n of the known cut sets of some probability, it has
        met about one in n of the unknown ones too.
        """
        both = vstack([self.sets, found], format="csr")
        _, distinct, counts = np.unique(both @ self._hashes, return_index=True, return_counts=True)
        log_masses, old = self._law.log_density(both)[distinct], distinct < len(self.log_masses)
        _, bands = np.unique(np.round(log_masses), return_inverse=True)
        one_in = (np.bincount(bands, old) + 1) / (np.bincount(bands, old & (counts > 1)) + 1)
        order = np.argsort(-log_masses, kind="stable")[:_KNOWN_SETS]
        order = order[np.cumsum(np.diff(both.indptr)[distinct[order]]) <= SEARCH_EVENTS]
        self.sets, self.log_masses = both[distinct[order]], log_masses[order]
        return both[distinct[~old]], one_in[bands[~old]]

    def _parents(self, count: int) -> csr_array:
        by_rank = 1 / (np.arange(len(self.log_masses)) + 8)  # favours the likely ones, but not the first few alone
        return self.sets[self._rng.choice(len(by_rank), count, p=by_rank / by_rank.sum())]

    def mutate(self, words: np.ndarray) -> np.ndarray:
        """Joins each state with a known cut set, less one event, which the state then has to do without."""
        parents = self._parents(words.shape[1] * LANES)
        lanes, members, sizes = rows_of(parents), parents.indices.astype(np.int64), np.diff(parents.indptr)
        dropped = parents.indptr[:-1] + (self._rng.random(len(sizes)) * sizes).astype(int)
        banned = np.arange(len(lanes)) == dropped[lanes]
        return (words | pack_states(parents)) & ~pack(members[banned], lanes[banned], words.shape)

    def shift(self, count: int) -> np.ndarray:
        """Known cut sets moved along the list of events, which finds their twins in a model that repeats."""
        parents, size = self._parents(count), self.sets.shape[1]
        lanes = rows_of(parents)
        moved = (parents.indices + self._rng.integers(size, size=count)[lanes]) % size
        return pack(moved, lanes, (size, count // LANES))
