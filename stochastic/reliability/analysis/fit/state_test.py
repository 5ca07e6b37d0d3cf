"""Pearson's test of the states at failure, against their distribution when all transition rates are equal.

With complete data that distribution doesn't depend on the rate. With censored data only the early failures are seen,
and fewer components have worn by then. Each failure is then compared with the distribution of states at its own time,
under the estimated rate.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from stochastic.core.errors import InputError, warn
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.fit.result import FitResult, StateCount
from stochastic.reliability.analysis.lifetime.fatal import fatal_distribution
from stochastic.reliability.analysis.lifetime.structure import Structure
from stochastic.reliability.field_data.failures import Failures
from stochastic.reliability.model.system import Model

State = tuple[int, ...]

_SMALL_COUNT = 5  # the usual least expected count for the chi-square approximation
_ROUNDING = 1 - 1e-9  # an expected count of exactly 5 may come out a little lower
_TIME_STEPS = 200  # failure times within 1/200 of each other share one distribution of states


def with_state_test(result: FitResult, null: Model, level: int, failures: Failures, deadline: Deadline) -> FitResult:
    """The result with the test's figures. `null` is the model with every rate set to 1."""
    from scipy.special import chdtrc

    law = fatal_distribution(null, level, deadline)
    observed = _observed(failures, law, null, level)
    if not failures.is_complete and failures.times is not None and result.rate:
        failed, _ = failures.split_counts()
        law = _law_at_times(list(law), null, level, result.rate * failures.times, failed, deadline)
    elif result.censored:
        warn(
            f"{failures.where}: some systems were still working, and without times the test can't allow for that, "
            "so it may reject equal rates wrongly; add a `time` column"
        )
    counts = tuple(StateCount(state, observed[state], result.failures * chance) for state, chance in law.items())
    if len(counts) == 1:
        warn(f"{null.where}: the system has only one fatal state, which says nothing about the rates")
        return replace(result, chi2=0.0, dof=0, counts=counts)
    small = [row.expected for row in counts if row.expected < _SMALL_COUNT * _ROUNDING]
    if small:
        needed = math.ceil(_SMALL_COUNT / min(law.values()) * _ROUNDING)
        warn(
            f"{failures.where}: the expected count is below {_SMALL_COUNT} in {len(small):,} of {len(counts):,} "
            f"fatal states (the smallest is {min(small):.2g}), so the p-value is only rough; "
            f"{needed:,} failures would be enough"
        )
    chi2 = math.fsum((row.observed - row.expected) ** 2 / row.expected for row in counts)
    dof = len(counts) - 1
    return replace(result, chi2=chi2, dof=dof, p_value=float(chdtrc(dof, chi2)), counts=counts)


def _observed(failures: Failures, law: dict[State, float], null: Model, level: int) -> Counter[State]:
    assert failures.states is not None
    observed: Counter[State] = Counter()
    failed, _ = failures.split_counts()
    for row, (state, count) in enumerate(zip(map(tuple, failures.states.tolist()), failed.tolist(), strict=True)):
        if count and state not in law:
            raise InputError(
                f"{failures.place(row)}: state {list(state)} can't be fatal: {_why_not(null, level, state)}; "
                "correct or remove this row"
            )
        observed[state] += int(count)
    return observed


def _why_not(model: Model, level: int, state: State) -> str:
    for (copy, law), value in zip(model.laws.items(), state, strict=True):
        if value > law.top:
            return f"'{copy}' has no state above {law.top}"
    if Structure(model, [level]).works(np.array(state, dtype=np.uint8)[:, None])[0]:
        return "the system works in it"
    return "the system would have failed a step earlier"


def _law_at_times(
    fatal: list[State], null: Model, level: int, times: np.ndarray, counts: np.ndarray, deadline: Deadline
) -> dict[State, float]:
    """The distribution of the fatal state given the time of failure, averaged over the failures.

    At rate 1, the number of steps that a component has taken by time x is Poisson with mean x, up to its last step.
    The density of failing at x into a state is that state's probability at x, times a sum over the components whose
    step can have been the fatal one: of the probability of being one step earlier, over that of being where it is.
    """
    from scipy.special import gammainc, gammaln

    states = np.array(fatal, dtype=np.uint8).T
    tops = np.array([law.top for law in null.laws.values()])[:, None]
    steps, can_be_last = tops - states, _can_be_last(states, tops, Structure(null, [level]))
    taken = np.arange(tops.max() + 1)
    log_times = np.log(np.maximum(times[counts > 0], 1e-30))
    rounded, group = np.unique(np.round(log_times * _TIME_STEPS) / _TIME_STEPS, return_inverse=True)
    expected = np.zeros(len(fatal))
    for log_time, count in zip(rounded, np.bincount(group, counts[counts > 0]), strict=True):
        deadline.check()
        log_exactly = taken * log_time - math.exp(log_time) - gammaln(taken + 1)
        at_least = gammainc(np.maximum(taken, 1), math.exp(log_time))
        log_at_least = np.maximum(np.log(at_least + 5e-324), log_exactly)
        log_here = np.where(states == 0, log_at_least[steps], log_exactly[steps])
        log_last = np.where(can_be_last, log_exactly[steps - 1] - log_here, -np.inf)
        log_density = log_here.sum(axis=0) + np.logaddexp.reduce(log_last, axis=0)
        density = np.exp(log_density - log_density.max())
        expected += count * density / density.sum()
    chances = np.maximum(expected / expected.sum(), 1e-200)  # the statistic divides by them
    return dict(zip(fatal, chances.tolist(), strict=True))


def _can_be_last(states: np.ndarray, tops: np.ndarray, structure: Structure) -> np.ndarray:
    """As [component, state]: whether the system would still work without that component's latest step."""
    answers = np.zeros(states.shape, dtype=bool)
    for component, top in enumerate(tops[:, 0]):
        has_stepped = states[component] < top
        earlier = states.copy()
        earlier[component, has_stepped] += 1
        answers[component] = has_stepped & structure.works(earlier)
    return answers
