import json
import math
from statistics import NormalDist

import pytest
from matplotlib.figure import Figure

from stochastic import InputError, StochasticWarning, exact, plot_reliability, run
from stochastic.cli.main import main
from tests.reliability.formats.samples import define, event, mef, save, tag
from tests.support import VOTER_FILE, voter, voter_unreliability

TWO_TOPS = {
    "components": {"a": {"q": 0.1}, "b": {"q": 0.2}},
    "gates": {"any": {"type": "parallel", "inputs": ["a", "b"]}, "all": {"type": "series", "inputs": ["a", "b"]}},
}


def test_a_sweep_has_the_result_of_each_setting(capsys):
    assert main(["exact", VOTER_FILE, "--vary", "module.q=0:1:0.1", "--json"]) == 0
    sweep = json.loads(capsys.readouterr().out)["sweep"]
    assert [entry["settings"] for entry in sweep] == [{"module.q": i / 10} for i in range(11)]
    assert [entry["unreliability"] for entry in sweep] == pytest.approx(
        [voter_unreliability(i / 10) for i in range(11)]
    )


def test_a_sampled_sweep_has_the_counts_of_separate_runs_for_every_combination_and_time():
    options = {"time": [1000, 5000], "length": 20_000, "seed": 3}
    result = run(VOTER_FILE, vary=["module.count=5,7", "vote.k=3,4"], **options)
    assert len(result.sweep) == 4
    for entry in result.sweep:
        alone = run(VOTER_FILE, set=entry.settings, **options)
        assert [point.failures for point in entry.curve] == [point.failures for point in alone.curve]
    frame = result.to_frame()
    assert (len(frame), list(frame.columns[:2])) == (8, ["module.count", "vote.k"])


def test_a_sweep_resumes_from_its_checkpoint(tmp_path, counted):
    options = {"vary": "module.q=0.1,0.3", "length": 20_000, "checkpoint": tmp_path / "c.ckpt"}
    first = run(voter(0.1), **options)
    counted.clear()
    assert [entry.failures for entry in run(voter(0.1), **options).sweep] == [entry.failures for entry in first.sweep]
    assert not counted


def test_impossible_settings_are_left_out_with_a_warning():
    with pytest.warns(StochasticWarning, match=r"impossible \(2\).*needs 3 of 1"):
        assert len(exact(VOTER_FILE, vary="module.count=1..4").sweep) == 2
    with pytest.raises(InputError, match="needs 3 of 1"):
        exact(VOTER_FILE, vary="module.count=1..2")


def test_all_tops_of_a_model_file_and_of_a_fault_tree(tmp_path):
    gates = [define("gate", name, tag(kind, event("a"), event("b"))) for name, kind in (("any", "and"), ("all", "or"))]
    tree = save(tmp_path, "m.xml", mef(*gates, define("basic-event", "a", 0.1), define("basic-event", "b", 0.2)))
    for model in (TWO_TOPS, tree):
        tops = exact(model, all_tops=True).to_dict()["tops"]
        assert {name: top["unreliability"] for name, top in tops.items()} == pytest.approx({"any": 0.02, "all": 0.28})
        sampled = run(model, all_tops=True, seed=1, length=10_000)
        assert sampled.tops["all"].failures == run(model, top="all", seed=1, length=10_000).failures
    both = exact(TWO_TOPS, all_tops=True, vary="a.q=0.1,0.5")
    assert both.sweep[1].tops["any"].unreliability == pytest.approx(0.1)
    assert str(both).splitlines()[-1].split() == ["0.5", "all", "0.4", "0.6"]


def test_a_sweep_is_drawn_against_its_setting_and_log_spaced_times_on_a_log_axis():
    ax = plot_reliability(exact(voter(0.1), vary=["module.q=0:1:0.25", "vote.k=3,5"]), Figure().subplots())
    assert (ax.get_xlabel(), [line.get_label() for line in ax.lines]) == ("module.q", ["vote.k=3", "vote.k=5"])
    assert ax.lines[1].get_ydata()[1] == pytest.approx(0.75**5)
    ax = plot_reliability(exact(VOTER_FILE, time=[10, 100, 1e3, 1e4], set="time_unit=h"), Figure().subplots(), "five")
    assert (ax.get_xscale(), ax.get_xlabel(), ax.lines[0].get_label()) == ("log", "time (h)", "five")


def test_with_repair_the_figure_is_called_availability():
    laws = {"life": {"dist": "exponential", "rate": 1}, "repair": {"dist": "exponential", "rate": 3}}
    result = exact({"components": {"a": laws}}, time=[1, 2])
    assert result.unreliability == pytest.approx(-math.expm1(-8) / 4)
    assert "unavailability" in str(result)
    assert plot_reliability(result, Figure().subplots()).get_ylabel() == "availability"


@pytest.mark.parametrize(("text", "values"), [("-1:1:0.5", [-1, -0.5, 0, 0.5, 1]), ("-2..-1", [-2, -1])])
def test_a_range_may_be_negative(text, values):
    model = {"time": 1, "components": {"a": {"life": {"dist": "lognormal", "mu": 0, "sigma": 1}}}, "system": "a"}
    sweep = exact(model, vary=f"a.life.mu={text}").sweep
    assert [each.settings["a.life.mu"] for each in sweep] == values
    assert [each.reliability for each in sweep] == pytest.approx([NormalDist().cdf(mu) for mu in values])
