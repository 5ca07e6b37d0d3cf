"""A circuit's kernels give NumPy's bits, whichever of them is taken and in whatever order their threads run."""

import shutil
import sys
from functools import partial

import numpy as np
import pytest
from stochastic.backends.gpu import timing
from stochastic.backends.gpu.circuits import kernels, large_loop, small_loop
from stochastic.backends.gpu.runner import CudaBackend

import stochastic as sc
from stochastic.circuits.schedule import products
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import forget_schedules
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs import circuit_job
from stochastic.core.program import layout
from stochastic.diagnostics.checks import CHECKS
from tests.gpu.emulator.machine import emulate
from tests.gpu.host import ORDERS, HostBuild
from tests.gpu.nvrtc import compile_for, missing_tools
from tests.gpu.random_circuits import random_circuit
from tests.gpu.standin import standing_in

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
# For each kind of loop, the limits that make a small circuit take it. A large loop has so many words of lanes across.
KINDS = {
    "small": (None, {}),
    "resident": (2, {"_HELD_REGISTERS": 200}),
    "paired": (1, {}),
    "shared": (4, {"_HELD_REGISTERS": 0}),
    "table": (1, {"_SHARED_WORDS": 0}),
}


def take_kernels(monkeypatch, kind):
    """Makes every circuit take one kind of loop, tiled products, and either its own routines or the table kernel."""
    across, limits = KINDS[kind]
    for name, value in limits.items():
        monkeypatch.setattr(large_loop, name, value)
    if kind == "paired":
        fitting = large_loop.LargeLoop._numbers_per_register
        monkeypatch.setattr(large_loop.LargeLoop, "_numbers_per_register", lambda self: 2 * bool(fitting(self)))
    if kind == "table":
        monkeypatch.setattr(layout, "_MOST_COMPILED", 0)
    make = partial(large_loop.LargeLoop, across=across) if across else small_loop.SmallLoop.of
    monkeypatch.setattr(kernels, "quickest", lambda loop, copies: make(loop))
    monkeypatch.setattr(kernels, "_WORTH_A_COMPILE", 0)
    monkeypatch.setattr(products, "_FEWEST_PRODUCTS", 0)
    monkeypatch.setattr(TracedJob, "tried", lambda self, backend, may_change: backend)  # The tests compare for it.


def means(architecture, backend, length, repeats=1, **options):
    found = architecture.run(length, repeats, seed=7, backend=backend, keep_repeats=True, **options)
    assert found.backend.endswith(backend) or "checkpoint" in options
    return np.concatenate(found.means, axis=None)


def agrees(architecture, length, repeats=1):
    return np.array_equal(*(means(architecture, name, length, repeats) for name in ("gpu", "numpy")))


def ring(enc):
    """Every kernel of this circuit has a barrier, and its threads read what others have written."""

    def step(state, x):
        both = sc.roll(state, 1) & x
        return both ^ sc.roll(both, 7) ^ sc.roll(x, 5), state

    x = enc.encode_each(np.full(40, 0.6))
    near = x & sc.roll(x, 1)
    return [sc.scan(step, np.arange(40) % 2, near ^ sc.roll(near, 9))]


def lookup(enc):
    def step(state, r):
        return sc.select((state + r) % 200, np.arange(200) * 7 % 200), state

    return [sc.scan(step, 0, enc.uniform(7))]


def layer(enc):
    x, w = (enc.encode_each(np.linspace(0.1, 0.9, n * 19).reshape(n, 19)) for n in (3, 5))
    return [sc.scan(lambda n, total: (sc.clip(n + total - 9, 0, 15), n), 0, (x[:, None] ^ w).sum(-1))]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_random_circuit_gives_numpy_s_means(standin, monkeypatch, seed, kind):
    take_kernels(monkeypatch, kind)
    monkeypatch.setattr(circuit_job, "_FIRST_DEVICE_SECONDS", 0)  # The memory then passes through the host.
    # Only a small loop has code of its own for each operation, so it gets them all.
    circuit, length = (random_circuit(seed, 11), 80) if kind == "small" else (random_circuit(seed, 1), 260)
    assert agrees(circuit, length, repeats=1 + 11 * (seed % 2))


@pytest.mark.parametrize(
    ("architecture", "kind", "circuit"), [(75, "small", layer), (89, "resident", ring), (75, "shared", ring)]
)
def test_the_machine_code_gives_numpy_s_means(monkeypatch, architecture, kind, circuit):
    if reason := missing_tools():
        pytest.skip(reason)
    take_kernels(monkeypatch, kind)
    with standing_in(partial(emulate, architecture)):
        assert agrees(sc.Architecture(circuit), 8)


@pytest.mark.parametrize(
    ("kind", "circuit", "name", "barriers"),
    [
        ("small", lookup, "small_loop", [0]),
        ("paired", ring, "large_loop", [0, 1, 2]),
        ("shared", ring, "large_loop", [1, 2]),  # The first lies in the code for a resident loop.
        ("shared", ring, "run_gates", [0]),
        ("shared", ring, "to_steps", [0]),
        ("shared", ring, "to_rows", [1]),
    ],
)
def test_each_barrier_is_missed_in_some_order_of_the_threads(
    tmp_path_factory, monkeypatch, kind, circuit, name, barriers
):
    if not shutil.which("g++"):
        pytest.skip("needs g++ to build the CUDA source for the host")
    take_kernels(monkeypatch, kind)
    folder = tmp_path_factory.getbasetemp() / "kernels"
    folder.mkdir(exist_ok=True)
    architecture = sc.Architecture(circuit)
    right = means(architecture, "numpy", 30, 33)

    def is_right(order, left_out=None):
        def build(source, kernel):
            if kernel == name and left_out is not None:
                pieces = source.split("__syncthreads();")
                source = (
                    "__syncthreads();".join(pieces[: left_out + 1])
                    + ";"
                    + "__syncthreads();".join(pieces[left_out + 1 :])
                )
            return HostBuild(folder, source, kernel, [order])

        with standing_in(build):
            return np.array_equal(means(architecture, "gpu", 30, 33), right)

    assert all(map(is_right, ORDERS))
    for barrier in barriers:
        assert not all(is_right(order, barrier) for order in ORDERS), barrier


def dividers(enc, a):
    def step(count, x, r):
        return sc.clip(count + x - (r < count), 0, 7), count

    x = enc.encode_each(a)
    return [sc.scan(step, 0, x ^ x.delay(70), enc.uniform(3, a.shape))]


DIVIDERS = sc.Architecture(dividers, np.linspace(0.1, 0.9, 333))


def test_a_checkpoint_moves_between_the_cpu_and_the_gpu(standin, tmp_path):
    for backend, length in (("gpu", 300), ("cpu", 777), ("gpu", 1100)):
        resumed = means(DIVIDERS, backend, length, 2, checkpoint=tmp_path / "a.ckpt")
    assert np.array_equal(resumed, means(DIVIDERS, "numpy", 1100, 2))


def test_all_copies_run_at_once_and_their_values_are_uploaded_once(standin, monkeypatch):
    cupy, uploads = sys.modules["cupy"], []
    means(DIVIDERS, "gpu", 256)
    monkeypatch.setattr(cupy, "asarray", lambda x, upload=cupy.asarray, **k: uploads.append(x.nbytes) or upload(x, **k))
    monkeypatch.setattr(kernels.CudaCircuits, "window_words", 2**14)  # Each window is then as short as it can be.
    found = []
    for length in (512, 2048):
        uploads.clear()
        standin.launches.clear()
        means(DIVIDERS, "gpu", length)
        found.append((sum(uploads), len(standin.launches)))
    assert found[0][0] == found[1][0]
    assert found[1][1] - found[0][1] == 6 * 5  # Six more windows take two draws, the gates, the loop and the count.


def test_short_memory_halves_the_copies_and_short_launches_lose_nothing(standin, monkeypatch):
    monkeypatch.setattr("stochastic.backends.gpu.device._LEAST_ROOM", 2**8)
    monkeypatch.setattr(circuit_job, "_FIRST_DEVICE_SECONDS", 0)
    monkeypatch.setattr(timing, "LONGEST_LAUNCH_SECONDS", 2e-7)
    standin.free_bytes = 40_000  # All the copies need three times as much.
    assert agrees(DIVIDERS, 1000)
    assert open_backend("gpu").room < 40_000


def test_the_selftest_takes_every_kind_of_kernel_and_each_compiles_for_later_cards(monkeypatch):
    sources = []
    monkeypatch.setattr(
        CudaBackend, "function", lambda self, source, name: sources.append(source) or (lambda *a, **k: 0)
    )
    with standing_in(None):
        for name, check in CHECKS.items():
            if any(word in name for word in ("architecture", "loop", "products")):
                forget_schedules()
                check(open_backend("gpu"))
    assert len({source for source in sources if "run_gates(" in source}) > 1
    for sign in ("small_loop(", "products(", "IS_RESIDENT 1", "IS_SHARED 1\n#define IS_RESIDENT 0", "IS_SHARED 0"):
        assert any(sign in source for source in sources), sign
    if reason := missing_tools():
        pytest.skip(reason)
    for source in {source for source in sources if "DIGITS_OF" not in source}:
        assert all(compile_for(source, architecture).spilled_bytes == 0 for architecture in (80, 90, 120))
