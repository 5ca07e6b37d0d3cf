import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import stochastic as sc
from stochastic.core.errors import InputError
from tests.reliability.aging import EXAMPLES, exponential, group

UNIT = {"components": {"u": {"life": exponential(1)}}}
CUTS = EXAMPLES / "cuts.yaml"


def cut_off(data, end, part=slice(None)):
    """Some of the records, as they stood at time `end`."""
    times = data.times[part]
    return replace(
        data, times=np.minimum(times, end), censored=times > end, states=data.states[part], lines=data.lines[part]
    )


def test_survivors_add_time_but_no_failures(tmp_path):
    file = tmp_path / "data.csv"
    file.write_text("time,censored\n120,0\n340,0\n560,0\n810,0\n" + "1000,1\n" * 36)
    result = sc.fit(UNIT, file)
    assert (result.failures, result.censored, result.rate_method) == (4, 36, "maximum-likelihood")
    assert result.rate == pytest.approx(4 / 37830, rel=1e-9)
    for ratio in np.divide(result.rate_interval, result.rate):  # twice the fall of 4 log(rate) - 37830 rate
        assert 8 * (ratio - 1 - math.log(ratio)) == pytest.approx(stats.chi2.ppf(0.95, 1))
    assert "'0' means failed, and '1' means still working" in str(result)


def test_a_quantity_is_the_same_as_repeated_rows():
    grouped = sc.fit(UNIT, pd.DataFrame({"time": [100, 1000], "quantity": [50, 1]}))
    repeated = sc.fit(UNIT, pd.DataFrame({"time": [100] * 50 + [1000]}))
    assert (grouped.failures, grouped.rate, grouped.rate_method) == (51, pytest.approx(8.5e-3), "moments")
    assert grouped.rate_interval == pytest.approx(repeated.rate_interval)


@settings(max_examples=15, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.booleans(), st.integers(0, 10**6)), max_size=6), st.integers(-9, 9))
def test_a_series_gives_failures_over_total_time(rows, power):
    frame = pd.DataFrame([(5, False, 1), (7, True, 1), *rows], columns=["time", "suspended", "qty"])
    frame["time"] *= 10.0**power
    rate = frame.qty[~frame.suspended].sum() / (3 * frame.time @ frame.qty)
    assert sc.fit(group(exponential(), count=3, k=3), frame).rate == pytest.approx(rate, rel=1e-7, abs=0)


@pytest.mark.parametrize(("n", "k"), [(3, 2), (4, 1), (200, 100)])
def test_a_voter_matches_the_likelihood_of_its_order_statistic(n, k):
    model = group(exponential(0.01), count=n, k=k)
    data = sc.simulate_failures(model, 40, seed=3)
    data = replace(cut_off(data, np.quantile(data.times, 0.4)), states=None)
    law = stats.beta(n - k + 1, k)  # of a component's unreliability when the system fails

    def misfit(rate):
        q = -np.expm1(-rate * data.times)
        return -np.where(data.censored, law.logsf(q), law.logpdf(q) + np.log(rate) - rate * data.times).sum()

    best = optimize.minimize_scalar(misfit, bounds=(0.005, 0.02), options={"xatol": 1e-12})
    result = sc.fit(model, data)
    assert result.rate == pytest.approx(best.x, rel=1e-6)
    assert [2 * (misfit(end) - best.fun) for end in result.rate_interval] == pytest.approx([3.841459] * 2, rel=1e-5)


def test_no_failure_gives_an_upper_bound():
    result = sc.fit(UNIT, pd.DataFrame({"time": [1000], "status": ["S"], "n": [20]}))
    assert (result.rate, result.rate_interval) == (0, (0, pytest.approx(-math.log(0.025) / 20_000)))
    assert "only an upper bound" in str(result)


def test_the_interval_covers_with_about_three_failures():
    model, runs, size = sc.load(UNIT), 100, 30
    data = sc.simulate_failures(model, runs * size, seed=1)
    parts = [replace(cut_off(data, 0.1, slice(i * size, (i + 1) * size)), states=None) for i in range(runs)]
    intervals = [sc.fit(model, part).rate_interval for part in parts]
    assert sum(low <= 1 <= high for low, high in intervals) >= 0.9 * runs


@pytest.mark.filterwarnings("ignore:.*expected count")
def test_early_failures_are_compared_with_the_states_of_early_failures():
    data = sc.simulate_failures(CUTS, 100_000, seed=1, set={"cell.stages": [exponential(0.02)] * 3})
    early = cut_off(data, np.quantile(data.times, 0.2))
    assert sc.fit(CUTS, early).p_value > 0.01
    seen = ~early.censored
    as_if_complete = replace(data, times=None, states=data.states[seen], lines=data.lines[: seen.sum()])
    assert sc.fit(CUTS, as_if_complete).p_value < 1e-9


def test_the_observed_curve_is_kaplan_and_meier_s():
    from matplotlib.figure import Figure

    frame = pd.DataFrame({"time": [1, 2, 3, 4], "event": [1, 0, 1, 0], "count": [2, 4, 1, 3]})
    line = sc.plot_fit(sc.fit(UNIT, frame), Figure().subplots()).lines[0]
    assert line.get_ydata() == pytest.approx([1, 0.8, 0.8, 0.6, 0.6])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"time": [1], "count": [0]}, "every count is 0"),
        ({"time": [0, 0], "censored": [0, 1]}, "every time is 0"),
        ({"u": [None], "censored": [1]}, "no system failed"),
        ({"u": [0, 1]}, r"DataFrame.iloc\[1\]: state \[1\] can't be fatal"),
    ],
)
def test_data_that_say_nothing_are_refused(columns, words):
    with pytest.raises(InputError, match=words):
        sc.fit(UNIT, pd.DataFrame(columns))
