"""Formulas for failure times, against brute force, closed forms and the public dynamic fault trees."""

import csv
import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate, stats

import stochastic as sc
from stochastic.core.engine.sampler import Sampler, Sampling
from stochastic.core.errors import LimitError
from stochastic.reliability.analysis.failure_times import FailureCounter
from tests import brute
from tests.reliability.aging import exponential
from tests.reliability.failure_times.sampling import WEIBULL, times_of
from tests.support import SHARED, is_plausible

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

GALILEO = SHARED / "data" / "galileo"
LENGTH = 2**17
LIFE = stats.weibull_min(2)


def failures(model, time, levels=(1,), length=LENGTH):
    with Sampler(Sampling(length=length, seed=1, backend="cpu", threads=1)) as sampler:
        return FailureCounter(sc.load(model), levels, [time]).count(sampler).counts.ravel().tolist()


def assert_fails_with(probability, model, time=1.0):
    assert is_plausible(failures(model, time)[0], LENGTH, probability)


def galileo(tmp_path, text):
    path = tmp_path / "tree.dft"
    path.write_text(text)
    return path


@settings(max_examples=60)
@given(brute.models())
def test_every_static_gate_copula_and_common_cause_matches_brute_force(spec):
    below = np.cumsum(brute.states(spec))[:-1][:8]
    if len(below):
        counts = failures(spec, 0.0, range(1, len(below) + 1), 2**14)
        assert all(is_plausible(count, 2**14, min(p, 1)) for count, p in zip(counts, below, strict=True))


@pytest.mark.parametrize("count", [4, 40, 300])
def test_a_decimal_voter_fails_when_too_little_weight_is_left(count):
    weights = np.random.default_rng(count).integers(1, 1000, count)
    needed = int(weights.sum() * 0.6)
    vote = {"type": "voter", "k": needed / 100, "weights": (weights / 100).tolist(), "inputs": ["a"]}
    model = {"components": {"a": {"count": count, "life": WEIBULL}}, "gates": {"vote": vote}}
    system, *lives = times_of(model, ["vote", *(f"a.{i + 1}" for i in range(count))], 600)
    assert np.all(weights @ (np.array(lives) >= system) >= needed)
    assert np.all(weights @ (np.array(lives) > system) < needed)


@pytest.mark.parametrize("switch", [1, 0.8])
@pytest.mark.parametrize("dormancy", [0, 0.4, 1])
def test_a_spare_ages_more_slowly_while_it_waits(dormancy, switch):
    model = {
        "components": {"main": {"life": WEIBULL}, "spare": {"life": WEIBULL, "dormancy": dormancy}},
        "gates": {"g": {"type": "standby", "inputs": ["main", "spare"], "switch": switch}},
    }
    rescued = integrate.quad(lambda x: LIFE.pdf(x) * LIFE.sf(dormancy * x + 1.2 - x), 0, 1.2)[0]
    assert_fails_with(LIFE.cdf(1.2) - switch * rescued, model, 1.2)


def test_k_active_units_with_cold_spares_fail_as_a_poisson_process():
    gate = {"type": "standby", "inputs": ["a"], "k": 3, "switch": 0.9}
    model = {"components": {"a": {"count": 7, "life": exponential()}}, "gates": {"g": gate}}
    assert_fails_with(1 - sum(stats.poisson.pmf(n, 3) * 0.9**n for n in range(5)), model)


def test_a_spare_that_could_not_be_switched_in_is_left_for_another_gate():
    gates = {
        "first": {"type": "standby", "inputs": ["a.1", "a.3"], "switch": 0},
        "second": {"type": "standby", "inputs": ["a.2", "a.3"]},
    }
    model = {"components": {"a": {"count": 3, "life": exponential()}}, "gates": gates, "system": "second"}
    assert_fails_with(stats.gamma.cdf(1, 2), model)


def test_a_module_that_fails_while_dormant_is_not_woken(tmp_path):
    # B is dead from the start, so C never wakes, and never triggers X.
    text = """toplevel T; T and G X; G wsp A M; M or B C; F fdep C X;
              A lambda=5; B prob=1; C lambda=5 dorm=0; X lambda=0;"""
    assert failures(galileo(tmp_path, text), 10.0) == [0]


def test_a_cold_spare_never_fails_before_it_is_needed_however_short_its_life():
    model = {
        "components": {"main": {"life": exponential(1e-3)}, "spare": {"life": exponential(1e6)}},
        "gates": {"g": {"type": "standby", "inputs": ["main", "spare"]}},
    }
    main, spare = times_of(model, ["main", "spare"], 1000)
    assert np.all(spare > main)


def test_dependents_of_a_failure_at_the_start_have_failed_at_time_zero():
    model = {
        "components": {"mains": {"q": 0.5}, "a": {"count": 2, "life": WEIBULL}},
        "gates": {"g": {"type": "priority_and", "inputs": ["mains", "a"]}},
        "dependencies": [{"trigger": "mains", "members": ["a"], "probability": 0.5}],
    }
    assert_fails_with(0.25, model, 0.0)
    assert_fails_with(0.0, model | {"dependencies": [{"trigger": "mains", "members": ["a.2", "a.1"]}]}, 0.0)


def test_exclusions_that_overlap_let_the_far_member_fail(tmp_path):
    # C fails unless B is first of the three, even where B would have come before it.
    text = "toplevel T; T or C; M mutex A B; N mutex B C; A lambda=1; B lambda=1; C lambda=1;"
    assert_fails_with(2 / 3, galileo(tmp_path, text), 50.0)


def test_logic_that_undoes_failures_and_repair_may_stand_beside_a_dynamic_gate():
    model = {
        "components": {
            "a": {"count": 2, "life": exponential()},
            "b": {"life": exponential(), "repair": exponential(3)},
        },
        "gates": {"g": {"type": "standby", "inputs": ["a"]}, "top": {"type": "xor", "inputs": ["g", "b"]}},
    }
    times = [0.1, 1.0, 3.0]
    for time, point in zip(times, sc.run(model, time=times, length=LENGTH, seed=1).curve, strict=True):
        g, b = stats.gamma.cdf(time, 2), -math.expm1(-4 * time) / 4
        assert is_plausible(point.failures, LENGTH, g * b + (1 - g) * (1 - b))


def test_cycles_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("stochastic.reliability.failure_times.unrolling.MAX_UNROLLED_STEPS", 3)
    path = galileo(tmp_path, "toplevel T; T and A B; F fdep A B; G fdep B A; A lambda=1; B lambda=1;")
    with pytest.raises(LimitError, match=r"tree\.dft: .*cycles"):
        failures(path, 1.0)


@pytest.mark.skipif(not GALILEO.is_dir(), reason="needs STOCHASTIC_SHARED/data/galileo")
def test_the_public_trees_have_their_reference_values():
    with open(GALILEO / "expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["needs"] != "repair"]
    assert len(rows) > 40
    for row in rows:
        result = sc.run(GALILEO / row["file"], time=row["time"], length=LENGTH, seed=1, backend="cpu")
        wanted = float(row["unreliability"])
        error = math.hypot(math.sqrt(wanted * (1 - wanted) / LENGTH), float(row["std_error"] or 0))
        assert abs(result.unreliability - wanted) < 4.5 * error, row["file"]
