import math

import pandas as pd
import pytest

from stochastic import InputError, StochasticWarning, exact, load
from tests.reliability.formats.samples import TABLE, save

PARTS = """\
name,count,q,life.dist,life.rate,states,description
pump,2,,exponential,0.000125,,Feed pump
valve,,0.015,,,,
tank,,,,,"[0.1, 0.2, 0.7]",
"""
RELIABILITY = math.exp(-0.25) * 0.985 * 0.9


def model(folder, parts=PARTS):
    save(folder, "parts.csv", parts)
    return save(folder, "m.yaml", TABLE)


@pytest.mark.parametrize(
    "parts",
    [
        PARTS,
        PARTS.replace("\n", "\r\n").encode("utf-16"),
        "Parts list\n\nName;Count;Q;Life Dist;Life rate (1/h);states.0;states.1;states.2\n"
        "pump;2;;Exponential;1,25E-04\nvalve;;0,015\n;;\ntank;;;;;0,1;20%;0,7\n",
    ],
)
def test_a_table_gives_the_components(tmp_path, parts):
    assert exact(model(tmp_path, parts)).reliability == pytest.approx(RELIABILITY)


def test_a_dataframe_gives_the_components(tmp_path):
    frame = pd.read_csv(save(tmp_path, "parts.csv", PARTS))
    for table in (frame, frame.set_index("name"), tmp_path / "parts.csv"):
        gates = {"all": {"type": "series", "inputs": ["pump", "valve", "tank"]}}
        loaded = load({"time": 1000, "components": table, "gates": gates})
        assert exact(loaded).reliability == pytest.approx(RELIABILITY)
        assert loaded.labels["pump.2"] == "Feed pump"


def test_settings_and_parameters_reach_the_rows_of_a_subsystems_table(tmp_path):
    save(tmp_path, "data/parts.csv", "name,q\na,$leak\n")
    text = "parameters: {leak: 0.1}\nsubsystems: {s: {components: data/parts.csv}}\ncomponents: {x: {subsystem: s}}"
    path = save(tmp_path, "m.yaml", text)
    assert [exact(path, set=change).unreliability for change in (None, "leak=0.2")] == [0.1, 0.2]
    assert exact(load(path), set="s.a.p=0.7").unreliability == 0.3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name,", "part,", "parts.csv:1: the table has no `name` column"),
        ("0.015", "1.5", "parts.csv:3: `q` of component 'valve' must be a probability"),
        ("valve", "pump", "parts.csv:3: duplicate key 'pump', first given on line 2"),
        ("valve", "", "parts.csv:3: the row has no name"),
        ("life.rate", "MTBF", "parts.csv:1: the column 'MTBF' is unknown; use `life.dist` and `life.mean`"),
        ("count", "Qty", "parts.csv:1: the column 'Qty' is unknown; use `count`"),
        ("description", "Q", "parts.csv:1: the column 'Q' repeats"),
    ],
)
def test_a_mistake_in_a_table_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(model(tmp_path, PARTS.replace(old, new)))


def test_a_column_of_the_users_own_gets_a_warning(tmp_path):
    with pytest.warns(StochasticWarning, match="ignored the columns 'supplier'"):
        load(model(tmp_path, PARTS.replace("description", "supplier")))


def test_a_table_stays_under_the_models_folder(tmp_path):
    outside = save(tmp_path, "parts.csv", PARTS)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "link.csv").symlink_to(outside)
    for written in ("../parts.csv", str(outside), "link.csv"):
        with pytest.raises(InputError, match=r"m.yaml:2: .*outside the model's folder"):
            load(save(tmp_path, "in/m.yaml", TABLE.replace("parts.csv", written)))
