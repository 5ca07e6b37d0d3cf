"""Reads JSON into plain dicts and lists, and keeps the line of each entry.

The standard decoder is fast but gives no lines. So the file and its sections are walked here, and the decoder reads
one entry at a time. Numbers stay text, which keeps all their digits.
"""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_NESTING, too_deep, too_many
from stochastic.core.values.document import (
    Document,
    Key,
    KeyPath,
    duplicate_key,
    inner_section,
    same_key,
    section_limit,
)

_SPACE = re.compile(r"\s*")
_MARK = re.compile(r"\s*(.?)\s*")
_CLOSERS = {"{": "}", "[": "]"}


class _Repeated(Exception):
    """An object has a key twice."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    items = dict(pairs)
    if len(items) < len(pairs):
        raise _Repeated
    return items


_decode = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=str, parse_int=str, parse_constant=str, strict=False
).raw_decode


def read_json(text: str, file: str) -> Document:
    reader = _Reader(text, file)
    try:
        data = reader.file_content()
    except json.JSONDecodeError as error:
        raise _syntax_error(error, file) from None
    return Document(data, file, reader.lines, partial(_find_line, text))


def _syntax_error(error: json.JSONDecodeError, file: str) -> InputError:
    found = error.doc[error.pos : error.pos + 1]
    remedy = "check the brackets, commas and quotes"
    if not found:
        remedy = "the file ends too soon"
    elif found in "]}" and error.doc[: error.pos].rstrip().endswith(","):
        remedy = "remove the comma after the last item"
    elif found in "/#":
        remedy = "JSON has no comments; remove it, or use YAML"
    elif found in "'\u2018\u201c\u201d\u201e":
        remedy = 'use straight double quotes (")'
    problem = error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")
    return InputError(f"{file}:{error.lineno}: not valid JSON: {problem} at column {error.colno}; {remedy}")


class _Reader:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.file = text, file
        self.at = _SPACE.match(text).end()  # type: ignore[union-attr]
        self.lines: dict[KeyPath, dict[Key, int]] = {}
        self._counted, self._line = 0, 1

    def line(self, position: int) -> int:
        """Positions come in rising order, so each line ending is counted once."""
        self._line += self.text.count("\n", self._counted, position)
        self._counted = position
        return self._line

    def where(self, position: int) -> str:
        return f"{self.file}:{self.line(position)}"

    def mark(self, expected: str) -> str:
        found = _MARK.match(self.text, self.at)
        assert found
        if not found[1] or found[1] not in expected:
            raise json.JSONDecodeError(f"expecting {' or '.join(map(repr, expected))}", self.text, found.start(1))
        self.at = found.end()
        return found[1]

    def members(self) -> Iterator[tuple[Key, int]]:
        """Each key or index of the container here, and its position. The caller reads the value."""
        closer = _CLOSERS[self.mark("{[")]
        index = 0
        more = not self.text.startswith(closer, self.at)
        if not more:
            self.mark(closer)
        while more:
            start = self.at
            key: Key = index
            if closer == "}":
                if not self.text.startswith('"', start):
                    raise json.JSONDecodeError("expecting a key in double quotes", self.text, start)
                key, self.at = _decode(self.text, start)
                self.mark(":")
            yield key, start
            index += 1
            more = self.mark("," + closer) == ","

    def at_container(self) -> bool:
        return self.text.startswith(("{", "["), self.at)

    def container(self, section: KeyPath | None) -> Any:
        """The value here. If it is a section, the lines of its entries are kept."""
        if section is None or not self.at_container():
            return self.entry()
        keyed = self.text[self.at] == "{"
        items: dict[Key, Any] = {}
        lines = self.lines.setdefault(section, {})
        limit = section_limit(section)
        for key, start in self.members():
            if key in items:
                raise duplicate_key(self.where(start), key, lines[key])
            if len(items) == limit:
                raise too_many(self.where(start), str(section[-1]), len(items))
            lines[key] = self.line(start)
            items[key] = self.container(inner_section(section, key))
        return items if keyed else list(items.values())

    def file_content(self) -> Any:
        data = self.container(())
        if self.text[self.at :].strip():
            raise json.JSONDecodeError("more text after the model", self.text, self.at)
        return data

    def entry(self) -> Any:
        start = self.at
        try:
            value, self.at = _decode(self.text, start)
        except RecursionError:
            raise too_deep(self.where(start)) from None
        except _Repeated:
            raise self.repeated_key() from None
        if self.at - start > 2 * MAX_NESTING and _is_too_deep(value):
            raise too_deep(self.where(start))
        return value

    def repeated_key(self) -> InputError:
        """Go down to the object that has a key twice."""
        for _ in range(MAX_NESTING):
            lines: dict[Key, int] = {}
            for key, start in self.members():
                if key in lines:
                    return duplicate_key(self.where(start), key, lines[key])
                lines[key] = self.line(start)
                try:
                    self.at = _decode(self.text, self.at)[1]
                except _Repeated:
                    break
        return too_deep(self.where(self.at))


def _is_too_deep(value: Any) -> bool:
    layer = [value]
    for _ in range(MAX_NESTING + 1):
        inner = (item.values() if isinstance(item, dict) else item for item in layer)
        layer = [item for items in inner for item in items if isinstance(item, dict | list)]
        if not layer:
            return False
    return True


def _find_line(text: str, path: KeyPath) -> int:
    """The line of a value, or of the nearest thing around it."""
    reader = _Reader(text, "")
    position = reader.at
    for depth in range(len(path)):
        if not reader.at_container():
            break
        for key, start in reader.members():
            if same_key(key, path, depth):
                position = start
                break
            reader.at = _decode(text, reader.at)[1]
        else:
            break
    return reader.line(position)
