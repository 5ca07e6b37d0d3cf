"""Streams as objects beside hand-written NumPy: one thread, encoding and decoding included. --avx2 holds both to AVX2.

The NumPy versions use the best plain methods that we know: packed words, 8-bit random numbers, a table of all streams
of a shared source, and a byte at a time through a machine's table. They run in a process of their own, in which glibc
keeps freed pages. The two sides are timed in turn, each keeps its best, and both are checked against the true values.
"""

import os
import subprocess
import sys
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple
from unittest import mock

import numpy as np
from stochastic.backends.cpu_fallback.vector import backend, jit
from timing import KEEP_PAGES, NO_AVX512, print_header, print_row, processor_seconds

import stochastic as sc

if "--avx2" in sys.argv:
    backend.host_vector_bits = lambda: 256
LENGTH, COUNT, STATES, LONG = 256, 2**16, 8, 2**22
rng = np.random.default_rng(1)
enc = sc.Encoder(LENGTH, seed=1, backend="cpu")
SOBOL_POINTS = (sc.sobol([1, 2], LENGTH) * 256).astype(np.uint8)
LEVELS = np.arange(256) / 256
ROWS, COLUMNS = LEVELS.repeat(256), np.tile(LEVELS, 256)
LEFT, RIGHT = rng.random((2, COUNT))
DIVISORS = 0.5 + RIGHT / 2
DIVIDENDS, CENTRED = LEFT * DIVISORS, 2 * LEFT - 1
INPUTS, WEIGHTS = rng.uniform(-1, 1, 784), rng.uniform(-1, 1, (128, 784))


def pack(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, axis=-1, bitorder="little").view(np.uint64)


def own_sources(values: np.ndarray) -> np.ndarray:
    """Streams of values k / 256 from the generator's raw bytes, a part at a time so that they stay in the cache."""
    parts = (values * 256).astype(np.uint8).reshape(-1, 1024, 1)
    raw = partial(rng.bit_generator.random_raw, (1024, LENGTH // 8))
    return np.concatenate([pack(raw().view(np.uint8) < levels) for levels in parts])


def shared_source(*arrays: np.ndarray, dimension: int | None = None) -> list[np.ndarray]:
    """Streams from one source of 8-bit numbers. Rounding the values to 8 bits spares a search for each."""
    numbers = rng.integers(0, 256, LENGTH) if dimension is None else SOBOL_POINTS[dimension] ^ rng.integers(256)
    table = pack(numbers.astype(np.int16) < np.arange(257, dtype=np.int16)[:, None])
    return [table.take((values * 256 + 0.5).astype(np.intp), axis=0) for values in arrays]


def shares(words: np.ndarray) -> np.ndarray:
    """Adding the four words' counts by hand is several times quicker than a sum along so short an axis."""
    ones = np.bitwise_count(words)
    return (ones[..., 0].astype(np.uint16) + ones[..., 1] + ones[..., 2] + ones[..., 3]) / LENGTH


@cache
def stanh_table() -> tuple[np.ndarray, np.ndarray]:
    state, byte = np.divmod(np.arange(STATES * 256), 256)
    out = np.zeros_like(byte)
    for bit in range(8):
        out |= (state >= STATES // 2) << bit
        state = np.clip(state + 2 * (byte >> bit & 1) - 1, 0, STATES - 1)
    return state * 256, out.astype(np.uint8)


@cache
def divide_table() -> tuple[np.ndarray, np.ndarray]:
    last, x, y = np.unravel_index(np.arange(2**17), (2, 256, 256))
    out = np.zeros_like(x)
    for bit in range(8):
        last = np.where(y >> bit & 1, x >> bit & 1, last)
        out |= last << bit
    return last << 16, out.astype(np.uint8)


def by_bytes(table: tuple[np.ndarray, np.ndarray], start: int, symbols: np.ndarray) -> np.ndarray:
    following, outputs = table
    state, ones = np.full(len(symbols), start), np.zeros(len(symbols), np.uint16)
    for column in np.ascontiguousarray(symbols.T):
        state += column
        ones += np.bitwise_count(outputs.take(state))
        state = following.take(state)
    return ones / LENGTH


def numpy_table_of_products() -> np.ndarray:
    (x,), (y,) = shared_source(LEVELS), shared_source(LEVELS)
    return shares(x[:, None] & y)


def our_table_of_products() -> np.ndarray:
    return (enc.encode_each(LEVELS, shared=True)[:, None] & enc.encode_each(LEVELS, shared=True)).decode()


def numpy_pairs() -> np.ndarray:
    (x,), (y,) = shared_source(LEFT, dimension=0), shared_source(RIGHT, dimension=1)
    return shares(x & y)


def our_pairs() -> np.ndarray:
    fresh = sc.Encoder(LENGTH, "sobol")
    return (fresh.encode_each(LEFT, shared=True) & fresh.encode_each(RIGHT, shared=True)).decode()


def numpy_stanh() -> np.ndarray:
    (x,) = shared_source((CENTRED + 1) / 2)
    return by_bytes(stanh_table(), STATES // 2 * 256, x.view(np.uint8))


def our_stanh() -> np.ndarray:
    return sc.stanh(enc.encode_each(CENTRED, shared=True, bipolar=True), STATES).decode()


def numpy_divide() -> np.ndarray:
    x, y = shared_source(DIVIDENDS, DIVISORS)
    return by_bytes(divide_table(), 0, x.view(np.uint8).astype(np.uint16) << 8 | y.view(np.uint8))


def our_divide() -> np.ndarray:
    y = enc.encode_each(DIVISORS, shared=True)
    return sc.divide(enc.encode_each(DIVIDENDS, correlated_with=y), y).decode()


def numpy_layer(dimensions: tuple[int | None, ...] = (None, None)) -> np.ndarray:
    (x,), (w,) = (shared_source((v + 1) / 2, dimension=d) for v, d in zip((INPUTS, WEIGHTS), dimensions, strict=True))
    differing = np.bitwise_count(w.reshape(128, -1) ^ x.ravel()).sum(axis=1, dtype=np.uint32)
    return 784 - 2.0 * differing / LENGTH


def our_layer(enc: sc.Encoder = enc) -> np.ndarray:
    x, w = enc.encode_each(INPUTS, shared=True, bipolar=True), enc.encode_each(WEIGHTS, shared=True, bipolar=True)
    return sc.multiply(x, w, bipolar=True).sum(axis=-1).mean(bipolar=True)


def python_stanh(length: int) -> float:
    state, ones = STATES // 2, 0
    for bit in (rng.random(length) < 0.6).tolist():
        ones += state >= STATES // 2
        if bit:
            if state < STATES - 1:
                state += 1
        elif state:
            state -= 1
    return ones / length


def our_long_stanh(length: int) -> float:
    return sc.stanh(sc.Encoder(length, seed=1, backend="cpu").encode(0.6), STATES).decode()


def numpy_lfsr(length: int) -> np.ndarray:
    """A loop for the first values of (32, 22, 2, 1), then its recurrence, which also holds at doubled distances."""
    values, state = np.empty(length, np.int64), 1
    known = min(length, 256)
    for t in range(known):
        values[t], state = state, (2 * state & 0xFFFFFFFF) | (state & 0x80200003).bit_count() & 1
    while known < length:
        step = 1 << (known // 32).bit_length() - 1
        size = min(step, length - known)
        a, b, c, d = (values[known - tap * step :][:size] for tap in (32, 22, 2, 1))
        values[known : known + size] = a ^ b ^ c ^ d
        known += size
    return values


def numpy_prefixes(words: np.ndarray, value: float) -> np.ndarray:
    ends = 1 << np.arange((64 * words.shape[-1]).bit_length())
    short = np.bitwise_count(words[..., :1] & (1 << ends[:6]).astype(np.uint64) - 1)
    return np.concatenate([short, np.bitwise_count(words).cumsum(axis=-1)[..., ends[6:] // 64 - 1]], -1) / ends - value


def numpy_bits(words: np.ndarray) -> np.ndarray:
    return np.unpackbits(words.view(np.uint8), bitorder="little").reshape(*words.shape[:-1], -1)


class Work(NamedTuple):
    ours: Callable[[], object]
    theirs: Callable[[], object]
    truth: np.ndarray | None = None  # None where both must give the same


def works() -> dict[str, Work]:
    tanh, layer = (np.tanh(STATES / 2 * np.arctanh(CENTRED)) + 1) / 2, WEIGHTS @ INPUTS
    a, b = enc.encode(0.3), enc.encode(0.6)
    x, y = a.words, b.words
    found = {
        "65,536 products of pairs, new `sobol` encoder": Work(our_pairs, numpy_pairs, LEFT * RIGHT),
        "a 784 by 128 layer, new `sobol` encoder": Work(
            lambda: our_layer(sc.Encoder(LENGTH, "sobol")), partial(numpy_layer, (0, 1)), layer
        ),
        "a 784 by 128 layer": Work(our_layer, numpy_layer, layer),
        "256 by 256 products, two shared sources": Work(
            our_table_of_products, numpy_table_of_products, np.outer(LEVELS, LEVELS)
        ),
        "65,536 products, a source for each stream": Work(
            lambda: (enc.encode_each(ROWS) & enc.encode_each(COLUMNS)).decode(),
            lambda: shares(own_sources(ROWS) & own_sources(COLUMNS)),
            ROWS * COLUMNS,
        ),
        "65,536 Stanh of 8 states": Work(our_stanh, numpy_stanh, tanh),
        "65,536 correlated divisions": Work(our_divide, numpy_divide, LEFT),
        "`a & b`": Work(lambda: a & b, lambda: x & y, np.empty(0)),
    }
    sizes = {"one stream": a, "4,096 streams": enc.encode_each(LEFT[:4096]), "2^22 bits": sc.Encoder(LONG).encode(0.3)}
    for name, stream in sizes.items():
        bits, words = stream.to_numpy(), stream.words
        found[f"`to_numpy`, {name}"] = Work(stream.to_numpy, partial(numpy_bits, words))
        found[f"`from_bits`, {name}"] = Work(lambda bits=bits: sc.Stream.from_bits(bits).words, partial(pack, bits))
        found[f"`progressive_precision`, {name}"] = Work(
            lambda stream=stream: sc.progressive_precision(stream, 0.3)[1], partial(numpy_prefixes, words, 0.3)
        )
    for length in (255, 2**20):
        found[f"`lfsr`, {length:,} values"] = Work(
            partial(sc.lfsr, (32, 22, 2, 1), 1, length), partial(numpy_lfsr, length)
        )
    return found


def best_seconds(work: Callable[[], object]) -> float:
    """CPU time, so that other processes on the machine count little."""
    timer = timeit.Timer(work, timer=time.process_time)
    calls = max(1, int(1e-3 / min(timer.repeat(2, 1))))
    return min(timer.repeat(4, calls)) / calls


def kernel_seconds(work: Callable[[], object]) -> float:
    """The part that is spent in compiled kernels. With no Python around them, that would be all."""
    call, times = jit.Code.__call__, []

    def timed(*arguments: object) -> object:
        began, result = time.perf_counter(), call(*arguments)
        times[-1] += time.perf_counter() - began
        return result

    with mock.patch.object(jit.Code, "__call__", timed):
        for _ in range(100):
            times.append(0.0)
            work()
    return min(times)


def serve_baselines() -> None:
    known = works()
    for name in sys.stdin:
        print(best_seconds(known[name.strip()].theirs), flush=True)


def arrays() -> None:
    settings = os.environ | KEEP_PAGES | (NO_AVX512 if "--avx2" in sys.argv else {})
    command, pipe = [sys.executable, __file__, "--baselines"], subprocess.PIPE
    print_header(["work, at length 256", "microseconds", "by hand", "ratio", "limit"])
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=settings, text=True) as peer:
        for name, (ours, theirs, truth) in works().items():
            if truth is None:
                assert np.allclose(ours(), theirs()), name
            elif truth.size:
                assert all(np.corrcoef(work().ravel(), truth.ravel())[0, 1] > 0.9 for work in (ours, theirs)), name
            times = []
            for _ in range(20):
                print(name, file=peer.stdin, flush=True)
                times.append((float(peer.stdout.readline()), best_seconds(ours)))
            their_time, our_time = np.min(times, axis=0) * 1e6
            limit = f"{their_time / 1e6 / kernel_seconds(ours):.1f}x" if truth is not None and truth.size else ""
            both = (f"{float(f'{x:.3g}'):,g}" for x in (our_time, their_time))
            print_row([name, *both, f"{their_time / our_time:.2f}x", limit])

    long, short = 2**28, 2**20
    assert abs(our_long_stanh(long) - python_stanh(short)) < 0.01
    ours, theirs = (
        long / best_seconds(partial(our_long_stanh, long)),
        short / best_seconds(partial(python_stanh, short)),
    )
    print(f"\nStanh on one stream of 2^28: {ours:.2g} bits/s, {ours / theirs:.0f} times a Python loop.")


def encodings() -> None:
    print_header(["encoding", "one `encode`, microseconds", "of three states", "own sources, bits/s", "shared, bits/s"])
    for encoding in ("bernoulli", "non-bernoulli", "sobol", "lfsr"):
        encoder = sc.Encoder(LENGTH, encoding, seed=1, backend="cpu")
        singles = [  # a new value each time, so that nothing is remembered
            np.median([processor_seconds(partial(encoder.encode, value)) for value in values])
            for values in (LEFT[:500].tolist(), rng.dirichlet([1, 1, 1], 500).tolist())
        ]
        some = LEFT[:4096] if encoding == "sobol" else LEFT
        own = min(processor_seconds(partial(encoder.encode_each, some)) for _ in range(4))
        shared = min(processor_seconds(partial(encoder.encode_each, LEFT, shared=True)) for _ in range(10))
        rates = (f"{LENGTH * count / seconds:.2g}" for count, seconds in ((len(some), own), (COUNT, shared)))
        print_row([encoding, *(f"{1e6 * seconds:.0f}" for seconds in singles), *rates])


def memory() -> None:
    values = rng.random(2**21)
    tracemalloc.start()
    packed = enc.encode_each(values).words.nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"\n2^21 streams are {packed / 2**20:.0f} MiB packed; encoding them peaks at {peak / packed:.2f} times that.")


if __name__ == "__main__":
    for part in [serve_baselines] if "--baselines" in sys.argv else [arrays, encodings, memory]:
        part()
