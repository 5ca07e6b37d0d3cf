"""One thread against another copy of the project, such as the last release, at each vector width.

    git worktree add ../release 39ba503 && python benchmarks/release.py ../release

Each copy has its own process. The two are timed in turn, and each keeps its best. A first run is timed in
a fork, in which only the common vector code is compiled, so it pays for all that is prepared for its own model.
"""

import os
import subprocess
import sys
import warnings
from functools import cache, partial

from timing import DATA, ROOT, job_of, print_header, print_row, processor_seconds, voter

import stochastic as sc
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.runner import Runner

LENGTH, TURNS = 2**24, 60
WIDTHS = sorted({type(open_backend("cpu"))(bits).vector_bits for bits in (512, 256)}, reverse=True)
FIRST_RUNS = {
    "voter": partial(sc.load, voter(1e-4)),
    "bridge": partial(sc.load, sc.example("bridge"), set={"link.q": 5e-4}),
}
if (PWR := DATA / "plants/pwr/LOOPGR.xml").exists():
    FIRST_RUNS["PWR"] = partial(sc.load, PWR, top="FT104.TOP")
POWERS = (24, 26, 28, 29, 30)


@cache
def runner(q: str, bits: str) -> Runner:
    return Runner(job_of(voter(float(q))), type(open_backend("cpu"))(int(bits)))


def count(q: str, bits: str) -> None:
    print(processor_seconds(partial(runner(q, bits).count, 0, LENGTH)), flush=True)


def first_run(name: str, power: str) -> None:
    warnings.simplefilter("ignore")  # about the events that other tops use
    run = partial(sc.run, FIRST_RUNS[name](), backend="cpu", threads=1)
    run(length=2**16)
    if not os.fork():
        print(processor_seconds(partial(run, length=2 ** int(power))), flush=True)
        os._exit(0)
    os.wait()


def main(other: str) -> None:
    start = partial(subprocess.Popen, [sys.executable, __file__, "--serve"], stdin=-1, stdout=-1, text=True, bufsize=1)
    with start(env=os.environ | {"PYTHONPATH": other}) as old, start(env=os.environ | {"PYTHONPATH": str(ROOT)}) as new:

        def seconds(copy: subprocess.Popen, *job: object) -> float:
            print(*job, file=copy.stdin)
            return float(copy.stdout.readline())

        def ratio(turns: int, *job: object) -> float:
            olds, news = zip(*((seconds(old, *job), seconds(new, *job)) for _ in range(turns)), strict=True)
            return min(olds) / min(news)

        print_header(["work", *(f"over {other}, {bits}-bit" for bits in WIDTHS)])
        for q in (0.5, 0.3, 0.1, 0.01):
            print_row([f"3-out-of-5, q = {q}", *(f"{ratio(TURNS, 'count', q, bits):.2f}x" for bits in WIDTHS)])
        print_header(["a first run", *(f"2^{power}" for power in POWERS)])
        for name in FIRST_RUNS:
            print_row([name, *(f"{ratio(4, 'first', name, n):.2f}x" for n in POWERS)])


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    if sys.argv[1] != "--serve":
        main(sys.argv[1])
    else:
        for kind, *job in map(str.split, sys.stdin):
            {"count": count, "first": first_run}[kind](*job)
