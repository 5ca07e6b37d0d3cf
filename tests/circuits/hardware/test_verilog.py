import os
import re
import runpy
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from tests.circuits.hardware.designs import DESIGNS, divider
from tests.circuits.hardware.tools import icarus, run_tool, yosys
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")
ARCHITECTURES = {design.__name__: partial(sc.Architecture, design) for design in DESIGNS}
GALLERY = sorted((ROOT / "examples" / "gallery").glob("*.py"))
ARCHITECTURES |= {f"gallery-{file.stem}": lambda file=file: runpy.run_path(file)["small"]() for file in GALLERY}


def tiny_decoder():
    """The gallery's on 6 bits, since Yosys takes a minute for its 48. benchmarks/hardware.py synthesises those."""
    ldpc = runpy.run_path(ROOT / "examples" / "gallery" / "ldpc.py")
    sockets = np.random.default_rng(0).permutation(18).reshape(6, 3)
    return sc.Architecture(ldpc["decoder"], ldpc["received"](2, 6, 0.0), sockets)


ARCHITECTURES["gallery-ldpc"] = tiny_decoder


def verdict(folder, name="top"):
    printed = icarus(folder, f"{name}.v", f"{name}_tb.v")
    assert ("PASS" in printed) != ("FAIL" in printed)
    return printed.split()[-1]


def data(file, ports):
    """Each port's bits in a data file, lowest first, with time last."""
    head, *lines = file.read_text().splitlines()
    found, first = {}, 0
    for name in re.search("{(.*)}", head)[1].split(", ")[::-1]:
        size = ports[name][0] if ports[name] else 1
        found[name] = np.array([[int(x, 16) >> first + i & 1 for x in lines] for i in range(size)]).reshape(
            *ports[name], -1
        )
        first += size
    return found


@pytest.mark.parametrize("generators", [False, True])
@pytest.mark.parametrize("name", ARCHITECTURES)
def test_the_tools_take_it_and_its_gates_read_back_with_the_same_bits(tmp_path, name, generators):
    ARCHITECTURES[name]().to_verilog(tmp_path, "top", length=150, seed=1, generators=generators, lfsr_width=12)
    assert verdict(tmp_path) == "PASS"
    run_tool(tmp_path, "verilator", "--lint-only", "-Wall", "top.v")
    no_latch = "read_verilog top.v; proc -noopt; check -assert; select -assert-none t:$*latch*"
    if generators:
        yosys(tmp_path, no_latch)
        return
    flow = "memory; techmap; opt_clean" if name == "numbers" else "synth -top top"  # its dividers take ABC long
    yosys(tmp_path, f"{no_latch}; {flow}; write_verilog -noexpr gates.v")
    gates = sc.netlist(tmp_path / "gates.v")
    inputs = {port: sc.Stream.from_bits(x) for port, x in data(tmp_path / "top_inputs.hex", gates.inputs).items()}
    for port, node in ARCHITECTURES[name]()._traced(150).trace.inputs.items():
        digits = node.setting.values[..., None] >> np.arange(node.span.width) & 1
        inputs[port] = sc.Stream.from_bits(np.tile(digits.reshape(*gates.inputs[port], 1), 150))
    outputs = gates(rst=0, **inputs)
    for port, bits in data(tmp_path / "top_outputs.hex", gates.outputs).items():
        assert (outputs[port].to_numpy() == bits).all()


@pytest.mark.parametrize(("generators", "encoding"), [(False, "bernoulli"), (True, "lfsr")])
def test_the_bench_expects_the_stored_streams_in_c_order_and_twos_complement(tmp_path, generators, encoding):
    def design(enc):
        return enc.uniform(2, (2, 3)) - 2 * enc.encode(0.5)

    sc.Architecture(design).to_verilog(tmp_path, "top", length=40, seed=5, generators=generators)
    states = design(sc.Encoder(40, encoding, seed=5, lfsr_width=16)).to_numpy().reshape(6, 40).astype(int)
    lines = (tmp_path / "top_outputs.hex").read_text().splitlines()[1:]
    assert [int(line, 16) for line in lines] == (states % 8 << 3 * np.arange(6)[:, None]).sum(0).tolist()


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        (" < ", " <= "),
        ("<= 6'd0", "<= 6'd9"),
        (r"if \(rst\)", "if (0)"),
        (r"assign out = .*", "assign out = 1'bx;"),
        (r"assign out = .*", ""),
    ],
)
def test_the_bench_fails_a_wrong_design(tmp_path, right, wrong):
    module = sc.Architecture(divider).to_verilog(tmp_path, "top", seed=3)[0]
    changed, count = re.subn(right, wrong, module.read_text())
    module.write_text(changed)
    assert count and verdict(tmp_path) == "FAIL"


def test_the_bench_fails_without_its_data(tmp_path):
    for file in sc.Architecture(divider).to_verilog(tmp_path, "top", seed=1)[2:]:
        file.unlink()
    assert verdict(tmp_path) == "FAIL"


OPERATIONS = [
    *(lambda a, b, k: a + b, lambda a, b, k: a - b, lambda a, b, k: sc.clip(a * b, -99, 99), lambda a, b, k: abs(a)),
    *(lambda a, b, k: a * (k - 4), lambda a, b, k: a // k, lambda a, b, k: a % k, lambda a, b, k: a >> k % 3),
    *(lambda a, b, k: a < b, lambda a, b, k: a == k - 4, lambda a, b, k: sc.where(a, b, [-k, k]), lambda a, b, k: -a),
    *(lambda a, b, k: sc.minimum(a, b), lambda a, b, k: sc.maximum(a, k - 4), lambda a, b, k: a.delay(k)),
    *(lambda a, b, k: (a + np.array([[k, -k], [-40, 2], [33, 0]])).sum(0), lambda a, b, k: ~(a > 0) ^ (b > 0)),
]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(OPERATIONS), *[st.integers(1, 9)] * 3), min_size=10, max_size=14))
def test_any_chain_of_operations_passes_its_bench(tmp_path_factory, steps):
    def design(enc):
        made = [enc.uniform(3, 2) - 3, enc.encode_each([0.5, 0.5]), enc.uniform(2, 2)]
        for operation, a, b, k in steps:
            made.append(operation(made[-1 - a % len(made)], made[-1 - b % len(made)], k))
        return tuple(made[-6:])

    folder = tmp_path_factory.mktemp("chain")
    sc.Architecture(design).to_verilog(folder, "top", length=64, seed=1)
    assert verdict(folder) == "PASS"


def test_a_name_never_becomes_code(tmp_path):
    keys = [
        "a b",
        "a_b",
        "wire",
        "logic",
        "clk",
        "cycle",
        "n1",
        "1st",
        "größe",
        "",
        "FAIL",
        'x;\n`include "y"',
        "int",
        "delete",
    ]
    architecture = sc.Architecture(lambda enc: dict.fromkeys(keys, divider(enc)))
    with pytest.warns(sc.StochasticWarning, match="'../up' is _up, 'a b' is a_b_1, 'wire' is wire_"):
        files = architecture.to_verilog(tmp_path / "new", "../up", length=20)
    assert {file.parent for file in files} == {tmp_path / "new"} and verdict(tmp_path / "new", "_up") == "PASS"
    assert all(f"output wire {name}" in files[0].read_text() for name in ("a_b,", "cycle", "n1,", "FAIL", "delete"))
    run_tool(tmp_path / "new", "verilator", "--lint-only", "-Wall", "_up.v")
    yosys(tmp_path / "new", "read_verilog _up.v")


def test_no_file_changes_unless_all_can_be_written(tmp_path):
    (tmp_path / "top.v").write_text("earlier")
    (tmp_path / "top_outputs.hex").mkdir()
    with pytest.raises(sc.InputError, match=r"top_outputs.hex: can't write"):
        sc.Architecture(divider).to_verilog(tmp_path, "top")
    assert (
        sorted(os.listdir(tmp_path)) == ["top.v", "top_outputs.hex"] and (tmp_path / "top.v").read_text() == "earlier"
    )


@pytest.mark.parametrize(
    ("design", "length", "message"),
    [
        (divider, 2**30, "test bench would hold more than the limit"),
        (lambda enc: enc.encode(0.5).delay(10**9), 10, "limit of 1,000,000 gates, flip-flops"),
        (lambda enc: enc.uniform(1, (2000, 1)) & enc.uniform(1, 2000), 10, "limit of 1,000,000 gates"),
    ],
)
def test_too_much_is_refused_and_nothing_is_written(tmp_path, design, length, message):
    with pytest.raises(sc.LimitError, match=message):
        sc.Architecture(design).to_verilog(tmp_path / "new", length=length)
    assert not os.listdir(tmp_path)
