"""Open-PSA as other tools and people write it: units, labels, XFTA's spellings, substitutions and phases."""

import math
import warnings

import pytest

from stochastic import InputError, StochasticWarning, exact, load, show
from tests.reliability.formats.samples import define, event, mef, save, tag

TIME = "<system-mission-time/>"
TOP = define("gate", "top", event("a"))
EITHER = define("gate", "top", tag("or", event("a"), event("b")))


def parameter(name):
    return tag("parameter", name=name)


def chance(name, q):
    return define("basic-event", name, q)


def ageing(rate, time=TIME):
    return define("basic-event", "a", tag("exponential", rate, time))


@pytest.fixture
def file(tmp_path):
    return lambda *definitions: save(tmp_path, "m.xml", mef(*definitions))


YEARLY = define("parameter", "l", 0.001, unit="years-1")
IN_FIT = define("parameter", "l", 100, unit="FIT")


@pytest.mark.filterwarnings("ignore:.*not converted again")
@pytest.mark.parametrize(
    ("definitions", "exposure"),
    [
        ([IN_FIT, ageing(parameter("l"))], 8.76e-4),
        ([YEARLY, ageing(parameter("l"))], 1e-3),
        ([YEARLY, ageing(parameter("l"), tag("system-mission-time", unit="years"))], 1e-3),
        ([ageing(0.001, tag("system-mission-time", unit="years"))], 1e-3),
        ([YEARLY, define("parameter", "t", 2, unit="years"), ageing(parameter("l"), parameter("t"))], 2e-3),
        ([define("parameter", "m", 50, unit="years"), ageing(tag("div", 1, parameter("m")))], 0.02),
        (
            [
                YEARLY,
                define("parameter", "m", tag("add", parameter("l"), 0.002), unit="years-1"),
                ageing(parameter("m")),
            ],
            3e-3,
        ),
        ([IN_FIT, define("parameter", "m", parameter("l"), unit="years-1"), ageing(parameter("m"))], 8.76e-4),
        # These convert by themselves, which must not be done twice.
        ([IN_FIT, ageing(tag("mul", parameter("l"), 1e-9))], 8.76e-4),
        ([YEARLY, ageing(parameter("l"), tag("div", TIME, 8760))], 1e-3),
        ([YEARLY, define("parameter", "h", 8760), ageing(tag("div", parameter("l"), parameter("h")))], 1e-3),
    ],
)
def test_units_are_converted_to_the_hours_of_the_default_mission(file, definitions, exposure):
    assert exact(file(TOP, *definitions)).unreliability == pytest.approx(-math.expm1(-exposure))


def test_a_given_time_leaves_years_as_written_but_not_fit(file):
    path = file(TOP, YEARLY, ageing(parameter("l")))
    for source, options in [(path, {"time": 100}), (load(path), {"time": 100}), (path, {"set": "time=100"})]:
        with pytest.warns(StochasticWarning, match="counts as years.*in hours"):
            assert exact(source, **options).unreliability == pytest.approx(-math.expm1(-0.1))
    assert exact(file(TOP, IN_FIT, ageing(parameter("l"))), time=1e6).unreliability == pytest.approx(-math.expm1(-0.1))


def test_a_histogram_follows_the_standard_and_names_scrams_reading(file):
    bins = [tag("bin", *pair) for pair in [(0.001, 0.7), (0.002, 0.2), (0.004, 0.1)]]
    with pytest.warns(StochasticWarning) as caught:
        assert exact(file(TOP, chance("a", tag("histogram", 0, *bins)))).unreliability == pytest.approx(0.275)
    assert any("SCRAM" in str(each.message) and "0.00095" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "expression", "q"),
    [
        (tag("and", event("a"), "<true/>"), 0.1, 0.1),
        (tag("or", event("a"), "<false/>"), tag("constant", value="0.1"), 0.1),
        (event("a"), tag("exponential", 1e-5, "<mission-time/>"), -math.expm1(-0.0876)),
        (event("a"), tag("exponential", 1e-5), -math.expm1(-0.0876)),
        (event("a"), tag("Weibull", 87600, 2, "<mission-time/>"), -math.expm1(-0.01)),
    ],
)
def test_other_tools_spellings_are_read(file, formula, expression, q):
    assert exact(file(define("gate", "top", formula), chance("a", expression))).unreliability == pytest.approx(q)


def test_an_event_needs_a_value_only_if_the_answer_depends_on_it(file):
    assert show(file(EITHER)).components == 2
    assert exact(file(EITHER), set=["a.q=0.1", "b.q=0.2"]).unreliability == pytest.approx(0.28)
    with pytest.raises(InputError, match=r"m.xml:2: .*'b', which is not defined.*--set b\.q="):
        exact(file(EITHER), set="a.q=0.1")
    switched = define("gate", "top", tag("or", event("a"), tag("and", event("b"), event("h"))))
    path = file(switched, define("house-event", "h", "<false/>"), chance("a", 0.1), define("basic-event", "b"))
    assert exact(path).unreliability == 0.1
    with pytest.raises(InputError, match=r"m.xml:5: basic event 'b' has no probability"):
        exact(path, set="h=true")


def test_top_takes_a_tree_that_feeds_another(file):
    upper = define("fault-tree", "A", define("gate", "ta", tag("or", event("tb"), event("a"))))
    lower = define("gate", "tb", tag("and", tag("or", event("inner")), event("c"))) + define(
        "gate", "inner", event("b")
    )
    path = file(upper, define("fault-tree", "B", lower), chance("a", 0.1), chance("b", 0.2), chance("c", 0.3))
    assert exact(path, top="B").unreliability == pytest.approx(0.06)


def test_labels_become_descriptions(file):
    gate = define("gate", "top", "<label>No\n  flow</label>", tag("not", tag("not", event("a"))))
    model = load(file(gate, define("basic-event", "a", "<label>Pump &amp; <b>motor</b></label>", 0.1)))
    assert model.labels == {"a": "Pump & motor", "top": "No flow"}


def substitution(hypothesis, target, source=""):
    return define("substitution", "rule", tag("hypothesis", hypothesis), source, tag("target", target))


def test_a_substitution_without_a_source_constrains_the_top_event(file):
    events = EITHER, chance("a", 0.1), chance("b", 0.2)
    both = tag("and", event("a"), event("b"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert exact(file(*events, substitution(both, "<false/>"))).unreliability == pytest.approx(0.26)
        recovered = file(*events, chance("c", 0.5), substitution(both, event("c")))
        assert exact(recovered).unreliability == pytest.approx(0.27)


def test_a_substitution_with_a_source_is_left_out_with_a_warning(file):
    rule = substitution(event("a"), event("b"), tag("source", event("a")))
    with pytest.warns(StochasticWarning, match="m.xml:5: the substitution 'rule' .*no Boolean meaning"):
        assert exact(file(EITHER, chance("a", 0.1), chance("b", 0.2), rule)).unreliability == pytest.approx(0.28)


def test_a_phase_sets_its_house_events(file):
    out = tag("set-house-event", "<true/>", name="b")
    phases = define("phase", "up", **{"time-fraction": 0.9}) + define("phase", "out", out, **{"time-fraction": 0.1})
    path = file(EITHER, chance("a", 0.1), define("house-event", "b"), define("alignment", "year", phases))
    assert [exact(path, phase=phase).unreliability for phase in ("up", "out", "year.out")] == [0.1, 1, 1]
    with pytest.warns(StochasticWarning, match="m.xml:5: the alignment has the phases 'up', 'out'"):
        result = exact(path)
    assert (result.unreliability, result.phase_mean) == pytest.approx((0.1, 0.19))
    with pytest.raises(InputError, match="the phases are 'up', 'out'"):
        exact(path, phase="down")
