"""A time limit that the stages of one solution share."""

import time

from stochastic.errors import LimitError


class Deadline:
    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    @property
    def left(self) -> float:
        return self._end - time.monotonic()

    def error(self) -> LimitError:
        return LimitError(f"no exact solution within the limit of {self.seconds:g} s")

    def check(self) -> None:
        if self.left <= 0:
            raise self.error()


NEVER = Deadline(float("inf"))
