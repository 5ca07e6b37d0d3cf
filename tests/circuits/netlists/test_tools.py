"""What Yosys and ABC write, in each of their ways, behaves as Icarus says that the design does."""

import csv
import re
import shlex

import pytest

import stochastic as sc
from stochastic.circuits.netlists.cells import _GATES, cell_pins
from stochastic.circuits.netlists.read import read_netlist
from tests.circuits.hardware.tools import run_tool, yosys
from tests.circuits.netlists.plain import simulate, with_icarus
from tests.support import is_plausible

DESIGN = """
module counter #(parameter START = 0) (input clk, up, clear, output reg [2:0] n = START);
  always @(posedge clk) if (clear) n <= 3'd6; else if (!up) n <= n + 1;
endmodule
module top(input clk, input [7:0] x, output [15:0] y);
  reg [1:0] held = 2'b10;
  always @(posedge clk) if (x[7]) held <= x[6] ? 2'b01 : x[1:0];
  counter #(5) a(clk, x[0], &x[3:1], y[2:0]);
  counter #(2) b(clk, y[0], &x[6:4], y[5:3]);
  assign y[15:6] = {held, 1'b1, x[2], y[0], x[x[7:5]], x[3:0] * x[7:4] + y[3:0]};
endmodule
"""
FLAT = "synth -flatten -top top"
WAYS = {
    "assigns.v": f"{FLAT}; write_verilog",
    "bare.v": f"{FLAT}; abc -g AND; opt_clean -purge; write_verilog -noattr",
    "cells.v": f"{FLAT}; abc -g all; write_verilog -noexpr",
    "all.v": f"{FLAT}; abc -g all; write_verilog",
    "hierarchy.v": "synth -top top; write_verilog",
    "hierarchy-cells.v": "synth -top top -noabc; write_verilog -noexpr",
    "tables.v": f"{FLAT} -lut 4; write_verilog",
    "split.v": f"{FLAT}; splitnets -ports; write_verilog",
    "names.blif": f"{FLAT}; dffunmap; write_blif",
    "tables.blif": f"{FLAT}; dffunmap; abc -lut 6; write_blif -conn -attr -param -cname",
    "hierarchy.blif": "synth -top top; dffunmap; write_blif",
}


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    (folder / "design.v").write_text(DESIGN)
    return folder, *with_icarus(folder, "design.v", 8, 16, cycles=200)


@pytest.mark.parametrize("file", WAYS)
def test_as_yosys_writes_it(design, file):
    folder, inputs, outputs = design
    yosys(folder, f"read_verilog design.v; {WAYS[file]} {file}")
    netlist = read_netlist(folder / file)
    assert netlist.clock == "clk" and len(netlist.inputs) == 8
    assert simulate(netlist, inputs) == outputs


@pytest.mark.parametrize(
    "way", ["strash; write_verilog abc.v", "if -K 5; write_verilog abc.v", "collapse; write_blif abc.blif"]
)
def test_as_abc_writes_it(design, way):
    folder, inputs, outputs = design
    yosys(folder, f"read_verilog design.v; {WAYS['names.blif']} for-abc.blif")
    run_tool(folder, "berkeley-abc", "-c", f"read for-abc.blif; {way}")
    assert simulate(read_netlist(folder / way.split()[-1]), [x | {"clk": 0} for x in inputs]) == outputs


@pytest.mark.parametrize(
    "design", [DESIGN, DESIGN.replace("posedge clk) if (clear", "posedge clk, posedge clear) if (clear")]
)
def test_the_command_in_a_refusal_makes_a_file_that_is_read(tmp_path, design):
    (tmp_path / "my design.v").write_text(design)
    with pytest.raises(sc.InputError, match=r"design.v:3: .*yosys -p") as caught:
        read_netlist(tmp_path / "my design.v")
    run_tool(tmp_path, *shlex.split(re.search("yosys -p.*", str(caught.value))[0]))
    assert len(read_netlist(tmp_path / "gates.v").flip_flops) == 8


LIBRARY = """library(demo) {
  cell(NAND2) { pin(A) { direction: input; } pin(B) { direction: input; }
    pin(Y) { direction: output; function: "!(A&B)"; } }
  cell(NO_FUNCTION) { pin(Y) { direction: output; } }
}"""
HEAD = "module top(input a, b, output y);\n"
CELL_MODELS = """primitive table_nand(y, a, b); output y; input a, b; table 0 ? : 1; ? 0 : 1; 1 1 : 0; endtable
endprimitive
module NAND2(input A, B, output Y); table_nand t(Y, A, B); endmodule
"""
TWO_COPIES = HEAD + "wire [1:0] w; NAND2 g[1:0](.A(a), .B(b), .Y(w)); assign y = &w; endmodule"
# Each is a NAND, in the given number of gates.
REFUSED = {
    "gates.v": (HEAD + "logic n; always_comb n = a & b; assign y = ~n; endmodule", 1),
    "keyword.txt": (HEAD + "wire [1:0] bit = a + b; assign y = ~bit[1]; endmodule", 1),
    "macro.v": ("`define NAND(p, q) ~(p & q)\n" + HEAD + "assign y = `NAND(a, b); endmodule", 2),
    "deep.v": (HEAD + "assign y = " + "(" * 1100 + "~(a & b)" + ")" * 1100 + "; endmodule", 1),
    "cells.v": (TWO_COPIES, 3),
    "tables.v": (CELL_MODELS + TWO_COPIES, 3),
    "cells.blif": (".model top\n.inputs a b\n.outputs y\n.gate NAND2 A=a B=b Y=y\n.end\n", 1),
}


@pytest.mark.parametrize("file", REFUSED)
def test_following_the_advice_of_a_refusal_gives_the_same_logic(tmp_path, file):
    text, gates = REFUSED[file]
    (tmp_path / file).write_text(text)
    (tmp_path / "CELLS.lib").write_text(LIBRARY)
    with pytest.raises(sc.InputError) as caught:
        read_netlist(tmp_path / file)
    if "take the library's modules and primitives out" in str(caught.value):
        (tmp_path / file).write_text(text.removeprefix(CELL_MODELS))
    result, command = re.search(r"and read (\S+): (.*)", str(caught.value)).groups()
    run_tool(tmp_path, *shlex.split(command))
    netlist = read_netlist(tmp_path / result)
    outputs = simulate(netlist, [{"a": a, "b": b} for a in (0, 1) for b in (0, 1)])
    assert [x["y"] for x in outputs] == [1, 1, 1, 0] and len(netlist.gate_names) == gates and result != file


def test_every_cell_does_what_yosys_says(tmp_path):
    families = ["DFF_P", *(f"DFFE_P{e}" for e in "NP"), *(f"SDFF_P{r}{v}" for r in "NP" for v in "01")]
    families += [f"{kind}_P{r}{v}{e}" for kind in ("SDFFE", "SDFFCE") for r in "NP" for v in "01" for e in "NP"]
    cells = [*_GATES, *(f"$_{family}_" for family in families)]
    lines = [f"module top(input clk, input [19:0] x, (* init = {len(cells)}'b0 *) output [{len(cells) - 1}:0] y);"]
    for i, cell in enumerate(cells):
        *pins, last = cell_pins(cell)
        wires = [f".{pin}({'clk' if (pin, last) == ('C', 'Q') else f'x[{j}]'})" for j, pin in enumerate(pins)]
        lines.append(f"\\{cell} cell{i} ({', '.join(wires)}, .{last}(y[{i}]));")
    (tmp_path / "cells.v").write_text("\n".join([*lines, "endmodule"]))
    spell_out = "techmap -map +/simcells.v t:$_BUF_ t:$_MUX4_ t:$_MUX8_ t:$_MUX16_; proc"
    yosys(tmp_path, f"read_verilog -icells cells.v; write_blif -icells cells.blif; {spell_out}; write_verilog plain.v")
    inputs, outputs = with_icarus(tmp_path, "plain.v", 20, len(cells), cycles=200)
    for file in ("cells.v", "cells.blif"):
        netlist = read_netlist(tmp_path / file)
        assert simulate(netlist, inputs) == outputs and len(netlist.gate_names) == len(_GATES)


def test_samples_have_the_reliability_found_by_enumeration(shared):
    folder = shared / "cases" / "netlists"
    with open(folder / "expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["joint_reliability"]]
    assert len(rows) >= 8
    for row in rows:
        options = {"top": row["top"] or None, "cycles": row["cycles"] or None, "gate_error": row["gate_error"]}
        result = sc.circuit(folder / row["file"], length=2**20, seed=1, **options)
        assert (result.gates, result.flip_flops) == (int(row["gates"]), int(row["flip_flops"]))
        assert is_plausible(result.failures, result.length, 1 - float(row["joint_reliability"]))
