"""The records of the operations on binary digits. `base.py` says what each of their methods does.

A negative number has the digits of its two's complement, with ones in all higher places, as in Python.
"""

from collections.abc import Callable, Sequence
from operator import and_, or_, xor
from typing import Any, ClassVar

from stochastic.circuits.operations.arithmetic import Arithmetic, Number, Wire, one_bit
from stochastic.circuits.operations.base import TwoState, WordOperation
from stochastic.circuits.operations.spans import BIT, Ends, Span, least, most
from stochastic.circuits.operations.verilog import BitExpression, Expressions, Value
from stochastic.core.program.ops import FORMS, Form, Op
from stochastic.core.program.plan import PLANE, Plan

_SIGN_PLACE = 63  # In an int64, every digit from this place on equals the sign.


class Bit(TwoState):
    """One binary digit of a. The setting is its place, from 0 for the lowest."""

    name = "bit"
    key_name = "bit"

    def value(self, place: int, a: Any) -> Any:
        return a >> min(place, _SIGN_PLACE) & 1

    def gates(self, cells: Arithmetic, place: int, span: Span, a: Number) -> Number:
        return one_bit(a.digit(place))

    def verilog(self, writer: Expressions, place: int, span: Span, a: Value) -> Value:
        return writer.digit(a, place)


class SingleGate(TwoState):
    """One gate of three bits, whose setting is its `Form`. A model's gate is spelled out in these."""

    name = "form"
    key_name = "form"

    def value(self, form: int, a: Any, b: Any, c: Any) -> Any:
        return FORMS[form](a, b, c) & 1

    def plan(self, form: int, inputs: Sequence[Span], span: Span) -> Plan:
        reads = [(PLANE, source, 0, 0) for source in range(3)]
        return Plan([*reads, (Op.GATE + form, 0, 1, 2), (Op.OUTPUT, len(reads), 0, 0)], outputs=1)

    def verilog(self, writer: Expressions, form: int, span: Span, a: Value, b: Value, c: Value) -> Value:
        if form == Form.MUX:
            return writer.choice(BIT, a, c, b)
        if form == Form.MUX_NOT:
            return writer.choice(BIT, a, (~BitExpression(writer, c)).value, b)
        return FORMS[form](*(BitExpression(writer, x) for x in (a, b, c))).value


class _DigitByDigit(WordOperation):
    """Applies one two-input gate to the digits of a and b in each place."""

    gate: ClassVar[Callable[[Any, Any], Any]]
    symbol: ClassVar[str]

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return type(self).gate(a, b)

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        pairs = ((Wire(cells, a.digit(place)), Wire(cells, b.digit(place))) for place in range(span.width))
        return Number([self.value(setting, x, y).literal for x, y in pairs], span)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.infix(self.symbol, span, a, b)


class BitwiseAnd(_DigitByDigit):
    """The digits that a and b both have."""

    name = "bitwise_and"
    key_name = "bitwise_and"
    gate = and_
    symbol = "&"

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        # The result is negative only if both numbers are. Taking digits away from a number can't raise it, unless the
        # sign goes too. So each number bounds the result, except where it may be negative, and the other one then does.
        low = least(~_all_digits(a, b) * (a.low < 0) * (b.low < 0), 0)
        larger = most(a.high, b.high)
        by_a = _chosen(a.low < 0, larger, a.high)
        by_b = _chosen(b.low < 0, larger, b.high)
        return Ends(low, most(least(by_a, by_b), 0))


class BitwiseOr(_DigitByDigit):
    """The digits that a or b has."""

    name = "bitwise_or"
    key_name = "bitwise_or"
    gate = or_
    symbol = "|"

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        # Adding digits to a number can't lower it, unless it gains a sign.
        lower = least(a.low, b.low)
        low = _chosen(lower < 0, lower, most(a.low, b.low))
        return Ends(low, _highest_of_joined(a.high, b.high))


class BitwiseXor(_DigitByDigit):
    """The digits in which a and b differ."""

    name = "bitwise_xor"
    key_name = "bitwise_xor"
    gate = xor
    symbol = "^"

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        digits = _all_digits(a, b)
        has_sign = least(a.low, b.low) < 0
        return Ends(~digits * has_sign, _chosen(has_sign, digits, _highest_of_joined(a.high, b.high)))


def _chosen(condition: Any, a: Any, b: Any) -> Any:
    """Gives a where the condition holds and b elsewhere. Unlike `np.where`, it keeps Python's integers exact."""
    return a * condition + b * (1 - condition)


def _filled(x: Any) -> Any:
    """Sets every digit below the highest one of a number that is not negative."""
    shift = 1
    while shift <= 2 * _SIGN_PLACE:  # While a register's range is sought, numbers may have twice the usual digits.
        x = x | x >> shift
        shift *= 2
    return x


def _all_digits(a: Ends, b: Ends) -> Any:
    """Gives the least 2^n - 1 such that both ranges lie from -2^n to 2^n - 1. No result leaves that range."""
    return _filled(most(a.high, b.high, ~a.low, ~b.low))


def _highest_of_joined(a: Any, b: Any) -> Any:
    """Bounds the OR and the XOR of two numbers up to a and b. Neither can pass their sum, or have a higher digit."""
    a, b = most(a, 0), most(b, 0)
    return a + least(b, _filled(most(a, b)) - a)
