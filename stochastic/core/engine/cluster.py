"""Counts ranges on a Dask cluster.

Each task is one range of a job. A worker chooses its own back end, and keeps the compiled job for the next task.
The workers of `--scheduler local` share one machine, so there each GPU goes to one worker, and the rest stay idle.
"""

import asyncio
import logging
import os
import pickle
import signal
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from stochastic.core.engine import backends
from stochastic.core.engine.backends import AUTO, GPU, choose_backend, may_be_gpu, open_backend
from stochastic.core.engine.jobs.any_job import AnyJob
from stochastic.core.engine.options import usable_cores
from stochastic.core.engine.runner import AnyRunner, Part
from stochastic.core.engine.workers import Workers
from stochastic.core.errors import BackendError, DeviceMemoryError, InputError, SetupError, StochasticError, warn
from stochastic.core.locks import ForkSafeLock
from stochastic.core.program import ops

CONNECT_SECONDS = 5
_PATIENCE_SECONDS = 10  # before a cluster without workers is reported
_MAX_LOSSES = 20  # in a row, before the job itself is suspected of killing the workers
_KEPT_RUNNERS = 4
_TASKS_PER_SECOND = 100  # a scheduler keeps up with this many, so on a large cluster tasks grow longer


class Choice(NamedTuple):
    """What a worker chooses its back end by."""

    backend: str
    work: float
    gpus: tuple[int, ...] = ()  # on our own cluster: worker i takes the GPU gpus[i]


_runners: dict[tuple[str, Choice], AnyRunner] = {}  # on a worker, by the job's token
_compiling = ForkSafeLock()


def count_range(version: int, token: str, payload: bytes, choice: Choice, *task: Any) -> Part:
    """The task. The job stays pickled until the worker has shown that it draws the same bits."""
    if version != ops.STREAM_VERSION:
        raise BackendError(
            f"a Dask worker has stream version {ops.STREAM_VERSION} and this run has {version}, so their "
            "counts can't be added; install the same release of stochastic on every worker"
        )
    with _compiling:
        if (token, choice) not in _runners:
            if len(_runners) >= _KEPT_RUNNERS:
                del _runners[next(iter(_runners))]
            _runners[token, choice] = _runner(pickle.loads(payload), choice)
        runner = _runners[token, choice]
    return runner.count(*task)


def _runner(job: AnyJob, choice: Choice) -> AnyRunner:
    if choice.gpus:
        from distributed import get_worker

        backend = open_backend(GPU, choice.gpus[get_worker().name])
    else:
        backend = choose_backend(choice.backend, choice.work, 1, job.is_worth_gpu)
    return job.runner(job.tried(backend, choice.backend == AUTO))


def _usable_gpus(insist: bool) -> tuple[tuple[int, ...], str | None]:
    """On a worker: the GPUs that work, and a warning for the client if there is one that could be made to."""
    try:
        return open_backend(GPU).usable_devices, None
    except BackendError as error:
        if insist:
            raise
        return (), f"going on with the CPU: {error}" if isinstance(error, SetupError) else None


def _abandon(token: str) -> None:
    for (own_token, _), runner in list(_runners.items()):
        if own_token == token:
            runner.cancel()


def dask_setup(worker: object) -> None:
    """Makes our own local workers ignore Ctrl-C. A terminal sends it to them too, but stopping is the client's job."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def dask_teardown(worker: object) -> None:
    """Ends our own local workers at once. They hold nothing to save, and an orderly exit would keep users waiting."""
    os._exit(0)


async def _greet(address: str) -> None:
    """A `Client` waits for ever on a port that accepts and stays silent, so the scheduler is asked first."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as scheduler:
        identity = await asyncio.wait_for(scheduler.identity(), CONNECT_SECONDS)
    if identity.get("type") != "Scheduler":
        raise OSError("something else answers there")


@contextmanager
def connect(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """A client for "local" or an address, closed afterwards, or the user's own, left open."""
    try:
        import distributed
    except ImportError:
        raise BackendError('a scheduler needs Dask; install it with: pip install ".[dask]"') from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be 'local', an address or a distributed.Client, not {scheduler!r}")
    with ExitStack() as stack:
        # We report a lost scheduler ourselves; our client would add the tracebacks of its retries.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        if scheduler == "local":
            # This logger reports a connection that we closed, with a traceback, after the cluster is gone.
            logging.getLogger("distributed.batched").setLevel(logging.WARNING)
            cluster = distributed.LocalCluster(
                n_workers=workers or usable_cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                preload=[__name__],
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(cluster)
        try:
            if isinstance(scheduler, str):
                with ThreadPoolExecutor(1) as apart:  # a notebook's own thread already runs an event loop
                    apart.submit(asyncio.run, _greet(scheduler)).result()
            client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask has no class of its own for a bad address or reply
            raise BackendError(
                f"can't reach the Dask scheduler at {scheduler} ({str(error) or 'no answer'}); check that it is "
                "running, and that the address has the form tcp://host:8786"
            ) from None
        yield stack.enter_context(client)


class ClusterWorkers(Workers):
    """Workers choose their back end for `work`. With `may_move`, they choose again once the run has proved long."""

    task_seconds = 0.5
    least_blocks = 64

    def __init__(self, client: Any, job: AnyJob, backend: str, work: float, *, may_move: bool, is_own: bool) -> None:
        self._client, self._job, self._is_own = client, job, is_own
        self._choice = Choice(backend, work)
        self._threads, self._asked, self._staffed = 0, 0.0, time.monotonic()
        self._losses = 0
        self._token = uuid.uuid4().hex
        self._futures: set[Future[Part]] = set()
        self.capacity()
        # A task's result, unlike scattered data, is made again if every worker that holds it dies.
        self._payload = client.submit(bytes, pickle.dumps(job), key=f"job-{self._token}")
        self._executor = client.get_executor(pure=False)
        self._choose(work)
        self._moves_at = time.monotonic() + backends.SECONDS_BEFORE_MOVING if may_move else float("inf")

    def _choose(self, work: float) -> None:
        name = self._choice.backend
        self._choice = Choice(name, work)
        if not self._is_own or not may_be_gpu(name):
            return
        self._choice = Choice(name, min(work, backends.WORK_AT_FIRST))  # no worker looks for a GPU by itself
        if name == AUTO and not self._job.is_worth_gpu(work, self._threads):
            return
        gpus, warning = self._client.submit(_usable_gpus, name != AUTO, workers=[0], pure=False).result()
        if warning:
            warn(warning)
        if gpus:
            self._choice = Choice(name, work, gpus[: self._threads])
            self._executor = self._client.get_executor(pure=False, workers=list(range(len(self._choice.gpus))))

    def capacity(self) -> int:
        now = time.monotonic()
        if self._client.status == "running" and now - self._asked > 2:
            with suppress(OSError):  # a lost scheduler soon shows in the client's status
                self._threads, self._asked = sum(self._client.nthreads().values()), now
        if self._client.status != "running":
            raise BackendError("the connection to the Dask scheduler is gone; start it and run again")
        if self._threads:
            self._staffed = now
        elif now - self._staffed > _PATIENCE_SECONDS:
            warn("the Dask cluster has no workers; waiting for some to join")
            self._staffed = float("inf")
        self.task_seconds = max(type(self).task_seconds, self._threads / _TASKS_PER_SECOND)
        return len(self._choice.gpus) or max(1, self._threads)

    def submit(self, start: int, stop: int, *more: Any) -> Future[Part]:
        if time.monotonic() >= self._moves_at:
            self._moves_at = float("inf")
            self._choose(self._job.work() * (1 - start / self._job.end))
        task = (ops.STREAM_VERSION, self._token, self._payload, self._choice, start, stop, *more)
        future = self._executor.submit(count_range, *task)
        self._futures.add(future)
        return future

    def extend(self, start: int, stop: int) -> int:
        return self._job.cheap_stop(stop)

    def was_lost(self, future: Future[Part]) -> bool:
        from distributed import KilledWorker

        self._futures.discard(future)
        error = None if future.cancelled() else future.exception()
        if isinstance(error, DeviceMemoryError) and self._choice.backend == AUTO:
            warn(f"going on with the CPU: {error}")
            self._choice, self._executor = Choice(AUTO, backends.WORK_AT_FIRST), self._client.get_executor(pure=False)
            return True
        lost = future.cancelled() or isinstance(error, KilledWorker)
        self._losses = self._losses + 1 if lost else 0
        if self._losses > _MAX_LOSSES * self.capacity():
            raise BackendError("the Dask cluster keeps losing this run's tasks; see its workers' logs")
        if error is not None and not lost and not isinstance(error, StochasticError):
            raise BackendError(
                f"a Dask worker failed with {error!r}; install the same release of stochastic on every worker"
            )
        return lost

    def close(self) -> None:
        for future in self._futures:
            future.cancel()
        self._payload.release()
        if self._futures and self._client.status == "running":
            with suppress(OSError):
                self._client.run(_abandon, self._token, on_error="ignore")
