"""Each component's own life follows its distribution, alone and under a copula."""

import numpy as np
import pytest
from scipy import stats
from stochastic.backends.cpu_fallback.reference.times import _look_up

from stochastic.core.program.time_tables import tabulate
from stochastic.core.program.times import DOUBLE
from stochastic.reliability.failure_times.lives import Quantiles
from stochastic.reliability.laws.distributions import make_distribution
from stochastic.reliability.model.copulas import joint_states
from stochastic.reliability.model.system import Copula
from tests.reliability.aging import exponential
from tests.reliability.failure_times.sampling import times_of
from tests.support import ALPHA, is_plausible

LIVES = [
    (exponential(1e-40), stats.expon(scale=1e40)),
    ({"dist": "weibull", "shape": 0.1, "scale": 3}, stats.weibull_min(0.1, scale=3)),
    ({"dist": "weibull", "shape": 2, "scale": 3, "location": 1}, stats.weibull_min(2, 1, 3)),
    ({"dist": "normal", "mean": 1e9, "sd": 1}, stats.norm(1e9, 1)),
    ({"dist": "lognormal", "mu": 8, "sigma": 5}, stats.lognorm(5, scale=np.exp(8))),
    ({"dist": "gamma", "shape": 2.5, "rate": 1e-3}, stats.gamma(2.5, scale=1e3)),
    ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
    ({"dist": "scipy.fisk", "c": 1.5}, stats.fisk(1.5)),
]


@pytest.mark.parametrize(("life", "reference"), LIVES)
def test_lives_follow_their_distribution(life, reference):
    (drawn,) = times_of({"components": {"a": {"life": life}}}, ["a"], 50_000)
    assert stats.kstest(drawn, reference.cdf).pvalue > ALPHA


@pytest.mark.parametrize(("life", "reference"), LIVES[1:])
def test_a_tables_error_is_below_what_any_sample_can_show(life, reference):
    function = Quantiles(make_distribution(life["dist"], {k: v for k, v in life.items() if k != "dist"}))
    hazards = np.geomspace(1e-12, 25, 5000).astype(np.float32).astype(float)
    found = _look_up(tabulate(function, function.tolerances(), DOUBLE), hazards)
    is_early = hazards < 0.7
    wanted = np.where(is_early, -np.expm1(-hazards), np.exp(-hazards))
    errors = np.where(is_early, reference.cdf(found), reference.sf(found)) - wanted
    # A sample of n has the standard error sqrt(p / n).
    assert np.all(np.abs(errors) < np.sqrt(wanted / 2**36))


def test_a_negative_life_is_a_failure_from_the_start():
    (drawn,) = times_of({"components": {"a": {"life": {"dist": "normal", "mean": 1, "sd": 1}}}}, ["a"], 10**5)
    assert drawn.min() == 0
    assert is_plausible(np.count_nonzero(drawn == 0), 10**5, stats.norm.cdf(-1))


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [("fgm", "alpha", x) for x in (-1, 0.4)]
    + [("gaussian", "rho", x) for x in (-1, -0.6, 0.3, 0.999, 1)]
    + [("clayton", "theta", x) for x in (-1, -0.99, -0.3, 1e-7, 2, 500)],
)
def test_tied_lives_follow_the_copula(kind, key, value):
    count, cuts = 200_000, np.array([0, 0.01, 0.2, 0.7, 0.99, 1])
    copulas = [{"type": kind, key: value, "between": ["a.1", "a.2"]}]
    model = {"components": {"a": {"count": 2, "life": exponential()}}, "copulas": copulas}
    model["gates"] = {"g": {"type": "series", "inputs": ["a"]}}
    seen = np.histogram2d(*-np.expm1(-times_of(model, ["a.1", "a.2"], count)), bins=[cuts, cuts])[0]
    expected = joint_states(Copula(kind, value, ()), np.diff(cuts)[None], np.diff(cuts)[None])[0] * count
    assert np.all(np.abs(seen - expected) <= 5 * np.sqrt(expected) + 2)
