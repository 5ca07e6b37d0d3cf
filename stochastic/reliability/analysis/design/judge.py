"""Picks the best design of each search from the designs' reliabilities, and says where a sample can't."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from stochastic.core.errors import warn
from stochastic.reliability.analysis.design.goal import Candidate, Goal, Odds, Variant
from stochastic.reliability.analysis.design.result import Design, DesignResult, Scenario, Skipped
from stochastic.reliability.analysis.design.sampled import Samples
from stochastic.reliability.analysis.figure import MEAN, STEADY
from stochastic.reliability.analysis.sweep import Axis, settings_text

_QUANTITIES: dict[str | None, str] = {MEAN: "mean availability", STEADY: "long-run availability"}


@dataclass(frozen=True)
class Search:
    """The designs under one choice of the `for_each` settings."""

    settings: Mapping[str, Any]
    candidates: list[Candidate]
    skipped: list[Skipped]
    proofs: list[bool]  # for each allocation, whether it is proved that there is no better


@dataclass(frozen=True)
class Judge:
    """Makes the result. After Ctrl-C, that covers the designs which were evaluated."""

    goal: Goal
    axes: Sequence[Axis]
    searches: Sequence[Search]
    has_scenarios: bool
    figure: str | None  # as it was asked for

    def exact(self, solved: Mapping[Variant, Odds]) -> DesignResult:
        return self._result([self._exact(search, solved) for search in self._reached(solved)], {"method": "exact"})

    def sampled(self, samples: Samples) -> DesignResult:
        scenarios = [self._sampled(search, samples) for search in self._reached(samples.tallies)]
        return self._result(scenarios, samples.facts())

    def _reached(self, done: Collection[Variant]) -> list[Search]:
        """The searches with only these designs. One that has lost all of its designs is left out."""
        parts = [replace(s, candidates=[c for c in s.candidates if c.variant in done]) for s in self.searches]
        return [
            part for part, whole in zip(parts, self.searches, strict=True) if part.candidates or not whole.candidates
        ]

    def _exact(self, search: Search, solved: Mapping[Variant, Odds]) -> Scenario:
        goal, odds = self.goal, {c: solved[c.variant] for c in search.candidates}
        designs = {c: _design(c, odds[c], goal.allows(c, odds[c])) for c in search.candidates}
        losses = {c: goal.loss(c, odds[c]) for c in search.candidates if designs[c].feasible}
        best = min(losses, key=lambda c: goal.rank(c, odds[c]), default=None)
        equals = [c for c in losses if best and goal.is_no_worse(losses[c], losses[best])]
        return self._scenario(search, designs, best, equals)

    def _sampled(self, search: Search, samples: Samples) -> Scenario:
        goal = self.goal
        designs = {c: _sampled_design(c, samples, goal) for c in search.candidates}
        possible = [c for c in search.candidates if designs[c].feasible is not False]
        sure = [c for c in possible if designs[c].feasible]
        if not sure:
            return replace(self._scenario(search, designs, None, possible), open=bool(possible))
        leader = min(sure, key=lambda c: goal.rank(c, samples.odds(c.variant)))
        contenders = samples.contenders(possible, leader, goal)
        is_open = not all(self._is_same_choice(c, leader, samples) for c in contenders)
        # A design that never failed has a bound and no estimate, so it can't be said to lead.
        has_no_estimate = samples.failures(leader.variant) == 0 and self._depends_on_failures(leader)
        best = None if is_open and has_no_estimate else leader
        return replace(self._scenario(search, designs, best, contenders), open=is_open)

    def _depends_on_failures(self, candidate: Candidate) -> bool:
        return self.goal.objective != "cost" or candidate.failure_cost > 0

    def _is_same_choice(self, other: Candidate, leader: Candidate, samples: Samples) -> bool:
        """Whether the two are known to be equally good, so that no longer sample would separate them."""
        if other.variant is leader.variant:
            return True
        is_priced = not (self._depends_on_failures(other) or self._depends_on_failures(leader))
        return is_priced and bool(samples.is_feasible(other, self.goal))

    def _scenario(
        self, search: Search, designs: dict[Candidate, Design], best: Candidate | None, equals: list[Candidate]
    ) -> Scenario:
        on_edge = [
            path
            for axis in self.axes
            for path in axis.paths
            if best and axis.is_numeric and len(axis.values) > 1
            if best.settings[path] in (min(axis.values), max(axis.values))
        ]
        return Scenario(
            settings=search.settings,
            designs=tuple(designs.values()),
            best=designs[best] if best else None,
            tied=tuple(designs[c] for c in equals if c is not best) or None,
            on_edge=tuple(on_edge) or None,
            skipped=tuple(search.skipped),
            optimal=all(search.proofs) if search.proofs else None,
        )

    def _result(self, scenarios: list[Scenario], facts: dict[str, Any]) -> DesignResult:
        if self.has_scenarios:
            proofs = [proof for search in self.searches for proof in search.proofs]
            facts = facts | {"scenarios": tuple(scenarios), "optimal": all(proofs) if proofs else None}
        else:
            facts = facts | {key: value for key, value in vars(scenarios[0]).items() if key != "settings"}
        return DesignResult(objective=self.goal.objective, figure=self.figure, _scenarios=tuple(scenarios), **facts)


def _design(candidate: Candidate, odds: Odds, feasible: bool | None) -> Design:
    variant, is_scored = candidate.variant, candidate.variant.figure is not None
    return Design(
        settings=candidate.settings,
        allocation=variant.allocation,
        uses={resource: float(amount) for resource, amount in variant.model.uses.items()} or None,
        mttf=odds.mttf if variant.has_mttf else None,
        reliability=odds.works if is_scored else None,
        unreliability=odds.fails if is_scored else None,
        cost=candidate.cost(odds),
        r_per_cost=candidate.r_per_cost(odds) if is_scored else None,
        component_cost=candidate.component_cost,
        feasible=feasible,
        _quantity=_QUANTITIES.get(variant.figure, "availability" if variant.model.has_repair else "reliability"),
    )


def _sampled_design(candidate: Candidate, samples: Samples, goal: Goal) -> Design:
    worse, better = samples.bounds(candidate.variant)
    return replace(
        _design(candidate, samples.odds(candidate.variant), samples.is_feasible(candidate, goal)),
        reliability_interval=(worse.works, better.works),
        unreliability_interval=(better.fails, worse.fails),
        cost_interval=(candidate.cost(better), candidate.cost(worse)),
        r_per_cost_interval=(candidate.r_per_cost(worse), candidate.r_per_cost(better)),
    )


def warn_about(result: DesignResult) -> None:
    """Warns of each search that has no clear answer."""
    for scenario in result._scenarios:
        place = f"with {settings_text(scenario.settings)}, " if scenario.settings else ""
        if scenario.open:
            warn(f"{place}the choice is open: {_doubt(scenario)}; use --method exact, or a greater --length")
        elif scenario.optimal is False:
            found = "this one is not proved best" if scenario.best else "the search found none within the constraints"
            warn(f"{place}the allocations are too many to solve, and {found}; try --no-mixing or a lower --max-count")
        elif scenario.best is None and scenario.optimal:
            warn(f"{place}no allocation can work and meets the constraints; relax them, or raise --max-count")
        elif scenario.best is None:
            warn(
                f"{place}no design meets the constraints; relax --min-reliability, --budget or --limit, or widen --vary"
            )
        if scenario.best and scenario.on_edge:
            edge = settings_text({path: scenario.best.settings[path] for path in scenario.on_edge})
            warn(f"{place}the best design lies on the edge of the range ({edge}); a wider one may hold a better")


def _doubt(scenario: Scenario) -> str:
    candidates = [design for design in (scenario.best, *(scenario.tied or ())) if design]
    if not any(design.feasible for design in candidates):
        doubt = "the sample can't tell whether any design meets the constraints"
    else:
        doubt = f"the sample can't tell which of {len(candidates):,} designs is best"
    if never_failed := sum(design.unreliability == 0 for design in candidates):
        return f"{doubt}, and saw no failure in {never_failed:,} of them"
    return doubt
