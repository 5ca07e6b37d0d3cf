from dataclasses import replace

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from stochastic.backends.cpu_fallback.vector.backend import VectorBackend

import stochastic as sc
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.runner import Runner
from tests.support import ENCODINGS, MIXED, sources_job

WIDTHS = [VectorBackend(bits) for bits in (128, 256, 512, 512)]
WIDTHS[-1].by_matrices = False  # as on processors that have AVX-512 without GFNI


@pytest.mark.parametrize("encoding", ENCODINGS)
@given(
    qs=st.lists(st.one_of(st.floats(0, 1), st.floats(0, 0.002)), min_size=1, max_size=4),
    seed=st.integers(0, 2**64 - 1),
    start=st.one_of(st.integers(0, 20_000), st.integers(0, 2**62 - 50_000)),
    size=st.integers(1, 50_000),
    coupled=st.booleans(),
    width=st.sampled_from([5, 32, 64]),
)
def test_every_vector_width_gives_the_reference_s_bits(encoding, qs, seed, start, size, coupled, width):
    start = start % 30_000 if encoding == "non-bernoulli" else start
    job = sources_job([(q, 1 - q) for q in qs] + [(0.2, 0.0, 0.3, 0.5)], start + size, seed, encoding, width)
    job = replace(job, coupled=coupled)
    words = Runner(job, open_backend("numpy")).words(start, start + size)
    for backend in (open_backend("numpy"), *WIDTHS):
        runner = Runner(job, backend)
        assert np.array_equal(runner.words(start, start + size), words)
        assert np.array_equal(runner.count(start, start + size).counts[0, 0], np.bitwise_count(words).sum(axis=1))


def test_narrow_and_wide_registers_give_the_reference_s_bits_from_block_to_block():
    for width in 2, 8, 9, 31, 32, 57, 64:
        job = sources_job([(0.1, 0.9), (0.5, 0.5), (1, 0), (1e-4, 1 - 1e-4)], 2**50, width, "lfsr", width)
        ours, reference = Runner(job, WIDTHS[1]), Runner(job, open_backend("numpy"))
        for start in 2**40, 2**40 + 3 * 8192, 5:  # a jump, the next blocks, and a jump back
            assert np.array_equal(ours.words(start, start + 3 * 8192), reference.words(start, start + 3 * 8192))


def test_every_shape_of_recipe_gives_the_reference_s_bits():
    # The grid has every number of slots that recipes take, and each draw has a few words that escape.
    qs = [*np.geomspace(1e-5, 0.02, 40), *np.linspace(0.02, 0.98, 193)]
    job = sources_job([(q, 1 - q) for q in qs], 40 * 8192)
    words = Runner(job, open_backend("numpy")).words(0, job.length)
    for backend in WIDTHS:
        assert np.array_equal(Runner(job, backend).words(0, job.length), words)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_counts_do_not_depend_on_threads_or_chunks(encoding, monkeypatch):
    def states(**options):
        return sc.run(MIXED, length=3_000_001, seed=5, encoding=encoding, **options).states

    expected = states(backend="numpy", threads=1)
    assert states(backend="cpu", threads=1) == expected
    monkeypatch.setattr(VectorBackend, "batch", 100)
    monkeypatch.setattr(VectorBackend, "least_blocks", 1)
    assert states(backend="cpu", threads=7) == expected


def test_the_shown_source_is_valid_and_holds_the_program():
    module = llvm.parse_assembly(sc.show(MIXED, kernel="llvm").source)
    module.verify()
    assert f"[{sc.show(MIXED).operations} x [5 x i32]]" in str(module.get_global_variable("program"))
