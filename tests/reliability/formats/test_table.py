import numpy as np
import pandas as pd
import pytest

from stochastic.core.errors import InputError
from stochastic.core.values import numbers
from stochastic.reliability.formats.table import read_table
from tests.reliability.formats.samples import save


def read(source):
    return read_table(source, lambda heading: heading if heading in ("name", "q") else None, "a `name` column")


def test_a_saved_file_gives_its_cells_places_and_decimal_mark(tmp_path):
    table = read(save(tmp_path, "t.csv", "Parts list\n\nname;q;count\n pump ;0,9;2\n;;\nvalve;1,250\n"))
    assert [row.cells for row in table.rows] == [["pump", "0,9", "2"], ["valve", "1,250", ""]]
    assert [row.where[-7:] for row in (table.header, *table.rows)] == ["t.csv:3", "t.csv:4", "t.csv:6"]
    assert table.decimal_mark([1]) == ","


def test_a_frame_gives_the_cells_that_its_file_would():
    frame = pd.DataFrame({"name": ["pump", "valve"], "q": np.float32([0.9, 1e-5]), "count": [2, None]})
    table = read(frame.set_index("name"))
    assert table.header.cells == ["name", "q", "count"]
    assert [row.cells for row in table.rows] == [["pump", "0.9", "2"], ["valve", "1e-05", ""]]
    with pytest.raises(InputError, match=r"DataFrame.iloc\[1\]: column 'count' must be a finite number"):
        table.column(2, numbers.number)


@pytest.mark.parametrize(("columns", "message"), [({"x": [1]}, "it needs a `name` column"), ({"name": []}, "no rows")])
def test_a_frame_without_data_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame(columns))


def test_a_row_of_units_and_a_markdown_fence_are_no_data(tmp_path):
    table = read(save(tmp_path, "t.csv", "```csv\nname,q\n-,[1/h]\npump,0.9\n```\n"))
    assert [row.cells for row in table.rows] == [["pump", "0.9"]]
