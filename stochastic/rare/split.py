"""Shrinks a tree in which many parts must fail together.

One tilt spends a constant factor of its samples on each such part, and the factors multiply. So small
independent blocks become single events, if need be after a few shared events have been given a value.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from stochastic.compiler.logic import FALSE, TRUE, Kind, Logic
from stochastic.rare.tree import SMALLEST, Builder, Tree, merge_groups
from stochastic.solver.deadline import Deadline
from stochastic.solver.modules import expose_modules, find_modules
from stochastic.solver.solve import Solver

MAX_SHARED = 6  # events given a value; the tree is copied for each combination


def _small_blocks(tree: Tree) -> tuple[Tree, dict[int, int]]:
    """The tree regrouped, and the size of each largest module that holds at most half of its events."""
    logic = Logic()
    top = expose_modules(tree.logic, tree.top, logic)
    sizes: dict[int, int] = {}
    inner: dict[int, list[int]] = {}
    for module in find_modules(logic, top):
        reached: set[int] = set()
        stack = [module]
        while stack:
            fresh = {literal >> 1 for literal in logic.nodes[stack.pop()].inputs} - reached
            reached |= fresh
            stack += [index for index in fresh if index not in sizes]
        inner[module] = [index for index in reached if index in sizes]
        sizes[module] = sum(sizes[index] for index in inner[module]) or 1
    blocks, stack = {}, [top >> 1]
    while stack:
        module = stack.pop()
        if sizes.get(module, 0) > tree.size / 2:
            stack += inner[module]
        elif sizes.get(module, 0) > 1:
            blocks[module] = sizes[module]
    return replace(tree, logic=logic, top=top), dict(sorted(blocks.items()))


def _fold(tree: Tree, deadline: Deadline) -> Tree:
    """Makes an event of each small block, with the block's exact probability."""
    regrouped, blocks = _small_blocks(tree)
    if not blocks:
        return tree
    solver = Solver(regrouped.logic, [2 * index for index in blocks], deadline)
    true, false = solver.probabilities(list(tree.chances[:, None]), deadline)
    builder = Builder()
    chances = zip(blocks, zip(true[0].tolist(), false[0].tolist(), strict=True), strict=True)
    given = {index: builder.event(chance) for index, chance in chances if min(chance) > SMALLEST}
    return merge_groups(builder.tree(builder.copy(regrouped, given)), deadline)


def _given(tree: Tree, values: dict[int, int], deadline: Deadline) -> Tree:
    builder = Builder()
    return merge_groups(builder.tree(builder.copy(tree, values)), deadline)


def _shared_events(tree: Tree, deadline: Deadline) -> list[int]:
    """The fewest of the most used events whose values would let the tree shrink to a third; else none."""
    nodes = tree.logic.nodes
    uses = Counter(x >> 1 for node in nodes for x in node.inputs if nodes[x >> 1].kind == Kind.PLANE)
    shared = [index for index, count in uses.most_common(MAX_SHARED) if count > 1]

    def frees_blocks(count: int) -> bool:
        deadline.check()
        rest = _given(tree, dict.fromkeys(shared[:count], FALSE), deadline)
        return rest.size - sum(size - 1 for size in _small_blocks(rest)[1].values()) <= tree.size / 3

    if not shared or not frees_blocks(len(shared)):
        return []
    return shared[: next(filter(frees_blocks, range(1, len(shared))), len(shared))]


def _expand(tree: Tree, shared: list[int], deadline: Deadline) -> Tree:
    """Shannon's expansion. Only one case holds at a time, so each may have its own copy of every event."""
    builder = Builder()
    cases = []
    for values in np.ndindex((2,) * len(shared)):
        deadline.check()
        rest = _given(tree, {index: TRUE if on else FALSE for index, on in zip(shared, values, strict=True)}, deadline)
        cases.append(builder.copy(_fold(rest, deadline), {}))
    for index in reversed(shared):
        event = builder.event(tree.chances[tree.logic.nodes[index].data[0]])
        cases = [builder.logic.mux(event, off, on) for off, on in zip(cases[::2], cases[1::2], strict=True)]
    return _fold(merge_groups(builder.tree(cases[0]), deadline), deadline)


def split(tree: Tree, deadline: Deadline) -> Tree:
    """A tree with the same probability and no more events. Raises LimitError at the deadline."""
    tree = _fold(tree, deadline)
    if shared := _shared_events(tree, deadline):
        return min(tree, _expand(tree, shared, deadline), key=lambda candidate: candidate.size)
    return tree
