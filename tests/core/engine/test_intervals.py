import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from stochastic.core.engine.intervals import binomial_interval
from tests.support import ALPHA, ENCODINGS, MIXED, voter


@given(st.integers(1, 10**6), st.floats(0, 1), st.sampled_from([0.5, 0.95, 0.999]))
def test_the_interval_is_scipy_s_exact_one(length, share, confidence):
    ones = round(share * length)
    expected = stats.binomtest(ones, length).proportion_ci(confidence)
    assert binomial_interval(ones, length, confidence) == pytest.approx(expected, rel=1e-6, abs=1e-11)


@pytest.mark.parametrize("ones", [1, 30, 99_999, 100_001, 10**7, 10**9])
@pytest.mark.parametrize("length", [2 * 10**9 + 5, 10**12])
def test_long_runs_leave_the_stated_tails(ones, length):
    low, high = binomial_interval(ones, length, 0.95)
    assert stats.binom.sf(ones - 1, length, low) == pytest.approx(0.025, rel=1e-4)
    assert stats.binom.cdf(ones, length, high) == pytest.approx(0.025, rel=1e-4)


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.9999])
@pytest.mark.parametrize(
    ("ones", "length"), [(100_000, 200_000), (100_000, 2**24), (150_000, 10**9), (99_000, 3 * 10**9)]
)
def test_the_expansions_for_large_counts_have_nine_digits(ones, length, confidence):
    tail = (1 - confidence) / 2
    expected = stats.beta.ppf(tail, ones, length - ones + 1), stats.beta.isf(tail, ones + 1, length - ones)
    assert binomial_interval(ones, length, confidence) == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_longest_run_has_the_poisson_and_normal_limits():
    n = 2**62
    assert binomial_interval(0, n, 0.95) == pytest.approx((0, math.log(40) / n), rel=1e-12, abs=0)
    assert binomial_interval(n // 2, n, 0.95)[1] - 0.5 == pytest.approx(1.959964 * 2.0**-32, rel=1e-6, abs=0)
    assert binomial_interval(n, n, 0.95)[0] < 1


TWO_IN_SERIES = {"components": {"c": {"count": 2, "q": 1e-4}}, "gates": {"g": {"type": "series", "inputs": ["c"]}}}


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("model", "length", "options"),
    [
        (voter(0.1), 2**16, {}),
        (voter(0.3), 100_003, {"replicates": 1}),
        (MIXED, 2**15, {"replicates": 5}),
        (TWO_IN_SERIES, 10**6, {"replicates": 10}),
        (voter(0.3), 2**15, {"lfsr_width": 6}),
    ],
)
@pytest.mark.filterwarnings("ignore:the length is past the period")
def test_intervals_hold_their_coverage_and_estimates_are_unbiased(model, length, options, encoding):
    repeats = 300
    (row,) = sc.study(model, lengths=[length], encodings=encoding, repeats=repeats, seed=1, **options).rows
    assert row.coverage >= stats.binom.ppf(1e-3, repeats, 0.95) / repeats
    assert abs(row.bias) <= stats.norm.isf(ALPHA) * np.sqrt(row.variance / repeats) + 1 / length / repeats * 14


def test_the_method_is_named_and_a_fallback_is_said():
    assert sc.run(voter(0.1), encoding="sobol", seed=1).interval_method == "student-t"
    single = sc.run(voter(0.1), encoding="sobol", replicates=1, seed=1)
    assert single.interval_method == "clopper-pearson"
    assert "binomial" in single.notes[0]
