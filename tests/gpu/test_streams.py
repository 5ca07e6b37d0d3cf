import pickle
import sys

import numpy as np
import pytest
from stochastic.backends.gpu.launch import DeviceFunction
from stochastic.backends.gpu.streams import kernels

import stochastic as sc
from stochastic.core.engine.backends import forget_backends
from tests.circuits.draws.test_draws import check_windows
from tests.gpu import standin as fake
from tests.support import ENCODINGS

VALUES = np.random.default_rng(1).random((3, 5))


def circuit(backend, encoding):
    """The outputs of every operation on arrays."""
    enc = sc.Encoder(190, encoding, seed=1, backend=backend)
    x, y = enc.encode_each(VALUES), enc.encode_each([0, 0.4, 1], shared=True)[:, None]
    nested = [enc.encode_each(VALUES / 2, correlated_with=other) for other in (x, x & y, enc.encode(0.3))]
    own = sc.Stream.from_numbers(sc.sobol(2, 190), below=VALUES[0], backend=backend)
    count = sc.stack([x, sc.multiply(x, y, bipolar=True), own.delay(70)], axis=-1).sum(axis=-1)
    chosen = sc.mux(count, x, y, own, ~x).T[[0, 2]]
    return [*nested, count, chosen, sc.stanh(chosen, 4), enc.regenerate(count)]


@pytest.mark.filterwarnings("ignore:these streams are correlated", "ignore:.* a pattern in time")
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_arrays_on_the_device_have_numpy_s_bits(standin, encoding):
    for ours, reference in zip(circuit("gpu", encoding), circuit("numpy", encoding), strict=True):
        assert all(isinstance(plane, fake.ndarray) for plane in ours._data.planes)
        assert np.array_equal(ours.to_numpy(), reference.to_numpy())
        assert np.array_equal(ours.decode(), reference.decode())


@pytest.mark.parametrize("encoding", ["bernoulli", "sobol", "lfsr"])
def test_long_arrays_and_large_counts_have_numpy_s_bits(standin, monkeypatch, encoding):
    monkeypatch.setattr(kernels, "_ADDED_AT_ONCE", 500)
    long = [sc.Encoder(8300, encoding, 1, name).encode_each([0.3, 0.8]) for name in ("gpu", "numpy")]
    assert np.array_equal(*map(np.asarray, long))
    many = [sc.Encoder(3, encoding, 1, name).encode_each([0.99] * 1100, shared=True) for name in ("gpu", "numpy")]
    assert np.array_equal(*(np.asarray(x.sum()) for x in many))


@pytest.mark.parametrize(
    "step",
    [lambda s, x: (np.clip(s + 2 * x - 1, 0, 2), s > 0), lambda s, x: ((s + x) % 3, s > 0)],
    ids=["forgets", "cycles"],
)
def test_a_machine_scans_one_long_stream_on_the_device(standin, step):
    bits = np.random.default_rng(1).integers(0, 2, 40_001)
    ours, reference = (sc.Machine(step, 3)(sc.Stream.from_bits(bits, backend=name)) for name in ("gpu", "cpu"))
    assert np.array_equal(ours.to_numpy(), reference.to_numpy())


def test_work_that_would_keep_one_thread_busy_goes_to_the_cpu(standin):
    bits = np.random.default_rng(1).integers(0, 2, 2**16)
    x = sc.Stream.from_bits(bits, backend="gpu")
    assert np.array_equal(sc.accumulate(x, 5000), np.diff(bits.cumsum() // 5000, prepend=0))
    assert len(standin.launches) < 16  # each of its 32 pieces would be one
    before = len(standin.launches)
    assert np.array_equal(sc.scan(lambda s, x: (s ^ x, s ^ x), 0, sc.Stream.from_bits(bits)), bits.cumsum() % 2)
    toggle = sc.Architecture(lambda enc: sc.scan(lambda s, x: (s ^ x, s), 0, enc.encode(0.5)))
    assert toggle.run(2**28, threads=1).backend == "cpu" and len(standin.launches) == before


def test_a_machine_of_several_inputs_and_outputs_runs_on_the_device(standin):
    machine = sc.Machine(lambda s, x, y: ((s + x * y) % 5, s, x > y), 5)
    states = np.random.default_rng(1).integers(0, 3, (2, 4, 100))
    ours, reference = (machine(*sc.Stream.from_bits(states, backend=name)) for name in ("gpu", "numpy"))
    assert np.array_equal(ours, reference)


def test_the_machine_code_of_each_kernel_gives_numpy_s_bits(emulated):
    def work(backend):  # opening the GPU also compares each kind of draw, and the counter, with the CPU's
        x = sc.Encoder(70, seed=1, backend=backend).encode_each(VALUES)
        return sc.accumulate(x.sum(axis=0), 3).to_numpy()

    assert np.array_equal(work("gpu"), work("numpy"))


def test_device_arrays_are_taken_and_device_streams_pickle(standin, monkeypatch):
    cupy, bits = sys.modules["cupy"], np.random.default_rng(1).integers(0, 3, (2, 70))
    sc.Encoder(backend="gpu")
    before = standin.downloads
    x = sc.Stream.from_bits(cupy.asarray(bits))
    assert standin.downloads == before
    assert np.array_equal(x, bits) and np.array_equal(sc.Stream.from_bits(cupy.asarray(bits), backend="cpu"), bits)
    with pytest.raises(sc.InputError, match=r"bits\[1\] is 0.5"):
        sc.Stream.from_bits(cupy.asarray(np.array([1, 0.5])))

    enc = sc.Encoder(70, seed=1)
    stream = enc.encode_each(cupy.asarray(VALUES), correlated_with=~enc.encode(0.5))
    saved = pickle.dumps(stream)
    assert isinstance(pickle.loads(saved).words, fake.ndarray)
    expected = stream.to_numpy()
    monkeypatch.setitem(sys.modules, "cupy", None)
    forget_backends()
    assert isinstance(pickle.loads(saved).words, np.ndarray) and np.array_equal(pickle.loads(saved), expected)


@pytest.mark.parametrize("kernel", ["below", "digits", "add", "run_machine", "run"])
def test_a_gpu_that_gives_wrong_bits_is_never_believed(standin, monkeypatch, kernel):
    def work(backend):
        enc = sc.Encoder(100, seed=1, backend=backend)
        return sc.stanh(enc.encode_each(VALUES) & enc.encode(0.6), 4).sum().to_numpy()

    launch = DeviceFunction.__call__
    monkeypatch.setattr(
        DeviceFunction, "__call__", lambda self, *a, **k: self._kernel.name == kernel or launch(self, *a, **k)
    )
    with pytest.raises(sc.BackendError, match="than the CPU"):
        work("gpu")
    with pytest.warns(sc.StochasticWarning, match="going on with the CPU"):
        assert np.array_equal(work("auto"), work("numpy"))


def test_cupy_s_errors_come_out_as_ours(standin, monkeypatch):
    x = sc.Encoder(100, seed=1, backend="gpu").encode_each(VALUES)
    doubled = x + x  # a two-state stream's `to_numpy` only downloads

    def fail(*arguments):
        raise MemoryError("out of memory")

    monkeypatch.setattr(fake, "_on_device", fail)
    operations = [
        x.decode,
        doubled.to_numpy,
        x.sum,
        x.delay,
        x.transpose,
        lambda: x[0],
        lambda: x & x,
        lambda: sc.scc(x, x),
    ]
    operations += [lambda: sc.stanh(x, 4), lambda: sc.stack([x]), lambda: sc.progressive_precision(x, 0.5)]
    for operation in operations:
        with pytest.raises(sc.BackendError, match="out of memory"):
            operation()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_windows_and_repeats_on_the_device_have_the_cpu_s_bits(standin, encoding):
    check_windows("gpu", encoding, 66_000 if encoding == "bernoulli" else 1100)


@pytest.mark.parametrize("backend", ["gpu", "cpu"])
def test_lists_of_device_arrays_are_taken(standin, backend):
    rows = [sys.modules["cupy"].asarray(row) for row in VALUES]
    made = [sc.Encoder(70, seed=1, backend=backend).encode_each(x) for x in ([[VALUES[0], *rows[1:]]], VALUES[None])]
    assert np.array_equal(*made)
    assert np.array_equal(sc.Stream.from_bits([row > 0 for row in rows], backend=backend), VALUES > 0)
    assert np.array_equal(sc.Stream.from_numbers(tuple(rows), 0.5, backend=backend), VALUES < 0.5)


def test_a_netlist_and_an_architecture_s_faulty_gates_run_on_the_device(standin, tmp_path):
    (tmp_path / "m.bench").write_text("INPUT(a)\nINPUT(b)\nOUTPUT(y)\nq = DFF(y)\nn = NAND(a, b)\ny = XOR(n, q)\n")
    toggle = sc.netlist(tmp_path / "m.bench")

    def design(enc):
        return toggle(a=enc.encode_each([0.3, 0.8]), b=enc.encode(0.6))["y"]

    def found(backend):
        faulty = sc.circuit(sc.Architecture(design), gate_error=0.05, cycles=3, length=999, seed=1, backend=backend)
        return design(sc.Encoder(99, seed=1, backend=backend)).to_numpy().tolist(), faulty.joint_reliability

    assert found("numpy") == found("gpu") and standin.launches


def test_arrays_in_fortran_order_reach_the_kernels_by_rows(standin):
    def counters(enc):
        return sc.scan(lambda c, x: (sc.clip(c + 2 * x - 1, 0, 7), c), 0, enc.encode_each([0.2, 0.5, 0.7])).sum()

    ours, reference = (sc.Architecture(counters).run(256, seed=1, backend=name) for name in ("gpu", "numpy"))
    assert ours.mean == reference.mean

    bits = np.asfortranarray(np.random.default_rng(1).integers(0, 2, (3, 128)))
    on_device = sys.modules["cupy"].asarray(bits)
    assert not on_device.flags.c_contiguous
    assert np.array_equal(sc.Stream.from_bits(on_device, backend="gpu").sum().to_numpy(), bits.sum(axis=0))
    values = np.asfortranarray(VALUES)
    ours, reference = (sc.Encoder(70, seed=1, backend=name).encode_each(values).T for name in ("gpu", "numpy"))
    assert np.array_equal(ours.to_numpy(), reference.to_numpy())


def test_a_device_array_leaves_an_operation_with_a_stream_to_the_stream(standin):
    x = sc.Encoder(70, seed=1, backend="gpu").encode_each([0.2, 0.7])
    total = sys.modules["cupy"].asarray(np.array([1, 2])) + x
    assert np.array_equal(total.to_numpy(), x.to_numpy() + np.array([[1], [2]]))
