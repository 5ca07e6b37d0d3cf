import json
import math
import warnings

import numpy as np
import pytest
import yaml
from hypothesis import given

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.reliability.formats.load import load
from stochastic.reliability.formats.yaml_file import read_yaml
from tests import brute
from tests.reliability.formats.samples import EVERYTHING, VOTER, save, unreliability


@pytest.mark.filterwarnings("ignore:.*feeds? nothing")
@given(spec=brute.models())
def test_a_dict_and_its_yaml_and_json_have_the_tops_and_value_of_enumeration(tmp_path_factory, spec):
    folder = tmp_path_factory.getbasetemp()
    expected = math.fsum(brute.states(spec)[: spec["level"]])
    shuffled = spec | {"gates": dict(reversed(spec["gates"].items()))}
    as_yaml = save(folder, "m.yaml", yaml.safe_dump(spec))
    for source in (shuffled, as_yaml, save(folder, "m.json", json.dumps(shuffled))):
        model = load(source)
        assert model.as_written.tops == brute.tops(spec)
        assert unreliability(model) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("name", ["on", "no", "1", "007", "1e3", "null", "~", "true", "a b", "\u6cf5", "a.b"])
def test_a_name_stays_as_typed(tmp_path, name):
    text = "components: {@: {q: 1e-4}, z: {p: 1}}\ngates: {g: {type: series, inputs: [@, z]}}".replace("@", name)
    model = load(save(tmp_path, "m.yaml", text))
    assert model.laws[name].states == (1e-4, 0.9999)
    assert model.gates[0].inputs == (name, "z")


def test_letter_case_spaces_quotes_and_percentages_change_nothing(tmp_path):
    text = """
    TIME: "1 000"
    Components:
      " pompe \u00e0 eau ": {Count: '5', Life: {Dist: " Exponential", " rate ": 0.01%}}
    GATES:
      vote: {Type: K-out-of-N, K: 3.0, Kind: g, Inputs: pompe a\u0300 eau}
    Common Causes:
    """
    expected = unreliability(load(save(tmp_path, "clean.yaml", VOTER)))
    assert unreliability(load(save(tmp_path, "M.YML", text))) == expected


def test_own_keys_win_over_merged_ones(tmp_path):
    model = load(save(tmp_path, "m.yaml", EVERYTHING))
    pump, fan = model.components[:2]
    assert (fan.law, fan.count, fan.cost) == (pump.law, 2, 3)


def test_a_dict_takes_scipy_numpy_and_tuples_and_is_copied():
    from scipy import stats

    spec = {
        "components": {
            1: {"life": stats.fisk(c=3, scale=10), "count": np.int64(2)},
            "b": {"states": np.array([0.1, 0.9], dtype=np.float32)},
            "c": {"life": {"dist": "scipy.exponnorm", "K": 2, "loc": 20}},
        },
        "gates": {"g": {"type": "series", "inputs": (1, "b", "c")}},
    }
    model = load(spec)
    spec["components"].clear()
    works = (8 / 9) ** 2 * 0.9 * stats.exponnorm(2, loc=20).sf(5)
    assert unreliability(load(model, set={"time": 5})) == pytest.approx(1 - works)


def test_a_component_that_feeds_nothing_is_warned_of_once(tmp_path):
    path = save(tmp_path, "m.yaml", VOTER.replace("gates:", "  spare: {p: 1}\ngates:"))
    with pytest.warns(StochasticWarning, match=r"m\.yaml:4: component 'spare' feeds nothing") as caught:
        model = load(path)
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        assert load(model, set={"vote.k": 2}).gates[0].k == 2


def test_top_picks_the_system_and_a_model_passes_through(tmp_path):
    model = load(save(tmp_path, "m.yaml", EVERYTHING))
    assert load(model) is model
    assert unreliability(load(model, top="switch")) == 0.02


def test_a_time_is_needed_only_when_an_analysis_asks(tmp_path):
    model = load(save(tmp_path, "m.yaml", VOTER.replace("time: 1000", "")))
    assert model.mission_times([5, 6]) == [5, 6]
    with pytest.raises(InputError, match=r"m\.yaml:3: component 'module' has a lifetime.*--time"):
        model.mission_times(None)
    with pytest.raises(InputError, match="0 or more"):
        model.mission_times([math.nan])
    assert load({"components": {"a": {"p": 1}}}).mission_times(None) == [0]


def test_a_level_above_the_top_is_allowed_only_where_a_component_reaches_it():
    components = {"a": {"p": 0.5}, "b": {"states": [0.5, 0.25, 0.25]}}
    model = load({"components": components, "gates": {"g": {"type": "series", "inputs": ["a", "b"]}}})
    with pytest.warns(StochasticWarning, match="never reaches level 2"):
        assert model.working_level(2) == 2
    for level in (0, 1.5, 3):
        with pytest.raises(InputError, match="level"):
            model.working_level(level)


MISTAKES = [
    ("p: 0.95", "p: 1.5", 10, "probability from 0 to 1"),
    ("p: 0.95", "p: .nan", 10, "finite number"),
    ("p: 0.95", "p: 0,95", 10, "a comma ends a value"),
    ("p: 0.95", "p: 0.95, q: 0.05", 10, "exactly one of"),
    ("p: 0.95", "p: 0.95, p: 0.9", 10, "duplicate key 'p'"),
    ("p: 0.95", "p: 0.95, P: 0.9", 10, "duplicate key 'p'"),
    ("p: 0.95", "p: !!python/name:math.pi x", 10, "tag"),
    ("0.2, 0.7", "0.2, 0.6", 13, "sum to 0.9"),
    ("    cost: 12", "    cots: 12", 8, "did you mean 'cost'"),
    ("    count: 2", "    count: 0", 6, "1 or more"),
    ("    count: 2", "\tcount: 2", 6, "not tabs"),
    ("shape: 1.5", "shape: -1", 7, "above 0"),
    ("weibull", "weibul", 7, "did you mean 'weibull'"),
    ("  switch:", "  valve:", 11, "first given on line 10"),
    ("  switch:", "  pump.1:", 11, "duplicate name 'pump.1'"),
    ("  ring:", "  tank:", 16, "duplicate name 'tank'"),
    ("      - both", "      - bath", 28, "did you mean 'both'"),
    ("      - both", "      - BOTH", 28, "Letter case"),
    ("inputs: [total]", "inputs: [all]", 19, "enough -> all -> choice -> enough"),
    ("    k: 2", "    k: 5", 23, "needs 5 of 3 inputs"),
    ("mvel, k: 3", "mvel, k: 7", 19, "at most 6"),
    ("k: 2, kind", "k: 4, kind", 16, "needs 4 of 3"),
    ("r: 1", "r: 3", 17, "needs 3 of 2"),
    ("at: [1, 2]", "at: [1, 3]", 20, "0 can reach it"),
    ("at: [1, 2]", "at: [1]", 20, "one for each level"),
    ("weights: [2, 1]", "weights: [2]", 18, "has 2 inputs, but `weights` has length 1"),
    ("[0, 2]]", "[0, 2, 1]]", 21, "has length 3"),
    ("[0, 2]]", "[0, 3]]", 21, "top state is 2"),
    ("[switch, enough", "[tank, enough", 22, "two-state inputs only"),
    ("[switch, enough", "[enough", 22, "takes three"),
    ("type: voter", "type: votr", 24, "did you mean 'voter'"),
    ("alpha: 0.5", "alpha: 1.5", 31, "from -1 to 1"),
    ("[pump, fan]", "[pump, valve]", 31, "unequal count"),
    ("[pump, fan]", "[pump, pump]", 31, "at most one copula"),
    ("[pump.1, valve]", "[pump.3]", 35, "'pump.1' to 'pump.2'"),
    ("[pump.1, valve]", "[ring]", 35, "components only"),
    ("name: flood", "name: valve", 33, "duplicate name"),
    ("system: all", "system: pump", 36, "group of 2"),
    ("system: all", "system: all\n---\na: 1", 38, "second YAML document"),
    ("level: 1", "level: 4", 3, "above 1"),
    ("time: 150.5", "time: -1", 2, "0 or more"),
    ("*pump,", "*pmup,", 9, "anchor"),
]


@pytest.mark.parametrize(("right", "wrong", "line", "cause"), MISTAKES)
def test_a_mistake_in_yaml_names_its_line_and_cause(tmp_path, right, wrong, line, cause):
    path = save(tmp_path, "m.yaml", EVERYTHING.replace(right, wrong))
    with pytest.raises(InputError) as caught:
        load(path)
    assert str(caught.value).startswith(f"{path}:{line}: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('"0.95"', "NaN", "finite number"),
        ('"shape": "1.5"', '"scale": 1, "scale": 2', "duplicate key 'scale'"),
        ('"switch": {', '"valve": {', "duplicate key 'valve'"),
        ('"0.2"', "1.2", "`states[1]` of component 'tank'"),
        ('"level": "1"', '"levle": 1', "did you mean 'level'"),
        ('"level": "1"', "'level': 1", "straight double quotes"),
        ('"q": "0.02"', '"q": 0.02,}', "remove the comma"),
    ],
)
def test_a_mistake_in_json_names_its_line_and_cause(tmp_path, right, wrong, cause):
    text = json.dumps(read_yaml(EVERYTHING, "m").data, indent=1)
    line = text[: text.index(right)].count("\n") + 1
    path = save(tmp_path, "m.json", text.replace(right, wrong, 1))
    with pytest.raises(InputError) as caught:
        load(path)
    assert str(caught.value).startswith(f"{path}:{line}: ")
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"components": {"a": {"p": 2}}}, "model.components.a.p: "),
        ({"components": {"a": {"p": 1}, "b": {"p": 1}}}, "name one under `system`"),
        ({"components": {"a": {"states": {0.25, 0.75}}}}, "no order"),
        ({}, "no components"),
        (3, "path of a file"),
        ([], "no model given"),
        ("c17.bench", "stochastic circuit"),
    ],
)
def test_a_wrong_argument_is_explained(source, cause):
    with pytest.raises(InputError) as caught:
        load(source)
    assert cause in str(caught.value)
