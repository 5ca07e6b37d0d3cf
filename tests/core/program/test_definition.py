"""Stream version 1 is frozen. If a figure here changes, the code is wrong, not the figure."""

import hashlib
import math

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.program.draws.random import philox
from tests.support import MIXED, bits_of, sources_job

GOLDEN = {
    "bernoulli": ([18162, 89433, 242961, 337384, 312063], "525e914181579ea3"),
    "non-bernoulli": ([18122, 89283, 242815, 337553, 312230], "406ab10ac1ba975a"),
    "sobol": ([18202, 89513, 242504, 337005, 312779], "433b37032f793221"),
    "lfsr": ([18315, 89450, 242934, 337426, 311878], "54c9a3491697c082"),
}
GOLDEN_COUPLED = ("3a523d229d9958fa", [249846, 700108, 101, 977])
MASSES = [(q, 1 - q) for q in [1e-7, 3e-4, *(np.arange(1, 200) / 200 + 1e-3).tolist()]] + [(0.1, 0.2, 0.3, 0.4)]


def fingerprint(encoding, backend, coupled=False):
    planes = bits_of(sources_job(MASSES, 50_001, seed=2026, encoding=encoding, coupled=coupled), backend)
    return hashlib.sha256(np.packbits(planes).tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("backend", ["numpy", "cpu"])
@pytest.mark.parametrize("encoding", GOLDEN)
def test_golden_counts_and_bits(encoding, backend):
    result = sc.run(MIXED, length=1_000_003, seed=2026, encoding=encoding, backend=backend)
    assert result.stream_version == 1
    counts = [round(share * result.length) for share in result.states]
    assert (counts, fingerprint(encoding, backend)) == GOLDEN[encoding]


def curve_failures():
    model = {"components": {"a": {"life": {"dist": "uniform", "low": 0, "high": 1}}}, "system": "a"}
    curves = (sc.run(model, time=times, length=1_000_003, seed=2026).curve for times in ([0.25, 0.7], [1e-4, 1e-3]))
    return [point.failures for curve in curves for point in curve]


def test_golden_coupled_draws():
    assert (fingerprint("bernoulli", "cpu", coupled=True), curve_failures()) == GOLDEN_COUPLED


def recipe(q):
    """From here on: docs/stream-definition.md, followed word for word in plain Python."""
    options = []
    for digits in range(5):
        for invert, x in enumerate((q, 1 - q)):
            numerator = min(math.floor(x * 2**digits), 2**digits - 1)
            r = (x - numerator / 2**digits) / (1 - numerator / 2**digits)
            if r > 0.35 or (digits and numerator % 2 == 0):
                continue
            v, terms = 0.0, [1.0]
            for i in range(40, 0, -1):
                v = (v + 1 / i) * r
            for k in range(1, 96):
                terms.append(terms[-1] * ((64 if r > 2**-10 else 8192) * v / k))
            total = downwards(terms)
            masses = [term / total for term in terms]
            for slots in range(1, 39) if r > 2**-10 else [0]:
                words = digits + (1 + math.ceil((slots - 8) / 10) if slots else 0)
                cost = 30 * words + 4 * slots + (6400 * downwards(masses[slots + 1 :]) if slots else 0)
                options += [(cost, invert, digits, numerator, slots, masses)] * (words <= 4)
    return min(options, key=lambda option: option[0])[1:]


def downwards(terms):
    total = 0.0
    for term in reversed(terms):
        total += term
    return total


def documented_block(q, name, key, block):
    invert, digits, numerator, slots, masses = recipe(q)
    identity = int.from_bytes(hashlib.shake_128(name.encode()).digest(8), "little")
    shares = [math.floor(65536 * mass) if slots and k <= slots else 0 for k, mass in enumerate(masses)]
    rest = [downwards([65536 * m - c for m, c in zip(masses[k:], shares[k:], strict=True)]) for k in range(96)]
    cut = [65536 - sum(shares[: k + 1]) for k in range(slots + 1)]

    def count(u):
        return sum(u < int(min(tail / rest[0], 1 - 2**-53) * 2**64) for tail in rest[1:])

    def word(i, t):
        cell = 64 * block + i % 64
        x = philox((identity % 2**32, cell % 2**32, identity >> 32, (cell >> 32) + 2**23 * t), divmod(key, 2**32)[::-1])
        return x[2 * (i // 64)] << 32 | x[2 * (i // 64) + 1]

    def fields(words, width, each):
        return [value >> width * k & 2**width - 1 for value in words for k in range(each)]

    bits, escapes = 0, 0
    for i in range(128):
        dyadic, places = 0, []
        for d in range(digits):
            dyadic = dyadic | word(i, 4 + d) if numerator >> d & 1 else dyadic & word(i, 4 + d)
        if slots and (u := word(i, 0) >> 48) >= cut[slots]:
            named = fields([word(i, 0)], 6, 8) + fields([word(i, t) for t in (1, 2, 3)], 6, 10)
            places = [named[k] for k in range(slots) if u < cut[k]]
        elif slots:
            places, escapes = fields([word(i, t) for t in range(9, 19)], 6, 10)[: count(word(i, 8))], escapes + 1
        bits |= (dyadic | sum({1 << place for place in places})) << 64 * i
    if not slots:
        first, *others = (word(i, t) for t in range(32, 42) for i in (0, 64))
        bits |= sum({1 << field % 8192 for field in fields(others, 16, 4)[: count(first)]})
    return [bool(bits >> n & 1 ^ invert) for n in range(8192)], escapes


def test_the_documented_definition_gives_the_same_bits():
    seed, escapes = 2**63 + 2026, 0
    for q in (9e-4, 0.01, 0.1, 0.29, 0.35, 0.5, 0.5004, 0.62, 0.9999):
        (ours,) = bits_of(sources_job([(q, 1 - q)], 8 * 8192, seed))
        for block in range(8):
            theirs, escaped = documented_block(q, "source.1", seed, block)
            assert ours[8192 * block : 8192 * (block + 1)].tolist() == theirs
            escapes += escaped
    assert escapes > 0
