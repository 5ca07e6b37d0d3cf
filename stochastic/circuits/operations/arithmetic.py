"""Whole numbers as Boolean logic on their binary digits: the adders, comparators and dividers of the operations.

A signal here is a literal, as in `core/logic.py`: twice the number of a gate, plus 1 for its inverse. So `x ^ 1` is
NOT x, and FALSE and TRUE are the two smallest literals. Every result's range is known beforehand, so the logic works
modulo a power of two that holds the range, and nothing overflows.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stochastic.circuits.operations.spans import BIT, Span
from stochastic.core.compiler.adders import Cell, Cells
from stochastic.core.compiler.lower import lower_cells
from stochastic.core.logic import FALSE, TRUE, Logic
from stochastic.core.program.plan import Plan

Terms = Iterable[tuple[int, int]]  # Pairs of a literal and its weight.


class Number(NamedTuple):
    """The literals of a number's digits, lowest first, and its range."""

    digits: Sequence[int]
    span: Span

    def digit(self, place: int) -> int:
        """Gives the digit in any place. Above the stored ones, a signed number repeats its sign."""
        if place < len(self.digits):
            return self.digits[place]
        return self.digits[-1] if self.span.bottom < 0 else FALSE

    @property
    def terms(self) -> Terms:
        return zip(self.digits, self.span.weights, strict=True)


def constant_number(value: int) -> Number:
    span = Span(value, value)
    return Number([TRUE if value >> place & 1 else FALSE for place in range(span.width)], span)


def one_bit(literal: int) -> Number:
    return Number([literal], BIT)


class Arithmetic(Cells):
    """Builds gates. It makes none where a constant or a repeated input already decides the result."""

    def source(self, number: int, span: Span) -> Number:
        """Gives the number whose digits are the planes of one of the plan's sources."""
        return Number([self.add(Cell.PLANE, number, place) for place in range(span.width)], span)

    def both(self, a: int, b: int) -> int:
        if a == b:
            return a
        return FALSE if a == b ^ 1 else super().both(a, b)

    def differ(self, a: int, b: int) -> int:
        # With a constant, or with two literals of one gate, the XOR of the literals is the literal of the XOR.
        is_decided = min(a, b) <= TRUE or a >> 1 == b >> 1
        return a ^ b if is_decided else self.add(Cell.XOR, a, b)

    def choose(self, select: int, if_0: int, if_1: int) -> int:
        if if_0 == if_1 or select <= TRUE:
            return if_1 if select else if_0
        if if_0 <= TRUE:
            # With FALSE this is an AND. With TRUE it is the same AND, with `if_1` and the result inverted.
            return self.both(select, if_1 ^ if_0) ^ if_0
        if if_1 <= TRUE:
            return self.choose(select ^ 1, if_1, if_0)
        return self.add(Cell.MUX, select, if_0, if_1)

    def majority(self, *inputs: int) -> int:
        least, a, b = sorted(inputs)
        if least > TRUE:
            return self.add(Cell.MAJORITY, least, a, b)
        return self.either(a, b) if least == TRUE else self.both(a, b)

    def total(self, terms: Terms, span: Span) -> Number:
        """Gives a weighted sum of bits, by the carry-save adders that voters use."""
        width = span.width
        constant, literals, weights = 0, [], []
        for literal, weight in terms:
            if weight < 0:  # -w * x equals w * (NOT x) - w.
                constant += weight
                literal, weight = literal ^ 1, -weight
            if literal == TRUE:
                constant += weight
            elif literal != FALSE:
                literals.append(literal)
                weights.append(weight % 2**width)
        return Number(self.digits(literals, weights, constant, width), span)

    def less(self, a: Number, b: Number) -> int:
        """Gives a < b, as the borrow out of a - b. The highest digit of signed numbers counts the other way round."""
        if a.span.top < b.span.bottom or a.span.bottom >= b.span.top:
            return TRUE if a.span.top < b.span.bottom else FALSE
        borrow = FALSE
        for place, weight in enumerate(a.span.hull(b.span).weights):
            borrow = self.majority(a.digit(place) ^ (weight > 0), b.digit(place) ^ (weight < 0), borrow)
        return borrow

    def where(self, condition: int, a: Number, b: Number, span: Span) -> Number:
        return Number([self.choose(condition, b.digit(i), a.digit(i)) for i in range(span.width)], span)

    def extreme(self, pick: Callable[[int, int], int], a: Number, b: Number) -> Number:
        """Gives the lower of two numbers if `pick` is min, and the higher if it is max."""
        span = Span(pick(a.span.bottom, b.span.bottom), pick(a.span.top, b.span.top))
        if a.span.is_bit and b.span.is_bit:
            return Number([(self.both if pick is min else self.either)(a.digit(0), b.digit(0))], span)
        takes_b = self.less(b, a) if pick is min else self.less(a, b)
        return self.where(takes_b, b, a, span)

    def divided(self, a: Number, k: int) -> tuple[Number, Number]:
        """Gives a // k and a % k, as Python has them, by long division."""
        quotients = Span(a.span.bottom // k, a.span.top // k)
        if k.bit_count() == 1:  # A power of two only cuts the digits in two.
            shift = k.bit_length() - 1
            digits = [a.digit(place) for place in range(shift + quotients.width)]
            return Number(digits[shift:], quotients), Number(digits[:shift], Span(0, k - 1))
        # Taking off the lowest quotient times k first leaves a rest that is never negative.
        least = min(quotients.bottom, 0)
        rest = self.total([*a.terms, (TRUE, -least * k)], Span(0, max(a.span.top - least * k, 0)))
        found = [(TRUE, least)]
        for place in reversed(range((quotients.top - least).bit_length())):
            reaches = self.less(rest, constant_number(k << place)) ^ 1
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


@lru_cache(maxsize=256)
def digits_plan(weights: tuple[int, ...], span: Span) -> Plan:
    """Gives the plan for the binary digits of a weighted sum of the planes of source 0."""
    cells = Arithmetic()
    terms = [(cells.add(Cell.PLANE, 0, j), weight) for j, weight in enumerate(weights)]
    return lower_cells(cells, list(cells.total(terms, span).digits))


def table_logic(logic: Logic, selects: Sequence[int], tables: Sequence[np.ndarray], most: int) -> list[int] | None:
    """Builds a tree of multiplexers for each truth table, and gives the literal of each root.

    Equal branches are made once. If the logic would still have more than `most` nodes, the result is None.
    """
    literals = np.where(np.ravel(tables), TRUE, FALSE)
    for select in selects:  # Each bit of the index, from the lowest on, joins neighbours and so halves the tables.
        pairs, which = np.unique(literals[::2] << 32 | literals[1::2], return_inverse=True)
        if len(logic.nodes) + len(pairs) > most:
            return None
        literals = np.array([_multiplexer(logic, select, *divmod(pair, 2**32)) for pair in pairs.tolist()])[which]
    return literals.tolist()


def _multiplexer(logic: Logic, select: int, if_0: int, if_1: int) -> int:
    """Builds a multiplexer whose first input is never inverted, so that a function and its opposite share gates."""
    negated = if_0 & 1
    if if_0 == if_1 ^ 1:
        return logic.parity([select, if_0])
    return logic.mux(select, if_0 ^ negated, if_1 ^ negated) ^ negated
