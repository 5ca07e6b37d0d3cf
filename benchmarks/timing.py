"""What the benchmarks share."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import stochastic as sc
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.jobs.job import Job
from stochastic.reliability.model.wiring import Wiring

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("STOCHASTIC_SHARED", ROOT.parent / "shared")) / "data"  # see CONTRIBUTING.md
ARALIA = DATA / "aralia"
VOTER_FILE = ROOT / "examples" / "voter.yaml"
# Settings for a NumPy baseline's process: glibc keeps freed pages, and NumPy is held to AVX2.
KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**30)}
NO_AVX512 = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


def voter(q: float, n: int = 5, k: int = 3) -> dict[str, Any]:
    gate = {"type": "voter", "k": k, "inputs": ["module"]}
    return {"components": {"module": {"count": n, "q": q}}, "gates": {"vote": gate}}


def job_of(model: Any) -> Job:
    wiring = Wiring(sc.load(model))
    plan = lower(wiring.logic, [wiring.below(1)])
    return Job(plan, wiring.names, wiring.probabilities(wiring.model.mission_times()), 1, None)


def aralia_trees() -> list[Path]:
    trees = sorted(ARALIA.glob("*.xml"))
    if not trees:
        print(f"The Aralia trees are left out: they need {DATA}/aralia; see CONTRIBUTING.md.")
    return trees


def seconds_of(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def processor_seconds(work: Callable[[], object]) -> float:
    """Processor time, so that other load on the machine counts little."""
    began = time.process_time()
    work()
    return time.process_time() - began


def best_rate(work: Callable[[int], object], unit: int, seconds: float = 0.05, tries: int = 4) -> float:
    """The best of some tries of `work(n)`, in n a second. n is a multiple of `unit` that takes `seconds`."""
    n = unit
    while (taken := seconds_of(partial(work, n))) < seconds:
        n *= 2
    return n / min(taken, *(seconds_of(partial(work, n)) for _ in range(tries)))


def whole_process(*arguments: object) -> tuple[float, float, bytes]:
    """Seconds, peak megabytes and output of a `stochastic` command."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "stochastic", *map(str, arguments)], stdout=subprocess.PIPE)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"stochastic {arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (1e6 if platform.system() == "Darwin" else 1e3), output


def print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(cells: Sequence[str]) -> None:
    print()
    print_row(cells)
    print_row(["---"] * len(cells))
