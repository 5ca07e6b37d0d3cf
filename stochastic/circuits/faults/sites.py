"""What fails and how often, and the sources that say at which positions it does."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from stochastic.circuits.draws.draws import Compared
from stochastic.circuits.netlists.twins import FAULTS
from stochastic.circuits.operations.spans import BIT
from stochastic.circuits.stored.sources import Settings, Sources
from stochastic.circuits.streams.dispatch import apply, node_of, stream_of
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.tracing.graph import Node
from stochastic.core.errors import InputError, LimitError
from stochastic.core.limits import MAX_STREAM_ELEMENTS
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.values.options import one_of, real_number

# A rate goes by its *label*, which is how the user wrote it: one of these three, or what `probe_label` gives.
GATES, FLIP_FLOPS, SOURCES = "gates", "flip_flops", "sources"

_FIRST_SOURCE = 2**30  # The sources of faults are numbered from here, far past any of the circuit's own.


def probe_label(name: str) -> str:
    return f"probes[{name!r}]"


@dataclass(frozen=True)
class Faults:
    """The checked arguments of `Architecture.with_faults`."""

    kind: str
    rates: Mapping[str, float]  # by label, without those that are 0
    probes: tuple[str, ...]  # All names that the user gave are here, even with the rate 0.


def checked_faults(gates: object, flip_flops: object, sources: object, probes: object, fault: object) -> Faults:
    probes = {} if probes is None else probes
    if not isinstance(probes, Mapping):
        raise InputError(
            f"probes must be a dict of names and rates, such as {{'x': 0.01}}, not {type(probes).__name__}"
        )
    given = {GATES: gates, FLIP_FLOPS: flip_flops, SOURCES: sources}
    given |= {probe_label(name): rate for name, rate in probes.items()}
    rates = {label: real_number(f"the rate of {label}", rate, 0, 1, ends=True) for label, rate in given.items()}
    kind = one_of("fault", fault, tuple(FAULTS))
    return Faults(kind, {label: rate for label, rate in rates.items() if rate}, tuple(probes))


class FaultDraw(Compared):
    """Streams that each have a source of their own, and are all 1 at the same rate."""

    def __init__(self, sources: Sources, rate: float) -> None:
        super().__init__(sources, [np.broadcast_to(rate, sources.shape)])
        self.rate = rate


class FaultSources:
    """Makes the sources of one trace's faults. `labels` has each one's node, with the label of its rate."""

    def __init__(self, faults: Faults, settings: Settings) -> None:
        self.faults = faults
        self.labels: dict[Node, str] = {}
        self._settings = replace(settings, encoding=BERNOULLI)

    def new(self, label: str, shape: tuple[int, ...]) -> Stream:
        """Gives independent streams that are 1 where a fault strikes."""
        count = math.prod(shape)
        if count > MAX_STREAM_ELEMENTS:
            raise LimitError(f"{label} has {count:,} places for a fault, past the limit of 2^32; run a smaller batch")
        sources = Sources(self._settings, _FIRST_SOURCE + len(self.labels), shape, count)
        node = Node("source", (), shape, BIT, FaultDraw(sources, self.faults.rates[label]))
        self.labels[node] = label
        return stream_at(node)

    def failing(self, node: Node, label: str) -> Node:
        """Lets each binary digit of a node fail.

        The digits fail together in one operation, through which the range of a register can be followed.
        """
        strikes = [self.new(label, node.shape) for _ in node.span.weights]
        return node_of(struck(stream_at(node), strikes, self.faults.kind)._data)


def struck(x: Stream, strikes: Sequence[Stream], kind: str) -> Stream:
    """Gives x with a fault in each binary digit whose stream in `strikes` is 1."""
    if kind == "stuck-0":
        strikes = [~strike for strike in strikes]
    operation = {"flip": "bitwise_xor", "stuck-0": "bitwise_and", "stuck-1": "bitwise_or"}[kind]
    return Stream(apply(operation, [x._data, number_of(strikes, x._data.span.weights)._data]))


def number_of(digits: Sequence[Stream], weights: Sequence[int]) -> Stream:
    return reduce(add, (digit * weight for digit, weight in zip(digits, weights, strict=True)))


def stream_at(node: Node) -> Stream:
    return Stream(stream_of(node, {}))
