"""Gradual degradation: a component steps down from its top state, with an independent stay in each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np

from stochastic.model.convolution import convolve, tabulate
from stochastic.model.distributions import Distribution, Exponential, Gamma


@dataclass(frozen=True)
class Stages:
    stays: tuple[Distribution, ...]  # in the top state first, in state 1 last

    @property
    def top(self) -> int:
        return len(self.stays)

    @property
    def timed(self) -> bool:
        return True

    @cached_property
    def drops(self) -> tuple[Distribution, ...]:
        """Entry j is the distribution of the time at which the state falls to j or lower."""
        return tuple(accumulate(self.stays, _add))[::-1]

    def states_at(self, times: np.ndarray) -> np.ndarray:
        tails = np.array([drop.tails(times) for drop in self.drops])
        # Column j: P(state < j) and P(state >= j). The smaller pair gives a state with less cancellation.
        below = np.pad(tails[:, 0].T, ((0, 0), (1, 1)), constant_values=(0, 1))
        above = np.pad(tails[:, 1].T, ((0, 0), (1, 1)), constant_values=(1, 0))
        return np.maximum(np.where(below[:, 1:] < above[:, :-1], np.diff(below), -np.diff(above)), 0)


@lru_cache(maxsize=1024)  # a sweep loads the same stays again for every design
def _add(elapsed: Distribution, stay: Distribution) -> Distribution:
    if _is_instant(stay) or _is_instant(elapsed):
        return elapsed if _is_instant(stay) else stay
    if isinstance(elapsed, Exponential | Gamma) and isinstance(stay, Exponential | Gamma):
        shape = sum(part.shape if isinstance(part, Gamma) else 1 for part in (elapsed, stay))
        if elapsed.rate == stay.rate:
            return Gamma(shape, stay.rate)
    return convolve(tabulate(elapsed), tabulate(stay))


def _is_instant(stay: Distribution) -> bool:
    return stay.tails(np.array([1e-280]))[1][0] == 0
