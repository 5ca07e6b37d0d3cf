"""The speed of sampled failure times on one thread, beside hand-written single-precision NumPy.

Each baseline computes what the library's call does, in blocks that stay in the cache. It takes the quicker of NumPy's
two ways to draw exponentials on this machine. Rates are in the process's own CPU time. With `--trees`, it also checks
every public Galileo tree against its reference value.
"""

import csv
import math
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from timing import DATA, VOTER_FILE, print_header, print_row

import stochastic as sc

GALILEO = DATA / "galileo"
BLOCK = 2**14
OPTIONS: dict[str, Any] = {"seed": 1, "threads": 1, "backend": "cpu"}
Draw = Callable[[np.random.Generator, np.ndarray], object]


def by_ziggurat(rng: np.random.Generator, out: np.ndarray) -> None:
    rng.standard_exponential(out=out, dtype=np.float32)


def by_logarithm(rng: np.random.Generator, out: np.ndarray) -> None:
    rng.random(out=out, dtype=np.float32)
    np.negative(np.log(np.subtract(1, out, out=out), out=out), out=out)


def numpy_voter(draw: Draw, length: int) -> float:
    """The mean life of three out of five, with the sum of squares for its variance."""
    rng, lives = np.random.default_rng(1), np.empty((5, BLOCK), np.float32)
    total = squares = 0.0
    for _ in range(length // BLOCK):
        draw(rng, lives)
        a, b, c, d, e = lives
        low = np.maximum(np.minimum(a, b), np.minimum(c, d))
        high = np.minimum(np.maximum(a, b), np.maximum(c, d))
        median = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
        total, squares = total + float(median.sum()), squares + float(median @ median)
    return 1e4 * total / length


def numpy_cas(draw: Draw, length: int) -> float:
    """The cardiac assist system's unreliability at time 1."""
    rng, lives = np.random.default_rng(1), np.empty((10, BLOCK), np.float32)
    failures = 0
    for _ in range(length // BLOCK):
        draw(rng, lives)
        cs, ss, p, b, ms, ma, mb, pa, pb, ps = lives
        trigger = 5 * np.minimum(cs, ss)
        cpu = np.minimum(trigger, np.maximum(2 * p, np.minimum(4 * b, 2 * b + p)))
        motors = ma + mb * (100 * ms > ma)
        pumps = np.maximum(np.minimum(pa, pb) + ps, np.maximum(pa, pb))
        failures += np.count_nonzero(np.minimum(np.minimum(cpu, motors), pumps) <= 1)
    return failures / length


def rates(works: list[tuple[Callable[[int], float], int]], tries: int = 5) -> list[tuple[float, float]]:
    """Each work's best samples a second at its length, and its answer. They take turns, so that noise hits all."""
    best = [(0.0, work(BLOCK)) for work, _ in works]
    for _ in range(tries):
        for i, (work, length) in enumerate(works):
            began = time.process_time()
            answer = work(length)
            best[i] = max(best[i], (length / (time.process_time() - began), answer))
    return best


def mean_life(model: Any, length: int) -> float:
    return sc.lifetime(model, method="sample", length=length, **OPTIONS).mttf


def unreliability(model: Any, length: int) -> float:
    return sc.run(model, time=1, length=length, **OPTIONS).unreliability


def compare(name: str, ours: Callable[[int], float], baseline: Callable[[Draw, int], float]) -> None:
    works = [(partial(baseline, draw), 2**22) for draw in (by_ziggurat, by_logarithm)]
    (rate, answer), *baselines = rates([(ours, 2**27), *works])
    numpy_rate, numpy_answer = max(baselines)
    if abs(numpy_answer / answer - 1) > 0.002:
        raise SystemExit(f"{name}: NumPy gives {numpy_answer}, and the library {answer}")
    print_row([name, f"{rate:.2e}", f"{numpy_rate:.2e}", f"{rate / numpy_rate:.1f}"])


def plant(units: int) -> dict[str, Any]:
    """A series of units. Each has two trains with a shared warm spare, a priority gate and a dependency."""
    life = {"dist": "exponential", "rate": 0.1}
    unit = {
        "components": {"pump": {"count": 3, "life": life, "dormancy": 0.3}, "aux": {"count": 3, "life": life}},
        "gates": {
            "a": {"type": "standby", "inputs": ["pump.1", "pump.3"]},
            "b": {"type": "standby", "inputs": ["pump.2", "pump.3"]},
            "late": {"type": "priority_and", "inputs": ["aux.1", "aux.2"]},
            "up": {"type": "voter", "k": 2, "inputs": ["a", "b", "late"]},
        },
        "dependencies": [{"trigger": "aux.3", "members": ["pump.1", "aux.2"]}],
    }
    return {
        "subsystems": {"unit": unit},
        "components": {"units": {"subsystem": "unit", "count": units}},
        "gates": {"plant": {"type": "series", "inputs": ["units"]}},
    }


def peak_megabytes(length: int) -> float:
    """Of a process of its own that samples the voter's lifetime."""
    code = (
        "import sys, stochastic as sc\n"
        "sc.lifetime(sys.argv[1], method='sample', length=sys.argv[2], threads=1, backend='cpu', percentiles=10)\n"
        "print(next(line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')))"
    )
    return int(subprocess.check_output([sys.executable, "-c", code, VOTER_FILE, str(length)])) / 1e3


def check_trees() -> None:
    print_header(["tree", "unreliability, in standard errors", "mean life, in standard errors"])
    with open(GALILEO / "expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["needs"] != "repair" and "over a gate" not in row["needs"]]
    for row in rows:
        model, length, wanted = sc.load(GALILEO / row["file"]), 2**22, float(row["unreliability"])
        found = sc.run(model, time=row["time"], length=length, **OPTIONS).unreliability
        error = math.hypot(math.sqrt(wanted * (1 - wanted) / length), float(row["std_error"] or 0))
        life, mean = sc.lifetime(model, method="sample", length=length, **OPTIONS), float(row["mttf"])
        life_error = math.hypot(math.sqrt(life.variance / length), float(row["mttf_std_error"] or 0))
        gap = "both infinite" if life.mttf == mean == math.inf else f"{(life.mttf - mean) / life_error:.1f}"
        print_row([row["file"], f"{(found - wanted) / error:.1f}", gap])


def main() -> None:
    warnings.simplefilter("ignore")  # about unused events in the public trees
    if "--trees" in sys.argv:
        return check_trees()
    print_header(["work", "samples/s", "NumPy, samples/s", "ratio"])
    compare("voter, `lifetime`", partial(mean_life, sc.load(VOTER_FILE)), numpy_voter)
    if GALILEO.is_dir():
        cas, ftpp = (sc.load(GALILEO / "dftcalc" / name) for name in ("cas.dft", "ftpp_weibull.dft"))
        compare("`cas.dft`, `run`", partial(unreliability, cas), numpy_cas)
        (of_cas, _), (of_ftpp, _) = rates([(partial(unreliability, x), 2**25) for x in (cas, ftpp)], 3)
        print_row(["`ftpp_weibull.dft`, `run`", f"{of_ftpp:.2e}", "", f"{of_ftpp / of_cas:.2f} of `cas.dft`"])
    else:
        print(f"The Galileo trees are left out: they need {DATA}/galileo; see CONTRIBUTING.md.")

    print_header(["components", "ns a sample, compile included", "times the row before"])
    before = None
    for units in (10, 100, 1000):
        ((rate, _),) = rates([(partial(unreliability, sc.load(plant(units))), 2**20)], 2)
        print_row([6 * units, f"{1e9 / rate:,.0f}", f"{before / rate:.1f}" if before else ""])
        before = rate

    if sys.platform == "linux":
        print_header(["length", "peak memory, MB"])
        for power in (20, 30):
            print_row([f"2^{power}", f"{peak_megabytes(2**power):.0f}"])


if __name__ == "__main__":
    main()
