import numpy as np
import pytest

import stochastic as sc
from stochastic.reliability.analysis.importance.ranking import possible_ranks
from stochastic.reliability.analysis.importance.result import MEASURES
from tests.support import ENCODINGS, MIXED, voter


def series(**chances):
    components = {name: {"q": q, "description": f"the {name} unit"} for name, q in chances.items()}
    return {"components": components, "gates": {"all": {"type": "series", "inputs": list(chances)}}}


def test_only_intervals_that_are_apart_settle_a_place():
    intervals = {"a": (5, 6), "b": (2, 4), "c": (1, 3), "d": (0, 0), "e": (0, 0)}
    assert possible_ranks(intervals) == {"a": (1, 1), "b": (2, 3), "c": (2, 3), "d": (4, 4), "e": (4, 4)}


def test_a_close_ranking_is_open_until_the_sample_is_long_enough():
    model = series(a=0.3, b=0.1, c=0.099)
    short, long = (sc.importance(model, method="sample", length=length, seed=1) for length in (2000, 2**24))
    assert [short.components[name].rank_interval for name in "abc"] == [(1, 1), (2, 3), (2, 3)]
    assert short.ranking_open and "The ranking is open" in str(short) and "2 to 3" in str(short)
    assert [long.components[name].rank_interval for name in "abc"] == [(1, 1), (2, 2), (3, 3)]
    assert not long.ranking_open and not long.notes


def test_equal_components_are_never_told_apart():
    model = sc.load(voter(0.3, 21, 12))
    for seed in range(10):
        result = sc.importance(model, method="sample", length=5000, seed=seed)
        assert {found.rank_interval for found in result.components.values()} == {(1, 21)}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_intervals_cover_with_a_handful_of_failures(encoding):
    model, runs = sc.load(MIXED | {"level": 1}), 20
    truth = sc.importance(model).components
    covered = []
    for seed in range(runs):
        found = sc.importance(model, method="sample", length=400, seed=seed, encoding=encoding, threads=1).components
        cells = [(found[name][f"{key}_interval"], truth[name][key]) for name in truth for key in MEASURES]
        covered.append([low - 1e-12 <= value <= high + 1e-12 for (low, high), value in cells])
    assert np.mean(covered) >= 0.93
    assert np.mean(covered, axis=0).min() >= 0.75  # a figure with 95% coverage falls below this once in 3,000 tries


def test_labels_stand_beside_the_names():
    result = sc.importance(series(a=0.3, b=0.1))
    assert str(result).splitlines()[2].endswith("the a unit")
    assert result.to_frame()["label"].tolist() == ["the a unit", "the b unit"]
