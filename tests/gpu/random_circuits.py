"""Random circuits of whole numbers, with gates before and after a loop, and with delays and a sum of products."""

import numpy as np

import stochastic as sc

_LARGEST = 2**40  # A wider result is cut down, so that the next product still fits in a word.
_OPERATIONS = [
    lambda a, b, c: a + b,
    lambda a, b, c: a - sc.roll(b, 1, -1),
    lambda a, b, c: a * (b % 5) * -3,
    lambda a, b, c: abs(a - 2) // 3,
    lambda a, b, c: (a - 5) // 4 + (b - 7) % 3,
    lambda a, b, c: sc.where(a < b, c, a),
    lambda a, b, c: sc.minimum(a, b) - sc.maximum(b, c),
    lambda a, b, c: sc.select(a % 4, [7, -2, 0, 5]) + (b == c),
    lambda a, b, c: sc.mux(abs(a).bit(0), abs(b).bit(1), ~(c > 0)) ^ (a > 1),
    lambda a, b, c: sc.bitwise_xor(sc.bitwise_and(a, b), sc.bitwise_or(b, c)),
    lambda a, b, c: a % 7 * 2**31 - b,
]


def _mixed(seed, given, count):
    """Gives the sum of the last two of `count` random operations. Each call with one seed makes the same circuit."""
    rng, pool = np.random.default_rng(seed), list(given)
    for operation in rng.permutation(len(_OPERATIONS))[:count]:
        made = _OPERATIONS[operation](pool[-1], *(pool[i] for i in rng.integers(len(pool), size=2)))
        pool.append(made if max(made.top, -made.bottom) < _LARGEST else made % 11)
    return pool[-1] + pool[-2]


def random_circuit(seed, operations=4):
    rng = np.random.default_rng(seed)
    images, neurons, terms = rng.integers(1, 6), rng.integers(1, 5), rng.integers(8, 50)
    pixels, weights = rng.random((images, 1, terms)), rng.random((neurons, terms))
    top, delay, start = rng.integers(2, 40), rng.integers(1, 140), rng.integers(-1, 2, (images, neurons))

    def step(state, x, r):
        level, toggle = state
        made = _mixed([seed, 1], [x, r, toggle, level], operations)
        return (sc.clip(level + made % 5 - 2, -3, top), toggle ^ (x > 0)), (made, level)

    def circuit(enc):
        x = (enc.encode_each(pixels) ^ enc.encode_each(weights)).sum(-1)
        r = enc.uniform(3, (images, neurons))
        before = _mixed([seed, 0], [x, r.delay(delay)], 2) % 13 - 4
        made, level = sc.scan(step, (start, np.zeros_like(start)), before, r)
        return _mixed([seed, 2], [made, level], 1), level.during(70, -3)

    return sc.Architecture(circuit)
