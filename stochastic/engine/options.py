"""The options of a sampled run, checked, and the ways in which people write their values."""

import math
import operator
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any

from stochastic.errors import InputError, did_you_mean
from stochastic.program import lfsr
from stochastic.program.ops import MAX_LENGTH

BACKENDS = ("auto", "gpu", "cpu", "numpy")
ENCODINGS = ("bernoulli", "non-bernoulli", "sobol", "lfsr")
DEFAULT_LENGTH = 2**24
MAX_REPLICATES = 2**20


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """An int from an int, a whole float, or text such as 1000003, 1e9 or 2^30."""
    number: Any = None
    text = str(value).strip().replace("**", "^")
    try:
        if power := re.fullmatch(r"(\d{1,20}) *\^ *(\d{1,3})", text):
            number = int(power[1]) ** int(power[2])
        elif not isinstance(value, bool):
            number = Decimal(value if isinstance(value, float) else text)
    except InvalidOperation:
        pass
    if number is None or (isinstance(number, Decimal) and not number.is_finite()):
        raise InputError(f"{name} must be a whole number, such as 1000, 1e9 or 2^30, not '{value}'")
    if not low <= number <= high:
        limit = f"2^{high.bit_length() - 1}" if high > 2**16 and high.bit_count() == 1 else f"{high:,}"
        raise InputError(f"{name} must be from {low} to the limit of {limit}, not {value}")
    if number != int(number):
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(number)


def real_number(name: str, value: Any, low: float, high: float = math.inf, *, ends: bool = False) -> float:
    """A finite float between `low` and `high`, which themselves are allowed if `ends`."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    less = operator.le if ends else operator.lt
    if not (math.isfinite(number) and less(low, number) and less(number, high)):
        if high == math.inf:
            wanted = f"of at least {low:g}" if ends else f"above {low:g}"
        else:
            wanted = f"from {low:g} to {high:g}" if ends else f"above {low:g} and below {high:g}"
        raise InputError(f"{name} must be a number {wanted}, not '{value}'")
    return number


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    text = str(value).strip().lower().replace("_", "-")
    if text not in choices:
        raise InputError(f"unknown {name} '{value}'{did_you_mean(text, choices)}; use {', '.join(choices)}")
    return text


def listed(value: Any) -> list[Any]:
    """The items of a sequence or of comma-separated text; anything else is one item."""
    if isinstance(value, str):
        return value.split(",")
    return list(value) if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0 else [value]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Sampling:
    """How to sample. Values may come as users write them, and None stands for the default."""

    length: Any = None
    seed: Any = None
    backend: Any = "auto"
    threads: Any = None
    encoding: Any = "bernoulli"
    replicates: Any = None
    lfsr_width: Any = 32
    confidence: Any = 0.95
    checkpoint: Any = None  # a path
    scheduler: Any = None  # "local", an address or a Dask client
    devices: Any = None  # GPU numbers

    def __post_init__(self) -> None:
        def settle(name: str, default: Any, check: Any, *limits: Any) -> None:
            value = getattr(self, name)
            label = name.replace("_", " ")
            object.__setattr__(self, name, default if value is None else check(label, value, *limits))

        settle("length", None, whole_number, 1, MAX_LENGTH)
        settle("seed", None, whole_number, 0, 2**64 - 1)
        settle("backend", "auto", one_of, BACKENDS)
        settle("threads", None, whole_number, 1, 4096)
        settle("encoding", "bernoulli", one_of, ENCODINGS)
        default_replicates = min(16, self.length or 16) if self.encoding in ("sobol", "lfsr") else 1
        settle("replicates", default_replicates, whole_number, 1, MAX_REPLICATES)
        settle("lfsr_width", 32, whole_number, lfsr.MIN_WIDTH, lfsr.MAX_WIDTH)
        settle("confidence", 0.95, real_number, 0, 1)
        settle("devices", None, _device_numbers)
        if self.replicates > (self.length or DEFAULT_LENGTH):
            raise InputError(
                f"{self.replicates} replicates can't share a length of {self.length}; "
                "the length is their total, so raise it or use fewer"
            )
        if self.devices and (self.backend not in ("auto", "gpu") or self.scheduler is not None):
            raise InputError("devices picks this machine's GPUs; drop it, or the other back end or scheduler")


def _device_numbers(name: str, value: Any) -> tuple[int, ...]:
    numbers = tuple(whole_number("a device", item, 0, 1023) for item in listed(value))
    if not numbers or len(set(numbers)) < len(numbers):
        raise InputError(f"{name} must list each GPU once, as in 0,1, not '{value}'")
    return numbers
