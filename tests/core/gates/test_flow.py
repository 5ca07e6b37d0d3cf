"""Flows through networks that series and parallel steps don't reduce, against SciPy's maximum flow."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csgraph, csr_array

import stochastic as sc
from stochastic.core.solver.solve import Solver
from stochastic.reliability.model.wiring import Wiring


def network(edges, rows, directed=False, terminals=(0, 1)):
    links = [[str(a), str(b), f"e{i}"] for i, (a, b) in enumerate(edges)]
    gate = {"type": "flow", "edges": links, "terminals": list(map(str, terminals)), "directed": directed}
    return {"components": {f"e{i}": row for i, row in enumerate(rows)}, "gates": {"net": gate}}


@given(st.integers(0, 2**32), st.booleans())
def test_the_sweep_and_its_logic_give_the_greatest_flow(seed, directed):
    random = np.random.default_rng(seed)
    edges = [(0, 2), (2, 1), *random.integers(0, 7, (18, 2)).tolist()]
    values = np.sort(random.integers(0, 6, (len(edges), 2)), axis=1)
    values[5:, 0] = values[5:, 1]  # only five edges vary, so that there are few outcomes
    true = np.zeros(values.sum() + 1)
    for states in product((0, 1), repeat=5):
        matrix = np.zeros((7, 7), np.int32)
        np.add.at(matrix, tuple(np.transpose(edges)), values[range(20), states + (1,) * 15])
        flow = csgraph.maximum_flow(csr_array(matrix if directed else matrix + matrix.T), 0, 1).flow_value
        true[flow] += np.prod(np.where(states, 0.7, 0.3))
    spec = network(edges, [{"p": 0.7, "values": row} for row in values], directed)
    found = {share.performance: share.probability for share in sc.performance(spec).distribution}
    assert found == pytest.approx({flow: share for flow, share in enumerate(true) if share})
    for demand in found:
        wiring = Wiring(sc.load(spec | {"demand": demand}))
        loss = Solver(wiring.logic, [wiring.below(1)]).probabilities(wiring.probabilities([0]))[0]
        assert loss.item() == pytest.approx(true[: int(demand)].sum())


def test_a_network_that_is_too_wide_or_has_three_terminals_is_refused():
    edges = list(combinations(range(30), 2))
    with pytest.raises(sc.LimitError, match="gate 'net' is too wide"):
        sc.load(network(edges, [{"p": 0.9}] * len(edges)))
    with pytest.raises(sc.InputError, match="needs two nodes under `terminals`"):
        sc.load(network([(0, 1), (1, 2)], [{"p": 0.9}] * 2, terminals=(0, 1, 2)))
