"""One thread against Stim's packed bits and plain NumPy, as ratios in one run.

python benchmarks/speed.py [systems] [plants] [aralia] [limits]    (default: all four parts)

A job's limit is the ratio that it would have if making its sources' raw Philox bits were all the work.
"""

import csv
import math
import statistics
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import peer
from recipes import recipe_of
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.cpu_fallback.vector.ir import Function
from stochastic.backends.cpu_fallback.vector.jit import aligned, compiled, host_vector_bits
from stochastic.backends.cpu_fallback.vector.philox import random_block
from timing import DATA, aralia_trees, best_rate, job_of, print_header, print_row, processor_seconds, voter

import stochastic as sc
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.program.ops import BLOCK

WIDTHS = [bits for bits in (512, 256) if bits <= host_vector_bits()] or [128]
PLANTS = DATA / "plants"
TURN_SECONDS = 0.008
PLANNED = 2**50  # a run so long takes its shortcut from the start, if it has one


def best_peer_block(job: Job) -> int:
    """Larger blocks are tried until one call takes so long that its overhead can't matter."""
    rates = {}
    for block in (2**n for n in range(15, 23)):
        work = partial(peer.sampler(job, peer.stim_fill, block), block)
        seconds = min(processor_seconds(work) for _ in range(2))
        rates[block] = block / seconds
        if seconds > 0.03 and block >= 2**18:
            break
    return max(rates, key=rates.__getitem__)


def rates(job: Job, turns: int) -> list[float]:
    """Ours and its limit at each width, then Stim's at its best block size."""
    folded = peer.without_flags(job)
    block = best_peer_block(folded)
    stim = peer.sampler(folded, peer.stim_fill, block)
    runners = [Runner(replace(job, length=PLANNED), VectorBackend(bits)) for bits in WIDTHS]
    theirs, mine = stim(block), runners[0].count(0, block).counts.item()
    assert abs(theirs - mine) <= 6 * math.sqrt(theirs + mine + 1), "the peer solves another problem"
    works = []
    for runner in runners:
        runner.count(0, 2048 * BLOCK)
        blocks = 256
        while (taken := processor_seconds(partial(runner.count, 0, blocks * BLOCK))) < TURN_SECONDS / 4:
            blocks *= 4
        works.append((partial(runner.count, 0), max(256, round(blocks * TURN_SECONDS / taken)) * BLOCK))
        works.append((raw_philox(runner.backend.vector_bits), 2**15 * BLOCK))
    works.append((stim, math.ceil(TURN_SECONDS / processor_seconds(partial(stim, block))) * block))
    # Turn by turn, so that a busy neighbour on the same processor slows all alike.
    found = np.max([[n / processor_seconds(partial(work, n)) for work, n in works] for _ in range(turns)], axis=0)
    chances = Counter(float(job.probabilities[draw.source][0, 0]) for draw in folded.assembled()[1])
    found[1::2] /= sum(count * recipe_of(q).raw_words for q, count in chances.items())
    return found.tolist()


def header(*more: str) -> None:
    ratios = (name for bits in WIDTHS for name in (f"over Stim, {bits}-bit", "limit"))
    print_header(["work", "samples/s", *ratios, *more])


def systems() -> None:
    cases = {f"3-out-of-5, q = {q:g}": voter(q) for q in (0.1, 0.5, 0.3, 0.01, 1e-4, 1e-9)}
    cases["a series of 5, q = 0.0001"] = voter(1e-4, 5, 5)
    cases["18-out-of-20, q = 1e-05"] = voter(1e-5, 20, 18)
    cases["a bridge, q = 0.0005"] = sc.load(sc.example("bridge"), set={"link.q": 5e-4})
    cases["51-out-of-101, p = 0.55"] = voter(0.45, 101, 51)
    cases |= {tree.stem: tree for tree in aralia_trees() if tree.stem == "baobab1"}
    header("over plain NumPy")
    for name, model in cases.items():
        job = job_of(model)
        *ours, stim = rates(job, 25)
        plain = max(best_rate(peer.sampler(job, peer.numpy_fill, n), n, 0.02, 2) for n in (2**14, 2**16))
        print_row([name, f"{ours[0]:.2g}", *(f"{rate / stim:.1f}x" for rate in ours), f"{ours[0] / plain:,.0f}x"])


def summary(name: str, jobs: list[Job], turns: int) -> None:
    found = np.array([rates(job, turns) for job in jobs])
    ratios = (found[:, :-1] / found[:, -1:]).T
    header()
    for label, summarise in (("geometric mean", statistics.geometric_mean), ("lowest", min)):
        over_stim = (f"{summarise(column):.1f}x" for column in ratios)
        print_row([f"{name}, {len(jobs)} trees, {label}", f"{summarise(found[:, 0]):.2g}", *over_stim])


def aralia() -> None:
    if trees := aralia_trees():
        summary("Aralia", [job_of(tree) for tree in trees], 3)


def plants() -> None:
    """The PWR model's large trees: those that SCRAM takes a second or more to solve, each once."""
    if not PLANTS.is_dir():
        print(f"The PWR trees are left out: they need {DATA}/plants; see CONTRIBUTING.md.")
        return
    with open(PLANTS / "tops.csv") as file:
        rows = [row for row in csv.DictReader(file) if float(row["scram_seconds"] or "inf") >= 1]
    files = {row["top"]: PLANTS / row["files"] for row in rows if row["files"].startswith("pwr/")}
    with warnings.catch_warnings(action="ignore"):  # about the events that other tops use
        summary("PWR", [job_of(sc.load(file, top=top)) for top, file in files.items()], 12)


@cache
def raw_philox(bits: int) -> Callable[[int], object]:
    """Makes so many random bits by the kernel's own generator, with nothing done to them."""

    def write(f: Function) -> None:
        random, (out, keys, blocks) = random_block(f.module, bits // 64), f.arguments
        with f.loop(0, blocks) as block:
            f.call(random, out, keys, keys, block, 0)

    code, area = compiled(bits, write, "out keys blocks"), aligned(1024, np.zeros)
    return lambda n: code(area, area[256:], n // BLOCK)


def limits() -> None:
    print()
    for bits in WIDTHS:
        print(f"raw Philox, {bits}-bit vectors: {best_rate(raw_philox(bits), BLOCK, TURN_SECONDS, 100):.3g} bits/s")
    most = max(recipe_of(q).raw_words for q in np.linspace(0, 1, 2001))
    print(f"random bits for each stream bit, at the worst of 2,001 probabilities: {most:.2f}")
    model = sc.load(voter(0.1))
    pairs = ([sc.run(model, length=2**31, backend="cpu", threads=n).seconds for n in (1, 2)] for _ in range(11))
    gain = statistics.median(one / two for one, two in pairs)
    print(f"two threads over one, 3-out-of-5 at q = 0.1, the median of 11 pairs: {gain:.2f}x")


if __name__ == "__main__":
    print(VectorBackend().description)
    parts = {part.__name__: part for part in (systems, plants, aralia, limits)}
    for name in sys.argv[1:] or parts:
        parts[name]()
