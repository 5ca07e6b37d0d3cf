import csv
import json
import math

import pytest
from hypothesis import given, settings

from stochastic.cli.main import main
from stochastic.core.errors import InputError, LimitError
from stochastic.reliability.analysis.importance import sampled as importance_sampled
from stochastic.reliability.analysis.importance.importance import importance
from stochastic.reliability.analysis.importance.result import MEASURES
from stochastic.reliability.plots.importance import plot_importance
from tests import brute
from tests.core.solver.hard import tangle

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing that leads to system")

FEED = {
    "components": {"pump": {"q": 0.2, "count": 2}, "valve": {"q": 0.01}, "spare": {"q": 0.5}},
    "gates": {
        "pumps": {"type": "parallel", "inputs": ["pump"]},
        "feed": {"type": "series", "inputs": ["pumps", "valve"]},
    },
    "system": "feed",
}


def by_enumeration(spec):
    level, top = spec.get("level", 1), brute.tops(spec)

    def fails(own):
        return brute.system_state(spec, brute.after_causes(spec, own), top) < level

    outcomes = list(brute.outcomes(spec))
    failures = [(own, p) for own, p in outcomes if fails(own)]
    total = math.fsum(p for _, p in failures)
    found = {}
    for name in outcomes[0][0] if total else ():
        failed, perfect = (
            math.fsum(p for own, p in outcomes if fails(own | {name: state})) for state in (0, top.get(name, 1))
        )
        found[name] = {
            "birnbaum": failed - perfect,
            "criticality": (total - perfect) / total,
            "diagnosis": math.fsum(p for own, p in failures if own[name] == 0) / total,
            "raw": failed / total,
            "rrw": total / perfect if perfect else math.inf,
        }
    return found


def everything(result):
    return {**result.components, **(result.common_causes or {})}


@given(brute.models())
def test_exact_measures_equal_enumeration(spec):
    found = everything(importance(spec, method="exact"))
    for name, expected in by_enumeration(spec).items():
        assert {key: found[name][key] for key in MEASURES} == pytest.approx(expected, rel=1e-8, abs=1e-10)


@settings(max_examples=25)
@given(brute.models())
def test_sampled_intervals_hold_the_exact_measures(spec):
    # About 1,000 intervals, each of which misses once in a million.
    sampled = everything(importance(spec, method="sample", length=2**16, seed=1, confidence=1 - 1e-6))
    for name, truth in everything(importance(spec, method="exact")).items():
        for key in MEASURES:
            low, high = sampled[name][f"{key}_interval"]
            assert math.isnan(truth[key]) or low - 1e-9 <= truth[key] <= high + 1e-9, (name, key)


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-9), ("sample", 0.02)])
def test_criticality_counts_every_state_below_the_top(method, error):
    press = {
        "level": 2,
        "components": {"ram": {"states": [0.02, 0.01, 0.97]}, "seal": {"states": [0.001, 0.199, 0.8]}},
        "gates": {"press": {"type": "series", "inputs": ["seal", "ram"]}},
    }
    found = importance(press, method=method, length=2**20, seed=1).components
    assert list(found) == ["seal", "ram"]
    assert [each.criticality for each in found.values()] == pytest.approx([0.194 / 0.224, 0.024 / 0.224], rel=error)


def test_intervals_cover_and_are_not_idly_wide():
    truth = importance(FEED).components["pump.1"]
    runs = [importance(FEED, method="sample", length=4096, seed=s).components["pump.1"] for s in range(200)]
    for key in MEASURES:
        intervals = [run[f"{key}_interval"] for run in runs]
        # Binomial(200, 0.95) is under 180 once in 850.
        assert sum(low <= truth[key] <= high for low, high in intervals) >= 180
        error = math.sqrt(sum((run[key] - truth[key]) ** 2 for run in runs) / 200)
        assert sum(high - low for low, high in intervals) / 200 < 1.3 * 2 * 1.96 * error


def test_components_split_over_programs_give_the_same_counts(monkeypatch):
    spec = tangle(12, 30)
    whole = importance(spec, method="sample", length=4096, seed=1)
    monkeypatch.setattr(importance_sampled, "_PROGRAM_SIZE", 1)
    assert importance(spec, method="sample", length=4096, seed=1).to_dict() == whole.to_dict()


def test_matches_scram_on_the_chinese_tree(shared):
    found = importance(shared / "data/aralia/chinese.xml").components
    with open(shared / "data/openpsa/importance.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(found) == 25
    for row in rows:
        expected = [float(row[key]) for key in ("MIF", "CIF", "DIF", "RAW", "RRW")]
        assert [found[row["event"]][key] for key in MEASURES] == pytest.approx(expected, rel=1e-5)


def test_tiny_probabilities_keep_their_digits_in_a_large_voter():
    n, q = 300, 1e-15
    spec = {
        "components": {"a": {"q": q, "count": n}},
        "gates": {"vote": {"type": "voter", "kind": "F", "k": 3, "inputs": ["a"]}},
    }
    found = importance(spec).components["a.7"]
    assert found.birnbaum == pytest.approx(math.comb(n - 1, 2) * q**2, rel=1e-9, abs=0)
    assert found.rrw == pytest.approx(n / (n - 3), rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_a_component_in_every_cut_has_infinite_rrw_and_an_unused_one_no_effect(method):
    result = importance(FEED, top="pumps", method=method, length=4096, seed=1).to_dict()
    assert result["components"]["pump.1"]["rrw"] == "inf"
    assert [result["components"]["spare"][key] for key in MEASURES] == [0, 0, 0.5, 1, 1]


def test_ratios_are_undefined_when_the_system_cannot_fail():
    found = importance(FEED, set={"pump.q": 0, "valve.q": 0}).to_dict()["components"]["valve"]
    assert [found[key] for key in MEASURES] == [1, None, None, "inf", None]


def test_auto_samples_what_the_solver_cannot_finish():
    spec = tangle(200, 400)
    assert importance(spec, max_seconds=0.2, length=1024, seed=1).method == "sample"
    with pytest.raises(LimitError, match="--method sample"):
        importance(spec, max_seconds=0.2, method="exact")


def test_several_times_are_refused():
    with pytest.raises(InputError, match="single number"):
        importance(FEED, time="1,2")


def test_command_ranks_by_criticality_and_writes_its_files(tmp_path, capsys):
    (tmp_path / "feed.json").write_text(json.dumps(FEED))
    files = ["--csv", str(tmp_path / "rows.csv"), "--plot", str(tmp_path / "bars.png")]
    assert main(["importance", str(tmp_path / "feed.json"), *files]) == 0
    order = ["pump.1", "pump.2", "valve", "spare"]
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[2:6]] == order
    assert [line.split(",")[0] for line in (tmp_path / "rows.csv").read_text().splitlines()[1:]] == order
    assert (tmp_path / "bars.png").read_bytes().startswith(b"\x89PNG")


def test_plot_labels_an_infinite_bar():
    from matplotlib.figure import Figure

    ax = plot_importance(importance(FEED, top="pumps"), Figure().subplots(), measure="rrw")
    assert [text.get_text() for text in ax.texts] == ["inf", "inf", "1", "1"]
    assert ax.patches[0].get_width() > ax.patches[2].get_width() == 1
