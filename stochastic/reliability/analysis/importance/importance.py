"""Which component matters most?

Every measure compares the unreliability with one component put in state 0 and in its top state. The solver gives
those exactly here; sampled.py estimates them where it can't.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.engine.sampler import Sampler
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import difference
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values.options import real_number
from stochastic.reliability.analysis.cuts.losses import event_names
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.importance import dynamic, recurring
from stochastic.reliability.analysis.importance.fussell_vesely import DEFAULT_SECONDS, with_fussell_vesely
from stochastic.reliability.analysis.importance.result import ImportanceResult, Measures, rank
from stochastic.reliability.analysis.importance.sampled import sample_importance
from stochastic.reliability.analysis.importance.sampled_times import sample_dynamic_importance
from stochastic.reliability.analysis.method import compiling, quotient, solve_or_none
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.markov.enclose import without_wide_causes
from stochastic.reliability.markov.forms import reduce
from stochastic.reliability.model import causes
from stochastic.reliability.model.dynamics import require_independent_repair
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.sensitivity import Sensitivity


@with_shared_arguments
def importance(
    model: ModelSource,
    *more: FilePath,
    time: float | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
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
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
    require_independent_repair(loaded, "`importance`")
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
        with Sampler(options, problem) as sampler, compiling(loaded, max_seconds):
            if causes.sorted_out(loaded)[1]:
                result = recurring.by_sampling_again(loaded, times[0], level, sampler)
            elif loaded.is_dynamic:
                result = sample_dynamic_importance(loaded, times[0], level, sampler)
            else:
                result = sample_importance(wiring, times[0], level, sampler)
    names = event_names(loaded)
    labelled = {name: replace(result.components[name], label=loaded.labels.get(name)) for name in names}
    ranked = sorted(labelled.items(), key=rank)
    return replace(
        described(result, loaded),
        components={name: found for name, found in ranked if name in loaded.laws},
        common_causes={name: found for name, found in ranked if name not in loaded.laws} or None,
        time=None if time is None and loaded.time is None else times[0],
    )


def _measures(q: float, fails: float, failed: float, perfect: float, gap: float, saved: float, down: float) -> Measures:
    """`failed` and `perfect` are Q1 and Q0. `gap` is Q1 - Q0 and `saved` is Q - Q0, each with its own digits.

    `down` is the probability that both the component and the system have failed.
    """
    return Measures(
        probability=float(q),
        birnbaum=float(gap) + 0.0,
        criticality=dynamic.share(saved, fails),
        diagnosis=dynamic.share(down, fails),
        raw=quotient(failed, fails),
        rrw=quotient(fails, perfect),
    )


def _given_worn(joint: np.ndarray) -> np.ndarray:
    """Probabilities whose first axis is a component's state, given that it is below its top state if it can be."""
    worn = np.concatenate([joint[:-1], 0 * joint[-1:]])
    return worn / worn.sum() if worn.any() else joint


def _put(joint: np.ndarray, state: int) -> np.ndarray:
    """The same with the component put in a state. Its partner in a copula keeps its own distribution."""
    changed = np.zeros_like(joint)
    changed[state] = joint.sum(axis=0)
    return changed


def _solve(model: Model, time: float, level: int, seconds: float) -> ImportanceResult:
    """The measures of copies and common causes alike, under `components`."""
    deadline = Deadline(seconds)
    reduction = reduce(model, deadline) if model.is_dynamic else None
    static = reduction.model if reduction else model
    modules = reduction.builders if reduction else {}
    recurs = causes.sorted_out(model if any(each.net.reversible for each in modules.values()) else static)[1]
    wiring = Wiring(without_wide_causes(static, deadline))
    per_source = wiring.probabilities([time])
    sensitivity = Sensitivity(Solver(wiring.logic, [wiring.below(level)], deadline), per_source, deadline)
    fails = float(sensitivity.unchanged[0])

    found = {}
    alone = [i for i, source in enumerate(wiring.sources) if not source.copula and not source.strikes]
    graded = [i for i in alone if per_source[i].shape[1] > 2]
    if_worn = dict(zip(graded, sensitivity.changed([(i, _given_worn(per_source[i][0])) for i in graded]), strict=True))
    for i, failed, perfect, gap in zip(alone, *sensitivity.extremes(alone), strict=True):
        states = per_source[i][0]
        saved = states[:-1].sum() * (float(difference(if_worn[i], perfect)) if i in if_worn else gap)
        found[wiring.names[i]] = _measures(states[0], fails, failed[0], perfect[0], gap, saved, states[0] * failed[0])

    tied, changes = [], []
    for i, source in enumerate(wiring.sources):
        for axis, copy in enumerate(source.members if source.copula else ()):
            joint = np.moveaxis(per_source[i].reshape(source.laws[0].top + 1, -1), axis, 0)
            tied.append((copy, joint.sum(axis=1)))
            # Putting a component in a state leaves its partner's law; seeing it in one changes that.
            worn, down = _given_worn(joint), _put(joint, 0)
            if joint[0].any():
                down[0] = joint[0] / joint[0].sum()
            laws = _put(joint, 0), _put(joint, -1), worn, _put(worn, -1), down
            changes += [(i, np.moveaxis(law, 0, axis).ravel()) for law in laws]
    for (copy, states), pairs in zip(tied, sensitivity.changed(changes).reshape(-1, 5, 2), strict=True):
        failed, perfect, worn, mended, down = pairs
        gap, saved = float(difference(failed, perfect)), states[:-1].sum() * float(difference(worn, mended))
        found[copy] = _measures(states[0], fails, failed[0], perfect[0], gap, saved, states[0] * down[0])
    notes = [] if fails else ["The system can't fail, so the measures relative to its failure are undefined."]
    if recurs:
        names = [name for name in event_names(model) if name not in found or name in recurs or name in modules]
        found |= dict(recurring.by_solving_again(model, names, fails, time, level, deadline))
        notes += [recurring.DEFINITIONS, *[dynamic.DEFINITIONS] * bool(reduction)]
    elif reduction:
        found |= dict(dynamic.with_triggers(found, reduction, wiring, wiring.below(level), time, deadline))
        found |= dict(dynamic.inside_modules(reduction, wiring, sensitivity, time, deadline))
        notes.append(dynamic.DEFINITIONS)
    return ImportanceResult(components=found, unreliability=fails, method="exact", level=level, notes=tuple(notes))
