"""Probes in the Verilog, and as keys of `gate_error`."""

import re

import numpy as np
import pytest

import stochastic as sc
from stochastic.circuits.hardware.single_gates import Gates
from tests.circuits.hardware.designs import divider
from tests.circuits.hardware.tools import icarus, run_tool
from tests.support import is_plausible


def probed(enc):
    x = sc.probe(enc.encode_each([0.3, 0.6]), "pair")
    below = sc.probe(sc.probe(enc.input("gain", 3, 2), "gain") * ~sc.probe(~x[0], "inverse") - 2, "below")
    late = sc.probe(sc.probe(sc.probe(below + x[1], "part") + x[0], "n1").delay(1), "late").delay(2)
    sc.probe(enc.encode(0.5), "unread")
    quotient = sc.probe(divider(enc), "y")
    return {"y": quotient, "z": sc.probe(sc.probe(late < 0, "same"), "again") * sc.probe(np.array([1, 2]), "weights")}


def values_in(vcd, name, length):
    """Gives a variable's bits as an unsigned number, just before each rising edge of the clock."""
    clock, code = (re.search(rf"\$var \w+ \d+ (\S+) {x} ", vcd)[1] for x in ("clk", name))
    values, value = [], None
    for moment in vcd.split("$enddefinitions")[1].split("\n#"):
        changes = {own: bits or bit for bits, bit, own in re.findall(r"\n(?:b([01]+) |([01]))(\S+)", moment)}
        if changes.get(clock) == "1":
            values.append(value)
        value = int(changes[code], 2) if code in changes else value
    return values[:length]


@pytest.mark.parametrize("generators", [False, True])
@pytest.mark.filterwarnings("error")
def test_each_probe_is_a_wire_whose_waveform_has_the_recorded_bits(tmp_path, generators):
    arch = sc.Architecture(probed)
    module = arch.to_verilog(tmp_path, "top", 60, seed=2, generators=generators, lfsr_width=32)[0].read_text()
    assert "PASS" in icarus(tmp_path, "top.v", "top_tb.v") and not (tmp_path / "top.vcd").exists()
    run_tool(tmp_path, "verilator", "--lint-only", "-Wall", "top.v")
    assert "PASS" in run_tool(tmp_path, "vvp", "simulation", "+vcd")
    vcd = (tmp_path / "top.vcd").read_text()
    signals = arch.record(60, seed=2, encoding="lfsr" if generators else "bernoulli")
    del signals["unread"]
    assert "unread" not in module and "< count;" in module and "wire signed [1:0] below" in module
    for name, stream in signals.items():
        bits = int(re.search(rf"\$var \w+ (\d+) \S+ {name} ", vcd)[1]) // stream.size
        states = stream.to_numpy().reshape(-1, 60).astype(int) % 2**bits
        assert values_in(vcd, name, 60) == (states << bits * np.arange(stream.size)[:, None]).sum(0).tolist(), name


def test_a_probe_that_is_no_plain_word_is_renamed_with_a_warning(tmp_path):
    arch = sc.Architecture(lambda enc: ~sc.probe(sc.probe(enc.encode(0.5), "a; b") & enc.encode(0.5), "reg"))
    with pytest.warns(sc.StochasticWarning, match="'a; b' is a_b, 'reg' is reg_"):
        arch.to_verilog(tmp_path, "top", 8)
    assert "PASS" in icarus(tmp_path, "top.v", "top_tb.v")


E = 0.1
P = 0.5 * 0.4


def of_three(function):
    return sc.Architecture(lambda enc: function(*map(enc.encode, (0.5, 0.4, 0.3))))


def both_ways(a, b, c):
    p = sc.probe(a & b, "p")
    return {"plain": p & c, "inverse": sc.probe(~p, "n") ^ c}


def toggle(a, b, c):
    return sc.scan(lambda q, x: (sc.probe(q ^ x, "next"), sc.probe(q, "q")), 0, sc.probe(a, "a"))


@pytest.mark.parametrize(
    ("function", "errors", "fault", "wrong"),
    [
        (lambda a, b, c: a & b, {"out": E}, "flip", [E]),
        (lambda a, b, c: a & b, {"output": E}, "stuck-0", [E * P]),
        (lambda a, b, c: sc.probe(a & b, "p") & c, {"p": E}, "flip", [E * 0.3]),
        (lambda a, b, c: sc.probe(a & b, "p") ^ c, {"p": E, "out": 0.2}, "flip", [E * 0.8 + (1 - E) * 0.2]),
        (lambda a, b, c: ~sc.probe(a & b, "p"), {"p": E}, "stuck-0", [E * P]),
        (lambda a, b, c: sc.probe(~a, "n") & ~b, {"n": E}, "stuck-1", [E * 0.5 * 0.6]),
        (both_ways, {"p": E}, "stuck-1", [E * (1 - P) * 0.3, E * (1 - P)]),
        (both_ways, {"n": E}, "stuck-1", [0, E * P]),
        (lambda a, b, c: a + b, {"out": E}, "stuck-0", [E * 0.5, E * P]),
        (lambda a, b, c: (sc.probe(a + b, "s") + c) % 2, {"s": E}, "flip", [E]),
        (lambda a, b, c: {"y": (p := a & b)[None], "z": p ^ c}, {"y": E}, "flip", [E, E]),
        (toggle, {"next": E}, "flip", [(1 - (1 - 2 * E) ** 15) / 2]),
    ],
)
def test_a_key_of_gate_error_stands_for_a_signals_last_gates(function, errors, fault, wrong):
    arch = of_three(function)
    result = sc.circuit(arch, gate_error=errors, fault=fault, length=2**15, seed=1)
    for right, share in zip(result.outputs.values(), wrong, strict=True):
        assert is_plausible(round((1 - right) * result.length), result.length, share)
    assert result.gates == arch.cost().total_gates


@pytest.mark.parametrize(
    ("function", "errors", "message"),
    [
        (toggle, {"nxet": E}, r"'nxet', which is no probe and no output \(did you mean 'next'"),
        (toggle, {"a": E}, "'a', which is a source.* `with_faults"),
        (toggle, {"q": E}, "'q', which comes from sources or flip-flops"),
        (toggle, {"next": 2}, "gate error of 'next'"),
        (lambda a, b, c: (sc.probe(a & b, "p"), b | c)[1], {"p": E}, "feeds no output"),
        (lambda a, b, c: sc.probe(a & b, "p"), {"p": E, "out": 0}, "'p' and 'out' end in the same gate"),
        (lambda a, b, c: {"y": sc.probe(a & b, "y") | c}, {"y": E}, "two different signals have that name"),
    ],
)
def test_a_key_without_a_gate_of_its_own_is_refused(function, errors, message):
    with pytest.raises(sc.InputError, match=message):
        sc.circuit(of_three(function), gate_error=errors, length=64)


def test_a_probe_wins_over_a_gate_of_the_same_name():
    last_gate = Gates(of_three(lambda a, b, c: a & b & c)._traced(1), "plain").netlist.gate_names[-1]
    arch = of_three(lambda a, b, c: sc.probe(a & b, last_gate) & c)
    result = sc.circuit(arch, gate_error={last_gate: E}, length=2**15, seed=1)
    assert is_plausible(result.failures, result.length, E * 0.3)


def test_bits_without_a_gate_get_a_warning():
    with pytest.warns(sc.StochasticWarning, match="some of its bits come from sources or flip-flops"):
        sc.circuit(of_three(lambda a, b, c: sc.stack([a, b & c])), gate_error={"out": E}, length=64)
