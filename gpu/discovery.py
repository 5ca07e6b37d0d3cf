"""Finds CuPy, the driver, NVRTC and the GPUs that NVRTC can compile for, and says what to do where one is missing."""

import os
import warnings
from types import ModuleType

from stochastic.core.errors import BackendError, SetupError

NO_MEMORY, NOT_INITIALISED, _NO_DEVICE = 2, 3, 100  # statuses, the same in CUDA's runtime and in its driver
_INSTALL = (
    'pip install ".[cuda13]" in the checkout (".[cuda12]" if nvidia-smi shows CUDA 12, or for a card from before 2018)'
)
# The lowest compute capability that each major release of NVRTC compiles for. CUDA 13 dropped Pascal and Volta.
_OLDEST_CARD = {12: (5, 0), 13: (7, 5)}


def _unavailable(what: str, cause: object, remedy: str) -> str:
    detail = " ".join(str(cause).split())[:200]
    return f"the gpu back end is unavailable: {what} ({detail}); {remedy}, or use --backend cpu"


def cache_error(error: OSError) -> SetupError:
    """CuPy makes the folder of its cache when it is imported, and writes to it after each compile."""
    folder = os.environ.get("CUPY_CACHE_DIR", os.path.join("~", ".cupy", "kernel_cache"))
    remedy = "set the environment variable CUPY_CACHE_DIR to a folder that you can write to"
    return SetupError(_unavailable(f"CuPy can't write its cache of kernels in {folder}", error, remedy))


def fork_error() -> SetupError:
    remedy = 'start processes with multiprocessing.get_context("spawn")'
    return SetupError(_unavailable("CUDA can't start", "as in a forked child of a process that has used it", remedy))


def load_cupy() -> tuple[ModuleType, int]:
    """CuPy and the number of devices, once everything that a launch needs is found."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about a toolkit that we don't need
            import cupy
    except (ImportError, OSError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno is not None:  # a library that fails to load has no number
            raise cache_error(error) from None
        raise BackendError(_unavailable("CuPy is missing", error, _INSTALL)) from None
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except (RuntimeError, OSError) as error:
        if getattr(error, "status", None) == NOT_INITIALISED:
            raise fork_error() from None
        if getattr(error, "status", None) != _NO_DEVICE:
            remedy = "install NVIDIA's driver, release 580 or later for CUDA 13 and 525 or later for CUDA 12"
            raise BackendError(_unavailable("the NVIDIA driver is missing or too old", error, remedy)) from None
        devices = 0
    if not devices:
        remedy = "check nvidia-smi and CUDA_VISIBLE_DEVICES"
        raise BackendError(_unavailable("there is no CUDA device", "the driver lists none", remedy))
    try:
        cupy.cuda.nvrtc.getVersion()
    except (RuntimeError, OSError, ImportError) as error:
        raise SetupError(_unavailable("NVRTC, the CUDA compiler, is missing", error, _INSTALL)) from None
    return cupy, devices


def age_error(cupy: ModuleType, device: int) -> SetupError | None:
    """The error to raise if the installed NVRTC can't compile for this GPU."""
    properties, release = cupy.cuda.runtime.getDeviceProperties(device), cupy.cuda.nvrtc.getVersion()[0]
    capability, oldest = (properties["major"], properties["minor"]), _OLDEST_CARD[13 if release >= 13 else 12]
    if capability >= oldest:
        return None
    remedy = "use a newer card"
    if capability >= _OLDEST_CARD[12]:
        remedy = (
            "change to the cuda12 extra, whatever nvidia-smi shows: "
            'pip uninstall cupy-cuda13x, then pip install ".[cuda12]" in the checkout'
        )
    cause = f"it has compute capability {capability[0]}.{capability[1]}, and needs {oldest[0]}.{oldest[1]}"
    what = f"{properties['name'].decode()} (device {device}) is too old for CUDA {release}"
    return SetupError(_unavailable(what, cause, remedy))
