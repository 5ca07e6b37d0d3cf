import math
import shutil
import warnings

import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.core.engine.sampler import Sampler
from tests.support import ALPHA, ROOT, voter, voter_unreliability

TRUTH = voter_unreliability(0.3)


def test_bernoulli_rows_follow_the_binomial_law():
    result = sc.study(voter(0.3), lengths="2^8..2^16", repeats=400, seed=1)
    assert result.exact == pytest.approx(1 - TRUTH)
    assert [row.length for row in result.rows] == [2**n for n in range(8, 17)]
    low, high = stats.chi2.ppf([ALPHA, 1 - ALPHA], 399) / 399
    for row in result.rows:
        assert low < row.variance / (TRUTH * (1 - TRUTH) / row.length) < high
        assert row.bias == pytest.approx(row.mean - result.exact, abs=1e-15)
        assert row.rmse**2 == pytest.approx(row.bias**2 + row.variance * 399 / 400)
    assert result.slopes["bernoulli"] == pytest.approx(-0.5, abs=0.033)  # five standard errors of the fit
    assert -0.54 < result.slopes_interval["bernoulli"][0] < -0.5 < result.slopes_interval["bernoulli"][1] < -0.46


def test_the_length_that_it_names_gives_the_error_asked_for():
    options = {"repeats": 200, "seed": 1}
    result = sc.study(voter(0.3), lengths="2^10..2^18", encodings="bernoulli,sobol", target_error=3e-4, **options)
    assert result.lengths_needed["bernoulli"] == math.ceil(TRUTH * (1 - TRUTH) / 3e-4**2)
    (row,) = sc.study(voter(0.3), lengths=[result.lengths_needed["sobol"]], encodings="sobol", **options).rows
    assert 1.5e-4 < row.rmse < 6e-4


def test_a_reference_run_is_named_as_such(monkeypatch):
    monkeypatch.setattr("stochastic.reliability.analysis.study.study._exact", lambda *_: None)
    with pytest.warns(sc.StochasticWarning, match="reference run"):
        result = sc.study(voter(0.3), lengths=[1000], repeats=10, seed=1, confidence=1 - ALPHA)
    assert (result.exact, result.reference_method) == (None, "reference run")
    assert result.reference_interval[0] < 1 - TRUTH < result.reference_interval[1]


def test_the_plot_shows_slopes_and_the_prediction_on_the_caller_s_axes():
    from matplotlib.figure import Figure

    ax = Figure().subplots()
    assert sc.plot_study(sc.study(voter(0.3), lengths="256..4096", seed=1), ax) is ax
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert [text.get_text()[:19] for text in ax.get_legend().get_texts()] == [
        "bernoulli, slope -0",
        "binomial prediction",
    ]


def test_an_interrupted_study_gives_its_finished_rows(monkeypatch):
    count = Sampler.count

    def stop_at_1024(self, *arguments, **job):
        if job["length"] == 1024 * 10:
            raise KeyboardInterrupt
        return count(self, *arguments, **job)

    monkeypatch.setattr(Sampler, "count", stop_at_1024)
    with pytest.raises(KeyboardInterrupt) as stop:
        sc.study(voter(0.3), lengths="256..4096", repeats=10, seed=1)
    assert [row.length for row in stop.value.result.rows] == [256, 512]


@pytest.mark.parametrize("length", [1, 100, 256, 10_000])
def test_many_short_repeats_are_independent_runs_of_their_length(length):
    repeats = 20_000
    (row,) = sc.study(voter(0.3), lengths=[length], repeats=repeats, seed=1, confidence=1 - ALPHA).rows
    assert row.mean_interval[0] < 1 - TRUTH < row.mean_interval[1]
    assert row.variance_interval[0] < TRUTH * (1 - TRUTH) / length < row.variance_interval[1] < 1.2 * row.variance
    assert row.rmse_interval[0] < math.sqrt(TRUTH * (1 - TRUTH) / length) < row.rmse_interval[1]


@pytest.mark.parametrize(("encoding", "q"), [("bernoulli", 0.3), ("bernoulli", 0.05), ("sobol", 0.3), ("lfsr", 0.1)])
def test_each_interval_covers_unless_its_row_is_called_doubtful(encoding, q):
    options = {"lengths": [512], "encodings": encoding, "replicates": 1, "threads": 1, "backend": "cpu"}
    with warnings.catch_warnings(action="ignore"):
        (true,) = sc.study(voter(q), repeats=6000, seed=99, **options).rows
        rows = [sc.study(voter(q), repeats=60, seed=seed, **options).rows[0] for seed in range(50)]
    truths = {"mean": 1 - voter_unreliability(q), "bias": 0, "coverage": true.coverage}
    for name, truth in (truths | {"variance": true.variance, "rmse": true.rmse}).items():
        trusted = rows if name in truths else [row for row in rows if not row.doubtful]
        assert len(trusted) >= 25
        assert np.mean([row[f"{name}_interval"][0] <= truth <= row[f"{name}_interval"][1] for row in trusted]) >= 0.9


@pytest.mark.parametrize("options", [{"repeats": 5}, {"set": {"module.q": 0.001}}])
def test_an_error_that_few_repeats_show_gets_a_warning(options):
    with pytest.warns(sc.StochasticWarning, match="too few repeats.*--repeats"):
        result = sc.study(voter(0.3), lengths=[256], seed=1, **options)
    assert result.rows[0].doubtful and "?" in str(result)


def test_a_length_read_far_off_the_fitted_line_gets_a_warning():
    with pytest.warns(sc.StochasticWarning, match="outside the lengths studied"):
        sc.study(voter(0.3), lengths="256..1024", encodings="sobol", target_error=1e-6, seed=1)


def test_many_repeats_that_the_first_release_began_keep_streams_of_their_own(tmp_path):
    options = {"lengths": [256, 512], "repeats": 300, "seed": 1}
    interleaved = sc.study(voter(0.3), checkpoint=tmp_path / "new", **options)
    assert sc.study(voter(0.3), checkpoint=tmp_path / "new", **options).rows[1].rmse == interleaved.rows[1].rmse
    old = shutil.copy(ROOT / "tests/released/format-1-half-many-repeats.ckpt", tmp_path)
    released = [0.024723727183, 0.015741606387]  # from release 0.1.0, run to its end
    assert [row.rmse for row in sc.study(voter(0.3), checkpoint=old, **options).rows] == pytest.approx(released)
