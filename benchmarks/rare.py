"""Accuracy, time and coverage of `stochastic run --rare`.

    python benchmarks/rare.py [published] [unequal] [systems] [coverage] [nus9601]

With no part named, all of them run. The truth comes from the published values or from `exact`.
"""

import csv
import json
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from timing import ARALIA, aralia_trees, print_header, print_row, voter, whole_process

import stochastic as sc
from stochastic.errors import LimitError, StochasticWarning

RAREST = ("das9204", "das9205", "das9209", "edf9206", "isp9607")


class Trial(NamedTuple):
    truth: float
    error: float  # relative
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
    "consecutive G, 7 of 105": one_gate({"c": {"count": 105, "q": 0.01}}, type="consecutive", k=7),
}


def unequal(tree: Path, seed: int) -> dict[str, float]:
    """Settings that give each event a probability that is log-uniform from 1e-6 to 1e-2."""
    names = list(sc.load(tree).laws)
    chances = 10 ** np.random.default_rng(seed).uniform(-6, -2, len(names))
    return {f"{name}.q": q for name, q in zip(names, chances.tolist(), strict=True)}


def trial(file: Path, truth: float, *options: object) -> Trial:
    seconds, _, output = whole_process("run", file, "--rare", "--json", "--seed", 1, *options)
    result = json.loads(output)
    return Trial(truth, abs(result["unreliability"] / truth - 1), result["trusted"], seconds)


def print_summary(name: str, trials: list[Trial]) -> None:
    truths, errors, trusted, seconds = zip(*trials, strict=True)
    span = " to ".join(dict.fromkeys(f"{truth:.1e}" for truth in (min(truths), max(truths))))
    times = f"{median(seconds):.1f}", f"{max(seconds):.1f}"
    print_row([name, len(trials), span, f"{max(errors):.2%}", sum(trusted), *times])


def print_trials_header() -> None:
    print_header(["model", "runs", "unreliability", "worst error", "trusted", "median s", "worst s"])


def published() -> None:
    if not aralia_trees():
        return
    with open(ARALIA / "expected.csv") as table:
        truths = {row["name"]: row["top_probability"] for row in csv.DictReader(table)}
    trials = {name: trial(ARALIA / f"{name}.xml", float(truth)) for name, truth in truths.items() if truth}
    print_trials_header()
    print_summary("Aralia, as published", list(trials.values()))
    for name in RAREST:
        print_summary(name, [trials[name]])


def unequal_trees() -> None:
    print_trials_header()
    for tree in (tree for tree in aralia_trees() if tree.stem in RAREST):
        trials = []
        for seed in range(5):
            settings = unequal(tree, seed)
            options = [f"--set={path}={q!r}" for path, q in settings.items()]
            trials.append(trial(tree, sc.exact(tree, set=settings).unreliability, *options))
        print_summary(f"{tree.stem}, unequal", trials)


def systems() -> None:
    print_trials_header()
    with tempfile.TemporaryDirectory() as folder:
        for name, spec in SYSTEMS.items():
            file = Path(folder, "model.json")
            file.write_text(json.dumps(spec))
            print_summary(name, [trial(file, sc.exact(spec).unreliability)])


def coverage() -> None:
    """Every run has its own seed, and on a tree its own probabilities."""
    cases: dict[str, list[tuple[Any, dict[str, float]]]] = {
        "Aralia, unequal": [(tree, unequal(tree, seed)) for tree in aralia_trees() for seed in range(3)],
        "edf9206, unequal": [
            (t, unequal(t, seed)) for t in aralia_trees() if t.stem == "edf9206" for seed in range(30)
        ],
        "the systems above": [(spec, {}) for spec in list(SYSTEMS.values())[:-1] for _ in range(5)],
    }
    print_header(["models", "runs", "95% intervals that cover", "trusted"])
    warnings.simplefilter("ignore", StochasticWarning)
    for name, models in cases.items():
        outcomes = []
        for seed, (model, settings) in enumerate(models):
            try:
                truth = sc.exact(model, set=settings, max_seconds=3).unreliability
            except LimitError:
                continue
            result = sc.run(model, set=settings, rare=True, seed=seed)
            low, high = result.unreliability_interval
            outcomes.append((low <= truth <= high, result.trusted))
        print_row([name, len(outcomes), *np.sum(outcomes, axis=0, dtype=int).flat])


def nus9601() -> None:
    print_header(["options", "top event", "interval", "seconds"])
    for tree in (tree for tree in aralia_trees() if tree.stem == "nus9601"):
        for options in (["--rare", "--rel-error", 0.001], ["--rel-error", 0.02]):
            seconds, _, output = whole_process("run", tree, "--json", "--seed", 1, *options)
            result = json.loads(output)
            interval = " to ".join(f"{end:.4g}" for end in result["unreliability_interval"])
            print_row([" ".join(map(str, options)), f"{result['unreliability']:.4g}", interval, f"{seconds:.1f}"])


PARTS = {"published": published, "unequal": unequal_trees, "systems": systems, "coverage": coverage, "nus9601": nus9601}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
