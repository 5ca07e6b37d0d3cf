"""Runs a traced circuit, and turns its counts into means, intervals and notes.

For `read_at`, time is cut into stretches that end at the lengths to read. The job counts every output once for each
stretch, so the engine, its checkpoints and its back ends see only an ordinary job with more outputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.architecture.intervals import Spread, from_positions, from_repeats
from stochastic.circuits.architecture.rare_sources import rare_chance
from stochastic.circuits.architecture.readout import counts_of, readouts_of, whole_totals
from stochastic.circuits.architecture.result import ArchitectureResult
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.draws.fixed import Given
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.streams.dispatch import node_of
from stochastic.circuits.streams.traced_function import TracedFunction, Tracer
from stochastic.circuits.tracing.graph import at_line, nodes_behind
from stochastic.core.engine.options import DEFAULT_LENGTH, Sampling
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_OUTPUT_COUNTS, MAX_READ_LENGTHS

_OPEN_LENGTH = 2**56  # This is the length of a run that only its time limit ends.
# The squares of an output are counted too, for its variance, if they are cheap. Checkpoints rely on both bounds.
_MOST_SQUARED_DIGITS = 31
_MOST_SQUARING = 2**18  # This bounds the output's elements times the square of its digits.


@dataclass(frozen=True, kw_only=True)
class RunRequest:
    """The checked arguments of `Architecture.run`, except those of sampling. `read_at` is in rising order."""

    repeats: int
    bipolar: bool
    keep_repeats: bool
    max_seconds: float | None
    read_at: Sequence[int]


class _Estimate(NamedTuple):
    """The figures of one output, in its shape."""

    mean: Any
    interval: np.ndarray | None
    method: str
    means: np.ndarray | None  # Each repeat's means, if they are kept.
    rare_chance: float | None


def run_architecture(tracer: Tracer, name: str, options: Sampling, request: RunRequest) -> ArchitectureResult:
    is_open = not options.length and request.max_seconds is not None
    if is_open and options.encoding.has_exact_counts:
        raise InputError(f"{options.encoding} sets the count of a whole stream, so it needs a length; give one")
    length = _OPEN_LENGTH if is_open else options.length or DEFAULT_LENGTH
    _check_read_at(request.read_at, length)
    problem = f"architecture {request.repeats}"
    if request.read_at:
        problem += f" read at {request.read_at}"
    with Sampler(replace(options, replicates=1), problem) as sampler:
        with sampler.compiling(), at_line():
            run = _Run(tracer(length, options.encoding, sampler.seed), options, request)

        def result(tally: Tally) -> ArchitectureResult:
            facts = {key: value for key, value in sampler.facts().items() if key != "replicates"}
            return run.result(tally, facts | {"_name": name})

        with on_interrupt(result, of=Tally):
            watch = Watch(max_seconds=request.max_seconds)
            return result(sampler.count_circuit(run.job, "run", run.traced.meaning, watch))


def _check_read_at(read_at: Sequence[int], length: int) -> None:
    if read_at and read_at[-1] > length:
        raise InputError(f"read_at has {read_at[-1]:,}, but the run has only {length:,} positions; make it longer")
    if len(read_at) > MAX_READ_LENGTHS:
        raise LimitError(
            f"read_at has {len(read_at):,} lengths, past the limit of {MAX_READ_LENGTHS:,}; give fewer, or use "
            "`record` for every position"
        )


def _in_all_repeats(ones: np.ndarray) -> np.ndarray:
    """Adds up counts that go by digit, repeat and element. Those of a single repeat are not copied."""
    return ones[:, 0] if ones.shape[1] == 1 else ones.sum(axis=1)


class _Run:
    """Builds the job of one run, and later turns its counts into a result."""

    def __init__(self, traced: TracedFunction, options: Sampling, request: RunRequest) -> None:
        self.traced, self._options, self._request = traced, options, request
        self._readouts = readouts_of(traced, request.bipolar)
        self._behind = [nodes_behind([node]) for node in traced.nodes]
        self._counted = list(traced.nodes)  # The outputs come first, and then the squares of some of them.
        self._squares: dict[int, int] = {}  # For the number of such an output, this has that of its squares.
        self._add_squares()

        length = traced.trace.length
        stretches = self._stretches()
        if stretches:
            nodes = self._counted * len(stretches)
            during = [stretch for stretch in stretches for _ in self._counted]
        else:
            nodes = self._counted
            during = [*traced.during, *(traced.during[output] for output in self._squares)]
        if counts_of(nodes) * request.repeats > MAX_OUTPUT_COUNTS:
            fewer = "fewer repeats or fewer lengths in read_at" if stretches else "fewer repeats"
            raise LimitError(
                f"the outputs' binary digits in all repeats need {counts_of(nodes) * request.repeats:,} counts, past "
                f"the limit of {MAX_OUTPUT_COUNTS:,}; use {fewer}, or add the outputs up in the circuit with sum"
            )
        schedule = scheduled(nodes, length, request.repeats)
        self.job = TracedJob(schedule, length, during, options.encoding, range(request.repeats))

    def _add_squares(self) -> None:
        """Adds the squares of many-state outputs to what is counted, since a known variance narrows an interval."""
        with self.traced.resumed() as outputs:
            for number, x in enumerate(outputs):
                digits = (x.top - x.bottom).bit_length()
                is_cheap = 1 < digits <= _MOST_SQUARED_DIGITS and x.size * digits**2 <= _MOST_SQUARING
                if is_cheap and self._is_independent(number):
                    above = x - x.bottom
                    self._squares[number] = len(self._counted)
                    self._counted.append(node_of((above * above)._data))

    def _stretches(self) -> list[range]:
        """Cuts time at each length of `read_at`. The last stretch has the rest, and may be empty."""
        read_at, length = self._request.read_at, self.traced.trace.length
        if not read_at:
            return []
        for name, part in zip(self.traced.names, self.traced.during, strict=True):
            if len(part) < length:
                raise InputError(
                    f"read_at reads from the first position on, but {name} ends in `during`; leave one of the two out"
                )
        return [range(start, stop) for start, stop in pairwise([0, *read_at, length])]

    def _is_independent(self, output: int) -> bool:
        """Says whether an output's positions are independent, so that each of them is a trial."""
        has_memory = any(node.name in ("delay", "register") for node in self._behind[output])
        return self._options.encoding.is_independent and not has_memory

    def result(self, tally: Tally, facts: dict[str, Any]) -> ArchitectureResult:
        """Gives the result of the positions counted so far. `facts` are its fields that say how it was made."""
        by_stretch, count = self.job.ones(tally.counts), len(self._counted)
        ones, curve = by_stretch[:count], []
        for number, length in enumerate(self._request.read_at, 1):
            if length <= tally.length:
                curve.append(self._result_at(length, ones, facts))
            following = by_stretch[number * count : (number + 1) * count]
            ones = [so_far + more for so_far, more in zip(ones, following, strict=True)]
        whole = self._result_at(tally.length, ones, facts)

        notes = list(whole.notes)
        if tally.length < self.job.length != _OPEN_LENGTH:
            notes.insert(0, f"The run stopped after {tally.length:,} of {self.job.length:,} positions.")
        doubtful = [point.length for point in curve if point.notes != whole.notes]
        if doubtful:
            notes.append(f"Some results in `curve`, up to the length {doubtful[-1]:,}, have notes of their own.")
        return replace(whole, notes=tuple(notes), curve=tuple(curve) if self._request.read_at else None)

    def _result_at(self, length: int, ones: list[np.ndarray], facts: dict[str, Any]) -> ArchitectureResult:
        """Gives the result over the first `length` positions. `ones` has their counts by digit, repeat and element."""
        estimates = [self._estimate(output, ones, length) for output in range(len(self._readouts))]
        means, intervals, methods, kept, _ = zip(*estimates, strict=True)
        in_form = self.traced.in_form
        return ArchitectureResult(
            mean=in_form(means),
            mean_interval=in_form(intervals),
            means=in_form(kept) if self._request.keep_repeats else None,
            interval_method=in_form(methods),
            length=length,
            repeats=self._request.repeats,
            bipolar=self._request.bipolar,
            notes=tuple(self._notes(length, estimates)),
            _outputs=tuple(zip(self.traced.names, means, intervals, strict=True)),
            **facts,
        )

    def _estimate(self, output: int, ones: list[np.ndarray], length: int) -> _Estimate:
        """Gives one output's mean. Its interval comes from the positions if it can, and else from the repeats."""
        readout, repeats = self._readouts[output], self._request.repeats
        shape, during = readout.node.shape, self.traced.during[output]
        part = range(during.start, min(during.stop, length))
        mean = readout.means(_in_all_repeats(ones[output]), len(part) * repeats)
        means = readout.means(ones[output], len(part)).reshape(repeats, *shape) if self._request.keep_repeats else None

        chance = None
        if part and not any(isinstance(node.setting, RandomDraw) for node in self._behind[output]):
            interval, method = np.stack([mean, mean], axis=-1), "not random"
        elif part and self._is_independent(output):
            above, method = self._from_positions(output, ones, len(part) * repeats)
            interval = readout.decoded_interval(above)
        elif part and repeats > 1:
            spread, level = Spread(), self._options.confidence
            spread.add(readout.totals_above_least(ones[output], len(part)) / len(part))
            above = from_repeats(spread, len(part), readout.node, readout.size, level)
            chance = rare_chance(readout.node, self._behind[output], readout.size, part, repeats, above)
            interval, method = readout.decoded_interval(above), "repeats"
        else:
            return _Estimate(readout.shaped(mean), None, "none", means, None)
        return _Estimate(readout.shaped(mean), interval.reshape(*shape, 2), method, means, chance)

    def _from_positions(self, output: int, ones: list[np.ndarray], trials: int) -> tuple[np.ndarray, str]:
        readout = self._readouts[output]
        totals = readout.totals_above_least(_in_all_repeats(ones[output]), trials)
        variance = self._variance(output, ones, trials) if output in self._squares else None
        return from_positions(totals, variance, trials, readout.size, self._options.confidence)

    def _variance(self, output: int, ones: list[np.ndarray], trials: int) -> np.ndarray:
        """Gives the states' sample variance. It may be a small difference of huge sums, so those are exact ints."""

        def total(number: int) -> np.ndarray:
            return whole_totals(_in_all_repeats(ones[number]), self._counted[number].span, trials).astype(object)

        above_bottom = total(output) - self._counted[output].span.bottom * trials
        scatter = trials * total(self._squares[output]) - above_bottom**2
        return scatter.astype(float) / (trials * max(1.0, trials - 1.0))

    def _notes(self, length: int, estimates: list[_Estimate]) -> list[str]:
        notes, unreached, lacking = [], [], []
        if self._request.repeats > 1 and any(isinstance(x.setting, Given) for own in self._behind for x in own):
            notes.append("The circuit reads stored streams, which are the same in every repeat.")
        for name, part, estimate in zip(self.traced.names, self.traced.during, estimates, strict=True):
            if part.start >= length:
                unreached.append(name)
            elif estimate.method == "none":
                lacking.append(name)
            elif estimate.rare_chance:
                notes.append(
                    f"A source that feeds {name} fires with a chance of only {estimate.rare_chance:.2g}, too seldom "
                    "for these repeats to show its effect, so the interval may not hold. Use more repeats."
                )
        if unreached:
            notes.append(
                f"It didn't reach the positions that `during` picks for {', '.join(unreached)}, so there is no mean."
            )
        if lacking:
            notes.append(
                f"The positions of {', '.join(lacking)} depend on one another, so one repeat can't show its own error. "
                "For an interval, ask for more repeats, such as repeats=16."
            )
        return notes
