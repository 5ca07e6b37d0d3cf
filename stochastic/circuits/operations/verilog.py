"""Operations on whole numbers as Verilog expressions.

Verilog's rules for widths and signs are easy to trip over, so nothing here relies on them: every operand is cut or
extended to its operation's width, sums and products are modulo that, and only comparisons are ever signed.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from stochastic.circuits.operations.arithmetic import Table
from stochastic.circuits.operations.spans import BIT, Span
from stochastic.core.program.ops import FORMS

_LONGEST_INLINE = 50  # characters of an expression that may stand inside another
_MUXES = (17, 18)  # their numbers in FORMS


class Names(Protocol):
    def numbered(self, stem: str) -> str:
        """Gives a name that the module doesn't have yet."""


@dataclass
class Value:
    """An expression that is as wide as its span needs."""

    text: str
    span: Span
    is_name: bool = False
    is_compound: bool = False  # it needs brackets as an operand

    @property
    def width(self) -> int:
        return len(self.span.weights)

    @property
    def is_wiring(self) -> bool:
        """Whether it is a name or some bits of one, which read no worse than a new name would."""
        return bool(re.fullmatch(r"\w+(\[[\d:]+\])?", self.text))

    @property
    def is_constant(self) -> bool:
        return self.span.bottom == self.span.top


def literal(number: int, width: int) -> str:
    return f"1'b{number & 1}" if width == 1 else f"-{width}'d{-number}" if number < 0 else f"{width}'d{number}"


def constant(number: int) -> Value:
    return Value(literal(number, len(Span(number, number).weights)), Span(number, number))


def vector(width: int) -> str:
    """What stands between `wire` and a name."""
    return f"[{width - 1}:0] " if width > 1 else ""


def part(name: str, whole: int, first: int, width: int) -> str:
    return name if width == whole else f"{name}[{first}]" if width == 1 else f"{name}[{first + width - 1}:{first}]"


def _prefixed(operator: str, operand: str) -> str:
    """Verilog-2005 has no two unary operators in a row."""
    return f"{operator}({operand})" if operand.startswith("~") else operator + operand


class Expressions:
    """Collects the wires and the functions that its expressions need."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.wires: list[str] = []
        self.functions: list[str] = []
        self._tables: dict[tuple[Table, int], str] = {}

    def named(self, value: Value, stem: str = "n") -> Value:
        """Makes the value a wire, if it is none."""
        if not value.is_name and not value.is_constant:
            name = self.names.numbered(stem)
            self.wires.append(f"wire {vector(value.width)}{name} = {value.text};")
            value.text, value.is_name, value.is_compound = name, True, False
        return value

    def fitted(self, value: Value, width: int, first: int = 0, is_operand: bool = True) -> str:
        """So many of its digits, from the first on."""
        if value.is_constant:
            number = value.span.top >> first
            return literal(number if -(2 ** (width - 1)) <= number < 0 and not is_operand else number % 2**width, width)
        kept = min(width, value.width - first)
        if kept != value.width or (kept < width and value.span.bottom < 0) or len(value.text) > _LONGEST_INLINE:
            self.named(value)
        text = part(value.text, value.width, first, kept)
        if kept == width:
            return f"({text})" if value.is_compound and is_operand else text
        more = width - max(kept, 0)
        sign = part(value.text, value.width, value.width - 1, 1)
        fill = literal(0, more) if value.span.bottom >= 0 else sign if more == 1 else f"{{{more}{{{sign}}}}}"
        return f"{{{fill}, {text}}}" if kept > 0 else fill

    def operation(self, name: str, setting: Any, span: Span, operands: Sequence[Value]) -> Value:
        """One of those in operations/spans.py, or a form."""
        return constant(span.top) if span.bottom == span.top else getattr(self, f"_{name}")(setting, span, *operands)

    def _cast(self, value: Value, span: Span, first: int = 0) -> Value:
        if value.is_constant:
            return constant(value.span.top >> first & 1 if span == BIT else value.span.top >> first)
        if not first and value.span[:2] == span[:2]:
            return value
        return Value(self.fitted(value, len(span.weights), first), span)

    def _infix(self, operator: str, span: Span, a: Value, b: Value) -> Value:
        width = len(span.weights)
        return Value(f"{self.fitted(a, width)} {operator} {self.fitted(b, width)}", span, is_compound=True)

    def _add(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        a, b = (b, a) if a.is_constant else (a, b)
        if b.is_constant and b.span.top <= 0:
            return self._infix("-", span, a, constant(-b.span.top)) if b.span.top else self._cast(a, span)
        return self._infix("+", span, a, b)

    def _subtract(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        return self._infix("-", span, a, b)

    def _multiply(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        if span == BIT and a.span.is_bit and b.span.is_bit:
            return self._infix("&", span, a, b)
        a, b = (b, a) if b.span[:2] == (0, 1) else (a, b)
        return self._where(None, span, a, b, constant(0)) if a.span.is_bit else self._infix("*", span, a, b)

    def _scale(self, factor: int, span: Span, a: Value) -> Value:
        if factor == -1:
            return Value(_prefixed("-", self.fitted(a, len(span.weights))), span, is_compound=True)
        return self._multiply(None, span, a, constant(factor))

    def _absolute(self, _: Any, span: Span, a: Value) -> Value:
        return self._where(None, span, self._less(None, BIT, self.named(a), constant(0)), self._scale(-1, span, a), a)

    def _compared(self, operator: str, a: Value, b: Value) -> Value:
        both = Span(min(a.span.bottom, b.span.bottom), max(a.span.top, b.span.top))
        width = len(both.weights)
        if both.bottom < 0 and operator == "<":
            texts = [f"$signed({self.fitted(x, width, is_operand=False)})" for x in (a, b)]
        else:
            texts = [self.fitted(x, width) for x in (a, b)]
        return Value(f" {operator} ".join(texts), BIT, is_compound=True)

    def _less(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        if a.span.top < b.span.bottom or a.span.bottom >= b.span.top:
            return constant(int(a.span.top < b.span.bottom))
        return self._bit(a.width - 1, BIT, a) if b.span[:2] == (0, 0) else self._compared("<", a, b)

    def _equal(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        return self._compared("==", a, b)

    def _where(self, _: Any, span: Span, condition: Value, a: Value, b: Value) -> Value:
        width = len(span.weights)
        if condition.is_constant:
            return self._cast(a if condition.span.top else b, span)
        text = f"{self.fitted(condition, 1)} ? {self.fitted(a, width)} : {self.fitted(b, width)}"
        return Value(text, span, is_compound=True)

    def _extreme(self, pick: Callable[[int, int], int], a: Value, b: Value) -> Value:
        span = Span(pick(a.span.bottom, b.span.bottom), pick(a.span.top, b.span.top))
        if span == BIT and a.span.is_bit and b.span.is_bit:
            return self._infix("&" if pick is min else "|", span, a, b)
        self.named(a), self.named(b)
        return self._where(None, span, self._less(None, BIT, *((b, a) if pick is min else (a, b))), b, a)

    def _minimum(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        return self._extreme(min, a, b)

    def _maximum(self, _: Any, span: Span, a: Value, b: Value) -> Value:
        return self._extreme(max, a, b)

    def _clip(self, _: Any, span: Span, a: Value, low: Value, high: Value) -> Value:
        return self._extreme(min, self._extreme(max, a, low), high)

    def _bit(self, place: int, span: Span, a: Value) -> Value:
        return self._cast(a, BIT, place) if place or a.is_constant else Value(self.fitted(a, 1), BIT)

    def _divided(self, operator: str, k: int, a: Value) -> tuple[Value, int]:
        """Verilog rounds towards zero, so a negative number is first raised by a multiple of k. Gives that too."""
        times = max(-(a.span.bottom // k), 0)
        span = Span(0, max(a.span.top + times * k, k))
        return self._infix(operator, span, self._add(None, span, a, constant(times * k)), constant(k)), times

    def _floor_divide(self, k: int, span: Span, a: Value) -> Value:
        if k & (k - 1) == 0:
            return self._cast(a, span, k.bit_length() - 1)
        quotient, times = self._divided("/", k, a)
        return self._add(None, span, quotient, constant(-times))

    def _remainder(self, k: int, span: Span, a: Value) -> Value:
        if a.is_constant:
            return constant(a.span.top % k)
        return self._cast(self._cast(a, Span(0, k - 1)) if k & (k - 1) == 0 else self._divided("%", k, a)[0], span)

    def _lookup(self, table: Table, span: Span, index: Value) -> Value:
        entries = table.entries.tolist()
        width, bits = len(span.weights), max(len(entries) - 1, 1).bit_length()
        if (table, width) not in self._tables:
            name, argument = self.names.numbered("table_"), self.names.numbered("index_")
            self._tables[table, width] = name
            cases = [f"{literal(i, bits)}: {name} = {literal(entry, width)};" for i, entry in enumerate(entries[:-1])]
            cases.append(f"default: {name} = {literal(entries[-1], width)};")
            self.functions += [
                f"function {vector(width)}{name}(input {vector(bits)}{argument});",
                f"  case ({argument})",
            ]
            self.functions += [*(f"    {case}" for case in cases), "  endcase", "endfunction"]
        return Value(f"{self._tables[table, width]}({self.fitted(index, bits, is_operand=False)})", span)

    def _form(self, form: int, span: Span, *operands: Value) -> Value:
        if form in _MUXES:
            select, if_0, if_1 = operands
            return self._where(None, BIT, select, (~_Bit(self, if_1)).value if form == _MUXES[1] else if_1, if_0)
        return FORMS[form](*(_Bit(self, x) for x in operands)).value


@dataclass
class _Bit:
    """Lets a form's definition write its expression, without the constants."""

    writer: Expressions
    value: Value

    def _with(self, operator: str, other: "_Bit", at_0: Callable[["_Bit"], Any], at_1: Callable[["_Bit"], Any]) -> Any:
        for one, another in ((self, other), (other, self)):
            if one.value.is_constant:
                return (at_1 if one.value.span.top else at_0)(another)
        texts = (self.writer.fitted(x.value, 1) for x in (self, other))
        return _Bit(self.writer, Value(f" {operator} ".join(texts), BIT, is_compound=True))

    def __and__(self, other: "_Bit") -> "_Bit":
        return self._with("&", other, lambda _: _Bit(self.writer, constant(0)), lambda x: x)

    def __or__(self, other: "_Bit") -> "_Bit":
        return self._with("|", other, lambda x: x, lambda _: _Bit(self.writer, constant(1)))

    def __xor__(self, other: "_Bit") -> "_Bit":
        return self._with("^", other, lambda x: x, lambda x: ~x)

    def __invert__(self) -> "_Bit":
        if self.value.is_constant:
            return _Bit(self.writer, constant(1 - self.value.span.top))
        return _Bit(self.writer, Value(_prefixed("~", self.writer.fitted(self.value, 1)), BIT))
