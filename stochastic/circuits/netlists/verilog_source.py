"""Parses a Verilog file and elaborates its top module, with the library slang.

To elaborate is to work out the parameters, the `generate` blocks and the width of every expression. verilog.py then
reads the gates from the result. This file also turns slang's locations and complaints into our own errors.
"""

from collections.abc import Iterable
from typing import NamedTuple

import pyslang
from pyslang import ast, parsing, syntax

from stochastic.circuits.netlists.advice import SYSTEM_VERILOG, VERILOG, Yosys
from stochastic.circuits.netlists.modules import pick_top
from stochastic.circuits.netlists.verilog_text import VerilogText
from stochastic.core.errors import InputError
from stochastic.core.limits import MAX_GATES, MAX_NESTING

TOO_DEEP = "this is nested too deeply"

# A file is tried as SystemVerilog, where `logic` is a keyword, and then as Verilog-2005, where `bit` is a name.
_LANGUAGES = {SYSTEM_VERILOG: pyslang.LanguageVersion.v1800_2017, VERILOG: pyslang.LanguageVersion.v1364_2005}
_FLAGS = (
    ast.CompilationFlags.IgnoreUnknownModules  # a netlist uses Yosys's cells without defining them
    | ast.CompilationFlags.AllowUseBeforeDeclare
    | ast.CompilationFlags.AllowMergingAnsiPorts
)
# Slang only warns of these, and then picks one of the meanings.
_AMBIGUOUS = (pyslang.Diags.DuplicateDefinition, pyslang.Diags.Redefinition, pyslang.Diags.DuplicatePortConnection)


class _Complaint(NamedTuple):
    """An error that slang found."""

    line: int
    message: str
    is_too_deep: bool  # the text may be valid, but it is nested more deeply than slang can parse


class Source:
    """A parsed file.

    Slang sees one text with all included files pasted in. `where` turns a line of that text into its own file and line.
    """

    yosys: Yosys  # It words the advice on how to convert this file with the program Yosys.

    def __init__(self, text: str, file: str) -> None:
        self.file = file
        self._text = VerilogText(text, file)
        self.where = self._text.where
        self._parse()

    def line(self, location: pyslang.SourceLocation) -> int:
        return self._manager.getLineNumber(location)

    def text(self, span: pyslang.SourceRange) -> str:
        """Gives what stands in the file at this range, on one line."""
        start, end = (self._manager.getFullyExpandedLoc(x).offset for x in (span.start, span.end))
        return " ".join(self._text.whole.encode()[start:end].decode(errors="replace").split())

    def needs_yosys(self, line: int, problem: str) -> InputError:
        """Makes the error for Verilog that we can read only after Yosys has turned it into gates."""
        return InputError(f"{self.where(line)}: {problem}. {self.yosys.to_gates()}")

    def elaborate(self, top: str | None) -> ast.InstanceSymbol:
        """Gives the top module. Slang works out what is in it only as that is asked for."""
        self.compilation = self._compile(None)
        definitions = self.compilation.getDefinitions()
        self.defined = dict.fromkeys(x.name for x in definitions if x.kind == ast.SymbolKind.Definition)
        # When no top is named, slang takes as a top every module that no other module uses.
        unused = {instance.name: instance for instance in self.compilation.getRoot().topInstances}
        # Slang points to this string without copying it, so an attribute must keep it alive.
        self._top = pick_top(self.file, top, self.defined, unused)
        self.yosys = self.yosys._replace(top=self._top)
        if list(unused) != [self._top]:  # Slang chose other tops than ours, so it starts again.
            self.compilation = self._compile(self._top)
        if not self.compilation.getRoot().topInstances:
            self.check()
            raise InputError(f"{self.file}:1: '{self._top}' can't be the top; pick a module with --top")
        return self.compilation.getRoot().topInstances[0]

    def check(self) -> None:
        """Raises the first error that slang finds in the design."""
        if error := _first_error(self.compilation.getAllDiagnostics(), self._manager):
            raise self._refusal(error)

    def _parse(self) -> None:
        complaints = []
        for reader, version in _LANGUAGES.items():
            self.yosys = Yosys(self.file, reader)
            options = parsing.PreprocessorOptions()
            options.languageVersion = version
            options.maxIncludeDepth = 0  # Slang must open no file itself.
            self._manager = pyslang.SourceManager()
            whole, bag = self._text.whole, pyslang.Bag([options])
            self._tree = syntax.SyntaxTree.fromFileInMemory(whole, self._manager, options=bag)
            complaint = _first_error(self._tree.diagnostics, self._manager)
            if complaint is None:
                return
            if complaint.is_too_deep:
                raise self._refusal(complaint)
            complaints.append(complaint)
        # The language under which the text was understood for longer is most likely the right one.
        raise self._refusal(max(complaints))  # Complaints compare by their lines first.

    def _compile(self, top: str | None) -> ast.Compilation:
        options = ast.CompilationOptions()
        options.flags, options.defaultTimeScale = _FLAGS, pyslang.TimeScale()
        options.maxInstanceDepth, options.maxGenerateSteps = MAX_NESTING + 1, MAX_GATES
        if top is not None:
            options.topModules = {top}
        compilation = ast.Compilation(pyslang.Bag([options]))
        compilation.addSyntaxTree(self._tree)
        return compilation

    def _refusal(self, complaint: _Complaint) -> InputError:
        if complaint.is_too_deep:
            return self.needs_yosys(complaint.line, TOO_DEEP)
        return InputError(f"{self.where(complaint.line)}: not valid Verilog: {complaint.message}")


def _first_error(diagnostics: Iterable[pyslang.Diagnostic], manager: pyslang.SourceManager) -> _Complaint | None:
    errors = [x for x in diagnostics if x.isError() or x.code in _AMBIGUOUS]
    if not errors:
        return None
    first = min(errors, key=lambda error: manager.getLineNumber(error.location))
    message = pyslang.DiagnosticEngine(manager).formatMessage(first)
    return _Complaint(manager.getLineNumber(first.location), message, first.code == pyslang.Diags.ParseTreeTooDeep)
