"""A result's tables as text for a terminal and as HTML for a notebook, and its rows as flat records."""

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, zip_longest

from stochastic.core.values.words import printable

_HTML_ROWS = 40  # about a screenful
_HTML_END_ROWS = 10  # kept at each end of a longer table
_GAP = 2  # spaces between columns
_NARROWEST = 12  # a column is never wrapped below this width


@dataclass(frozen=True)
class Table:
    """Plain text in rows. Without a header, each row is a label and its value."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()

    def without_empty_columns(self) -> "Table":
        used = [any(row[column] for row in self.rows) for column in range(len(self.header))]
        header, *rows = (list(compress(row, used)) for row in (self.header, *self.rows))
        return Table(self.title, rows, header, self.notes)


def as_text(table: Table, width: int | None = None, styled: bool = False) -> str:
    """The table in padded columns. Nothing is cut, and a number is never broken, so figures copy whole.

    To fit a `width`, lines are wrapped at spaces, and columns that don't fit continue in a further block.
    `styled` adds a terminal's bold and dim.
    """
    rows = [[printable(cell).replace("\n", " ") for cell in row] for row in (table.header, *table.rows) if row]
    lines = [_style(wrapped(printable(table.title), width), "1", styled)] if table.title else []
    for number, block in enumerate(_blocks(rows, width)):
        block_lines = _padded(block, width)
        if table.header:
            block_lines[0] = _style(block_lines[0], "2", styled)
        lines += ["", *block_lines] if number else block_lines
    return "\n".join([*lines, *(wrapped(printable(note), width) for note in table.notes)])


def wrapped(text: str, width: int | None) -> str:
    """The text with its lines broken at spaces only."""
    if width is None:
        return text
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, text.split("\n")))


def _style(line: str, code: str, styled: bool) -> str:
    return f"\x1b[{code}m{line}\x1b[0m" if styled else line


def _width(text: str) -> int:
    """The columns that a line takes on a terminal."""
    if text.isascii():
        return len(text)
    from wcwidth import wcswidth

    return wcswidth(text)


def _column_widths(rows: list[list[str]]) -> list[int]:
    return [max(map(_width, column)) for column in zip_longest(*rows, fillvalue="")]


def _blocks(rows: list[list[str]], width: int | None) -> Iterator[list[list[str]]]:
    """Groups of columns that fit the width. Each begins with the first column, which names the rows."""
    if not rows:
        return
    if width is None:
        yield rows
        return
    widths = _column_widths(rows)
    start, used = 1, widths[0]
    for column in range(1, len(widths)):
        used += _GAP + widths[column]
        if used > width and column > start:
            yield [[row[0], *row[start:column]] for row in rows]
            start, used = column, widths[0] + _GAP + widths[column]
    yield [[row[0], *row[start:]] for row in rows]


def _padded(rows: list[list[str]], width: int | None) -> list[str]:
    """The rows as lines. This is done here because importing a table library takes a tenth of a short run."""
    if width is not None:
        widths = _column_widths(rows)
        excess = sum(widths) + _GAP * (len(widths) - 1) - width
        if excess > 0:  # even one column beside the first is too much, so the wider of the two is wrapped
            widest = widths.index(max(widths))
            room = max(widths[widest] - excess, _NARROWEST)
            rows = [line for row in rows for line in _wrapped_row(row, widest, room)]
    widths = _column_widths(rows)
    return [
        "".join(cell + " " * (room + _GAP - _width(cell)) for cell, room in zip(row, widths, strict=False)).rstrip()
        for row in rows
    ]


def _wrapped_row(row: list[str], column: int, room: int) -> list[list[str]]:
    """The row as several, if its cell in `column` is wider than `room`."""
    cells = [wrapped(cell, room).split("\n") if i == column else [cell] for i, cell in enumerate(row)]
    return [list(line) for line in zip_longest(*cells, fillvalue="")]


def as_html(table: Table) -> str:
    """The table for a notebook, with the middle of a long one left out."""
    rows, notes = list(table.rows), list(table.notes)
    if len(rows) > _HTML_ROWS:
        notes.insert(0, f"{len(rows):,} rows, of which {2 * _HTML_END_ROWS} are shown; to_frame() or print() has all.")
        rows[_HTML_END_ROWS:-_HTML_END_ROWS] = [["..." for _ in rows[0]]]
    body = _html_row(table.header, "th") + "".join(_html_row(cells, "td") for cells in rows)
    paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    # The class names stop MathJax from reading dollar signs in a user's names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{html.escape(table.title)}</b>'
        f"<table>{body}</table>{paragraphs}</div>"
    )


def _html_row(cells: Sequence[str], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>" if cells else ""


def flattened(row: Mapping[str, object]) -> dict[str, object]:
    """A row with one cell for each number: an interval becomes `_low` and `_high`, and a list `_0`, `_1` and so on."""
    return dict(cell for name, value in row.items() for cell in _cells(name, value))


def _cells(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _cells(f"{name}.{key}", item)
    elif not isinstance(value, list | tuple):
        yield name, value
    elif name.endswith("_interval") and value and isinstance(value[0], list | tuple):  # one for each entry of a list
        for index, interval in enumerate(value):
            yield from _cells(f"{name.removesuffix('_interval')}_{index}_interval", interval)
    elif name.endswith("_interval"):
        yield from zip((f"{name}_low", f"{name}_high"), value, strict=True)
    elif all(isinstance(item, str) for item in value):
        yield name, " ".join(value)
    else:
        for index, item in enumerate(value):
            yield from _cells(f"{name}_{index}", item)
