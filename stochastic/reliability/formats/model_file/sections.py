"""The bodies of a model file, which are the model itself and its subsystems, and the sections in each."""

from collections.abc import Iterator
from typing import Any

from stochastic.core.errors import InputError
from stochastic.core.values.document import Document, Fields, Key, check_section_size, is_null, name
from stochastic.core.values.words import shown
from stochastic.reliability.formats.advice import model_advice
from stochastic.reliability.formats.model_file.keys import MODEL_KEYS, SUBSYSTEM_KEYS


def top_level(document: Document) -> Fields:
    body = Fields(document, (), "the model", document.data, "{components: ..., gates: ...}")
    body.allow(MODEL_KEYS, model_advice)
    return body


def subsystems(root: Fields) -> dict[str, Fields]:
    """The body of each subsystem, by its name."""
    bodies: dict[str, Fields] = {}
    for key, values in named_entries(root, "subsystems").items():
        called = key_name(root, "subsystems", key)
        if called in bodies:
            raise root.error(f"has two subsystems called '{called}'; rename one", "subsystems", key)
        label, example = f"subsystem '{called}'", "{components: ..., gates: ...}"
        bodies[called] = Fields(root.document, ("subsystems", key), label, values, example)
        bodies[called].allow(SUBSYSTEM_KEYS, model_advice)
    return bodies


def named_entries(body: Fields, section: str) -> dict[Any, Any]:
    entries = body.values.get(section)
    if is_null(entries) or entries == []:
        return {}
    if not isinstance(entries, dict):
        raise body.error(f"needs a mapping from names to entries under `{section}`, not {shown(entries)}", section)
    check_section_size(body.document.file or "model", section, entries)
    return entries


def listed_entries(body: Fields, section: str, label: str, example: str) -> Iterator[Fields]:
    entries = body.values.get(section)
    if is_null(entries) or entries == {}:
        return
    if not isinstance(entries, list):
        raise body.error(f"needs a list under `{section}`, as in {body.document.spell(f'[{example}]')}", section)
    for i, entry in enumerate(entries):
        yield Fields(body.document, (*body.path, section, i), label, entry, example)


def key_name(body: Fields, section: str, key: Key) -> str:
    """The name that a key under a section gives its entry."""
    try:
        return name(key)
    except InputError as error:
        raise InputError(f"{body.where(section, key)}: a key under `{section}` {error}") from None
