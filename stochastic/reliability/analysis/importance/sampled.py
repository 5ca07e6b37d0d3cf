"""Importance by sampling.

"Would the system fail with this component in state 0?" and "... with it perfect?" are further outputs of the same
program, on the same random bits. Each such event is counted in two parts: where the system really fails, and where
it doesn't. Every measure is then made of binomial shares, and its interval of their exact intervals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.compiler.cofactors import Cofactors, transplant
from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import estimate_share, warn_if_registers_overlap
from stochastic.core.engine.sampler import Sampler, Sampling
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.files.collector import paused_collector
from stochastic.core.logic import FALSE, Logic
from stochastic.core.results.result import Interval
from stochastic.reliability.analysis.importance.ranking import open_ranking_note, possible_ranks
from stochastic.reliability.analysis.importance.result import ImportanceResult, Measures
from stochastic.reliability.analysis.method import quotient
from stochastic.reliability.model.wiring import Wiring

_PROGRAM_SIZE = 100_000  # gate inputs, past which further components go to another program
_FEW_FAILURES = 100  # with fewer, the ratios to the unreliability are uncertain by over 20%

Split = tuple[int, int]  # an event's literals: together with the system's failure, and without it


class Events(NamedTuple):
    if_failed: Split  # the system fails with the component in state 0
    if_perfect: Split
    harms: Split  # it fails with the component in state 0, and not with it in its top state
    helps: Split  # the reverse
    # If it is tied: `if_failed`, `harms` and `helps`, with it really in state 0. Only the first is read, but stored
    # checkpoints have all three among their outputs.
    seen: tuple[Split, ...]
    # Whether it has two states and is independent. Then Q - Q0 is q (Q1 - Q0), to which every sample adds.
    is_plain: bool = False


class _Figure(NamedTuple):
    """An estimate with its interval."""

    value: float
    low: float
    high: float

    def plus(self, other: "_Figure") -> "_Figure":
        """A sum of nearly independent estimates: the distances to the ends add in squares (Zou and Donner's MOVER)."""
        value = self.value + other.value
        below = math.hypot(self.value - self.low, other.value - other.low)
        return _Figure(value, value - below, value + math.hypot(self.high - self.value, other.high - other.value))

    def minus(self, other: "_Figure") -> "_Figure":
        """A difference, with an interval that holds however the two errors are correlated."""
        return _Figure(self.value - other.value, self.low - other.high, self.high - other.low)

    def share(self, factor: float) -> "_Figure":
        """The figure times a factor, as a share that can't pass 1."""
        return _Figure(*(min(x * factor, 1.0) if factor else 0.0 for x in self))


def sample_importance(wiring: Wiring, time: float, level: int, sampler: Sampler) -> ImportanceResult:
    """The measures of copies and common causes alike, under `components`."""
    model, per_source = wiring.model, wiring.probabilities([time])
    untied = Wiring(replace(model, copulas=())) if model.copulas else wiring
    chances = {name: float(law[0, 0]) for name, law in zip(untied.names, untied.probabilities([time]), strict=True)}
    tied = {copy for source in wiring.sources if source.copula for copy in source.members}
    groups = []
    for logic, fails, events in _programs(untied, level, tied):
        splits = [split for event in events.values() for split in (*event[:4], *event.seen)]
        literals = list(dict.fromkeys([fails, *chain.from_iterable(splits)]))
        with paused_collector():
            plan = lower(*_with_copulas(wiring, untied, logic, literals))
        with on_interrupt():
            tally = sampler.count(plan, wiring.names, per_source)
        ones = dict(zip(literals, tally.counts[0].T, strict=True))
        groups.append((Counts(ones, tally.lengths, fails, sampler.options), events))
    warn_if_registers_overlap(sampler.options, tally.length, len(wiring.names))
    return result_of(groups, chances, level, sampler)


def result_of(
    groups: list[tuple["Counts", dict[str, Events]]], chances: dict[str, float], level: int, sampler: Sampler
) -> ImportanceResult:
    """The result from each program's counts and events. `chances` has each component's probability of failure."""
    options = sampler.options
    found: dict[str, Measures] = {}
    for_ranking: dict[str, Interval] = {}
    all_at_once = replace(options, confidence=1 - (1 - options.confidence) / max(len(chances), 1))
    for counts, events in groups:
        found |= {name: counts.measures(event, chances[name]) for name, event in events.items()}
        wider = replace(counts, options=all_at_once)
        for_ranking |= {name: wider.ranking_interval(event, chances[name]) for name, event in events.items()}
    return ranked_result(found, for_ranking, counts.ones[counts.fails], counts.lengths, level, sampler)


def ranked_result(
    found: dict[str, Measures],
    for_ranking: dict[str, Interval],
    failed: np.ndarray,
    lengths: np.ndarray,
    level: int,
    sampler: Sampler,
) -> ImportanceResult:
    """`failed` and `lengths` are those of each replicate."""
    options, failures = sampler.options, int(failed.sum())
    unreliability = estimate_share(failed, lengths, options)
    ranks = possible_ranks(for_ranking)
    ranking_note = open_ranking_note(ranks)
    notes = list(unreliability.notes)
    if ranking_note:
        notes.append(ranking_note)
    if failures < _FEW_FAILURES:
        notes.append(
            f"Few failures were seen ({failures}), and all measures but Birnbaum's rest on them. "
            "Try a greater --length."
        )
    if any(measures.rrw == math.inf for measures in found.values()):
        notes.append("A sampled rrw of inf means that no failure was left; its interval gives a lower bound.")
    return ImportanceResult(
        components={name: replace(measures, rank_interval=ranks[name]) for name, measures in found.items()},
        ranking_open=ranking_note is not None,
        unreliability=unreliability.value,
        unreliability_interval=unreliability.interval,
        method="sample",
        level=level,
        confidence=options.confidence,
        length=int(lengths.sum()),
        failures=failures,
        seed=options.seed,
        encoding=options.encoding.name,
        backend=sampler.backend,
        notes=tuple(notes),
    )


def _programs(untied: Wiring, level: int, tied: set[str]) -> Iterator[tuple[Logic, int, dict[str, Events]]]:
    """The components in groups that each fit one program: its logic, the failure's literal, and their events."""
    coherent = all(gate.monotone for gate in untied.model.gates)
    left = list(enumerate(untied.names))[::-1]
    while True:
        with paused_collector():
            cofactors = Cofactors(untied.logic, untied.below(level))
            limit, events = max(_PROGRAM_SIZE, 4 * len(cofactors.logic.nodes)), {}
            while left and cofactors.size < limit:
                source, name = left.pop()
                is_plain = name not in tied and untied.sources[source].laws[0].top == 1
                events[name] = _events(cofactors, source, coherent, name in tied)._replace(is_plain=is_plain)
        yield cofactors.logic, cofactors.output, events
        if not left:
            return


def _events(cofactors: Cofactors, source: int, coherent: bool, tied: bool) -> Events:
    logic, fails = cofactors.logic, cofactors.output
    perfect, failed = cofactors.of_source(source)

    def split(*literals: int) -> Split:
        event = logic.all_of(literals)
        return logic.all_of((event, fails)), logic.all_of((event, fails ^ 1))

    seen: tuple[Split, ...] = ()
    if tied:  # where it is in state 0, `failed` is `fails`
        down = logic.plane(source, 0)
        saves = FALSE if coherent else logic.all_of((down, fails ^ 1, perfect))
        seen = (logic.all_of((down, fails)), FALSE), (logic.all_of((down, fails, perfect ^ 1)), FALSE), (FALSE, saves)
    if coherent:  # then `perfect` implies `fails`, which implies `failed`
        more, fewer = logic.all_of((failed, fails ^ 1)), logic.all_of((fails, perfect ^ 1))
        return Events((fails, more), (perfect, FALSE), (fewer, more), (FALSE, FALSE), seen)
    return Events(split(failed), split(perfect), split(failed, perfect ^ 1), split(failed ^ 1, perfect), seen)


def _with_copulas(wiring: Wiring, untied: Wiring, logic: Logic, literals: list[int]) -> tuple[Logic, list[int]]:
    """Logic over the sources of `untied`, written over those of `wiring`, in which a copula's pair is one source."""
    if untied is wiring:
        return logic, literals
    own = Wiring(replace(wiring.model, common_causes=()))
    shift = len(wiring.sources) - len(untied.sources)  # the common causes come last in both

    def plane(source: int, j: int) -> int:
        if untied.sources[source].members:
            return own.at_least(untied.names[source], j + 1) ^ 1
        return own.logic.plane(source + shift, j)

    return own.logic, transplant(logic, literals, plane, own.logic.rebuild)


@dataclass(frozen=True)
class Counts:
    """One program's counts, and the measures that follow from them."""

    ones: dict[int, np.ndarray]  # of each literal, by replicate
    lengths: np.ndarray
    fails: int  # the literal of the system's failure
    options: Sampling

    def _share(self, ones: np.ndarray, among: np.ndarray) -> _Figure:
        found = estimate_share(ones, among, self.options)
        return _Figure(found.value, *found.interval)

    def _probability(self, event: Split) -> _Figure:
        if event == (FALSE, FALSE):
            return _Figure(0.0, 0.0, 0.0)
        return self._share(self.ones[event[0]] + self.ones[event[1]], self.lengths)

    def _relative(self, event: Split) -> _Figure:
        """P(event) / P(failure). Each part is a binomial share once the total of its two counts is given."""
        inside, outside = event
        failures = self.ones[self.fails]
        if inside in (FALSE, self.fails):
            certain = 0.0 if inside == FALSE else 1.0
            figure = _Figure(certain, certain, certain)
        else:
            figure = self._share(self.ones[inside], failures)
        if outside != FALSE:
            found = estimate_share(self.ones[outside], self.ones[outside] + failures, self.options)
            bounds = map(quotient, found.interval, found.complement_interval[::-1])
            figure = figure.plus(_Figure(found.value / found.complement, *bounds))
        return figure

    def _prevented(self, events: Events, among: np.ndarray) -> _Figure:
        """The failures that a perfect component would prevent, as a share of some counts."""
        left = events.if_perfect[0]
        if left == self.fails:
            return _Figure(0.0, 0.0, 0.0)
        return self._share(self.ones[self.fails] - self.ones[left], among)

    def _diagnosis_and_criticality(self, events: Events, q: float) -> tuple[_Figure, _Figure]:
        # For an independent component every sample counts, not only those where it is in state 0.
        down, factor = (events.seen[0], 1.0) if events.seen else (events.if_failed, q)
        if events.is_plain:
            criticality = self._relative(events.harms).minus(self._relative(events.helps)).share(q)
        else:
            brought = self._relative((FALSE, events.if_perfect[1]))
            criticality = self._prevented(events, self.ones[self.fails]).minus(brought)
        return self._relative(down).share(factor), criticality

    def ranking_interval(self, events: Events, q: float) -> Interval:
        """That of the criticality times the unreliability, which ranks the same and needs no failure to be seen."""
        if events.is_plain:
            difference = self._probability(events.harms).minus(self._probability(events.helps)).share(q)
        else:
            difference = self._prevented(events, self.lengths).minus(self._probability((FALSE, events.if_perfect[1])))
        return difference.low, difference.high

    def measures(self, events: Events, q: float) -> Measures:
        figures = {"birnbaum": self._probability(events.harms).minus(self._probability(events.helps))}
        if self.ones[self.fails].any():
            raw, left = self._relative(events.if_failed), self._relative(events.if_perfect)
            diagnosis, criticality = self._diagnosis_and_criticality(events, q)
            figures |= {
                "criticality": criticality,
                "diagnosis": diagnosis,
                "raw": raw,
                "rrw": _Figure(*(quotient(1, max(x, 0)) for x in (left.value, left.high, left.low))),
            }
        else:
            bounds = {
                "criticality": (0.0 if events.if_perfect[1] == FALSE else -math.inf, 1.0),
                "diagnosis": (0.0, 1.0),
            }
            for name in ("criticality", "diagnosis", "raw", "rrw"):
                figures[name] = _Figure(math.nan, *bounds.get(name, (0.0, math.inf)))
        values: dict[str, Any] = {name: figure.value for name, figure in figures.items()}
        values |= {f"{name}_interval": (figure.low, figure.high) for name, figure in figures.items()}
        return Measures(probability=q, **values)
