import csv
import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochastic.cli.main import main
from stochastic.core.errors import InputError
from stochastic.reliability.analysis.exact.exact import exact
from tests import brute
from tests.core.solver.hard import tangle

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing that leads to system")

SLOW_TREES = {"das9701", "nus9601", "edf9203", "edf9204", "cea9601"}  # benchmarks/exact.py has them all


def one_gate(chances, **gate):
    components = {f"c{i}": {"p": float(p)} for i, p in enumerate(chances)}
    return {"components": components, "gates": {"g": {"inputs": list(components), **gate}}}


def copies(entry, count, **gate):
    return {"components": {"a": entry | {"count": count}}, "gates": {"g": {"inputs": ["a"], **gate}}}


@settings(max_examples=120)
@given(brute.models())
def test_states_equal_enumeration(spec):
    result, expected = exact(spec), brute.states(spec)
    assert result.states == pytest.approx(expected, abs=1e-11)
    assert result.unreliability == pytest.approx(sum(expected[: spec["level"]]), abs=1e-11)
    assert result.reliability == pytest.approx(sum(expected[spec["level"] :]), abs=1e-11)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=9), st.integers(1, 9), st.sampled_from("GF"), st.booleans())
def test_lines_of_independent_components_equal_enumeration(chances, k, kind, circular):
    spec = one_gate(chances, type="consecutive", k=min(k, len(chances)), kind=kind, circular=circular)
    assert exact(spec).states == pytest.approx(brute.states(spec | {"system": "g"}), abs=1e-13)


def test_shared_models_give_their_expected_values(shared):
    for name, expected in json.loads((shared / "models/expected.json").read_text()).items():
        found = exact(shared / "models" / name).to_dict()
        for key, value in expected.items():
            assert found[key] == pytest.approx(value, rel=1e-8, abs=1e-13), name


def test_aralia_trees_give_their_published_values(shared):
    with open(shared / "data/aralia/expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["name"] not in SLOW_TREES]
    found = {row["name"]: exact(shared / f"data/aralia/{row['name']}.xml").unreliability for row in rows}
    assert found == pytest.approx({row["name"]: float(row["top_probability"]) for row in rows}, rel=1e-5, abs=0)


def test_a_large_voter_of_unequal_components_equals_the_product_of_their_polynomials():
    chances, law = np.random.default_rng(1).uniform(0.3, 0.7, 1000), np.ones(1)
    for p in chances:
        law = np.convolve(law, [1 - p, p])
    assert exact(one_gate(chances, type="voter", k=500)).reliability == pytest.approx(law[500:].sum(), rel=1e-11)


@pytest.mark.parametrize("circular", [False, True])
def test_a_long_line_of_unequal_components_equals_its_transfer_matrices(circular):
    chances, k = np.random.default_rng(2).uniform(0.3, 0.6, 3000), 10
    paths = np.eye(k)  # from one length of the current run to another, without reaching k
    for p in chances:
        paths = np.column_stack([paths.sum(axis=1) * (1 - p), paths[:, :-1] * p])
    result = exact(one_gate(chances, type="consecutive", k=k, circular=circular))
    assert result.unreliability == pytest.approx(paths.trace() if circular else paths[0].sum(), rel=1e-10)


def test_a_common_cause_over_a_large_voter_conditions_it():
    spec = copies({"p": 0.6}, 200, type="voter", k=110)
    spec["common_causes"] = [{"name": "flood", "q": 0.25, "members": ["a"]}]
    tail = sum(math.comb(200, j) * 0.6**j * 0.4 ** (200 - j) for j in range(110, 201))
    assert exact(spec).reliability == pytest.approx(0.75 * tail, rel=1e-11)


def test_tiny_probabilities_keep_their_digits_on_both_sides():
    assert exact(copies({"q": 1e-15}, 5, type="voter", k=3)).unreliability == pytest.approx(1e-44, rel=1e-12, abs=0)
    assert exact(copies({"q": 1e-15}, 5, type="series")).unreliability == pytest.approx(5e-15, rel=1e-12, abs=0)
    assert exact(copies({"p": 1e-15}, 5, type="parallel")).reliability == pytest.approx(5e-15, rel=1e-12, abs=0)


def test_a_rare_state_between_likely_ones_keeps_its_digits():
    states = exact(copies({"states": [0.5, 1e-18, 0.5]}, 2, type="sum")).states
    assert states == pytest.approx([0.25, 1e-18, 0.5, 1e-18, 0.25], rel=1e-12, abs=0)


def test_states_are_left_out_past_256():
    assert len(exact(copies({"p": 0.5}, 2, type="sum", weights=[1, 254])).states) == 256
    assert "states" not in exact(copies({"p": 0.5}, 2, type="sum", weights=[1, 255])).to_dict()


def test_several_times_give_a_curve():
    result = exact(copies({"life": {"dist": "exponential", "rate": 0.01}}, 3, type="series"), time="0:100:50")
    assert [point.time for point in result.curve] == [0, 50, 100]
    assert [point.reliability for point in result.curve] == pytest.approx(np.exp([0, -1.5, -3]))


def test_a_model_too_hard_for_its_time_exits_2_and_points_to_run(tmp_path, capsys):
    (tmp_path / "hard.json").write_text(json.dumps(tangle(200, 400)))
    assert main(["exact", str(tmp_path / "hard.json"), "--max-seconds", "0.5"]) == 2
    assert "time limit of 0.5 s; sample it with `stochastic run`" in capsys.readouterr().err


def test_a_time_limit_must_be_positive():
    with pytest.raises(InputError, match="max seconds"):
        exact(tangle(5, 5), max_seconds=0)


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_the_worker_runs_under_a_cap_on_address_space(tmp_path):
    spec = tangle(24, 30)
    (tmp_path / "model.json").write_text(json.dumps(spec))
    script = (
        "import resource, stochastic; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)); "
        "print(stochastic.exact('model.json').unreliability)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert float(output) == pytest.approx(exact(spec).unreliability)
