"""Accuracy, coverage and time of `stochastic run --rare`.

    python benchmarks/rare.py [systems] [rarest] [published] [unequal] [nus9601] [--runs N]

With no part named, `systems` runs. The truth comes from the published values or from `exact`. Every run has its own
seed, the default stopping rule and one thread. Times are processor seconds, without starting Python and loading.
"""

import argparse
import csv
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from timing import ARALIA, aralia_trees, print_header, print_row, voter

import stochastic as sc
from stochastic.core.errors import LimitError, StochasticWarning

RAREST = ("das9204", "das9205", "das9209", "edf9206", "isp9607")


class Trial(NamedTuple):
    truth: float
    error: float  # relative
    covered: bool
    trusted: bool
    seconds: float


def one_gate(components: dict[str, Any], **gate: Any) -> dict[str, Any]:
    return {"components": components, "gates": {"system": {"inputs": list(components), **gate}}}


SYSTEMS = {
    "3 of 10, q = 1e-4": voter(1e-4, 10, 3),
    "500 of 1,000, q = 0.4": voter(0.4, 1000, 500),
    "251 of 300 with two common causes": voter(0.05, 300, 251)
    | {
        "common_causes": [
            {"name": "all", "q": 1e-13, "members": ["module"]},
            {"name": "some", "q": 1e-11, "members": [f"module.{i}" for i in range(1, 30)]},
        ]
    },
    "weighted voter of 200": one_gate(
        {f"c{i}": {"q": 10 ** (-1 - i % 7 / 2)} for i in range(200)},
        type="voter",
        kind="F",
        k=600,
        weights=[1 + i % 39 for i in range(200)],
    ),
    "sum of 50 four-state components": one_gate({"c": {"count": 50, "states": [1e-4, 1e-3, 1e-2, 0.9889]}}, type="sum")
    | {"level": 120},
    "consecutive F, 5 of 1,000": one_gate({"c": {"count": 1000, "q": 1e-3}}, type="consecutive", kind="F", k=5),
    "32 of 40 in copula pairs": one_gate(
        {"a": {"count": 20, "q": 1e-4}, "b": {"count": 20, "q": 1e-3}}, type="voter", k=32
    )
    | {"copulas": [{"type": "gaussian", "rho": 0.7, "between": ["a", "b"]}]},
    "consecutive G, 5 of 40": one_gate({"c": {"count": 40, "q": 0.01}}, type="consecutive", k=5),
    "consecutive G, 7 of 105": one_gate({"c": {"count": 105, "q": 0.01}}, type="consecutive", k=7),
}


def unequal(tree: Path, seed: int) -> dict[str, float]:
    """Settings that give each event a probability that is log-uniform from 1e-6 to 1e-2."""
    names = list(sc.load(tree).laws)
    chances = 10 ** np.random.default_rng(seed).uniform(-6, -2, len(names))
    return {f"{name}.q": q for name, q in zip(names, chances.tolist(), strict=True)}


def trial(model: sc.Model, seed: int, truth: float | None = None) -> Trial:
    truth = truth or sc.exact(model, max_seconds=5).unreliability
    began = time.process_time()
    result = sc.run(model, rare=True, seed=seed, threads=1)
    low, high = result.unreliability_interval
    error = abs(result.unreliability / truth - 1)
    return Trial(truth, error, low <= truth <= high, bool(result.trusted), time.process_time() - began)


def print_summary(name: str, trials: list[Trial]) -> None:
    if trials:
        truths, errors, covered, trusted, seconds = zip(*trials, strict=True)
        span = " to ".join(dict.fromkeys(f"{truth:.1e}" for truth in (min(truths), max(truths))))
        print_row([name, len(trials), span, f"{max(errors):.2%}", sum(covered), sum(trusted), f"{max(seconds):.1f}"])


def systems(runs: int) -> None:
    for name, spec in SYSTEMS.items():
        print_summary(name, [trial(sc.load(spec), seed) for seed in range(1, runs + 1)])


def rarest(runs: int) -> None:
    for tree in aralia_trees():
        if tree.stem in RAREST:
            trials = [trial(sc.load(tree, set=unequal(tree, seed)), seed) for seed in range(5 * runs)]
            print_summary(f"{tree.stem}, unequal", trials)


def published(runs: int) -> None:
    if not aralia_trees():
        return
    with open(ARALIA / "expected.csv") as table:
        truths = {row["name"]: row["top_probability"] for row in csv.DictReader(table) if row["top_probability"]}
    cases = list(truths.items()) * runs
    trials = [trial(sc.load(ARALIA / f"{name}.xml"), seed, float(truth)) for seed, (name, truth) in enumerate(cases)]
    print_summary("Aralia, as published", trials)


def unequal_trees(runs: int) -> None:
    trials = []
    for seed, tree in enumerate(aralia_trees() * runs):
        with suppress(LimitError):  # `exact` gave up, so there is no truth
            trials.append(trial(sc.load(tree, set=unequal(tree, seed)), seed))
    print_summary("Aralia, unequal", trials)


def nus9601(runs: int) -> None:
    """The truth is the manual's value, from a run of `--rare --rel-error 0.001` that plain sampling confirms to 2%."""
    for tree in aralia_trees():
        if tree.stem == "nus9601":
            print_summary("nus9601", [trial(sc.load(tree), seed, 9.939e-6) for seed in range(runs)])


PARTS = {"systems": systems, "rarest": rarest, "published": published, "unequal": unequal_trees, "nus9601": nus9601}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default="systems", choices=list(PARTS))
    parser.add_argument("--runs", type=int, default=1, help="how many times each part is repeated with new seeds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", StochasticWarning)
    print_header(["model", "runs", "unreliability", "worst error", "covered", "trusted", "worst seconds"])
    for part in [arguments.parts] if isinstance(arguments.parts, str) else arguments.parts:
        PARTS[part](arguments.runs)
