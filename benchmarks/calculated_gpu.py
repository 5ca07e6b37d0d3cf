"""A device in CuPy's place that does no work, but calculates how long an RTX 4090 would take over it.

The `gpu` back end runs on it unchanged and at full size, so the processor's time is the host's true share. The first
time that a launch of some shape comes, a few of its blocks run in the emulator. The model of gpu/timing.py turns their
counts into seconds. Arrays on the device are never filled, so the results mean nothing.
"""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np
from stochastic.backends.gpu import timing as model
from stochastic.backends.gpu.launch import declaration
from timing import ROOT

from stochastic.circuits.schedule import job
from stochastic.core.engine import guard

sys.path.append(str(ROOT))
from tests.gpu.emulator.cubin import read_kernel
from tests.gpu.emulator.machine import EmulatedKernel
from tests.gpu.emulator.meter import Metered, meter
from tests.gpu.nvrtc import compile_for
from tests.gpu.standin import standing_in

ARCHITECTURE = 89
TRANSFER_BYTES_PER_SECOND = 1e10  # This is assumed between the host and the device.
# What one multiprocessor of that architecture holds at once:
MOST_THREADS = 1536
MOST_REGISTERS = 2**16
MOST_SHARED_BYTES = 100 * 1024

_SAMPLED_THREADS = 1024
_LOOP_STEPS = {"small_loop": 128, "large_loop": 2}  # A loop is emulated for so many steps and for twice as many.
_PLACES = ("first_", "out_quad", "key", "identity", "start", "stop")  # Such arguments don't change a launch's effort.
_COUNTS = np.random.default_rng(1).integers(0, 8, 2**16)  # They stand for whatever comes back from the device.


@dataclass
class Spent:
    """What one kind of work has taken in a run. Of its launches, `longest` is the one with the most seconds."""

    seconds: float = 0
    calls: int = 0
    instructions: float = 0
    longest: float = 0
    limit: str = ""  # of the longest launch, as are the threads
    threads_in_flight: int = 0
    kernel: "Kernel | None" = None


spent: defaultdict[Any, Spent] = defaultdict(Spent)
compile_seconds: dict[str, float] = {}  # by source


def _move(what: str, seconds: float) -> None:
    spent[what].seconds += model.LAUNCH_SECONDS + seconds
    spent[what].calls += 1


def _copied(array: np.ndarray) -> "Array":
    """Books one of CuPy's own operations, which reads and writes each byte of this array."""
    _move("array operations", 2 * array.nbytes / model.BYTES_PER_SECOND)
    return Array(array)


class Array:
    """An array on the device. Only those that were uploaded hold values, so the others take no memory."""

    def __init__(self, host: np.ndarray) -> None:
        self.host = host
        self.shape, self.dtype, self.size, self.flags = host.shape, host.dtype, host.size, host.flags
        self.strides = host.strides

    def __len__(self) -> int:
        return len(self.host)

    def __getitem__(self, index: Any) -> "Array":
        return Array(self.host[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        _copied(self.host[index])

    def reshape(self, *shape: Any) -> "Array":
        return Array(self.host.reshape(*shape))

    def view(self, dtype: Any) -> "Array":
        return Array(self.host.view(dtype))


def _empty(shape: Any, dtype: Any) -> Array:
    """As on a device, it begins at a whole sector."""
    size = math.prod(np.atleast_1d(shape).tolist()) * np.dtype(dtype).itemsize
    raw = np.empty(size + 32, np.uint8)
    return Array(raw[-raw.ctypes.data % 32 :][:size].view(dtype).reshape(shape))


def _uploaded(host: Any, order: str = "C") -> Array:
    if isinstance(host, Array):
        return host
    _move("uploads", host.nbytes / TRANSFER_BYTES_PER_SECOND)
    return Array(np.ascontiguousarray(host))


def _downloaded(array: Array) -> np.ndarray:
    _move("downloads", array.host.nbytes / TRANSFER_BYTES_PER_SECOND)
    return np.resize(_COUNTS.astype(array.dtype), array.shape)


@cache
def _compiled(source: str) -> Any:
    began = time.process_time()
    compiled = compile_for(source, ARCHITECTURE)
    compile_seconds[source] = time.process_time() - began
    return compiled


class Kernel:
    """It stands for CuPy's `RawKernel`."""

    def __init__(self, source: str, name: str, options: object = ()) -> None:
        self.source, self.name = source, name
        self._names = [parameter.name for parameter in declaration(source, name)[1]]
        self._shaping = [i for i, x in enumerate(self._names) if not x.startswith(_PLACES) or x == "first_stage"]
        self._efforts: dict[Any, model.Effort] = {}

    def compile(self) -> None:
        self.compiled = _compiled(self.source)
        self._emulated = EmulatedKernel(read_kernel(self.compiled.cubin, self.name))

    def __call__(self, grid: tuple[int], block: tuple[int], arguments: tuple[Any, ...]) -> None:
        (blocks,), (threads,) = grid, block
        shape = blocks, *(x.size if isinstance(x, Array) else x for x in map(arguments.__getitem__, self._shaping))
        if shape not in self._efforts:
            self._efforts[shape] = self._effort(blocks, threads, arguments)
        effort, own = self._efforts[shape], spent[self]
        limits = effort.limits()
        seconds = model.LAUNCH_SECONDS + max(limits.values())
        own.seconds, own.calls, own.kernel = own.seconds + seconds, own.calls + 1, self
        own.instructions += effort.instructions
        if seconds > own.longest:
            own.longest, own.limit = seconds, max(limits, key=limits.__getitem__)
            own.threads_in_flight = threads * min(blocks, model.MULTIPROCESSORS * self._blocks_held(threads))

    def _blocks_held(self, threads: int) -> int:
        registers = -(-self.compiled.registers // 8) * 8 * threads
        shared_bytes = max(1, self._emulated.code.shared_bytes)
        return min(MOST_THREADS // threads, MOST_REGISTERS // registers, MOST_SHARED_BYTES // shared_bytes)

    def _effort(self, blocks: int, threads: int, arguments: tuple[Any, ...]) -> model.Effort:
        chosen = np.random.default_rng(1).choice(blocks, min(blocks, max(1, _SAMPLED_THREADS // threads)), False)
        given = dict(zip(self._names, arguments, strict=True))

        def metered(**changes: Any) -> Metered:
            values = [x.host if isinstance(x, Array) else x.tobytes() for x in (given | changes).values()]
            return meter(self._emulated, chosen, blocks, threads, values)

        steps = _LOOP_STEPS.get(self.name)
        if steps and given["steps"] > 2 * steps:
            once, twice = metered(steps=np.uint32(steps)), metered(steps=np.uint32(2 * steps))
            more = int(given["steps"]) / steps - 1
            found = Metered(*(a + (b - a) * more for a, b in zip(once, twice, strict=True)))
        else:
            found = metered()
        # Blocks that read the same sectors are taken to find them in the second-level cache.
        sizes = [x.host.nbytes for x in arguments if isinstance(x, Array)]
        moved = np.minimum(blocks * found.bytes, sizes).sum()
        longest_thread = found.thread_seconds / model.INSTRUCTION_SECONDS
        return model.Effort(blocks * found.instructions, moved, found.busiest_instructions, longest_thread)


class CompiledOnly(Kernel):
    """It is compiled afresh, as in a first call, and its launches do nothing."""

    def compile(self) -> None:
        compile_for(self.source, ARCHITECTURE)

    def __call__(self, *arguments: Any) -> None:
        pass


def device_seconds() -> float:
    return sum(own.seconds for own in spent.values())


@contextmanager
def calculating(kernel: type[Kernel] = Kernel) -> Iterator[None]:
    """Puts the device in CuPy's place. A job's trial runs as ever, and passes whatever it gives."""
    properties = {"name": b"calculated RTX 4090", "multiProcessorCount": model.MULTIPROCESSORS, "major": 8, "minor": 9}
    runtime = SimpleNamespace(
        getDeviceCount=lambda: 1,
        getDevice=lambda: 0,
        setDevice=lambda device: None,
        getDeviceProperties=lambda device: properties,
    )
    cupy = SimpleNamespace(
        RawKernel=kernel,
        ndarray=Array,
        empty=_empty,
        zeros=lambda shape, dtype: _copied(_empty(shape, dtype).host),
        stack=lambda arrays: _copied(_empty((len(arrays), *arrays[0].shape), arrays[0].dtype).host),
        asarray=_uploaded,
        array=lambda host: _uploaded(host.copy()),
        asnumpy=_downloaded,
        cuda=SimpleNamespace(
            runtime=runtime,
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            compiler=SimpleNamespace(CompileException=RuntimeError),
        ),
    )
    # The engine sizes its rounds by the time that they take, so it is given the device's clock.
    clock = mock.patch.object(job, "time", SimpleNamespace(perf_counter=device_seconds))
    always_equal = mock.patch.object(guard, "np", SimpleNamespace(array_equal=lambda a, b: True))
    with standing_in(None, cupy), clock, always_equal:
        yield
