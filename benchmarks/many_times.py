"""The time and the memory of `availability` and `lifetime` at many times, each beside a lighter question.

Every figure has a process of its own. Run it as `python benchmarks/many_times.py`.
"""

import resource
import subprocess
import sys
import time

import stochastic as sc

HOURS = "1:8760:1"


def plant() -> dict:
    """1,000 unlike repaired components, as 500 pairs in series."""
    rates = {f"c{i}": 1e-5 * (1 + i / 1000) for i in range(1000)}
    repair = {"dist": "exponential", "mean": 20}
    pairs = {f"g{i}": {"type": "parallel", "inputs": [f"c{2 * i}", f"c{2 * i + 1}"]} for i in range(500)}
    return {
        "components": {
            name: {"life": {"dist": "exponential", "rate": x}, "repair": repair} for name, x in rates.items()
        },
        "gates": pairs | {"all": {"type": "series", "inputs": list(pairs)}},
    }


WORK = {
    "exact, 1,000 components at 8,760 times": lambda: sc.exact(plant(), time=HOURS),
    "availability, the same": lambda: sc.availability(plant(), time=HOURS, max_seconds=600),
    "lifetime of wear.yaml, at one age": lambda: sc.lifetime(sc.example("wear"), at=100, method="exact"),
    "the same at 1,000 ages": lambda: sc.lifetime(sc.example("wear"), at="0.1:100:0.1", method="exact"),
}

if __name__ == "__main__":
    if sys.argv[1:]:
        began = time.process_time()
        WORK[sys.argv[1]]()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(f"{sys.argv[1]:40} {time.process_time() - began:6.2f} s {peak / 1e9:5.2f} GB")
    else:
        for name in WORK:
            subprocess.run([sys.executable, __file__, name], check=True)
