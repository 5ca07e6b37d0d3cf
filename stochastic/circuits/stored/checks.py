"""Checks the numbers and functions that users give for streams. An error names the first bad number by its index."""

import inspect
import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from stochastic.circuits.stored.storage import host_array
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_STATES, SUM_TOLERANCE
from stochastic.core.values.options import items_of, real_number

_BITS_OF_ONE = np.float64(1).view(np.uint64)
_broadcast_shapes = lru_cache(maxsize=256)(np.broadcast_shapes)  # NumPy is slow at this, since it makes arrays.


def _refuse_stream(name: str, values: Any) -> None:
    if hasattr(values, "decode") and hasattr(values, "top"):
        raise InputError(
            f"{name} must be numbers, not a stream; decode it first. In an architecture, turn a stream of whole "
            "numbers into bits with a comparator, as in enc.uniform(8) < enc.input('x', 77, bits=8)"
        )


def number_array(name: str, values: Any) -> np.ndarray:
    """Reads real numbers as a NumPy array. If they are one already, it is not copied."""
    if isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise InputError(f"{name} has masked elements; fill them first")
    _refuse_stream(name, values)
    try:
        array = host_array(values)
        if array.dtype.kind in "OSU":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be real numbers, not {array.dtype}")
    return array


def first_of(name: str, array: np.ndarray, is_bad: np.ndarray) -> str:
    """Gives text such as "values[2, 3] is 1.5", for the first bad element."""
    index = np.unravel_index(np.argmax(is_bad), array.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    return f"{name}{place} is {array[index]}"


def check_range(name: str, values: np.ndarray, bipolar: bool) -> np.ndarray:
    """Checks that all values lie from 0 to 1, or from -1 to 1 if they are bipolar, and gives them back."""
    if not bipolar and values.dtype == float and values.view(np.uint64).max(initial=0) <= _BITS_OF_ONE:
        return values  # One pass is enough: read as whole numbers, negative doubles and NaN are larger than 1.
    lowest = -1 if bipolar else 0
    if not values.size or (values.min() >= lowest and values.max() <= 1):
        return values
    culprit = first_of(name, values, ~((values >= lowest) & (values <= 1)))
    if bipolar:
        raise InputError(f"{culprit}, but a bipolar value must be from -1 to 1; scale or clip the values")
    remedy = "pass bipolar=True" if values.min() >= -1 and values.max() <= 1 else "scale or clip the values"
    raise InputError(f"{culprit}, but a probability must be from 0 to 1; {remedy}")


def shares_of(values: np.ndarray, bipolar: bool) -> np.ndarray:
    """Gives the probability of a 1 for each unipolar or bipolar value, as doubles."""
    return np.add(values, 1.0, dtype=float) / 2 if bipolar else values.astype(float, copy=False)


def masses_of(value: Any, bipolar: bool, for_arrays: str) -> list[float]:
    """Reads the probability of each state of one stream. `for_arrays` names what takes an array of values instead."""
    if type(value) is float and not bipolar and 0 <= value <= 1:  # This usual case skips the slower checks.
        return [1 - value, value]
    _refuse_stream("the values", value)
    if getattr(value, "ndim", 0) > 1:
        raise InputError(f"this takes one value, not an array of shape {value.shape}; use {for_arrays}")
    items = items_of(value)
    advice = f"for one stream for each value, use {for_arrays}"
    if bipolar:
        if len(items) > 1:
            raise InputError(f"this takes one bipolar value, not {len(items):,}; {advice}")
        centred = real_number("a bipolar value", value, -1, 1, ends=True)
        return [(1 - centred) / 2, (1 + centred) / 2]
    if len(items) > MAX_STATES:
        raise InputError(f"a stream has from 2 to the limit of {MAX_STATES} states, not {len(items)}; {advice}")
    return listed_masses(items, advice, is_single=len(items) == 1 and not isinstance(value, list | tuple))


def listed_masses(items: list[Any], advice: str, is_single: bool = False) -> list[float]:
    masses = [real_number("a probability", item, 0, 1, ends=True) for item in items]
    if is_single:
        return [1 - masses[0], masses[0]]
    if len(masses) < 2:
        raise InputError(f"a stream has from 2 to the limit of {MAX_STATES} states, not {len(masses)}; {advice}")
    total = math.fsum(masses)
    if abs(total - 1) > SUM_TOLERANCE:
        raise InputError(f"the states' probabilities sum to {total:.9g}; make them sum to 1, or, {advice}")
    return [mass / total for mass in masses]


def common_shape(shapes: Iterable[tuple[int, ...]], what: str = "streams") -> tuple[int, ...]:
    """Gives the shape that these shapes broadcast to. An error calls their owners `what`."""
    distinct = list(dict.fromkeys(shapes))
    if len(distinct) == 1:
        return distinct[0]
    try:
        return _broadcast_shapes(*distinct)
    except ValueError:
        listed = " and ".join(map(str, distinct))
        raise InputError(
            f"{what} of shapes {listed} don't broadcast: counting from the last axis, sizes must be equal or 1. "
            "For every pair, add an axis, as in x[:, None]"
        ) from None


def call_error(function: Callable[..., Any], /, *arguments: Any, **named: Any) -> TypeError | None:
    """Gives the reason why a function can't take these arguments, or None if it can. The function is not called."""
    try:
        inspect.signature(function).bind(*arguments, **named)
    except ValueError:  # Some built-in functions have no signature.
        pass
    except TypeError as error:
        return error
    return None
