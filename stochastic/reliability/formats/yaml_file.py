"""Reads YAML into plain dicts and lists, from the events of libyaml's parser.

PyYAML's own loader would turn `no` into False and `007` into 7, though both may be names. So scalars stay text here,
and no tag makes an object. The line of each entry is kept, and the size is checked as aliases are spread out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from sys import intern
from typing import Any

import yaml
from yaml import AliasEvent, MappingEndEvent, MappingStartEvent, ScalarEvent, SequenceEndEvent, SequenceStartEvent

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_BYTES, MAX_NESTING, too_deep, too_large, too_many
from stochastic.core.values.document import (
    Document,
    Key,
    KeyPath,
    duplicate_key,
    inner_section,
    same_key,
    section_limit,
)
from stochastic.core.values.words import shown

_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "null", "seq", "map", "merge")
}
_MERGE = object()
_ENTRY_DEPTH = 3  # the file, a section and an entry


def read_yaml(text: str, file: str) -> Document:
    text = text.replace("\xa0", " ")  # web pages indent with no-break spaces
    builder = _Builder(file, len(text))
    try:
        data = builder.build(_events(text))
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, file) from None
    return Document(data, file, builder.lines, partial(_find_line, text), is_yaml=True)


def _events(text: str) -> Iterator[Any]:
    return iter(_Parser(text).get_event, None)


def _syntax_error(error: yaml.YAMLError, text: str, file: str) -> InputError:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        line = text.encode(errors="replace").count(b"\n", 0, getattr(error, "position", 0)) + 1
        return InputError(f"{file}:{line}: not valid YAML: the line has a control character; remove it")
    lines = text.rstrip().split("\n")
    line = min(error.problem_mark.line + 1, len(lines))
    problem = error.problem
    if "nesting depth" in str(problem):  # libyaml looks ahead, and may meet its own limit before ours
        return too_deep(f"{file}:{line}")
    if error.context and error.context_mark and error.context_mark.line + 1 != line:
        problem = f"{problem} {error.context} that begins on line {error.context_mark.line + 1}"
    tabbed = lines[line - 1].lstrip(" ").startswith("\t")
    remedy = "indent with spaces, not tabs" if tabbed else "check the brackets, quotes and indentation"
    return InputError(f"{file}:{line}: not valid YAML: {problem}; {remedy}")


@dataclass
class _Builder:
    file: str
    size: int  # in characters, with every alias so far spread out
    lines: dict[KeyPath, dict[Key, int]] = field(default_factory=dict)
    anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)  # the value and its size

    def where(self, event: Any) -> str:
        return f"{self.file}:{event.start_mark.line + 1}"

    def build(self, events: Iterator[Any]) -> Any:
        found: list[Any] = []
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, events, 1, ())
                if value != "" and found:
                    raise InputError(f"{self.where(event)}: a second YAML document begins; keep one in a file")
                if value != "":
                    found.append(value)
        if not found:
            raise InputError(f"{self.file}:1: the file is empty but for comments")
        return found[0]

    def value(self, event: Any, events: Iterator[Any], depth: int, section: KeyPath | None = None) -> Any:
        kind = type(event)
        if kind is AliasEvent:
            return self.alias(event)
        if event.tag not in _CORE_TAGS:
            raise InputError(f"{self.where(event)}: the YAML tag {shown(event.tag)} is not supported; remove it")
        if depth > MAX_NESTING + _ENTRY_DEPTH:
            raise too_deep(self.where(event))
        size = self.size
        if kind is ScalarEvent:
            value, last = event.value, event
        elif kind is MappingStartEvent:
            value, last = self.mapping(events, depth, section)
        else:
            value, last = self.sequence(events, depth, section)
        if event.anchor:
            written = last.end_mark.index - event.start_mark.index - len(event.anchor) - 1
            self.anchors[event.anchor] = value, max(written, 1) + self.size - size
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise InputError(
                f"{self.where(event)}: the alias *{event.anchor} needs a finished anchor above it;"
                " if it is a name, put it in quotes"
            )
        value, size = self.anchors[event.anchor]
        self.size += size
        if self.size > MAX_BYTES:
            raise too_large(self.where(event), " once its aliases are spread out")
        return value

    def sequence(self, events: Iterator[Any], depth: int, section: KeyPath | None) -> tuple[list[Any], Any]:
        items: list[Any] = []
        for event in events:
            kind = type(event)
            if kind is SequenceEndEvent:
                break
            if section is not None:
                self.lines.setdefault(section, {})[len(items)] = event.start_mark.line + 1
            plain = kind is ScalarEvent and not event.anchor and not event.tag
            items.append(event.value if plain else self.value(event, events, depth + 1))
        return items, event

    def mapping(self, events: Iterator[Any], depth: int, section: KeyPath | None) -> tuple[dict[str, Any], Any]:
        items: dict[Any, Any] = {}
        lines = {} if section is None else self.lines.setdefault(section, {})
        limit = section_limit(section)
        for event in events:
            kind = type(event)
            if kind is MappingEndEvent:
                break
            plain = kind is ScalarEvent and not event.anchor and not event.tag
            key: Any = intern(event.value) if plain else self.value(event, events, depth + 1)
            if type(key) is not str:
                raise InputError(f"{self.where(event)}: a key must be a word or a name, not {shown(key)}")
            if key == "<<" and kind is ScalarEvent and not event.style:
                key = _MERGE
            if key in items:
                raise duplicate_key(self.where(event), "<<" if key is _MERGE else key, lines.get(key))
            if section is not None:
                lines[key] = event.start_mark.line + 1
                if len(items) == limit:
                    raise too_many(self.where(event), str(section[-1]), len(items))
            event = next(events)
            if type(event) is ScalarEvent and not event.anchor and not event.tag:
                items[key] = event.value
            else:
                items[key] = self.value(event, events, depth + 1, inner_section(section, key))
            if key is _MERGE and not all(isinstance(other, dict) for other in _as_list(items[key])):
                raise InputError(f"{self.where(event)}: `<<` takes a mapping or a list of them, as in <<: *pump")
        return (_merged(items) if _MERGE in items else items), event


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _merged(items: dict[Any, Any]) -> dict[str, Any]:
    """The mapping's own keys win, then the earlier of those merged in."""
    merged: dict[str, Any] = {}
    for key, value in items.items():
        if key is not _MERGE:
            merged[key] = value
            continue
        for other in _as_list(value):
            merged.update((name, entry) for name, entry in other.items() if name not in merged)
    return merged


def _find_line(text: str, path: KeyPath) -> int:
    """The line of a value, or of the nearest thing around it that is written out."""
    events = _events(text)
    event: Any = next((event for event in events if isinstance(event, yaml.CollectionStartEvent)), None)
    line = event.start_mark.line if event else 0
    for depth in range(len(path)):
        if not isinstance(event, yaml.CollectionStartEvent):
            break
        keyed = type(event) is MappingStartEvent
        for index, first in enumerate(events):
            if isinstance(first, yaml.CollectionEndEvent):
                return line + 1
            event = next(events) if keyed else first
            if same_key(getattr(first, "value", "") if keyed else index, path, depth):
                line = first.start_mark.line
                break
            _skip(event, events)
    return line + 1


def _skip(event: Any, events: Iterator[Any]) -> None:
    steps = {MappingStartEvent: 1, SequenceStartEvent: 1, MappingEndEvent: -1, SequenceEndEvent: -1}
    depth = steps.get(type(event), 0)
    while depth:
        depth += steps.get(type(next(events)), 0)
