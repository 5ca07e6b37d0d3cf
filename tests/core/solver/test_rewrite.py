import math
import random
from itertools import product
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.logic import Kind, Logic, Node
from stochastic.core.solver import diagrams, solve
from stochastic.core.solver.deadline import NEVER
from stochastic.core.solver.formula import Formula
from stochastic.core.solver.orders import orders
from stochastic.core.solver.rewrite import rewrite, without_certain
from stochastic.core.solver.solve import Solver
from tests.core.solver.test_solve import OUTCOMES, enumerated, graphs, holds, lopsided_laws


def repetitive(seed):
    """Gates that often share inputs, mostly without negations, as in a plant's trees."""
    rng, logic = random.Random(seed), Logic()
    pool = [logic.plane(source, j) for source, count in enumerate(OUTCOMES) for j in range(count - 1)]
    for _ in range(rng.randint(3, 25)):
        inputs = [x ^ (rng.random() < 0.1) for x in rng.sample(pool[-12:], rng.randint(2, 4))]
        gate = rng.choice([logic.all_of, logic.any_of, lambda inputs: logic.at_least(2, inputs)])
        pool.append(gate(inputs))
    return logic, pool[-1]


@given(graphs() | st.integers(0, 10**6).map(repetitive))
def test_a_rewrite_keeps_the_function(graph):
    rewritten = rewrite(*graph, NEVER)
    assert all(holds(*rewritten, case) == holds(*graph, case) for case in product(*map(range, OUTCOMES)))


@given(st.integers(0, 10**6))
def test_rewritten_logic_with_certain_events_keeps_its_probability(seed):
    logic, top = repetitive(seed)
    laws = lopsided_laws(seed)
    laws[seed % 6] = np.eye(OUTCOMES[seed % 6])[seed % 7 % 2]
    per_source = [law[None] for law in laws]
    with mock.patch.object(solve, "TANGLED_GATES", 0):
        true, false = Solver(logic, [top], only_for=per_source).probabilities(per_source)
    assert [true.item(), false.item()] == pytest.approx(enumerated(logic, top, laws), rel=1e-12, abs=0)


def test_what_every_train_shares_moves_out_of_their_voter():
    logic = Logic()
    power, water, *pumps = (logic.plane(i, 0) for i in range(5))
    logic, top = rewrite(logic, logic.at_least(2, [logic.any_of([power, pump, water]) for pump in pumps]), NEVER)
    inputs = [x >> 1 for index in logic.cone([top]) for x in logic.nodes[index].inputs]
    assert len(inputs) == len(set(inputs)) == 6


def test_only_events_that_are_certain_at_every_time_become_constants():
    logic = Logic()
    top = logic.parity([logic.plane(i, 0) for i in range(4)])
    rows = ([[0, 1], [0, 1]], [[1, 0], [1, 0]], [[0, 1], [1e-300, 1]], [[1, 1e-300], [1, 0]])
    logic, top = without_certain(logic, top, list(np.array(rows)))
    assert top == logic.parity([logic.plane(2, 0), logic.plane(3, 0)]) ^ 1


@given(st.integers(0, 10**6))
def test_every_order_holds_each_group_once(seed):
    rng = random.Random(seed)
    nodes = [Node(Kind.PLANE, (), (group, j)) for group in range(20) for j in range(2)]
    for _ in range(30):
        nodes.append(Node(Kind.AND, tuple(2 * index for index in rng.sample(range(len(nodes)), 3))))
    nodes.append(Node(Kind.AND, tuple(range(1, 2 * len(nodes), 2))))
    assert all(sorted(order) == list(range(20)) for order in orders(Formula(tuple(nodes), (2,) * 20)))


def test_hazards_that_strike_every_train_need_only_a_small_diagram(monkeypatch):
    """Any of 3 hazards may break each of 40 trains; the system fails with both trains of a pair."""
    monkeypatch.setattr(diagrams, "ROUNDS", ((2**14, 1),))
    logic, hazards, trains = Logic(), 3, 40
    broken = [
        logic.any_of(logic.all_of([logic.plane(h, 0), logic.plane(hazards * (t + 1) + h, 0)]) for h in range(hazards))
        for t in range(trains)
    ]
    top = logic.any_of(logic.all_of(broken[t : t + 2]) for t in range(0, trains, 2))
    true, _ = Solver(logic, [top]).probabilities([np.array([[0.1, 0.9]])] * (hazards * (trains + 1)))
    given_count = [1 - (1 - (1 - 0.9**n) ** 2) ** (trains // 2) for n in range(hazards + 1)]
    expected = sum(math.comb(hazards, n) * 0.1**n * 0.9 ** (hazards - n) * p for n, p in enumerate(given_count))
    assert true.item() == pytest.approx(expected, rel=1e-12)
