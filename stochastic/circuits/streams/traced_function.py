"""Traces an architecture's function, by calling it with an encoder that stores nothing.

The result is a `TracedFunction`: the graph's output nodes, with their names and the form in which they were returned.
Running, solving and writing hardware all start from it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from stochastic.circuits.draws.draws import Draw
from stochastic.circuits.operations.spans import Span
from stochastic.circuits.schedule.tape import TracedStorage
from stochastic.circuits.stored.data import SourceRecord, StreamData
from stochastic.circuits.stored.independence import SourceSet
from stochastic.circuits.streams.dispatch import node_of, stream_of, traced
from stochastic.circuits.streams.encoder import Encoder
from stochastic.circuits.streams.gates import mvel
from stochastic.circuits.streams.probe import as_traced
from stochastic.circuits.streams.scan import leaves, rebuilt
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.tracing.checkpoint_key import checkpoint_key
from stochastic.circuits.tracing.graph import (
    Node,
    Trace,
    Traced,
    TracedError,
    at_line,
    check_new_source,
    traced_by,
    tracing,
)
from stochastic.core.engine.backends import REFERENCE
from stochastic.core.errors import InputError
from stochastic.core.program.encodings import Encoding


class TracingEncoder(Encoder):
    """An encoder whose draws become source nodes.

    Where the base class would get a plane of bits, it gets a traced two-state stream. That has `&`, `|` and `~` too,
    so the code that nests correlated streams builds gates without knowing it.
    """

    def __init__(self, length: int, encoding: Encoding, seed: int) -> None:
        super().__init__(length, encoding.name, seed, REFERENCE, encoding.lfsr_width)
        self._storage = TracedStorage(self._storage.backend, self._storage.kernels, False)
        self.trace = Trace(length, self._storage, self._settings)
        self._nodes: dict[bytes | Draw, Node] = {}

    def input(self, name: str, value: Any, bits: int) -> Stream:
        """A name stands for one port, so a second call with that name must ask for the same input."""
        stream = super().input(name, value, bits)
        node = node_of(stream._data)
        first = self.trace.inputs.setdefault(name, node)
        if first.setting.meaning() != node.setting.meaning():
            raise InputError(f"{name!r} already names another input, at {first.place}; give each its own name")
        return Stream(stream_of(first, {}))

    def _drawn(self, draw: Draw, depends_on: SourceSet, source: SourceRecord | None = None) -> StreamData:
        if not tracing.get():
            raise TracedError("an architecture's encoder works only while its function runs; use sc.Encoder outside")
        check_new_source(self._settings)
        # A group of correlated streams may draw a single stream again, and must then get the same node.
        meaning = draw if draw.shape else draw.meaning()
        if meaning not in self._nodes:
            self._nodes[meaning] = Node("source", (), draw.shape, Span(0, draw.top), draw.detached())
        data = stream_of(self._nodes[meaning], depends_on)
        data.weights, data.source = draw.weights, source
        return data

    def _planes(self, draw: Draw) -> Sequence[Any]:
        whole = Stream(self._drawn(draw, {}))
        return [whole] if draw.planes == 1 else [mvel(whole, level) for level in range(1, draw.planes + 1)]

    def _data(self, planes: Sequence[Any], depends_on: SourceSet, source: SourceRecord | None = None) -> StreamData:
        data = stream_of((planes if isinstance(planes, Traced) else sum(planes)._data.planes).node, depends_on)  # type: ignore[union-attr]
        data.weights, data.source = None, source
        self.trace.encoded.add(node_of(data))
        return data

    def _ones(self, plane: Any) -> NoReturn:
        raise TracedError(
            "correlated_with needs a whole stream here, and an architecture stores none; under non-bernoulli, "
            "make the streams with encode_each, with shared=True or correlated_with such an array"
        )


@dataclass(frozen=True)
class TracedFunction:
    """What a function returned, and its streams in order. `names` are the keys that lead to each."""

    trace: Trace
    returned: Any
    names: list[str]
    outputs: list[StreamData]

    @cached_property
    def nodes(self) -> list[Node]:
        return [x.planes.node for x in self.outputs if isinstance(x.planes, Traced)]

    @cached_property
    def during(self) -> list[range]:
        return [x.planes.during or range(self.trace.length) for x in self.outputs if isinstance(x.planes, Traced)]

    @cached_property
    def probes(self) -> dict[str, Node]:
        """The node of each probe, in the order of the calls. A probed node may feed no output."""
        nodes = {}
        for name, probe in self.trace.probes.items():
            with traced_by(self.trace), at_line(probe.place):
                nodes[name] = node_of(as_traced(probe.returned))
        return nodes

    def in_form(self, values: Sequence[Any]) -> Any:
        """Puts a value for each output into the dict or tuple that the function returned."""
        remaining = iter(values)
        return rebuilt(self.returned, lambda _: next(remaining))

    @contextmanager
    def resumed(self) -> Iterator[list[Stream]]:
        """Gives the outputs, to trace further operations on them."""
        with traced_by(self.trace):
            yield list(map(Stream, self.outputs))

    def meaning(self) -> str:
        """Gives the hash by which checkpoints know the circuit. It covers the graph, its values and its seed."""
        return checkpoint_key(self.nodes, self.during, self.trace.length)


Tracer = Callable[[int, Encoding, int], TracedFunction]  # It takes a length, an encoding and a seed.


def traced_function(
    function: Callable[[Any], Any],
    length: int,
    encoding: Encoding,
    seed: int,
    new_encoder: Callable[[int, Encoding, int], TracingEncoder] = TracingEncoder,
) -> TracedFunction:
    """Calls the function with a new encoder, and checks what it returns."""
    if tracing.get():
        raise InputError("an architecture can't be run inside another, or in a step function; call its function there")
    encoder = new_encoder(length, encoding, seed)
    with traced_by(encoder.trace):
        returned = function(encoder)
        members = list(leaves(returned))
        for name, x in members or [("", returned)]:
            if not isinstance(x, Stream):
                raise InputError(
                    f"an architecture must return a stream, or a dict of streams, but its result{name} is "
                    f"{type(x).__name__}; return the stream itself, and read its mean from `run`"
                )
        names = [str(key) for key in returned] if isinstance(returned, dict) else []
        names = names if len(names) == len(members) else [f"output{name}" for name, _ in members]
        return TracedFunction(encoder.trace, returned, names, [traced(x._data) for _, x in members])
