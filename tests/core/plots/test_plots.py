"""Every plot function says what it takes, when it is given something else."""

import pytest

import stochastic as sc

PLOTS = [name for name in sc.__all__ if name.startswith("plot_")]
PUMP = {"time": 1, "components": {"pump": {"life": {"dist": "exponential", "rate": 1}}}}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_refuses_what_is_not_its_result(name):
    architecture = [] if name == "plot_wiring" else [sc.Architecture(lambda e: e.encode(0.5))]
    for wrong in (None, "model.yaml", *architecture, sc.examples()):
        with pytest.raises(sc.InputError, match=f"{name} takes .*{type(wrong).__name__}"):
            getattr(sc, name)(wrong)


def test_a_plot_refuses_the_sweep_of_another_command():
    with pytest.raises(sc.InputError, match="`lifetime`, and was given a sweep of ExactResult"):
        sc.plot_lifetime(sc.exact(PUMP, vary="time=1,2"))


def test_a_plot_refuses_a_label_in_place_of_axes():
    with pytest.raises(sc.InputError, match="ax must be one Matplotlib Axes"):
        sc.plot_reliability(result=sc.exact(PUMP), ax="pump")
