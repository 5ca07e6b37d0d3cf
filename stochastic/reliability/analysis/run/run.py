"""How reliable is the system? The sampled answer.

The model is compiled to logic with an output for "the system is below this level", for each level. The engine counts
the ones in those outputs, and counted.py turns the counts into results. `--rare` goes through weighted.py instead.
A dynamic model is sampled as failure times, whose counts have the same form. So have those of histories, which are
sampled where repair leaves no other way.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.intervals import warn_if_registers_overlap
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, LimitError, warn
from stochastic.core.files.collector import paused_collector
from stochastic.core.files.text import FilePath
from stochastic.core.results.arguments import sampling_options, with_shared_arguments
from stochastic.core.values.options import real_number
from stochastic.reliability.analysis.fingerprint import fingerprint
from stochastic.reliability.analysis.method import compiling, or_histories
from stochastic.reliability.analysis.monotone import is_monotone
from stochastic.reliability.analysis.notes import described
from stochastic.reliability.analysis.route import for_bits, is_static
from stochastic.reliability.analysis.run.counted import Counted, counted_levels
from stochastic.reliability.analysis.run.result import RunResult
from stochastic.reliability.analysis.run.stopping import Impossibility
from stochastic.reliability.analysis.run.weighted import sample_rare
from stochastic.reliability.analysis.several import Question, SweepPoints, SweepResult
from stochastic.reliability.analysis.sweep import Sweep
from stochastic.reliability.analysis.variants import Request, count_variants
from stochastic.reliability.formats.load import ModelSource, Settings
from stochastic.reliability.model.system import Model
from stochastic.reliability.model.wiring import Wiring

_HISTORIES = "Each sample is a history of the system, followed from one failure or repair to the next."
_FEW_HISTORIES = "Use a greater --length, or `availability` for the mean over the mission."


@with_shared_arguments
def run(
    model: ModelSource,
    *more: FilePath,
    time: float | Sequence[float] | str | None = None,
    level: int | None = None,
    demand: float | str | None = None,
    set: Settings | None = None,
    top: str | None = None,
    phase: str | None = None,
    vary: Sweep | None = None,
    all_tops: bool = False,
    length: float | str | None = None,
    seed: int | None = None,
    backend: str = "auto",
    threads: int | None = None,
    encoding: str = "bernoulli",
    replicates: int | None = None,
    lfsr_width: int = 32,
    confidence: float = 0.95,
    rel_error: float | None = None,
    max_seconds: float | None = None,
    rare: bool = False,
    checkpoint: FilePath | None = None,
    scheduler: Any = None,
    devices: Sequence[int] | str | None = None,
) -> RunResult | SweepResult:
    """Estimates a model's reliability by sampling, with a confidence interval.

    Args:
        time: The mission time, in the model's unit. A list, or text such as "0:4000:500", gives a curve.
            Default: the model's.
        length: How many positions to sample in all, such as `10**9` or "2^30". Default: 2^24, or no limit
            with `rel_error` or `max_seconds`. Of histories, as many as take a few seconds.
        rel_error: Stop once the interval's half-width is at most this share of the unreliability. Default: none,
            but 0.01 for a `rare` run without any other limit.
        max_seconds: Stop after this many seconds. Default: none.
        rare: Use importance sampling, for failures that are too rare to see otherwise. Default: False.

    Returns:
        A `RunResult` with `reliability`, `unreliability`, an interval for each, the distribution of the `states`, and
        `notes` on anything that weakens them. With several times, `curve` has a result for each. Under `vary` or
        `all_tops`, a `SweepResult` that holds such results, all with the same seed.

    Raises:
        KeyboardInterrupt: On Ctrl-C. Its `result` attribute is the result so far.

    Examples:
        >>> import stochastic as sc
        >>> result = sc.run({"components": {"pump": {"p": 0.9}}}, length=10**6, seed=1)
        >>> low, high = result.reliability_interval
        >>> round(result.reliability, 2), high - low < 0.002
        (0.9, True)
    """
    options = sampling_options(locals())
    rel_error = None if rel_error is None else real_number("rel error", rel_error, 0)
    if rel_error and rel_error >= 1:
        warn(f"a relative error of {rel_error:g} is {rel_error:.0%}; for {rel_error:g} percent, write {rel_error:g}%")
    max_seconds = None if max_seconds is None else real_number("max seconds", max_seconds, 0)
    questions = SweepPoints(
        model, more, top=top, set=set, phase=phase, time=time, level=level, demand=demand, vary=vary, all_tops=all_tops
    )
    if rare and (not options.encoding.is_independent or options.replicates > 1 or scheduler is not None):
        raise InputError("--rare takes no --encoding, --replicates or --scheduler; drop them")
    if rare and checkpoint is not None and len(questions.all) > 1:
        raise InputError("a checkpoint of --rare holds one answer; drop --checkpoint, or use --set and --top")
    problem = ""
    if checkpoint is not None:
        problem = "".join(fingerprint(Wiring(each.model), each.times, each.level) for each in questions.all)
    if rare:
        problem += "rare"
    is_plain = not rare and rel_error is None and max_seconds is None
    with Sampler(options, problem) as sampler:
        if is_plain and len(questions.all) > 1 and all(is_static(each.model) for each in questions.all):
            # Where a repaired part's law can't be solved, the points are answered one by one.
            with suppress(LimitError) if questions.all[0].model.has_repair else nullcontext():
                return _in_one_pass(questions, sampler)
        return questions.answer(partial(_answer, sampler, rare, rel_error, max_seconds))


def _in_one_pass(questions: SweepPoints, sampler: Sampler) -> SweepResult:
    """All the answers from one program, each with the counts that a run of its own would give."""

    def so_far(tallies: list[Tally]) -> SweepResult | None:
        pairs = zip(questions.all, tallies, strict=False)
        return questions.so_far([replace(_from_tally(sampler, *pair), interrupted=True) for pair in pairs])

    with on_interrupt(so_far, of=list):
        tallies = count_variants(sampler, map(_variant, questions.all), coupled=len(questions.all[0].times) > 1)
    warn_if_registers_overlap(sampler.options, tallies[0].length, max(len(each.model.laws) for each in questions.all))
    return questions.together([_from_tally(sampler, *pair) for pair in zip(questions.all, tallies, strict=True)])


def _variant(question: Question) -> Request:
    wiring = Wiring(question.model)
    return Request(wiring, [wiring.below(j) for j in counted_levels(question.model, question.level)], question.times)


def _from_tally(sampler: Sampler, question: Question, tally: Tally) -> RunResult:
    wiring, times, level = Wiring(question.model), question.times, question.level
    impossibility = Impossibility(wiring.logic, wiring.below(level), wiring.probabilities(times))
    return _whole(question, Counted(question.model, sampler, times, level, impossibility.at).results(tally))


def _answer(
    sampler: Sampler, rare: bool, rel_error: float | None, max_seconds: float | None, question: Question
) -> RunResult:
    model, asked = question.model, (sampler, question.times, question.level, rel_error, max_seconds)

    def usual() -> list[RunResult]:
        with compiling(model, max_seconds):
            static = for_bits(model, rare=rare, encoding=sampler.options.encoding)
            if static is None:
                return _sample_times(model, *asked)
            return sample_rare(Wiring(static), *asked) if rare else _sample(Wiring(static), *asked)

    with on_interrupt(partial(_whole, question), of=list):
        points = (
            or_histories("auto", usual, partial(_sample_histories, model, rare, *asked))
            if model.has_repair
            else usual()
        )
    return _whole(question, points)


def _whole(question: Question, points: list[RunResult]) -> RunResult:
    notes = dict.fromkeys(note for point in points for note in point.notes)
    return described(replace(question.whole(points), notes=tuple(notes)), question.model)


def _sample(
    wiring: Wiring, sampler: Sampler, times: list[float], level: int, rel_error: float | None, max_seconds: float | None
) -> list[RunResult]:
    coupled = len(times) > 1
    with sampler.compiling():
        with paused_collector():
            literals = [wiring.below(j) for j in counted_levels(wiring.model, level)]
            plan = lower(wiring.logic, literals)
        probabilities = wiring.probabilities(times)
        monotone = coupled and is_monotone(wiring.logic, literals, probabilities)
    cannot_fail = Impossibility(wiring.logic, wiring.below(level), probabilities).at
    counted = Counted(wiring.model, sampler, times, level, cannot_fail, rel_error, max_seconds)
    count = partial(sampler.count, plan, wiring.names, probabilities, coupled, monotone=monotone)
    tally = _watched(counted, lambda watch: count(watch=watch))
    warn_if_registers_overlap(sampler.options, tally.length, len(wiring.names))
    return counted.results(tally)


def _sample_times(
    model: Model, sampler: Sampler, times: list[float], level: int, rel_error: float | None, max_seconds: float | None
) -> list[RunResult]:
    from stochastic.reliability.analysis.failure_times import (
        FailureCounter,  # only here, so that a static run starts sooner
    )

    levels = counted_levels(model, level)
    counter = FailureCounter(model, levels, times)
    cannot_fail = cache(partial(counter.cannot_fail, levels.index(level)))
    counted = Counted(model, sampler, times, level, cannot_fail, rel_error, max_seconds)
    return counted.results(_watched(counted, partial(counter.count, sampler)))


def _sample_histories(
    model: Model,
    rare: bool,
    sampler: Sampler,
    times: list[float],
    level: int,
    rel_error: float | None,
    max_seconds: float | None,
) -> list[RunResult]:
    from stochastic.reliability.analysis.run.histories import HistoryCounter  # as above
    from stochastic.reliability.histories.sampling import refuse_other_options

    refuse_other_options(sampler.options, model.where, rare=rare)
    levels = counted_levels(model, level)
    with compiling(model, max_seconds), sampler.compiling():
        counter = HistoryCounter(model, levels, times)
    cannot_fail = cache(partial(counter.cannot_fail, levels.index(level)))
    counted = Counted(model, sampler, times, level, cannot_fail, rel_error, max_seconds, _FEW_HISTORIES)

    def results(tally: Tally) -> list[RunResult]:
        notes = (_HISTORIES, *counter.histories.notes(tally))
        return [replace(point, backend="numpy", notes=(*notes, *point.notes)) for point in counted.results(tally)]

    return results(_watched(counted, partial(counter.count, sampler)))


def _watched(counted: Counted, count: Callable[[Watch], Tally]) -> Tally:
    """Counts until the run's target is met. Ctrl-C raises `Interrupted`, with the results so far."""
    target = counted.target
    with on_interrupt(lambda tally: [replace(x, interrupted=True) for x in counted.results(tally)], of=Tally):
        return count(Watch(None if counted.rel_error is None else target.is_met, counted.max_seconds, target.describe))
