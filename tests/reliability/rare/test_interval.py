import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochastic.reliability.rare.interval import Evidence, Sums, judge

NOTHING_KNOWN = Evidence(np.zeros((2, 0)), -math.inf, 0.0, searched=True)


@given(st.lists(st.floats(-600, -580), min_size=1, max_size=80), st.integers(0, 80))
def test_sums_do_not_depend_on_the_batches(logs, cut):
    logs = np.array(logs)
    sums = Sums().plus(100, logs[:cut]).plus(100, logs[cut:])
    assert sums.mean * math.exp(sums.log_unit) == pytest.approx(np.exp(logs).sum() / 200, rel=1e-9, abs=0)
    assert sums.effective_size == pytest.approx(Sums().plus(200, logs).effective_size)


def test_equal_weights_give_the_poisson_interval():
    interval = Sums().plus(10**9, np.zeros(150)).interval(0.95)
    assert np.multiply(interval, 10**9) == pytest.approx(stats.gamma.ppf([0.025, 0.975], [150, 151]), rel=1e-4)


@pytest.mark.parametrize("spread", [1, 2, 3, 5])
def test_skewed_weights_are_covered_or_not_trusted(spread):
    """Lognormal weights of mean 1e-9. At the greater spreads most runs fall well short of it."""
    rng, runs = np.random.default_rng(spread), 200
    misled = 0
    for _ in range(runs):
        logs = rng.normal(math.log(1e-9) - spread**2 / 2, spread, 20_000)
        estimate = judge(Sums().plus(len(logs), logs), NOTHING_KNOWN, 0.95)
        misled += estimate.trusted and not estimate.interval[0] <= 1e-9 <= estimate.interval[1]
        assert estimate.trusted or spread > 1
    assert misled <= stats.binom.ppf(0.999, runs, 0.05)


@pytest.mark.parametrize(("share", "trusted"), [(0.03, True), (0.5, False)])
def test_a_cut_set_out_of_reach_raises_the_upper_end(share, trusted):
    sums = Sums().plus(10**6, np.full(10**6, math.log(1e-9)))
    groups = np.log([[share * 1e-9, 1e-9], [1e-12, 0.5]])
    estimate = judge(sums, Evidence(groups, -math.inf, 0.0, searched=True), 0.95)
    assert estimate.trusted == trusted
    assert estimate.interval[1] > (1 + share) * 1e-9
