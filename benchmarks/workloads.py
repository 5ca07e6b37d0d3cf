"""The circuits of the speed benchmarks, as architectures.

The first five do the same work as the NumPy and Numba baselines in peers/, on the same values. The other two are of
kinds that no baseline has, and are compared with an earlier release.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import stochastic as sc

sys.path.insert(0, str(Path(__file__).with_name("peers")))
import loop_peers as given

# These are the sizes of the layer in peers/compiled_peers.py, which can't be imported without Numba.
IMAGES = 1000
INPUTS = 784
NEURONS = 128
CLOCKS = 256
STATES = 1024


class Workload(NamedTuple):
    architecture: sc.Architecture
    length: int
    repeats: int = 1

    def run(self, **options: Any) -> np.ndarray:
        return self.architecture.run(self.length, self.repeats, **options).mean


def saturating_counter(total: sc.Stream, states: int) -> sc.Stream:
    def step(level, total):
        level = sc.clip(level + total, 0, states - 1)
        return level, level >= states // 2

    return sc.scan(step, states // 2, total)


def layer(images: int = IMAGES, shared: bool = True) -> Workload:
    def circuit(enc, pixels, weights):
        x = enc.encode_each(pixels, shared=shared, bipolar=True)
        w = enc.encode_each(weights, shared=shared, bipolar=True)
        agreeing = sc.multiply(x[:, None, :], w, bipolar=True).sum(-1)
        return saturating_counter(2 * agreeing - INPUTS, STATES)

    pixels, weights = (np.random.default_rng(n).uniform(-1, 1, (n, INPUTS)) for n in (images, NEURONS))
    return Workload(sc.Architecture(circuit, pixels, weights), CLOCKS)


def divider(enc: sc.Encoder, a: Any, b: Any) -> sc.Stream:
    def step(count, x, y, r):
        z = r < count
        return sc.clip(count + x - (z & y), 0, given.TOP), z

    return sc.scan(step, 0, enc.encode_each(a), enc.encode_each(b), enc.uniform(12, np.shape(a)))


def dividers(copies: int = given.COPIES) -> Workload:
    a, b = (np.resize(values, copies) for values in (given.DIVIDENDS, given.DIVISORS))
    return Workload(sc.Architecture(divider, a, b), given.STEPS)


def fir() -> Workload:
    def circuit(enc, signal):
        samples = sc.windows(enc.encode_each(signal), given.TAPS)
        return sc.select(enc.encode(given.SHARES), samples ^ given.NEGATIVE)

    return Workload(sc.Architecture(circuit, given.SIGNAL), given.POSITIONS)


def decoder(frames: int = given.FRAMES) -> Workload:
    def circuit(enc, channel):
        def step(edges, x):  # the edges go by frame, socket and bit
            parities = edges.reshape(frames, -1)[:, given.SOCKETS].parity(-1)
            differs = parities[:, given.CHECK_OF] ^ edges ^ x[:, None]
            holds = sc.roll(differs, 1, 1) | sc.roll(differs, 2, 1)
            return sc.where(holds, edges, x[:, None]), edges.sum(1) >= 2

        start = np.repeat(channel[:, None] > 0.5, 3, axis=1)
        return sc.scan(step, start, enc.encode_each(channel))

    return Workload(sc.Architecture(circuit, np.resize(given.CHANNEL, (frames, given.BITS))), given.ROUNDS)


def network() -> Workload:
    def circuit(enc, chances):
        def step(on, second, flips):
            rows = (on[given.PARENTS] * [1, 2, 4]).sum(-1)
            rules = sc.select(rows, given.RULES)
            return sc.where(second, rules[:, 1], rules[:, 0]) ^ flips, on

        noise = enc.encode_each(np.full(given.NODES, given.NOISE))
        return sc.scan(step, np.zeros(given.NODES, int), enc.encode_each(chances), noise)

    return Workload(sc.Architecture(circuit, given.SECOND), given.UPDATES, given.CELLS)


def convolution(images: int = 100) -> Workload:
    """Eight filters of 5 by 5 pixels on images of 28 by 28, each output with a counter."""

    def circuit(enc, pixels, filters):
        x = sc.windows(enc.encode_each(pixels, bipolar=True), (5, 5), axis=(1, 2))
        w = enc.encode_each(filters, bipolar=True)
        agreeing = sc.multiply(x[:, None], w[:, None, None], bipolar=True).sum((-2, -1))
        return saturating_counter(2 * agreeing - 25, 32)

    rng = np.random.default_rng(1)
    return Workload(sc.Architecture(circuit, rng.uniform(-1, 1, (images, 28, 28)), rng.uniform(-1, 1, (8, 5, 5))), 256)


def lattice(size: int = 32, beta: float = 0.4) -> Workload:
    """An Ising model of p-bits. The black and the white squares of a chessboard take turns."""

    def circuit(enc, levels):
        is_black = np.indices((size, size)).sum(0) % 2

        def step(state, r):
            spins, turn = state
            up = sum(sc.roll(spins, shift, axis) for shift in (1, -1) for axis in (0, 1))
            return (sc.where(turn ^ is_black, r < sc.select(up, levels), spins), ~turn), spins

        return sc.scan(step, (np.zeros((size, size), int), 0), enc.uniform(8, (size, size)))

    levels = np.rint(256 / (1 + np.exp(-2 * beta * np.arange(-4, 5, 2)))).astype(int)
    return Workload(sc.Architecture(circuit, levels), 1024, 256)


WITH_BASELINES: dict[str, Callable[[], Workload]] = {
    "layer": layer,
    "dividers": dividers,
    "filter": fir,
    "decoder": decoder,
    "network": network,
}
WORKLOADS = WITH_BASELINES | {"convolution": convolution, "lattice": lattice}
