"""Histories against Markov chains, the renewal equation, closed forms and a plain loop."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from stochastic.core.gates.order import KOutOfN
from stochastic.reliability.histories.durations import Durations
from stochastic.reliability.laws.distributions import Exponential, make_distribution
from stochastic.reliability.laws.repair import Repaired
from stochastic.reliability.model.system import Component
from tests import brute
from tests.reliability.aging import exponential
from tests.reliability.histories import plain
from tests.reliability.markov.named import random_plant
from tests.reliability.markov.plain import random_model
from tests.support import ALPHA, is_plausible

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

SURE = {"method": "sample", "seed": 1, "confidence": 1 - ALPHA, "threads": 1}
FIGURES = ("unavailability", "mean_unavailability", "steady_unavailability", "failure_frequency", "mean_down_time")
ERLANG = {"dist": "gamma", "shape": 10, "rate": 0.2}


def covers(result, key, truth):
    low, high = result[f"{key}_interval"]
    return low - 1e-9 <= truth <= high + 1e-9


def check_against_solution(model, length=4000, **options):
    exact = sc.availability(model, method="exact", **options)
    sample = sc.availability(model, length=length, **SURE, **options)
    assert (exact.method, sample.method, sample.length) == ("exact", "sample", length)
    assert (sample.steady_unavailability is None) == (exact.steady_unavailability is None)
    for key in FIGURES:
        assert exact[key] is None or sample[key] is None or covers(sample, key, exact[key]), key
    return sample


def pair(gate, repair, order="arrival"):
    return {
        "components": {"pump": {"count": 2, "life": exponential(0.004), "repair": repair}},
        "gates": {"duty": {"type": gate, "inputs": ["pump"]}},
        "crews": [{"name": "fitter", "members": ["pump"], "order": order}],
    }


@pytest.mark.parametrize("seed", range(9))
def test_random_plants_agree_with_their_chains(seed):
    model = random_plant(seed)
    check_against_solution(model, time=3)
    exact, sample = sc.lifetime(model, level=1), sc.lifetime(model, level=1, length=300, **SURE)
    for solved, found in zip(exact.levels, sample.levels, strict=True):
        assert found.mttf == math.inf if solved.mttf == math.inf else covers(found, "mttf", solved.mttf)


@pytest.mark.parametrize("seed", range(8))
def test_any_laws_agree_with_a_plain_loop(seed):
    model, rng, length = plain.random_model(seed), random.Random(seed), 800
    expected = np.array([plain.history(model, rng) for _ in range(length)])
    found = sc.availability(model, length=8 * length, **SURE)
    figures = found.unavailability, found.mean_unavailability, found.expected_failures
    errors = expected.std(axis=0) * math.sqrt(1 / length + 1 / found.length)
    assert (np.abs(figures - expected.mean(axis=0)) <= stats.norm.isf(ALPHA / 2) * errors + 2 / length).all()


@settings(max_examples=12)
@given(brute.models(), st.randoms(use_true_random=False))
def test_any_static_gates_and_causes_may_read_repaired_parts(spec, rng):
    model, law = sc.load(spec), Repaired(Exponential(0.5), Exponential(1))
    components = tuple(replace(x, law=law) if x.law.top == 1 and rng.random() < 0.8 else x for x in model.components)
    check_against_solution(replace(model, components=components, copulas=()), 1000, time=1)


@pytest.mark.parametrize("seed", range(6))
def test_repair_may_stand_beside_any_order_of_failures(seed):
    model, units = random_model(seed), Component("unit", Repaired(Exponential(0.5), Exponential(1)), 2)
    vote, tops = KOutOfN("vote", (model.system, *units.copies), 2), dict.fromkeys(["vote", *units.copies], 1)
    components, gates = (*model.components, units), (*model.gates, vote)
    check_against_solution(
        replace(model, components=components, gates=gates, system="vote", tops=model.tops | tops), time=1
    )


@pytest.mark.parametrize("more", [{}, {"test_interval": 0.7}, {"test_interval": 0.7, "repair": None}])
def test_independent_repair_and_tests_agree_with_the_renewal_equation(more):
    unit = {"count": 3, "life": plain.LIVES[0], "repair": plain.REPAIRS[0]} | more
    model = {"components": {"unit": unit}, "gates": {"vote": {"type": "k_out_of_n", "k": 2, "inputs": ["unit"]}}}
    check_against_solution(model, 20_000, time=4.2)  # which is the moment of a test


def test_a_markov_spare_decays_at_its_dormancy():
    unit = {"count": 2, "markov": {"rates": [[0, 1], [0.8, 0]]}, "dormancy": 0.3}
    check_against_solution({"components": {"u": unit}, "gates": {"s": {"type": "standby", "inputs": ["u"]}}}, time=2)


def test_one_fitter_who_finishes_each_repair_has_the_closed_forms():
    g, rate, mean = (0.2 / 0.204) ** 10, 0.004, 50
    cold, hot = pair("standby", ERLANG), pair("parallel", ERLANG)
    found = sc.availability(cold, length=2000, seed=1, confidence=1 - ALPHA)
    assert found.method == "sample"
    assert covers(found, "steady_availability", 1 / (g + rate * mean))
    assert not covers(
        found, "steady_availability", sc.availability(pair("standby", ERLANG, "listed")).steady_availability
    )
    for model, mttf in ((cold, (2 - g) / (rate * (1 - g))), (hot, (3 - 2 * g) / (2 * rate * (1 - g)))):
        life = sc.lifetime(model, length=50_000, seed=1, confidence=1 - ALPHA)
        assert life.method == "sample" and covers(life, "mttf", mttf)


def test_the_expected_failures_of_one_unit_have_their_closed_form():
    model = {"components": {"unit": {"life": exponential(2), "repair": exponential(3)}}}
    for point in sc.availability(model, time=[4, 0, 0.5], length=10_000, **SURE).curve:
        assert covers(point, "expected_failures", 2 * (0.6 * point.time - 0.08 * math.expm1(-5 * point.time)))


def test_the_percentiles_and_residual_life_of_a_first_failure_agree_with_its_chain():
    model, asked = pair("standby", ERLANG, "listed"), {"at": [100, 2000], "percentiles": [10, 50]}
    exact, sample = sc.lifetime(model, **asked), sc.lifetime(model, **asked, length=20_000, **SURE)
    assert covers(sample, "variance", exact.variance)
    assert all(covers(x, "time", y.time) for x, y in zip(sample.percentiles, exact.percentiles, strict=True))
    assert all(covers(x, "mrl", y.mrl) for x, y in zip(sample.curve, exact.curve, strict=True))
    assert sample.curves().survival[0] == 1


@pytest.mark.parametrize("works", [0.3, 1e-9])
def test_a_system_that_may_never_fail_has_an_infinite_mean(works):
    model = pair("standby", ERLANG)
    model["components"]["bypass"] = {"p": works}
    model["gates"]["either"] = {"type": "parallel", "inputs": ["duty", "bypass"]}
    life = sc.lifetime(model, length=2000, **SURE)
    assert life.mttf == math.inf and covers(life, "never_fails", works)


def test_regular_lives_and_parts_without_repair_reach_their_long_run():
    unit = {"count": 2, "life": {"dist": "normal", "mean": 10, "sd": 0.01}, "repair": plain.REPAIRS[1]}
    model = {
        "components": {"unit": unit, "pipe": {"life": exponential(1e-9)}},
        "gates": {"any": {"type": "parallel", "inputs": ["unit", "pipe"]}},
    }
    assert covers(sc.availability(model, length=2000, **SURE), "steady_unavailability", (0.7 / 10.7) ** 2)


def test_run_counts_histories_at_every_time_and_level():
    """With exponential repairs and like units, the order of a crew makes no difference."""
    by_arrival, listed = (pair("sum", exponential(0.01), order) for order in ("arrival", "listed"))
    times, length = [300, 0, 100], 20_000
    found = sc.run(by_arrival, time=times, length=length, seed=1)
    for point, exact in zip(found.curve, sc.exact(listed, time=times).curve, strict=True):
        assert all(is_plausible(round(x * length), length, y) for x, y in zip(point.states, exact.states, strict=True))
    assert type(found.failures) is int
    low, high = (precise := sc.run(by_arrival, time=times, rel_error=0.1, seed=1)).unreliability_interval
    assert high - low <= 0.2 * precise.unreliability


@pytest.mark.parametrize("law", [*plain.LIVES, *plain.REPAIRS, ERLANG, {"dist": "normal", "mean": 1, "sd": 1}])
def test_a_duration_is_its_distributions_quantile(law):
    distribution = make_distribution(law["dist"], {key: value for key, value in law.items() if key != "dist"})
    hazards = np.geomspace(1e-3, 10, 500)
    found = Durations([Exponential(1), distribution]).at_hazards(np.ones(500, int), hazards)
    assert found == pytest.approx(distribution.quantile(-np.expm1(-hazards)), rel=1e-3, abs=1e-4)


def test_the_reference_fleet_has_the_values_of_an_independent_simulation(shared):
    found = sc.availability(shared / "cases" / "fleet-crew.yaml", set={"f.order": "arrival"}, length=2**17, **SURE)
    assert covers(found, "mean_unavailability", 1.056e-3) and covers(found, "steady_unavailability", 1.79e-3)
    assert covers(found, "expected_failures", 0.1588)
