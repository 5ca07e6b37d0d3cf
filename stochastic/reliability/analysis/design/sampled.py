"""Designs on shared random numbers, and which of them the sample can tell apart.

All designs are counted in one pass. The *leader* is the design with the best estimate among those that are surely
feasible, and the *contenders* are the designs that may be feasible and aren't shown to be worse than the leader.

The leader is picked because it looks best, so the error rate is divided among the comparisons (Bonferroni). Under
`bernoulli` two designs are compared on the positions where exactly one of them fails. How often that happens is
measured by running the same program again, for only as long as it can change a verdict.
Dynamic designs are sampled as failure times, one after another, and are compared by their intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import Estimate, binomial_interval, estimate_share, warn_if_registers_overlap
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.progress import part_of_work, report_progress
from stochastic.reliability.analysis.design.goal import Candidate, Goal, Odds, Variant
from stochastic.reliability.analysis.failure_times import FailureCounter
from stochastic.reliability.analysis.route import for_bits
from stochastic.reliability.analysis.run.counted import counted_levels
from stochastic.reliability.analysis.variants import Pass, Request, count_passes, count_variants, passes
from stochastic.reliability.model.wiring import Wiring

_SURE = 1 - 1e-6  # the confidence at which the rest of a comparison is foreseen from its start


class Samples:
    """The sampled unreliability of some variants."""

    def __init__(self, sampler: Sampler, variants: Sequence[Variant]) -> None:
        self._sampler = sampler
        self._static = {variant: for_bits(variant.model, encoding=sampler.options.encoding) for variant in variants}
        self._variants = [variant for variant in variants if self._static[variant]]  # those sampled as bit streams
        self._numbers = {variant: number for number, variant in enumerate(self._variants)}
        # Under another encoding positions aren't independent trials, and failure times aren't compared.
        self.paired = sampler.options.encoding.is_independent and len(self._variants) == len(variants)
        self.tallies: dict[Variant, Tally] = {}
        self._estimates: dict[tuple[Variant, float], Estimate] = {}
        self._passes: list[Pass] = []

    def count(self) -> None:
        """Fills `tallies`. After Ctrl-C it holds what there was so far."""
        sampler, variants = self._sampler, self._variants
        dynamic = [variant for variant, static in self._static.items() if static is None]
        for number, variant in enumerate(dynamic):
            with part_of_work(number, len(dynamic)):
                self.tallies[variant] = FailureCounter(variant.model, [variant.level], [variant.time]).count(sampler)
        # Release 0.1.0 counted each design alone. Those that its checkpoint has begun go on in that way.
        begun = min(sampler.numbered_jobs, len(variants))
        for variant in variants[:begun]:
            self.tallies[variant] = self._count_alone(variant)
        self._passes = list(passes(map(self._request, variants), sampler.options))
        with on_interrupt(lambda first: self.tallies.update(zip(variants[begun:], first, strict=False)), of=list):
            if begun:
                tallies = count_variants(sampler, map(self._request, variants[begun:]), coupled=True)
            else:
                tallies = count_passes(sampler, self._passes, coupled=True)
        self.tallies.update(zip(variants[begun:], tallies, strict=True))
        warn_if_registers_overlap(sampler.options, self._length, max(len(v.model.laws) for v in self._static))

    def facts(self) -> dict[str, Any]:
        """What the result says about how it was made."""
        notes = dict.fromkeys(note for variant in self.tallies for note in self._estimate(variant).notes)
        facts = {key: self._sampler.facts()[key] for key in ("confidence", "seed", "encoding", "backend")}
        return facts | {"method": "sample", "length": self._length, "notes": tuple(notes) or None}

    def odds(self, variant: Variant) -> Odds:
        found = self._estimate(variant)
        return Odds(found.complement, found.value)

    def bounds(self, variant: Variant, confidence: float | None = None) -> tuple[Odds, Odds]:
        """The odds at the worse end of its interval, and at the better."""
        found = self._estimate(variant, confidence)
        (least_works, most_works), (least_fails, most_fails) = found.complement_interval, found.interval
        return Odds(least_works, most_fails), Odds(most_works, least_fails)

    def is_feasible(self, candidate: Candidate, goal: Goal) -> bool | None:
        """None where the interval reaches both sides of a constraint."""
        worse, better = self.bounds(candidate.variant)
        if goal.allows(candidate, worse):
            return True
        return None if goal.allows(candidate, better) else False

    def contenders(self, possible: Sequence[Candidate], leader: Candidate, goal: Goal) -> list[Candidate]:
        """Those of the possibly feasible designs that aren't shown to be worse than the leader, itself included."""
        confidence = 1 - (1 - self._sampler.options.confidence) / max(1, len(possible) - 1)
        worst_loss = goal.loss(leader, self.bounds(leader.variant, confidence)[0])
        near = [
            c for c in possible if goal.is_no_worse(goal.loss(c, self.bounds(c.variant, confidence)[1]), worst_loss)
        ]
        if not self.paired:
            return near
        duels = {c: _Duel(self, goal, c, leader, confidence) for c in near if c is not leader}
        self._settle(leader, [duel for duel in duels.values() if duel.is_undecided()])
        return [c for c in near if c is leader or duels[c].may_match()]

    def failures(self, variant: Variant) -> int:
        return int(self.tallies[variant].counts.sum())

    @property
    def _length(self) -> int:
        return min(tally.length for tally in self.tallies.values())

    def _estimate(self, variant: Variant, confidence: float | None = None) -> Estimate:
        options = self._sampler.options
        key = variant, confidence or options.confidence
        if key not in self._estimates:
            tally = self.tallies[variant]
            self._estimates[key] = estimate_share(
                tally.counts[0, :, 0], tally.lengths, replace(options, confidence=key[1])
            )
        return self._estimates[key]

    def _request(self, variant: Variant) -> Request:
        number, total = self._numbers[variant], len(self._variants)
        report_progress(f"compiling design {number + 1:,} of {total:,}", number / total)
        wiring = Wiring(self._static[variant] or variant.model)
        return Request(wiring, [wiring.below(variant.level)], [variant.time])

    def _count_alone(self, variant: Variant) -> Tally:
        wiring, levels = Wiring(variant.model), counted_levels(variant.model, variant.level)
        plan = lower(wiring.logic, [wiring.below(level) for level in levels])
        tally = self._sampler.count(plan, wiring.names, wiring.probabilities([variant.time]), coupled=True)
        return Tally(tally.counts[..., [levels.index(variant.level)]], tally.length)

    def _settle(self, leader: Candidate, duels: list["_Duel"]) -> None:
        """Counts where these designs differ from the leader. Those of another pass keep their cautious verdict."""
        first = self._numbers[leader.variant]
        own = next(one for one in reversed(self._passes) if one.start <= first)
        duels = [duel for duel in duels if 0 <= self._numbers[duel.other.variant] - own.start < len(own)]
        if duels:
            others = [self._numbers[duel.other.variant] - own.start for duel in duels]
            watch = Watch(partial(_all_decided, duels), describe=lambda _: ("comparing close designs", None))
            tally = own.count_differences(self._sampler, first - own.start, others, self._length, watch)
            for duel, differences in zip(duels, tally.counts.sum(axis=(0, 1)).tolist(), strict=True):
                duel.observe(differences, tally.length)


def _all_decided(duels: list["_Duel"], tally: Tally) -> bool:
    for duel, differences in zip(duels, np.sum(tally.counts, axis=(0, 1)).tolist(), strict=True):
        duel.observe(differences, tally.length)
        if duel.is_undecided():
            return False
    return True


class _Duel:
    """Whether a design may be as good as the leader, judged by the positions where exactly one of the two fails.

    The totals give the difference of the two counts of such lone failures. Their sum lies in a range, which
    `observe` narrows. The fewer they are, the more the difference means.
    """

    def __init__(self, samples: Samples, goal: Goal, other: Candidate, leader: Candidate, confidence: float) -> None:
        self.other, self._leader, self._goal, self._confidence = other, leader, goal, confidence
        self._leader_bounds = samples.bounds(leader.variant, confidence)
        self._length = samples.tallies[leader.variant].length
        theirs, ours = samples.failures(other.variant), samples.failures(leader.variant)
        self._excess = theirs - ours
        most = min(theirs + ours, 2 * self._length - theirs - ours)
        self._possible = (abs(self._excess), 0 if other.variant is leader.variant else most)
        self._fewest, self._most = self._possible

    def observe(self, differences: int, length: int) -> None:
        """Takes the number of lone failures in the first `length` positions, and foresees the rest."""
        rest = self._length - length
        # The interval is for the rate. The rest has a scatter of its own around that, of about five deviations.
        low, high = (share * rest for share in binomial_interval(differences, length, _SURE))
        fewest, most = differences + max(0, low - 5 * math.sqrt(low)), differences + high + 5 * math.sqrt(high)
        self._fewest, self._most = (int(np.clip(count, *self._possible)) for count in (fewest, math.ceil(most)))

    def is_undecided(self) -> bool:
        return self._may_match_with(self._fewest) != self._may_match_with(self._most)

    def may_match(self) -> bool:
        return self._may_match_with(self._most)

    def _may_match_with(self, lone_failures: int) -> bool:
        excess = self._least_excess(lone_failures)
        for odds in self._leader_bounds:
            shifted = Odds(min(max(odds.works - excess, 0), 1), min(max(odds.fails + excess, 0), 1))
            if self._goal.is_no_worse(self._goal.loss(self.other, shifted), self._goal.loss(self._leader, odds)):
                return True
        return False

    def _least_excess(self, lone_failures: int) -> float:
        """A lower bound on the other's unreliability less the leader's.

        Each count of lone failures has a Clopper-Pearson bound, and the two distances are added as correlated errors
        are (Zou and Donner's method of recovered variance). The correlation is negative: a position can't be in both.
        """
        length = self._length
        ours = (lone_failures - self._excess) // 2
        theirs = ours + self._excess
        below = theirs / length - binomial_interval(theirs, length, self._confidence)[0]
        above = binomial_interval(ours, length, self._confidence)[1] - ours / length
        correlation = -math.sqrt(ours * theirs / max(1, (length - ours) * (length - theirs)))
        return self._excess / length - math.sqrt(below**2 + above**2 - 2 * correlation * below * above)
