"""The error of a circuit's means against their true values, at each length and encoding."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stochastic.circuits.architecture.result import ArchitectureStudyResult, ErrorRow
from stochastic.circuits.architecture.run import counts_of, mean_of
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.stored.checks import first_of, number_array
from stochastic.circuits.streams.traced_function import TracedFunction, Tracer
from stochastic.core.engine.intervals import student_quantile
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import on_interrupt
from stochastic.core.errors import InputError, warn
from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.encodings import Encoding
from stochastic.core.program.ops import STREAM_VERSION
from stochastic.core.progress import part_of_work
from stochastic.core.results.study import fitted_line, slope_interval
from stochastic.core.results.study_errors import FEWEST_DEGREES, mean_square

_COUNTS_AT_ONCE = 2**21  # repeats go in batches, whose counts are summed up and dropped; checkpoints rely on this size
_ABSOLUTE_DEGREES = 3.5  # the size of a normal error varies as little as a chi-square of so many degrees does


def study_architecture(
    tracer: Tracer,
    name: str,
    options: Sampling,
    cases: Sequence[tuple[Encoding, int]],
    repeats: int,
    truth: Any,
    bipolar: bool,
) -> ArchitectureStudyResult:
    rows: list[ErrorRow] = []
    with Sampler(options, f"architecture study {repeats} {options.encoding.lfsr_width}") as sampler:

        def result() -> ArchitectureStudyResult:
            by_encoding = {row.encoding: [x for x in rows if x.encoding == row.encoding] for row in rows}
            return ArchitectureStudyResult(
                rows=tuple(rows),
                slopes={key: (fitted_line(own) or [None])[0] for key, own in by_encoding.items()},
                slopes_interval={key: slope_interval(own) for key, own in by_encoding.items()},
                repeats=repeats,
                bipolar=bipolar,
                confidence=options.confidence,
                seed=sampler.seed,
                stream_version=STREAM_VERSION,
                backend=sampler.backend,
                _name=name,
            )

        with on_interrupt(lambda: result() if rows else None):
            for number, (encoding, length) in enumerate(cases):
                with part_of_work(number, len(cases)):
                    rows.append(_row(tracer, sampler, encoding, length, repeats, truth, bipolar))
        if doubtful := [row for row in rows if row.doubtful]:
            warn(
                f"too few repeats show the error in {len(doubtful)} of {len(rows)} rows, first {doubtful[0].encoding} "
                f"at length {doubtful[0].length:,}, so the errors and the slope may lie outside their intervals; "
                "use more repeats"
            )
        return result()


def _row(
    tracer: Tracer, sampler: Sampler, encoding: Encoding, length: int, repeats: int, truth: Any, bipolar: bool
) -> ErrorRow:
    label, before = f"{encoding} {length}", sampler.seconds
    traced = tracer(length, encoding, identity_of(f"{sampler.seed} {label}"))  # so that the rows are independent
    truths = _truths(traced, truth)
    schedule, batch = scheduled(traced.nodes, length), max(1, _COUNTS_AT_ONCE // max(1, counts_of(traced.nodes)))
    sums = np.zeros((3, repeats))  # over the elements: of the errors, of their squares and of their sizes
    for first in range(0, repeats, batch):
        job = TracedJob(schedule, length, traced.during, encoding, range(first, min(repeats, first + batch)))
        ones = job.ones(sampler.count_circuit(job, f"{label} {first}", traced.meaning).counts)
        for node, part, own, true in zip(traced.nodes, traced.during, ones, truths, strict=True):
            errors = mean_of(own, len(part), node.span, bipolar) - true
            sums[:, first : first + batch] += [errors.sum(axis=1), (errors**2).sum(axis=1), abs(errors).sum(axis=1)]
    elements, confidence = sum(map(len, truths)), sampler.options.confidence
    bias, squares, sizes = sums / elements
    half = student_quantile(repeats - 1, confidence) * float(bias.std(ddof=1)) / math.sqrt(repeats)
    once, is_random = np.ones(repeats), any(isinstance(source.draw, RandomDraw) for source in schedule.sources)
    square, square_ends, degrees = mean_square(np.sqrt(squares), once, repeats, confidence, elements)
    size, size_ends, _ = mean_square(np.sqrt(sizes), once, repeats, confidence, _ABSOLUTE_DEGREES * elements)
    return ErrorRow(
        encoding.name,
        length,
        bias=float(bias.mean()),
        rmse=math.sqrt(square),
        mae=size,
        seconds=(sampler.seconds - before) / repeats,
        bias_interval=(float(bias.mean()) - half, float(bias.mean()) + half),
        rmse_interval=(math.sqrt(square_ends[0]), math.sqrt(square_ends[1])),
        mae_interval=(float(size_ends[0]), float(size_ends[1])),
        doubtful=bool(is_random and (degrees < FEWEST_DEGREES or not np.ptp(bias))),
    )


def _truths(traced: TracedFunction, truth: Any) -> list[np.ndarray]:
    """The true value of each flat element of each output."""

    def paired(outputs: Any, given: Any, name: str) -> list[np.ndarray]:
        if isinstance(outputs, dict):
            if not isinstance(given, dict) or given.keys() != outputs.keys():
                raise InputError(
                    f"{name} must be a dict with the outputs' keys, {list(outputs)}; give a value for each"
                )
            return [x for key in outputs for x in paired(outputs[key], given[key], f"{name}[{key!r}]")]
        if isinstance(outputs, tuple | list):
            if not isinstance(given, tuple | list) or len(given) != len(outputs):
                raise InputError(f"{name} must be a tuple with a value for each of the {len(outputs)} outputs")
            return [x for i, output in enumerate(outputs) for x in paired(output, given[i], f"{name}[{i}]")]
        values = number_array(name, given).astype(float)
        if not np.isfinite(values).all():
            raise InputError(f"{first_of(name, values, ~np.isfinite(values))}; give a finite number")
        try:
            return [np.broadcast_to(values, outputs.shape).ravel()]
        except ValueError:
            raise InputError(
                f"{name} has the shape {values.shape}, but its output {outputs.shape}; give it that"
            ) from None

    return paired(traced.returned, truth, "truth")
