from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.single import gather, kernel, shortcut, tailoring

import stochastic as sc
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.program.ops import BLOCK, Inputs, Op
from stochastic.core.program.plan import PLANE
from stochastic.reliability.model.wiring import Wiring
from tests.cpu_fallback.vector.test_tailoring import chain, plans, program_and_data
from tests.cpu_fallback.vector.test_vector import WIDTHS
from tests.support import voter

FAR = 2**62 - gather.SPAN_BLOCKS * BLOCK  # where the high half of a cell's number changes


def shortcut_of(program, data):
    return shortcut.shortcut_for(program, data, partial(WIDTHS[0].compile(program)._pilot, data))


def assert_same_counts(program, data, found, start, blocks):
    inputs, stop = Inputs(7, data), start + blocks * BLOCK - 77
    expected = open_backend("numpy").compile(program).count(inputs, start, stop)
    for backend in WIDTHS:
        assert np.array_equal(backend.compile(program)._count_by(found, inputs, start, stop)[0], expected)


def with_minor(program, data, is_minor):
    """The shortcut that leaves out the chosen draws, whether or not that pays."""

    def chosen(nodes, *_):
        return [i for i, node in enumerate(nodes) if node.code == Op.BERNOULLI and is_minor(node.number)], BLOCK

    with mock.patch.multiple(shortcut, _minor_draws=chosen, _LEAST_GAIN=-1, _MOST_PLANE_BITS=np.inf):
        return shortcut_of(program, data)


@settings(max_examples=60)
@given(plans(), st.sets(st.integers(0, 12)), st.sampled_from([0, 62 * BLOCK + 5, FAR - 2 * BLOCK - 1]))
def test_any_choice_of_minor_draws_gives_the_reference_s_counts(plan, minor, start):
    program, data = program_and_data(*plan)
    assert_same_counts(program, data, with_minor(program, data, minor.__contains__), start, 4)


def test_every_shape_of_recipe_is_drawn_rightly_at_listed_positions():
    qs = [*np.geomspace(1e-5, 0.02, 12), *np.linspace(0.02, 0.98, 49), 0.2501, 1 - 9e-4]
    steps = [step for i in range(len(qs)) for step in ((PLANE, i, 0, 0), (int(Op.OUTPUT), 2 * i, 0, i))]
    program, data = program_and_data(steps, qs)
    assert_same_counts(program, data, with_minor(program, data, lambda _: True), FAR + 3, 12)


@pytest.mark.parametrize("q", [1e-9, 1e-4, 9e-4])
@pytest.mark.parametrize("code", [Op.GATE, Op.GATE + 3])
def test_a_system_of_rare_events_runs_on_no_whole_block(q, code):
    program, data = chain(code, [q] * 9 + [1 - q])
    found = shortcut_of(program, data)
    assert found.rare_count == 10 and found.constant.tolist() == [[1]]
    assert found.positions == pytest.approx(10 * q * BLOCK, rel=1e-3)
    assert_same_counts(program, data, found, 1001, 700)


def test_more_positions_than_expected_are_counted_the_ordinary_way():
    program, data = chain(Op.GATE + 3, [9e-4] * 40)
    assert_same_counts(program, data, replace(shortcut_of(program, data), positions=0.0), 0, 100)


def test_a_voter_of_common_failures_has_no_shortcut():
    wiring = Wiring(sc.load(voter(0.1)))
    assert shortcut_of(*program_and_data(lower(wiring.logic, [wiring.below(1)]).steps, [0.1] * 5)) is None


def test_only_runs_that_repay_it_compile_a_shortcut(monkeypatch):
    taken = []
    monkeypatch.setattr(kernel.SingleKernel, "_forgone", 0.0)
    monkeypatch.setattr(kernel.SingleKernel, "_count_by", lambda *_: taken.append(1) or np.zeros((1, 1), np.int64))
    program, data = chain(Op.GATE, [1e-4] * 20)
    ours = WIDTHS[0].compile(program)
    for planned in (0, 2**24, 2**30):
        ours.count(Inputs(7, data, end=planned), 0, 2**23)
    assert not taken
    ours.count(Inputs(7, data, end=2**40), 0, 2**23)
    ours.count(Inputs(7, data), 0, 2**23)  # now the code is there
    assert len(taken) == 2


def test_a_train_behind_two_others_is_left_out_of_a_long_run(monkeypatch):
    components = {"valve": {"count": 2, "q": 0.01}, "part": {"count": 20, "q": 0.02}, "pipe": {"q": 2e-5}}
    gates = {
        "train": {"type": "series", "inputs": ["part"]},
        "trains": {"type": "parallel", "inputs": ["valve", "train"]},
        "top": {"type": "series", "inputs": ["trains", "pipe"]},
    }
    taken, count_by = [], kernel.SingleKernel._count_by
    monkeypatch.setattr(
        kernel.SingleKernel, "_count_by", lambda self, *job: taken.append(job[0]) or count_by(self, *job)
    )
    monkeypatch.setattr(tailoring, "_LEAST_WORK", 1)
    run = partial(sc.run, {"components": components, "gates": gates}, length=2**22 + 9, seed=3)
    with mock.patch.multiple(kernel, _COMPILE_NS=0, _WORK_BEFORE_SHORTCUT=0, _BLOCKS_BEFORE_SHORTCUT=1):
        assert run(backend="cpu", threads=2).failures == run(backend="numpy").failures
    assert len(taken[-1].common.ops) < 8 and taken[-1].rare_count == 1
