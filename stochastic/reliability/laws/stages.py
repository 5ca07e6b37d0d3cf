"""Gradual degradation: a component steps down from its top state, with an independent stay in each.

The time at which it leaves a state is the sum of the stays so far. Such a sum is a gamma distribution for equal
rates, a small Markov chain for a few exponential stays, and else a numerical convolution.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np

from stochastic.core.progress import check_time
from stochastic.reliability.laws.basic import Law, Life
from stochastic.reliability.laws.convolution import convolve, tabulate
from stochastic.reliability.laws.distributions import Distribution, Exponential, Gamma, Tails

MOST_PHASES = 6  # past this, a table is quicker than a matrix for every time


@dataclass(frozen=True)
class Stages:
    stays: tuple[Distribution, ...]  # in the top state first, in state 1 last

    timed = True

    @property
    def top(self) -> int:
        return len(self.stays)

    @cached_property
    def drops(self) -> tuple[Distribution, ...]:
        """Entry j is the distribution of the time at which the state falls to j or lower."""
        return tuple(accumulate(self.stays, _add))[::-1]

    def states_at(self, times: np.ndarray) -> np.ndarray:
        return between_tails(*np.array([drop.tails(times) for drop in self.drops]).transpose(1, 2, 0))


def between_tails(below: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The states from P(state <= j) and P(state > j), all as [time, j]. The smaller pair has less cancellation."""
    below = np.pad(below, ((0, 0), (1, 1)), constant_values=(0, 1))
    above = np.pad(above, ((0, 0), (1, 1)), constant_values=(1, 0))
    return np.maximum(np.where(below[:, 1:] < above[:, :-1], np.diff(below), -np.diff(above)), 0)


def stays(law: Law) -> tuple[Distribution, ...]:
    """For a `life` or `stages`, the stays in the top state, in the next one, ... and in state 1."""
    assert isinstance(law, Life | Stages)
    return law.stays if isinstance(law, Stages) else (law.distribution,)


def drops(law: Law) -> tuple[Distribution, ...]:
    """For a `life` or `stages`, entry j is the distribution of the time at which the state falls to j or lower."""
    return law.drops if isinstance(law, Stages) else stays(law)


@dataclass(frozen=True)
class _Phases(Distribution):
    """A sum of exponential stays, from the transition matrix of their Markov chain.

    The usual sum of exponentials cancels when two rates are close. Here no term is negative.
    """

    rates: tuple[float, ...]

    def _tails(self, times: np.ndarray) -> Tails:
        rates, fastest = np.array([*self.rates, 0.0]), max(self.rates)
        flat = np.minimum(times.ravel(), 1000 / min(self.rates))  # by then the survival has underflowed
        # Halve each time until under half a jump is expected in it; squaring the matrix undoes that below.
        squarings = np.maximum(np.frexp(flat * fastest)[1] + 1, 0)
        step = np.ldexp(flat, -squarings)
        # Uniformisation: exp(Q h) is the Poisson(fastest h) mixture of the powers of this matrix.
        jump = np.diag(1 - rates / fastest) + np.diag(rates[:-1] / fastest, 1)
        terms = np.arange(len(rates) + 15)
        powers = np.array(list(accumulate([jump] * terms[-1], np.matmul, initial=np.eye(len(rates)))))
        mean_jumps, factorials = fastest * step[:, None], np.cumprod(np.maximum(terms, 1.0))
        poisson = np.exp(-mean_jumps) * mean_jumps**terms / factorials
        matrices = np.einsum("tk,kij->tij", poisson, powers)
        diagonal = np.arange(len(rates))
        for done in range(squarings.max(initial=0)):
            check_time()
            chosen = squarings > done
            short = matrices[chosen]
            # With an exact diagonal, rounding errors add up instead of doubling.
            short[:, diagonal, diagonal] = np.exp(-np.outer(np.ldexp(step[chosen], done), rates))
            matrices[chosen] = short @ short
        below, above = matrices[:, 0, -1], matrices[:, 0, :-1].sum(axis=1)
        return (below / (below + above)).reshape(times.shape), (above / (below + above)).reshape(times.shape)

    def _quantile(self, p: np.ndarray) -> np.ndarray:
        return self._table.quantile(p)

    @cached_property
    def _table(self) -> Distribution:
        return tabulate(self)


def _rates(distribution: Distribution) -> tuple[float, ...]:
    """The rates of the few exponential stays that add up to it, if there are such."""
    if isinstance(distribution, Gamma) and distribution.shape in range(MOST_PHASES):
        return (distribution.rate,) * int(distribution.shape)
    if isinstance(distribution, Exponential):
        return (distribution.rate,)
    return distribution.rates if isinstance(distribution, _Phases) else ()


@lru_cache(maxsize=1024)  # a sweep loads the same stays again for every design
def _add(elapsed: Distribution, stay: Distribution) -> Distribution:
    """The distribution of the sum of two independent durations."""
    if _is_instant(stay):
        return elapsed
    if _is_instant(elapsed):
        return stay
    if isinstance(elapsed, Exponential | Gamma) and isinstance(stay, Exponential | Gamma):
        shape = sum(part.shape if isinstance(part, Gamma) else 1 for part in (elapsed, stay))
        if elapsed.rate == stay.rate:
            return Gamma(shape, stay.rate)
    rates = _rates(elapsed), _rates(stay)
    if all(rates) and sum(map(len, rates)) <= MOST_PHASES:
        return _Phases(rates[0] + rates[1])
    return convolve(tabulate(elapsed), tabulate(stay))


def _is_instant(stay: Distribution) -> bool:
    """Whether the stay is surely 0, like a normal one far below 0."""
    return stay.tails(np.array([1e-280]))[1][0] == 0
