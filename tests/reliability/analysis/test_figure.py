"""`--figure` in `importance` and `uncertainty`, and the ranking under crews."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import stochastic as sc


def rate(value):
    return {"dist": "exponential", "rate": value}


def repaired(life, repair, **more):
    return {"life": rate(life), "repair": rate(repair), **more}


def joined(kind, components, time=2, **more):
    return {"time": time, "components": components, "gates": {"g": {"type": kind, "inputs": [*components]}}, **more}


def safety_function(valve_rate=0.8e-6):
    sensor, valve = {"life": rate(1e-6), "test_interval": 8760}, {"life": rate(valve_rate), "test_interval": 26280}
    return joined("series", {"sensor": sensor, "valve": valve}, 87600)


def test_the_mean_ranks_the_valve_first_and_the_last_instant_comes_with_a_note():
    last, mean = sc.importance(safety_function()), sc.importance(safety_function(), figure="mean")
    assert list(last.components) == ["sensor", "valve"] and "--figure mean" in last.notes[0]
    assert not mean.notes and not sc.importance(safety_function(), figure="instant").notes
    assert mean.unreliability == pytest.approx(0.0140641, rel=5e-6)
    assert [x.criticality for x in mean.components.values()] == pytest.approx([0.689475, 0.307140], rel=2e-6)
    assert mean.components["sensor"].probability == pytest.approx(1 + math.expm1(-0.00876) / 0.00876, rel=1e-9)
    assert mean.to_dict()["figure"] == "mean" and "mean up to time 87600" in str(mean)


WORN = {"markov": {"rates": [[0, 0, 2], [1, 0, 0], [0, 0.5, 0]]}}
PAIR = {"a": repaired(0.3, 2), "b": repaired(0.5, 1)}
SPARES = {
    "time": 2,
    "components": {"a": repaired(0.3, 2, count=2), "s": {"life": rate(0.5), "count": 2}},
    "gates": {
        "pair": {"type": "parallel", "inputs": ["a"]},
        "spared": {"type": "standby", "inputs": ["s"]},
        "top": {"type": "series", "inputs": ["pair", "spared"]},
    },
}
MODELS = {
    "markov": joined("sum", {"a": WORN, "b": repaired(0.5, 1)}, level=2),
    "copula": joined("parallel", PAIR, copulas=[{"type": "fgm", "alpha": 0.7, "between": ["a", "b"]}]),
    "recurring cause": joined("parallel", PAIR, common_causes=[{"life": rate(0.1), "members": ["a", "b"]}]),
    "spares": SPARES,
    "trigger": joined(
        "parallel", {x: {"life": rate(0.4)} for x in "ab"}, dependencies=[{"trigger": "a", "members": "b"}]
    ),
}


def terms(result):
    """Each measure, as the probability that it is a multiple of."""
    fails, rows = result.unreliability, []
    for _, x in sorted([*result.components.items(), *(result.common_causes or {}).items()]):
        rows.append([x.probability, x.birnbaum, fails / x.rrw])
        rows[-1] += [fails * each for each in (x.criticality, x.diagnosis, x.raw, x.fussell_vesely or 0)]
    return np.array(rows)


@pytest.mark.parametrize("name", MODELS)
def test_the_mean_is_the_integral_of_the_instants_and_the_steady_figure_their_limit(name):
    model = sc.load(MODELS[name])
    nodes, weights = np.polynomial.legendre.leggauss(8)
    mean = sum(w / 2 * terms(sc.importance(model, time=1 + x)) for x, w in zip(nodes, weights, strict=True))
    assert terms(sc.importance(model, figure="mean")) == pytest.approx(mean, abs=1e-7, nan_ok=True)
    late = terms(sc.importance(model, time=100))
    assert terms(sc.importance(model, figure="steady")) == pytest.approx(late, abs=1e-9, nan_ok=True)


def test_a_recurring_cause_elsewhere_does_not_wake_a_cold_spare():
    found = sc.importance(SPARES | {"common_causes": [{"life": rate(0.1), "members": ["a"]}]})
    assert found.components["s.2"].probability == pytest.approx(stats.gamma(2).cdf(0.5 * 2))


def test_under_a_crew_a_perfect_unit_leaves_the_fitter_to_the_others():
    model = joined("series", {"pump": repaired(0.1, 1, count=3)}, None, crews=[{"members": ["pump"]}])
    result = sc.importance(model, figure="steady")
    fails, perfect = (1 - 1 / np.cumprod([1, *(0.1 * np.arange(n, 0, -1))]).sum() for n in (3, 2))
    assert result.unreliability == pytest.approx(fails) and "left out" in result.notes[0]
    for found in result.components.values():
        assert found.to_dict() == pytest.approx({"criticality": 1 - perfect / fails, "rrw": fails / perfect})
    assert sc.plot_importance(result).get_xlabel() == "criticality"
    with pytest.raises(sc.InputError, match="criticality"):
        sc.plot_importance(result, measure="raw")


def test_copies_share_their_measures_only_where_they_are_neighbours_in_the_crews_list():
    crews = [{"members": ["a.1", "a.2", "b", "a.3"]}]
    model = joined("k_out_of_n", {"a": repaired(0.3, 2, count=3), "b": repaired(0.5, 1)}, crews=crews)
    model["gates"]["g"]["k"] = 2
    apart = model | {"components": {f"a.{i}": repaired(0.3, 2) for i in (1, 2, 3)} | {"b": repaired(0.5, 1)}}
    apart["gates"] = {"g": model["gates"]["g"] | {"inputs": [*apart["components"]]}}
    found, expected = ({name: x.rrw for name, x in sc.importance(m).components.items()} for m in (model, apart))
    assert found == pytest.approx(expected, rel=1e-9) and abs(found["a.1"] / found["a.3"] - 1) > 0.001


@pytest.mark.parametrize("figure", ["instant", "mean", "steady"])
def test_q0_under_repaired_spares_and_a_cause_is_that_of_a_part_that_hardly_ever_fails(figure):
    parts = {"a": repaired(0.3, 2), "b": repaired(0.5, 1, dormancy=0.5), "c": repaired(0.2, 1.5)}
    model = joined("standby", parts, crews=[{"members": [*parts]}])
    model["gates"]["g"]["k"] = 2
    model["common_causes"] = [{"name": "surge", "life": rate(0.05), "members": ["a", "b"]}]
    result = sc.importance(model, figure=figure)
    key = "unavailability" if figure == "instant" else f"{figure}_unavailability"
    for name, found in {**result.components, **result.common_causes}.items():
        perfect = sc.availability(model, set={f"{name}.life.rate": 1e-10})[key]
        assert result.unreliability / found.rrw == pytest.approx(perfect, rel=1e-6)


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        (sc.importance, {"figure": "steady"}, "no limit in the long run.*--figure mean"),
        (sc.uncertainty, {"figure": "steady"}, "no limit in the long run.*--figure mean"),
        (sc.importance, {"figure": "mean", "method": "sample"}, "never sampled; drop --method sample"),
        (sc.uncertainty, {"figure": "average"}, "instant, mean"),
    ],
)
def test_a_figure_that_cannot_be_given_is_refused(command, options, message):
    with pytest.raises(sc.InputError, match=message):
        command(safety_function(), **options)


SPREAD = {"parameters": {"x": {"dist": "lognormal", "mu": 0, "sigma": 2}}}
DRAWN = stats.lognorm(2).rvs(5, random_state=np.random.default_rng(1))


@pytest.mark.parametrize(
    ("entry", "more", "figures"),
    [
        (repaired(0.3, "$x"), {}, ["mean", "steady"]),
        (repaired("$x", 50, test_interval=0.3), {}, ["mean"]),
        ({"life": rate(0.3), "test_interval": "$x"}, {}, ["mean"]),
        ({"life": {"dist": "weibull", "shape": 0.5, "scale": 1, "location": "$x"}}, {}, ["mean", "steady"]),
        (repaired(0.3, "$x"), {"crews": [{"members": ["a", "b"]}]}, ["mean", "steady"]),
        (repaired("$x", 2), {"copulas": [{"type": "fgm", "alpha": 0.7, "between": ["a", "b"]}]}, ["mean", "steady"]),
    ],
)
def test_each_trial_has_the_figure_that_availability_gives(entry, more, figures):
    model = joined("parallel", {"a": entry, "b": repaired(0.5, 1)}, **SPREAD, **more)
    expected = [sc.availability(model, set={"x": x}) for x in DRAWN]
    for figure in figures:
        result = sc.uncertainty(model, figure=figure, trials=5, seed=1)
        assert result.values == pytest.approx([each[f"{figure}_unavailability"] for each in expected], rel=1e-5)
        assert result.at_means == pytest.approx(sc.availability(model)[f"{figure}_unavailability"])
    assert "last instant" in sc.uncertainty(model, trials=2).notes[-1]


def test_a_deviate_keeps_its_value_over_the_mission_even_if_it_moves_the_tests(tmp_path):
    deviate = '<uniform-deviate><float value="200"/><float value="500"/></uniform-deviate>'
    (tmp_path / "tree.xml").write_text(
        f"""<opsa-mef><define-fault-tree name="tree"><define-gate name="top"><basic-event name="a"/></define-gate>
        <define-basic-event name="a"><periodic-test><float value="1e-3"/>{deviate}<float value="100"/>
        <system-mission-time/></periodic-test></define-basic-event></define-fault-tree></opsa-mef>"""
    )

    def mean(interval):
        spans = np.diff([0, *np.arange(100, 1000, interval), 1000])
        return sum(integrate.quad(lambda age: -math.expm1(-1e-3 * age), 0, span)[0] for span in spans) / 1000

    expected = list(map(mean, np.random.default_rng(1).uniform(200, 500, 20)))
    result = sc.uncertainty(tmp_path / "tree.xml", time=1000, figure="mean", trials=20, seed=1)
    assert result.values == pytest.approx(expected, rel=1e-5)
