"""Runs the machine code that NVRTC emits for sm_75 and sm_89, and counts the instructions that warps execute.

Many thread blocks run side by side in NumPy arrays. Each thread has its own place in the code. Of those that aren't
waiting at a barrier, the threads at the lowest address go next, so lanes that part at a branch meet again. An
instruction counts once for each warp that has a lane there, as on a device.

It finds wrong bits, misaligned or stray addresses, and barriers that never open. It can't show races or timing.
NVIDIA doesn't publish what the instructions mean: they are inferred from the compiler's output and from PTX's manual,
and test_emulator.py holds them to NumPy's arithmetic.
"""

import re
import struct
from functools import lru_cache

import numpy as np

from tests.gpu.emulator import floats, integers, memory, warps
from tests.gpu.emulator.cubin import INSTRUCTION_BYTES, read_kernel
from tests.gpu.emulator.threads import EmulationError, Threads, is_predicate, signed
from tests.gpu.nvrtc import compile_for

ARCHITECTURES = (75, 89)
_THREADS_AT_ONCE = 4096
_PARAMETERS_AT = 0x160  # in constant bank 0
_ON_REGISTERS = integers.INSTRUCTIONS | floats.INSTRUCTIONS | warps.INSTRUCTIONS
_CONTROL = {"BRA", "BRX", "BRXU", "CALL", "RET", "EXIT", "BREAK", "BSYNC", "WARPSYNC", "BAR"}
_WITHOUT_EFFECT = {"NOP", "YIELD", "MEMBAR", "ERRBAR", "CCTL", "DEPBAR"}


@lru_cache(maxsize=32)
def _machine_code(source, name, architecture):
    return read_kernel(compile_for(source, architecture).cubin, name)


def emulate(architecture, source, name):
    return EmulatedKernel(_machine_code(source, name, architecture))


class EmulatedKernel:
    """`executed[i]` is how many times a warp has executed instruction i, over all launches."""

    def __init__(self, code):
        self.code = code
        self.executed = np.zeros(len(code.instructions), np.int64)

    def slots(self, counts=lambda instruction: True):
        """The instructions that threads have executed, wide multiplications twice. A warp is 32 threads."""
        return 32 * int(self.executed @ [x.slots if counts(x) else 0 for x in self.code.instructions])

    def run(self, blocks, block_threads, arguments):
        """An argument is the array that a pointer points to, or the bytes of a value."""
        banks = self.code.banks | {0: self.launch_constants(blocks, block_threads, arguments)}
        arrays = [argument for argument in arguments if isinstance(argument, np.ndarray)]
        step = _THREADS_AT_ONCE // block_threads
        for first in range(0, blocks, step):
            threads = Threads(self.code, banks, range(first, min(blocks, first + step)), block_threads)
            with np.errstate(all="ignore"):
                Execution(threads, memory.Memory(threads, arrays), self.executed).run()

    def launch_constants(self, blocks, block_threads, arguments):
        windows = (memory.SHARED_WINDOW, memory.LOCAL_WINDOW)
        bank = struct.pack("<6I2QI", block_threads, 1, 1, blocks, 1, 1, *windows, self.code.stack_bytes)
        for (offset, size), argument in zip(self.code.parameters, arguments, strict=True):
            value = struct.pack("<Q", argument.ctypes.data) if isinstance(argument, np.ndarray) else argument
            if len(value) != size:
                raise EmulationError(f"an argument of {len(value)} bytes for a parameter of {size}")
            bank = bank.ljust(_PARAMETERS_AT + offset, b"\0") + value
        return bank + bytes(-len(bank) % 8)


class Execution:
    """Where each thread is, and which are waiting."""

    def __init__(self, threads, memory, executed):
        self.threads, self.memory, self.executed, self.code = threads, memory, executed, threads.code
        self.place = np.zeros(threads.count, int)
        self.waiting = {}  # from a barrier instruction's place to the threads that have reached it
        self.ready = threads.live.copy()
        self.labelled = set(self.code.labels.values())

    def run(self):
        while self.threads.live.any():
            if not self.ready.any():
                places = ", ".join(str(self.code.instructions[place]) for place in self.waiting)
                raise EmulationError(f"threads wait for others that never come, at {places}")
            start = int(self.place[self.ready].min())
            self._run_straight(start, self.ready & (self.place == start))

    def _run_straight(self, start, active):
        """Runs up to the next branch or label."""
        threads, place = self.threads, start
        while True:
            instruction = self.code.instructions[place]
            threads.mask = active & threads.test(instruction.guard) if instruction.guard else active
            place += 1
            if instruction.name in _CONTROL:
                self.place[active] = place
                self._control(instruction, place, active)
                break
            if not instruction.guard or threads.mask.any():
                self._execute(instruction)
            if place in self.labelled:
                self.place[active] = place
                break
        self._note_run(start, place, np.packbits(active).view(np.uint32) != 0)

    def _note_run(self, start, stop, warps):
        """`warps` says which of them have just run these instructions."""
        self.executed[start:stop] += np.count_nonzero(warps)

    def _execute(self, instruction):
        threads, name = self.threads, instruction.name
        try:
            if name in _ON_REGISTERS:
                _ON_REGISTERS[name](threads, instruction, *instruction.operands)
            elif name in memory.INSTRUCTIONS:
                memory.INSTRUCTIONS[name](threads, self.memory, instruction, *instruction.operands)
            elif name == "BSSY":
                threads.write(instruction.operands[0], threads.ballot(threads.mask))
            elif name not in _WITHOUT_EFFECT:
                raise NotImplementedError
        except NotImplementedError:
            raise EmulationError(f"the emulator doesn't know the instruction {name}, in `{instruction}`") from None
        except (EmulationError, TypeError, ValueError, KeyError) as error:
            raise EmulationError(f"{error}, in `{instruction}`") from error

    def _control(self, instruction, after, active):
        threads, name, operands, taken = self.threads, instruction.name, instruction.operands, self.threads.mask
        if operands and is_predicate(operands[0]):
            taken, operands = taken & threads.test(operands[0]), operands[1:]
        if instruction.has("DIV", "CONV"):  # taken only if the warp is split, or only if it is whole
            expected = threads.ballot(threads.live)
            if len(operands) > 1:
                expected = expected & threads.read(operands[0])
            taken = taken & ((expected & ~threads.ballot(active) == 0) == instruction.has("CONV"))
        if name in ("BRA", "CALL"):
            self.place[taken] = self.code.labels[re.search(r"`\((.*)\)", operands[-1])[1]]
        elif name in ("BRX", "BRXU"):
            register, offset = operands[0].split()
            self.place[taken] = after + (signed(threads.read(register))[taken] + int(offset, 0)) // INSTRUCTION_BYTES
        elif name == "RET":
            self.place[taken] = threads.read(operands[0].split()[0])[taken] // INSTRUCTION_BYTES
        else:
            if name == "EXIT":
                threads.live &= ~taken
            elif name == "BREAK":
                threads.leave_barrier(operands[0], taken)
            elif name == "BAR" and not instruction.has("SYNC"):
                raise EmulationError(f"the emulator doesn't know the instruction {instruction}")
            else:
                self.waiting[after - 1] = self.waiting.get(after - 1, False) | taken
            self._open_barriers()

    def _open_barriers(self):
        threads = self.threads
        self.ready = threads.live.copy()
        for place, here in list(self.waiting.items()):
            instruction, absent = self.code.instructions[place], threads.live & ~here
            if instruction.name == "BAR":
                held = np.repeat(absent.reshape(-1, threads.block_threads).any(axis=1), threads.block_threads)
            else:
                held = threads.read(instruction.operands[0]) & threads.ballot(absent) != 0
            self.waiting[place] = here & held
            self.ready &= ~self.waiting[place]
            if not self.waiting[place].any():
                del self.waiting[place]
