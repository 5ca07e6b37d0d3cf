"""Logic as nodes of two or three inputs. Thresholds become carry-save adders, O(n) nodes for n inputs.

The inputs of a threshold go into columns, one for each binary digit of their weights. A full adder takes three bits
of a column, leaves their XOR there, and carries their majority to the next column, until one digit is left in each.
"""

from collections import Counter
from collections.abc import Sequence
from enum import IntEnum

from stochastic.core.logic import FALSE, TRUE, Kind, Logic
from stochastic.core.progress import STEPS_A_CHECK, check_time, in_time


class Cell(IntEnum):
    CONSTANT = 0
    PLANE = 1  # its "inputs" are (source, j)
    AND = 2
    XOR = 3
    MAJORITY = 4
    MUX = 5


class Cells:
    """A graph of small nodes, with literals as in `Logic`."""

    def __init__(self) -> None:
        self.kinds: list[Cell] = [Cell.CONSTANT]
        self.inputs: list[tuple[int, ...]] = [()]

    def add(self, kind: Cell, *inputs: int) -> int:
        if len(self.kinds) % STEPS_A_CHECK == 0:
            check_time()
        self.kinds.append(kind)
        self.inputs.append(inputs)
        return 2 * len(self.kinds) - 2

    def both(self, a: int, b: int) -> int:
        if FALSE in (a, b):
            return FALSE
        if TRUE in (a, b):
            return b if a == TRUE else a
        return self.add(Cell.AND, a, b)

    def either(self, a: int, b: int) -> int:
        return self.both(a ^ 1, b ^ 1) ^ 1

    def digits(self, literals: Sequence[int], weights: Sequence[int], constant: int, width: int) -> list[int]:
        """The low binary digits of a constant plus the weights of the true literals."""
        columns: list[list[int]] = [[] for _ in range(width + 1)]
        for literal, weight in zip(literals, weights, strict=True):
            for place in range(weight.bit_length()):
                if weight >> place & 1:
                    columns[place].append(literal)
        return [self._reduce(columns[i], constant >> i & 1, columns[i + 1]) for i in range(width)]

    def _reduce(self, bits: list[int], one: int, carries: list[int]) -> int:
        """Adds up a column and the constant bit `one`: returns its digit and appends its carries."""
        if not bits:
            return TRUE if one else FALSE
        digit = bits[0]
        for a, b in zip(bits[1::2], bits[2::2], strict=False):
            carries.append(self.add(Cell.MAJORITY, digit, a, b))
            digit = self.add(Cell.XOR, digit, a, b)
        if len(bits) % 2 == 0:
            carries.append((self.either if one else self.both)(digit, bits[-1]))
            digit = self.add(Cell.XOR, digit, bits[-1])
        elif one:
            carries.append(digit)
        return digit ^ one

    def reaches(self, digits: Sequence[int], k: int) -> int:
        """Whether a binary number is at least k. A higher digit that differs from k's overrules the lower ones."""
        answer = TRUE
        for place, digit in enumerate(digits):
            answer = (self.both if k >> place & 1 else self.either)(digit, answer)
        return answer


def expand(logic: Logic, outputs: Sequence[int]) -> tuple[Cells, list[int]]:
    """The cells for some literals of `logic`, and those literals among the cells."""
    cells = Cells()
    cone = [(index, logic.nodes[index]) for index in logic.cone(outputs)]
    sharers = Counter((node.inputs, node.data[1:]) for _, node in cone if node.kind == Kind.AT_LEAST)
    sums: dict[object, list[int]] = {}
    made = {0: FALSE}
    height = {0: 0}
    for index, node in in_time(cone):
        height[index] = 1 + max([height[literal >> 1] for literal in node.inputs], default=0)
        operands: Sequence[int] = node.inputs
        if node.kind == Kind.AND:  # the deepest input first, while nothing else is held
            operands = sorted(operands, key=lambda literal: -height[literal >> 1])
        inputs = [made[literal >> 1] ^ (literal & 1) for literal in operands]
        if node.kind == Kind.PLANE:
            made[index] = cells.add(Cell.PLANE, *node.data)
        elif node.kind == Kind.AND:
            made[index] = inputs[0]
            for literal in inputs[1:]:
                made[index] = cells.both(made[index], literal)
        elif node.kind == Kind.XOR:
            made[index] = inputs[0]
            for i in range(1, len(inputs), 2):
                made[index] = cells.add(Cell.XOR, made[index], *inputs[i : i + 2])
        elif node.kind == Kind.MUX:
            made[index] = cells.add(Cell.MUX, *inputs)
        elif node.kind == Kind.AT_LEAST:
            k, weights = node.data[0], node.data[1:]
            width = sum(weights).bit_length()
            terms = (node.inputs, weights)
            if sharers[terms] == 1:  # sum >= k just when sum + 2^width - k carries out
                made[index] = cells.digits(inputs, weights, 2**width - k, width + 1)[width]
            else:
                sums[terms] = sums.get(terms) or cells.digits(inputs, weights, 0, width)
                made[index] = cells.reaches(sums[terms], k)
    return cells, [made[literal >> 1] ^ (literal & 1) for literal in outputs]
