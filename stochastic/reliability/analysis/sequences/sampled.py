"""Samples all the sequences in one pass, as outputs of one program.

A sequence's probability is a sum over its paths. Paths that have the same factor and exclude each other are counted
as one output, their OR, so that most sequences are a single binomial count. Where several outputs remain, they share
the error rate equally (Bonferroni), and their intervals are added. Where the initiating event has a gate or
basic event that bears on the paths, only the positions in which that occurs are trials.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import estimate_share, warn_if_registers_overlap
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import LimitError
from stochastic.core.logic import TRUE
from stochastic.core.values.words import listed
from stochastic.reliability.analysis.run.stopping import Impossibility
from stochastic.reliability.analysis.sequences.result import SequenceProbability
from stochastic.reliability.formats.openpsa.event_trees.paths import Path
from stochastic.reliability.model.wiring import Wiring

_FEW = 30  # occurrences; with fewer, the interval spans more than a factor of two
_MOST_PATHS_AN_OUTPUT = 256  # each new path is compared with all of them

Routes = Mapping[tuple[str, str], Sequence[Path]]  # by initiating event and sequence


@dataclass(frozen=True)
class _Term:
    factor: float
    literal: int


def sample(wiring: Wiring, routes: Routes, time: float, sampler: Sampler) -> dict[str, Any]:
    """The fields of a sampled result."""
    probabilities = wiring.probabilities([time])
    terms = {key: _terms(wiring, paths) for key, paths in routes.items()}
    given = {start: wiring.at_least(path.given, 1) ^ 1 for (start, _), (path, *_) in routes.items() if path.given}
    literals = list(dict.fromkeys([*(term.literal for found in terms.values() for term in found), *given.values()]))
    fields = partial(_fields, wiring, probabilities, terms, given, literals, sampler)
    with on_interrupt(fields, of=Tally):
        return fields(sampler.count(lower(wiring.logic, literals or [TRUE]), wiring.names, probabilities))


def _fields(
    wiring: Wiring,
    probabilities: list[np.ndarray],
    terms: Mapping[tuple[str, str], Sequence[_Term]],
    given: Mapping[str, int],
    literals: list[int],
    sampler: Sampler,
    tally: Tally,
) -> dict[str, Any]:
    warn_if_registers_overlap(sampler.options, tally.length, len(wiring.names))
    counts = dict(zip(literals, tally.counts[0].T, strict=False))
    impossible = {x for x in literals if not counts[x].any() and Impossibility(wiring.logic, x, probabilities).at(0)}
    notes: list[str] = []
    rows, seldom, methods = [], [], []
    for (initiating_event, sequence), found in terms.items():
        always = given.get(initiating_event, TRUE)
        trials = tally.lengths if always == TRUE else counts[always]
        if not trials.any():
            raise LimitError(
                f"{wiring.model.where}: initiating event '{initiating_event}' never occurred in the sample; "
                "use --method exact, or a greater --length"
            )
        certain = math.fsum(term.factor for term in found if term.literal == always)
        random = [term for term in found if term.literal != always and term.literal not in impossible]
        error_rate = (1 - sampler.options.confidence) / max(len(random), 1)
        options = replace(sampler.options, confidence=1 - error_rate)
        value, low, high = certain, certain, certain
        for term in random:
            share = estimate_share(counts[term.literal], trials, options)
            value += term.factor * share.value
            low += term.factor * share.interval[0]
            high += term.factor * share.interval[1]
            notes += share.notes
            methods.append(share.method)
        if random and sum(counts[term.literal].sum() for term in random) < _FEW:
            seldom.append(sequence)
        names: dict[str, Any] = {"initiating_event": initiating_event, "sequence": sequence}
        rows.append(SequenceProbability(**names, probability=value, probability_interval=(low, high)))
    if seldom:
        notes.append(f"Seen fewer than {_FEW} times: {listed(seldom)}. Try --method exact, or a greater --length.")
    method = ", ".join(dict.fromkeys(methods)) or "none needed"
    facts = {"sequences": tuple(rows), "notes": tuple(dict.fromkeys(notes)), "length": tally.length}
    return facts | {"interval_method": method, **sampler.facts()}


def _terms(wiring: Wiring, paths: Sequence[Path]) -> list[_Term]:
    # For each factor, groups of paths that exclude each other, with the formulas that each path collects.
    groups: dict[float, list[dict[Path, set[int]]]] = {}
    for path in paths:
        formulas = {wiring.at_least(signal, 1) for signal in path.formulas}
        opposites = {literal ^ 1 for literal in formulas}
        same_factor = groups.setdefault(path.factor, [{}])
        last = same_factor[-1]
        if len(last) == _MOST_PATHS_AN_OUTPUT or any(map(opposites.isdisjoint, last.values())):
            same_factor.append({})
        same_factor[-1][path] = formulas
    return [
        _Term(factor, wiring.logic.any_of(wiring.at_least(path.event, 1) ^ 1 for path in group))
        for factor, same_factor in groups.items()
        for group in same_factor
        if factor
    ]
