"""Calls of compiled code with NumPy's arrays as its memory."""

import ctypes
from collections.abc import Callable, Mapping

import numpy as np

from stochastic.program.ops import Op, Program

Arguments = Mapping[str, int | np.ndarray]  # by name: one value for all rows, or one for each
# Runs the function `curves` on each row of a batch. It takes the renderer and its method, the names of all the
# function's arguments, the program, the size of the work area in words, and the arguments that are the caller's own.
Launch = Callable[[Callable[[int, Op], str], Op, str, Program, int, Arguments], None]


def call(address: int, *arguments: int | np.ndarray) -> None:
    """Calls the function at an address, without the GIL. An array stands for its address."""
    words = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments]
    ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * len(words))(address)(*words)


def addresses(array: np.ndarray) -> np.ndarray:
    """The address of each of its rows. The caller must keep the array for as long as they are used."""
    return array.ctypes.data + array.strides[0] * np.arange(len(array))
