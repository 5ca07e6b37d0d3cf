import pytest

from stochastic import InputError, example, examples, show


def test_every_example_says_what_it_is_about_and_every_model_loads():
    for each in examples().examples:
        assert len(each.about) > 20
        if each.name.endswith((".yaml", ".dft")):
            assert show(example(each.name)).components


def test_an_example_is_copied_with_its_tables_and_overwrites_nothing(tmp_path):
    assert len(examples("cuts", to=tmp_path).copied) == 2
    assert (tmp_path / "cuts.yaml").read_text() == example("cuts.yaml").read_text()
    (tmp_path / "cuts.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        examples("cuts", to=tmp_path)
    assert (tmp_path / "cuts.yaml").read_text() == "mine"
    with pytest.raises(InputError, match=r"did you mean 'voter\.yaml'"):
        example("votr.yaml")


def test_a_table_names_the_example_that_it_is_copied_with(tmp_path):
    about = {each.name: each.about for each in examples("station", to=tmp_path).examples}
    assert about["station-repair-times.csv"] == "The repair times for the example 'station', as a table."
