"""The instructions that the GPU's machine code executes, counted in the emulator, and on a GPU the real speed.

python benchmarks/gpu_kernels.py [--aralia]    (--aralia also compiles every Aralia tree, which takes minutes)
"""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from stochastic.backends.gpu.render import arranged, render
from timing import ARALIA, ROOT, aralia_trees, job_of, print_header, print_row, voter

import stochastic as sc
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.program.draws.random import MULTIPLIERS
from stochastic.core.program.encodings import Lfsr
from stochastic.core.program.ops import BLOCK

sys.path.append(str(ROOT))
from tests.gpu.emulator.cubin import Instruction
from tests.gpu.emulator.machine import emulate
from tests.gpu.nvrtc import compile_for
from tests.gpu.standin import standing_in

# Multiprocessors, 64 integer lanes in each, and the boost clock, from NVIDIA's specifications.
CARDS = {75: ("GTX 1660 SUPER", 22 * 64 * 1.785e9), 89: ("RTX 4090", 128 * 64 * 2.52e9)}
# Well into a run, where an LFSR's jump has three bytes to it.
START = 2**17 * BLOCK
_MULTIPLIERS = {f"-{2**32 - multiplier:#x}" for multiplier in MULTIPLIERS}  # as the listing shows them


def is_philox(instruction: Instruction) -> bool:
    return instruction.name == "IMAD" and not _MULTIPLIERS.isdisjoint(instruction.operands)


def executed(job: Job, architecture: int, blocks: int) -> tuple[float, float]:
    """The instructions a sample, and how many of them are Philox's. The counts must be NumPy's."""
    length = blocks * BLOCK
    with standing_in(partial(emulate, architecture)) as log:
        ours, wanted = (Runner(job, open_backend(name)).count(START, START + length) for name in ("gpu", "numpy"))
    if not np.array_equal(ours.counts, wanted.counts):
        raise SystemExit(f"the machine code for sm_{architecture} gave other counts than NumPy")
    # Each of Philox's multiplications counts twice, and has one XOR to it.
    return log.slots() / length, 1.5 * log.slots(is_philox) / length


def measured(job: Job) -> float:
    """Samples a second by device events, after a warm-up."""
    backend = open_backend("gpu")
    cuda, runner = backend.arrays.cuda, Runner(job, backend)
    length = 50 * backend.blocks_per_call(job.assembled()[0]) * BLOCK
    runner.count(0, length // 10)
    start, stop = cuda.Event(), cuda.Event()
    start.record()
    runner.count(0, length)
    stop.record()
    stop.synchronize()
    return length / cuda.get_elapsed_time(start, stop) * 1000


def print_compiles() -> None:
    """The trees that spill, and the slowest to compile, for sm_75. Times are the processor's."""
    print_header(["tree", "values alive", "spilled bytes", "parked bytes", "compile"])
    seconds, clean = {}, 0
    for tree in aralia_trees():
        program = job_of(tree).assembled()[0]
        began = time.process_time()
        spilled = compile_for(render(program), 75).spilled_bytes
        seconds[tree.stem] = time.process_time() - began
        parked = 16 * arranged(program).memory
        if spilled or parked:
            print_row([tree.stem, program.slots, spilled, parked, f"{seconds[tree.stem]:.1f} s"])
        else:
            clean += 1
    if seconds:
        slowest = max(seconds, key=seconds.__getitem__)
        print(f"\n{clean} of {len(seconds)} trees spill nothing. The slowest is {slowest}: {seconds[slowest]:.1f} s.")


def main() -> None:
    # The work, and the blocks to emulate. With 256, a thread takes as many turns as in a long launch.
    rows = {
        "voter, q = 0.1": (job_of(voter(0.1)), 256),
        "voter, q = 1e-4": (job_of(voter(1e-4)), 256),
        "voter, lfsr": (replace(job_of(voter(0.1)), encoding=Lfsr()), 256),
    }
    if aralia_trees():
        rows["baobab1"] = (job_of(ARALIA / "baobab1.xml"), 64)
    print_header(["work", "target", "instructions a sample", "Philox's share", "calculated samples/s"])
    for architecture, (card, rate) in CARDS.items():
        for name, (job, blocks) in rows.items():
            total, philox = executed(job, architecture, blocks)
            print_row([name, f"sm_{architecture}", f"{total:.1f}", f"{philox:.1f}", f"{rate / total:.1e} ({card})"])
    if "--aralia" in sys.argv:
        print_compiles()

    try:
        print(f"\nMeasured on {open_backend('gpu').description}:")
    except sc.BackendError as error:
        print(f"\nNothing was measured: {error}")
        return
    for name, (job, _) in rows.items():
        print(f"{name}: {measured(job):.2e} samples/s")


if __name__ == "__main__":
    main()
