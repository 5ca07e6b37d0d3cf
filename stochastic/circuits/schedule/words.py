"""Spells a graph out in operations on single whole numbers, for a loop in machine integers.

Nodes go in, and a list of `Word`s comes out. Here a *word* is one such operation, and goes by its number in that list.
Exact results and the export to Verilog use the same form.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np

from stochastic.circuits.operations.lowering import Levels, gate_plan
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.circuits.schedule.copies import Copies
from stochastic.circuits.schedule.wires import FALSE, TRUE
from stochastic.circuits.tracing.graph import Node
from stochastic.core.program.circuits import Word
from stochastic.core.program.ops import OR, Form, Op
from stochastic.core.program.plan import PLANE


def _run_of(digit: tuple[int, tuple[int, int]]) -> tuple[int, ...]:
    """Gives a key that is equal for neighbouring digits which can be read as one field of bits.

    Such digits are consecutive inputs within one group of 64, and each has twice the weight of the one before.
    """
    number, (place, weight) = digit
    return place - number, weight.bit_length() - number, place // 64, weight < 0


class Words:
    """A list of `Word`s, in which equal ones are made once."""

    def __init__(self) -> None:
        self.numbers: dict[Word, int] = {}

    def add(self, name: str, operands: Sequence[int], span: Span, setting: Any = None) -> int:
        word = Word(name, tuple(operands), span.bottom, span.top, setting)
        return self.numbers.setdefault(word, len(self.numbers))

    def constant(self, value: int) -> int:
        return self.add("constant", (), Span(value, value))

    def total(self, terms: Sequence[int], span: Span) -> int:
        return reduce(lambda a, b: self.add("add", (a, b), span), terms)

    def number(self, literals: Sequence[int], span: Span) -> int:
        """Gives the word of a number whose digits are these literals (wires.py). Wire i + 1 is a loop's input i."""
        given = list(zip(literals, span.weights, strict=True))
        # An inverted digit adds weight * (1 - input), so its weight goes into `fixed`, as does that of a constant 1.
        digits = [(x - 1, weight) if x > 0 else (~x - 1, -weight) for x, weight in given if x not in (FALSE, TRUE)]
        fixed = sum(weight for x, weight in given if x < 0)
        terms = [self.constant(fixed)] if fixed or not digits else []
        for _, run in groupby(enumerate(digits), _run_of):
            (_, (first, weight)), *more = run
            field = self.add("input", (), Span(0, 2 ** (len(more) + 1) - 1), (first, len(more) + 1))
            terms.append(field if weight == 1 else self.add("scale", [field], span, weight))
        return self.total(terms, span)

    def spell(self, node: Node, spelled: dict[Node, np.ndarray], copies: Copies) -> np.ndarray:
        """The words of one copy of a node that has no memory and is no source. `spelled` has those of its inputs."""
        inputs = [spelled[x] for x in node.inputs]
        if node.name == "wiring":
            return np.asarray(inputs[0].take(copies.wiring(node)))
        if node.name == "concatenate":
            return np.concatenate(inputs, node.setting.axis)
        if node.name == "sum":
            return np.apply_along_axis(lambda terms: self.total(terms.tolist(), node.span), node.setting[0], inputs[0])
        columns = [x.ravel().tolist() for x in np.broadcast_arrays(*(inputs or [node.setting]))]
        return np.array([self.element(node, row) for row in zip(*columns, strict=True)]).reshape(copies.shape(node))

    def _inverse(self, bit: int) -> int:
        return self.add("form", (self.constant(1), bit, bit), BIT, int(Form.AND_NOT))

    def element(self, node: Node, operands: Sequence[int]) -> int:
        """Gives the word of one element of a node. A gate is spelled bit by bit, and a constant is given its value."""
        if node.name == "constant":
            return self.constant(*operands)
        if node.name != "gate":
            return self.add(node.name, operands, node.span, node.setting)
        gate, spans = node.setting, [x.span for x in node.inputs]
        levels = tuple(Levels(1, None) if x.is_bit else Levels(x.top, x.weights) for x in spans)
        values: list[int] = []
        outputs = []
        for code, a, b, c in gate_plan(gate.type, levels, gate.inverted, **dict(gate.fields)).steps:
            if code >= OR:
                values.append(self.add("form", (values[a], values[b], values[c]), BIT, code - OR))
            elif code == PLANE:
                values.append(operands[a] if spans[a].is_bit else self.add("bit", [operands[a]], BIT, b))
            elif code == Op.OUTPUT:
                values.append(self._inverse(values[a]) if b else values[a])
                outputs.append(values[-1])
            else:
                values.append(self.constant(0))
        return self.total(outputs, node.span)
