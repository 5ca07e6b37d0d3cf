"""The records of sums, products and divisions. `base.py` says what each of their methods does."""

from typing import Any

from stochastic.circuits.operations.arithmetic import Arithmetic, Number
from stochastic.circuits.operations.base import WeightedSum, WordOperation
from stochastic.circuits.operations.spans import Ends, Span, least, most
from stochastic.circuits.operations.verilog import Expressions, Value, constant


class Add(WeightedSum):
    """a + b."""

    name = "add"
    key_name = "add"
    keeps_plain_range = True

    def factors(self, setting: None) -> tuple[int, ...]:
        return 1, 1

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        return Ends(a.low + b.low, a.high + b.high)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.added(span, a, b)


class Subtract(WeightedSum):
    """a - b."""

    name = "subtract"
    key_name = "subtract"

    def factors(self, setting: None) -> tuple[int, ...]:
        return 1, -1

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        return Ends(a.low - b.high, a.high - b.low)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.infix("-", span, a, b)


class Scale(WeightedSum):
    """k * a, where the setting k is a whole number."""

    name = "scale"
    key_name = "scale"

    def factors(self, k: int) -> tuple[int, ...]:
        return (k,)

    def ends(self, k: int, a: Ends) -> Ends:
        return _product_ends(a, Ends(k, k))

    def verilog(self, writer: Expressions, k: int, span: Span, a: Value) -> Value:
        return writer.negated(span, a) if k == -1 else writer.product(span, a, constant(k))


class Multiply(WordOperation):
    """a * b."""

    name = "multiply"
    key_name = "multiply"

    def ends(self, setting: None, a: Ends, b: Ends) -> Ends:
        return _product_ends(a, b)

    def value(self, setting: None, a: Any, b: Any) -> Any:
        return a * b

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number, b: Number) -> Number:
        # Each pair of digits gives one term, as in long multiplication.
        terms = ((cells.both(x, y), x_weight * y_weight) for x, x_weight in a.terms for y, y_weight in b.terms)
        return cells.total(terms, span)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value, b: Value) -> Value:
        return writer.product(span, a, b)


class Absolute(WordOperation):
    """|a|."""

    name = "absolute"
    key_name = "absolute"
    never_amplifies = True

    def ends(self, setting: None, a: Ends) -> Ends:
        return Ends(most(a.low, -a.high, 0), most(-a.low, a.high))

    def value(self, setting: None, a: Any) -> Any:
        return abs(a)

    def gates(self, cells: Arithmetic, setting: None, span: Span, a: Number) -> Number:
        # In two's complement, -a is a with every digit inverted, plus 1.
        sign = a.digit(len(a.digits))
        inverted = [(cells.differ(digit, sign), abs(weight)) for digit, weight in a.terms]
        return cells.total([*inverted, (sign, 1)], span)

    def verilog(self, writer: Expressions, setting: None, span: Span, a: Value) -> Value:
        is_negative = writer.less(writer.named(a), constant(0))
        return writer.choice(span, is_negative, writer.negated(span, a), a)


class FloorDivide(WordOperation):
    """a // k, rounded down as in Python. The setting k is above 0."""

    name = "floor_divide"
    key_name = "floor_divide"
    never_amplifies = True

    def ends(self, k: int, a: Ends) -> Ends:
        return Ends(self.value(k, a.low), self.value(k, a.high))

    def value(self, k: int, a: Any) -> Any:
        # A shift by 63 places divides by 2^63, which NumPy can't hold as a divisor.
        return a >> k.bit_length() - 1 if k.bit_count() == 1 else a // k

    def gates(self, cells: Arithmetic, k: int, span: Span, a: Number) -> Number:
        quotient, _ = cells.divided(a, k)
        return quotient

    def verilog(self, writer: Expressions, k: int, span: Span, a: Value) -> Value:
        if k.bit_count() == 1:
            return writer.cast(a, span, first=k.bit_length() - 1)
        quotient, times = _raised_and_divided(writer, "/", k, a)
        return writer.added(span, quotient, constant(-times))


class Remainder(WordOperation):
    """a % k, which is never negative, as in Python. The setting k is above 0."""

    name = "remainder"
    key_name = "remainder"

    def ends(self, k: int, a: Ends) -> Ends:
        # Where the range passes a multiple of k, `wraps` is 1, and the result can be anything from 0 to k - 1.
        wraps = a.low // k != a.high // k
        low, high = a.low % k, a.high % k
        return Ends(low * (1 - wraps), high + (k - 1 - high) * wraps)

    def value(self, k: int, a: Any) -> Any:
        return a % k

    def gates(self, cells: Arithmetic, k: int, span: Span, a: Number) -> Number:
        _, remainder = cells.divided(a, k)
        return remainder

    def verilog(self, writer: Expressions, k: int, span: Span, a: Value) -> Value:
        if a.is_constant:
            return constant(a.span.top % k)
        if k.bit_count() == 1:
            remainder = writer.cast(a, Span(0, k - 1))
        else:
            remainder, _ = _raised_and_divided(writer, "%", k, a)
        return writer.cast(remainder, span)


def _product_ends(a: Ends, b: Ends) -> Ends:
    corners = [x * y for x in a for y in b]
    return Ends(least(*corners), most(*corners))


def _raised_and_divided(writer: Expressions, operator: str, k: int, a: Value) -> tuple[Value, int]:
    """Writes `(a + times * k) / k`, or the same with `%`, and gives `times` too.

    Verilog rounds towards zero, so k is first added often enough that the number can't be negative.
    """
    times = max(-(a.span.bottom // k), 0)
    span = Span(0, max(a.span.top + times * k, k))
    raised = writer.added(span, a, constant(times * k))
    return writer.infix(operator, span, raised, constant(k)), times
