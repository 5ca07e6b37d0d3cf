"""What a first run on a real GPU may meet: an old card, a shared node, a fork, little memory, and a short run."""

import errno
import os
import subprocess
import sys
import warnings
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.engine import backends, cluster
from stochastic.core.engine.backends import choose_backend, open_backend
from stochastic.core.program.ops import Op, Program
from tests.gpu import standin as fake
from tests.support import voter

PASCAL = {"name": b"GeForce GTX 1080", "multiProcessorCount": 1, "major": 6, "minor": 1}


def make_old(monkeypatch, *devices):
    runtime = sys.modules["cupy"].cuda.runtime
    properties = runtime.getDeviceProperties
    monkeypatch.setattr(runtime, "getDeviceProperties", lambda x: PASCAL if x in devices else properties(x))


def test_a_card_that_cuda_13_has_dropped_is_named_with_the_remedy(standin, monkeypatch):
    make_old(monkeypatch, 0, 1)
    with pytest.raises(sc.BackendError, match=r"GTX 1080.*too old for CUDA 13.*6\.1.*cuda12"):
        sc.run(voter(0.1), backend="gpu")
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU.*cuda12"):
        assert choose_backend("auto", 1e12, threads=1).name == "cpu"
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU.*cuda12"):
        assert sc.Encoder(64).backend == "cpu"
    assert "cuda12" in sc.devices().backends[0].detail
    assert not standin.compiles


def test_the_same_card_is_taken_under_cuda_12(standin, monkeypatch):
    make_old(monkeypatch, 0, 1)
    monkeypatch.setattr(sys.modules["cupy"].cuda.nvrtc, "getVersion", lambda: (12, 9))
    assert open_backend("gpu").usable_devices == (0, 1)


def test_a_newer_card_is_taken_where_the_first_is_too_old(standin, monkeypatch):
    make_old(monkeypatch, 0)
    assert open_backend("gpu").device == 1
    assert [status.usable for status in sc.devices().backends if status.name == "gpu"] == [False, True]
    with pytest.raises(sc.BackendError, match="too old"):
        sc.run(voter(0.1), devices=[0, 1])


def test_real_cupy_s_failure_to_make_its_cache_names_the_remedy(tmp_path):
    pytest.importorskip("cupy", reason="needs CuPy: install the cuda12 or cuda13 extra")
    (tmp_path / "file").touch()
    script = "import stochastic as sc; print(sc.devices().backends[0].detail)"
    environment = os.environ | {"CUPY_CACHE_DIR": str(tmp_path / "file" / "cache")}
    said = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True).stdout
    assert "set the environment variable CUPY_CACHE_DIR" in said
    assert "missing" not in said


def test_a_cache_that_refuses_a_kernel_names_the_remedy(standin, monkeypatch):
    def refuse(self):
        raise PermissionError(errno.EACCES, "Permission denied", "kernel_cache/tmp1")

    monkeypatch.setattr(sys.modules["cupy"].RawKernel, "compile", refuse)
    with pytest.raises(sc.BackendError, match="CUPY_CACHE_DIR"):
        sc.run(voter(0.1), backend="gpu")
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU.*CUPY_CACHE_DIR"):
        assert sc.Encoder(64).backend == "cpu"


def test_a_short_run_to_a_precision_never_opens_the_gpu(standin, monkeypatch):
    monkeypatch.setattr(backends, "SECONDS_BEFORE_MOVING", 1000)
    assert sc.run(voter(0.1), rel_error=0.05, seed=1).backend == "cpu"
    assert not standin.compiles


def test_a_run_that_proves_long_moves_to_the_gpu_with_the_same_counts(standin, monkeypatch):
    ticks = iter(range(10**6))  # each range takes a second
    monkeypatch.setattr("stochastic.core.engine.workers.monotonic", lambda: next(ticks))
    moved, stayed = (sc.run(voter(0.1), rel_error=0.03, seed=1, backend=name) for name in ("auto", "cpu"))
    assert moved.backend == "cpu+gpu"
    assert (moved.length, moved.failures) == (stayed.length, stayed.failures)


def test_a_launch_has_fewer_blocks_where_each_draw_costs_more(standin):
    def blocks(op):
        return open_backend("gpu").blocks_per_call(Program(np.array([[op, 0, 0, 0, 0]] * 5, np.int32), 1, 1))

    assert blocks(Op.BERNOULLI) > 2 * blocks(Op.UNIFORM) > 10 * blocks(Op.LFSR)


def test_local_workers_take_a_gpu_each_and_only_once_the_run_is_long(standin, monkeypatch, tmp_path_factory):
    pytest.importorskip("distributed", reason="needs the dask extra")
    folder = tmp_path_factory.getbasetemp() / "kernels"

    def install():
        from tests.gpu.host import HostBuild
        from tests.gpu.standin import Log, make_cupy

        sys.modules["cupy"] = make_cupy(partial(HostBuild, folder), Log())

    def devices_used(dask_worker):
        return dask_worker.name, {device for device, _ in sys.modules["cupy"].log.launches}

    options = {"rel_error": 0.01, "seed": 1}
    with cluster.connect("local", 3) as client:
        client.run(install)
        monkeypatch.setattr(cluster, "connect", lambda *_: nullcontext(client))
        monkeypatch.setattr(backends, "SECONDS_BEFORE_MOVING", 1000)
        assert sc.run(voter(0.1), scheduler="local", **options).backend == "cpu"
        monkeypatch.setattr(backends, "SECONDS_BEFORE_MOVING", 0)
        moved = sc.run(voter(0.1), scheduler="local", **options)
        used = dict(client.run(devices_used).values())  # the scheduler may leave any worker without a range
        assert used[0] <= {0} and used[1] <= {1} and not used[2]
        assert used[0] or used[1]
    assert (moved.backend, moved.failures) == ("gpu", sc.run(voter(0.1), backend="cpu", **options).failures)


def test_only_the_gpu_that_is_asked_for_is_opened(standin):
    fake.set_device(1)
    assert sc.run(voter(0.1), length=10**5, backend="gpu").backend == "gpu"
    assert (sc.Encoder(64).encode(1.0) & sc.Encoder(64).encode(1.0)).decode() == 1
    vars(fake._thread).clear()  # a thread that has not used CUDA
    sc.run(voter(0.1), length=10**5, devices=[1])
    assert standin.opened == {1}


def test_cupy_s_current_device_is_taken_at_each_use_and_left_as_it_was(standin):
    for number in (0, 1, 0):
        with fake.Device(number):
            standin.launches.clear()
            sc.run(voter(0.1), length=1000, backend="gpu")
            sc.Encoder(64).encode(0.5)
            assert {device for device, _ in standin.launches} == {number}
            sc.run(voter(0.1), length=1000, devices=[1 - number])
            assert fake.current_device() == number


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_auto_warns_and_takes_the_cpu_in_a_forked_child(standin):
    assert sc.Encoder(64).backend == "gpu"
    if not (child := os.fork()):
        passed = False
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                taken = {sc.Encoder(64).backend, choose_backend("auto", 1e12, threads=1).name}
            passed = taken == {"cpu"} and len(caught) == 2 and all("spawn" in str(x.message) for x in caught)
        finally:
            os._exit(not passed)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("call", ["getDeviceCount", "getDevice", "setDevice"])
def test_so_it_does_where_other_code_used_cuda_before_the_fork(standin, monkeypatch, call):
    def refuse(*arguments):
        raise fake.CUDARuntimeError(3)

    monkeypatch.setattr(sys.modules["cupy"].cuda.runtime, call, refuse)
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU.*forked.*spawn"):
        assert sc.Encoder(64).backend == "cpu"


AGING = {
    "components": {"unit": {"count": 3, "life": {"dist": "exponential", "rate": 0.1}}},
    "gates": {"vote": {"type": "k_out_of_n", "k": 2, "inputs": ["unit"]}},
}
SHIFT = "INPUT(a)\nOUTPUT(z)\nb = DFF(a)\nc = DFF(z)\nz = XOR(b, c)\n"


@pytest.fixture
def large_launches(tmp_path, monkeypatch):
    """Jobs whose launches take several megabytes, each as a function of the back end."""
    monkeypatch.setattr("stochastic.backends.gpu.render.MAX_STRAIGHT_OPS", 0)
    (tmp_path / "shift.bench").write_text(SHIFT)
    return {
        "run": partial(sc.run, voter(0.1), length=2**23, seed=1),
        "curve": partial(sc.run, AGING, time="1:16:1", length=2**20, seed=1),
        "cycles": partial(sc.circuit, tmp_path / "shift.bench", gate_error=0.1, cycles=2, length=2**23, seed=1),
    }


@pytest.mark.parametrize("kind", ["run", "curve", "cycles"])
def test_launches_shrink_to_the_memory_that_is_free(standin, large_launches, kind):
    standin.free_bytes = 2**19 if kind == "run" else 2**20
    job = large_launches[kind]
    assert job(backend="gpu").failures == job(backend="cpu").failures
    assert open_backend("gpu").room < 2**29


def test_auto_goes_on_with_the_cpu_where_no_launch_fits(standin, large_launches, monkeypatch):
    standin.free_bytes, job = 2**16, large_launches["run"]  # enough for the trial alone
    with pytest.raises(sc.BackendError, match="too little free memory"):
        job(backend="gpu")
    monkeypatch.setattr(backends, "_WORK_FOR_GPU", 1)
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU.*too little free memory"):
        result = job(backend="auto")
    assert (result.backend, result.failures) == ("cpu", job(backend="cpu").failures)


def test_a_few_blocks_take_no_more_cycles_in_a_launch_than_those_that_fill_the_gpu(standin, tmp_path, monkeypatch):
    monkeypatch.setattr("stochastic.backends.gpu.runner._BATCH_PER_MULTIPROCESSOR", 1000)
    (tmp_path / "shift.bench").write_text(SHIFT)

    def launches(blocks):
        before = len(standin.launches)
        sc.circuit(tmp_path / "shift.bench", gate_error=0.1, cycles=200, length=8192 * blocks, backend="gpu")
        return len(standin.launches) - before

    assert launches(1) == launches(open_backend("gpu").parallel_blocks) > 10
