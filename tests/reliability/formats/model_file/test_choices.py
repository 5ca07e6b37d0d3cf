import pytest

import stochastic as sc


def model(*, gate="parallel", inputs=("stage",), beside=None, **more):
    choices = [
        {"name": "cheap", "p": 0.5, "count": 2},
        {"name": "light", "p": 0.75, "count": 1},
        {"name": "dear", "p": 0.9},
    ]
    gates = {"top": {"type": gate, "inputs": list(inputs)}}
    return {"components": {"stage": {"choices": choices, **(beside or {})}}, "gates": gates, **more}


def test_a_component_stands_for_the_copies_of_all_its_choices():
    loaded = sc.load(model())
    assert list(loaded.laws) == ["stage.cheap.1", "stage.cheap.2", "stage.light.1"]
    assert sc.exact(loaded).unreliability == 1 / 16
    assert sc.exact(model(inputs=["stage.cheap", "stage.dear", "stage.light.1"])).unreliability == 1 / 16


def test_settings_reach_a_choice_by_its_name():
    changes = {"stage.cheap.count": 0, "stage.dear.count": 1, "stage.dear.q": 0.125}
    assert sc.exact(model(), set=changes).unreliability == 1 / 32


def test_a_common_cause_may_name_a_choice_without_copies():
    causes = [{"q": 0.5, "members": ["stage.cheap"]}, {"q": 0.5, "members": ["stage.dear"]}]
    assert sc.exact(model(common_causes=causes)).unreliability == (0.5 + 0.5 / 4) / 4


def test_an_uncertain_parameter_reaches_its_own_choice_alone():
    uncertain = model(parameters={"x": {"dist": "uniform", "low": 0, "high": 1}})
    result = sc.uncertainty(uncertain, set={"stage.cheap.q": "$x"}, seed=1)
    assert result.mean == pytest.approx(1 / 3 / 4, rel=0.05)


def test_a_series_gate_that_takes_choices_directly_warns():
    with pytest.warns(sc.StochasticWarning, match="takes 'stage' directly"):
        sc.load(model(gate="series"))


@pytest.mark.parametrize(
    ("written", "changes", "message"),
    [
        (model(beside={"count": 2}), {}, "`count` beside `choices`"),
        (model(beside={"choices": []}), {}, "needs a list under `choices`"),
        (model(beside={"choices": [{"p": 1}]}), {}, "choice 1 of component 'stage' needs the key `name`"),
        (model(beside={"choices": [{"name": i, "p": 1} for i in range(101)]}), {}, "the limit is 100"),
        (model(inputs=["stage.1"]), {}, "called as in 'stage.cheap.1'"),
        (model(), {"stage.dear.name": "cheap"}, "duplicate name 'stage.cheap'"),
        (model(), {"stage.dear.p": 2}, "`p` of choice 'dear'"),
        (model(), {"stage.dear.uses": 2}, "needs a mapping under `uses`"),
        (model(), {"stage.dear.uses": {"kg": -1}}, "must be 0 or more"),
        (model(), {"stage.dear.count": 10**9}, "more than 100,000 components"),
    ],
)
def test_mistakes_are_named(written, changes, message):
    with pytest.raises(sc.InputError, match=message):
        sc.load(written, set=changes)
