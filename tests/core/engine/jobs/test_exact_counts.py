import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochastic as sc
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.exact_counts import outcome_counts
from stochastic.core.engine.runner import Runner
from tests.support import ALPHA, bits_of, is_plausible, sources_job

shares = st.lists(st.integers(0, 50), min_size=2, max_size=6).filter(sum)


@given(shares, st.integers(1, 40_000), st.integers(0, 99))
def test_every_state_occurs_its_mean_number_of_times_rounded(parts, length, seed):
    masses = [part / sum(parts) for part in parts]
    planes = bits_of(sources_job([masses], length, seed, encoding="non-bernoulli"))
    assert (planes[:-1] <= planes[1:]).all()
    for count, part in zip(np.diff([0, *planes.sum(axis=1), length]), parts, strict=True):
        mean = Fraction(part * length, sum(parts))
        assert math.floor(mean) <= count <= math.ceil(mean)


@given(shares, st.integers(1, 2**62), st.data())
def test_segments_have_whole_counts_that_add_up_to_the_totals(parts, length, data):
    masses = np.array(parts) / sum(parts)
    random = data.draw(st.lists(st.integers(0, 2**64 - 1), min_size=len(parts), max_size=len(parts)))
    cut = data.draw(st.integers(0, length))
    first, second, whole = (
        outcome_counts(masses, length, span, random) for span in (range(cut), range(cut, length), range(length))
    )
    assert min(first + second) >= 0
    assert (sum(first), sum(whole)) == (cut, length)
    assert [a + b for a, b in zip(first, second, strict=True)] == whole


def test_totals_are_exact_over_several_segments(monkeypatch):
    monkeypatch.setattr("stochastic.core.engine.jobs.job.SEGMENT", 2**14)
    model = {"components": {"a": {"states": [0.125, 0.5, 0.375]}}, "system": "a"}
    assert sc.run(model, length=200_008, encoding="non-bernoulli", seed=1).states == (0.125, 0.5, 0.375)


def test_counts_past_2_to_the_32_are_exact():
    model = {"components": {"a": {"q": 0.75}}, "system": "a"}
    assert sc.run(model, length=6 * 10**9, encoding="non-bernoulli", seed=1).failures == 45 * 10**8


def test_a_count_that_is_not_whole_is_unbiased():
    job = sources_job([(0.23, 0.77)], 10 * 3000, encoding="non-bernoulli", replicates=3000)
    counts = Runner(job, open_backend("cpu")).count(0, job.length).counts.ravel()
    assert set(counts) == {2, 3}
    assert is_plausible(np.count_nonzero(counts == 3), 3000, 0.3)


def test_every_sequence_with_the_exact_counts_is_equally_likely():
    planes = bits_of(sources_job([(0.2, 0.4, 0.4)] * 3000, 5, encoding="non-bernoulli"))
    seen = Counter(map(bytes, planes.reshape(3000, 10)))
    assert len(seen) == 30
    assert stats.chisquare(list(seen.values())).pvalue > ALPHA


@pytest.mark.parametrize("q", [2e-4, 0.1])
def test_flips_fall_evenly_along_a_long_stream(q):
    n = 300_000
    plain, exact = (bits_of(sources_job([(q, 1 - q)] * 100, n, encoding=e)) for e in ("bernoulli", "non-bernoulli"))
    for flips in (plain & ~exact, exact & ~plain):
        positions = np.nonzero(flips)[1]
        assert stats.kstest(positions / n, "uniform").pvalue > ALPHA
        assert stats.chisquare(np.bincount(positions % 8192 // 1024)).pvalue > ALPHA
        assert stats.chisquare(np.bincount(positions % 8)).pvalue > ALPHA
