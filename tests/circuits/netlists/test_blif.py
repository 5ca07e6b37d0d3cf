import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochastic as sc
from stochastic.circuits.netlists.netlist import FlipFlop
from stochastic.circuits.netlists.read import read_netlist
from stochastic.core.errors import InputError, StochasticWarning
from tests.circuits.netlists.plain import simulate
from tests.reliability.formats.samples import save
from tests.support import is_plausible

BLIF = """.model top  # a half adder, and its carry one cycle later
.inputs clk a \\
  b
.outputs sum late
.subckt half x=a y=b s=sum c=carry
.latch carry late re clk 1
.end
.model half
.inputs x y
.outputs s c
.names x y s
00 0
11 0
.names x y c
11 1
.end
"""


@pytest.mark.parametrize("name", ["m.blif", "m.txt"])
def test_models_covers_and_latches(tmp_path, name):
    netlist = read_netlist(save(tmp_path, name, BLIF.replace("\n", "\r\n")))
    assert (netlist.inputs, netlist.flip_flops) == (("a", "b"), (FlipFlop("late", "carry", 1),))
    outputs = simulate(netlist, [{"a": a, "b": b} for a, b in [(0, 1), (1, 1), (0, 0)]])
    assert [(x["sum"], x["late"]) for x in outputs] == [(1, 1), (0, 0), (0, 1)]
    assert read_netlist(tmp_path / name, top="half").outputs == ("s", "c")


@pytest.mark.parametrize("ending", ["", "0", "2", "3", "re clk", "fe NIL 3"])
def test_a_latch_without_a_start_of_1_starts_at_0(tmp_path, ending):
    assert read_netlist(save(tmp_path, "m.blif", BLIF.replace("re clk 1", ending))).flip_flops[0].start == 0


@given(st.lists(st.text("01-", min_size=3, max_size=3), max_size=4), st.sampled_from("01"))
def test_a_cover_is_1_as_often_as_its_rows_say(tmp_path_factory, rows, value):
    text = ".inputs a b c\n.outputs y\n.names a b c y\n" + "".join(f"{row} {value}\n" for row in rows) + ".end"
    ones, matched = {"a": 0.1, "b": 0.3, "c": 0.8}, 0
    for bits in itertools.product("01", repeat=3):
        if any(all(x in ("-", bit) for x, bit in zip(row, bits, strict=True)) for row in rows):
            a, b, c = (p if bit == "1" else 1 - p for p, bit in zip(ones.values(), bits, strict=True))
            matched += a * b * c
    file = save(tmp_path_factory.mktemp("cover"), "m.blif", text)
    result = sc.circuit(file, gate_error=1, fault="stuck-0", input_p=ones, length=2**14, seed=1)
    assert is_plausible(result.failures, result.length, max(0, 1 - matched) if rows and value == "0" else matched)


def test_a_name_like_that_of_a_later_cycle_is_a_source_of_its_own(tmp_path):
    text = ".inputs a a(2)\n.outputs y\n.latch a(2) q\n.names a q y\n11 1\n.end"
    options = {"cycles": 2, "encoding": "non-bernoulli", "length": 2**14, "seed": 1}
    result = sc.circuit(save(tmp_path, "m.blif", text), gate_error=1, fault="stuck-0", **options)
    assert is_plausible(result.failures, result.length, 0.25)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("re clk", "ah clk", ":6: 'late' is a level-sensitive latch"),
        ("clk 1", "clk 4", ":6: expected .latch"),
        ("clk 1", "clk 1\n.latch a q re b", ":7: a second clock"),
        ("11 0", "11 1", ":13: .*both 0 and 1"),
        ("11 0", "1 0", ":13: .*each of its 2 inputs"),
        (".names x y c", "names x y c", ":14: a row of 's'"),
        (".names x y c", ".nmes x y c", ":1[45]: "),
        (".outputs s c", ".search other.blif", ":10: '.search' is not supported"),
        (".subckt half", ".subckt halve", ":5: .*did you mean 'half'"),
        ("x=a", "z=a", ":5: .*no port 'z'"),
        ("x=a", "x a", ":5: expected PORT=WIRE"),
        ("x=a", "", ":11: gate 'sum' uses 'half_1.x', which is not defined"),
        ("c=carry", "c=b", ":14: duplicate name 'b'"),
        (".model half", ".model top", ":8: .*already defined on line 1"),
        (".model half", "", ":9: .inputs comes after .end"),
        (".outputs s c", ".outputs s c\n.subckt half x=x", "contains itself"),
    ],
)
def test_a_mistake_names_its_line_and_cause(tmp_path, right, wrong, message):
    with pytest.raises(InputError, match=message):
        read_netlist(save(tmp_path, "m.blif", BLIF.replace(right, wrong)))


def test_of_several_models_that_could_be_the_top_the_first_is(tmp_path):
    file = save(tmp_path, "m.blif", BLIF + ".model spare\n.inputs a\n.outputs y\n.names a y\n1 1\n.end")
    with pytest.warns(StochasticWarning, match="'top', is read, and not 'spare'"):
        assert read_netlist(file).name == "top"
    assert read_netlist(file, top="spare").name == "spare"


def test_ports_that_are_not_listed_are_inferred_through_instances(tmp_path):
    text = "".join(line for line in BLIF.splitlines(True) if not line.startswith((".inputs", "  b", ".outputs")))
    with pytest.warns(StochasticWarning) as caught:
        netlist = read_netlist(save(tmp_path, "m.blif", text))
    assert "the inputs 'x', 'y', and the outputs 's', 'c'" in str(caught[0].message)
    assert (netlist.inputs, set(netlist.outputs), netlist.clock) == (("a", "b"), {"sum", "late"}, "clk")


LOOSE = {
    "m.bench": "INPUT(a)\nOUTPUT(y)\nn = NOT(a)\ny = NOT(n)\nspare = AND(n, probe)\nq = DFF(spare)",
    "m.blif": ".inputs a\n.outputs y\n.names a n\n0 1\n.names n y\n0 1\n.names n probe spare\n11 1\n"
    ".latch spare q\n.end",
    "m.v": "module m(input c, a, output y); not (n, a), (y, n); and (spare, n, probe);\n"
    "reg q; always @(posedge c) q <= spare; endmodule",
}


@pytest.mark.parametrize("name", LOOSE)
def test_an_undefined_wire_is_refused_only_where_an_output_depends_on_it(tmp_path, name):
    file = save(tmp_path, name, LOOSE[name])
    with pytest.warns(StochasticWarning, match="nothing drives 'probe'.*left out: 'spare', 'q'"):
        result = sc.circuit(file, gate_error=0.01, length=2**20, seed=1)
    assert is_plausible(result.failures, result.length, 1 - 0.9802)
    with pytest.raises(InputError, match="gate 'spare' uses 'probe'"):
        sc.circuit(file, gate_error=0.01, scan=True)
