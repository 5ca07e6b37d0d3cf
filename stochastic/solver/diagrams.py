"""Finds decision diagrams within a limit of time and memory.

A call into the diagram library can't be interrupted, and recurses once for each variable. So only
small diagrams are built in this process. The others go to a worker process, which can be killed.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path

from oxidd.util import DDMemoryError

from stochastic.errors import LimitError
from stochastic.solver.bdd import Builder, new_manager
from stochastic.solver.deadline import NEVER, Deadline
from stochastic.solver.formula import Formula, orders
from stochastic.solver.steps import Graph

SMALL_NODES = 2**16
SMALL_VARIABLES = 1000
MAX_NODES = 2**25


def find_diagrams(formulas: Sequence[Formula], deadline: Deadline) -> dict[Formula, Graph]:
    with tempfile.TemporaryDirectory(prefix="stochastic-") as name:
        folder = Path(name)
        graphs = _build_small(formulas, folder, deadline)
        if large := [formula for formula in formulas if formula not in graphs]:
            graphs.update(zip(large, _ask_worker(large, folder, deadline), strict=True))
        return graphs


def _build_small(formulas: Sequence[Formula], folder: Path, deadline: Deadline) -> dict[Formula, Graph]:
    manager = new_manager(SMALL_NODES, SMALL_VARIABLES)
    graphs = {}
    for formula in formulas:
        for order in orders(formula) if sum(formula.sizes) <= SMALL_VARIABLES else ():
            try:
                graphs[formula] = Builder(manager, formula, order, deadline).build(folder / "nodes")
                break
            except DDMemoryError:
                pass
            manager.gc()
    return graphs


def _ask_worker(formulas: list[Formula], folder: Path, deadline: Deadline) -> list[Graph]:
    (folder / "formulas").write_bytes(pickle.dumps(formulas))
    command = [sys.executable, "-P", "-m", __name__, str(folder)]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    with (
        (folder / "log").open("wb") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment) as worker,
    ):
        try:
            worker.wait(min(max(deadline.left, 0), 1e6))
        except subprocess.TimeoutExpired:
            raise deadline.error() from None
        finally:
            worker.kill()
            worker.wait()
    if not (folder / "graphs").exists():
        raise LimitError("no exact solution within the memory limit")
    return pickle.loads((folder / "graphs").read_bytes())


def _search(formula: Formula, scratch: Path) -> Graph:
    capacity = 2**20
    while capacity <= MAX_NODES:
        for order in orders(formula):
            try:
                return Builder(new_manager(capacity, sum(formula.sizes)), formula, order, NEVER).build(
                    scratch
                )
            except DDMemoryError:
                pass
        capacity *= 4
    raise MemoryError


def _work(folder: Path) -> None:
    try:
        formulas = pickle.loads((folder / "formulas").read_bytes())
        graphs = [_search(formula, folder / "nodes") for formula in formulas]
        (folder / "graphs").write_bytes(pickle.dumps(graphs))
    finally:
        os._exit(0)


if __name__ == "__main__":
    threading.stack_size(2**28 - 2**20)
    threading.Thread(target=_work, args=(Path(sys.argv[1]),), daemon=True).start()
    sys.stdin.buffer.read()  # returns only if the parent dies
