"""Tries each GPU kernel on a few positions before its counts are trusted."""

from dataclasses import replace
from weakref import WeakSet

import numpy as np

from stochastic.engine.backends import first_usable
from stochastic.engine.job import Job, compiled
from stochastic.engine.runner import Runner
from stochastic.errors import BackendError, warn
from stochastic.program.backend import Backend, Kernel
from stochastic.program.ops import BLOCK

_TRIAL_LENGTH = 4 * BLOCK + 1
_trusted: WeakSet[Kernel] = WeakSet()


def trusted_backend(job: Job, backend: Backend, may_change: bool) -> Backend:
    """The back end, if it gives the CPU's counts at the start of the job. If not, the CPU or an error."""
    if backend.name != "gpu":
        return backend
    host = first_usable("cpu")
    try:
        kernel = compiled(backend, job.assembled()[0])
        if kernel not in _trusted:
            last_point = [array[-1:] for array in job.probabilities]
            trial = replace(job, probabilities=last_point, length=_TRIAL_LENGTH, replicates=1)
            theirs, ours = (Runner(trial, x).count(0, _TRIAL_LENGTH).counts for x in (backend, host))
            if not np.array_equal(theirs, ours):
                raise BackendError(
                    f"{backend.description} gave other counts than the CPU; use --backend cpu, and please "
                    "report what `stochastic selftest` says"
                )
            _trusted.add(kernel)
    except BackendError as error:
        if not may_change:
            raise
        warn(f"going on with the CPU: {error}")
        return host
    return backend
