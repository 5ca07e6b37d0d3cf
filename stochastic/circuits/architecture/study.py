"""Repeats a run at each length and encoding. Each row has the errors of its means, a user's metric of them, or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from stochastic.circuits.architecture.errors import Errors
from stochastic.circuits.architecture.metric import Metric, Scores
from stochastic.circuits.architecture.readout import counts_of, readouts_of
from stochastic.circuits.architecture.result import ArchitectureStudyResult, ErrorRow
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.streams.traced_function import Tracer
from stochastic.circuits.tracing.graph import nodes_behind
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import warn
from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import STREAM_VERSION
from stochastic.core.progress import part_of_work
from stochastic.core.results.study import fitted_line, slope_interval

# Repeats go in batches of about so many counts, which are summed up and dropped. Checkpoints rely on this size.
_COUNTS_AT_ONCE = 2**21
_NOT_RANDOM = (
    "Nothing in this circuit is random, so the encoding changes nothing, all repeats are the same, "
    "and the figures have no spread."
)


@dataclass(frozen=True, kw_only=True)
class StudyRequest:
    """The checked arguments of `Architecture.study`, except those of sampling. It has a truth, a metric or both."""

    cases: Sequence[tuple[Encoding, int]]  # Each row has an encoding and a length.
    repeats: int
    truth: Any
    metric: Metric | None
    bipolar: bool


def study_architecture(tracer: Tracer, name: str, options: Sampling, request: StudyRequest) -> ArchitectureStudyResult:
    rows: list[ErrorRow] = []
    with Sampler(options, f"architecture study {request.repeats} {options.encoding.lfsr_width}") as sampler:

        def result() -> ArchitectureStudyResult:
            by_encoding = {row.encoding: [x for x in rows if x.encoding == row.encoding] for row in rows}
            return ArchitectureStudyResult(
                rows=tuple(rows),
                slopes={key: (fitted_line(own) or [None])[0] for key, own in by_encoding.items()},
                slopes_interval={key: slope_interval(own) for key, own in by_encoding.items()},
                repeats=request.repeats,
                bipolar=request.bipolar,
                confidence=options.confidence,
                seed=sampler.seed,
                stream_version=STREAM_VERSION,
                backend=sampler.backend,
                notes=None if any(row._is_random for row in rows) else (_NOT_RANDOM,),
                _name=name,
            )

        with on_interrupt(lambda: result() if rows else None):
            for number, (encoding, length) in enumerate(request.cases):
                with part_of_work(number, len(request.cases)):
                    rows.append(_row(tracer, sampler, encoding, length, request))
        _warn_of_doubts(rows)
        return result()


def _row(tracer: Tracer, sampler: Sampler, encoding: Encoding, length: int, request: StudyRequest) -> ErrorRow:
    """Runs all repeats at one encoding and length, a batch at a time, and gives their figures."""
    label, seconds_before = f"{encoding} {length}", sampler.seconds
    # Each row has a seed of its own, so that the rows are independent.
    traced = tracer(length, encoding, identity_of(f"{sampler.seed} {label}"))
    readouts = readouts_of(traced, request.bipolar)
    errors = scores = None
    if request.truth is not None:
        errors = Errors(traced, readouts, request.truth)
    if request.metric is not None:
        scores = Scores(request.metric, traced, readouts, f"at length {length:,} under {encoding.name}")

    schedule = scheduled(traced.nodes, length, request.repeats)
    batch = max(1, _COUNTS_AT_ONCE // max(1, counts_of(traced.nodes)))
    for first in range(0, request.repeats, batch):
        job = TracedJob(schedule, length, traced.during, encoding, range(first, min(request.repeats, first + batch)))
        ones = job.ones(sampler.count_circuit(job, f"{label} {first}", traced.meaning).counts)
        means = [x.means(own, len(part)) for x, own, part in zip(readouts, ones, traced.during, strict=True)]
        if errors:
            errors.add(ones, means)
        if scores:  # The metric comes last, since it may change the arrays that it is given.
            scores.add(means)

    confidence = sampler.options.confidence
    is_random = any(isinstance(node.setting, RandomDraw) for node in nodes_behind(traced.nodes))
    figures = errors.figures(confidence, is_random) if errors else {}
    if scores:
        figures |= scores.figures(confidence, is_random)
        if is_random and not scores.shows_spread:
            figures["doubtful"] = True
    seconds = (sampler.seconds - seconds_before) / request.repeats
    return ErrorRow(encoding.name, length, seconds=seconds, _is_random=is_random, **figures)


def _warn_of_doubts(rows: Sequence[ErrorRow]) -> None:
    doubtful = [row for row in rows if row.doubtful]
    if not doubtful:
        return
    figures = "the errors and the slope" if rows[0].metric is None else "their true figures"
    warn(
        f"too few repeats show the error in {len(doubtful)} of {len(rows)} rows, first {doubtful[0].encoding} "
        f"at length {doubtful[0].length:,}, so {figures} may lie outside their intervals; use more repeats"
    )
