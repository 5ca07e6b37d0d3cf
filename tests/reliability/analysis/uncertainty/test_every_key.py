"""An uncertain parameter is put in the place of each number of some models, one number at a time."""

import copy
import warnings

import numpy as np
import pytest
import yaml
from scipy import stats

import stochastic as sc
from stochastic.core.gates import GATE_TYPES
from stochastic.reliability.formats.model_file import keys
from stochastic.reliability.laws.distributions import PARAMETERS

MODELS = yaml.safe_load("""
laws:
  time: 2.0
  level: 1
  components:
    a: {p: 0.8, cost: 2.0, uses: {weight: 3.0}, count: 2}
    b: {states: [0.25, 0.75]}
    c: {life: {dist: weibull, shape: 1.5, scale: 4.0, location: 0.5}}
    d: {life: {dist: normal, mean: 3.0, sd: 1.0}}
    e: {life: {dist: lognormal, mu: 1.0, sigma: 0.5}}
    f: {life: {dist: uniform, low: 1.0, high: 5.0}}
    g: {life: {dist: scipy.fisk, c: 3.0}}
    h: {stages: [{dist: exponential, mean: 2.0}, {dist: exponential, rate: 0.3}]}
    i: {markov: {rates: [[null, 2.0], [0.5, null]], start: 1}}
    j: {choices: [{name: small, q: 0.3, count: 1}]}
  gates: {top: {type: k_out_of_n, k: 8, inputs: [a, b, c, d, e, f, g, h, i, j]}}
  copulas:
    - {type: fgm, alpha: 0.5, between: [c, d]}
    - {type: gaussian, rho: 0.5, between: [e, f]}
    - {type: clayton, theta: 2.0, between: [b, g]}
  common_causes: [{q: 0.1, members: [a]}, {p: 0.9, members: [j]}]
repair:
  time: 2.0
  components:
    a: {life: {dist: exponential, rate: 0.3}, repair: {dist: gamma, shape: 2.0, scale: 0.5}}
    b: {life: {dist: gamma, shape: 2.0, rate: 0.7}, test_interval: 0.75}
    c: {life: {dist: exponential, mean: 3.0}, repair: {dist: gamma, shape: 2.0, rate: 3.0}, test_interval: 1.5}
  gates: {top: {type: parallel, inputs: [a, b, c]}}
  common_causes:
    - {life: {dist: exponential, rate: 0.1}, repair: {dist: exponential, rate: 2.0}, test_interval: 0.8, members: [a]}
crews:
  time: 2.0
  components: {a: {count: 2, life: {dist: exponential, rate: 0.3}, repair: {dist: exponential, rate: 2.0}}}
  gates: {top: {type: parallel, inputs: [a]}}
  crews: [{size: 1, cost: 4.0, members: [a]}]
  common_causes: [{life: {dist: exponential, rate: 0.1}, members: [a]}]
spares:
  time: 2.0
  subsystems: {train: {cost: 1.0, components: {a: {life: {dist: exponential, rate: 0.3}}}}}
  components:
    b: {subsystem: train, count: 2, dormancy: 0.5, cost: 1.0}
    c: {life: {dist: exponential, rate: 0.4}, dormancy: 0.3}
    d: {q: 0.2}
  gates: {top: {type: standby, k: 1, switch: 0.9, inputs: [b, c]}}
  dependencies: [{trigger: d, members: [c], probability: 0.5}]
performance:
  demand: 50.5
  components:
    a: {q: 0.1, values: [1.0, 30.0]}
    b: {q: 0.2, values: [0.5, 21.0]}
  gates: {top: {type: sum, weights: [1, 1], inputs: [a, b]}}
voter:
  components: {a: {q: 0.1}, b: {q: 0.2}, c: {states: [0.25, 0.25, 0.5]}}
  gates:
    vote: {type: voter, k: 2.47, weights: [1.0, 1.5, 0.5], inputs: [a, b, c]}
    graded: {type: k_out_of_n, k: [1], at: [1], inputs: [c]}
    both: {type: rs_out_of_n, r: 1, first: [a], s: 1, second: [c]}
    paths: {type: min_paths, vectors: [[1, 1]], inputs: [b, c]}
    rest: {type: parallel, inputs: [graded, both, paths]}
    top: {type: series, inputs: [vote, rest]}
""")
WITHOUT_NUMBERS = {
    *("$schema", "name", "description", "time_unit", "system", "parameters", "type", "kind", "order", "reads"),
    *("circular", "directed", "edges", "nodes", "terminals", "inclusive", "exclusive"),
}


def leaves(value, path=()):
    if not isinstance(value, dict | list):
        return [(path, value)]
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return [leaf for key, item in items for leaf in leaves(item, (*path, key))]


NUMBERS = [(path, value) for path, value in leaves(MODELS) if isinstance(value, int | float)]


def with_value(path, value):
    model = inner = copy.deepcopy(MODELS[path[0]])
    for key in path[1:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return model


def test_the_models_have_every_key_that_can_hold_a_number():
    tables = [table for name, table in vars(keys).items() if name.endswith("_KEYS") and name != "GATE_KEYS"]
    tables += [*PARAMETERS.values(), *(gate.keys for gate in GATE_TYPES.values())]
    present = {key for path, _ in leaves(MODELS) for key in path}
    assert {key for table in tables for key in table} - present - WITHOUT_NUMBERS == set()


@pytest.mark.parametrize(("path", "usual"), NUMBERS, ids=[".".join(map(str, path)) for path, _ in NUMBERS])
def test_a_parameter_is_drawn_wherever_it_stands(path, usual):
    low, width = usual * 0.9375, usual * 0.125
    model = with_value(path, "$x") | {"parameters": {"x": {"dist": "uniform", "low": low, "high": low + width}}}
    if isinstance(usual, int) or "states" in path:  # a drawn value is no whole number, and spoils a sum of 1
        with pytest.raises(sc.InputError, match="That is in a trial with x = "):
            sc.uncertainty(model, trials=3, seed=8)
        return
    drawn = stats.uniform(low, width).rvs(3, random_state=np.random.default_rng(8))
    expected = [sc.exact(with_value(path, float(f"{x:.12g}"))).unreliability for x in drawn]
    with warnings.catch_warnings(action="ignore", category=sc.StochasticWarning):
        result = sc.uncertainty(model, trials=3, seed=8)
    assert result.values == pytest.approx(expected, rel=1e-9)
    assert result.uncertain_parameters == (0 if {"cost", "uses"} & {*path} else 1)


def test_an_uncertain_demand_is_drawn_unless_an_option_takes_its_place():
    model = {
        "parameters": {"peak": {"dist": "normal", "mean": 95, "sd": 10}},
        "demand": "$peak",
        "components": {"unit": {"count": 3, "q": 0.02, "values": [0, 50]}},
        "gates": {"plant": {"type": "sum", "inputs": ["unit"]}},
    }
    working = np.arange(4)
    mean = stats.binom(3, 0.98).pmf(working) @ stats.norm(95, 10).sf(50 * working)
    low, high = sc.uncertainty(model, trials=200, seed=1, confidence=0.999).mean_interval
    assert 0.005 < low < mean < high
    with pytest.warns(sc.StochasticWarning, match="nothing that the system depends on is uncertain"):
        assert sc.uncertainty(model, demand=60, trials=2).sd == 0


def test_a_value_whose_mean_has_many_digits_can_be_added_up():
    model = with_value(("performance", "components", "a", "values", 1), "$x")
    model["parameters"] = {"x": {"dist": "lognormal", "mu": 3.4, "sigma": 0.1}}
    assert sc.exact(model).reliability == pytest.approx(0.9 * 0.8)
