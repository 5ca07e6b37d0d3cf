"""The time limit reaches the work on laws and on logic. A clock that ticks at each look stands in for the real one."""

from functools import partial
from itertools import count
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

import stochastic as sc
from stochastic.core import progress
from stochastic.core.chains.continuous import Chain
from stochastic.core.errors import LimitError
from stochastic.core.logic import Logic
from stochastic.core.progress import check_time, compile_limit, not_compiling
from stochastic.core.solver.deadline import Deadline, OutOfTime, Unsolved
from stochastic.core.solver.solve import Solver
from tests.reliability.aging import exponential


@pytest.fixture
def ticking(monkeypatch):
    monkeypatch.setattr("stochastic.core.solver.deadline.time", SimpleNamespace(monotonic=count().__next__))


def test_a_long_stay_and_then_a_sharp_one_has_an_answer():
    stays = [exponential(1e-9), {"dist": "lognormal", "mu": 0, "sigma": 0.01}]
    found = sc.exact({"components": {"c": {"stages": stays}}}, time=2).unreliability
    assert found == pytest.approx(1e-9 * (2 - np.exp(0.01**2 / 2)), rel=1e-7)


def test_a_convolution_heeds_the_limit(ticking):
    stays = [{"dist": "weibull", "shape": 1.7 + i / 7, "scale": 3} for i in range(4)]
    with pytest.raises(LimitError, match="time limit of 50 s"):
        sc.exact({"components": {"c": {"stages": stays}}}, time=2, max_seconds=50)


def test_a_cascade_of_dependencies_heeds_the_limit(ticking):
    ring = [{"trigger": f"a.{i + 1}", "members": [f"a.{(i + 1) % 60 + 1}"]} for i in range(60)]
    model = {"components": {"a": {"count": 60, "life": exponential()}}, "dependencies": ring, "system": "a.1"}
    with pytest.raises(LimitError, match="time limit of 60 s"):
        sc.exact(model, time=1, max_seconds=60)


@pytest.mark.parametrize("size", [50, 2000])
def test_both_ways_to_follow_a_chain_heed_the_limit(ticking, size):
    line = Chain(sparse.eye_array(size, k=1, format="csr"), np.eye(1, size)[0], np.arange(size) % 2, 2)
    with pytest.raises(Unsolved), Deadline(5):
        line.at(np.array([1000.0]))


def test_building_logic_heeds_the_limit_only_inside_it(ticking):
    def build():
        logic = Logic()
        return [logic.at_least(k, [logic.plane(i, 0) for i in range(300)]) for k in range(1, 300)]

    with pytest.raises(Unsolved), Deadline(3):
        build()
    assert len(set(build())) == 299


def _wide():
    """A voter whose program has tens of thousands of steps."""
    units = {"count": 6000, "cost": 1, "life": exponential()}
    return {"time": 1, "components": {"u": units}, "gates": {"g": {"type": "k_out_of_n", "k": 3, "inputs": "u"}}}


@pytest.fixture
def slow_compiler(monkeypatch):
    clock = count().__next__
    monkeypatch.setattr("stochastic.core.progress.time", SimpleNamespace(monotonic=clock, thread_time=clock))


@pytest.mark.parametrize("command", [sc.run, sc.performance, sc.importance, sc.design, sc.lifetime])
def test_every_command_heeds_the_limit_while_it_compiles(slow_compiler, command):
    method = {} if command is sc.run else {"method": "sample"}
    with pytest.raises(LimitError, match="not compiled within the time limit of 1 s"):
        command(_wide(), max_seconds=1, length=64, **method)


def test_compiling_has_no_limit_unless_one_is_given(slow_compiler):
    assert sc.run(_wide(), length=64).length == 64


def test_the_time_of_sampling_does_not_count_as_compiling(slow_compiler):
    with compile_limit(5, "model"):
        for _ in range(3):
            check_time()
            with not_compiling():
                for _ in range(20):
                    progress.time.monotonic()
                    check_time()
        with pytest.raises(LimitError):
            for _ in range(20):
                check_time()


@pytest.mark.parametrize("ask", [sc.uncertainty, partial(sc.design, figure="mean", failure_cost=1)])
def test_more_time_is_advised_only_where_the_time_ran_out(monkeypatch, ask):
    for error in (Unsolved("too large"), OutOfTime("too slow")):
        monkeypatch.setattr(Solver, "__init__", Mock(side_effect=error))
        with pytest.raises(LimitError, match=str(error)) as refusal:
            ask({"time": 1, "components": {"u": {"life": exponential()}}})
        assert ("--max-seconds" in str(refusal.value)) == isinstance(error, OutOfTime)
