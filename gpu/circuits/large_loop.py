"""Renders and launches a large loop: a block takes some words of 32 lanes through time, stage by stage.

The block's threads are `across` words wide, and that many threads are one helper. A stage's calls are dealt out to the
helpers, in as many turns as they need, and a barrier follows. Two more kernels turn the window's rows, which have time
along their bits, into words that have lanes along theirs, and back.

A loop is *resident* if its state and one step's inputs fit in shared memory, and each thread's arguments in registers.
Its steps then wait for no load from device memory.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from stochastic.core.program.circuits import STRIDE, Loop, LoopKernel
from stochastic.core.program.layout import TAKE_ARGUMENTS
from stochastic.core.program.streams import Plane

from ..device import CudaDevice
from ..library import filled_in, library
from ..timing import INSTRUCTION_SECONDS, WAIT_SECONDS, Effort
from . import routines

WIDTHS = (1, 2, 4, 8, 16, 32, 64, 128)  # the choices for `across`
_MOST_THREADS = 1024
_MOST_WARPS = _MOST_THREADS // 32
_LONGEST_FOR_MOST_THREADS = 400  # items of a routine; with a longer one, a quarter as many threads get more registers
_SHARED_WORDS = 12 * 1024  # 48 KB, which every card gives a block
_HELD_REGISTERS = 40  # for arguments and the next step's inputs, of the 64 that a thread of the largest block has
_MOST_RESIDENT_ITEMS = 6000  # a resident loop has a routine's code once for each turn that calls it
_IDLE = 0xFFFF  # This number is no routine's, and two such fit in a register.
_TILE = 8  # words of one step that the transposing kernels move together: a whole sector of device memory
_TRANSPOSED_WORDS = 4  # of 32 bits, for each word of a window of the usual size: twice its memory
_TRANSPOSING_INSTRUCTIONS = 40  # for each word
_CALL_INSTRUCTIONS = 10
_ARGUMENT_INSTRUCTIONS = (4, 1.5, 2.5)  # by the numbers that a register holds


class LargeLoop:
    """The kernel of one loop, for blocks of one width."""

    def __init__(self, loop: Loop, across: int) -> None:
        self._loop, self._across = loop, across
        self._stages = stages = routines.stages_of(loop.table)
        self._sizes = np.diff(stages.ends, prepend=0)
        most_threads = _MOST_THREADS // (1 if max(map(len, stages.routines)) <= _LONGEST_FOR_MOST_THREADS else 4)
        self._threads = min(most_threads, -(-int(self._sizes.max()) * across // 32) * 32)
        self._helpers = self._threads // across
        self._argument_counts = routines.counts(stages, *TAKE_ARGUMENTS)
        # The words of one step's inputs, and of its outputs, in one block.
        self._given, self._made = (-(-len(wires) * across // _TILE) * _TILE for wires in (loop.inputs, loop.outputs))
        self._cells = loop.flip_flops * (1 if stages.keeps_in_place else 2) + stages.slots
        self._is_shared = self._cells * across <= _SHARED_WORDS
        self._per_register = self._numbers_per_register()
        self._is_resident = self._per_register > 0

    def _turns(self) -> list[list[slice]]:
        """For each stage, the calls of each of its turns."""
        return [
            [slice(first, min(first + self._helpers, stop)) for first in range(start, stop, self._helpers)]
            for start, stop in pairwise([0, *self._stages.ends.tolist()])
        ]

    def _held(self, turn: slice) -> int:
        """How many numbers a helper holds for a turn: its routine, and the most arguments that any call there takes."""
        return 1 + int(self._argument_counts[self._stages.routine_of_call[turn]].max())

    def _numbers_per_register(self) -> int:
        """Gives 1 or 2, whichever lets the loop be resident, or else 0. A number of its own is quicker to use."""
        stages = self._stages
        turn_count = (-(-self._sizes // self._helpers)).sum()
        if self._cells * self._across + self._given > _SHARED_WORDS or turn_count > _HELD_REGISTERS:
            return 0
        turns = [turn for stage in self._turns() for turn in stage]
        items = sum(len(stages.routines[n]) for turn in turns for n in np.unique(stages.routine_of_call[turn]))
        if items > _MOST_RESIDENT_ITEMS:
            return 0
        numbers, registers = sum(map(self._held, turns)), _HELD_REGISTERS - -(-self._given // self._threads)
        if numbers <= registers:
            return 1
        return 2 if numbers <= 2 * registers and (stages.arguments.max() + 1) * 4 * self._across <= 2**16 else 0

    def efforts(self, lanes: int) -> list[Effort]:
        """An estimate for one step: that of the loop's own kernel, and that of the transposing."""
        stages, blocks = self._stages, -(-lanes // (32 * self._across))
        stage = np.repeat(np.arange(len(self._sizes)), self._sizes)
        place = np.arange(len(stage)) - (stages.ends - self._sizes)[stage]
        # A warp runs its calls of one routine together, and those of different routines one after the other.
        per_warp = max(1, 32 // self._across)
        starts_run = (place % per_warp == 0) | (np.diff(stages.routine_of_call, prepend=-1) != 0)
        reaching = _ARGUMENT_INSTRUCTIONS[self._per_register] * self._argument_counts
        each = reaching + routines.gate_counts(stages) + _CALL_INSTRUCTIONS
        issued = each[stages.routine_of_call] * starts_run
        warp = _MOST_WARPS * stage + place % self._helpers // per_warp

        def slowest(by_call: np.ndarray) -> float:
            """Adds up, over the stages, the most that any one warp has."""
            by_warp = np.bincount(warp, by_call, _MOST_WARPS * len(self._sizes))
            return float(by_warp.reshape(-1, _MOST_WARPS).max(axis=1).sum())

        longest = slowest(issued)
        waits = max(0.0, 1 - longest * INSTRUCTION_SECONDS / WAIT_SECONDS)  # for the inputs, in a very short step
        if not self._is_resident:
            waits = routines.WAITS_PER_CALL * slowest(starts_run)

        block = float(issued.sum()) * max(32, self._across) + _CALL_INSTRUCTIONS * self._threads
        words = blocks * (self._given + self._made)
        state_words = 0 if self._is_shared else blocks * self._cells * self._across
        own = Effort(block * blocks, 4 * (words + state_words), block, longest, len(self._sizes), waits)
        return [own, Effort(_TRANSPOSING_INSTRUCTIONS * words, 8 * words)]

    @cached_property
    def source(self) -> str:
        stages, loop = self._stages, self._loop
        constants = {
            "ACROSS": self._across,
            "INPUTS": len(loop.inputs),
            "GIVEN": self._given,
            "MADE": self._made,
            "FLIP_FLOPS": loop.flip_flops,
            "SECOND_COPY": 0 if stages.keeps_in_place else loop.flip_flops,
            "FIRST_SLOT": self._cells - stages.slots,
            "CELLS": self._cells,
            "STAGES": len(stages.ends),
            "IS_SHARED": int(self._is_shared),
            "IS_RESIDENT": int(self._is_resident),
            "IS_PAIRED": int(self._per_register == 2),
        }
        turns, held = [], 0
        for stage in self._turns() if self._is_resident else ():
            for turn in stage:
                cases = routines.cases(np.unique(stages.routine_of_call[turn]), f"Held{{held, {held + 1}}}")
                turns += [f"switch (Held{{held, {held}}}[0]) {{", *(f"    {case}" for case in cases), "}"]
                held += self._held(turn)
            turns.append("__syncthreads();")
        called = np.unique(stages.routine_of_call).tolist()
        cases = [] if self._is_resident else routines.cases(called, "arguments + call.y")
        parts = {"ROUTINES": routines.functions(stages, called), "TURNS": turns, "CASES": cases}
        constants["HELD"] = -(-held // max(1, self._per_register))
        return filled_in("circuits/large_loop.cuh", constants, **parts).replace("BLOCK_THREADS", str(self._threads))

    def _held_numbers(self) -> np.ndarray:
        """Gives what the threads of a resident loop hold, by register and thread."""
        stages, columns = self._stages, []
        own_bytes = 4 * np.arange(self._across)[:, None]
        for turn in (turn for stage in self._turns() for turn in stage):
            own = np.full((self._helpers, self._across, self._held(turn)), _IDLE, f"u{4 // self._per_register}")
            places = stages.first_arguments[turn, None, None] + np.arange(self._held(turn) - 1)
            own[: len(places), :, 0] = stages.routine_of_call[turn, None]
            own[: len(places), :, 1:] = 4 * self._across * stages.arguments.take(places, mode="clip") + own_bytes
            columns.append(own.reshape(self._threads, -1))
        held = np.hstack(columns)
        return np.pad(held, [(0, 0), (0, held.shape[1] % self._per_register)]).view(np.uint32).T

    def _wiring(self) -> dict[str, np.ndarray]:
        arguments = self._held_numbers() if self._is_resident else 4 * self._across * self._stages.arguments
        return routines.listed_calls(self._stages) | {"arguments": arguments}

    def on(self, device: CudaDevice) -> Callable[[int], LoopKernel]:
        loop, across, arrays = self._loop, self._across, device.arrays
        kernel = device.function(self.source, "large_loop")
        calls = device.kept(loop.memo, ("calls", across), self._wiring)
        wires = device.kept(loop.memo, "wires by kind", lambda: {"inputs": loop.inputs, "outputs": loop.outputs})
        to_steps = _transposer(device, "to_steps", wires["inputs"], across)
        to_rows = _transposer(device, "to_rows", wires["outputs"], across)
        state_words = 0 if self._is_shared else self._cells * across  # of one block

        def for_group(copies: int) -> LoopKernel:
            blocks = -(-loop.lanes * copies // (32 * across))
            # With an even number of steps, the flip-flops end in the first of their two copies.
            span = self.efforts(loop.lanes * copies)[0].per_launch(device.multiprocessors, 2)

            def run(rows: Plane, memory: Plane, steps: int) -> None:
                # Few lanes take far more memory by step than in the rows, so a window is transposed in pieces.
                in_memory = _TRANSPOSED_WORDS * device.memory_words // (blocks * (self._given + self._made))
                piece = max(1, in_memory // STRIDE) * STRIDE
                places = {"state": arrays.empty(blocks * state_words, np.uint32), "memory": memory, **calls}
                for start in range(0, steps, piece):
                    count = min(piece, steps - start)
                    all_steps = -(-count // STRIDE) * STRIDE
                    given, made = (arrays.empty((blocks, all_steps, n), np.uint32) for n in (self._given, self._made))
                    sizes = {"memory_words": memory.shape[1], "all_steps": all_steps}
                    to_steps(given, rows, copies, start)
                    for first in range(0, count, span):
                        times = {"first_step": first, "steps": min(span, count - first)}
                        kernel(blocks * self._threads, given=given, made=made, **times, **sizes, **places)
                    to_rows(made, rows, copies, start)

            return run

        return for_group


def _transposer(device: CudaDevice, name: str, wires: Plane, across: int) -> Callable[[Plane, Plane, int, int], None]:
    """Gives what moves these wires of a window's rows, from some position on, to or from words by block and step."""
    kernel = device.function(library("circuits/transpose.cuh"), name)
    fixed = {"wires": wires, "wire_count": len(wires), "elements": wires.shape[1], "across": across}

    def run(by_step: Plane, rows: Plane, copies: int, start: int) -> None:
        _, steps, step_words = by_step.shape
        sizes = {"copies": copies, "words": rows.shape[-1], "tiles": step_words // _TILE, "quads": steps // STRIDE}
        kernel(by_step.size // _TILE, by_step=by_step, rows=rows, first_quad=start // STRIDE, **sizes, **fixed)

    return run
