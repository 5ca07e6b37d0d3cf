"""A voter's decimal weights, and the performance values of components."""

from fractions import Fraction
from itertools import product
from math import prod

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from stochastic import InputError, StochasticWarning, exact, load

TENTHS = st.integers(0, 30).map(lambda n: Fraction(n, 10))


def capacity(values, k, **keys):
    unit = {"count": 2, "states": [0.1, 0.2, 0.7], "values": values}
    return {"components": {"unit": unit}, "gates": {"meets": {"type": "voter", "k": k, "inputs": "unit", **keys}}}


@given(
    st.lists(TENTHS, min_size=3, max_size=3).map(sorted),
    st.lists(TENTHS, min_size=3, max_size=3),
    TENTHS.filter(bool),
    st.sampled_from("GF"),
)
def test_values_and_weights_add_exactly_in_decimal(values, weights, k, kind):
    tables = [values, values, [0, 1]]
    chances = [[0.1, 0.2, 0.7], [0.1, 0.2, 0.7], [0.4, 0.6]]

    def amount(states):
        terms = zip(weights, tables, states, strict=True)
        return sum(w * (table[j] if kind == "G" else table[-1] - table[j]) for w, table, j in terms)

    outcomes = list(product(range(3), range(3), range(2)))
    assume(max(map(amount, outcomes)) >= k)
    working = [states for states in outcomes if (amount(states) >= k) == (kind == "G")]
    expected = sum(prod(row[j] for row, j in zip(chances, states, strict=True)) for states in working)
    model = capacity(list(map(float, values)), float(k), kind=kind, weights=list(map(float, weights)))
    model["components"]["plain"] = {"q": 0.4}
    model["gates"]["meets"]["inputs"] = ["unit", "plain"]
    assert exact(model).reliability == pytest.approx(expected, abs=1e-12)


def test_a_sum_that_floats_would_miss_is_reached():
    model = {
        "components": {"a": {"p": 0.9, "values": [0, 0.7]}, "b": {"p": 0.8, "values": [0, 0.1]}},
        "gates": {"meets": {"type": "voter", "k": 0.8, "inputs": ["a", "b"]}},
    }
    assert 0.7 + 0.1 < 0.8
    assert exact(model).reliability == pytest.approx(0.72)


@pytest.mark.parametrize(
    ("values", "k", "message"),
    [
        ([0, 5], 1, "3 states but 2 `values`"),
        ([5, 2, 9], 1, "fall as the state rises"),
        ([0, 1, 2.5], 5.1, "at most 5;"),
    ],
)
def test_bad_values_are_refused(values, k, message):
    with pytest.raises(InputError, match=message):
        load(capacity(values, k))


def test_values_that_no_voter_reads_get_a_warning():
    with pytest.warns(StochasticWarning, match="nothing reads the `values` of 'unit'.*`demand`"):
        exact(capacity([0, 5, 9], 1, type="k_out_of_n"))
