"""Which back ends work here, and do they give the reference's bits? The checks themselves are in checks.py."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stochastic.core.engine.backends import AUTO, REFERENCE, REGISTRY, open_backend
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.runner import Runner
from stochastic.core.errors import BackendError
from stochastic.core.program.backend import Backend
from stochastic.core.program.draws.random import LOW, philox
from stochastic.core.program.ops import STREAM_VERSION
from stochastic.core.results.result import Entry, Result, Table, optional
from stochastic.diagnostics.checks import CHECKS, voter_job

# From the known-answer vectors that Salmon et al. publish with Random123.
_KNOWN_ANSWER = (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)
_TIMING_SECONDS = 0.1


@dataclass(frozen=True)
class BackendStatus(Entry):
    """One back end, or one GPU.

    Attributes:
        name: "gpu", "cpu" or "numpy".
        usable: Whether it works on this machine.
        detail: The hardware, or what is missing and how to mend that.
        passed: From `selftest`: whether every check gave the reference's result.
        mismatches: From `selftest`: the checks that didn't.
        samples_per_second: From `selftest`: its speed on a 3-out-of-5 voter, on one thread or one GPU.
    """

    name: str
    usable: bool
    detail: str
    passed: bool | None = optional()
    mismatches: tuple[str, ...] | None = optional()
    samples_per_second: float | None = optional()


@dataclass(frozen=True)
class DevicesResult(Result):
    """What `devices` and `selftest` find.

    Attributes:
        backends: One entry for each back end, and for each GPU.
        stream_version: The version of the stream's definition that this release draws.
        passed: From `selftest`: whether all usable back ends passed.
    """

    backends: tuple[BackendStatus, ...]
    stream_version: int = STREAM_VERSION
    passed: bool | None = optional()

    _rows_key = "backends"

    def _tables(self) -> list[Table]:
        def verdict(status: BackendStatus) -> str:
            if status.passed is None:
                return "usable" if status.usable else "unavailable"
            if status.mismatches:
                return f"FAILED: {', '.join(status.mismatches)}"
            return f"passed, {status.samples_per_second:.2g} samples/s"

        rows = [(x.name, verdict(x), x.detail if x.usable else "see below") for x in self.backends]
        notes = [f"\n{x.detail[0].upper()}{x.detail[1:]}." for x in self.backends if not x.usable]
        if self.passed is not None:
            notes.insert(0, "Speeds are for a 3-out-of-5 voter, on one thread or one GPU.")
        return [Table("", rows, ("back end", "status", "hardware"), notes)]


def _statuses() -> Iterator[tuple[BackendStatus, Backend | None]]:
    for name in REGISTRY:
        try:
            count = open_backend(name).devices
        except BackendError:
            count = 1
        for device in range(count):
            try:
                backend = open_backend(name, device) if count > 1 else open_backend(name)
            except BackendError as error:
                yield BackendStatus(name, False, str(error)), None
            else:
                yield BackendStatus(name, True, backend.description), backend


def devices() -> DevicesResult:
    """Lists the back ends, with each GPU on its own, and says why any of them doesn't work here.

    Returns:
        An entry for each, with its hardware, or with what is missing and the remedy.

    Examples:
        >>> import stochastic as sc
        >>> [status.usable for status in sc.devices().backends if status.name == "numpy"]
        [True]
    """
    return DevicesResult(tuple(status for status, _ in _statuses()))


def selftest(*, backend: str = "auto") -> DevicesResult:
    """Checks every kind of kernel of each usable back end bit for bit against `numpy`, and times a voter.

    Args:
        backend: "gpu", "cpu" or "numpy" to check only that one, and to raise `BackendError` if it is unavailable.
            Default: "auto", for all that work here.

    Returns:
        An entry for each back end, with the names of the checks that failed, and `passed` for them all.

    Examples:
        >>> import stochastic as sc
        >>> sc.selftest(backend="numpy").passed
        True
    """
    wanted = Sampling(backend=backend).backend
    if wanted != AUTO:
        open_backend(wanted)
    statuses = [
        status if usable is None else _tested(status, usable)
        for status, usable in _statuses()
        if wanted in (AUTO, status.name)
    ]
    return DevicesResult(tuple(statuses), passed=not any(status.mismatches for status in statuses))


@cache
def _expected(label: str) -> np.ndarray:
    return CHECKS[label](open_backend(REFERENCE))


def _tested(status: BackendStatus, backend: Backend) -> BackendStatus:
    mismatches = [] if philox((LOW,) * 4, (LOW,) * 2) == _KNOWN_ANSWER else ["Philox"]
    if not backend.is_reference:
        mismatches += [label for label, check in CHECKS.items() if not np.array_equal(check(backend), _expected(label))]
    return replace(status, passed=not mismatches, mismatches=tuple(mismatches), samples_per_second=_speed(backend))


def _speed(backend: Backend) -> float:
    runner, length = Runner(voter_job(), backend), 2**16
    runner.count(0, length)  # the first call compiles
    while True:
        began = time.perf_counter()
        runner.count(0, length)
        if (seconds := time.perf_counter() - began) > _TIMING_SECONDS:
            return length / seconds
        length *= 2
