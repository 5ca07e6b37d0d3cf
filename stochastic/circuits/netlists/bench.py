"""Reads `.bench` netlists, as the ISCAS and ITC benchmarks have them and as ABC writes them.

A line is `INPUT(a)`, `OUTPUT(y)`, a gate such as `y = NAND(a, b)` or `y = LUT 0x7 (a, b)`, a constant `y = vdd`, or
a flip-flop `q = DFF(d)`. Lines may come in any order. docs/circuits.md describes the format.
"""

import re
from itertools import chain
from pathlib import PurePath

from stochastic.circuits.netlists.modules import CONSTANT, Module, Part
from stochastic.circuits.netlists.netlist import GATE_TYPES
from stochastic.core.errors import InputError, did_you_mean
from stochastic.core.limits import MAX_LUT_INPUTS, too_many
from stochastic.core.values.words import keyword, shown, tidy

_STATEMENT = re.compile(r"(?:(?P<name>[^=(),]*+)=)?(?P<word>[^=(),;]*+)(?:\((?P<wires>[^=()]*+)\))?[\s;]*")
_LUT = re.compile(r"lut(?![a-z])\s*+(?P<table>.*)", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"0x[0-9a-f]++", re.IGNORECASE)
_SPELLINGS = {"buff": "buf", "buffer": "buf", "inv": "not", "nxor": "xnor"}
_CONSTANTS = {"gnd": 0, "vdd": 1}
_FLIP_FLOP_STARTS = {"dff": 0, "dff0": 0, "dff1": 1, "dffrse": 0}
_OTHER_MEMORIES = ("dffsr", "sdff", "latch")
_INPUT_COUNTS = {"not": (1, "one"), "buf": (1, "one"), "mux": (3, "three: the select, its value at 1, and that at 0")}


def read_bench(text: str, file: str) -> Module:
    reader = _Reader(file)
    for number, line in enumerate(text.split("\n"), 1):
        statement = tidy(line.partition("#")[0])
        if statement:
            reader.add(statement, number)
    return reader.finish()


class _Reader:
    """Adds the statements of one file to a module."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.module = Module(PurePath(file).stem, lambda line: f"{file}:{line}")
        self.error = self.module.error
        self.control_pins: dict[str, tuple[str, ...]] = {}  # Each DFFRSE has these, which must be tied to 0.

    def add(self, statement: str, line: int) -> None:
        found = _STATEMENT.fullmatch(statement)
        if not found:
            raise self.unreadable(statement, line)
        name, word, listed = found["name"], keyword(found["word"]), found["wires"]
        if name is not None and name.strip() and word in _CONSTANTS and not (listed or "").strip():
            self.module.add_constant(name.strip(), _CONSTANTS[word], line)
            return
        if listed is None or (name is None and word not in ("input", "output")):
            raise self.unreadable(statement, line)
        wires = tuple(wire.strip() for wire in listed.split(","))
        if not all(wires) or (name is not None and not name.strip()):
            raise self.error(line, f"a name is missing in {shown(statement)}")
        if name is None:
            self.add_ports(word, wires, line)
        elif word in _FLIP_FLOP_STARTS:
            self.add_flip_flop(name.strip(), word, wires, line)
        elif lut := _LUT.fullmatch(found["word"].strip()):
            self.add_lut(name.strip(), lut["table"], wires, line)
        else:
            self.add_gate(Part(line, name.strip(), _SPELLINGS.get(word, word), wires))

    def unreadable(self, statement: str, line: int) -> InputError:
        expected = "expected INPUT(a), OUTPUT(y), y = NAND(a, b) or y = vdd"
        return self.error(line, f"can't read {shown(statement)}; {expected}, and # before a comment")

    def add_ports(self, word: str, wires: tuple[str, ...], line: int) -> None:
        for wire in wires:
            if word == "output":
                self.module.outputs.setdefault(wire, line)
            else:
                self.module.add_input(wire, line)

    def add_flip_flop(self, name: str, word: str, wires: tuple[str, ...], line: int) -> None:
        if word == "dffrse" and len(wires) == 5:
            self.control_pins[name] = wires[1:]
        elif len(wires) != 1:
            raise self.error(
                line,
                f"flip-flop '{name}' has {len(wires)} inputs; write {name} = DFF(d) with the data wire alone, since "
                "all flip-flops share one clock",
            )
        self.module.add_flip_flop(name, wires[0], line)
        self.module.starts.append((line, name, _FLIP_FLOP_STARTS[word]))

    def add_lut(self, name: str, text: str, wires: tuple[str, ...], line: int) -> None:
        if not _HEXADECIMAL.fullmatch(text):
            raise self.error(line, f"LUT '{name}' needs its truth table in hexadecimal, as in {name} = LUT 0x8 (a, b)")
        if len(wires) > MAX_LUT_INPUTS:
            raise too_many(f"{self.file}:{line}", f"inputs of LUT '{name}'", MAX_LUT_INPUTS)
        table, bits = int(text, 16), 2 ** len(wires)
        if table.bit_length() > max(bits, 4):  # the table of one input is still written as a whole digit
            raise self.error(
                line,
                f"the table of LUT '{name}' has {table.bit_length()} bits, but its inputs have only {bits} "
                "combinations; shorten the table, or add the missing input",
            )
        self.add_gate(Part(line, name, "lut", wires, table % 2**bits))

    def add_gate(self, gate: Part) -> None:
        line, name, type = gate.line, gate.name, gate.type
        if type in _OTHER_MEMORIES:
            remedy = "build it from gates and a DFF"
            raise self.error(line, f"'{name}' is a {type.upper()}, and the only memory supported is DFF(d); {remedy}")
        if type not in GATE_TYPES:
            known = (*GATE_TYPES, "dff")
            hint = did_you_mean(type, known) or f"; use {', '.join(known)}"
            raise self.error(line, f"gate '{name}' has the unknown type {shown(type)}{hint}")
        if type in _INPUT_COUNTS and len(gate.inputs) != _INPUT_COUNTS[type][0]:
            takes = f"{type.upper()} takes {_INPUT_COUNTS[type][1]}"
            raise self.error(line, f"gate '{name}' has {len(gate.inputs)} inputs, but {takes}")
        self.module.add(gate)

    def finish(self) -> Module:
        """Makes the checks that need the whole file, and gives the module."""
        module, parts = self.module, self.module.parts
        if not module.outputs:
            raise self.error(1, "the netlist has no output; add a line such as OUTPUT(y)")
        for wire in chain(*(part.inputs for part in parts.values()), *self.control_pins.values(), module.outputs):
            if wire not in parts and wire.lower() in _CONSTANTS:  # `vdd` and `gnd` need no line of their own
                module.add_constant(wire, _CONSTANTS[wire.lower()], 1)
        for name, pins in self.control_pins.items():
            if not all(pin in parts and parts[pin].type == CONSTANT and parts[pin].table == 0 for pin in pins):
                raise self.error(
                    parts[name].line,
                    f"flip-flop '{name}' uses its reset, set or enable pins, which aren't supported; tie the last four "
                    "inputs to gnd, and put their logic into gates before the first",
                )
        return module
