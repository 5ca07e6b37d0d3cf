"""One thread against another copy of the project, such as the last release, at each vector width.

    git worktree add ../release 556afb8 && python benchmarks/release.py ../release

Each copy has its own process. The two are timed in turn, and each keeps its best.
"""

import os
import subprocess
import sys
from functools import cache, partial

from timing import ROOT, job_of, print_header, print_row, processor_seconds, voter

from stochastic.engine.backends import open_backend
from stochastic.engine.runner import Runner

LENGTH, TURNS = 2**24, 60
WIDTHS = sorted({type(open_backend("cpu"))(bits).vector_bits for bits in (512, 256)}, reverse=True)


@cache
def runner(q: str, bits: str) -> Runner:
    return Runner(job_of(voter(float(q))), type(open_backend("cpu"))(int(bits)))


def main(other: str) -> None:
    start = partial(subprocess.Popen, [sys.executable, __file__, "--serve"], stdin=-1, stdout=-1, text=True, bufsize=1)
    with start(env=os.environ | {"PYTHONPATH": other}) as old, start(env=os.environ | {"PYTHONPATH": str(ROOT)}) as new:

        def seconds(copy: subprocess.Popen, *job: float) -> float:
            print(*job, file=copy.stdin)
            return float(copy.stdout.readline())

        def ratio(*job: float) -> float:
            olds, news = zip(*((seconds(old, *job), seconds(new, *job)) for _ in range(TURNS)), strict=True)
            return min(olds) / min(news)

        print_header(["work", *(f"over {other}, {bits}-bit" for bits in WIDTHS)])
        for q in (0.5, 0.3, 0.1, 0.01):
            print_row([f"3-out-of-5, q = {q}", *(f"{ratio(q, bits):.2f}x" for bits in WIDTHS)])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    if sys.argv[1] != "--serve":
        main(sys.argv[1])
    else:
        for line in sys.stdin:
            print(processor_seconds(partial(runner(*line.split()).count, 0, LENGTH)), flush=True)
