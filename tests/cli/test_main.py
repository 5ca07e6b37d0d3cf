import csv
import json
import os
import subprocess
import sys

import pytest

from stochastic.cli.main import COMMANDS, main
from tests.support import COMMAND, ROOT, VOTER_FILE, is_plausible, voter_unreliability

RUN_KEYS = {
    *("reliability", "unreliability", "reliability_interval", "unreliability_interval", "interval_method"),
    *("length", "failures", "states", "seed", "stream_version", "encoding", "backend", "seconds", "compile_seconds"),
}
ODD = "=[bold red]$x^{$ \x1b[2J _é日本"


@pytest.fixture
def call(capsys):
    def run(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run


def test_json_is_one_object_with_the_promised_keys(call):
    status, out, err = call("run", VOTER_FILE, "--json", "--seed", 1, "--set", "module.count=7", "--length", "2^22")
    result = json.loads(out)
    assert (status, err, result["length"]) == (0, "", 2**22)
    assert result.keys() >= RUN_KEYS
    assert is_plausible(result["failures"], 2**22, voter_unreliability(0.09516258196404043, 7))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(call, name):
    status, out, _ = call(name, "--help")
    assert status == 0
    assert f"Usage: stochastic {name}" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.yaml"], "missing.yaml"),
        (["run", VOTER_FILE, "--lenght", 5], "--length"),
        (["run", VOTER_FILE, "--length", "many"], "whole number"),
        (["run", VOTER_FILE, "--plot", "no/such/folder.png"], "doesn't exist"),
        (["run", VOTER_FILE, "--plot", "picture.doc"], ".png"),
        (["run", VOTER_FILE, "--csv", VOTER_FILE], "overwrite an input"),
        (["run", VOTER_FILE, "--checkpoint", ROOT], "not a regular file"),
        (["circuit", ROOT / "examples/full-adder.bench"], "--gate-error"),
        (["rnu"], "rnu"),
    ],
)
def test_a_mistake_gets_one_message_and_status_2(call, arguments, message):
    status, out, err = call(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_curve_goes_to_csv_and_a_plot(call, tmp_path):
    call("run", VOTER_FILE, "--time", "0:0.3:0.1", "--csv", tmp_path / "r.csv", "--plot", tmp_path / "r.png")
    with open(tmp_path / "r.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["time"]) for row in rows] == [0, 0.1, 0.2, 0.3]
    assert float(rows[0]["unreliability_interval_high"]) > 0
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.parametrize("name", ["run", "show"])
def test_names_stay_text_on_the_terminal_and_in_plots(call, tmp_path, name):
    model = {"name": ODD.replace("\x1b[2J", ""), "components": {"$a^{$": {"q": 0.1}}, "system": "$a^{$"}
    (tmp_path / "m.json").write_text(json.dumps(model))
    status, out, _ = call(name, tmp_path / "m.json", "--plot", tmp_path / "m.png")
    assert status == 0
    assert model["name"].split()[0] in out


def test_control_characters_are_spelled_out():
    from stochastic.core.values.words import printable

    assert printable(ODD) == ODD.replace("\x1b", "\\x1b")


def test_a_name_that_looks_like_a_formula_stays_text_in_csv(tmp_path):
    from stochastic.cli.files import write_csv

    write_csv(str(tmp_path / "x.csv"), [{"name": "=1+1", "@key": -1.5, "other": "é,"}])
    with open(tmp_path / "x.csv", encoding="utf-8-sig") as file:
        assert list(csv.reader(file)) == [["name", "'@key", "other"], ["'=1+1", "-1.5", "é,"]]


def test_devices_says_why_a_back_end_is_unusable(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    statuses = {entry["name"]: entry for entry in json.loads(call("devices", "--json")[1])["backends"]}
    assert statuses["cpu"]["usable"] and statuses["numpy"]["usable"]
    assert "CuPy is missing" in statuses["gpu"]["detail"]
    assert call("run", VOTER_FILE, "--backend", "gpu")[0] == 2
    assert call("selftest")[0] == 0


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def test_numpy_runs_with_neither_llvmlite_nor_cupy():
    hide = "import sys; sys.modules['llvmlite'] = sys.modules['cupy'] = None; import stochastic as sc"
    assert python(f"{hide}; print(sc.run({VOTER_FILE!r}).backend)") == "numpy\n"


def test_the_main_job_imports_nothing_slow():
    slow = "{'scipy.stats', 'matplotlib', 'cupy', 'distributed', 'oxidd'}"
    code = f"import sys; from stochastic.cli.main import main; main(['run', {VOTER_FILE!r}])"
    assert python(f"{code}; print({slow} & set(sys.modules))").endswith("set()\n")


def test_a_terminal_gets_a_progress_bar_with_rate_estimate_and_time_left():
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    arguments = [*COMMAND, "run", VOTER_FILE, "--max-seconds", "1.5", "--json"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        try:
            while chunk := os.read(ours, 4096):
                screen += chunk
        except OSError:  # how Linux reports the end
            pass
        assert json.load(process.stdout)["length"] > 0
    os.close(ours)
    assert all(part in screen for part in (b"/s", b"unreliability 0.007", b" left"))
