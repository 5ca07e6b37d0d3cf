"""Lets threshold gates that begin with the same inputs share their partial sums.

A sweep over the size of a voter has gates over the inputs 1 to n for each n. Compiled apart, they cost O(n^2)
operations together. Here each is written out as a carry-save adder that takes its inputs in order. `Logic` merges
equal nodes, so only the last O(log n) cells of each adder are its own.
"""

from collections.abc import Sequence

from stochastic.core.compiler.cofactors import transplant
from stochastic.core.logic import FALSE, TRUE, Kind, Logic, Node


def share_sums(logic: Logic, literals: Sequence[int]) -> tuple[Logic, list[int]]:
    """An equivalent logic, and the literals in it."""
    by_first_input: dict[int, set[tuple[int, ...]]] = {}
    for index in logic.cone(literals):
        node = logic.nodes[index]
        if node.kind == Kind.AT_LEAST:
            by_first_input.setdefault(node.inputs[0], set()).add(node.inputs)
    sharing = {first for first, inputs in by_first_input.items() if len(inputs) > 1}
    if not sharing:
        return logic, list(literals)
    shared = Logic()

    def gate(node: Node, inputs: list[int]) -> int:
        if node.kind == Kind.AT_LEAST and node.inputs[0] in sharing:
            return _reaches(shared, _digits(shared, inputs, node.data[1:]), node.data[0])
        return shared.rebuild(node, inputs)

    return shared, transplant(logic, list(literals), shared.plane, gate)


def _digits(logic: Logic, literals: Sequence[int], weights: Sequence[int]) -> list[int]:
    """The binary digits of the sum of the true literals' weights, the lowest first."""
    digits: list[int] = []
    carries: list[int] = []
    for place in range(sum(weights).bit_length()):
        own = [literal for literal, weight in zip(literals, weights, strict=True) if weight >> place & 1]
        digit, *rest = own + carries or [FALSE]
        if len(rest) % 2 == 1:
            rest.append(FALSE)
        carries = []
        for a, b in zip(rest[::2], rest[1::2], strict=True):
            carries.append(logic.at_least(2, (digit, a, b)))
            digit = logic.parity((digit, a, b))
        digits.append(digit)
    return digits


def _reaches(logic: Logic, digits: Sequence[int], k: int) -> int:
    """Whether a binary number is at least k."""
    answer = TRUE
    for place, digit in enumerate(digits):
        answer = logic.all_of((digit, answer)) if k >> place & 1 else logic.any_of((digit, answer))
    return answer
