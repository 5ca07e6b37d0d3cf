"""A failure as logic over independent yes-or-no events, and the rewriting that keeps its probability."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochastic.compiler.logic import FALSE, TRUE, Kind, Logic
from stochastic.solver.deadline import Deadline
from stochastic.solver.modules import _flatten as flatten

Chance = tuple[float, float]  # P(true) and P(false), each with its own relative accuracy


@dataclass(frozen=True, eq=False)
class Tree:
    """Event i is `logic.plane(i, 0)`. Every event feeds the top, with a probability in (0, 1/2]."""

    logic: Logic
    top: int
    chances: np.ndarray  # a row for each event: P(it occurs), P(it doesn't)

    @property
    def size(self) -> int:
        return len(self.chances)

    @cached_property
    def log_odds(self) -> np.ndarray:
        return np.log(self.chances[:, 0]) - np.log(self.chances[:, 1])


class Builder:
    """Makes a tree out of new events and copies of other logic."""

    def __init__(self) -> None:
        self.logic = Logic()
        self.chances: list[Chance] = []

    def event(self, chance: Sequence[float]) -> int:
        if not (chance[0] > 0 and chance[1] > 0):
            return TRUE if chance[0] > 0 else FALSE
        self.chances.append((chance[0], chance[1]))
        return self.logic.plane(len(self.chances) - 1, 0)

    def copy(self, tree: Tree, given: Mapping[int, int]) -> int:
        """The tree's top over new events of its own, and with `given[index]` in place of some nodes."""
        return _copy(tree.logic, tree.top, self.logic, lambda i, _: self.event(tree.chances[i]), given)

    def tree(self, top: int) -> Tree:
        """The part that `top` depends on, each event turned so that to occur is its less likely way."""
        final = Builder()

        def turned(source: int, _: int) -> int:
            chance = self.chances[source]
            return final.event(chance[::-1]) ^ 1 if chance[0] > chance[1] else final.event(chance)

        top = _copy(self.logic, top, final.logic, turned, {})
        return Tree(final.logic, top, np.array(final.chances).reshape(-1, 2))


def _copy(
    logic: Logic, top: int, into: Logic, plane: Callable[[int, int], int], given: Mapping[int, int]
) -> int:
    """Copies what `top` depends on, with `plane(source, j)` for planes and `given[index]` for some nodes."""
    needed, stack = {top >> 1}, [top >> 1]
    while stack:
        if (index := stack.pop()) not in given:
            fresh = {literal >> 1 for literal in logic.nodes[index].inputs} - needed
            needed |= fresh
            stack += fresh
    copies = {0: FALSE}
    for index in sorted(needed - {0}):
        node = logic.nodes[index]
        if index in given:
            copies[index] = given[index]
        elif node.kind == Kind.PLANE:
            copies[index] = plane(*node.data)
        else:
            copies[index] = into.rebuild(node, [copies[x >> 1] ^ (x & 1) for x in node.inputs])
    return copies[top >> 1] ^ (top & 1)


def directions(tree: Tree) -> np.ndarray:
    """For each event: 1 if it can only bring the top event about, -1 if only prevent it, else 0."""
    ways: dict[int, set[int]] = defaultdict(set, {tree.top >> 1: {-1 if tree.top & 1 else 1}})
    for index in reversed(tree.logic.cone([tree.top])):
        node = tree.logic.nodes[index]
        for place, literal in enumerate(node.inputs):
            if node.kind == Kind.XOR or (node.kind == Kind.MUX and place == 0):
                ways[literal >> 1] = {-1, 1}
            else:
                ways[literal >> 1] |= {-way for way in ways[index]} if literal & 1 else ways[index]
    return np.array([sum(ways[tree.logic.plane(i, 0) >> 1]) for i in range(tree.size)])


def roles(tree: Tree) -> np.ndarray:
    """A number for each event, shared by those that reach the top through like gates with like weights."""
    feeds: dict[int, list[tuple]] = defaultdict(list)
    numbers: dict[tuple, int] = {}
    events = np.zeros(tree.size, int)
    for index in reversed(tree.logic.cone([tree.top])):
        node = tree.logic.nodes[index]
        role = numbers.setdefault(tuple(sorted(feeds.pop(index, ()))), len(numbers))
        if node.kind == Kind.PLANE:
            events[node.data[0]] = role
        weights = node.data[1:] if node.kind == Kind.AT_LEAST else (1,) * len(node.inputs)
        for literal, weight in zip(node.inputs, weights, strict=True):
            feeds[literal >> 1].append((role, node.kind, len(weights), node.data[:1], weight, literal & 1))
    return np.unique(events, return_inverse=True)[1]


def from_sources(logic: Logic, top: int, probabilities: Sequence[np.ndarray]) -> Tree:
    """The tree for a literal over sources whose outcomes have these probabilities.

    A source's planes are nested, so each is the one before it or an independent event, which has the
    probability of the outcomes between the two, given that the earlier plane is false.
    """
    used: dict[int, list[int]] = defaultdict(list)
    for index in logic.cone([top]):
        if logic.nodes[index].kind == Kind.PLANE:
            used[logic.nodes[index].data[0]].append(logic.nodes[index].data[1])
    builder = Builder()
    planes = {}
    for source, cuts in used.items():
        outcomes = probabilities[source].tolist()
        literal, start = FALSE, 0
        for j in sorted(cuts):
            between, above = sum(outcomes[start : j + 1]), sum(outcomes[j + 1 :])
            if literal != TRUE:
                step = builder.event((between / (between + above), above / (between + above)))
                literal = builder.logic.any_of([literal, step])
            planes[source, j], start = literal, j + 1
    return builder.tree(_copy(logic, top, builder.logic, lambda *plane: planes[plane], {}))


def _all_occur(chances: Iterable[Sequence[float]]) -> Chance:
    every, not_every = 1.0, 0.0
    for yes, no in chances:
        every, not_every = every * yes, not_every + every * no  # sums alone, so no digits cancel
    return every, not_every


def _merge_once(tree: Tree) -> Tree:
    logic = Logic()
    top = flatten(tree.logic, tree.top, logic)
    cone = logic.cone([top])
    feeds: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for index in cone:
        for literal in logic.nodes[index].inputs:
            if logic.nodes[literal >> 1].kind == Kind.PLANE:
                feeds[literal >> 1].append((index, literal))
    groups: dict[object, list[int]] = defaultdict(list)
    for index, uses in feeds.items():
        literals = {literal for _, literal in uses}
        alike = len(literals) == 1 and all(logic.nodes[gate].kind == Kind.AND for gate, _ in uses)
        groups[tuple(gate for gate, _ in uses) if alike else index].append(min(literals))
    builder = Builder()
    given = {}
    for group in groups.values():
        chances = [tree.chances[logic.nodes[x >> 1].data[0]].tolist()[:: -1 if x & 1 else 1] for x in group]
        merged = builder.event(_all_occur(chances))
        given.update({literal >> 1: merged ^ (literal & 1) for literal in group})
    return builder.tree(builder.copy(replace(tree, logic=logic, top=top), given))


def merge_groups(tree: Tree, deadline: Deadline) -> Tree:
    """Makes one event of all those that only ever appear together, in series or in parallel."""
    while deadline.left > 0 and (merged := _merge_once(tree)).size != 1:  # the last gate stays, to be sampled
        if len(merged.logic.nodes) > 0.97 * len(tree.logic.nodes):
            return merged
        tree = merged
    return tree
