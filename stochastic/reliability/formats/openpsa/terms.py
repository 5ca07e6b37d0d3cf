"""Expressions that depend on the mission time, and the laws that they stand for."""

from dataclasses import dataclass, field
from typing import Any, SupportsIndex

import numpy as np

from stochastic.core.errors import InputError
from stochastic.reliability.formats.openpsa.operations import COMPARISONS, Value, apply
from stochastic.reliability.laws.basic import Fixed, Law, Life
from stochastic.reliability.laws.distributions import Exponential, make_distribution
from stochastic.reliability.laws.repair import Mended, Repaired, Tested, settled_states, times_of_tests

_PLACE_OF_INTERVAL = {4: 1, 5: 2, 11: 3}  # among a periodic test's arguments, by their number
_ROUNDING = 1e-12  # how far outside 0 to 1 arithmetic may leave a probability


@dataclass(eq=False, slots=True)
class Term:
    """An operation with the mission time, or a kept deviate, at or below it. The reader makes equal terms once."""

    tag: str
    arguments: "tuple[Term | Value, ...]" = field(repr=False)
    where: str = ""
    # The latest times and result, so that a parameter which many events share is worked out once.
    latest: tuple[bytes, Value] | None = field(default=None, repr=False)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """The mission time is known by its identity, so a pickle or a copy refers to it by name."""
        return "MISSION_TIME" if self is MISSION_TIME else object.__reduce_ex__(self, protocol)


Expression = Term | Value
MISSION_TIME = Term("system-mission-time", ())


def evaluate(root: Term, times: np.ndarray) -> Value:
    return Evaluation(times).value(root)


class Evaluation:
    """The values of terms at some times. Random deviates take their mean."""

    def __init__(self, times: np.ndarray) -> None:
        self._key = times.tobytes()
        self._known = {MISSION_TIME: Value(times, 1 - times)}

    def value(self, root: Term) -> Value:
        """From a stack, because parameters may form a chain of any length."""
        known = self._known
        waiting = [root]
        while waiting:
            term = waiting[-1]
            if recalled := self._recall(term):
                known[term] = recalled
            if term in known:
                waiting.pop()
                continue
            missing = [inner for inner in term.arguments if isinstance(inner, Term) and inner not in known]
            waiting += missing
            if not missing:
                values = [known[inner] if isinstance(inner, Term) else inner for inner in term.arguments]
                try:
                    known[term] = self._work_out(term, values)
                except InputError as error:
                    raise InputError(f"{term.where}: <{term.tag}> {error}") from None
        return known[root]

    def _recall(self, term: Term) -> Value | None:
        latest = term.latest
        return latest[1] if latest and latest[0] == self._key else None

    def _work_out(self, term: Term, arguments: list[Value]) -> Value:
        value = apply(term.tag, arguments)
        term.latest = self._key, value
        return value


@dataclass(frozen=True, slots=True)
class Unavailability:
    """A two-state law from any expression of the time. It may fall again, so it is no lifetime."""

    term: Term
    subject: str = field(compare=False)  # the place and name of the event, for messages

    top = 1
    timed = True

    def states_at(self, times: np.ndarray) -> np.ndarray:
        times = np.array(times, dtype=float)
        states = np.stack([np.broadcast_to(part, times.shape) for part in evaluate(self.term, times)], axis=-1)
        wrong = ~(states >= -_ROUNDING).all(axis=-1)
        if wrong.any():
            raise no_probability(self.subject, states[wrong][0, 0], f" at time {times[wrong][0]:g}")
        return np.clip(states, 0, 1)

    def conditions(self, times: np.ndarray) -> list[np.ndarray]:
        """Whether each comparison in it holds. Its value can jump where one of them changes, however briefly."""
        evaluation = Evaluation(times)
        found = (evaluation.value(term).value for term in _terms(self.term) if term.tag in COMPARISONS)
        return [np.broadcast_to(truth, times.shape) for truth in found]


@dataclass(frozen=True, slots=True)
class Maintained(Unavailability, Mended):
    """An expression with repair or periodic tests somewhere in it."""

    def steady(self) -> tuple[float, ...] | None:
        is_tested = any(term.tag == "periodic-test" for term in _mending_terms(self.term))
        return None if is_tested else settled_states(self)

    def jumps(self, until: float) -> np.ndarray:
        found, ends = [np.zeros(0)], Evaluation(np.array([0, until]))
        for term in _mending_terms(self.term):
            if term.tag == "periodic-test":
                values = [ends.value(inner) if isinstance(inner, Term) else inner for inner in term.arguments]
                at_start, at_end = np.array([np.broadcast_to(value.value, 2) for value in values]).T
                place = _PLACE_OF_INTERVAL[len(values)]
                interval, first = at_start[place : place + 2]
                tests = times_of_tests(first, interval, at_end[-1], self.subject)
                if len(values) == 11:  # a test takes time, so its end is a jump too
                    tests = np.concatenate([tests, tests + at_start[6]])
                # The law's own clock is its last argument, which may be the mission time in another unit.
                found.append(np.interp(tests, [at_start[-1], at_end[-1]], [0, until]))
        return np.concatenate(found)


def _terms(root: Term) -> list[Term]:
    """Those at or below a term."""
    seen, waiting = {root: None}, [root]
    while waiting:
        new = [inner for inner in waiting.pop().arguments if isinstance(inner, Term) and inner not in seen]
        seen |= dict.fromkeys(new)
        waiting += new
    return list(seen)


def _mending_terms(root: Term) -> list[Term]:
    """The periodic tests and the GLM laws with repair, at or below a term, whose clock runs."""
    return [term for term in _terms(root) if _is_mending(term) and isinstance(term.arguments[-1], Term)]


def _is_mending(term: Term) -> bool:
    if term.tag in ("exponential", "glm") and len(term.arguments) == 4:
        repair_rate = term.arguments[2]
        return isinstance(repair_rate, Term) or repair_rate.value > 0
    return term.tag == "periodic-test"


def no_probability(subject: str, value: float, when: str = "") -> InputError:
    if np.isnan(value):
        return InputError(f"{subject} has no value{when}; look for a division by 0 or the like in its expression")
    return InputError(f"{subject} has the probability {value:.10g}{when}; it must be from 0 to 1")


def as_probability(value: Value, subject: str) -> Value:
    if not (value.value >= -_ROUNDING and value.complement >= -_ROUNDING):
        raise no_probability(subject, value.value)
    return Value(*(min(max(0.0, part), 1.0) for part in value))


def as_law(expression: Expression, subject: str) -> Law:
    """A lifetime, with or without repair, where the expression plainly is one. That lets `lifetime` use it."""
    if isinstance(expression, Value):
        return Fixed(tuple(as_probability(expression, subject)))
    constants = [inner.value for inner in expression.arguments[:-1] if isinstance(inner, Value)]
    if expression.arguments[len(constants) :] == (MISSION_TIME,) and np.isfinite(constants).all():
        match constants:
            case [rate] | [0, rate, 0] if expression.tag in ("exponential", "glm") and rate > 0:
                return Life(make_distribution("exponential", {"rate": rate}))
            case [scale, shape, 0] if expression.tag == "weibull":
                return Life(make_distribution("weibull", {"shape": shape, "scale": scale}))
            case [scale, shape, shift] if expression.tag == "weibull":
                return Life(make_distribution("scipy.weibull_min", {"c": shape, "scale": scale, "loc": shift}))
            case [on_demand, rate, repair] if expression.tag in ("exponential", "glm") and min(rate, repair) > 0:
                return Repaired(Exponential(float(rate)), Exponential(float(repair)), float(on_demand), subject)
            case [rate, interval, first] if expression.tag == "periodic-test" and rate > 0 and first == interval:
                return Tested(Exponential(float(rate)), float(interval), subject=subject)
    return (Maintained if _mending_terms(expression) else Unavailability)(expression, subject)
