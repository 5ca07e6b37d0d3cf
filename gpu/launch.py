"""The one way to compile and launch a CUDA kernel, with every argument checked against its declaration.

CuPy's `RawKernel` copies the bytes of whatever it is given, so an int of the wrong size or an array of the wrong type
gives wrong numbers and no error. `DeviceFunction` reads the kernel's parameters from its source, converts numbers to
the declared types, and refuses arrays that don't fit. Get one from `CudaDevice.function`.
"""

import operator
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

# Without fused multiply-adds, a float expression rounds as it does in NumPy. CuPy adds -ftz=true itself.
OPTIONS = ("--std=c++17", "--fmad=false")

_TYPES = {
    "u8": np.uint8,
    "u16": np.uint16,
    "u32": np.uint32,
    "u64": np.uint64,
    "int": np.int32,
    "i64": np.int64,
    "float": np.float32,
    "double": np.float64,
}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a kernel."""

    name: str
    type_name: str
    dtype: np.dtype
    is_pointer: bool
    is_const: bool


def declaration(source: str, name: str) -> tuple[int, list[Parameter]]:
    """The threads in each block of the kernel `name`, and its parameters."""
    pattern = rf'extern "C" __global__ void __launch_bounds__\((\d+)[^)]*\)\s+{name}\(([^)]*)\)'
    found = re.search(pattern, re.sub(r"//.*", "", source))
    if found is None:
        raise ValueError(f'the source lacks `extern "C" __global__ void __launch_bounds__(NUMBER) {name}(...)`')
    parameters = []
    for text in found[2].split(","):
        words = re.findall(r"\w+", text)
        type_name, parameter_name = (word for word in words if word not in ("const", "__restrict__"))
        dtype = np.dtype(_TYPES[type_name])
        parameters.append(Parameter(parameter_name, type_name, dtype, "*" in text, "const" in words))
    return int(found[1]), parameters


class DeviceFunction:
    """A compiled kernel on one device. `active` selects that device and turns CuPy's errors into ours."""

    def __init__(
        self, cupy: ModuleType, active: Callable[[], AbstractContextManager[None]], source: str, name: str
    ) -> None:
        self._cupy, self._active = cupy, active
        self.block_threads, self._parameters = declaration(source, name)
        with active():
            self._kernel = cupy.RawKernel(source, name, options=OPTIONS)
            self._kernel.compile()

    def __call__(self, threads: int, /, **arguments: Any) -> None:
        """Launches at least `threads` threads, in whole blocks along x, and returns without waiting.

        Arguments go by their names in the source. A pointer takes a contiguous device array of its type, and a
        pointer to const also takes a NumPy array, which is uploaded.
        """
        names = [parameter.name for parameter in self._parameters]
        if arguments.keys() != set(names):
            raise TypeError(f"the kernel takes {names}, not {list(arguments)}")
        if threads == 0:
            return
        with self._active():
            values = tuple(self._converted(parameter, arguments[parameter.name]) for parameter in self._parameters)
            self._kernel((-(-threads // self.block_threads),), (self.block_threads,), values)

    def _converted(self, parameter: Parameter, value: Any) -> Any:
        dtype = parameter.dtype
        if parameter.is_pointer:
            if parameter.is_const and isinstance(value, np.ndarray):
                value = self._cupy.asarray(value, order="C")
            if not isinstance(value, self._cupy.ndarray) or value.dtype != dtype or not value.flags.c_contiguous:
                raise TypeError(f"'{parameter.name}' needs a contiguous device array of {parameter.type_name}")
            return value
        if dtype.kind == "f":
            return dtype.type(value)
        return dtype.type(operator.index(value))  # NumPy refuses an int that is out of range
