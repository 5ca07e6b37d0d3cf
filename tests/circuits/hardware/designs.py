"""Architectures that together use every operation."""

import numpy as np

import stochastic as sc


def divider(enc, bits=6):
    def step(count, x, y, r):
        z = r < sc.probe(count, "count")
        return sc.clip(count + x - (z & y), 0, 2**bits - 1), z

    return sc.scan(step, 0, sc.probe(enc.encode(0.2), "x"), enc.encode(0.8), enc.uniform(bits))


def numbers(enc):
    a, b, x = enc.uniform(4, 2) - [9, 3], sc.probe(enc.uniform(3) - 4, "b"), enc.encode_each([0.3, 0.6, 0.5])
    r = enc.uniform(2)
    return {
        "arithmetic": sc.stack([a + b, a - b, -a, a * b, a * -3, a * x[0], abs(a), a << 2, 5 - a, a * [0, 1]]),
        "divided": sc.stack([a >> 1, a >> 7, a % 4, a % 5, a // 3, a // 4, abs(a) // 20, abs(a) % 3, a % 64]),
        "compared": sc.stack([a < b, a <= 2, a == b, a != -3, abs(a) < abs(b), r > 7, r.bit(1), r.bit(5)]),
        "chosen": sc.stack([sc.where(x[0], a, 7), sc.clip(a, -2, 3), sc.minimum(a, b), sc.maximum(a, [0, -20])]),
        "reduced": sc.stack([a.sum(), a.min(), a.max(), x.any(), x.all(), x.parity(), (x * [1, -2, 4]).sum()]),
        "table": sc.select(r, np.array([5, -7, 0, 2])),
        "mux": sc.select(r % 3, x),
    }


def memories(enc):
    x, levels = enc.encode_each([0.7, 0.4]), enc.encode([0.2, 0.3, 0.1, 0.4])

    def step(state, x):
        ring, total = state
        return (
            (sc.roll(ring, 1) ^ x[0], sc.clip(sc.probe(total + 2 * x - 1, "unclipped"), -3, 4)),
            ring[0] & total.max().__gt__(0).delay(2),
            total,
        )

    ring, total = sc.scan(step, (np.array([1, 0, 1]), -2), x)
    return {
        "ring": ring,
        "total": total,
        "taps": sc.stack([x.delay(1), x.delay(3), (~x).delay(70)]),
        "tanh": sc.stanh(x, 6),
        "levels": sc.stack(
            [levels.delay(2), levels & x[0], sc.mvel(levels, 2), sc.voter([x[0], x[1], x[0].delay(1)], k=2)]
        ),
    }


def sources(enc):
    a, shared = enc.encode(0.3), enc.encode_each([0.0, 0.2, 0.7, 1.0], shared=True)
    return {
        "nested": a ^ enc.encode(0.6, correlated_with=a),
        "levels": enc.encode([0.5, 0.3, 0.2], correlated_with=a),
        "shared": shared ^ enc.encode_each([0.5], correlated_with=shared),
        "registers": sc.stack([enc.lfsr([4, 3], [1, 9]), enc.lfsr([5, 3], 7, form="galois") + np.zeros(2, int)]),
        "counters": sc.stack([enc.counter(3), enc.counter(2, hold=3, start=1), enc.counter(1, hold=2)]),
        "sobol": sc.stack([enc.sobol(3, 4), (enc.sobol([1, 9], 5) < enc.input("limits", [7, 20], 5)).sum()]),
        "inputs": enc.input("gain", 5, 3) * enc.input("is_on", 1, 1) - enc.sobol(2, 1),
        "given": sc.Stream.from_ints(np.arange(enc.length) % 5 - 2) * a,
    }


DESIGNS = [divider, numbers, memories, sources]
