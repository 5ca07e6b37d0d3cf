"""With release 0.3.0 installed, `python -m tests.released.write_0_3_0` wrote the folder `0.3.0`.

The folder has checkpoints that the `numpy` back end counted, pickles, and JSON files with that release's answers.
Never write it again with later code, since the files stand for those that users have kept.
"""

import contextlib
import json
import os
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import stochastic as sc
from tests.released import circuits
from tests.released.circuits import CIRCUITS, ENCODINGS, EXAMPLES, FOLDER, RUNS, SEED, STUDIES, shares
from tests.released.pickled import PICKLES, facts_of

SAMPLE = {"length": 1024, "seed": SEED}
MODELS = ("voter", "bridge", "wear", "pairs", "cuts", "spares", "standby", "crew", "degrading", "staged", "lines")
MODELS += ("bearings", "trip", "shutdown", "racks", "cpu")
UNIT = {"components": {"unit": {"life": {"dist": "exponential", "rate": 1}}}}


def streams(encoding, backend="cpu"):
    enc = sc.Encoder(70, encoding, seed=SEED, backend=backend)
    made = (
        circuits.sources(enc) | circuits.around(enc) | {f"nested {key}": x for key, x in circuits.nested(enc).items()}
    )
    own, shared, number = made["own"], made["shared"], made["uniform"]
    made |= {
        "indexed": own.T[::-1],
        "gate": own & made["single"],
        "lazy comparison": number == 3,
        "count": shared.sum(),
        "signed": (number - 20) * [1, -3, 0],
        "wide": number << 50,
        "bipolar product": sc.multiply(made["bipolar array"], made["bipolar"], bipolar=True),
        "scan": sc.scan(lambda count, x: ((count + x) % 5, count), 0, own),
        "machine": sc.stanh(own, 4),
        "from bits": sc.Stream.from_bits("0110100" * 10, backend=backend),
        "from states": sc.Stream.from_bits("0120210" * 10, backend=backend),
        "from ints": sc.Stream.from_ints(np.arange(140).reshape(2, 70) - 50, backend=backend),
        "from numbers": sc.Stream.from_numbers(sc.counter(4, 70), below=[3, 11], backend=backend),
    }
    return {"encoder": enc, "streams": made}


def lazy_streams():
    """So many streams of one source are not drawn until something needs their bits, as pickling does."""
    enc = sc.Encoder(64, seed=SEED, backend="cpu")
    return {"encoder": enc, "streams": {"shared": enc.encode_each(shares(64, 64), shared=True)}}


def tools():
    new, used = (sc.Machine(circuits.toggle, states=3, start=1) for _ in range(2))
    used(*sc.Encoder(70, seed=1).encode_each([0.5, 0.5]))  # A machine keeps the table that it has made.
    used.exact(0.5, 0.5)
    architecture = sc.Architecture(circuits.delays)
    return {"new": new, "used": used, "architecture": architecture}


def results(folder):
    yield "run", sc.run("voter.yaml", **SAMPLE)
    yield "run-curve", sc.run("voter.yaml", time="500,1000", **SAMPLE)
    yield "run-rare", sc.run("voter.yaml", rare=True, **SAMPLE)
    yield "exact", sc.exact("voter.yaml", time="500,1000")
    yield "sweep", sc.exact("voter.yaml", vary="vote.k=2,3")
    yield "tops", sc.exact("leak.xml", all_tops=True)
    for method, options in (("exact", {"method": "exact"}), ("sample", {"method": "sample", **SAMPLE})):
        life = {"at": [100, 200], "percentiles": 10, "fatal_states": True}
        yield f"lifetime-{method}", sc.lifetime("voter.yaml", **life, **options)
        yield f"design-{method}", sc.design("voter.yaml", vary="module.count=4..6", failure_cost=100, **options)
        yield f"importance-{method}", sc.importance("bridge.yaml", **options)
        yield f"sequences-{method}", sc.sequences("leak.xml", **options)
        yield f"performance-{method}", sc.performance("supply.yaml", demand="2,3", **options)
    yield "lifetime-levels", sc.lifetime("wear.yaml", at=1)
    yield "design-scenarios", sc.design("voter.yaml", vary="module.count=4,5", for_each="vote.k=2,3", failure_cost=9)
    yield "design-allocation", sc.design("plant.yaml", allocate=True, budget=15, limit="floor=9")
    yield "availability", sc.availability("crew.yaml", time="100,200")
    yield "cuts", sc.cuts("cooling.xml", max_order=2)
    yield "cuts-vectors", sc.cuts("wear.yaml")
    yield "uncertainty", sc.uncertainty("uncertain.yaml", trials=100, seed=SEED)
    yield "study", sc.study("voter.yaml", lengths=[256, 512], encodings="bernoulli", repeats=3, seed=SEED)
    yield "fit-states", sc.fit("cuts.yaml", "cuts-failures.csv")
    with contextlib.chdir(folder):
        Path("units.csv").write_text("time,failed\n100,1\n250,0\n300,1\n")
        fit = sc.fit(UNIT, "units.csv")
    yield "fit-rate", fit
    yield "circuit", sc.circuit("counter.bench", gate_error=0.1, cycles=3, **SAMPLE)
    yield "show", sc.show("spares.yaml", dot=True)
    yield "devices", sc.selftest(backend="numpy")
    yield "examples", sc.examples()
    yield "architecture", circuits.run("delays", "bernoulli", seed=SEED)
    yield "architecture-study", circuits.study("registers", longer=True, seed=SEED)
    yield "cost", sc.Architecture(circuits.registers).cost()


def objects(folder):
    yield from ((f"streams-{encoding}", streams(encoding)) for encoding in ENCODINGS)
    yield "streams-numpy", streams("bernoulli", "numpy")
    yield "streams-lazy", lazy_streams()
    yield "tools", tools()
    yield from ((f"model-{name}", sc.load(sc.example(name).name)) for name in MODELS)
    yield from ((f"result-{name}", result) for name, result in results(folder))


def write_json(name, found):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_checkpoints():
    found, options = {}, {"seed": SEED, "backend": "numpy"}
    for name, encoding in RUNS:
        stem = f"run-{name}-{encoding}"
        found[stem] = circuits.means(circuits.run(name, encoding, checkpoint=FOLDER / f"{stem}.ckpt", **options))
        if circuits.can_go_on(name, encoding):
            found[f"{stem} longer"] = circuits.means(circuits.run(name, encoding, longer=True, **options))
    for name in STUDIES:
        stem = f"study-{name}"
        found[stem] = circuits.errors(circuits.study(name, checkpoint=FOLDER / f"{stem}.ckpt", **options))
        found[f"{stem} longer"] = circuits.errors(circuits.study(name, longer=True, **options))
    for lock in FOLDER.glob("*.lock"):
        lock.unlink()
    write_json("checkpoints", found)


def write_pickles():
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(EXAMPLES):  # So models get relative paths.
        for name, value in objects(folder):
            data = pickle.dumps(value, protocol=4)
            assert not any(os.fsencode(path) in data for path in (EXAMPLES.parent, folder, sys.prefix)), name
            (PICKLES / f"{name}.pickle").write_bytes(data)
            found[name] = facts_of(name)
    write_json("pickles", found)


if __name__ == "__main__":
    assert sc.__version__ == "0.3.0"
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    PICKLES.mkdir()
    cases = [(name, e) for name in CIRCUITS for e in ENCODINGS]
    write_json("bits", {f"{name} {encoding}": circuits.bits(name, encoding) for name, encoding in cases})
    write_checkpoints()
    write_pickles()
