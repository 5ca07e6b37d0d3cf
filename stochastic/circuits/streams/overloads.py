"""Connects Python's operators to the functions of operators.py. `Stream` inherits them from `Overloads`."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

from stochastic.circuits.stored.data import StreamData
from stochastic.circuits.stored.independence import plainly_apart
from stochastic.circuits.streams import dispatch, operators
from stochastic.circuits.tracing.graph import tracing

Work = Callable[[dispatch.Operand, dispatch.Operand], StreamData]
AnyStream = TypeVar("AnyStream", bound="Overloads")


def _operator(work: Work, reflected: bool = False) -> Callable[[AnyStream, Any], AnyStream]:
    """Makes the method for an operator. A reflected one, such as `__rsub__`, has the stream on its right."""

    def method(self: AnyStream, other: Any) -> AnyStream:
        if isinstance(other, Overloads):
            given: dispatch.Operand = other._data
        elif work in operators.LEFT_TO_NUMPY and not reflected and _is_real_array(other):
            return NotImplemented  # NumPy then works on the states over time.
        else:
            given = operators.whole_array(other)
        return self._wrapped(work(given, self._data) if reflected else work(self._data, given))

    return method


def _is_real_array(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "fc"


def _gate(work: Work, on_words: np.ufunc) -> Callable[[AnyStream, Any], AnyStream]:
    """Makes the method for `&`, `|` or `^`.

    Two short two-state streams go straight to NumPy's `on_words`, since the general way takes fifty times as long.
    """
    general: Callable[[AnyStream, Any], AnyStream] = _operator(work)

    def method(self: AnyStream, other: Any) -> AnyStream:
        if type(other) is type(self):
            a, b = self._data, other._data
            x, y = a.plain_bits(), b.plain_bits()
            if x is not None and y is not None and x.shape == y.shape and a.length == b.length and not tracing.get():
                depends_on = plainly_apart(a.depends_on, b.depends_on)
                if depends_on is not None:
                    return self._wrapped(StreamData(a.length, a.storage, (on_words(x, y),), 1, None, depends_on))
        return general(self, other)

    return method


class Overloads:
    """The operators of a stream, except for `==` and `!=`, which lists and dicts use too."""

    # NumPy and CuPy leave `array & stream` to the operand with the higher priority. CuPy's own is 100.
    __array_priority__ = 101

    _data: StreamData

    def _wrapped(self, data: StreamData) -> Self:
        """Gives the stream that has this data."""
        raise NotImplementedError

    __and__ = __rand__ = _gate(operators.lower, np.bitwise_and)
    __or__ = __ror__ = _gate(operators.higher, np.bitwise_or)
    __xor__ = __rxor__ = _gate(operators.differ, np.bitwise_xor)
    __add__ = _operator(operators.add)
    __sub__, __rsub__ = _operator(operators.subtract), _operator(operators.subtract, reflected=True)
    __mul__, __rmul__ = _operator(operators.multiply), _operator(operators.multiply, reflected=True)
    __floordiv__, __rfloordiv__ = _operator(operators.floor_divide), _operator(operators.floor_divide, reflected=True)
    __mod__, __rmod__ = _operator(operators.remainder), _operator(operators.remainder, reflected=True)
    __lshift__, __rlshift__ = _operator(operators.shift_left), _operator(operators.shift_left, reflected=True)
    __rshift__, __rrshift__ = _operator(operators.shift_right), _operator(operators.shift_right, reflected=True)
    __lt__, __gt__ = _operator(operators.less), _operator(operators.greater)
    __le__, __ge__ = _operator(operators.at_most), _operator(operators.at_least)

    def __radd__(self, other: Any) -> Self:
        is_start_of_sum = type(other) is int and other == 0  # The built-in `sum` starts with 0.
        return self if is_start_of_sum else self + other

    def __invert__(self) -> Self:
        return self._wrapped(dispatch.gate("not", [self._data]))

    def __neg__(self) -> Self:
        return self * -1

    def __pos__(self) -> Self:
        return self

    def __abs__(self) -> Self:
        return self._wrapped(dispatch.apply("absolute", [self._data]))

    def __bool__(self) -> bool:
        raise operators.OperandError(
            "a stream is neither true nor false, so Python's if, and, or, not, min and max can't take it; "
            "use sc.where, &, |, ~, sc.minimum and sc.maximum"
        )
