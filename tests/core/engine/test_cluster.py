import os
import signal
import socket

import pytest

import stochastic as sc
from stochastic.core.engine import cluster
from stochastic.core.progress import progress_listener
from tests.support import ENCODINGS, MIXED, voter

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


@pytest.fixture(scope="module")
def client():
    with cluster.connect("local", 2) as opened:
        yield opened


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_cluster_gives_the_counts_of_one_process(client, encoding):
    options = {"length": 50_000_001, "seed": 1, "encoding": encoding}
    assert sc.run(MIXED, scheduler=client, **options).states == sc.run(MIXED, **options).states


def test_an_address_works_and_a_precision_stops_at_the_same_length(client):
    there = sc.run(voter(0.1), rel_error=0.01, seed=1, scheduler=client.scheduler.address)
    here = sc.run(voter(0.1), rel_error=0.01, seed=1)
    assert (there.length, there.failures) == (here.length, here.failures)


def test_tasks_in_flight_are_bounded_and_each_worker_compiles_once(client):
    client.run(lambda: cluster._runners.clear())
    tasks = []
    token = progress_listener.set(lambda _: tasks.append(sum(map(len, client.processing().values()))))
    try:
        result = sc.run(voter(0.1), length=2**62, max_seconds=2, scheduler=client)
    finally:
        progress_listener.reset(token)
    assert result.length > 0
    assert 0 < max(tasks) <= 6
    assert list(client.run(lambda: len(cluster._runners)).values()) == [1, 1]


def test_a_killed_worker_loses_nothing_and_counts_nothing_twice(client):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill(progress):
        if victims and progress.done > 0.02:
            os.kill(victims.pop(), signal.SIGKILL)

    token = progress_listener.set(kill)
    try:
        result = sc.run(voter(0.1), length=2**33, seed=1, scheduler=client)
    finally:
        progress_listener.reset(token)
    assert not victims
    assert result.failures == sc.run(voter(0.1), length=2**33, seed=1).failures
    client.wait_for_workers(2)


def test_a_worker_of_another_stream_version_is_refused(client):
    def set_version(version):
        from stochastic.core.program import ops

        ops.STREAM_VERSION = version

    client.run(set_version, 99)
    try:
        with pytest.raises(sc.BackendError, match="stream version 99"):
            sc.run(voter(0.1), scheduler=client)
    finally:
        client.run(set_version, 1)


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_or_silent_scheduler_is_an_error(monkeypatch, listening):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:  # bound, so that nothing else is there
        ours.bind(("127.0.0.1", 0))
        if listening:
            ours.listen()
        with pytest.raises(sc.BackendError, match="can't reach"):
            sc.run(voter(0.1), scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
