"""Designs on shared random numbers, and which of them the sample can tell apart."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stochastic.analysis.cofactors import transplant
from stochastic.analysis.design_goal import Candidate, Goal, Odds, Variant
from stochastic.analysis.intervals import binomial_interval
from stochastic.analysis.reliability import estimate
from stochastic.compiler.circuit import Circuit
from stochastic.compiler.logic import Logic
from stochastic.compiler.lower import lower
from stochastic.engine.sampler import Sampler


class Samples:
    def __init__(self, variants: Iterable[Variant], sampler: Sampler) -> None:
        self._sampler = sampler
        self.runs = {
            variant: estimate(replace(variant.model, time=variant.time, level=variant.level), sampler, coupled=True)
            for variant in variants
        }
        self._numbers = {variant: number for number, variant in enumerate(self.runs)}

    def odds(self, variant: Variant) -> Odds:
        return Odds(self.runs[variant].reliability, self.runs[variant].unreliability)

    def bounds(self, variant: Variant) -> tuple[Odds, Odds]:
        """At the worse end of its interval, and at the better."""
        run = self.runs[variant]
        worse, better = map(Odds, run.reliability_interval, run.unreliability_interval[::-1])
        return worse, better

    def contenders(self, candidates: Sequence[Candidate], goal: Goal) -> list[Candidate]:
        """Those that may be feasible, and aren't shown to lose to the best that surely is."""
        possible = [c for c in candidates if goal.allows(c, self.bounds(c.variant)[1])]
        sure = [c for c in possible if goal.allows(c, self.bounds(c.variant)[0])]
        if not sure:
            return possible
        leader = min(sure, key=lambda c: goal.rank(c, self.odds(c.variant)))
        return [c for c in possible if c is leader or self._may_match(c, leader, goal)]

    def _may_match(self, other: Candidate, leader: Candidate, goal: Goal) -> bool:
        bounds = self.bounds(leader.variant)
        if not goal.is_no_worse(goal.loss(other, self.bounds(other.variant)[1]), goal.loss(leader, bounds[0])):
            return False
        if self._sampler.options.encoding != "bernoulli":  # no other draws a source alike in two models
            return True
        excess = self._least_excess(other.variant, leader.variant)
        for odds in bounds:
            shifted = Odds(min(max(odds.works - excess, 0), 1), min(max(odds.fails + excess, 0), 1))
            if goal.is_no_worse(goal.loss(other, shifted), goal.loss(leader, odds)):
                return True
        return False

    def _least_excess(self, first: Variant, second: Variant) -> float:
        """A lower bound on the first's unreliability less the second's.

        Only the positions where exactly one fails count, and on shared numbers those are few.
        """
        counts = [self.runs[first].failures, self.runs[second].failures]
        if all(counts):
            both = self._joint_failures(first, second)
            counts = [count - both for count in counts]
        length, confidence = self.runs[first].length, self._sampler.options.confidence
        return binomial_interval(counts[0], length, confidence)[0] - binomial_interval(counts[1], length, confidence)[1]

    def _joint_failures(self, first: Variant, second: Variant) -> int:
        logic, failures = Logic(), []
        names: list[str] = []
        per_source = []

        def plane(source: int, j: int) -> int:
            return logic.plane(len(names) + source, j)

        for variant in (first, second):
            circuit = Circuit(variant.model)
            failures += transplant(circuit.logic, [circuit.below(variant.level)], plane, logic.rebuild)
            names += circuit.names  # a repeated name draws the same numbers again
            per_source += circuit.probabilities([variant.time])
        # A checkpoint knows a job by its sources, so an unused one says which pair this is.
        names.append(f"designs {self._numbers[first]} and {self._numbers[second]}")
        per_source.append(np.array([[0.0, 1.0]]))
        plan = lower(logic, [logic.all_of(failures)])
        return int(self._sampler.count(plan, names, per_source, coupled=True).counts.sum())
