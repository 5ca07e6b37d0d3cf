"""Traces an architecture's function with its faults.

In go the user's function and the rates of its faults. Out comes a traced function whose graph includes the faults, and
which runs like any other. There are two ways to make it:

- If only probes and sources fail, the function is traced twice: as it is written, and then with faults at those sites.
- If gates or flip-flops fail, it is traced once, with a *mark* at each failing probe and source. one_copy.py then
  builds it again from single gates, and puts all the faults in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from stochastic.circuits.faults.one_copy import OneCopy
from stochastic.circuits.faults.sites import FLIP_FLOPS, GATES, SOURCES, Faults, FaultSources, probe_label
from stochastic.circuits.streams.dispatch import node_of
from stochastic.circuits.streams.encoder import Encoder
from stochastic.circuits.streams.probe import with_node
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.streams.traced_function import TracedFunction, TracingEncoder, traced_function
from stochastic.circuits.tracing.graph import Node, Wiring, nodes_behind, traced_by
from stochastic.core.errors import InputError, LimitError, did_you_mean, warn, without_warnings
from stochastic.core.files.collector import paused_collector
from stochastic.core.program.encodings import Encoding
from stochastic.core.values.words import listed

_WIDENED = (
    "This comes only with the faults, which widen a signal's range to every code of its digits. "
    "Say what the other codes should do, as with sc.clip right after the probe or the source"
)
_UNREACHED = {GATES: "gate", FLIP_FLOPS: "flip-flop", SOURCES: "source that can fail"}


def _failing(method: Callable[..., Stream]) -> Callable[..., Stream]:
    """Puts faults behind one of the encoder's methods. The encoder itself goes on working with the faultless bits."""

    def failing(encoder: "_FaultyEncoder", *arguments: Any, **options: Any) -> Stream:
        data = method(encoder, *arguments, **options)._data
        if node_of(data) in encoder.given_out:  # `encode_each` has handed a single value on to `encode`.
            return Stream(data)
        node = encoder.trace.failing(node_of(data), None)
        encoder.given_out.add(node)
        return Stream(with_node(data, node))

    return failing


class _FaultyEncoder(TracingEncoder):
    """An encoder that puts faults at probes and sources. If gates or flip-flops fail, it only leaves `marks` there."""

    def __init__(self, faults: Faults, length: int, encoding: Encoding, seed: int) -> None:
        super().__init__(length, encoding, seed)
        self.sources = FaultSources(faults, self._settings)
        self.needs_gates = GATES in faults.rates or FLIP_FLOPS in faults.rates
        self.marks: dict[Node, str] = {}  # Each mark has the label of its rate.
        self.given_out: set[Node] = set()  # These streams have passed their site, and must not fail a second time.
        self.trace.failing_probes = frozenset(name for name in faults.probes if probe_label(name) in faults.rates)
        self.trace.failing = self._at_site

    def _at_site(self, node: Node, probe: str | None) -> Node:
        """Gives the node that takes this one's place behind a probe, or behind a source if `probe` is None."""
        label = SOURCES if probe is None else probe_label(probe)
        if label not in self.sources.faults.rates:
            return node
        if not self.needs_gates:
            return self.sources.failing(node, label)
        # The mark is a node of its own, so that its readers can be told from those of the original.
        mark = Node("wiring", (node,), node.shape, node.span, Wiring(node.shape, lambda same: same))
        self.marks[mark] = label
        return mark

    encode = _failing(Encoder.encode)
    encode_each = _failing(Encoder.encode_each)
    uniform = _failing(Encoder.uniform)
    lfsr = _failing(Encoder.lfsr)
    counter = _failing(Encoder.counter)
    sobol = _failing(Encoder.sobol)


@dataclass(frozen=True)
class _InGates(TracedFunction):
    """A function whose outputs come from single gates. Its probes are built only if they are recorded."""

    gates: OneCopy

    @cached_property
    def probes(self) -> dict[str, Node]:
        written = self.gates.function.probes
        with traced_by(self.trace), paused_collector():
            return dict(zip(written, self.gates.watched(list(written.values())), strict=True))


def faulty_function(
    function: Callable[[Any], Any], faults: Faults, length: int, encoding: Encoding, seed: int
) -> TracedFunction:
    """Traces the function with these faults, and warns of each rate that can't change any output."""
    encoder = _FaultyEncoder(faults, length, encoding, seed)
    trace = partial(traced_function, function, length, encoding, seed)
    # This is the circuit as the user wrote it, with no faults yet.
    written = trace(new_encoder=lambda *_: encoder) if encoder.needs_gates else trace()
    _check_probes(faults, written)
    if encoder.needs_gates:
        with traced_by(written.trace), paused_collector():
            gates = OneCopy(written, encoder.marks, encoder.sources)
            outputs = list(map(with_node, written.outputs, gates.outputs))
        faulty: TracedFunction = _InGates(written.trace, written.returned, written.names, outputs, gates)
    else:
        try:
            with without_warnings():  # The faultless trace has given them.
                faulty = trace(new_encoder=lambda *_: encoder)
        except (InputError, LimitError) as error:
            error.args = (f"{error}. {_WIDENED}",)
            raise
    # Faults may widen an output's range, but a bipolar value must still be decoded by the faultless range.
    # So that range goes into `Span.own`, which only bipolar decoding reads.
    for node, faultless in zip(faulty.nodes, written.nodes, strict=True):
        span = faultless.span
        node.span = node.span._replace(own=(0, 1) if (span.bottom, span.top) == (0, 1) else tuple(span.own_ends))
    reached = {encoder.sources.labels.get(node) for node in nodes_behind(faulty.nodes)}
    for label in faults.rates:
        if label not in reached:
            part = _UNREACHED.get(label, "signal of that name")
            warn(f"the rate of {label} changes no output, since none depends on any {part}")
    return faulty


def _check_probes(faults: Faults, function: TracedFunction) -> None:
    known = list(function.trace.probes)
    for name in faults.probes:
        if name not in known:
            others = f"its probes are {listed(known)}" if known else f"name a signal with sc.probe(x, {name!r})"
            raise InputError(f"the architecture has no probe {name!r}{did_you_mean(name, known)}; {others}")
