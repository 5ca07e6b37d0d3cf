"""What release 0.4.0 added. With that release installed, `python -m tests.released.additions` wrote the folder `0.4.0`.

The folder has a model file, checkpoints that the `numpy` back end counted, pickles, and that release's answers.
Never write it again with later code, since the files stand for those that users have kept.
"""

import contextlib
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import stochastic as sc
from tests.released.circuits import ENCODINGS, EXAMPLES, LENGTH, SEED, digest, means, shares
from tests.released.pickled import result_facts

FOLDER = Path(__file__).with_name("0.4.0")
FAULTS = {
    "sources": {"sources": 1 / 16},
    "probes": {"probes": {"x": 1 / 8, "count": 1 / 32}, "fault": "stuck-1"},
    "gates": {"gates": 1 / 64, "flip_flops": 1 / 32, "fault": "stuck-0"},
}


def operations(enc):
    a, b = enc.uniform(4, (2, 3)) - 5, enc.input("b", [[1, 6], [0, 7], [3, 2]], 3)
    return {
        "and": sc.bitwise_and(a, b.T),
        "or": sc.bitwise_or(a, enc.sobol(2, 5)),
        "xor": sc.bitwise_xor(a, -3),
        "matmul": sc.matmul(a, b),
        "layer": sc.matmul(enc.encode_each(shares(9, 40), shared=True), enc.encode_each(shares(40, 7), shared=True)),
    }


def divider(enc):
    def step(count, x, y, r):
        z = r < sc.probe(count, "count")
        return sc.clip(count + x - (z & y), 0, 15), z

    return sc.scan(step, 0, sc.probe(enc.encode_each(shares(3)), "x"), enc.encode(0.75), enc.uniform(4))


def architectures():
    """Each architecture, with the further arguments of its run."""
    yield "operations", sc.Architecture(operations), {}
    yield "polynomial", sc.Architecture(sc.synthesize(np.sqrt, degree=3), shares(3)), {}
    yield "counter", sc.Architecture(sc.synthesize(np.sqrt, states=4), shares(3)), {}
    yield "read-early", sc.Architecture(divider), {"read_at": [16, 600]}
    for name, rates in FAULTS.items():
        yield f"faulty-{name}", sc.Architecture(divider).with_faults(**rates), {}


ARCHITECTURES = {name: (architecture, arguments) for name, architecture, arguments in architectures()}
# A fit's last digits may differ between machines, and a checkpoint holds them all.
WITH_CHECKPOINT = [name for name in ARCHITECTURES if name not in ("polynomial", "counter")]


def bits(name, encoding):
    recorded = ARCHITECTURES[name][0].record(LENGTH, seed=SEED, encoding=encoding)
    return {key: digest(x) for key, x in recorded.items()}


def run(name, length=LENGTH, **options):
    architecture, arguments = ARCHITECTURES[name]
    return architecture.run(length, 2, keep_repeats=True, **arguments, **options)


def solved_crew(file):
    """The figures of a model file with the keys of a crew, and the cost of its fitters."""
    listed = {"fitters.order": "listed"}
    design = sc.design(file, set=listed, vary="fitters.size=1,2", figure="steady", failure_cost=1000)
    return [sc.availability(file, set=listed).mean_unavailability, *(row.cost for row in design.designs)]


def results():
    sample = {"length": 256, "seed": SEED}
    yield "availability", sc.availability("station.yaml", time=5000, **sample)
    yield "run", sc.run("station.yaml", time=5000, **sample)
    yield "lifetime", sc.lifetime("station.yaml", method="sample", **sample)
    yield "importance", sc.importance("crew.yaml", figure="mean")
    yield "fit", sc.fit("seal.yaml", "seal-repairs.csv", unit_column="pump", dist="weibull")
    yield "architecture", run("read-early", seed=SEED)
    yield "study", sc.Architecture(divider).study(0.5, metric=np.max, lengths=[16, 64], repeats=5, seed=SEED)
    yield "cost", sc.Architecture(divider).cost(generators=True, lfsr_width=8)


def pickled_facts(name):
    saved = pickle.loads((FOLDER / f"{name}.pickle").read_bytes())
    return means(saved.run(300, seed=1, keep_repeats=True)) if name in ARCHITECTURES else result_facts(saved)


def write():
    answers = {"bits": {}, "runs": {}, "pickles": {}, "crew": solved_crew(FOLDER / "crew.yaml")}
    for name in ARCHITECTURES:
        answers["bits"][name] = {encoding: bits(name, encoding) for encoding in ENCODINGS}
    for name in WITH_CHECKPOINT:
        run(name, seed=SEED, backend="numpy", checkpoint=FOLDER / f"{name}.ckpt")
        answers["runs"][name] = means(run(name, 2 * LENGTH, seed=SEED))
    with contextlib.chdir(EXAMPLES):  # So models get relative paths.
        saved = dict(results()) | {name: ARCHITECTURES[name][0] for name in ("polynomial", "faulty-probes")}
    for name, value in saved.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(value, protocol=4))
        answers["pickles"][name] = pickled_facts(name)
    for lock in FOLDER.glob("*.lock"):
        lock.unlink()
    (FOLDER / "answers.json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    from tests.released import additions  # Pickles must name this module, and not `__main__`.

    assert sc.__version__ == "0.4.0"
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    crew = (EXAMPLES / "crew.yaml").read_text().replace("name: fitters,", "name: fitters, order: arrival, cost: 40,")
    (FOLDER / "crew.yaml").write_text(crew)
    additions.write()
