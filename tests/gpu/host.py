"""Runs a kernel's unchanged source on the host: g++ builds it behind host.h. Quick enough for millions of positions."""

import ctypes
import hashlib
import itertools
import subprocess
from pathlib import Path

import numpy as np
from stochastic.backends.gpu.launch import declaration

# The orders in which blocks and threads run, as strides: backwards, scattered by a large prime, and forwards.
ORDERS = (-1, 2_147_483_629, 1)
FLAGS = [
    "-std=c++17",
    "-O1",
    "-fno-exceptions",
    "-nostdinc++",
    "-shared",
    "-fPIC",
    "-fno-strict-aliasing",
    "-ffp-contract=off",
    "-U_FORTIFY_SOURCE",
]


class HostBuild:
    """One kernel. Builds are kept in `folder`, by the hash of their source.

    Its launches take the `orders` in turn, so that a missing barrier shows as wrong bits.
    """

    def __init__(self, folder, source, name, orders=ORDERS):
        self._orders = itertools.cycle(orders)
        types = [f"{x.type_name}*" if x.is_pointer else x.type_name for x in declaration(source, name)[1]]
        unpacked = ", ".join(f"*({kind}*)values[{i}]" for i, kind in enumerate(types))
        whole = (
            f"{Path(__file__).with_name('host.h').read_text()}\n{source}\n"
            'extern "C" bool launch_on_host(unsigned grid, unsigned threads, long stride, void** values) {\n'
            f"    return run_grid(grid, threads, stride, [](void** values) {{ {name}({unpacked}); }}, values);\n}}\n"
        )
        library = folder / f"{hashlib.sha256(whole.encode()).hexdigest()}.so"
        if not library.exists():
            subprocess.run(["g++", *FLAGS, "-x", "c++", "-", "-o", library], input=whole.encode(), check=True)
        self._launch = ctypes.CDLL(str(library)).launch_on_host
        self._launch.restype = ctypes.c_bool

    def run(self, blocks, threads, arguments):
        """An argument is the array that a pointer points to, or the bytes of a value."""
        values = [
            np.array([x.ctypes.data], np.uint64) if isinstance(x, np.ndarray) else np.frombuffer(x, np.uint8).copy()
            for x in arguments
        ]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        stride = ctypes.c_long(next(self._orders))
        assert self._launch(blocks, threads, stride, addresses), "threads wait for others that never come"
