"""The one list of back ends. Each is imported only when it is opened, and `auto` picks the quickest for a job.

Everything else asks a `Backend` what it needs to know, and never tests its name or its class.
"""

import importlib
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from stochastic.core.errors import BackendError, SetupError, warn
from stochastic.core.program.backend import Backend
from stochastic.core.program.ops import Program


class _Entry(NamedTuple):
    module: str
    class_name: str
    language: str | None = None  # of the source that `show --kernel` prints
    remedy: str = "install the project again"  # where the module can't be imported


AUTO, GPU, CPU, REFERENCE = "auto", "gpu", "cpu", "numpy"
REGISTRY = {
    GPU: _Entry("gpu.runner", "CudaBackend", "cuda"),
    CPU: _Entry("cpu_fallback.vector.backend", "VectorBackend", "llvm", "install llvmlite"),
    REFERENCE: _Entry("cpu_fallback.reference.backend", "NumpyBackend"),
}
BACKENDS = (AUTO, *REGISTRY)
LANGUAGES = {entry.language: name for name, entry in REGISTRY.items() if entry.language}
_loaded: dict[str, type[Backend]] = {}
_missing: set[str] = set()  # `auto` looks only once for these, since a failed import takes longer than a small job
_work_of_small_jobs: deque[float] = deque(maxlen=100)

# Work is counted in operations times blocks. NumPy does about this much while the vector code compiles.
_WORK_FOR_VECTOR_CODE = 8_000
_WORK_OF_A_CALL = 100  # However small a job is, NumPy takes as long as for this much.
# One core does about this much in the seconds that a CUDA context and a compile are expected to take.
_WORK_FOR_GPU = 30_000_000
# A run that may stop at any moment starts on the CPU, as if it had this much work. If it is still going after these
# seconds, it moves: it has then lost no more than starting the GPU is expected to cost.
WORK_AT_FIRST = 1e6
SECONDS_BEFORE_MOVING = 2.0


def _class_of(name: str) -> type[Backend]:
    if name not in _loaded:
        entry = REGISTRY[name]
        try:
            _loaded[name] = getattr(importlib.import_module(f"stochastic.backends.{entry.module}"), entry.class_name)
        except (ImportError, OSError) as error:
            raise BackendError(f"the {name} back end can't load ({error}); {entry.remedy}, or use numpy") from None
    return _loaded[name]


@cache
def _opened(name: str, device: int | None) -> Backend:
    return _class_of(name).on(device)


def open_backend(name: str, device: int | None = None) -> Backend:
    """The one instance of a back end, or of one GPU. Raises `BackendError` where it can't work."""
    return _opened(name, _opened(name, None).usual_device() if device is None else device)


def forget_backends() -> None:
    """Makes each back end look for its hardware again."""
    _opened.cache_clear()
    _missing.clear()


def kernel_source(language: str, program: Program) -> str:
    return _class_of(LANGUAGES[language]).source(program)


def first_usable(*names: str) -> Backend:
    """The first of these back ends that works here, or else `numpy`. A GPU that could be made to work is reported."""
    for name in names:
        if name in _missing:
            continue
        try:
            return open_backend(name)
        except SetupError as error:
            warn(f"going on with the CPU: {error}")
        except BackendError:
            _missing.add(name)
    return open_backend(REFERENCE)


def is_worth_gpu(work: float, threads: int) -> bool:
    """Whether a program has enough work, in operations times blocks, for `auto` to look for a GPU."""
    return work > _WORK_FOR_GPU * threads


def choose_backend(
    name: str, work: float, threads: int, is_worth_gpu: Callable[[float, int], bool] = is_worth_gpu
) -> Backend:
    """The named back end, or for `auto` the one that should finish this much work first."""
    if name != AUTO:
        return open_backend(name)
    if is_worth_gpu(work, threads):
        return first_usable(GPU, CPU)
    if CPU not in _loaded:
        # Small jobs add up. Once NumPy has spent as long on them as compiling takes, more are likely to follow.
        _work_of_small_jobs.append(max(work, _WORK_OF_A_CALL))
        if sum(_work_of_small_jobs) <= _WORK_FOR_VECTOR_CODE:
            return open_backend(REFERENCE)
    return first_usable(CPU)


def may_be_gpu(name: str) -> bool:
    return name in (AUTO, GPU)


def for_side_work(name: str) -> str:
    """The option for small jobs beside a run: `auto`, unless the user wants nothing compiled."""
    return name if name == REFERENCE else AUTO
