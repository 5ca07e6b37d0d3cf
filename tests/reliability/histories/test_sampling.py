"""What a user meets in sampled histories: seeds, limits, intervals, notes and refusals."""

import json
from itertools import count

import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.cli.main import main
from stochastic.core.progress import progress_listener
from stochastic.reliability.analysis.availability.totals import Totals, power_sums
from stochastic.reliability.histories import sampling
from tests.reliability.aging import exponential
from tests.reliability.histories.plain import LIVES, REPAIRS
from tests.support import ALPHA

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")


def fleet(life=LIVES[0], repair=REPAIRS[0], **more):
    return {
        "time": 4,
        "components": {"pump": {"count": 3, "life": life, "repair": repair, "cost": 10}},
        "gates": {"vote": {"type": "k_out_of_n", "k": 2, "inputs": ["pump"]}},
        "crews": [{"name": "fitters", "members": ["pump"], "order": "arrival", "cost": 4}],
    } | more


def without_seconds(result):
    return {key: value for key, value in result.to_dict().items() if "seconds" not in key}


@pytest.mark.parametrize("command", [sc.availability, sc.run, sc.lifetime])
def test_a_seed_gives_one_result_on_any_number_of_threads(command):
    one, three, other = (command(fleet(), length=6000, seed=seed, threads=n) for seed, n in ((1, 1), (1, 3), (2, 1)))
    assert without_seconds(one) == without_seconds(three) != without_seconds(other) | {"seed": 1}


@pytest.mark.parametrize("command", [sc.availability, sc.run, sc.lifetime])
def test_the_time_limit_ends_a_sample_and_a_note_says_so(command):
    found = command(fleet(), length=1e12, max_seconds=0.05, seed=1)
    assert f"Sampling stopped after {found.length:,} of 1,000,000,000,000 histories." in found.notes


@pytest.mark.parametrize("command", [sc.availability, sc.run, sc.lifetime])
def test_ctrl_c_gives_the_result_so_far(command):
    reports = count()

    def listen(progress):
        if progress.rate and next(reports):
            raise KeyboardInterrupt

    token = progress_listener.set(listen)
    try:
        with pytest.raises(KeyboardInterrupt) as stop:
            command(fleet(), length=1e12, seed=1)
    finally:
        progress_listener.reset(token)
    assert stop.value.result.interrupted and 0 < stop.value.result.length < 1e12
    assert str(stop.value.result)


def test_histories_that_do_not_end_are_refused(monkeypatch):
    monkeypatch.setattr(sampling, "_LEAST_SECONDS", 0.1)
    with pytest.raises(sc.LimitError, match="don't end within the time limit"):
        sc.lifetime(fleet(exponential(1e-9)), max_seconds=0.1)
    with pytest.raises(sc.LimitError, match="don't end within the time limit"):
        sc.availability(fleet(), time=1e12)


@pytest.mark.parametrize(("outages", "sigma"), [(3, 0.8), (40, 0.8), (300, 1.5), (3000, 1.5)])
def test_the_interval_of_rare_and_skewed_totals_covers(outages, sigma):
    rng, repair, runs, covered = np.random.default_rng(1), stats.lognorm(sigma), 300, 0
    truth, plausible = outages / 10**6 * repair.mean(), repair.ppf(0.99)
    for _ in range(runs):
        totals = Totals(10**6, *power_sums(rng.lognormal(0, sigma, rng.poisson(outages))))
        low, high = totals.interval(0.95, plausible)
        covered += low <= truth <= high
    assert covered >= stats.binom.ppf(ALPHA, runs, 0.95)


@pytest.mark.parametrize(
    ("model", "note"),
    [
        (fleet(exponential(1e-9)), "No outage was seen in the mission"),
        (fleet(exponential(0.015)), "in the mission rest on few outages"),
        (fleet(repair={"dist": "scipy.fisk", "c": 1.9, "scale": 0.001}), "repair time of 'pump.1' has no variance"),
    ],
)
def test_a_note_says_where_an_interval_may_not_hold(model, note, monkeypatch):
    monkeypatch.setattr("stochastic.reliability.analysis.availability.sampled._MOST_EVENTS_EACH", 500)
    assert note in " ".join(sc.availability(model, length=2000, seed=1).notes)


def test_an_ordinary_sample_has_no_note():
    assert not sc.availability(fleet(), length=2000, seed=1).notes


def test_a_long_run_that_has_not_settled_is_not_trusted(monkeypatch):
    monkeypatch.setattr("stochastic.reliability.analysis.availability.sampled._MOST_EVENTS_EACH", 300)
    model = fleet()
    model["components"]["tank"] = {"life": {"dist": "weibull", "shape": 2, "scale": 1e5}, "repair": exponential(1e-5)}
    model["gates"]["all"] = {"type": "series", "inputs": ["vote", "tank"]}
    assert "take longer to settle" in " ".join(sc.availability(model, length=300, seed=1).notes)


@pytest.mark.parametrize(
    "options", [{"rare": True}, {"encoding": "sobol"}, {"replicates": 4}, {"checkpoint": "run.ckpt"}]
)
def test_options_of_bit_streams_are_refused_by_name(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sc.LimitError, match=f"order: arrival.*take no --{next(iter(options))}"):
        sc.run(fleet(), **options)
    assert not (tmp_path / "run.ckpt").exists()


def test_what_histories_cannot_follow_is_refused_by_name():
    model = fleet()
    model["components"]["seal"] = {"count": 2, "life": LIVES[0]}
    model["gates"] |= {"seals": {"type": "parallel", "inputs": ["seal"]}}
    model["gates"] |= {"all": {"type": "series", "inputs": ["vote", "seals"]}}
    with pytest.raises(sc.LimitError, match=r"a copula ties the state of 'seal\.1'"):
        sc.availability(model | {"copulas": [{"type": "fgm", "alpha": 0.5, "between": ["seal.1", "seal.2"]}]})
    with pytest.raises(sc.LimitError, match="histories follow priority gates"):
        sc.availability(model, set={"seals.type": "priority_and"})


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (sc.exact, {}),
        (sc.performance, {}),
        (sc.importance, {}),
        (sc.cuts, {}),
        (sc.study, {}),
        (sc.design, {"vary": "pump.count=3,4"}),
        (sc.design, {"vary": "pump.count=3,4", "figure": "mean"}),
        (sc.design, {"vary": "pump.count=3,4", "objective": "mttf"}),
    ],
)
def test_a_command_that_takes_no_histories_names_the_one_that_does(command, options):
    with pytest.raises(sc.StochasticError, match="`availability --vary`"):
        command(fleet(), **options)


@pytest.mark.parametrize("command", [sc.availability, sc.lifetime])
def test_the_exact_method_never_samples(command):
    with pytest.raises(sc.LimitError, match=r"order: arrival`; try --method sample"):
        command(fleet(), method="exact")


def test_design_counts_the_cost_of_each_fitter():
    model = fleet(exponential(0.1), exponential(1))
    found = sc.design(model, set={"fitters.order": "listed"}, vary="fitters.size=1..4")
    assert [design.component_cost for design in found.designs] == [34, 38, 42, 46]


def test_the_command_sweeps_solved_and_sampled_designs_together(tmp_path, capsys):
    (tmp_path / "fleet.json").write_text(json.dumps(fleet()))
    arguments = ["availability", str(tmp_path / "fleet.json"), "--vary", "fitters.size=1,3", "--length", "2000"]
    assert main([*arguments, "--seed", "7", "--csv", str(tmp_path / "a.csv"), "--plot", str(tmp_path / "a.svg")]) == 0
    assert "in brackets are sampled, with seed 7" in capsys.readouterr().out
    assert "mean_unavailability_interval_low" in (tmp_path / "a.csv").read_text()
    assert main([*arguments, "--json"]) == 0
    sampled, solved = json.loads(capsys.readouterr().out)["sweep"]
    assert (sampled["method"], solved["method"], solved["expected_failures"]) == ("sample", "exact", None)
    assert sampled["mean_unavailability_interval"][0] > solved["mean_unavailability"]
