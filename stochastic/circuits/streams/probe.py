"""`probe` gives a signal a name, by which it can be recorded, made to fail, and found in the Verilog.

A probe is no node of the graph. The trace only notes which signal has which name, so a probe can change no bit, no
cost and no checkpoint. Only a probe that is to fail returns another signal, which has the faults.
"""

from dataclasses import replace
from typing import Any, TypeVar, cast

from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.streams import dispatch
from stochastic.circuits.streams.stream import Stream, operand_of
from stochastic.circuits.tracing.graph import Node, Probe, Traced, tracing, users_line
from stochastic.core.errors import InputError

Signal = TypeVar("Signal")


def probe(x: Signal, name: str) -> Signal:
    """Names a signal of an architecture. It works in a step function too, and outside an architecture it does nothing.

    `Architecture.record` gives the bits of a probed signal, `with_faults` can make it fail, and the Verilog has a wire
    of that name.

    Args:
        x: A stream, or an array of them.
        name: Any text that no other signal of the architecture has.

    Returns:
        `x` itself.

    Examples:
        >>> import stochastic as sc
        >>> halved = sc.Architecture(lambda enc: sc.probe(enc.counter(2), "count") // 2)
        >>> halved.record(6)["count"]
        <Stream 012301 of length 6, states 0 to 3>
    """
    if not isinstance(name, str) or not name.strip():
        what = repr(name) if isinstance(name, str | int | None) else f"a {type(name).__name__}"
        raise InputError(f"a probe's name must be text, not {what}; write it as sc.probe(x, 'count')")
    trace = tracing.get()
    if trace is None or trace.settings is None:
        return x
    if isinstance(x, tuple | dict):
        raise InputError(f"the probe {name!r} takes one stream or array, not a {type(x).__name__}; probe each member")
    given = operand_of(x)
    if name not in trace.probes:
        returned = given
        if name in trace.failing_probes:
            returned = as_traced(given)
            returned = with_node(returned, trace.failing(dispatch.node_of(returned), name))
        trace.probes[name] = Probe(given, returned, users_line())
    earlier = trace.probes[name]
    if not (_is_same(given, earlier.given) or _is_same(given, earlier.returned)):
        raise InputError(f"the probe {name!r} already names another signal, at {earlier.place}; give each its own name")
    return cast(Signal, Stream(earlier.returned)) if name in trace.failing_probes else x


def as_traced(signal: dispatch.Operand) -> StreamData:
    """A probed signal as a traced stream. It may have been a stored stream, or whole numbers."""
    return dispatch.as_streams([signal])[0]


def with_node(data: StreamData, node: Node) -> StreamData:
    """Puts a node with faults in the place of a traced stream's own. Further streams can still be nested with it."""
    assert isinstance(data.planes, Traced)
    faulty = dispatch.stream_of(node, data.depends_on, data.planes.during)
    return replace(faulty, source=data.source, weights=data.weights and faulty.weights)


def _is_same(a: Any, b: Any) -> bool:
    planes = [getattr(x, "planes", None) for x in (a, b)]
    if isinstance(planes[0], Traced) and isinstance(planes[1], Traced):
        return planes[0].node is planes[1].node
    return a is b
