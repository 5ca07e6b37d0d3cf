import io
import re
import subprocess
import sys
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.cli.main import main
from stochastic.cli.progress import progress_bar
from stochastic.core.progress import report_progress
from stochastic.core.results.tables import Table, as_text
from tests.support import COMMAND, VOTER_FILE


def test_a_closed_pipe_loses_no_file(tmp_path):
    arguments = ["exact", VOTER_FILE, "--time", "0:5000:1", "--csv", tmp_path / "x.csv"]
    with subprocess.Popen([*COMMAND, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert len((tmp_path / "x.csv").read_text().splitlines()) == 5002


def test_a_file_that_fails_costs_no_printed_result(tmp_path, monkeypatch, capsys):
    def full(source, target):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert main(["exact", VOTER_FILE, "--csv", str(tmp_path / "x.csv")]) == 2
    out, err = capsys.readouterr()
    assert "0.99256" in out and "No space left" in err
    assert not list(tmp_path.iterdir())


@given(st.lists(st.lists(st.floats(0, 1), min_size=5, max_size=5), min_size=1, max_size=4), st.integers(30, 120))
def test_a_narrow_window_breaks_no_number(figures, width):
    rows = [[f"{row[0]:.3g}", *(f"{x:.9g} to {x:.8g}" for x in row[1:])] for row in figures]
    text = as_text(Table("a title " * 9, rows, list("abcde"), ["a note of 1.5e-09 " * 9]), width)
    assert max(map(len, text.splitlines())) <= width
    assert set(text.split()) >= {word for row in rows for cell in row for word in cell.split()} | {"1.5e-09"}


def test_work_that_reports_little_still_shows_progress(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("stochastic.cli.progress._DELAY_SECONDS", 0)
    with progress_bar():
        report_progress("[bold]step 3")
        patience = time.monotonic() + 30
        while "step 3" not in screen.getvalue() and time.monotonic() < patience:
            time.sleep(0.05)
    assert re.search(r"\[bold\]step 3  0:00:\d\d so far", screen.getvalue())


def test_print_shows_the_command_s_table(capsys):
    main(["exact", VOTER_FILE, "--time", "1,2"])
    assert capsys.readouterr().out == f"{sc.exact(VOTER_FILE, time=[1, 2])}\n"


def test_a_notebook_gets_a_long_curve_shortened():
    curve = sc.exact(VOTER_FILE, time="0:10000:1")
    assert len(curve._repr_html_()) < 10_000 and "10,001 rows" in curve._repr_html_()
    assert len(curve.to_frame()) == 10_001


@pytest.mark.filterwarnings("ignore:.*edge of the range")
def test_a_frame_has_settings_as_columns():
    frame = sc.design(VOTER_FILE, vary="module.count=3..5", failure_cost=100).to_frame()
    assert frame["module.count"].tolist() == [3, 4, 5]
    assert frame["reliability"].iloc[-1] == sc.exact(VOTER_FILE).reliability
