"""Compares each GPU kernel with the CPU on a small trial before its results are trusted.

A wrong driver or compiler would otherwise give wrong numbers in silence. A kernel that has passed is not tried again.
"""

from collections.abc import Callable, Hashable
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from stochastic.core.engine.backends import CPU, first_usable
from stochastic.core.engine.jobs.job import Job
from stochastic.core.engine.runner import Runner
from stochastic.core.errors import BackendError, warn
from stochastic.core.program.backend import Backend
from stochastic.core.program.ops import BLOCK

_TRIAL_LENGTH = 4 * BLOCK + 1
_REMEMBERED = 64  # keys for each back end; a key may hold a whole program
_passed: WeakKeyDictionary[Backend, list[Hashable]] = WeakKeyDictionary()


def trusted(backend: Backend, key: Hashable, trial: Callable[[Backend], np.ndarray], may_change: bool) -> Backend:
    """The back end, unless it is a GPU on which `trial` fails or gives another array than on the CPU.

    Then the result is the CPU, with a warning, if `may_change`; otherwise `BackendError` is raised.
    `key` stands for the kernel that the trial runs.
    """
    if not backend.is_device:
        return backend
    passed = _passed.setdefault(backend, [])
    if key in passed:
        return backend
    try:
        if not np.array_equal(trial(backend), trial(first_usable(CPU))):
            raise BackendError(
                f"{backend.description} gave other counts than the CPU; use --backend cpu, and please "
                "report what `stochastic selftest` says"
            )
    except BackendError as error:
        return cpu_after(error, may_change)
    passed.append(key)
    del passed[:-_REMEMBERED]
    return backend


def cpu_after(error: BaseException, may_change: bool) -> Backend:
    """The CPU, with a warning, if it may stand in for a GPU that failed like this. Otherwise the error is raised."""
    if not may_change:
        raise error
    warn(f"going on with the CPU: {error}")
    return first_usable(CPU)


def trusted_backend(job: Job, backend: Backend, may_change: bool) -> Backend:
    """`trusted`, with the first positions of the job as the trial."""
    if not backend.is_device:
        return backend
    for trial in job.trials(_TRIAL_LENGTH):
        # One program has other kernels for a batch and for curves than for a single stream.
        kernels = trial.assembled()[0], trial.is_one_stream or trial.interleaved, trial.shares_digits
        backend = trusted(backend, kernels, partial(_counts, trial), may_change)
    return backend


def _counts(job: Job, backend: Backend) -> np.ndarray:
    return Runner(job, backend).count(0, job.end).counts
