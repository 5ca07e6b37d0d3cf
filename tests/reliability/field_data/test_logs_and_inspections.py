"""Repair logs and inspections, and the warnings about tables that may be such."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import stochastic as sc

UNIT = {"components": {"u": {"life": {"dist": "exponential", "rate": 1}}}}
LOG = "pump,hours,event\nA,1200,F\nA,2900,F\nA,4000,F\nA,8760,S\nB,3100,F\nB,7000,F\nB,8760,S\n"
INSPECTIONS = "seen,time,count\n0,1000,2\n1000,2000,5\n2000,3000,9\n3000,4000,6\n4000,,18\n"
pytestmark = pytest.mark.filterwarnings("error::stochastic.StochasticWarning")


@pytest.fixture
def fit(tmp_path):
    def of_text(text, model=UNIT, **options):
        (tmp_path / "data.csv").write_text(text)
        return sc.fit(model, tmp_path / "data.csv", **options)

    return of_text


def test_the_rate_of_a_repair_log_is_its_failures_over_its_hours(fit):
    found = fit(LOG, unit_column="pump")
    assert (found.failures, found.censored, found.columns["unit"]) == (5, 2, "pump")
    assert found.rate == pytest.approx(5 / (2 * 8760), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_shuffled_log_gives_the_fit_of_its_lives(seed):
    rng = np.random.default_rng(seed)
    lives = pd.DataFrame({"pump": np.repeat(range(5), 6), "time": rng.weibull(2, 30), "failed": ([1] * 5 + [0]) * 5})
    log = lives.assign(time=lives.groupby("pump")["time"].cumsum()).sample(frac=1, random_state=seed)
    expected = sc.fit(UNIT, lives[["time", "failed"]], dist="weibull").parameters
    assert sc.fit(UNIT, log, dist="weibull", unit_column="pump").parameters == pytest.approx(expected)


def test_inspections_give_the_known_weibull_life(fit):
    found = fit(INSPECTIONS, dist="weibull", last_working_column="seen")
    assert (found.failures, found.censored) == (22, 18)
    assert found.parameters == pytest.approx({"shape": 1.95033, "scale": 4457.91}, rel=3e-6)
    assert pickle.loads(pickle.dumps(found)).parameters == found.parameters
    points = sc.plot_fit(found).lines[0]
    assert 1 - np.exp(-np.exp(points.get_ydata())) == pytest.approx(np.cumsum([2, 5, 9, 6]) / 40)


def mixed_records(seed):
    """Exact failures, inspections and survivors, of which some came under watch late."""
    rng = np.random.default_rng(seed)
    life, entry = rng.weibull(1.2, 60) * 10, rng.uniform(0, 2, 60) * (rng.random(60) < 0.3)
    seen = np.maximum(life - rng.uniform(0, 6, 60), 0)
    found = np.where(life > 15, np.nan, life + rng.uniform(0, 3, 60))
    seen[:8] = found[:8] = life[:8]
    return pd.DataFrame({"entry": entry, "seen": np.maximum(seen, entry), "time": found})[life > entry]


def log_likelihood(survival, density, rows):
    between = survival(rows.seen) - survival(rows.time.fillna(1e9))
    chances = np.where(rows.seen == rows.time, density(rows.time.fillna(1)), between)
    return np.log(chances / survival(rows.entry)).sum()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_the_fit_and_its_interval_are_those_of_the_plain_likelihood(seed, dist):
    rows = mixed_records(seed)
    family = stats.weibull_min if dist == "weibull" else stats.lognorm

    def loss(shape, scale):
        return -log_likelihood(lambda t: family.sf(t, shape, 0, scale), lambda t: family.pdf(t, shape, 0, scale), rows)

    found = sc.fit(UNIT, rows, dist=dist, last_working_column="seen")
    best = optimize.minimize(lambda x: loss(*np.exp(x)), [0, 2])
    name = "shape" if dist == "weibull" else "sigma"
    assert found.parameters[name] == pytest.approx(np.exp(best.x[0]), rel=1e-4)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    for end in found.parameters_interval[name]:
        profile = optimize.minimize_scalar(lambda x, end=end: loss(end, x), bounds=(3, 30))
        assert 2 * (profile.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert sc.plot_fit(found).lines[0].get_ydata().size > 5


def test_inspections_of_a_system_give_the_rate_of_its_parts():
    rows = mixed_records(0)
    pair = {
        "components": {"u": UNIT["components"]["u"] | {"count": 2}},
        "gates": {"g": {"type": "parallel", "inputs": "u"}},
    }

    def loss(rate):
        part = stats.expon(scale=1 / rate)
        return -log_likelihood(lambda t: 1 - part.cdf(t) ** 2, lambda t: 2 * part.cdf(t) * part.pdf(t), rows)

    best = optimize.minimize_scalar(loss, bounds=(0.05, 0.5), options={"xatol": 1e-9})
    with pytest.warns(match="constant rate doesn't fit"):
        assert sc.fit(pair, rows, last_working_column="seen").rate == pytest.approx(best.x, rel=1e-5)


def test_a_log_of_inspections_begins_each_life_when_the_last_was_found_over(fit):
    log = fit("pump,seen,time\nA,5,10\nA,0,14\nA,30,\nB,20,25\n", unit_column="pump", last_working_column="seen")
    assert log.rate == pytest.approx(fit("seen,time\n5,10\n0,4\n16,\n20,25\n", last_working_column="seen").rate)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("pump,time\nA,1\n,2\n", {"unit_column": "pump"}, "csv:3: column 'pump' is empty"),
        ("pump,time\nA,1\nA,1\n", {"unit_column": "pump"}, "csv:3: 'A' fails a second time at 1"),
        ("pump,time,count\nA,1,2\n", {"unit_column": "pump"}, "--count-column none"),
        ("pump,time,entry\nA,2,1\n", {"unit_column": "pump"}, "--entry-column none"),
        ("pump,u\nA,0\n", {"unit_column": "pump"}, "has no time"),
        ("seen,time\n3,2\n", {"last_working_column": "seen"}, "csv:2: 'seen' comes after"),
        ("seen,time\n1,2\n,3\n", {"last_working_column": "seen"}, "csv:3: column 'seen' has no time; write 0"),
        ("seen,time\n0,2\n0,3\n", {"last_working_column": "seen"}, "no system was ever seen working"),
        ("seen,time,status\n1,2,F\n1,,F\n", {"last_working_column": "seen"}, "csv:3: the status says"),
        ("seen,time,u\n1,2,0\n", {"last_working_column": "seen"}, "takes no states"),
        ("seen,time\n0,2\n2,\n", {"last_working_column": "seen", "dist": "weibull"}, "can't settle both"),
        ("seen,time\n0,2\n", {"last_working_column": "sean"}, "--last-working-column names 'sean'"),
        (INSPECTIONS, {}, "csv:6: column 'time' is empty.*--last-working-column"),
    ],
)
def test_what_has_no_clear_meaning_is_refused(fit, text, options, message):
    with pytest.raises(sc.InputError, match=message):
        fit(text, **options)


@pytest.mark.parametrize(
    ("text", "message", "remedies"),
    [
        (LOG, "share a value under 'pump'.*--unit-column", [{"unit_column": "pump"}, {"unit_column": "none"}]),
        ("pump,time,status\n1,9,S\n2,9,S\n1,7,F\n2,3,F\n", "under 'pump'", [{"unit_column": "pump"}]),
        ("start,end\n0,1\n1,2\n", "may be inspections", [{"last_working_column": "start"}, {"entry_column": "start"}]),
        ("W,time,status\n0.2,2,F\n4.5,5,S\n", "'W' is not used", [{"entry_column": "W"}, {"entry_column": "none"}]),
        ("entry,time\n,2\n1,3\n", "csv:2: column 'entry' is empty.*write 0", [{"entry_column": "none"}]),
    ],
)
def test_a_table_that_may_mean_something_else_gets_a_warning_whose_advice_works(fit, text, message, remedies):
    with warnings.catch_warnings(action="ignore", category=sc.StochasticWarning), pytest.warns(match=message):
        fit(text)
    for options in remedies:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*every row counts as a failure")
            assert fit(text, **options).rate > 0


@pytest.mark.parametrize("spelling", ["p-1", "P1", "P\t1"])
def test_a_unit_that_is_spelt_in_two_ways_gets_a_warning(fit, spelling):
    with pytest.warns(sc.StochasticWarning, match="count as different units"):
        found = fit(f"pump,time,status\n{spelling},4,F\nP-1,6,F\nP-1,10,S\n", unit_column="pump")
    assert "ends in a failure" in " ".join(found.notes)


def test_a_full_stop_after_a_status_changes_nothing(fit):
    assert fit("time,event\n1,failure.\n2,failure\n3,end\n", failed_value="failure").failures == 2


def test_a_covariate_gets_no_warning(fit):
    text = "site,temperature,time,status\nN,40,900,S\nW,60,1000,F\nN,40,1100,S\nW,60,1200,S\nN,80,1300,F\n"
    assert fit(text).failures == 2


def test_a_survivor_within_a_log_is_read_as_a_renewal_with_a_warning(fit):
    with pytest.warns(sc.StochasticWarning, match="csv:2: this row is no failure"):
        assert fit("pump,time,status\nA,4,S\nA,10,F\n", unit_column="pump").rate == pytest.approx(0.1)


def test_the_letters_f_and_c_are_a_status_under_any_heading(fit):
    found = fit("time,quantity,category\n30,1,F\n55,2,F\n90,1,F\n100,20,C\n140,1,F\n200,15,C\n", dist="weibull")
    assert (found.failures, found.parameters) == (5, pytest.approx({"shape": 1.19523, "scale": 776.628}, rel=5e-6))
