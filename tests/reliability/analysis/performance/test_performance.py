"""`performance`, `demand` and `reads: performance`, against enumeration in exact fractions and published values."""

import json
from collections import defaultdict
from fractions import Fraction
from math import comb, exp

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochastic as sc
from stochastic.cli.main import main
from stochastic.core.engine.intervals import binomial_interval, estimate_mean
from stochastic.core.engine.options import Sampling
from stochastic.reliability.analysis.performance import sampled
from stochastic.reliability.solving import distribution
from tests import brute

CARRYING = ("sum", "series", "parallel", "k_out_of_n", "consecutive", "network", "flow", "rs_out_of_n")
lenient = pytest.mark.filterwarnings("ignore::stochastic.StochasticWarning")
strict = pytest.mark.filterwarnings("error::stochastic.StochasticWarning")


def plant(count=3, **unit):
    unit = {"count": count, "values": [0, 12.5]} | (unit or {"q": 0.1})
    return {"components": {"unit": unit}, "gates": {"output": {"type": "sum", "inputs": ["unit"]}}}


@st.composite
def valued_models(draw):
    """A random model in which most components have values, and every voter reads performances."""
    spec = draw(brute.models())
    del spec["level"]
    for entry in spec["components"].values():
        if draw(st.integers(0, 4)):  # never below the state, so that every voter can still reach its k
            rises = draw(st.lists(st.integers(10, 25), min_size=len(brute.law(entry)), max_size=len(brute.law(entry))))
            rises[0] = draw(st.sampled_from([0, 0, 3]))
            entry["values"] = (np.cumsum(rises) / 10).tolist()
    for gate in spec["gates"].values():
        gate |= {"reads": "performance"} if gate["type"] == "voter" else {}
    return spec


def evaluated(spec, own, most=None):
    """The system's performance when the copies are in these states, and that of every signal."""
    state, amount, top = dict(own), dict(own), brute.tops(spec)
    for name, entry in spec["components"].items():
        for copy in brute.copies(spec, [name]) if "values" in entry else ():
            amount[copy] = Fraction(str(entry["values"][own[copy]]))
    for name, gate in spec["gates"].items():
        kind = gate["type"]
        state[name] = brute._gate(spec, gate, *((amount, most or amount) if kind == "voter" else (state, top)))
        if kind not in CARRYING or isinstance(gate.get("k", gate.get("r")), list):
            amount[name] = state[name]
        elif kind == "rs_out_of_n":
            sides = [(brute.copies(spec, gate[side]), gate[k]) for side, k in (("first", "r"), ("second", "s"))]
            amount[name] = min(sorted(amount[x] for x in names)[-k] for names, k in sides if k)
        else:
            amount[name] = brute._gate(spec, gate, amount, None)
    return brute._gate(spec, gate | {"type": "sum", "k": 0}, amount, None) if kind == "voter" else amount[name], amount


def enumerated(spec):
    top = brute.tops(spec)
    most, shares = evaluated(spec, {copy: top[copy] for copy in brute.laws(spec)})[1], defaultdict(float)
    most |= {name: top[name] for name, gate in spec["gates"].items() if gate["type"] in ("not", "xor", "mux")}
    for own, chance in brute.outcomes(spec):
        shares[evaluated(spec, brute.after_causes(spec, own), most)[0]] += chance
    return {float(amount): shares[amount] for amount in sorted(shares)}


def shares_of(result):
    return {share.performance: share.probability for share in result.distribution}


def is_coherent(spec):
    return all(gate["type"] not in ("not", "xor", "mux") for gate in spec["gates"].values())


@lenient
@settings(max_examples=60)
@given(valued_models().filter(is_coherent), st.data())
def test_the_distribution_and_a_demand_agree_with_enumeration(spec, data):
    true = enumerated(spec)
    assert shares_of(sc.performance(spec)) == pytest.approx(true, abs=1e-12)
    demand = data.draw(st.sampled_from(list(true)))
    loss = sum(share for amount, share in true.items() if amount < demand)
    assert sc.exact(spec, demand=demand).unreliability == pytest.approx(loss, abs=1e-12)
    with pytest.MonkeyPatch.context() as patch:  # as where too many components are shared
        patch.setattr(distribution, "_MOST_CASES", 0)
        assert shares_of(sc.performance(spec)) == pytest.approx(true, abs=1e-12)


@lenient
@settings(max_examples=20)
@given(valued_models().filter(is_coherent))
def test_a_sample_sees_only_true_performances_in_their_shares(spec):
    true, found = enumerated(spec), sc.performance(spec, method="sample", length=2**14, seed=1, confidence=1 - 1e-7)
    for share in found.distribution:
        assert share.probability_interval[0] <= true[share.performance] + 1e-12
        assert true[share.performance] - 1e-12 <= share.probability_interval[1]
    assert found.mean_interval[0] - 1e-9 <= np.dot(list(true), list(true.values())) <= found.mean_interval[1] + 1e-9


@lenient
@given(brute.models())
def test_without_values_the_performance_is_the_state(spec):
    spec["gates"]["whole"], spec["system"] = {"type": "series", "inputs": [spec["system"]]}, "whole"
    true = {state: share for state, share in enumerate(brute.states(spec)) if share}
    assert shares_of(sc.performance(spec)) == pytest.approx(true, abs=1e-12)


def agrees(found, true):
    if isinstance(true, dict):
        return all(agrees(found[key], value) for key, value in true.items())
    return (
        len(found) == len(true) and all(map(agrees, found, true))
        if isinstance(true, list)
        else found == pytest.approx(true, rel=1e-7)
    )


def test_the_published_systems_have_their_true_values(shared, monkeypatch, capsys):
    monkeypatch.chdir(shared / "models" / "systems")
    words = ("performance", "exact rts", "flow-bridge", "k-per-level", "output-distribution")
    with open("expected.json") as file:
        cases = [case for case in json.load(file) if any(word in case["command"] for word in words)]
    assert len(cases) > 20
    for case in cases:
        assert main([*case["command"].split(), "--json"]) == 0
        assert agrees(json.loads(capsys.readouterr().out), case["values"]), case["command"]


@strict
def test_a_load_curve_weighs_its_periods_and_an_equal_performance_meets_a_demand(tmp_path):
    (tmp_path / "load.csv").write_text("Day;Load (MW);Weight\n1;25;2\n2;12,5;0,5\n3;50;1\n4;0;4\n")
    shares = {12.5 * k: comb(3, k) * 0.9**k * 0.1 ** (3 - k) for k in range(4)}
    periods = [(25, 2), (12.5, 0.5), (50, 1), (0, 4)]
    lole = sum(weight * share for load, weight in periods for x, share in shares.items() if x < load)
    eens = sum(weight * share * max(load - x, 0) for load, weight in periods for x, share in shares.items())
    found = sc.performance(plant(), demand=tmp_path / "load.csv")
    figures = found.loss_periods, found.total_shortfall, found.loss_probability, found.mean_shortfall
    assert figures == pytest.approx((lole, eens, lole / 7.5, eens / 7.5), rel=1e-12)
    assert sc.performance(plant() | {"demand": 25}).loss_probability == pytest.approx(0.028)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demand,weight\n5,1\n1,-1\n", r"load.csv:3: column 'weight' must be 0 or more"),
        ("demand\n5\n1.2.3\n", r"load.csv:3: .*'1.2.3'"),
        ("demand,weight\n5,\n", r"load.csv:2: column 'weight'"),
        ("demand,weight\n5,0\n", "every `weight` is 0"),
        ("demand,load\n5,6\n", "both give the demand"),
        ("5\n6\n", "needs a `demand` column"),
        ("demand\n", "no rows"),
    ],
)
def test_a_bad_load_curve_is_refused_at_its_line(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(sc.InputError, match=message):
        sc.performance(plant(), demand=str(tmp_path / "load.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demand,hours\n5,10\n6,1\n", "not 'hours', so all periods are equally long"),
        ("day,demand\n1,5\n2,6\nTotal,11\n", "load.csv:4: this row sums up"),
        ("demand\n5\n\n6\n", "load.csv:2: the next line has no demand"),
    ],
)
def test_what_is_not_read_gets_a_warning(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.warns(sc.StochasticWarning, match=message):
        assert sc.performance(plant(), demand=tmp_path / "load.csv").total_shortfall == pytest.approx(0.011)


def test_a_crew_delivers_what_its_birth_and_death_chain_says():
    model = plant(life={"dist": "exponential", "rate": 1}, repair={"dist": "exponential", "rate": 4})
    found = sc.performance(model | {"crews": [{"name": "fitter", "members": ["unit"]}]}, steady=True)
    odds = np.cumprod([1, 3 / 4, 2 / 4, 1 / 4])
    assert shares_of(found) == pytest.approx(dict(zip([37.5, 25, 12.5, 0], odds / odds.sum(), strict=True)))


def test_a_tiny_loss_keeps_its_digits():
    found = sc.performance(plant(20, q=1e-10), demand=25)
    assert found.loss_probability == pytest.approx(20e-190 * (1 - 1e-10) + 1e-200, rel=1e-12, abs=0)


def test_in_time_and_in_the_long_run():
    repaired = plant(life={"dist": "exponential", "rate": 1}, repair={"dist": "exponential", "rate": 4})
    means = [point.mean for point in sc.performance(repaired, time=[0, 0.3]).curve]
    assert means == pytest.approx([37.5, 37.5 * (0.8 + 0.2 * exp(-1.5))])
    assert sc.performance(repaired, steady=True).mean == pytest.approx(30)
    low, high = sc.performance(repaired, steady=True, method="sample", length=10**5, seed=1).mean_interval
    assert low < 30 < high < low + 0.2
    with pytest.raises(sc.InputError, match=r"'unit\.1' has no limit"):
        sc.performance(plant(life={"dist": "exponential", "rate": 1}, test_interval=1), steady=True)


@lenient
@pytest.mark.parametrize("method", ["exact", "sample"])
def test_a_dynamic_model_delivers(method):
    model = plant(life={"dist": "exponential", "rate": 1}) | {"time": 1}
    model["components"]["pump"] = {"count": 2, "life": {"dist": "exponential", "rate": 1}}
    model["gates"]["pumps"] = {"type": "standby", "inputs": ["pump"]}
    model["dependencies"] = [{"trigger": "pumps", "members": ["unit"]}]
    found = sc.performance(model, top="output", method=method, length=2**16, seed=1, confidence=0.9999)
    low, high = found.mean_interval or (found.mean - 1e-9, found.mean + 1e-9)
    assert low < 37.5 * exp(-1) * 2 * exp(-1) < high


def test_a_gpu_counts_what_the_reference_does(standin):
    options = {"method": "sample", "length": 4096, "seed": 1}
    on_gpu, by_numpy = (sc.performance(plant(), backend=name, **options) for name in ("gpu", "numpy"))
    assert (on_gpu.backend, on_gpu.distribution) == ("gpu", by_numpy.distribution)


def test_two_passes_count_what_one_would(monkeypatch):
    model, options = plant(40, q=0.02), {"method": "sample", "length": 5000, "seed": 1, "demand": [470, 490]}
    whole = sc.performance(model, **options)
    monkeypatch.setattr(sampled, "_ONE_PASS", 8)
    monkeypatch.setattr(sampled, "_STRETCHES", 8)
    parts = sc.performance(model, **options)
    assert parts.distribution == whole.distribution
    assert parts.total_shortfall_interval == pytest.approx(whole.total_shortfall_interval)


def test_the_interval_of_a_mean_covers_a_skewed_one_and_is_binomial_for_two_scores():
    options, scores, chances = Sampling(), np.array([0, 1, 30.0]), [0.95, 0.048, 0.002]
    samples = np.random.default_rng(1).multinomial(500, chances, 1000)
    intervals = np.array([estimate_mean(counts[None], scores, options)[1] for counts in samples])
    assert np.mean((intervals[:, 0] <= 0.108) & (intervals[:, 1] >= 0.108)) > 0.93  # 3 standard errors below 0.95
    for ones in (0, 3, 100):
        found = estimate_mean(np.array([[100 - ones, ones]]), np.array([0.0, 1]), options)[1]
        assert found == pytest.approx(binomial_interval(ones, 100, 0.95))


def test_too_many_performances_are_refused():
    sizes = np.random.default_rng(1).integers(10**8, 10**9, 40).tolist()
    components = {f"u{i}": {"q": 0.1, "values": [0, size]} for i, size in enumerate(sizes)}
    with pytest.raises(sc.LimitError, match="limit of 1,000,000 different values; round"):
        sc.performance({"components": components, "gates": {"all": {"type": "sum", "inputs": list(components)}}})


def test_the_command_writes_rows_and_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.json").write_text(json.dumps(plant()))
    assert main(["performance", "m.json", "--demand", "20,30", "--csv", "d.csv", "--plot", "d.svg"]) == 0
    assert "LOLE" in capsys.readouterr().out
    assert (tmp_path / "d.csv").read_text().splitlines()[0] == "performance,probability"
    assert "demand 20 to 30" in (tmp_path / "d.svg").read_text()


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_each_point_of_a_sweep_is_the_result_for_its_setting(method, tmp_path):
    options = {"method": method, "seed": 1, "length": 4096, "backend": "numpy", "demand": [20, 30]}
    result = sc.performance(plant(), vary="unit.count=2..4", checkpoint=tmp_path / "sweep.ckpt", **options)
    for count, point in zip((2, 3, 4), result.sweep, strict=True):
        alone = sc.performance(plant(count), **options)
        assert (point.distribution, point.total_shortfall) == (alone.distribution, alone.total_shortfall)
    assert result.to_frame()["loss_probability"].tolist() == [x.loss_probability for x in result.sweep]
    assert "LOLE" in str(result)
    assert sc.plot_performance(result).lines[0].get_ydata()[0] == result.sweep[0].loss_probability


def test_a_swept_demand_stands_in_place_of_the_option_s():
    result = sc.performance(plant(1), demand=1, vary="demand=5,13")
    assert [x.loss_probability for x in result.sweep] == pytest.approx([0.1, 1])


def test_an_exact_distribution_reads_as_a_tuple():
    shares = sc.performance(plant(2, q=0.5)).distribution
    assert [(x.performance, x.probability) for x in (shares[-1], *shares[:2])] == [(25, 0.25), (0, 0.25), (12.5, 0.5)]
    assert shares == tuple(shares) != shares[1:]


def test_an_exact_result_prints_its_notes():
    vague = plant(q="$q") | {"parameters": {"q": {"dist": "uniform", "low": 0, "high": 0.2}}}
    assert "uncertainty" in str(sc.performance(vague))
