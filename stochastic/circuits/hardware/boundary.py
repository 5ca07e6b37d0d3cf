"""Finds where the encoder ends in a traced graph, and the user's own circuit begins.

`cost`, `circuit` and `to_verilog` all start from that cut. What the encoder gives becomes the inputs of the hardware,
and only the nodes after it become gates.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from stochastic.circuits.draws.fixed import Input
from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_GATES

_WITHOUT_HARDWARE = ("wiring", "concatenate", "constant")


class Design(NamedTuple):
    """The nodes that the outputs depend on. Both lists have the oldest node first."""

    inputs: list[Node]  # what the encoder gives: sources, and the streams that it nests with others by gates
    nodes: list[Node]  # the operations


def design_of(function: TracedFunction, with_encoder: bool = False) -> Design:
    """Cuts the graph. `with_encoder` puts the encoder's own gates among the operations, so all inputs are sources."""
    design = design_behind(function.nodes, () if with_encoder else function.trace.encoded)
    check_size(sum(node.size for node in (*design.inputs, *design.nodes) if node.name not in _WITHOUT_HARDWARE))
    return design


def design_behind(outputs: Iterable[Node], encoded: Collection[Node]) -> Design:
    """Follows these outputs back to the sources, or to the `encoded` streams, whatever the size."""
    inputs: list[Node] = []
    nodes: list[Node] = []
    needed = set(outputs)
    waiting = list(needed)
    while waiting:
        node = waiting.pop()
        if node.name == "source" or node in encoded:
            inputs.append(node)
            continue
        nodes.append(node)
        new = set(node.operands) - needed
        needed |= new
        waiting += new
    return Design(*(sorted(part, key=lambda node: node.serial) for part in (inputs, nodes)))


def count_sources(design: Design) -> int:
    """Counts the number generators that a design needs. Streams that nest need one, however the encoder made them."""
    generators: set[object] = set()
    for node in design.inputs:
        source = next(x for x in nodes_behind([node]) if x.name == "source")
        numbers = source.setting.source_numbers()
        if numbers is not None:
            generators.update(numbers.ravel().tolist())
        elif not isinstance(source.setting, Input):  # each element of a fixed sequence has a generator of its own
            generators.update((source, element) for element in range(source.size))
    return len(generators)


def check_size(parts: int) -> None:
    """Refuses hardware with so many parts, if that is too many."""
    if parts > MAX_GATES:
        raise LimitError(
            f"as hardware, this circuit has more than the limit of {MAX_GATES:,} gates, flip-flops and inputs; "
            "give the architecture one copy of it, such as one frame or one pixel"
        )
