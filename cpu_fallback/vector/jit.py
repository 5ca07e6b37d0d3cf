"""Compiles LLVM functions for this processor and calls them. No other module touches LLVM's compiler or ctypes."""

import ctypes
import math
import threading
import weakref
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from stochastic.core.locks import ForkSafeLock

from .ir import ENTRY, LINE_WORDS, source_of

_MOST_KEPT = 256  # This many compiled functions are kept. Each gate on arrays of streams makes one.
# These are the bytes of an array that is recycled. For each array from the first size on, glibc by default takes new
# pages from the system (see mallopt(3)).
_RECYCLED_BYTES = range(2**17, 2**26 + 1)
_MOST_IDLE_BYTES = 2**27
_spare: deque[np.ndarray] = deque(maxlen=12)
_compiling = ForkSafeLock(delays_fork=True)  # LLVM has a lock of its own, which must be free at a fork too.


class Code:
    """A compiled function. Its machine code lives as long as this does."""

    def __init__(self, vector_bits: int, write: Callable[..., object], arguments: str, *settings: Hashable) -> None:
        machine = _target_machine(vector_bits)
        source = source_of(write, arguments, *settings, has_ternary_logic=vector_bits == 512)
        self._engine = llvm.create_mcjit_compiler(optimised(source, machine), machine)
        self._engine.finalize_object()
        self.vector_bits, self.arguments = vector_bits, arguments.split()
        self.address: int = self._engine.get_function_address(ENTRY)
        self._function = ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * len(self.arguments))(self.address)

    def __call__(self, *arguments: int | np.ndarray) -> int:
        """Runs it without the GIL. An array stands for its address."""
        return self._function(*[address(x) if isinstance(x, np.ndarray) else x for x in arguments])


_kept = lru_cache(_MOST_KEPT)(Code)


def compiled(vector_bits: int, write: Callable[..., object], arguments: str, *settings: Hashable) -> Code:
    """Compiles, only once, the function of these arguments whose body `write(function, *settings)` writes."""
    with _compiling:
        return _kept(vector_bits, write, arguments, *settings)


def address(array: np.ndarray) -> int:
    """Gives an array's address. `array.ctypes.data` takes three times as long, so it is only the fallback."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return array.ctypes.data


def aligned(words: int, make: Callable[..., np.ndarray] = np.empty) -> np.ndarray:
    """Makes an array that starts on a cache line, so that no vector straddles two lines."""
    memory = make(words + LINE_WORDS - 1, np.uint64)
    skipped = -(address(memory) // 8) % LINE_WORDS
    return memory[skipped : skipped + words]


def recycled(shape: tuple[int, ...], dtype: type = np.uint64) -> np.ndarray:
    """Works like `np.empty`, but a large array is aligned, and takes the memory of one that is no longer in use.

    That pays because touching new pages takes longer than filling them with streams.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size not in _RECYCLED_BYTES:
        return np.empty(shape, dtype)
    memory = _spare_memory(-(-size // 8))
    # Every view refers to this array, since its own base is a memoryview. So it dies only after the last of them.
    owner: np.ndarray = np.frombuffer(memory.data, dtype, math.prod(shape))
    weakref.finalize(owner, _set_aside, memory).atexit = False
    return owner.reshape(shape)


def _set_aside(memory: np.ndarray) -> None:
    """Keeps memory for a later array, and lets the oldest go if too much lies idle."""
    _spare.append(memory)
    with suppress(IndexError):
        while sum(own.nbytes for own in _spare.copy()) > _MOST_IDLE_BYTES:
            _spare.popleft()


def _spare_memory(words: int) -> np.ndarray:
    """Takes spare memory of this size, or makes new. The deque's steps are atomic, so no two threads share any."""
    with suppress(IndexError):
        for _ in range(len(_spare)):
            memory = _spare.pop()
            if len(memory) == words:
                return memory
            _spare.appendleft(memory)
    return aligned(words)


class WorkArea(threading.local):
    """Aligned scratch memory that each thread keeps from call to call.

    It starts as zeros, unless it `is_recycled`. Every run has threads of its own, so recycling saves it new pages.
    """

    _words = _address = 0

    def __init__(self, is_recycled: bool = False) -> None:
        self._is_recycled = is_recycled

    def address(self, words: int) -> int:
        if words > self._words:
            fewest_recycled = _RECYCLED_BYTES.start // 8
            self._memory = recycled((max(words, fewest_recycled),)) if self._is_recycled else aligned(words, np.zeros)
            self._words, self._address = len(self._memory), self._memory.ctypes.data
        return self._address


def addresses(array: np.ndarray) -> np.ndarray:
    """Gives the address of each of an array's rows. The caller must keep the array for as long as they are used."""
    return array.ctypes.data + array.strides[0] * np.arange(len(array))


def host_name() -> str:
    with _compiling:
        return llvm.get_host_cpu_name()


@cache
def host_features() -> dict[str, bool]:
    try:
        with _compiling:
            return dict(llvm.get_host_cpu_features())
    except RuntimeError:  # LLVM can't list them on every system. The processor's name then decides.
        return {}


def host_vector_bits() -> int:
    features = host_features()
    return 512 if features.get("avx512f") else 256 if features.get("avx2") else 128


def optimised(source: str, machine: Any) -> Any:
    """Parses the source and optimises it. It is vector code already, so a few cheap passes are all it needs."""
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return module


def _target_machine(vector_bits: int) -> Any:
    """Describes this processor to LLVM. For fewer bits than it has, the wider extensions are left out."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = host_name()
    features = ",".join(f"{'+' if on else '-'}{feature}" for feature, on in host_features().items())
    if vector_bits < host_vector_bits():
        name, features = "x86-64-v3" if vector_bits == 256 else "x86-64-v2", ""
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)
