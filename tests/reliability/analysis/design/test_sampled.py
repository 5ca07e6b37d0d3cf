"""A sampled design says no more than its sample shows."""

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.engine.runner import Runner
from stochastic.core.progress import progress_listener
from stochastic.reliability.analysis.design import sampled
from tests.reliability.analysis.design.test_design import TRAP, VOTER, counts, voter_reliability
from tests.support import ENCODINGS

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
SAMPLE = {"method": "sample", "seed": 1, "threads": 1, "backend": "cpu"}
SHORT_MISSION = {"vary": "module.count=3..9", "time": 10, "length": 2**21, **SAMPLE}


def test_a_constraint_finer_than_the_sample_leaves_the_choice_open():
    with pytest.warns(sc.StochasticWarning, match="can't tell whether any design meets.*--method exact"):
        result = sc.design(VOTER, min_reliability=0.99999999999, **SHORT_MISSION)
    assert [each["feasible"] for each in result.to_dict()["designs"]] == [False, False, None, None, None, None, None]
    assert (result.best, result.open, counts(result.tied)) == (None, True, [5, 6, 7, 8, 9])
    assert "Best" not in str(result)


@pytest.mark.parametrize("goal", [{"failure_cost": 1e12}, {"objective": "reliability"}])
def test_a_design_that_never_failed_is_not_called_the_best(goal):
    with pytest.warns(sc.StochasticWarning, match="the choice is open.*saw no failure"):
        result = sc.design(VOTER, **goal, **SHORT_MISSION)
    assert (result.best, result.open) == (None, True)
    assert {7, 9} <= set(counts(result.tied))


def test_a_bound_is_enough_where_it_settles_the_choice():
    result = sc.design(VOTER, min_reliability=0.99999, **(SHORT_MISSION | {"vary": "module.count=3,5,6"}))
    assert (counts([result.best]), result.best.unreliability, result.open) == ([5], 0, False)


def test_a_budget_that_the_interval_straddles_is_not_met_for_sure():
    budget = 5 + 1000 * (1 - voter_reliability(5))
    result = sc.design(VOTER, failure_cost=1000, budget=budget, length=10**4, **SAMPLE)
    assert (result.designs[0].feasible, result.best, result.open) == (None, None, True)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_intervals_cover_and_the_optimum_is_among_the_candidates(encoding):
    options = {"vary": "module.count=4..8", "failure_cost": 3000}  # the larger designs fail a few times, or never
    exact, covered, kept = sc.design(VOTER, **options), [], 0
    for seed in range(20):
        result = sc.design(VOTER, length=8192, encoding=encoding, **options, **(SAMPLE | {"seed": seed}))
        kept += exact.best.settings in [each.settings for each in (result.best, *(result.tied or ())) if each]
        for found, true in zip(result.designs, exact.designs, strict=True):
            for name in ("unreliability", "cost", "r_per_cost"):
                covered.append(found[f"{name}_interval"][0] <= true[name] <= found[f"{name}_interval"][1])
    assert np.mean(covered) >= 0.9
    assert kept >= 18


def test_the_optimum_is_not_lost_among_many_that_are_nearly_as_good():
    # One of 40 independent designs nearly always looks better than the true best, and would often seem to be so.
    components = {f"c{i}": {"q": 0.3 if i else 0.2999} for i in range(40)}
    model = {"components": components, "gates": {"top": {"type": "series", "inputs": ["c0"]}}}
    vary = {"top.inputs": [[name] for name in components]}
    for seed in range(5):
        result = sc.design(model, vary=vary, objective="reliability", length=4096, **(SAMPLE | {"seed": seed}))
        assert result.open and result.designs[0] in (result.best, *result.tied)


def test_a_comparison_stops_early_with_the_verdicts_of_the_whole_sample(monkeypatch, counted):
    options = {"vary": {"module.life.rate": [7e-4, 7.00001e-4, 7.003e-4]}, "objective": "reliability", "length": 2**22}
    early = sc.design(VOTER, **options, **SAMPLE)
    assert 2**22 < sum(map(len, counted)) < 1.5 * 2**22
    monkeypatch.setattr(sampled, "_all_decided", lambda *_: False)
    assert early.tied == sc.design(VOTER, **options, **SAMPLE).tied == (early.designs[1],)


def test_an_interrupted_sweep_gives_all_designs_at_the_length_so_far_and_resumes(tmp_path, monkeypatch):
    options = {"vary": "module.count=36..40", "length": 2**20, **SAMPLE, **TRAP}
    whole, count = sc.design(VOTER, **options), Runner.count

    def stop_after_the_first(self, start, stop):
        if start:
            raise KeyboardInterrupt
        return count(self, start, stop)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as stop:
        patch.setattr(Runner, "count", stop_after_the_first)
        patch.setattr("stochastic.core.engine.tally._QUEUED_PER_WORKER", 1)
        sc.design(VOTER, checkpoint=tmp_path / "saved", **options)
    so_far = stop.value.result
    assert (len(so_far.designs), so_far.interrupted, 0 < so_far.length < 2**20) == (5, True, True)
    assert sc.design(VOTER, checkpoint=tmp_path / "saved", **options).designs == whole.designs


def test_dynamic_designs_are_sampled_as_they_are_solved():
    options = {"vary": "pump.count=2..4", "failure_cost": 100}
    exact = sc.design(sc.example("standby"), **options)
    found = sc.design(sc.example("standby"), length=10**5, confidence=1 - 1e-6, **options, **SAMPLE)
    for true, each in zip(exact.designs, found.designs, strict=True):
        assert each.reliability_interval[0] < true.reliability < each.reliability_interval[1]


def test_a_sweep_reports_each_design_that_it_solves():
    reports = []
    token = progress_listener.set(reports.append)
    sc.design(VOTER, vary="module.count=3..6", failure_cost=100)
    progress_listener.reset(token)
    assert [report.done for report in reports if report.estimate.startswith("solving design")] == [0, 0.25, 0.5, 0.75]
