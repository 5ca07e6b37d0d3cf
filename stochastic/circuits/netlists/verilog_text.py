"""Prepares the text of a Verilog file, so that the parser, slang, can safely be given it.

In goes a file's text. Out comes one text that holds all its included files and none of its inactive `ifdef` branches,
with a way back from each line to the file that it came from.

Included files are read here and never by slang, which would open any path. Slang also has no limit on what macros
expand to, and a chain of some 50,000 operators overflows its stack, so both are checked here.
"""

import os
import re
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

from stochastic.circuits.netlists.advice import expand_macros
from stochastic.core.errors import InputError, prefixed, warn
from stochastic.core.files.text import file_in_folder, read_text, real_path
from stochastic.core.limits import MAX_BYTES, MAX_INCLUDED_NETLISTS, MAX_NESTING, MAX_OPERATORS, too_large, too_many
from stochastic.core.values.words import tidy

_COMMENT = r"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_STRING_OR_ESCAPED_NAME = r'"(?:[^"\\\n]|\\.)*+"?|\\\S*+'
# Inside these, nothing has its usual meaning. So each pattern below matches them first, in order to pass over them.
_QUOTED = f"{_COMMENT}|{_STRING_OR_ESCAPED_NAME}"
# The name of a match's last group says which directive it is.
_DIRECTIVES = re.compile(
    _QUOTED + r'|`include\s*+"(?P<include>[^"\n]*+)"'
    r"|`define[ \t]++(?P<macro>\w++)(?P<define>(?:\\\n|/\*.*?(?:\*/|\Z)|//[^\n]*+|\"[^\"\n]*+\"|[^\n])*+)"
    r"|`undef\s++(?P<undef>\w++)"
    r"|`(?P<condition>(?:ifdef|ifndef|elsif)\s++\w++|else\b|endif\b)"
    r"|(?P<line>`line\b[^\n]*+)"
    r"|`(?P<use>\w++)"
    r"|(?P<defparam>\bdefparam\b)",
    re.DOTALL,
)
_COMMENTS = re.compile(f"{_COMMENT}|(?P<kept>{_STRING_OR_ESCAPED_NAME})", re.DOTALL)
_PUNCTUATION = re.compile(
    _QUOTED + r"|(?P<operator>[-+*/%&|^<>=?]++)|(?P<macro>`)|(?P<open>[({])|(?P<close>[)}])|(?P<comma>,)|(?P<end>;)",
    re.DOTALL,
)


class _Place(NamedTuple):
    """Where a piece of the whole text came from."""

    line_in_whole: int
    file: str
    line_in_file: int


@dataclass
class _Condition:
    """An `ifdef` or `ifndef` whose `endif` is still to come."""

    place: str
    is_active: bool = False  # whether its present branch is read
    is_settled: bool = False  # whether no later branch can be read


class VerilogText:
    """`whole` is a file with all that it includes. Its lines are numbered through, and `where` tells their places."""

    def __init__(self, text: str, file: str) -> None:
        self._file = file
        self._pieces: list[str] = []
        self._places: list[_Place] = []
        self._lines = self._bytes = self._longest_macro = 0
        self._included: list[str] = []
        self._macros: dict[str, bool] = {}  # for each macro that is defined, whether it is a plain one
        self._conditions: list[_Condition] = []
        self._add_file(text, file, ())
        if self._conditions:
            raise InputError(f"{self._conditions[-1].place}: this condition never ends; add its `endif")
        if self._included:
            warn(f"{file} includes other files, which were read too: {', '.join(dict.fromkeys(self._included))}")
        self.whole = "\n".join(self._pieces)
        if self._bytes + self.whole.count("`") * self._longest_macro > MAX_BYTES:
            raise too_large(file, " with its macros")
        self._check_operators()

    def where(self, line: int) -> str:
        """Gives the file and the line in it, for a line of the whole text."""
        place = self._places[max(bisect_right(self._places, line, key=lambda x: x.line_in_whole) - 1, 0)]
        return f"{place.file}:{place.line_in_file + max(line - place.line_in_whole, 0)}"

    @property
    def _is_active(self) -> bool:
        return not self._conditions or self._conditions[-1].is_active

    def _add_file(self, text: str, file: str, including: tuple[object, ...]) -> None:
        """Adds a file's text in pieces, which end at each directive that slang must not see."""
        self._bytes += len(text)
        if self._bytes > MAX_BYTES:
            raise too_large(self._file, " with the files that it includes")
        piece_start, piece_line = 0, 1
        counted, line = 0, 1  # `line` is the line of the character at `counted`
        for found in _DIRECTIVES.finditer(text) if "`" in text or "defparam" in text else ():
            if not found.lastgroup:
                continue
            line += text.count("\n", counted, found.start())
            counted = found.start()
            if found.lastgroup in ("include", "condition", "line"):
                self._add_piece(text[piece_start : found.start()], file, piece_line)
                piece_start, piece_line = found.end(), line + found[0].count("\n")
            if found.lastgroup == "condition":
                self._follow_condition(f"{file}:{line}", *found["condition"].split())
            elif self._is_active and found.lastgroup == "include":
                self._include(found["include"], file, line, (*including, real_path(file)))
            elif self._is_active:
                self._check_directive(found, f"{file}:{line}")
        self._add_piece(text[piece_start:], file, piece_line)

    def _add_piece(self, text: str, file: str, first_line: int) -> None:
        if self._is_active:
            self._pieces.append(text if text.isascii() else "\n".join(map(_plain_spaces, text.split("\n"))))
            self._places.append(_Place(self._lines + 1, file, first_line))
            self._lines += text.count("\n") + 1

    def _follow_condition(self, place: str, word: str, macro: str = "") -> None:
        """Notes which branch is read after an `ifdef`, `ifndef`, `elsif`, `else` or `endif`."""
        if word in ("ifdef", "ifndef"):
            self._conditions.append(_Condition(place, is_settled=not self._is_active))
        if not self._conditions:
            raise InputError(f"{place}: `{word} has no `ifdef before it; add one, or remove this line")
        if word == "endif":
            self._conditions.pop()
            return
        condition = self._conditions[-1]
        holds = word == "else" or (macro in self._macros) != (word == "ifndef")
        condition.is_active = holds and not condition.is_settled
        condition.is_settled |= holds

    def _check_directive(self, found: re.Match[str], place: str) -> None:
        """Keeps the list of macros, and refuses what slang could expand without bound."""
        if found.lastgroup == "defparam":
            raise InputError(f"{place}: defparam is not supported; set it in the instance, as in #(.N(4))")
        if found.lastgroup == "define":
            body = _COMMENTS.sub(lambda match: match["kept"] or " ", found["define"])
            self._macros[found["macro"]] = not body.startswith("(") and "`" not in body
            self._longest_macro = max(self._longest_macro, len(body))
        elif found.lastgroup == "undef":
            self._macros.pop(found["undef"], None)
        elif found["use"] == "undefineall":
            self._macros.clear()
        elif not self._macros.get(found["use"], True):
            problem = f"{found[0]} is a macro with arguments or other macros in it, which is not supported"
            raise InputError(f"{place}: {problem}. {expand_macros(self._file)}")

    def _include(self, written: str, file: str, line: int, including: tuple[object, ...]) -> None:
        if len(self._included) >= MAX_INCLUDED_NETLISTS:
            raise too_many(f"{file}:{line}", "included files", MAX_INCLUDED_NETLISTS)
        with prefixed(f"{file}:{line}: `include"):
            name = file_in_folder(written, os.path.dirname(file), os.path.dirname(self._file))
            # Two files may include each other where an `ifndef` guards each, so one return to a file is allowed.
            if including.count(real_path(name)) > 1 or len(including) > MAX_NESTING:
                raise InputError(f"names '{written}', which includes this file in turn; remove one of the two lines")
            if not real_path(name).is_file():
                raise InputError(f"names '{written}', and there is no file {name}")
        self._included.append(name)
        self._add_file(read_text(name), name, including)

    def _check_operators(self) -> None:
        """Refuses an expression whose operators could lie too deep in slang's tree.

        The items of a list stand side by side in that tree. So a comma starts the count again, and a bracket counts
        for as much as its longest item.
        """
        count = 0
        at_opening = longest = 0  # the count where the present list began, and the greatest at the end of an item
        outer_lists: list[tuple[int, int]] = []
        for found in _PUNCTUATION.finditer(self.whole):
            kind = found.lastgroup
            if kind == "open":
                outer_lists.append((at_opening, longest))
                at_opening = longest = count
            elif kind in ("comma", "end"):
                count, longest = at_opening, max(longest, count)
            elif kind == "close" and outer_lists:
                count = max(longest, count)
                at_opening, longest = outer_lists.pop()
            elif kind in ("operator", "macro"):
                count += 1 if kind == "operator" else self._longest_macro // 2
                if count > MAX_OPERATORS:
                    where = self.where(self.whole.count("\n", 0, found.start()) + 1)
                    problem = f"an expression has more than the limit of {MAX_OPERATORS:,} operators"
                    raise InputError(f"{where}: {problem}; split it into several assignments")


def _plain_spaces(line: str) -> str:
    """Takes out the no-break spaces and invisible marks that text from a web page has."""
    return line if line.isascii() else " ".join(tidy(line).split())
