"""Checks the values of options. They are read as the values in a file are, and an error names the option."""

import math
import operator
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.values import numbers
from stochastic.core.values.words import choice_named

_DIGIT_SEPARATOR = re.compile(r"(?<=\d)_(?=\d)")


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """An int from an int, a whole float, or text such as 1000003, 1e9 or 2^30."""
    if type(value) is int and low <= value <= high:  # the usual case, without the general reader's cost
        return value
    try:
        number = numbers.decimal(_plain(value))
    except InputError:
        raise InputError(f"{name} must be a whole number, such as 1000, 1e9 or 2^30, not '{value}'") from None
    # The shortest decimal form of a large float, such as 2.0**62, is not its exact value.
    exact = value if isinstance(value, float) else number
    if not low <= exact <= high:
        limit = f"2^{high.bit_length() - 1}" if high > 2**16 and high.bit_count() == 1 else f"{high:,}"
        raise InputError(f"{name} must be from {low} to the limit of {limit}, not {value}")
    if exact != int(exact):
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(exact)


def real_number(name: str, value: object, low: float, high: float = math.inf, *, ends: bool = False) -> float:
    """A finite float between `low` and `high`, which themselves are allowed if `ends`."""
    number = math.nan
    with suppress(InputError):
        number = value if type(value) is float else numbers.number(_plain(value))
    less = operator.le if ends else operator.lt
    if not (math.isfinite(number) and less(low, number) and less(number, high)):
        if high == math.inf:
            wanted = f"of at least {low:g}" if ends else f"above {low:g}"
        else:
            wanted = f"from {low:g} to {high:g}" if ends else f"above {low:g} and below {high:g}"
        raise InputError(f"{name} must be a number {wanted}, not '{value}'")
    return number


def _plain(value: Any) -> object:
    """The number inside a NumPy scalar or an array without axes, and text without Python's digit separators."""
    if isinstance(value, str):
        return _DIGIT_SEPARATOR.sub("", value)
    return value.item() if getattr(value, "ndim", None) == 0 else value


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    choice = value if type(value) is str and value in choices else choice_named(str(value), choices)
    if choice is None:
        raise InputError(
            f"unknown {name} '{value}'{did_you_mean(str(value).lower(), choices)}; use {', '.join(choices)}"
        )
    return choice


def is_list(value: object) -> bool:
    """Whether a value is a sequence or comma-separated text, and not one item."""
    if isinstance(value, str):
        return "," in value
    return isinstance(value, Iterable) and getattr(value, "ndim", None) != 0


def items_of(value: Any) -> list[Any]:
    """The items of a sequence or of comma-separated text; anything else is one item."""
    if not is_list(value):
        return [value]
    return value.split(",") if isinstance(value, str) else list(value)
