import csv
import math
from itertools import groupby

import pytest

from stochastic import InputError, exact, sequences
from tests.reliability.formats.samples import EXAMPLES, define, event, mef, save, tag
from tests.support import SHARED

PLANTS = SHARED / "data" / "plants"
LEAK = {"contained": 0.99 * 0.985, "washed-down": 0.99 * 0.015 * 0.95, "release": 0.01 + 0.99 * 0.015 * 0.05}
EVENTS = define("basic-event", "a", 0.1), define("basic-event", "b", 0.2)
pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")


def by_name(result):
    return {row.sequence: row.probability for row in result.sequences}


def end(name="s"):
    return tag("sequence", name=name)


def fork(*paths, on="f"):
    return tag("fork", *(tag("path", path, state=i) for i, path in enumerate(paths)), **{"functional-event": on})


def collect(formula):
    return tag("collect-formula", formula)


def tree(start, *parts, name="t"):
    return define("event-tree", name, *(parts or [define("sequence", "s")]), tag("initial-state", start))


@pytest.fixture
def file(tmp_path):
    initiator = define("initiating-event", "i", **{"event-tree": "t"})
    return lambda *definitions: save(tmp_path, "m.xml", mef(initiator, *definitions, *EVENTS))


def test_success_branches_count_exactly():
    assert by_name(sequences(EXAMPLES / "leak.xml")) == pytest.approx(LEAK)


@pytest.mark.parametrize("encoding", ["bernoulli", "sobol"])
def test_one_sampled_pass_gives_every_sequence_with_an_interval(encoding):
    options = {"method": "sample", "length": 2**18, "seed": 1, "confidence": 0.9999, "encoding": encoding}
    for row in sequences(EXAMPLES / "leak.xml", **options).sequences:
        low, high = row.probability_interval
        assert low <= LEAK[row.sequence] <= high < low + 0.004


def test_paths_that_overlap_or_have_other_factors_are_added(file):
    half = tag("collect-expression", 0.5)
    paths = collect(event("a")), collect(event("b")), collect(tag("not", event("a"))) + half, half
    path = file(tree(fork(*(steps + end() for steps in paths))))
    assert by_name(sequences(path)) == pytest.approx({"s": 1.25})
    [row] = sequences(path, method="sample", length=2**16, seed=1, confidence=0.9999).sequences
    assert row.probability_interval[0] < 1.25 < row.probability_interval[1] < 1.28


def test_a_sequence_that_was_not_seen_is_only_a_bound(file):
    result = sequences(file(tree(collect(event("a")) + end())), set="a.q=1e-12", method="sample", length=1000, seed=1)
    assert "not seen" in str(result) and "Seen fewer than 30 times: 's'" in result.notes[0]


def test_a_house_event_counts_only_for_what_is_collected_later(file):
    switch = tag("set-house-event", "<true/>", name="h")
    either = define("gate", "g", tag("or", event("a"), tag("and", event("h"), event("b"))))
    start = collect(tag("not", event("g"))) + switch + collect(event("g")) + end()
    assert by_name(sequences(file(tree(start), either, define("house-event", "h")))) == pytest.approx({"s": 0.18})


def test_rules_conditions_links_and_the_time_apply(file):
    first_path = tag("test-functional-event", name="f", state=0)
    ageing = tag("collect-expression", tag("exponential", 0.01, "<system-mission-time/>"))
    rule = define("rule", "r", tag("if", first_path, ageing, tag("block", collect(event("b")))))
    link = define("sequence", "on", tag("event-tree", name="u"))
    linked = tree(tag("rule", name="r") + end("last"), define("sequence", "last"), name="u")
    path = file(tree(fork(end("on"), end("on")), link), linked, rule)
    assert by_name(sequences(path, time=10)) == pytest.approx({"last": 0.2 - math.expm1(-0.1)})


DOUBLING = [define("branch", f"b{i}", fork(*[tag("branch", name=f"b{i + 1}")] * 2)) for i in range(40)]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (tree(end(), define("sequence", "s", tag("event-tree", name="t"))), "m.xml:3: .*cycle: event-tree 't' -> "),
        (tree(end("z")), "m.xml:3: <sequence> names 'z', which is not defined"),
        (tree(collect(event("a"))), "m.xml:3: <initial-state> must end in"),
        (tree(end() + end()), "m.xml:3: <sequence> can only be the last"),
        (tree(tag("set-gate", name="g") + end()), "m.xml:3: <set-gate> is not supported"),
        (tree(collect(event("c")) + end()), "m.xml:3: <event> names 'c', which is not defined"),
        (tree(end(), name="u"), "m.xml:2: <define-initiating-event> names 't', which is not defined"),
        (
            tree(tag("branch", name="b0"), *DOUBLING, define("branch", "b40", end()), define("sequence", "s")),
            "more than 100,000 event-tree paths",
        ),
        (tree(end()) + define("substitution", "x", tag("source", event("a"))), "m.xml:3: .*no Boolean meaning"),
    ],
)
def test_a_bad_event_tree_is_refused_with_its_line(file, written, message):
    with pytest.raises(InputError, match=message):
        sequences(file(written))


def rows_of(name):
    if not PLANTS.exists():
        pytest.skip("needs the public plant models in STOCHASTIC_SHARED")
    with open(PLANTS / name) as table:
        return list(csv.DictReader(table))


def test_the_public_event_trees_have_their_known_values():
    for files, rows in groupby(rows_of("sequences.csv"), lambda row: row["files"]):
        result = sequences([PLANTS / name for name in files.split()], method="exact")
        expected = {(row["initiating_event"], row["sequence"]): float(row["probability"]) for row in rows}
        found = {(row.initiating_event, row.sequence): row.probability for row in result.sequences}
        assert found == pytest.approx(expected, rel=1e-8, abs=0), files


def test_the_public_substitutions_and_phases_have_their_known_values():
    for row in filter(lambda row: row["probability"], rows_of("variants.csv")):
        result = exact(PLANTS / row["files"], top=row["top"], phase=row["phase"] or None)
        assert (result.phase_mean or result.unreliability) == pytest.approx(float(row["probability"]), rel=1e-8)
