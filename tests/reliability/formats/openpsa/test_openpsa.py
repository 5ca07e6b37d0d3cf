import csv
import math
from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.reliability.analysis.exact.exact import exact
from stochastic.reliability.analysis.run.run import run
from stochastic.reliability.formats.load import load
from tests.reliability.formats.samples import EXAMPLES, define, event, mef, save, tag, unreliability

CHANCES = {"a": 0.1, "b": 0.25, "c": 0.4, "d": 0.7}
BASIC = [define("basic-event", name, q) for name, q in CHANCES.items()]
COOLING = (EXAMPLES / "cooling.xml").read_text()


def tree(tmp_path, *definitions, **options):
    return load(save(tmp_path, "m.xml", mef(*definitions)), **options)


@pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")
def test_every_public_model_has_its_published_value_exactly_and_by_sampling(shared):
    folder = shared / "data" / "openpsa"
    rows = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(rows) == 43
    for row in rows:
        model = load([folder / name for name in row["files"].split()], top=row["top"])
        time, expected = float(row["mission_time_h"]), float(row["expected_probability"])
        assert exact(model, time=time).unreliability == pytest.approx(expected, rel=1e-5, abs=0), row["files"]
        length = 2**26 if expected < 1e-4 else 2**20
        low, high = run(model, time=time, length=length, seed=1, confidence=1 - 1e-6).unreliability_interval
        assert low <= expected <= high, row["files"]


def test_every_aralia_tree_loads_with_one_top(shared):
    paths = sorted((shared / "data" / "aralia").glob("*.xml"))
    assert len(paths) == 43
    assert all(load(path).top == 1 for path in paths)


def iff(values):
    return values[0] if len(values) == 1 else values[0] == iff(values[1:])


CONNECTIVES = {
    "and": lambda values, low, high: all(values),
    "or": lambda values, low, high: any(values),
    "nand": lambda values, low, high: not all(values),
    "nor": lambda values, low, high: not any(values),
    "xor": lambda values, low, high: sum(values) % 2 == 1,
    "iff": lambda values, low, high: iff(values),
    "not": lambda values, low, high: not values[0],
    "imply": lambda values, low, high: values[0] <= values[1],
    "atleast": lambda values, low, high: sum(values) >= low,
    "cardinality": lambda values, low, high: low <= sum(values) <= high,
}


@st.composite
def formulas(draw, depth=2):
    """The XML of a formula, and its truth as a function of the events that occurred."""
    if not depth or (depth < 2 and draw(st.booleans())):
        leaf = draw(st.sampled_from([*CHANCES, *CHANCES, "on", "off", "true", "false"]))
        written = tag("constant", value=leaf) if leaf in ("true", "false") else event(leaf)
        return written, lambda occurred: leaf in (*occurred, "on", "true")
    connective = draw(st.sampled_from(list(CONNECTIVES)))
    size = {"not": 1, "imply": 2}.get(connective) or draw(st.integers(1, 4))
    parts = [draw(formulas(depth - 1)) for _ in range(size)]
    low = draw(st.integers(0, size))
    high = draw(st.integers(low, size))
    bounds = {"atleast": {"min": low}, "cardinality": {"min": low, "max": high}}.get(connective, {})
    written = tag(connective, *(text for text, _ in parts), **bounds)
    return written, lambda occurred: CONNECTIVES[connective]([truth(occurred) for _, truth in parts], low, high)


@pytest.mark.filterwarnings("ignore:.*feeds? nothing")
@pytest.mark.parametrize("depth", [1, 2, 3])
@given(data=st.data())
def test_nested_formulas_agree_with_their_truth_tables(tmp_path_factory, depth, data):
    written, truth = data.draw(formulas(depth))
    houses = define("house-event", "on", tag("constant", value="true")), define("house-event", "off")
    model = tree(tmp_path_factory.getbasetemp(), define("gate", "top", written), *BASIC, *houses)
    expected = sum(
        math.prod(q if name in occurred else 1 - q for name, q in CHANCES.items())
        for size in range(5)
        for occurred in combinations(CHANCES, size)
        if truth(occurred)
    )
    assert unreliability(model) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "factors", "shares"),
    [
        ("beta-factor", [0.2], {1: 0.8, 2: 0, 3: 0.2}),
        ("MGL", [0.2, 0.3], {1: 0.8, 2: 0.2 * 0.7 / 2, 3: 0.2 * 0.3}),
        ("MGL", [0.2], {1: 0.8, 2: 0.1, 3: 0}),
        ("alpha-factor", [0.7, 0.2, 0.1], {1: 0.7 / 1.4, 2: 0.2 / 1.4, 3: 0.3 / 1.4}),
        ("phi-factor", [0.7, 0.2, 0.1], {1: 0.7, 2: 0.2, 3: 0.1}),
    ],
)
def test_a_group_is_an_independent_event_for_each_set_of_members(tmp_path, kind, factors, shares):
    members = tag("members", *(tag("basic-event", name=name) for name in "xyz"))
    total = tag("distribution", tag("exponential", 1e-3, tag("system-mission-time")))
    levels = tag("factors", *(tag("factor", factor) for factor in factors))
    group = define("CCF-group", "g", members, levels, total, model=kind)
    model = tree(tmp_path, group, define("gate", "top", tag("atleast", *map(event, "xyz"), min=2)))
    sets = [hit for size in (1, 2, 3) for hit in combinations("xyz", size)]
    chances = [shares[len(hit)] * (1 - math.exp(-0.5)) for hit in sets]
    expected = sum(
        math.prod(q if struck else 1 - q for q, struck in zip(chances, outcome, strict=True))
        for outcome in product((0, 1), repeat=7)
        if len({name for hit, struck in zip(sets, outcome, strict=True) if struck for name in hit}) >= 2
    )
    assert list(model.laws) == ["x", "y", "z"]
    assert unreliability(model, 500) == pytest.approx(expected, rel=1e-12)


def test_a_group_of_too_many_sets_is_refused(tmp_path):
    members = tag("members", *(tag("basic-event", name=f"e{i}") for i in range(60)))
    factors = tag("factors", *[tag("factor", 0.5)] * 59)
    group = define("CCF-group", "g", members, tag("distribution", 0.1), factors, model="MGL")
    with pytest.raises(InputError, match="100,000 common-cause events"):
        tree(tmp_path, group, define("gate", "top", event("e0")))


def test_private_names_are_found_from_inside_and_by_their_path(tmp_path):
    def part(name, q):
        own = define("parameter", "rate", q), define("basic-event", "e", tag("parameter", name="rate"))
        return define("component", name, *own, define("gate", f"{name}-out", event("e"), role="public"), role="private")

    top = define("gate", "top", tag("and", *map(event, ["A-out", "B-out", "B.e", "FT.A.e", "e", "FT.e"])))
    definitions = define("fault-tree", "FT", top, part("A", 0.5), part("B", 0.25), define("basic-event", "e", 0.1))
    model = tree(tmp_path, definitions)
    assert list(model.laws) == ["FT.A.e", "FT.B.e", "e"]
    assert unreliability(model) == pytest.approx(0.5 * 0.25 * 0.1)


@pytest.mark.filterwarnings("ignore:.*feeds? nothing")
def test_several_tops_need_a_choice_of_a_gate_or_a_tree(tmp_path):
    trees = [define("fault-tree", name.upper(), define("gate", f"top-{name}", event(name))) for name in "ab"]
    with pytest.raises(InputError, match=r"2 top events \('top-a', 'top-b'\); pick one with --top"):
        tree(tmp_path, *trees, *BASIC)
    assert [unreliability(tree(tmp_path, *trees, *BASIC, top=top)) for top in ("top-a", "B")] == [0.1, 0.25]


def cooling(rate=2e-6, beta=0.05, valve=1e-4, diesel=None, time=8760):
    pump = -math.expm1(-rate * time)
    own = (1 - beta) * pump
    diesel = diesel or -math.expm1(-5e-5 * ((time - 360) % 720))
    return 1 - (1 - beta * pump) * (1 - 3 * own**2 + 2 * own**3) * (1 - valve) * (1 - 0.01 * diesel)


@pytest.mark.parametrize(
    ("setting", "change"),
    [
        ([], {}),
        ("pump-rate=1e-5", {"rate": 1e-5}),
        ("pumps.beta=10%", {"beta": 0.1}),
        ("valve.p=0.9", {"valve": 0.1}),
        ("cooling.too-few-pumps.k=2", {}),
        ("diesel.q=0.5", {"diesel": 0.5}),
        ("diesel-in-maintenance=true", {"diesel": 1}),
        ("time=1000", {"time": 1000}),
    ],
)
def test_the_example_and_its_settings_have_their_closed_form(setting, change):
    assert unreliability(load(EXAMPLES / "cooling.xml", set=setting)) == pytest.approx(cooling(**change), rel=1e-10)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("valv.q=1", "did you mean 'valve.q'"), ("pump-a.q=1", "set pumps.q"), ("valve.q=2", "from 0 to 1")],
)
def test_a_wrong_setting_is_explained(setting, cause):
    with pytest.raises(InputError, match=cause):
        load(EXAMPLES / "cooling.xml", set=setting)


def test_letter_case_spaces_and_namespaces_change_nothing(tmp_path):
    text = COOLING.replace("<opsa-mef>", '<!DOCTYPE opsa-mef><opsa-mef xmlns="urn:x">').replace("or>", "OR>")
    text = text.replace("<factor", "<factOR").replace("value=", "Value=").replace('"0.05"', '" 5 % "')
    text = text.replace('<gate name="no-power"', '<Gate NAME=" no-power "').replace("beta-factor", "Beta-Factor")
    assert unreliability(load(save(tmp_path, "M.XML", f"\r\n{text}".encode("utf-16")))) == pytest.approx(cooling())


@pytest.mark.parametrize(
    ("addition", "note"),
    [
        (define("event-tree", "ET"), "sequences` uses event trees.*'ET'"),
        (define("substitution", "S"), "substitution 'S'.*no Boolean meaning"),
        (define("extern-library", "L", path="x"), "external functions are not supported"),
        (define("alignment", "A"), "alignment"),
        (define("house-event", "h", negated="true"), "attribute `negated`"),
        (define("basic-event", "spare", 0.1), "'spare' feeds nothing"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, addition, note):
    with pytest.warns(StochasticWarning, match=f"m.xml:4: .*{note}"):
        tree(tmp_path, define("gate", "top", event("a")), BASIC[0], addition)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('<gate name="no-power"/>', '<gate name="no-powr"/>', ":9: .*did you mean 'no-power'"),
        ('<gate name="no-power"/>', '<gate name="grid"/>', ":9: .*is a basic-event"),
        ('<gate name="no-power"/>', "<gate/>", ":9: .*needs the attribute name"),
        ('<gate name="no-power"/>', "<inhibit/>", ":9: <inhibit> is not a formula"),
        ('<gate name="no-power"/>', "no-power", ":9: <or> holds the text"),
        (
            '<basic-event name="grid"/>',
            '<gate name="no-cooling"/>',
            ":5: .*no-cooling -> no-power -> no-cooling",
        ),
        ('min="2"', 'min="4"', ":14: gate 'too-few-pumps' needs 4 of 3 inputs"),
        ("and>", "not>", ":21: .*has 2 inputs, but takes 1"),
        ("</and>", "", ":28: .*close the <and> of line 21"),
        ('"1e-4"', '"1.5"', ":52: basic event 'valve' has the probability 1.5"),
        ('"1e-4"', '"nan"', ":53: .*finite number"),
        ('<float value="1e-4"/>', "", ":52: basic event 'valve' has no probability"),
        ('<float value="1e-4"/>', '<extern-function name="f"/>', ":53: .*external function.*'f'"),
        ('<float value="2e-6"/>', '<parameter name="pump-rate"/>', ":49: parameters form a cycle"),
        ('"2e-6"', '"-1"', ":38: <exponential> needs a failure rate that is 0 or more"),
        ('<float value="720"/>', "", ":60: .*takes 4 or 5 or 11"),
        ('event name="grid">', 'event name="valve">', ":55: duplicate name 'valve'"),
        ('event name="grid">', 'event name="pump-a">', ":55: duplicate name 'pump-a'"),
        ('level="3"', 'level="4"', ":43: .*check level 4"),
        ("beta-factor", "alpha-factor", ":31: .*no factor for level 1"),
        ("opsa-mef", "html", ":3: .*not an Open-PSA file"),
    ],
)
def test_a_mistake_names_its_line_and_cause(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=f"m.xml{message}"):
        load(save(tmp_path, "m.xml", COOLING.replace(right, wrong)))
