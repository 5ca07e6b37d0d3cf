"""Percentiles, fixed probabilities and heavy tails, exact and sampled, and the curves that are drawn of them."""

import math
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import stochastic as sc
from tests.reliability.aging import exponential, group

SAMPLED = {"method": "sample", "length": 2**15, "seed": 1, "confidence": 1 - 1e-6}
METHODS = pytest.mark.parametrize("options", [{"method": "exact"}, SAMPLED], ids=["exact", "sample"])


def lognormal(mu, sigma):
    return {"dist": "lognormal", "mu": mu, "sigma": sigma}


def pair(kind, first, second):
    return {"components": {"a": first, "b": second}, "gates": {"g": {"type": kind, "inputs": ["a", "b"]}}}


def agrees(row, key, value):
    """Exactly, or within the sampled figure's interval."""
    interval = row[f"{key}_interval"]
    return interval[0] <= value <= interval[1] if interval else row[key] == pytest.approx(value, rel=1e-7, abs=0)


@METHODS
@pytest.mark.parametrize(
    ("life", "reference"),
    [
        (exponential(1e40), stats.expon(scale=1e-40)),
        ({"dist": "normal", "mean": 1e6, "sd": 0.01}, stats.norm(1e6, 0.01)),
        ({"dist": "uniform", "low": 3, "high": 4}, stats.uniform(3, 1)),
    ],
)
def test_percentiles_and_moments_hold_on_any_scale(life, reference, options):
    result = sc.lifetime(group(life), percentiles="0.1,10%,50,99.9", **options)
    assert all(agrees(row, "time", reference.ppf(row.percent / 100)) for row in result.percentiles)
    assert agrees(result, "mttf", reference.mean()) and agrees(result, "variance", reference.var())
    low, high = result.percentiles[2].time_interval or (0, 0)
    assert high - low < 0.1 * reference.std()


@METHODS
def test_a_fixed_probability_is_a_failure_from_the_start_or_never(options):
    result = sc.lifetime(pair("series", {"life": exponential()}, {"p": 0.9}), percentiles=[5, 55], at=0, **options)
    assert agrees(result, "mttf", 0.9) and agrees(result, "mrl", 1) and result.never_fails is None
    assert result.percentiles[0].time == 0 and agrees(result.percentiles[1], "time", math.log(2))


@METHODS
def test_a_system_that_may_never_fail_has_an_infinite_mean_and_some_percentiles(options):
    model = pair("parallel", {"life": exponential()}, {"p": 0.2})
    result = sc.lifetime(model, percentiles=[40, 90], at=1, fatal_states=True, **options)
    assert [result.to_dict()[key] for key in ("mttf", "variance", "mrl")] == ["inf"] * 3
    assert agrees(result, "never_fails", 0.2) and agrees(result.percentiles[0], "time", math.log(2))
    assert result.percentiles[1].time == math.inf
    (state,) = result.fatal_states
    assert state.state == (0, 0) and agrees(state, "probability", 0.8)
    assert len(sc.plot_lifetime(result)) == 4
    pyplot.close("all")


@METHODS
@pytest.mark.parametrize("kind", ["parallel", "priority_and"])
def test_a_mean_is_infinite_however_seldom_the_system_never_fails(kind, options):
    second = {"p": 1e-9} if kind == "parallel" else {"life": exponential(1e-7)}
    assert sc.lifetime(pair(kind, {"life": exponential()}, second), **options).mttf == math.inf


@pytest.mark.parametrize("lost", [0, 1])
def test_fixed_states_count_among_the_lost_and_the_fatal(lost):
    model = pair("sum", {"life": exponential(), "count": 2}, {"states": [0.2, 0.3, 0.5], "count": 2}) | {"level": 5}
    exact, sampled = (sc.lifetime(model, at=0.2, max_lost=lost, fatal_states=True, **x) for x in ({}, SAMPLED))
    assert exact.method == "exact" and agrees(sampled, "mrl", exact.mrl)
    assert [row.state for row in sampled.fatal_states] == [row.state for row in exact.fatal_states]
    assert all(
        agrees(a, "probability", b.probability) for a, b in zip(sampled.fatal_states, exact.fatal_states, strict=True)
    )


def test_rounding_never_makes_two_components_fail_together():
    states = sc.simulate_failures(
        group({"dist": "uniform", "low": 100, "high": 103}, count=50, k=50), 50_000, seed=1
    ).states
    assert np.all(states.sum(axis=1) == 49)


RARELY_LONG = {
    "components": {"a": {"life": exponential()}, "b": {"life": exponential(1e-6)}, "c": {"p": 1e-6}},
    "gates": {"s": {"type": "series", "inputs": ["b", "c"]}, "g": {"type": "parallel", "inputs": ["a", "s"]}},
}


@pytest.mark.parametrize(
    "model",
    [
        group(lognormal(0, 5)),
        group(lognormal(0, 2)),
        group({"dist": "weibull", "shape": 0.2, "scale": 1}, count=3, k=2),
        pair("parallel", {"life": {"dist": "normal", "mean": 1000, "sd": 100}}, {"life": lognormal(-5, 3)}),
        RARELY_LONG,
    ],
)
def test_an_interval_on_a_heavy_tail_covers_or_comes_with_a_warning(model):
    exact, misses = sc.lifetime(model, percentiles=99), {"mean": 0, "variance": 0, "percentile": 0}
    for seed in range(20):
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = sc.lifetime(model, method="sample", length=2**14, seed=seed, percentiles=99)
        said = " ".join(str(each.message) for each in caught)
        misses["mean"] += not agrees(result, "mttf", exact.mttf) and "mean" not in said
        misses["variance"] += not agrees(result, "variance", exact.variance) and "variance" not in said
        misses["percentile"] += not agrees(result.percentiles[0], "time", exact.percentiles[0].time)
    assert max(misses.values()) <= stats.binom.ppf(0.999, 20, 0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model", [group(exponential()), group(exponential(), count=40, k=20), group(lognormal(0, 0.5))]
)
def test_a_light_tail_gets_no_warning(model):
    result = sc.lifetime(model, method="sample", length=2**20, seed=1, at=0.5)
    assert len(str(result).split("mean time to failure")[1].split()[0]) <= 7  # only the digits that it has


def test_the_curves_find_an_early_peak_of_the_hazard():
    result = sc.lifetime(group(lognormal(8, 2)) | {"time_unit": "h"})
    curves = result.curves()
    assert curves.time[0] == curves.hazard[0] == 0
    assert curves.hazard.max() == pytest.approx(5.07e-4, rel=2e-3)
    assert curves.time[curves.hazard.argmax()] == pytest.approx(62, rel=0.05)
    panels = sc.plot_lifetime(sc.lifetime(group(lognormal(8, 1))), sc.plot_lifetime(result, label="a"), label="b")
    assert panels[2].get_xscale() == "log"
    assert {"a", "b"} <= {text.get_text() for text in panels[0].get_legend().get_texts()}
    assert sc.plot_lifetime(result)[2].get_xlabel() == "time (h)"
    pyplot.close("all")
