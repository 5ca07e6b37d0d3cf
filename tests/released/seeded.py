"""Seeded runs and streams whose figures release 0.2.0 fixed.

With that release installed, `python -m tests.released.seeded` wrote the folder `0.2.0`: a checkpoint of each run at
`LENGTH`, counted by the `numpy` back end, and `figures.json`, which has each run at twice that and the streams' hashes.
"""

import hashlib
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import stochastic as sc
from tests.support import ENCODINGS, MIXED, ROOT, VOTER_FILE

FOLDER = Path(__file__).with_name("0.2.0")
EXAMPLES = ROOT / "examples"
LENGTH, SEED = 5003, 2026
SPARES = EXAMPLES / "spares.yaml"
ORDERED = {
    "time": 2,
    "components": {
        "a": {"life": {"dist": "weibull", "shape": 2, "scale": 2}},
        "b": {"life": {"dist": "lognormal", "mu": 0, "sigma": 1}},
        "c": {"count": 3, "life": {"dist": "gamma", "shape": 2, "scale": 1}, "dormancy": 0.5},
        "d": {"count": 2, "life": {"dist": "exponential", "rate": 0.4}},
    },
    "gates": {
        "first": {"type": "priority_and", "inputs": ["a", "b"]},
        "bank": {"type": "standby", "k": 2, "inputs": ["c"]},
        "pair": {"type": "priority_or", "inputs": ["d"]},
        "all": {"type": "series", "inputs": ["first", "bank", "pair"]},
    },
    "common_causes": [{"name": "fire", "life": {"dist": "exponential", "rate": 0.05}, "members": ["a", "b"]}],
}

RUNS = {
    "run-curve": partial(sc.run, VOTER_FILE, time="500,1000"),
    "run-sweep": partial(sc.run, MIXED, vary="vote.k=3,4"),
    "run-tops": partial(sc.run, EXAMPLES / "leak.xml", all_tops=True),
    "run-spares": partial(sc.run, SPARES, time="500,1000"),
    "run-galileo": partial(sc.run, EXAMPLES / "cpu.dft", time=1),
    "run-ordered": partial(sc.run, ORDERED),
    "run-dynamic-sweep": partial(sc.run, SPARES, vary="pump.count=2..4"),
    "lifetime-static": partial(sc.lifetime, EXAMPLES / "wear.yaml", method="sample", at=1, max_lost=1),
    "lifetime-dynamic": partial(sc.lifetime, ORDERED, method="sample", percentiles=10),
    "circuit-cycles": partial(sc.circuit, EXAMPLES / "counter.bench", gate_error=0.05, cycles=5),
    "sequences": partial(sc.sequences, EXAMPLES / "leak.xml", method="sample"),
    "design": partial(sc.design, VOTER_FILE, vary="module.count=4..6", failure_cost=100, method="sample"),
    "design-dynamic": partial(sc.design, SPARES, vary="pump.count=2..4", objective="reliability", method="sample"),
    "importance": partial(sc.importance, MIXED, method="sample"),
    "importance-dynamic": partial(sc.importance, SPARES, method="sample"),
    "study": lambda length, **more: sc.study(VOTER_FILE, lengths=[256], encodings=ENCODINGS, repeats=200, **more),
}
FIGURES = ("failures", "unreliability", "mttf", "variance", "mrl", "probability", "birnbaum", "rmse")


def values_under(keys, data):
    """The values of these keys, wherever they are in a result's JSON."""
    items = data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ()
    return [x for key, item in sorted(items) for x in ([item] if key in keys else values_under(keys, item))]


def figures(result):
    return values_under(FIGURES, result.to_dict())


def arrays(enc):
    values = np.arange(1, 13).reshape(3, 4) / 13
    own, shared = enc.encode_each(values), enc.encode_each(values, shared=True)
    signed = enc.encode_each(2 * values[0] - 1, bipolar=True)
    nested = [enc.encode_each(values[::-1], correlated_with=x) for x in (own, shared, enc.encode(0.4))]
    counts = sc.multiply(own, signed, bipolar=True).sum(axis=-1)
    gates = [sc.mux(enc.encode([0.2, 0.3, 0.5]), *own), sc.voter(own, 2), sc.weighted_sum(own, [1, 2, 3])]
    return [own, shared, signed, *nested, counts, *gates, enc.regenerate(own & shared), own.delay(3)]


def machines(enc):
    x, y = enc.encode_each([0.3, 0.6]), enc.encode(0.7)
    toggle = sc.Machine(lambda state, a, b: ((state + a + b) % 3, state), states=3, start=1)
    pairs = [*sc.synchronize(x, y, 2), *sc.desynchronize(x, y, 2)]
    return [sc.stanh(x, 8), sc.sexp(x, 8, 2), sc.divide(x & y, y), sc.accumulate(x + y, 2), toggle(x, y), *pairs]


def numbers(length):
    taps = (8, 6, 5, 4)
    whole = [sc.lfsr(taps, 1, length), sc.lfsr(taps, 1, length, form="galois"), sc.counter(8, length, hold=3)]
    fractions = [sc.sobol(1, length), sc.sobol(700, length), sc.sobol(21201, length), sc.halton(3, length)]
    return [sc.Stream.from_numbers(x, below=[50, 200]) for x in whole] + [
        sc.Stream.from_numbers(x, below=[0.3, 0.77]) for x in fractions
    ]


def _encoded(make, encoding, length):
    return make(sc.Encoder(length, encoding, seed=5))


STREAMS = {f"{make.__name__} {e}": partial(_encoded, make, e) for make in (arrays, machines) for e in ENCODINGS}
STREAMS["numbers"] = numbers


def digests(name):
    def digest(streams):
        return hashlib.sha256(b"".join(x.to_numpy().astype("<i8").tobytes() for x in streams)).hexdigest()[:16]

    return [digest(STREAMS[name](length)) for length in (5, 300, 20_001)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    found = {name: digests(name) for name in STREAMS}
    for name, run in RUNS.items():
        run(length=LENGTH, seed=SEED, backend="numpy", checkpoint=FOLDER / f"{name}.ckpt")
        (FOLDER / f"{name}.ckpt.lock").unlink(missing_ok=True)
        found[name] = figures(run(length=2 * LENGTH, seed=SEED))
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in found.items())
    (FOLDER / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
