import math

import pytest

import stochastic as sc

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")

RATE = 3e-6
LIFE = {"dist": "exponential", "rate": RATE}
VALVE = {"time": 8760, "components": {"valve": {"life": LIFE, "test_interval": 4380}}}
TESTS = {"vary": "valve.test_interval=2190,4380,8000", "objective": "reliability"}


def pumps(**keys):
    return {"components": {"pump": {"cost": 1, **keys}}, "gates": {"any": {"type": "parallel", "inputs": ["pump"]}}}


def test_the_last_instant_comes_with_a_note_and_the_mean_picks_the_shortest_interval():
    last = sc.design(VALVE, **TESTS)
    assert last.best.settings == {"valve.test_interval": 8000} and "--figure mean" in last.notes[0]
    assert not sc.design(VALVE, figure="instant", **TESTS).notes
    mean = sc.design(VALVE, figure="mean", **TESTS)
    assert mean.best.settings == {"valve.test_interval": 2190} and not mean.notes
    assert mean.best.unreliability == pytest.approx(1 + math.expm1(-RATE * 2190) / (RATE * 2190), rel=1e-8)
    assert "mean availability" in str(mean)


def test_costs_and_constraints_follow_the_figure_and_the_long_run_needs_no_time():
    model = pumps(life={"dist": "exponential", "mean": 9}, repair={"dist": "lognormal", "mu": -0.5, "sigma": 1})
    result = sc.design(model, vary="pump.count=1..4", figure="steady", failure_cost=50, min_reliability=0.995)
    assert [x.cost for x in result.designs] == pytest.approx([n + 50 * 0.1**n for n in range(1, 5)])
    assert result.best.settings == {"pump.count": 3}


def test_the_mean_life_needs_no_time():
    result = sc.design(pumps(life=LIFE), vary="pump.count=1..4", objective="mttf", budget=3)
    assert [x.mttf * RATE for x in result.designs] == pytest.approx([1, 3 / 2, 11 / 6, 25 / 12])
    assert (result.best.settings, result.best.reliability) == ({"pump.count": 3}, None)
    assert sc.plot_design(result).get_ylabel() == "mean life"
    with_time = sc.design(pumps(life=LIFE), objective="mttf", time=1e5)
    assert with_time.best.reliability == pytest.approx(math.exp(-0.3))


def test_a_limit_holds_in_a_sweep_too():
    result = sc.design(pumps(p=0.9, uses={"kg": 0.1}), vary="pump.count=1..5", objective="reliability", limit="kg=0.3")
    assert result.best.uses == {"kg": 0.3}


def test_a_checkpoint_of_another_figure_is_refused(tmp_path):
    sc.design(VALVE, checkpoint=tmp_path / "saved", **TESTS)
    with pytest.raises(sc.InputError, match="checkpoint"):
        sc.design(VALVE, checkpoint=tmp_path / "saved", figure="mean", **TESTS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (VALVE, {"figure": "steady"}, "no limit in the long run.*--figure mean"),
        (VALVE, {"figure": "mean", "method": "sample"}, "never sampled"),
        (pumps(life=LIFE), {"objective": "mttf", "min_reliability": 0.9}, "no mission time"),
        (pumps(life=LIFE), {"objective": "mttf", "failure_cost": 1}, "needs a time"),
    ],
)
def test_what_has_no_answer_is_refused(model, options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.design(model, **options)
