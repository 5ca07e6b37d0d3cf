import csv
import itertools
import json
import math
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.gpu import render

import stochastic as sc
from stochastic.circuits.netlists.read import read_netlist
from stochastic.core.engine.runner import Runner
from stochastic.core.progress import progress_listener
from tests.support import ENCODINGS, ROOT, bits_of, command, is_plausible, sources_job

COUNTER = ROOT / "examples" / "counter.bench"
# A register that swaps and shifts its bits, so that each flip-flop must be read before any is loaded.
REGISTER = """
INPUT(a)
OUTPUT(y)
OUTPUT(q)
p = DFF1(q)
q = DFF(r)
r = DFF(m)
m = MUX(a, p, n)
n = NAND(q, r)
y = XOR(m, p, a)
"""
FUNCTIONS = {
    "and": lambda x: np.all(x, axis=0),
    "nand": lambda x: ~np.all(x, axis=0),
    "nor": lambda x: ~np.any(x, axis=0),
    "xor": lambda x: np.logical_xor.reduce(x),
    "mux": lambda x: np.where(*x),
}


@pytest.fixture
def register(tmp_path):
    (tmp_path / "register.bench").write_text(REGISTER)
    return tmp_path / "register.bench"


def one_cycle(netlist, state, inputs, flips):
    """The outputs and the next state, of truth values or of arrays of them."""
    wires = dict(zip([*(x.name for x in netlist.flip_flops), *netlist.inputs], [*state, *inputs], strict=True))
    for gate, flip in zip(netlist.gates, flips, strict=True):
        wires[gate.name] = FUNCTIONS[gate.type]([wires[name] for name in gate.inputs]) ^ flip
    return [wires[name] for name in netlist.outputs], tuple(wires[x.input] for x in netlist.flip_flops)


def exact_curve(netlist, error, cycles):
    """By the Markov chain over pairs of states."""
    start = tuple(bool(x.start) for x in netlist.flip_flops)
    chances, curve, inputs, gates = {(start, start): 1.0}, [], len(netlist.inputs), len(netlist.gates)
    for _ in range(cycles):
        following, agree = Counter(), 0.0
        for (good, bad), chance in chances.items():
            for bits in itertools.product([False, True], repeat=inputs + gates):
                weight = chance / 2**inputs * math.prod(error if flip else 1 - error for flip in bits[inputs:])
                right, next_good = one_cycle(netlist, good, bits[:inputs], [False] * gates)
                actual, next_bad = one_cycle(netlist, bad, bits[:inputs], bits[inputs:])
                following[next_good, next_bad] += weight
                if right == actual:
                    agree += weight
        chances = following
        curve.append(agree)
    return curve


def failures(result):
    return [round((1 - point.joint_reliability) * result.length) for point in result.curve]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_each_cycle_agrees_with_the_markov_chain(register, encoding):
    result = sc.circuit(register, gate_error=0.03, cycles=6, length=2**18, seed=1, encoding=encoding, backend="cpu")
    for count, truth in zip(failures(result), exact_curve(read_netlist(register), 0.03, 6), strict=True):
        assert is_plausible(count, result.length, 1 - truth)
    assert result.curve[-1].joint_reliability == result.joint_reliability


@st.composite
def netlists(draw):
    flip_flops = [f"q{i}" for i in range(draw(st.integers(1, 4)))]
    wires, lines = ["a", "b", *flip_flops], ["INPUT(a, b)"]
    for i in range(draw(st.integers(0, 6))):
        inputs = ", ".join(draw(st.sampled_from(wires)) for _ in range(3))
        lines.append(f"g{i} = {draw(st.sampled_from(sorted(FUNCTIONS)))}({inputs})")
        wires.append(f"g{i}")
    lines += [f"{name} = DFF{draw(st.integers(0, 1))}({draw(st.sampled_from(wires))})" for name in flip_flops]
    return "\n".join([*lines, f"OUTPUT({wires[-1]}, {draw(st.sampled_from(wires))})"])


@settings(max_examples=25)
@given(text=netlists(), error=st.sampled_from([0.2, 5e-4]))
def test_random_circuits_give_the_counts_of_a_plain_loop_over_the_defined_draws(tmp_path_factory, text, error):
    file = tmp_path_factory.mktemp("netlist") / "c.bench"
    file.write_text(text)
    netlist, length, expected = read_netlist(file), 9000, []
    names = [*netlist.inputs, *(gate.name for gate in netlist.gates)]
    good = bad = [np.full(length, bool(x.start)) for x in netlist.flip_flops]
    for cycle in range(4):
        seed = (7 + cycle * 2**32 * 0x9E3779B97F4A7C15) % 2**64
        job = sources_job([(0.5, 0.5)] * 2 + [(error, 1 - error)] * len(netlist.gates), length, seed)
        job.names[:] = names
        planes = bits_of(job)
        right, good = one_cycle(netlist, good, ~planes[:2], [False] * len(netlist.gates))
        actual, bad = one_cycle(netlist, bad, ~planes[:2], planes[2:])
        wrong = np.not_equal(right, actual)
        expected.append(wrong.any(axis=0).sum())
    for backend in ("cpu", "numpy"):
        result = sc.circuit(file, gate_error=error, cycles=4, length=length, seed=7, backend=backend)
        assert failures(result) == expected
        assert list(result.outputs.values()) == ((length - wrong.sum(axis=1)) / length).tolist()


def test_counts_do_not_depend_on_threads_calls_or_later_cycles(register, monkeypatch):
    def counts(cycles=150, **options):
        return failures(sc.circuit(register, gate_error=5e-4, cycles=cycles, length=70_001, seed=2, **options))

    expected = counts(backend="numpy")
    assert counts(backend="cpu", threads=1) == expected  # long enough to be tailored
    assert counts(1) == expected[:1]
    monkeypatch.setattr(VectorBackend, "batch", 200)
    monkeypatch.setattr(VectorBackend, "least_blocks", 3)
    assert counts(20, backend="cpu", threads=3) == expected[:20]


def assert_the_gpu_agrees(register):
    options = {"gate_error": {"m": 0.01, "n": 5e-4}, "cycles": 3, "length": 9001, "seed": 3}
    ours, reference = (sc.circuit(register, backend=name, **options) for name in ("gpu", "numpy"))
    assert (ours.curve, ours.outputs) == (reference.curve, reference.outputs)


def test_the_gpu_s_machine_code_gives_the_reference_s_counts(emulated, register):
    assert_the_gpu_agrees(register)


def test_the_gpu_gives_them_from_a_table_too(standin, register, monkeypatch):
    monkeypatch.setattr(render, "MAX_STRAIGHT_OPS", 1)
    assert_the_gpu_agrees(register)


def test_counting_takes_no_more_memory_for_more_cycles_than_their_counts(monkeypatch):
    peaks, count = [], Runner.count

    def measured(self, start, stop):
        tracemalloc.start()
        part = count(self, start, stop)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        return part

    monkeypatch.setattr(Runner, "count", measured)
    for cycles in (8200, 12_300):
        sc.circuit(COUNTER, gate_error=1e-12, cycles=cycles, length=8192, backend="cpu", threads=1)
    assert peaks[1] - peaks[0] < 4100 * 16  # a count takes 8 bytes


def test_a_checkpoint_resumes_and_knows_its_circuit_and_cycles(register, tmp_path, counted):
    options = {"gate_error": 0.01, "seed": 4, "replicates": 3, "checkpoint": tmp_path / "run.ckpt"}
    sc.circuit(register, length=50_000, **options)
    counted.clear()
    resumed = sc.circuit(register, length=90_001, **options)
    assert min(span.start for span in counted) == 50_000
    assert resumed.curve == sc.circuit(register, length=90_001, **options | {"checkpoint": None}).curve
    with pytest.raises(sc.InputError, match="checkpoint"):
        sc.circuit(register, length=90_001, cycles=17, **options)
    register.write_text(REGISTER.replace("DFF1", "DFF"))
    with pytest.raises(sc.InputError, match="checkpoint"):
        sc.circuit(register, length=90_001, **options)


def test_scan_is_the_circuit_with_its_flip_flops_as_inputs_and_outputs(register, tmp_path):
    gates = REGISTER[REGISTER.index("m = MUX") :]
    (tmp_path / "cut.bench").write_text(f"INPUT(a, p, q, r)\nOUTPUT(y, q, r, m)\n{gates}")
    scanned = sc.circuit(register, gate_error=0.05, scan=True, length=10**5, seed=1)
    assert scanned.outputs == sc.circuit(tmp_path / "cut.bench", gate_error=0.05, length=10**5, seed=1).outputs
    assert "curve" not in scanned.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": 0}, "cycles must be from 1 to the limit of 100,000"),
        ({"cycles": "1e9"}, "the limit of 100,000"),
        ({"cycles": 4, "scan": True}, "leave out --scan or --cycles"),
        ({"cycles": 5000, "encoding": "sobol"}, "the limit is 21,201 in all; .*bernoulli"),
        ({"cycles": 5000, "replicates": 5000}, "the limit of 2,000,000"),
        ({"gate_error": {"bit0": 0.1}}, "'bit0', which is no gate"),
    ],
)
def test_a_bad_request_names_its_cause(options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.circuit(COUNTER, **{"gate_error": 0.01} | options)


def test_the_command_gives_sixteen_cycles_as_json_and_csv(tmp_path):
    done = command("circuit", COUNTER, "--gate-error", 0.01, "--length", 9999, "--json", "--csv", tmp_path / "c.csv")
    curve = json.loads(done.stdout)["curve"]
    assert [point["cycle"] for point in curve] == list(range(1, 17))
    rows = [row for row in csv.DictReader((tmp_path / "c.csv").open()) if row["output"] == "all outputs"]
    assert [float(row["reliability"]) for row in rows] == [point["joint_reliability"] for point in curve]


def test_the_plot_has_every_cycle_and_the_table_a_few():
    result = sc.circuit(COUNTER, gate_error=0.01, cycles=300, length=999, seed=1)
    (line,) = sc.plot_circuit(result, Figure().subplots()).lines
    assert line.get_xydata().tolist() == [[point.cycle, point.joint_reliability] for point in result.curve]
    assert [row[0] for row in result._tables()[0].rows] == ["1", "2", "5", "10", "20", "50", "100", "200", "300"]


def test_public_netlists_match(shared):
    """benchmarks/circuits.py does the same for the largest ones too, and with longer streams."""
    with open(shared / "data/netlists/expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if int(row["gates"]) < 1000]
    for name, alike in itertools.groupby(rows, lambda row: row["name"]):
        alike = list(alike)
        options = {"gate_error": alike[0]["gate_error"], "cycles": alike[-1]["cycles"], "length": 2**20, "seed": 1}
        result = sc.circuit(shared / f"data/netlists/{name}.bench", **options)
        for row in alike:
            truth, found = float(row["joint_reliability"]), result.curve[int(row["cycles"]) - 1].joint_reliability
            combined = math.hypot(float(row["std_error"]), math.sqrt(truth * (1 - truth) / result.length))
            assert abs(found - truth) <= 4 * combined, row


def test_ctrl_c_gives_what_a_run_of_that_length_gives():
    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    options = {"gate_error": 0.01, "cycles": 3, "seed": 1}
    token = progress_listener.set(interrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        sc.circuit(COUNTER, length=2**50, **options)
    progress_listener.reset(token)
    so_far = stop.value.result
    assert so_far.interrupted
    assert so_far.curve == sc.circuit(COUNTER, length=so_far.length, **options).curve
