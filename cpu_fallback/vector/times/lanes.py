"""Lets LLVM kernels use vectors of floats and of narrow integers, as ir.py does for 64-bit words.

An operator on `Lanes` writes the instruction for it. No instruction has a fast-math flag, so LLVM never fuses a
multiplication with an addition, and the results equal NumPy's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..ir import DOUBLE, FLOAT, HALF, WORD, Function, Value, vector

_BYTES = {FLOAT: 4, DOUBLE: 8, HALF: 4, WORD: 8}
_SAME_SIZE = {FLOAT: HALF, DOUBLE: WORD, HALF: FLOAT, WORD: DOUBLE}

Number = int | float | np.floating


def _operator(of_integers: str, of_floats: str = "") -> Callable[["Lanes", "Lanes | Number"], "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | Number") -> "Lanes":
        instruction = getattr(self.builder, of_floats if self.is_float else of_integers)
        return self.wrap(instruction(self.raw, self.like(other).raw))

    return apply


def _comparison(sign: str) -> Callable[["Lanes", "Lanes | Number"], "Lanes"]:
    def apply(self: "Lanes", other: "Lanes | Number") -> "Lanes":
        instruction = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return self.wrap(instruction(sign, self.raw, self.like(other).raw))

    return apply


class Lanes:
    """A vector, or a single number where `count` is 1. Integers are signed."""

    def __init__(self, function: Function, raw: Any) -> None:
        self.function, self.builder, self.raw = function, function.builder, raw
        self.count: int = getattr(raw.type, "count", 1)
        self.element = raw.type.element if self.count > 1 else raw.type
        self.is_float = self.element in (FLOAT, DOUBLE)

    __add__, __sub__, __mul__ = _operator("add", "fadd"), _operator("sub", "fsub"), _operator("mul", "fmul")
    __truediv__ = _operator("sdiv", "fdiv")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__, shifted_unsigned = _operator("shl"), _operator("ashr"), _operator("lshr")
    __lt__, __le__, __gt__, equals = _comparison("<"), _comparison("<="), _comparison(">"), _comparison("==")

    def wrap(self, raw: Any) -> "Lanes":
        return Lanes(self.function, raw)

    def like(self, other: "Lanes | Number") -> "Lanes":
        """Turns the other into a vector of this length. A Python number gets this vector's type too."""
        if not isinstance(other, Lanes):
            number = float(other) if self.is_float else other
            return self.wrap(self.raw.type([number] * self.count if self.count > 1 else number))
        return other.repeated(self.count)

    def repeated(self, count: int) -> "Lanes":
        return self if count == self.count else self.wrap(self.function.repeated(self.raw, count))

    def choose(self, if_true: "Lanes", if_false: "Lanes | Number") -> "Lanes":
        if_true = if_true.repeated(self.count)
        return self.wrap(self.builder.select(self.raw, if_true.raw, if_true.like(if_false).raw))

    def minimum(self, other: "Lanes | Number") -> "Lanes":
        other = self.like(other)
        return (self < other).choose(self, other)

    def maximum(self, other: "Lanes | Number") -> "Lanes":
        other = self.like(other)
        return (self > other).choose(self, other)

    def recast(self) -> "Lanes":
        """Reads the same bits as integers if they are floats, and as floats if they are integers."""
        return self.wrap(self.builder.bitcast(self.raw, vector(self.count, _SAME_SIZE[self.element])))

    def to(self, element: Any) -> "Lanes":
        """Converts to the nearest numbers of another type. It can't turn floats into integers."""
        if element == self.element:
            return self
        wider = _BYTES[element] > _BYTES[self.element]
        if self.is_float:
            convert = self.builder.fpext if wider else self.builder.fptrunc
        elif element in (HALF, WORD):
            convert = self.builder.sext if wider else self.builder.trunc
        else:
            convert = self.builder.sitofp
        return self.wrap(convert(self.raw, vector(self.count, element)))

    def word(self) -> Value:
        """Widens a single integer to a word, with zeros in front."""
        return Value(self.function, self.builder.zext(self.raw, WORD))

    def flags(self) -> Value:
        """Packs a comparison's lanes into the low bits of a word."""
        return Value(self.function, self.raw).bits()


class Array:
    """Numbers of one type from an address on, read and written `count` at a time."""

    def __init__(self, address: Value, element: Any, count: int = 1) -> None:
        self._address, self._element, self._count = address, element, count
        self._builder, self._size = address.function.builder, _BYTES[element]

    def _pointer(self, index: Value | int) -> Any:
        first = self._builder.inttoptr(self._address.raw, self._element.as_pointer())
        wanted = self._builder.gep(first, [self._address.function.value(index).raw])
        return self._builder.bitcast(wanted, vector(self._count, self._element).as_pointer())

    def __getitem__(self, index: Value | int) -> Lanes:
        return Lanes(self._address.function, self._builder.load(self._pointer(index), align=self._size))

    def __setitem__(self, index: Value | int, value: Lanes) -> None:
        self._builder.store(value.repeated(self._count).raw, self._pointer(index), align=self._size)
