"""Crews, repaired spares and `markov` components, against chains that name every copy and against closed forms."""

import json
import math
import random
import shlex
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from stochastic.core.errors import InputError, LimitError
from stochastic.core.gates.order import KOutOfN
from stochastic.reliability.laws.basic import Life
from stochastic.reliability.laws.distributions import Exponential, Weibull
from stochastic.reliability.laws.repair import Repaired
from stochastic.reliability.markov import first_failure_form, static_form
from stochastic.reliability.model.system import Component, Crew
from tests import brute
from tests.reliability.aging import exponential
from tests.reliability.markov.named import Named, random_plant
from tests.reliability.markov.plain import random_model
from tests.support import is_plausible

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

WEIBULL = {"dist": "weibull", "shape": 2, "scale": 10}


def unit(rate=0.1, repair=1, **more):
    return {"life": exponential(rate), "repair": exponential(repair), **more}


def crewed(count, k, size=1, kind="k_out_of_n", **keys):
    return {
        "components": {"unit": unit(count=count, **keys)},
        "gates": {"enough": {"type": kind, "k": k, "inputs": ["unit"]}},
        "crews": [{"name": "fitters", "size": size, "members": ["unit"]}],
    }


def queue(failures, repairs):
    """With j units down, one more fails at failures[j], and one of j + 1 is mended at repairs[j]."""
    weights = [Fraction(1)]
    for failure, repair in zip(failures, repairs, strict=True):
        weights.append(weights[-1] * Fraction(failure) / Fraction(repair))
    total = sum(weights)
    return [weight / total for weight in weights]


def check_against_named(model):
    named, loaded = Named(model), sc.load(model)
    found = sc.exact(loaded, time=1.5).states
    assert found == pytest.approx(np.bincount(named.levels, named.states_at(1.5), len(found)), abs=1e-10)
    late, up = named.states_at(600), named.levels >= 1
    result = sc.availability(loaded) if loaded.has_repair else None
    if result:
        assert result.steady_unavailability == pytest.approx(late[~up].sum(), abs=1e-9)
    if result and result.failure_frequency is not None:
        assert result.failure_frequency == pytest.approx(late[up] @ named.rates[np.ix_(up, ~up)].sum(axis=1), abs=1e-9)
    levels = range(1, loaded.top + 1)
    kept = np.cumsum(sc.exact(first_failure_form(loaded, levels=levels), time=1.5).states[::-1])[-2::-1]
    assert kept == pytest.approx([named.not_yet_below(level, 1.5) for level in levels], abs=1e-10)


@pytest.mark.parametrize("seed", range(25))
def test_random_plants_agree_with_naming_every_copy(seed):
    check_against_named(random_plant(seed))


def with_idle_crew(model):
    """A crew that is large enough for all changes nothing. The reader drops such a one, but this keeps its chain."""
    members = tuple(name for name, law in model.laws.items() if isinstance(law, Repaired))
    return replace(model, crews=(Crew("all", len(members), members),))


@settings(max_examples=25)
@given(brute.models(), st.randoms(use_true_random=False))
def test_any_static_gates_copulas_and_causes_may_read_a_crew(spec, rng):
    model = sc.load(spec)
    paired = {copy for copula in model.copulas for pair in copula.pairs for copy in pair}
    law = Repaired(Exponential(0.5), Exponential(1))
    fits = [x for x in model.components if x.law.top == 1 and paired.isdisjoint(x.copies) and rng.random() < 0.8]
    other = rng.choice([Life(Weibull(2, 3)), law])
    model = replace(
        model,
        components=tuple(replace(x, law=law) if x in fits else x for x in model.components),
        common_causes=tuple(replace(cause, law=other) for cause in model.common_causes),
    )
    assert sc.exact(with_idle_crew(model), time=1).states == pytest.approx(sc.exact(model, time=1).states, abs=1e-12)


def check_beside_orders(seed):
    model, rng = random_model(seed), random.Random(seed)
    units = Component("unit", Repaired(Exponential(0.5), Exponential(1)), 3)
    vote = KOutOfN("vote", (model.system, rng.choice(list(model.laws)), *units.copies), rng.randint(2, 4))
    causes = tuple(replace(cause, members=(*cause.members, "unit.2")) for cause in model.common_causes)
    tops = model.tops | dict.fromkeys(["vote", *units.copies], 1)
    model = replace(model, components=(*model.components, units), gates=(*model.gates, vote), system="vote", tops=tops)
    model = replace(model, common_causes=causes)
    for form in (static_form, first_failure_form):
        found, expected = (sc.exact(form(each), time=1).unreliability for each in (with_idle_crew(model), model))
        assert found == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("seed", range(15))
def test_a_crew_may_stand_beside_any_order_of_failures(seed):
    check_beside_orders(seed)


@pytest.mark.parametrize(("count", "k", "size", "rate"), [(200, 190, 3, 0.01), (3, 2, 1, 1e-9), (300, 296, 2, 1e-9)])
def test_like_units_make_a_queue_and_keep_their_digits(count, k, size, rate):
    model, last = crewed(count, k, size, rate=rate), count - k
    failures = [(count - j) * rate for j in range(count)]
    shares = queue(failures, [min(j + 1, size) for j in range(count)])
    down, frequency = float(sum(shares[last + 1 :])), float(shares[last]) * failures[last]
    found = sc.availability(model, time=1e10)
    figures = found.unavailability, found.steady_unavailability, found.failure_frequency, found.mean_down_time
    assert figures == pytest.approx((down, down, frequency, down / frequency), rel=1e-9, abs=0)
    mean = sum(float(sum(shares[: j + 1]) / shares[j]) / failures[j] for j in range(last + 1))
    assert sc.lifetime(model).mttf == pytest.approx(mean, rel=1e-7)
    assert max(law.chain.size for law in static_form(sc.load(model)).laws.values()) == count + 1


def test_the_first_members_of_a_crew_never_wait_for_later_ones_however_stiff_the_chain():
    units = {f"u{i}": unit(1e-9 * (i + 1), 1 + i / 10) for i in range(11)}
    gates = {"pair": {"type": "parallel", "inputs": ["u0", "u1"]}, "any": {"type": "parallel", "inputs": list(units)}}
    gates["both"] = {"type": "series", "inputs": ["pair", "any"]}
    found = sc.availability(
        {"components": units, "gates": gates, "crews": [{"size": 2, "members": list(units)}]}, time=1e9
    )
    expected = 1e-9 / (1 + 1e-9) * 2e-9 / (1.1 + 2e-9)
    assert (found.unavailability, found.steady_unavailability) == pytest.approx((expected, expected), rel=1e-9, abs=0)


def test_hundreds_of_like_spares_are_counted():
    model = {
        "components": {"p": {"count": 600, "life": exponential(2), "dormancy": 0}},
        "gates": {"s": {"type": "standby", "k": 3, "switch": 0.999, "inputs": ["p"]}},
    }
    used = np.arange(598)
    assert sc.exact(model, time=95).reliability == pytest.approx(0.999**used @ stats.poisson.pmf(used, 570), rel=1e-9)
    shares = queue([0.5] * 600, [1] * 600)
    found = sc.availability(crewed(600, 1, kind="standby", rate=0.5))
    assert found.steady_unavailability == pytest.approx(float(shares[-1]), rel=1e-9, abs=0)


def test_a_crew_of_many_may_stand_beside_parts_that_no_chain_can_hold():
    model = crewed(12, 11)
    model["components"]["other"] = {"life": WEIBULL}
    model["gates"]["enough"]["inputs"].append("other")
    shares, q = queue([(12 - j) * 0.1 for j in range(12)], [1] * 12), -math.expm1(-(40**2) / 100**2)
    found = sc.exact(model, time=4000, set={"other.life.scale": 1e4})
    assert found.reliability == pytest.approx(float(sum(shares[:2])) + float(shares[2]) * (1 - q), rel=1e-9)


def test_a_crew_has_a_performance_and_meets_demands():
    model = crewed(20, 1, 2, values=[0, 12.5])
    model["gates"] = {"all": {"type": "sum", "inputs": ["unit"]}}
    shares = list(map(float, queue([(20 - j) * 0.1 for j in range(20)], [min(j + 1, 2) for j in range(20)])))
    found = sc.performance(model, steady=True)
    assert [row.probability for row in found.distribution] == pytest.approx(shares[::-1], rel=1e-9)
    assert sc.availability(model, demand=200).steady_availability == pytest.approx(sum(shares[:5]), rel=1e-9)
    assert sc.lifetime(model, demand=250).mttf == pytest.approx(0.5)


@pytest.mark.parametrize("options", [{}, {"encoding": "sobol"}])
def test_run_samples_a_crew_and_a_markov_component(options):
    model = crewed(3, 2)
    model["components"]["pipe"] = {"markov": {"rates": [[0, 3, 0], [1, 0, 2], [0.5, 1, 0]]}}
    model["gates"]["line"] = {"type": "series", "inputs": ["enough", "pipe"]}
    sampled = sc.run(model, time=2, length=2**16, seed=1, backend="numpy", **options)
    assert is_plausible(sampled.failures, 2**16, sc.exact(model, time=2).unreliability)


def test_design_chooses_the_size_of_a_crew():
    wanted = 1 - 0.03
    best = sc.design(crewed(3, 2), time=10, vary="fitters.size=1..3", objective="reliability").best
    assert best.reliability > wanted > sc.exact(crewed(3, 2), time=10).reliability


def test_a_cause_that_recurs_joins_the_chain_of_an_order_of_failures():
    """The priority gate has one input, so it is that input."""
    model = {
        "components": {"a": {"life": exponential(0.2), "dormancy": 1}, "b": unit(0.5, 2)},
        "gates": {"g": {"type": "k_out_of_n", "k": 1, "inputs": ["a"]}, "top": {"type": "sum", "inputs": ["g", "b"]}},
        "common_causes": [{"name": "surge", "life": exponential(0.3), "members": ["a", "b"]}],
        "crews": [],
    }
    named = Named(model)
    model["gates"]["g"] = {"type": "priority_or", "inputs": ["a"]}
    assert sc.exact(model, time=2).states == pytest.approx(np.bincount(named.levels, named.states_at(2)), rel=1e-10)
    kept = sc.exact(first_failure_form(sc.load(model), levels=[1, 2]), time=2).reliability
    assert kept == pytest.approx(named.not_yet_below(1, 2), rel=1e-10)
    found = sc.importance(model, time=2)
    without = -math.expm1(-0.4) * 0.2 * -math.expm1(-5)
    assert found.common_causes["surge"].rrw == pytest.approx(found.unreliability / without)


def test_galileo_spare_gates_take_repair(tmp_path):
    path = tmp_path / "pair.dft"
    path.write_text("toplevel T; T csp A B; A lambda=0.1 repair=1 dorm=0; B lambda=0.1 repair=1 dorm=0;")
    found = sc.availability(path)
    assert (found.steady_unavailability, found.mean_down_time) == pytest.approx((0.005 / 1.105, 0.5))
    assert sc.lifetime(path).mttf == pytest.approx(120)


def test_a_markov_component_that_only_degrades_may_stand_beside_any_life():
    wears = {"markov": {"rates": [[0, 0, 0], [1, 0, 0], [0.5, 0.5, 0]]}}
    model = {
        "components": {"a": wears, "b": {"life": WEIBULL}},
        "gates": {"g": {"type": "parallel", "inputs": ["a", "b"]}},
    }
    failed = (1 - math.exp(-2) * 2) * -math.expm1(-0.04)
    assert sc.exact(first_failure_form(sc.load(model)), time=2).unreliability == pytest.approx(failed)
    stuck = {"components": {"a": {"markov": {"rates": [[0, 0, 0], [0, 0, 0], [1, 3, 0]]}}}}
    assert sc.lifetime(stuck).never_fails == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"crews": [{"members": ["unit", "plain"]}]}, "has 'plain', which has no `repair`"),
        ({"crews": [{"members": ["unit"]}, {"members": ["unit.2"]}]}, "'unit.2', which is in crew 'crew 1' too"),
        ({"crews": [{"size": 0, "members": ["unit"]}]}, "`size`"),
        ({"crews": [{"members": ["enough"]}]}, "components only"),
        ({"gates": {"enough": {"type": "standby", "switch": 0.9, "inputs": ["unit"]}}}, "'enough' has a switch"),
        ({"gates": {"enough": {"type": "priority_and", "inputs": ["unit"]}}}, "'enough' depends on 'unit.1'"),
        ({"dependencies": [{"trigger": "plain", "members": ["unit.2"]}]}, "the dependency depends on 'unit.2'"),
        (
            {
                "gates": {
                    x: {"type": "standby", "inputs": [y, "unit.3"]} for x, y in (("enough", "unit.1"), ("g", "plain"))
                }
            },
            "'unit.3' is a shared spare",
        ),
    ],
)
def test_what_has_no_meaning_under_repair_is_refused_by_name(change, message):
    model = crewed(3, 2) | change | {"system": "enough"}
    model["components"]["plain"] = {"life": exponential()}
    with pytest.raises(InputError, match=message):
        sc.load(model)


@pytest.mark.parametrize("command", [sc.exact, sc.performance, sc.uncertainty])
def test_a_law_that_no_chain_can_hold_is_refused_by_name(command):
    model = crewed(3, 2, rate="$rate") | {"parameters": {"rate": {"dist": "uniform", "low": 1, "high": 2}}}
    with pytest.raises(LimitError, match=r"crew 'fitters'.*'unit.1' .* has a repair time .*`availability --vary`"):
        command(model, time=1, set={"unit.repair": WEIBULL})


def test_a_chain_past_the_limit_and_a_mean_past_all_doubles_are_refused():
    units = {f"u{i}": unit(0.1 + i / 100) for i in range(30)}
    model = {"components": units, "gates": {"any": {"type": "parallel", "inputs": list(units)}}}
    with pytest.raises(LimitError, match=r"crew 'crew 1' has more than 100,000 states.*`availability --vary`"):
        sc.exact(model | {"crews": [{"members": list(units)}]}, time=1)
    with pytest.raises(LimitError, match="too long for a double"):
        sc.lifetime(crewed(60, 1, kind="standby", rate=1e-9))


def test_cuts_refuses_a_crew_that_keeps_anyone_waiting():
    with pytest.raises(InputError, match="crew 'fitters' makes components depend"):
        sc.cuts(crewed(3, 2), time=1)
    with pytest.raises(InputError, match="standby gate 'enough', with its repair, makes"):
        sc.cuts(crewed(3, 2, 3, "standby"), time=1)
    assert sc.cuts(crewed(3, 2, 3), time=1).unreliability == pytest.approx(
        sc.exact(crewed(3, 2, 3), time=1).unreliability
    )


@pytest.mark.parametrize("name", ["absorbing", "cold-spare", "crew-order", "one-crew", "three-pipes", "warm-spares"])
def test_the_reference_systems_have_their_values(shared, name):
    folder = shared / "models" / "systems"
    rows = [(shlex.split(row["command"]), row["values"]) for row in json.loads((folder / "expected.json").read_text())]
    rows = [(words, values) for words, values in rows if words[1] == f"{name}.yaml" and words[0] != "performance"]
    assert rows
    for (command, file, *words), values in rows:
        options = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
        found = getattr(sc, command)(folder / file, **options).to_dict()
        for key, value in values.items():
            assert found[key] == pytest.approx(value, rel=1e-8)


def test_a_crew_whose_members_are_told_apart_takes_the_rest_of_the_system_into_its_chain():
    """The line is cut by two neighbours that are down. With nine fitters, one waits only when all ten are down."""
    units = {f"u{i}": unit(0.01 * (i + 1)) for i in range(10)}
    pairs = {f"p{i}": {"type": "parallel", "inputs": [f"u{i}", "mains"]} for i in range(10)}
    line = {"type": "consecutive", "kind": "F", "k": 2, "inputs": list(pairs)}
    free = {"components": units | {"mains": unit(1, 1)}, "gates": pairs | {"line": line}}
    model = sc.load(free | {"crews": [{"size": 9, "members": list(units)}]})
    assert [law.top for law in static_form(model).laws.values()] == [1]
    assert sc.availability(model).failure_frequency == pytest.approx(sc.availability(free).failure_frequency, rel=1e-8)


def test_the_working_level_has_a_lifetime_though_a_lower_one_is_past_the_limit():
    units = {f"u{i}": unit(0.1 + i / 100) for i in range(25)}
    model = {"components": units, "gates": {"all": {"type": "sum", "inputs": list(units)}}}
    assert sc.lifetime(model | {"crews": [{"members": list(units)}]}, level=25).mttf == pytest.approx(1 / 5.5)


def test_the_mean_down_time_leaves_out_a_standby_that_is_down_for_good():
    gates = {"two": {"type": "standby", "k": 2, "inputs": ["a", "b"]}}
    found = sc.availability({"components": {"a": unit(0.1, 4), "b": {"q": 0.3}}, "gates": gates})
    assert (found.steady_availability, found.mean_down_time) == pytest.approx((0.7 * 4 / 4.1, 0.25))


def test_a_cause_that_no_chain_can_hold_leaves_like_members_alike():
    model = crewed(200, 190, 3, rate=0.01)
    struck = model | {"common_causes": [{"life": WEIBULL, "members": ["unit"]}]}
    assert sc.exact(struck, time=5).reliability == pytest.approx(math.exp(-0.25) * sc.exact(model, time=5).reliability)
