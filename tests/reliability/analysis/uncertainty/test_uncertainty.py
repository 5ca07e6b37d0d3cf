import csv
import math

import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.reliability.analysis.figure import Figure
from stochastic.reliability.analysis.uncertainty import spread
from stochastic.reliability.analysis.uncertainty.trials import Trials
from stochastic.reliability.analysis.uncertainty.uncertainty import uncertainty
from stochastic.reliability.plots.uncertainty import plot_uncertainty
from tests.support import ALPHA, SHARED, is_plausible

OPENPSA = SHARED / "data" / "openpsa"
SURE = {"seed": 1, "confidence": 1 - ALPHA}
UNIT = {"dist": "uniform", "low": 0, "high": 1}


def covers(interval, value):
    return interval[0] <= value <= interval[1]


def floats(tag, *values):
    return f"<{tag}>" + "".join(x if isinstance(x, str) else f'<float value="{x}"/>' for x in values) + f"</{tag}>"


def both_fail(tmp_path, first, second="<float value='1'/>", more=""):
    file = tmp_path / "tree.xml"
    file.write_text(
        f"""<opsa-mef><define-fault-tree name="tree">
        <define-gate name="top"><and><basic-event name="a"/><basic-event name="b"/></and></define-gate>
        <define-basic-event name="a">{first}</define-basic-event>
        <define-basic-event name="b">{second}</define-basic-event>{more}
        </define-fault-tree></opsa-mef>"""
    )
    return file


SIGMA = math.log(3) / stats.norm.ppf(0.95)


@pytest.mark.parametrize(
    ("deviate", "law"),
    [
        (floats("uniform-deviate", 0.1, 0.3), stats.uniform(0.1, 0.2)),
        (floats("normal-deviate", 0.3, 0.02), stats.norm(0.3, 0.02)),
        (floats("lognormal-deviate", -9, 0.5), stats.lognorm(0.5, scale=math.exp(-9))),
        (floats("lognormal-deviate", 1e-3, 3, 0.95), stats.lognorm(SIGMA, scale=1e-3 * math.exp(-(SIGMA**2) / 2))),
        (floats("gamma-deviate", 2, 0.001), stats.gamma(2, scale=0.001)),
        (floats("beta-deviate", 2, 50), stats.beta(2, 50)),
        (
            floats(
                "histogram",
                0,
                floats("bin", 1, floats("uniform-deviate", 0, 0.1)),
                floats("bin", 4, floats("uniform-deviate", 0.1, 0.4)),
            ),
            stats.uniform(0, 0.4),
        ),
    ],
)
def test_each_deviate_has_its_distribution(tmp_path, deviate, law):
    result = uncertainty(both_fail(tmp_path, deviate), **SURE)
    assert stats.kstest(result.values, law.cdf).pvalue > ALPHA
    assert covers(result.mean_interval, law.mean()) and covers(result.sd_interval, law.std())
    assert all(covers(ends, law.ppf(float(share))) for share, ends in result.quantiles_interval.items())
    assert result.at_means == pytest.approx(law.mean())


@pytest.mark.parametrize(("tag", "before", "after"), [("GLM", [0], [0.1]), ("periodic-test", [], [720, 360])])
def test_a_deviate_inside_a_law_with_repair_is_drawn(tmp_path, tag, before, after):
    def tree(rate):
        return both_fail(tmp_path, floats(tag, *before, rate, *after, "<system-mission-time/>"))

    result = uncertainty(tree(floats("uniform-deviate", 0, 1e-4)), **SURE)
    assert covers(result.quantiles_interval["0.95"], sc.exact(tree(0.95e-4)).unreliability)


def test_a_parameter_is_drawn_once_but_equal_deviates_are_independent(tmp_path):
    unit, named = floats("uniform-deviate", 0, 1), '<parameter name="q"/>'
    assert covers(uncertainty(both_fail(tmp_path, unit, unit), **SURE).mean_interval, 1 / 4)
    shared = both_fail(tmp_path, named, named, f'<define-parameter name="q">{unit}</define-parameter>')
    assert covers(uncertainty(shared, **SURE).mean_interval, 1 / 3)


def test_draws_out_of_range_are_clipped_and_counted(tmp_path):
    life = floats("exponential", floats("normal-deviate", 1e-5, 1e-5), "<system-mission-time/>")
    own = {"parameters": {"x": {"dist": "normal", "mean": 0.01, "sd": 0.01}}, "components": {"a": {"q": "$x"}}}
    for model in (both_fail(tmp_path, life), own):
        with pytest.warns(sc.StochasticWarning, match="outside its range"):
            result = uncertainty(model, seed=1)
        assert result.clipped_trials == np.count_nonzero(result.values == 0)
        assert is_plausible(result.clipped_trials, result.trials, stats.norm.cdf(-1))


def test_the_copies_of_a_component_share_their_parameter():
    gates = {"any": {"type": "parallel", "inputs": ["a"]}}
    result = uncertainty(
        {"parameters": {"x": UNIT}, "components": {"a": {"q": "$x", "count": 3}}, "gates": gates}, **SURE
    )
    assert covers(result.mean_interval, 1 / 4) and covers(result.quantiles_interval["0.5"], 1 / 8)
    assert sum(result.histogram.counts) == result.trials
    assert result.to_frame()["quantiles.0.5"].item() == result.quantiles["0.5"]
    assert plot_uncertainty(result).get_xscale() == "log"


EXPONENTIAL = {"dist": "exponential", "rate": "$x"}


@pytest.mark.parametrize(
    ("entry", "more", "in_arrays"),
    [
        ({"p": "$x"}, {"copulas": [{"type": "clayton", "theta": 2, "between": ["a", "b"]}]}, True),
        ({"life": {"dist": "exponential", "mean": "$x"}, "cost": "$x"}, {}, True),
        ({"life": {"dist": "weibull", "shape": "$x", "scale": "$x"}}, {}, True),
        ({"life": {"dist": "gamma", "shape": 2, "scale": "$x"}}, {}, True),
        ({"life": {"dist": "lognormal", "mu": "$x", "sigma": 1}}, {}, True),
        ({"life": EXPONENTIAL, "repair": {"dist": "exponential", "mean": "$x"}}, {}, True),
        ({"life": EXPONENTIAL, "repair": EXPONENTIAL, "test_interval": 0.3}, {}, True),
        ({"q": 0.1}, {"common_causes": [{"name": "flood", "life": EXPONENTIAL, "members": ["a", "b"]}]}, True),
        ({"life": {"dist": "scipy.fisk", "c": "$x"}}, {"time": "$x"}, False),
        (
            {"q": 0.1},
            {"gates": {"g": {"type": "voter", "k": "$x", "weights": [0.3, 0.5], "inputs": ["a", "b"]}}},
            False,
        ),
        ({"life": EXPONENTIAL}, {"gates": {"g": {"type": "standby", "inputs": ["a", "b"]}}}, False),
    ],
)
def test_each_trial_is_the_exact_answer_for_its_values(entry, more, in_arrays):
    model = {
        "time": 1,
        "parameters": {"x": {"dist": "uniform", "low": 0.2, "high": 0.7}},
        "components": {"a": entry, "b": {"life": {"dist": "exponential", "rate": 0.5}}},
        "gates": {"g": {"type": "parallel", "inputs": ["a", "b"]}},
    } | more
    drawn = stats.uniform(0.2, 0.5).rvs(6, random_state=np.random.default_rng(1))
    expected = [sc.exact(model, set={"x": x}).unreliability for x in drawn]
    assert uncertainty(model, trials=6, seed=1).values == pytest.approx(expected, rel=1e-9)
    assert Trials(sc.load(model), lambda _: Figure("instant", 1, 1), 60)._needs_rereading() != in_arrays


def test_a_model_without_uncertainty_gets_a_warning():
    with pytest.warns(sc.StochasticWarning, match="nothing that the system depends on is uncertain"):
        assert uncertainty({"components": {"a": {"q": 0.25}}}).sd == 0


@pytest.mark.parametrize("sigma", [0.3, 0.7, 1.4, 2.8])
@pytest.mark.parametrize("count", [300, 5000])
def test_intervals_cover_on_heavy_tails_or_say_that_they_may_not(sigma, count):
    law, runs = stats.lognorm(sigma, scale=1e-200), 200
    unit = stats.lognorm(sigma)
    misses = np.zeros(3)
    for values in law.rvs((runs, count), random_state=1):
        figures = spread.mean(values, 0.95), spread.standard_deviation(values, 0.95)
        figures += (spread.quantile(np.sort(values), 0.95, 0.95),)
        truths = 1e-200 * np.array([unit.mean(), unit.std(), unit.ppf(0.95)])
        misses += [f.is_trusted and not covers(f.interval, truth) for f, truth in zip(figures, truths, strict=True)]
    assert misses.max() <= 0.1 * runs


@pytest.mark.skipif(not OPENPSA.is_dir(), reason="needs the Open-PSA models in STOCHASTIC_SHARED")
def test_public_models_give_their_reference_values():
    with open(OPENPSA / "uncertainty.csv") as table:
        rows = list(csv.DictReader(table))
    for row in rows:
        result = uncertainty(OPENPSA / row["files"], time=row["mission_time_h"], trials=50_000, **SURE)
        intervals = [result.mean_interval, result.sd_interval, *result.quantiles_interval.values()]
        assert all(map(covers, intervals, (float(row[key]) for key in ("mean", "sd", "q05", "q50", "q95"))))
    assert rows
