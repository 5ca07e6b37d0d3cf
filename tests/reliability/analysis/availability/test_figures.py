"""The edges of the three figures, the long run's outages, and sweeps."""

import math

import numpy as np
import pytest
from scipy import special

import stochastic as sc
from tests.reliability.analysis.availability.test_availability import REPAIRED, exponential, fault_tree, system


@pytest.mark.parametrize(
    ("heavy", "mean"),
    [
        ({"dist": "scipy.fisk", "c": 1.02, "scale": 100}, 100 * (math.pi / 1.02) / math.sin(math.pi / 1.02)),
        ({"dist": "scipy.pareto", "b": 1.001}, 1001),
        ({"dist": "lognormal", "mu": -190, "sigma": 20}, math.exp(10)),
        ({"dist": "weibull", "shape": 0.02, "scale": 1e-62}, 1e-62 * special.gamma(51)),
    ],
)
def test_a_heavy_tail_counts_with_its_whole_mean(heavy, mean):
    as_life = sc.availability(system(life=heavy, repair=exponential(0.02)))
    as_repair = sc.availability(system(life=exponential(0.02), repair=heavy))
    found = as_life.steady_unavailability, as_repair.steady_availability
    assert found == pytest.approx([50 / (50 + mean)] * 2, rel=1e-7)
    assert as_repair.mean_down_time == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("interval", [1 / 12, 0.1, 1 / 365])
def test_every_moment_of_a_test_has_the_value_just_before_it(interval, tmp_path):
    times = [number / round(1 / interval) for number in range(1, 61)]
    before = -math.expm1(-0.1 * interval)
    lives = exponential(0.1), {"dist": "weibull", "shape": 1, "scale": 10}
    for model in (system(life=life, test_interval=interval) for life in lives):
        assert [point.unreliability for point in sc.exact(model, time=times).curve] == pytest.approx([before] * 60)
    # In the standard's full model, a test that harms the unit has not yet begun.
    harmful = fault_tree(tmp_path, ("periodic-test", 0.1, 0, 1e12, interval, interval, 0.5, 0, 0, 1, 0))
    assert [point.unreliability for point in sc.exact(harmful, time=times).curve] == pytest.approx([before] * 60)
    after = sc.exact(system(life=lives[0], test_interval=interval), time=times[-1] * (1 + 1e-12))
    assert after.unreliability < 1e-11


@pytest.mark.parametrize(
    ("first", "second", "length"),
    [
        ({"dist": "normal", "mean": 3001, "sd": 0.1}, {"dist": "normal", "mean": 3003, "sd": 0.1}, 2),
        ({"dist": "uniform", "low": 77, "high": 77.001}, {"dist": "uniform", "low": 77.002, "high": 77.003}, 0.002),
        (exponential(900), exponential(100), 1 / 100 - 1 / 1000),
    ],
)
def test_the_mean_has_a_brief_outage(first, second, length):
    gates = {"n": {"type": "not", "inputs": ["b"]}, "g": {"type": "parallel", "inputs": ["a", "n"]}}
    result = sc.availability({"components": {"a": {"life": first}, "b": {"life": second}}, "gates": gates}, time=1e4)
    assert result.mean_unavailability == pytest.approx(length / 1e4, rel=1e-7)


def test_the_mean_has_a_brief_window_in_an_expression(tmp_path):
    after, before = (f'<{x}><system-mission-time/><float value="{t}"/></{x}>' for x, t in (("gt", 3001), ("lt", 3003)))
    path = fault_tree(tmp_path, ("exponential", 1))
    window = f'<ite><and>{after}{before}</and><float value="1"/><float value="0"/></ite>'
    path.write_text(
        path.read_text().replace('<exponential><float value="1"/><system-mission-time/></exponential>', window)
    )
    assert sc.availability(path, time=1e4).mean_unavailability == pytest.approx(2e-4, rel=1e-7)


@pytest.mark.parametrize(("count", "k", "rate"), [(1, 1, 0.1), (5, 3, 0.1), (4, 1, 1e-9), (300, 290, 0.02)])
def test_a_voter_fails_as_often_as_one_of_its_last_k_does(count, k, rate):
    model = system(count, life=exponential(rate), repair=exponential(1))
    model["gates"]["all"] |= {"type": "k_out_of_n", "k": k}
    result = sc.availability(model)
    frequency = math.comb(count, k) * rate ** (count - k) / (1 + rate) ** count * k * rate
    assert result.failure_frequency == pytest.approx(frequency, rel=1e-9)
    assert result.mean_down_time == pytest.approx(result.steady_unavailability / frequency, rel=1e-9)


def test_being_down_for_good_is_no_outage_with_a_length():
    model = system(gate="series", **REPAIRED)
    model["components"]["flaw"] = {"q": 0.25}
    model["gates"]["all"]["inputs"].append("flaw")
    result = sc.availability(model)
    assert (result.failure_frequency, result.mean_down_time) == pytest.approx((0.75 / 11, 1))
    assert "down for good" in result.notes[-1]
    chain = {"markov": {"rates": [[0, 0, 0], [0, 0, 1], [0, 0.1, 0]], "start": [0.25, 0, 0.75]}}
    result = sc.availability({"components": {"unit": chain}}, level=2)
    assert (result.failure_frequency, result.mean_down_time) == pytest.approx((0.75 / 11, 1))


@pytest.mark.parametrize(
    "model",
    [
        system(life=exponential(0.1), test_interval=1),
        system(2, "xor", **REPAIRED),
        system(2, **REPAIRED) | {"copulas": [{"type": "fgm", "alpha": 1, "between": ["unit.1", "unit.2"]}]},
    ],
)
def test_a_frequency_that_is_not_known_is_left_out_with_a_note(model):
    result = sc.availability(model, time=5)
    assert (result.failure_frequency, result.mean_down_time, len(result.notes)) == (None, None, 1)


def test_a_sweep_has_each_setting_s_own_result():
    intervals = np.array([1, 2, 4])
    result = sc.availability(system(life=exponential(0.1), test_interval=1), time=8, vary="unit.test_interval=1,2,4")
    means = 1 + np.expm1(-0.1 * intervals) / (0.1 * intervals)
    assert [each.mean_unavailability for each in result.sweep] == pytest.approx(means)
    assert sc.plot_availability(result).lines[0].get_xydata() == pytest.approx(np.column_stack([intervals, means]))
    limits = sc.availability(system(**REPAIRED), vary={"unit.count": [1, 2]})
    assert limits.to_frame()["steady_unavailability"].tolist() == pytest.approx([1 / 11, 1 / 121])
    assert "mean down time" in str(limits)


def test_a_multi_state_curve_has_every_level():
    model, times = {"components": {"a": {"stages": [exponential(1)] * 2}}}, np.array([0.5, 1, 2])
    expected = np.exp(-times) * [1 + times, 1 + 0 * times]
    solved = sc.exact(model, time=times.tolist())
    assert np.array([point.at_least for point in solved.curve]).T[1:] == pytest.approx(expected)
    assert np.array([line.get_ydata() for line in sc.plot_reliability(solved).lines]) == pytest.approx(expected)
    sampled = sc.run(model, time=times.tolist(), length=2**14, seed=1, confidence=1 - 1e-6, backend="numpy")
    low, high = np.array([point.at_least_interval for point in sampled.curve]).T[:, 1:]
    assert ((low < expected) & (expected < high)).all()
    assert "level 2" in str(solved)
    assert "level 2" in str(sampled)
