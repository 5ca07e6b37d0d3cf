from dataclasses import replace

import pytest
from scipy import stats

from stochastic.core.errors import InputError, StochasticWarning
from stochastic.reliability.analysis.fit.fit import fit
from stochastic.reliability.analysis.fit.simulate import simulate_failures
from stochastic.reliability.formats.load import load
from tests.reliability.aging import EXAMPLES, exponential, group

CUTS = EXAMPLES / "cuts.yaml"
RUNS = 200


def batches(model, size, **absent):
    """RUNS independent data sets, with the `times` or the `states` left out."""
    data = simulate_failures(model, RUNS * size, seed=1)
    for start in range(0, RUNS * size, size):
        part = slice(start, start + size)
        yield replace(
            data, **{"times": data.times[part], "states": data.states[part], "lines": data.lines[part]} | absent
        )


def test_the_statistic_and_the_rate_match_a_calculation_by_hand(tmp_path):
    file = tmp_path / "data.csv"
    file.write_text("a.2,time,a.1\n" + "0,2,1\n" * 15 + "1,4,0\n" * 5)
    result = fit(group(exponential(7), count=2, k=2), file)
    assert (result.chi2, result.dof) == (pytest.approx(5), 1)
    assert result.p_value == pytest.approx(stats.chisquare([15, 5]).pvalue)
    assert result.rate == pytest.approx(0.2)
    # The lifetime is exponential at twice the rate, for which the chi-square interval is exact.
    assert result.rate_interval == pytest.approx(stats.chi2.ppf([0.025, 0.975], 40) / 200)


def test_the_test_has_its_size():
    model = load(CUTS)
    p_values = [fit(model, data).p_value for data in batches(model, 200, times=None)]
    low, high = stats.binom.interval(1 - 1e-3, RUNS, 0.05)
    assert low <= sum(p < 0.05 for p in p_values) <= high
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_the_test_has_the_power_of_a_noncentral_chi_square():
    # Two components in series, at rates 1 and 1.5: the first is the one that fails in 40% of systems.
    model = load(
        {
            "components": {"a": {"life": exponential(1)}, "b": {"life": exponential(1.5)}},
            "gates": {"g": {"type": "series", "inputs": ["a", "b"]}},
        }
    )
    power = stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, 200 * 0.04)
    low, high = stats.binom.interval(1 - 1e-3, RUNS, power)
    assert low <= sum(fit(model, data).p_value < 0.05 for data in batches(model, 200, times=None)) <= high


@pytest.mark.parametrize("size", [3, 200])
def test_the_interval_covers_the_rate(size):
    model = load(CUTS, set={"cell.stages": [exponential(0.02)] * 3})
    intervals = [fit(model, data, confidence=0.8).rate_interval for data in batches(model, size, states=None)]
    low, high = stats.binom.interval(1 - 1e-3, RUNS, 0.8)
    assert low <= sum(a <= 0.02 <= b for a, b in intervals) <= high


def test_simulated_data_read_back_from_their_file(tmp_path):
    data = simulate_failures(CUTS, 300, seed=2, csv=tmp_path / "data.csv")
    assert fit(CUTS, tmp_path / "data.csv") == fit(CUTS, data)


def test_what_the_data_cannot_give_is_null():
    data = simulate_failures(CUTS, 300, seed=2)
    assert [fit(CUTS, replace(data, states=None)).to_dict()[key] for key in ("chi2", "dof", "p_value")] == [None] * 3
    assert [fit(CUTS, replace(data, times=None)).to_dict()[key] for key in ("rate", "rate_interval")] == [None] * 2


def test_small_expected_counts_bring_a_warning():
    with pytest.warns(StochasticWarning, match="expected count is below 5 .* 96 failures would be enough"):
        fit(CUTS, simulate_failures(CUTS, 95, seed=1))


def test_one_fatal_state_gives_no_p_value():
    model = group(exponential(), count=2)
    with pytest.warns(StochasticWarning, match="only one fatal state"):
        assert fit(model, simulate_failures(model, 50, seed=1)).p_value is None


@pytest.mark.parametrize(
    ("row", "words"),
    [("3,3,3", "works in it"), ("0,0,0", "a step earlier"), ("1,4,0", "'cell.2' has no state above 3")],
)
def test_a_row_that_cannot_be_fatal_is_named(tmp_path, row, words):
    file = tmp_path / "data.csv"
    file.write_text(f"cell.1,cell.2,cell.3\n1,2,1\n{row}\n")
    with pytest.raises(InputError, match=rf"data\.csv:3: .*{words}"):
        fit(CUTS, file)


@pytest.mark.parametrize(
    ("name", "words"),
    [("wear", "'belt' has a stay that is not exponential"), ("pairs", "independent"), ("lines", "fixed")],
)
def test_a_model_without_independent_rates_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        fit(EXAMPLES / f"{name}.yaml", simulate_failures(CUTS, 10, seed=1))
