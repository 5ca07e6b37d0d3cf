"""The gallery's circuits beside NumPy by hand: one thread, with encoding and decoding. --avx2 holds both to AVX2.

The NumPy versions are the best plain ones that we know: packed words or small integers across the copies, and the raw
bytes of SFC64 as random numbers. Each side has a process of its own, in which glibc keeps freed pages, and both are
checked against the true values. Our speeds include tracing. "Set-up" is that, and compiling in a new process.
"""

import json
import os
import resource
import runpy
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from stochastic.backends.cpu_fallback.vector import backend
from timing import KEEP_PAGES, NO_AVX512, ROOT, print_header, print_row, processor_seconds

import stochastic as sc

if "--avx2" in sys.argv:
    backend.host_vector_bits = lambda: 256
COPIES, FRAMES, BITS, GENES, SAMPLES = 4096, 1024, 1008, 100, 1024
raw = np.random.SFC64(1).random_raw


def gallery(name: str) -> dict:
    return runpy.run_path(str(ROOT / "examples" / "gallery" / f"{name}.py"))


def random_bytes(*shape: int) -> np.ndarray:
    return raw(np.prod(shape) // 8).view(np.uint8).reshape(shape)


def levels(shares: np.ndarray) -> np.ndarray:
    return np.minimum(np.rint(256 * shares), 255).astype(np.uint8)


def pack(bits: np.ndarray) -> np.ndarray:
    return np.packbits(bits, bitorder="little").view(np.uint64).reshape(*bits.shape[:-1], -1)


def numpy_divider(a: np.ndarray, b: np.ndarray, length: int, block: int = 32) -> np.ndarray:
    count, ones, z = np.zeros(COPIES, np.int16), np.zeros(COPIES), np.empty((block, COPIES), bool)
    a, b = levels(a), levels(b)
    for _ in range(length // block):
        x, y = (random_bytes(block, COPIES) < a).view(np.int8), random_bytes(block, COPIES) < b
        r = random_bytes(block, 2 * COPIES).view(np.int16) & 4095
        for t in range(block):
            np.less(r[t], count, out=z[t])
            count += x[t] - (z[t] & y[t]).view(np.int8)
            np.minimum(count, 4095, out=count)
        ones += z.view(np.uint8).sum(axis=0, dtype=np.uint8)
    return ones / length


def numpy_decoder(p: np.ndarray, sockets: np.ndarray, length: int) -> np.ndarray:
    """Frames lie along the word, and the trackers and the counts of ones are binary digits."""
    edges, checks, channel_levels = (
        np.argsort(sockets.T, axis=None).reshape(-1, 6).T,
        sockets.T // 6,
        levels(p.T).copy(),
    )
    sent = np.stack([pack(p.T.copy() > 0.5)] * 3)
    tracker = [np.stack([pack(np.rint(16 * p.T).astype(np.uint8, order="C") >> i & 1)] * 3) for i in range(5)]
    ones = [np.zeros_like(sent[0]) for _ in range(length.bit_length())]
    for t in range(length):
        channel = pack(random_bytes(BITS, FRAMES) < channel_levels)
        r = np.tile(raw((4, 16, FRAMES // 64)), (1, BITS // 16, 1))
        heard = np.bitwise_xor.reduce(sent.reshape(3 * BITS, -1).take(edges, axis=0)).take(checks, axis=0) ^ sent
        drawn = r[0] & tracker[0]  # r holds the complement of the random number
        for digit, own in zip(r[1:], tracker[1:4], strict=True):
            drawn = (digit & own) | (drawn & (digit | own))
        drawn |= tracker[4]
        differs = heard ^ channel
        moves = ~(differs[[1, 2, 0]] | differs[[2, 0, 1]]) & (drawn ^ channel)
        sent = drawn ^ moves
        for own in tracker:  # up where it sends a 1 and drew a 0, and down the other way round
            own ^= moves
            moves &= own ^ sent
        carry = (heard[0] & heard[1]) | (heard[2] & (heard[0] | heard[1]))
        for own in ones if t >= length * 3 // 4 else ():
            own ^= carry
            carry &= ~own
    total = sum(np.unpackbits(own.view(np.uint8), axis=-1, bitorder="little") * 2.0**i for i, own in enumerate(ones))
    return total.T / (length - length * 3 // 4)


def numpy_network(parents: np.ndarray, tables: np.ndarray, chances: np.ndarray, length: int) -> np.ndarray:
    """Repeats lie along the word, and each gene's tables are a tree of multiplexers."""
    on, ones = np.zeros((GENES, COPIES // 64), np.uint64), np.zeros(GENES)
    first, second = np.repeat(-tables.transpose(1, 2, 0)[..., None].astype(np.uint64), on.shape[1], axis=-1)
    change, chance_levels = first ^ second, levels(chances)[:, None]
    for _ in range(length):
        ones += np.bitwise_count(on).sum(axis=1, dtype=np.uint16)
        level = first ^ (change & pack(random_bytes(GENES, COPIES) < chance_levels))
        for parent in parents.T[::-1]:
            low, high = np.split(level, 2)
            level = low ^ ((low ^ high) & on.take(parent, axis=0))
        on = level[0] ^ pack(random_bytes(GENES, COPIES) < 3)
    return ones / (length * COPIES)


def numpy_filter(signal: np.ndarray, taps: np.ndarray, length: int, block: int = 4096) -> np.ndarray:
    """Time lies along the word. Each tap passes its sample at the positions that the multiplexer gives it."""
    signal_levels, ones = levels((1 + signal) / 2)[:, None], np.zeros(SAMPLES)
    choices = np.searchsorted(np.cumsum(abs(taps)), (np.arange(2**16) + 0.5) / 2**16).astype(np.uint8)
    for _ in range(length // block):
        samples = np.concatenate([pack(random_bytes(len(x), block) < x) for x in np.array_split(signal_levels, 16)])
        chosen = choices.take(random_bytes(2 * block).view(np.uint16))
        masks, out = pack(chosen == np.arange(len(taps), dtype=np.uint8)[:, None]), np.zeros_like(samples[:SAMPLES])
        for tap, mask in enumerate(masks[::-1]):
            out |= samples[tap : tap + SAMPLES] & mask
        ones += np.bitwise_count(out ^ np.bitwise_or.reduce(masks[taps < 0])).sum(axis=1, dtype=np.uint16)
    return 2 * ones / length - 1


def work(name: str) -> tuple:
    """Our run and NumPy's, each with its number of steps, and the true means, if they are known."""
    rng, one = np.random.default_rng(1), {"seed": 1, "threads": 1, "backend": "cpu"}
    if name == "decoder":
        code = gallery("ldpc")
        likelihoods, sockets = code["received"](FRAMES, BITS, 2.5), code["make_code"](BITS)
        p = 1 / (1 + np.exp(-code["STRENGTH"] * likelihoods / abs(likelihoods).mean(axis=-1, keepdims=True)))
        arch = sc.Architecture(code["decoder"], likelihoods, sockets)
        return partial(arch.run, 8192, **one), 8192, partial(numpy_decoder, p, sockets, 512), 512, 0.0
    if name == "network":
        rules = gallery("network")["random_rules"](GENES)
        arch = sc.Architecture(gallery("network")["network"], *rules, noise=3 / 256)
        theirs = partial(numpy_network, *rules, 1024)
        return partial(arch.run, 8192, COPIES, **one), 8192, theirs, 1024, arch.run(4096, 512, **one).mean
    if name == "filter":
        code = gallery("fir")
        signal, taps = code["two_tones"](SAMPLES + 63), code["low_pass"]()
        ours = partial(sc.Architecture(code["fir"], signal, taps).run, 2**22, bipolar=True, **one)
        return ours, 2**22, partial(numpy_filter, signal, taps, 2**18), 2**18, np.convolve(signal, taps, "valid")
    b = rng.uniform(0.7, 0.9, COPIES)
    theirs, divider = partial(numpy_divider, b / 4, b, 2**16), gallery("divider")["divider"]
    if name == "dividers":
        return partial(sc.Architecture(divider, b / 4, b).run, 2**18, **one), 2**18, theirs, 2**16, 0.25
    return partial(sc.Architecture(divider, 0.2, 0.8).run, 2**28, **one), 2**28, theirs, 2**16 * COPIES, 0.25


def measure(name: str, side: str) -> None:
    ours, our_steps, theirs, their_steps, truth = work(name)
    run, steps = (lambda: ours().mean, our_steps) if side == "ours" else (theirs, their_steps)
    first = processor_seconds(run)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    assert np.mean(abs(run() - truth)) < 0.03, (name, side)
    best = min(processor_seconds(run) for _ in range(3))
    if side == "ours":
        first += ours.func(256, *ours.args[1:], **ours.keywords).compile_seconds
    print(json.dumps([steps / best, first - best, megabytes]))


HARNESS = """#include "Vdivider.h"
#include <cstdint>
#include <cstdio>
#include <ctime>
int main() {
    Vdivider divider;
    uint64_t random = 1, ones = 0, steps = 1 << 25;
    std::clock_t began = std::clock();
    for (uint64_t step = 0; step < steps; step++) {
        random ^= random << 13, random ^= random >> 7, random ^= random << 17;
        divider.x = (random & 255) < 51, divider.y = (random >> 8 & 255) < 204, divider.r = random >> 16 & 4095;
        divider.clk = 0, divider.eval(), ones += divider.z, divider.clk = 1, divider.eval();
    }
    std::printf("%g %g", double(steps) * CLOCKS_PER_SEC / (std::clock() - began), double(ones) / steps);
}
"""
DIVIDER = """module divider(input clk, input x, input y, input [11:0] r, output z);
    reg [11:0] count = 0;
    wire [12:0] next = {1'b0, count} + {12'b0, x} - {12'b0, z & y};
    assign z = r < count;
    always @(posedge clk) count <= next[12] ? 12'hfff : next[11:0];
endmodule
"""


def verilator_rate() -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "divider.v").write_text(DIVIDER)
        Path(folder, "main.cpp").write_text(HARNESS)
        build = "verilator --cc --exe --build -O3 -MAKEFLAGS OPT_FAST=-O3 divider.v main.cpp"
        subprocess.run(build.split(), cwd=folder, check=True, capture_output=True)
        rate, mean = map(float, subprocess.check_output([Path(folder, "obj_dir", "Vdivider")]).split())
    assert abs(mean - 0.25) < 0.01
    return rate


def main() -> None:
    settings = os.environ | KEEP_PAGES | (NO_AVX512 if "--avx2" in sys.argv else {})
    flags, chosen = ([x for x in sys.argv[1:] if x.startswith("--") == is_flag] for is_flag in (True, False))
    print_header(["circuit", "steps a second", "NumPy", "ratio", "set-up, seconds", "peak, MB"])
    for name in chosen or ("decoder", "dividers", "network", "filter", "one divider"):
        (ours, first, megabytes), (theirs, _, _) = (
            json.loads(subprocess.check_output([sys.executable, __file__, "--measure", name, side, *flags], env=own))
            for side, own in (("ours", None), ("theirs", settings))
        )
        print_row([name, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}x", f"{first:.1f}", f"{megabytes:.0f}"])
        if name == "one divider" and shutil.which("verilator"):
            print_row(
                ["the same in Verilator", f"{(rate := verilator_rate()):.3g}", "", f"{rate / theirs:.2f}x", "", ""]
            )


if __name__ == "__main__":
    measure(*sys.argv[2:4]) if "--measure" in sys.argv else main()
