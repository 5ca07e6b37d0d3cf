"""The JSON Schema of a model file, made from the same tables of keys that the reader uses.

`python -m stochastic.reliability.formats.model_file.schema > docs/model.schema.json` writes the published copy.
"""

import inspect
import json
from collections.abc import Iterable, Mapping

from stochastic.core.gates import GATE_TYPES
from stochastic.core.gates.base import Gate
from stochastic.core.gates.keys import Schema, list_of, one_or_list, shape
from stochastic.reliability.formats.law_entries import LAW_KEYS
from stochastic.reliability.formats.model_file import keys
from stochastic.reliability.laws import distributions
from stochastic.reliability.model.copulas import PARAMETER


def model_schema() -> Schema:
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A model for stochastic",
        "description": "Keys and keywords in their usual spelling. The reader also checks names, cycles, sums and k.",
        **_entry(keys.MODEL_KEYS, ["components"]),
        "$defs": {
            **_scalars(),
            "component": _entry(keys.COMPONENT_KEYS, exactly_one=LAW_KEYS),
            "choosing": _entry(keys.CHOOSING_KEYS, ["choices"]),
            "choice": _entry(keys.CHOICE_KEYS, ["name"], exactly_one=LAW_KEYS),
            "subsystem_copies": _entry(keys.INSTANCE_KEYS, ["subsystem"]),
            "subsystem": _entry(keys.SUBSYSTEM_KEYS),
            "distribution": _cases(
                "dist", {family: _distribution(family) for family in distributions.PARAMETERS}, others=r"^scipy\."
            ),
            "gate": _cases("type", {kind: _gate(gate) for kind, gate in GATE_TYPES.items()}),
            "copula": _cases("type", {kind: _copula(parameter) for kind, parameter in PARAMETER.items()}),
            "common_cause": _entry(keys.CAUSE_KEYS, ["members"], exactly_one=keys.CAUSE_LAW_KEYS),
            "crew": _entry(keys.CREW_KEYS, ["members"]),
            "dependency": _entry(keys.DEPENDENCY_KEYS, ["trigger", "members"]),
        },
    }


def _scalars() -> dict[str, Schema]:
    numbers: dict[str, Schema] = {
        "number": {"type": "number"},
        "positive": {"type": "number", "exclusiveMinimum": 0},
        "non_negative": {"type": "number", "minimum": 0},
        "probability": {"type": "number", "minimum": 0, "maximum": 1},
        "from_0": {"type": "integer", "minimum": 0},
        "from_1": {"type": "integer", "minimum": 1},
    }
    return {
        "name": {"type": ["string", "number"], "minLength": 1},
        "names": one_or_list(shape("name")),
        "typed_number": {
            "description": "A number in quotes, a percentage, a fraction or a $parameter.",
            "type": "string",
            "pattern": r"^\s*([-+.]*[0-9]|\$.)",
        },
        **{kind: {"anyOf": [number, shape("typed_number")]} for kind, number in numbers.items()},
    }


def _entry(properties: keys.Keys, required: Iterable[str] = (), exactly_one: Iterable[str] = ()) -> Schema:
    entry = {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}
    choices = [{"required": [key]} for key in exactly_one]
    return entry | {"oneOf": choices} if choices else entry


def _cases(key: str, cases: Mapping[str, Schema], others: str = "") -> Schema:
    """Entries whose keys depend on the value under `key`. `others` is a pattern for values that allow any keys."""
    known: Schema = {"enum": list(cases)}
    return {
        "type": "object",
        "required": [key],
        "properties": {key: {"anyOf": [known, {"type": "string", "pattern": others}]} if others else known},
        "allOf": [
            {"if": {"properties": {key: {"const": value}}, "required": [key]}, "then": case}
            for value, case in cases.items()
        ],
    }


def _gate(gate: type[Gate]) -> Schema:
    own = {word: key.schema for word, key in gate.keys.items()}
    required = [word for word, key in gate.keys.items() if key.required]
    summary = str(inspect.getdoc(gate)).splitlines()[0]
    return {"description": summary, **_entry({"type": {}, **own, "description": keys.DESCRIPTION}, required)}


def _distribution(family: str) -> Schema:
    names = distributions.PARAMETERS[family]
    shapes = {key: shape("number" if (family, key) in distributions.ANY_SIGN else "positive") for key in names}
    return _entry({"dist": {}, **shapes}, distributions.required_keys(family), distributions.EITHER.get(family, ()))


def _copula(parameter: str) -> Schema:
    between = {"description": "Two components, or two groups of equal count.", **list_of(shape("name"), least=2)}
    properties: keys.Keys = {"type": {}, parameter: shape("number"), "between": {**between, "maxItems": 2}}
    return _entry(properties, [parameter, "between"])


if __name__ == "__main__":
    print(json.dumps(model_schema(), indent=2))
