"""Counts many variants of a model in one pass, each with the bits that a run of its own would see.

A source's bits depend on its name, not on the model around it. So the variants' logic is merged into one plan with
an output for each distinct signal, and variants that differ in their gates share draws and partial sums. Variants
that give one source different probabilities become different points of the job.
"""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.compiler.lower import lower
from stochastic.core.compiler.shared_sums import share_sums
from stochastic.core.engine.jobs.job import Pairs
from stochastic.core.engine.options import Sampling
from stochastic.core.engine.sampler import Sampler, Watch
from stochastic.core.engine.tally import Tally, on_interrupt
from stochastic.core.files.collector import paused_collector
from stochastic.core.logic import Logic
from stochastic.core.program.plan import Plan
from stochastic.reliability.model.wiring import Wiring

# A pass takes no more variants once they have added this many nodes to the first one's, or have this many counts.
_MOST_ADDED_NODES = 50_000
_MOST_COUNTS = 2**20


@dataclass(frozen=True, eq=False)
class Request:
    """What to count in one variant: literals of its wiring's logic, at some times."""

    wiring: Wiring
    literals: Sequence[int]
    times: Sequence[float]


def count_variants(sampler: Sampler, variants: Iterable[Request], *, coupled: bool) -> list[Tally]:
    """For each variant, the tally that `sampler.count` would give for its literals and times.

    Ctrl-C raises `Interrupted` with the tallies so far: those of the first variants, some perhaps shorter.
    """
    return count_passes(sampler, passes(variants, sampler.options), coupled=coupled)


def count_passes(sampler: Sampler, merged: Iterable["Pass"], *, coupled: bool) -> list[Tally]:
    """`count_variants`, for variants that are merged already."""
    tallies: list[Tally] = []
    with on_interrupt(lambda last: tallies + (one.split(last) if last else []), of=object):
        for one in merged:
            tallies += one.split(one.count(sampler, coupled=coupled, label=f"variants {one.start}"))
    return tallies


def passes(variants: Iterable[Request], options: Sampling) -> Iterator["Pass"]:
    """Merges the variants, in order. Nearly always one pass takes them all."""
    current = None
    for number, variant in enumerate(variants):
        if current is not None and not current.has_room_for(variant):
            yield current
            current = None
        if current is None:
            current = Pass(options, number, len(variant.times))
        current.add(variant)
    if current is not None:
        yield current


class _Source(NamedTuple):
    """What decides a source's random numbers and planes."""

    name: str
    outcomes: int
    dimension: int  # its place in the model under `sobol`, and otherwise 0


class _Place(NamedTuple):
    """Where a variant's counts are among those of the pass."""

    curve: int  # each curve has a point for each time
    outputs: list[int]


class Pass:
    """Variants that are counted together. Each has the same number of times."""

    def __init__(self, options: Sampling, start: int, times: int) -> None:
        self.start = start  # the number of its first variant among all
        self._encoding, self._replicates, self._times = options.encoding, options.replicates, times
        self._logic = Logic()
        self._first_nodes = 0  # the size of the logic with the first variant alone
        self._sources: dict[_Source, int] = {}
        self._outputs: dict[int, int] = {}  # by literal
        self._curves: list[dict[int, bytes]] = []  # the probabilities that each gives to its sources
        self._curves_by_laws: dict[frozenset[bytes], list[int]] = {}
        self._places: list[_Place] = []

    def __len__(self) -> int:
        return len(self._places)

    def has_room_for(self, variant: Request) -> bool:
        points = len(self._curves) * self._times
        counts = points * max(self._replicates * len(self._outputs), len(self._sources))
        added_nodes = len(self._logic.nodes) - self._first_nodes
        return len(variant.times) == self._times and added_nodes < _MOST_ADDED_NODES and counts < _MOST_COUNTS

    def add(self, variant: Request) -> None:
        wiring, logic = variant.wiring, self._logic
        probabilities = wiring.probabilities(variant.times)
        laws: dict[int, bytes] = {}

        def plane(own: int, j: int) -> int:
            dimension = own if self._encoding.has_dimensions else 0
            source = _Source(wiring.names[own], probabilities[own].shape[1], dimension)
            number = self._sources.setdefault(source, len(self._sources))
            laws[number] = probabilities[own].astype(float, copy=False).tobytes()
            return logic.plane(number, j)

        literals = transplant(wiring.logic, list(variant.literals), plane, logic.rebuild)
        outputs = [self._outputs.setdefault(literal, len(self._outputs)) for literal in literals]
        self._places.append(_Place(self._curve_for(laws), outputs))
        self._first_nodes = self._first_nodes or len(logic.nodes)

    def count(
        self, sampler: Sampler, *, coupled: bool, label: str, watch: Watch | None = None, **changes: Any
    ) -> Tally:
        """The tally of the whole pass. The arguments are those of `Sampler.count`."""
        with sampler.compiling():
            plan, probabilities = self._plan, self._probabilities
        return sampler.count(
            plan,
            [source.name for source in self._sources],
            probabilities,
            coupled,
            watch=watch,
            label=label,
            dimensions=[source.dimension for source in self._sources],
            curve_points=self._times,
            **changes,
        )

    def split(self, tally: Tally) -> list[Tally]:
        """Each variant's own tally, from that of the whole pass."""
        by_curve = tally.counts.reshape(len(self._curves), self._times, *tally.counts.shape[1:])
        return [Tally(by_curve[place.curve][..., place.outputs], tally.length) for place in self._places]

    def count_differences(
        self, sampler: Sampler, first: int, others: Sequence[int], length: int, watch: Watch
    ) -> Tally:
        """Where each of the other variants differs from the first, in its first literal at its first time.

        The tally has an output for each of the others. The draws are coupled.
        """
        signals = [(self._places[i].curve * self._times, self._places[i].outputs[0]) for i in (first, *others)]
        label = f"differences {self.start} {hashlib.sha256(repr(signals).encode()).hexdigest()[:12]}"
        pairs = Pairs(signals[0], signals[1:])
        return self.count(sampler, coupled=True, label=label, watch=watch, pairs=pairs, length=length)

    def _curve_for(self, laws: dict[int, bytes]) -> int:
        """A curve that gives no source other probabilities than these. Only those with the same laws are tried."""
        alike = self._curves_by_laws.setdefault(frozenset(laws.values()), [])
        for number in alike:
            curve = self._curves[number]
            if all(curve.get(source, law) == law for source, law in laws.items()):
                curve.update(laws)
                return number
        alike.append(len(self._curves))
        self._curves.append(laws)
        return alike[-1]

    @cached_property
    def _plan(self) -> Plan:
        with paused_collector():
            return lower(*share_sums(self._logic, list(self._outputs)))

    @cached_property
    def _probabilities(self) -> list[np.ndarray]:
        """Points by outcomes for each source. A curve that doesn't use a source takes another curve's values."""
        fallback = {source: law for curve in self._curves for source, law in curve.items()}
        arrays: dict[tuple[bytes, int], np.ndarray] = {}  # equal sources share an array, which is then packed once
        probabilities = []
        for source, number in self._sources.items():
            laws = b"".join(curve.get(number, fallback[number]) for curve in self._curves)
            array = np.frombuffer(laws).reshape(-1, source.outcomes)
            probabilities.append(arrays.setdefault((laws, source.outcomes), array))
        return probabilities
