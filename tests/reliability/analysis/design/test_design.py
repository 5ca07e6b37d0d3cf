import json
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochastic.cli.main import main
from stochastic.core.errors import InputError, LimitError, StochasticWarning
from stochastic.reliability.analysis.design.design import design
from stochastic.reliability.analysis.sweep import parse_sweep
from stochastic.reliability.plots.design import plot_design
from tests.core.solver.hard import tangle

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the range", "ignore:the choice is open")

VOTER = {
    "time": 1000,
    "components": {"module": {"count": 5, "life": {"dist": "exponential", "rate": 1e-4}, "cost": 1}},
    "gates": {"vote": {"type": "voter", "k": 3, "inputs": ["module"]}},
}
TRAP = {"set": {"module.cost": 2, "module.life.rate": 5e-4}, "time": 4000, "failure_cost": 200}


def voter_reliability(n, k=3, exposure=0.1):
    p = math.exp(-exposure)
    return sum(math.comb(n, j) * p**j * (1 - p) ** (n - j) for j in range(k, n + 1))


def counts(designs):
    return [found.settings["module.count"] for found in designs or ()]


def test_the_whole_range_is_searched_past_the_first_rise_in_cost():
    result = design(VOTER, vary="module.count=3..60", **TRAP)
    assert result.designs[1].cost > result.designs[0].cost
    assert result.best.settings == {"module.count": 38}
    assert result.best.cost == pytest.approx(76 + 200 * (1 - voter_reliability(38, exposure=2)))
    assert result.on_edge is None


def test_an_optimum_on_the_edge_is_reported():
    with pytest.warns(StochasticWarning, match=r"edge of the range \(module.count=20\)"):
        assert design(VOTER, vary="module.count=3..20", **TRAP).on_edge == ("module.count",)


@given(
    st.sampled_from(["cost", "r-per-cost", "reliability"]),
    st.floats(0, 1e4),
    st.sampled_from([0, 0.9, 0.999]),
    st.floats(30, 60),
)
def test_the_best_is_that_of_the_closed_form(objective, failure_cost, least, budget):
    rows = [(n, k, voter_reliability(n, k)) for n in range(2, 10) for k in (2, 3) if k <= n]
    rows = [(n, k, r, n + failure_cost * (1 - r) + 10) for n, k, r in rows]
    score = {"cost": lambda r, c: c, "r-per-cost": lambda r, c: -r / c, "reliability": lambda r, c: -r}[objective]
    expected = min(score(r, c) for _, _, r, c in rows if r >= least and c <= budget)
    result = design(
        VOTER,
        vary={"module.count": range(2, 10), "vote.k": [2, 3]},
        objective=objective,
        failure_cost=failure_cost,
        operating_cost=0.01,
        min_reliability=least,
        budget=budget,
    )
    assert score(result.best.reliability, result.best.cost) == pytest.approx(expected, rel=1e-10)
    assert [skip.settings for skip in result.skipped] == [{"module.count": 2, "vote.k": 3}]


def test_reliabilities_that_round_to_1_are_still_ranked():
    result = design(VOTER, vary="module.count=30..40", objective="reliability", budget=37)
    assert result.designs[0].reliability == 1
    assert (counts([result.best]), result.tied) == ([37], None)


def test_a_budget_is_not_missed_by_rounding():
    assert design(VOTER, vary="module.count=3,4", set={"module.cost": 0.1}, budget=0.3).designs[0].feasible


def test_scenarios_take_prices_and_times():
    result = design(VOTER, vary="module.count=3..12", for_each=["failure_cost=10,1000", "time=1000,4000"])
    assert not {"designs", "best"} & result.to_dict().keys()
    for scenario in result.scenarios:
        price, time = scenario.settings["failure_cost"], scenario.settings["time"]
        costs = {n: n + price * (1 - voter_reliability(n, exposure=time * 1e-4)) for n in range(3, 13)}
        assert counts([scenario.best]) == [min(costs, key=costs.get)]
    assert len(result.scenarios) == 4


def test_the_values_that_a_sweep_replaces_may_be_impossible():
    result = design(VOTER, set={"vote.k": 7}, vary="module.count=6..8")
    assert (counts(result.skipped), counts(result.designs)) == ([6], [7, 8])


def test_paths_that_share_their_values_move_together():
    result = design(VOTER, vary="module.count,vote.k=1..3")
    assert [found.reliability for found in result.designs] == pytest.approx(np.exp([-0.1, -0.2, -0.3]))


def test_without_a_feasible_design_there_is_no_best():
    with pytest.warns(StochasticWarning, match="no design meets"):
        assert design(VOTER, vary="module.count=3,4", min_reliability=0.99).to_dict()["best"] is None


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("3..5,9", (3, 4, 5, 9)),
        ("1e-4, 0.5", (1e-4, 0.5)),
        ("0.1:0.3:0.1", (0.1, 0.2, 0.3)),
        ("G,F,G", ("G", "F")),
        ("[1,2],[2,2]", ("[1,2]", "[2,2]")),
    ],
)
def test_values_are_read_as_typed(text, values):
    assert parse_sweep("--vary", f"a.b={text}")[0].values == values


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "modul.count=3..5"}, "'modul.count' names nothing"),
        ({"vary": "module.count"}, "PATH=3..40"),
        ({"vary": "module.count=5..3"}, "backwards"),
        ({"vary": "module.count=0.5..3"}, "whole numbers"),
        ({"vary": "module.count=3,"}, "empty"),
        ({"vary": {"module.count": []}}, "no values"),
        ({"vary": "module.count=1..2"}, "No design in the sweep is possible"),
        ({"vary": "vote.k=1,2", "for_each": "vote.k=3"}, "swept twice"),
        ({"for_each": "failure_cost=-1"}, "failure cost"),
        ({"objective": "cheap"}, "unknown objective"),
        ({"min_reliability": 99}, "min reliability"),
        ({"time": "1,2"}, "--for-each time"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        design(VOTER, **options)


def test_an_endless_sweep_is_refused_before_it_starts():
    with pytest.raises(LimitError, match="100,000"):
        design(VOTER, vary="module.count=3..1e12")


def test_an_operating_cost_needs_a_time():
    with pytest.raises(InputError, match="needs a time"):
        design(tangle(3, 1), operating_cost=1)


@pytest.mark.parametrize("vary", ["module.count=3..12", {"module.life.rate": np.linspace(7e-4, 6.9e-4, 12)}])
def test_sampled_designs_share_their_random_numbers(vary):
    # Independent samples this short would step up and down.
    result = design(VOTER, vary=vary, set={"module.life.rate": 7e-4}, method="sample", length=2000, seed=1)
    found = [each.reliability for each in result.designs]
    assert found == sorted(found)
    assert found[0] < found[-1]


def test_the_true_optimum_is_best_or_tied_and_clear_losers_are_neither():
    kept = []
    for seed in range(20):
        result = design(VOTER, vary="module.count=30..44", method="sample", length=4096, seed=seed, **TRAP)
        kept.append(counts([result.best, *(result.tied or ())]))
    # Each run drops the optimum at most one time in 40, so three drops are beyond chance.
    assert sum(38 in run for run in kept) >= 18
    assert any(len(run) > 1 for run in kept)
    assert not any(30 in run for run in kept)


def test_pairing_tells_apart_designs_whose_intervals_overlap():
    options = {"objective": "reliability", "method": "sample", "length": 10**5, "seed": 1}
    result = design(VOTER, vary="module.life.rate=7e-4,7.02e-4", **options)
    assert result.designs[0].reliability_interval[0] < result.designs[1].reliability_interval[1]
    assert (result.best, result.tied) == (result.designs[0], None)


def test_a_design_that_may_meet_the_constraint_is_tied_with_one_that_surely_does():
    least = voter_reliability(4)
    result = design(VOTER, vary="module.count=3..6", min_reliability=least, method="sample", length=10**4, seed=1)
    assert sorted(counts([result.best, *result.tied])) == [4, 5]


def test_a_checkpoint_carries_a_sweep_on_to_a_greater_length(tmp_path):
    options = {"vary": "module.count=36..40", "method": "sample", **TRAP}
    seed = design(VOTER, length=4096, seed=7, checkpoint=tmp_path / "saved", **options).seed
    resumed = design(VOTER, length=8192, checkpoint=tmp_path / "saved", **options)
    fresh = design(VOTER, length=8192, seed=seed, **options)
    assert (resumed.designs, resumed.tied) == (fresh.designs, fresh.tied)


def test_an_interrupted_sweep_gives_its_designs_so_far_and_resumes(tmp_path, monkeypatch):
    options = {"vary": "module.count=36..40", "method": "exact", "seed": 7, **TRAP}
    whole, calls = design(VOTER, **options), []
    module, name = "stochastic.reliability.analysis.design.figures", "Deadline"
    real = getattr(sys.modules[module], name)

    def third_is_interrupted(*arguments, **more):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(*arguments, **more)

    monkeypatch.setattr(sys.modules[module], name, third_is_interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        design(VOTER, checkpoint=tmp_path / "saved", **options)
    assert (stop.value.result.designs, stop.value.result.interrupted) == (whole.designs[:2], True)
    assert design(VOTER, checkpoint=tmp_path / "saved", **options).designs == whole.designs
    assert len(calls) == 3 + 3


def test_auto_samples_what_the_solver_cannot_finish():
    result = design(tangle(200, 400), vary="c0.q=0.1,0.9", failure_cost=1, max_seconds=0.2, length=1024, seed=1)
    assert result.method == "sample"


def test_command_prints_json_and_writes_its_files(tmp_path, capsys):
    (tmp_path / "voter.json").write_text(json.dumps(VOTER))
    files = ["--csv", str(tmp_path / "rows.csv"), "--plot", str(tmp_path / "designs.png")]
    arguments = ["design", str(tmp_path / "voter.json"), "--vary", "module.count=1..9", "--failure-cost", "100"]
    assert main([*arguments, "--json", *files]) == 0
    assert json.loads(capsys.readouterr().out)["best"]["settings"] == {"module.count": 5}
    assert len((tmp_path / "rows.csv").read_text().splitlines()) == 8
    assert (tmp_path / "designs.png").read_bytes().startswith(b"\x89PNG")
    assert main(arguments) == 0
    assert "Skipped as impossible: module.count=1; module.count=2" in capsys.readouterr().out


def test_plot_marks_the_optimum_and_leaves_beaten_designs_off_the_front():
    from matplotlib.figure import Figure

    result = design(VOTER, vary=["module.count=4..8", "vote.k=3,4"], failure_cost=100)
    left, right = Figure().subplots(1, 2)
    plot_design(result, (left, right))
    assert left.lines[-1].get_xydata().tolist() == [[5, result.best.cost]]
    front = next(line for line in right.lines if line.get_label() == "front")
    assert front.get_ydata() == pytest.approx([1 - voter_reliability(n) for n in range(4, 9)])
