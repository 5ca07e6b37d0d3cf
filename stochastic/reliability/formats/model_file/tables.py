"""Component tables: `components` may be the name of a CSV file, or a DataFrame.

A row is an entry and a heading is a key. Dots in a heading go inside, so `life.rate` and `states.0` are headings too.
An empty cell leaves its key out.
"""

import os
import re
from dataclasses import replace
from typing import Any

from stochastic.core.errors import InputError, did_you_mean, prefixed, warn
from stochastic.core.files.text import file_in_folder
from stochastic.core.limits import MAX_COMPONENTS, too_many
from stochastic.core.values import numbers
from stochastic.core.values.document import Document, Fields, KeyPath, duplicate_key, is_null
from stochastic.core.values.words import keyword, listed, shown
from stochastic.reliability.formats.advice import component_advice
from stochastic.reliability.formats.model_file.keys import COMPONENT_KEYS, INSTANCE_KEYS
from stochastic.reliability.formats.model_file.sections import subsystems, top_level
from stochastic.reliability.formats.table import Row, TextTable, is_frame, read_table
from stochastic.reliability.formats.yaml_file import read_yaml

_COLUMNS = ("name", *COMPONENT_KEYS, *INSTANCE_KEYS)
_HINTS = tuple("uses.NAME" if column == "uses" else column for column in _COLUMNS)
_TEXT_COLUMNS = ("name", "description", "subsystem", "dist")
_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,' ]*(e[+-]?\d+)?", re.IGNORECASE)


def with_tables(document: Document) -> Document:
    """The document with the rows of each table in place of the table."""
    root = top_level(document)
    places: dict[KeyPath, str] = {}
    data = _with_rows(root, places)
    if bodies := subsystems(root):
        data["subsystems"] = {body.path[1]: _with_rows(body, places) for body in bodies.values()}
    return replace(document, data=data, places=places) if places else document


def _with_rows(body: Fields, places: dict[KeyPath, str]) -> dict[str, Any]:
    source = body.values.get("components")
    if not is_frame(source) and (is_null(source) or not isinstance(source, str | os.PathLike)):
        return dict(body.values)
    table = read_table(source if is_frame(source) else _file(body, source), _meaning, "a `name` column")
    if len(table.rows) > MAX_COMPONENTS:
        raise too_many(table.name, "components", MAX_COMPONENTS)
    columns = _columns(table)
    numeric = [index for index, steps in columns.items() if steps[-1] not in _TEXT_COLUMNS]
    rows = [row._replace(cells=[cell if _NUMBER.fullmatch(cell) else "" for cell in row.cells]) for row in table.rows]
    mark = replace(table, rows=rows).decimal_mark(numeric)
    entries: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for row in table.rows:
        entry = _entry(row, columns, mark)
        called = entry.pop("name", "")
        if not called and entry:
            raise InputError(f"{row.where}: the row has no name; fill in its `name` cell, or remove the row")
        if called in entries:
            raise duplicate_key(row.where, called, None if is_frame(source) else lines[called])
        if called:
            entries[called], lines[called] = entry, row.line
            places[*body.path, "components", called] = row.where
    return body.values | {"components": entries}


def _file(body: Fields, source: Any) -> str:
    written, model_file = os.fsdecode(source), body.document.file
    if model_file is None:
        return written  # a dict has no folder, so its path is like any other in a program
    folder = os.path.dirname(model_file)
    with prefixed(f"{body.where('components')}: `components`"):
        file = file_in_folder(written, folder, folder)
    if not os.path.isfile(os.path.expanduser(file)):
        problem = f"needs entries under `components`, or a CSV file beside it, but there is no file {shown(written)}"
        raise body.error(problem, "components")
    return file


def _steps(heading: str) -> list[str]:
    """The keys that a heading names. `life.rate`, `Life rate` and `life_rate (1/h)` all name the same."""
    text = re.sub(r"\[(\d+)\]", r".\1", heading)
    text = keyword(re.sub(r"\s*[(\[].*[)\]]$", "", text))
    if text in _COLUMNS:
        return [text]
    return [step.strip("_") for step in text.split("." if "." in text else "_")]


def _meaning(heading: str) -> str | None:
    steps = _steps(heading)
    return ".".join(steps) if steps[0] in _COLUMNS else None


def _columns(table: TextTable) -> dict[int, list[str]]:
    """The keys of each column that is read."""
    where = table.header.where
    columns: dict[int, list[str]] = {}
    ignored = []
    for index, heading in enumerate(table.header.cells):
        steps = _steps(heading)
        is_prose = steps[0] == "uses" and len(steps) != 2  # `uses.weight` names a resource, and `uses` alone doesn't
        if is_prose or steps[0] not in _COLUMNS or (len(steps) > 1 and steps[0] in ("name", "description", "cost")):
            ignored.append(index)
        elif any(steps[: len(other)] == other[: len(steps)] for other in columns.values()):
            raise InputError(f"{where}: the column {shown(heading)} repeats what another one gives; keep one")
        else:
            columns[index] = steps
    if ["name"] not in columns.values():
        raise InputError(f"{where}: the table has no `name` column; add one with each component's name")
    _check_ignored(table, [index for index in ignored if any(row.cells[index] for row in table.rows)])
    return columns


def _check_ignored(table: TextTable, indices: list[int]) -> None:
    """A spreadsheet may have columns of its own, such as a supplier. One that was meant for us is an error."""
    headings = [table.header.cells[index] for index in indices]
    for heading in headings:
        word = "_".join(_steps(heading))
        advice = component_advice({word: "..."}, word)
        if advice.entry:
            needed = " and ".join(f"`{column}`" for column in _headings(advice.entry))
            raise InputError(f"{table.header.where}: the column {shown(heading)} is unknown; use {needed}")
    if headings:
        hint = did_you_mean(keyword(headings[0]), _HINTS)
        warn(f"{table.header.where}: ignored the columns {listed(headings)}, which name no key of a component{hint}")


def _headings(entry: dict[str, Any]) -> list[str]:
    headings = []
    for key, value in entry.items():
        headings += [f"{key}.{inner}" for inner in value] if isinstance(value, dict) else [key]
    return headings


def _entry(row: Row, columns: dict[int, list[str]], decimal_mark: str | None) -> dict[str, Any]:
    entry: dict[str, Any] = {}
    for index, steps in columns.items():
        if row.cells[index]:
            inner = entry
            for step in steps[:-1]:
                inner = inner.setdefault(step, {})
            is_text = steps[-1] in _TEXT_COLUMNS
            inner[steps[-1]] = row.cells[index] if is_text else _value(row.cells[index], row.where, decimal_mark)
    return {key: _listed(value, key, row.where) for key, value in entry.items()}


def _value(cell: str, where: str, decimal_mark: str | None) -> object:
    """A cell may hold a whole list or mapping, written as in YAML."""
    if cell.startswith(("[", "{")):
        return read_yaml(cell, f"{where}: the cell {shown(cell)}, line").data
    if decimal_mark and _NUMBER.fullmatch(cell):
        try:
            return str(numbers.decimal(cell, decimal_mark))
        except InputError:
            return cell  # the reader says what is wrong with it
    return cell


def _listed(value: object, key: str, where: str) -> object:
    """The columns `states.0`, `states.1` and so on make a list."""
    if not isinstance(value, dict) or not value or not all(map(str.isdecimal, value)):
        return value
    positions = [str(position) for position in range(len(value))]
    if missing := [position for position in positions if position not in value]:
        raise InputError(f"{where}: the row has nothing under `{key}.{missing[0]}`; lists count from 0, without gaps")
    return [value[position] for position in positions]
