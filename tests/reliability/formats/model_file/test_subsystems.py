import json

import pytest
from hypothesis import given
from scipy import stats

from stochastic import InputError, StochasticWarning, design, exact, load
from stochastic.reliability.formats.yaml_file import read_yaml
from tests import brute
from tests.reliability.formats.samples import RACKS, save


def racks(**changes):
    return read_yaml(RACKS, "m").data | changes


def three_of_four(rack):
    return 0.999 * stats.binom.sf(2, 4, rack)


def test_copies_are_independent_but_share_what_is_outside():
    model = load(racks())
    assert exact(model).reliability == pytest.approx(three_of_four(0.99 * 0.99))
    assert list(model.laws)[:4] == ["mains", "row.1.psu", "row.1.disk.1", "row.1.disk.2"]


def test_a_setting_changes_the_definition():
    assert exact(racks(), set="rack.psu.q=0.1").reliability == pytest.approx(three_of_four(0.9 * 0.99))
    assert exact(racks(), set="rack.disk.count=3").reliability == pytest.approx(three_of_four(0.99 * 0.999))
    for path in ("row.psu.q", "row.2.psu.q"):
        with pytest.raises(InputError, match=r"so set 'rack\.psu\.q'"):
            load(racks(), set={path: 0.1})


def test_a_copy_costs_its_own_cost_and_its_parts():
    found = design(racks(), vary="row.count=3,4", failure_cost=1e4).designs
    assert [each.component_cost for each in found] == [42, 56]


@pytest.mark.parametrize(
    ("written", "count"), [("row.psu", 4), ("row.disk", 8), ("row.disk.2", 4), ("row.3.disk", 2), ("row.3", 1)]
)
def test_a_dotted_name_reaches_into_the_copies(written, count):
    model = load(racks(gates={"all": {"type": "series", "inputs": written}}), top="all")
    [gate] = [gate for gate in model.gates if gate.name == "all"]
    assert len(set(gate.inputs)) == count


def test_names_resolve_outwards_the_nearest_first():
    model = {
        "subsystems": {
            "board": {
                "components": {"chip": {"p": 0.9}},
                "gates": {"up": {"type": "series", "inputs": ["chip", "psu"]}},
            },
            "rack": {
                "components": {"psu": {"p": 0.8}, "slot": {"subsystem": "board", "count": 2}},
                "gates": {"any": {"type": "parallel", "inputs": "slot"}},
            },
        },
        "components": {"psu": {"p": 0.7}, "rack": {"subsystem": "rack", "count": 2}, "lone": {"subsystem": "board"}},
        "gates": {"any": {"type": "parallel", "inputs": ["rack", "lone"]}},
    }
    assert exact(model).unreliability == pytest.approx((1 - 0.8 * 0.99) ** 2 * (1 - 0.63))


@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
@given(brute.models())
def test_two_copies_of_any_model_are_independent_with_their_own_causes_and_copulas(spec):
    level = spec.pop("level")
    wrapped = {
        "subsystems": {"whole": spec},
        "components": {"copy": {"subsystem": "whole", "count": 2}},
        "gates": {"any": {"type": "parallel", "inputs": "copy"}},
        "level": level,
    }
    assert exact(wrapped).unreliability == pytest.approx(sum(brute.states(spec)[:level]) ** 2, abs=1e-9)


def test_a_copys_dormancy_is_the_default_of_its_parts():
    model = load(racks(), set={"row.dormancy": 0.5, "rack.psu.dormancy": 1})
    assert [part.dormancy for part in model.components[:3]] == [0, 1, 0.5]


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("disks, mains]", "disks, mainz]", "gate 'row.1.up' uses 'mainz'.*did you mean 'mains'"),
        ("subsystem: rack,", "subsystem: rak,", "copy of 'rak', which is not defined.*did you mean 'rack'"),
        ("q: 0.01,", "q: 7,", "`q` of component 'row.1.psu' must be a probability"),
        ("count: 4,", "count: 40000,", "more than 100,000 components"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, suffix, old, new, message):
    text = RACKS.replace(old, new)
    if suffix == "json":
        text = json.dumps(read_yaml(text, "m").data, indent=1)
    with pytest.raises(InputError, match=message) as caught:
        load(save(tmp_path, f"m.{suffix}", text))
    line = int(str(caught.value).split(":")[1])
    assert any(word in text.splitlines()[line - 1] for word in ("mainz", "rak", "7", "row"))


def test_a_subsystem_that_contains_itself_is_refused(tmp_path):
    text = RACKS.replace("psu: {q: 0.01, cost: 2}", "psu: {subsystem: rack}")
    with pytest.raises(InputError, match=r"m.yaml:2: subsystems form a cycle: rack -> rack"):
        load(save(tmp_path, "m.yaml", text))


def test_nested_counts_are_refused_before_they_are_spread_out():
    subsystems = {f"s{i}": {"components": {"x": {"subsystem": f"s{i + 1}", "count": 10}}} for i in range(30)}
    model = {
        "subsystems": subsystems | {"s30": {"system": "a"}},
        "components": {"a": {"q": 0.1}, "x": {"subsystem": "s0"}},
    }
    with pytest.raises(InputError, match="more than 1,000,000 gates"):
        load(model)


def test_an_unused_subsystem_gets_a_warning():
    with pytest.warns(StochasticWarning, match="no component is a copy of the subsystem 'rack'"):
        load(racks(components={"a": {"q": 0.1}}, gates={}))
