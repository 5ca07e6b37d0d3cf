"""What every operation defines.

An operation takes streams, and may have a setting: something that is fixed when the circuit is built, such as a
divisor. Each method of a record gets that setting first. Settings are hashable and compare by value, except for those
of the sources, constants, registers and wirings in `structure.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from stochastic.circuits.operations.arithmetic import Arithmetic, Number, constant_number
from stochastic.circuits.operations.spans import BIT, Ends, Span, span_between
from stochastic.circuits.operations.verilog import Expressions, Value
from stochastic.core.compiler.lower import lower_cells
from stochastic.core.program.plan import Plan


class Operation:
    """Anything that a node of a traced graph can do."""

    # The name by which nodes, words and back ends know the operation.
    name: ClassVar[str]
    # The name by which checkpoints know it. This one must never change, whatever happens to `name` or to the class.
    key_name: ClassVar[str]
    # Whether each element of the result reads only the same element of the inputs, once they are broadcast.
    is_elementwise: ClassVar[bool] = True
    # Whether the result is a weighted sum of elements of the inputs, so that its mean follows from their means.
    is_linear: ClassVar[bool] = False
    # Whether a change in one input never changes the result by more, as holds for a minimum and not for a product.
    never_amplifies: ClassVar[bool] = False
    # Whether the result has no ranges for single elements unless an input has some. `Concatenate` says why it matters.
    keeps_plain_range: ClassVar[bool] = False

    def factors(self, setting: Any) -> tuple[int, ...] | None:
        """Gives each input's weight if the result is their weighted sum, element by element and at one position."""
        return None

    def ends(self, setting: Any, *inputs: Ends) -> Ends:
        """Gives the lowest and the highest result, from those of each input. The ends may be ints or arrays."""
        raise NotImplementedError(f"the range of {self.name} doesn't follow from those of its inputs")

    def span(self, setting: Any, inputs: Sequence[Span]) -> Span:
        """Gives the range of the result, by applying `ends` to the range of each element."""
        whole = Span(*self.ends(setting, *(Ends(x.bottom, x.top) for x in inputs)))
        if self.keeps_plain_range and not any(x.each for x in inputs):
            return whole
        kind = np.int64 if all(x.fits for x in (whole, *inputs)) else object  # Python's own integers can't overflow.
        each = [Ends(*(np.asarray(end, kind) if np.ndim(end) else end for end in x.ends)) for x in inputs]
        return span_between(*self.ends(setting, *each))


class WordOperation(Operation, ABC):
    """An operation on single whole numbers, which an array applies to each of its elements.

    A record defines `ends`, `value`, `gates` and `verilog`. Each back end that runs loops in machine integers needs
    one more line for it, under its `name`.
    """

    @abstractmethod
    def value(self, setting: Any, *operands: Any) -> Any:
        """Gives the result for plain NumPy integers. This is the operation's definition."""

    def gates(self, cells: Arithmetic, setting: Any, span: Span, *operands: Number) -> Number:
        """Builds the logic that gives the result's binary digits. The result is known to lie in `span`."""
        raise NotImplementedError(f"{self.name} must define `gates`, or else its whole `plan`")

    @abstractmethod
    def verilog(self, writer: Expressions, setting: Any, span: Span, *operands: Value) -> Value:
        """Writes the result as an expression. The result is known to lie in `span`."""

    def plan(self, setting: Any, inputs: Sequence[Span], span: Span) -> Plan:
        """Gives the logic of `gates` in running order. Source i holds the digits of input i, if that varies."""
        cells = Arithmetic()
        operands = [constant_number(x.top) if x.is_constant else cells.source(i, x) for i, x in enumerate(inputs)]
        return plan_of(cells, self.gates(cells, setting, span, *operands), span)


class WeightedSum(WordOperation):
    """A sum of the inputs, each times a factor. Its value and its gates follow from `factors`."""

    is_linear = True

    @abstractmethod
    def factors(self, setting: Any) -> tuple[int, ...]: ...

    def value(self, setting: Any, *operands: Any) -> Any:
        first, *others = (x if k == 1 else k * x for k, x in zip(self.factors(setting), operands, strict=True))
        return sum(others, first)

    def plan(self, setting: Any, inputs: Sequence[Span], span: Span) -> Plan:
        # Every input is read, even one whose range is a single number: a partial sum carries the range of its total.
        cells = Arithmetic()
        terms = []
        for i, (factor, x) in enumerate(zip(self.factors(setting), inputs, strict=True)):
            terms += [(digit, factor * weight) for digit, weight in cells.source(i, x).terms]
        return plan_of(cells, cells.total(terms, span), span)


class TwoState(WordOperation):
    """An operation whose result counts as a two-state stream, even where the inputs' ranges leave only one state."""

    def span(self, setting: Any, inputs: Sequence[Span]) -> Span:
        return BIT


def plan_of(cells: Arithmetic, result: Number, span: Span) -> Plan:
    """Gives the plan whose outputs are as many digits of the result as `span` needs."""
    return lower_cells(cells, [result.digit(place) for place in range(span.width)])
