"""Builds the binary decision diagram of a formula with OxiDD, and reads it into arrays.

The gates are built in order, each from the diagrams of its inputs (Bryant, 1986). The finished diagram comes back
through a file in the DDDMP format, which is far quicker than visiting its nodes from Python.

We use OxiDD because, unlike `dd`, it has wheels for macOS, Windows and ARM.
"""

import os
from collections.abc import Callable, Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from oxidd.bcdd import BCDDFunction, BCDDManager
from oxidd.zbdd import ZBDDManager

from stochastic.core.logic import Kind
from stochastic.core.solver.formula import Formula, Order
from stochastic.core.solver.steps import Graph

MAX_NODES = 2**25  # about 1 GiB
MAX_CACHE = 2**23

Manager = TypeVar("Manager", BCDDManager, ZBDDManager)

_STACK_SETTING = "OXIDD_STACK_SIZE"


def new_manager(kind: type[Manager], capacity: int, variables: int) -> Manager:
    """A manager of one thread, whose operations raise DDMemoryError past `capacity` nodes."""
    # OxiDD reserves 1 GiB of address space for the stack of a pool thread that stays idle here.
    ours = _STACK_SETTING not in os.environ
    os.environ.setdefault(_STACK_SETTING, str(2**24))
    try:
        manager = kind(capacity, min(capacity, MAX_CACHE), 1)
    finally:
        if ours:
            os.environ.pop(_STACK_SETTING, None)
    manager.add_vars(variables)
    return manager


def attempt(formula: Formula, order: Order, budget: int, scratch: Path) -> Graph | int:
    """The diagram, or how many gates were built when the budget of nodes ran out."""
    # With room to spare no garbage is collected, so the nodes in the manager measure the work done.
    manager = new_manager(BCDDManager, min(2 * budget, MAX_NODES), sum(formula.sizes))

    def check() -> None:
        if manager.approx_num_inner_nodes() > budget:
            raise MemoryError

    builder = Builder(manager, formula, order, budget, check)
    try:
        return builder.build(scratch)
    except MemoryError:
        return builder.done


class _Part(NamedTuple):
    """The diagram of one node."""

    function: BCDDFunction
    top: int  # the first level that it may depend on
    bottom: int  # the last such level


class Builder:
    """One attempt at a formula in one order. `done` tells how far a failed attempt came.

    `check` is called between operations, and ends the attempt by raising.
    """

    def __init__(
        self, manager: BCDDManager, formula: Formula, order: Order, budget: int, check: Callable[[], None]
    ) -> None:
        self.manager = manager
        self.formula = formula
        self.order = order
        self.budget = budget
        self.check = check
        self.done = 0

    def build(self, scratch: Path) -> Graph:
        sizes = self.formula.sizes
        firsts = list(accumulate(sizes, initial=0))
        variables = [firsts[group] + j for group in self.order for j in range(sizes[group])]
        self.manager.export_dddmp(scratch, [self._function()], ascii=True)
        return _read_dddmp(scratch, np.array(variables))

    def _function(self) -> BCDDFunction:
        nodes, sizes = self.formula.nodes, self.formula.sizes
        starts = dict(zip(self.order, accumulate((sizes[g] for g in self.order), initial=0), strict=False))
        last_use = {x >> 1: index for index, node in enumerate(nodes) for x in node.inputs}
        parts: dict[int, _Part] = {}
        for index, node in enumerate(nodes):
            self.done = index
            if node.kind == Kind.PLANE:
                start = starts[node.data[0]]
                levels = range(start, start + node.data[1] + 1)
                inputs = [_Part(self.manager.var(level), level, level) for level in levels]
            elif node.inputs:
                inputs = [_signed(parts[x >> 1], x) for x in node.inputs]
            else:
                continue
            function = self._gate(node.kind, inputs, node.data)
            parts[index] = _Part(function, min(x.top for x in inputs), max(x.bottom for x in inputs))
            for x in node.inputs:
                if last_use[x >> 1] == index:
                    parts.pop(x >> 1, None)
        return parts[len(nodes) - 1].function

    def _gate(self, kind: Kind, inputs: list[_Part], data: tuple[int, ...]) -> BCDDFunction:
        if kind == Kind.MUX:
            return inputs[0].function.ite(inputs[2].function, inputs[1].function)
        if kind == Kind.AT_LEAST:
            terms = sorted(zip(inputs, data[1:], strict=True), key=lambda term: term[0].bottom)
            return self._at_least(data[0], [(part.function, weight) for part, weight in terms])
        # From the bottom up, so that each operation rebuilds only the top of the result so far.
        functions = [part.function for part in sorted(inputs, key=lambda x: (-x.top, -x.bottom))]
        result = functions[0]
        for function in functions[1:]:
            self.check()
            if kind == Kind.AND:
                result &= function
            elif kind == Kind.PLANE:
                result |= function
            else:
                result ^= function
        return result

    def _at_least(self, k: int, terms: Sequence[tuple[BCDDFunction, int]]) -> BCDDFunction:
        """First finds which amounts may still be needed at each term, then builds "they are reached" backwards."""
        rest = sum(weight for _, weight in terms)
        needs = [{k}]  # before each term: what may still be needed while the outcome is open
        room = self.budget // 2  # a need takes twice the memory of the node that it stands for
        for _, weight in terms[:-1]:
            self.check()
            room -= len(needs[-1])
            if room < 0:
                raise MemoryError
            rest -= weight
            needs.append({x for need in needs[-1] for x in (need, need - weight) if 0 < x <= rest})
        true, false = self.manager.true(), self.manager.false()
        reach: dict[int, BCDDFunction] = {}
        for function, weight in reversed(terms):
            self.check()
            reach = {
                need: function.ite(true if need <= weight else reach.get(need - weight, false), reach.get(need, false))
                for need in needs.pop()
            }
        return reach[k]


def _signed(part: _Part, literal: int) -> _Part:
    return _Part(~part.function, part.top, part.bottom) if literal & 1 else part


def _edges(ids: np.ndarray) -> np.ndarray:
    """DDDMP counts nodes from 1, and negates an edge by a minus sign."""
    return 2 * (np.abs(ids) - 1) + (ids < 0)


def _read_dddmp(path: Path, variables: np.ndarray) -> Graph:
    """Node 1 is the constant true; the others follow level by level, from the bottom up."""
    header = {}
    with path.open() as file:
        while (words := file.readline().split())[0] != ".nodes":
            header[words[0]] = words[1:]
        file.readline()
        count = int(header[".nnodes"][0]) - 1
        rows = np.loadtxt(file, np.int32, max_rows=count, ndmin=2) if count else np.zeros((0, 4), np.int32)

    support = np.array(header.get(".ids", []), dtype=int)
    widths = np.bincount(rows[:, 1], minlength=len(support))
    return Graph(
        variables[support][::-1],
        np.concatenate([[1], 1 + np.cumsum(widths[::-1])]),
        _edges(rows[:, 2]).astype(np.int32),
        _edges(rows[:, 3]).astype(np.int32),
        int(_edges(np.array(int(header[".rootids"][0])))),
    )
