"""The settings that `--vary` and `--for-each` spell out."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from stochastic.core.errors import InputError, LimitError, prefixed
from stochastic.core.times_and_lengths import stepped_range
from stochastic.core.values import numbers
from stochastic.core.values.options import items_of
from stochastic.core.values.words import shown

Sweep = Mapping[str, Any] | Iterable[str] | str

MAX_DESIGNS = 100_000


@dataclass(frozen=True)
class Axis:
    """Values that one path takes in turn, or several paths together."""

    paths: tuple[str, ...]
    values: tuple[Any, ...]

    @property
    def is_numeric(self) -> bool:
        return all(type(value) in (int, float) for value in self.values)


def parse_sweep(option: str, given: Sweep | None) -> list[Axis]:
    """From "PATH=VALUES", a list of those, or a mapping from paths to values."""
    if isinstance(given, Mapping):
        pairs = [(str(path), values) for path, values in given.items()]
    else:
        pairs = []
        for item in [] if given is None else [given] if isinstance(given, str) else items_of(given):
            path, _, values = item.rpartition("=") if isinstance(item, str) else ("", "", "")
            if not path.strip() or not values.strip():
                raise InputError(f"{option} takes PATH=3..40 or PATH=a,b,c, not {shown(item)}")
            pairs.append((path, values))
    axes = []
    for path, values in pairs:
        with prefixed(f"{option} {shown(path)}:"):
            axes.append(Axis(tuple(part.strip() for part in path.split(",")), _values(values)))
    return axes


def combinations(axes: list[Axis]) -> list[dict[str, Any]]:
    """Every choice of one value on each axis; the last axis changes fastest."""
    return [
        {path: value for axis, value in zip(axes, choice, strict=True) for path in axis.paths}
        for choice in product(*(axis.values for axis in axes))
    ]


def setting_text(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{path}={setting_text(value)}" for path, value in settings.items())


def check_sweep(axes: list[Axis]) -> None:
    paths = [path for axis in axes for path in axis.paths]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"the path {shown(twice[0])} is swept twice; give all its values in one place")
    if (count := math.prod(len(axis.values) for axis in axes)) > MAX_DESIGNS:
        raise LimitError(f"the sweep has {count:,} points or more; the limit is {MAX_DESIGNS:,}. Narrow a range")


def _values(given: Any) -> tuple[Any, ...]:
    values: Iterable[Any]
    if isinstance(given, str):
        values = (value for item in _items(given) for value in _spread(item.strip()))
    else:
        values = given if isinstance(given, range) else items_of(given)
    plain = (
        value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for value in islice(values, MAX_DESIGNS + 1)
    )
    distinct = tuple({repr(value): value for value in plain}.values())
    if not distinct:
        raise InputError("there are no values; give at least one")
    return distinct


def _items(text: str) -> list[str]:
    """Splits at the commas outside brackets, since a value may be a list."""
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and not depth:
            items.append("")
        else:
            items[-1] += letter
    return items


def _range_part(text: str) -> float:
    try:
        return numbers.number(text)
    except InputError:
        raise InputError(f"a range start:end:step takes numbers, not {shown(text)}") from None


def _spread(text: str) -> Iterable[Any]:
    if not text:
        raise InputError("a value is empty; remove the spare comma")
    if text[0] in "[{\"'":
        return [text]
    if ".." in text:
        try:
            first, last = (numbers.whole(end.strip(), least=-(10**40)) for end in text.split("..", 1))
        except InputError:
            raise InputError(
                f"a range a..b takes whole numbers, not {shown(text)}; for other steps write start:end:step"
            ) from None
        if first > last:
            raise InputError(f"the range {shown(text)} runs backwards; put the lower end first")
        return range(first, last + 1)
    if ":" in text:
        steps = stepped_range(text, _range_part)
        return map(int, steps) if all(step.is_integer() for step in steps) else steps
    if re.fullmatch(r"[+-]?\d{1,40}", text):
        return [int(text)]
    try:
        return [numbers.number(text)]
    except InputError:
        return [text]  # a word, which the model's reader judges
