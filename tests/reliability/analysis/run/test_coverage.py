"""Every figure that `run` samples, on cases that are hard for its interval."""

import numpy as np
import pytest

import stochastic as sc
from stochastic.core.errors import StochasticWarning
from tests.support import ENCODINGS, VOTER_FILE, voter

RUNS = 40
# Three components that wear out. The lowest states are rare at the first time, and the highest at the last.
WEARING = {
    "components": {"unit": {"count": 3, "life": {"dist": "exponential", "rate": 1}}},
    "gates": {"total": {"type": "sum", "inputs": ["unit"]}},
    "level": 2,
}


@pytest.mark.parametrize("stop", [{"length": 3000}, {"rel_error": 0.5}], ids=["short", "early stop"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_intervals_of_a_curve_and_of_its_states_cover(encoding, stop):
    model, times = sc.load(WEARING), [0.04, 0.7, 2.5]
    truth = [(point.unreliability, *point.states) for point in sc.exact(model, time=times).curve]
    covered = np.zeros(np.shape(truth))
    for seed in range(RUNS):
        curve = sc.run(model, time=times, seed=seed, encoding=encoding, backend="cpu", threads=1, **stop).curve
        intervals = np.array([(point.unreliability_interval, *point.states_interval) for point in curve])
        covered += (intervals[..., 0] <= truth) & (truth <= intervals[..., 1])
    assert covered.mean() >= 0.93 * RUNS
    assert covered.min() >= 0.8 * RUNS  # a figure with 95% coverage falls below this once in 7,000 tries


def test_a_curve_prints_one_digit_of_one_failure_and_says_where_failures_were_few():
    result = sc.run(VOTER_FILE, time="0:100:10", seed=1)
    assert result.curve[2].failures == 1
    assert str(result).splitlines()[4].split()[-1] == "6e-08"
    assert result.notes[0].startswith("Few failures were seen (0 to ") and "times from 10 to" in result.notes[0]
    assert [bool(point.notes) for point in result.curve[:3]] == [False, True, True]  # nothing can fail at time 0


def test_a_state_that_was_not_seen_gets_a_bound():
    result = sc.run(WEARING, time=1e-4, length=1000, seed=1)
    assert "not seen" in str(result)
    assert result.to_frame()["states_0_interval_high"][0] == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_overlapping_registers_without_replicates_are_warned_of():
    with pytest.warns(StochasticWarning, match="interval can be too narrow; use 4 or more --replicates"):
        sc.run(voter(0.1), encoding="lfsr", lfsr_width=8, length=255, replicates=1, seed=1)
