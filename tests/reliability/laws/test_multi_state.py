"""`markov` components: how they are read, and their states in time and in the long run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import stochastic as sc
from stochastic.core.errors import InputError


def alone(rates, **keys):
    return {"components": {"unit": {"markov": {"rates": rates, **keys}}}}


@settings(max_examples=40)
@given(st.lists(st.sampled_from([0, 0, 0.5, 2]), min_size=16, max_size=16), st.integers(0, 3))
def test_any_rates_agree_with_the_matrix_exponential(entries, start):
    rates = np.reshape(entries, (4, 4))
    model = alone(rates.tolist(), start=start)
    now, late = (linalg.expm((rates - np.diag(rates.sum(axis=1))) * time)[start] for time in (0.7, 1e4))
    assert sc.exact(model, time=0.7).states == pytest.approx(now, abs=1e-12)
    assert sc.availability(model, time=1, level=2).steady_unavailability == pytest.approx(late[:2].sum(), abs=1e-9)


def test_rates_far_apart_keep_their_digits():
    model = alone([[0, 1e3, 0], [1e-6, 0, 1e-6], [0, 1e3, 0]])
    found, total = sc.availability(model, time=1e3), 1 + 2e-9
    figures = found.unavailability, found.steady_unavailability, found.failure_frequency, found.mean_down_time
    assert figures == pytest.approx((1e-9 / total, 1e-9 / total, 1e-6 / total, 1e-3), rel=1e-10, abs=0)
    assert sc.lifetime(model).mttf == pytest.approx(1e6 + 2e-3, rel=1e-9)


def test_two_states_have_the_importance_of_a_repaired_component():
    line = {"both": {"type": "series", "inputs": ["unit", "other"]}}
    laws = {"life": {"dist": "exponential", "rate": 7}, "repair": {"dist": "exponential", "rate": 100}}
    found, expected = (
        sc.importance({"components": {"unit": law, "other": {"q": 0.1}}, "gates": line}, time=0.02).components["unit"]
        for law in ({"markov": {"rates": [[0, 100], [7, 0]]}}, laws)
    )
    assert (found.criticality, found.raw) == pytest.approx((expected.criticality, expected.raw))


def test_a_rate_and_the_start_have_paths_and_take_parameters():
    model = alone([[0, "$mend"], [1, 0]]) | {"parameters": {"mend": 3}}
    assert sc.availability(model, set="unit.markov.rates.1.0=9").steady_availability == pytest.approx(0.25)
    assert sc.exact(model, time=0, set="unit.markov.start=0").reliability == 0


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (alone([[0, 1]]), "two or more states"),
        (alone([[0, 1], [1]]), "2 states, but 1 rates out of state 1"),
        (alone([[0, -1], [1, 0]]), "0 or more"),
        (alone([[0, 1e200], [1, 0]]), r"to 1e\+100"),
        (alone([[0, 1], [1, 0]], start=2), "states 0 to 1"),
        (alone([[0, 1], [1, 0]], start=[0.5, 0.25, 0.25]), "a list of 2 probabilities"),
        (alone([[0, 1], [1, 0]], start=[0.5, 0.4]), "sum to 0.9"),
        (alone([[0, 1], [1, 0]], begin=0), "unknown key"),
        (alone([[0] * 257] * 257), "the limit is 256"),
    ],
)
def test_bad_rates_are_named(model, message):
    with pytest.raises(InputError, match=f"`markov` of component 'unit'.*{message}"):
        sc.load(model)
