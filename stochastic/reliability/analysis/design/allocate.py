"""Finds how many copies of each choice make the best design.

Stages in series are a knapsack on the logarithms of their reliabilities. Within a stage, and so for any other
structure, the designs within the limits are listed and solved. Where they are too many, a local search finds a good
design and proves nothing.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, takewhile

import numpy as np

from stochastic.core.gates.base import ImpossibleGate
from stochastic.core.limits import MAX_SOLVED_ALLOCATIONS
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.design.figures import Evaluator
from stochastic.reliability.analysis.design.goal import Candidate, Goal, Odds, Variant
from stochastic.reliability.analysis.design.knapsack import REFUSED, Rank, Stage, best_choice
from stochastic.reliability.analysis.design.mixes import Mixes
from stochastic.reliability.analysis.design.stages import Allocation, StageOdds, missing_is_failed, stages_of, without

_MOST_SUBSETS = 100  # a local search changes more than two components at once where there are no more ways to pick them
_MOST_AT_ONCE = 4  # components that it changes


class Allocator:
    """`largest` has the most copies of every choice, and `build` gives its variant for an allocation."""

    def __init__(
        self,
        largest: Candidate,
        build: Callable[[Allocation], Variant],
        goal: Goal,
        most: int,
        mixing: bool,
        seconds: float,
    ) -> None:
        self._largest, self._build, self._goal, self._evaluator = largest, build, goal, Evaluator(seconds)
        model, running = largest.variant.model, largest.operating_cost * largest.variant.time
        self._mixes = Mixes(model, most, mixing, goal.budget - running, goal.limits)
        self._all = list(range(len(self._mixes.names)))
        # Whether a further copy that fits never makes a design worse.
        is_coherent = all(gate.monotone for gate in model.gates) and missing_is_failed(model, self._mixes.names)
        self._wants_more = (
            is_coherent and not goal.counts_cost and not (largest.failure_cost and goal.budget < math.inf)
        )

    def best(self) -> tuple[Allocation | None, bool]:
        """The best allocation that was found, if any meets the constraints, and whether there is no better."""
        mixes = self._mixes
        if not all(map(len, mixes.counts)):
            return None, True
        # From here on, the largest design has no more copies of a choice than the limits allow.
        build, affordable = self._build, mixes.affordable()
        self._build = lambda allocation: build({**affordable, **allocation})
        try:
            self._largest = replace(self._largest, variant=self._build({}))
        except ImpossibleGate:
            return None, True
        stages = stages_of(self._largest.variant, mixes.names)
        # Where solving is quick, designs with room to spare are kept, since one may be as good as a dearer one.
        few = MAX_SOLVED_ALLOCATIONS if self._largest.variant.is_at_one_moment else 0
        listed = [self._listed({i: np.arange(len(mixes.counts[i])) for i in own}, own, few) for own in stages]
        designs = [each for each in listed if each is not None]
        if len(designs) < len(stages):
            picks, is_proved = self._local_search(), False
        elif len(stages) == 1:
            rank, picks = self._best_of(designs[0], self._odds_of(self._all))
            picks, is_proved = picks if rank < REFUSED else None, True
        else:
            picks, is_proved = self._in_series(stages, designs)
        return None if picks is None else mixes.allocation(self._all, picks), is_proved

    def _odds_of(self, components: Sequence[int]) -> StageOdds:
        return StageOdds(components, self._mixes, self._largest.variant, self._build, self._evaluator)

    def _listed(self, options: Mapping[int, np.ndarray], growing: Sequence[int], few: int = 0) -> np.ndarray | None:
        """The designs from these options that are worth solving. None if they are too many."""
        picks = self._mixes.designs(options)
        if picks is not None and len(picks) > few and self._wants_more and len(options) == len(self._all):
            picks = self._mixes.without_room(picks, growing)
        return None if picks is None or len(picks) > MAX_SOLVED_ALLOCATIONS else picks

    def _rank(self, cost: int, odds: Odds) -> Rank:
        """Equal to 12 digits is equal, so that rounding doesn't decide between designs."""
        cost_of_parts = self._mixes.fixed_cost + cost * self._mixes.cost_unit
        design = Candidate({}, self._largest.variant, cost_of_parts, *self._largest.prices)
        if not self._goal.allows(design, odds):
            return (*REFUSED, odds.fails)
        return (0, *(float(f"{figure:.11e}") for figure in self._goal.rank(design, odds)))

    def _is_possible(self, components: Sequence[int], picks: Sequence[int]) -> bool:
        """A stage that is solved once takes a gate with too few inputs as failed, but no model may have one."""
        with suppress(ImpossibleGate):
            return bool(self._build(self._mixes.allocation(components, picks)))
        return False

    def _best_of(self, designs: np.ndarray, odds_of: StageOdds) -> tuple[Rank, list[int] | None]:
        """The best rank among some whole designs, and its design. One that can't work has no rank."""
        costs = self._mixes.used(self._all, designs)[:, 0]
        order = np.argsort(costs, kind="stable")
        best: tuple[Rank, list[int] | None] = ((math.inf,), None)
        for part in [order] if odds_of.is_quick else order[:, None]:
            if not len(part) or self._rank(costs[part[0]], Odds(1, 0, math.inf)) > best[0]:
                break  # even if the rest never failed, they would cost too much
            solved = zip(costs[part].tolist(), odds_of(designs[part]).tolist(), part.tolist(), strict=True)
            can_work = ((cost, odds, i) for cost, odds, i in solved if odds[0] > 0 or odds[2] > 0)
            for rank, i in sorted((self._rank(cost, Odds(*odds)), i) for cost, odds, i in can_work):
                if rank >= best[0] or not odds_of.is_quick or self._is_possible(self._all, designs[i]):
                    best = min(best, (rank, designs[i].tolist()), key=lambda each: each[0])
                    break
        return best

    def _in_series(self, stages: list[list[int]], designs: list[np.ndarray]) -> tuple[list[int] | None, bool]:
        # Each stage is solved together with the parts that have no choices, and those must count only once.
        fixed = _losses(np.array([self._evaluator.odds(without(self._largest.variant, self._mixes.names))]))[0]
        losses = [_losses(self._odds_of(own)(picks)) for own, picks in zip(stages, designs, strict=True)]
        while True:
            rows, is_proved = self._knapsack(stages, designs, losses, fixed)
            if rows is None:
                return None, is_proved
            parts = [picks[row].tolist() for picks, row in zip(designs, rows, strict=True)]
            whole = [pick for _, pick in sorted(zip(chain(*stages), chain(*parts), strict=True))]
            if self._is_possible(self._all, whole):
                return whole, is_proved
            wrong = [i for i, own in enumerate(stages) if not self._is_possible(own, parts[i])]
            for i in wrong or [0]:
                losses[i][rows[i]] = math.inf

    def _knapsack(
        self, stages: list[list[int]], designs: list[np.ndarray], losses: list[np.ndarray], shared: float
    ) -> tuple[list[int] | None, bool]:
        """The best row of each stage's designs. The loss `shared` is in every stage's, and counts once."""
        usable = [np.flatnonzero(np.isfinite(each)) for each in losses]
        if not all(map(len, usable)):
            return None, True
        least = [each[rows].min() for each, rows in zip(losses, usable, strict=True)]
        offset = max(shared + sum(each - shared for each in least), 0)
        options = [
            Stage(losses[i][rows] - least[i], self._mixes.used(stages[i], designs[i][rows]))
            for i, rows in enumerate(usable)
        ]

        def rank(cost: int, loss: float) -> Rank:
            loss += offset
            if self._largest.variant.has_mttf:
                return self._rank(cost, Odds(1, 0, 1 / loss if loss else math.inf))
            return self._rank(cost, Odds(math.exp(-loss), -math.expm1(-loss)))

        picks, is_proved = best_choice(options, self._mixes.capacity, rank)
        return picks and [int(rows[pick]) for rows, pick in zip(usable, picks, strict=True)], is_proved

    def _local_search(self) -> list[int] | None:
        """Takes the components as if they were in series for as long as that helps, and then changes a few at once."""
        mixes, odds_of, deadline = self._mixes, self._odds_of(self._all), Deadline(self._evaluator.seconds)
        sizes = [needs @ (1 / np.maximum(mixes.capacity, 1)) for needs in mixes.needs]
        unmixed = [np.flatnonzero(np.count_nonzero(counts, axis=1) == 1) for counts in mixes.counts]
        best: tuple[Rank, list[int]] = ((math.inf,), [int(np.argmin(each)) for each in sizes])

        def improves(designs: np.ndarray | None) -> bool:
            nonlocal best
            rank, found = (best[0], None) if designs is None else self._best_of(designs, odds_of)
            if found is None or rank >= best[0]:
                return False
            best = rank, found
            return True

        def changes(size: int) -> Iterator[np.ndarray | None]:
            """The designs near the best that differ from it in so many components; for 0, in any number."""
            if not size:
                yield self._as_if_in_series(best[1], [mixes.near(*each) for each in enumerate(best[1])], odds_of)
            elif size <= 2 or (odds_of.is_quick and math.comb(len(sizes), size) <= _MOST_SUBSETS):
                for free in takewhile(lambda _: deadline.left > 0, combinations(self._all, size)):
                    options = {i: mixes.near(i, x) if i in free else np.array([x]) for i, x in enumerate(best[1])}
                    yield self._listed(options, free)

        # It starts from each component's dearest mix, and at first tries only one choice at a time.
        improves(self._as_if_in_series([int(np.argmax(each)) for each in sizes], unmixed, odds_of))
        size = 0
        while size <= _MOST_AT_ONCE and deadline.left > 0:
            size = 0 if sum(map(improves, changes(size))) else size + 1
        return best[1] if best[0] < REFUSED else None

    def _as_if_in_series(self, design: list[int], options: list[np.ndarray], odds_of: StageOdds) -> np.ndarray | None:
        """The best design if changes to single components, which are solved, added up in their losses."""
        changed = np.tile(design, (1 + sum(map(len, options)), 1))
        ends = np.cumsum([1, *map(len, options)])
        for i, own in enumerate(options):
            changed[ends[i] : ends[i + 1], i] = own
        found = odds_of(changed)
        with np.errstate(divide="ignore"):
            here, *losses = np.split(1 / found[:, 2] if self._largest.variant.has_mttf else _losses(found), ends[:-1])
        if not np.isfinite(here[0]):
            return None
        rows = self._knapsack([[i] for i in self._all], [own[:, None] for own in options], losses, here[0])[0]
        return np.array([[own[row] for own, row in zip(options, rows, strict=True)]]) if rows else None


def _losses(odds: np.ndarray) -> np.ndarray:
    """Minus the logarithm of each reliability, to the digits of the unreliability where that is small."""
    with np.errstate(divide="ignore"):
        return np.where(odds[:, 1] < 0.5, -np.log1p(-odds[:, 1]), -np.log(odds[:, 0]))
