"""One module as a formula of its own, which is what a decision diagram is built from."""

from dataclasses import dataclass

from stochastic.core.logic import Node

Order = tuple[int, ...]  # groups, from the top of a diagram down


@dataclass(frozen=True, slots=True)
class Formula:
    """Nodes over groups of independent variables; the last node is the output.

    A group stands for a source or a smaller module. The plane (group, j) is the OR of the group's
    variables 0 ... j, which stay together in every order.
    """

    nodes: tuple[Node, ...]
    sizes: tuple[int, ...]  # the number of variables in each group
