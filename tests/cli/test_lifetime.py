import csv
import json

import pytest

from stochastic.cli.main import main
from tests.reliability.aging import EXAMPLES

CUTS, DATA = str(EXAMPLES / "cuts.yaml"), str(EXAMPLES / "cuts-failures.csv")


def rows_of(file):
    return list(csv.DictReader(file.read_text().splitlines()))


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_lifetime_gives_json_and_rows(method, tmp_path, capsys):
    options = f"--at 1 --max-lost 1 --fatal-states --method {method} --length 1e5 --seed 1 --json --csv".split()
    assert main(["lifetime", CUTS, *options, str(tmp_path / "rows.csv")]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["method"] == method
    assert result["mttf"] == pytest.approx(1925 / 972, rel=0.01)
    for key in ("mttf", "variance", "mrl"):
        assert (f"{key}_interval" in result) == (method == "sample")
    assert result["fatal_states"][0]["state"] == [0, 1, 2]
    first = rows_of(tmp_path / "rows.csv")[0]
    assert (first["cell.3"], float(first["probability"])) == ("2", result["fatal_states"][0]["probability"])


def test_the_lifetime_table_has_every_level_and_age(capsys):
    assert main(["lifetime", str(EXAMPLES / "wear.yaml"), "--at", "0,100", "--fatal-states"]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("52.15353", "169.233", "residual life at 100", "geared"))


def test_a_model_without_a_lifetime_exits_with_status_2(capsys):
    assert main(["lifetime", str(EXAMPLES / "lines.yaml"), "--json"]) == 2
    output = capsys.readouterr()
    assert not output.out
    assert "no lifetime" in output.err


def test_fit_accepts_the_example_data(tmp_path, capsys):
    assert main(["fit", CUTS, DATA, "--csv", str(tmp_path / "rows.csv")]) == 0
    assert "not rejected at 5%" in capsys.readouterr().out
    rows = rows_of(tmp_path / "rows.csv")
    assert sum(int(row["observed"]) for row in rows) == 300
    assert float(rows[0]["rate_interval_low"]) < 1 < float(rows[0]["rate_interval_high"])
