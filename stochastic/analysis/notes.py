"""What the reader of any figure must know about its model. Every command adds these notes to its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stochastic.analysis.result import about
from stochastic.analysis.uncertainty.parameters import effective_uses
from stochastic.model.causes import notes_on_causes
from stochastic.model.system import Model
from stochastic.values.words import listed


def model_notes(model: Model) -> Iterator[str]:
    if uncertain := [each.name for each in model.uncertain_parameters if effective_uses(each)]:
        yield (
            f"Uncertain parameters are taken at their means ({listed(uncertain, 4)}). A figure at the means can be far "
            "from the mean of that figure; `stochastic uncertainty` gives the unreliability's mean and spread."
        )
    yield from notes_on_causes(model)


def described(result: Any, model: Model) -> Any:
    """The result with the model's words and notes."""
    notes = tuple(dict.fromkeys((*(result.notes or ()), *model_notes(model))))
    return replace(result, notes=notes or result.notes, **about(model))
