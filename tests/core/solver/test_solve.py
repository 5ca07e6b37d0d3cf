import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.logic import FALSE, TRUE, Kind, Logic
from stochastic.core.solver import solve
from stochastic.core.solver.deadline import NEVER
from stochastic.core.solver.modules import expose_modules, find_modules
from stochastic.core.solver.solve import Solver
from stochastic.reliability.solving.sensitivity import Sensitivity

OUTCOMES = (2, 2, 3, 2, 4, 2)


@st.composite
def graphs(draw):
    logic = Logic()
    pool = [logic.plane(source, j) for source, count in enumerate(OUTCOMES) for j in range(count - 1)]
    for _ in range(draw(st.integers(1, 8))):
        picks = draw(st.lists(st.sampled_from(pool[::-1]), min_size=3, max_size=5))
        inputs = [x ^ draw(st.integers(0, 1)) for x in picks]
        weights = [draw(st.integers(1, 4)) for _ in inputs]
        k = draw(st.integers(1, sum(weights)))
        choices = [logic.all_of(inputs[:2]), logic.any_of(inputs), logic.at_least(k, inputs, weights)]
        pool.append(draw(st.sampled_from([*choices, logic.parity(inputs), logic.mux(*inputs[:3])])))
    return logic, pool[-1]


def holds(logic, literal, outcomes):
    values = []
    for kind, inputs, data in logic.nodes:
        x = [values[i >> 1] ^ (i & 1) for i in inputs]
        if kind == Kind.PLANE:
            values.append(outcomes[data[0]] <= data[1])
        elif kind == Kind.AT_LEAST:
            values.append(np.dot(x, data[1:]) >= data[0])
        elif kind == Kind.MUX:
            values.append(x[1 + x[0]])
        else:
            values.append(kind != Kind.CONSTANT and (all(x) if kind == Kind.AND else sum(x) % 2))
    return bool(values[literal >> 1] ^ (literal & 1))


def enumerated(logic, literal, laws):
    sides = [[], []]
    for outcomes in product(*map(range, OUTCOMES)):
        chance = math.prod(law[j] for law, j in zip(laws, outcomes, strict=True))
        sides[not holds(logic, literal, outcomes)].append(chance)
    return [math.fsum(side) for side in sides]


def lopsided_laws(seed):
    shares = [10.0 ** np.random.default_rng([seed, i]).uniform(-18, 0, n) for i, n in enumerate(OUTCOMES)]
    return [share / share.sum() for share in shares]


@given(graphs(), st.integers(0, 1000))
def test_both_sides_keep_their_relative_accuracy(graph, seed):
    laws = lopsided_laws(seed)
    true, false = Solver(graph[0], [graph[1]]).probabilities([law[None] for law in laws])
    assert [true.item(), false.item()] == pytest.approx(enumerated(*graph, laws), rel=1e-12, abs=0)


@given(graphs(), st.integers(0, 1000))
def test_setting_a_source_keeps_relative_accuracy_and_exact_zeros(graph, seed):
    laws = lopsided_laws(seed)
    sensitivity = Sensitivity(Solver(graph[0], [graph[1]]), [law[None] for law in laws], NEVER)
    source = seed % len(laws)
    for pair, end in zip(sensitivity.extremes([source]), (0, -1), strict=False):
        laws[source] = np.eye(OUTCOMES[source])[end]
        assert pair[0] == pytest.approx(enumerated(*graph, laws), rel=1e-12, abs=0)


def test_constants_and_bare_planes_are_outputs_too():
    logic = Logic()
    true, false = Solver(logic, [FALSE, TRUE, logic.plane(0, 1) ^ 1]).probabilities([np.array([[0.5, 0.25, 0.25]])])
    assert true.tolist() == [[0, 1, 0.25]]
    assert false.tolist() == [[1, 0, 0.75]]


def test_many_times_are_evaluated_in_turns(monkeypatch):
    monkeypatch.setattr(solve, "CELLS", 40)
    logic = Logic()
    a, b, c = (logic.plane(i, 0) for i in range(3))
    majority = logic.any_of([logic.all_of(pair) for pair in ((a, b), (b, c), (a, c))])
    q = np.linspace(0, 1, 23)
    true, _ = Solver(logic, [majority]).probabilities([np.stack([q, 1 - q], axis=1)] * 3)
    assert true[:, 0] == pytest.approx(3 * q**2 - 2 * q**3)


def test_huge_weights_cost_no_more_than_small_ones():
    logic, k = Logic(), 3**37
    literal = logic.at_least(k, [logic.plane(i, 0) for i in range(60)], [2**i for i in range(60)])
    true, _ = Solver(logic, [literal]).probabilities([np.array([[0.5, 0.5]])] * 60)
    assert true.item() == pytest.approx(1 - Fraction(k, 2**60), rel=1e-13)


def test_a_deep_chain_with_thousands_of_shared_variables_needs_no_recursion():
    logic, n = Logic(), 3000
    planes = [logic.plane(i, 0) for i in range(n)]
    odd, every = FALSE, TRUE
    for plane in planes:
        odd, every = logic.parity([odd, plane]), logic.all_of([every, plane ^ 1])
    true, _ = Solver(logic, [logic.any_of([odd, every])]).probabilities([np.array([[1e-3, 0.999]])] * n)
    assert true.item() == pytest.approx((1 - 0.998**n) / 2 + 0.999**n, rel=1e-11)


def test_planes_of_one_source_are_not_modules():
    logic = Logic()
    alone = logic.all_of([logic.plane(1, 0), logic.plane(2, 0)])
    tied = logic.all_of([logic.plane(0, 0), logic.plane(3, 0)])
    root = logic.parity([alone, tied, logic.plane(0, 1)])
    gates = [index for index in find_modules(logic, root) if logic.nodes[index].inputs]
    assert gates == [alone >> 1, root >> 1]


def test_inputs_that_share_sources_only_with_each_other_become_a_module():
    logic, regrouped = Logic(), Logic()
    a, b, c, d, e, f = (logic.plane(i, 0) for i in range(6))
    root = logic.all_of([logic.any_of(pair) for pair in ((a, b), (d, e), (b, c), (e, f))])
    root = expose_modules(logic, root, regrouped)
    halves = {x >> 1 for x in regrouped.nodes[root >> 1].inputs}
    assert len(halves) == 2
    assert halves <= set(find_modules(regrouped, root))
