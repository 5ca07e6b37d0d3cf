"""A scheduled circuit as a job for the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochastic.circuits.schedule import memory
from stochastic.circuits.schedule.loops import Looped
from stochastic.circuits.schedule.runner import TracedRunner
from stochastic.circuits.schedule.schedule import Delay, Schedule
from stochastic.circuits.stored.planes import words_for
from stochastic.core.engine.backends import is_worth_gpu
from stochastic.core.engine.jobs.circuit_job import CircuitJob
from stochastic.core.engine.tally import Tally
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_KEPT_BITS
from stochastic.core.program.backend import Backend
from stochastic.core.program.circuits import STRIDE, WINDOW_WORDS, GateTable, Loop
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import BLOCK

_LONGEST_WARM_UP = 2**10  # words; with delays up to this and no loop, a range of time can start from nothing
_LEAST_LANES, _BEST_LANES = 512, 2048  # of a loop: one vector, and enough to hide the cost of reading a table
# The words of a loop's shortest window. Past the first, a group has half a vector of lanes, which costs little time.
# Only past the second does it have fewer.
_WORDS_FOR_FULL_VECTOR, _MOST_GROUP_WORDS = 2**21, 2**23
_FEW_LANES_SHARE = 32  # copies that fill no more than this part of a vector are shared out one by one
_GOOD_WINDOW = 64  # words; in shorter windows, starting each row's draw begins to show
_WORDS_PER_BLOCK = 2**15  # of a window, for each block that the workers want in a range
_GATES_PER_WAIT = 2**21  # times lanes, that one core works out in the estimated microsecond of a GPU's wait
_TRIAL_COPIES = 65


@dataclass(eq=False)
class TracedJob(CircuitJob):
    """Its counts are the ones in each output's rows, by row and copy. `during` has the positions that each counts."""

    schedule: Schedule
    length: int
    during: Sequence[range]
    encoding: Encoding
    repeats: range = range(1)

    def __post_init__(self) -> None:
        kept = sum(memory.bits_of(step) for step in self.schedule.memories) * self.copies
        if kept > MAX_KEPT_BITS:
            raise LimitError(
                f"the registers and delays of all copies and repeats hold {kept:,} bits, past the limit of "
                f"{MAX_KEPT_BITS:,}; use fewer repeats, or shorter delays"
            )

    @property
    def copies(self) -> int:
        return self.schedule.copies * len(self.repeats)

    @property
    def _loops(self) -> list[Loop]:
        return [step.loop for step in self.schedule.memories if isinstance(step, Looped)]

    @property
    def is_narrow(self) -> bool:
        """Whether a loop has too little work in each level of gates to be quicker on a GPU, which waits after each."""
        return any(
            len(x.table.ops) * x.outputs.shape[1] * self.copies < _GATES_PER_WAIT * len(x.table.ends)
            for x in self._loops
        )

    def is_worth_gpu(self, work: float, threads: int) -> bool:
        return is_worth_gpu(work, threads) and not self.is_narrow

    @cached_property
    def warm_up(self) -> int | None:
        """The positions before a range that its delays reach back to, or None if it needs the memory."""
        if self._loops:
            return None
        words = sum(max(step.first_rows) for step in self.schedule.memories if isinstance(step, Delay))
        return 64 * words if words <= _LONGEST_WARM_UP else None

    @property
    def stands_alone(self) -> bool:
        return self.warm_up is not None

    def work(self) -> float:
        """A row costs about as much as ten gates, and a loop as much as if it had a vector's worth of lanes."""
        looped = sum(len(x.table.ops) * max(x.outputs.shape[1] * self.copies, _LEAST_LANES) for x in self._loops)
        gates = sum(len(step.ops) for step in self.schedule.steps if isinstance(step, GateTable))
        return (looped + (gates + 10 * self.schedule.rows) * self.copies) * self.length / BLOCK

    def groups(self, workers: int, least_blocks: int) -> list[range]:
        words, rows = _WORDS_PER_BLOCK * least_blocks, self.schedule.rows
        size = max(1, words // (rows * min(_GOOD_WINDOW, words_for(self.length))))
        shared_out = -(-self.copies // workers)
        if self._loops:
            lanes = min(loop.outputs.shape[1] for loop in self._loops)  # of one copy
            least = self._least_copies(lanes)
            size = max(least, min(-(-_BEST_LANES // lanes), 4 * size), size) // least * least
            if self.copies > least // _FEW_LANES_SHARE:
                shared_out = -(-shared_out // least) * least
        size = min(size, shared_out)
        return [range(first, min(self.copies, first + size)) for first in range(0, self.copies, size)]

    def _least_copies(self, lanes: int) -> int:
        """So many as fill a vector, where each has these lanes, or fewer if their window would be too large."""
        copies, words = -(-_LEAST_LANES // lanes), self.schedule.rows * WINDOW_WORDS
        if copies > 1 and copies * words > _WORDS_FOR_FULL_VECTOR:
            copies //= 2
        while copies > 1 and copies * words > _MOST_GROUP_WORDS:
            copies //= 2
        return copies

    def runner(self, backend: Backend, threads: int = 1) -> TracedRunner:
        return TracedRunner(self, backend)

    def trial(self, backend: Backend) -> np.ndarray:
        return (
            self.runner(backend).count(0, min(self.length, STRIDE), range(min(self.copies, _TRIAL_COPIES)), None).counts
        )

    def nothing(self) -> Tally:
        return Tally(np.zeros((sum(x.rows.size for x in self.schedule.outputs), self.copies), np.int64), 0)

    def ones(self, counts: np.ndarray) -> list[np.ndarray]:
        """The ones of each output, by digit, repeat and flat element."""
        found = []
        for output, part in zip(self.schedule.outputs, self._by_output(counts), strict=True):
            whole = np.empty((len(output.span.weights), len(self.repeats) * output.placement.size), np.int64)
            whole[:, output.placement.elements(np.arange(self.copies))] = part
            found.append(whole.reshape(len(whole), len(self.repeats), output.placement.size))
        return found

    def _by_output(self, counts: np.ndarray) -> list[np.ndarray]:
        """Views by digit, element and copy."""
        outputs = self.schedule.outputs
        parts = np.split(counts, np.cumsum([x.rows.size for x in outputs])[:-1])
        return [part.reshape(*x.rows.shape, self.copies).swapaxes(0, 1) for x, part in zip(outputs, parts, strict=True)]

    def saved(self, tally: Tally) -> list[np.ndarray]:
        kept = [] if self.stands_alone else memory.gathered(self.schedule, tally.memory, len(self.repeats))
        return [*self.ones(tally.counts), *kept]

    def restored(self, arrays: list[np.ndarray], length: int) -> Tally:
        counts = self.nothing().counts
        for output, part, whole in zip(self.schedule.outputs, self._by_output(counts), arrays, strict=False):
            part[:] = whole.reshape(len(part), -1)[:, output.placement.elements(np.arange(self.copies))]
        return Tally(counts, length, None if self.stands_alone else arrays[len(self.schedule.outputs) :])

    def memory_of(self, tally: Tally, copies: range) -> list[np.ndarray] | None:
        if isinstance(tally.memory, list):
            return memory.scattered(self.schedule, tally.memory, copies)
        return tally.memory and tally.memory[copies]
