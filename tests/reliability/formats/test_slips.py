"""Input that is read, but with a warning, and refusals that must point to the right remedy."""

import pickle
import re
import warnings

import pandas as pd
import pytest

import stochastic as sc

FULL = """\
name: plant
time: 5
time_unit: h
level: 1
description: Two pumps.
components:
  pump:
    count: 2
    cost: 3
    dormancy: 0.5
    life:
      dist: weibull
      shape: 2
      scale: 10
      location: 1
gates:
  any:
    type: parallel
    inputs: [pump]
system: any
"""
UNITS = {"components": {"g": {"count": 3, "q": 0.1, "values": [0, 50]}}, "gates": {"s": {"type": "sum", "inputs": "g"}}}


def written(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return tmp_path / name


@pytest.mark.parametrize("key", re.findall(r"(\w+): \S", FULL))
def test_a_blank_value_is_refused_or_named_in_a_warning(tmp_path, key):
    text = re.sub(rf"\b{key}: .*", f"{key}:", FULL)
    line = text[: text.index(f"{key}:\n")].count("\n") + 1
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            sc.load(written(tmp_path, "m.yaml", text))
        except sc.InputError as error:
            assert key in str(error)
            return
    assert f"m.yaml:{line}: `{key}` is blank" in str(seen[0].message)


def test_null_needs_no_warning_and_all_blanks_share_one(tmp_path):
    sc.load(written(tmp_path, "m.yaml", FULL.replace("count: 2", "count: null")))
    sc.load({"components": {"a": {"p": 0.5, "count": None}}})
    with pytest.warns(sc.StochasticWarning, match=r"`count` is blank.*Also blank: 'crews'"):
        sc.load(written(tmp_path, "m.json", '{"components": {"a": {"p": 0.5, "count": ""}}, "crews": ""}'))


@pytest.mark.parametrize("kind", ["standby", "not"])
def test_a_gate_that_passes_on_no_performance_is_named(kind):
    pumps = {"life": {"dist": "exponential", "rate": 1}, "values": [0, 50]}
    gate = {"type": kind, "inputs": ["p"]}
    with pytest.warns(sc.StochasticWarning, match=f"the `{kind}` gate 'g' passes on no performance"):
        sc.load({"components": {"p": pumps | {"count": 2 if kind == "standby" else 1}}, "gates": {"g": gate}})


def test_a_load_curve_may_dip_below_0(tmp_path):
    loads = [-20, 0, 50, 100.5, 140]
    plain = written(tmp_path, "plain.csv", "demand\n" + "\n".join(map(str, loads)))
    table = written(tmp_path, "table.csv", "hour,load\n" + "\n".join(f"1,{load}" for load in loads))
    for demand in (loads, ",".join(map(str, loads)), plain, table, pd.DataFrame({"load": loads})):
        found = sc.performance(UNITS, demand=demand)
        assert (found.loss_periods, found.total_shortfall) == pytest.approx((0.543, 13.9255))


def test_a_table_without_a_known_heading_lists_its_columns(tmp_path):
    file = written(tmp_path, "regions.csv", "Load by region\nYear,Month,1,2\n2021,3,40.5,30.5\n")
    with pytest.raises(sc.InputError, match=r"csv:2: .*'Year', 'Month', '1', '2'; it needs a `demand` column"):
        sc.performance(UNITS, demand=file)


def test_a_python_program_is_pointed_to_architecture():
    with pytest.raises(sc.InputError, match=r"a Python program.*sc\.Architecture"):
        sc.run("circuit.py")


def test_an_open_psa_model_still_knows_its_mission_time_after_pickling():
    model = sc.load(sc.example("cooling"))
    assert sc.exact(pickle.loads(pickle.dumps(model))).unreliability == sc.exact(model).unreliability
