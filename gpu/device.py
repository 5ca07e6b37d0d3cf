"""One GPU, as every kind of kernel needs it: CuPy's arrays, compiled functions, and our errors for CuPy's."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, Self, TypeVar

import numpy as np

from stochastic.core.errors import BackendError, DeviceMemoryError, StochasticError
from stochastic.core.program.backend import Backend
from stochastic.core.program.memo import Memo

from .discovery import NO_MEMORY, NOT_INITIALISED, age_error, cache_error, fork_error, load_cupy
from .launch import DeviceFunction

_KEPT_FUNCTIONS = 64
# The bytes that the largest array of a launch may take at first, and the fewest that are worth a try.
_MOST_ROOM, _LEAST_ROOM = 2**29, 2**20
_Result = TypeVar("_Result")


class CudaDevice(Backend):
    """The GPU that is named, or else the usual one."""

    name = "gpu"
    is_device = True

    @classmethod
    def on(cls, device: int | None) -> Self:
        return cls(device)

    def __init__(self, device: int | None = None) -> None:
        self.arrays, self.devices = load_cupy()
        if device is not None and device >= self.devices:
            raise BackendError(f"there is no GPU {device}: this machine's are numbered 0 to {self.devices - 1}")
        self.device, self._process = device or 0, os.getpid()
        with self._own_errors():
            too_old = [age_error(self.arrays, number) for number in range(self.devices)]
            self.usable_devices = tuple(number for number, error in enumerate(too_old) if error is None)
            if device is None:
                self.device = self.usual_device()
            if error := too_old[self.device]:
                raise error
            properties = self.arrays.cuda.runtime.getDeviceProperties(self.device)
        self.description = f"{properties['name'].decode()} (device {self.device})"
        self.multiprocessors: int = properties["multiProcessorCount"]
        self._functions = lru_cache(_KEPT_FUNCTIONS)(partial(DeviceFunction, self.arrays, self.active))
        self._set_room(_MOST_ROOM)

    def usual_device(self) -> int:
        """CuPy's current one, or else the first that NVRTC can compile for."""
        with self._own_errors():
            current = self.arrays.cuda.runtime.getDevice()
        return current if current in self.usable_devices else min(self.usable_devices, default=current)

    @contextmanager
    def active(self) -> Iterator[None]:
        """Makes this the thread's device, and turns CuPy's failures into ours.

        Selecting a device opens it, and a new thread names GPU 0 without having opened it. So the thread goes back
        to its device only if it had opened that one, where CuPy's `with Device` would always go back.
        """
        with self._own_errors():
            cuda = self.arrays.cuda
            before = cuda.runtime.getDevice()
            goes_back = before != self.device and cuda.driver.ctxGetCurrent()
            cuda.runtime.setDevice(self.device)
            try:
                yield
            finally:
                if goes_back:
                    cuda.runtime.setDevice(before)

    def fitted(self, work: Callable[[], _Result]) -> _Result:
        """Halves the launches until they fit in the memory that is free. They then stay that small."""
        while True:
            try:
                return work()
            except DeviceMemoryError:
                if self.room <= _LEAST_ROOM:
                    self._set_room(_MOST_ROOM)
                    raise
                self._set_room(self.room // 2)

    def _set_room(self, room: int) -> None:
        # Stored words get a quarter, since comparing and counting them takes further arrays of their size.
        self.room, self.memory_words, self.most_words = room, room // 8, room // 8 // 4

    @contextmanager
    def _own_errors(self) -> Iterator[None]:
        if os.getpid() != self._process:
            raise fork_error()
        try:
            yield
        except StochasticError:
            raise
        except OSError as error:
            raise cache_error(error) from error
        except (RuntimeError, MemoryError, self.arrays.cuda.compiler.CompileException) as error:
            status, text = getattr(error, "status", None), str(error)[:500]
            if status == NOT_INITIALISED:
                raise fork_error() from error
            if status == NO_MEMORY or isinstance(error, MemoryError):
                remedy = "free some, or use --backend cpu"
                raise DeviceMemoryError(f"GPU {self.device} has too little free memory ({text}); {remedy}") from error
            remedy = "try `stochastic selftest`, or use --backend cpu"
            raise BackendError(f"GPU {self.device} failed: {text}; {remedy}") from error

    def function(self, source: str, name: str) -> DeviceFunction:
        """The kernel `name` of this CUDA source, compiled for this device. Asking again compiles nothing."""
        return self._functions(source, name)

    def upload(self, array: np.ndarray) -> Any:
        """A host array on the device, in the C order that kernels read. `cupy.asarray` would keep a Fortran order."""
        with self.active():
            return self.arrays.asarray(array, order="C")

    def kept(self, memo: Memo, name: Hashable, make: Callable[[], Mapping[str, np.ndarray]]) -> dict[str, Any]:
        """A circuit's wiring on the device, as uint32. It is made and uploaded once, for all runs of that circuit."""
        return memo.made((self, name), lambda: {key: self.upload(x.astype(np.uint32)) for key, x in make().items()})

    def to_host(self, array: Any) -> np.ndarray:
        with self.active():
            return self.arrays.asnumpy(array)

    def free_bytes(self) -> float:
        with self.active():
            return self.arrays.cuda.runtime.memGetInfo()[0] + self.arrays.get_default_memory_pool().free_bytes()


class LastUpload:
    """Keeps the last array that it was given on the device, so that a long run uploads its data once.

    `upload` may take the place of the device's own, to make something else of the array on its way.
    """

    def __init__(self, device: CudaDevice, upload: Callable[[np.ndarray], Any] | None = None) -> None:
        self._upload = upload or device.upload
        self._last: tuple[np.ndarray | None, Any] = (None, None)

    def __call__(self, array: np.ndarray) -> Any:
        last = self._last
        if last[0] is not array:
            last = self._last = (array, self._upload(array))
        return last[1]
