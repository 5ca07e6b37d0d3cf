import pytest

from stochastic.core.errors import InputError
from stochastic.core.gates.base import ImpossibleGate
from stochastic.reliability.formats.load import load
from tests.reliability.formats.samples import EVERYTHING, VOTER, save, unreliability


@pytest.fixture
def model(tmp_path):
    return load(save(tmp_path, "m.yaml", EVERYTHING))


@pytest.mark.parametrize(
    ("setting", "old", "new"),
    [
        ("time=2e3", "time: 150.5", "time: 2000"),
        ("all.k=3", "    k: 2", "    k: 3"),
        ("gates.all.K = 3", "    k: 2", "    k: 3"),
        ("all.kind=F", "    k: 2", "    k: 2\n    kind: F"),
        ("valve.q=20%", "p: 0.95", "q: 0.2"),
        ("fan.life.shape=3", "cost: 3", "life: {dist: weibull, shape: 3, scale: 400}"),
        ("filter.stages.1.rate=0.01", "mean: 300", "rate: 0.01"),
        ("filter.stages[0].mean=50", "rate: 0.002", "mean: 50"),
        ("tank.states=[0.3, 0.3, 0.4]", "0.1, 0.2, 0.7", "0.3, 0.3, 0.4"),
        ("switch.life={dist: uniform, low: 0, high: 200}", "q: 0.02", "q: 0.7525"),
        ("flood.q=0.3", "q: 0.001", "q: 0.3"),
        ("common_causes.0.p=0.7", "q: 0.001", "q: 0.3"),
        ("copulas.0.alpha=-1", "alpha: 0.5", "alpha: -1"),
    ],
)
def test_a_setting_equals_the_edit_and_leaves_the_original_alone(tmp_path, model, setting, old, new):
    before = unreliability(model)
    edited = load(save(tmp_path, "edited.yaml", EVERYTHING.replace(old, new)))
    assert unreliability(load(model, set=[setting])) == pytest.approx(unreliability(edited), rel=1e-12)
    assert unreliability(load(model, top="all")) == before


def test_settings_come_before_the_checks_and_add_up(tmp_path):
    path = save(tmp_path, "m.yaml", VOTER.replace("k: 3", "k: 6"))
    model = load(load(path, set={"module.count": 7}), set={"vote.k": 7})
    assert (len(model.laws), model.gates[0].k) == (7, 7)
    with pytest.raises(ImpossibleGate, match=r"m\.yaml:5 \(with vote\.k=7\): gate 'vote' needs 7 of 2 inputs"):
        load(model, set={"module.count": 2})


def test_a_name_may_hold_dots_and_equal_a_key():
    components = {"v1.2": {"p": 1}, "time": {"p": 1}}
    spec = {"components": components, "gates": {"g": {"type": "series", "inputs": list(components)}}}
    assert unreliability(load(spec, set=["v1.2.p=0.5", "time.p=0.5"])) == 0.75


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("pump.cuont=3", "did you mean 'pump.count'"),
        ("pmup.count=3", "did you mean 'pump.count'"),
        ("pump.shape=3", "did you mean 'pump.life.shape'"),
        ("pump.life.rate=3", "names nothing"),
        ("filter.stages.2.rate=3", "names nothing"),
        ("pump.1.q=0.1", "share their keys"),
        ("tme=3", "did you mean 'time'"),
        ("time", "PATH=VALUE"),
        ("time=-1", "(with time=-1): `time`"),
        ("level=9", "level 9 is above"),
        ("valve.p=2", "m.yaml:10 (with valve.p=2)"),
    ],
)
def test_a_wrong_setting_is_explained(model, setting, cause):
    with pytest.raises(InputError) as caught:
        load(model, set=setting)
    assert cause in str(caught.value)
