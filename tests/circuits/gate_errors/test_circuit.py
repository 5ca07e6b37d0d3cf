import csv
import itertools
import math
import re

import pytest

import stochastic as sc
from tests.support import ENCODINGS, is_plausible

FUNCTIONS = {
    "and": all,
    "nand": lambda x: not all(x),
    "or": any,
    "nor": lambda x: not any(x),
    "xor": lambda x: sum(x) % 2,
    "xnor": lambda x: 1 - sum(x) % 2,
    "not": lambda x: not x[0],
    "buf": lambda x: x[0],
}
GATES = [
    ("d", "nand", "ab"),
    ("e", "xor", "abc"),
    ("f", "nor", "de"),
    ("g", "and", "ddc"),
    ("h", "xnor", "fg"),
    ("i", "not", "h"),
    ("j", "or", "ge"),
    ("k", "buf", "j"),
]


def write(folder, inputs, outputs, gates):
    lines = [*(f"INPUT({x})" for x in inputs), *(f"OUTPUT({x})" for x in outputs)]
    lines += [f"{name} = {kind}({', '.join(wires)})" for name, kind, wires in gates]
    (folder / "circuit.bench").write_text("\n".join(lines))
    return folder / "circuit.bench"


@pytest.mark.parametrize("fault", ["flip", "stuck-0", "stuck-1"])
def test_a_small_circuit_agrees_with_enumeration(tmp_path, fault):
    def outputs(inputs, faults):
        wires = dict(zip("abc", inputs, strict=True))
        for (name, kind, reads), failed in zip(GATES, faults, strict=True):
            value = int(FUNCTIONS[kind]([wires[x] for x in reads]))
            wires[name] = {"flip": 1 - value, "stuck-0": 0, "stuck-1": 1}[fault] if failed else value
        return [wires[x] for x in "ika"]

    truth = [0.0] * 4
    for bits in itertools.product([0, 1], repeat=11):
        weight = math.prod(p if bit else 1 - p for bit, p in zip(bits, [0.3] * 3 + [0.05] * 8, strict=True))
        right = [a == b for a, b in zip(outputs(bits[:3], bits[3:]), outputs(bits[:3], [0] * 8), strict=True)]
        truth = [total + weight * ok for total, ok in zip(truth, [all(right), *right], strict=True)]
    result = sc.circuit(write(tmp_path, "abc", "ika", GATES), gate_error=0.05, fault=fault, input_p=0.3, seed=1)
    for share, expected in zip([result.joint_reliability, *result.outputs.values()], truth, strict=True):
        assert is_plausible(round(share * result.length), result.length, expected)


def test_triple_redundancy_with_a_failing_voter_follows_its_closed_form(tmp_path):
    gates = [(m, "buf", "x") for m in "abc"] + [(p, "and", list(p)) for p in ("ab", "ac", "bc")]
    file = write(tmp_path, "x", "v", [*gates, ("v", "or", ["ab", "ac", "bc"])])
    result = sc.circuit(file, gate_error={"a": 0.1, "b": 0.1, "c": 0.1, "v": 0.02}, seed=1)
    outvoted = 3 * 0.1**2 - 2 * 0.1**3
    assert is_plausible(result.failures, result.length, outvoted * 0.98 + (1 - outvoted) * 0.02)
    with pytest.raises(sc.InputError, match=r"is no gate.*did you mean 'ab'"):
        sc.circuit(file, gate_error={"abb": 0.1})


def test_all_iscas_circuits_match(shared):
    with open(shared / "data/iscas85/expected.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 11
    for row in rows:
        result = sc.circuit(shared / f"data/iscas85/{row['name']}.bench", gate_error=0.001, seed=1)
        combined = float(row["standard_error"]) * math.sqrt(1 + 2**20 / result.length)
        assert abs(result.joint_reliability - float(row["joint_reliability_at_0.001"])) < 4 * combined
        assert len(result.outputs) == int(row["outputs"])


@pytest.mark.parametrize(
    ("lines", "truth"),
    [
        ("one = vdd\ny = AND(a, one)", lambda a, b, c: a),
        ("y = OR(a, gnd, b)", lambda a, b, c: a | b),
        ("y = MUX(a, b, c)", lambda a, b, c: b if a else c),
        *((f"y = LUT {table:#x} ( a, b, c )", table) for table in (0xD8, 0x96, 0x01, 0xE8, 0x4B)),
    ],
)
def test_constants_multiplexers_and_tables_have_their_truth_tables(tmp_path, lines, truth):
    file = tmp_path / "c.bench"
    file.write_text(f"INPUT(a, b, c)\nOUTPUT(y)\n{lines}")
    for a, b, c in itertools.product([0, 1], repeat=3):
        # An output that is stuck at 1 is right just where it should be 1.
        result = sc.circuit(file, gate_error=1, fault="stuck-1", input_p={"a": a, "b": b, "c": c}, length=64)
        assert result.joint_reliability == (truth(a, b, c) if callable(truth) else truth >> (a + 2 * b + 4 * c) & 1)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("error", [0.02, 1e-4])
def test_intervals_cover_a_parity_chain_s_reliability(tmp_path, encoding, error):
    gates = [(f"g{i + 1}", "xor", [f"g{i}", "a"]) for i in range(5)]
    file, truth = write(tmp_path, ["g0", "a"], ["g5"], gates), (1 + (1 - 2 * error) ** 5) / 2
    options = {"gate_error": error, "length": 4096, "encoding": encoding, "backend": "cpu", "threads": 1}
    results = [sc.circuit(file, seed=seed, **options) for seed in range(50)]
    covered = sum(low <= truth <= high for low, high in (result.joint_reliability_interval for result in results))
    assert covered >= 0.9 * len(results)


def test_the_table_has_no_more_digits_than_the_sample(tmp_path):
    file = write(tmp_path, "a", "y", [("y", "not", "a")])
    assert "no failure seen" in str(sc.circuit(file, gate_error=1e-9, length=1000, seed=1))
    row = next(line for line in str(sc.circuit(file, gate_error=0.3, length=999, seed=1)).split("\n") if "all" in line)
    assert re.findall(r"0\.\d+", row)[0] in {f"{x / 1000:.3f}" for x in range(650, 750)}
