"""A component that moves both ways between its states, at constant rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.reliability.laws.basic import Law, Life
from stochastic.reliability.laws.distributions import Exponential
from stochastic.reliability.laws.repair import Mended
from stochastic.reliability.laws.stages import MOST_PHASES, Stages


@dataclass(frozen=True)
class Markov(Mended):
    rates: tuple[tuple[float, ...], ...]  # [i][j] leads from state i to state j; the diagonal is 0
    start: tuple[float, ...]

    @property
    def top(self) -> int:
        return len(self.start) - 1

    @cached_property
    def chain(self) -> Chain:
        from scipy import sparse

        states = np.arange(self.top + 1)
        return Chain(sparse.csr_array(np.array(self.rates)), np.array(self.start), states, len(states))

    @cached_property
    def rises(self) -> bool:
        return bool(np.triu(self.rates).any())

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return self.chain.at(times)

    def steady(self) -> tuple[float, ...]:
        return self.chain.steady()

    def flows(self) -> np.ndarray:
        return self.chain.flows()

    def since_failure(self, ages: np.ndarray) -> np.ndarray:
        return self._failed.states_at(ages)

    @cached_property
    def _failed(self) -> "Markov":
        return replace(self, start=(1.0, *[0.0] * self.top))

    def simplest(self) -> Law:
        """One that only steps down from the top is a `life` or `stages`, whose failure times can be sampled too."""
        steps = np.diagonal(self.rates, -1)[::-1]
        if self.start[-1] < 1 or self.top > MOST_PHASES or not steps.all() or np.count_nonzero(self.rates) > self.top:
            return self
        stays = tuple(map(Exponential, steps.tolist()))
        return Stages(stays) if stays[1:] else Life(stays[0])
