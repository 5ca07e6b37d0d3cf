import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.netlists.read import read_netlist
from tests.circuits.netlists.plain import simulate
from tests.circuits.netlists.test_verilog import STRUCTURE
from tests.reliability.formats.samples import save

pytestmark = pytest.mark.filterwarnings("error")
VOTE = """module m(input a, b, unused, output y);
and (p, a, b), (q, a, b), (r, a, b); assign y = p & q | p & r | q & r; endmodule"""


def test_each_element_has_its_own_flip_flops_and_equals_a_plain_loop(tmp_path):
    file = save(tmp_path, "m.v", STRUCTURE)
    function, x = sc.netlist(file), sc.Encoder(100, seed=1).encode_each(np.full((3, 8), 0.5))
    assert (function.inputs, function.outputs) == ({"x": (8,)}, {"y": (24,)})
    found = function(x=x)
    for given, outputs in zip(x.to_numpy(), found["y"].to_numpy(), strict=True):
        cycles = simulate(read_netlist(file), [{f"x[{i}]": int(bit) for i, bit in enumerate(x)} for x in given.T])
        assert outputs.T.tolist() == [list(cycle.values()) for cycle in cycles]
    by_wires = function(**{f"x[{i}]": x[1, i] for i in range(8)})
    assert list(by_wires) == ["y"] and (by_wires["y[21]"].to_numpy() == found["y"].to_numpy()[1, 21]).all()


def test_a_multiplier_multiplies(shared):
    a, b = (sc.Stream.from_ints(x.ravel()) for x in np.indices((4, 4)))
    bits = {name: [x.bit(0), x.bit(1)] for name, x in (("a", a), ("b", b))}
    product = sc.netlist(shared / "cases" / "netlists" / "product-cells.v")(**bits)["p"]
    assert (product * [1, 2, 4, 8]).sum().to_numpy().tolist() == np.outer(range(4), range(4)).ravel().tolist()


def test_a_vector_has_its_lowest_index_first_however_it_is_declared(tmp_path):
    function = sc.netlist(save(tmp_path, "m.v", "module m(input [1:3] a, output [2:0] y); assign y = a; endmodule"))
    assert function(2, a=[1, 0, 0])["y"].to_numpy().tolist() == [[0, 0], [0, 0], [1, 1]]


def test_in_an_architecture_it_keeps_its_gates(tmp_path):
    vote = sc.netlist(save(tmp_path, "m.v", VOTE))

    def design(enc):
        return vote(a=enc.encode(0.5), b=enc.encode(0.4))["y"]

    architecture = sc.Architecture(design)
    assert architecture.run(1000, seed=1).mean == design(sc.Encoder(1000, seed=1)).mean()
    assert architecture.exact() == pytest.approx(0.2) and architecture.run(1000).mean_interval is not None
    assert (architecture.cost().gates, architecture.cost().flip_flops) == ({"and": 6, "or": 2}, 0)


def test_it_works_inside_a_step(tmp_path):
    differ = sc.netlist(save(tmp_path, "m.bench", "INPUT(a)\nINPUT(b)\nOUTPUT(y)\ny = XOR(a, b)"))
    toggled = sc.scan(lambda q, x: (differ(a=q, b=x)["y"], q), 0, sc.Stream.from_bits("101100"))
    assert toggled.to_numpy().tolist() == [0, 1, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (lambda x: {}, "top needs 'x'"),
        (lambda x: {"x": x, "clk": 0}, "'clk' is the clock"),
        (lambda x: {"xx": x}, "no input 'xx' .did you mean 'x'"),
        (lambda x: {"x": x[:4]}, "has 8 bits"),
        (lambda x: {"x": x[0]}, "has 8 bits"),
        (lambda x: {"x": x * 2}, "takes bits, not states from 0 to 2"),
        (lambda x: {"x": x, "x[0]": 1}, "give it once"),
        (lambda x: {"x": [0] * 8}, "give the length"),
    ],
)
def test_a_wrong_call_is_named(tmp_path, inputs, message):
    with pytest.raises(sc.InputError, match=message):
        sc.netlist(save(tmp_path, "m.v", STRUCTURE))(**inputs(sc.Encoder(8).encode_each([0.5] * 8)))


def test_a_deep_netlist_runs_on_stored_streams_and_is_refused_where_it_is_traced(tmp_path):
    text = "INPUT(n0)\nINPUT(b)\nOUTPUT(n3001)\n" + "".join(f"n{i + 1} = XNOR(n{i}, b)\n" for i in range(3001))
    chain = sc.netlist(save(tmp_path, "m.bench", text))
    assert chain(n0=sc.Stream.from_bits("0101"), b=sc.Stream.from_bits("0011"))["n3001"].to_numpy().tolist() == [
        1,
        0,
        0,
        1,
    ]
    with pytest.raises(sc.LimitError, match="3,001 gates deep"):
        sc.Architecture(lambda enc: chain(n0=enc.encode(0.5), b=0)).run(10)
