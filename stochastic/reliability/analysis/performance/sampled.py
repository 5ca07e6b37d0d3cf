"""Samples a performance, by counting the positions that are below each value that it can have."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stochastic.core.engine.intervals import estimate_mean, estimate_share
from stochastic.core.engine.sampler import Sampler
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.errors import LimitError
from stochastic.reliability.analysis.performance.figures import figures, performances
from stochastic.reliability.analysis.performance.result import PerformanceResult, PerformanceShare
from stochastic.reliability.formats.demands import Demands

MAX_COUNTED = 2**15  # different performances, each of which is an output of the program
_ONE_PASS = 2**12  # with more, a first pass finds which of them the sample reaches
_STRETCHES = 2**8  # that this pass tells apart
_FEW = 30  # losses; with fewer, the interval spans more than a factor of two

Count = Callable[[Sequence[int]], Tally]  # the positions below each of these states, at each time


def sample(
    count: Count, states: Sequence[int], scale: int, demands: Demands | None, sampler: Sampler, where: str
) -> list[PerformanceResult]:
    """A result for each time. Ctrl-C raises `Interrupted`, with the results so far."""
    ends = [states[0], states[-1]]
    if len(states) > _ONE_PASS and not sampler.checkpoint:  # a run that is extended must count the same things
        states = _reached(count, states)
    if len(states) > MAX_COUNTED:
        raise LimitError(
            f"{where}: a sample would count {len(states):,} different performances, and the limit is "
            f"{MAX_COUNTED:,}; round the `values`, or ask `stochastic run` about one --demand"
        )
    states = sorted({*states, *ends})  # the intervals allow for extremes that were not seen
    amounts = performances(states, scale)

    def results(tally: Tally) -> list[PerformanceResult]:
        return [_result(counts, tally, amounts, demands, sampler) for counts in _between(tally)]

    with on_interrupt(results, of=Tally):
        return results(count([*states[1:], states[-1] + 1]))


def _between(tally: Tally) -> np.ndarray:
    """As [time, replicate, j], the positions that are below level j, but not below the one before."""
    return np.diff(tally.counts, prepend=0)


def _reached(count: Count, states: Sequence[int]) -> list[int]:
    """The stretches of states in which some position lies. The next pass draws the same bits, so it misses none."""
    step = -(-len(states) // _STRETCHES)
    with on_interrupt():
        seen = _between(count([*states[step::step], states[-1] + 1])).any(axis=(0, 1))
    return [state for i in np.flatnonzero(seen).tolist() for state in states[i * step : (i + 1) * step]]


def _result(
    counts: np.ndarray, tally: Tally, amounts: np.ndarray, demands: Demands | None, sampler: Sampler
) -> PerformanceResult:
    options, totals = sampler.options, counts.sum(axis=0)
    shares = {i: estimate_share(counts[:, i], tally.lengths, options) for i in np.flatnonzero(totals).tolist()}
    fields: dict[str, Any] = figures(amounts, lambda scores: estimate_mean(counts, scores, options), demands)
    notes = list(shares[int(totals.argmax())].notes)
    is_short = amounts < (demands.amounts.max() if demands else -np.inf)
    if is_short[0] and (lost := totals[is_short].sum()) < _FEW:
        notes.append(f"Only {lost} positions fell short of a demand. Try --method exact, or a greater --length.")
    return PerformanceResult(
        distribution=tuple(PerformanceShare(float(amounts[i]), x.value, x.interval) for i, x in shares.items()),
        method="sample",
        interval_method=f"{shares[int(totals.argmax())].method}; gaffke for means",
        length=tally.length,
        notes=tuple(notes),
        **fields,
        **sampler.facts(),
    )
