"""Weibull and lognormal fits, late entry, and the warning against a constant rate."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import optimize, stats

import stochastic as sc
from stochastic.cli.main import main
from tests.reliability.aging import exponential, group

UNIT = sc.load({"components": {"u": {"life": exponential(1)}}})
WORN = pd.DataFrame(
    {
        "time": [410, 655, 780, 930, 1010, 1180, 1290, 1420, 900, 1500],
        "failed": [1] * 8 + [0, 0],
        "count": [1, 1, 1, 2, 1, 1, 1, 1, 2, 5],
    }
)
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
}


def records(law, seed, size=40):
    """Systems that came under watch at some age, and were watched for a while."""
    rng = np.random.default_rng(seed)
    entry = law.ppf(rng.uniform(0, 0.3, size))
    life, end = law.isf(law.sf(entry) * rng.uniform(size=size)), law.ppf(rng.uniform(0.5, 1, size))
    return pd.DataFrame({"entry": entry, "time": np.minimum(life, end), "failed": life <= end})


def log_likelihood(law, data):
    return (np.where(data.failed, law.logpdf(data.time), law.logsf(data.time)) - law.logsf(data.entry)).sum()


@pytest.mark.parametrize(
    ("dist", "expected"),
    [("weibull", {"shape": 2.67460, "scale": 1486.59}), ("lognormal", {"mu": 7.15019, "sigma": 0.528546})],
)
def test_the_command_fits_a_life_that_a_model_file_takes(tmp_path, capsys, dist, expected):
    WORN.to_csv(tmp_path / "worn.csv", index=False)
    (tmp_path / "unit.json").write_text(json.dumps({"components": {"u": {"life": {"dist": dist, **expected}}}}))
    files = [str(tmp_path / name) for name in ("unit.json", "worn.csv", "fit.csv")]
    assert main(["fit", *files[:2], "--dist", dist, "--json", "--csv", files[2]]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["parameters"] == pytest.approx(expected, rel=4e-6)
    assert (result["failures"], result["censored"], list(result["parameters_interval"])) == (9, 7, list(expected))
    assert f"parameters.{next(iter(expected))}_interval_low" in pd.read_csv(files[2])


@settings(max_examples=8)
@given(st.sampled_from(list(LAWS)), st.integers(0, 99), st.sampled_from([0.7, 2, 30]), st.sampled_from([1e-6, 1e9]))
def test_the_estimate_is_the_peak_and_each_end_is_a_chi_square_below_it(dist, seed, shape, scale):
    data = records(stats.weibull_min(shape, scale=scale), seed)
    result = sc.fit(UNIT, data, dist=dist)
    best = result.parameters
    assert result.log_likelihood == pytest.approx(log_likelihood(LAWS[dist](**best), data))
    for fixed, free in (best, reversed(best)):
        for value, fall in zip((best[fixed], *result.parameters_interval[fixed]), (0, 3.841459, 3.841459), strict=True):

            def misfit(step, fixed=fixed, free=free, value=value):
                moved = best[free] + step if free == "mu" else best[free] * np.exp(step)
                return -log_likelihood(LAWS[dist](**{fixed: value, free: moved}), data)

            least = optimize.minimize_scalar(misfit, bracket=(-0.01, 0.01)).fun
            assert 2 * (least + result.log_likelihood) == pytest.approx(fall, abs=1e-5)


def test_the_intervals_cover():
    runs = [sc.fit(UNIT, records(LAWS["weibull"](2, 100), seed), dist="weibull") for seed in range(60)]
    for name, truth in (("shape", 2), ("scale", 100)):  # binomial(60, 0.95) is under 51 once in 1,400
        assert sum(run.parameters_interval[name][0] <= truth <= run.parameters_interval[name][1] for run in runs) >= 51


def test_late_entry_takes_away_the_time_before_it():
    data = records(stats.expon(), 1)
    assert sc.fit(UNIT, data).rate == pytest.approx(data.failed.sum() / (data.time - data.entry).sum(), rel=1e-7)
    data = data.assign(failed=True)
    best = optimize.minimize_scalar(lambda rate: -log_likelihood(stats.exponweib(2, 1, scale=1 / rate), data), (1, 2))
    with warnings.catch_warnings(action="ignore"):
        assert sc.fit(group(exponential(), count=2, k=1), data).rate == pytest.approx(best.x, rel=1e-6)


def test_a_constant_rate_that_does_not_fit_is_warned_of_and_one_that_does_is_not():
    with pytest.warns(sc.StochasticWarning, match="rises with age.*--dist weibull"):
        sc.fit(UNIT, WORN)
    with pytest.warns(sc.StochasticWarning, match="falls with age"):
        sc.fit(UNIT, records(LAWS["weibull"](0.4, 1), 1, 200))
    voter = group(exponential(), count=5, k=2)  # it wears out, though its components don't
    with warnings.catch_warnings(action="error"):
        sc.fit(voter, pd.DataFrame({"time": sc.simulate_failures(voter, 500, seed=1).times}))


@pytest.mark.parametrize("dist", LAWS)
def test_a_large_sample_lies_along_the_line_of_its_probability_plot(dist):
    result = sc.fit(UNIT, records(LAWS[dist](2, 1.5), 1, 4000), dist=dist)
    points, line = sc.plot_fit(result, Figure().subplots()).lines
    on_line = np.interp(np.log(points.get_xdata()), np.log(line.get_xdata()), line.get_ydata())
    assert np.abs(points.get_ydata() - on_line)[500:-100].max() < 0.15


@pytest.mark.parametrize(
    ("model", "columns", "words"),
    [
        (UNIT, {"time": [5, 5, 3], "failed": [1, 1, 0]}, "can't settle both parameters"),
        (UNIT, {"time": [5, 9], "failed": [0, 0]}, "can't settle both parameters"),
        (UNIT, {"time": [0, 5, 9]}, r"iloc\[0\]: no weibull life ends at time 0"),
        (UNIT, {"time": [5, 9], "entry": [5, 9]}, "no system was watched"),
        (UNIT, {"u": [0, 0]}, "needs times"),
        (group(exponential(), count=2, k=1), {"time": [5, 9]}, "one component"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, columns, words):
    with pytest.raises(sc.InputError, match=words):
        sc.fit(model, pd.DataFrame(columns), dist="weibull")
