"""What the host does while a GPU works: its launches, its compiles, and its share of the time.

The `gpu` back end runs unchanged on a device that costs no time: compiles and launches are counted and do nothing.
What time remains is the host's, and it is set against the time of the `cpu` back end on one thread.

The non-bernoulli encoding reads the device's counts to decide its next step, so it can't run on such a device.
There the `cpu` back end's kernels supply the counts, and their time is taken off.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from stochastic.backends.gpu.batch.kernel import CudaBatchKernel
from timing import ROOT, VOTER_FILE, print_header, print_row, processor_seconds

import stochastic as sc
from stochastic.core.engine import guard
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import compiled
from stochastic.core.program.encodings import ENCODINGS

MULTIPROCESSORS = 22  # a GTX 1660 SUPER; a larger device takes fewer launches
calls: Counter[str] = Counter()


class IdleKernel:
    def __init__(self, source: str, name: str, options: object = ()) -> None:
        pass

    def compile(self) -> None:
        calls["compiles"] += 1

    def __call__(self, *arguments: object) -> None:
        calls["launches"] += 1


def idle_cupy() -> Any:
    """NumPy in CuPy's place. A result is copied to the host, and an upload is left to the device."""
    properties = {"name": b"no device", "multiProcessorCount": MULTIPROCESSORS, "major": 7, "minor": 5}
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        setDevice=lambda device: None,
        getDeviceProperties=lambda device: properties,
        memGetInfo=lambda: (2**32, 2**32),
    )
    cuda = SimpleNamespace(
        Device=nullcontext,
        runtime=runtime,
        nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
        compiler=SimpleNamespace(CompileException=RuntimeError),
    )
    arrays = {name: getattr(np, name) for name in ("ndarray", "empty", "zeros", "bitwise_count")}
    return SimpleNamespace(RawKernel=IdleKernel, cuda=cuda, asarray=np.asarray, asnumpy=np.array, **arrays)


@contextmanager
def counts_from_cpu() -> Iterator[list[float]]:
    """Inside, the CPU repeats each call of a batch kernel, and its result is used. Gives the seconds spent so."""
    cpu, seconds = open_backend("cpu"), []

    def repeated(name: str) -> Callable[..., np.ndarray]:
        on_gpu = getattr(CudaBatchKernel, name)

        def method(self: CudaBatchKernel, *arguments: object, **options: object) -> np.ndarray:
            on_gpu(self, *arguments, **options)
            began = time.thread_time()
            result = getattr(compiled(cpu, self.program), name)(*arguments, **options)
            seconds.append(time.thread_time() - began)
            return result

        return method

    with mock.patch.multiple(CudaBatchKernel, tally_batch=repeated("tally_batch"), find_ones=repeated("find_ones")):
        yield seconds


def row(name: str, work: Callable[..., object], needs_counts: bool = False) -> None:
    calls.clear()
    with counts_from_cpu() if needs_counts else nullcontext([]) as lent_seconds:
        host = processor_seconds(partial(work, backend="gpu")) - sum(lent_seconds)
    cpu = processor_seconds(partial(work, backend="cpu"))
    print_row([name, calls["launches"], f"{host:.3f}", f"{cpu:.2f}", f"{host / cpu:.1%}"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", sc.StochasticWarning)
    sys.modules["cupy"] = idle_cupy()
    # The study's trials are among its launches. The later rows have no counts that a trial could compare.
    with counts_from_cpu():
        sc.study(VOTER_FILE, encodings=ENCODINGS, backend="gpu", seed=1)
    print(f"The default `study` of four encodings takes {calls['launches']} launches.")
    guard.trusted = lambda backend, *_: backend
    options: dict[str, Any] = {"threads": 1, "seed": 1}
    study = partial(sc.study, VOTER_FILE, **options)
    sweep = {"vary": "module.count=3..40", "failure_cost": 1000, "method": "sample"}
    sc.run(VOTER_FILE, time="1:100:1", length=1, backend="cpu")  # compiles the vector code
    print_header(["work", "launches", "host's seconds", "CPU's seconds", "host's share"])
    row("`study` at 2^8 to 2^26", partial(study, lengths="2^8..2^26"))
    for encoding in ("sobol", "lfsr"):
        row(f"`study` at 2^25, `{encoding}`", partial(study, lengths="2^25", encodings=encoding))
    row(
        "`study` at 2^26, `non-bernoulli`", partial(study, lengths="2^26", encodings="non-bernoulli"), needs_counts=True
    )
    row("a curve of 100 times at 2^28", partial(sc.run, VOTER_FILE, time="200:20000:200", length=2**28, **options))
    row("`design` of 3 to 40 modules at 2^28", partial(sc.design, VOTER_FILE, length=2**28, **sweep, **options))
    sweep_compiles = calls["compiles"]
    adder = ROOT / "examples" / "full-adder.bench"
    row("`circuit`, the full adder at 2^32", partial(sc.circuit, adder, gate_error=0.01, length=2**32, **options))
    clocked = partial(sc.circuit, ROOT / "examples" / "counter.bench", gate_error=1e-3, **options)
    row("`circuit`, 16 cycles of the counter at 2^28", partial(clocked, length=2**28))
    row("`circuit`, 1,000 cycles of the counter at 2^22", partial(clocked, cycles=1000, length=2**22))
    print(f"\nThe sweep of designs compiles {sweep_compiles} time(s).")
