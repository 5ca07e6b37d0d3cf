import json
import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from stochastic.cli.main import main
from stochastic.reliability.analysis.design import allocate

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")

BRIDGE = [["s", "x", "a"], ["s", "y", "b"], ["x", "y", "link"], ["x", "t", "c"], ["y", "t", "link"]]


def exponential(rate):
    return {"dist": "exponential", "rate": rate}


def stages(*gates, top="series", **more):
    """The components a, b and c, each under one of these gates."""
    own = {f"g{name}": {**gate, "inputs": [name]} for name, gate in zip("abc", gates, strict=True)}
    return {"gates": own | {"all": {"type": top, "inputs": [*own, "link"]}}, **more}


ANY, TWO = {"type": "parallel"}, {"type": "k_out_of_n", "k": 2}
CAUSE = {"name": "fire", "q": 0.02, "members": ["a.x", "b.x", "link"]}
# The structure, the kind of law, and the options.
SYSTEMS = {
    "series": (stages(ANY, ANY, TWO), "p", {}),
    "parallel": (stages(ANY, TWO, TWO, top="parallel"), "p", {}),
    "kind F": (stages(TWO | {"kind": "F"}, {"type": "voter", "k": 2, "kind": "F"}, ANY), "p", {}),
    "consecutive": (stages({"type": "consecutive", "k": 2}, {"type": "series"}, ANY), "p", {}),
    "bridge": ({"gates": {"net": {"type": "network", "edges": BRIDGE, "terminals": ["s", "t"]}}}, "p", {}),
    "common cause": (stages(ANY, ANY, ANY, common_causes=[CAUSE]), "p", {}),
    "level": (stages(ANY, {"type": "sum"}, TWO, level=2), "states", {}),
    "voters": (stages(*[{"type": "voter", "k": 25}] * 3), "values", {}),
    "demand": (stages({"type": "sum"}, {"type": "sum"}, ANY), "values", {"demand": 12.5}),
    "flow": ({"gates": {"net": {"type": "flow", "edges": BRIDGE, "terminals": ["s", "t"]}}}, "values", {"demand": 25}),
    "standby": (stages({"type": "standby"}, ANY, TWO), "life", {"time": 1}),
    "mean life": (stages(ANY, ANY, ANY), "life", {"objective": "mttf"}),
    "steady": (stages(ANY, TWO, ANY), "repair", {"figure": "steady"}),
    "mean": (stages(ANY, ANY, ANY), "repair", {"figure": "mean", "time": 1}),
    "crew": (stages(ANY, ANY, ANY, crews=[{"members": ["a", "link"]}]), "repair", {"figure": "steady"}),
    "markov": (stages(ANY, ANY, TWO), "markov", {"time": 2}),
}


def law(kind, rng):
    q = round(rng.uniform(0.02, 0.4), 3)
    return {
        "p": {"q": q},
        "states": {"states": [q, 0.1, 0.9 - q]},
        "values": {"q": q, "values": [0, float(rng.choice([12.5, 15, 30]))]},
        "life": {"life": exponential(q)},
        "repair": {"life": exponential(q), "repair": exponential(2)},
        "markov": {"markov": {"rates": [[0, 1, 0], [q, 0, 1], [0, q, 0]]}},
    }[kind]


def random_model(system, seed):
    structure, kind, options = SYSTEMS[system]
    rng = np.random.default_rng(seed)

    def choice(name):
        return {
            "name": name,
            **law(kind, rng),
            "cost": rng.integers(1, 9) / 10,
            "uses": {"kg": int(rng.integers(1, 4))},
        }

    components = {name: {"choices": list(map(choice, "xy" if name != "c" else "x"))} for name in "abc"}
    link = law(kind, rng) | {"cost": 0.1, "uses": {"kg": 1}} | ({"values": [0, 50]} if kind == "values" else {})
    return {"components": components | {"link": link}, **structure}, options


def by_trying_all(model, most, **options):
    """The best of the sweep over all counts, whose designs are each read and solved as a model of their own."""
    paths = {name: [f"{name}.{x['name']}.count" for x in model["components"][name]["choices"]] for name in "abc"}
    designs = sc.design(
        model, vary={path: range(most + 1) for own in paths.values() for path in own}, **options
    ).designs
    return [x for x in designs if x.feasible and all(sum(map(x.settings.get, own)) <= most for own in paths.values())]


@pytest.mark.parametrize("system", SYSTEMS)
def test_an_allocation_is_the_best_of_all_designs(system):
    model, options = random_model(system, 1)
    options = {"objective": "reliability", "budget": 3.3, "limit": "kg=12"} | options
    result = sc.design(model, allocate=True, max_count=2, **options)
    assert result.optimal
    best = max(design[options["objective"]] for design in by_trying_all(model, 2, **options))
    assert result.best[options["objective"]] == pytest.approx(best, rel=1e-9)


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from(["series", "bridge"]), st.sampled_from(["cost", "r-per-cost"]))
def test_so_it_is_for_the_objectives_with_a_cost(seed, system, objective):
    model, _ = random_model(system, seed)
    options = {"objective": objective, "min_reliability": 0.4, "failure_cost": seed % 3 * 4, "budget": 6}
    result = sc.design(model, allocate=True, max_count=2, **options)
    loss = (lambda x: x.cost) if objective == "cost" else (lambda x: -x.r_per_cost)
    best = min(map(loss, by_trying_all(model, 2, **options)), default=None)
    assert (result.optimal, result.best and loss(result.best)) == (True, pytest.approx(best))


def test_designs_are_told_apart_at_twelve_nines():
    qs, costs = [[1e-4, 3e-5], [2e-4, 1.1e-5], [1e-3, 2e-4]], [[2, 3], [1, 3], [1, 2]]
    components = {
        name: {"choices": [{"name": str(i), "q": q[i], "cost": cost[i]} for i in (0, 1)]}
        for name, q, cost in zip("abc", qs, costs, strict=True)
    }
    model = {"components": components | {"link": {"p": 1}}, **stages(ANY, ANY, ANY)}
    mixes = [counts for counts in product(range(6), repeat=2) if 0 < sum(counts) <= 5]
    options = [[(np.prod(np.power(q, n)), np.dot(cost, n)) for n in mixes] for q, cost in zip(qs, costs, strict=True)]
    least = min(sum(x[0] for x in design) for design in product(*options) if sum(x[1] for x in design) <= 19)
    assert least < 1e-12
    assert sc.design(model, allocate=True, max_count=5, budget=19).best.unreliability == pytest.approx(least, 1e-9, 0)


@pytest.mark.parametrize("system", ["series", "bridge", "mean life"])
def test_a_search_that_is_no_proof_says_so_and_comes_close(system, monkeypatch):
    model, options = random_model(system, 2)
    options = {"objective": "reliability", "allocate": True, "max_count": 3, "budget": 3} | options
    best = sc.design(model, **options).best[options["objective"]]
    monkeypatch.setattr(allocate, "MAX_SOLVED_ALLOCATIONS", 3)
    with pytest.warns(sc.StochasticWarning, match="not proved best"):
        result = sc.design(model, **options)
    assert result.optimal is False and result.best.feasible and "not proved" in str(result)
    assert 0.95 * best < result.best[options["objective"]] <= best * (1 + 1e-12)


def test_the_published_optima_are_found(shared, capsys):
    folder = shared / "models" / "systems"

    def agrees(found, wanted):
        if isinstance(wanted, dict):
            return all(agrees(found[key], value) for key, value in wanted.items())
        return math.isclose(found, wanted, rel_tol=1e-9)

    cases = [case for case in json.loads((folder / "expected.json").read_text()) if "--allocate" in case["command"]]
    assert cases
    for case in cases:
        name, file, *options = case["command"].split()
        assert main([name, str(folder / file), *options, "--json"]) == 0
        assert agrees(json.loads(capsys.readouterr().out), case["values"])


def one_stage(*choices):
    listed = [{"name": f"k{i}", **choice} for i, choice in enumerate(choices)]
    return {"components": {"a": {"choices": listed}}, "gates": {"any": {"type": "parallel", "inputs": ["a"]}}}


def test_costs_and_uses_add_exactly_and_equals_go_to_the_cheaper():
    tenths = one_stage({"p": 0.5, "cost": 0.1, "uses": {"Floor space": "1/3"}})
    assert sc.design(tenths, allocate=True, budget=0.3).best.allocation == {"a": {"k0": 3}}
    assert sc.design(tenths, allocate=True, limit={"floor-space": 2}).best.uses == {"Floor space": 2}
    assert sc.design(one_stage({"p": 1, "cost": 2}, {"p": 1, "cost": 1}), allocate=True).best.cost == 1


def test_without_mixing_a_component_has_one_kind():
    model = one_stage({"p": 0.9, "cost": 2}, {"p": 0.6, "cost": 1})
    assert sc.design(model, allocate=True, budget=3).best.allocation == {"a": {"k0": 1, "k1": 1}}
    assert sc.design(model, allocate=True, budget=3, mixing=False).best.allocation == {"a": {"k1": 3}}


def test_the_copies_of_a_subsystem_share_one_allocation():
    model = {
        "subsystems": {"row": one_stage({"p": 0.5, "cost": 1, "uses": {"kg": 1}})},
        "components": {"rows": {"subsystem": "row", "count": 2, "uses": {"kg": 10}}},
        "gates": {"both": {"type": "series", "inputs": ["rows"]}},
    }
    best = sc.design(model, allocate=True, limit="kg=27").best
    assert (best.allocation, best.uses, best.reliability) == ({"row.a": {"k0": 3}}, {"kg": 26}, (7 / 8) ** 2)


def test_each_setting_and_scenario_gets_its_own_allocation():
    model = one_stage({"p": 0.5, "cost": 1})
    options = {"vary": "a.k0.p=0.5,0.9", "for_each": "failure_cost=10,1000", "objective": "cost"}
    result = sc.design(model, allocate=True, **options)
    assert result.optimal
    assert [[x.allocation["a"]["k0"] for x in each.designs] for each in result.scenarios] == [[3, 1], [8, 3]]


def test_a_budget_that_buys_nothing_gives_no_design():
    with pytest.warns(sc.StochasticWarning, match="no allocation"):
        result = sc.design(one_stage({"p": 0.5, "cost": 2}), allocate=True, budget=1)
    assert (result.best, result.optimal) == (None, True)
    assert "No design meets" in str(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": "wieght=3"}, "'wieght', which no part uses.*did you mean 'weight'"),
        ({"limit": "3"}, "NAME=AMOUNT"),
        ({"limit": ["weight=3", "Weight=4"]}, "twice"),
        ({"limit": {"weight": -1}}, "limit of 'weight' must be 0 or more"),
        ({"max_count": 0}, "max count"),
        ({"max_count": 1000}, "'a' has more than 100,000 mixes"),
        ({"method": "sample"}, "--allocate is solved and never sampled"),
        ({"set": "a.k0.count=2"}, "picks a.k0.count itself"),
        ({"allocate": False, "mixing": False}, "go with --allocate"),
        ({"allocate": False}, "'a' has no copies"),
        ({"objective": "mttf"}, "mean life is infinite"),
    ],
)
def test_mistakes_are_named(options, message):
    model = one_stage({"p": 0.5, "uses": {"weight": 1}}, {"p": 0.6})
    with pytest.raises(sc.StochasticError, match=message):
        sc.design(model, **{"allocate": True} | options)


def test_a_model_without_choices_is_refused():
    with pytest.raises(sc.InputError, match="needs a component with `choices`"):
        sc.design(sc.example("voter"), allocate=True)


def test_each_scenario_of_an_allocation_has_its_own_front():
    result = sc.design(sc.example("plant"), allocate=True, budget=15, limit="floor=9", for_each="demand=60,100")
    fronts = sc.plot_design(result).figure.axes[1].lines
    assert {line.get_label(): len(line.get_xdata()) for line in fronts if "demand" in line.get_label()} == {
        "demand=60": 1,
        "demand=100": 1,
    }
