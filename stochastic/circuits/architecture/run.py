"""Runs a traced circuit, and turns its counts into means and intervals."""

from dataclasses import replace
from typing import Any

import numpy as np

from stochastic.circuits.architecture.intervals import from_positions, from_repeats
from stochastic.circuits.architecture.result import ArchitectureResult
from stochastic.circuits.draws.draws import RandomDraw
from stochastic.circuits.draws.fixed import Given
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.job import TracedJob
from stochastic.circuits.schedule.schedule import scheduled
from stochastic.circuits.stored.data import weighted_count
from stochastic.circuits.streams.dispatch import node_of
from stochastic.circuits.streams.traced_function import TracedFunction, Tracer
from stochastic.circuits.tracing.graph import Node, at_line, nodes_behind
from stochastic.core.engine.options import DEFAULT_LENGTH, Sampling
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_OUTPUT_COUNTS

_OPEN_LENGTH = 2**56  # of a run that only time ends
_MOST_SQUARING = 2**18  # elements times digits squared, of an output whose variance is counted too


def counts_of(nodes: list[Node]) -> int:
    """In one repeat."""
    return sum(node.bits for node in nodes)


def mean_of(ones: np.ndarray, positions: int, span: Span, bipolar: bool) -> np.ndarray:
    """From the ones of each digit. It goes step for step as `Stream.mean`, so that the two are equal."""
    total = weighted_count(ones, span.weights, positions)
    with np.errstate(invalid="ignore"):
        return (2 * total - float((span.top + span.bottom) * positions) if bipolar else total) / np.float64(positions)


def run_architecture(
    tracer: Tracer, name: str, options: Sampling, repeats: int, bipolar: bool, keeps: bool, max_seconds: float | None
) -> ArchitectureResult:
    length = options.length or (DEFAULT_LENGTH if max_seconds is None else _OPEN_LENGTH)
    if not options.length and max_seconds is not None and options.encoding.has_exact_counts:
        raise InputError(f"{options.encoding} sets the count of a whole stream, so it needs a length; give one")
    with Sampler(replace(options, replicates=1), f"architecture {repeats}") as sampler:
        with sampler.compiling(), at_line():
            run = _Run(tracer(length, options.encoding, sampler.seed), options, repeats)

        def result(tally: Tally) -> ArchitectureResult:
            facts = {key: value for key, value in sampler.facts().items() if key != "replicates"}
            return ArchitectureResult(**run.figures(tally, bipolar, keeps), **facts, _name=name)

        with on_interrupt(result, of=Tally):
            return result(sampler.count_circuit(run.job, "run", run.traced.meaning, Watch(max_seconds=max_seconds)))


class _Run:
    def __init__(self, traced: TracedFunction, options: Sampling, repeats: int) -> None:
        self.traced, self._options, self._repeats = traced, options, repeats
        self._behind = [nodes_behind([node]) for node in traced.nodes]
        # The interval of an output with more than two states needs its variance.
        nodes, during = traced.nodes, traced.during
        self._squares: dict[int, int] = {}
        with traced.resumed() as outputs:
            for number, x in enumerate(outputs):
                digits = (x.top - x.bottom).bit_length()
                if self._is_independent(number) and 1 < digits < 32 and x.size * digits**2 <= _MOST_SQUARING:
                    above = x - x.bottom
                    self._squares[number] = len(nodes)
                    nodes, during = [*nodes, node_of((above * above)._data)], [*during, during[number]]
        if counts_of(nodes) * repeats > MAX_OUTPUT_COUNTS:
            raise LimitError(
                f"the outputs' binary digits in all repeats need {counts_of(nodes) * repeats:,} counts, past the "
                f"limit of {MAX_OUTPUT_COUNTS:,}; use fewer repeats, or add the outputs up in the circuit with sum"
            )
        length = traced.trace.length
        self.job = TracedJob(scheduled(nodes, length), length, during, options.encoding, range(repeats))

    def _has(self, output: int, *names: str) -> bool:
        return any(node.name in names for node in self._behind[output])

    def _is_independent(self, output: int) -> bool:
        return self._options.encoding.is_independent and not self._has(output, "delay", "register")

    def _interval(self, output: int, ones: list[np.ndarray], positions: int) -> tuple[np.ndarray | None, str]:
        node, trials, level = self.traced.nodes[output], positions * self._repeats, self._options.confidence

        def total(number: int) -> np.ndarray:
            return weighted_count(ones[number].sum(axis=1), self.job.schedule.outputs[number].span.weights, trials)

        if not any(isinstance(x.setting, RandomDraw) for x in self._behind[output]):
            return np.stack([total(output) / trials] * 2, axis=-1), "not random"
        if self._repeats == 1 and not self._is_independent(output):
            return None, "none"
        low, high = (np.broadcast_to(end, node.shape).astype(float).ravel() for end in node.span.ends)
        if self._is_independent(output):
            squares = total(self._squares[output]) if output in self._squares else None
            return from_positions(total(output), squares, trials, node.span.bottom, low, high, level)
        means = mean_of(ones[output], positions, node.span, bipolar=False)
        return from_repeats(means, positions, self._has(output, "register"), low, high, level), "repeats"

    def figures(self, tally: Tally, bipolar: bool, keeps: bool) -> dict[str, Any]:
        ones, repeats = self.job.ones(tally.counts), self._repeats
        means, intervals, methods, kept = [], [], [], []
        for number, (node, part) in enumerate(zip(self.traced.nodes, self.traced.during, strict=True)):
            span, positions = node.span, len(range(part.start, min(part.stop, tally.length)))
            interval, method = self._interval(number, ones, positions) if positions else (None, "none")
            if interval is not None:
                interval = 2 * interval - float(span.top + span.bottom) if bipolar else interval
                interval = interval.reshape(*node.shape, 2)
            mean = mean_of(ones[number].sum(axis=1), positions * repeats, span, bipolar).reshape(node.shape)
            means.append(mean if node.shape else float(mean))
            intervals.append(interval)
            if keeps:
                kept.append(mean_of(ones[number], positions, span, bipolar).reshape(repeats, *node.shape))
            methods.append(method)
        in_form = self.traced.in_form
        return {
            "mean": in_form(means),
            "mean_interval": in_form(intervals),
            "means": in_form(kept) if keeps else None,
            "interval_method": in_form(methods),
            "length": tally.length,
            "repeats": repeats,
            "bipolar": bipolar,
            "notes": tuple(self._notes(tally, methods)),
            "_outputs": tuple(zip(self.traced.names, means, intervals, strict=True)),
        }

    def _notes(self, tally: Tally, methods: list[str]) -> list[str]:
        notes, named = [], list(zip(self.traced.names, self.traced.during, methods, strict=True))
        if tally.length < self.job.length != _OPEN_LENGTH:
            notes.append(f"The run stopped after {tally.length:,} of {self.job.length:,} positions.")
        if self._repeats > 1 and any(isinstance(source.draw, Given) for source in self.job.schedule.sources):
            notes.append("The circuit reads stored streams, which are the same in every repeat.")
        if unreached := [name for name, part, _ in named if part.start >= tally.length]:
            notes.append(
                f"It didn't reach the positions that `during` picks for {', '.join(unreached)}, so there is no mean."
            )
        if lacking := [name for name, part, method in named if method == "none" and part.start < tally.length]:
            notes.append(
                f"The positions of {', '.join(lacking)} depend on one another, so one repeat can't show its own error. "
                "For an interval, ask for more repeats, such as repeats=16."
            )
        return notes
