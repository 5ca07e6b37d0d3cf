"""What the pickles of release 0.3.0 are asked. `write_0_3_0.py` stored that release's answers beside them."""

import pickle

import numpy as np

import stochastic as sc
from tests.released.circuits import FOLDER, digest, means

PICKLES = FOLDER / "pickles"
TIMES = {"model-bearings": 5000, "model-cpu": 1}  # These models have no mission time of their own.


def opened(name):
    return pickle.loads((PICKLES / f"{name}.pickle").read_bytes())


def stream_facts(x, enc):
    """A stream's contents, and what operations make of it. Nesting reads its record of its sources."""
    last = x.reshape(-1)[-1]
    made = [x + 1, x * (last % 3), x.sum(), x.delay(3), x.during(5, 60), x < enc.uniform(2), sc.stack([last, 3 - last])]
    facts = {"shape": list(x.shape), "range": [x.length, x.bottom, x.top], "bits": digest(x)}
    facts |= {"total": float(np.sum(x.mean())), "used": digest(np.concatenate(list(map(np.asarray, made)), None))}
    if (x.bottom, x.top) == (0, 1):
        facts["bipolar"] = float(np.sum(x.decode(bipolar=True)))
        facts["nested"] = digest([enc.encode(p, correlated_with=x) for p in (0.25, 0.875)])
    return facts


def streams_facts(saved):
    """The encoder was pickled with its streams, so it goes on with its next source."""
    enc = saved["encoder"]
    facts = {"encoder": [enc.length, enc.encoding, enc.seed, enc.lfsr_width, digest(enc.encode(0.5))]}
    return facts | {name: stream_facts(x, enc) for name, x in saved["streams"].items()}


def tools_facts(saved):
    x = sc.Encoder(200, seed=1).encode_each([0.25, 0.5, 0.75])
    facts = {name: [digest(saved[name](x[0], x[1])), saved[name].exact(0.25, 0.5)] for name in ("new", "used")}
    return facts | {"architecture": means(saved["architecture"].run(300, seed=1, keep_repeats=True))}


def model_facts(model, time):
    failures = sc.run(model, time=time, length=2000, seed=1, backend="numpy").failures
    return {"failures": failures, "unreliability": sc.exact(model, time=time).unreliability}


def result_facts(result):
    facts = {"class": type(result).__name__, "data": result.to_dict(), "rows": len(result.to_frame())}
    assert type(result) is getattr(sc, facts["class"])
    return facts


def facts_of(name):
    """The first word of a pickle's name says what it holds."""
    kind, saved = name.partition("-")[0], opened(name)
    if kind == "model":
        return model_facts(saved, TIMES.get(name))
    return {"streams": streams_facts, "tools": tools_facts, "result": result_facts}[kind](saved)
