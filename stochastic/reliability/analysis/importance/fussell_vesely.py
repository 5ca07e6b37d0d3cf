"""Fussell-Vesely's measure: the chance that, when the system has failed, so has a minimal cut set with the component.

The cut sets can cost far more than the other measures. So this one gets a time limit of its own, and where that runs
out it becomes an upper bound or is left out, with a note.
"""

import math
from collections import defaultdict
from dataclasses import replace

from stochastic.core.progress import report_progress
from stochastic.core.solver.deadline import Deadline, OutOfTime, Unsolved
from stochastic.reliability.analysis.cuts.losses import event_names, is_coherent, loss_probabilities, minimal_losses
from stochastic.reliability.analysis.figure import Figure
from stochastic.reliability.analysis.importance.result import ImportanceResult
from stochastic.reliability.analysis.route import is_static
from stochastic.reliability.model.system import Model

DEFAULT_SECONDS = 3.0


def with_fussell_vesely(result: ImportanceResult, model: Model, figure: Figure, seconds: float) -> ImportanceResult:
    """Adds the measure to an exact result, whose `components` still include the common causes."""
    if not is_static(model) or model.copulas or not is_coherent(model):
        ties = "copulas or dynamic parts" if model.is_dynamic or is_static(model) else "recurring common causes"
        return _noted(result, f"is left out: it needs a coherent model without {ties}")
    report_progress("finding the minimal cut sets")
    deadline = Deadline(seconds)
    try:
        sets = minimal_losses(model, result.level, deadline)
        chances, obstacle = defaultdict[int, float](float), None
        for time, weight in zip(*(each.tolist() for each in figure.moments(model, deadline)), strict=True):
            at_moment, trouble = sets.union_chances(loss_probabilities(model, time))
            obstacle = obstacle or trouble
            for source, chance in at_moment.items():
                chances[source] += weight * chance
    except OutOfTime:
        return _noted(result, f"is left out: the cut sets were not found in {seconds:g} s; raise --max-seconds")
    except Unsolved as error:
        return _noted(result, f"is left out: {error}")
    components = {}
    for source, name in enumerate(event_names(model)):
        measures = result.components[name]
        share = chances[source] / result.unreliability if result.unreliability else math.nan
        # A cut set with a two-state component has occurred only if that has failed.
        most = measures["diagnosis"] if model.tops.get(name, 1) == 1 else 1.0
        components[name] = replace(measures, fussell_vesely=min(share, most))
    result = replace(result, components=components, fussell_vesely_method="upper bound" if obstacle else "exact")
    if not obstacle:
        return result
    bounds = "is an upper bound here, from sums of the cut sets' probabilities, and `criticality` is a lower bound"
    if not isinstance(obstacle, OutOfTime):
        return _noted(result, f"{bounds}; the exact value needs more than the solver's memory")
    return _noted(result, f"{bounds}; the exact value needs more than {seconds:g} s, so raise --max-seconds for it")


def _noted(result: ImportanceResult, text: str) -> ImportanceResult:
    return replace(result, notes=(*result.notes, f"Fussell-Vesely's measure from cut sets {text}."))
