"""The choice between solving and sampling, and what to say when the solver gives up."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from stochastic.core.errors import LimitError
from stochastic.core.files.collector import paused_collector
from stochastic.core.progress import compile_limit
from stochastic.core.solver.deadline import Deadline, OutOfTime, Unsolved
from stochastic.core.values.options import one_of, real_number
from stochastic.core.values.words import keyword
from stochastic.reliability.model import causes, dynamics
from stochastic.reliability.model.system import Model

T = TypeVar("T")

_SECONDS = {"auto": 20.0, "exact": 60.0, "sample": 0.0}
_TRY_SAMPLING = "try --method sample"


class BeyondSampling(LimitError):
    """A limit that no sample could get past either."""


def seconds_for(method: Any, max_seconds: Any) -> float:
    """How long to try for an exact answer: 0 where it is only to be sampled."""
    usual = _SECONDS[one_of("method", method, tuple(_SECONDS))]
    seconds = usual if max_seconds is None else real_number("max seconds", max_seconds, 0)
    return usual and seconds


def solve_or_none(method: Any, max_seconds: Any, where: str, solve: Callable[[float], T]) -> T | None:
    """What `solve` gives within its seconds, or None where the answer is to be sampled."""
    if not (seconds := seconds_for(method, max_seconds)):
        return None
    try:
        with Deadline(seconds):
            return solve(seconds)
    except Unsolved as error:
        if keyword(method) == "exact":
            raise LimitError(f"{where}: {error}; {_TRY_SAMPLING}") from None
        return None


@contextmanager
def solving(model: Model, deadline: Deadline, remedy: str) -> Iterator[None]:
    """For exact work with no sample to fall back on. Giving up becomes an error with the file and the remedy."""
    try:
        with paused_collector(), deadline:
            yield
    except Unsolved as error:
        if dynamics.chain_only(model) or causes.sorted_out(model)[1]:  # bit streams need the same solution first
            remedy = dynamics.USE_HISTORIES
        raise LimitError(f"{model.where}: {error}; {remedy}{or_more_time(error)}") from None


def or_histories(method: Any, usual: Callable[[], T], histories: Callable[[], T]) -> T:
    """The `usual` answer, or where that meets a limit, the one from `histories`. `method` may rule out either."""
    method = one_of("method", method, tuple(_SECONDS))
    if method == "sample":
        return histories()
    try:
        return usual()
    except LimitError as error:
        if isinstance(error, BeyondSampling):
            raise
        limit = str(error)
    if method == "exact":
        raise LimitError(limit.replace(dynamics.USE_HISTORIES, _TRY_SAMPLING))
    from stochastic.reliability.histories.system import NoHistories  # only here, so that other answers come sooner

    try:
        return histories()
    except NoHistories as refusal:
        for remedy in (dynamics.USE_HISTORIES, _TRY_SAMPLING):
            limit = limit.partition(f"; {remedy}")[0]
        raise LimitError(f"{limit}. Sampling histories fails too: {refusal}") from None


def or_more_time(error: Unsolved) -> str:
    """The end of a remedy. More time helps only where the time ran out, and not at a limit of size."""
    return ", or raise --max-seconds" if isinstance(error, OutOfTime) else ""


def compiling(model: Model, max_seconds: Any) -> AbstractContextManager[None]:
    """For the sampling of a model. If the user gave `max_seconds`, each program must be compiled within those."""
    return compile_limit(None if max_seconds is None else real_number("max seconds", max_seconds, 0), model.where)


def quotient(above: float, below: float) -> float:
    """Infinite or NaN where `below` is 0."""
    return float(above) / float(below) if below else math.inf * float(above)
