"""Which component matters most?

Every measure compares the unreliability with one component put in state 0 and in its top state. The solver gives
those exactly here; sampled.py estimates them where it can't.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from stochastic.analysis.arguments import sampling_options, with_shared_arguments
from stochastic.analysis.fingerprint import fingerprint
from stochastic.analysis.importance import dynamic
from stochastic.analysis.importance.fussell_vesely import DEFAULT_SECONDS, with_fussell_vesely
from stochastic.analysis.importance.result import ImportanceResult, Measures, rank
from stochastic.analysis.importance.sampled import sample_importance
from stochastic.analysis.importance.sampled_times import sample_dynamic_importance
from stochastic.analysis.method import quotient, solve_or_none
from stochastic.analysis.notes import described
from stochastic.analysis.options import one_time
from stochastic.compiler.wiring import Wiring
from stochastic.engine.sampler import Sampler
from stochastic.errors import InputError
from stochastic.formats.load import FilePath, ModelSource, Settings, load_for, paused_collector
from stochastic.markov.forms import reduce
from stochastic.model.system import Model
from stochastic.solver.deadline import Deadline
from stochastic.solver.sensitivity import Sensitivity
from stochastic.solver.solve import Solver
from stochastic.solver.steps import difference
from stochastic.values.options import real_number


@with_shared_arguments
def importance(
    model: ModelSource,
    *more: FilePath,
    time: float | str | None = None,
    level: int | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    method: str = "auto",
    max_seconds: float | None = None,
    length: float | str | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    encoding: str = "bernoulli",
    replicates: int | None = None,
    lfsr_width: int = 32,
    confidence: float = 0.95,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> ImportanceResult:
    """Ranks the components by several measures of how much each matters to the system's failure.

    Args:
        max_seconds: The solver's time limit in seconds. Default: 20 under "auto", and 60 under "exact". The cut
            sets for Fussell-Vesely's measure get as long again, or 3 by default.

    Returns:
        An `ImportanceResult`. Its `components` maps each name to `birnbaum`, `criticality`, `diagnosis`, `raw` and
        `rrw`, the most critical first. An exact result also has `fussell_vesely`. Sampled measures have intervals,
        and `rank_interval` says which places in the ranking the sample allows.

    Examples:
        >>> import stochastic as sc
        >>> line = {"components": {"pump": {"q": 0.1}, "valve": {"q": 0.2}},
        ...         "gates": {"both": {"type": "series", "inputs": ["pump", "valve"]}}}
        >>> {name: round(found.birnbaum, 6) for name, found in sc.importance(line).components.items()}
        {'valve': 0.9, 'pump': 0.8}
    """
    options = sampling_options(locals())
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time)
    times = loaded.mission_times(one_time(time, "ask for each time in turn"))
    level = loaded.working_level(level)
    with paused_collector():
        result = solve_or_none(method, max_seconds, loaded.where, partial(_solve, loaded, times[0], level))
        if result is not None:
            seconds = DEFAULT_SECONDS if max_seconds is None else real_number("max seconds", max_seconds, 0)
            result = with_fussell_vesely(result, loaded, times[0], seconds)
    if result is None:
        wiring = Wiring(loaded)
        if loaded.is_dynamic and not options.encoding.is_independent:
            raise InputError(
                f"{loaded.where}: the importance in a dynamic model is sampled from failure times, which have no "
                f"encoding; drop --encoding {options.encoding}"
            )
        problem = "importance" + fingerprint(wiring, times, level) if checkpoint is not None else ""
        with Sampler(options, problem) as sampler:
            if loaded.is_dynamic:
                result = sample_dynamic_importance(loaded, times[0], level, sampler)
            else:
                result = sample_importance(wiring, times[0], level, sampler)
    names = [*loaded.laws, *(cause.name for cause in loaded.common_causes)]
    labelled = {name: replace(result.components[name], label=loaded.labels.get(name)) for name in names}
    ranked = sorted(labelled.items(), key=rank)
    return replace(
        described(result, loaded),
        components={name: found for name, found in ranked if name in loaded.laws},
        common_causes={name: found for name, found in ranked if name not in loaded.laws} or None,
        time=None if time is None and loaded.time is None else times[0],
    )


class _Contrast(NamedTuple):
    """The unreliability with a component in state 0 and in its top state."""

    if_failed: float
    if_perfect: float
    gap: float


def _measures(q: float, fails: float, put: _Contrast, seen: _Contrast) -> Measures:
    """`put` sets the component's state. `seen` also lets a copula's partner follow it; without one they are equal."""

    def share(chance: float) -> float:
        return min(quotient(chance * q, fails), 1.0) + 0.0 if fails else math.nan  # adding 0.0 turns -0.0 into 0.0

    return Measures(
        probability=float(q),
        birnbaum=float(put.gap) + 0.0,
        criticality=share(seen.gap),
        diagnosis=share(seen.if_failed),
        raw=quotient(put.if_failed, fails),
        rrw=quotient(fails, put.if_perfect),
    )


def _solve(model: Model, time: float, level: int, seconds: float) -> ImportanceResult:
    """The measures of copies and common causes alike, under `components`."""
    deadline = Deadline(seconds)
    reduction = reduce(model, deadline) if model.is_dynamic else None
    wiring = Wiring(reduction.model if reduction else model)
    per_source = wiring.probabilities([time])
    sensitivity = Sensitivity(Solver(wiring.logic, [wiring.below(level)], deadline), per_source, deadline)
    fails = float(sensitivity.unchanged[0])

    found = {}
    alone = [i for i, source in enumerate(wiring.sources) if not source.copula]
    for i, failed, perfect, slope in zip(alone, *sensitivity.extremes(alone), strict=True):
        contrast = _Contrast(failed[0], perfect[0], slope)
        found[wiring.names[i]] = _measures(per_source[i][0, 0], fails, contrast, contrast)

    tied, changes = [], []
    for i, source in enumerate(wiring.sources):
        for axis, copy in enumerate(source.members if source.copula else ()):
            joint = np.moveaxis(per_source[i].reshape(source.laws[0].top + 1, -1), axis, 0)
            q, partner = joint[0].sum(), joint.sum(axis=0)
            tied.append((copy, q))
            # Putting a component in a state leaves its partner's law; seeing it in state 0 changes that.
            for other, state in product((partner, joint[0] / q if q else partner), (0, -1)):
                changed = np.zeros_like(joint)
                changed[state] = other
                changes.append((i, np.moveaxis(changed, 0, axis).ravel()))
    for (copy, q), pairs in zip(tied, sensitivity.changed(changes).reshape(-1, 2, 2, 2), strict=True):
        put, seen = (_Contrast(a[0], b[0], float(difference(a, b))) for a, b in pairs)
        found[copy] = _measures(q, fails, put, seen)
    notes = [] if fails else ["The system can't fail, so the measures relative to its failure are undefined."]
    if reduction:
        found |= dict(dynamic.with_triggers(found, reduction, wiring, wiring.below(level), time, deadline))
        found |= dict(dynamic.inside_modules(reduction, wiring, sensitivity, time, deadline))
        notes.append(dynamic.DEFINITIONS)
    return ImportanceResult(components=found, unreliability=fails, method="exact", level=level, notes=tuple(notes))
