from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.runner import Runner
from stochastic.core.program.draws.bernoulli import Field, Method, records
from stochastic.core.program.ops import BLOCK
from tests.support import ALPHA, bits_of, is_plausible, sources_job

PROBABILITIES = [1e-5, 9e-4, 1e-3, 0.01, 0.03, 0.1, 0.21, 0.29, 0.35, 0.4, 0.5, 0.5004, 0.77, 0.9, 1 - 1e-4]


def law_of_count(record):
    """P(K = k), exactly as a record's integers define it."""
    method, slots = record[Field.METHOD], record[Field.SLOTS]
    cuts = [65536, *record[Field.CUTS : Field.CUTS + slots + 1]] if method == Method.DENSE else [65536]
    thresholds = [2**64, *record[Field.CUTS + len(cuts) - 1 :]]
    law = [Fraction(a - b, 2**64) * Fraction(cuts[-1], 65536) for a, b in pairwise(thresholds)]
    for k, (a, b) in enumerate(pairwise(cuts)):
        law[k] += Fraction(a - b, 65536)
    return law


@settings(max_examples=300)
@given(st.one_of(st.floats(1e-9, 0.5), st.floats(-15, -1).map(lambda e: 10**e)), st.booleans())
@example(1e-12, False)
@example(2.0**-10, True)
def test_a_record_defines_independent_bits_at_its_probability(small, mirrored):
    q, p = (1 - small, small) if mirrored else (small, 1 - small)
    record = records(np.array([q]), np.array([p]))[0].tolist()
    law, positions = law_of_count(record), 64 if record[Field.METHOD] == Method.DENSE else BLOCK
    dyadic_zero = 1 - Fraction(record[Field.NUMERATOR], 2 ** record[Field.DIGITS])

    def all_zero(n):
        return dyadic_zero**n * sum(mass * (1 - Fraction(n, positions)) ** k for k, mass in enumerate(law))

    one = all_zero(1) if record[Field.INVERT] else 1 - all_zero(1)
    assert float(1 - one if mirrored else one) == pytest.approx(small, rel=1e-13, abs=2.0**-72)
    for n in (2, 7, 64):  # by symmetry, these chances decide the joint law of the positions
        assert float(all_zero(n)) == pytest.approx(float(all_zero(1) ** n), abs=1e-14)


def test_no_probability_takes_more_than_four_raw_words():
    q = np.linspace(0, 1, 4001)
    words, starts = records(q, 1 - q)
    slots, digits = words[starts + Field.SLOTS].astype(int), words[starts + Field.DIGITS].astype(int)
    assert (digits + (slots + 11) // 10 * (slots > 0)).max() == 4


def count(masses, length):
    return Runner(sources_job([masses], length), open_backend("cpu")).count(0, length).counts.item()


@pytest.mark.parametrize("q", PROBABILITIES)
def test_ones_come_at_their_probability(q):
    assert is_plausible(count((q, 1 - q), 2**30), 2**30, q)


def test_ones_and_zeros_of_probability_1e_9_are_seen():
    length = 2**37  # 137 expected
    assert is_plausible(count((1e-9, 1 - 1e-9), length), length, 1e-9)
    assert is_plausible(length - count((1 - 1e-9, 1e-9), length), length, 1e-9)


def test_zero_and_one_are_exact():
    assert (count((0, 1), 10**8 + 1), count((1, 0), 10**8 + 1)) == (0, 10**8 + 1)


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("q", PROBABILITIES)
def test_positions_words_sources_and_seeds_are_independent(q, coupled):
    n = 2**23
    rare = min(q, 1 - q)
    first, second = bits_of(sources_job([(q, 1 - q)] * 2, n, coupled=coupled)) ^ (q > 0.5)
    (reseeded,) = bits_of(sources_job([(q, 1 - q)], n, seed=2, coupled=coupled)) ^ (q > 0.5)
    for other in (second, reseeded):
        assert is_plausible(np.count_nonzero(first & other), n, rare**2)
    for lag in (1, 2, 32, 64, BLOCK // 2, BLOCK):  # disjoint pairs, so that their count is binomial
        pairs = first.reshape(-1, 2, lag)
        assert is_plausible(np.count_nonzero(pairs[:, 0] & pairs[:, 1]), n // 2, rare**2)
    for size in (64, BLOCK):
        groups = first.reshape(-1, size)
        assert all(is_plausible(ones, len(groups), rare) for ones in groups.sum(axis=0)[:: size // 16 + 1])
        assert fits_binomial(groups.sum(axis=1), size, rare)


@pytest.mark.parametrize("q", [1e-9, 1 - 1e-9])
def test_gaps_between_very_rare_bits_are_exponential(q):
    rare, span = min(q, 1 - q), 2**28
    runner = Runner(sources_job([(q, 1 - q)] * 2, 2**36), open_backend("cpu"))
    counts = np.array([runner.count(start, start + span).counts.ravel() for start in range(0, 2**36, span)])
    counts = counts if q < 0.5 else span - counts
    assert fits_binomial(counts.ravel(), span, rare)
    assert is_plausible(np.count_nonzero(counts.all(axis=1)), len(counts), stats.binom.sf(0, span, rare) ** 2)


def fits_binomial(counts, trials, probability):
    """The Dvoretzky-Kiefer-Wolfowitz bound on the distribution function, and the far tail's own count."""
    values = np.arange(counts.max() + 1)
    gap = np.abs(np.cumsum(np.bincount(counts)) / len(counts) - stats.binom.cdf(values, trials, probability)).max()
    far = stats.binom.isf(1e-3, trials, probability)
    tail = is_plausible(np.count_nonzero(counts > far), len(counts), stats.binom.sf(far, trials, probability))
    return tail and gap <= np.sqrt(np.log(2 / ALPHA) / (2 * len(counts)))
