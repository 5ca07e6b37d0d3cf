"""Importance in a dynamic model, by sampling failure times.

The system's formula is copied twice for each component: with its own life 0, and with it infinite. The copies share
the random numbers, and all that doesn't depend on that life. Their counts then give the measures as in sampled.py.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from stochastic.core.engine.intervals import estimate_share
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.logic import FALSE
from stochastic.core.ordering import reach
from stochastic.reliability.analysis.cuts.losses import event_names
from stochastic.reliability.analysis.failure_times import placed
from stochastic.reliability.analysis.fingerprint import lives_fingerprint
from stochastic.reliability.analysis.importance.dynamic import DEFINITIONS
from stochastic.reliability.analysis.importance.result import ImportanceResult
from stochastic.reliability.analysis.importance.sampled import Counts, Events, result_of
from stochastic.reliability.failure_times.assemble import Assembled, Count, assemble
from stochastic.reliability.failure_times.formulas import NEVER, ZERO, Variations
from stochastic.reliability.failure_times.system import FailureTimes
from stochastic.reliability.model.system import Model

_PROGRAM_SIZE = 50_000  # nodes, past which further components go to another program
_FAILS = 1  # the number of the system's failure among the events; FALSE, which is 0, is the empty event


def sample_dynamic_importance(model: Model, time: float, level: int, sampler: Sampler) -> ImportanceResult:
    """The measures of copies and common causes alike, under `components`."""
    groups, downs = [], {}
    with placed(model):
        for assembled, matters in _programs(model, time, level):
            meaning = partial(lives_fingerprint, model, [time], ("importance", level, list(matters)))
            with on_interrupt():
                tally = sampler.count_times(assembled.program, assembled.data, meaning)
            fails, rest = tally.counts[0, :, 0], tally.counts[0, :, 1:].T.reshape(len(matters), 8, -1)
            counts = Counts({FALSE: 0 * fails, _FAILS: fails}, tally.lengths, _FAILS, sampler.options)
            events = {name: _events(counts.ones, row, matters[name]) for name, row in zip(matters, rest, strict=True)}
            groups.append((counts, events))
            for name, row in zip(matters, rest, strict=True):
                downs[name] = estimate_share(row[-2], tally.lengths, sampler.options)
    result = result_of(groups, {name: down.value for name, down in downs.items()}, level, sampler)
    measures = {name: replace(x, probability_interval=downs[name].interval) for name, x in result.components.items()}
    return replace(result, components=measures, notes=(*result.notes, DEFINITIONS))


def _programs(model: Model, time: float, level: int) -> Iterator[tuple[Assembled, dict[str, bool]]]:
    """Programs that each count the system's failure, and then eight events for each of some components.

    With each comes whether the system depends on those components at all.
    """
    formulas = FailureTimes(model, marked=True)
    names = event_names(model)
    ordered = [gate.name for gate in model.gates if gate.dynamic]
    ordered += [member for each in model.dependencies for member in each.members]
    ordered += [member for each in model.restrictions for member in each.members]
    in_dynamic_part = reach(model.feeds, ordered)
    downs = [formulas.time(x) if x in in_dynamic_part else formulas.own_time(x, at=time) for x in names]
    lives = [formulas.source_life(name, time) for name in names]
    roots = [formulas.system_at([level], [time])[0][0], *downs, *(node for life in lives for node in life)]
    graph, nodes = formulas.finished(roots)
    finished = dict(zip(roots, nodes, strict=True))
    fails, variations = nodes[0], Variations(graph, nodes[:1])

    outputs, matters, size = [fails], dict[str, bool](), len(graph.nodes)
    for name, down, life in zip(names, downs, lives, strict=True):
        marks = [finished[node] for node in life]
        (failed,), (perfect,) = variations.roots_with(marks, ZERO), variations.roots_with(marks, NEVER)
        # Several things have all happened by a time if the latest of them has.
        for node in (failed, perfect, graph.latest(failed, perfect), finished[down]):
            outputs += [node, graph.latest(node, fails)]
        matters[name] = failed != perfect
        if len(graph.nodes) - size > _PROGRAM_SIZE or name == names[-1]:
            yield assemble(graph, [Count(node, time) for node in outputs]), matters
            outputs, matters, size = [fails], {}, len(graph.nodes)


def _events(ones: dict[int, np.ndarray], row: np.ndarray, matters: bool) -> Events:
    """Numbers a component's events, and adds their counts to `ones`."""
    numbers = count(len(ones))

    def event(counted: np.ndarray) -> int:
        number = next(numbers)
        ones[number] = counted
        return number

    # Each is a pair: together with the system's failure, and without it.
    failed, perfect, both, down = (np.array([together, alone - together]) for alone, together in row.reshape(4, 2, -1))
    seen, nothing = ((event(down[0]), FALSE),), (FALSE, FALSE)
    if not matters:
        return Events((_FAILS, FALSE), (_FAILS, FALSE), nothing, nothing, seen)
    splits = [(event(pair[0]), event(pair[1])) for pair in (failed, perfect, failed - both, perfect - both)]
    if_failed, if_perfect, harms, helps = splits
    return Events(if_failed, if_perfect, harms, helps, seen)
