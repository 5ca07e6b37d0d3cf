"""The model by which a launch's time is calculated, for an RTX 4090. Every constant here is an assumption.

What a launch has to do goes in, and seconds come out. The renderers estimate that effort from a circuit, to choose
among kernels, to size launches, and for `auto`. benchmarks/gpu_circuits.py counts it in the machine code.
"""

from typing import NamedTuple

LAUNCH_SECONDS = 5e-6
MULTIPROCESSORS = 128
INSTRUCTIONS_PER_SECOND = 2.1e13  # over all threads; a warp counts as 32, however many of its lanes are at work
BYTES_PER_SECOND = 8e11  # to and from device memory
BLOCK_INSTRUCTIONS_PER_SECOND = 1.6e11  # a block has one multiprocessor at most
INSTRUCTION_SECONDS = 2e-9  # for a thread, which waits for each result before it goes on
BARRIER_SECONDS = 20e-9
WAIT_SECONDS = 300e-9  # for a load from device memory

LONGEST_LAUNCH_SECONDS = 0.02  # for the display's watchdog, and for Ctrl-C


class Effort(NamedTuple):
    """What a launch does, or one step of a loop."""

    instructions: float
    bytes: float
    block_instructions: float = 0  # of the busiest block
    thread_instructions: float = 0  # this and the next two are those of the longest thread
    barriers: float = 0
    waits: float = 0

    def limits(self, multiprocessors: int = MULTIPROCESSORS) -> dict[str, float]:
        """The least time that each resource allows. A smaller card is taken to be slower at both of its totals."""
        share = multiprocessors / MULTIPROCESSORS
        thread = self.thread_instructions * INSTRUCTION_SECONDS
        thread += self.barriers * BARRIER_SECONDS + self.waits * WAIT_SECONDS
        return {
            "instructions": self.instructions / (INSTRUCTIONS_PER_SECOND * share),
            "memory": self.bytes / (BYTES_PER_SECOND * share),
            "block": self.block_instructions / BLOCK_INSTRUCTIONS_PER_SECOND,
            "thread": thread,
        }

    def seconds(self, multiprocessors: int = MULTIPROCESSORS) -> float:
        """The time without the LAUNCH_SECONDS that each launch adds."""
        return max(self.limits(multiprocessors).values())

    def times(self, count: float) -> "Effort":
        """The effort of so many steps, one after the other."""
        return Effort(*(count * part for part in self))

    def side_by_side(self) -> "Effort":
        """The part that adds up where other threads make the same effort at the same time."""
        return Effort(self.instructions, self.bytes)

    def per_launch(self, multiprocessors: int, unit: int = 1) -> int:
        """How many times one launch can make this effort: a multiple of `unit`, and at least that."""
        return max(1, int(LONGEST_LAUNCH_SECONDS / self.seconds(multiprocessors)) // unit) * unit
