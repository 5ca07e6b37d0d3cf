"""A strict stand-in for the CuPy calls that we use. Its kernels run as a g++ build, or as emulated machine code.

Real `RawKernel` checks nothing, so this checks everything: argument types against the kernel's signature,
contiguity, which device an array is on, writes past an array's end, and implicit moves to or from the host.
"""

import operator
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
from stochastic.backends.gpu.launch import declaration

from stochastic.core.engine.backends import forget_backends

PROPERTIES = {"name": b"host stand-in", "multiProcessorCount": 1, "major": 7, "minor": 5}
GUARD = 0xA5
GUARD_BYTES = 2048
_thread = threading.local()


def current_device():
    return getattr(_thread, "device", 0)


def set_device(number):
    """As in CUDA 12 and 13, this opens the device."""
    sys.modules["cupy"].log.opened.add(number)
    _thread.device = number


class Device:
    def __init__(self, number):
        self.number = number

    def __enter__(self):
        self.before = current_device()
        set_device(self.number)

    def __exit__(self, *error):
        set_device(self.before)


class ndarray:
    """A device array. It has only what is defined here, and NumPy can't read it."""

    __array_ufunc__ = None
    __array_priority__ = 100

    def __init__(self, host, guard=None):
        self._host, self._guard, self._device = np.asarray(host), guard, current_device()

    shape = property(lambda self: self._host.shape)
    dtype = property(lambda self: self._host.dtype)
    flags = property(lambda self: self._host.flags)
    strides = property(lambda self: self._host.strides)
    ndim = property(lambda self: self._host.ndim)
    size = property(lambda self: self._host.size)
    __cuda_array_interface__ = property(lambda self: {"shape": self.shape, "version": 3})

    def __array__(self, *arguments, **options):
        raise TypeError("implicit move of a device array to the host")

    def __len__(self):
        return len(self._host)

    def __int__(self):
        return int(self._host)

    def __float__(self):
        return float(self._host)

    def __bool__(self):
        return bool(self._host)

    def __getitem__(self, index):
        return ndarray(_on_device(self)[index])

    def __setitem__(self, index, value):
        parts = index if isinstance(index, tuple) else (index,)
        _on_device(self)[tuple(_on_device(x) if isinstance(x, ndarray) else x for x in parts)] = _on_device(value)

    def __invert__(self):
        return ndarray(~_on_device(self))

    def copy(self):
        return ndarray(self._host.copy())

    def sum(self, axis=None, dtype=None):
        return ndarray(_on_device(self).sum(axis=axis, dtype=dtype))

    def take(self, indices, axis):
        return ndarray(_on_device(self).take(_on_device(indices), axis))


def _on_device(value):
    if isinstance(value, ndarray):
        assert value._device == current_device(), "an array of another device"
        return value._host
    if isinstance(value, int | np.integer):
        return value
    raise TypeError(f"implicit move of a {type(value).__name__} to the device")


def _operate(function, a, b):
    """As CuPy does, it leaves the operation to an operand of higher priority."""
    if getattr(b, "__array_priority__", 0) > a.__array_priority__:
        return NotImplemented
    return ndarray(function(_on_device(a), _on_device(b)))


for _name in ("and", "or", "xor", "lshift", "rshift", "iand", "ior", "gt", "mod", "add"):
    _apply = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", lambda a, b, f=_apply: _operate(f, a, b))

for _name in ("reshape", "transpose", "view", "min", "max"):
    setattr(ndarray, _name, lambda a, *rest, name=_name: ndarray(getattr(_on_device(a), name)(*rest), a._guard))


def _empty(shape, dtype):
    """Full of rubbish, as on a device, and followed by bytes that no kernel may touch."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size > sys.modules["cupy"].log.free_bytes:
        raise MemoryError(f"Out of memory allocating {size:,} bytes")
    memory = np.full(size + GUARD_BYTES, GUARD, np.uint8)
    return ndarray(memory[:size].view(dtype).reshape(shape), memory[size:])


def _asarray(host, order="K"):
    """As in CuPy, an array whose columns are contiguous stays so, unless the order says otherwise."""
    if isinstance(host, ndarray):
        return host if order == "K" or host.flags.c_contiguous else host.copy()
    assert isinstance(host, np.ndarray)
    if order == "K" and host.flags.f_contiguous and not host.flags.c_contiguous:
        return _asarray(host.T).transpose()
    array = _empty(host.shape, host.dtype)
    array._host[...] = host
    return array


def _as_strided(array, shape, strides):
    return ndarray(np.lib.stride_tricks.as_strided(_on_device(array), shape, strides))


class CompileException(Exception):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


@dataclass
class Log:
    """What the stand-in was asked to do. A launch is noted as its device and its number of threads."""

    compiles: int = 0
    downloads: int = 0
    free_bytes: int = 2**40  # no larger array can be made
    opened: set = field(default_factory=set)
    launches: list = field(default_factory=list)
    kernels: list = field(default_factory=list)

    def slots(self, counts=lambda instruction: True):
        """The instructions executed so far, where the kernels are emulated."""
        return sum(kernel.slots(counts) for kernel in self.kernels)


@contextmanager
def standing_in(build, cupy=None):
    """Puts the stand-in in CuPy's place, and gives its log. `cupy` is another module to put there."""
    log = Log()
    vars(_thread).clear()
    real = {name: sys.modules.pop(name) for name in ("cupy", "cupyx") if name in sys.modules}  # cupyx loads lazily
    sys.modules["cupy"] = cupy or make_cupy(build, log)
    forget_backends()
    try:
        yield log
    finally:
        sys.modules.pop("cupy", None)
        sys.modules.update(real)
        forget_backends()


def make_cupy(build, log, devices=2):
    """The module. `build(source, name)` makes a kernel runnable; `log` collects compiles, launches and downloads."""

    class RawKernel:
        def __init__(self, code, name, options=()):
            self.code, self.name = code, name
            self.bound, self.parameters = declaration(code, name)

        def compile(self):
            log.compiles += 1
            self.built = build(self.code, self.name)
            log.kernels.append(self.built)

        def __call__(self, grid, block, args):
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31 and threads % 32 == 0 and 0 < threads <= self.bound
            values = [_value(parameter, argument) for parameter, argument in zip(self.parameters, args, strict=True)]
            log.launches.append((current_device(), blocks * threads))
            self.built.run(blocks, threads, values)
            guards = [x._guard for x in args if isinstance(x, ndarray) and x._guard is not None]
            assert all((guard == GUARD).all() for guard in guards), "a write past an array's end"

    def asnumpy(array):
        log.downloads += 1
        return array._host.copy()

    runtime = SimpleNamespace(
        getDeviceCount=lambda: devices,
        getDevice=current_device,
        setDevice=set_device,
        getDeviceProperties=lambda device: PROPERTIES,
        memGetInfo=lambda: (2**30, 2**30),
    )
    return SimpleNamespace(
        log=log,
        RawKernel=RawKernel,
        ndarray=ndarray,
        empty=_empty,
        zeros=lambda shape, dtype: _asarray(np.zeros(shape, dtype)),
        asarray=_asarray,
        asnumpy=asnumpy,
        get_default_memory_pool=lambda: SimpleNamespace(free_bytes=lambda: 0),
        ascontiguousarray=lambda array: ndarray(np.ascontiguousarray(_on_device(array)), array._guard),
        broadcast_to=lambda array, shape: ndarray(np.broadcast_to(_on_device(array), shape)),
        concatenate=lambda arrays, axis: ndarray(np.concatenate([_on_device(array) for array in arrays], axis)),
        lib=SimpleNamespace(stride_tricks=SimpleNamespace(as_strided=_as_strided)),
        stack=lambda arrays, axis=0: ndarray(np.stack([_on_device(array) for array in arrays], axis)),
        packbits=lambda array, bitorder: ndarray(np.packbits(_on_device(array), bitorder=bitorder)),
        bitwise_count=lambda array: ndarray(np.bitwise_count(_on_device(array))),
        cuda=SimpleNamespace(
            Device=Device,
            runtime=runtime,
            driver=SimpleNamespace(ctxGetCurrent=lambda: int(hasattr(_thread, "device"))),
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            compiler=SimpleNamespace(CompileException=CompileException),
        ),
    )


def _value(parameter, argument):
    """The array behind a pointer, or the bytes of a value."""
    if parameter.is_pointer:
        if not isinstance(argument, ndarray) or argument.dtype != parameter.dtype or not argument.flags.c_contiguous:
            raise TypeError(f"'{parameter.name}' needs a contiguous device array of {parameter.type_name}")
        return _on_device(argument)
    if type(argument) is not parameter.dtype.type:
        raise TypeError(f"a {type(argument).__name__} for a parameter of type {parameter.type_name}")
    return argument.tobytes()
