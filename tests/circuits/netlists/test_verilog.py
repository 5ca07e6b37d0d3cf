import random

import pytest

import stochastic as sc
from stochastic.circuits.netlists.netlist import FlipFlop
from stochastic.circuits.netlists.read import read_netlist
from stochastic.core.errors import InputError, StochasticWarning
from tests.circuits.netlists.plain import simulate, with_icarus
from tests.reliability.formats.samples import save
from tests.support import command, is_plausible


def module(body, ports="input clk, a, b, input [3:0] v, output y"):
    return f"module m({ports});\n{body}\nendmodule\n"


def read(folder, text, **options):
    return read_netlist(save(folder, "m.v", text), **options)


def expression(rng, depth):
    if depth == 0:
        low = rng.randrange(6)
        wires = [f"x[{low}]", f"x[{low + 2}:{low}]", f"x[{low}+:2]", f"x[{low + 2}-:3]", "up", "up[2:3]", "up[4]", "s"]
        return rng.choice([*wires, "P", "P[1]", "3'b101", "2'sb10", "grid[1]", "grid[2][0]"])
    a, b, c = (expression(rng, rng.randrange(depth)) for _ in range(3))
    binary, unary = (
        rng.choice(["&", "|", "^", "~^", "&&", "||"]),
        rng.choice(["~", "!", "&", "|", "^", "~&", "~|", "~^"]),
    )
    forms = [f"({a} {binary} {b})"] * 3 + [f"({unary}{a})", f"({a} ? {b} : {c})", f"{{{a}, {b}}}", f"{{2{{{a}}}}}"]
    forms += [f"({a} {rng.choice(['==', '!=', '==='])} {rng.choice([b, b, 0, 1, 3, 6, 2**31 - 1])})"]
    return rng.choice([*forms, f"$signed({a})", f"({a} >> 2)", f"({a} << 1)", f"((^{a}) == (|{b}))"])


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_have_the_widths_signs_and_values_that_icarus_gives(tmp_path, seed):
    rng = random.Random(seed)
    lines = ["parameter [2:0] P = 6; wire [1:4] up = x[7:4]; wire signed [2:0] s = x[2:0];"]
    lines += ["wire [1:0] grid [1:2]; assign grid[1] = x[1:0], grid[2] = x[5:4];"]
    lines += [f"assign y[{5 * i}+:5] = {expression(rng, 4)};" for i in range(60)]
    text = module("\n".join(lines), "input clk, input [7:0] x, output [299:0] y").replace("module m", "module top")
    netlist = read(tmp_path, text)
    inputs, outputs = with_icarus(tmp_path, "m.v", 8, 300, cycles=24)
    assert simulate(netlist, inputs) == outputs


STRUCTURE = r"""`timescale 1ns/1ps
`define WIDTH 2
module pair #(parameter INVERT = 0) (input [1:0] d, output signed [1:0] q);
  generate if (INVERT) not n[1:0] (q, d); else assign q = d; endgenerate
endmodule
module top(clk, x, y);
  input clk; input [7:0] x; output [23:0] y;
  reg [2:0] r = 3'b011; reg t; supply1 high; wire \x[0] = ~x[0], bit = x[1];
  initial begin t = 1; end
  pair #(1) several[1:0] (x[3:0], y[3:0]);
  pair wider(.q(y[7:4]), .d(x[7:3])), narrower(x[4], y[8]), loose(.d(x[1:0]), .q());
  genvar i;
  for (i = 0; i < `WIDTH; i = i + 1) begin : stage
    wire w;
    xor (w, x[i], x[i + 1], high);
  end
  nand (y[9], stage[0].w, stage[1].w, \x[0] , 1);
  buf (y[10], y[11], undeclared);
  nor (undeclared, bit, x[2] & x[3]);
  assign {y[12], y[23:13]} = {t, r, x};
  always @(posedge clk) begin
    r[0] <= x[0];
    if (x[1]) begin {r[2], r[1]} <= r[1:0]; if (x[3:2]) r[0] <= ~r[0]; end
    else if (x[4]) ; else r[2] <= t;
  end
  always @(posedge clk) t = x[5];
endmodule
"""


def test_hierarchy_generate_and_clocked_blocks_behave_as_in_icarus(tmp_path):
    netlist = read(tmp_path, STRUCTURE)
    save(tmp_path, "race-free.v", STRUCTURE.replace("t = x[5]", "t <= x[5]"))
    inputs, outputs = with_icarus(tmp_path, "race-free.v", 8, 24)
    assert simulate(netlist, inputs) == outputs


@pytest.mark.parametrize(
    ("body", "gates"),
    [
        ("assign y = a;", 0),
        ("buf (y, a);", 1),
        ("assign y = ~a & ~b;", 3),
        ("assign y = a & b & a & b;", 3),
        ("assign y = a & 1;", 1),
        ("assign y = a == 1;", 1),
        ("assign y = (a & b) != 0;", 2),
        ("assign y = v == 3;", 5),
        ("wire [10000:0] w; assign y = w[7], " + ", ".join(f"w[{i}] = a & b" for i in range(10_001)) + ";", 10_001),
        ("wire [10000:0] w = {" + ", ".join(["a & b"] * 10_001) + "}; assign y = w[7];", 10_001),
        ("assign y = ^(v & {4{a}});", 5),
        ("assign y = 4'h8 >> {a, b};", 1),
        ("reg q; assign y = q; always @(posedge clk) if (a) q <= 0; else if (b) q <= ~q;", 1),
        ("assign y = " + " | ".join(["a"] * 9000) + ";", 8999),
    ],
    ids=lambda x: str(x)[:40],
)
def test_each_operator_on_one_bit_is_a_gate_that_can_fail(tmp_path, body, gates):
    assert len(read(tmp_path, module(body)).gate_names) == gates


def test_a_wire_and_an_enable_never_fail(tmp_path):
    body = "reg q; wire n = ~a; assign y = q; always @(posedge clk) if (b) q <= n;"
    result = sc.circuit(save(tmp_path, "m.v", module(body)), gate_error=0.2, cycles=2, length=2**16, seed=1)
    assert (result.gates, result.flip_flops) == (1, 1) and is_plausible(result.failures, result.length, 0.5 * 0.2)


def test_a_start_may_stand_on_another_name_of_the_wire(tmp_path):
    body = r"(* init = 2'b1x *) wire [1:0] w; assign w = {q, p}, y = p; \$_DFF_N_ f(a, clk, q), g(q, clk, p);"
    assert read(tmp_path, module(body)).flip_flops == (FlipFlop("q", "a", 1), FlipFlop("p", "q", 0))


@pytest.mark.parametrize(
    "head",
    [
        "(input c, d, (* init = 1 *) output q);",
        "(input c, d, output reg q = 1);",
        "(c, d, q); input c, d; (* keep, init = 1 *) output q; reg q;",
        "(c, d, q); input c, d; (* init = 1'h1 *) output q; wire q;",
        "(c, d, q); input c, d; output q; (* init = 1'h1 *) wire q;",
    ],
)
def test_a_start_may_stand_on_a_port(tmp_path, head):
    body = "always @(posedge c) q <= d;" if "reg" in head else r"\$_DFF_P_ f(.C(c), .D(d), .Q(q));"
    assert read(tmp_path, f"module m{head} {body} endmodule").flip_flops == (FlipFlop("q", "d", 1),)


def test_the_switches_of_iscas_89_are_a_flip_flop(tmp_path):
    switches = "nmos a(M, D, NCK); not b(NM, M); nmos c(NQ, NM, CK); not d(Q, NQ); not e(NCK, CK);"
    dff = f"module dff(CK, Q, D); input CK, D; output Q; wire NM, NCK; trireg NQ, M; {switches} endmodule\n"
    netlist = read(tmp_path, dff + module("dff f(clk, y, a);"))
    assert (netlist.flip_flops, netlist.gates, netlist.clock) == ((FlipFlop("y", "a"),), (), "clk")
    with pytest.raises(InputError, match="'nmos' is a switch"):
        read(tmp_path, dff.replace("not d", "buf d") + module("dff f(clk, y, a);"))


@pytest.mark.parametrize("instance", ["f(clk, y, a)", "f(.D(a), .Q(y), .CK(clk))", "f(y, a)"])
def test_an_undefined_dff_is_that_of_iscas_89(tmp_path, instance):
    assert read(tmp_path, module(f"dff {instance};")).flip_flops == (FlipFlop("y", "a"),)


CONDITIONS = """`define WIDTH 4 // see `other
`define UNUSED(x) x
`define GONE /* `a
`b */
`undef GONE
`ifdef GONE
  `include "missing.v"
  `ifndef NEVER
    defparam `UNUSED(1)
  `else
    `define WIDTH 9
  `endif
`elsif WIDTH
  `define GATE nand
`else
  `define GATE nor
`endif
module m(input [`WIDTH - 1:0] v, output y); `GATE (y, v[0], v[3]);
`ifndef NEVER assign y = w; `endif endmodule
"""


def test_only_the_active_branches_of_ifdef_are_read(tmp_path):
    netlist = read(tmp_path, CONDITIONS.replace("ifndef NEVER assign", "ifdef NEVER assign"))
    assert len(netlist.inputs) == 4 and [gate.type for gate in netlist.gates] == ["nand"]
    with pytest.raises(InputError, match=r"m.v:19: .*'w'"):
        read(tmp_path, CONDITIONS)


@pytest.mark.parametrize(
    "body",
    [
        "reg q; always begin q = a ^ q; end",
        "reg q = 0; always #5 q = ~q;",
        "reg q; initial begin q = 0; #5 q = 1; end",
        "reg q; initial q = a;",
        "reg q; always @(posedge clk or negedge clk) q <= a;",
        "reg q; always @(posedge clk iff a) q <= b;",
        "assign y = $random;",
        "real r;",
        "assert property (@(posedge clk) a);",
        r"\$_TBUF_ t(.A(a), .E(b), .Y(y));",
        "inner u(a); assign y = u.w[0]; endmodule module inner(input a); wire [1:0] w = a;",
    ],
)
def test_yosys_is_not_offered_for_what_it_refuses_or_silently_changes(tmp_path, body):
    with pytest.raises(InputError, match=r"m.v:2: .*; ") as caught:
        read(tmp_path, module(body))
    assert "yosys -p" not in str(caught.value)


def test_the_top_is_picked_or_the_choices_are_listed(tmp_path):
    text = module("assign y = a + b;") + "module n(input logic a, output logic y); not (y, a); endmodule"
    assert read(tmp_path, text, top="n").name == "n"
    with pytest.raises(InputError, match="could be the top: 'm', 'n'; pick one with --top"):
        read(tmp_path, text)
    with pytest.raises(InputError, match="'top', which is no module of this file; there are 'm', 'n'"):
        read(tmp_path, text, top="top")


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("assign y = a + b;", r"'a \+ b' is not gate-level.*yosys -p .*-top m"),
        ("assign y = v[a];", r"'v\[a\]' is not gate-level"),
        ("reg q; always @* if (a) q = b;", "level-sensitive latch"),
        (r"\$_DLATCH_P_ l(.E(a), .D(b), .Q(y));", "level-sensitive latch"),
        ("reg q; always @(posedge clk or negedge a) q <= b;", "asynchronous"),
        (r"\$_DFF_PN0_ l(.C(clk), .R(a), .D(b), .Q(y));", "asynchronous"),
        ("reg q; always @(posedge clk) case (a) 0: q <= b; endcase", "'case .* is not gate-level"),
        ("reg p, q; always @(posedge clk) begin p = a; q <= p; end", "'p = a;' takes effect at once"),
        ("reg p, q; always @(posedge clk) p <= a; always @(posedge b) q <= a;", "second clock.*'clk'.*'b'"),
        ("reg p, q; always @(posedge clk) p <= a; always @(negedge clk) q <= a;", "second clock.*falling"),
        ("reg q; wire g = clk & a; always @(posedge g) q <= b;", "clocked by 'g'"),
        ("reg q; always @(posedge clk) q <= b; assign y = q & clk;", "the clock 'clk' as data"),
        ("assign y = a; assign y = b;", "duplicate name 'y'"),
        ("assign y = ~a; assign y = y;", "duplicate name 'y'"),
        ("not (a, b);", "duplicate name 'a'"),
        ("assign y = ~y;", "form a cycle"),
        ("assign y = y;", "form a cycle"),
        ("and (y, a, c);", "gate 'y' uses 'c', which is not defined"),
        ("assign y = a & c;", "undeclared identifier 'c'"),
        ("assign y = a ? b : 1'bz;", "an x or z bit"),
        ("assign y = v[4];", "4"),
        ("and (y, a, v);", "one bit"),
        ("bufif1 (y, a, b);", "three-state"),
        ("NAND2X1 g(.A(a), .B(b), .Y(y));", "'NAND2X1' is not defined"),
        (r"\$_AND_ g(.A(a), .Y(y));", "has the pins A, B, Y"),
        ("assign y = a b;", "not valid Verilog"),
        ("wire w; wire w; assign y = a;", "redefinition of 'w'"),
        ("(* init = 0 *) reg q = 1; assign y = q;", "both 0 and 1"),
        ("defparam u.N = 1;", "defparam"),
        ("`endif", "has no `ifdef"),
        ("`ifndef A", "never ends"),
        ("dff f(.CLOCK(clk), .D(a), .Q(y));", "has the pins CK, Q and D"),
        ("dff f(clk, a, y);", "duplicate name 'a'"),
        ("wire [4999999:0] w;", "more than 4,000,000 wires"),
        ("assign y = " + "a | " * 10_001 + "a;", "limit of 10,000 operators"),
        ("assign y = {a, " + "a | " * 6000 + "a, a}" + " | a" * 6000 + ";", "limit of 10,000 operators"),
        ("assign y = " + "a ? b : " * 600 + "a;", "nested too deeply"),
        ("assign y = " + "a ? a : " * 1100 + "a;", "nested too deeply"),
        ("assign y = " + "(" * 1100 + "a" + ")" * 1100 + ";", "nested too deeply"),
        ("reg q; always @(posedge clk) " + "if (a) q <= b; else " * 1100 + "q <= a;", "nested too deeply"),
        ("genvar i, j; for (i = 0; i < 9999; i = i + 1) for (j = 0; j < 9999; j = j + 1) not (y, a);", "limit"),
    ],
    ids=lambda x: x[:30],
)
def test_what_cannot_be_read_names_its_line_and_cause(tmp_path, body, message):
    with pytest.raises(InputError, match=f"m.v:2: .*{message}"):
        read(tmp_path, module(body))


@pytest.mark.parametrize(("body", "status", "error_lines"), [("not (y, a);", 0, 0), ("assign y = a + b;", 2, 1)])
def test_the_command_takes_a_top_and_the_parser_prints_nothing(tmp_path, body, status, error_lines):
    file = save(tmp_path, "m.v", module(body) + "module other; endmodule")
    done = command("circuit", file, "--top", "m", "--gate-error", 0.1, "--length", 100, "--backend", "numpy")
    assert (done.returncode, len(done.stderr.splitlines())) == (status, error_lines)


def test_hierarchy_is_refused_before_it_is_spread_out(tmp_path):
    head = "(input a, output y);"
    text = "".join(f"module m{i}{head} m{i + 1} p(a, w), q(w, y); endmodule\n" for i in range(60))
    with pytest.raises(InputError, match="more than 1,000,000 gates in 'm40' with all its instances"):
        read(tmp_path, f"{text}module m60{head} not (y, a); endmodule")
    with pytest.raises(InputError, match="contains itself"):
        read(tmp_path, f"module top{head} m p(a, y); endmodule module m{head} m p(a, y); endmodule")
    tree = "if (D) begin m #(2 * N, D - 1) p(a, w); m #(2 * N + 1, D - 1) q(a, y); end"
    with pytest.raises(InputError, match="more than 5,000 modules"):
        read(tmp_path, f"module m #(N = 1, D = 30) {head} {tree} endmodule", top="m")


def test_an_included_file_is_named_and_must_lie_under_the_folder(tmp_path):
    (tmp_path / "design").mkdir()
    cell = "module cell1(input a, output y);\nnot (y, a); endmodule"
    for place in ("design/cells.v", "outside.v"):
        save(tmp_path, place, cell)
    (tmp_path / "design" / "link.v").symlink_to(tmp_path / "outside.v")
    top = '// `include "comment.v"\n`include "cells.v"\n' + module("cell1 c(a, y);")
    with pytest.warns(StochasticWarning, match=r"which were read too: \S*cells.v$"):
        assert read(tmp_path / "design", top).gate_names == ["y"]
    with (
        pytest.warns(StochasticWarning),
        pytest.raises(InputError, match=r"m.v:4: .*defined at \S*cells.v:2|cells.v:2: .*at \S*m.v:4"),
    ):
        read(tmp_path / "design", top.replace("c(a, y);", "c(a, y); buf (y, b);"))
    outside = tmp_path / "outside.v"
    for written in (
        '"../outside.v"',
        f'"{outside}"',
        '"link.v"',
        '"m.v"',
        '"none.v"',
        f"<{outside}>",
        f'/**/ "{outside}"',
    ):
        with pytest.raises(InputError, match=r"m.v:2: .*include"):
            read(tmp_path / "design", top.replace('"cells.v"', written))
