import csv
import math
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.core.errors import InputError, LimitError, StochasticWarning
from stochastic.reliability.laws.basic import Fixed
from stochastic.reliability.markov import NoChain, first_failure_form, static_form
from stochastic.reliability.markov.nets import explore, symmetry
from tests.reliability.markov.plain import Plain, mirrored, random_model
from tests.support import SHARED, is_plausible

GALILEO = SHARED / "data" / "galileo"
needs_galileo = pytest.mark.skipif(not GALILEO.exists(), reason="the Galileo trees are not in STOCHASTIC_SHARED")


def life(rate, **more):
    return {"life": {"dist": "exponential", "rate": rate}, **more}


def standby(count, rate=1, dormancy=0, **keys):
    gate = {"type": "standby", "inputs": ["pump"], **keys}
    return {"components": {"pump": life(rate, count=count, dormancy=dormancy)}, "gates": {"pumps": gate}}


def unreliability(model, time=1.0):
    return sc.exact(model, time=time).unreliability


@pytest.mark.parametrize("rate", [1.0, 1e-3, 2e-6, 1e-30])
def test_cold_spares_have_an_erlang_life_however_rare_its_end(rate):
    assert unreliability(standby(3, rate)) == pytest.approx(stats.gamma.cdf(rate, 3), rel=1e-12, abs=0)


def test_the_reliability_keeps_its_digits_too():
    assert sc.exact(standby(3), time=300).reliability == pytest.approx(stats.gamma.sf(300, 3), rel=1e-11, abs=0)


def test_an_imperfect_switch_weighs_each_replacement():
    survives = sum(0.9**used * stats.poisson.pmf(used, 2 * 1.5) for used in range(4))
    assert unreliability(standby(5, k=2, switch=0.9), 1.5) == pytest.approx(1 - survives, rel=1e-12)


def test_many_hot_spares_are_a_voter_and_their_chain_stays_small():
    model = sc.load(standby(60, dormancy=1, k=20))
    assert static_form(model).laws["pumps"].chain.size == 42
    assert unreliability(model) == pytest.approx(stats.binom.cdf(19, 60, math.exp(-1)), rel=1e-11)


def test_a_trigger_that_fails_all_the_spares_leaves_them_interchangeable():
    alone = standby(25, dormancy=0.2, switch=0.99)
    fed = alone | {"dependencies": [{"trigger": "mains", "members": ["pump"]}]}
    fed["components"] = alone["components"] | {"mains": life(0.1)}
    assert 1 - unreliability(fed, 3) == pytest.approx(math.exp(-0.3) * (1 - unreliability(alone, 3)), rel=1e-12)


def test_static_gates_of_any_type_work_inside_a_module():
    """The first input of a priority OR that has no rival is just itself."""
    components = {"part": life(0.7, count=5), "never": {"q": 0}}
    edges = [
        ["s", "a", "part.1"],
        ["s", "b", "part.2"],
        ["a", "b", "part.3"],
        ["a", "t", "part.4"],
        ["b", "t", "part.5"],
    ]
    for gates in (
        {"inner": {"type": "network", "edges": edges, "terminals": ["s", "t"]}},
        {"inner": {"type": "consecutive", "k": 2, "kind": "F", "circular": True, "inputs": ["part"]}},
        {"inner": {"type": "voter", "k": 6, "weights": [1, 2, 3, 4, 1], "inputs": ["part"]}},
        {"total": {"type": "sum", "inputs": ["part"]}, "inner": {"type": "mvel", "k": 3, "inputs": ["total"]}},
    ):
        gates["first"] = {"type": "priority_or", "inputs": ["inner", "never"]}
        model = sc.load({"components": components, "gates": gates})
        assert unreliability(model) == pytest.approx(unreliability(sc.load(model, top="inner")), rel=1e-12)


def test_a_sum_may_be_read_both_inside_and_outside_a_module():
    gates = {
        "total": {"type": "sum", "inputs": ["part"]},
        "any": {"type": "mvel", "k": 1, "inputs": ["total"]},
        "late": {"type": "priority_or", "inputs": ["any"]},
        "score": {"type": "sum", "inputs": ["total", "late"]},
    }
    none, one, two = stats.binom.pmf([0, 1, 2], 2, math.exp(-1))
    states = sc.exact({"components": {"part": life(1, count=2)}, "gates": gates}, time=1).states
    assert states == pytest.approx([none, 0, one, two])


def test_a_dependency_that_no_dynamic_gate_sees_needs_no_chain_and_takes_any_life():
    weibull = {"life": {"dist": "weibull", "shape": 2, "scale": 2}}
    model = {
        "components": {"mains": weibull, "pump": {**weibull, "count": 2}},
        "gates": {"either": {"type": "parallel", "inputs": ["pump"]}},
        "dependencies": [{"trigger": "mains", "members": ["pump"], "probability": 0.3}],
    }
    q = 1 - math.exp(-0.25)
    assert unreliability(model) == pytest.approx(0.3 * q + (1 - 0.3 * q) * q**2, rel=1e-12)


@pytest.mark.parametrize("seed", range(100, 160))
def test_random_trees_agree_with_following_every_history(seed):
    model = random_model(seed)
    assert unreliability(model) == pytest.approx(Plain(model).unreliability(1.0), abs=1e-11)


@pytest.mark.parametrize("seed", range(200, 210))
def test_random_trees_agree_with_a_plain_simulation_of_ageing_lives(seed):
    model, rng = random_model(seed), random.Random(seed)
    plain = Plain(model)
    assert is_plausible(sum(plain.simulate(1.0, rng) for _ in range(500)), 500, unreliability(model))


@pytest.mark.parametrize("seed", range(400, 430))
def test_random_trees_agree_with_the_sampler_of_failure_times(seed):
    model = random_model(seed, restrict_gates=False, cascades=False)
    sampled = sc.run(model, time=1, length=2**16, seed=seed, backend="numpy")
    assert is_plausible(sampled.failures, 2**16, unreliability(model))


def test_rare_sampling_takes_a_module_as_a_component():
    found = sc.run(standby(3, 2e-6), time=1, rare=True, seed=1, length=2**16, backend="numpy")
    assert found.unreliability == pytest.approx(stats.gamma.cdf(2e-6, 3), rel=0.05, abs=0)


def test_merging_by_symmetry_changes_no_probability(monkeypatch):
    def solved(model):
        explore._remembered.clear()
        return unreliability(model), sum(chain.size for chain in explore._remembered.values())

    models = [mirrored(model, seed) for seed in range(220) if len((model := random_model(seed)).laws) == 3]
    merged = np.array([solved(model) for model in models])
    monkeypatch.setattr(symmetry.Symmetries, "sort", lambda self, states: None)
    monkeypatch.setattr(explore, "dependents_race", lambda net: True)
    whole = np.array([solved(model) for model in models])
    explore._remembered.clear()
    assert merged[:, 0] == pytest.approx(whole[:, 0], abs=1e-12)
    assert (merged[:, 1] < whole[:, 1]).sum() >= 5


@pytest.mark.parametrize("seed", range(303, 311))
def test_importance_follows_its_stated_definitions(seed):
    model = replace(random_model(seed), restrictions=())
    result, histories = sc.importance(model, time=1, method="exact"), Plain(model).distribution(1.0)
    fails = sum(p for p, down in histories if model.system in down)
    for entry in model.components if fails > 1e-9 else ():
        q1, q0 = (
            Plain(
                replace(model, components=tuple(replace(e, law=law) if e is entry else e for e in model.components))
            ).unreliability(1.0)
            for law in (Fixed((1, 0)), Fixed((0, 1)))
        )
        found = result.components[entry.name]
        assert (found.birnbaum, found.raw, found.criticality) == pytest.approx(
            (q1 - q0, q1 / fails, 1 - q0 / fails), abs=1e-9
        )
        if not model.common_causes:  # outside modules, a common cause is listed by itself
            both = sum(p for p, down in histories if {model.system, entry.name} <= down)
            assert found.diagnosis == pytest.approx(both / fails, abs=1e-9)
    assert not model.is_dynamic or any("failed from the start" in note for note in result.notes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pump.life": {"dist": "weibull", "shape": 2, "scale": 1}}, "'pump.1' .* has a life that is neither"),
        ({"pump.count": 9000}, "over 8,000 units like"),
        ({"pump.q": 0.1, "pump.count": 40}, "more than 100,000 states"),
    ],
)
def test_a_module_without_a_chain_is_refused_with_its_cause_and_points_to_run(change, message):
    with pytest.raises(LimitError, match=f"module around 'pumps'.*{message}.*`stochastic run`"):
        sc.exact(standby(2), time=1, set=change)


def test_a_chain_that_grows_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(explore, "MAX_CHAIN_STATES", 100)
    pumps = {f"p{i}": life(1 + i, dormancy=0.5) for i in range(12)}
    with pytest.raises(NoChain, match="more than 100 states"):
        static_form(sc.load({"components": pumps, "gates": {"g": {"type": "standby", "inputs": list(pumps)}}}))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"components": {"b": {"states": [0.1, 0.2, 0.7]}}}, "two-state inputs only"),
        ({"components": {"b": life(1, dormancy=1.5)}}, "`dormancy` .* from 0 to 1"),
        ({"components": {"b": life(1, test_interval=5)}}, "Repair has no agreed meaning"),
        ({"gates": {"b": {"type": "not", "inputs": ["a"]}}}, "the `not` gate 'b'"),
    ],
)
def test_what_has_no_order_of_failures_is_refused(parts, message):
    components = {"a": life(1)} | parts.get("components", {})
    gates = {"g": {"type": "priority_and", "inputs": ["a", "b"]}} | parts.get("gates", {})
    with pytest.raises(InputError, match=message):
        sc.load({"components": components, "gates": gates})


def test_a_spare_that_shares_a_part_with_the_system_is_active_and_says_so():
    model = {
        "components": {"a": life(1), "b": life(1), "mains": life(0.5)},
        "gates": {
            "backup": {"type": "series", "inputs": ["b", "mains"]},
            "pair": {"type": "standby", "inputs": ["a", "backup"]},
            "up": {"type": "series", "inputs": ["pair", "mains"]},
        },
    }
    with pytest.warns(StochasticWarning, match="dormancy of 'b' has no effect"):
        found = sc.exact(model, time=1).reliability
    assert found == pytest.approx(math.exp(-0.5) * (1 - (1 - math.exp(-1)) ** 2))


def published(table):
    if not GALILEO.exists():
        return []
    with open(GALILEO / table) as file:
        return [pytest.param(row, id=row["file"]) for row in csv.DictReader(file)]


@needs_galileo
@pytest.mark.parametrize("row", published("expected.csv"))
def test_public_trees_give_their_value_or_a_refusal_by_name(row):
    with warnings.catch_warnings(action="ignore"):
        try:
            model = first_failure_form(sc.load(GALILEO / row["file"]))
        except sc.StochasticError as error:
            causes = {"dftcalc/ftpp_weibull.dft": "neither exponential", "dftcalc/ftpp_complex.dft": "states"}
            assert ("an inspection" if "insp" in row["gate_kinds"] else causes[row["file"]]) in str(error)
            return
    error = 4 * float(row["std_error"] or 0) + 5e-8 * ("decimals" in row["basis"])
    assert unreliability(model, float(row["time"])) == pytest.approx(float(row["unreliability"]), rel=1e-9, abs=error)
