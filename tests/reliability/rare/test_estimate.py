import csv
import math
import re
from functools import partial

import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.core.engine.tally import Interrupted
from stochastic.core.errors import InputError, StochasticWarning
from stochastic.core.progress import progress_listener
from stochastic.core.solver.solve import Solver
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.rare import interval
from tests.support import ALPHA, voter, voter_unreliability

run = partial(sc.run, rare=True, seed=1, backend="cpu", threads=1)
SURE = 1 - 1e-4  # a confidence at which a miss means a fault


def one_gate(components, **gate):
    return {"components": components, "gates": {"system": {"inputs": list(components), **gate}}}


def bridges(count):
    """Bridges in parallel: independent but for one shock, which takes an arm of each."""
    paths = [[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1], [0, 1, 1, 1, 0]]
    gates = {f"b{i}": {"type": "min_paths", "inputs": [f"arms{i}"], "vectors": paths} for i in range(count)}
    return {
        "components": {f"arms{i}": {"count": 5, "q": 0.005} for i in range(count)},
        "gates": gates | {"system": {"type": "parallel", "inputs": list(gates)}},
        "common_causes": [{"name": "shock", "q": 1e-22, "members": [f"arms{i}.1" for i in range(count)]}],
    }


def shocks(*causes):
    return [
        {"name": f"shock{i}", "q": q, "members": [f"module.{j + 1}" for j in members]}
        for i, (q, members) in enumerate(causes)
    ]


WHEEL = [["hub", f"n{i}", f"link.{i + 1}"] for i in range(4)]
WHEEL += [[f"n{i}", f"n{(i + 1) % 4}", f"link.{i + 5}"] for i in range(4)]
THREE_STATES = {"states": [1e-5, 1e-2, 1 - 1e-2 - 1e-5]}
MODELS = {
    "weighted voter": one_gate(
        {f"c{i}": {"q": 10 ** (-2 - i % 4)} for i in range(30)},
        type="voter",
        kind="F",
        k=50,
        weights=[1 + i % 9 for i in range(30)],
    ),
    "sum of states": one_gate({"c": {"count": 12, **THREE_STATES}}, type="sum") | {"level": 14},
    "likeliest state in the middle": one_gate({"c": {"count": 8, "states": [1e-4, 0.9999 - 1e-3, 1e-3]}}, type="sum")
    | {"level": 4},
    "consecutive": one_gate({"c": {"count": 120, "q": 1e-4}}, type="consecutive", kind="F", k=4, circular=True),
    "copula": one_gate({"a": {"count": 5, "q": 1e-4}, "b": {"count": 5, "q": 1e-3}}, type="voter", k=5)
    | {"copulas": [{"type": "gaussian", "rho": 0.7, "between": ["a", "b"]}]},
    "parity": one_gate({"c": {"count": 15, "q": 1e-9}}, type="xor"),
    "long series": one_gate({"c": {"count": 2000, "q": 1e-15}}, type="series"),
    "network": {
        "components": {"link": {"count": 8, "q": 1e-5}},
        "gates": {"wheel": {"type": "network", "terminals": ["hub", "n0"], "edges": WHEEL}},
    },
    "one component": {"components": {"c": {"q": 1e-30}}, "system": "c"},
    # In these, ways to fail that look nothing alike each carry a good share.
    "voter behind a total shock": voter(0.02, 80, 60) | {"common_causes": shocks((1e-17, range(80)))},
    "shock that needs help": voter(0.05, 100, 70) | {"common_causes": shocks((3e-15, range(24)), (3e-17, range(100)))},
    "parts that multiply": bridges(10),
}


def assert_covers(result, truth, within):
    low, high = result.unreliability_interval
    assert result.trusted
    assert low <= truth <= high
    assert high - low < 2 * within * truth


@pytest.mark.parametrize(("q", "n", "k"), [(1e-4, 10, 3), (1e-3, 60, 30), (0.7, 200, 20), (1e-40, 5, 3)])
def test_a_voter_matches_the_binomial_tail(q, n, k):
    result = run(voter(q, n, k), length=2**16, confidence=SURE)
    assert_covers(result, voter_unreliability(q, n, k), within=0.08)
    assert 0 < result.effective_sample_size <= result.failures <= result.length == 2**16


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_matches_its_exact_value(name):
    result = run(MODELS[name], length=2**16, confidence=SURE)
    assert_covers(result, sc.exact(MODELS[name]).unreliability, within=0.15)


@pytest.mark.parametrize("name", ["das9209", "edf9206", "das9204", "das9601"])
def test_aralia_trees_match_their_published_values(shared, name):
    folder = shared / "data" / "aralia"
    with open(folder / "expected.csv") as table:
        truth = {row["name"]: row["top_probability"] for row in csv.DictReader(table)}[name]
    assert_covers(run(folder / f"{name}.xml", length=2**16, confidence=SURE), float(truth), within=0.05)


@pytest.mark.parametrize("name", ["das9209", "edf9206", "isp9607"])
def test_aralia_trees_with_small_unequal_probabilities_match_the_solver(shared, name):
    text = (shared / "data" / "aralia" / f"{name}.xml").read_text()
    model = sc.load(shared / "data" / "aralia" / f"{name}.xml")
    chances = 10 ** np.random.default_rng(2).uniform(-6, -2, len(re.findall("<define-basic-event", text)))
    wiring = Wiring(model)
    rows = [np.array([[q, 1 - q]]) for q in chances]
    truth = Solver(wiring.logic, [wiring.below(1)]).probabilities(rows)[0].item()
    settings = {f"{source}.q": q for source, q in zip(wiring.names, chances.tolist(), strict=True)}
    assert_covers(run(model, set=settings, rel_error=0.05, confidence=SURE), truth, within=0.05)


def test_intervals_cover_as_often_as_they_say():
    model, seeds = voter(1e-3, 6, 3), 40
    truth = voter_unreliability(1e-3, 6, 3)
    intervals = [run(model, length=4096, seed=seed, confidence=0.8).unreliability_interval for seed in range(seeds)]
    covered = sum(low <= truth <= high for low, high in intervals)
    assert covered >= stats.binom.ppf(1e-3, seeds, 0.8)
    assert len(set(intervals)) == seeds


def test_a_seed_gives_one_result_on_any_back_end_and_threads():
    results = [
        run(MODELS["copula"], length=40_001, backend=backend, threads=threads)
        for backend, threads in [("cpu", 1), ("cpu", 3), ("numpy", 2)]
    ]
    assert len({(r.unreliability, r.unreliability_interval, r.failures, r.length) for r in results}) == 1


def test_a_common_failure_is_sampled_plainly():
    result = run(voter(0.3), length=10**5)
    assert result.interval_method == "clopper-pearson"
    assert result.unreliability == result.failures / 10**5
    test = stats.binomtest(result.failures, 10**5, voter_unreliability(0.3))
    assert test.pvalue > ALPHA
    assert result.unreliability_interval == pytest.approx(tuple(test.proportion_ci()))


CONTRADICTION = {
    "components": {"a": {"q": 0.1}, "b": {"q": 0.2}},
    "gates": {
        "same": {"type": "xor", "inputs": ["a", "b"]},
        "either": {"type": "series", "inputs": ["a", "b"]},
        "any": {"type": "parallel", "inputs": ["a", "b"]},
        "none": {"type": "not", "inputs": ["any"]},
        "system": {"type": "parallel", "inputs": ["same", "either", "none"]},
    },
}


@pytest.mark.parametrize(("model", "truth"), [(voter(0), 0), (voter(1), 1), (CONTRADICTION, 0)])
def test_a_certain_outcome_is_given_as_certain(model, truth):
    result = run(model, rel_error=0.01)
    assert (result.unreliability, *result.unreliability_interval) == (truth, truth, truth)


def test_a_value_below_the_doubles_is_not_called_impossible():
    result = run(one_gate({"c": {"count": 20, "q": 1e-20}}, type="parallel"), length=4096)
    assert result.unreliability == 0 < result.unreliability_interval[1]
    assert "1e-400" in " ".join(result.notes)


@pytest.mark.parametrize("limit", [{"length": 20}, {"max_seconds": 1e-4}])
def test_too_few_samples_or_too_little_time_are_not_trusted(limit):
    with pytest.warns(StochasticWarning, match="can't be trusted"):
        result = run(voter(1e-4, 10, 3), **limit)
    low, high = result.unreliability_interval
    assert not result.trusted
    assert low <= voter_unreliability(1e-4, 10, 3) <= high


def test_failures_beyond_every_tilt_are_not_trusted(monkeypatch):
    """No run of 8 in 130 works: a chain of choices, which independent events can't imitate."""
    monkeypatch.setattr("stochastic.reliability.rare.tune._USUAL_ROUNDS", 3)
    with pytest.warns(StochasticWarning, match="can't be trusted"):
        result = run(one_gate({"c": {"count": 135, "q": 0.01}}, type="consecutive", k=8), length=2**14)
    assert not result.trusted


def test_the_run_stops_at_the_relative_error():
    result = run(voter(1e-4, 10, 3), rel_error=0.002, max_seconds=600)
    low, high = result.unreliability_interval
    assert 0.001 < (high - low) / 2 / result.unreliability <= 0.002


def test_a_missed_target_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setattr("stochastic.reliability.rare.estimate._DEFAULT_WORK", 1)
    (note,) = run(voter(0.02, 40, 28)).notes
    assert note.startswith("The target of a relative error of 1% was missed: the interval reaches from -")
    assert "Give --rel-error" in note
    assert "0.1% was missed" in run(voter(0.3), rel_error=0.001, length=1000).notes[0]


def test_the_tuning_reports_its_progress():
    reports = []
    token = progress_listener.set(reports.append)
    try:
        run(voter(1e-4, 10, 3), length=4096)
    finally:
        progress_listener.reset(token)
    assert any("tuning the proposal, round 2" in report.estimate for report in reports)


def test_ctrl_c_gives_the_result_so_far_and_a_checkpoint_goes_on_from_there(tmp_path, monkeypatch):
    model, options = voter(1e-4, 10, 3), {"length": 2**16, "checkpoint": tmp_path / "run.ckpt"}
    plus = interval.Sums.plus

    def plus_until_stopped(self, *batch):
        if self.length >= 2**14:
            raise KeyboardInterrupt
        return plus(self, *batch)

    with monkeypatch.context() as patch, pytest.raises(Interrupted) as stop:
        patch.setattr(interval.Sums, "plus", plus_until_stopped)
        run(model, **options)
    assert stop.value.result.length == 2**14
    assert math.isclose(stop.value.result.unreliability, voter_unreliability(1e-4, 10, 3), rel_tol=0.1)

    assert run(model, **options).unreliability == run(model, length=2**16).unreliability
    with pytest.raises(InputError, match="more than the length"):
        run(model, **options | {"length": 100})
