"""The cost of checkpoints and of Dask, as ratios in one run, and the scheduler's cost for each task.

python benchmarks/long_runs.py [SECONDS]    (the length of each run; default 60)
"""

import sys
import tempfile
import time
from pathlib import Path

from timing import voter

import stochastic as sc
from stochastic.core.engine import cluster
from stochastic.core.engine.checkpoint import Checkpoint
from stochastic.core.engine.cluster import ClusterWorkers, connect


def main() -> None:
    seconds, model = float(sys.argv[1]) if len(sys.argv) > 1 else 60, sc.load(voter(0.1))

    def rate(limit: float = seconds, **options: object) -> float:
        result = sc.run(model, max_seconds=limit, **options)
        return result.length / result.seconds

    with tempfile.TemporaryDirectory() as folder:
        # Turn by turn, so that a drift in the machine's speed touches both alike.
        turns = [
            (rate(seconds / 6, threads=2), rate(seconds / 6, threads=2, checkpoint=Path(folder, str(i))))
            for i in range(6)
        ]
        plain, saved = (sum(rates) / len(rates) for rates in zip(*turns, strict=True))
        log, began = Checkpoint(Path(folder, "saves"), {"seed": 1}, 1), time.perf_counter()
        for i in range(200):
            log.put("counts", i)
            log.save()
        save = (time.perf_counter() - began) / 200
        log.close()
    print(f"with checkpoints over without: {saved / plain:.3f}; one save takes {save * 1000:.2f} ms")

    with connect("local", 2) as client:
        print(f"two Dask workers over two threads: {rate(scheduler=client) / plain:.3f}")
        # Tasks with next to no work. The scheduler and the client share this process, and its CPU time.
        ClusterWorkers.task_seconds = 1e-9
        cluster._TASKS_PER_SECOND = 10**9
        submit, tasks = ClusterWorkers.submit, []
        ClusterWorkers.submit = lambda self, *span: tasks.append(span) or submit(self, *span)
        began = time.process_time()
        rate(5, scheduler=client)
        cost = (time.process_time() - began) / len(tasks)
    print(f"scheduler and client spend {cost * 1000:.1f} ms of CPU on a task")
    print(f"calculated: 1,000 workers saturate them when tasks are shorter than {1000 * cost:.1f} s")


if __name__ == "__main__":
    main()
