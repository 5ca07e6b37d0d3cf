"""A time limit that the stages of one solution share."""

import time
from typing import Self

from stochastic.core.errors import LimitError
from stochastic.core.progress import check_compile_time, time_check


class Unsolved(LimitError):
    """The solver's time or memory ran out. Its caller adds the place and the remedy."""


class OutOfTime(Unsolved):
    """The solver's time ran out. Only for this is a higher `--max-seconds` a remedy."""


class Deadline:
    """Long loops call `check`, which raises `OutOfTime` once the seconds have passed.

    Inside `with deadline:` it also holds for the work on laws and logic, which calls `progress.check_time`.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    def __enter__(self) -> Self:
        self._token = time_check.set(self.check)
        return self

    def __exit__(self, *_: object) -> None:
        time_check.reset(self._token)

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def check(self) -> None:
        if self.left <= 0:
            raise OutOfTime(f"no exact solution within the time limit of {self.seconds:g} s")
        check_compile_time()


NEVER = Deadline(float("inf"))
