"""Verilog as text, parsed and elaborated by slang.

Included files are read here and never by slang, which would open any path. Slang also has no limit on what macros
expand to, and a chain of some 50,000 operators overflows its stack, so both are checked first.
"""

import os
import re
from bisect import bisect_right
from collections.abc import Iterable

import pyslang
from pyslang import ast, parsing, syntax

from stochastic.circuits.netlists.cells import yosys_advice
from stochastic.circuits.netlists.modules import pick_top
from stochastic.core.errors import InputError, prefixed, warn
from stochastic.core.files.text import file_in_folder, read_text, real_path
from stochastic.core.limits import (
    MAX_BYTES,
    MAX_GATES,
    MAX_INCLUDED_NETLISTS,
    MAX_NESTING,
    MAX_OPERATORS,
    too_large,
    too_many,
)
from stochastic.core.values.words import tidy

# Comments, strings and escaped names, inside which nothing has its usual meaning.
_QUOTED = r'//[^\n]*+|/\*.*?(?:\*/|\Z)|"(?:[^"\\\n]|\\.)*+"?|\\\S*+'
_DIRECTIVES = re.compile(
    _QUOTED + r'|`include\s*+"(?P<include>[^"\n]*+)"|(?P<line>`line\b[^\n]*+)|(?P<defparam>\bdefparam\b)'
    r"|`define[ \t]++\w++(?P<macro>(?:\\\n|[^\n])*+)",
    re.DOTALL,
)
_OPERATORS = re.compile(_QUOTED + r"|(?P<operator>[-+*/%&|^<>=?]++)|(?P<macro>`)|(?P<end>;)", re.DOTALL)
_FLAGS = (
    ast.CompilationFlags.IgnoreUnknownModules  # Yosys's cells are such
    | ast.CompilationFlags.AllowUseBeforeDeclare
    | ast.CompilationFlags.AllowMergingAnsiPorts
)
# Slang only warns of these, and then picks one of the meanings.
_AMBIGUOUS = (pyslang.Diags.DuplicateDefinition, pyslang.Diags.Redefinition, pyslang.Diags.DuplicatePortConnection)


class Source:
    """A file with all that it includes. Lines are numbered through the whole, and `where` tells their places."""

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._pieces: list[str] = []
        self._places: list[tuple[int, str, int]] = []  # each piece's first line in the whole, its file, its line there
        self._lines = self._bytes = self._longest_macro = 0
        self._included: list[str] = []
        self._add(text, file, ())
        if self._included:
            warn(f"{file} includes other files, which were read too: {', '.join(dict.fromkeys(self._included))}")
        text = "\n".join(self._pieces)
        if self._bytes + text.count("`") * self._longest_macro > MAX_BYTES:
            raise too_large(file, " with its macros")
        self._check_operators(text)
        self._manager, self._tree = self._parse(text)

    def where(self, line: int) -> str:
        first, file, line_in_file = self._places[max(bisect_right(self._places, line, key=lambda x: x[0]) - 1, 0)]
        return f"{file}:{line_in_file + max(line - first, 0)}"

    def line(self, location: pyslang.SourceLocation) -> int:
        return self._manager.getLineNumber(location)

    def text(self, span: pyslang.SourceRange) -> str:
        start, end = (self._manager.getFullyExpandedLoc(x).offset for x in (span.start, span.end))
        return " ".join("\n".join(self._pieces).encode()[start:end].decode(errors="replace").split())

    def needs_yosys(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.where(line)}: {problem}. {yosys_advice(self.file, self._top)}")

    def elaborate(self, top: str | None) -> ast.InstanceSymbol:
        """The top module. Slang works out what is in it only as that is asked for."""
        self.compilation = self._compile(None)
        definitions = self.compilation.getDefinitions()
        self.defined = dict.fromkeys(x.name for x in definitions if x.kind == ast.SymbolKind.Definition)
        unused = {instance.name: instance for instance in self.compilation.getRoot().topInstances}
        self._top = pick_top(self.file, top, self.defined, unused)  # slang only borrows this text
        if list(unused) != [self._top]:
            self.compilation = self._compile(self._top)
        if not self.compilation.getRoot().topInstances:
            self.check()
            raise InputError(f"{self.file}:1: '{self._top}' can't be the top; pick a module with --top")
        return self.compilation.getRoot().topInstances[0]

    def check(self) -> None:
        """Raises the first error that slang finds in the design."""
        if error := _first_error(self.compilation.getAllDiagnostics(), self._manager):
            raise self._invalid(*error)

    def _add(self, text: str, file: str, including: tuple[object, ...]) -> None:
        self._bytes += len(text)
        if self._bytes > MAX_BYTES:
            raise too_large(self.file, " with the files that it includes")
        start, first_line, counted, line = 0, 1, 0, 1
        for found in _DIRECTIVES.finditer(text) if "`" in text or "defparam" in text else ():
            if not found.lastgroup:
                continue
            line, counted = line + text.count("\n", counted, found.start()), found.start()
            if found["defparam"]:
                raise InputError(f"{file}:{line}: defparam is not supported; set it in the instance, as in #(.N(4))")
            if found["macro"] is not None:
                if found["macro"].startswith("(") or "`" in found["macro"]:
                    problem = "a macro with arguments or other macros in it is not supported"
                    raise InputError(f"{file}:{line}: {problem}; expand it first, as `iverilog -E` does")
                self._longest_macro = max(self._longest_macro, len(found["macro"]))
                continue
            self._add_piece(text[start : found.start()], file, first_line)
            start, first_line = found.end(), line + found[0].count("\n")
            if found["include"] is not None:
                self._include(found["include"], file, line, (*including, real_path(file)))
        self._add_piece(text[start:], file, first_line)

    def _add_piece(self, text: str, file: str, first_line: int) -> None:
        self._pieces.append(text if text.isascii() else "\n".join(map(_plain_spaces, text.split("\n"))))
        self._places.append((self._lines + 1, file, first_line))
        self._lines += text.count("\n") + 1

    def _include(self, written: str, file: str, line: int, including: tuple[object, ...]) -> None:
        if len(self._included) >= MAX_INCLUDED_NETLISTS:
            raise too_many(f"{file}:{line}", "included files", MAX_INCLUDED_NETLISTS)
        with prefixed(f"{file}:{line}: `include"):
            name = file_in_folder(written, os.path.dirname(file), os.path.dirname(self.file))
            if real_path(name) in including or len(including) > MAX_NESTING:
                raise InputError(f"names '{written}', which includes this file in turn; remove one of the two lines")
            if not real_path(name).is_file():
                raise InputError(f"names '{written}', and there is no file {name}")
        self._included.append(name)
        self._add(read_text(name), name, including)

    def _check_operators(self, text: str) -> None:
        count = 0
        for found in _OPERATORS.finditer(text):
            if found.lastgroup == "end":
                count = 0
            elif found.lastgroup:
                count += 1 if found.lastgroup == "operator" else self._longest_macro // 2
                if count > MAX_OPERATORS:
                    where = self.where(text.count("\n", 0, found.start()) + 1)
                    problem = f"a statement has more than the limit of {MAX_OPERATORS:,} operators"
                    raise InputError(f"{where}: {problem}; split it into several")

    def _parse(self, text: str) -> tuple[pyslang.SourceManager, syntax.SyntaxTree]:
        """As SystemVerilog, where `logic` is a keyword, and else as Verilog-2005, where `bit` and `do` are names."""
        failures = []
        for version in (pyslang.LanguageVersion.v1800_2017, pyslang.LanguageVersion.v1364_2005):
            options = parsing.PreprocessorOptions()
            options.languageVersion, options.maxIncludeDepth = version, 0
            manager = pyslang.SourceManager()
            tree = syntax.SyntaxTree.fromText(text, manager, options=pyslang.Bag([options]))
            error = _first_error(tree.diagnostics, manager)
            if error is None:
                return manager, tree
            failures.append(error)
        raise self._invalid(*max(failures))  # of the language under which it was understood for longer

    def _compile(self, top: str | None) -> ast.Compilation:
        options = ast.CompilationOptions()
        options.flags, options.defaultTimeScale = _FLAGS, pyslang.TimeScale()
        options.maxInstanceDepth, options.maxGenerateSteps = MAX_NESTING + 1, MAX_GATES
        if top is not None:
            options.topModules = {top}
        compilation = ast.Compilation(pyslang.Bag([options]))
        compilation.addSyntaxTree(self._tree)
        return compilation

    def _invalid(self, line: int, message: str) -> InputError:
        return InputError(f"{self.where(line)}: not valid Verilog: {message}")


def _first_error(diagnostics: Iterable[pyslang.Diagnostic], manager: pyslang.SourceManager) -> tuple[int, str] | None:
    """Its line and its message."""
    errors = [x for x in diagnostics if x.isError() or x.code in _AMBIGUOUS]
    if not errors:
        return None
    first = min(errors, key=lambda error: manager.getLineNumber(error.location))
    return manager.getLineNumber(first.location), pyslang.DiagnosticEngine(manager).formatMessage(first)


def _plain_spaces(line: str) -> str:
    """Text from a web page has no-break spaces and invisible marks."""
    return line if line.isascii() else " ".join(tidy(line).split())
