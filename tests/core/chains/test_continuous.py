import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

from stochastic.core.chains import continuous as chains
from stochastic.core.chains.continuous import Chain
from stochastic.core.chains.leaps import TooStiff


def line(rates, back=0.0):
    """States in a row, of which the last is the failure, outcome 0."""
    size = len(rates) + 1
    matrix = np.diag(rates, 1) + np.diag([back] * (size - 2) + [0], -1)
    return Chain(sparse.csr_array(matrix), np.eye(size)[0], (np.arange(size) < size - 1).astype(int), 2)


@pytest.fixture(params=["squares", "jumps"])
def method(request, monkeypatch):
    if request.param == "jumps":
        monkeypatch.setattr(chains, "_ALWAYS_SQUARED", 0)
        monkeypatch.setattr(chains, "_MOST_SQUARED", 0)


def test_both_tails_keep_their_digits_at_every_time(method):
    times = np.array([0, 1e-20, 1e-3, 1, 7.3, 100, 500, 1e5, 1e300])
    expected = np.stack([stats.gamma.cdf(times, 9), stats.gamma.sf(times, 9)], axis=1)
    assert line([1.0] * 9).at(times) == pytest.approx(expected, rel=1e-11, abs=0)


def test_a_repaired_pair_fails_at_its_tiny_steady_rate(method):
    """With rates 2l, m and l, the survival is a sum of two exponentials."""
    rate, repair = 1e-9, 1.0
    fast = (3 * rate + repair + np.sqrt(rate**2 + 6 * rate * repair + repair**2)) / 2
    slow = 2 * rate**2 / fast
    times = np.array([5.0, 1e3, 1e6, 1e12, 1e18, 1e20])
    fails = (slow * np.expm1(-fast * times) - fast * np.expm1(-slow * times)) / (fast - slow)
    works = (fast * np.exp(-slow * times) - slow * np.exp(-fast * times)) / (fast - slow)
    assert line([2 * rate, rate], repair).at(times) == pytest.approx(np.stack([fails, works], axis=1), rel=1e-9, abs=0)


@given(st.integers(0, 2**32), st.floats(0, 30))
def test_random_chains_agree_with_the_matrix_exponential(seed, time):
    rng = np.random.default_rng(seed)
    rates = rng.random((6, 6)) * (rng.random((6, 6)) < 0.4) * (1 - np.eye(6))
    start = rng.dirichlet(np.ones(6))
    expected = start @ linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)
    assert Chain(sparse.csr_array(rates), start, np.arange(6), 6).at([time])[0] == pytest.approx(expected, abs=1e-11)


def test_leaps_shorten_to_follow_a_wave_down_a_line_of_states(monkeypatch):
    for limit in ("_ALWAYS_SQUARED", "_MOST_SQUARED", "_HOPEFUL_SHARE"):
        monkeypatch.setattr(chains, limit, 0)
    times = np.array([1e-4, 1e5, 1.3e5, 2.6e5])
    expected = np.stack([stats.gamma.cdf(times, 130, scale=1e3), stats.gamma.sf(times, 130, scale=1e3)], axis=1)
    assert line([1e6] + [1e-3] * 130).at(times) == pytest.approx(expected, rel=1e-7, abs=0)


def test_leaps_keep_the_digits_of_independent_units_whose_rates_differ_by_a_billion(monkeypatch):
    for limit in ("_ALWAYS_SQUARED", "_MOST_SQUARED", "_HOPEFUL_SHARE"):
        monkeypatch.setattr(chains, limit, 0)
    fail, mend = np.array([1e2, 1e-1, 1e-4, 1e-6, 1e-7]), np.array([1e3, 1, 1e-3, 1e-6, 1e-2])
    rates = sparse.csr_array((1, 1))
    for pair in zip(fail, mend, strict=True):
        rates = sparse.csr_array(sparse.kronsum(rates, np.array([[0, pair[0]], [pair[1], 0]])))
    chain, times = Chain(rates, np.eye(32)[0], (np.arange(32) < 31).astype(int), 2), np.geomspace(1e-3, 1e12, 40)
    down = fail / (fail + mend) * -np.expm1(-np.outer(times, fail + mend))
    assert chain.at(times)[:, 0] == pytest.approx(down.prod(axis=1), rel=1e-6, abs=0)
    assert chain.steady()[0] == pytest.approx(down[-1].prod(), rel=1e-6, abs=0)


def test_a_stiff_chain_past_the_limit_is_refused_only_at_times_that_it_cannot_reach(monkeypatch):
    monkeypatch.setattr(chains, "_MOST_JUMP_WORK", 2e7)
    monkeypatch.setattr("stochastic.core.chains.leaps._MOST_FILL", 100)
    chain = line([1e6] + [1e-3] * 2300)
    assert chain.at([1e-4])[0, 1] == 1
    with pytest.raises(TooStiff):
        chain.at([1e6])
