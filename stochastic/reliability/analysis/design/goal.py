"""What a design costs, and what makes one better than another."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from stochastic.reliability.analysis.figure import INSTANT, STEADY
from stochastic.reliability.analysis.method import quotient
from stochastic.reliability.model.system import Model

OBJECTIVES = ("cost", "r-per-cost", "reliability", "mttf")
ROUNDING = 1e-12  # three parts at 0.1 each are within a budget of 0.3


class Odds(NamedTuple):
    """A reliability and its complement, each to its own relative accuracy, and the mean life if that is asked for."""

    works: float
    fails: float
    mttf: float = math.nan


@dataclass(frozen=True, eq=False)
class Variant:
    """A model to evaluate. Scenarios that differ in their prices alone share one."""

    model: Model
    time: float
    level: int
    figure: str | None = INSTANT  # None where there is no mission, and only the mean life counts
    has_mttf: bool = False
    allocation: Mapping[str, Mapping[str, int]] | None = None

    @property
    def is_at_one_moment(self) -> bool:
        """Whether it is scored by one probability, which for parts in series is the product of theirs."""
        return self.figure in (INSTANT, STEADY) and not self.has_mttf


@dataclass(frozen=True, eq=False)
class Candidate:
    settings: Mapping[str, Any]
    variant: Variant
    component_cost: float
    failure_cost: float
    operating_cost: float
    fits: bool = True  # within the limits on resources

    @property
    def prices(self) -> tuple[float, float]:
        return self.failure_cost, self.operating_cost

    def cost(self, odds: Odds) -> float:
        return self.component_cost + self.failure_cost * odds.fails + self.operating_cost * self.variant.time

    def r_per_cost(self, odds: Odds) -> float:
        return quotient(odds.works, self.cost(odds))


@dataclass(frozen=True)
class Goal:
    objective: str
    least: Odds
    budget: float
    limits: Mapping[str, Fraction]  # of the resources, by their keywords

    @property
    def counts_cost(self) -> bool:
        return self.objective in ("cost", "r-per-cost")

    def fits(self, model: Model) -> bool:
        return all(model.use_of(resource) <= limit * (1 + ROUNDING) for resource, limit in self.limits.items())

    def allows(self, candidate: Candidate, odds: Odds) -> bool:
        slack = 1 + ROUNDING
        reliable = odds.fails <= self.least.fails * slack and odds.works * slack >= self.least.works
        return reliable and candidate.fits and candidate.cost(odds) <= self.budget * slack

    def loss(self, candidate: Candidate, odds: Odds) -> float:
        """The objective, as a number of which less is better. It grows with the unreliability."""
        if self.objective == "cost":
            return candidate.cost(odds)
        if self.objective == "mttf":
            return quotient(1, odds.mttf)
        if self.objective == "reliability":
            return quotient(odds.fails, odds.works)
        return candidate.cost(odds) / odds.works if odds.works else math.inf

    def rank(self, candidate: Candidate, odds: Odds) -> tuple[float, float, float]:
        """Equal objectives go to the more reliable design, and then to the cheaper."""
        return self.loss(candidate, odds), quotient(odds.fails, odds.works), candidate.cost(odds)

    def is_no_worse(self, loss: float, other: float) -> bool:
        return loss <= other * (1 + ROUNDING)
