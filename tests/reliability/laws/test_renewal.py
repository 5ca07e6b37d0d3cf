"""Independent repair under any laws, against chains of phases, closed forms and a plain simulation."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from tests.support import is_plausible


def unit(life, repair, **more):
    return {"components": {"unit": {"life": life, "repair": repair, **more}}}


def gamma(shape, mean):
    return {"dist": "gamma", "shape": shape, "rate": shape / mean}


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.sampled_from([1, 2, 40]), st.sampled_from([1, 3]), st.sampled_from([1e-4, 0.05, 3]))
def test_nearly_erlang_times_give_what_the_chain_of_their_phases_gives(ageing, mending, repair):
    times = [0.3, 0.9, 2.5, 40]
    chain, renewal = (sc.exact(unit(gamma(ageing + x, 1), gamma(mending, repair)), time=times) for x in (0, 1e-10))
    assert [x.unreliability for x in renewal.curve] == pytest.approx([x.unreliability for x in chain.curve], rel=1e-5)


def test_a_fleet_of_pumps_that_wear():
    pump = {"life": {"dist": "weibull", "shape": 2.2, "scale": 8000}}
    pump |= {"count": 3, "repair": {"dist": "lognormal", "mu": 4.5, "sigma": 0.8}}
    valve = {"life": {"dist": "exponential", "rate": 1e-5}, "repair": {"dist": "exponential", "mean": 8}}
    gates = {"pumps": {"type": "k_out_of_n", "k": 2, "inputs": ["pump"]}}
    gates["top"] = {"type": "series", "inputs": ["pumps", "valve"]}
    result = sc.availability({"time": 8760, "components": {"pump": pump, "valve": valve}, "gates": gates})
    assert (result.unavailability, result.mean_unavailability) == pytest.approx((1.044386e-3, 5.82529e-4), rel=1e-5)


def test_the_corners_of_uniform_times_are_kept():
    model = unit({"dist": "uniform", "low": 100, "high": 200}, {"dist": "uniform", "low": 1, "high": 2})
    found = [point.unreliability for point in sc.exact(model, time=[100, 101, 150, 200]).curve]
    assert found == pytest.approx([0, 0.01, 0.015, 0.015], rel=1e-5, abs=1e-12)


def test_the_mean_misses_no_brief_wave_of_repairs():
    model = unit({"dist": "normal", "mean": 3001, "sd": 3}, {"dist": "exponential", "mean": 2})
    assert sc.availability(model, time=10_000).mean_unavailability == pytest.approx(3 * 2 / 10_000, rel=1e-5)


def test_a_regular_life_is_solved_after_hundreds_of_repairs():
    """The n-th repair is under way if n lives and n - 1 repairs have ended, and n of each have not."""
    model, n = (
        unit({"dist": "normal", "mean": 1000, "sd": 30}, {"dist": "normal", "mean": 20, "sd": 1}),
        np.arange(1, 300),
    )
    began, ended = (stats.norm.cdf(1e5, 1000 * n + 20 * m, np.sqrt(900 * n + m)) for m in (n - 1, n))
    assert sc.exact(model, time=1e5).unreliability == pytest.approx((began - ended).sum(), rel=1e-5)


def test_a_unit_that_is_tested_and_then_repaired_takes_any_laws():
    life, repair, rng = stats.weibull_min(2, scale=3), stats.lognorm(0.8), np.random.default_rng(1)
    new_at, is_down = np.zeros(200_000), np.zeros(200_000, dtype=bool)
    while (new_at <= 7.3).any():
        fails_at = new_at + life.rvs(len(new_at), random_state=rng)
        new_at = np.ceil(fails_at / 2) * 2 + repair.rvs(len(new_at), random_state=rng)
        is_down |= (fails_at <= 7.3) & (new_at > 7.3)
    model = unit({"dist": "weibull", "shape": 2, "scale": 3}, {"dist": "lognormal", "mu": 0, "sigma": 0.8})
    model["components"]["unit"]["test_interval"] = 2
    assert is_plausible(is_down.sum(), len(is_down), sc.exact(model, time=7.3).unreliability)
