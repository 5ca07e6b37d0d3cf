import json
import math

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import stochastic as sc
from stochastic.cli.main import main
from stochastic.core.errors import InputError, LimitError
from stochastic.reliability.markov import first_failure_form
from tests.support import is_plausible


def exponential(rate):
    return {"dist": "exponential", "rate": rate}


def system(count=1, gate="parallel", **unit):
    return {"components": {"unit": {"count": count, **unit}}, "gates": {"all": {"type": gate, "inputs": ["unit"]}}}


REPAIRED = {"life": exponential(0.1), "repair": exponential(1)}


def figures(result):
    return result.unavailability, result.mean_unavailability, result.steady_unavailability


def fault_tree(folder, *laws):
    """An AND of events, each given as an Open-PSA tag and its constant arguments."""
    events = "".join(
        f'<define-basic-event name="e{i}"><{tag}>'
        + "".join(f'<float value="{value}"/>' for value in values)
        + f"<system-mission-time/></{tag}></define-basic-event>"
        for i, (tag, *values) in enumerate(laws)
    )
    inputs = "".join(f'<basic-event name="e{i}"/>' for i in range(len(laws)))
    gate = f'<define-gate name="top"><and>{inputs}</and></define-gate>'
    path = folder / "tree.xml"
    path.write_text(f'<opsa-mef><define-fault-tree name="plant">{gate}{events}</define-fault-tree></opsa-mef>')
    return path


@pytest.mark.parametrize(("rate", "time"), [(0.1, 2), (1e-15, 2), (0.1, 1e9)])
def test_one_repaired_unit_has_its_closed_forms(rate, time):
    total = rate + 1
    share = -math.expm1(-total * time)
    expected = rate / total * np.array([share, 1 - share / (total * time), 1])
    result = sc.availability(system(life=exponential(rate), repair=exponential(1)), time=time)
    assert figures(result) == pytest.approx(expected, rel=1e-8, abs=0)


def test_a_repaired_pair_has_a_mean_for_each_time_of_a_curve():
    result = sc.availability(system(2, **REPAIRED), time=[10, 0, 3])
    assert figures(result.curve[0]) == pytest.approx((0.00826418675105, 0.00713751570493, 1 / 121), rel=1e-10)
    assert figures(result.curve[1])[:2] == (0, 0)
    assert list(result.to_frame()["time"]) == [10, 0, 3]


@pytest.mark.parametrize("tests", [1, 7, 3000])
def test_hidden_failures_have_a_mean_but_no_limit(tests):
    exposure = 1e-6 * 720.1
    result = sc.availability(system(life=exponential(1e-6), test_interval=720.1), time=720.1 * tests)
    assert result.mean_unavailability == pytest.approx(1 + math.expm1(-exposure) / exposure, rel=1e-9)
    assert result.to_dict()["steady_unavailability"] is None


def test_there_is_a_limit_where_the_tests_cease_to_matter():
    components = {"sensor": {"life": exponential(1), "test_interval": 1}, "pipe": {"life": exponential(1e-3)}}
    model = {"components": components, "gates": {"both": {"type": "series", "inputs": list(components)}}}
    assert sc.availability(model, time=3).steady_unavailability == 1


def test_a_test_that_begins_a_repair_follows_its_three_states():
    running = linalg.expm(np.array([[-0.1, 0.1, 0], [0, 0, 0], [2, 0, -2]]))
    test = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 1]])
    states = np.linalg.multi_dot([np.eye(3)[0], *[running] * 3, test, *[running] * 3, test, running])
    result = sc.exact(system(life=exponential(0.1), repair=exponential(2), test_interval=3), time=7)
    assert result.reliability == pytest.approx(states[0], rel=1e-12)


def test_an_ageing_unit_is_renewed_only_by_a_test_that_finds_it_failed():
    rng, samples = np.random.default_rng(1), 200_000
    fails_at = 3 * rng.weibull(2.5, samples)
    for test in (2, 4, 6):
        fails_at = np.where(fails_at <= test, test + 3 * rng.weibull(2.5, samples), fails_at)
    result = sc.exact(system(life={"dist": "weibull", "shape": 2.5, "scale": 3}, test_interval=2), time=7.5)
    assert is_plausible((fails_at <= 7.5).sum(), samples, result.unreliability)


def test_an_erlang_life_with_repair_is_a_ring_of_phases():
    ring = np.array([[-2, 2, 0], [0, -2, 2], [5, 0, -5]])
    result = sc.availability(system(life={"dist": "gamma", "shape": 2, "rate": 2}, repair=exponential(5)), time=1.5)
    mean = integrate.quad(lambda time: linalg.expm(ring * time)[0, 2], 0, 1.5)[0] / 1.5
    assert figures(result) == pytest.approx((linalg.expm(ring * 1.5)[0, 2], mean, 1 / 6), rel=1e-9)


@pytest.mark.parametrize(
    ("repair", "mean"),
    [
        ({"dist": "lognormal", "mu": 1, "sigma": 2}, math.exp(3)),
        ({"dist": "uniform", "low": 2, "high": 6}, 4),
        ({"dist": "weibull", "shape": 0.5, "scale": 3, "location": 1}, 7),
        ({"dist": "scipy.fisk", "c": 2}, math.pi / 2),
    ],
)
def test_other_repair_times_give_all_three_figures(repair, mean):
    model = system(life=exponential(0.01), repair=repair)
    result = sc.availability(model, time=50)
    assert result.steady_unavailability == pytest.approx(mean / (100 + mean), rel=1e-9)
    assert 0 < result.mean_unavailability < result.unavailability == sc.exact(model, time=50).unreliability
    assert sc.exact(model, time=1e8).unreliability == pytest.approx(mean / (100 + mean), rel=1e-4)


def test_without_a_mission_time_there_is_still_the_limit():
    assert figures(sc.availability(system(**REPAIRED))) == (None, None, pytest.approx(1 / 11))


def test_open_psa_tests_give_the_average_probability_of_failure_on_demand(tmp_path):
    result = sc.availability(fault_tree(tmp_path, *[("periodic-test", 2e-6, 8760, 8760)] * 2))
    assert result.mean_unavailability == pytest.approx(1.00983e-4, rel=1e-5)


def test_staggered_tests_that_take_time_are_averaged_between_their_jumps(tmp_path):
    laws = ("periodic-test", 1e-3, 50, 20), ("periodic-test", 1e-3, 2e-3, 0.5, 50, 45, 0.01, 2, 0, 0.9, 0.05)
    path = fault_tree(tmp_path, *laws)
    midpoints = sc.exact(path, time=np.arange(0.025, 300, 0.05)).to_frame()["unreliability"]
    assert sc.availability(path, time=300).mean_unavailability == pytest.approx(midpoints.mean(), rel=1e-5)


def test_open_psa_repair_has_a_limit_and_is_called_availability(tmp_path):
    path = fault_tree(tmp_path, ("GLM", 0.2, 0.05, 2), ("GLM", 0, 0.1, 2))
    assert sc.availability(path).steady_unavailability == pytest.approx(0.05 / 2.05 * 0.1 / 2.1, rel=1e-12)
    assert "unavailability" in str(sc.exact(path))


def first_failure(model, time):
    return sc.exact(first_failure_form(sc.load(model)), time=time).unreliability


def test_the_first_failure_of_a_repaired_pair():
    assert first_failure(system(2, **REPAIRED), 10) == pytest.approx(0.133691493526, rel=1e-10)


def test_the_first_failure_of_a_sum_is_that_of_its_level():
    model = system(2, "sum", **REPAIRED)
    assert first_failure(model, 10) == pytest.approx(0.133691493526, rel=1e-10)
    model["components"]["pipe"] = {"q": 0}
    model["gates"]["flow"] = {"type": "series", "inputs": ["all", "pipe"]}
    assert first_failure(model, 10) == pytest.approx(0.133691493526, rel=1e-10)


def test_repair_comes_too_late_for_units_in_series_whatever_their_laws():
    weibull = {"dist": "weibull", "shape": 2, "scale": 5}
    model = system(3, "series", life=weibull, repair={"dist": "uniform", "low": 1, "high": 2})
    assert first_failure(model, 1) == pytest.approx(1 - stats.weibull_min.sf(1, 2, scale=5) ** 3)
    with pytest.raises(sc.LimitError, match="tested at intervals"):
        first_failure(system(2, life=exponential(1), test_interval=1), 1)


@pytest.mark.parametrize("seed", range(12))
def test_the_first_failure_of_random_systems_is_that_of_all_their_states(seed):
    rng = np.random.default_rng(seed)
    rates, repairs = rng.choice([0.3, 1.0], 5), rng.choice([0, 2.0, 2.0], 5)
    names, gates = [f"c{i}" for i in range(5)], {}
    components = {
        name: {"life": exponential(rate), **({"repair": exponential(repair)} if repair else {})}
        for name, rate, repair in zip(names, rates, repairs, strict=True)
    }
    works = {name: np.arange(32) >> i & 1 == 0 for i, name in enumerate(names)}
    for gate in ("g1", "g2", "g3"):
        inputs = [*gates, *rng.choice(names, 3 - len(gates), replace=False).tolist()]
        k = int(rng.integers(1, 4))
        gates[gate] = {"type": "series", "inputs": inputs} if k == 3 else {"type": "voter", "k": k, "inputs": inputs}
        works[gate] = sum(works[name] for name in inputs) >= k
    generator = np.zeros((32, 32))
    for state in np.flatnonzero(works["g3"]):
        for i in range(5):
            generator[state, state ^ 1 << i] = repairs[i] if state >> i & 1 else rates[i]
    states = linalg.expm(2 * (generator - np.diag(generator.sum(axis=1))))[0]
    used = {name: entry for name, entry in components.items() if any(name in g["inputs"] for g in gates.values())}
    assert first_failure({"components": used, "gates": gates}, 2) == pytest.approx(
        states[~works["g3"]].sum(), rel=1e-10
    )


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ({"q": 0.1, "repair": exponential(1)}, "goes with `life`"),
        ({"life": exponential(1), "test_interval": 0}, "above 0"),
        ({"life": exponential(1), "repair": 8}, "must be a mapping"),
    ],
)
def test_bad_repair_keys_are_named(unit, message):
    with pytest.raises(InputError, match=message):
        sc.availability(system(**unit), time=1)


def test_too_many_tests_are_refused():
    with pytest.raises(LimitError, match="100,000 times"):
        sc.availability(system(life=exponential(1), test_interval=1), time=1e9, method="exact")


def test_the_command_writes_json_csv_and_a_plot(tmp_path, capsys):
    (tmp_path / "pair.json").write_text(json.dumps(system(2, **REPAIRED)))
    files = ["--csv", str(tmp_path / "a.csv"), "--plot", str(tmp_path / "a.svg")]
    assert main(["availability", str(tmp_path / "pair.json"), "--time", "0:10:5", "--json", *files]) == 0
    assert json.loads(capsys.readouterr().out)["steady_unavailability"] == pytest.approx(1 / 121)
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 4
    assert "unavailability" in (tmp_path / "a.svg").read_text()


def test_a_weibull_life_may_begin_at_a_location():
    life = {"dist": "weibull", "shape": 2, "scale": 1000, "location": 300}
    curve = sc.exact(system(life=life), time=[200, 900]).curve
    assert [point.reliability for point in curve] == pytest.approx([1, math.exp(-0.36)])
