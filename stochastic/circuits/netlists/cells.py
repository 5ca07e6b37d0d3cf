"""Yosys's cells of one bit, such as `$_AND_` and `$_SDFFE_PP0P_`, which both BLIF and Verilog files use undefined.

The pins and functions are those of Yosys's manual, under "Gate-level cells".
"""

import re
from collections.abc import Iterable, Mapping

from stochastic.circuits.netlists.advice import BLIF, Yosys
from stochastic.circuits.netlists.modules import FALLING, RISING, Module, Part
from stochastic.core.errors import did_you_mean

LATCH = "a level-sensitive latch, and only flip-flops on one clock edge are supported; use a flip-flop with an enable"
ASYNCHRONOUS = "a flip-flop with an asynchronous set, reset or load, and only synchronous ones are supported"


def _multiplexer(data: str, selects: str) -> tuple[str, str, int, tuple[str, ...]]:
    """Describes a multiplexer as in _GATES. The first select is the lowest digit of the chosen data pin's number."""
    places = range(len(data))
    rows = ("-" * i + "1" + "-" * (len(data) - i - 1) + f"{i:0{len(selects)}b}"[::-1] for i in places)
    return data + selects, "cover", 1, tuple(rows)


# Each gate's input pins, and its type, table and rows as a NetlistGate. The output pin is Y.
_GATES = {
    **{f"$_{type.upper()}_": ("A", type, 0, ()) for type in ("buf", "not")},
    **{f"$_{type.upper()}_": ("AB", type, 0, ()) for type in ("and", "nand", "or", "nor", "xor", "xnor")},
    "$_ANDNOT_": ("AB", "cover", 1, ("10",)),
    "$_ORNOT_": ("AB", "cover", 0, ("01",)),
    "$_AOI3_": ("ABC", "cover", 0, ("11-", "--1")),
    "$_OAI3_": ("ABC", "cover", 1, ("00-", "--0")),
    "$_AOI4_": ("ABCD", "cover", 0, ("11--", "--11")),
    "$_OAI4_": ("ABCD", "cover", 1, ("00--", "--00")),
    "$_MUX_": _multiplexer("AB", "S"),
    "$_NMUX_": ("ABS", "cover", 0, ("1-0", "-11")),
    "$_MUX4_": _multiplexer("ABCD", "ST"),
    "$_MUX8_": _multiplexer("ABCDEFGH", "STU"),
    "$_MUX16_": _multiplexer("ABCDEFGHIJKLMNOP", "STUV"),
}
# The letters give the polarity of the clock, that of the reset and the value that it loads, and that of the enable.
_FLIP_FLOP = re.compile(r"\$_(?:FF|DFF_[NP]|DFFE_[NP]{2}|SDFF_[NP]{2}[01]|SDFFC?E_[NP]{2}[01][NP])_")
_FLIP_FLOP_PINS = {"FF": "DQ", "DFF": "DCQ", "DFFE": "DCEQ", "SDFF": "DCRQ", "SDFFE": "DCREQ", "SDFFCE": "DCREQ"}


def cell_pins(cell: str) -> str | None:
    """Gives a letter for each of a cell's pins, with the output last, or None for a cell that we don't read."""
    if cell in _GATES:
        return _GATES[cell][0] + "Y"
    return _FLIP_FLOP_PINS[cell.split("_")[1]] if _FLIP_FLOP.fullmatch(cell) else None


def add_cell(module: Module, cell: str, wires: Mapping[str, str], line: int) -> None:
    """Adds a cell to a module. `wires` has the wire at each connected pin."""
    pins = cell_pins(cell) or ""
    if not {*pins[:-1]} <= wires.keys() <= {*pins}:
        raise module.error(line, f"{cell} has the pins {', '.join(pins)}, not {', '.join(wires)}; connect each once")
    name = wires.get(pins[-1]) or module.inner_name(cell)
    if cell in _GATES:
        _, type, table, rows = _GATES[cell]
        module.add(Part(line, name, type, tuple([wires[pin] for pin in pins[:-1]]), table, rows))
        return
    _, family, letters, *_ = cell.split("_")
    data = wires["D"]
    # The enable E and the reset R become multiplexers before the data pin. The later one overrules the earlier.
    for pin in "RE" if family == "SDFFCE" else "ER":
        if pin in pins:
            if pin == "E":
                polarity, active, idle = letters[-1], data, name
            else:
                polarity, active, idle = letters[1], module.constant(int(letters[2]), line), data
            if_1, if_0 = (active, idle) if polarity == "P" else (idle, active)
            data = module.choice(name, wires[pin], if_1, if_0, line)
    module.add_flip_flop(name, data, line, wires.get("C"), FALLING if letters[:1] == "N" else RISING)


def unknown_cell(cell: str, defined: Iterable[str], yosys: Yosys) -> str:
    """Says why an instance of a cell that the file doesn't define can't be read, and what to do about it."""
    if re.match(r"\$_?(?:a?dlatch|sr)", cell, re.IGNORECASE):
        return f"{cell} is {LATCH}"
    if re.match(r"\$_(?:AL)?DFF", cell):
        return f"{cell} is {ASYNCHRONOUS}. {yosys.to_gates()}"
    if cell in ("$_TBUF_", "$tribuf"):
        return f"{cell} is a three-state gate, which is not supported; choose between the drivers with a multiplexer"
    if cell.startswith("$"):
        problem = f"{cell} is none of Yosys's gates and flip-flops of one bit"
        if yosys.reader == BLIF:  # a BLIF file lacks the widths of such a cell, so Yosys can't read it back
            return f"{problem}; have Yosys write this file again, with `techmap; dffunmap` before `write_blif`"
        return f"{problem}. {yosys.to_gates()}"
    problem = f"the module '{cell}' is not defined{did_you_mean(cell, defined)}"
    return f"{problem}; add its definition. If it is a cell of a library, {yosys.with_library()}"
