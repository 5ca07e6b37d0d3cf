"""Settings on a fault tree: `pump.q=0.01`, `lambda=2e-5`, `maintenance=true`, `vote.k=3`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from stochastic.core.errors import InputError, did_you_mean, prefixed
from stochastic.core.values import numbers
from stochastic.core.values.words import keyword, shown, tidy
from stochastic.reliability.formats.openpsa.definitions import Definition, Definitions
from stochastic.reliability.formats.openpsa.expressions import constant
from stochastic.reliability.formats.openpsa.groups import model_of
from stochastic.reliability.formats.openpsa.operations import Value

# What a setting changes (a kind of definition, or a key of the model), the definition's name and the key.
Target = tuple[str, str, str]
Reader = Callable[[Any], Any]

_MODEL_KEYS: dict[str, Reader] = {"time": numbers.non_negative, "level": partial(numbers.whole, least=1)}


def _q(value: object) -> Value:
    return Value(*numbers.probability(value))


def _p(value: object) -> Value:
    return Value(*numbers.probability(value)[::-1])


def _parameter(value: object) -> Value:
    if isinstance(value, bool) or keyword(value) in ("true", "false"):
        return constant(int(numbers.truth(value)))
    return constant(value)


def _keys(definition: Definition) -> dict[str, tuple[str, Reader]]:
    """For each key that may be typed, the key that it sets and how its value is read."""
    content = definition.element.children
    match definition.kind:
        case "parameter" | "house-event":
            read = _parameter if definition.kind == "parameter" else numbers.truth
            return dict.fromkeys(("value", ""), ("value", read))
        case "gate" if content and content[0].tag in ("atleast", "cardinality"):
            return dict.fromkeys(("k", "min"), ("k", numbers.whole))
        case "ccf-group":
            beta = {"beta": ("beta", _q)} if model_of(definition.element) == "beta-factor" else {}
            return {"q": ("q", _q), **beta}
        case "basic-event" if not definition.group:
            rate = dict.fromkeys(("life.rate", "rate"), ("rate", constant))
            ages = content and content[0].tag == "exponential" and len(content[0].children) in (1, 2)
            return {"q": ("q", _q), "p": ("q", _p), **(rate if ages else {})}
    return {}


def read_setting(definitions: Definitions, path: str, value: object, file: str) -> tuple[Target, Any]:
    target, read = _resolve(definitions, tidy(path), file)
    with prefixed(f"{file}: the value of {path}"):
        return target, read(value)


def _resolve(definitions: Definitions, path: str, file: str) -> tuple[Target, Reader]:
    if keyword(path) in _MODEL_KEYS:
        return ("model", "", keyword(path)), _MODEL_KEYS[keyword(path)]
    steps = path.split(".")
    hint = ""
    for length in range(len(steps), max(len(steps) - 3, 0), -1):
        called, key = ".".join(steps[:length]), keyword(".".join(steps[length:]))
        for names in (definitions.events, definitions.parameters, definitions.groups):
            for found in filter(None, names.candidates(called, "")):
                keys = _keys(found)
                if key in keys:
                    return (found.kind, found.name, keys[key][0]), keys[key][1]
                if found.group:
                    hint = f"; '{called}' takes its probability from its group, so set {found.group.name}.q"
                elif keys:
                    hint = f" (did you mean '{called}.{next(iter(keys))}'?)"
    hint = hint or did_you_mean(path, _paths(definitions)) or "; a path looks like EVENT.q, PARAMETER or time"
    raise InputError(f"{file}: the path {shown(path)} names nothing in the model{hint}")


def _paths(definitions: Definitions) -> Iterator[str]:
    yield from _MODEL_KEYS
    for names in (definitions.parameters, definitions.groups, definitions.events):
        for called, definition in names.by_name.items():
            yield from (f"{called}.{key}" if key else called for key in _keys(definition))
