"""`auto` takes a GPU for a circuit only where the calculation says that it should win."""

import numpy as np
import pytest
from stochastic.backends.gpu.timing import Effort

import stochastic as sc
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.streams.traced_function import traced_function
from stochastic.core.engine.backends import choose_backend
from stochastic.core.program.encodings import BERNOULLI
from tests.gpu import standin as fake


def divider(enc):
    def step(count, x, y, r):
        z = r < count
        return sc.clip(count + x - (z & y), 0, 4095), z

    return sc.scan(step, 0, enc.encode_each(0.2), enc.encode_each(0.8), enc.uniform(12))


def dividers(repeats, length):
    traced = traced_function(divider, length, BERNOULLI, 1)
    return TracedJob(scheduled(traced.nodes, length), length, traced.during, BERNOULLI, range(repeats))


@pytest.mark.parametrize(
    ("repeats", "length", "threads", "multiprocessors", "wanted"),
    [
        (2**16, 2**22, 1, 128, "gpu"),
        (2**16, 2**22, 4, 128, "gpu"),
        (2**16, 2**22, 96, 128, "cpu"),  # So many threads are as quick.
        (2**16, 2**22, 4, 8, "cpu"),  # The card is small.
        (2**16, 2**10, 1, 128, "cpu"),  # The job would end before a GPU has started.
        (1, 2**36, 1, 128, "cpu"),  # One thread of a GPU is slower than one of a CPU.
        (16, 2**32, 1, 128, "cpu"),
    ],
)
def test_auto_weighs_the_job_the_card_and_the_threads(monkeypatch, repeats, length, threads, multiprocessors, wanted):
    monkeypatch.setitem(fake.PROPERTIES, "multiProcessorCount", multiprocessors)
    job = dividers(repeats, length)
    with fake.standing_in(None) as log:
        assert choose_backend("auto", job.work(), threads, job.is_worth_gpu).name == wanted
    assert log.compiles == 0


def test_many_runs_share_the_start_of_a_gpu_unless_each_is_tiny(monkeypatch):
    monkeypatch.setitem(fake.PROPERTIES, "multiProcessorCount", 128)
    medium, tiny = dividers(2**16, 2**15), dividers(2**12, 2**10)
    with fake.standing_in(None):
        assert not medium.is_worth_gpu(medium.work(), 1)
        assert medium.is_worth_gpu(100 * medium.work(), 1)
        assert not tiny.is_worth_gpu(10**6 * tiny.work(), 1)


def test_a_launch_takes_as_long_as_its_slowest_resource():
    efforts = [Effort(2.1e10, 1e6), Effort(1e6, 8e8), Effort(1e6, 1e6, 1.6e8), Effort(1e6, 1e6, 0, 1e5, 1e4, 2000)]
    assert np.allclose([effort.seconds() for effort in efforts], 1e-3)
    assert efforts[0].per_launch(multiprocessors=32) in (4, 5)  # At a quarter of the rate, each takes 4 of the 20 ms.
