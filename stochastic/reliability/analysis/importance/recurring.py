"""Importance where recurring common causes, crews or repaired spares tie components together.

No single source then stands for a component, so each measure needs a changed model.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product, starmap
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import estimate_share
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.gates.base import Context, Gate, Rule
from stochastic.core.progress import report_progress
from stochastic.core.results.result import Interval
from stochastic.core.solver.deadline import Deadline
from stochastic.reliability.analysis.cuts.losses import event_names
from stochastic.reliability.analysis.failure_times import FailureCounter
from stochastic.reliability.analysis.figure import Figure
from stochastic.reliability.analysis.importance.result import MEASURES, ImportanceResult, Measures, Terms, share
from stochastic.reliability.analysis.importance.sampled import ranked_result
from stochastic.reliability.analysis.method import quotient
from stochastic.reliability.analysis.route import for_bits
from stochastic.reliability.analysis.what_if import interchangeable, with_states
from stochastic.reliability.laws.basic import Fixed, Law
from stochastic.reliability.model import causes, dynamics
from stochastic.reliability.model.system import Component, Dependency, Model
from stochastic.reliability.model.wiring import Wiring

DEFINITIONS = (
    "Under a recurring common cause, Q0 is the unreliability with a member never failing by itself, and its "
    "probability and diagnosis are of being down for any cause. The cause's own Q1 has all its members down. A strike "
    "takes no time, so the cause has no probability and no diagnosis."
)
_CREWS = (
    "Under crews or repaired spares, Q0 is the figure with the component never failing, so that it never keeps a "
    "fitter from the others: criticality = (Q - Q0) / Q and rrw = Q / Q0. The other measures are left out, since "
    "they take a component's state to be independent of the rest."
)
_SAME = 1e-11  # two chains' answers that differ by a smaller share are one


@dataclass(frozen=True, slots=True)
class _Either(Gate):
    """Works while the first input is at the level, or the second is above state 0."""

    level: int = 1

    type = "either"

    def top(self, tops: Sequence[int]) -> int:
        return 1

    def at_least(self, context: Context, level: int) -> Rule:
        return context.logic.any_of((yield [(self.inputs[0], self.level), (self.inputs[1], 1)]))


def by_solving_again(
    model: Model, names: Sequence[str], fails: float, figure: Figure, deadline: Deadline
) -> Iterator[tuple[str, Measures]]:
    for alike, variants in _variants(model, names, figure.level):
        found = _measures(fails, *(replace(figure, level=at).value(each, deadline) for each, at in variants))
        yield from ((name, found) for name in alike)


def under_crews(model: Model, figure: Figure, deadline: Deadline) -> ImportanceResult:
    """The measures that need only Q0. Q1 has no one meaning, as a part that stays down may hold a fitter or not."""
    fails, by_role = figure.value(model, deadline), interchangeable(model, event_names(model))
    found: dict[str, Measures] = {}
    for number, alike in enumerate(by_role):
        report_progress(f"importance of '{alike[0]}'", number / len(by_role))
        perfect = figure.value(with_states(model, {alike[0]: None}), deadline)
        saved = 0.0 if math.isclose(fails, perfect, rel_tol=_SAME) else fails - perfect
        found |= dict.fromkeys(alike, Measures(criticality=share(saved, fails), rrw=quotient(fails, perfect)))
    return ImportanceResult(components=found, unreliability=fails, method="exact", level=figure.level, notes=(_CREWS,))


def by_sampling_again(model: Model, time: float, level: int, sampler: Sampler) -> ImportanceResult:
    """Each changed model has a sample of its own, so an interval spans all that their intervals allow."""
    options, names = sampler.options, event_names(model)
    all_at_once = replace(options, confidence=1 - (1 - options.confidence) / (len(names) + 1))

    def tally(variant: Model, at: int) -> tuple[np.ndarray, np.ndarray]:
        static = for_bits(variant, encoding=options.encoding)
        with on_interrupt():
            if not static:
                counted = FailureCounter(variant, [at], [time]).count(sampler)
            else:
                wiring = Wiring(static)
                plan = lower(wiring.logic, [wiring.below(at)])
                counted = sampler.count(plan, wiring.names, wiring.probabilities([time]))
        return counted.counts[0, :, 0], counted.lengths

    usual, found, for_ranking = tally(model, level), dict[str, Measures](), dict[str, Interval]()
    for alike, variants in _variants(model, names, level):
        tallies = [usual, *starmap(tally, variants)]
        shares = [estimate_share(*each, options) for each in tallies]
        corners = list(starmap(_measures, product(*(share.interval for share in shares))))
        measures = _measures(*(share.value for share in shares))
        spans: dict[str, Any] = {
            f"{key}_interval": (min(ends), max(ends))
            for key in ("probability", *MEASURES)
            if (ends := [corner[key] for corner in corners if not math.isnan(corner[key])])
        }
        low, high = estimate_share(*tallies[2], all_at_once).interval  # the lower Q0 is, the higher is the rank
        found |= dict.fromkeys(alike, replace(measures, **spans))
        for_ranking |= dict.fromkeys(alike, (-high, -low))
    result = ranked_result(found, for_ranking, *usual, level, sampler)
    return replace(result, notes=(*result.notes, DEFINITIONS))


def _measures(
    fails: float, failed: float, perfect: float, down: float = math.nan, together: float = math.nan
) -> Measures:
    return Terms(down, failed, perfect, failed - perfect, fails - perfect, together).measures(fails)


def _variants(model: Model, names: Sequence[str], level: int) -> Iterator[tuple[list[str], list[tuple[Model, int]]]]:
    """Names that share their measures, and the models and levels whose unreliabilities `_measures` takes."""
    by_role, asleep = interchangeable(model, names), dynamics.wakers(model)
    tested, recurring = causes.sorted_out(model)
    laws = {cause.name: cause.law for cause in model.common_causes} | tested
    for number, alike in enumerate(by_role):
        name, watched, part = alike[0], model, alike[0]
        report_progress(f"importance of '{name}'", number / len(by_role))
        variants = [(with_states(model, {name: state}), level) for state in (0, None)]
        if name in laws and name not in recurring:
            watched, part = _with_witness(model, name, laws[name])
        elif name in asleep:
            watched, part = _with_follower(model, name)
        if name not in recurring:
            either = _Either(f"{model.system}\0{name}", (model.system, part), level)
            both = replace(watched, gates=(*model.gates, either), tops={**watched.tops, either.name: 1})
            variants += [(replace(watched, system=part), 1), (replace(both, system=either.name), 1)]
        yield alike, variants


def _with_witness(model: Model, cause: str, law: Law) -> tuple[Model, str]:
    """The model with one more component, which is down just while this cause is, and that component's name."""
    name = f"{cause}\0witness"
    changed = tuple(
        replace(each, law=law, recurs=False, members=(*each.members, name)) if each.name == cause else each
        for each in model.common_causes
    )
    components = (*model.components, Component(name, Fixed((0.0, 1.0))))
    return replace(model, components=components, common_causes=changed, tops={**model.tops, name: 1}), name


def _with_follower(model: Model, spare: str) -> tuple[Model, str]:
    """The same for a spare. A gate that read the spare itself would wake it, and a dependency doesn't."""
    name = f"{spare}\0witness"
    components = (*model.components, Component(name, Fixed((0.0, 1.0))))
    dependencies = (*model.dependencies, Dependency(spare, (name,)))
    return replace(model, components=components, dependencies=dependencies, tops={**model.tops, name: 1}), name
