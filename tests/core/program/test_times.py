"""The operations on failure times: their accuracy, and that every back end gives the same results."""

import hashlib

import numpy as np
import pytest
from stochastic.backends.cpu_fallback.reference import times as reference
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.cpu_fallback.vector.jit import host_vector_bits
from stochastic.backends.gpu.times.render import render

from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.time_job import TimeJob, TimeRunner
from stochastic.core.program import times
from stochastic.core.program.draws.random import random_pair
from stochastic.core.program.times import TimeOp
from stochastic.reliability.failure_times.assemble import Count, Keep, Record, assemble
from stochastic.reliability.failure_times.formulas import Graph
from stochastic.reliability.failure_times.system import FailureTimes
from stochastic.reliability.formats.load import load
from tests.gpu.nvrtc import compile_for, missing_tools
from tests.reliability.failure_times.sampling import EVERY_OPERATION

KEY, IDENTITY = 7, 0
FAR = 2**45 + 300  # a position whose cell needs both halves of the counter


def jobs(double, quorum):
    """One that counts and one that keeps values. Its first draw is one that `near_end` knows."""
    formulas = FailureTimes(load(EVERY_OPERATION))
    graph, (life, main, pumps) = formulas.finished([formulas.time(x) for x in ("vote", "main", "pumps")])
    graph.needs_double = double
    nodes = [
        graph.draw(IDENTITY),
        life,
        graph.minus(pumps, main),
        graph.latest(*map(graph.draw, range(IDENTITY, IDENTITY + 5))),
    ]
    if quorum:
        nodes.append(graph.node(TimeOp.QUORUM, (life, main, pumps, nodes[0]), (2**61 + 1, (1, 2**61, 2**60, 2**60))))
    outputs = [x for node in nodes for x in (Count(node, 0.0), Count(node, 1.0), Record(node, 20, 0.75, 2.0))]
    assembled = assemble(graph, outputs), assemble(graph, [Keep(node) for node in nodes])
    used = {code for each in assembled for code in each.program.ops[:, 0]}
    assert used == set(TimeOp) - (set() if quorum else {TimeOp.QUORUM})
    return [TimeJob(each.program, each.data, KEY, None) for each in assembled]


@pytest.fixture(scope="module")
def near_end():
    """Positions whose draw takes a second word: one at each end of the distribution."""
    hazards = reference.exponentials(KEY, IDENTITY, range(2**21))
    assert hazards.min() < 2**-18 and hazards.max() > 18 * np.log(2)
    return [int(hazards.argmin()), int(hazards.argmax())]


def assert_equals_numpy(backend, double, quorum, starts, size=700):
    counting, keeping = jobs(double, quorum)
    for start in starts:
        ours, theirs = (TimeRunner(counting, x).count(start, start + size) for x in (backend, open_backend("numpy")))
        assert np.array_equal(ours.counts, theirs.counts)
        ours, theirs = (TimeRunner(keeping, x).values(start, start + size) for x in (backend, open_backend("numpy")))
        assert np.array_equal(ours, theirs)


def test_a_draw_is_the_logarithm_of_its_random_words(near_end):
    def word(position, round_):
        strip, place = divmod(position, 256)
        pair = random_pair(KEY, IDENTITY, np.array([64 * strip + place % 128 // 2], np.uint64), round_)
        return int(pair[place // 128][0]) >> 32 * (place % 2) & 0xFFFFFFFF

    for position in [*range(300), FAR, *near_end]:
        first = word(position, times.FIRST_ROUND)
        small = min(first, 2**32 - first)  # the distance to the nearer end
        if position in near_end:
            small = min(first, 2**32 - 1 - first) + word(position, times.SECOND_ROUND) / 2**32
        expected = -np.log(small / 2**32) if first < 2**31 else -np.log1p(-small / 2**32)
        found = reference.exponentials(KEY, IDENTITY, range(position, position + 1))[0]
        assert found == pytest.approx(expected, rel=4e-7, abs=0)


def test_the_draws_of_a_seed_never_change():
    draws = reference.exponentials(1, 2, range(2**16)).astype("<f4")
    assert hashlib.sha256(draws.tobytes()).hexdigest()[:16] == "e1d760fddefa7470"


@pytest.mark.parametrize(("bits", "double"), [(512, False), (512, True), (256, False), (128, True)])
def test_vector_code_equals_numpy(bits, double, near_end):
    if bits > host_vector_bits():
        pytest.skip("this processor has no such vectors")
    assert_equals_numpy(VectorBackend(bits), double, True, [3, FAR, *near_end], size=1500)


def test_the_gpus_machine_code_equals_numpy(any_gpu, near_end):
    assert_equals_numpy(open_backend("gpu"), False, False, near_end, size=300)


@pytest.mark.parametrize("double", [False, True])
def test_the_gpus_table_loop_equals_numpy(standin, double, near_end):
    assert_equals_numpy(open_backend("gpu"), double, True, [FAR, *near_end])


@pytest.mark.parametrize(("architecture", "double"), [(75, True), (120, False)])
def test_the_table_loop_compiles_for_real_gpus(architecture, double):
    if reason := missing_tools():
        pytest.skip(reason)
    assert compile_for(render(jobs(double, True)[0].program), architecture)


def test_a_chain_of_any_length_needs_few_slots():
    graph = Graph()
    life = graph.draw(0)
    for i in range(1, 5000):
        life = graph.earliest(graph.draw(i), life) if i % 2 else graph.latest(life, graph.draw(i))
    vote = graph.vote(3, [graph.draw(-i) for i in range(1, 2000)], [1] * 1999)
    assert assemble(graph, [Count(life, 1.0), Count(vote, 1.0)]).program.slots < 10
