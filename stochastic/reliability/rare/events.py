"""A failure as the compiler's logic over independent yes-or-no events.

A source with several outcomes becomes a chain of events: the first one that occurs decides the outcome, and hides the
later ones. Every event is the less likely of its two ways, so a typical state has few events.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from scipy.sparse import csr_array

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.logic import FALSE, TRUE, Kind, Logic


@dataclass(frozen=True, eq=False)
class Events:
    """`top` is the failure, and event i is `logic.plane(i, 0)`."""

    logic: Logic
    top: int
    chances: np.ndarray  # a row for each event: P(it occurs), P(it doesn't)
    chains: list[list[int]]

    @property
    def size(self) -> int:
        return len(self.chances)

    @cached_property
    def log_odds(self) -> np.ndarray:
        return np.log(self.chances[:, 0]) - np.log(self.chances[:, 1])

    @cached_property
    def hides(self) -> csr_array:
        """1 in row i, column j, if event i hides event j."""
        pairs = np.array([pair for chain in self.chains for pair in combinations(chain, 2)], int).reshape(-1, 2)
        return csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(self.size, self.size))

    @cached_property
    def signs(self) -> np.ndarray:
        """For each event: 1 if it can only cause the failure, -1 if it can only prevent it, and else 0."""
        signs: dict[int, set[int]] = defaultdict(set, {self.top >> 1: {-1 if self.top & 1 else 1}})
        for index in reversed(self.logic.cone([self.top])):
            node = self.logic.nodes[index]
            for place, literal in enumerate(node.inputs):
                if node.kind == Kind.XOR or (node.kind == Kind.MUX and place == 0):
                    signs[literal >> 1] = {-1, 1}
                else:
                    signs[literal >> 1] |= {-sign for sign in signs[index]} if literal & 1 else signs[index]
        return np.array([sum(signs[self.logic.plane(i, 0) >> 1]) for i in range(self.size)])

    @cached_property
    def roles(self) -> csr_array:
        """As [event, role]. Events share a role if the logic looks alike from them, as a voter's inputs do.

        This is colour refinement, in three passes: each node's colour takes in those of its users or of its inputs.
        """
        nodes, cone = self.logic.nodes, self.logic.cone([self.top])
        inputs, users = defaultdict(list), defaultdict(list)
        for index in cone:
            weights = nodes[index].data[1:] or (1,) * len(nodes[index].inputs)
            for literal, weight in zip(nodes[index].inputs, weights, strict=False):
                inputs[index].append((literal >> 1, weight, literal & 1))
                users[literal >> 1].append((index, weight, literal & 1))
        colours = {i: hash((nodes[i].kind.value, nodes[i].data[:1] if nodes[i].inputs else ())) for i in cone}
        for order, edges in ((cone[::-1], users), (cone, inputs), (cone[::-1], users)):
            for index in order:
                colours[index] = hash((colours[index], *sorted((colours[i], *rest) for i, *rest in edges[index])))
        _, roles = np.unique([colours[self.logic.plane(i, 0) >> 1] for i in range(self.size)], return_inverse=True)
        return csr_array((np.ones(self.size), (np.arange(self.size), roles)))


class Builder:
    """Collects new events, and logic over them."""

    def __init__(self) -> None:
        self.logic = Logic()
        self.chances: list[tuple[float, float]] = []
        self.chains: list[list[int]] = []

    def event(self, chance: Sequence[float]) -> int:
        """A literal that is true and false with these two probabilities."""
        if not min(chance) > 0:
            return TRUE if chance[0] > 0 else FALSE
        self.chances.append((min(chance), max(chance)))
        literal = self.logic.plane(len(self.chances) - 1, 0)
        return literal ^ 1 if chance[0] > chance[1] else literal

    def add_events(self, events: Events) -> list[int]:
        """Adds independent copies of these events, and returns their literals."""
        self.chains += [[len(self.chances) + i for i in chain] for chain in events.chains]
        return [self.event(chance) for chance in events.chances.tolist()]

    def source(self, masses: list[float]) -> list[int]:
        """Literals for "the outcome is at most j". If no event of the chain occurs, the outcome is the likeliest."""
        likeliest, first = masses.index(max(masses)), len(self.chances)
        lower, higher = [FALSE], [FALSE]  # one of the outcomes so far, from the bottom up and from the top down
        turns = [*range(likeliest), *range(len(masses) - 1, likeliest, -1)]
        for turn, j in enumerate(turns):
            later = masses[likeliest] + sum(masses[i] for i in turns[turn + 1 :])
            event = self.event((masses[j] / (masses[j] + later), later / (masses[j] + later)))
            side = lower if j < likeliest else higher
            side.append(self.logic.any_of((side[-1], event)))
        self.chains.append(list(range(first, len(self.chances))))
        return lower[1:] + [self.logic.any_of((lower[-1], above ^ 1)) for above in reversed(higher[1:])]

    def finish(self, top: int) -> Events:
        """The events that `top` depends on, numbered afresh."""
        logic = Logic()
        numbers: dict[int, int] = {}

        def renumbered(event: int, _: int) -> int:
            return logic.plane(numbers.setdefault(event, len(numbers)), 0)

        (top,) = transplant(self.logic, [top], renumbered, logic.rebuild)
        chains = [[numbers[i] for i in chain if i in numbers] for chain in self.chains]
        chances = np.array([self.chances[i] for i in numbers]).reshape(-1, 2)
        return Events(logic, top, chances, [chain for chain in chains if len(chain) > 1])


def from_sources(logic: Logic, top: int, probabilities: Sequence[np.ndarray]) -> Events:
    """The events for a literal over sources whose outcomes have these probabilities."""
    used: dict[int, list[int]] = defaultdict(list)
    for index in logic.cone([top]):
        if logic.nodes[index].kind == Kind.PLANE:
            used[logic.nodes[index].data[0]].append(logic.nodes[index].data[1])
    builder = Builder()
    planes: dict[int, dict[int, int]] = {}
    for source, levels in used.items():
        levels.sort()
        outcomes = probabilities[source].tolist()
        # Outcomes that no plane tells apart count as one.
        masses = [sum(outcomes[low + 1 : high + 1]) for low, high in pairwise([-1, *levels, len(outcomes)])]
        planes[source] = dict(zip(levels, builder.source(masses), strict=True))
    return builder.finish(transplant(logic, [top], lambda source, j: planes[source][j], builder.logic.rebuild)[0])
