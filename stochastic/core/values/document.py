"""A model's content as plain dicts and lists, and the way back from any value to its line."""

import json
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from heapq import nlargest
from itertools import islice, takewhile
from operator import eq
from typing import Any, TypeVar

from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.limits import MAX_COMPONENTS, MAX_GATES, too_many
from stochastic.core.values.numbers import ParameterReference
from stochastic.core.values.words import choice_named, keyword, shown, tidy

Key = str | int
KeyPath = tuple[Key, ...]
T = TypeVar("T")

SECTION_LIMITS = {"components": MAX_COMPONENTS, "gates": MAX_GATES}
_FEW_NAMES = 1000
_NULLS = ("", "~", "null", "Null", "NULL")
_BARE_WORD = re.compile(r"(?<![\w.])(?:[^\W\d]|\$)[\w.$-]*(?: [\w.-]+)*")
_INPUT_LIST = re.compile(r"""inputs["']?\s*+:\s*+[\[-]""")


@dataclass(frozen=True)
class Document:
    """Scalars from a file stay text until their place says what they are: `007` may be a name."""

    data: Any
    file: str | None = None  # None for a dict
    # The line of each entry, by the path of its section. Deeper lines are only looked for on an error.
    lines: Mapping[KeyPath, Mapping[Key, int]] = field(default_factory=dict)
    find_line: Callable[[KeyPath], int] | None = None
    is_yaml: bool = False
    places: Mapping[KeyPath, str] = field(default_factory=dict)  # of the entries that are rows of a table
    settings: Mapping[KeyPath, str] = field(default_factory=dict)  # "PATH=VALUE", by the entry that it changed
    parameter: Callable[[str, KeyPath], object] | None = None  # the value of a parameter, for its use at a path

    def where(self, *path: Key) -> str:
        """The place of a value, as a message begins."""
        entry = entry_path(path)
        if entry in self.places:
            place = self.places[entry]
        elif self.file is None or self.find_line is None:
            place = ".".join(map(str, ("model", *path)))
        elif path == entry and len(path) in (2, 4):
            place = f"{self.file}:{self._entry_line(path)}"
        else:
            place = f"{self.file}:{self.find_line(path)}"
        setting = self.settings.get(entry) if self.settings else None
        return f"{place} (with {setting})" if setting else place

    def _entry_line(self, path: KeyPath) -> int:
        lines = self.lines.get(path[:-1])
        if not lines:
            return self._entry_line(path[:2]) if len(path) > 2 else 1
        return lines.get(path[-1]) or next(iter(lines.values()))  # an entry that was merged in has no line of its own

    def spell(self, example: str) -> str:
        """An example, given in YAML's short form, as the user's own format has it."""
        return example if self.is_yaml else _BARE_WORD.sub(lambda word: json.dumps(word[0]), example)


@dataclass(frozen=True)
class Advice:
    """What to write in place of a mistake: some keys of an entry, a note, or both."""

    entry: dict[str, Any] = field(default_factory=dict)
    note: str = ""
    is_whole: bool = False  # whether `entry` is the whole mapping, and so needs its braces

    def text(self, document: Document) -> str:
        """The end of a message, or nothing if there is no advice."""
        written = _short_form(self.entry) if self.is_whole else _short_form(self.entry)[1:-1]
        remedy = f"; write {document.spell(written)}" if self.entry else ""
        return f"{remedy}; {self.note}" if self.note else remedy


def _short_form(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_short_form(item)}" for key, item in islice(value.items(), 8)) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_short_form, value)) + "]" if len(value) <= 8 else "[...]"
    return shown(value).strip("'")


def entry_path(path: KeyPath) -> KeyPath:
    """The start of a path that names its entry: a section and a key, which may be inside a subsystem."""
    return path[:4] if path and path[0] == "subsystems" else path[:2]


def inner_section(section: KeyPath | None, key: Key) -> KeyPath | None:
    """The path of the value under a key, if the lines of that value's entries are kept. The file itself is ()."""
    if section == ("subsystems",):
        return (*section, key)
    return (*section, keyword(key)) if section is not None and len(section) in (0, 2) else None


def is_name_step(path: KeyPath, depth: int) -> bool:
    """Whether a path's step is the name of an entry. The other steps are keywords or indices."""
    return depth == 1 or (depth == 3 and path[0] == "subsystems")


def section_limit(section: KeyPath | None) -> int | None:
    """How many entries a section may have."""
    return SECTION_LIMITS.get(str(section[-1])) if section and len(section) != 2 else None


def check_section_size(where: str, section: str, entries: object) -> None:
    if section in SECTION_LIMITS and isinstance(entries, Mapping) and len(entries) > SECTION_LIMITS[section]:
        raise too_many(where, section, SECTION_LIMITS[section])


def refuse_surplus_gates(text: str, file: str) -> None:
    """Refuses a file with too many gates by counting its lists of inputs, which is far quicker than parsing it."""
    if text.count("inputs") > MAX_GATES:
        text = re.sub("#.*", "", text)
        for surplus in islice(_INPUT_LIST.finditer(text), MAX_GATES, None):
            line = text.count("\n", 0, surplus.start()) + 1
            raise too_many(f"{file}:{line}", "gates", MAX_GATES)


def same_key(written: Key, path: KeyPath, depth: int) -> bool:
    """Whether a key in the file is the path's step at this depth."""
    if written == path[depth]:
        return True
    return not is_name_step(path, depth) and isinstance(written, str) and keyword(written) == path[depth]


def is_null(value: object) -> bool:
    return value is None or (type(value) is str and value in _NULLS)


def name(value: object) -> str:
    """The name of a component or gate."""
    if type(value) is not str and (isinstance(value, bool) or not isinstance(value, str | int | float)):
        raise InputError(f"must be a name, not {shown(value)}")
    text = tidy(str(value))
    if not text:
        raise InputError("must be a name, not nothing")
    if not text.isascii() and any("\ud800" <= letter <= "\udfff" for letter in text):
        raise InputError(f"must be valid Unicode text, not {text!a}")
    return text


def free_text(value: object) -> str:
    if isinstance(value, dict | list):
        raise InputError(f"must be text, not {shown(value)}; put it in quotes")
    return " ".join(str(value).encode(errors="replace").decode().split())


class Fields:
    """One mapping of a document, read key by key, with errors that say where they are."""

    __slots__ = ("document", "label", "path", "values")

    def __init__(self, document: Document, path: KeyPath, label: str, values: object, example: str) -> None:
        self.document, self.path, self.label = document, path, label
        if not isinstance(values, dict):
            raise self.error(f"must be a mapping such as {document.spell(example)}, not {shown(values)}")
        self.values: dict[str, Any] = values
        for key in values:
            if not (type(key) is str and key.isalpha() and key.islower()):
                self._respell()
                break

    def _respell(self) -> None:
        written, self.values = self.values, {}
        for key, value in written.items():
            if keyword(key) in self.values:
                raise self.error(f"has the duplicate key '{keyword(key)}'; keep one", key)
            self.values[keyword(key)] = value

    def where(self, *below: Key) -> str:
        return self.document.where(*self.path, *below)

    def error(self, problem: str, *below: Key) -> InputError:
        return InputError(f"{self.where(*below)}: {self.label} {problem}")

    def allow(self, keys: Collection[str], advise: Callable[[Mapping[str, Any], str], Advice] | None = None) -> None:
        """Refuses any other key. `advise` may know what was meant by it."""
        for key in self.values:
            if key not in keys:
                hint = advise(self.values, key).text(self.document) if advise else ""
                hint = hint or did_you_mean(key, keys) or f"; its keys are {', '.join(keys)}"
                if key[:1].isdigit() and is_null(self.values[key]):
                    hint = "; inside { } a comma ends a value, so write numbers like 0.5 and 1000"
                elif ":" in key:
                    hint = "; put a space after the colon"
                raise self.error(f"has the unknown key {shown(key)}{hint}", key)

    def has(self, key: str) -> bool:
        return not is_null(self.values.get(key))

    def get(self, key: str, convert: Callable[[Any], T], default: T) -> T:
        return self.need(key, convert) if self.has(key) else default

    def need(self, key: str, convert: Callable[[Any], T]) -> T:
        if key not in self.values:
            raise self.error(f"needs the key `{key}`")
        return self.convert(self.values[key], convert, key)

    def convert(self, value: object, convert: Callable[[Any], T], *below: Key) -> T:
        try:
            return self._with_parameter(value, convert, below)
        except InputError as error:
            key = f"{below[0]}" + "".join(f"[{step}]" for step in below[1:])
            raise InputError(f"{self.where(*below)}: `{key}` of {self.label} {error}") from None

    def _with_parameter(self, value: object, convert: Callable[[Any], T], below: KeyPath) -> T:
        """Only a conversion to a number looks a `$name` up, so a component may still have such a name."""
        try:
            return convert(value)
        except ParameterReference as reference:
            if self.document.parameter is None:
                raise
            called = reference.name
            number = self.document.parameter(called, (*self.path, *below))
        try:
            return convert(number)
        except InputError as error:
            raise InputError(f"takes the parameter '{called}', which {error}") from None

    def each(self, key: str, convert: Callable[[Any], T]) -> list[T]:
        """A list of values. A lone value counts as a list of one."""
        values = self.values.get(key)
        if not isinstance(values, list):
            return [self.need(key, convert)]
        return self.convert_each(values, convert, key)

    def convert_each(self, values: list[Any], convert: Callable[[Any], T], *below: Key) -> list[T]:
        try:
            return list(map(convert, values))
        except InputError:  # once more, slowly, to learn which one it was
            return [self.convert(value, convert, *below, i) for i, value in enumerate(values)]

    def description(self) -> str:
        return self.get("description", free_text, "")

    def choice(self, key: str, choices: Collection[str]) -> str:
        value = self.values.get(key)
        if type(value) is str and value in choices:
            return value
        return self.need(key, lambda value: choice(value, choices))


def choice(value: object, choices: Collection[str]) -> str:
    """The choice that a value in a file names."""
    word = keyword(value) if isinstance(value, str) else ""
    if named := choice_named(word, choices):
        return named
    raise InputError(f"must be one of {', '.join(choices)}, not {shown(value)}{did_you_mean(word, choices)}")


def duplicate_key(where: str, key: object, first_line: int | None = None) -> InputError:
    first = f", first given on line {first_line}" if first_line else ""
    return InputError(f"{where}: duplicate key {shown(key)}{first}; rename or remove one")


def unknown_name(name: str, known: Collection[str], problem: str = "is not defined") -> str:
    """The end of a sentence about a name that the model doesn't define."""
    return f"{shown(name)}, which {problem}{_name_hint(name, known)}"


def _name_hint(name: str, known: Collection[str]) -> str:
    folded = name.casefold()
    for other in known:
        if other.casefold() == folded:
            return f" (did you mean '{other}'? Letter case matters in names)"
    if "," in name:
        return "; put a list in brackets, as in [a, b]"
    if len(known) > _FEW_NAMES:
        # Finding the nearest name is slow. A typo leaves one half of a name intact, so only such names are tried.
        head, tail = name[: len(name) // 2], name[len(name) // 2 + 1 :]
        alike = (other for other in known if other.startswith(head) or other.endswith(tail))
        known = nlargest(20, alike, key=partial(_shared_ends, name))
    return did_you_mean(name, known)


def _shared_ends(name: str, other: str) -> int:
    """How many letters two names have in common at their start, plus at their end."""
    at_start = takewhile(bool, map(eq, name, other))
    at_end = takewhile(bool, map(eq, reversed(name), reversed(other)))
    return sum(at_start) + sum(at_end)
