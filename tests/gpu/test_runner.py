import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from stochastic.backends.gpu.runner import CudaBackend

import stochastic as sc
from stochastic.core.engine.backends import choose_backend, open_backend
from stochastic.diagnostics.checks import CHECKS
from tests import brute
from tests.gpu import standin as fake
from tests.support import ENCODINGS, MIXED, VOTER_FILE, voter


def same_as_numpy(model, **options):
    ours, reference = (sc.run(model, seed=3, backend=backend, **options) for backend in ("gpu", "numpy"))
    points = zip(ours.curve or [ours], reference.curve or [reference], strict=True)
    return ours.backend == "gpu" and all((a.states, a.failures) == (b.states, b.failures) for a, b in points)


def spoil_kernels(monkeypatch, right, wrong):
    function = CudaBackend.function

    def spoiled(self, source, name):
        return function(self, source.replace(right, wrong), name)

    monkeypatch.setattr(CudaBackend, "function", spoiled)


def test_the_selftest_passes_on_the_host_build_and_runs_every_kernel(standin, monkeypatch):
    names, function = set(), CudaBackend.function
    monkeypatch.setattr(CudaBackend, "function", lambda self, *kernel: names.add(kernel[1]) or function(self, *kernel))
    result = sc.selftest(backend="gpu")
    assert [status.passed for status in result.backends] == [True, True]
    assert {device for device, _ in standin.launches} == {0, 1}
    folder = Path(sys.modules[CudaBackend.__module__].__file__).parent
    sources = "".join(path.read_text() for pattern in ("*.py", "*.cuh") for path in folder.rglob(pattern))
    assert len(names) >= len(re.findall(r"__global__ void __launch_bounds__\((?:\d|\{)", sources))


def test_the_selftest_finds_a_wrong_kernel(standin, monkeypatch):
    spoil_kernels(monkeypatch, "whole(cell), true,", "whole(cell), false,")
    monkeypatch.setattr("stochastic.diagnostics.devices.CHECKS", {"bernoulli": CHECKS["bernoulli"]})
    monkeypatch.setattr("stochastic.diagnostics.devices._speed", lambda backend: 1.0)
    result = sc.selftest(backend="gpu")
    assert not result.passed
    assert result.backends[0].mismatches == ("bernoulli",)


def test_a_gpu_that_counts_wrongly_is_never_believed(standin, monkeypatch):
    spoil_kernels(monkeypatch, "int distance = 16", "int distance = 8")
    with pytest.raises(sc.BackendError, match="other counts than the CPU"):
        sc.run(voter(0.1), backend="gpu")
    monkeypatch.setattr("stochastic.core.engine.backends._WORK_FOR_GPU", 1)
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU"):
        assert sc.run(voter(0.1)).backend == "cpu"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_host_build_gives_numpy_s_counts(standin, encoding):
    assert same_as_numpy(MIXED, length=700_001, encoding=encoding)


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(brute.models())
@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
def test_random_models_give_numpy_s_counts(standin, spec):
    assert same_as_numpy(spec, length=20_001)


def test_a_curve_and_a_study_compile_once_each(standin):
    assert same_as_numpy(VOTER_FILE, time="0:990:10", length=100)
    assert standin.compiles == 1
    sc.study(VOTER_FILE, lengths=[256, 512], repeats=20, backend="gpu")
    assert standin.compiles == 2


def test_launches_are_bounded_at_any_length(standin, monkeypatch):
    monkeypatch.setattr("stochastic.backends.gpu.runner._BATCH_PER_MULTIPROCESSOR", 110)
    assert same_as_numpy(voter(0.1), length=2_000_000)
    assert max(threads for _, threads in standin.launches) <= 64 * 10


def test_two_devices_share_a_run(standin, monkeypatch):
    monkeypatch.setattr(CudaBackend, "least_blocks", 8)
    shared = sc.run(MIXED, length=2_000_003, seed=1, devices="0,1")
    assert shared.states == sc.run(MIXED, length=2_000_003, seed=1, backend="cpu").states
    assert {device for device, _ in standin.launches} == {0, 1}
    with pytest.raises(sc.BackendError, match="no GPU 2"):
        sc.run(MIXED, devices=[0, 2])


def test_auto_takes_the_gpu_for_long_jobs_only(standin):
    assert choose_backend("auto", 1e12, threads=8).name == "gpu"
    assert sc.run(VOTER_FILE).backend == "cpu"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_streams_stay_on_the_device_between_gates(standin, encoding):
    def circuit(backend):
        enc = sc.Encoder(20_001, encoding, seed=1, backend=backend)
        a, b, x = enc.encode(0.9), enc.encode(0.5), enc.encode([0.1, 0.3, 0.6])
        c = enc.encode(0.3, correlated_with=a)
        before = standin.downloads
        total = sc.weighted_sum([a & ~b, c.delay(70, circular=True), x], [3, 2, 1])
        out = sc.mux(b, sc.mvel(total, 3), sc.voter([a, b ^ c, sc.mvel(x, 2)], k=2))
        assert standin.downloads == before
        return out

    ours, reference = circuit("auto"), circuit("numpy")
    assert isinstance(ours.words, fake.ndarray)
    assert np.array_equal(ours.to_numpy(), reference.to_numpy())
    assert ours.decode() == reference.decode()
    with pytest.raises(sc.InputError, match="GPU"):
        ours & reference


def raising(error):
    def call():
        raise error

    return call


@pytest.mark.parametrize(
    ("owner", "name", "replacement", "message"),
    [
        ("runtime", "getDeviceCount", raising(fake.CUDARuntimeError(35)), "driver is missing.*install NVIDIA"),
        ("runtime", "getDeviceCount", raising(fake.CUDARuntimeError(100)), "no CUDA device"),
        ("nvrtc", "getVersion", raising(RuntimeError("libnvrtc.so")), "NVRTC.*pip install"),
    ],
)
@pytest.mark.filterwarnings("ignore:going on with the CPU")
def test_what_is_missing_is_named(standin, monkeypatch, owner, name, replacement, message):
    monkeypatch.setattr(getattr(sys.modules["cupy"].cuda, owner), name, replacement)
    with pytest.raises(sc.BackendError, match=message):
        sc.run(VOTER_FILE, backend="gpu")
    assert choose_backend("auto", 1e12, threads=1).name == "cpu"


def test_missing_cupy_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(sc.BackendError, match=r"CuPy is missing.*cuda13"):
        CudaBackend()


def test_the_stand_in_refuses_what_real_cupy_would_take_in_silence(standin):
    cupy = sys.modules["cupy"]
    kernel = cupy.RawKernel('extern "C" __global__ void __launch_bounds__(32, 1) f(u64* out, u32 n)', "f")
    array = cupy.zeros(4, np.uint64)
    for arguments in ((array, 1), (array, np.uint64(1)), (np.zeros(4, np.uint64), np.uint32(1)), (array[::2], 1)):
        with pytest.raises(TypeError):
            kernel((1,), (32,), arguments)
    with pytest.raises(TypeError):
        np.asarray(array)


def test_the_stand_in_offers_only_names_that_real_cupy_has():
    real = pytest.importorskip("cupy", reason="needs CuPy: install the cuda12 or cuda13 extra")

    def check(ours, theirs):
        for name, value in vars(ours).items():
            assert hasattr(theirs, name), name
            if isinstance(value, SimpleNamespace):
                check(value, getattr(theirs, name))

    check(fake.make_cupy(None, None), real)
    assert all(hasattr(real.ndarray, name) for name in vars(fake.ndarray) if not name.startswith("_"))
    assert hasattr(real.RawKernel, "compile") and hasattr(real.cuda.MemoryPool, "free_bytes")
    assert real.cuda.runtime.CUDARuntimeError(100).status == 100
    assert issubclass(real.cuda.runtime.CUDARuntimeError, RuntimeError)


@pytest.mark.gpu
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_real_device_gives_numpy_s_counts(encoding):
    try:
        open_backend("gpu")
    except sc.BackendError:
        pytest.skip("needs an NVIDIA GPU")
    assert sc.selftest(backend="gpu").passed
    assert same_as_numpy(MIXED, length=50_000_001, encoding=encoding)
