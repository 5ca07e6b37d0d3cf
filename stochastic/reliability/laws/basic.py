"""How likely each state of a component is, at any time. `stages.py` and `repair.py` have further laws."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stochastic.reliability.laws.distributions import Distribution

# The remedy in any refusal of a model with repair that can't be solved.
USE_HISTORIES = (
    "`stochastic availability` and `lifetime` sample such a model, and `availability --vary` compares designs"
)


class Law(Protocol):
    """Laws are hashable, so that equal ones are evaluated once."""

    def __hash__(self) -> int: ...

    @property
    def top(self) -> int:
        """The highest state."""

    @property
    def timed(self) -> bool:
        """Whether the probabilities depend on the time."""

    def states_at(self, times: np.ndarray) -> np.ndarray:
        """P(state j at times[i]) in row i, column j. Small entries keep their relative accuracy."""


@dataclass(frozen=True, slots=True)
class Fixed:
    """Probabilities of states 0, 1, ... that don't change."""

    states: tuple[float, ...]

    timed = False

    @property
    def top(self) -> int:
        return len(self.states) - 1

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return np.array([self.states]).repeat(len(times), axis=0)


@dataclass(frozen=True, slots=True)
class Life:
    """State 1 until a random time, and state 0 from then on."""

    distribution: Distribution

    top = 1
    timed = True

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return np.stack(self.distribution.tails(times), axis=-1)
