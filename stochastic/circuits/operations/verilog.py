"""The Verilog expressions that the operations on whole numbers are written with.

Verilog's rules for widths and signs are easy to trip over, so nothing here relies on them. Every operand is cut or
extended to the width of its operation, sums and products are taken modulo that width, and only comparisons are signed.
"""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Protocol

from stochastic.circuits.operations.spans import BIT, Span

_LONGEST_INLINE = 50  # An expression with more characters gets a wire of its own before it is used in another.


class Names(Protocol):
    def numbered(self, stem: str) -> str:
        """Gives a name that the module doesn't have yet."""


@dataclass
class Value:
    """An expression that is as wide as its span needs."""

    text: str
    span: Span
    is_name: bool = False
    is_compound: bool = False  # Whether it needs brackets when it is an operand.

    @property
    def width(self) -> int:
        return self.span.width

    @property
    def is_wiring(self) -> bool:
        """Whether the text is a name or some bits of one. That reads no worse than a new name would."""
        return bool(re.fullmatch(r"\w+(\[[\d:]+\])?", self.text))

    @property
    def is_constant(self) -> bool:
        return self.span.is_constant


def literal(number: int, width: int) -> str:
    if width == 1:
        return f"1'b{number & 1}"
    return f"-{width}'d{-number}" if number < 0 else f"{width}'d{number}"


def constant(number: int) -> Value:
    span = Span(number, number)
    return Value(literal(number, span.width), span)


def vector(width: int) -> str:
    """Gives the text that stands between `wire` and a name of this width."""
    return f"[{width - 1}:0] " if width > 1 else ""


def part(name: str, whole: int, first: int, width: int) -> str:
    """Selects `width` bits, from bit `first` up, of a name that has `whole` bits."""
    if width == whole:
        return name
    return f"{name}[{first}]" if width == 1 else f"{name}[{first + width - 1}:{first}]"


def _prefixed(operator: str, operand: str) -> str:
    """Puts a unary operator before an operand. Verilog-2005 doesn't allow two of them in a row."""
    return f"{operator}({operand})" if operand.startswith("~") else operator + operand


class Expressions:
    """Writes expressions, and collects the declarations of the wires and the functions that they need."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.wires: list[str] = []
        self.functions: list[str] = []
        self._tables: dict[tuple[Hashable, int], str] = {}

    def named(self, value: Value, stem: str = "n") -> Value:
        """Gives the value a wire of its own, unless it is a name or a number already."""
        if not value.is_name and not value.is_constant:
            name = self.names.numbered(stem)
            self.wires.append(f"wire {vector(value.width)}{name} = {value.text};")
            value.text, value.is_name, value.is_compound = name, True, False
        return value

    def fitted(self, value: Value, width: int, first: int = 0, is_operand: bool = True) -> str:
        """Gives the text for `width` digits of a value, from digit `first` up. It cuts or extends them as needed."""
        if value.is_constant:
            number = value.span.top >> first
            may_show_sign = -(2 ** (width - 1)) <= number < 0 and not is_operand
            return literal(number if may_show_sign else number % 2**width, width)
        kept = min(width, value.width - first)
        repeats_sign = kept < width and value.span.bottom < 0
        if kept != value.width or repeats_sign or len(value.text) > _LONGEST_INLINE:
            self.named(value)  # Verilog selects bits only of a name.
        text = part(value.text, value.width, first, kept)
        if kept == width:
            return f"({text})" if value.is_compound and is_operand else text
        fill = _higher_digits(value, width - max(kept, 0))
        return f"{{{fill}, {text}}}" if kept > 0 else fill

    def cast(self, value: Value, span: Span, first: int = 0) -> Value:
        """Takes as many digits of a value as `span` needs, from digit `first` up."""
        if value.is_constant:
            number = value.span.top >> first
            return constant(number & 1 if span == BIT else number)
        if not first and (value.span.bottom, value.span.top) == (span.bottom, span.top):
            return value
        return Value(self.fitted(value, span.width, first), span)

    def digit(self, value: Value, place: int) -> Value:
        if place or value.is_constant:
            return self.cast(value, BIT, place)
        return Value(self.fitted(value, 1), BIT)

    def infix(self, operator: str, span: Span, a: Value, b: Value) -> Value:
        return Value(f"{self.fitted(a, span.width)} {operator} {self.fitted(b, span.width)}", span, is_compound=True)

    def added(self, span: Span, a: Value, b: Value) -> Value:
        """Writes a + b. A constant comes last, and a negative one is subtracted."""
        if a.is_constant:
            a, b = b, a
        if not b.is_constant or b.span.top > 0:
            return self.infix("+", span, a, b)
        return self.infix("-", span, a, constant(-b.span.top)) if b.span.top else self.cast(a, span)

    def negated(self, span: Span, a: Value) -> Value:
        return Value(_prefixed("-", self.fitted(a, span.width)), span, is_compound=True)

    def product(self, span: Span, a: Value, b: Value) -> Value:
        """Writes a * b. Two bits need only an AND, and one bit only chooses between the other factor and 0."""
        if span == BIT and a.span.is_bit and b.span.is_bit:
            return self.infix("&", span, a, b)
        if (b.span.bottom, b.span.top) == (0, 1):
            a, b = b, a
        return self.choice(span, a, b, constant(0)) if a.span.is_bit else self.infix("*", span, a, b)

    def compared(self, operator: str, a: Value, b: Value) -> Value:
        both = a.span.hull(b.span)
        if both.bottom < 0 and operator == "<":
            texts = [f"$signed({self.fitted(x, both.width, is_operand=False)})" for x in (a, b)]
        else:
            texts = [self.fitted(x, both.width) for x in (a, b)]
        return Value(f" {operator} ".join(texts), BIT, is_compound=True)

    def less(self, a: Value, b: Value) -> Value:
        """Writes a < b, unless the ranges decide it or the sign of a tells it."""
        if a.span.top < b.span.bottom or a.span.bottom >= b.span.top:
            return constant(int(a.span.top < b.span.bottom))
        if b.is_constant and b.span.top == 0:
            return self.digit(a, a.width - 1)
        return self.compared("<", a, b)

    def choice(self, span: Span, condition: Value, a: Value, b: Value) -> Value:
        """Writes `condition ? a : b`."""
        if condition.is_constant:
            return self.cast(a if condition.span.top else b, span)
        text = f"{self.fitted(condition, 1)} ? {self.fitted(a, span.width)} : {self.fitted(b, span.width)}"
        return Value(text, span, is_compound=True)

    def extreme(self, pick: Callable[[int, int], int], a: Value, b: Value) -> Value:
        """Writes the lower of two values if `pick` is min, and the higher if it is max."""
        span = Span(pick(a.span.bottom, b.span.bottom), pick(a.span.top, b.span.top))
        if span == BIT and a.span.is_bit and b.span.is_bit:
            first, second = BitExpression(self, a), BitExpression(self, b)
            return (first & second if pick is min else first | second).value
        self.named(a)
        self.named(b)
        takes_b = self.less(b, a) if pick is min else self.less(a, b)
        return self.choice(span, takes_b, b, a)

    def looked_up(self, table: Hashable, entries: Sequence[int], span: Span, index: Value) -> Value:
        """Writes a call of the function that gives a table's entries. Each table is declared only once."""
        width = span.width
        index_width = max(len(entries) - 1, 1).bit_length()
        if (table, width) not in self._tables:
            name, argument = self.names.numbered("table_"), self.names.numbered("index_")
            self._tables[table, width] = name
            labels = [*(literal(i, index_width) for i in range(len(entries) - 1)), "default"]
            self.functions += [
                f"function {vector(width)}{name}(input {vector(index_width)}{argument});",
                f"  case ({argument})",
                *(f"    {label}: {name} = {literal(x, width)};" for label, x in zip(labels, entries, strict=True)),
                "  endcase",
                "endfunction",
            ]
        return Value(f"{self._tables[table, width]}({self.fitted(index, index_width, is_operand=False)})", span)


def _higher_digits(value: Value, count: int) -> str:
    """Gives the digits that extend a value: zeros, or copies of its sign."""
    if value.span.bottom >= 0:
        return literal(0, count)
    sign = part(value.text, value.width, value.width - 1, 1)
    return sign if count == 1 else f"{{{count}{{{sign}}}}}"


@dataclass
class BitExpression:
    """One bit with Python's operators, so that a formula of `FORMS` writes its own Verilog. Constants fold away."""

    writer: Expressions
    value: Value

    def __and__(self, other: "BitExpression") -> "BitExpression":
        for fixed, free in ((self, other), (other, self)):
            if fixed.value.is_constant:
                return free if fixed.value.span.top else fixed
        return self._joined("&", other)

    def __or__(self, other: "BitExpression") -> "BitExpression":
        for fixed, free in ((self, other), (other, self)):
            if fixed.value.is_constant:
                return fixed if fixed.value.span.top else free
        return self._joined("|", other)

    def __xor__(self, other: "BitExpression") -> "BitExpression":
        for fixed, free in ((self, other), (other, self)):
            if fixed.value.is_constant:
                return ~free if fixed.value.span.top else free
        return self._joined("^", other)

    def __invert__(self) -> "BitExpression":
        if self.value.is_constant:
            return BitExpression(self.writer, constant(1 - self.value.span.top))
        return BitExpression(self.writer, Value(_prefixed("~", self.writer.fitted(self.value, 1)), BIT))

    def _joined(self, operator: str, other: "BitExpression") -> "BitExpression":
        return BitExpression(self.writer, self.writer.infix(operator, BIT, self.value, other.value))
