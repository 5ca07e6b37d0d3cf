"""Takes a group of copies of a scheduled circuit through one window of time after another.

Nothing is stored for longer than a window, so the memory doesn't grow with the length. Whoever asks for the windows
reads the outputs' rows from each: job.py counts their ones, and stored_outputs.py copies them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from stochastic.circuits.draws.comparator import Check, Filler, carry_on
from stochastic.circuits.schedule import memory
from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.steps import Delay, Schedule, Step
from stochastic.circuits.stored.storage import storage_on
from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import ONES, STRIDE, WINDOW_WORDS, ZEROS, GateTable
from stochastic.core.program.products import Products
from stochastic.core.program.streams import Plane

_MOST_KEPT_ROWS = 2**15  # All groups' draws are kept if they have at most this many rows. A Sobol row takes a kilobyte.
_CALLS_PER_WINDOW = 16  # A window grows once its draws and steps take more calls than this.
_MOST_GROWTH = 8  # A window grows to at most this many times its usual size.
_LINE_WORDS = 8  # A cache line has this many words.
_LONG_ROW = 16  # A row of this many words or more is made of whole cache lines.

# Runs one step on a window. It takes the rows, the step's memory or else the common window, and the positions.
StepKernel = Callable[[Plane, Any, int], None]


class Windows:
    """A schedule on one back end, for these repeats. Use it inside `backend.active()`. Threads may share it.

    With `keeps_draws`, no group's draws are set up twice. `check` is called before each window, and may raise.
    """

    def __init__(
        self,
        schedule: Schedule,
        backend: Backend,
        length: int,
        repeats: range = range(1),
        keeps_draws: bool = False,
        check: Check = carry_on,
    ) -> None:
        self._schedule = schedule
        self._backend = backend
        self._length = length
        self._repeats = repeats
        self._check = check
        self._copies = schedule.copies * len(repeats)
        self._kernels = backend.circuit_kernels()
        self._empty = storage_on(backend).kernels.empty
        self._steps = [self._prepared(step) for step in schedule.steps]

        drawn_rows = sum(len(source.placement.first) for source in schedule.sources) * self._copies
        self._keeps_fillers = keeps_draws or drawn_rows <= _MOST_KEPT_ROWS
        self._fillers: dict[range, list[Filler]] = {}
        self._common = None
        if schedule.common:
            common = replace(schedule.common, values=schedule.values)
            self._common = Windows(common, backend, length, repeats, keeps_draws, check)
        self._last_window: tuple[object, Plane] = None, None

    def _prepared(self, step: Step) -> Callable[[range], StepKernel]:
        """Gives the function that makes a step's kernel for a group of copies."""
        if isinstance(step, Looped):
            for_size = lru_cache(2)(self._kernels.loop(step.loop, self._copies, self._length))
            return lambda copies: for_size(len(copies))
        if isinstance(step, Delay):
            delayer = memory.delayer(step, self._backend.arrays)
            return lambda copies: delayer
        if isinstance(step, GateTable):
            run_gates = self._kernels.gates(step, self._length / 64 * self._copies)
            return lambda copies: lambda rows, unused, positions: run_gates(rows)
        return self._products(step)

    def _products(self, step: Products) -> Callable[[range], StepKernel]:
        run = self._kernels.products(step)
        copies_per_column = self._schedule.copies if step.is_common else 1

        def for_group(copies: range) -> StepKernel:
            columns = np.arange(copies.start, copies.stop) // copies_per_column
            columns -= columns[0]
            return lambda rows, common, positions: run(rows, common if step.is_common else rows, columns)

        return for_group

    def fillers(self, copies: range) -> list[Filler]:
        """Gives, for each source, the function that draws a group's rows of a window.

        Those of the last group are always kept, and those of all groups while they are few.
        """
        if (fillers := self._fillers.get(copies)) is not None:
            return fillers
        repeats, own = np.divmod(np.arange(copies.start, copies.stop), self._schedule.copies)
        repeats += self._repeats.start
        fillers = []
        for number, placement, _ in self._schedule.sources:
            draw = self._schedule.values[number]
            fillers.append(draw.rows(self._backend, repeats, placement.elements(own), self._check))
        if not self._keeps_fillers:
            self._fillers = {}
        self._fillers[copies] = fillers
        return fillers

    def first_memory(self, copies: range) -> list[Plane]:
        return list(map(self._backend.arrays.asarray, memory.scattered(self._schedule, None, copies)))

    def through(
        self, copies: range, fillers: list[Filler], start: int, stop: int, kept: list[Plane]
    ) -> Iterator[tuple[int, Plane]]:
        """Gives each window's first word and its rows, from `start`, which is a multiple of STRIDE, to `stop`.

        `kept` has the memory of each delay and loop, and changes as the windows pass.
        """
        schedule = self._schedule
        words = range(start // 64, -(-stop // STRIDE) * WINDOW_WORDS)
        if not words:
            return
        steps = [for_group(copies) for for_group in self._steps]
        memory_of = {id(step): array for step, array in zip(schedule.memories, kept, strict=True)}
        repeats = range(copies[0] // schedule.copies, copies[-1] // schedule.copies + 1)
        size = schedule.rows * len(copies)
        common_size = schedule.common.rows * len(repeats) if schedule.common else 0
        most = min(len(words), self._words_at_once(size + common_size))  # the words in a full window
        buffer = self._empty((size * most,))
        for first in words[::most]:
            self._check()
            count = min(most, words.stop - first)
            rows = buffer[: size * count].reshape(schedule.rows, len(copies), count)
            common = self._common and self._common._whole_window(repeats, first, count)
            self._draw(rows, fillers, first, has_fixed_rows=first > words.start and count == most)
            for step, run in zip(schedule.steps, steps, strict=True):
                run(rows, memory_of.get(id(step), common), min(64 * count, stop - 64 * first))
            yield first, rows

    def _words_at_once(self, rows: int) -> int:
        """Gives the length of a window with so many rows in all its copies."""
        calls = len(self._schedule.sources) + len(self._schedule.steps)
        growth = min(_MOST_GROWTH, -(-calls // _CALLS_PER_WINDOW))
        words = self._kernels.window_words * growth // rows
        # Long rows are whole cache lines. An odd number of those keeps the rows out of one another's cache sets.
        unit = _LINE_WORDS if words >= _LONG_ROW else WINDOW_WORDS
        return (words // unit | 1) * unit

    def _draw(self, rows: Plane, fillers: list[Filler], first_word: int, has_fixed_rows: bool = False) -> None:
        """Fills the sources' rows, and the fixed rows unless the window before has left them in the same places."""
        if not has_fixed_rows:
            rows[ZEROS] = 0
            rows[ONES] = 2**64 - 1
        for source, fill in zip(self._schedule.sources, fillers, strict=True):
            planes = self._schedule.values[source.number].planes
            fill(first_word, rows[source.rows].reshape(planes, -1, rows.shape[-1]))

    def _whole_window(self, copies: range, first_word: int, words: int) -> Plane:
        """Works out one window of a schedule without memory. The last one is kept, since every group may ask for it."""
        wanted = copies, first_word, words
        last, rows = self._last_window
        if last != wanted:
            rows = self._empty((self._schedule.rows, len(copies), words))
            self._draw(rows, self.fillers(copies), first_word)
            for for_group in self._steps:
                for_group(copies)(rows, None, 64 * words)
            self._last_window = wanted, rows
        return rows
