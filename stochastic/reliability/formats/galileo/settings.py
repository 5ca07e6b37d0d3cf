"""Settings on a Galileo tree: `pump.lambda=2e-5`, `pump.dorm=0.1`, `vote.k=3`, `x=0.5` for a `param`, `time=100`.

A setting replaces the text of an attribute, so it is checked like the file's own. A model file's names for the
same things work too: `pump.life.rate`, `pump.q`, `pump.p` and `pump.dormancy`.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from stochastic.core.errors import InputError, did_you_mean, prefixed
from stochastic.core.values import numbers
from stochastic.core.values.words import keyword, shown, tidy
from stochastic.reliability.formats.galileo.events import ATTRIBUTES, LAWS
from stochastic.reliability.formats.galileo.gates import DEPENDENCIES, VOTE
from stochastic.reliability.formats.galileo.statements import Element, Statements

MODEL_KEYS = ("time", "level")

_ALIASES = {"life.rate": "lambda", "q": "prob", "p": "prob", "dormancy": "dorm", "repair.rate": "repair"}
_WEIBULL_ALIASES = {"life.shape": "shape", "life.scale": "rate"}


def apply_settings(tree: Statements, settings: Mapping[str, object]) -> tuple[Statements, dict[str, object]]:
    """The tree with its elements changed, and the values given to parameters, `time` and `level`."""
    elements, values = dict(tree.elements), {}
    for typed, value in settings.items():
        path = tidy(typed)
        if path in tree.parameters or keyword(path) in MODEL_KEYS:
            values[path if path in tree.parameters else keyword(path)] = value
            continue
        name, key = _resolve(tree, path)
        elements[name] = _changed(elements[name], key, value, typed)
    return replace(tree, elements=elements), values


def _keys(element: Element) -> dict[str, str]:
    """The attribute that each key stands for."""
    if element.kind in DEPENDENCIES:
        return {"probability": "probability", "pdep": "probability"}
    if element.kind:
        return {"k": "k"} if VOTE.fullmatch(element.kind) else {}
    own = _WEIBULL_ALIASES if "shape" in element.attributes else {"rate": "lambda"}
    return {key: key for key in ATTRIBUTES} | _ALIASES | own


def _resolve(tree: Statements, path: str) -> tuple[str, str]:
    steps = path.split(".")
    for length in range(len(steps) - 1, max(len(steps) - 3, 0), -1):  # a name may have dots of its own
        name, key = ".".join(steps[:length]), keyword(".".join(steps[length:]))
        if name in tree.elements and key in _keys(tree.elements[name]):
            return name, key
    hint = did_you_mean(path, _paths(tree)) or "; a path looks like EVENT.lambda, GATE.k, PARAMETER or time"
    raise InputError(f"{tree.file}: the path {shown(path)} names nothing in the model{hint}")


def _paths(tree: Statements) -> Iterator[str]:
    yield from (*MODEL_KEYS, *tree.parameters)
    for element in tree.elements.values():
        keys = _keys(element) if element.kind else element.attributes
        yield from (f"{element.name}.{key}" for key in keys)


def _changed(element: Element, key: str, value: object, typed: str) -> Element:
    where = f"{element.where} (with {typed}={shown(value).strip(chr(39))})"
    attribute = _keys(element)[key]
    if key == "p":
        with prefixed(f"{where}: `p` of '{element.name}'"):
            value = numbers.probability(value)[1]
    kept = dict(element.attributes)
    if any(attribute in keys for keys in LAWS):  # another way to fail replaces the file's
        rivals = [other for keys in LAWS if attribute not in keys for other in keys]
        if attribute == "prob":
            rivals.append("repair")
        kept = {other: text for other, text in kept.items() if other not in rivals}
    return replace(element, where=where, attributes=kept | {attribute: value})
