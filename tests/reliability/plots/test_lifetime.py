from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import stochastic as sc
from tests.reliability.aging import EXAMPLES, exponential, group


def test_the_three_panels_draw_an_exponential_life():
    result = sc.lifetime(group(exponential(2), count=2, k=2, name=r"$\oops$"), at=0.5, max_lost=0)
    figure = Figure()
    survival, hazard, residual = (ax.lines[0].get_data() for ax in sc.plot_lifetime(result, figure.subplots(3)))
    assert survival[1] == pytest.approx(np.exp(-4 * survival[0]))
    assert hazard[1] == pytest.approx(4)
    assert residual[1] == pytest.approx(0.25)
    figure.draw_without_rendering()


def test_one_axes_is_not_enough_for_a_lifetime():
    with pytest.raises(sc.InputError, match="three axes"):
        sc.plot_lifetime(sc.lifetime(group(exponential())), Figure().subplots())


def test_a_fit_draws_its_counts_or_else_its_survival():
    model = EXAMPLES / "cuts.yaml"
    data = sc.simulate_failures(model, 2000, seed=1, set={"cell.stages": [exponential(0.1)] * 3})
    bars = sc.plot_fit(sc.fit(model, data), Figure().subplots()).patches
    assert sum(bar.get_height() for bar in bars) == 2000
    times, fitted = sc.plot_fit(sc.fit(model, replace(data, states=None)), Figure().subplots()).lines[1].get_data()
    assert fitted == pytest.approx((data.times > times[:, None]).mean(axis=1), abs=0.04)


def test_a_multi_state_life_has_a_survival_curve_for_every_level():
    result = sc.lifetime({"components": {"unit": {"stages": [exponential(1)] * 2}}}, level=2)
    lines = {x.get_label(): x.get_data() for x in sc.plot_lifetime(result, Figure().subplots(3))[0].lines}
    (times, top), (_, lower) = lines["level 2, the working one"], lines["level 1"]
    assert top == pytest.approx(np.exp(-times))
    assert lower == pytest.approx((1 + times) * np.exp(-times))
