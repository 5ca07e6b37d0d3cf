"""Faults of gates and flip-flops, held to a plain loop over the netlist that `cost` counts, and to closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from stochastic.circuits.faults import levels, one_copy
from stochastic.circuits.hardware.single_gates import Gates
from tests.circuits.faults.test_signals import AFTER
from tests.circuits.hardware.designs import DESIGNS, divider
from tests.circuits.netlists.plain import output
from tests.support import is_plausible

pytestmark = pytest.mark.filterwarnings("ignore:.*(pattern in time|are correlated|binary digits|changes no output)")

NEVER = 1e-30  # No fault strikes at this rate, but the circuit is still built of single gates.
STRUCK = {"flip": lambda bit: 1 - bit, "stuck-0": lambda bit: 0, "stuck-1": lambda bit: 1}


def bits(signals):
    return {name: stream.to_numpy().tolist() for name, stream in signals.items()}


def layer(enc):
    """It has images, neurons, parts that only one of those has, a spread signal, a loop and an unused probe."""
    x = sc.probe(enc.encode_each(np.linspace(0.1, 0.9, 12).reshape(4, 3)), "x")
    w = sc.probe(~(enc.encode_each(np.full((4, 2), 0.7)) & enc.encode(0.8)), "w")
    inputs = sc.concatenate([x.transpose(), enc.encode_each([[0.5]])], axis=0).transpose()[:, 1:]
    total = sc.probe((inputs[:, :, None] ^ w[:3]).sum(1), "total")
    sc.probe(total.delay(2) * 3 - 1, "unused")
    level = sc.scan(lambda s, t: (sc.clip(s + t - 1, -2, 2), s), 1, total)
    return {"level": level.transpose(), "shared": w[3].delay(1)}


@pytest.fixture
def always_split(monkeypatch):
    monkeypatch.setattr(one_copy, "_FEWEST_BITS_TO_SPLIT", 0)


@pytest.mark.parametrize("design", [*DESIGNS, layer])
def test_without_a_strike_every_probe_and_output_keeps_its_bits(design, always_split):
    arch = sc.Architecture(design)
    probes = dict.fromkeys(arch._traced(80).probes, NEVER)
    faulty = arch.with_faults(gates=NEVER, flip_flops=NEVER, sources=NEVER, probes=probes)
    assert bits(faulty.record(80, seed=1, backend="numpy")) == bits(arch.record(80, seed=1, backend="numpy"))


def plain_loop(netlist, inputs, failing, fault):
    """Gives each cycle's outputs, where the wires `failing` fail in every cycle."""

    def read(name, bit):
        return STRUCK[fault](bit) if name in failing else bit

    state, cycles = {x.name: x.start for x in netlist.flip_flops}, []
    for given_bits in inputs:
        wires = dict(netlist.constants) | given_bits | {name: read(name, bit) for name, bit in state.items()}
        for gate in netlist.gates:
            wires[gate.name] = read(gate.name, output(gate, [wires[name] for name in gate.inputs]))
        cycles.append([wires[name] for name in netlist.outputs])
        state = {x.name: wires[x.input] for x in netlist.flip_flops}
    return np.array(cycles)


def fixed(enc):
    a, b = enc.lfsr([4, 3], [1, 9]), enc.counter(2)
    count = sc.scan(lambda s, x: (sc.where(~x.bit(1), s, (s + x) % 6), s), 5, a)
    return sc.stack([count * b, sc.maximum(a, 7).delay(2), sc.scan(lambda s, x: (x, s), 2, b) + (a > b)])


@pytest.mark.parametrize("fault", STRUCK)
@pytest.mark.parametrize("where", ["gates", "flip_flops"])
def test_at_the_rate_1_the_bits_are_those_of_a_plain_loop(where, fault):
    arch = sc.Architecture(fixed)
    gates = Gates(arch._traced(40), "fixed")
    failing = gates.netlist.gate_names if where == "gates" else [x.name for x in gates.netlist.flip_flops]
    digits = plain_loop(gates.driven(40)[0], [{}] * 40, set(failing), fault).reshape(40, 6, -1)
    found = arch.with_faults(**{where: 1}, fault=fault).record(40, backend="numpy")["out"].to_numpy()
    assert np.array_equal(found.reshape(6, 40).T, digits @ 2 ** np.arange(digits.shape[-1]))


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 4), *[st.integers(0, 99)] * 3), min_size=1, max_size=3),
    st.sampled_from([*STRUCK]),
)
def test_the_exact_mean_is_that_over_all_sets_of_failed_gates(steps, fault):
    operations = [lambda a, b, c: a & ~b, lambda a, b, c: ~(a | b), lambda a, b, c: a ^ b, sc.where, lambda a, b, c: ~a]

    def circuit(enc):
        wires = [enc.encode(p) for p in (0.3, 0.6, 0.8)]
        for kind, *operands in steps:
            wires.append(sc.probe(operations[kind](*(wires[-1 - i % len(wires)] for i in operands)), str(len(wires))))
        return wires[-1] ^ wires[0]

    arch = sc.Architecture(circuit)
    netlist, ones = Gates(arch._traced(1), "circuit").driven(1)
    chances = ones | dict.fromkeys(netlist.gate_names, 0.1)
    mean = 0
    for values in itertools.product((0, 1), repeat=len(chances)):
        case = dict(zip(chances, values, strict=True))
        chance = np.prod([p if case[name] else 1 - p for name, p in chances.items()])
        failing = {name for name in netlist.gate_names if case[name]}
        mean += chance * plain_loop(netlist, [case], failing, fault).item()
    assert arch.with_faults(gates=0.1, fault=fault).exact() == pytest.approx(mean)


@pytest.mark.parametrize("fault", STRUCK)
def test_a_failing_probe_or_source_adds_no_gate_and_strikes_in_its_own_place(fault):
    after = AFTER[fault]
    nand = sc.Architecture(lambda enc: ~sc.probe(enc.encode(0.5) & enc.encode(0.4), "both"))
    faulty = nand.with_faults(gates=0.05, probes={"both": 0.1}, fault=fault)
    assert faulty.exact() == pytest.approx(1 - after(1 - after(0.8, 0.05), 0.1))
    inverter = sc.Architecture(lambda enc: sc.probe(~sc.probe(enc.encode(0.3), "x"), "y"))
    faulty = inverter.with_faults(gates=0.05, sources=0.1, probes={"x": 0.2, "y": 0.3}, fault=fault)
    assert faulty.exact() == pytest.approx(after(after(1 - after(after(0.3, 0.1), 0.2), 0.05), 0.3))


@pytest.mark.parametrize("levels_with_delays", [0, 2, 100])
def test_a_wrong_bit_moves_down_a_delay(levels_with_delays, monkeypatch):
    monkeypatch.setattr(levels, "_LEVELS_WITH_DELAYS", levels_with_delays)
    late = sc.Architecture(lambda enc: enc.encode(0.9).delay(4)).with_faults(flip_flops=0.05)
    assert late.exact(bipolar=True) == pytest.approx(0.8 * 0.9**4)


def test_a_wrong_bit_stays_in_a_register():
    held = sc.Architecture(lambda enc: sc.scan(lambda s: (s, s), 1)).with_faults(flip_flops=0.01, fault="stuck-0")
    assert held.exact(length=50) == pytest.approx(np.mean(0.99 ** np.arange(1, 51)))


def test_copies_fail_on_their_own_and_share_the_faults_of_what_they_share(always_split):
    def circuit(enc):
        ones = enc.encode_each(np.ones(2))
        shared = enc.encode(1) & enc.encode(1)
        spread = enc.encode_each([1.0])[[0, 0]] & enc.encode(1)
        return {"own": ones & enc.encode(1), "shared": ones * 0 + shared, "spread": ones * 0 + spread}

    signals = sc.Architecture(circuit).with_faults(gates=0.25).record(4000, seed=1)
    differences = {name: int((x[0] != x[1]).to_numpy().sum()) for name, x in signals.items()}
    assert differences["shared"] == 0 and is_plausible(int(signals["shared"][0].to_numpy().sum()), 4000, 0.75)
    assert is_plausible(differences["own"], 4000, 0.375) and is_plausible(differences["spread"], 4000, 0.375)


@pytest.mark.parametrize("fault", STRUCK)
def test_one_copy_has_the_means_of_the_whole_netlist(fault, monkeypatch):
    def circuit(enc):
        x, w = enc.encode_each([[0.2, 0.9], [0.5, 0.6], [0.7, 0.1]]), ~enc.encode_each([0.3, 0.8])
        return (sc.probe(x, "x") & w).sum(-1).delay(1)

    faulty = sc.Architecture(circuit).with_faults(gates=0.1, flip_flops=0.05, probes={"x": 0.2}, fault=fault)
    whole = faulty.exact()
    monkeypatch.setattr(one_copy, "_FEWEST_BITS_TO_SPLIT", 0)
    assert faulty._traced(1).gates.copies.sizes == (3,) and faulty.exact() == pytest.approx(whole)


def test_a_constant_output_keeps_its_bipolar_value():
    arch = sc.Architecture(lambda enc: (enc.encode(0.5) * 0, enc.encode(0.5) * 0 + 1))
    assert arch.with_faults(gates=0.1).exact(bipolar=True) == arch.exact(bipolar=True)


def test_a_batch_is_spelled_once():
    def neurons(enc):
        x, w = enc.encode_each(np.full((500, 1, 64), 0.5)), enc.encode_each(np.full((10, 64), 0.5))
        return (x & w).sum(-1)

    arch = sc.Architecture(neurons)
    with pytest.raises(sc.LimitError):
        arch.cost()
    assert np.array_equal(arch.with_faults(gates=NEVER).run(64, seed=1).mean, arch.run(64, seed=1).mean)


@pytest.mark.parametrize("encoding", ["sobol", "lfsr"])
def test_record_has_the_bits_of_a_run(encoding):
    faulty = sc.Architecture(divider, 3).with_faults(gates=0.01, flip_flops=0.01, probes={"count": 0.01})
    assert faulty.record(500, 1, encoding=encoding)["out"].mean() == faulty.run(500, seed=1, encoding=encoding).mean


def test_the_gpu_gives_the_same_bits(standin):
    faulty = sc.Architecture(divider, 3).with_faults(gates=0.01, flip_flops=0.02, sources=0.03)
    assert faulty.run(600, 3, seed=1, backend="gpu").mean == faulty.run(600, 3, seed=1, backend="numpy").mean


def test_a_probe_that_joins_the_copies_is_refused_only_by_record(always_split):
    def circuit(enc):
        x = enc.encode_each([0.2, 0.4])
        sc.probe(x.sum(), "total")
        return ~x

    faulty = sc.Architecture(circuit).with_faults(gates=0.1)
    assert faulty.exact() == pytest.approx([0.74, 0.58])
    with pytest.raises(sc.LimitError, match="a probe that feeds no output"):
        faulty.record()
