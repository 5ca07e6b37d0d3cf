"""A demand in place of a level, and voters that read performances."""

from math import comb

import pytest

import stochastic as sc

pytestmark = pytest.mark.filterwarnings("error::stochastic.StochasticWarning")
LIFE = {"dist": "exponential", "rate": 1}


def plant(**keys):
    unit = {"count": 3, "life": LIFE, "values": [0, 12.5], "cost": 1}
    return {"time": 0.1, "components": {"unit": unit}, "gates": {"out": {"type": "sum", "inputs": ["unit"]}}, **keys}


def lines(**voter):
    pump = {"count": 2, "states": [0.05, 0.15, 0.8], "values": [0, 1.5, 3]}
    pipe = {"count": 2, "states": [0.02, 0.08, 0.9], "values": [0, 2, 4]}
    gates = {f"line{i}": {"type": "series", "inputs": [f"pump.{i}", f"pipe.{i}"]} for i in (1, 2)}
    gates["supply"] = {"type": "voter", "k": 3, "inputs": list(gates), **voter}
    return {"components": {"pump": pump, "pipe": pipe}, "gates": gates}


def test_a_voter_reads_performances_behind_gates_only_when_it_says_so():
    assert sc.exact(lines(reads="performance")).reliability == pytest.approx(0.966121)
    with pytest.warns(sc.StochasticWarning, match="reads: performance"):
        assert sc.exact(lines()).reliability == pytest.approx(0.82224)
    with pytest.raises(sc.InputError, match=r"needs a sum of 6\.5, but its inputs reach at most 6;"):
        sc.load(lines(reads="performance", k=6.5))
    assert sc.show(lines(reads="performance")).gate_types == {"series": 2, "voter": 1}


def test_a_subsystem_has_its_systems_performance_but_a_voter_there_only_its_state():
    body = {"components": {"engine": {"p": 0.9, "values": [0, 2.5]}}}
    model = plant(subsystems={"set": body}) | {"components": {"unit": {"subsystem": "set", "count": 2}}}
    assert sc.exact(model, demand=2).reliability == pytest.approx(0.99)
    body["gates"] = {"runs": {"type": "voter", "k": 2, "inputs": ["engine"]}}
    assert sc.exact(model, demand=2).reliability == pytest.approx(0.81)


def test_a_spare_that_holds_a_performance_voter_still_sleeps():
    body = plant()
    body["gates"]["enough"] = {"type": "voter", "k": 37.5, "reads": "performance", "inputs": ["out"]}
    model = {
        "time": body.pop("time"),
        "subsystems": {"set": body},
        "components": {"train": {"subsystem": "set", "count": 2}},
        "gates": {"either": {"type": "standby", "inputs": ["train"]}},
    }
    assert sc.lifetime(model).mttf == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("command", "key", "options"),
    [
        (sc.exact, "states", {}),
        (sc.run, "failures", {"seed": 1, "length": 4096}),
        (sc.run, "unreliability", {"seed": 1, "length": 4096, "rare": True}),
        (sc.lifetime, "mttf", {}),
        (sc.availability, "mean_unavailability", {}),
        (sc.importance, "components", {}),
        (sc.cuts, "cut_sets", {}),
        (sc.design, "designs", {"vary": "unit.count=2..4", "failure_cost": 30}),
    ],
)
def test_a_demand_asks_what_the_equal_gate_asks(command, key, options):
    voted = plant(gates={"out": {"type": "voter", "k": 25, "inputs": ["unit"]}})
    true = command(voted, **options).to_dict()[key]
    assert command(plant(), demand=25, **options).to_dict()[key] == true
    assert command(plant(demand=13), **options).to_dict()[key] == true


def test_an_option_or_a_setting_takes_the_place_of_the_files_level_or_demand():
    works = sc.exact(plant(demand=37.5)).reliability ** (1 / 3)
    at_least = [sum(comb(3, i) * works**i * (1 - works) ** (3 - i) for i in range(k, 4)) for k in range(4)]
    assert sc.exact(plant(level=3), demand=1).reliability == pytest.approx(at_least[1])
    assert sc.exact(sc.load(plant(level=3), set="demand=1")).reliability == pytest.approx(at_least[1])
    sweep = sc.exact(plant(), demand=1, vary="demand=0,12.5,25").sweep
    assert [point.reliability for point in sweep] == pytest.approx(at_least[:3])
    with pytest.warns(sc.StochasticWarning, match="a level counts states"):
        assert sc.exact(sc.load(plant(demand=1)), level=2).reliability == pytest.approx(at_least[2])
    named = plant(parameters={"demand": 1}, demand="$demand")
    assert sc.exact(named, set="demand=25").reliability == pytest.approx(at_least[2])
    assert sc.exact(named, demand=30).reliability == pytest.approx(at_least[3])


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"level": 1, "demand": 5}, {}, "both `demand` and `level`"),
        ({}, {"level": 1, "demand": 5}, "in place of --level"),
        ({}, {"demand": "load.csv"}, "`stochastic performance` takes"),
        ({}, {"demand": -1}, "0 or more"),
    ],
)
def test_a_demand_that_is_unclear_is_refused(keys, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.exact(plant(**keys), **options)


def test_a_demand_out_of_reach_and_a_mix_of_inputs_get_warnings():
    with pytest.warns(sc.StochasticWarning, match=r"never meets the demand 40: its most is 37\.5"):
        assert sc.exact(plant(), demand=40).reliability == 0
    with pytest.warns(sc.StochasticWarning, match="never meets the demand"):
        assert sc.lifetime(plant(), demand=40).mttf == 0
    model = plant()
    model["components"]["breaker"] = {"p": 0.9}
    model["gates"]["fed"] = {"type": "series", "inputs": ["out", "breaker"]}
    for command in (sc.exact, sc.performance):
        with pytest.warns(sc.StochasticWarning, match="gate 'fed' mixes inputs that have `values` with 'breaker'"):
            command(sc.load(model), demand=1)
