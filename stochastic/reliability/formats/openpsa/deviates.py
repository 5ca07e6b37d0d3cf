"""Draws of Open-PSA's random deviates, and the value of expressions under them.

Each deviate is drawn once a trial, so a parameter has the same value in all the events that use it. A deviate's own
arguments may be uncertain too.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from stochastic.core.errors import InputError
from stochastic.reliability.formats.openpsa.operations import Value, apply, into_domains
from stochastic.reliability.formats.openpsa.terms import Evaluation, Term, Unavailability, no_probability

Array = np.ndarray
_ROUNDING = 1e-12  # a probability that is no farther outside 0 to 1 doesn't count as clipped


def _lognormal(rng: Generator, first: Array, second: Array, level: Array | None = None) -> Array:
    """From mu and sigma, or from the mean and the error factor: the ratio of the level's quantile to the median."""
    if level is None:
        return rng.lognormal(first, second)
    from scipy.special import ndtri

    if np.any((level <= 0.5) | (level >= 1)):
        raise InputError("needs a confidence level above 0.5 and below 1 to be drawn from, such as 0.95")
    sigma = np.log(second) / ndtri(level)
    return first * rng.lognormal(-(sigma**2) / 2, sigma)


def _histogram(rng: Generator, *values: Array) -> Array:
    """The value of the bin in which a uniform draw between the outer bounds falls."""
    point = rng.uniform(values[0], values[-2])
    bins = (point > np.array(values[1:-2:2]).reshape(-1, len(point))).sum(axis=0)
    return np.array(values[2::2])[bins, np.arange(len(point))]


_DRAWS: dict[str, Callable[..., Array]] = {
    "uniform-deviate": Generator.uniform,
    "normal-deviate": Generator.normal,
    "lognormal-deviate": _lognormal,
    "gamma-deviate": Generator.gamma,
    "beta-deviate": Generator.beta,
    "histogram": _histogram,
}


class Draws(Evaluation):
    """Some trials at one mission time. `clipped` marks those in which a value had to be moved into its range."""

    def __init__(self, rng: Generator, trials: int, time: float | Array) -> None:
        super().__init__(np.array(time))
        self._rng, self._trials = rng, trials
        self.deviates = 0  # how many were drawn
        self.clipped = np.zeros(trials, dtype=bool)

    def at(self, trials: Array, times: Array) -> "Draws":
        """These trials again, each at a time of its own, with the values that were drawn for them."""
        again = Draws(self._rng, len(trials), times)
        drawn = {term: value for term, value in self._known.items() if term.tag in _DRAWS}
        again._known |= {term: Value(value[trials], rest[trials]) for term, (value, rest) in drawn.items()}
        return again

    def states(self, law: Unavailability) -> Array:
        """The probabilities of states 0 and 1, with a row for each trial, or one row if the law is certain."""
        states = np.stack(np.broadcast_arrays(*self.value(law.term)), axis=-1).reshape(-1, 2)
        if np.isnan(states).any():
            raise no_probability(law.subject, np.nan, " for some values of its deviates")
        self.clipped |= (states < -_ROUNDING).any(axis=1)
        return np.clip(states, 0, 1)

    def _recall(self, term: Term) -> None:
        return None

    def _work_out(self, term: Term, arguments: list[Value]) -> Value:
        arguments, moved = into_domains(term.tag, arguments)
        self.clipped |= moved
        result = apply(term.tag, arguments)  # for a deviate this is its mean, which also checks its arguments
        if term.tag not in _DRAWS or np.isnan(result.value).any():
            return result
        self.deviates += 1
        drawn = _DRAWS[term.tag](self._rng, *(np.broadcast_to(value, self._trials) for value, _ in arguments))
        return Value(drawn, 1 - drawn)
