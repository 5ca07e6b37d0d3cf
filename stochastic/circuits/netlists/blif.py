"""Reads BLIF, the Berkeley Logic Interchange Format, as ABC, SIS and Yosys write it.

A file's text goes in, and its top module comes out (modules.py). BLIF calls a module a model. In a model, `.names`
begins a gate, whose rows list the inputs that give one of its two values. `.latch` is a flip-flop, and `.subckt` is an
instance of another model.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import PurePath
from typing import NamedTuple

from stochastic.circuits.netlists.advice import BLIF, Yosys
from stochastic.circuits.netlists.cells import LATCH, add_cell, cell_pins, unknown_cell
from stochastic.circuits.netlists.modules import FALLING, INPUT, RISING, Instance, Module, Part, pick_top
from stochastic.core import ordering
from stochastic.core.errors import InputError, did_you_mean, warn
from stochastic.core.values.words import listed, shown, tidy

_ROW = re.compile(r"[01-]*[01]")
_EDGES = {"re": RISING, "fe": FALLING}
_ALIASES = {".input": ".inputs", ".output": ".outputs", ".gate": ".subckt", ".barbuf": ".conn"}
_READ = (".model", ".inputs", ".outputs", ".clock", ".names", ".latch", ".subckt", ".conn", ".end")
# These give delays, areas and labels, and leave the logic alone.
_NO_LOGIC = re.compile(
    r"\.(?:attr|attrib|param|cname|area|delay|cycle|clock_event|latch_order|wire|wire_load_slope|and_gate_delay"
    r"|(?:default_)?(?:input_arrival|output_required|input_drive|output_load|max_input_load))"
)


def read_blif(text: str, file: str, top: str | None) -> Module:
    reader = _Reader(file)
    for line, words, rows in _statements(text):
        reader.add(line, words, rows)
    if not reader.has_ended:
        warn(f"{file}: the last model has no .end; check that the file is whole")
    return reader.top(top)


def _statements(text: str) -> Iterator[tuple[int, list[str], list[tuple[int, list[str]]]]]:
    """Gives each statement's line and words, and those of its rows. A backslash at its end continues a line."""
    statement: tuple[int, list[str], list[tuple[int, list[str]]]] | None = None
    words: list[str] = []
    start = 0
    for number, line in enumerate([*text.split("\n"), ""], 1):
        line = tidy(line.partition("#")[0])
        start = start if words else number
        words += line.removesuffix("\\").split()
        if not words or line.endswith("\\"):
            continue
        if statement and not words[0].startswith("."):
            statement[2].append((start, words))
        else:
            if statement:
                yield statement
            statement = start, words, []
        words = []
    if statement:
        yield statement


class _Use(NamedTuple):
    """A .subckt statement. Its model may be defined further down, so it waits until the whole file is read."""

    line: int
    model: str
    wires: dict[str, str]  # for each port of the model, the wire outside it


class _Reader:
    """Adds the statements of one file to its models. `module` is the model that is being read."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.where = lambda line: f"{file}:{line}"
        self.module = Module(PurePath(file).stem, self.where)  # a file of one model may leave out .model
        self.modules: dict[str, Module] = {}
        self.uses: dict[Module, list[_Use]] = defaultdict(list)
        self.clocks: list[tuple[Module, int, str]] = []
        self.declared: set[tuple[Module, str]] = set()  # each model with each kind of statement that it has
        self.names_models = False  # whether the file has a .model line, without which Yosys can't read it
        self.has_ended = False
        self.is_skipping = False  # whether the lines belong to a model's don't-cares, or to a black box

    def add(self, line: int, words: list[str], rows: list[tuple[int, list[str]]]) -> None:
        word, names, module = _ALIASES.get(words[0].lower(), words[0].lower()), words[1:], self.module
        if self.is_skipping and word not in (".end", ".model"):
            return
        if not word.startswith(".") or (rows and word != ".names"):
            line, words = rows[0] if word.startswith(".") else (line, words)
            expected = "expected a line such as .inputs a b, or a row after .names; # begins a comment"
            raise module.error(line, f"can't read {shown(' '.join(words))}; {expected}")
        if word == ".model":
            self.begin(" ".join(names) or PurePath(self.file).stem, line)
            return
        if self.has_ended and word != ".end":
            raise module.error(line, f"{word} comes after .end; move it up, or begin another .model")
        self.modules.setdefault(module.name, module)
        self.declared.add((module, word))
        if word == ".inputs":
            for name in names:
                module.add_input(name, line)
        elif word == ".outputs":
            module.outputs |= dict.fromkeys(names, line)
        elif word == ".clock":
            self.clocks += [(module, line, name) for name in names]
        elif word == ".names" and names:
            self.add_names(line, names, rows)
        elif word == ".latch":
            self.add_latch(line, names)
        elif word == ".subckt" and names:
            self.add_use(line, names[0], names[1:])
        elif word == ".conn" and len(names) == 2:
            module.add_wire(names[1], names[0], line)
        elif word == ".end":
            self.has_ended = True
        elif word == ".exdc":
            self.is_skipping = True
            warn(f"{self.file}:{line}: the don't-cares of .exdc are not used, so a wrong output counts for every input")
        elif word == ".blackbox":
            del self.modules[module.name]
            self.is_skipping = self.has_ended = True
        elif word in _READ:
            raise module.error(line, f"{word} has the wrong number of names")
        elif not _NO_LOGIC.fullmatch(word):
            hint = did_you_mean(word, _READ) or "; put all models in one file, as .names, .latch and .subckt"
            raise module.error(line, f"{shown(word)} is not supported{hint}")

    def begin(self, name: str, line: int) -> None:
        if name in self.modules:
            raise self.module.error(line, f"the model '{name}' is already defined on line {self.modules[name].line}")
        self.module = self.modules[name] = Module(name, self.where, line)
        self.has_ended = self.is_skipping = False
        self.names_models = True

    def add_names(self, line: int, names: list[str], rows: list[tuple[int, list[str]]]) -> None:
        """Adds a gate, or a constant. A gate that only repeats or inverts its input may be on the clock's path."""
        *inputs, name = names
        patterns, value = [], ""
        for row_line, words in rows:
            row = "".join(words)
            if len(row) != len(names) or not _ROW.fullmatch(row):
                expected = f"0, 1 or - for each of its {len(inputs)} inputs, and then 0 or 1"
                raise self.module.error(row_line, f"a row of '{name}' has {expected}, not {shown(' '.join(words))}")
            if value not in ("", row[-1]):
                raise self.module.error(row_line, f"the rows of '{name}' end in both 0 and 1; keep those of one kind")
            patterns.append(row[:-1])
            value = row[-1]
        if not inputs:
            self.module.add_constant(name, int(value == "1"), line)
        elif patterns in (["0"], ["1"]):
            self.module.add(Part(line, name, "buf" if patterns[0] == value else "not", tuple(inputs)))
        else:
            self.module.add(Part(line, name, "cover", tuple(inputs), int(value != "0"), tuple(patterns)))

    def add_latch(self, line: int, words: list[str]) -> None:
        start = words.pop() if len(words) in (3, 5) else "0"
        edge, clock = (words[2].lower(), words[3]) if len(words) == 4 else ("re", "NIL")
        if edge in ("ah", "al", "as"):
            raise self.module.error(line, f"'{words[1]}' is {LATCH}")
        if len(words) not in (2, 4) or edge not in _EDGES or start not in ("0", "1", "2", "3"):
            raise self.module.error(line, "expected .latch INPUT OUTPUT [re|fe CLOCK] [START], with a start of 0 to 3")
        self.module.add_flip_flop(words[1], words[0], line, None if clock == "NIL" else clock, _EDGES[edge])
        if start == "1":
            self.module.starts.append((line, words[1], 1))

    def add_use(self, line: int, model: str, pairs: list[str]) -> None:
        wires: dict[str, str] = {}
        for pair in pairs:
            port, _, wire = pair.partition("=")
            if not port or not wire or port in wires:
                raise self.module.error(line, f"expected PORT=WIRE, once for each port, not {shown(pair)}")
            wires[port] = wire
        self.uses[self.module].append(_Use(line, model, wires))

    def top(self, asked: str | None) -> Module:
        """Connects the instances, once the whole file has been read, and gives the top model."""
        used = {use.model for uses in self.uses.values() for use in uses}
        unused = [name for name in self.modules if name not in used]
        top = self.modules[pick_top(self.file, asked, self.modules, unused[:1])]
        for module, line, clock in self.clocks:
            if clock not in module.parts:
                module.add_input(clock, line)
        # An instance needs the ports of its model, and those may have to be inferred from that model's own instances.
        needs = {name: [use.model for use in self.uses[x]] for name, x in self.modules.items()}
        try:
            order = ordering.in_order(needs, str)
        except InputError:  # a model contains itself, which `flattened` reports if the top holds that model
            order = list(needs)
        for module in map(self.modules.__getitem__, order):
            for use in self.uses[module]:
                self.add_instance(module, use, top)
            self.infer_ports(module)
        if asked is None and len(unused) > 1:
            others = listed(unused[1:])
            warn(f"{self.file}: the first model, '{top.name}', is read, and not {others}; pick another with --top")
        return top

    def add_instance(self, module: Module, use: _Use, top: Module) -> None:
        line, model, wires = use
        if model in self.modules:
            inner = self.modules[model]
            for port in wires:
                if port not in inner.inputs and port not in inner.outputs:
                    hint = did_you_mean(port, (*inner.inputs, *inner.outputs))
                    raise module.error(line, f"the model '{model}' has no port '{port}'{hint}")
            module.instances.append(Instance(line, f"{model}_{len(module.instances) + 1}", inner, wires))
        elif cell_pins(model):
            add_cell(module, model, wires, line)
        elif not self.names_models:
            raise module.error(
                line, f"the model '{model}' is not defined; begin this file with a line such as .model top"
            )
        else:
            raise module.error(line, unknown_cell(model, self.modules, Yosys(self.file, BLIF, top.name)))

    def infer_ports(self, module: Module) -> None:
        """Without .inputs, the inputs are the wires that nothing drives. Without .outputs, those that nothing reads."""
        lacks_inputs, lacks_outputs = ((module, word) not in self.declared for word in (".inputs", ".outputs"))
        if not lacks_inputs and not lacks_outputs:
            return
        driven = {name: part.line for name, part in module.parts.items() if part.type != INPUT}
        read = {wire: part.line for part in module.parts.values() for wire in part.inputs}
        for instance in module.instances:
            for port, wire in instance.wires.items():
                (read if port in instance.module.inputs else driven)[wire] = instance.line
        inputs = [wire for wire in read if lacks_inputs and wire not in driven and wire not in module.inputs]
        outputs = [wire for wire in driven if lacks_outputs and wire not in read]
        for wire in inputs:
            module.add_input(wire, read[wire])
        module.outputs |= {wire: driven[wire] for wire in outputs}
        found = [f"the {kind} {listed(wires)}" for kind, wires in (("inputs", inputs), ("outputs", outputs)) if wires]
        if found:
            place = module.where(module.line)
            warn(f"{place}: '{module.name}' doesn't list its ports, so its wiring decides: {', and '.join(found)}")
