"""Finds decision diagrams within a limit of time and memory.

A call into the diagram library can't be interrupted, takes exponential time when its cache
overflows, and recurses once for each variable. So only formulas that are tiny in any order are
built in this process. The others go to a worker, which can be killed.
"""

import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from oxidd.bcdd import BCDDManager

from stochastic.core.errors import BackendError
from stochastic.core.progress import report_progress
from stochastic.core.solver.bdd import MAX_NODES, Builder, attempt, new_manager
from stochastic.core.solver.deadline import Deadline, Unsolved
from stochastic.core.solver.formula import Formula, Order
from stochastic.core.solver.orders import orders
from stochastic.core.solver.steps import Graph
from stochastic.core.solver.worker import call

T = TypeVar("T")

TINY_VARIABLES = 16  # no operation then takes more than 2^17 steps
TINY_NODES = 2**18
# The rounds of a race, as (budget of nodes, orders that start).
ROUNDS = ((2**15, 8), (2**17, 4), (2**19, 5), (2**21, 3), (2**24, 2), (MAX_NODES, 5))
NODES_A_GATE = 20  # smaller budgets aren't worth a try
SECONDS_A_NODE = 4e-6  # several times the usual, so that only an attempt that is stuck runs out of time


def find_diagrams(formulas: Iterable[Formula], deadline: Deadline) -> dict[Formula, Graph]:
    try:
        return _find_diagrams(formulas, deadline)
    except OSError as error:
        raise BackendError(
            f"the exact solver needs a temporary folder and a worker process, but: {error}; "
            "set TMPDIR to a folder with free space"
        ) from None


def _find_diagrams(formulas: Iterable[Formula], deadline: Deadline) -> dict[Formula, Graph]:
    manager = new_manager(BCDDManager, TINY_NODES, TINY_VARIABLES)
    graphs = {}
    with tempfile.TemporaryDirectory(prefix="stochastic-", ignore_cleanup_errors=True) as folder:
        scratch = Path(folder, "diagram")
        for formula in formulas:
            deadline.check()
            if sum(formula.sizes) <= TINY_VARIABLES:
                with suppress(MemoryError):
                    builder = Builder(manager, formula, next(orders(formula)), TINY_NODES, deadline.check)
                    graphs[formula] = builder.build(scratch)
                    continue
                manager.gc()
            graphs[formula] = _race(formula, scratch, deadline)
    return graphs


def _race(formula: Formula, scratch: Path, deadline: Deadline) -> Graph:
    """Try the orders on growing budgets. Those that got through the most gates go on."""
    rivals: Iterable[Order] = orders(formula)
    for budget, starters in ROUNDS:
        final = budget == MAX_NODES
        if budget < NODES_A_GATE * len(formula.nodes) and not final:
            continue
        progress = {}
        for place, order in enumerate(rivals):
            deadline.check()
            outcome = None
            if place < starters:
                if budget > ROUNDS[0][0]:  # the first round is over at once
                    report_progress(f"solving: variable order {place + 1}, with up to {budget:,} diagram nodes")
                call(int, (), deadline.left)  # waits for the worker to start, which is no part of the attempt's time
                seconds = deadline.left if final else min(deadline.left, 3 + budget * SECONDS_A_NODE)
                outcome = call(attempt, (formula, order, budget, scratch), seconds)
            if isinstance(outcome, Graph):
                return outcome
            progress[order] = outcome or 0
        rivals = sorted(progress, key=progress.__getitem__, reverse=True)
    raise _unsolved(deadline)


def bounded_call(function: Callable[..., T], arguments: tuple, variables: int, deadline: Deadline) -> T:
    """Calls a function that works on diagrams of this many variables: here if they are tiny, else in the worker."""
    deadline.check()
    if variables <= TINY_VARIABLES:
        return function(*arguments)
    result = call(function, arguments, deadline.left)
    if result is None:
        raise _unsolved(deadline)
    return result


def _unsolved(deadline: Deadline) -> Unsolved:
    """The error for a worker that gave no answer. If time is left, it was the memory that ran out."""
    deadline.check()
    return Unsolved(f"no exact solution within the memory limit ({MAX_NODES:,} diagram nodes)")
