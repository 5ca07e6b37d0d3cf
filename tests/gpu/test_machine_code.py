"""The machine code that NVRTC emits for real cards gives NumPy's counts and bits, and within its budget."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stochastic.core.compiler.lower import lower
from stochastic.core.engine.backends import open_backend
from stochastic.core.engine.jobs.job import Job, compiled
from stochastic.core.engine.runner import Runner
from stochastic.core.logic import Logic
from stochastic.core.program.encodings import Lfsr, NonBernoulli, encoding_named
from stochastic.core.program.ops import BLOCK, Inputs
from stochastic.core.program.packing import Packer

# Between them: constants, sparse draws of few and many positions, one to four words of places, digits, inversion,
# and digits with a sparse remainder.
PROBABILITIES = (0, 1e-5, 9e-4, 0.0011, 0.01, 0.1, 0.2, 0.3125 + 1e-4, 0.33, 0.4, 0.5, 0.9, 1 - 1e-4, 1)


@cache
def job_of(probabilities, with_sources=True):
    """A majority of the sources, and if wanted each of them as an output too."""
    logic = Logic()
    planes = [logic.plane(i, 0) for i in range(len(probabilities))]
    vote = logic.at_least(len(planes) // 2 + 1, planes)
    plan = lower(logic, [vote, *planes] if with_sources else [vote])
    masses = [np.array([[q, 1 - q]]) for q in probabilities]
    return Job(plan, [f"s{i}" for i in range(len(masses))], masses, 2**63 + 5, 2**62)


def assert_same_counts(job, start, stop):
    ours, reference = (Runner(job, open_backend(name)).count(start, stop).counts for name in ("gpu", "numpy"))
    assert reference.any()
    assert np.array_equal(ours, reference)


def test_every_kind_of_recipe_gives_numpy_s_counts(any_gpu):
    assert_same_counts(job_of(PROBABILITIES), 77, 6 * BLOCK + 5)


def test_partly_inlined_draws_give_numpy_s_counts(emulated):
    assert_same_counts(job_of((0.002, 0.01, 0.2) * 3), 0, 4 * BLOCK)


def test_ranges_and_lists_may_cross_the_point_where_cells_pass_32_bits(standin):
    job, border = job_of(PROBABILITIES), 5 * 2**26
    assert_same_counts(job, (border - 2) * BLOCK + 9, (border + 3) * BLOCK)
    program, draws = job.assembled()
    data, _ = Packer(draws, job.names, job.probabilities, length=job.end).pack(range(1), np.array([7], np.uint64))
    blocks = np.array([3, border, border + 1, 0, 2**48], np.uint64)
    gpu, reference = open_backend("gpu"), compiled(open_backend("numpy"), program)
    assert np.array_equal(
        gpu.to_host(compiled(gpu, program).words(Inputs(7, data), blocks)), reference.words(Inputs(7, data), blocks)
    )


def test_sparse_draws_past_the_first_32_give_numpy_s_counts(standin):
    assert_same_counts(job_of((2e-4, 0.02, 0, 9e-4, 1e-6) * 14), 0, 9 * BLOCK)


@pytest.mark.parametrize("width", [5, 32, 33, 64])
def test_registers_of_any_width_give_numpy_s_counts(standin, width):
    job = replace(job_of((0.1, 0.5, 0.93) * 12, False), encoding=Lfsr(width))
    assert_same_counts(job, 2**40 + 3, 2**40 + 3 * BLOCK)


@pytest.mark.parametrize(
    "changes", [{"encoding": encoding_named("sobol")}, {"encoding": encoding_named("lfsr")}, {"coupled": True}], ids=str
)
def test_comparisons_give_numpy_s_counts(emulated, changes):
    assert_same_counts(replace(job_of((0.1, 0.6, 0.9)), **changes), 2**22 + 3, 2**22 + 2 * BLOCK)


@pytest.mark.parametrize("emulated", [75], indirect=True)  # it takes three kernels
def test_patches_give_numpy_s_counts(emulated):
    assert_same_counts(replace(job_of((0.02,)), encoding=NonBernoulli(), length=2 * BLOCK), 0, 2 * BLOCK)


def test_the_table_kernel_gives_numpy_s_counts(emulated, monkeypatch):
    monkeypatch.setattr("stochastic.backends.gpu.render.MAX_STRAIGHT_OPS", 0)
    assert_same_counts(job_of((0.01, 0.5, 5e-4)), 5, 2 * BLOCK)


@pytest.mark.parametrize(("q", "encoding", "most"), [(0.1, "bernoulli", 14), (1e-4, "bernoulli", 4), (0.1, "lfsr", 60)])
def test_the_voter_stays_within_its_instructions_a_sample(emulated, q, encoding, most):
    job, length = replace(job_of((q,) * 5, False), encoding=encoding_named(encoding)), 64 * BLOCK
    ours, reference = (Runner(job, open_backend(name)).count(0, length).counts for name in ("gpu", "numpy"))
    assert np.array_equal(ours, reference)
    assert 0 < emulated.slots() / length < most
