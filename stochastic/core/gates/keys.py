"""The keys that gates have in a model file: how a value is read, and how the JSON Schema describes it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from stochastic.core.values import numbers
from stochastic.core.values.document import Fields, choice

Schema = Mapping[str, object]


@dataclass(frozen=True)
class Key:
    """`read` turns the written value into the gate's field of the same name. Without it, the gate does that itself."""

    schema: Schema
    read: Callable[[object], object] | None = None
    required: bool = False


def shape(name: str) -> Schema:
    """One of the shapes that formats/model_file/schema.py defines, such as "probability"."""
    return {"$ref": f"#/$defs/{name}"}


def list_of(item: Schema, least: int = 1) -> Schema:
    return {"type": "array", "items": item, "minItems": least}


def one_or_list(item: Schema, least: int = 1) -> Schema:
    return {"anyOf": [item, list_of(item, least)]}


from_1 = partial(numbers.whole, least=1)

INPUTS = Key(shape("names"), required=True)
K = Key(shape("from_1"), from_1, required=True)
FLAG = Key({"type": "boolean", "default": False}, numbers.truth)
KIND = Key(
    {"description": "G counts what works, F what has failed.", "enum": ["G", "F"], "default": "G"},
    partial(choice, choices=("G", "F")),
)


def one_for_each_input(entry: Fields, written: object, count: int, *below: str | int) -> list[object]:
    """The items of `weights` or of one vector, which must be as many as the inputs."""
    values = written if isinstance(written, list) else [written]
    if len(values) != count:
        what = "`weights`" if len(below) == 1 else f"the vector `vectors[{below[1]}]`"
        raise entry.error(
            f"has {count} inputs, but {what} has length {len(values)}; give one entry for each input, "
            "counting every copy in a group",
            *below,
        )
    return values


def one_for_each_level(entry: Fields, key: str, convert: Callable[[object], int]) -> tuple[int, ...]:
    values = tuple(entry.each(key, convert))
    if not values:
        raise entry.error(f"has an empty list under `{key}`; give one entry for each level", key)
    return values
