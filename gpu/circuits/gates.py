"""Renders and launches a table without feedback: a thread makes a call on a word or two of its rows.

Each stage is a launch, and its blocks share out both the words and the calls. Stages with few calls share a launch.

Where each operation is a call, the routines are the same for all tables. That one *table kernel* serves short jobs,
and circuits whose own code would take too long to compile.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import groupby

import numpy as np

from stochastic.core.program.circuits import WINDOW_WORDS, Code, GateTable
from stochastic.core.program.layout import FETCH, PUT, TAKE_ARGUMENTS
from stochastic.core.program.streams import Plane

from ..device import CudaDevice
from ..library import filled_in
from ..timing import Effort
from . import routines

_THREAD_BITS = 8  # a block has 2^8 threads
_WARP_BITS = 5
_TURNS = 16  # calls for each thread; neighbouring calls mostly read the same rows, and find them in the block's cache
_LONGEST_FOR_PAIRS = 256  # items of a routine; a longer one takes one word at a time, to need half the registers
_CALL_INSTRUCTIONS = 20
_ARGUMENT_INSTRUCTIONS = 4  # to load it, work out an address, and load or store there


class Gates:
    """The kernel of one table: its own, or for a short job the table kernel."""

    def __init__(self, table: GateTable, is_short: bool) -> None:
        self._memo = table.memo
        self._is_short = is_short
        self._stages = stages = routines.stages_of(table, self._is_short)
        self._value_words = 2 if max(map(len, stages.routines)) <= _LONGEST_FOR_PAIRS else 1
        calls = np.bincount(stages.routine_of_call, minlength=len(stages.routines))
        arguments = routines.counts(stages, *TAKE_ARGUMENTS)
        each = 2 * self._value_words * routines.gate_counts(stages) + _ARGUMENT_INSTRUCTIONS * arguments
        self._instructions = int(calls @ (each + _CALL_INSTRUCTIONS)) / self._value_words
        # A row that several calls read is taken to come from device memory twice.
        loaded = min(calls @ routines.counts(stages, Code.LOAD), 2 * np.count_nonzero(table.ops[:, 0] == Code.LOAD))
        fetched = min(calls @ routines.counts(stages, FETCH), 2 * stages.slots)
        self._moved_words = int(loaded + fetched + calls @ routines.counts(stages, Code.STORE, PUT))

    def effort(self, words: float) -> Effort:
        """An estimate for so many words of each row."""
        waits = routines.WAITS_PER_CALL * len(self._stages.ends)
        return Effort(self._instructions * words, 8 * self._moved_words * words, waits=waits)

    @cached_property
    def source(self) -> str:
        stages, constants = self._stages, {"Value": "Cell" if self._value_words == 2 else "u64"}
        numbers = np.flatnonzero(routines.counts(stages, Code.RECALL, Code.KEEP) == 0).tolist()
        cases = routines.cases(numbers, "arguments + call.y")
        return filled_in("circuits/gates.cuh", constants, ROUTINES=routines.functions(stages, numbers), CASES=cases)

    def _launches(self, helpers: int) -> list[tuple[range, int]]:
        """Each launch's stages, and the blocks that share their calls, where a block makes so many calls at once."""
        shares = (-(-np.diff(self._stages.ends, prepend=0) // (helpers * _TURNS))).tolist()
        found: list[tuple[range, int]] = []
        first = 0
        for blocks, alike in groupby(shares):
            stages = range(first, first + len(list(alike)))
            found += [(stages, 1)] if blocks == 1 else [(range(stage, stage + 1), blocks) for stage in stages]
            first = stages.stop
        return found

    def on(self, device: CudaDevice) -> Callable[[Plane], None]:
        stages, kernel = self._stages, device.function(self.source, "run_gates")
        calls = device.kept(self._memo, ("calls", self._is_short), lambda: routines.listed_calls(stages))
        in_time = self.effort(1).side_by_side().per_launch(device.multiprocessors, WINDOW_WORDS)
        # A warp has one call to itself, unless the words are too few. With few calls, the warps take further words.
        helper_bits = (len(stages.routine_of_call) // len(stages.ends)).bit_length() - 1
        most_across_bits = max(_WARP_BITS, _THREAD_BITS - helper_bits)

        def run(rows: Plane) -> None:
            words = rows.size // len(rows)
            in_memory = max(1, device.memory_words // max(1, stages.slots) // WINDOW_WORDS) * WINDOW_WORDS
            piece = min(words, in_time, in_memory)
            slots = device.arrays.empty((stages.slots, piece), np.uint64)
            across_bits = min(most_across_bits, (piece // self._value_words - 1).bit_length())
            launches = self._launches(1 << _THREAD_BITS - across_bits)
            given = {"rows": rows, "slots": slots, "row_bytes": 8 * words, "slot_bytes": 8 * piece, **calls}
            for first in range(0, words, piece):
                values = min(piece, words - first) // self._value_words
                place = {"first_word": first, "values": values, "across_bits": across_bits}
                for own, shares in launches:
                    threads = -(-values >> across_bits) * shares << _THREAD_BITS
                    kernel(threads, first_stage=own.start, last_stage=own.stop, shares=shares, **place, **given)

        return run
