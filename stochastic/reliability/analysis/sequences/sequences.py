"""How likely is each sequence of an event tree?

A path's event is the AND of the formulas that it collects, negated ones included, so success branches count exactly.
A sequence's probability is the sum over its paths of that event's probability times the path's collected expressions.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.solver.deadline import Deadline
from stochastic.core.solver.solve import Solver
from stochastic.core.times_and_lengths import one_time
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.method import compiling, solve_or_none
from stochastic.reliability.analysis.sequences.result import SequenceProbability, SequencesResult
from stochastic.reliability.analysis.sequences.sampled import Routes, sample
from stochastic.reliability.formats.load import ModelSource, Settings, read_origin
from stochastic.reliability.formats.openpsa.event_trees.paths import Path, read_paths
from stochastic.reliability.formats.openpsa.reader import FaultTrees
from stochastic.reliability.model.wiring import Wiring


@with_shared_arguments
def sequences(
    model: ModelSource,
    *more: FilePath,
    time: float | str | None = None,
    set: Settings | None = None,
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
) -> SequencesResult:
    """Gives the probability of each sequence of the event trees in an Open-PSA model.

    Args:
        model: An Open-PSA file, or a `Model` loaded from one.
        time: The mission time. Default: 8760 hours.
        max_seconds: How long to try for an exact answer. Default: 20 under "auto", and 60 under "exact".

    Returns:
        A `SequencesResult`. Each probability is given the initiating event, whose own gate or basic event is part of
        that condition. `frequency` is there where the file gives one for the initiating event.

    Examples:
        >>> import stochastic as sc
        >>> first = sc.sequences(sc.example("leak.xml")).sequences[0]
        >>> first.sequence, round(first.probability, 6)
        ('contained', 0.97515)
    """
    options = sampling_options(locals())
    times = one_time(time, "call `sequences` once for each")
    with paused_collector():
        trees = read_origin(model, more, set=set, phase=phase, time=time)
        if not isinstance(trees, FaultTrees):
            where = model if isinstance(model, str) else "model"
            raise InputError(f"{where}: only Open-PSA files have event trees; use `exact` or `run` for this model")
        moment = times[0] if times else trees.time
        loaded, paths = read_paths(trees, moment)
    loaded.refuse_ignored_substitution()
    loaded.require_values()
    routes: dict[tuple[str, str], list[Path]] = {}
    for path in paths:
        routes.setdefault((path.initiating_event, path.sequence), []).append(path)
    wiring = Wiring(loaded)

    def result(sequences: Sequence[SequenceProbability], **fields: Any) -> SequencesResult:
        rows = (row._times(routes[row.initiating_event, row.sequence][0].frequency) for row in sequences)
        return SequencesResult(sequences=tuple(rows), time=moment, _name=loaded.name, **fields)

    if solved := solve_or_none(method, max_seconds, loaded.where, partial(_solve, wiring, routes, moment)):
        return result(sequences=solved, method="exact")
    problem = "" if checkpoint is None else "sequences" + fingerprint(wiring, [moment], 1, [p.event for p in paths])
    sampled = partial(result, method="sample")
    with (
        Sampler(options, problem) as sampler,
        compiling(loaded, max_seconds),
        on_interrupt(lambda fields: sampled(**fields), of=dict),
    ):
        return sampled(**sample(wiring, routes, moment, sampler))


def _solve(wiring: Wiring, routes: Routes, time: float, seconds: float) -> tuple[SequenceProbability, ...]:
    deadline, per_source = Deadline(seconds), wiring.probabilities([time])

    def chances(signals: Sequence[str]) -> list[float]:
        literals = [wiring.at_least(signal, 1) ^ 1 for signal in signals]
        solver = Solver(wiring.logic, literals, deadline, only_for=per_source)
        return solver.probabilities(per_source, deadline)[0][0].tolist()

    rows, given = [], {"": 1.0}
    for number, ((initiating_event, sequence), paths) in enumerate(routes.items()):
        report_progress(f"sequence {number + 1} of {len(routes)}", number / len(routes))
        if (signal := paths[0].given) not in given:
            given[signal] = chances([signal])[0]
        if not given[signal]:
            raise InputError(
                f"{wiring.model.where}: initiating event '{initiating_event}' has probability 0, so nothing is defined "
                f"given that it occurs; check '{signal}'"
            )
        together = zip(paths, chances([path.event for path in paths]), strict=True)
        total = math.fsum(path.factor * chance / given[signal] for path, chance in together)
        rows.append(SequenceProbability(initiating_event=initiating_event, sequence=sequence, probability=total))
    return tuple(rows)
