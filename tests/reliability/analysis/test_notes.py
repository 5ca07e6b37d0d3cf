"""A figure that answers a narrower question than the one asked says so."""

from functools import partial

import pytest

import stochastic as sc
from stochastic.cli.main import main
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
VAGUE = {
    "time": 1000,
    "parameters": {"lam": {"dist": "gamma", "shape": 0.5, "scale": 2e-4}},
    "components": {"pump": {"count": 2, "life": {"dist": "exponential", "rate": "$lam"}}},
    "gates": {"supply": {"type": "parallel", "inputs": ["pump"]}},
}
SAMPLE = {"length": 4096, "seed": 1}
COMMANDS = [
    *(sc.exact, sc.lifetime, sc.availability, sc.importance, sc.cuts),
    partial(sc.run, **SAMPLE),
    partial(sc.run, vary="pump.count=1,2", **SAMPLE),
    partial(sc.exact, time="10,20"),
    partial(sc.exact, vary="pump.count=1..9"),
    partial(sc.lifetime, method="sample", **SAMPLE),
    partial(sc.design, vary="pump.count=1,2", objective="reliability"),
    partial(sc.study, lengths=[256], seed=1),
]


@pytest.mark.parametrize("command", COMMANDS)
def test_a_parameter_at_its_mean_is_noted_once(command):
    result = command(VAGUE)
    assert str(result).count("`stochastic uncertainty`") == 1 and "at their means ('lam')" in str(result.to_dict())
    assert "uncertainty" not in str(command(VAGUE, set={"lam": 1e-4}).to_dict())


def test_uncertainty_itself_needs_no_such_note_and_simulated_records_get_a_warning():
    assert "at their means" not in str(sc.uncertainty(VAGUE, trials=100, seed=1))
    with pytest.warns(sc.StochasticWarning, match="at their means"):
        sc.simulate_failures(VAGUE, 10, seed=1)


def test_a_study_says_where_it_encodes_a_chain_s_answer():
    study = partial(sc.study, lengths=[256], seed=1)
    assert "Under 'sobol', each dynamic" in str(study(ROOT / "examples/standby.yaml", encodings="bernoulli,sobol"))
    assert study(ROOT / "examples/standby.yaml").notes is None
    assert study(ROOT / "examples/pumps.yaml", encodings="sobol").notes is None


def test_both_files_are_named_when_neither_can_be_written(tmp_path, capsys, monkeypatch):
    def refuse(file, content):
        raise sc.InputError(f"{file}: the disk is full")

    monkeypatch.setattr("stochastic.cli.files.write_whole", refuse)
    for folder in (tmp_path, tmp_path / "missing"):
        files = ["--csv", str(folder / "rows.csv"), "--plot", str(folder / "picture.png")]
        assert main(["exact", str(ROOT / "examples/pumps.yaml"), *files]) == 2
        said = capsys.readouterr().err
        assert "rows.csv" in said and "picture.png" in said
