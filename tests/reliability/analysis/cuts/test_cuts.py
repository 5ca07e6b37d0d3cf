import csv
import math
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.core.errors import InputError, LimitError, StochasticWarning
from stochastic.reliability.analysis.cuts.cuts import cuts
from stochastic.reliability.plots.cuts import plot_cuts
from tests import brute
from tests.core.solver.hard import tangle
from tests.support import SHARED, voter

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")

ARALIA = SHARED / "data" / "aralia"


def enumerated_cuts(spec):
    """Each failed state with no failed state above it, as the states of its parts that are below their tops."""
    top = brute.tops(spec)
    best = {copy: top[copy] for copy in brute.laws(spec)} | {c["name"]: 1 for c in spec.get("common_causes", [])}
    highest = []
    for state in sorted(product(*(range(j + 1) for j in best.values())), key=sum, reverse=True):
        if any(all(a <= b for a, b in zip(state, other, strict=True)) for other in highest):
            continue
        own = dict(zip(best, state, strict=True))
        if brute.system_state(spec, brute.after_causes(spec, own), top) < spec["level"]:
            highest.append(state)
    return [{name: j for name, j in zip(best, state, strict=True) if j < best[name]} for state in highest]


def has_occurred(cut, own):
    return all(own[name] <= j for name, j in cut.items())


@given(brute.models() | brute.models(coherent=True), st.none() | st.integers(1, 3), st.sampled_from([2, 1000]))
def test_cut_sets_match_their_definition(spec, max_order, limit):
    outcomes = list(brute.outcomes(spec))
    expected = {
        frozenset(cut.items()): math.fsum(p for own, p in outcomes if has_occurred(cut, own))
        for cut in enumerated_cuts(spec)
        if len(cut) <= (max_order or math.inf)
    }
    result = cuts(spec, limit=limit, max_order=max_order)
    orders = [len(cut) for cut in expected]
    assert result.count == len(expected)
    assert list(result.count_by_order) == [orders.count(n + 1) for n in range(max(orders, default=0))]
    found = {
        frozenset((name, (cut.states or {}).get(name, 0)) for name in cut.events): cut.probability
        for cut in result.cut_sets
    }
    assert found == pytest.approx({cut: expected[cut] for cut in found})
    assert list(found.values()) == pytest.approx(sorted(expected.values(), reverse=True)[:limit])


def test_cut_sets_are_counted_without_being_listed():
    result = cuts(voter(0.01, n=120, k=61), limit=3)
    assert result.count == math.comb(120, 60)
    assert result.count_by_order == (0,) * 59 + (result.count,)
    assert len({cut.events for cut in result.cut_sets}) == 3


def test_a_long_series_needs_no_recursion():
    assert cuts(voter(0.01, n=5000, k=5000)).count_by_order == (5000,)


def test_a_common_cause_is_a_cut_set_under_its_own_name():
    spec = voter(0.01, n=3, k=2) | {"common_causes": [{"name": "flood", "q": 0.002, "members": ["module"]}]}
    result = cuts(spec)
    assert result.to_dict()["cut_sets"][0] == {"events": ["flood"], "probability": pytest.approx(0.002)}
    assert result.to_frame()["events"].tolist()[1] == "module.1, module.2"
    assert plot_cuts(result).lines[0].get_ydata()[0] == "flood (common cause)"
    assert plot_cuts(cuts(spec, limit=0)).lines[0].get_xydata().tolist() == [[1, 1], [2, 3]]


def test_events_without_values_still_give_cut_sets_and_the_smallest_come_first(tmp_path):
    file = tmp_path / "tree.xml"
    file.write_text(
        """<opsa-mef><define-fault-tree name="tree"><define-gate name="top"><or>
        <and><basic-event name="a"/><basic-event name="b"/></and><basic-event name="c"/>
        </or></define-gate></define-fault-tree></opsa-mef>"""
    )
    with pytest.warns(StochasticWarning, match="no probabilities"):
        result = cuts(file)
    assert [(cut.events, cut.probability) for cut in result.cut_sets] == [(("c",), None), (("a", "b"), None)]


def test_a_model_with_negations_says_what_is_shown():
    spec = {"components": {"a": {"q": 0.1, "count": 2}}, "gates": {"odd": {"type": "xor", "inputs": ["a"]}}}
    result = cuts(spec)
    assert not result.coherent
    assert "not prime implicants" in str(result)
    assert "failed before any event" in str(result)


def test_a_dynamic_model_is_refused():
    pumps = {"pump": {"count": 2, "life": {"dist": "exponential", "rate": 1}}}
    with pytest.raises(InputError, match="order of failures"):
        cuts({"components": pumps, "gates": {"spare": {"type": "standby", "inputs": ["pump"]}}}, time=1)


def test_the_time_limit_is_named():
    with pytest.raises(LimitError, match="--max-seconds"):
        cuts(tangle(200, 400), max_seconds=0.2)


@pytest.mark.skipif(not ARALIA.is_dir(), reason="needs the Aralia trees in STOCHASTIC_SHARED")
@pytest.mark.parametrize("name", ["baobab1", "das9209", "edf9206"])
def test_aralia_trees_give_their_published_counts(name):
    with open(ARALIA / "cut-sets.csv") as table:
        (row,) = (row for row in csv.DictReader(table) if row["name"] == name)
    assert cuts(ARALIA / f"{name}.xml").count_by_order == tuple(map(int, row["counts_by_order"].split()))
