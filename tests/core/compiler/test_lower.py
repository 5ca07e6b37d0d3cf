import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from stochastic.core.compiler.lower import lower
from stochastic.core.logic import Logic
from stochastic.core.program.ops import Op
from stochastic.core.program.plan import assemble, evaluate
from stochastic.reliability.model.wiring import Wiring
from tests import brute
from tests.support import is_plausible, voter


@settings(max_examples=200)
@given(brute.models(dependent=False))
@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
def test_a_plan_gives_the_brute_force_state_for_every_input(spec):
    wiring, tops = Wiring(sc.load(spec)), brute.tops(spec)
    inputs = np.array(list(itertools.product(*(range(tops[name] + 1) for name in wiring.names))))
    plan = lower(wiring.logic, [wiring.below(j) for j in range(1, wiring.model.top + 1)])
    below = evaluate(plan, lambda source, j: inputs[:, source] <= j, lambda: np.zeros(len(inputs), bool))
    expected = [brute.system_state(spec, dict(zip(wiring.names, row, strict=True)), tops) for row in inputs.tolist()]
    assert (wiring.model.top - np.sum(below, axis=0)).tolist() == expected


@given(st.lists(st.integers(0, 2**40), min_size=1, max_size=8), st.data())
def test_thresholds_hold_for_any_weights(weights, data):
    ks = data.draw(st.lists(st.integers(0, sum(weights) + 1), min_size=1, max_size=3))
    logic = Logic()
    planes = [logic.plane(i, 0) for i in range(len(weights))]
    inputs = np.array(list(itertools.product([False, True], repeat=len(weights))))
    plan = lower(logic, [logic.at_least(k, planes, weights) for k in ks])
    reached = evaluate(plan, lambda source, j: inputs[:, source], lambda: np.zeros(len(inputs), bool))
    assert np.array_equal(reached, [inputs @ weights >= k for k in ks])


def program_of(spec):
    wiring = Wiring(sc.load(spec))
    return assemble(lower(wiring.logic, [wiring.below(1)]), Op.BERNOULLI)[0]


def test_a_voter_takes_linear_work_and_logarithmic_memory():
    program = program_of(voter(0.1, 2001, 1001))
    assert len(program.ops) <= 3 * 2001 + 20
    assert program.slots <= 2 * 11 + 4


def test_a_consecutive_gate_takes_linear_work():
    spec = voter(0.1, 2000, 500)
    spec["gates"]["vote"]["type"] = "consecutive"
    assert len(program_of(spec).ops) <= 4 * 2000


@pytest.mark.parametrize("kind", ["series", "sum"])
def test_a_chain_far_deeper_than_python_s_stack_runs(kind):
    depth, q = 20_000, 2e-5
    gates = {f"g{i}": {"type": kind, "inputs": [f"g{i - 1}" if i else "c.1", f"c.{i + 2}"]} for i in range(depth)}
    spec = {"components": {"c": {"count": depth + 1, "q": q}}, "gates": gates}
    result = sc.run(spec, level=depth + 1 if kind == "sum" else 1, length=50_000, seed=1)
    assert is_plausible(result.failures, result.length, 1 - (1 - q) ** (depth + 1))
