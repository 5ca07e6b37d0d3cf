import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from stochastic.core.errors import InputError
from stochastic.reliability.model.copulas import check_parameter, conditional, joint_states
from stochastic.reliability.model.system import Copula

KINDS = [("fgm", -1), ("fgm", 0.6), ("gaussian", -0.7), ("gaussian", 0.95), ("clayton", 3), ("clayton", -0.4)]
EXTREMES = [("gaussian", 1), ("gaussian", -1), ("clayton", -1), ("clayton", 500), ("clayton", 0)]
MARGINS = [(1e-12, 1 - 1e-12), (0.3, 0.7), (1 - 3e-12, 3e-12)]


def joint(kind, parameter, first, second):
    return joint_states(Copula(kind, parameter, ()), np.array([first]), np.array([second]))[0]


@pytest.mark.parametrize(
    ("kind", "parameter"),
    [("fgm", -1), ("fgm", 1), ("clayton", 1e-6), ("clayton", 2), ("clayton", 60), ("clayton", -0.5)],
)
@pytest.mark.parametrize("first", MARGINS)
@pytest.mark.parametrize("second", MARGINS)
def test_every_cell_matches_the_formula_in_long_decimals(kind, parameter, first, second):
    with localcontext(prec=120):
        u, v = (Decimal(q) if q < 0.5 else 1 - Decimal(p) for q, p in (first, second))
        x = Decimal(parameter)
        both = u * v * (1 + x * (1 - u) * (1 - v)) if kind == "fgm" else max(u**-x + v**-x - 1, Decimal(0)) ** (-1 / x)
        expected = [float(cell) for cell in (both, u - both, v - both, 1 - u - v + both)]
    assert joint(kind, parameter, first, second).ravel() == pytest.approx(expected, rel=1e-9, abs=1e-100)


@pytest.mark.parametrize("rho", [-0.9, -0.3, 1e-3, 0.5, 0.999])
@pytest.mark.parametrize(("u", "v"), [(1e-12, 1e-12), (1e-12, 0.3), (0.5, 0.5), (1e-30, 1e-4)])
def test_gaussian_corners_match_the_conditional_integral(rho, u, v):
    h, k = special.ndtri([u, v])

    def density(x):
        return math.exp(-x * x / 2) / math.sqrt(2 * math.pi) * special.ndtr((k - rho * x) / math.sqrt(1 - rho**2))

    expected = integrate.quad(density, h - 12, h, epsabs=0, epsrel=1e-12, limit=200)[0]
    assert joint("gaussian", rho, (u, 1 - u), (v, 1 - v))[0, 0] == pytest.approx(expected, rel=1e-9, abs=0)
    assert joint("gaussian", rho, (1 - u, u), (1 - v, v))[1, 1] == pytest.approx(expected, rel=1e-9, abs=0)


margins = st.lists(st.integers(0, 9), min_size=2, max_size=5).filter(any).map(lambda x: np.array(x) / sum(x))


@given(st.sampled_from(KINDS + EXTREMES), margins, margins)
def test_the_joint_law_has_the_given_margins(kind, first, second):
    table = joint(*kind, first, second)
    assert table.min() >= 0
    assert table.sum(axis=1) == pytest.approx(first, abs=1e-12)
    assert table.sum(axis=0) == pytest.approx(second, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_conditional_law_is_the_slope_of_the_joint_one(kind):
    low, high = (joint(*kind, (u, 1 - u), (0.6, 0.4))[0, 0] for u in (0.3 - 1e-5, 0.3 + 1e-5))
    slope = conditional(Copula(*kind, ()), (np.array(0.3), np.array(0.7)), (np.array(0.6), np.array(0.4)))
    assert slope == pytest.approx((high - low) / 2e-5, abs=1e-8)


@pytest.mark.parametrize("kind", [("fgm", 1.01), ("gaussian", math.nan), ("clayton", -1.5), ("frank", 1)])
def test_a_parameter_outside_its_range_is_refused(kind):
    with pytest.raises(InputError, match=kind[0]):
        check_parameter(*kind)
