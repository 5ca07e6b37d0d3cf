"""How does the error fall with the length, under each encoding?"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import linear_regression
from typing import Any

import numpy as np

from stochastic.analysis.fingerprint import fingerprint
from stochastic.analysis.intervals import estimate_share
from stochastic.analysis.options import parse_lengths, parse_times
from stochastic.analysis.result import Entry, Interval, Result, Table, hidden, number, optional
from stochastic.compiler.circuit import Circuit
from stochastic.compiler.lower import lower
from stochastic.engine.options import (
    DEFAULT_LENGTH,
    ENCODINGS,
    MAX_REPLICATES,
    Sampling,
    listed,
    one_of,
    real_number,
    whole_number,
)
from stochastic.engine.sampler import Sampler
from stochastic.errors import InputError, LimitError, warn
from stochastic.formats.load import FilePath, ModelSource, Settings, load
from stochastic.program import lfsr
from stochastic.program.ops import BLOCK, MAX_LENGTH
from stochastic.program.random import identity_of

_EXACT_SECONDS = 15
_REFERENCE_FACTOR = 4  # times the samples of the longest row, so its error is half that of the row's mean


@dataclass(frozen=True)
class StudyRow(Entry):
    """The reliability's estimates at one encoding and length. `seconds` is for one repeat."""

    encoding: str
    length: int
    mean: float
    variance: float
    bias: float
    rmse: float
    coverage: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class StudyResult(Result):
    """Errors are against `reference`: the exact reliability, or where `exact` is None a long run's."""

    exact: float | None
    reference: float
    reference_method: str
    reference_interval: Interval | None = optional()
    rows: tuple[StudyRow, ...]
    slopes: Mapping[str, float | None]  # of log RMSE against log length
    target_error: float | None = optional()
    lengths_needed: Mapping[str, int | None] | None = optional()
    repeats: int
    confidence: float
    seed: int
    stream_version: int
    backend: str
    _name: str = hidden("")
    _spread: float = hidden(0.0)  # the standard deviation of one sample

    def _csv_rows(self) -> list[dict[str, Any]]:
        return self.to_dict()["rows"]

    def _tables(self) -> list[Table]:
        rows = [
            (
                *(row.encoding, f"{row.length:,}", number(row.mean, 8)),
                *(f"{row.variance:.2e}", f"{row.bias:+.1e}", f"{row.rmse:.2e}"),
                *(f"{row.coverage:.0%}", f"{row.seconds:.1e}"),
            )
            for row in self.rows
        ]
        header = ("encoding", "length", "mean", "variance", "bias", "RMSE", "coverage", "seconds")
        title = f"{self._name}: {self.repeats} repeats against {number(self.reference, 10)} ({self.reference_method})"
        fits = [[name, "none" if slope is None else f"{slope:.2f}"] for name, slope in self.slopes.items()]
        fit_header, notes = ["encoding", "slope"], [f"Seed {self.seed}, back end {self.backend}."]
        if self.lengths_needed:
            fit_header.append(f"length for an RMSE of {self.target_error:g}")
            for fit, needed in zip(fits, self.lengths_needed.values(), strict=True):
                fit.append("unknown" if needed is None else f"{needed:,}")
            notes.insert(0, "The length for bernoulli is the binomial one; others are read off the fitted line.")
        return [Table(title, rows, header), Table("", fits, fit_header, notes)]


def study(
    model: ModelSource,
    *more: FilePath,
    lengths: Sequence[int] | str = "2^8..2^20",
    encodings: Sequence[str] | str = "bernoulli",
    repeats: int = 100,
    target_error: float | None = None,
    time: float | str | None = None,
    level: int | None = None,
    set: Settings | None = None,
    top: str | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    replicates: int | None = None,
    lfsr_width: int = 32,
    confidence: float = 0.95,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> StudyResult:
    """Repeats `run` at each length and encoding. `target_error` asks which length gives that RMSE."""
    lengths = parse_lengths(lengths)
    encodings = list(dict.fromkeys(one_of("encoding", name, ENCODINGS) for name in listed(encodings) or [""]))
    repeats = whole_number("repeats", repeats, 2, MAX_REPLICATES)
    target_error = None if target_error is None else real_number("target error", target_error, 0)
    base = Sampling(
        None,
        seed,
        backend,
        threads,
        "bernoulli",
        None,
        lfsr_width,
        confidence,
        checkpoint,
        scheduler,
        devices,
    )
    cases = [replace(base, encoding=e, length=n, replicates=replicates) for e in encodings for n in lengths]
    if any(repeats * case.replicates > MAX_REPLICATES or repeats * case.length > MAX_LENGTH for case in cases):
        raise InputError("repeats times replicates has a limit of 2^20, and repeats times length 2^62; use fewer")
    loaded = load(model, *more, top=top, set=set)
    times, level = loaded.mission_times(parse_times(time)), loaded.working_level(level)
    if len(times) > 1:
        raise InputError("a study is at one time; give --time a single number")
    circuit = Circuit(loaded)
    plan, probabilities = lower(circuit.logic, [circuit.below(level)]), circuit.probabilities(times)
    design = (repeats, base.lfsr_width, [(case.encoding, case.length, case.replicates) for case in cases])

    with Sampler(base, f"study {fingerprint(circuit, times, level)} {design}") as sampler:
        sampler.expected_work = len(plan.steps) * repeats * sum(case.length / BLOCK + 8 for case in cases)

        def sample(label: str, **job: Any) -> Any:
            # Rows are independent, and each stays the same when others are added.
            row_seed = identity_of(f"{sampler.options.seed} {label}")
            return sampler.count(plan, circuit.names, probabilities, seed=row_seed, **job)

        truth = _exact(circuit, level, probabilities)
        interval = None
        if truth is None:
            longest = min(MAX_LENGTH, max(DEFAULT_LENGTH, _REFERENCE_FACTOR * repeats * lengths[-1]))
            warn(f"the exact solver can't finish, so errors are against a reference run of length {longest:,}")
            tally = sample("reference", length=longest)
            found = estimate_share(tally.counts[0, :, 0], tally.lengths, base)
            truth, interval = (found.value, found.complement), found.complement_interval

        rows = []
        for case in cases:
            before = sampler.seconds
            size = {"length": case.length * repeats, "replicates": case.replicates * repeats}
            tally = sample(f"{case.encoding} {case.length}", encoding=case.encoding, **size)
            # Replicate r belongs to repeat r % repeats, which gives each repeat the whole length.
            counts, sizes = (x.reshape(-1, repeats).T for x in (tally.counts[0, :, 0], tally.lengths))
            rows.append(_row(case, counts, sizes, truth[0], (sampler.seconds - before) / repeats))

    lines = {name: fitted_line([row for row in rows if row.encoding == name]) for name in encodings}
    spread = math.sqrt(truth[0] * truth[1])
    needed = None
    if target_error is not None:
        needed = {c.encoding: _length_needed(c, lines[c.encoding], spread, target_error) for c in cases}
    return StudyResult(
        exact=truth[1] if interval is None else None,
        reference=truth[1],
        reference_method="exact" if interval is None else "reference run",
        reference_interval=interval,
        rows=tuple(rows),
        slopes={name: line and line[0] for name, line in lines.items()},
        target_error=target_error,
        lengths_needed=needed,
        repeats=repeats,
        confidence=base.confidence,
        seed=sampler.options.seed,
        stream_version=sampler.facts()["stream_version"],
        backend=sampler.backend,
        _name=loaded.name,
        _spread=spread,
    )


def _exact(circuit: Circuit, level: int, probabilities: list[np.ndarray]) -> tuple[float, float] | None:
    from stochastic.solver.solve import Solver

    try:
        fails, works = Solver(circuit.logic, [circuit.below(level)], _EXACT_SECONDS).probabilities(probabilities)
    except LimitError:
        return None
    return float(fails[0, 0]), float(works[0, 0])


def _row(case: Sampling, counts: np.ndarray, sizes: np.ndarray, truth: float, seconds: float) -> StudyRow:
    """Errors are worked out on the unreliability, where small ones keep their digits."""
    estimates = counts.sum(axis=1) / case.length
    distinct, times_seen = np.unique(counts, axis=0, return_counts=True)
    intervals = np.array([estimate_share(repeat, sizes[0], case).interval for repeat in distinct])
    covered = (intervals[:, 0] <= truth) & (truth <= intervals[:, 1])
    return StudyRow(
        case.encoding,
        case.length,
        mean=float(1 - estimates.mean()),
        variance=float(np.var(counts.sum(axis=1), ddof=1)) / case.length**2,
        bias=float(truth - estimates.mean()),
        rmse=float(np.sqrt(np.mean((estimates - truth) ** 2))),
        coverage=float(times_seen[covered].sum() / len(counts)),
        seconds=seconds,
    )


def fitted_line(rows: Sequence[StudyRow]) -> tuple[float, float] | None:
    """Slope and intercept of ln RMSE on ln length. Rows whose repeats all agree show no error to fit."""
    points = [(math.log(row.length), math.log(row.rmse)) for row in rows if row.variance > 0]
    if len(points) < 2:
        return None
    line = linear_regression([x for x, _ in points], [y for _, y in points])
    return line.slope, line.intercept


def _length_needed(case: Sampling, line: tuple[float, float] | None, spread: float, error: float) -> int | None:
    if case.encoding == "bernoulli":
        if spread == 0 or spread / error > 2**31:
            return None
        return max(1, math.ceil((spread / error) ** 2))
    if line is None or line[0] >= 0:
        return None
    log_length = (math.log(error) - line[1]) / line[0]
    most = lfsr.period(case.lfsr_width) * case.replicates if case.encoding == "lfsr" else MAX_LENGTH
    return math.ceil(math.exp(max(0, log_length))) if log_length <= math.log(min(most, MAX_LENGTH)) else None
