"""Settings such as `module.life.rate=5e-4`, applied to a model's content before it is read."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.values.document import Document, Key, KeyPath, entry_path, is_name_step
from stochastic.core.values.words import keyword, shown, tidy
from stochastic.reliability.formats.law_entries import LAW_KEYS
from stochastic.reliability.formats.model_file import keys
from stochastic.reliability.formats.model_file.choices import choice_entries
from stochastic.reliability.formats.model_file.sections import subsystems, top_level
from stochastic.reliability.formats.model_file.sizes import component_entries
from stochastic.reliability.laws import distributions
from stochastic.reliability.model.system import Choice

_SCALARS = ("time", "level", "system", "name", "time_unit")
_RIVALS = ("level", "demand")  # each says when the system works
_PRICES = ("failure_cost", "operating_cost")  # `design` takes these as paths too
_SECTIONS = ("components", "gates", "common_causes", "copulas", "crews", "dependencies", "parameters", "subsystems")
_SECTION_KEYS = {"common_causes": keys.CAUSE_KEYS, "crews": keys.CREW_KEYS, "dependencies": keys.DEPENDENCY_KEYS}

Entries = dict[str, list[KeyPath]]  # a parameter and a subsystem may share a name with a component


def apply_settings(document: Document, settings: Mapping[str, object]) -> Document:
    """A changed copy, which shares whatever the settings leave alone."""
    data = top_level(document).values
    notes = dict(document.settings)
    for typed, value in settings.items():
        entries = _entries(data)
        path = _resolve(data, entries, typed)
        if not path:
            hint = _hint(data, entries, _dotted(typed))
            raise InputError(f"{document.file or 'model'}: the path {shown(typed)} names nothing in the model{hint}")
        data = _with_value(data, path, value)
        note = f"{typed}={'...' if isinstance(value, dict | list) else shown(value).strip(chr(39))}"
        earlier = notes.get(entry_path(path), "").split(", ")
        notes[entry_path(path)] = ", ".join(
            [*(old for old in earlier if old and not old.startswith(f"{typed}=")), note]
        )
    return replace(document, data=data, settings=notes)


def sets_level_or_demand(document: Document, settings: Iterable[str]) -> bool:
    data = top_level(document).values
    return any(
        keyword(typed) in _RIVALS and len(_resolve(data, _entries(data), typed) or ()) == 1 for typed in settings
    )


def with_counts(document: Document, count: Callable[[Choice], int]) -> Document:
    """A copy with this count for each choice."""
    root = top_level(document)
    data = root.values
    for body in (root, *subsystems(root).values()):
        for _, entry in component_entries(body):
            for choice, own in choice_entries(entry) if "choices" in entry.values else ():
                data = _with_value(data, (*own.path, "count"), count(choice))
    return replace(document, data=data)


def is_taken_path(data: dict[str, Any], typed: str) -> bool:
    """Whether a path means something in the model even without its parameters."""
    if keyword(typed) in (*_SCALARS, *_PRICES):
        return True
    return "." in typed and bool(_resolve(data, _entries(data | {"parameters": None}), typed))


def _entries(data: dict[str, Any]) -> Entries:
    """Every way to name an entry, and the entry's path. An entry of a subsystem has the subsystem's name in front."""
    entries: Entries = {}
    for called, path in _named(data, ()):
        entries.setdefault(called, []).append(path)
        if path[0] == "subsystems" and isinstance(body := _at(data, path), dict):
            for inner, inner_path in _named(_respelled(body), path):
                entries.setdefault(f"{called}.{inner}", []).append(inner_path)
    return entries


def _named(body: dict[str, Any], start: KeyPath) -> Iterator[tuple[str, KeyPath]]:
    for section in _SECTIONS:
        entries = body.get(section)
        if isinstance(entries, dict):
            for key in entries:
                called = tidy(str(key))
                yield called.removeprefix("$") if section == "parameters" else called, (*start, section, key)
                for i, choice in enumerate(_choices(entries[key]) if section == "components" else ()):
                    yield f"{called}.{tidy(str(choice.get('name')))}", (*start, section, key, "choices", i)
        elif isinstance(entries, list):
            for i, entry in enumerate(entries):
                if isinstance(entry, dict) and "name" in (fields := _respelled(entry)):
                    yield tidy(str(fields["name"])), (*start, section, i)
                yield f"{section}.{i}", (*start, section, i)


def _choices(entry: object) -> list[dict[Any, Any]]:
    choices = _respelled(entry).get("choices") if isinstance(entry, dict) else None
    return [_respelled(each) if isinstance(each, dict) else {} for each in choices] if isinstance(choices, list) else []


def _at(data: dict[str, Any], path: KeyPath) -> Any:
    """The entry at a path."""
    entry = data[str(path[0])][path[1]]
    return _at(_respelled(entry), path[2:]) if path[2:] else entry


def _dotted(typed: str) -> str:
    return re.sub(r"\[(\d+)\]", r".\1", tidy(typed))


def _resolve(data: dict[str, Any], entries: Entries, typed: str) -> KeyPath | None:
    if keyword(typed) in _SCALARS:
        return (keyword(typed),)
    dotted = _dotted(typed)
    section, _, rest = dotted.partition(".")
    for spelling in (tidy(typed), dotted.removeprefix("$"), rest if keyword(section) in _SECTIONS else ""):
        if parameters := [path for path in entries.get(spelling, ()) if path[0] == "parameters"]:
            return parameters[0]
        # A name may have dots of its own, so try the longest first.
        for dot in reversed([found.start() for found in re.finditer(r"\.", spelling)]):
            for entry in entries.get(spelling[:dot], ()):
                if path := _descend(data, entry, spelling[dot + 1 :].split(".")):
                    return path
    return ("demand",) if keyword(typed) == "demand" else None  # only now, since a parameter may have that name


def _descend(data: dict[str, Any], path: KeyPath, steps: list[str]) -> KeyPath | None:
    value = _at(data, path)
    for step in map(keyword, steps):
        children = _children(value, path)
        key: Key = int(step) if isinstance(value, list) and step.isdecimal() and len(step) < 10 else step
        if key not in children and not _takes_any_key(value):
            return None
        path, value = (*path, key), children.get(key)
    return path


def _respelled(entry: dict[Any, Any]) -> dict[Any, Any]:
    return {keyword(key): value for key, value in entry.items()}


def _word(fields: dict[Any, Any], key: str) -> str:
    value = fields.get(key)
    return keyword(value) if isinstance(value, str) else ""


def _takes_any_key(value: object) -> bool:
    """SciPy knows the keywords of its own distributions."""
    return isinstance(value, dict) and _word(_respelled(value), "dist").startswith("scipy.")


def _children(value: object, path: KeyPath) -> dict[Any, Any]:
    """What is under a value, with None for the keys that it could have but doesn't."""
    if isinstance(value, list):
        return dict(enumerate(value))
    if not isinstance(value, dict):
        return {}
    fields = _respelled(value)
    section = path[-2]
    possible: Iterable[str]
    if path != entry_path(path) and path[-1] == "markov":
        possible = keys.MARKOV_KEYS
    elif path != entry_path(path) and section == "choices":
        possible = keys.CHOICE_KEYS
    elif path != entry_path(path) or section == "parameters":
        possible = distributions.PARAMETERS.get(_word(fields, "dist"), ())
    elif section == "subsystems":
        return {"system": fields.get("system"), "cost": fields.get("cost")}  # its entries have paths of their own
    elif section == "gates":
        possible = keys.GATE_KEYS.get(_word(fields, "type"), ())
    elif section == "components":
        possible = keys.INSTANCE_KEYS if "subsystem" in fields else () if "choices" in fields else keys.COMPONENT_KEYS
    else:
        possible = _SECTION_KEYS.get(str(section), ())
    return dict.fromkeys(possible) | fields


def _with_value(container: Any, path: KeyPath, value: object, depth: int = 0) -> Any:
    key = path[depth]
    if isinstance(container, list):
        changed: Any = list(container)
    else:
        changed = dict(container) if is_name_step(path, depth) else _respelled(container)
    if depth + 1 < len(path):
        value = _with_value(changed[key], path, value, depth + 1)
    elif isinstance(changed, dict) and not is_name_step(path, depth):
        # Some keys say one thing in different ways: setting one removes the others.
        rivals = distributions.EITHER.get(_word(changed, "dist"), ()) if "dist" in changed else LAW_KEYS
        rivals = rivals if depth else _RIVALS
        if key in rivals:
            changed = {other: item for other, item in changed.items() if other not in rivals}
    changed[key] = value
    return changed


def _paths(prefix: str, value: object, path: KeyPath) -> Iterator[str]:
    for key, child in list(_children(value, path).items())[:300]:
        yield f"{prefix}.{key}"
        if len(path) - len(entry_path(path)) < 3:
            yield from _paths(f"{prefix}.{key}", child, (*path, key))


def _paths_of(data: dict[str, Any], entries: Entries, names: Iterable[str]) -> Iterator[str]:
    for called in names:
        for path in entries[called]:
            if path[0] == "parameters":
                yield called
            yield from _paths(called, _at(data, path), path)


def _hint(data: dict[str, Any], entries: Entries, typed: str) -> str:
    named = [called for called in entries if typed == called or typed.startswith(f"{called}.")]
    if named and entries[named[-1]][0][-2] == "components":
        entry, rest = _at(data, entries[named[-1]][0]), typed[len(named[-1]) :]
        subsystem = _respelled(entry).get("subsystem") if isinstance(entry, dict) else None
        in_definition = f"{subsystem}" + re.sub(r"^\.\d+(?=\.)", "", rest)
        if subsystem and _resolve(data, entries, in_definition):
            return f"; the copies of '{named[-1]}' share the subsystem's definition, so set '{in_definition}'"
        if re.match(r"\.\d+\.", rest):
            return f"; the copies of '{named[-1]}' share their keys, so give that copy an entry of its own"
    leaf = "." + keyword(typed.rpartition(".")[2])
    same_key = next((path for path in _paths_of(data, entries, named) if path.endswith(leaf)), None)
    if same_key:
        return f" (did you mean '{same_key}'?)"
    candidates = chain(_SCALARS, ["demand"], _paths_of(data, entries, named or entries))
    example = next(_paths_of(data, entries, named or entries), "time")
    return did_you_mean(typed, candidates) or f"; a path looks like '{example}'"
