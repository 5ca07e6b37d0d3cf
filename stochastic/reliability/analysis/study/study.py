"""How does the error fall with the length, under each encoding?

Each row of a study is one job, whose replicates are all its repeats.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import estimate_share
from stochastic.core.engine.options import DEFAULT_LENGTH, MAX_REPLICATES, Sampling
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.text import FilePath
from stochastic.core.program.draws.random import identity_of
from stochastic.core.program.encodings import ENCODINGS, Encoding, encoding_named
from stochastic.core.program.ops import BLOCK, MAX_LENGTH, STREAM_VERSION
from stochastic.core.progress import report_progress
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.results.study import StudyResult, StudyRow, fitted_line, slope_interval
from stochastic.core.results.study_errors import Reference, study_row
from stochastic.core.times_and_lengths import one_time, parse_lengths
from stochastic.core.values.options import items_of, one_of, real_number, whole_number
from stochastic.core.values.words import listed
from stochastic.reliability.analysis.failure_times import FailureCounter
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.route import is_static, patience
from stochastic.reliability.formats.load import ModelSource, Settings, load_for
from stochastic.reliability.markov import NoChain, static_form
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_EXACT_SECONDS = 15
_REFERENCE_FACTOR = 4  # times the samples of the longest row, so its error is half that of the row's mean
# Many short bernoulli repeats are cut from one stream, since each would otherwise use a small part of its blocks.
_MOST_SEPARATE_STREAMS, _LONGEST_INTERLEAVED = 128, 4 * BLOCK
_CHAINS_ARE_ENCODED = (
    "Under {}, each dynamic or jointly repaired module is solved as a whole, and one stream encodes that answer, not "
    "the lives of its components. So these errors are smaller than those of a circuit that encodes each component, "
    "often by far. Those of bernoulli are the same either way."
)


@with_shared_arguments
def study(
    model: ModelSource,
    *more: FilePath,
    lengths: Sequence[int] | str = "2^8..2^20",
    encodings: Sequence[str] | str = "bernoulli",
    repeats: int = 100,
    target_error: float | None = None,
    time: float | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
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
    """Repeats a run at each length and encoding, and measures its error against the true reliability.

    Args:
        lengths: The positions in one run: a list, or text such as "100,1e3" or the doubling range "2^8..2^20",
            which is the default.
        encodings: Some of "bernoulli", "non-bernoulli", "sobol" and "lfsr". Default: "bernoulli".
        repeats: How many runs to make at each length and encoding. Default: 100.
        target_error: Also say which length gives this RMSE of the reliability. Default: none.
        replicates: How many independent streams share one run. Default: 16 for "sobol" and "lfsr", else 1.
        confidence: That of the runs' intervals and of the study's own, between 0 and 1. Default: 0.95.

    Returns:
        A `StudyResult`. Its `rows` have the `mean`, `variance`, `bias`, `rmse` and `coverage` for each encoding and
        length, each with an interval, and its `slopes` say how fast each encoding's error falls.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` attribute has the rows that were finished.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.study({"components": {"pump": {"p": 0.9}}}, lengths="2^8..2^14", repeats=400, seed=1)
        >>> round(result.slopes["bernoulli"], 1)
        -0.5
    """
    lengths = parse_lengths(lengths)
    encodings = list(dict.fromkeys(one_of("encoding", name, ENCODINGS) for name in items_of(encodings) or [""]))
    repeats = whole_number("repeats", repeats, 2, MAX_REPLICATES)
    target_error = None if target_error is None else real_number("target error", target_error, 0)
    base = sampling_options(locals() | {"replicates": None})
    given: dict[str, Any] = {"replicates": replicates}  # None lets each case have its own default
    chosen = [encoding_named(name, base.encoding.lfsr_width) for name in encodings]
    cases = [replace(base, encoding=e, length=n, **given) for e in chosen for n in lengths]
    if any(repeats * case.replicates > MAX_REPLICATES or repeats * lengths[-1] > MAX_LENGTH for case in cases):
        raise InputError("repeats times replicates has a limit of 2^20, and repeats times length 2^62; use fewer")
    loaded = load_for(model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand)
    times = loaded.mission_times(one_time(time, "run a study for each"))
    wiring, level = Wiring(_studied_form(loaded, chosen)), loaded.working_level(level)
    design = (repeats, base.encoding.lfsr_width, [(case.encoding.name, case.length, case.replicates) for case in cases])

    problem = "" if checkpoint is None else f"study {fingerprint(wiring, times, level)} {design}"
    with Sampler(base, problem) as sampler:
        bench = _Bench(sampler, wiring, times, level, cases, repeats)
        rows: list[StudyRow] = []
        with on_interrupt(lambda: bench.result(rows, target_error) if rows else None):
            for number, case in enumerate(cases):
                report_progress(f"{case.encoding} at length {case.length:,}", number / len(cases))
                rows.append(bench.row(case))
        result = bench.result(rows, target_error)
    _warn_about(result)
    if not is_static(loaded) and (others := [each.name for each in chosen if not each.is_independent]):
        result = replace(result, notes=(_CHAINS_ARE_ENCODED.format(listed(others)),))
    return described(result, loaded)


def _studied_form(model: Model, encodings: Sequence[Encoding]) -> Model:
    """The static form, whose exact value is the truth. Without one, the model itself, to sample as failure times."""
    try:
        return static_form(model, patience(model))
    except NoChain as error:
        if all(encoding.is_independent for encoding in encodings):
            return model
        remedy = "any encoding but bernoulli needs one for every dynamic module. Drop --encodings"
        raise LimitError(f"{model.where}: {error}; {remedy}") from None


class _Bench:
    """One model, its true unreliability, and rows measured against that."""

    def __init__(
        self, sampler: Sampler, wiring: Wiring, times: list[float], level: int, cases: list[Sampling], repeats: int
    ) -> None:
        self._sampler, self._wiring, self._repeats = sampler, wiring, repeats
        self._longest = {case.encoding.name: case for case in cases}
        self._probabilities = wiring.probabilities(times)
        # A study that release 0.1.0 began goes on as it did there: with numbered jobs, and no interleaving.
        self._is_from_first_release = sampler.numbered_jobs > 0
        self._counter = FailureCounter(wiring.model, [level], times) if wiring.model.is_dynamic else None
        if self._counter is None:
            self._plan = lower(wiring.logic, [wiring.below(level)])
            sampler.expected_work = len(self._plan.steps) * sum(self._job_blocks(case) for case in cases)
        self._reference = self._find_reference(level, _length(cases[-1]))

    def _find_reference(self, level: int, longest: int) -> Reference:
        if self._counter is None and (truth := _exact(self._wiring, level, self._probabilities)):
            return Reference(*truth)
        length = min(MAX_LENGTH, max(DEFAULT_LENGTH, _REFERENCE_FACTOR * self._repeats * longest))
        warn(f"the exact solver can't finish, so errors are against a reference run of length {length:,}")
        tally = self._sample("reference", length=length)
        found = estimate_share(tally.counts[0, :, 0], tally.lengths, self._sampler.options)
        return Reference(found.value, found.complement, found.interval)

    def _interleaves(self, case: Sampling) -> bool:
        is_short = _length(case) < _LONGEST_INTERLEAVED * case.replicates
        are_many = self._repeats * case.replicates > _MOST_SEPARATE_STREAMS
        return case.encoding.is_independent and is_short and are_many and not self._is_from_first_release

    def _job_blocks(self, case: Sampling) -> float:
        blocks = _length(case) / BLOCK
        return self._repeats * (blocks if self._interleaves(case) else max(blocks, case.replicates))

    def _sample(self, name: str, **job: Any) -> Tally:
        # Rows are independent, and each stays the same when others are added.
        seed = identity_of(f"{self._sampler.seed} {name}")
        if self._counter is not None:
            return self._counter.count(
                self._sampler, seed=seed, length=job["length"], replicates=job.get("replicates", 1)
            )
        label = None if self._is_from_first_release else name
        return self._sampler.count(self._plan, self._wiring.names, self._probabilities, seed=seed, label=label, **job)

    def row(self, case: Sampling) -> StudyRow:
        repeats, before = self._repeats, self._sampler.seconds
        tally = self._sample(
            f"{case.encoding} {case.length}",
            encoding=case.encoding,
            repeats=repeats,
            length=_length(case) * repeats,
            replicates=case.replicates * repeats,
            interleaved=self._interleaves(case),
        )
        return study_row(case, tally, self._reference, (self._sampler.seconds - before) / repeats)

    def result(self, rows: list[StudyRow], target_error: float | None) -> StudyResult:
        by_encoding = {row.encoding: [x for x in rows if x.encoding == row.encoding] for row in rows}
        lines = {encoding: fitted_line(own) for encoding, own in by_encoding.items()}
        fails, works, interval = astuple(self._reference)
        spread = math.sqrt(fails * works)
        needed = None
        if target_error is not None:
            needed = {e: _length_needed(self._longest[e], line, spread, target_error) for e, line in lines.items()}
        return StudyResult(
            exact=None if interval else works,
            reference=works,
            reference_method="reference run" if interval else "exact",
            reference_interval=(1 - interval[1], 1 - interval[0]) if interval else None,
            rows=tuple(rows),
            slopes={encoding: line[0] if line else None for encoding, line in lines.items()},
            slopes_interval={encoding: slope_interval(own) for encoding, own in by_encoding.items()},
            target_error=target_error,
            lengths_needed=needed,
            repeats=self._repeats,
            confidence=self._sampler.options.confidence,
            seed=self._sampler.seed,
            stream_version=STREAM_VERSION,
            backend=self._sampler.backend,
            _name=self._wiring.model.name,
            _spread=spread,
        )


def _length(case: Sampling) -> int:
    assert case.length is not None
    return case.length


def _warn_about(result: StudyResult) -> None:
    if doubtful := [row for row in result.rows if row.doubtful]:
        more = f" and {len(doubtful) - 1} more rows" if len(doubtful) > 1 else ""
        warn(
            f"too few repeats show the error of {doubtful[0].encoding} at length {doubtful[0].length:,}{more}, so the "
            "variance, the RMSE and the slope may lie outside their intervals; use more --repeats, or greater "
            "--lengths if failures are rare"
        )
    for encoding, needed in (result.lengths_needed or {}).items():
        lengths = [row.length for row in result.rows if row.encoding == encoding]
        is_fitted = needed is not None and not encoding_named(encoding).is_independent
        if is_fitted and not min(lengths) <= (needed or 0) <= max(lengths):
            warn(
                f"the length that {encoding} needs, about {needed:.1e}, lies outside the lengths studied, where the "
                "fitted line may not hold; use --lengths around it"
            )


def _exact(wiring: Wiring, level: int, probabilities: list[np.ndarray]) -> tuple[float, float] | None:
    from stochastic.core.solver.solve import Solver

    try:
        fails, works = Solver(wiring.logic, [wiring.below(level)], _EXACT_SECONDS).probabilities(probabilities)
    except LimitError:
        return None
    return float(fails[0, 0]), float(works[0, 0])


def _length_needed(case: Sampling, line: tuple[float, float] | None, spread: float, error: float) -> int | None:
    if case.encoding.is_independent:
        if spread == 0 or spread / error > 2**31:
            return None
        return max(1, math.ceil((spread / error) ** 2))
    if line is None or line[0] >= 0:
        return None
    log_length = (math.log(error) - line[1]) / line[0]
    most = case.encoding.period * case.replicates
    return math.ceil(math.exp(max(0, log_length))) if log_length <= math.log(min(most, MAX_LENGTH)) else None
