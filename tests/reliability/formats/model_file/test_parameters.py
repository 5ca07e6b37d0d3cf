import math

import pytest
from scipy import stats

from stochastic import InputError, StochasticWarning, exact, load
from tests.reliability.formats.samples import PARAMETERS, save


def one(q, **parameters):
    return {"parameters": parameters, "components": {"a": {"q": q}}}


def test_a_parameter_stands_wherever_a_number_can_and_takes_settings(tmp_path):
    path = save(tmp_path, "m.yaml", PARAMETERS)
    assert exact(path).reliability == pytest.approx(stats.binom.sf(2, 5, math.exp(-0.1)))
    changed = exact(path, set=["lam=2e-4", "n=7", "parameters.majority=4", "$mission=500"])
    assert changed.reliability == pytest.approx(stats.binom.sf(3, 7, math.exp(-0.1)))


def test_a_parameter_keeps_its_digits():
    assert exact({"parameters": {"p": "0.999999999999"}, "components": {"a": {"p": "${p}"}}}).unreliability == 1e-12


def test_a_component_may_have_a_dollar_in_its_name():
    model = {"parameters": {"a": 0.1}, "components": {"$a": {"q": "$a"}}, "system": "$a"}
    assert exact(model).unreliability == 0.1


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ({"dist": "lognormal", "mu": -9, "sigma": 1}, math.exp(-8.5)),
        ({"dist": "uniform", "low": 0.1, "high": 0.3}, 0.2),
        ({"dist": "normal", "mean": 0.1, "sd": 0.2}, 0.1),
        ({"dist": "gamma", "shape": 2, "rate": 100}, 0.02),
        ({"dist": "weibull", "shape": 0.5, "scale": 0.01}, 0.02),
        ({"dist": "exponential", "mean": 0.03}, 0.03),
        ({"dist": "scipy.beta", "a": 1, "b": 9}, 0.1),
        (stats.beta(1, 3), 0.25),
    ],
)
def test_an_uncertain_parameter_stands_for_its_mean(law, mean):
    assert exact(one("$leak", leak=law)).unreliability == pytest.approx(mean)


def test_settings_reach_into_an_uncertain_parameter_that_shares_a_components_name():
    model = one("$a", a={"dist": "uniform", "low": 0.1, "high": 0.3})
    assert exact(model, set="a.high=0.5").unreliability == pytest.approx(0.3)
    assert exact(model, set="a=0.4").unreliability == 0.4


def test_the_uses_of_an_uncertain_parameter_name_every_copy_of_a_subsystem():
    model = {
        "parameters": {"leak": {"dist": "uniform", "low": 0, "high": 1}, "again": "$leak"},
        "subsystems": {"rack": {"components": {"psu": {"life": {"dist": "exponential", "rate": "$again"}}}}},
        "components": {"row": {"subsystem": "rack", "count": 2}},
        "gates": {"any": {"type": "parallel", "inputs": "row"}},
    }
    [leak] = load(model).uncertain_parameters
    assert [(use.owners, use.keys) for use in leak.uses] == [(("row.1.psu", "row.2.psu"), ("life", "rate"))]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rate: $same", "rate: $sane", r"m.yaml:9: .*parameter 'sane', which is not defined \(did you mean 'same'"),
        ("n: 5", "n: 5.5", r"m.yaml:9: `count` .* takes the parameter 'n', which must be a whole number"),
        ("n: 5", "n: five", r"m.yaml:5: `n` of the parameters must be a finite number"),
        ("lam: 1e-4", "lam: $same", r"m.yaml:4: parameters form a cycle: lam -> same -> lam"),
        ("n: 5", "Level: 5", r"m.yaml:5: .*parameter called 'Level'.*rename it"),
        ("n: 5", "failure_cost: 5", r"m.yaml:5: .*rename it"),
        ("n: 5", "vote.k: 5", r"m.yaml:5: .*rename it"),
        ("lam: 1e-4", "lam: {dist: scipy.cauchy}", r"m.yaml:4: parameter 'lam' has no finite mean"),
    ],
)
def test_a_bad_parameter_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(save(tmp_path, "m.yaml", PARAMETERS.replace(old, new)))


def test_an_unused_parameter_gets_a_warning():
    with pytest.warns(StochasticWarning, match="nothing uses 'leak'"):
        load(one(0.1, leak=0.2))
