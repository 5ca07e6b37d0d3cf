import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from scipy import special, stats

from stochastic.core.errors import InputError, LimitError, StochasticWarning
from stochastic.reliability.analysis.lifetime.lifetime import lifetime
from tests.reliability.aging import EXAMPLES, chains, exponential, group

pytestmark = pytest.mark.filterwarnings("ignore:.*nothing that leads to system")

SURE = 1 - 1e-6  # a confidence at which a miss means a fault
SAMPLED = {"method": "sample", "length": 2**15, "seed": 1, "confidence": SURE}


def within(value, interval):
    return interval[0] <= value <= interval[1]


def fisk(c):
    return {"dist": "scipy.fisk", "c": c}


def assert_sample_agrees(model, **options):
    exact, sampled = lifetime(model, method="exact", **options), lifetime(model, **SAMPLED, **options)
    assert within(exact.mttf, sampled.mttf_interval)
    assert within(exact.variance, sampled.variance_interval)
    assert exact.mrl is None or within(exact.mrl, sampled.mrl_interval)
    law = {row.state: row.probability for row in exact.fatal_states or ()}
    assert all(within(law[row.state], row.probability_interval) for row in sampled.fatal_states or ())
    return exact


@settings(max_examples=15)
@given(chains())
def test_any_exponential_system_matches_its_markov_chain(chain):
    assume(chain.system[0] == 0)
    result = assert_sample_agrees(chain.model, at=0.1, fatal_states=True)
    times = chain.time_in_states(result.level)
    assert result.variance == pytest.approx(2 * (times @ times)[-1].sum() - times[-1].sum() ** 2, rel=1e-8)
    for row in result.levels:
        assert row.mttf == pytest.approx(chain.time_in_states(row.level)[-1].sum(), rel=1e-8)
    assert result.mrl == pytest.approx(chain.residual_mean(0.1, math.inf), rel=1e-8)
    assert {row.state: row.probability for row in result.fatal_states} == pytest.approx(chain.fatal_law(), abs=1e-9)
    for lost in (0, 1):
        few_lost = lifetime(chain.model, at=0.1, max_lost=lost)
        assert few_lost.mrl == pytest.approx(chain.residual_mean(0.1, lost), rel=1e-8)
        assert within(few_lost.mrl, lifetime(chain.model, at=0.1, max_lost=lost, **SAMPLED).mrl_interval)


@pytest.mark.parametrize(
    ("life", "mean", "variance"),
    [
        (exponential(1e-40), 1e40, 1e80),
        (exponential(1e40), 1e-40, 1e-80),
        ({"dist": "normal", "mean": 1e6, "sd": 0.01}, 1e6, 1e-4),
        ({"dist": "normal", "mean": 0, "sd": 1}, (2 * math.pi) ** -0.5, 0.5 - 0.5 / math.pi),
        ({"dist": "uniform", "low": 3, "high": 4}, 3.5, 1 / 12),
        ({"dist": "weibull", "shape": 0.1, "scale": 1}, math.gamma(11), math.gamma(21) - math.gamma(11) ** 2),
        ({"dist": "lognormal", "mu": 0, "sigma": 6}, math.exp(18), math.exp(72) - math.exp(36)),
        ({"dist": "scipy.pareto", "b": 2.01}, 2.01 / 1.01, 2.01 / 1.01**2 / 0.01),
        ({"dist": "scipy.pareto", "b": 1.001}, 1001, math.inf),
        (fisk(2), math.pi / 2, math.inf),
        ([fisk(1.5), exponential()], 1 + 4 * math.pi / 27**0.5, math.inf),
        ([{"dist": "weibull", "shape": 0.5, "scale": 1e-6}, exponential(1e-3)], 1000.000002, 1e6),
    ],
)
def test_moments_hold_on_any_scale_and_tail(life, mean, variance):
    result = lifetime(group(life))
    assert result.mttf == pytest.approx(mean, rel=1e-7, abs=0)
    assert result.variance == pytest.approx(variance, rel=1e-7, abs=0)


@pytest.mark.parametrize("method", ["auto", "exact", "sample"])
@pytest.mark.parametrize(
    "model",
    [
        group(fisk(1)),
        group(fisk(0.2)),
        group(fisk(0.5), count=3, k=2),
        group([exponential(), {"dist": "scipy.halfcauchy"}]),
        group(fisk(0.8), count=2, k=2, copulas=[{"type": "gaussian", "rho": 1, "between": ["a.1", "a.2"]}]),
        group(exponential())
        | {"gates": {"g": {"type": "rs_out_of_n", "r": 0, "s": 0, "first": ["a"], "second": ["a"]}}},
    ],
)
def test_an_infinite_mean_is_never_a_number(model, method):
    with pytest.raises(InputError, match="infinite"):
        lifetime(model, method=method, length=1000)


def test_a_series_of_components_without_a_mean_can_have_one():
    model = group({"dist": "scipy.lomax", "c": 1}, count=2, k=2)
    assert lifetime(model).mttf == pytest.approx(1, rel=1e-8)
    with pytest.warns(StochasticWarning, match="variance is infinite"):
        assert lifetime(model, **SAMPLED).to_dict()["variance"] == "inf"


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_only_the_level_with_a_heavy_tail_has_an_infinite_mean(method):
    result = lifetime(group([exponential(), fisk(1)], level=2), method=method, length=10**4, seed=1)
    assert [row["mttf"] for row in result.levels] == pytest.approx([math.inf, 1], rel=0.05)


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize(
    "copula", [{"type": "gaussian", "rho": -0.6}, {"type": "clayton", "theta": 4}, {"type": "fgm", "alpha": 1}]
)
def test_sampled_paths_agree_under_copulas_and_common_causes(copula, lost):
    model = {
        "components": {
            "a": {"count": 2, "life": {"dist": "weibull", "shape": 0.7, "scale": 2}},
            "b": {"count": 2, "life": {"dist": "normal", "mean": 1, "sd": 1}},
        },
        "gates": {"g": {"type": "voter", "k": 3, "weights": [1, 2, 1, 2], "inputs": ["a", "b"]}},
        "copulas": [copula | {"between": ["b", "a"]}],
        "common_causes": [{"name": "fire", "life": {"dist": "uniform", "low": 0, "high": 5}, "members": ["a"]}],
    }
    assert_sample_agrees(model, at=0.5, max_lost=lost, fatal_states=True)


@pytest.mark.parametrize("lost", [0, 1])
def test_stages_remember_their_age_and_skip_empty_stays(lost):
    stays = [
        {"dist": "weibull", "shape": 3, "scale": 1},
        {"dist": "normal", "mean": 0.3, "sd": 1},
        {"dist": "uniform", "low": -0.5, "high": 1},
    ]
    gates = {"g": {"type": "sum", "inputs": ["a"]}}
    assert_sample_agrees(group(stays, count=3, level=3) | {"gates": gates}, at=0.8, max_lost=lost, fatal_states=True)


def test_a_stay_too_short_for_rounding_is_still_a_state():
    model = group([exponential(), {"dist": "gamma", "shape": 0.01, "rate": 1}], level=2)
    assert [row.state for row in assert_sample_agrees(model, fatal_states=True).fatal_states] == [(1,)]


def test_a_copula_on_stages_has_a_lifetime_but_no_fatal_states():
    model = group(
        [exponential(1), exponential(2)], count=2, copulas=[{"type": "clayton", "theta": 3, "between": ["a.1", "a.2"]}]
    )
    assert_sample_agrees(model, at=1)
    with pytest.raises(InputError, match="no joint path"):
        lifetime(model, fatal_states=True)


def staged_pairs(gate):
    """Gheisari and Goli's system, with three states."""
    return {
        "components": {name: {"count": 4, "stages": [exponential(rate)] * 2} for name, rate in (("a", 1), ("b", 2))},
        "copulas": [{"type": "fgm", "alpha": 0.5, "between": ["a", "b"]}],
        "gates": {"both": gate},
    }


@pytest.mark.parametrize(
    ("at", "lost", "level", "mrl"), [(1, 0, 1, 0.70746577357), (1, 1, 1, 0.55044461077), (0.5, 0, 2, 0.256406533388)]
)
def test_tied_stages_have_a_residual_life_given_what_was_lost(at, lost, level, mrl):
    model = staged_pairs({"type": "rs_out_of_n", "r": [2, 3], "s": [2, 3], "first": ["a"], "second": ["b"]})
    assert assert_sample_agrees(model, at=at, max_lost=lost, level=level).mrl == pytest.approx(mrl, rel=1e-9)


@pytest.mark.parametrize("method", ["exact", "sample"])
def test_tied_stages_are_refused_where_the_system_reads_below_the_working_level(method):
    with pytest.raises(InputError, match=r"'a\.1'.*reads its state 1"):
        lifetime(staged_pairs({"type": "sum", "inputs": ["a", "b"]}), at=1, max_lost=0, level=9, method=method)


def test_many_ages_in_any_order_each_have_their_own_residual_life():
    ages = np.array([*np.linspace(20, 0, 1000), 3, 1e-40, 3])
    result = lifetime(group({"dist": "weibull", "shape": 2, "scale": 1}, count=1), at=ages.tolist())
    assert [point.mrl for point in result.curve] == pytest.approx(special.erfcx(ages) * math.pi**0.5 / 2, rel=1e-9)


def test_a_sweep_has_each_setting_s_own_result(tmp_path):
    model, counts = group(exponential(), count=2), [1, 2, 3]
    solved = lifetime(model, vary={"a.count": counts}, at=1)
    assert [each.mttf for each in solved.sweep] == pytest.approx([1, 3 / 2, 11 / 6])
    assert solved.to_frame()["a.count"].tolist() == counts
    assert "1.833333" in str(solved)
    alone = [lifetime(model, set={"a.count": count}, **SAMPLED).mttf for count in counts]
    for _ in range(2):  # the second one resumes
        sampled = lifetime(model, vary={"a.count": counts}, checkpoint=tmp_path / "sweep", **SAMPLED)
        assert [each.mttf for each in sampled.sweep] == alone


def test_none_lost_works_where_its_probability_underflows():
    result = lifetime(group(exponential(), count=200), at=[0, 50], max_lost=0)
    assert [row.mrl for row in result.curve] == pytest.approx([special.digamma(201) + np.euler_gamma] * 2)


def test_sampled_intervals_cover_as_often_as_they_claim():
    model, runs = group(exponential(), count=2), 300
    found = [lifetime(model, at=1, method="sample", length=4000, seed=seed, confidence=0.9) for seed in range(runs)]
    low, high = stats.binom.interval(1 - 1e-4, runs, 0.9)
    assert low <= sum(within(1.5, result.mttf_interval) for result in found) <= high
    assert low <= sum(within(1.25, result.variance_interval) for result in found) <= high
    mrl = (2 - math.exp(-1) / 2) / (2 - math.exp(-1))
    assert low <= sum(within(mrl, result.mrl_interval) for result in found) <= high


def test_a_seed_gives_the_same_result_on_any_number_of_threads():
    options = {"method": "sample", "length": 100_001, "at": 1, "fatal_states": True}
    first = lifetime(EXAMPLES / "pairs.yaml", threads=1, **options)
    assert lifetime(EXAMPLES / "pairs.yaml", threads=3, seed=first.seed, **options) == first
    assert sum(row.probability for row in first.fatal_states) == pytest.approx(1)


def test_auto_samples_where_the_exact_method_runs_out_of_time():
    options = {"max_seconds": 1e-9, "length": 1000}
    assert lifetime(EXAMPLES / "voter.yaml", **options).method == "sample"
    with pytest.raises(LimitError, match=r"voter\.yaml.*--method sample"):
        lifetime(EXAMPLES / "voter.yaml", method="exact", **options)


@pytest.mark.parametrize(("options", "error"), [({}, 1e-5), (SAMPLED, 0.12)])
def test_curves_match_a_weibull_life(options, error):
    result = lifetime(group({"dist": "weibull", "shape": 2, "scale": 1}), **options)
    curves = pickle.loads(pickle.dumps(result)).curves()
    time, bulk = curves.time, slice(1, len(curves.time) * 2 // 3)
    assert curves.survival[bulk] == pytest.approx(np.exp(-(time**2))[bulk], rel=error)
    assert curves.hazard[bulk] == pytest.approx(2 * time[bulk], rel=error)
    assert curves.mrl[bulk] == pytest.approx(special.erfcx(time[bulk]) * math.pi**0.5 / 2, rel=error)


@pytest.mark.parametrize("method", ["exact", "sample"])
@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (EXAMPLES / "cooling.xml", {}, r"cooling\.xml:\d+: basic event 'pump-a' is in the common-cause group 'pumps'"),
        (group(exponential()), {"percentiles": "10,100"}, "percentile"),
        (group(exponential()) | {"gates": {"g": {"type": "not", "inputs": ["a"]}}}, {}, "`not` gate 'g'"),
        (group({"dist": "uniform", "low": 0, "high": 1}), {"at": 1}, "earlier --at"),
        (group({"dist": "uniform", "low": 0, "high": 1}), {"at": 2, "max_lost": 0}, "earlier --at"),
        (group(exponential()), {"max_lost": 1}, "add --at"),
        (group(exponential()), {"at": 1, "max_lost": -1}, "max lost"),
        (group(exponential()), {"at": -1}, "at least 0"),
        (group(exponential()), {"level": 2}, "lower the level"),
    ],
)
def test_a_question_without_an_answer_gets_a_message(model, options, words, method):
    with pytest.raises(InputError, match=words):
        lifetime(model, method=method, length=1000, **options)
