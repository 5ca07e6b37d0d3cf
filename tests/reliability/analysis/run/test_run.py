import csv
import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from tests import brute
from tests.support import ENCODINGS, VOTER_FILE, is_plausible, voter, voter_unreliability


@settings(max_examples=150)
@given(brute.models(), st.sampled_from(ENCODINGS))
@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
def test_random_models_agree_with_brute_force(spec, encoding):
    result = sc.run(spec, length=400_001, seed=1, encoding=encoding)
    for share, truth in zip(result.states, brute.states(spec), strict=True):
        assert is_plausible(round(share * result.length), result.length, truth)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("length", [1, 63, 64, 65, 8191, 8193, 1_000_003])
def test_no_padding_bit_is_counted(length, encoding):
    for backend in ("numpy", "cpu"):
        failures = [sc.run(voter(q), length=length, encoding=encoding, backend=backend).failures for q in (0, 1)]
        assert failures == [0, length]


def test_counts_past_2_to_the_32_are_right():
    assert sc.run(voter(1.0), length=2**33 + 5).failures == 2**33 + 5
    result = sc.run(voter(0.5), length=2**34, seed=1)
    assert result.failures > 2**32
    assert is_plausible(result.failures, 2**34, 0.5)


def test_no_failure_gives_a_bound_and_never_a_reliability_of_one():
    result = sc.run(voter(1e-6), length=10**6, seed=1)
    assert result.unreliability_interval == pytest.approx((0, 1 - 0.025**1e-6))
    assert result._tables()[0].rows[0][1] == "no failure seen"
    assert "--rare" in result.notes[0]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_curve_follows_the_closed_form(encoding):
    result = sc.run(VOTER_FILE, time="0:20000:2500", length=10**6, seed=1, encoding=encoding)
    assert [point.time for point in result.curve] == list(range(0, 20001, 2500))
    for point in result.curve:
        assert is_plausible(point.failures, 10**6, voter_unreliability(-math.expm1(-1e-4 * point.time)))


@pytest.mark.parametrize("end", [100, 20_000])
def test_a_sampled_curve_never_rises(end):
    times = np.linspace(0, end, 200)
    result = sc.run(VOTER_FILE, time=times, set={"vote.k": 5}, length=50_000, seed=1)
    failures = [point.failures for point in result.curve]
    assert failures == sorted(failures)
    assert all(is_plausible(n, 50_000, -math.expm1(-5e-4 * t)) for n, t in zip(failures, times, strict=True))


def test_a_drawn_seed_is_reported_and_reproduces_the_run():
    first, second = sc.run(voter(0.3), length=10**6), sc.run(voter(0.3), length=10**6)
    assert first.seed != second.seed
    assert sc.run(voter(0.3), length=10**6, seed=first.seed).failures == first.failures
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.seed = 1


def test_states_are_left_out_past_256():
    gate = {"type": "sum", "weights": [10**12, 1], "inputs": ["c"]}
    result = sc.run({"components": {"c": {"count": 2, "q": 0.25}}, "gates": {"g": gate}}, level=2, seed=1)
    assert "states" not in result.to_dict()
    assert is_plausible(result.failures, result.length, 0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 0}, "length must be from 1"),
        ({"length": "2^63"}, r"limit of 2\^62"),
        ({"length": "1e999999999"}, r"limit of 2\^62"),
        ({"length": 1.5}, "whole number"),
        ({"length": "nan"}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"encoding": "sobel"}, "did you mean 'sobol'"),
        ({"confidence": 95}, "below 1"),
        ({"threads": 0}, "threads"),
        ({"time": -1}, "time"),
        ({"time": []}, "time"),
        ({"time": "0:10"}, "start:end:step"),
        ({"time": "0:1e9:1e-9"}, "limit"),
        ({"rel_error": 0}, "above 0"),
        ({"length": 5, "replicates": 6}, "replicates"),
        ({"lfsr_width": 65}, "64"),
        ({"rare": True, "encoding": "sobol"}, "--rare"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(sc.InputError, match=message):
        sc.run(VOTER_FILE, **options)


def test_the_worked_models_give_their_expected_states(shared):
    for name, expected in json.loads((shared / "models/expected.json").read_text()).items():
        result = sc.run(shared / "models" / name, seed=1)
        assert is_plausible(result.failures, result.length, expected["unreliability"]), name
        for share, truth in zip(result.states, expected["states"], strict=True):
            assert is_plausible(round(share * result.length), result.length, truth), name


@pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
def test_every_aralia_tree_above_1e_6_agrees(shared):
    with open(shared / "data/aralia/expected.csv") as file:
        rows = [row for row in csv.DictReader(file) if float(row["top_probability"] or 0) > 1e-6]
    assert len(rows) == 37
    for row in rows:
        truth = float(row["top_probability"])
        result = sc.run(shared / f"data/aralia/{row['name']}.xml", length=max(2**24, int(3000 / truth)), seed=1)
        assert is_plausible(result.failures, result.length, truth), row["name"]
