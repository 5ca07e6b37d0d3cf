"""The engine's front door: counts plans with the user's options."""

import hashlib
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stochastic.core.engine.backends import AUTO, GPU, WORK_AT_FIRST, choose_backend, open_backend
from stochastic.core.engine.guard import cpu_after
from stochastic.core.engine.jobs.any_job import AnyJob
from stochastic.core.engine.jobs.bit_job import BitJob
from stochastic.core.engine.jobs.circuit_job import CircuitJob
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.jobs.time_job import TimeJob, TimeRunner
from stochastic.core.engine.options import DEFAULT_LENGTH, Sampling, usable_cores
from stochastic.core.engine.runner import Runner
from stochastic.core.engine.tally import Stopwatch, Tally, next_look, on_interrupt
from stochastic.core.engine.workers import LocalWorkers, MovingWorkers, Workers
from stochastic.core.errors import DeviceMemoryError, InputError, LimitError, warn
from stochastic.core.program.backend import Backend
from stochastic.core.program.ops import STREAM_VERSION
from stochastic.core.program.plan import Plan
from stochastic.core.program.times import MAX_POSITIONS, TimeProgram
from stochastic.core.progress import not_compiling, progress_listener

if TYPE_CHECKING:
    from stochastic.core.engine.checkpoint import Checkpoint

__all__ = ["Sampler", "Sampling", "Watch", "digest", "fresh_seed"]

_BRIEF_FOR_THREADS = 100  # With several threads, a job must be this many times smaller to count as brief.
_BRIEF_SECONDS = 5  # a time limit below this is better spent on the CPU than on starting a GPU


@dataclass(frozen=True)
class Watch:
    """What an analysis says about a run under way. With a way to stop, the default length has no cap."""

    enough: Callable[[Tally], bool] | None = None  # asked at each look
    max_seconds: float | None = None
    # The estimate as text, and the length at which `enough` is expected to hold.
    describe: Callable[[Tally], tuple[str, int | None]] = lambda tally: ("", None)

    @property
    def can_stop(self) -> bool:
        return self.enough is not None or self.max_seconds is not None


def fresh_seed() -> int:
    return secrets.randbits(48)  # short enough for any JSON reader to keep whole


def digest(names: Sequence[str], probabilities: Sequence[np.ndarray]) -> str:
    """Hashes the sources' names and probabilities.

    Probabilities are rounded to about 7 digits first, so a checkpoint still matches where exp() differs in its
    last bit.
    """
    hashed = hashlib.sha256(repr(list(names)).encode("utf-8", "backslashreplace"))
    for array in probabilities:
        mantissa, exponent = np.frexp(array)
        mantissa, carry = np.frexp(mantissa.astype("<f4"))
        hashed.update(mantissa.tobytes() + (exponent + carry).astype("<i4").tobytes())
    return hashed.hexdigest()


def _job_hash(job: Job) -> str:
    facts = f"{digest(job.names, job.probabilities)} {job.seed} {job.encoding} {job.coupled} {job.shape}"
    return hashlib.sha256(facts.encode()).hexdigest()[:12]


class Sampler:
    """Holds a run's seed, checkpoint and cluster. `problem` identifies the question in a checkpoint."""

    def __init__(self, options: Sampling, problem: str = "") -> None:
        self.options, self._problem = options, problem
        self.threads: int = options.threads or usable_cores()
        self.checkpoint: Checkpoint | None = None
        self.seconds = self.compile_seconds = 0.0
        self._backends: set[str] = set()
        self.expected_work = 0.0  # for `auto`: that of the jobs so far, or more if an analysis knows better
        self._jobs = 0
        self._may_change = options.backend == AUTO and not options.devices  # whether the back end is ours to choose
        self._old_keys: set[str] = set()  # those that release 0.2.0 would give the jobs of failure times so far
        self._client: Any = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        options = self.options
        seed = fresh_seed() if options.seed is None else options.seed
        with ExitStack() as stack:
            # An unusable back end is reported before any file is made.
            for device in options.devices or ():
                open_backend(GPU, device)
            if options.scheduler is None and options.backend != AUTO:
                open_backend(options.backend)
            if options.scheduler is not None:
                from stochastic.core.engine.cluster import connect

                self._client = stack.enter_context(connect(options.scheduler, options.threads))
            if options.checkpoint is not None:
                from stochastic.core.engine.checkpoint import Checkpoint

                self.checkpoint = Checkpoint(options.checkpoint, self._identity(), seed)
                seed = stack.enter_context(closing(self.checkpoint)).seed
            self._stack = stack.pop_all()
        self.options = replace(options, seed=seed)
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._stack.close()
        if isinstance(error, LimitError) and self.checkpoint and not self.checkpoint.keys:
            self.checkpoint.discard()  # it holds nothing, and would only turn an easier question away

    @property
    def backend(self) -> str:
        """The back ends that have counted so far."""
        return "+".join(sorted(self._backends)) or "none"

    @property
    def seed(self) -> int:
        """The user's seed, the checkpoint's, or a fresh one. It is known once the sampler is entered."""
        assert self.options.seed is not None
        return self.options.seed

    @property
    def numbered_jobs(self) -> int:
        """How many jobs without a label the checkpoint holds. Release 0.1.0 labelled none."""
        return sum(key.partition(":")[0].isdigit() for key in self.checkpoint.keys) if self.checkpoint else 0

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """The time inside counts as `compile_seconds`."""
        began = time.perf_counter()
        yield
        self.compile_seconds += time.perf_counter() - began

    def facts(self) -> dict[str, Any]:
        """What a sampled result says about how it was made."""
        given = {name: getattr(self.options, name) for name in ("confidence", "seed", "replicates")}
        given["encoding"] = self.options.encoding.name
        times = {"seconds": self.seconds, "compile_seconds": self.compile_seconds}
        return given | times | {"stream_version": STREAM_VERSION, "backend": self.backend}

    def count(
        self,
        plan: Plan,
        names: Sequence[str],
        probabilities: Sequence[np.ndarray],
        coupled: bool = False,
        *,
        watch: Watch | None = None,
        repeats: int = 1,
        label: str | None = None,
        **changes: Any,
    ) -> Tally:
        """Counts the ones in each output. `changes` replace fields of the job, such as its length.

        With `repeats`, the job's replicates stand for that many separate runs. A checkpoint knows the job by its
        `label`, or without one by its number among the jobs that have none.

        `coupled` draws make a source's planes grow with its probabilities, from point to point and from
        job to job, at a few times the cost. Ctrl-C raises `Interrupted`, with the tally so far.
        """
        watch = watch or Watch()
        open_ended = watch.can_stop
        job = replace(self._job(plan, names, probabilities, self._length(watch)), coupled=coupled, **changes)
        job.encoding.check_dimensions(max(job.dimensions) + 1 if job.dimensions else len(names))
        if label is None:
            self._jobs += 1
        key = f"{label or self._jobs}:{_job_hash(job)}" if self.checkpoint else ""
        if not open_ended:
            job.encoding.warn_past_period(job.end // repeats)
        tally = self._run(job, watch, key)
        if open_ended:
            job.encoding.warn_past_period(tally.length)
        return tally

    def count_times(
        self,
        program: TimeProgram,
        data: np.ndarray,
        meaning: Callable[[], str],
        *,
        watch: Watch | None = None,
        **changes: Any,
    ) -> Tally:
        """Adds up the outputs of a program of failure times, as `count` does for bits.

        A checkpoint knows the job by its `meaning`: a text that says what is counted, however it is compiled.
        """
        watch = watch or Watch()
        job = replace(TimeJob(program, data, self.seed, self._length(watch), self.options.replicates), **changes)
        if job.end > MAX_POSITIONS:
            raise InputError("failure times are sampled up to a length of 2^57; lower the length")
        return self._run(job, watch, self._time_key(self.checkpoint, job, meaning()) if self.checkpoint else "")

    def _time_key(self, checkpoint: "Checkpoint", job: TimeJob, meaning: str) -> str:
        """The job's key. Release 0.2.0 made its keys from the compiled code, and such counts are taken over."""
        key = f"lives:{hashlib.sha256(ascii((meaning, job.seed, job.shape)).encode()).hexdigest()[:16]}"
        old_key = f"times:{job.digest()[:16]}"
        self._old_keys.add(old_key)
        if checkpoint.get(key) is None:
            if saved := checkpoint.get(old_key):
                checkpoint.put(key, saved)
            elif any(name.startswith("times:") and name not in self._old_keys for name in checkpoint.keys):
                warn(
                    f"{self.options.checkpoint}: release 0.2.0 sampled other failure times for this model than this "
                    "release does, so they are counted afresh"
                )
        return key

    def count_circuit(
        self, job: CircuitJob, label: str, meaning: Callable[[], str], watch: Watch | None = None
    ) -> Tally:
        """Adds up a user's own circuit. A checkpoint has one for each `label`, and knows it by its `meaning`."""
        key = f"{label}:{meaning()}" if self.checkpoint else ""
        if self.checkpoint and any(x != key and x.startswith(f"{label}:") for x in self.checkpoint.keys):
            raise self.checkpoint.refuse("this checkpoint is of another circuit, or of other values")
        return self._run(job, watch or Watch(), key)

    def time_reader(self, program: TimeProgram, data: np.ndarray, length: int) -> Callable[[int, int], np.ndarray]:
        """A function from (start, stop) to a program's kept times there. About `length` will be read."""
        job = TimeJob(program, data, self.seed, length)
        return self._reader(job, job.work(), TimeRunner.values)

    def reader(
        self, plan: Plan, names: Sequence[str], probabilities: Sequence[np.ndarray], length: int
    ) -> Callable[[int, int], np.ndarray]:
        """A function from (start, stop) to the outputs' packed bits there. About `length` will be read."""
        job = self._job(plan, names, probabilities, None)

        def bits(runner: Runner, start: int, stop: int) -> np.ndarray:
            self._backends.add(runner.backend.name)
            return runner.backend.to_host(runner.words(start, stop))

        return self._reader(job, replace(job, length=length).work(), bits)

    def _reader(self, job: AnyJob, work: float, read: Callable[..., np.ndarray]) -> Callable[[int, int], np.ndarray]:
        runner = job.runner(self._local_backends(job, work)[0])

        @not_compiling()
        def read_range(start: int, stop: int) -> np.ndarray:
            nonlocal runner
            try:
                return read(runner, start, stop)
            except DeviceMemoryError as error:
                runner = job.runner(cpu_after(error, self._may_change))
                return read(runner, start, stop)

        return read_range

    def _length(self, watch: Watch) -> int | None:
        return self.options.length or (None if watch.can_stop else DEFAULT_LENGTH)

    def _run(self, job: AnyJob, watch: Watch, key: str) -> Tally:
        tally, spent = self._resume(job, key)
        with self.compiling():
            workers = self._workers(job, watch)
        with closing(workers), not_compiling():
            return self._add_up(job, workers, tally, watch, key, spent)

    def _job(self, plan: Plan, names: Sequence[str], probabilities: Sequence[np.ndarray], length: int | None) -> BitJob:
        options = self.options
        return BitJob(plan, names, probabilities, self.seed, length, options.encoding, options.replicates)

    def _identity(self) -> dict[str, Any]:
        options = self.options
        return {
            "stream_version": STREAM_VERSION,
            "encoding": options.encoding.name,
            "seed": options.seed,
            "replicates": options.replicates,
            "lfsr_width": options.encoding.register_bits,
            "problem": hashlib.sha256(self._problem.encode("utf-8", "backslashreplace")).hexdigest(),
        }

    def _local_backends(self, job: AnyJob, work: float) -> list[Backend]:
        options = self.options
        self.expected_work += work  # many small jobs are worth a quicker back end too
        if options.devices:
            return [job.tried(open_backend(GPU, device), False) for device in options.devices]
        backend = choose_backend(options.backend, self.expected_work, self.threads, job.is_worth_gpu)
        return [job.tried(backend, self._may_change)]

    def _workers(self, job: AnyJob, watch: Watch) -> Workers:
        options = self.options
        is_brief = watch.max_seconds is not None and watch.max_seconds < _BRIEF_SECONDS
        first_work = min(job.work(), WORK_AT_FIRST) if is_brief or watch.enough else job.work()
        may_move = self._may_change and not is_brief and first_work < job.work()
        if self._client is not None:
            from stochastic.core.engine.cluster import ClusterWorkers

            is_own = options.scheduler == "local"
            return ClusterWorkers(self._client, job, options.backend, first_work, may_move=may_move, is_own=is_own)
        workers = self._local_workers(job, self._local_backends(job, first_work))
        if not self._may_change:
            return workers
        on_gpu = partial(self._gpu_workers, job) if may_move and not workers.is_on_device else None
        return MovingWorkers(workers, on_gpu, lambda error: self._local_workers(job, [cpu_after(error, True)]))

    def _local_workers(self, job: AnyJob, backends: list[Backend]) -> LocalWorkers:
        threads = 1 if backends[0].is_device else self.threads
        # Several threads would share a longer job out, so only a tiny one is brief for them.
        is_brief = job.work() < backends[0].brief_work / (1 if threads == 1 else _BRIEF_FOR_THREADS)
        runners = [job.runner(backend, threads) for backend in backends]
        return LocalWorkers(runners if is_brief else runners * threads, is_brief)

    def _gpu_workers(self, job: AnyJob, start: int) -> LocalWorkers | None:
        """Workers for the samples from `start` on, if those are worth a GPU and there is one."""
        work = job.work() * (1 - start / job.end)
        backend = job.tried(choose_backend(AUTO, work, self.threads, job.is_worth_gpu), may_change=True)
        return self._local_workers(job, [backend]) if backend.is_device else None

    def _resume(self, job: AnyJob, key: str) -> tuple[Tally, float]:
        """The saved tally, and the seconds that it took."""
        saved = self.checkpoint.get(key) if self.checkpoint else None
        if self.checkpoint is None or saved is None:
            return job.nothing(), 0.0
        try:
            tally = job.from_record(saved, int(saved["done"]))
            length, backends = saved["length"], [str(name) for name in saved["backends"]]
            seconds = float(saved["seconds"])
        except (KeyError, IndexError, TypeError, ValueError, OverflowError):
            raise self.checkpoint.refuse("this checkpoint's counts don't fit this question") from None
        if not job.encoding.is_independent and length != job.length:
            cause = f"this checkpoint is of a {job.encoding} run of length {length or 'without a cap'}"
            raise self.checkpoint.refuse(cause, "only a bernoulli run can change its length")
        if tally.length > job.end:
            cause = f"this checkpoint has counted {tally.length} positions, more than the length {job.end}"
            raise self.checkpoint.refuse(cause, "ask for at least that length, or use another file")
        self._backends.update(backends)
        return tally, seconds

    def _add_up(self, job: AnyJob, workers: Workers, tally: Tally, watch: Watch, key: str, spent: float) -> Tally:
        """Goes on from `tally`, which took `spent` seconds, until the job ends or the watch stops it."""

        def record() -> None:
            if self.checkpoint and tally.length > resumed_at:
                facts = {"backends": sorted(self._backends), "seconds": spent + clock.seconds}
                counts = job.as_record(tally)
                self.checkpoint.put(key, {"length": job.length, "done": tally.length, **counts, **facts})

        def finish() -> None:
            self.seconds += spent + clock.seconds
            record()

        resumed_at, asked = tally.length, 0
        clock, listener = Stopwatch(resumed_at, watch.max_seconds), progress_listener.get()
        tallies = job.tallies(workers, tally, watch.enough is not None, self._backends)
        with ExitStack() as stack:
            stack.callback(finish)
            stack.enter_context(on_interrupt(lambda: tally if tally.length else None))
            for tally in tallies:
                is_new_look = tally.length > asked and tally.length == next_look(tally.length - 1)
                if watch.enough and is_new_look:
                    asked = tally.length
                    if watch.enough(tally):
                        break
                if clock.is_up() and tally.length >= job.replicates:
                    break
                if self.checkpoint and self.checkpoint.is_due():
                    record()
                if clock.is_report_due():
                    estimate, goal = watch.describe(tally) if tally.length else ("", None)
                    goal = min(filter(None, (goal, job.length)), default=None)
                    if listener:
                        listener(clock.progress(tally.length, goal, estimate))
        return tally
