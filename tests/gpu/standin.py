"""A strict stand-in for the CuPy calls that we use, in front of a g++ build of the unchanged kernel.

Real `RawKernel` checks nothing, so this checks everything: argument types against the kernel's signature,
contiguity, which device an array is on, writes past an array's end, and implicit moves to or from the host.
"""

import ctypes
import hashlib
import operator
import re
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np

TYPES = {"u64": np.uint64, "u32": np.uint32, "int": np.int32}
GUARD = 0xA5
GUARD_BYTES = 2048
_thread = threading.local()


def current_device():
    return getattr(_thread, "device", 0)


class Device:
    def __init__(self, number):
        self.number = number

    def __enter__(self):
        self.before, _thread.device = current_device(), self.number

    def __exit__(self, *error):
        _thread.device = self.before


class ndarray:
    """A device array. It has only what is defined here, and NumPy can't read it."""

    __array_ufunc__ = None

    def __init__(self, host, guard=None):
        self._host, self._guard, self._device = np.asarray(host), guard, current_device()

    shape = property(lambda self: self._host.shape)
    dtype = property(lambda self: self._host.dtype)

    def __array__(self, *arguments, **options):
        raise TypeError("implicit move of a device array to the host")

    def __len__(self):
        return len(self._host)

    def __int__(self):
        return int(self._host)

    def __getitem__(self, index):
        return ndarray(_on_device(self)[index])

    def __setitem__(self, index, value):
        _on_device(self)[index] = _on_device(value)

    def __invert__(self):
        return ndarray(~_on_device(self))

    def copy(self):
        return ndarray(self._host.copy())

    def sum(self, dtype=None):
        return ndarray(self._host.sum(dtype=dtype))


def _on_device(value):
    if isinstance(value, ndarray):
        assert value._device == current_device(), "an array of another device"
        return value._host
    if isinstance(value, int | np.integer):
        return value
    raise TypeError(f"implicit move of a {type(value).__name__} to the device")


for _name in ("and", "or", "xor", "lshift", "rshift", "iand", "ior"):
    _apply = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", lambda a, b, f=_apply: ndarray(f(_on_device(a), _on_device(b))))


def _empty(shape, dtype):
    """Full of rubbish, as on a device, and followed by bytes that no kernel may touch."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.full(size + GUARD_BYTES, GUARD, np.uint8)
    return ndarray(memory[:size].view(dtype).reshape(shape), memory[size:])


def _asarray(host):
    assert isinstance(host, np.ndarray)
    array = _empty(host.shape, host.dtype)
    array._host[...] = host
    return array


class CompileException(Exception):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def make_cupy(folder, log, devices=2):
    """The module. Builds go into `folder`; `log` collects compiles, launches and downloads."""

    class RawKernel:
        def __init__(self, code, name, options=()):
            self.code, self.name, self.options = code, name, options
            pattern = rf'extern "C" __global__ void __launch_bounds__\((\d+), 1\)\s+{name}\((.*?)\)'
            bound, parameters = re.search(pattern, code, re.DOTALL).groups()
            self.bound = int(bound)
            self.types = [parameter.rsplit(maxsplit=1)[0].strip() for parameter in parameters.split(",")]

        def compile(self):
            log.compiles += 1
            unpacked = ", ".join(f"({kind})words[{i}]" for i, kind in enumerate(self.types))
            source = (
                f"{Path(__file__).with_name('host.h').read_text()}\n{self.code}\n"
                'extern "C" bool launch(unsigned grid, unsigned threads, u64* words) {\n'
                f"    return run_grid(grid, threads, [=] {{ {self.name}({unpacked}); }});\n}}\n"
            )
            library = folder / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
            if not library.exists():
                flags = [
                    "-O1",
                    "-shared",
                    "-fPIC",
                    "-fno-strict-aliasing",
                    "-U_FORTIFY_SOURCE",
                    *self.options,
                ]
                subprocess.run(["g++", *flags, "-x", "c++", "-", "-o", library], input=source.encode(), check=True)
            self.launch = ctypes.CDLL(str(library)).launch
            self.launch.restype = ctypes.c_bool

        def __call__(self, grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31 and threads % 32 == 0 and 0 < threads <= self.bound
            words = [_word(kind, argument) for kind, argument in zip(self.types, args, strict=True)]
            log.launches.append((current_device(), blocks * threads))
            assert self.launch(blocks, threads, (ctypes.c_uint64 * len(words))(*words)), "a warp diverged"
            guards = [x._guard for x in args if isinstance(x, ndarray) and x._guard is not None]
            assert all((guard == GUARD).all() for guard in guards), "a write past an array's end"

    def asnumpy(array):
        log.downloads += 1
        return array._host.copy()

    runtime = SimpleNamespace(
        getDeviceCount=lambda: devices,
        getDevice=current_device,
        getDeviceProperties=lambda device: {"name": b"host stand-in", "multiProcessorCount": 1},
        memGetInfo=lambda: (2**30, 2**30),
    )
    return SimpleNamespace(
        RawKernel=RawKernel,
        ndarray=ndarray,
        empty=_empty,
        zeros=lambda shape, dtype: _asarray(np.zeros(shape, dtype)),
        asarray=_asarray,
        asnumpy=asnumpy,
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        bitwise_count=lambda array: ndarray(np.bitwise_count(_on_device(array))),
        cuda=SimpleNamespace(
            Device=Device,
            runtime=runtime,
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            compiler=SimpleNamespace(CompileException=CompileException),
        ),
    )


def _word(kind, argument):
    dtype = TYPES[kind.removeprefix("const ").rstrip("*")]
    if not kind.endswith("*"):
        if type(argument) is not dtype:
            raise TypeError(f"a {type(argument).__name__} for a parameter of type {kind}")
        return int(argument)
    if not isinstance(argument, ndarray) or argument.dtype != dtype or not argument._host.flags.c_contiguous:
        raise TypeError(f"a parameter of type {kind} needs a contiguous device array of that type")
    return _on_device(argument).ctypes.data
