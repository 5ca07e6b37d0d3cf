import math
import pickle

import numpy as np
import pytest
from scipy import stats

from stochastic.core.errors import InputError
from stochastic.reliability.laws.basic import Life
from stochastic.reliability.laws.distributions import from_scipy, make_distribution

NAMED = [
    ("exponential", {"mean": 4}, stats.expon(scale=4)),
    ("exponential", {"rate": 4}, stats.expon(scale=0.25)),
    ("weibull", {"shape": 0.7, "scale": 3}, stats.weibull_min(0.7, scale=3)),
    ("normal", {"mean": 30, "sd": 2}, stats.norm(30, 2)),
    ("lognormal", {"mu": -1, "sigma": 2}, stats.lognorm(2, scale=math.exp(-1))),
    ("gamma", {"shape": 2.5, "scale": 3}, stats.gamma(2.5, scale=3)),
    ("gamma", {"shape": 0.5, "rate": 4}, stats.gamma(0.5, scale=0.25)),
    ("scipy.lomax", {"c": 3, "scale": 10}, stats.lomax(3, scale=10)),
]


@pytest.mark.parametrize(("name", "params", "reference"), NAMED)
def test_both_tails_keep_their_digits(name, params, reference):
    distribution, small = make_distribution(name, params), np.array([1e-30, 1e-15, 0.01, 0.4])
    assert distribution.tails(reference.ppf(small))[0] == pytest.approx(small, rel=1e-9, abs=0)
    assert distribution.tails(reference.isf(small))[1] == pytest.approx(small, rel=1e-9, abs=0)
    assert distribution.quantile(small) == pytest.approx(reference.ppf(small), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("name", "params", "reference"), [*NAMED, ("uniform", {"low": 1, "high": 4}, stats.uniform(1, 3))]
)
def test_quantiles_follow_the_distribution(name, params, reference):
    shares = np.linspace(0.05, 0.95, 10)
    assert make_distribution(name, params).quantile(shares) == pytest.approx(reference.ppf(shares))


def test_a_negative_time_counts_as_zero():
    distribution = make_distribution("normal", {"mean": 1, "sd": 1})
    failed = Life(distribution).states_at(np.array([-5.0, 0.0]))[:, 0]
    assert failed == pytest.approx([stats.norm.cdf(-1)] * 2)
    assert distribution.quantile(np.array(0.1)) == 0


def test_a_tail_that_scipy_rounds_to_zero_is_recovered_from_the_density():
    times = np.array([1e3, 1e12, 1e60, 1e150])
    above = make_distribution("scipy.fisk", {"c": 1.5}).tails(times)[1]
    assert above == pytest.approx(1 / (1 + times**1.5), rel=1e-8, abs=0)


def test_equal_laws_compare_equal_also_after_pickling():
    law = Life(from_scipy(stats.fisk(3, scale=10)))
    assert {pickle.loads(pickle.dumps(law))} == {Life(make_distribution("scipy.fisk", {"c": 3, "scale": 10}))}


def test_histograms_of_different_data_are_different_laws():
    edges = np.arange(3.0)
    first, second = (from_scipy(stats.rv_histogram((np.array(c), edges))) for c in ([1, 2], [2, 1]))
    assert first != second


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("weibul", {}, "did you mean 'weibull'"),
        ("weibull", {"shape": 2}, "needs 'scale'"),
        ("weibull", {"shape": 2, "scale": 0}, "above 0"),
        ("weibull", {"shape": 2, "scale": 1, "rate": 1}, "no parameter 'rate'"),
        ("exponential", {"rate": 1, "mean": 1}, "exactly one"),
        ("gamma", {"shape": 1}, "exactly one"),
        ("normal", {"mean": math.nan, "sd": 1}, "finite"),
        ("uniform", {"low": 2, "high": 2}, "'low' below 'high'"),
        ("scipy.poisson", {"mu": 1}, "no continuous"),
        ("scipy.describe", {}, "no continuous"),
        ("scipy.fisk", {}, "needs 'c'"),
        ("scipy.fisk", {"c": -1}, "not defined for c=-1"),
    ],
)
def test_bad_parameters_are_named(name, params, words):
    with pytest.raises(InputError, match=words):
        make_distribution(name, params)


@pytest.mark.parametrize("frozen", [stats.poisson(2), stats.fisk, stats.fisk([2, 3]), 3.0])
def test_only_one_frozen_continuous_distribution_is_wrapped(frozen):
    with pytest.raises(InputError):
        from_scipy(frozen)
