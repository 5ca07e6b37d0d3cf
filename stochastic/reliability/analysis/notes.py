"""What the reader of any figure must know about its model. Every command adds these notes to its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stochastic.core.values.words import listed
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.uncertainty.parameters import effective_uses
from stochastic.reliability.laws.distributions import erlang_phases
from stochastic.reliability.laws.repair import Repaired, Tested
from stochastic.reliability.model.causes import notes_on_causes
from stochastic.reliability.model.system import Model


def model_notes(model: Model) -> Iterator[str]:
    if uncertain := [each.name for each in model.uncertain_parameters if effective_uses(each)]:
        yield (
            f"Uncertain parameters are taken at their means ({listed(uncertain, 4)}). A figure at the means can be far "
            "from the mean of that figure; `stochastic uncertainty` gives the unreliability's mean and spread."
        )
    yield from notes_on_causes(model)
    yield from _notes_on_crews(model)


def _notes_on_crews(model: Model) -> Iterator[str]:
    """Points out a crew that drops a half-done repair for a twin, which is seldom what a user means."""
    entries = {copy: entry for entry in model.components for copy in entry.copies} if model.crews else {}
    for crew in (crew for crew in model.crews if crew.order == "listed"):
        seen = set()
        for place, entry in enumerate(map(entries.__getitem__, crew.members)):
            # The copies in different copies of a subsystem are twins too.
            kind = entry.where, entry.name.rpartition(".")[2], entry.law
            assert isinstance(entry.law, Repaired | Tested)
            if kind in seen and place >= crew.size and entry.law.repair and erlang_phases(entry.law.repair)[0] != 1:
                yield (
                    f"Crew '{crew.name}' leaves a half-done repair of one '{entry.name}' for a like one that is listed "
                    "earlier, and comes back to it later. If it finishes each repair first, give it `order: arrival`."
                )
                break
            seen.add(kind)


def described(result: Any, model: Model) -> Any:
    """The result with the model's words and notes."""
    notes = tuple(dict.fromkeys((*(result.notes or ()), *model_notes(model))))
    return replace(result, notes=notes or result.notes, **about(model))
