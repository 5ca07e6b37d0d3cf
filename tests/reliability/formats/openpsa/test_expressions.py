import math

import numpy as np
import pytest

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.reliability.formats.load import load
from stochastic.reliability.laws.basic import Life
from tests.reliability.formats.samples import define, event, mef, save, tag

TIME = tag("system-mission-time")


@pytest.fixture
def law(tmp_path):
    def read(expression, *more, **options):
        text = mef(define("gate", "top", event("e")), define("basic-event", "e", expression), *more)
        return load(save(tmp_path, "m.xml", text), **options).laws["e"]

    return read


def q_at(law, *times):
    return law.states_at(np.array(times, dtype=float))[:, 0].tolist()


@pytest.mark.parametrize(
    ("name", "arguments", "value"),
    [
        *[(name, [0.6], getattr(math, name)(0.6)) for name in ("acos", "asin", "atan", "cos", "cosh", "exp")],
        *[(name, [0.6], getattr(math, name)(0.6)) for name in ("log", "log10", "sin", "sinh", "tan", "tanh")],
        *[(name, [2.25], value) for name, value in {"sqrt": 1.5, "ceil": 3, "floor": 2, "neg": -2.25}.items()],
        *[(name, [6, 3, 0.5], value) for name, value in {"add": 9.5, "sub": 2.5, "mul": 9, "div": 4}.items()],
        *[(name, [6, 0, 3], value) for name, value in {"min": 0, "max": 6, "mean": 3, "and": 0, "or": 1}.items()],
        *[(name, [2, 3], value) for name, value in {"eq": 0, "df": 1, "lt": 1, "gt": 0, "pow": 8}.items()],
        *[(name, [3, 3], value) for name, value in {"leq": 1, "geq": 1, "lt": 0, "mod": 0}.items()],
        ("abs", [-2], 2),
        ("pi", [], math.pi),
        ("not", [0], 1),
        ("ite", [0, tag("div", 1, 0), 3], 3),
        ("switch", [tag("case", 0, 1), tag("case", 1, 2), tag("case", 1, 3), 4], 2),
        ("switch", [tag("case", tag("bool", value="false"), 1), tag("int", value=4)], 4),
    ],
)
def test_operations(law, name, arguments, value):
    assert q_at(law(tag("add", 0.5, tag("div", tag(name, *arguments), 100))), 0) == pytest.approx([0.5 + value / 100])


@pytest.mark.parametrize(
    ("deviate", "mean"),
    [
        (tag("uniform-deviate", 0.1, 0.4), 0.25),
        (tag("normal-deviate", 0.3, 0.01), 0.3),
        (tag("lognormal-deviate", 1e-3, 3, 0.95), 1e-3),
        (tag("lognormal-deviate", -5, 2), math.exp(-3)),
        (tag("gamma-deviate", 2, 0.1), 0.2),
        (tag("beta-deviate", 1, 3), 0.25),
        (tag("histogram", 10, tag("bin", 11, 0.1), tag("bin", 14, 0.5)), 0.4),
    ],
)
def test_a_deviate_takes_its_mean_with_a_note(law, deviate, mean):
    with pytest.warns(StochasticWarning, match="take their mean"):
        assert q_at(law(deviate), 0) == pytest.approx([mean])


def test_an_unknown_unit_is_warned_of(law):
    with pytest.warns(StochasticWarning, match="'days-1' is unknown"):
        law(tag("exponential", tag("parameter", name="r"), TIME), define("parameter", "r", 20, unit="days-1"))


@pytest.mark.parametrize(
    ("expression", "formula", "lifetime"),
    [
        (tag("exponential", 1e-3, TIME), lambda t: 1 - math.exp(-t / 1000), True),
        (tag("exponential", 1e-3, 24), lambda t: 1 - math.exp(-0.024), False),
        (tag("exponential", 0, TIME), lambda t: 0, False),
        (tag("Weibull", 500, 2, 0, TIME), lambda t: 1 - math.exp(-((t / 500) ** 2)), True),
        (tag("Weibull", 500, 2, 100, TIME), lambda t: 1 - math.exp(-((max(t - 100, 0) / 500) ** 2)), True),
        (tag("Weibull", 1, 2, 0, tag("div", TIME, 500)), lambda t: 1 - math.exp(-((t / 500) ** 2)), False),
        (tag("GLM", 0.5, 0.001, 0.004, TIME), lambda t: 0.2 + 0.3 * math.exp(-0.005 * t), False),
        (tag("GLM", 0.5, 0, 0, TIME), lambda t: 0.5, False),
        (tag("ite", tag("lt", TIME, 100), 0.1, 0.2), lambda t: 0.1 if t < 100 else 0.2, False),
    ],
)
def test_laws_follow_their_formulas_over_time(law, expression, formula, lifetime):
    times = (0, 50, 700)
    assert q_at(law(expression), *times) == pytest.approx(list(map(formula, times)), abs=1e-15)
    assert isinstance(law(expression), Life) == lifetime


def test_both_tails_keep_their_digits(law):
    spelled_out = law(tag("sub", 1, tag("exp", tag("mul", -1, TIME))))
    for found in (spelled_out, law(tag("periodic-test", 1, 0.5, 1000, 1000, TIME))):
        states = found.states_at(np.array([1e-18, 100]))
        assert [states[0, 0], states[1, 1]] == pytest.approx([1e-18, math.exp(-100)], rel=1e-12, abs=0)
    assert law(0.999999999999).states[1] == 1e-12


def test_a_test_with_instant_repair_renews_the_component_just_after_it(law):
    ages = np.array([50, 60, 1, 100, 40])
    found = q_at(law(tag("periodic-test", 1e-3, 100, 60, TIME)), 50, 60, 61, 160, 1000)
    assert found == pytest.approx(1 - np.exp(-1e-3 * ages))


@pytest.mark.parametrize("repair", [0, 0.002, 0.05])
def test_a_test_with_slow_repair_agrees_with_the_matrix_exponential(law, repair):
    from scipy.linalg import expm

    rates = np.array([[-0.002, 0.002, 0], [0, 0, 0], [repair, 0, -repair]])
    state = expm(rates * 30)[0]
    for span in [100] * 7 + [45]:
        state = np.array([state[0], 0, state[1] + state[2]]) @ expm(rates * span)
    assert q_at(law(tag("periodic-test", 0.002, repair, 100, 30, TIME)), 775) == pytest.approx([1 - state[0]])


@pytest.mark.parametrize(
    ("usable", "time", "published"),
    [(1, 8760, 0.668316), (0, 8760, 0.668316), (0, 4750, 1), (0, 4870, 0.996715), (0, 8710, 0.997478)],
)
def test_the_full_periodic_test_has_the_values_that_scram_publishes(law, usable, time, published):
    test = tag("periodic-test", 7e-4, 6e-4, 4e-4, 120, 4740, 0.01, 20, usable, 0.9, 0.01, TIME)
    assert q_at(law(test), time) == pytest.approx([published], abs=1e-5)


def test_the_rate_of_an_exponential_can_be_set(law):
    assert q_at(law(tag("exponential", 1, TIME), set="e.life.rate=0.5"), 2) == pytest.approx([1 - 1 / math.e])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (tag("mul", 0.01, TIME), "m.xml:3: basic event 'e' has the probability 2 at time 200"),
        (tag("div", 1, tag("sub", 200, TIME)), "has no value at time 200"),
        (tag("lt", tag("log", -1), 1), "has no value"),
        (
            tag("exponential", 1, tag("sub", 100, TIME)),
            "<exponential> needs a time that is 0 or more, not -100",
        ),
    ],
)
def test_an_expression_that_is_no_probability_is_refused(law, expression, message):
    with pytest.raises(InputError, match=message):
        q_at(law(expression), 50, 200)
