"""A batch gives the counts that each of its streams gives alone, on every back end."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend
from stochastic.backends.cpu_fallback.vector.batch import search

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job, Pairs
from stochastic.core.engine.runner import Runner
from stochastic.core.logic import Logic
from stochastic.core.program.draws.random import replicate_key
from stochastic.core.program.encodings import encoding_named
from stochastic.core.program.ops import BLOCK
from stochastic.reliability.analysis.monotone import is_monotone
from tests.support import ENCODINGS, bits_of, sources_job

KINDS = [*ENCODINGS, "coupled"]


def curve_job(kind, points, length, replicates=1, **fields):
    """Sources that age, stay rare, stay the same, reach 0 and 1, and have three states, under mixed gates."""
    ramp = np.linspace(0, 1, points)
    chances = [0.05 + 0.6 * ramp, 0.012 * ramp**2, np.full(points, 0.3), ramp]
    probabilities = [np.stack([q, 1 - q], axis=1) for q in chances]
    probabilities.append(np.stack([0.5 * ramp, np.full(points, 0.25), 0.75 - 0.5 * ramp], axis=1))
    logic = Logic()
    ages, rare, steady, ends, low, high = (logic.plane(*x) for x in [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (4, 1)])
    outputs = [
        logic.any_of([logic.at_least(2, [ages, steady, ends, high]), rare]),
        logic.parity([ages, low, rare]) ^ 1,
        logic.all_of([steady, rare ^ 1]),
    ]
    encoding = encoding_named("bernoulli" if kind == "coupled" else kind, fields.pop("lfsr_width", 32))
    fields |= {"encoding": encoding, "coupled": kind == "coupled", "replicates": replicates}
    return Job(lower(logic, outputs), list("abcde"), probabilities, 7, length, **fields)


def counts(job, backend, start=0):
    return Runner(job, open_backend(backend) if isinstance(backend, str) else backend).count(start, job.length).counts


def one_by_one(job, start=0):
    """The counts from the words of each single stream."""
    runner, found = Runner(job, open_backend("cpu")), np.zeros(job.shape, np.int64)
    for point, replicate in np.ndindex(job.points, job.replicates):
        first, last = job.positions(start, replicate), job.positions(job.length, replicate)
        if last > first:
            found[point, replicate] = np.bitwise_count(runner.words(first, last, point, replicate)).sum(axis=1)
    return found


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(
    st.sampled_from([1, 2, 5, 40]), st.integers(1, 4), st.integers(4, 6 * BLOCK), st.floats(0, 1), st.integers(5, 64)
)
def test_points_and_replicates_count_as_they_do_alone(kind, points, replicates, length, share, width):
    job, start = curve_job(kind, points, length, replicates, lfsr_width=width if width < 9 else 32), int(share * length)
    assert np.array_equal(counts(job, "cpu", start), one_by_one(job, start))


@pytest.mark.parametrize("kind", ENCODINGS)
def test_a_point_and_a_replicate_have_the_bits_of_a_job_of_their_own(kind):
    job = curve_job(kind, 5, 3 * 9001, replicates=3)
    alone = replace(job, probabilities=[x[3:4] for x in job.probabilities], replicates=1, length=9001)
    expected = bits_of(replace(alone, seed=replicate_key(7, 2)), "numpy").sum(axis=1)
    assert counts(job, "cpu")[3, 2].tolist() == counts(job, "numpy")[3, 2].tolist() == expected.tolist()


@pytest.mark.parametrize("bits", [512, 256, 128])
def test_a_long_curve_settles_its_ties_at_every_vector_width(bits):
    job = curve_job("coupled", 300, 5 * BLOCK + 77)  # hundreds of positions equal a threshold in 16 digits
    assert np.array_equal(counts(job, VectorBackend(bits)), one_by_one(job))


def monotone_job(kind, points, length, **fields):
    """Its points are shuffled. It has a rare source, one that reaches 0 and 1, and a steady one that is inverted."""
    job, logic = curve_job(kind, points, length, **fields), Logic()
    ages, rare, steady, ends, low, high = (logic.plane(*x) for x in [(0, 0), (1, 0), (2, 0), (3, 0), (4, 0), (4, 1)])
    outputs = [logic.any_of([logic.at_least(3, [ages, steady ^ 1, ends, high]), rare]), logic.all_of([low, ends])]
    assert is_monotone(logic, outputs, job.probabilities)
    order = np.random.default_rng(1).permutation(points)
    return replace(job, plan=lower(logic, outputs), probabilities=[x[order] for x in job.probabilities], monotone=True)


@pytest.mark.parametrize(("kind", "bits"), [("coupled", 512), ("coupled", 256), ("sobol", 512), ("lfsr", 128)])
def test_a_search_for_the_first_failure_counts_as_every_point_does(kind, bits, monkeypatch):
    searches = []
    monkeypatch.setattr(search, "is_quicker", lambda *_: searches.append(1) or True)
    for points, width in ((4, 32), (7, 5), (8, 64), (100, 32), (300, 32)):
        job = monotone_job(kind, points, 3 * BLOCK + 77, replicates=2, lfsr_width=width)
        assert np.array_equal(counts(job, VectorBackend(bits), 99), one_by_one(job, 99))
    assert len(searches) == 5


def test_thresholds_that_cross_are_not_searched():
    job = monotone_job("coupled", 100, BLOCK)
    job = replace(job, probabilities=[job.probabilities[0][::-1], *job.probabilities[1:]])
    assert np.array_equal(counts(job, "cpu"), one_by_one(job))


def test_logic_in_which_a_failure_can_help_is_not_monotone():
    logic, aging = Logic(), [np.array([[0.1, 0.9], [0.2, 0.8]])] * 3
    a, b, c = (logic.plane(source, 0) for source in range(3))
    assert is_monotone(logic, [logic.at_least(2, [a ^ 1, b ^ 1, c ^ 1]) ^ 1], aging)
    for literal in (logic.all_of([a, b ^ 1]), logic.parity([a, b]), logic.mux(a, b, c), a ^ 1):
        assert not is_monotone(logic, [literal], aging)


@pytest.mark.parametrize("kind", KINDS)
def test_small_groups_and_calls_change_no_count(kind, monkeypatch):
    job = curve_job(kind, 19, 7 * 2 * BLOCK + 3, replicates=7)
    expected = counts(job, "cpu")
    monkeypatch.setattr("stochastic.core.engine.jobs.feed._GROUP_WORDS", 300)
    monkeypatch.setattr("stochastic.core.engine.jobs.exact_counts._COUNTS_AT_ONCE", 5)
    monkeypatch.setattr(VectorBackend, "batch", 50)
    assert np.array_equal(counts(job, "cpu"), expected)


def test_each_of_several_curves_is_thinned_as_it_is_alone():
    job = curve_job("coupled", 12, 2 * BLOCK, curve_points=4)
    apart = [
        replace(job, probabilities=[x[i : i + 4] for x in job.probabilities], curve_points=None) for i in (0, 4, 8)
    ]
    assert np.array_equal(counts(job, "cpu"), np.concatenate([counts(one, "cpu") for one in apart]))


@given(st.integers(1, 300), st.integers(1, 700), st.floats(0, 1), st.sampled_from([128, 2**17]))
def test_interleaved_replicates_take_the_words_of_one_stream_in_turn(replicates, each, share, most_words):
    length = replicates * each + replicates // 2
    job = sources_job([(0.3, 0.7), (0.6, 0.4)], length, replicates=replicates, interleaved=True)
    words = each // 64 + 1
    stream = bits_of(replace(job, replicates=1, interleaved=False, length=64 * words * replicates))
    by_sample = stream.reshape(2, words, replicates, 64).transpose(0, 1, 3, 2).reshape(2, -1, replicates)
    samples, start = np.arange(by_sample[0].size).reshape(-1, replicates), int(share * length)
    backend = VectorBackend()
    backend.most_words = most_words
    expected = (by_sample & (start <= samples) & (samples < length)).sum(axis=1).T
    assert np.array_equal(counts(job, backend, start)[0], expected)


def test_pairs_count_where_signals_at_different_points_differ():
    job = curve_job("coupled", 3, 20_001, curve_points=1)
    bits = [bits_of(replace(job, probabilities=[x[i : i + 1] for x in job.probabilities])) for i in range(3)]
    others = [(0, 0), (1, 1), (2, 0), (1, 0)]
    expected = [(bits[1][0] ^ bits[point][output]).sum() for point, output in others]
    assert counts(replace(job, pairs=Pairs((1, 0), others)), "cpu").ravel().tolist() == expected
