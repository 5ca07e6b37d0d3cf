"""The operations of Open-PSA expressions, on arrays over times or trials. An undefined result is NaN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from stochastic.core.errors import InputError
from stochastic.reliability.laws import periodic


class Value(NamedTuple):
    """A number and 1 minus it. Carrying both keeps the digits of a probability near 1."""

    value: Any
    complement: Any


@dataclass(frozen=True)
class Operation:
    compute: Callable[..., Any]  # from values to a value, or to a value and its complement
    arguments: Sequence[str] = ()  # each "name:domain", where a built-in restricts them


# For each domain: its description, and its least and greatest value.
_DOMAINS = {
    "": ("a number", -np.inf, np.inf),
    "0+": ("0 or more", 0.0, np.inf),
    "+": ("above 0", np.finfo(float).smallest_subnormal, np.inf),
    "1+": ("1 or more", 1.0, np.inf),
    "p": ("from 0 to 1", 0.0, 1.0),
}


def _fold(step: Callable[[Any, Any], Any]) -> Operation:
    return Operation(lambda *values: reduce(step, values))


def _logic(test: Callable[..., Any]) -> Operation:
    return Operation(lambda *values: np.where(np.isnan(sum(values)), np.nan, test(*values)))


def _law(compute: Callable[..., Any], arguments: str) -> Operation:
    return Operation(compute, arguments.split(", "))


def _decay(exponent: Any) -> tuple[Any, Any]:
    return -np.expm1(-exponent), np.exp(-exponent)


def _glm(on_demand: Any, rate: Any, repair: Any, time: Any) -> tuple[Any, Any]:
    total = rate + repair
    mixed, unmixed = _decay(total * time)
    share = mixed / np.where(total > 0, total, 1)
    return on_demand * unmixed + rate * share, (1 - on_demand) * unmixed + repair * share


def _weibull(scale: Any, shape: Any, shift: Any, time: Any) -> tuple[Any, Any]:
    return _decay((np.maximum(time - shift, 0) / scale) ** shape)


def _periodic_test(*values: Any) -> tuple[Any, Any]:
    if np.any(values[6] > values[3]):
        raise InputError("has a test duration above the time between tests; shorten it")
    return periodic.full_model(*values)


def _uniform(low: Any, high: Any) -> Any:
    if np.any(low > high):
        raise InputError("has its lower bound above its upper bound; swap them")
    return (low + high) / 2


def _histogram(*values: Any) -> Any:
    """The first bound, then each bin's upper bound and value. A bin weighs as much as it is wide."""
    bounds = [values[0], *values[1::2]]
    widths = [high - low for low, high in pairwise(bounds)]
    if any(np.any(width <= 0) for width in widths):
        raise InputError("needs bounds that rise from bin to bin")
    return sum(width * value for width, value in zip(widths, values[2::2], strict=True)) / sum(widths)


_GLM = _law(_glm, "probability on demand:p, failure rate:0+, repair rate:0+, time:0+")
_UNARY = {"neg": "negative", "acos": "arccos", "asin": "arcsin", "atan": "arctan"} | {
    name: name for name in ("abs", "cos", "cosh", "sin", "sinh", "tan", "tanh", "log", "log10", "sqrt", "ceil", "floor")
}
COMPARISONS = {
    "eq": "equal",
    "df": "not_equal",
    "lt": "less",
    "gt": "greater",
    "leq": "less_equal",
    "geq": "greater_equal",
}

# By tag and number of arguments; None stands for one or more.
OPERATIONS: dict[str, dict[int | None, Operation]] = {
    **{tag: {1: Operation(getattr(np, name))} for tag, name in _UNARY.items()},
    **{tag: {2: _logic(getattr(np, name))} for tag, name in COMPARISONS.items()},
    "pi": {0: Operation(lambda: np.pi)},
    "exp": {1: Operation(lambda x: _decay(-x)[::-1])},
    "mod": {2: Operation(np.fmod)},
    "pow": {2: Operation(np.power)},
    "add": {None: _fold(np.add)},
    "sub": {None: _fold(np.subtract)},
    "mul": {None: _fold(np.multiply)},
    "div": {None: _fold(np.divide)},
    "min": {None: _fold(np.minimum)},
    "max": {None: _fold(np.maximum)},
    "mean": {None: Operation(lambda *values: sum(values) / len(values))},
    "not": {1: _logic(np.logical_not)},
    "and": {None: _logic(lambda *values: reduce(np.logical_and, values, True))},
    "or": {None: _logic(lambda *values: reduce(np.logical_or, values, False))},
    "ite": {3: Operation(lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)))},
    "exponential": {2: _law(lambda rate, time: _decay(rate * time), "failure rate:0+, time:0+"), 4: _GLM},
    "glm": {4: _GLM},
    "weibull": {4: _law(_weibull, "scale:+, shape:+, time shift:0+, time:0+")},
    "periodic-test": {
        4: _law(periodic.instant_repair, "failure rate:0+, time between tests:+, first test:0+, time:0+"),
        5: _law(
            periodic.instant_test,
            "failure rate:0+, repair rate:0+, time between tests:+, first test:0+, time:0+",
        ),
        11: _law(
            _periodic_test,
            "failure rate:0+, failure rate under test:0+, repair rate:0+, time between tests:+, "
            "first test:0+, probability of harm by a test:p, test duration:0+, availability under test:, "
            "test coverage:p, probability of a bad restart:p, time:0+",
        ),
    },
    "uniform-deviate": {2: Operation(_uniform)},
    "normal-deviate": {2: _law(lambda mean, _: mean, "mean:, standard deviation:0+")},
    "lognormal-deviate": {
        2: _law(lambda mu, sigma: np.exp(mu + sigma**2 / 2), "mu:, sigma:0+"),
        3: _law(lambda mean, *_: mean, "mean:0+, error factor:1+, confidence level:p"),
    },
    "gamma-deviate": {2: _law(np.multiply, "shape:+, scale:+")},
    "beta-deviate": {2: _law(lambda a, b: (a / (a + b), b / (a + b)), "alpha:+, beta:+")},
    "histogram": {None: Operation(_histogram)},
}


def operation_for(tag: str, count: int) -> Operation:
    forms = OPERATIONS[tag]
    found = forms.get(count) or (forms.get(None) if count else None)
    if found is None:
        takes = " or ".join("1 or more" if form is None else str(form) for form in forms)
        raise InputError(f"has {count} arguments, but takes {takes}")
    return found


def check_argument(operation: Operation, index: int, value: Any) -> None:
    if operation.arguments:
        name, _, domain = operation.arguments[index].partition(":")
        wanted, low, high = _DOMAINS[domain]
        value = np.asarray(value)
        wrong = value[(value < low) | (value > high)]
        if wrong.size:
            raise InputError(f"needs a {name} that is {wanted}, not {wrong[0]:g}")


def is_deviate(tag: str) -> bool:
    return tag.endswith("-deviate") or tag == "histogram"


def into_domains(tag: str, arguments: Sequence[Value]) -> tuple[list[Value], np.ndarray]:
    """Moves the arguments that are arrays of draws into their domains, and says in which trials it had to."""
    inside, moved = list(arguments), np.array(False)
    for index, written in enumerate(operation_for(tag, len(arguments)).arguments):
        value = arguments[index].value
        _, low, high = _DOMAINS[written.partition(":")[2]]
        outside = np.asarray((value < low) | (value > high))
        if outside.ndim and outside.any():
            clipped = np.clip(value, low, high)
            inside[index], moved = Value(clipped, 1 - clipped), moved | outside
    return inside, moved


def apply(tag: str, arguments: Sequence[Value]) -> Value:
    """Raises an InputError that goes on from the operation's tag."""
    operation = operation_for(tag, len(arguments))
    values = [np.asarray(argument.value, dtype=float) for argument in arguments]
    for index, value in enumerate(values):
        check_argument(operation, index, value)
    if tag == "sub" and len(values) == 2 and not values[0].ndim and arguments[0] == (1, 0):
        return Value(arguments[1].complement, arguments[1].value)
    with np.errstate(all="ignore"):
        result = operation.compute(*values)
        value, complement = result if isinstance(result, tuple) else (result, 1 - result)
    undefined = ~np.isfinite(value)
    return Value(np.where(undefined, np.nan, value), np.where(undefined, np.nan, complement))
