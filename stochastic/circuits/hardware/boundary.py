"""Where the encoder ends in a traced graph, and the user's own circuit begins."""

from typing import NamedTuple

from stochastic.circuits.streams.traced_function import TracedFunction
from stochastic.circuits.tracing.graph import Node, nodes_behind
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_GATES


class Design(NamedTuple):
    """Both lists have the oldest node first."""

    inputs: list[Node]  # what the encoder gives: sources, and the streams that it nests with others by gates
    nodes: list[Node]  # the operations


def design_of(function: TracedFunction, with_encoder: bool = False) -> Design:
    """`with_encoder` counts the encoder's own gates among the operations, so that all inputs are sources."""
    inputs: list[Node] = []
    nodes: list[Node] = []
    needed = set(function.nodes)
    waiting = list(needed)
    while waiting:
        node = waiting.pop()
        is_input = node.name == "source" or (node in function.trace.encoded and not with_encoder)
        (inputs if is_input else nodes).append(node)
        new = set() if is_input else set(node.operands) - needed
        needed |= new
        waiting += new
    check_size(sum(node.size for node in (*inputs, *nodes) if node.name not in ("wiring", "concatenate", "constant")))
    return Design(*(sorted(part, key=lambda node: node.serial) for part in (inputs, nodes)))


def count_sources(design: Design) -> int:
    """The number generators that it needs. Streams that nest need one, however the encoder made them."""
    found: set[object] = set()
    for node in design.inputs:
        first = next(x for x in nodes_behind([node]) if x.name == "source")
        numbers = first.setting.source_numbers()
        found.update([(first, i) for i in range(first.size)] if numbers is None else numbers.ravel().tolist())
    return len(found)


def check_size(parts: int) -> None:
    if parts > MAX_GATES:
        raise LimitError(
            f"as hardware, this circuit has more than the limit of {MAX_GATES:,} gates, flip-flops and inputs; "
            "give the architecture one copy of it, such as one frame or one pixel"
        )
