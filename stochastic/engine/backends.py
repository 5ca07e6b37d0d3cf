"""Finds back ends by name, imports them only then, and picks the quickest for a job."""

import importlib
import sys
from functools import cache
from typing import Any

from stochastic.errors import BackendError, SetupError, warn
from stochastic.program.backend import Backend
from stochastic.program.ops import Program
from stochastic.program.times import TimeKernel, TimeProgram

_CLASSES = {
    "gpu": ("gpu.runner", "CudaBackend"),
    "cpu": ("cpu_fallback.vector.backend", "VectorBackend"),
    "numpy": ("cpu_fallback.reference.backend", "NumpyBackend"),
}
_TIME_KERNELS = {
    "gpu": "gpu.times.runner",
    "cpu": "cpu_fallback.vector.times.kernel",
    "numpy": "cpu_fallback.reference.times",
}
_RENDERERS = {"cuda": ("gpu", "gpu.render", "render"), "llvm": ("cpu", "cpu_fallback.vector.backend", "source")}

# Work is counted in operations times blocks. NumPy does about this much while the vector code compiles.
_WORK_FOR_VECTOR_CODE = 8_000
# One core does about this much in the seconds that a CUDA context and a compile are expected to take.
_WORK_FOR_GPU = 30_000_000
# A run that may stop at any moment starts on the CPU, as if it had this much work. If it is still going after these
# seconds, it moves: it has then lost no more than starting the GPU is expected to cost.
WORK_AT_FIRST = 1e6
SECONDS_BEFORE_MOVING = 2.0
# A short launch of a longer program has too few threads to fill a GPU.
_MOST_GPU_STEPS = 50_000


def _imported(backend: str, module: str, name: str) -> Any:
    try:
        return getattr(importlib.import_module(f"stochastic.backends.{module}"), name)
    except (ImportError, OSError) as error:
        remedy = "install llvmlite" if backend == "cpu" else "install the project again"
        raise BackendError(f"the {backend} back end can't load ({error}); {remedy}, or use numpy") from None


@cache
def open_backend(name: str, device: int | None = None) -> Backend:
    """The one instance of a back end, or of one GPU. Raises `BackendError` where it can't work."""
    constructor = _imported(name, *_CLASSES[name])
    return constructor() if device is None else constructor(device)


def kernel_source(language: str, program: Program) -> str:
    return _imported(*_RENDERERS[language])(program)


def time_kernel(backend: Backend, program: TimeProgram) -> TimeKernel:
    """Compiles a program of failure times. Its code is imported only now, since most runs need none."""
    return _imported(backend.name, _TIME_KERNELS[backend.name], "Kernel")(backend, program)


def first_usable(*names: str) -> Backend:
    """The first of these back ends that works here, or else `numpy`. A GPU that could be made to work is reported."""
    for name in names:
        try:
            return open_backend(name)
        except SetupError as error:
            warn(f"going on with the CPU: {error}")
        except BackendError:
            continue
    return open_backend("numpy")


def is_worth_gpu(work: float, threads: int, steps: int) -> bool:
    """Whether `auto` looks for a GPU. `work` is operations times blocks, and `steps` the length of the program."""
    return work > _WORK_FOR_GPU * threads and steps <= _MOST_GPU_STEPS


def choose_backend(name: str, work: float, threads: int, steps: int = 0) -> Backend:
    """The named back end, or for `auto` the one that should finish this much work first."""
    if name != "auto":
        return open_backend(name)
    if is_worth_gpu(work, threads, steps):
        return first_usable("gpu", "cpu")
    is_loaded = f"stochastic.backends.{_CLASSES['cpu'][0]}" in sys.modules
    if work > _WORK_FOR_VECTOR_CODE or is_loaded:
        return first_usable("cpu")
    return open_backend("numpy")
