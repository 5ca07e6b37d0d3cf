"""Whole numbers as Boolean logic on their binary digits. Stored and traced streams both run these plans.

Every result's range is known, so a plan works modulo a power of two that holds it, and nothing overflows.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from stochastic.circuits.operations.spans import Span
from stochastic.core.compiler.adders import Cell, Cells
from stochastic.core.compiler.lower import lower, lower_cells
from stochastic.core.errors import LimitError
from stochastic.core.limits import MAX_LOOKUP_GATES
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.core.program.plan import Plan

Terms = Iterable[tuple[int, int]]  # literals and their weights


class Number(NamedTuple):
    """The literals of a number's digits, lowest first, and its range."""

    digits: Sequence[int]
    span: Span

    def digit(self, place: int) -> int:
        if place < len(self.digits):
            return self.digits[place]
        return self.digits[-1] if self.span.bottom < 0 else FALSE

    @property
    def terms(self) -> Terms:
        return zip(self.digits, self.span.weights, strict=True)


def _constant(value: int) -> Number:
    span = Span(value, value)
    return Number([TRUE if value >> place & 1 else FALSE for place in range(len(span.weights))], span)


class Arithmetic(Cells):
    """Cells in which constants and repeated inputs fold away."""

    def both(self, a: int, b: int) -> int:
        return a if a == b else FALSE if a == b ^ 1 else super().both(a, b)

    def differ(self, a: int, b: int) -> int:
        return a ^ b if min(a, b) <= TRUE or a >> 1 == b >> 1 else self.add(Cell.XOR, a, b)

    def choose(self, select: int, if_0: int, if_1: int) -> int:
        if if_0 == if_1 or select <= TRUE:
            return if_1 if select else if_0
        if if_0 <= TRUE:
            return self.both(select, if_1 ^ if_0) ^ if_0
        return self.choose(select ^ 1, if_1, if_0) if if_1 <= TRUE else self.add(Cell.MUX, select, if_0, if_1)

    def majority(self, *inputs: int) -> int:
        least, a, b = sorted(inputs)
        return self.add(Cell.MAJORITY, least, a, b) if least > TRUE else (self.either if least else self.both)(a, b)

    def total(self, terms: Terms, span: Span) -> Number:
        """A weighted sum, by the voter's adders. A weight -w on a bit is w on its complement, minus w."""
        width, constant, literals, weights = len(span.weights), 0, [], []
        for literal, weight in terms:
            if weight < 0:
                literal, weight, constant = literal ^ 1, -weight, constant + weight
            if literal == TRUE:
                constant += weight
            elif literal != FALSE:
                literals.append(literal)
                weights.append(weight % 2**width)
        return Number(self.digits(literals, weights, constant, width), span)

    def less(self, a: Number, b: Number) -> int:
        """The borrow out of a - b. The highest digit of signed numbers counts the other way round."""
        if a.span.top < b.span.bottom or a.span.bottom >= b.span.top:
            return TRUE if a.span.top < b.span.bottom else FALSE
        borrow = FALSE
        for place, weight in enumerate(a.span.hull(b.span).weights):
            borrow = self.majority(a.digit(place) ^ (weight > 0), b.digit(place) ^ (weight < 0), borrow)
        return borrow

    def equal(self, a: Number, b: Number) -> int:
        places = range(len(a.span.hull(b.span).weights))
        return reduce(self.both, (self.differ(a.digit(place), b.digit(place)) ^ 1 for place in places))

    def where(self, condition: int, a: Number, b: Number, span: Span) -> Number:
        return Number([self.choose(condition, b.digit(i), a.digit(i)) for i in range(len(span.weights))], span)

    def extreme(self, pick: Callable[[int, int], int], a: Number, b: Number) -> Number:
        """The lower of two numbers if `pick` is min, and the higher if it is max."""
        span = Span(pick(a.span.bottom, b.span.bottom), pick(a.span.top, b.span.top))
        if a.span.is_bit and b.span.is_bit:
            return Number([(self.both if pick is min else self.either)(a.digit(0), b.digit(0))], span)
        return self.where(self.less(b, a) if pick is min else self.less(a, b), b, a, span)

    def absolute(self, a: Number, span: Span) -> Number:
        sign = a.digit(len(a.digits))
        return self.total([*((self.differ(x, sign), abs(weight)) for x, weight in a.terms), (sign, 1)], span)

    def product(self, a: Number, b: Number, span: Span) -> Number:
        return self.total(((self.both(x, y), v * w) for x, v in a.terms for y, w in b.terms), span)

    def divided(self, a: Number, k: int) -> tuple[Number, Number]:
        """The quotient and the remainder, as Python gives them, by long division."""
        quotients, remainders = Span(a.span.bottom // k, a.span.top // k), Span(0, k - 1)
        if k & (k - 1) == 0:
            digits = [a.digit(place) for place in range(k.bit_length() - 1 + len(quotients.weights))]
            return Number(digits[k.bit_length() - 1 :], quotients), Number(digits[: k.bit_length() - 1], remainders)
        least = min(quotients.bottom, 0)  # so many times k are taken off first, which leaves nothing negative
        rest = self.total([*a.terms, (TRUE, -least * k)], Span(0, max(a.span.top - least * k, 0)))
        found = [(TRUE, least)]
        for place in reversed(range((quotients.top - least).bit_length())):
            reaches = self.less(rest, _constant(k << place)) ^ 1
            rest = self.total([*rest.terms, (reaches, -k << place)], Span(0, (k << place) - 1))
            found.append((reaches, 1 << place))
        return self.total(found, quotients), rest


@dataclass(frozen=True)
class Wire:
    """A literal with Python's operators, so that a formula of `FORMS` builds its gates."""

    gates: Arithmetic | Logic
    literal: int

    def __and__(self, other: "Wire") -> "Wire":
        return Wire(self.gates, self.gates.both(self.literal, other.literal))

    def __or__(self, other: "Wire") -> "Wire":
        return ~(~self & ~other)

    def __xor__(self, other: "Wire") -> "Wire":
        return Wire(self.gates, self.gates.differ(self.literal, other.literal))

    def __invert__(self) -> "Wire":
        return Wire(self.gates, self.literal ^ 1)


def _bit(literal: int) -> Number:
    return Number([literal], Span(0, 1))


# Each takes the cells, the operation's setting, the result's range and the inputs.
_LOGIC: dict[str, Callable[..., Number]] = {
    "multiply": lambda cells, _, span, a, b: cells.product(a, b, span),
    "absolute": lambda cells, _, span, a: cells.absolute(a, span),
    "less": lambda cells, _, span, a, b: _bit(cells.less(a, b)),
    "equal": lambda cells, _, span, a, b: _bit(cells.equal(a, b)),
    "where": lambda cells, _, span, c, a, b: cells.where(c.digit(0), a, b, span),
    "minimum": lambda cells, _, span, a, b: cells.extreme(min, a, b),
    "maximum": lambda cells, _, span, a, b: cells.extreme(max, a, b),
    "clip": lambda cells, _, span, a, low, high: cells.extreme(min, cells.extreme(max, a, low), high),
    "bit": lambda cells, place, span, a: _bit(a.digit(place)),
    "floor_divide": lambda cells, k, span, a: cells.divided(a, k)[0],
    "remainder": lambda cells, k, span, a: cells.divided(a, k)[1],
}


@lru_cache(maxsize=256)
def operation_plan(name: str, setting: Any, inputs: tuple[Span, ...], span: Span) -> Plan:
    """The plan that gives the digits of `span`. Its source i is the digits of input i, unless that is constant."""
    if name == "lookup":
        return _lookup_plan(setting, inputs[0], span)
    cells = Arithmetic()
    numbers = [
        _constant(x.top)
        if x.bottom == x.top
        else Number([cells.add(Cell.PLANE, i, j) for j in range(len(x.weights))], x)
        for i, x in enumerate(inputs)
    ]
    result = _LOGIC[name](cells, setting, span, *numbers)
    return lower_cells(cells, [result.digit(place) for place in range(len(span.weights))])


@lru_cache(maxsize=256)
def digits_plan(weights: tuple[int, ...], span: Span) -> Plan:
    """The plan that gives the digits of a weighted sum of the planes of source 0."""
    cells = Arithmetic()
    terms = [(cells.add(Cell.PLANE, 0, j), weight) for j, weight in enumerate(weights)]
    return lower_cells(cells, list(cells.total(terms, span).digits))


@dataclass(frozen=True)
class Table:
    """The setting of a look-up: a whole number for each index from 0."""

    data: bytes  # little-endian int64
    ends: tuple[int, int]  # of the result's range

    @property
    def entries(self) -> np.ndarray:
        return np.frombuffer(self.data, "<i8")


def _lookup_plan(table: Table, index: Span, span: Span) -> Plan:
    logic, bits = Logic(), len(index.weights)
    entries = table.entries.take(np.arange(2**bits), mode="clip")
    selects = [logic.plane(0, j) if index.bottom < index.top else index.top >> j & 1 for j in range(bits)]
    literals = table_logic(
        logic, selects, [entries >> place & 1 for place in range(len(span.weights))], MAX_LOOKUP_GATES
    )
    if literals is None:
        raise LimitError(
            f"a table of {len(table.entries):,} entries needs more than the limit of {MAX_LOOKUP_GATES:,} gates; "
            "write it as arithmetic, and a machine as a step for sc.scan"
        )
    return lower(logic, literals)


def table_logic(logic: Logic, selects: Sequence[int], tables: Sequence[np.ndarray], most: int) -> list[int] | None:
    """A tree of multiplexers for each truth table, in which equal branches are made once, or None past `most` nodes."""
    literals = np.where(np.ravel(tables), TRUE, FALSE)
    for select in selects:  # each halves the truth tables, from their lowest index bit on
        pairs, which = np.unique(literals[::2] << 32 | literals[1::2], return_inverse=True)
        if len(logic.nodes) + len(pairs) > most:
            return None
        literals = np.array([_either(logic, select, *divmod(pair, 2**32)) for pair in pairs.tolist()])[which]
    return literals.tolist()


def _either(logic: Logic, select: int, if_0: int, if_1: int) -> int:
    """A multiplexer whose first input is never a negation, so that a function and its opposite share their gates."""
    negated = if_0 & 1
    if if_0 == if_1 ^ 1:
        return logic.parity([select, if_0])
    return logic.mux(select, if_0 ^ negated, if_1 ^ negated) ^ negated
