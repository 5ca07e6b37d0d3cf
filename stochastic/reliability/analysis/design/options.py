"""Checks the options of `design` that say what is wanted, before any model is read."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from stochastic.core.errors import InputError, prefixed
from stochastic.core.limits import MAX_COPIES
from stochastic.core.values import numbers
from stochastic.core.values.options import one_of, real_number, whole_number
from stochastic.core.values.words import keyword, shown
from stochastic.reliability.analysis.design.goal import OBJECTIVES, Goal, Odds
from stochastic.reliability.analysis.figure import MEAN, STEADY

_USUAL_MAX_COUNT = 8


def checked_goal(objective: str, min_reliability: float | None, budget: float | None, limit: Any) -> Goal:
    with prefixed("min reliability"):
        least = Odds(*numbers.probability(0 if min_reliability is None else min_reliability))
    most = math.inf if budget is None else real_number("budget", budget, 0, ends=True)
    return Goal(one_of("objective", objective, OBJECTIVES), least, most, _limits(limit))


def most_copies(allocate: bool, max_count: int | None, mixing: bool) -> int | None:
    """The most copies that `--allocate` may give a component, or None without that option."""
    if allocate:
        return whole_number("max count", _USUAL_MAX_COUNT if max_count is None else max_count, 1, MAX_COPIES)
    if max_count is not None or not mixing:
        raise InputError("--max-count and --no-mixing go with --allocate; add it, or drop them")
    return None


def option_that_needs_solving(allocate: bool, figure: str | None, goal: Goal) -> str | None:
    """The first option that was given and that no sample can serve, as it is typed."""
    if allocate:
        return "--allocate"
    if figure in (MEAN, STEADY):
        return f"--figure {figure}"
    if goal.objective == "mttf":
        return "--objective mttf"
    return None


def _limits(given: Any) -> dict[str, Fraction]:
    """The most that may be used of each resource, from a mapping or from "NAME=AMOUNT" texts."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = [] if given is None else given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).rpartition("=")[::2] for text in texts]
    limits = {}
    for resource, amount in pairs:
        if not keyword(resource):
            raise InputError(f"a limit is NAME=AMOUNT, as in weight=170, not {shown(amount)}")
        if keyword(resource) in limits:
            raise InputError(f"--limit names {shown(resource)} twice; keep one")
        with prefixed(f"the limit of {shown(resource)}"):
            limits[keyword(resource)] = numbers.fraction(amount)
    return limits
