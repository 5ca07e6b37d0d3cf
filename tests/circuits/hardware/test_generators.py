"""`enc.sobol`, `enc.input`, and the count of the generators' gates."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

import stochastic as sc
from stochastic.circuits.hardware.generator_gates import GatesWithGenerators
from stochastic.core.program.draws import lfsr
from stochastic.core.program.encodings import Lfsr
from tests.circuits.hardware.designs import sources
from tests.circuits.hardware.tools import icarus, yosys
from tests.circuits.netlists.plain import simulate
from tests.support import is_plausible


def product(enc, a=96, b=160):
    return (enc.sobol(1, 8) < enc.input("a", a, 8)) & (enc.sobol(2, 8) < enc.input("b", b, 8))


@settings(max_examples=20)
@given(st.lists(st.integers(1, 40), min_size=1, max_size=3), st.integers(1, 30), st.integers(1, 600))
def test_sobol_numbers_are_scipys_points_and_repeat(dimensions, bits, length):
    points = qmc.Sobol(40, scramble=False).random(1024).T[np.array(dimensions) - 1]
    wanted = points[:, np.arange(length) % 2**bits] * 2**bits
    assert (sc.Encoder(length).sobol(dimensions, bits).to_numpy() == wanted).all()


def test_the_widest_sobol_numbers_keep_their_top_digits():
    assert (sc.Encoder(300).sobol(21201, 62).to_numpy() == sc.sobol(21201, 300) * 2**62).all()


def test_a_sobol_product_is_exact_in_every_period_and_for_every_input():
    for a in (96, 32):
        arch, true = sc.Architecture(product, a), a * 160 / 2**16
        assert arch.exact() == arch.run(2**20, seed=1).mean == arch.run(256, 3, encoding="lfsr").mean == true


def test_the_gpu_path_gives_the_same_product(standin):
    assert sc.Architecture(product).run(512, 2, backend="gpu").mean == 96 * 160 / 2**16
    assert product(sc.Encoder(256, backend="gpu")).decode() == 96 * 160 / 2**16


def test_sobol_numbers_and_inputs_take_no_source():
    def design(enc):
        return product(enc), enc.encode(0.5)

    assert (design(sc.Encoder(64, seed=1))[1].to_numpy() == sc.Encoder(64, seed=1).encode(0.5).to_numpy()).all()
    assert sc.Architecture(product).cost().sources == 2


def test_an_input_is_counted_for_any_value_and_a_constant_is_folded():
    def gates(value):
        return sc.Architecture(lambda enc: enc.uniform(8) < value(enc)).cost().total_gates

    counts = {gates(lambda enc, value=value: enc.input("x", value, 8)) for value in (0, 128, 255)}
    assert len(counts) == 1 and counts.pop() > 16 > gates(lambda enc: 128)
    x = sc.Encoder(4).input("x", [[0, 3]], 4)
    assert (x.bottom, x.top, x.mean(bipolar=True).tolist()) == (0, 15, [[-15, -9]])


def test_equal_inputs_with_two_names_are_two_ports(tmp_path):
    arch = sc.Architecture(lambda enc: (enc.input("a", 1, 1) ^ enc.input("b", 1, 1), enc.input("a", 1, 1)))
    assert "assign out_0 = a ^ b;" in arch.to_verilog(tmp_path)[0].read_text()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (lambda enc: enc.input("x", 256, 8), "the input 'x': the value 256 doesn't fit 8 bits, which hold 0 to 255"),
        (lambda enc: enc.input("x", [1, -2], 8), "the value -2 doesn't fit .* add an offset"),
        (lambda enc: enc.input("x", 2**70, 62), f"the value {2**70} doesn't fit"),
        (lambda enc: enc.input("x", 0.5, 8), r"whole number.* round\(p \* 255\)"),
        (lambda enc: enc.input("x", enc.counter(2), 8), "must be a whole number"),
        (lambda enc: enc.input("x", 0, 0), "the input 'x': bits must be from 1"),
        (lambda enc: enc.input(100, "x", 8), "name must be text, not 100"),
        (lambda enc: enc.input("x", 1, 2) + enc.input("x", 2, 2), r"'x' already names another input, at .*\.py:\d"),
        (lambda enc: enc.sobol(0, 8), "a dimension must be from 1"),
        (lambda enc: enc.sobol(1, 63), "bits must be from 1"),
    ],
)
def test_a_mistake_is_named(design, message):
    with pytest.raises(sc.InputError, match=message):
        sc.Architecture(design).run(16)


def test_an_input_holds_its_value_in_every_cycle_of_circuit():
    arch = sc.Architecture(lambda enc: enc.uniform(2) == enc.input("x", 2, 2) * enc.input("y", [0, 1], 1)[1])
    result = sc.circuit(arch, gate_error={"out": 0.5}, fault="stuck-0", cycles=3, length=2**14, seed=1)
    assert is_plausible(result.failures, result.length, 0.5 / 4) and not result.notes


def test_the_bench_drives_the_ports_and_one_negative_number_is_signed(tmp_path):
    def design(enc):
        enc.input("unread", 1, 2)
        difference = enc.input("x", 3, 4) - enc.sobol(2, 4)
        return {"one": difference, "many": difference + np.array([0, 1]), "size": abs(difference)}

    module, bench = (x.read_text() for x in sc.Architecture(design).to_verilog(tmp_path, "top", 40)[:2])
    ports = ("input wire [3:0] x,", "input wire [1:0] unread,", "wire signed [4:0] one,", "wire [11:0] many,")
    assert all(port in module for port in ports) and module.count("wire signed") == 1
    assert "wire [3:0] x = 4'd3;" in bench and "PASS" in icarus(tmp_path, "top.v", "top_tb.v")


@pytest.mark.filterwarnings("ignore::stochastic.core.errors.StochasticWarning")
@pytest.mark.parametrize("width", [3, 8, 12])
def test_the_counted_generators_give_the_simulations_bits(width):
    def design(enc):
        made = sources(enc) | {"uniform": enc.uniform(3, 2), "own": enc.encode_each([0.3, 0.8])}
        return {key: x for key, x in made.items() if key != "given"}

    arch = sc.Architecture(design)
    gates = GatesWithGenerators(arch._traced(40, Lfsr(width), 7), "design", width)
    held = {}
    for node, wires in (gates.thresholds | gates._inputs).items():
        is_threshold = node in gates.thresholds
        values = lfsr.period(width) - np.moveaxis(node.setting.registers()[1], 0, -1) if is_threshold else None
        values = (values if is_threshold else node.setting.values).astype(int)
        digits = values[..., None] >> np.arange(wires.shape[-1]) & 1
        pairs = zip(wires.ravel().tolist(), digits.ravel().tolist(), strict=True)
        held |= {gates._name(gates._literals[wire]): digit for wire, digit in pairs if wire in gates._literals}
    cycles = simulate(gates.netlist, [held] * 40)
    recorded = arch.record(40, seed=7, encoding="lfsr", lfsr_width=width)
    wanted = [
        (states.astype(int) >> place & 1).tolist()
        for stream, node in zip(recorded.values(), arch._traced(40).nodes, strict=True)
        for states in stream.to_numpy().reshape(-1, 40)
        for place in range(node.span.width)
    ]
    assert [[cycle[name] for cycle in cycles] for name in gates.netlist.outputs] == wanted


@pytest.mark.parametrize(
    ("design", "width"),
    [
        (product, 8),
        (lambda enc: sc.stanh(enc.encode(0.3) & enc.encode(0.4), 4), 16),
        (lambda enc: (enc.uniform(5) < enc.counter(5, hold=3)) ^ (enc.lfsr([4, 3]) < enc.input("x", 3, 4)), 8),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_count_with_generators_is_near_yosyss(tmp_path, design, width):
    arch = sc.Architecture(design)
    cost = arch.cost(generators=True, lfsr_width=width)
    arch.to_verilog(tmp_path, "top", length=16, seed=1, generators=True, lfsr_width=width)
    flow = "synth -top top; abc -g AND,NAND,OR,NOR,XOR,XNOR,MUX; opt_clean"
    yosys(tmp_path, f"read_verilog top.v; {flow}; tee -o stat.json stat -json")
    cells = json.loads((tmp_path / "stat.json").read_text())["design"]["num_cells_by_type"]
    flip_flops = sum(count for kind, count in cells.items() if "DFF" in kind)
    assert cost.flip_flops == flip_flops and 1 / 1.5 < cost.total_gates / (sum(cells.values()) - flip_flops) < 1.5
