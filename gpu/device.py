"""One GPU, as every kind of kernel needs it: CuPy's arrays, compiled functions, and our errors for CuPy's."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from stochastic.errors import BackendError, StochasticError
from stochastic.program.backend import Backend

from .discovery import age_error, cache_error, load_cupy
from .launch import DeviceFunction

_KEPT_FUNCTIONS = 64


class CudaDevice(Backend):
    """The GPU that is named, or else CuPy's current one, or the first that NVRTC can compile for."""

    name = "gpu"
    is_device = True

    @classmethod
    def on(cls, device: int | None) -> Self:
        return cls(device)

    def __init__(self, device: int | None = None) -> None:
        self.arrays, self.devices = load_cupy()
        if device is not None and device >= self.devices:
            raise BackendError(f"there is no GPU {device}: this machine's are numbered 0 to {self.devices - 1}")
        self.device = device or 0
        with self._own_errors():
            too_old = [age_error(self.arrays, number) for number in range(self.devices)]
            self.usable_devices = tuple(number for number, error in enumerate(too_old) if error is None)
            if device is None:
                current = self.arrays.cuda.runtime.getDevice()
                self.device = current if too_old[current] is None else min(self.usable_devices, default=current)
            if error := too_old[self.device]:
                raise error
            properties = self.arrays.cuda.runtime.getDeviceProperties(self.device)
        self.description = f"{properties['name'].decode()} (device {self.device})"
        self.multiprocessors: int = properties["multiProcessorCount"]
        self._functions = lru_cache(_KEPT_FUNCTIONS)(partial(DeviceFunction, self.arrays, self.active))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Makes this the thread's device, and turns CuPy's failures into ours."""
        with self._own_errors(), self.arrays.cuda.Device(self.device):
            yield

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        try:
            yield
        except StochasticError:
            raise
        except OSError as error:
            raise cache_error(error) from error
        except (RuntimeError, MemoryError, self.arrays.cuda.compiler.CompileException) as error:
            raise BackendError(
                f"GPU {self.device} failed: {str(error)[:500]}; try `stochastic selftest`, or use --backend cpu"
            ) from error

    def function(self, source: str, name: str) -> DeviceFunction:
        """The kernel `name` of this CUDA source, compiled for this device. Asking again compiles nothing."""
        return self._functions(source, name)

    def to_host(self, array: Any) -> np.ndarray:
        with self.active():
            return self.arrays.asnumpy(array)

    def free_bytes(self) -> float:
        with self.active():
            return self.arrays.cuda.runtime.memGetInfo()[0] + self.arrays.get_default_memory_pool().free_bytes()
