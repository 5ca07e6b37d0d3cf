import json
import signal
import subprocess
import sys
import time

import pytest

import stochastic as sc
from tests.support import COMMAND, VOTER_FILE, command

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def started(file):
    """A run that won't end by itself, once it has saved some counts."""
    arguments = ["run", VOTER_FILE, "--length", "1e15", "--backend", "numpy", "--checkpoint", file, "--json"]
    process = subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    )
    deadline = time.monotonic() + 120
    while not (file.exists() and b'"counts"' in file.read_bytes()):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    return process


def resumes_to_the_unbroken_counts(file):
    resumed = json.loads(command("run", VOTER_FILE, "--length", "4e9", "--checkpoint", file, "--json").stdout)
    unbroken = sc.run(VOTER_FILE, length=4e9, seed=resumed["seed"])
    return "numpy" in resumed["backend"] and resumed["failures"] == unbroken.failures


def test_a_killed_run_goes_on_and_a_live_one_keeps_its_file(tmp_path):
    with started(tmp_path / "run.ckpt") as process:
        try:
            with pytest.raises(sc.InputError, match="another process"):
                sc.run(VOTER_FILE, checkpoint=tmp_path / "run.ckpt")
        finally:
            process.kill()
    assert resumes_to_the_unbroken_counts(tmp_path / "run.ckpt")


def test_ctrl_c_saves_prints_the_result_so_far_and_exits_with_130(tmp_path):
    with started(tmp_path / "run.ckpt") as process:
        process.send_signal(signal.SIGINT)
        so_far = json.load(process.stdout)
    assert (process.returncode, so_far["interrupted"]) == (130, True)
    assert so_far["failures"] == sc.run(VOTER_FILE, length=so_far["length"], seed=so_far["seed"]).failures
    assert b'"done":%d' % so_far["length"] in (tmp_path / "run.ckpt").read_bytes()
    assert resumes_to_the_unbroken_counts(tmp_path / "run.ckpt")
