import numpy as np
import pytest
from scipy import stats

import stochastic as sc
from stochastic.core.engine.intervals import binomial_interval, sequential_confidence
from stochastic.core.engine.tally import next_look
from stochastic.core.program.encodings import BERNOULLI
from stochastic.core.progress import progress_listener
from tests.support import ENCODINGS, voter, voter_unreliability


def exact_coverage(q, rel_error, confidence):
    """Follows the whole distribution of the failure count from look to look."""
    level = sequential_confidence(confidence, BERNOULLI)
    going, length, covered = np.ones(1), 0, 0.0
    while going.sum() > 1e-7:
        step, length = next_look(length) - length, next_look(length)
        going = np.convolve(going, stats.binom.pmf(np.arange(stats.binom.isf(1e-12, step, q) + 1), step, q))
        for failures in np.flatnonzero(going > 1e-13):
            low, high = binomial_interval(failures, length, level)
            if failures and (high - low) / 2 <= rel_error * failures / length:
                covered += going[failures] * (low <= q <= high)
                going[failures] = 0
    return covered


@pytest.mark.parametrize("confidence", [0.8, 0.95, 0.99])
@pytest.mark.parametrize("rel_error", [2, 0.5, 0.2, 0.1, 0.05])
def test_the_rule_s_exact_coverage_is_at_least_the_stated_one(rel_error, confidence):
    # The looks repeat with every doubling, so one octave of small q stands for all of them.
    for q in (*(1e-4 * 2 ** (np.arange(7) / 7)), 0.02, 0.3):
        assert exact_coverage(q, rel_error, confidence) >= confidence


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_seeded_runs_that_stop_at_a_precision_keep_their_coverage(encoding):
    model, truth, runs = sc.load(voter(0.1)), voter_unreliability(0.1), 200
    covered = 0
    for seed in range(runs):
        result = sc.run(model, rel_error=0.08, seed=seed, encoding=encoding, threads=1)
        low, high = result.unreliability_interval
        assert (high - low) / 2 <= 0.08 * result.unreliability
        covered += low <= truth <= high
    assert covered >= stats.binom.ppf(1e-3, runs, 0.95)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_stop_is_the_same_on_every_back_end(standin, encoding):
    choices = [("numpy", 1), ("cpu", 1), ("cpu", 5), ("gpu", 1)]
    runs = [sc.run(voter(0.1), rel_error=0.05, seed=1, encoding=encoding, backend=b, threads=t) for b, t in choices]
    assert len({(result.length, result.failures) for result in runs}) == 1


def test_a_timed_run_has_the_counts_of_a_run_of_its_length():
    timed = sc.run(voter(0.1), max_seconds=0.2, seed=1)
    assert timed.failures == sc.run(voter(0.1), length=timed.length, seed=1).failures


def test_a_cap_that_ends_the_run_first_is_said():
    result = sc.run(voter(0.1), rel_error=1e-4, length=10**6, seed=1)
    assert result.length == 10**6
    assert "before its interval" in result.notes[0]


def test_a_system_that_cannot_fail_stops_at_once():
    result = sc.run(voter(0.0), rel_error=0.1, seed=1)
    assert (result.length, result.failures) == (next_look(0), 0)
    assert "none can occur" in result.notes[0]


def test_a_run_that_sees_no_failure_says_so_and_can_be_interrupted(monkeypatch):
    monkeypatch.setattr("stochastic.reliability.analysis.run.stopping._SILENT_SECONDS", 0)

    def interrupt(progress):
        if progress.estimate:
            raise KeyboardInterrupt

    token = progress_listener.set(interrupt)
    with pytest.warns(sc.StochasticWarning, match="--rare"), pytest.raises(KeyboardInterrupt) as stop:
        sc.run(voter(1e-9), rel_error=0.1, seed=1)
    progress_listener.reset(token)
    assert stop.value.result.interrupted
    assert stop.value.result.failures == 0


def test_a_relative_error_that_may_be_a_percentage_gets_a_warning():
    with pytest.warns(sc.StochasticWarning, match="is 500%; for 5 percent, write 5%"):
        sc.run(voter(0.1), rel_error=5, seed=1)
