"""The records of comparisons, and of the operations that choose among values. `base.py` describes their methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from stochastic.circuits.operations.arithmetic import Arithmetic, Number, one_bit, table_logic
from stochastic.circuits.operations.base import TwoState, WordOperation
from stochastic.circuits.operations.spans import Ends, Span, least, most
from stochastic.circuits.operations.verilog import Expressions, Value
from stochastic.core.compiler.lower import lower
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_LOOKUP_GATES
from stochastic.core.logic import Logic
from stochastic.core.program.plan import Plan


class Less(TwoState):
    """1 where a < b. The other orderings are made of this one."""

    name = "less"
    key_name = "less"

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return a < b

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        return one_bit(cells.less(a, b))

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.less(a, b)


class Equal(TwoState):
    """1 where a == b."""

    name = "equal"
    key_name = "equal"

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return a == b

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        places = range(a.span.hull(b.span).width)
        agreements = (cells.differ(a.digit(place), b.digit(place)) ^ 1 for place in places)
        return one_bit(reduce(cells.both, agreements))

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.compared("==", a, b)


class Where(WordOperation):
    """The multiplexer: a where the two-state condition is 1, and b elsewhere."""

    name = "where"
    key_name = "where"

    def ends(self, setting: None, condition: Ends, a: Ends, b: Ends) -> Ends:
        return Ends(least(a.low, b.low), most(a.high, b.high))

    def value(self, setting: None, condition: Any, a: Any, b: Any) -> Any:
        return np.where(condition, a, b)

    def gates(self, cells: Arithmetic, setting: None, span: Span, condition: Number, a: Number, b: Number) -> Number:
        return cells.where(condition.digit(0), a, b, span)

    def verilog(self, writer: Expressions, setting: None, span: Span, condition: Value, a: Value, b: Value) -> Value:
        return writer.choice(span, condition, a, b)


class Minimum(WordOperation):
    """The lower of a and b."""

    name = "minimum"
    key_name = "minimum"
    never_amplifies = True

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        return Ends(least(a.low, b.low), least(a.high, b.high))

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return np.minimum(a, b)

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        return cells.extreme(min, a, b)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.extreme(min, a, b)


class Maximum(WordOperation):
    """The higher of a and b."""

    name = "maximum"
    key_name = "maximum"
    never_amplifies = True

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        return Ends(most(a.low, b.low), most(a.high, b.high))

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return np.maximum(a, b)

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        return cells.extreme(max, a, b)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.extreme(max, a, b)


class Clip(WordOperation):
    """Saturation: a, raised to the floor and then lowered to the ceiling."""

    name = "clip"
    key_name = "clip"
    never_amplifies = True

    def ends(self, setting: None, a: Ends, floor: Ends, ceiling: Ends) -> Ends:
        return Ends(least(most(a.low, floor.low), ceiling.low), least(most(a.high, floor.high), ceiling.high))

    def value(self, setting: None, a: Any, floor: Any, ceiling: Any) -> Any:
        return np.minimum(np.maximum(a, floor), ceiling)

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, floor: Number, ceiling: Number) -> Number:
        return cells.extreme(min, cells.extreme(max, a, floor), ceiling)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, floor: Value, ceiling: Value) -> Value:
        return writer.extreme(min, writer.extreme(max, a, floor), ceiling)


@dataclass(frozen=True)
class Table:
    """The setting of a look-up: a whole number for each index from 0."""

    data: bytes  # The entries, as little-endian int64.
    ends: tuple[int, int]  # The lowest and the highest state of the result.

    @property
    def entries(self) -> np.ndarray:
        return np.frombuffer(self.data, "<i8")


class Lookup(WordOperation):
    """The entry of a `Table` that the index names."""

    name = "lookup"
    key_name = "lookup"

    def ends(self, table: Table, index: Ends) -> Ends:
        return Ends(*table.ends)

    def value(self, table: Table, index: Any) -> Any:
        return table.entries.take(index, mode="clip")

    def plan(self, table: Table, inputs: Sequence[Span], span: Span) -> Plan:
        (index,) = inputs
        logic = Logic()
        selects = [index.top >> j & 1 if index.is_constant else logic.plane(0, j) for j in range(index.width)]
        entries = self.value(table, np.arange(2**index.width))
        truth_tables = [entries >> place & 1 for place in range(span.width)]
        literals = table_logic(logic, selects, truth_tables, MAX_LOOKUP_GATES)
        if literals is None:
            raise LimitError(
                f"a table of {len(table.entries):,} entries needs more than the limit of {MAX_LOOKUP_GATES:,} gates; "
                "write it as arithmetic, and a machine as a step for sc.scan"
            )
        return lower(logic, literals)

    def verilog(self, writer: Expressions, table: Table, span: Span, index: Value) -> Value:
        return writer.looked_up(table, table.entries.tolist(), span, index)
