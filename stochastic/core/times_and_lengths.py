"""The ways in which users write times and lengths."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from stochastic.core.errors import InputError
from stochastic.core.program.ops import MAX_LENGTH
from stochastic.core.values.options import is_list, items_of, real_number, whole_number
from stochastic.core.values.words import shown

MAX_TIMES = 100_000


def parse_times(value: Any, name: str = "time") -> list[float] | None:
    """Times from a number, a sequence, or text such as 100,200 or 0:4000:500 (the end included)."""
    if value is None:
        return None
    times: list[float] = []
    for item in items_of(value):
        is_range = isinstance(item, str) and ":" in item
        times += stepped_range(item, lambda part: _time(part, name)) if is_range else [_time(item, name)]
        if len(times) > MAX_TIMES:
            break
    if not 0 < len(times) <= MAX_TIMES:
        raise InputError(f"{name} must give from 1 to the limit of {MAX_TIMES:,} times")
    return times


def one_time(value: Any, remedy: str) -> list[float] | None:
    times = parse_times(value)
    if times and len(times) > 1:
        raise InputError(f"time must be a single number here, not {len(times)}; {remedy}")
    return times


def is_curve(value: Any) -> bool:
    """Whether `time` was given as a list or a range, even one that holds a single time."""
    return is_list(value) or (isinstance(value, str) and ":" in value)


def _time(value: Any, name: str) -> float:
    return real_number(name, value, 0, ends=True)


def stepped_range(text: str, number: Callable[[str], float]) -> list[float]:
    """The values of start:end:step, the end included. `number` reads each of the three."""
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"a range is start:end:step, as in 0:4000:500, not {shown(text)}")
    # In decimal, 0:0.3:0.1 reaches its end.
    start, end, step = (Decimal(repr(number(part))) for part in parts)
    if step <= 0 or end < start:
        raise InputError(f"the range {shown(text)} needs a step above 0 and an end not before its start")
    steps = int((end - start) / step)
    if steps >= MAX_TIMES:
        raise InputError(f"the range {shown(text)} passes the limit of {MAX_TIMES:,} values; take a greater step")
    return [float(start + i * step) for i in range(steps + 1)]


def parse_lengths(value: Any) -> list[int]:
    """Distinct lengths in order, from a sequence or text such as 100,1e3 or 2^8..2^24 (doubling)."""
    lengths: set[int] = set()
    for item in items_of(value):
        ends = [whole_number("a length", end, 1, MAX_LENGTH) for end in str(item).split("..", 1)]
        if ends[0] > ends[-1]:
            raise InputError(f"the range of lengths '{item}' runs backwards; put the shorter one first")
        lengths.update(ends[0] << i for i in range((ends[-1] // ends[0]).bit_length()))
    if not lengths:
        raise InputError("lengths is empty; give a list, or a range such as 2^8..2^24")
    return sorted(lengths)
