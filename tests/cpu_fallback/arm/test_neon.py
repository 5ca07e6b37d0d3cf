"""Every kernel of the `cpu` back end, as NEON machine code under QEMU, against the NumPy reference."""

import re
import shutil
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from stochastic.backends.cpu_fallback.reference.times import exponentials
from stochastic.backends.cpu_fallback.vector import jit
from stochastic.backends.cpu_fallback.vector.batch import search
from stochastic.backends.cpu_fallback.vector.ir import Function, source_of
from stochastic.backends.cpu_fallback.vector.single import kernel, shortcut, tailoring
from stochastic.backends.cpu_fallback.vector.single.render import ARGUMENTS, write
from stochastic.backends.cpu_fallback.vector.streams import kernel as compiled

import stochastic as sc
from stochastic.core.engine.backends import forget_backends, open_backend
from stochastic.core.engine.jobs.time_job import TimeRunner
from stochastic.core.engine.runner import Runner
from stochastic.core.program.ops import Op
from tests.core.program.test_times import FAR, IDENTITY, KEY, jobs
from tests.cpu_fallback.arm.guest import Guest, target_machine
from tests.support import ENCODINGS, MIXED, VOTER_FILE, sources_job, voter

FOLDER = Path(jit.__file__).parent


@pytest.fixture(scope="module")
def guest(tmp_path_factory):
    """Makes the `cpu` back end compile for ARM, and run there."""
    qemu = shutil.which("qemu-aarch64") or shutil.which("qemu-aarch64-static")
    if sys.platform != "linux" or not qemu:
        pytest.skip("needs qemu-aarch64 on Linux: install Debian's qemu-user, as .ci/run does")
    guest = Guest(qemu, tmp_path_factory.mktemp("arm"))
    loop = Function.loop

    def labelled_loop(*arguments):
        """Notes which file writes this part of a kernel."""
        guest.labels.add(Path(sys._getframe(1).f_code.co_filename).relative_to(FOLDER).as_posix())
        return loop(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Function, "loop", labelled_loop)
        patch.setattr(jit, "host_features", dict)
        patch.setattr("stochastic.backends.cpu_fallback.vector.backend.host_features", dict)
        patch.setattr(jit, "_target_machine", lambda bits: guest.machine)
        patch.setattr(jit.llvm, "create_mcjit_compiler", guest.load)
        patch.setattr(jit, "_kept", cache(jit.Code))
        forget_backends()
        yield guest
    forget_backends()
    guest.close()


def recipes(backend):
    qs = [0, 1, *np.geomspace(1e-5, 0.02, 12), *np.linspace(0.02, 0.98, 49)]
    return Runner(sources_job([(q, 1 - q) for q in qs], 2**62), open_backend(backend)).words(FAR, FAR + 100_001)


def runs(backend):
    return [sc.run(MIXED, length=100_001, seed=5, encoding=name, backend=backend).states for name in ENCODINGS[:3]]


def registers(backend):
    return sc.run(voter(0.1), length=20_001, seed=5, encoding="lfsr", replicates=2, backend=backend).failures


def tailored_cycles(backend):
    """Its first call is long enough for a tailored program, with both sparse and dense draws."""
    errors = {"carry1": 1e-4, "carry2": 0.01, "next0": 0.3, "next2": 1e-6}
    with mock.patch.object(tailoring, "_LEAST_WORK", 1), mock.patch.object(kernel, "BLOCKS_BEFORE_TAILORING", 1):
        counter = sc.circuit(sc.example("counter"), gate_error=errors, cycles=9, length=30_001, seed=5, backend=backend)
        return counter.curve, sc.run(voter(0.45, 9, 5), length=30_001, seed=5, backend=backend).failures


def shortcuts(backend):
    components = {f"part{i}": {"q": q} for i, q in enumerate([0.02, 0.03, 0.3, 0.1, 0.45, 2e-5])}
    gates = {
        "all": {"type": "parallel", "inputs": [*components][:-1]},
        "top": {"type": "series", "inputs": ["all", "part5"]},
    }
    with (
        mock.patch.multiple(kernel, _COMPILE_NS=0, _WORK_BEFORE_SHORTCUT=1, _BLOCKS_BEFORE_SHORTCUT=1),
        mock.patch.object(tailoring, "_LEAST_WORK", 1),
        mock.patch.object(shortcut, "_LEAST_GAIN", 0),
    ):
        return sc.run({"components": components, "gates": gates}, length=300_001, seed=5, backend=backend).failures


def coupled_draws(backend):
    return sc.run(VOTER_FILE, time=[1, 2000], length=30_001, seed=5, backend=backend).failures


def curves(backend):
    found = []
    for searches in (False, True):
        with mock.patch.object(search, "is_quicker", return_value=searches):
            curve = sc.run(VOTER_FILE, time="500:9000:500", length=10_001, seed=5, backend=backend).curve
        found += [point.failures for point in curve]
    return found


def stream_arrays(backend):
    rng, found = np.random.default_rng(1), []
    for encoding in ("bernoulli", "sobol"):
        encoder = sc.Encoder(300, seed=1, encoding=encoding, backend=backend)
        products = encoder.encode_each(rng.random(83), shared=True) & encoder.encode_each(
            rng.random((70, 83)), shared=encoding == "sobol"
        )
        found += [products.decode(), products.sum(axis=-1).to_numpy()]
    for encoding in ("non-bernoulli", "sobol", "lfsr"):
        found.append(sc.Encoder(300, encoding, 1, backend).uniform(5, 3).to_numpy())
    return found


def feedback(backend):
    def step(count, x, r):
        return sc.clip(count + x - (r < count), 0, 31), count

    def counters(enc, values):
        return sc.scan(step, 0, enc.encode_each(values), enc.uniform(5))

    architectures = (sc.Architecture(counters, values=np.linspace(0.1, 0.9, copies)) for copies in (1, 200))
    with mock.patch("stochastic.backends.cpu_fallback.vector.circuits.kernel._GATES_FOR_COMPILE", 0):
        return [architecture.run(length=600, seed=1, backend=backend, threads=1).mean for architecture in architectures]


def layer(backend):
    def circuit(enc):
        return (enc.encode_each(np.full((20, 1, 37), 0.4)) & enc.encode_each(np.full((3, 37), 0.7))).sum(-1)

    return sc.Architecture(circuit).run(length=300, seed=1, backend=backend, threads=1).mean


def machines(backend):
    streams = sc.Encoder(420, seed=1, backend=backend).encode_each(np.linspace(0, 1, 200))
    by_table = sc.stanh(streams, 8).to_numpy()
    with mock.patch.object(compiled, "_WORDS_FOR_LOGIC", 1):
        return by_table, sc.stanh(streams, 4).to_numpy()


def failure_times(backend):
    hazards = exponentials(KEY, IDENTITY, range(2**20))  # the extreme ones take a second random word
    starts, found = [FAR, int(hazards.argmin()), int(hazards.argmax())], []
    for double in (False, True):
        counting, keeping = (TimeRunner(job, open_backend(backend)) for job in jobs(double, quorum=True))
        found += [(counting.count(i, i + 600).counts, keeping.values(i, i + 600)) for i in starts]
    return found


# Each piece of work, and the files of cpu_fallback/vector/ whose code it must run.
WORKS = {
    recipes: {"single/render.py", "single/bernoulli.py", "single/dense.py", "philox.py"},
    runs: {"single/draws.py", "rows.py"},
    registers: {"single/lfsr.py"},
    tailored_cycles: {"single/render.py", "rows.py"},
    curves: {"batch/curves.py", "batch/search.py", "batch/digits.py"},
    shortcuts: {"single/gather.py"},
    coupled_draws: {"single/uniform.py"},
    stream_arrays: {"streams/comparator.py", "streams/digits.py", "streams/planes.py", "streams/ranks.py"},
    feedback: {"circuits/tables.py", "circuits/turning.py", "circuits/integers.py", "streams/lanes.py"},
    layer: {"circuits/products.py", "streams/counter.py"},
    machines: {"streams/machine.py", "streams/sliced.py"},
    failure_times: {"times/render.py"},
}


@pytest.mark.filterwarnings("ignore:these streams are correlated")
@pytest.mark.parametrize("work", WORKS)
def test_neon_code_gives_numpy_s_results(guest, work):
    guest.ran.clear()
    found = work("cpu")
    if guest.errors:
        raise guest.errors.pop()
    assert guest.ran >= WORKS[work]
    np.testing.assert_equal(found, work("numpy"))


def test_every_file_that_writes_a_loop_is_run():
    files = {
        path.relative_to(FOLDER).as_posix()
        for path in FOLDER.rglob("*.py")
        if re.search(r"^ .*\bf\.loop", path.read_text(), re.MULTILINE)
    }
    assert files == set().union(*WORKS.values())


def test_the_multiplications_are_neon_instructions():
    machine = target_machine()
    source = source_of(write, ARGUMENTS, 2, (Op.BERNOULLI, 0), False)
    assert "umull\tv" in machine.emit_assembly(jit.optimised(source, machine))
