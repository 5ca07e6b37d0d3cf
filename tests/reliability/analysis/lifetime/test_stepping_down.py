"""`markov` components that are never repaired, against the chain of all their states together."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import stochastic as sc


def random_case(seed):
    """Three components of up to four states, whose sum must reach 3. Also their joint generator and start."""
    rng = np.random.default_rng(seed)
    rates = [np.tril(rng.uniform(0.1, 1, (size, size)), -1) for size in rng.integers(3, 5, 3)]
    starts = [rng.dirichlet(np.ones(len(each))) if seed % 2 else np.eye(len(each))[-1] for each in rates]
    parts = {f"u{i}": {"markov": {"rates": rates[i].tolist(), "start": starts[i].tolist()}} for i in range(3)}
    model = {"components": parts, "gates": {"g": {"type": "sum", "inputs": list(parts)}}, "level": 3}
    generator, start = np.zeros((1, 1)), np.ones(1)
    for own, own_start in zip(rates, starts, strict=True):
        own = own - np.diag(own.sum(axis=1))
        generator = np.kron(generator, np.eye(len(own))) + np.kron(np.eye(len(generator)), own)
        start = np.kron(start, own_start)
    return model, np.array(list(itertools.product(*map(range, map(len, rates))))), generator, start


@pytest.mark.parametrize("seed", range(4))
def test_fatal_states_are_where_the_joint_chain_is_absorbed(seed):
    model, states, generator, start = random_case(seed)
    up = states.sum(axis=1) >= 3
    stays = np.linalg.solve(-generator[np.ix_(up, up)].T, start[up])
    expected = dict(zip(map(tuple, states[~up].tolist()), start[~up] + stays @ generator[np.ix_(up, ~up)], strict=True))
    result = sc.lifetime(model, fatal_states=True)
    found = {each.state: each.probability for each in result.fatal_states}
    assert {state: found.get(state, 0) for state in expected} == pytest.approx(expected, abs=1e-8)
    assert result.mttf == pytest.approx(stays.sum())


@pytest.mark.parametrize("seed", range(2))
def test_the_residual_life_with_none_lost_is_that_of_the_joint_chain(seed):
    model, states, generator, start = random_case(seed)
    model |= {"gates": {"g": {"type": "k_out_of_n", "k": 2, "inputs": list(model["components"])}}, "level": 1}
    up = (states > 0).sum(axis=1) >= 2
    given = (start @ expm(0.7 * generator)) * (states > 0).all(axis=1)
    expected = np.linalg.solve(-generator[np.ix_(up, up)].T, given[up]).sum() / given.sum()
    assert sc.lifetime(model, at=0.7, max_lost=0).mrl == pytest.approx(expected, rel=1e-6)
