"""What `selftest` runs: a small piece of work for each kind of kernel.

A check takes a back end and gives a host array, which must equal the one that `numpy` gives.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from stochastic.circuits.machines import machine
from stochastic.circuits.machines.transitions import tabulate
from stochastic.circuits.netlists.netlist import FlipFlop, Netlist, NetlistGate
from stochastic.circuits.netlists.twins import Twins
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.stored import storage
from stochastic.circuits.streams.encoder import Encoder
from stochastic.circuits.streams.functions import clip, roll
from stochastic.circuits.streams.scan import scan
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.streams.traced_function import traced_function
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.jobs.time_job import TimeJob, TimeRunner
from stochastic.core.engine.runner import Runner
from stochastic.core.logic import Logic
from stochastic.core.program.backend import Backend
from stochastic.core.program.batch import COMPARISONS
from stochastic.core.program.encodings import BERNOULLI, ENCODINGS, encoding_named
from stochastic.core.program.ops import BLOCK
from stochastic.core.program.plan import Plan
from stochastic.reliability.failure_times.assemble import Count, Keep, Record, assemble
from stochastic.reliability.failure_times.formulas import Graph
from stochastic.reliability.failure_times.lives import draw, life
from stochastic.reliability.laws.distributions import Weibull

_ENCODINGS = [encoding_named(name) for name in ENCODINGS]
_SEED = 2**63 + 1
# Between them these take every path of a Bernoulli draw.
_PROBABILITIES = (0, 1e-9, 7e-4, 0.01, 0.1, 0.21, 0.3126, 0.35, 0.375, 0.5001, 0.9, 1)
_CHECKED = 48 * BLOCK  # positions: enough for dozens of the words that take the rare path
_LONG_CHAIN = 9000  # gates enough for a back end to treat the program as a large one


def _job(plan: Plan, masses: Sequence[Sequence[float]], length: int | None) -> Job:
    names = [str(i) for i in range(len(masses))]
    return Job(plan, names, [np.array([row], float) for row in masses], _SEED, length)


@cache
def voter_job() -> Job:
    """A 3-out-of-5 voter at q = 0.1, with no end."""
    logic = Logic()
    vote = logic.at_least(3, [logic.plane(i, 0) for i in range(5)])
    return _job(lower(logic, [vote]), [(0.1, 0.9)] * 5, None)


@cache
def _mixed_job() -> Job:
    """Every kind of source and a few kinds of gate, each as an output."""
    logic = Logic()
    masses = [*((q, 1 - q) for q in _PROBABILITIES), (0.2, 0.3, 0.5)]
    planes = [logic.plane(i, 0) for i in range(len(masses))] + [logic.plane(len(masses) - 1, 1)]
    gates = [logic.at_least(9, planes, range(len(planes))), logic.mux(*planes[4:7]), logic.parity(planes)]
    return _job(lower(logic, planes + gates), masses, _CHECKED + 77)


def _counts_and_bits(job: Job, backend: Backend) -> np.ndarray:
    """At the job's last positions: its counts, its bits, and their count as a stream would decode it."""
    runner, start = Runner(job, backend), max(3, job.end - _CHECKED)
    words = runner.words(start, job.end)
    parts = [runner.count(start, job.end).counts, backend.to_host(words), np.array(backend.count_ones(words))]
    return np.concatenate([part.astype(np.uint64).ravel() for part in parts])


def _one_stream(backend: Backend, **changes: Any) -> np.ndarray:
    return _counts_and_bits(replace(_mixed_job(), **changes), backend)


def _usual_probabilities(backend: Backend) -> np.ndarray:
    """A GPU has code of its own for small programs of these: one for up to 8 sources, and one for more."""
    found = []
    for probabilities in ((0.002, 0.01, 0.1, 0.2), (0.01, 0.05, 0.2) * 3):
        logic = Logic()
        parity = logic.parity([logic.plane(i, 0) for i in range(len(probabilities))])
        job = _job(lower(logic, [parity]), [(q, 1 - q) for q in probabilities], _CHECKED + 77)
        found.append(_counts_and_bits(job, backend))
    return np.concatenate(found)


def _large_program(backend: Backend) -> np.ndarray:
    logic = Logic()
    planes = [logic.plane(i, 0) for i in range(len(_PROBABILITIES))]
    chain = planes[4]
    for i in range(_LONG_CHAIN // 2):
        chain = logic.parity([logic.all_of([chain, planes[4 + i % 7]]), planes[3 + i % 8]])
    return _counts_and_bits(_job(lower(logic, [chain]), [(q, 1 - q) for q in _PROBABILITIES], BLOCK + 1), backend)


def _many_streams(backend: Backend, points: int, **changes: Any) -> np.ndarray:
    """Three replicates of a voter, at several probabilities."""
    rising = np.linspace(0.05, 0.6, points)
    masses = [np.column_stack([rising, 1 - rising])] * 5
    job = replace(voter_job(), probabilities=masses, length=5 * BLOCK + 7, replicates=3, **changes)
    return Runner(job, backend).count(0, job.end).counts


def _batches(backend: Backend) -> np.ndarray:
    return np.stack([_many_streams(backend, 2, encoding=encoding) for encoding in _ENCODINGS])


def _curves(backend: Backend) -> np.ndarray:
    comparing = [encoding for encoding in _ENCODINGS if encoding.draw(coupled=True) in COMPARISONS]
    return np.stack([_many_streams(backend, 12, encoding=encoding, coupled=True) for encoding in comparing])


def _clock_cycles(backend: Backend) -> np.ndarray:
    """A two-bit counter whose gates fail."""
    gates = (
        NetlistGate("next_low", "xor", ("low", "step")),
        NetlistGate("carry", "and", ("low", "step")),
        NetlistGate("next_high", "xor", ("high", "carry")),
    )
    flip_flops = (FlipFlop("low", "next_low"), FlipFlop("high", "next_high", start=1))
    counter = Netlist("counter", ("step",), ("low", "high"), gates, flip_flops=flip_flops)
    plan = Twins(counter, "flip", {gate.name for gate in gates}).clocked()
    job = replace(_job(plan, [(0.5, 0.5), *[(0.02, 0.98)] * len(gates)], 2 * BLOCK + 7), cycles=5)
    return Runner(job, backend).count(3, job.end).counts


def _failure_times(backend: Backend) -> np.ndarray:
    """The times of a voter with a spare, then their counts and histogram, in single and in double precision."""
    found = []
    for is_double in (False, True):
        graph = Graph()
        lives = [life(graph, draw(graph, str(i)), Weibull(1.5, 10.0 + i)) for i in range(4)]
        vote = graph.vote(2, lives[:3], [1, 1, 1])
        system = graph.if_no_later(lives[0], lives[1], graph.add(vote, lives[3]), graph.minus(vote, lives[3]))
        graph.needs_double = is_double
        outputs: list[Count | Record] = [Count(system, 9.0), Record(system, 20)]
        kept, counted = assemble(graph, [Keep(system)]), assemble(graph, outputs)
        found.append(TimeRunner(TimeJob(kept.program, kept.data, _SEED, 5000), backend).values(3, 5000))
        found.append(TimeRunner(TimeJob(counted.program, counted.data, _SEED, 5000), backend).count(3, 5000).counts)
    return np.concatenate(found, axis=None, dtype=float)


def _machines(backend: Backend) -> np.ndarray:
    def counter(state: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.clip(state + 2 * x - 1, 0, 7), state >= 4

    return machine.trial(tabulate(counter, 8, (1,)).table, backend)


def _counters(enc: Encoder) -> Stream:
    """Two counters: a table of gates with a delay, then a small loop, then another table."""

    def step(count: Stream, x: Stream, r: Stream) -> tuple[Stream, Stream]:
        return clip(count + x - (r < roll(count, 1)), -1, 62), count

    x: Stream = enc.encode_each([0.2, 0.9])
    counts: Stream = scan(step, [0, 30], x ^ x.delay(67), enc.uniform(6))
    return counts * counts[0]


def _ring(enc: Encoder, cells: int) -> Stream:
    """A large loop, in which each cell reads its neighbours."""

    def step(state: Stream, x: Stream) -> tuple[Stream, Stream]:
        return (roll(state, 1) & x) ^ roll(state, -1), state

    states: Stream = scan(step, np.arange(cells) % 3 // 2, enc.encode_each(np.full(cells, 0.7)))
    return states


def _layer(enc: Encoder) -> Stream:
    """A sum of products, whose weights are common to three images."""
    pixels, weights = (enc.encode_each(np.linspace(0.1, 0.9, n * 70).reshape(n, 70)) for n in (3, 11))
    return (pixels[:, None] ^ weights).sum(-1)


def _architecture(backend: Backend, function: Callable[[Encoder], Stream], length: int, repeats: int) -> np.ndarray:
    """The first positions of a circuit. The length and the repeats decide which kernels a back end takes for it.

    Tables are compiled only for a long run, and a CPU runs a long loop of few repeats in machine integers.
    """
    traced = traced_function(function, length, BERNOULLI, _SEED)
    return TracedJob(scheduled(traced.nodes, length), length, traced.during, BERNOULLI, range(repeats)).trial(backend)


CHECKS: dict[str, Callable[[Backend], np.ndarray]] = {
    **{encoding.name: partial(_one_stream, encoding=encoding) for encoding in _ENCODINGS},
    "coupled draws": partial(_one_stream, coupled=True),
    "far positions": partial(_one_stream, length=2**61 + 77),
    "usual probabilities": _usual_probabilities,
    "a large program": _large_program,
    "batches": _batches,
    "curves": _curves,
    "clock cycles": _clock_cycles,
    "failure times": _failure_times,
    "stream arrays": storage.trial,
    "machines": _machines,
    "a short architecture": partial(_architecture, function=_counters, length=100, repeats=65),
    "a long architecture": partial(_architecture, function=_counters, length=2**40, repeats=65),
    "one long loop": partial(_architecture, function=_counters, length=2**40, repeats=1),
    # A GPU keeps a loop's wiring in registers and its state in shared memory, as far as they fit.
    "a large loop": partial(_architecture, function=partial(_ring, cells=150), length=300, repeats=33),
    "a larger loop": partial(_architecture, function=partial(_ring, cells=5000), length=5, repeats=1),
    "a very large loop": partial(_architecture, function=partial(_ring, cells=7000), length=5, repeats=1),
    "a sum of products": partial(_architecture, function=_layer, length=100, repeats=2),
}
