import json

import pytest

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_BYTES, MAX_COMPONENTS, MAX_GATES
from stochastic.reliability.formats.load import load
from tests.reliability.formats.samples import define, event, mef, save, tag, unreliability

DEEP = 5000  # well past Python's limit on recursion


def chain(depth):
    gates = {f"g{i}": {"type": "not", "inputs": [f"g{i - 1}"]} for i in range(depth, 0, -1)}
    return {"components": {"g0": {"q": 0.25}}, "gates": gates}


def test_a_chain_of_100_000_gates_loads_in_order():
    model = load(chain(100_000))
    assert [gate.name for gate in model.gates] == [f"g{i + 1}" for i in range(100_000)]


@pytest.mark.parametrize("name", ["m.yaml", "m.json"])
def test_a_deep_chain_in_a_file_is_solved(tmp_path, name):
    assert unreliability(load(save(tmp_path, name, json.dumps(chain(DEEP + 1), indent=1)))) == 0.75


def test_deep_chains_of_gates_and_of_timed_parameters_are_solved(tmp_path):
    gates = [define("gate", f"g{i + 1}", event(f"g{i}")) for i in range(DEEP)]
    steps = [define("parameter", f"t{i + 1}", tag("add", tag("parameter", name=f"t{i}"), 1)) for i in range(DEEP)]
    start = define("parameter", "t0", tag("system-mission-time"))
    leaf = define("basic-event", "g0", tag("div", 1, tag("parameter", name=f"t{DEEP}")))
    assert unreliability(load(save(tmp_path, "m.xml", mef(*gates, *steps, start, leaf))), 7) == 1 / (DEEP + 7)


def test_a_long_cycle_gives_a_short_message():
    spec = chain(DEEP)
    spec["gates"]["g1"]["inputs"] = [f"g{DEEP}"]
    with pytest.raises(InputError, match="cycle") as caught:
        load(spec)
    assert len(str(caught.value)) < 500


def test_the_nearest_name_is_found_among_many():
    spec = chain(25_000)
    spec["gates"]["g5"]["inputs"] = ["h1234"]
    with pytest.raises(InputError, match="did you mean 'g1234'"):
        load(spec)


def nested(levels):
    formula = "<not>" * levels + event("e") + "</not>" * levels
    expression = "<abs>" * levels + '<float value="0.25"/>' + "</abs>" * levels
    return mef(define("gate", "top", formula), define("basic-event", "e", expression))


def test_200_levels_of_nesting_are_read(tmp_path):
    assert unreliability(load(save(tmp_path, "m.xml", nested(200)))) == 0.25


def alias_bomb():
    return "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(40))


def merge_bomb():
    return "a0: &a0 {x: 1}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: [*a{i}, *a{i}]}}\n" for i in range(60))


def group_bomb():
    gate = {"type": "series", "inputs": ["a"] * 10_000}
    return json.dumps({"components": {"a": {"p": 1, "count": 10_000}}, "gates": {"g": gate}})


def many_gates():
    return "gates:\n" + "".join(f" g{i}: {{type: not, inputs: [a]}}\n" for i in range(MAX_GATES + 1))


TOO_MUCH = {
    "large.yaml": (lambda: "#" * (MAX_BYTES + 1), "64 MiB"),
    "aliases.yaml": (alias_bomb, "64 MiB once its aliases"),
    "merges.yaml": (merge_bomb, "64 MiB once its aliases"),
    "endless.yaml": (lambda: "a: &a [*a]", "finished anchor"),
    "flow.yaml": (lambda: "a: " + "[" * 100_000, "200 levels"),
    "block.yaml": (lambda: "- " * 300 + "a", "200 levels"),
    "deep.json": (lambda: "[" * 100_000, "200 levels"),
    "closed.json": (lambda: "[" * 300 + "]" * 300, "200 levels"),
    "deep.xml": (lambda: nested(100_000), "200 levels"),
    "just.xml": (lambda: nested(201), "200 levels"),
    "count.yaml": (lambda: "components: {a: {p: 1, count: 1e18}}", "100,000 components"),
    "many.json": (
        lambda: json.dumps({"components": dict.fromkeys(range(MAX_COMPONENTS + 1))}),
        "100,000 comp",
    ),
    "many.xml": (lambda: mef(*[define("basic-event", "e")] * (MAX_COMPONENTS + 1)), "100,000 components"),
    "gates.yaml": (many_gates, "1,000,000 gates"),
    "groups.json": (group_bomb, "inputs once groups are spread out"),
    "states.yaml": (lambda: f"components: {{a: {{states: {[1 / 257] * 257}}}}}", "limit is 256"),
    "entity.xml": (lambda: '<!DOCTYPE a [<!ENTITY x "xx">]><opsa-mef>&x;</opsa-mef>', "entities are refused"),
    "outer.xml": (lambda: '<!DOCTYPE a [<!ENTITY x SYSTEM "x.xml">]><opsa-mef/>', "entities are refused"),
    "dtd.xml": (lambda: '<!DOCTYPE a SYSTEM "a.dtd"><opsa-mef name="&x;"/>', "entities are refused"),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_a_file_past_a_limit_is_refused_by_the_limits_name(tmp_path, name):
    make, limit = TOO_MUCH[name]
    path = save(tmp_path, name, make())
    with pytest.raises(InputError, match=limit):
        load(path)
    path.unlink()


def test_a_dict_that_holds_itself_or_doubles_is_refused():
    endless, doubling = {}, [0]
    endless["gates"] = endless
    for _ in range(60):
        doubling = [doubling, doubling]
    with pytest.raises(InputError, match="200 levels"):
        load(endless)
    with pytest.raises(InputError, match="values, which is the limit"):
        load({"gates": doubling})
