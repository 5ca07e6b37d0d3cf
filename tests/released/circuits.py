"""Seeded circuits whose bits and checkpoints release 0.3.0 fixed. `write_0_3_0.py` wrote their files.

A checkpoint knows its circuit by every operation and value, so the functions here must stay as they are.
"""

import hashlib
from functools import partial
from pathlib import Path

import numpy as np

import stochastic as sc
from examples.gallery import divider, edges, fir, layer, ldpc, network

FOLDER = Path(__file__).with_name("0.3.0")
EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
ENCODINGS = ("bernoulli", "non-bernoulli", "sobol", "lfsr")
LENGTH, SEED = 1003, 2026


def digest(array):
    """A hash of the shape and the values of a stream, or of an array of whole numbers."""
    array = np.asarray(array).astype("<i8")
    return hashlib.sha256(repr(array.shape).encode() + array.tobytes()).hexdigest()[:12]


def shares(*shape):
    """Scattered probabilities that are exact as doubles, and don't depend on NumPy's generators."""
    return (np.arange(1, 1 + np.prod(shape)) * 23 % 61 + 1).reshape(shape) / 64


def sources(enc):
    own = enc.encode_each(shares(2, 2))
    return {
        "single": enc.encode(0.375),
        "states": enc.encode([0.125, 0.25, 0.625]),
        "bipolar": enc.encode(-0.25, bipolar=True),
        "own": own,
        "beside": enc.encode_each(shares(2), correlated_with=own),
        "shared": enc.encode_each(shares(3), shared=True),
        "bipolar array": enc.encode_each(2 * shares(3) - 1, bipolar=True),
        "uniform": enc.uniform(5),
        "uniform array": enc.uniform(3, (2, 2)),
        "counter": enc.counter(4, hold=3, start=2),
        "fibonacci": enc.lfsr((5, 3), [1, 9]),
        "galois": enc.lfsr((5, 3), 7, form="galois"),
    }


def nested(enc):
    a, b = enc.encode(0.375), enc.encode(0.75)
    return {
        "source": enc.encode(0.5, correlated_with=a),
        "array": enc.encode_each(shares(2), correlated_with=b),
    }


def around(enc):
    """Nesting with a gate's output needs whole streams, so this is no architecture."""
    both, pair = enc.encode(0.375) & enc.encode(0.75), enc.encode_each(shares(2)) | enc.encode(0.25)
    return {
        "around a gate": enc.encode(0.5, correlated_with=both),
        "around gates": enc.encode_each(shares(2), correlated_with=pair),
    }


def given(enc):
    time = np.arange(enc.length)
    bits, states, numbers = sc.Stream.from_bits(time % 3 // 2), sc.Stream.from_bits(time % 3), time * 7 % 11 - 4
    x = enc.encode(0.5)
    return {"bits": x & bits, "states": x + states, "numbers": x * sc.Stream.from_ints([numbers, -numbers])}


def arithmetic(enc):
    a, b, c = enc.uniform(4, 3) - 6, enc.uniform(3), enc.encode(0.375)
    return {
        "add": a + b + [1, -2, 3],
        "subtract": a - b,
        "from a number": 5 - a,
        "multiply": a * b,
        "scale": -3 * a,
        "scale each": a * [2, 0, -5],
        "negate": -a,
        "absolute": abs(a),
        "floor divide": a // 3,
        "floor divide each": a // [2, -3, 5],
        "remainder": a % 5,
        "remainder each": a % [2, -3, 4],
        "shift left": a << 2,
        "shift right": a >> 1,
        "bit": b.bit(1),
        "less": a < b,
        "at most": a <= b,
        "greater": a > 2,
        "at least": a >= b,
        "equal": a == b,
        "unequal": a != 1,
        "lower": a & b,
        "higher": a | b,
        "minimum": sc.minimum(a, b),
        "maximum": sc.maximum(a, -1),
        "clip": sc.clip(a, -2, 4),
        "clip by streams": sc.clip(a, -b, b),
        "where": sc.where(c, a, b),
        "where not zero": sc.where(b, 3, a),
        "table": sc.select(b, [3, -1, 4, 1, -5, 9, 2, 6]),
        "select": sc.select(b % 3, a),
        "select from a list": sc.select(c, [a, b]),
    }


def wide(enc):
    a, b = enc.uniform(30) - 2**29, enc.uniform(20)
    return {"product": a * b, "shifted": (a << 31) + b, "remainder": a % 1001}


def wiring(enc):
    x = enc.uniform(2, (2, 3)) - 1
    return {
        "sum": x.sum(),
        "sum along": x.sum(0),
        "any": x.any(1),
        "all": x.all(0),
        "parity": x.parity(),
        "min": x.min(1),
        "max": x.max(),
        "slice": x[1, ::-1],
        "index": x[:, [2, 0, 1, 1]],
        "reshape": x.reshape(3, 2),
        "transpose": x.T.reshape(-1),
        "concatenate": sc.concatenate([x, 2 * x[:, :1]], axis=1),
        "stack": sc.stack([x[0], x[1] + 3], axis=-1),
        "roll": sc.roll(x, 1, 1),
        "windows": sc.windows(x, (2, 2)),
    }


def gates(enc):
    x, y, z = enc.encode_each(shares(3)), enc.encode(0.625), enc.encode([0.25, 0.25, 0.5])
    return {
        "and": x & y,
        "or": x | y,
        "xor": x ^ y,
        "not": ~x,
        "multiply": sc.multiply(x, y),
        "xnor": sc.multiply(x, y, bipolar=True),
        "mvel": sc.mvel(z, 2),
        "voter": sc.voter(x, 2),
        "weighted voter": sc.voter([*x, z], 3, weights=[1, 2, 1, 2], kind="F"),
        "k out of n": sc.k_out_of_n([*x, z], 2),
        "k out of n fail": sc.k_out_of_n(x, 2, kind="F"),
        "k for each level": sc.k_out_of_n([z, 2 * y, x[0] + x[1]], [1, 2]),
        "weighted sum": sc.weighted_sum(x, [1, 2, 4]),
        "mux": sc.mux(z, *x),
        "bernstein": sc.bernstein([y, enc.encode(0.625)], x),
    }


def delays(enc):
    x, n = enc.encode_each(shares(2)), enc.uniform(3) - 2
    return {
        "short": x & x.delay(1),
        "twice": n.delay(2).delay(3),
        "long": n - n.delay(700),
        "late": x.delay(70).during(100, None),
        "part": n.during(3, 200),
    }


def beyond(enc):
    """The delay is longer than the run, which the checkpoint's key records."""
    x = enc.encode(0.375)
    return {"beyond": x | x.delay(10**6)}


def registers(enc):
    x, n = enc.encode_each(shares(3)), enc.uniform(3)

    def pair(state, x, n):
        level, phase = state["level"], state["phase"]
        following = {"level": sc.clip(level + 2 * x - 1, -4, 5), "phase": (phase + n) % 7}
        return following, level, phase

    def echo(state, x):
        return state.delay(3) ^ x, state

    def outer(state, n):
        inner = sc.scan(lambda held, value: (sc.maximum(held - 1, value) % 8, held), 0, state)
        return (inner + n) % 5, inner

    level, phase = sc.scan(pair, {"level": np.array([0, -2, 3]), "phase": 1}, x, n)
    return {
        "level": level,
        "phase": phase,
        "delayed": level.delay(67) + phase,
        "echo": sc.scan(echo, 0, x),
        "ring": sc.scan(lambda state, x: (sc.roll(state, 1) ^ x, state.sum()), [1, 0, 0], x),
        "inner": sc.scan(outer, 2, n),
        "free": sc.scan(lambda count: ((5 * count + 3) % 16, count), 0, length=enc.length),
    }


def toggle(state, a, b):
    return (state + a + b) % 3, state


def machines(enc):
    x, y = enc.encode_each(shares(2)), enc.encode(0.75)
    return {
        "stanh": sc.stanh(x, 8),
        "sexp": sc.sexp(x, 8, 2),
        "divide": sc.divide(x & y, y),
        "accumulate": sc.accumulate(x + y, 2),
        "synchronize": sc.stack(sc.synchronize(x, y, 2)),
        "desynchronize": sc.stack(sc.desynchronize(x, y, 2)),
        "own": sc.Machine(toggle, states=3, start=1)(x, y),
    }


def netlists(enc):
    x = enc.encode_each(shares(3))
    adder, counter = (sc.netlist(EXAMPLES / name) for name in ("full-adder.bench", "counter.bench"))
    return {**adder(a=x[0], b=x[1], carry_in=x[2]), **counter(**dict.fromkeys(counter.inputs, x[0]))}


GALLERY = {
    "divider": partial(divider.divider, a=[0.2, 0.3], b=[0.8, 0.5], bits=4),
    "edges": partial(edges.roberts_cross, image=shares(4, 4)),
    "fir": partial(fir.fir, signal=2 * shares(8) - 1, taps=np.array([-1, 3, 8, 3, -1]) / 16),
    "layer": partial(layer.layer, x=2 * shares(4) - 1, weights=shares(3, 4) - 0.5, states=8),
    "ldpc": partial(ldpc.decoder, likelihoods=4 * shares(2, 12) - 3, sockets=(np.arange(36) * 7 % 36).reshape(12, 3)),
    "network": partial(
        network.network,
        parents=(np.arange(4)[:, None] + [1, 2, 3]) % 4,
        tables=1 * (shares(4, 2, 8) > 0.5),
        chances=shares(4) / 2,
    ),
}
OWN = (sources, nested, given, arithmetic, wide, wiring, gates, delays, beyond, registers, machines, netlists)
CIRCUITS = {circuit.__name__: circuit for circuit in (*OWN, around)} | GALLERY


def named(outputs):
    return outputs if isinstance(outputs, dict) else {"output": outputs}


def bits(name, encoding):
    """The hash of each output of a circuit on stored streams."""
    outputs = CIRCUITS[name](sc.Encoder(LENGTH, encoding, seed=SEED))
    return {key: digest(x) for key, x in named(outputs).items()}


def run(name, encoding, longer=False, **options):
    length = 2 * LENGTH if longer else LENGTH
    return sc.Architecture(CIRCUITS[name]).run(length, 2, encoding=encoding, keep_repeats=True, **options)


def means(result):
    """Each output's means in each repeat, as a flat list."""
    return {key: np.ravel(x).tolist() for key, x in named(result.means).items()}


def study(name, longer=False, **options):
    circuit = CIRCUITS[name]
    truth = dict.fromkeys(circuit(sc.Encoder(256, seed=1)), 0.5)
    lengths = [256, 300] if longer else [256]
    return sc.Architecture(circuit).study(truth, lengths=lengths, encodings=STUDIES[name], repeats=3, **options)


def errors(result):
    return [x for row in result.rows for x in (row.length, row.bias, row.rmse, row.mae)]


# Between them, these checkpoints have every operation, gate and kind of source that enters a checkpoint's key.
RUNS = [(circuit.__name__, "bernoulli") for circuit in OWN]
RUNS += [(name, encoding) for name in ("sources", "delays", "registers") for encoding in ENCODINGS[1:]]
STUDIES = {"delays": ENCODINGS, "registers": ("bernoulli",)}


def can_go_on(name, encoding):
    """Only a bernoulli run can grow, and not if it reads stored streams or has left a delay out."""
    return encoding == "bernoulli" and name not in ("given", "beyond")
