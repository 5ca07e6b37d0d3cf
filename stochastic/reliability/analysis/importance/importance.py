"""Which component matters most?

Every measure compares the unreliability with one component put in state 0 and in its top state. The solver gives
those exactly here; sampled.py estimates them where it can't.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.solver.steps import difference
from stochastic.core.times_and_lengths import one_time
from stochastic.core.values.options import real_number
from stochastic.reliability.analysis.cuts.losses import event_names
from stochastic.reliability.analysis.figure import INSTANT, LAST_INSTANT, STEADY, Figure, checked_figure, states_at
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.importance import dynamic, recurring
from stochastic.reliability.analysis.importance.fussell_vesely import DEFAULT_SECONDS, with_fussell_vesely
from stochastic.reliability.analysis.importance.result import ImportanceResult, Measures, Terms, rank
from stochastic.reliability.analysis.importance.sampled import sample_importance
from stochastic.reliability.analysis.importance.sampled_times import sample_dynamic_importance
from stochastic.reliability.analysis.method import compiling, seconds_for, solve_or_none, solving
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.markov.enclose import without_wide_causes
from stochastic.reliability.markov.forms import Reduction, reduce
from stochastic.reliability.model import causes
from stochastic.reliability.model.dynamics import USE_HISTORIES, chain_only
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring
from stochastic.reliability.solving.sensitivity import Sensitivity


@with_shared_arguments
def importance(
    model: ModelSource,
    *more: FilePath,
    time: float | str | None = None,
    figure: str | None = None,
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
        and `rank_interval` says which places in the ranking the sample allows. Under crews or repaired spares there
        are only `criticality` and `rrw`.

    Examples:
        >>> import stochastic as sc
        >>> line = {"components": {"pump": {"q": 0.1}, "valve": {"q": 0.2}},
        ...         "gates": {"both": {"type": "series", "inputs": ["pump", "valve"]}}}
        >>> {name: round(found.birnbaum, 6) for name, found in sc.importance(line).components.items()}
        {'valve': 0.9, 'pump': 0.8}
    """
    options = sampling_options(locals())
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
    figure, times = checked_figure(figure), one_time(time, "ask for each time in turn")
    asked = Figure.of(loaded, figure, times, loaded.working_level(level))
    result: ImportanceResult | None
    with paused_collector():
        if chain_only(loaded) or asked.name != INSTANT:
            result = _only_solved(loaded, asked, method, max_seconds)
        else:
            result = solve_or_none(method, max_seconds, loaded.where, partial(_solve, loaded, asked))
        if result is not None and not chain_only(loaded):
            seconds = DEFAULT_SECONDS if max_seconds is None else real_number("max seconds", max_seconds, 0)
            result = with_fussell_vesely(result, loaded, asked, seconds)
    if result is None:
        result = _sample(loaded, asked.time, asked.level, options, max_seconds)
    if figure is None and loaded.has_repair:
        result = replace(result, notes=(*result.notes, LAST_INSTANT))
    names = event_names(loaded)
    labelled = {name: replace(result.components[name], label=loaded.labels.get(name)) for name in names}
    ranked = sorted(labelled.items(), key=rank)
    return replace(
        described(result, loaded),
        components={name: found for name, found in ranked if name in loaded.laws},
        common_causes={name: found for name, found in ranked if name not in loaded.laws} or None,
        figure=figure,
        time=None if figure == STEADY or (time is None and loaded.time is None) else asked.time,
    )


def _only_solved(model: Model, figure: Figure, method: str, max_seconds: float | None) -> ImportanceResult:
    what = "a ranking under crews or repaired spares" if chain_only(model) else f"--figure {figure.name}"
    if not seconds_for(method, None):
        raise InputError(f"{model.where}: {what} is solved and never sampled; drop --method sample")
    seconds = seconds_for("exact", max_seconds)
    with solving(model, Deadline(seconds), USE_HISTORIES):
        return _solve(model, figure, seconds)


def _sample(model: Model, time: float, level: int, options: Sampling, max_seconds: float | None) -> ImportanceResult:
    wiring = Wiring(model)
    if model.is_dynamic and not options.encoding.is_independent:
        raise InputError(
            f"{model.where}: the importance in a dynamic model is sampled from failure times, which have no "
            f"encoding; drop --encoding {options.encoding}"
        )
    problem = "importance" + fingerprint(wiring, [time], level) if options.checkpoint is not None else ""
    with Sampler(options, problem) as sampler, compiling(model, max_seconds):
        if causes.sorted_out(model)[1]:
            return recurring.by_sampling_again(model, time, level, sampler)
        if model.is_dynamic:
            return sample_dynamic_importance(model, time, level, sampler)
        return sample_importance(wiring, time, level, sampler)


def _given_worn(joint: np.ndarray) -> np.ndarray:
    """Probabilities whose first axis is a component's state, given that it is below its top state if it can be."""
    worn = np.concatenate([joint[:-1], 0 * joint[-1:]])
    return worn / worn.sum() if worn.any() else joint


def _put(joint: np.ndarray, state: int) -> np.ndarray:
    """The same with the component put in a state. Its partner in a copula keeps its own distribution."""
    changed = np.zeros_like(joint)
    changed[state] = joint.sum(axis=0)
    return changed


def _solve(model: Model, figure: Figure, seconds: float) -> ImportanceResult:
    """The measures of copies and common causes alike, under `components`."""
    deadline = Deadline(seconds)
    if chain_only(model):
        return recurring.under_crews(model, figure, deadline)
    reduction = reduce(model, deadline) if model.is_dynamic else None
    static = reduction.model if reduction else model
    modules = reduction.builders if reduction else {}
    recurs = causes.sorted_out(model if any(each.net.reversible for each in modules.values()) else static)[1]
    fails, found = _averaged(without_wide_causes(static, deadline), None if recurs else reduction, figure, deadline)
    notes = [] if fails else ["The system can't fail, so the measures relative to its failure are undefined."]
    if recurs:
        names = [name for name in event_names(model) if name not in found or name in recurs or name in modules]
        found |= dict(recurring.by_solving_again(model, names, fails, figure, deadline))
        notes.append(recurring.DEFINITIONS)
    if reduction:
        notes.append(dynamic.DEFINITIONS)
    return ImportanceResult(
        components=found, unreliability=fails, method="exact", level=figure.level, notes=tuple(notes)
    )


def _averaged(
    static: Model, reduction: Reduction | None, figure: Figure, deadline: Deadline
) -> tuple[float, dict[str, Measures]]:
    """Q and the measures, from the terms at each of the figure's moments."""
    wiring = Wiring(static)
    times, weights = figure.moments(static, deadline)
    states = {law: states_at(law, times, static) for law in wiring.laws}
    solver = Solver(wiring.logic, [wiring.below(figure.level)], deadline)
    parts = dynamic.DynamicParts(reduction, wiring, figure.level, times, deadline) if reduction else None
    fails, totals = 0.0, np.zeros(1)
    for moment, weight in enumerate(weights.tolist()):
        if moment:
            report_progress("importance over the mission", moment / len(times))
        per_source = wiring.joined({law: rows[moment : moment + 1] for law, rows in states.items()})
        sensitivity = Sensitivity(solver, per_source, deadline)
        terms = _terms(wiring, per_source, sensitivity)
        if parts:
            terms |= dict(parts.with_triggers(terms, per_source))
            terms |= dict(parts.inside_modules(moment, sensitivity))
        fails += weight * float(sensitivity.unchanged[0])
        totals = totals + weight * np.array(list(terms.values()))
    rows: list[Any] = totals.tolist()
    return fails, {name: Terms(*row).measures(fails) for name, row in zip(terms, rows, strict=True)}


def _terms(wiring: Wiring, per_source: list[np.ndarray], sensitivity: Sensitivity) -> dict[str, Terms]:
    """Those of the sources and of the copulas' members, at one moment."""
    found = {}
    alone = [i for i, source in enumerate(wiring.sources) if not source.copula and not source.strikes]
    graded = [i for i in alone if per_source[i].shape[1] > 2]
    if_worn = dict(zip(graded, sensitivity.changed([(i, _given_worn(per_source[i][0])) for i in graded]), strict=True))
    for i, failed, perfect, gap in zip(alone, *sensitivity.extremes(alone), strict=True):
        states = per_source[i][0]
        saved = states[:-1].sum() * (float(difference(if_worn[i], perfect)) if i in if_worn else gap)
        found[wiring.names[i]] = Terms(states[0], failed[0], perfect[0], gap, saved, states[0] * failed[0])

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
        found[copy] = Terms(states[0], failed[0], perfect[0], gap, saved, states[0] * down[0])
    return found
