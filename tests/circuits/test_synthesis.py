import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import stochastic as sc
from tests.circuits.hardware.tools import icarus

X = np.array([0, 0.2, 0.5, 0.9, 1])


@pytest.fixture(scope="module", params=[{"degree": 4}, {"states": 4}], ids=["polynomial", "counter"])
def root(request):
    return sc.synthesize(math.sqrt, **request.param)


def test_gamma_correction_has_the_published_coefficients():
    gamma = sc.synthesize(lambda x: x**0.45, degree=6)
    assert gamma.coefficients == pytest.approx([0.0955, 0.7207, 0.3476, 0.9988, 0.7017, 0.9695, 0.9939], abs=5e-5)
    assert gamma.mean(0.3) == pytest.approx(stats.binom.pmf(range(7), 6, 0.3) @ gamma.coefficients)
    assert gamma.max_error == pytest.approx(gamma.coefficients[0])


def test_a_counter_finds_brown_and_cards_tanh():
    tanh = sc.synthesize(lambda x: x**3 / (x**3 + (1 - x) ** 3), states=6)
    assert tanh.coefficients == pytest.approx([0, 0, 0, 1, 1, 1], abs=1e-9)
    assert tanh.mean(X) == pytest.approx(sc.stanh.exact_each(X, 6))
    assert tanh.max_error < 1e-12


@settings(max_examples=8)
@given(st.lists(st.floats(0, 1), min_size=2, max_size=8))
def test_a_polynomial_that_a_circuit_can_be_is_found_again(coefficients):
    def polynomial(x):
        return sum(c * math.comb(degree, k) * x**k * (1 - x) ** (degree - k) for k, c in enumerate(coefficients))

    degree = len(coefficients) - 1
    assert sc.synthesize(polynomial, degree).coefficients == pytest.approx(coefficients, abs=1e-7)


@pytest.mark.parametrize("form", [{"degree": 5}, {"states": 8}])
def test_no_coefficient_can_move_within_its_bounds_and_lessen_the_error(form):
    def slope(x, k):
        weights = [math.comb(top, j) ** ("degree" in form) * x**j * (1 - x) ** (top - j) for j in range(top + 1)]
        return (bump.mean(x) - math.sin(math.pi * x) ** 4) * weights[k] / sum(weights)

    bump = sc.synthesize(lambda x: math.sin(math.pi * x) ** 4, **form)
    top = len(bump.coefficients) - 1
    slopes = np.array([integrate.quad(slope, 0, 1, (k,))[0] for k in range(top + 1)])
    assert (slopes[bump.coefficients < 1] > -1e-9).all()
    assert (slopes[bump.coefficients > 0] < 1e-9).all()
    assert bump.coefficients.max() == 1


def test_the_greatest_error_is_found_between_the_points_of_the_fit():
    """The best line has the mean of the step at its middle, and is farthest from the step at the jump."""
    step = sc.synthesize(lambda x: 0.6 if x > 0.4321 else 0.4, degree=1)
    assert step.mean(0.5) == pytest.approx(0.4 + 0.2 * (1 - 0.4321), abs=1e-4)
    assert step.max_error == pytest.approx(max(step.mean(0.4321) - 0.4, 0.6 - step.mean(0.4321)), abs=1e-9)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("x", [0.3, X, X[1:].reshape(2, 2)])
def test_the_circuit_has_the_mean_that_it_states(root, x, shared):
    found = sc.Architecture(root, x=x, shared=shared).exact()
    assert np.shape(found) == np.shape(x)
    assert found == pytest.approx(root.mean(x), abs=1e-12)


@pytest.mark.parametrize("encoding", ["bernoulli", "non-bernoulli", "sobol", "lfsr"])
def test_it_runs_under_every_encoding_with_the_bits_of_stored_streams(root, encoding):
    architecture, length = sc.Architecture(root, x=X, shared=True), 2**12
    if root.states and encoding == "sobol":
        with pytest.warns(sc.StochasticWarning, match="pattern in time"):
            architecture.run(64, encoding=encoding, seed=1)
        return
    mean = architecture.run(length, encoding=encoding, seed=1).mean
    assert mean.tolist() == root(sc.Encoder(length, encoding, 1), X, shared=True).mean().tolist()
    # A bit's deviation is at most 1/2, and a counter of four states forgets within about eight positions.
    assert mean == pytest.approx(root.mean(X), abs=4 * 0.5 * math.sqrt(8 / length))


def test_elements_are_independent_unless_they_share_their_sources(root):
    def both(enc, shared):
        y = root(enc, [0.3, 0.3], shared=shared)
        return y[0] & y[1]

    assert sc.Architecture(both, False).exact() == pytest.approx(root.mean(0.3) ** 2)
    assert sc.Architecture(both, True).exact() == pytest.approx(root.mean(0.3))


@pytest.mark.parametrize("generators", [False, True])
def test_its_verilog_passes_the_bench(root, generators, tmp_path):
    sc.Architecture(root, x=[0.3, 0.8]).to_verilog(tmp_path, length=128, seed=1, generators=generators)
    assert "PASS" in icarus(tmp_path, "sqrt.v", "sqrt_tb.v")


def test_it_has_a_cost_and_survives_a_pickle(root):
    cost = sc.Architecture(pickle.loads(pickle.dumps(root)), x=0.3).cost()
    assert (cost.sources, cost.flip_flops) == ((2, 2) if root.states else (5, 0))


@pytest.mark.parametrize(
    ("function", "form", "message"),
    [
        (math.sqrt, {}, "either degree"),
        (math.sqrt, {"degree": 3, "states": 4}, "not both"),
        (math.sqrt, {"degree": 2.5}, "degree must be a whole number"),
        (math.sqrt, {"states": 257}, "256"),
        ([0, 1], {"degree": 2}, "not list"),
        (lambda enc, x: x, {"degree": 2}, "function of one number"),
        (math.exp, {"degree": 2}, "gives 2.718.* at x = 1,.*scale it"),
        (lambda x: x - 0.25, {"states": 2}, "low = -0.25 and high = 1"),
        (lambda x: -x * math.log(x), {"degree": 2}, "at x = 0 the function raised ValueError"),
        (lambda x: -x * np.log(x), {"degree": 2}, "at x = 0 the function gives nan"),
        (lambda x: None, {"degree": 2}, "gives None"),
        (lambda x: [x, x], {"degree": 2}, "one number at a time"),
    ],
)
def test_a_mistake_is_named(function, form, message):
    with pytest.raises(sc.InputError, match=message):
        sc.synthesize(function, **form)


def test_values_outside_the_range_are_refused(root):
    for use in (root.mean, lambda x: sc.Architecture(root, x=x).run(64)):
        with pytest.raises(sc.InputError, match=r"x\[1\] is -0.5, but it must be from 0 to 1"):
            use([0.5, -0.5])
    with pytest.raises(sc.InputError, match="takes an encoder"):
        root(0.5, 0.5)
