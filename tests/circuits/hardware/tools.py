"""Runs the outside tools that Verilog is checked with."""

import shutil
import subprocess

import pytest


def run_tool(folder, *command):
    """What the tool prints. The test skips where it is not installed, and fails if the tool does."""
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr


def icarus(folder, *files):
    run_tool(folder, "iverilog", "-g2005", "-o", "simulation", *files)
    return run_tool(folder, "vvp", "-n", "simulation")


def yosys(folder, script):
    return run_tool(folder, "yosys", "-q", "-p", script)
