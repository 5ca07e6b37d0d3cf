"""Rewrites logic into an equal but smaller graph, with more independent modules.

Fault trees of real plants repeat themselves: every train of a system lists the same support systems. Three rules
remove such repeats, and run in turn until the graph stops shrinking. SCRAM's preprocessor has rules of this kind.

    assume    a AND f(a)               = a AND f(true)
    factor    (c OR x) AND (c OR y)    = c OR (x AND y), and likewise for a voter whose inputs all hold c
    bundle    (a AND b AND x) ... (a AND b AND y)     a AND b becomes one gate, if a and b occur nowhere else

An OR is a negated AND of negated inputs, so each rule covers its dual too.
"""

from collections.abc import Sequence

import numpy as np

from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.modules import copy_node, flatten

MAX_LINKS = 50_000  # `assume` keeps a set of nodes for each node, so larger graphs stay as they are
MAX_ROUNDS = 6  # the plant and Aralia trees gain next to nothing after the fourth


def rewrite(logic: Logic, literal: int, deadline: Deadline) -> tuple[Logic, int]:
    """New logic, and its literal for the same function."""
    size = _links(logic, literal)
    if size > MAX_LINKS:
        return logic, literal
    for _ in range(MAX_ROUNDS):
        for rule in (flatten, _assume, _factor, flatten, _bundle):
            deadline.check()
            into = _Unordered()
            literal = rule(logic, literal, into)
            logic = into
        before, size = size, _links(logic, literal)
        if size >= before:
            break
    return logic, literal


def without_certain(logic: Logic, literal: int, per_source: Sequence[np.ndarray]) -> tuple[Logic, int]:
    """New logic and its literal, with a constant for each plane that is certain at all the times."""
    into = Logic()
    copies: dict[int, int] = {}
    for index in logic.cone([literal]):
        copies[index] = copy_node(logic, index, into, copies)
        if logic.nodes[index].kind == Kind.PLANE:
            source, j = logic.nodes[index].data
            if not per_source[source][:, : j + 1].any():
                copies[index] = FALSE
            elif not per_source[source][:, j + 1 :].any():
                copies[index] = TRUE
    return into, copies[literal >> 1] ^ (literal & 1)


class _Unordered(Logic):
    """Also merges ANDs that differ only in the order of their inputs. The first one's order is kept."""

    def __init__(self) -> None:
        super().__init__()
        self._first: dict[frozenset[int], Node] = {}

    def _add(self, node: Node) -> int:
        if node.kind == Kind.AND:
            node = self._first.setdefault(frozenset(node.inputs), node)
        return super()._add(node)


def _links(logic: Logic, literal: int) -> int:
    return sum(len(logic.nodes[index].inputs) for index in logic.cone([literal]))


def _assume(logic: Logic, literal: int, into: Logic) -> int:
    """Replace an input by a constant where its other value could not reach the output.

    An input of an AND matters only while the earlier inputs are true. A node may assume what holds on all the paths
    to it. Sets of literals are whole numbers, with a bit for each literal.
    """
    nodes, cone = logic.nodes, logic.cone([literal])
    implied = {}  # for each literal: those that are true whenever it is
    for index in cone:
        implied[2 * index], implied[2 * index + 1] = 1 << 2 * index, 2 << 2 * index
        if nodes[index].kind == Kind.AND:
            for x in nodes[index].inputs:
                implied[2 * index] |= implied[x]

    assumed = {literal >> 1: 0}
    constants: dict[int, dict[int, int]] = {}  # of each node that is still needed: the inputs that it loses
    for index in reversed(cone):
        if index not in assumed:
            continue
        known = assumed.pop(index)
        constants[index] = {}
        for x in sorted(nodes[index].inputs):
            if known >> x & 1:
                constants[index][x] = TRUE
            elif known >> (x ^ 1) & 1:
                constants[index][x] = FALSE
            else:
                assumed[x >> 1] = assumed.get(x >> 1, known) & known
            if nodes[index].kind == Kind.AND:
                known |= implied[x]

    copies: dict[int, int] = {}
    for index, lost in reversed(constants.items()):
        inputs = [lost[x] if x in lost else copies[x >> 1] ^ (x & 1) for x in nodes[index].inputs]
        copies[index] = into.rebuild(nodes[index], inputs)
    return copies[literal >> 1] ^ (literal & 1)


def _factor(logic: Logic, literal: int, into: Logic) -> int:
    """Take the parts that several inputs of a gate have in common out of them."""
    copies: dict[int, int] = {}
    for index in logic.cone([literal]):
        node = logic.nodes[index]
        inputs = [copies[x >> 1] ^ (x & 1) for x in node.inputs]
        if node.kind == Kind.AND:
            copies[index] = _factored_and(into, inputs)
        elif node.kind == Kind.AT_LEAST:
            copies[index] = _factored_voter(into, node, inputs)
        else:
            copies[index] = into.rebuild(node, inputs)
    return copies[literal >> 1] ^ (literal & 1)


def _alternatives(logic: Logic, literal: int) -> list[int]:
    """The literals whose OR this one is: itself alone, unless it is an OR gate."""
    node = logic.nodes[literal >> 1]
    return [x ^ 1 for x in node.inputs] if node.kind == Kind.AND and literal & 1 else [literal]


def _split(logic: Logic, clauses: list[list[int]]) -> tuple[list[int], list[int]]:
    """The literals that are in all the clauses, and the OR of the rest of each clause."""
    common = set(clauses[0]).intersection(*clauses[1:])
    rests = [logic.any_of(x for x in clause if x not in common) for clause in clauses]
    return [x for x in clauses[0] if x in common], rests


def _factored_and(logic: Logic, inputs: list[int]) -> int:
    clauses = [_alternatives(logic, x) for x in inputs]
    places: dict[int, list[int]] = {}
    for place, clause in enumerate(clauses):
        for x in clause:
            places.setdefault(x, []).append(place)
    inputs, taken = list(inputs), set()
    for sharing in sorted(places.values(), key=len, reverse=True):
        free = [place for place in sharing if place not in taken]
        if len(free) > 1:
            taken.update(free)
            common, rests = _split(logic, [clauses[place] for place in free])
            for place in free:
                inputs[place] = TRUE
            inputs[free[0]] = logic.any_of([*common, logic.all_of(rests)])
    return logic.all_of(inputs)


def _factored_voter(logic: Logic, node: Node, inputs: list[int]) -> int:
    common, rests = _split(logic, [_alternatives(logic, x) for x in inputs])
    if common:
        return logic.any_of([*common, logic.rebuild(node, rests)])
    common, rests = _split(logic, [_alternatives(logic, x ^ 1) for x in inputs])
    return logic.all_of([*(x ^ 1 for x in common), logic.rebuild(node, [x ^ 1 for x in rests])])


def _bundle(logic: Logic, literal: int, into: Logic) -> int:
    """Give an AND of their own to literals that are inputs of the very same ANDs."""
    nodes, cone = logic.nodes, logic.cone([literal])
    users: dict[int, list[int]] = {}
    for index in cone:
        if nodes[index].kind == Kind.AND:
            for x in nodes[index].inputs:
                users.setdefault(x, []).append(index)
    bundles: dict[tuple[int, ...], list[int]] = {}
    for x, ands in users.items():
        if len(ands) > 1:
            bundles.setdefault(tuple(ands), []).append(x)
    bundle_of = {x: bundle for bundle in bundles.values() if len(bundle) > 1 for x in bundle}

    copies: dict[int, int] = {}
    for index in cone:
        inputs = []
        for x in nodes[index].inputs:
            bundle = bundle_of.get(x, [x]) if nodes[index].kind == Kind.AND else [x]
            if x == bundle[0]:
                inputs.append(into.all_of(copies[y >> 1] ^ (y & 1) for y in bundle))
        copies[index] = into.rebuild(nodes[index], inputs)
    return copies[literal >> 1] ^ (literal & 1)
