"""What the reader of any figure must know about its model. Every command adds these notes to its result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from stochastic.core.values.words import listed
from stochastic.reliability.analysis.about import about
from stochastic.reliability.analysis.uncertainty.parameters import effective_uses
from stochastic.reliability.model.causes import notes_on_causes
from stochastic.reliability.model.system import Model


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
