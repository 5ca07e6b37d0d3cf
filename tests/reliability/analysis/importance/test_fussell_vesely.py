import math

import pytest
from hypothesis import given

import stochastic as sc
from stochastic.reliability.solving import minimal
from tests import brute
from tests.core.solver.hard import tangle
from tests.reliability.analysis.cuts.test_cuts import enumerated_cuts, has_occurred

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")


@given(brute.models(coherent=True))
def test_the_measure_is_the_share_of_failures_with_a_cut_set_of_the_component(spec):
    spec.pop("copulas", None)
    cut_sets, outcomes = enumerated_cuts(spec), list(brute.outcomes(spec))
    result = sc.importance(spec)
    for name, measures in {**result.components, **(result.common_causes or {})}.items():
        own_cuts = [cut for cut in cut_sets if name in cut]
        union = math.fsum(p for own, p in outcomes if any(has_occurred(cut, own) for cut in own_cuts))
        expected = union / result.unreliability if result.unreliability else math.nan
        assert measures.fussell_vesely == pytest.approx(expected, nan_ok=True)


def test_without_time_for_the_unions_it_is_an_upper_bound_and_says_so(monkeypatch):
    exact = sc.importance(tangle(12, 20))
    monkeypatch.setattr(minimal, "_UNIONS_A_SECOND", 0)
    bound = sc.importance(tangle(12, 20))
    assert (exact.fussell_vesely_method, bound.fussell_vesely_method) == ("exact", "upper bound")
    assert "upper bound" in bound.notes[0]
    for name, found in exact.components.items():
        assert found.criticality <= found.fussell_vesely <= bound.components[name].fussell_vesely * (1 + 1e-12)
    assert sc.plot_importance(exact, measure="fussell_vesely").get_xlabel() == "Fussell-Vesely importance"


def test_a_model_with_negations_has_no_such_measure():
    result = sc.importance({"components": {"a": {"q": 0.1}}, "gates": {"g": {"type": "not", "inputs": ["a"]}}})
    assert "fussell_vesely" not in result.to_dict()["components"]["a"]
    assert "coherent" in result.notes[0]
