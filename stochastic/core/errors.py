"""The errors and the warning that the library raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

_OUR_FRAMES = ("stochastic", "contextlib", "functools")


class StochasticError(Exception):
    """A request that can't be met. The message gives the place, the cause and the remedy."""


class InputError(StochasticError, ValueError):
    """A file, a model or an option is wrong."""


class BackendError(StochasticError, RuntimeError):
    """A back end, a device or a cluster is unavailable."""


class SetupError(BackendError):
    """There is a GPU, and something that the user can mend keeps it from working."""


class DeviceMemoryError(BackendError):
    """A GPU has too little free memory for a launch."""


class LimitError(StochasticError, RuntimeError):
    """The work is well defined, but would pass its limit of time or memory."""


class MemoryLimitError(LimitError, MemoryError):
    """The system gives this process no more memory."""


class StochasticWarning(UserWarning):
    """The result stands, but there is something to know about it."""


_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Inside, `warn` says nothing. Unlike Python's own filters, this leaves other threads alone."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str) -> None:
    """Names the user's own line: the nearest one outside this package and the library code that it runs through."""
    if _is_quiet.get():
        return
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _OUR_FRAMES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, StochasticWarning, stacklevel=level)


@contextmanager
def prefixed(start: str) -> Iterator[None]:
    """A check of a single value says only what is wrong with it. This puts its place or its name before that."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{start} {error}") from None


def did_you_mean(name: object, valid: Iterable[str], likeness: float = 0.6) -> str:
    """A clause that offers the nearest valid name, or nothing when none is near."""
    # The cap keeps an error quick in a model of a million names.
    nearest = difflib.get_close_matches(str(name)[:100], list(islice(valid, 20_000)), n=1, cutoff=likeness)
    return f" (did you mean '{nearest[0]}'?)" if nearest else ""
