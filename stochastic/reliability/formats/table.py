"""A table of text cells, from a CSV file as people save it or from a pandas DataFrame.

A saved file may have any common delimiter, a title above the header, a row of units below it, empty rows and a
repeated header. The caller says which headings it knows. The delimiter and the header row are those under which most
headings are known.
"""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

from stochastic.core.errors import InputError, warn
from stochastic.core.files.text import FilePath, file_name, read_text
from stochastic.core.values import numbers
from stochastic.core.values.words import listed, shown, tidy

if TYPE_CHECKING:
    import pandas

TableSource: TypeAlias = "FilePath | pandas.DataFrame"
Meaning = Callable[[str], str | None]  # what a heading stands for, or None where it is unknown
Value = TypeVar("Value")

_DELIMITERS = ";,\t| "  # the earlier one wins a tie
_HEADER_SEARCH = 100  # rows in which the header is looked for
_MOST_LISTED = 20  # headings in a message
_UNIT = re.compile(r"|-|[(\[].*[)\]]|(1/)?(h|hrs?|hours|days|years|cycles)|pcs")  # in a row of units below the header


class Row(NamedTuple):
    line: int  # in a file, from 1; in a DataFrame, the position from 0
    where: str  # the place for messages, such as "data.csv:7"
    cells: list[str]


@dataclass(frozen=True)
class TextTable:
    """Every row has one cell for each heading. Cells are trimmed, and a missing one is ""."""

    name: str  # the file, or "DataFrame"
    header: Row
    rows: list[Row]
    semicolons: bool = False  # they separate the cells, which suggests decimal commas

    def column(self, index: int, convert: Callable[[str], Value]) -> list[Value]:
        """The converted cells of one column. An InputError from `convert` gets the place and the heading."""
        values = []
        for row in self.rows:
            try:
                values.append(convert(row.cells[index]))
            except InputError as error:
                raise InputError(f"{row.where}: column '{self.header.cells[index]}' {error}") from None
        return values

    def decimal_mark(self, columns: Iterable[int]) -> str | None:
        """The decimal mark of these columns of numbers, for `values.numbers`.

        It is the mark that the numbers themselves show, as 0,5 and 1.234,5 do. Failing that, semicolons mean
        a comma. None means that nothing settles it.
        """
        indices = list(columns)
        cells = [(row, row.cells[index]) for row in self.rows for index in indices]
        first_with: dict[str, tuple[Row, str]] = {}
        for row, text in cells:
            if mark := numbers.decimal_mark_in(text):
                first_with.setdefault(mark, (row, text))
        if len(first_with) > 1:
            (earlier, one), (later, other) = first_with.values()
            raise InputError(
                f"{later.where}: the number {shown(other)} has another decimal mark than {shown(one)} at "
                f"{earlier.where}; use one throughout"
            )
        if first_with:
            return next(iter(first_with))
        if not self.semicolons:
            return None
        for row, text in cells:
            if "." in text:
                warn(
                    f"{row.where}: the number {shown(text)} is ambiguous in a file with semicolons, "
                    "and is read with a decimal point; if the point marks thousands, remove it"
                )
                return None
        return ","


def is_frame(value: object) -> bool:
    """Whether this is a DataFrame. It doesn't import pandas, which is slow to load."""
    loaded = sys.modules.get("pandas")
    return loaded is not None and isinstance(value, loaded.DataFrame)


def read_table(source: TableSource, meaning: Meaning, needs: str) -> TextTable:
    """Reads a CSV file or a DataFrame with at least one known heading and one row.

    `needs` ends the message for a table without a header, as in "it needs a `name` column".
    """
    table = _from_frame(source, meaning, needs) if is_frame(source) else _from_file(source, meaning, needs)
    if not table.rows:
        raise InputError(f"{table.header.where}: no rows of data follow the header")
    return table


def _from_frame(frame: "pandas.DataFrame", meaning: Meaning, needs: str) -> TextTable:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)  # a named index is a column
    headings = [tidy(str(heading)) for heading in frame.columns]
    if all(meaning(heading) is None for heading in headings):
        raise InputError(f"DataFrame: no column is known among {listed(headings, _MOST_LISTED)}; it needs {needs}")
    columns = [_column_text(frame.iloc[:, index]) for index in range(len(headings))]
    rows = [
        Row(position, f"DataFrame.iloc[{position}]", list(cells))
        for position, cells in enumerate(zip(*columns, strict=True))
        if any(cells)
    ]
    return TextTable("DataFrame", Row(0, "DataFrame", headings), rows)


def _column_text(column: "pandas.Series") -> list[str]:
    """The cells as a file would hold them. NumPy's own text is used, so that a float32 of 0.9 means 0.9."""
    texts = []
    for value, missing in zip(column.array, column.isna(), strict=True):
        text = "" if missing else tidy(str(value))
        if not isinstance(value, str):
            text = text.removesuffix(".0")  # a column of whole numbers with a gap holds floats
        texts.append(text)
    return texts


def _from_file(path: FilePath, meaning: Meaning, needs: str) -> TextTable:
    file, text = file_name(path), read_text(path)
    delimiter, header = _find_header(text, file, meaning, needs)
    width = len(header.cells)
    rows = [row for row in _rows(text, delimiter, file) if row.line > header.line and row.cells != header.cells]
    if rows and all(_UNIT.fullmatch(cell) for cell in rows[0].cells):
        del rows[0]
    for row in rows:
        _check_row(row, width, delimiter)
        row.cells.extend([""] * (width - len(row.cells)))
    return TextTable(file, header, rows, semicolons=delimiter == ";" and width > 1)


def _check_row(row: Row, width: int, delimiter: str) -> None:
    if len(row.cells) > width:
        remedy = "put numbers with a decimal comma in quotes" if delimiter == "," else "add the heading"
        raise InputError(f"{row.where}: the row has {len(row.cells)} cells, but the header has {width}; {remedy}")
    for cell in row.cells:
        if "\n" in cell and any(_has_number(line.split(delimiter)) for line in cell.split("\n")[1:]):
            raise InputError(f"{row.where}: a quoted cell takes in the rows below it; close its quote")


def _has_number(cells: list[str]) -> bool:
    return any(re.fullmatch(r"[.,]?\d[\d.,eE+-]*", cell.strip()) for cell in cells)


def _rows(text: str, delimiter: str, file: str) -> Iterator[Row]:
    """Rows that hold something other than a comment, without their empty cells at the end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for written in reader:
            cells = [tidy(cell) for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            is_comment = len(cells) == 1 and cells[0].startswith(("# ", "```"))  # or a Markdown fence
            if cells and not is_comment:
                yield Row(line, f"{file}:{line}", cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file}:{line}: not valid CSV: {error}; look for a quote that isn't closed") from None


def _find_header(text: str, file: str, meaning: Meaning, needs: str) -> tuple[str, Row]:
    """The delimiter and the row under which most headings are known."""
    found = []
    problem = None
    for rank, delimiter in enumerate(_DELIMITERS):
        try:
            rows = list(islice(_rows(text, delimiter, file), _HEADER_SEARCH))
        except InputError as error:
            problem = problem or error
            continue
        # Spaces split any title into words, and one of them may be a known heading by chance.
        fewest = 2 if delimiter == " " else 1
        below_header = 0  # the line below the latest row that may be a header
        for row, below in pairwise([*rows, Row(0, "", [])]):
            known = len(set(map(meaning, row.cells)) - {None})
            is_units = row.line == below_header and all(map(_UNIT.fullmatch, row.cells))
            if known >= fewest and len(below.cells or row.cells) >= fewest and not is_units:
                # A heading may hold spaces, and a row of data may hold words that are headings too.
                is_split = delimiter != " " and len(row.cells) > 1 and len(below.cells) > 1
                below_header = below.line if len(row.cells) > 1 else 0
                known -= _has_number([cell for cell in row.cells if meaning(cell) is None])
                merit = (
                    is_split and known > 0,
                    known,
                    delimiter != " ",
                    _has_number(below.cells),
                    len(row.cells),
                    -rank,
                    -row.line,
                )
                found.append((merit, delimiter, row))
    if not found:
        raise problem or _no_known_heading(text, file, needs)
    _, delimiter, header = max(found)
    return delimiter, header


def _no_known_heading(text: str, file: str, needs: str) -> InputError:
    """Lists the headings of the likeliest header: the first of the widest rows, if it holds more than numbers."""
    rows = [row for each in _DELIMITERS.strip() for row in islice(_rows(text, each, file), _HEADER_SEARCH)]
    widest = max(rows, key=lambda row: (len(row.cells), -row.line), default=None)
    if widest is None or all(_has_number([cell.lstrip("+-")]) for cell in widest.cells if cell):
        return InputError(f"{file}:1: no header was found; it needs {needs}")
    return InputError(
        f"{widest.where}: no column is known among {listed(widest.cells, _MOST_LISTED)}; it needs {needs}"
    )
