"""How long does the distribution of a performance take? CPU times, the best of several runs.

The baseline is a NumPy convolution of the same units, with one shifted add for each.

    python benchmarks/performance.py
"""

import time
from collections.abc import Callable
from itertools import product

import numpy as np

import stochastic as sc

# The IEEE Reliability Test System (IEEE Trans. PAS 98(6), 1979): MW, count and forced outage rate.
RTS = [(12, 5, 0.02), (20, 4, 0.1), (50, 6, 0.01), (76, 4, 0.02), (100, 3, 0.04), (155, 4, 0.04), (197, 3, 0.05)]
RTS += [(350, 1, 0.08), (400, 2, 0.12)]


def best(work: Callable[[], object], runs: int) -> float:
    seconds = []
    for _ in range(runs):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return min(seconds)


def plant(units: list[tuple[float, int, float]]) -> dict:
    components = {f"u{i}": {"values": [0, size], "count": count, "q": q} for i, (size, count, q) in enumerate(units)}
    return {"components": components, "gates": {"capacity": {"type": "sum", "inputs": list(components)}}}


def by_convolution(units: list[tuple[float, int, float]], loads: np.ndarray) -> tuple[float, float]:
    masses = np.ones(1)
    for size, count, q in units:
        for _ in range(count):
            sums = np.append(q * masses, np.zeros(int(size)))
            sums[int(size) :] += (1 - q) * masses
            masses = sums
    places = np.ceil(loads).astype(int)
    below, moment = (np.append(0, np.cumsum(x))[places] for x in (masses, masses * np.arange(len(masses))))
    return below.sum(), (loads * below - moment).sum()


def grid(rows: int, columns: int, ends: str, values: Callable[[], list[float]]) -> dict:
    """Three-state edges, from corner to corner, or from one side to the other."""
    nodes = list(product(range(rows), range(columns)))
    pairs = [((r, c), other) for r, c in nodes for other in ((r + 1, c), (r, c + 1)) if other in nodes]
    terminals = [nodes[0], nodes[-1]] if ends == "corners" else ["s", "t"]
    if ends == "sides":
        pairs += [("s", (r, 0)) for r in range(rows)] + [((r, columns - 1), "t") for r in range(rows)]
    edges = [[str(a), str(b), f"e{i}"] for i, (a, b) in enumerate(pairs)]
    return {
        "components": {name: {"states": [0.05, 0.15, 0.8], "values": values()} for _, _, name in edges},
        "gates": {"net": {"type": "flow", "edges": edges, "terminals": list(map(str, terminals))}},
    }


def main() -> None:
    random = np.random.default_rng(1)
    unlike = [
        (int(size), 1, q)
        for size, q in zip(random.integers(10, 400, 1000), random.uniform(0.01, 0.1, 1000), strict=True)
    ]
    print(f"{'8,736 loads':34}{'ours':>10}{'with load':>11}{'NumPy':>10}{'ratio':>7}")
    for name, units, runs in (("the IEEE RTS, 32 units", RTS, 30), ("1,000 unlike units", unlike, 3)):
        spec = plant(units)
        model, loads = sc.load(spec), random.uniform(0.3, 0.93, 8736) * sum(size * count for size, count, _ in units)
        found = sc.performance(model, demand=loads)
        assert np.allclose((found.loss_periods, found.total_shortfall), by_convolution(units, loads), rtol=1e-9, atol=0)
        ours, whole = (best(lambda x=x, loads=loads: sc.performance(x, demand=loads), runs) for x in (model, spec))
        theirs = best(lambda units=units, loads=loads: by_convolution(units, loads), runs)
        print(f"{name:34}{ours * 1e3:7.1f} ms{whole * 1e3:8.1f} ms{theirs * 1e3:7.2f} ms{ours / theirs:7.1f}")

    kinds = {
        "0, 1, 2": lambda: [0, 1, 2],
        "unlike, to 10": lambda: [0, *sorted(random.choice(range(1, 11), 2, replace=False).tolist())],
    }
    print(f"\n{'flow, wall-clock':44}{'performance':>12}{'exact --demand':>16}")
    for (rows, columns, ends), kind in product([(4, 4, "corners"), (3, 6, "corners"), (4, 3, "sides")], kinds):
        model = sc.load(spec := grid(rows, columns, ends, kinds[kind]))
        began = time.perf_counter()  # decision diagrams are built in another process
        demand = round(sc.performance(model, method="exact").mean)
        between = time.perf_counter()
        sc.exact(model, demand=demand)
        name = f"{len(spec['components'])} edges, {rows} by {columns}, {ends}; {kind}"
        print(f"{name:44}{between - began:10.2f} s{time.perf_counter() - between:14.2f} s", flush=True)


if __name__ == "__main__":
    main()
