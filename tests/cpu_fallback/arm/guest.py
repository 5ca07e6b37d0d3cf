"""Runs the `cpu` back end's kernels as AArch64 machine code under qemu-user, in the place of this processor.

A kernel is a function of words, some of which are addresses in this process. So that any kernel can run without
saying which, a small server under QEMU borrows our memory page by page: when it touches an address that it lacks,
its fault handler asks for that page and maps a copy at the same address. After the call, the bytes that it changed
are copied back. The back end gets an ordinary function pointer, and calls it as it would its own code.
"""

import ctypes
import mmap
import os
import struct
import subprocess
import threading
from itertools import count

import llvmlite.binding as llvm
import numpy as np
from stochastic.backends.cpu_fallback.vector.ir import ENTRY, WORD, Function, Value, source_of
from stochastic.backends.cpu_fallback.vector.jit import optimised

from tests.cpu_fallback.arm.link import executable, link

PAGE = 4096
_ARGUMENTS = 24  # at least as many as any kernel takes; a function ignores those past its own
_SHARED_BYTES = 2**28
_DONE, _FAULT, _UNMAP = 0, 1, 0  # the two kinds of answer; and the "function" that gives a page back
_READ, _WRITE, _EXIT, _SIGACTION, _MUNMAP, _MMAP = 63, 64, 93, 134, 215, 222  # Linux's calls on AArch64
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_uint64, *[ctypes.c_uint64] * _ARGUMENTS)


def target_machine():
    """That of the first 64-bit ARM processors: NEON, and no later extension."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    target = llvm.Target.from_triple("aarch64-unknown-linux-gnu")
    return target.create_target_machine(cpu="generic", features="+neon", opt=2, reloc="static", codemodel="large")


def _server(f, shared_file):
    """Writes the server. It reads a function and its arguments, calls it, and writes the result."""

    def buffer(f, words):
        return Value(f, f.builder.ptrtoint(f.builder.alloca(WORD, words), WORD))

    def system(f, number, *arguments):
        # mov x8, x6; svc 0; ret. As data it needs no assembler, which llvmlite has only for this processor.
        code = f.constant("system_call", [0xD4000001_AA0603E8, 0xD65F03C0])
        return f.call_at(code, *arguments, *[0] * (6 - len(arguments)), number)

    def answer(f, message, kind, value):
        message.store(0, kind)
        message.store(1, value)
        system(f, _WRITE, 1, message, 16)

    def receive(f, message, words):
        with f.when(system(f, _READ, 0, message, 8 * words).differs(8 * words)):
            system(f, _EXIT, 0)

    handler = Function(f.module, "on_fault", "signal information context")
    message, page = buffer(handler, 2), handler.arguments[1].load(2) & -PAGE
    answer(handler, message, _FAULT, page)
    receive(handler, message, 1)
    any_access, shared_and_fixed = 7, 0x11
    system(handler, _MMAP, page, PAGE, any_access, shared_and_fixed, shared_file, message.load())
    handler.finish()

    message = buffer(f, 1 + _ARGUMENTS)
    with_information, segmentation_fault = 4, 11
    for i, word in enumerate([Value(f, f.builder.ptrtoint(handler.raw, WORD)), with_information, 0, 0]):
        message.store(i, word)
    system(f, _SIGACTION, segmentation_fault, message, 0, 8)
    with f.as_long_as(lambda: f.value(0).equals(0)):
        receive(f, message, 1 + _ARGUMENTS)
        function, *arguments = (message.load(i) for i in range(1 + _ARGUMENTS))
        with f.either(function.equals(_UNMAP)) as (unmap, call):
            with unmap:
                system(f, _MUNMAP, arguments[0], PAGE)
            with call:
                answer(f, message, _DONE, f.call_at(function, *arguments))


class Guest:
    """The server. `errors` lists what went wrong in its calls.

    The labels that are in `labels` when a module is loaded become that module's. A call of it adds them to `ran`.
    """

    def __init__(self, qemu, folder):
        self.machine = target_machine()
        self.labels, self.ran, self.errors = set(), set(), []
        self._lock = threading.Lock()
        self._memory = os.open("/proc/self/mem", os.O_RDONLY)  # a wild address is an error here, not a crash
        self._file = os.memfd_create("pages")
        os.ftruncate(self._file, _SHARED_BYTES)
        self._shared = np.frombuffer(mmap.mmap(self._file, _SHARED_BYTES), np.uint8).reshape(-1, PAGE)
        self._code, self._code_rows = [], count(len(self._shared) - 1, -1)  # code stays mapped, in the last rows
        self._callbacks = {}  # our address of each function: the callback, its address in the guest, its labels
        program = folder / "server"
        source = optimised(source_of(_server, "", self._file), self.machine)
        program.write_bytes(executable(self.machine.emit_object(source), ENTRY))
        program.chmod(0o700)
        self._process = subprocess.Popen(
            [qemu, "-cpu", "cortex-a53", program], stdin=-1, stdout=-1, bufsize=0, pass_fds=[self._file]
        )

    def close(self):
        self._process.kill()
        self._process.communicate()
        os.close(self._memory)
        os.close(self._file)

    def load(self, module, machine):
        """Takes the place of `llvm.create_mcjit_compiler`."""
        data = machine.emit_object(module)
        space = mmap.mmap(-1, 2 * len(data) + PAGE)
        address = np.frombuffer(space, np.uint8).ctypes.data
        image, symbols = link(data, address)
        space[: len(image)] = image
        self._code.append((range(address, address + len(space)), space))
        labels, self.labels = self.labels, set()
        return _Module(self, symbols, labels)

    def pointer_to(self, function, labels):
        """An address that runs the guest's function when this process calls it, or when the guest does."""

        def call(*arguments):
            try:
                with self._lock:
                    self.ran |= labels
                    for passed in self._callbacks.keys() & set(arguments[:1]):  # a loop that calls another kernel
                        self.ran |= self._callbacks[passed][2]
                    return self._call(function, arguments)
            except Exception as error:  # ctypes would only print it
                self.errors.append(error)
                self._process.kill()
                return 0

        callback = _CALLBACK(call)
        address = ctypes.cast(callback, ctypes.c_void_p).value
        self._callbacks[address] = callback, function, labels
        return address

    def _send(self, function, *arguments):
        padding = [0] * (_ARGUMENTS - len(arguments))
        self._process.stdin.write(struct.pack(f"<{1 + _ARGUMENTS}Q", function, *arguments, *padding))

    def _call(self, function, arguments):
        self._send(function, *arguments)
        lent = {}  # each page as it was when the guest got it, in the order of the shared rows
        while True:
            answer = self._process.stdout.read(16)
            assert answer, "the ARM code crashed"
            kind, value = struct.unpack("<2Q", answer)
            if kind == _DONE:
                break
            content = self._page(value)
            if any(value in addresses for addresses, _ in self._code):
                row = next(self._code_rows)
            else:
                assert value not in lent, f"the ARM code can't access {value:#x}"
                row, lent[value] = len(lent), content
            self._shared[row] = content
            self._process.stdin.write(struct.pack("<Q", row * PAGE))
        for (page, before), after in zip(lent.items(), self._shared, strict=False):
            changed = np.flatnonzero(before != after)
            np.ctypeslib.as_array((ctypes.c_uint8 * PAGE).from_address(page))[changed] = after[changed]
            self._send(_UNMAP, page)
        return value

    def _page(self, page):
        content = bytearray(os.pread(self._memory, PAGE, page))
        for address, (_, function, _) in self._callbacks.items():
            # One kernel may be given another's address. It finds a jump there: ldr x16, 8; br x16; the target.
            for i, byte in enumerate(struct.pack("<IIQ", 0x58000050, 0xD61F0200, function), address - page):
                if 0 <= i < PAGE:
                    content[i] = byte
        return np.frombuffer(content, np.uint8)


class _Module:
    """What the back end uses of LLVM's execution engine."""

    def __init__(self, guest, symbols, labels):
        self._guest, self._symbols, self._labels, self._pointers = guest, symbols, labels, {}

    def finalize_object(self):
        pass

    def get_function_address(self, name):
        if name not in self._pointers:
            self._pointers[name] = self._guest.pointer_to(self._symbols[name], self._labels)
        return self._pointers[name]
