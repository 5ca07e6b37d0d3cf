"""CPU time and peak memory to load and compile a model, and one ten times its size.

Each row is the median of three fresh processes. Memory is the growth of its peak after the imports.
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.files.collector import paused_collector
from stochastic.reliability.formats.load import load
from stochastic.reliability.model.wiring import Wiring

SIZES = (10_000, 100_000)

Spec = dict[str, Any]


def chain(size: int) -> Spec:
    """Each gate joins the one before it and a component, so the model is as deep as it is large."""
    components = {f"c{i}": {"q": 1 / (i + 2)} for i in range(size // 10)}
    gates = {
        f"g{i}": {
            "type": ("series", "parallel")[i % 2],
            "inputs": [f"g{i - 1}" if i else "c1", f"c{i % len(components)}"],
        }
        for i in range(size)
    }
    return {"components": components, "gates": gates}


def voter(size: int) -> Spec:
    """One gate over many unequal components."""
    components = {f"c{i}": {"q": 1 / (i + 2)} for i in range(size)}
    gate = {"type": "voter", "k": len(components) // 2, "inputs": list(components)}
    return {"components": components, "gates": {"vote": gate}}


def as_yaml(spec: Spec) -> str:
    lines = []
    for section, entries in spec.items():
        lines += [f"{section}:", *(f"  {name}: {json.dumps(entry)}" for name, entry in entries.items())]
    return "\n".join(lines).replace('"', "")


def as_xml(spec: Spec) -> str:
    lines = ["<opsa-mef>"]
    for name, entry in spec["components"].items():
        lines.append(f'<define-basic-event name="{name}"><float value="{entry["q"]}"/></define-basic-event>')
    for name, gate in spec["gates"].items():
        tag = {"series": "or", "parallel": "and"}[gate["type"]]
        inputs = "".join(f'<event name="{source}"/>' for source in gate["inputs"])
        lines.append(f'<define-gate name="{name}"><{tag}>{inputs}</{tag}></define-gate>')
    return "\n".join([*lines, "</opsa-mef>"])


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def write(path: Path, shape: Callable[[int], Spec], size: int) -> None:
    writers: dict[str, Callable[[Spec], str]] = {".yaml": as_yaml, ".json": json.dumps, ".xml": as_xml}
    path.write_text(writers[path.suffix](shape(size)))


def measure(path: Path) -> tuple[float, float, float]:
    """Seconds to load, seconds to compile, and megabytes for both."""
    memory, start = peak_megabytes(), time.process_time()
    model = load(path)
    loaded = time.process_time()
    with paused_collector():  # as `run` does
        wiring = Wiring(model)
        lower(wiring.logic, [wiring.below(1)])
    return loaded - start, time.process_time() - loaded, peak_megabytes() - memory


def main() -> None:
    print(f"{'model':14}{'size':>8}{'load s':>9}{'compile s':>11}{'MB':>8}")
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for shape, suffix in ((chain, "yaml"), (chain, "json"), (chain, "xml"), (voter, "yaml")):
            paths = {size: Path(folder) / f"{size}.{suffix}" for size in SIZES}
            for size, path in paths.items():
                pool.submit(write, path, shape, size).result()
            # The sizes take turns, so that a busy spell of the machine slows both.
            rounds = [{size: pool.submit(measure, paths[size]).result() for size in SIZES} for _ in range(3)]
            rows = {f"{size:,}": tuple(np.median([one[size] for one in rounds], axis=0)) for size in SIZES}
            rows["ratio"] = tuple(large / small for small, large in zip(*rows.values(), strict=True))
            for label, (loading, compiling, memory) in rows.items():
                print(f"{shape.__name__ + '.' + suffix:14}{label:>8}{loading:9.2f}{compiling:11.2f}{memory:8.1f}")


if __name__ == "__main__":
    main()
