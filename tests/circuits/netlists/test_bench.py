import pytest

from stochastic.circuits.netlists.netlist import FlipFlop, Netlist, NetlistGate
from stochastic.circuits.netlists.read import read_netlist
from stochastic.core.errors import InputError
from tests.reliability.formats.samples import EXAMPLES, save

ADDER = (EXAMPLES / "full-adder.bench").read_text()


def test_gates_come_in_order_whatever_the_order_and_spelling_of_the_lines(tmp_path):
    text = "y = Buff( n 1 ) # last\r\n output (y)\r\nn 1=nAnd(a,a);\r\nINPUT(a)\r\nOUTPUT(a)"
    gates = NetlistGate("n 1", "nand", ("a", "a")), NetlistGate("y", "buf", ("n 1",))
    assert read_netlist(save(tmp_path, "c.bench", text.encode("utf-16"))) == Netlist("c", ("a",), ("y", "a"), gates)


def test_lines_as_abc_writes_them(tmp_path):
    text = """INPUT(a)
        OUTPUT(zero)
        q           = DFFRSE( y, gnd, gnd, zero, GND )
        r = DFF1(vdd)
        zero        = gnd
        y           = LUT 0xD8 ( a, q, r )"""
    netlist = read_netlist(save(tmp_path, "c.bench", text))
    assert netlist.gates == (NetlistGate("y", "lut", ("a", "q", "r"), 0xD8),)
    assert netlist.flip_flops == (FlipFlop("q", "y", 0), FlipFlop("r", "vdd", 1))
    assert dict(netlist.constants) == {"zero": 0, "gnd": 0, "GND": 0, "vdd": 1}


def test_an_input_called_vdd_stays_an_input(tmp_path):
    assert read_netlist(save(tmp_path, "c.bench", "INPUT(vdd)\nOUTPUT(y)\ny = NOT(vdd)")).constants == ()


@pytest.mark.parametrize(
    ("name", "sizes"), [("c17", (5, 2, 6)), ("c2670", (233, 140, 1193)), ("c7552", (207, 108, 3512))]
)
def test_iscas_circuits_have_their_published_sizes(shared, name, sizes):
    netlist = read_netlist(shared / "data" / "iscas85" / f"{name}.bench")
    assert (len(netlist.inputs), len(netlist.outputs), len(netlist.gates)) == sizes


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("AND(a, b)", "LATCH(a)", ":10: 'generate' is a LATCH"),
        ("AND(a, b)", "DFF(b, a)", ":10: .*the data wire alone"),
        ("AND(a, b)", "DFF(c)", ":10: flip-flop 'generate' uses 'c'"),
        ("AND(a, b)", "DFFRSE(a, b, gnd, gnd, gnd)", ":10: .*reset, set or enable"),
        ("AND(a, b)", "MUX(a, b)", ":10: .*takes three"),
        ("AND(a, b)", "LUT(a, b)", ":10: .*in hexadecimal"),
        ("AND(a, b)", "LUT 1000 (a, b)", ":10: .*in hexadecimal"),
        ("AND(a, b)", "LUT 0xd8 (a, b)", ":10: .*has 8 bits, but its inputs have only 4"),
        ("AND(a, b)", f"LUT 0x1 ({'a, ' * 16}b)", ":10: more than 16 inputs"),
        ("AND(a, b)", "a", ":10: can't read"),
        ("AND(a, b)", "NADN(a, b)", ":10: .*did you mean"),
        ("AND(a, b)", "NOT(a, b)", ":10: .*takes one"),
        ("AND(a, b)", "AND(a, )", ":10: a name is missing"),
        ("AND(a, b)", "AND(a, b", ":10: can't read"),
        ("AND(a, b)", "AND(a, carryin)", ":10: .*did you mean 'carry_in'"),
        ("XOR(a, b)", "XOR(a, sum)", ":8: .*differ -> sum -> differ"),
        ("generate =", "a =", ":10: duplicate name 'a', already defined on line 2"),
        ("OUTPUT(sum)", "OUTPUT(total)", ":5: OUTPUT names 'total'"),
        ("OUTPUT", "# ", "no output"),
    ],
)
def test_a_mistake_names_its_line_and_cause(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        read_netlist(save(tmp_path, "c.bench", ADDER.replace(right, wrong)))
