"""Architectures beside the NumPy and Numba baselines in peers/, on one thread.

    python benchmarks/architectures.py [--avx2] [--release FOLDER] [WORK ...]

Every side has a process of its own, and the sides take turns, so that a busy moment of the machine hits them alike.
Each keeps its best time for a whole call. Ours has a new seed each time, and includes tracing and decoding. A
baseline's first call, which compiles it, is left out. FOLDER is a copy of another release, to be timed beside this one.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import workloads

import stochastic as sc

TURNS = 7
BASELINES = {"layer": "layer", "dividers": "divider", "filter": "fir", "decoder": "ldpc", "network": "network"}
SMALL_REPEATS, SMALL_LENGTH = 64, 1024
ONE_DIVIDER_LENGTH = 2**26
# glibc keeps freed pages for the baselines, which suits them. With --avx2, neither they nor NumPy use AVX-512.
KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**30)}
ONLY_AVX2 = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
}


def small_call_in_numpy() -> np.ndarray:
    """One divider as a plain loop over the positions, with the repeats as an array."""
    rng, shape = np.random.default_rng(), (SMALL_LENGTH, SMALL_REPEATS)
    count, ones = np.zeros(SMALL_REPEATS, int), np.zeros(SMALL_REPEATS, int)
    for x, y, r in zip(rng.random(shape) < 0.2, rng.random(shape) < 0.8, rng.integers(0, 4096, shape), strict=True):
        z = r < count
        count = np.minimum(np.maximum(count + x - (z & y), 0), 4095)
        ones += z
    return ones.mean() / SMALL_LENGTH


def periodic(enc: sc.Encoder) -> sc.Stream:
    return (enc.lfsr([8, 6, 5, 4]) < 100) & (enc.counter(8) < 200)


def ours(name: str) -> Callable[[], object]:
    if name == "small call":  # A sweep makes a new architecture for each value.
        values = iter(np.linspace(0.199, 0.201, 1000))
        return lambda: workloads.Workload(
            sc.Architecture(workloads.divider, next(values), 0.8), SMALL_LENGTH, SMALL_REPEATS
        ).run(threads=1)
    further = {
        "periodic sources": lambda: workloads.Workload(sc.Architecture(periodic), 2**28),
        "one divider": lambda: workloads.Workload(sc.Architecture(workloads.divider, 0.2, 0.8), ONE_DIVIDER_LENGTH),
        "10,000 images": lambda: workloads.layer(10_000),
    }
    workload = (workloads.WORKLOADS | further)[name]()
    return lambda: workload.run(threads=1)


def work_of(name: str, side: str) -> Callable[[], object] | None:
    if side == "NumPy":
        return small_call_in_numpy if name == "small call" else getattr(workloads.given, BASELINES.get(name, "-"), None)
    if side == "Numba":
        import compiled_peers

        return getattr(compiled_peers, BASELINES.get(name, "-"), None)
    return ours(name)


def serve(name: str, side: str) -> None:
    """Answers each line with the time of one call, the mean of its results and the peak memory so far."""
    if "NUMBA_CPU_NAME" in os.environ and side not in ("NumPy", "Numba"):
        from stochastic.backends.cpu_fallback.vector import backend

        backend.host_vector_bits = lambda: 256
    work = work_of(name, side)
    for _ in sys.stdin:
        began = time.process_time()
        result = work() if work else np.nan
        seconds = time.process_time() - began if work else np.nan
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(json.dumps([seconds, float(np.mean(result)), megabytes]), flush=True)


def measured(name: str, settings: dict[str, dict[str, str]]) -> dict[str, np.ndarray]:
    """Gives each side's answers, with a row for each turn."""
    answers: dict[str, list[list[float]]] = {side: [] for side in settings}
    with ExitStack() as stack:
        processes = {}
        for side, own in settings.items():
            command = [sys.executable, __file__, "--serve", side, name]
            started = subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1, env=os.environ | own)
            processes[side] = stack.enter_context(started)
        for turn in range(TURNS * (5 if name == "small call" else 1)):
            for side, process in processes.items():
                if turn < 2 or side != "release" or answers[side][-1][0] < 1:  # A slow release gets two turns.
                    print(file=process.stdin)
                    answers[side].append(json.loads(process.stdout.readline()))
    return {side: np.array(rows) for side, rows in answers.items()}


HARNESS = """#include "Vdivider.h"
#include <cstdint>
#include <cstdio>
#include <ctime>
int main() {
    Vdivider divider;
    uint64_t random = 1, ones = 0, steps = 1 << 25;
    std::clock_t began = std::clock();
    for (uint64_t step = 0; step < steps; step++) {
        random ^= random << 13, random ^= random >> 7, random ^= random << 17;
        divider.x = (random & 255) < 51, divider.y = (random >> 8 & 255) < 204, divider.r = random >> 16 & 4095;
        divider.clk = 0, divider.eval(), ones += divider.z, divider.clk = 1, divider.eval();
    }
    std::printf("%g %g", double(steps) * CLOCKS_PER_SEC / (std::clock() - began), double(ones) / steps);
}
"""
DIVIDER = """module divider(input clk, input x, input y, input [11:0] r, output z);
    reg [11:0] count = 0;
    wire [12:0] next = {1'b0, count} + {12'b0, x} - {12'b0, z & y};
    assign z = r < count;
    always @(posedge clk) count <= next[12] ? 12'hfff : next[11:0];
endmodule
"""


def verilator_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "divider.v").write_text(DIVIDER)
        Path(folder, "main.cpp").write_text(HARNESS)
        build = "verilator --cc --exe --build -O3 -MAKEFLAGS OPT_FAST=-O3 divider.v main.cpp"
        subprocess.run(build.split(), cwd=folder, check=True, capture_output=True)
        rate, mean = map(float, subprocess.check_output([Path(folder, "obj_dir", "Vdivider")]).split())
    assert abs(mean - 0.25) < 0.01
    return rate


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("work", nargs="*")
    parser.add_argument("--avx2", action="store_true")
    parser.add_argument("--release")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve(*options.work, options.serve)
    from timing import print_header, print_row

    common = ONLY_AVX2 if options.avx2 else {}
    names = options.work or [*workloads.WORKLOADS, "small call", "periodic sources", "one divider", "10,000 images"]
    times = ["first call, s", "later call, s", "NumPy", "Numba"]
    print_header(["work", *times, "over the quicker", "peak, MB", "over the release, first call", "later call"])
    for name in names:
        settings = {"ours": common, "NumPy": common | KEEP_PAGES, "Numba": common | KEEP_PAGES}
        if options.release and name != "10,000 images":
            settings["release"] = common | {"PYTHONPATH": options.release}
        found = measured(name, settings)
        first = {side: rows[0, 0] for side, rows in found.items()}
        later = {side: rows[1:, 0].min() for side, rows in found.items()}
        means = [rows[:, 1].mean() for rows in found.values()]
        if name != "layer":  # Its means move together from seed to seed, since it has only two sources.
            assert np.nanmax(means) - np.nanmin(means) < 0.02, f"the sides disagree on {name}: {means}"
        figures = [first["ours"], later["ours"], later["NumPy"], later["Numba"]]
        figures += [np.fmin(later["NumPy"], later["Numba"]) / later["ours"], found["ours"][-1, 2]]
        figures += [own.get("release", np.nan) / own["ours"] for own in (first, later)]
        print_row([name, *("" if np.isnan(x) else f"{x:.3g}" for x in figures)])
        if name == "one divider" and shutil.which("verilator"):
            print_row(["the same in Verilator", "", f"{ONE_DIVIDER_LENGTH / verilator_rate():.3g}", *[""] * 6])


if __name__ == "__main__":
    main()
