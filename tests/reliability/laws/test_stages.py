import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from stochastic.reliability.laws.convolution import convolve, tabulate
from stochastic.reliability.laws.distributions import (
    Exponential,
    Gamma,
    Lognormal,
    Normal,
    Uniform,
    Weibull,
    from_scipy,
)
from stochastic.reliability.laws.stages import Stages


def shifted_gamma(shape, start):
    return from_scipy(stats.gamma(shape, loc=start))


CLOSED_FORMS = {
    "density infinite at 0": ([Gamma(0.01, 1), Gamma(0.3, 1), Gamma(0.5, 1)], stats.gamma(0.81)),
    "density infinite at a later start": ([shifted_gamma(0.3, 10), shifted_gamma(0.9, 5)], stats.gamma(1.2, 15)),
    "tiny times": ([Gamma(0.2, 1e9), Gamma(300, 1e9)], stats.gamma(300.2, scale=1e-9)),
    "narrow and wide": ([Normal(1e3, 1e-6), Normal(500, 4)], stats.norm(1500, 4)),
    "kinks": ([Uniform(0, 1)] * 2, stats.triang(0.5, scale=2)),
    "no mean": ([from_scipy(stats.levy(scale=s)) for s in (1, 4)], stats.levy(scale=9)),
}


@pytest.mark.parametrize("case", CLOSED_FORMS)
def test_convolution_matches_closed_forms(case):
    stays, exact = CLOSED_FORMS[case]
    total = tabulate(stays[0])
    for stay in stays[1:]:
        total = convolve(total, tabulate(stay))
    small = np.geomspace(1e-6, 0.5, 500)
    times = np.concatenate([exact.ppf(small), exact.isf(small)])
    below, above = total.tails(times)
    assert below == pytest.approx(exact.cdf(times), rel=1e-8, abs=0)
    assert above == pytest.approx(exact.sf(times), rel=1e-8, abs=0)
    assert total.tails(total.quantile(small))[0] == pytest.approx(small, rel=1e-4)


@pytest.mark.parametrize(("first", "second"), [(1e-6, 1e6), (1e9, 1e-12), (1.0, 2.0)])
def test_stays_of_any_two_scales(first, second):
    times = np.geomspace(1 / max(first, second), 100 / min(first, second), 400)
    states = Stages((Exponential(first), Exponential(second))).states_at(times)
    middle = first / (second - first) * (np.exp(-first * times) - np.exp(-second * times))
    assert states[:, 1] == pytest.approx(middle, abs=1e-10)
    table = convolve(tabulate(Exponential(first)), tabulate(Exponential(second)))
    assert table.tails(times)[1] == pytest.approx(states[:, 1:].sum(axis=1), rel=1e-8, abs=0)
    assert states[:, 1:].sum(axis=1) == pytest.approx(middle + np.exp(-first * times), rel=1e-8, abs=0)


def test_close_rates_do_not_cancel():
    times = np.geomspace(1e-30, 500, 200)
    states = Stages((Exponential(1), Exponential(1 + 1e-13), Exponential(1))).states_at(times)
    assert states[:, 0] == pytest.approx(stats.gamma(3).cdf(times), rel=1e-10, abs=0)
    assert states[:, 1] == pytest.approx(stats.poisson.pmf(2, times), rel=1e-10, abs=0)


def test_twenty_stages_keep_both_tails():
    # Stays at rates 20, 19, ... 1 add up to the longest of 20 unit exponentials.
    times = np.geomspace(0.01, 100, 300)
    states = Stages(tuple(Exponential(rate) for rate in range(20, 0, -1))).states_at(times)
    log_failed = 20 * np.log1p(-np.exp(-times))
    assert states[:, 0] == pytest.approx(np.exp(log_failed), rel=1e-8, abs=0)
    assert states[:, 1:].sum(axis=1) == pytest.approx(-np.expm1(log_failed), rel=1e-8, abs=0)


scales = st.floats(0.1, 10)
stays = st.one_of(
    st.builds(Weibull, st.floats(0.3, 8), scales),
    st.builds(Lognormal, st.floats(-2, 2), st.floats(0.1, 2)),
    st.builds(Normal, st.floats(-1, 5), st.floats(0.5, 3)),
    st.builds(lambda low, width: Uniform(low, low + width), st.sampled_from([-1, 0, 0.5]), st.floats(1.5, 4)),
)


@settings(max_examples=20)
@given(stays, stays, st.floats(0.05, 0.95))
def test_any_two_stays_match_quadrature_over_quantiles(first, second, share):
    time = float(first.quantile(np.array(share)) + second.quantile(np.array(share)))

    def cdf(stay, x):
        return float(stay.tails(np.array(x))[0])

    kinks = [second.at_zero, *(cdf(second, time - end) for end in first.support)]
    expected, _ = integrate.quad(
        lambda u: cdf(first, time - second.quantile(np.array(u))),
        0,
        cdf(second, time),
        points=kinks,
        epsabs=1e-11,
        epsrel=0,
        limit=200,
    )
    states = Stages((first, second)).states_at(np.array([time]))[0]
    assert states[0] == pytest.approx(expected, abs=1e-9)
    assert states[2] == pytest.approx(1 - cdf(first, time), abs=1e-14)


def test_a_stay_that_is_never_positive_is_skipped():
    states = Stages((Exponential(1), Uniform(-2, -1), Exponential(1))).states_at(np.array([1.0]))[0]
    assert states == pytest.approx([1 - 2 / np.e, 1 / np.e, 0, 1 / np.e])


def test_stages_pickle_after_use():
    law, times = Stages((Weibull(2, 1), Exponential(1))), np.array([0.0, 1.0])
    states = law.states_at(times)
    copy = pickle.loads(pickle.dumps(law))
    assert copy == law
    assert np.array_equal(copy.states_at(times), states)
