"""Components that come back after a failure: those that are repaired at once, and those that wait for a test.

Each has a crew of its own and is as good as new afterwards, so components stay independent. A system's availability
is then its static logic at each component's own availability (Rausand and Hoyland, System Reliability Theory, 2004).
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stochastic.core.chains.continuous import Chain
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_RENEWALS, MAX_TESTS
from stochastic.core.progress import check_time
from stochastic.reliability.laws import periodic
from stochastic.reliability.laws.basic import USE_HISTORIES, Law
from stochastic.reliability.laws.distributions import Distribution, Exponential, erlang_phases

if TYPE_CHECKING:
    from stochastic.reliability.laws.renewal import Renewal

ROUGH_TOLERANCE = 1e-6  # a quadrature over a solution of the renewal equation would only chase its noise below this
_MOST_PHASES = 100  # an Erlang life or repair time with more phases goes to the renewal equation
_FORGOTTEN = 1e-14  # a difference between two probabilities that is left out


class Mended:
    """Base of the two-state laws under which a failed component can work again."""

    timed = True

    @property
    def top(self) -> int:
        return 1

    def steady(self) -> tuple[float, ...] | None:
        """The unavailability and the availability in the long run, or None where they go up and down for ever."""
        raise NotImplementedError

    def flows(self) -> np.ndarray | None:
        """How often it moves from state a to state b in the long run, as [a, b]. None where that is not known."""
        return None

    def since_failure(self, ages: np.ndarray) -> np.ndarray:
        """Its states, so long after it was put in state 0. A repair that was under way begins anew."""
        raise NotImplementedError

    def jumps(self, until: float) -> np.ndarray:
        """The times before `until` at which the unavailability may jump or bend."""
        return np.zeros(0)


@dataclass(frozen=True)
class Repaired(Mended):
    """A failure is seen at once, and its repair begins."""

    life: Distribution
    repair: Distribution
    failed_at_start: float = 0.0
    subject: str = field(default="a component", compare=False)  # its place and name, for messages

    def states_at(self, times: np.ndarray) -> np.ndarray:
        if not isinstance(self.life, Exponential) or not isinstance(self.repair, Exponential):
            return self._renewed(np.asarray(times, dtype=float)) if is_rough(self) else self._ring.at(times)
        total = self.life.rate + self.repair.rate
        with np.errstate(over="ignore"):
            exponent = -total * np.asarray(times, dtype=float)
        remembered, share = np.exp(exponent), -np.expm1(exponent) / total
        down = self.failed_at_start * remembered + self.life.rate * share
        up = (1 - self.failed_at_start) * remembered + self.repair.rate * share
        return np.stack([down, up], axis=-1)

    @cached_property
    def _ring(self) -> Chain:
        """A ring of states: the phases of an Erlang life, and then those of the repair."""
        from scipy import sparse

        (ageing, rate), (mending, repair_rate) = erlang_phases(self.life), erlang_phases(self.repair)
        size = ageing + mending
        states, start = np.arange(size), np.zeros(size)
        start[[0, ageing]] = 1 - self.failed_at_start, self.failed_at_start
        rates = sparse.csr_array((np.where(states < ageing, rate, repair_rate), (states, (states + 1) % size)))
        return Chain(rates, start, (states < ageing).astype(int), 2)

    def _renewed(self, times: np.ndarray) -> np.ndarray:
        down = sum(share * renewal.down(times) for share, renewal in self._renewals)
        return np.stack([down, 1 - down], axis=-1)

    @cached_property
    def _renewals(self) -> list[tuple[float, "Renewal"]]:
        """The ways in which it may start, each with its probability."""
        from stochastic.reliability.laws.renewal import Renewal

        shares = {False: 1 - self.failed_at_start, True: self.failed_at_start}
        return [(share, Renewal(self.life, self.repair, x, self.subject)) for x, share in shares.items() if share]

    def since_failure(self, ages: np.ndarray) -> np.ndarray:
        return self._failed.states_at(ages)

    def jumps(self, until: float) -> np.ndarray:
        return self._renewals[0][1].waves(until) if is_rough(self) else np.zeros(0)

    @cached_property
    def _failed(self) -> "Repaired":
        return replace(self, failed_at_start=1.0)

    @cached_property
    def _means(self) -> tuple[float, float]:
        up, down = self.life.expectation(), self.repair.expectation()
        if math.isinf(up) and math.isinf(down):
            raise InputError(
                f"{self.subject} has a life and a repair time whose means are both infinite, so it has no "
                "long-run availability; use lighter tails"
            )
        if math.isnan(up + down):
            raise LimitError(
                f"{self.subject} has a {'life' if math.isnan(up) else 'repair time'} whose tail is too heavy to "
                "integrate in double precision, so its long-run availability is unknown; use a lighter tail"
            )
        return up, down

    def flows(self) -> np.ndarray:
        return (1 - np.eye(2)) / sum(self._means)

    def steady(self) -> tuple[float, float]:
        up, down = self._means
        if math.isinf(up) or math.isinf(down):
            return (0.0, 1.0) if math.isinf(up) else (1.0, 0.0)
        return down / (up + down), up / (up + down)


@dataclass(frozen=True)
class Tested(Mended):
    """A failure stays hidden until the next test, which mends it at once or begins its repair."""

    life: Distribution
    interval: float
    repair: Distribution | None = None
    subject: str = field(default="a component", compare=False)

    def states_at(self, times: np.ndarray) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        interval = np.array(self.interval)
        if isinstance(self.life, Exponential):
            rate = np.array(self.life.rate)
            if self.repair is None:
                return np.stack(periodic.instant_repair(rate, interval, interval, times), axis=-1)
            if isinstance(self.repair, Exponential):
                repair = np.array(self.repair.rate)
                return np.stack(periodic.instant_test(rate, repair, interval, interval, times), axis=-1)
        return self._renewed(times, starts_found=False)

    def _renewed(self, times: np.ndarray, starts_found: bool) -> np.ndarray:
        """Only a test that finds the unit failed renews it, so this sums over the last test that did.

        The unit is new at time 0, unless `starts_found` says that a test has just found it failed.
        """
        from stochastic.reliability.laws.renewal import ends_between

        tests = periodic.tests_before(self.interval, self.interval, times)[0]
        if tests.max(initial=0) > MAX_RENEWALS:
            raise LimitError(
                f"{self.subject} is tested more than {MAX_RENEWALS:,} times by time {times.max():g}, which is the "
                f"limit unless its life and its repair time are exponential; {USE_HISTORIES}"
            )
        starts = self.interval * np.arange(int(tests.max(initial=0)) + 1)
        first = self._between_failures if starts_found else self.life
        found_first, found_later = (
            ends_between(each, starts, starts + self.interval) for each in (first, self._between_failures)
        )
        renewed = np.ones(len(starts))  # the probability that each test finds it failed, and 1 for the start
        for test in range(1, len(starts)):
            renewed[test] = found_first[test - 1] + renewed[1:test] @ found_later[: test - 1][::-1]
        states = np.zeros((len(times), 2))
        for test, start in enumerate(starts):
            check_time()
            later, until_failure = tests >= test, self._between_failures if test else first
            age, age_at_last_test = times[later] - start, (tests[later] - test) * self.interval
            in_repair = self.repair.tails(age)[1] if self.repair and (test or starts_found) else 0.0
            states[later, 0] += renewed[test] * (ends_between(until_failure, age_at_last_test, age) + in_repair)
            states[later, 1] += renewed[test] * np.maximum(until_failure.tails(age)[1] - in_repair, 0)
        return states

    @cached_property
    def _between_failures(self) -> Distribution:
        """The time from a test that finds the unit failed to its next failure."""
        from stochastic.reliability.laws.stages import Stages

        return self.life if self.repair is None else Stages((self.repair, self.life)).drops[0]

    def after_strike(self, times: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Its states at the times, if it was failed so long before. It then waited for the next test."""
        tests, since = periodic.tests_before(self.interval, self.interval, times)
        further = np.minimum(np.floor((ages - since) / self.interval), np.minimum(tests - 1, self.memory))
        states, is_found = np.tile([1.0, 0.0], (len(times), 1)), further >= 0
        since_found, place = np.unique((since + further * self.interval)[is_found], return_inverse=True)
        states[is_found] = self._since_found(since_found)[place]
        return states

    def _since_found(self, spans: np.ndarray) -> np.ndarray:
        if self.repair is None:
            return self.states_at(spans)
        if not isinstance(self.life, Exponential) or not isinstance(self.repair, Exponential):
            return self._renewed(spans, starts_found=True)
        rate, repair, interval = map(np.array, (self.life.rate, self.repair.rate, self.interval))
        return np.stack(periodic.instant_test(rate, repair, interval, interval, spans, periodic.IN_REPAIR), axis=-1)

    @cached_property
    def memory(self) -> int:
        """After so many more tests, it no longer matters which test found it failed."""
        if not isinstance(self.life, Exponential) or not isinstance(self.repair, Exponential | None):
            return MAX_RENEWALS
        if self.repair is None:
            return 0
        # Each interval keeps this share of the difference between a unit that works and one in repair.
        span = np.array([self.interval])
        kept = abs(self.states_at(span)[0, 1] - self._since_found(span)[0, 1])
        return math.ceil(math.log(_FORGOTTEN) / math.log(np.clip(kept, _FORGOTTEN, 1 - 1 / MAX_TESTS)))

    def steady(self) -> None:
        return None

    def jumps(self, until: float) -> np.ndarray:
        return times_of_tests(self.interval, self.interval, until, self.subject)


def is_rough(law: Law) -> bool:
    """Whether a law's probabilities come from the renewal equation, which gives only five or six digits."""
    if not isinstance(law, Repaired):
        return False
    return not all(0 < erlang_phases(duration)[0] <= _MOST_PHASES for duration in (law.life, law.repair))


def times_of_tests(first: float, interval: float, until: float, subject: str) -> np.ndarray:
    """The times of a component's tests before `until`."""
    if (until - first) / interval > MAX_TESTS:
        raise LimitError(
            f"{subject} is tested more than {MAX_TESTS:,} times by time {until:g}, which is the limit for a mean "
            "over the mission; give an earlier time"
        )
    return np.arange(first, until, interval)


def long_run_states(law: Law) -> tuple[float, ...] | None:
    """The probabilities of any law's states in the long run. None if they don't settle."""
    return law.steady() if isinstance(law, Mended) else settled_states(law)


def settled_states(law: Law) -> tuple[float, ...] | None:
    """The probabilities of a law's states in the long run, read off at huge times. None if they don't settle."""
    try:
        late = law.states_at(np.array([1.1e150, 1.3e220, 1.7e290]))
    except InputError:  # an expression that holds only early on, such as rate x time
        return None
    return tuple(late[-1].tolist()) if np.allclose(late, late[-1], rtol=1e-12, atol=1e-20) else None
