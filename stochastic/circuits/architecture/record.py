"""Stores the bits of an architecture's probes and outputs, over one repeat."""

from stochastic.circuits.schedule.stored_outputs import stored_streams
from stochastic.circuits.stored.storage import choose_storage
from stochastic.circuits.streams.dispatch import stream_of
from stochastic.circuits.streams.stream import Stream
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node, at_line
from stochastic.core.errors import InputError


def recorded(function: TracedFunction, name: str, backend: str) -> dict[str, Stream]:
    nodes = named_signals(function, name)
    with function.resumed():
        whole = [stream_of(node, {}) for node in nodes.values()]
    with at_line():
        stored = stored_streams(whole, function.trace.length, choose_storage(backend))
    return dict(zip(nodes, map(Stream, stored), strict=True))


def named_signals(function: TracedFunction, name: str) -> dict[str, Node]:
    """Gives the node of each probe, and then that of each output under the name of its Verilog port."""
    from stochastic.circuits.hardware.names import ModuleNames  # It loads the Verilog parser, which takes a while.

    nodes = dict(function.probes)
    for port, node in zip(ModuleNames(function, name).outputs, function.nodes, strict=True):
        if nodes.setdefault(port, node) is not node:
            raise InputError(
                f"{function.trace.probes[port].place}: the probe {port!r} has the name of an output, which is another "
                "signal; rename the probe"
            )
    return nodes
